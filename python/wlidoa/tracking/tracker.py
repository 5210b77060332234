"""Which track each source of a result belongs to, and where the array was pointing at the time."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays.base import Array, checked_array, response_of, wrapped_deg
from ..checks import real_number
from ..messages import OK
from .motion import Motion
from .track import NOT_A_RESULT, Sighting, Track, number_in

_KEPT = 256
_LONGEST_STEP_S = 2.0
"""Headings further apart than this are no samples of one turn."""
_SAME_CLOCK_S = 10.0

USUAL_HOLD_S = 30.0
MOST_TRACKS = 200

_NEW_TRACK_DENSITY = 1e-3
"""For each degree. A sighting that no track expects as much as this starts one of its own."""
_MERGED_FOR_S = 10.0
_ON_THE_AIR_S = 1.0
_LEAST_PASSING_DEG_S = 1.0
_ESTABLISHED_RESULTS = 3
_CLOCK_RESET_S = 30.0

_Candidate = tuple[Track, Motion]


def checked_heading(heading_deg: float | None, name: str = "heading_deg") -> float | None:
    return None if heading_deg is None else real_number(name, heading_deg, -360, 360) % 360


class Headings:
    """A result is a tenth of a second old when it arrives, and a car turns by several degrees in that time."""

    def __init__(self, heading_deg: float | None = None) -> None:
        self._samples: deque[tuple[float, float | None]] = deque([(0.0, checked_heading(heading_deg))], maxlen=_KEPT)

    def add(self, heading_deg: float | None, time_s: float | None = None) -> None:
        """Without a time, it holds from now by the computer's clock."""
        time_s = time.time() if time_s is None else real_number("a heading's time_s", time_s)
        self._samples.append((time_s, checked_heading(heading_deg)))

    def at(self, time_s: float | None) -> float | None:
        """The latest heading, if `time_s` is not on the headings' clock."""
        samples = list(self._samples.copy())
        later_s, later_deg = samples.pop()
        if time_s is None or not 0 < later_s - time_s < _SAME_CLOCK_S:
            return later_deg
        for earlier_s, earlier_deg in reversed(samples):
            if earlier_deg is None or later_deg is None:
                break
            if earlier_s <= time_s:
                share = (time_s - earlier_s) / (later_s - earlier_s) * (later_s - earlier_s < _LONGEST_STEP_S)
                return float(earlier_deg + share * wrapped_deg(later_deg - earlier_deg)) % 360
            later_s, later_deg = earlier_s, earlier_deg
        return later_deg


class Tracker:
    """Not for more than one thread, except that any may add to `headings`."""

    def __init__(self, array: Array, heading_deg: float | None = None, hold_s: float = USUAL_HOLD_S) -> None:
        self._array, self._max_angle_deg = checked_array(array), array.max_angle_deg
        response = response_of(array)
        self._unresolved_deg = float(
            np.abs(wrapped_deg(np.diff(response.angles_deg(np.array([0, response.beamwidth / 2]))))[0])
        )
        self._hold_s = real_number("hold_s", hold_s, above=0)
        self.start_afresh(heading_deg)
        self._numbers = itertools.count(1)
        self._now_s = -np.inf
        self._heading_deg: float | None = None

    def tracks(self) -> list[dict[str, Any]]:
        """Those that were heard within the holding time before the last result, oldest first."""
        return [track.as_dict(self._heading_deg, self._max_angle_deg) for track in self._tracks]

    def start_afresh(self, heading_deg: float | None) -> None:
        """Without the tracks and the headings so far. No ID is used again."""
        self.headings = Headings(heading_deg)
        self._tracks: list[Track] = []

    def follow(self, result: Any) -> dict[str, Any]:
        """What to add to a result: the track of each of its sources and, with a heading, their bearings."""
        if not isinstance(result, Mapping) or not isinstance(result.get("status"), str):
            raise ValueError(NOT_A_RESULT)
        first_s, duration_s = number_in(result, "time_s"), number_in(result, "duration_s") or 0.0
        self._turn_to(self.headings.at(None if first_s is None else first_s + duration_s / 2))
        first_s = time.time() if first_s is None else first_s
        sightings = Sighting.all_of(self._array, result, first_s, first_s + duration_s, self._heading_deg or 0.0)
        self._advance(first_s + duration_s)
        tracks = self._join(sightings) if sightings and result["status"] == OK else []
        added: dict[str, Any] = {
            "tracks": [track.as_dict(self._heading_deg, self._max_angle_deg) for track in tracks],
            "hold_s": self._hold_s,
        }
        if self._heading_deg is not None:
            added["heading_deg"] = self._heading_deg
            added["bearings_deg"] = np.array([sighting.direction_deg % 360 for sighting in sightings])
        return added

    def _turn_to(self, heading_deg: float | None) -> None:
        """Tracks are in bearings while there is a heading, and otherwise in angles."""
        if (heading_deg is None) != (self._heading_deg is None):
            for track in self._tracks:
                track.motion = track.motion.turned((heading_deg or 0.0) - (self._heading_deg or 0.0))
        self._heading_deg = heading_deg

    def _advance(self, time_s: float) -> None:
        if time_s < self._now_s - _CLOCK_RESET_S:
            self._now_s, self._tracks = time_s, []
        self._now_s = max(self._now_s, time_s)
        self._tracks = [track for track in self._tracks if self._now_s - track.last_s <= self._hold_s]

    def _join(self, sightings: list[Sighting]) -> list[Track]:
        near = [track for track in self._tracks if track.channel.overlaps(sightings[0].channel)]
        expected = [track.expected(sightings[0].time_s) for track in near]
        densities = np.array([[one.density(s.direction_deg, s.variance) for one in expected] for s in sightings])
        if len(near) > 1:
            odds = np.array([[track.odds_of(sighting) for track in near] for sighting in sightings])
            densities *= odds / odds.max(axis=1, keepdims=True)  # they choose between tracks, but start none
        new = np.where(np.eye(len(sightings), dtype=bool), _NEW_TRACK_DENSITY, 1e-300)
        chosen = linear_sum_assignment(-np.log(np.hstack([densities, new])))[1].tolist()
        tracks = []
        for sighting, index in zip(sightings, chosen, strict=True):
            free = [k for k in range(len(near)) if k == index or k not in chosen]
            if pair := self._blend_of(sighting, [(near[k], expected[k]) for k in free]):
                for track, motion in pair:
                    track.coast(sighting, motion)
                tracks.append(pair[0][0])
            elif index < len(near):
                near[index].take(sighting, expected[index])
                tracks.append(near[index])
            else:
                tracks.append(Track(next(self._numbers), sighting))
                self._tracks.append(tracks[-1])
        while len(self._tracks) > MOST_TRACKS:
            self._tracks.remove(min(self._tracks, key=lambda track: track.last_s))
        return tracks

    def _blend_of(self, sighting: Sighting, candidates: list[_Candidate]) -> list[_Candidate]:
        """Two tracks that are passing each other, too close for the array to part; the nearer first.

        The one source that it then reports lies between them, and would pull either off its course.
        """
        active = [
            (float(wrapped_deg(one.angle_deg - sighting.direction_deg)), one, track)
            for track, one in candidates
            if track.count >= _ESTABLISHED_RESULTS
            and sighting.first_s - track.last_s < _ON_THE_AIR_S
            and sighting.time_s - track.latest.time_s < _MERGED_FOR_S
        ]
        if len(active) < 2:
            return []
        (near_deg, near, first), (far_deg, far, second) = sorted(active, key=lambda entry: abs(entry[0]))[:2]
        margin_deg = 3 * np.sqrt(sighting.variance + near.variance)
        between = near_deg * far_deg < 0 or abs(near_deg) < margin_deg
        passing = abs(near.rate_deg_s - far.rate_deg_s) > _LEAST_PASSING_DEG_S
        close = abs(near_deg - far_deg) < self._unresolved_deg
        return [(first, near), (second, far)] if between and passing and close else []
