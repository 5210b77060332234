"""Which track each source of a result belongs to, and where the array was pointing at the time."""

from __future__ import annotations

import itertools
import time
from collections import deque
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays.base import Array, checked_array, manifold_of, wrapped_deg
from ..checks import real_number
from ..messages import OK, Result, Track
from .track import Measurement, Motion, TrackFilter

_KEPT = 256
_LONGEST_STEP_S = 2.0
"""Headings further apart than this are no samples of one turn."""
_SAME_CLOCK_S = 10.0

USUAL_HOLD_S = 30.0
MOST_TRACKS = 200

_NEW_TRACK_DENSITY = 1e-3
"""For each degree. A measurement that no track expects as much as this starts one of its own."""
_MERGED_FOR_S = 10.0
_ON_THE_AIR_S = 1.0
_LEAST_PASSING_DEG_S = 1.0
_ESTABLISHED_RESULTS = 3
_CLOCK_RESET_S = 30.0

_Candidate = tuple[TrackFilter, Motion]


def checked_heading(heading_deg: float | None, name: str = "heading_deg") -> float | None:
    return None if heading_deg is None else real_number(name, heading_deg, -360, 360) % 360


class Headings:
    """A result is a tenth of a second old when it arrives, and a car turns by several degrees in that time."""

    def __init__(self, heading_deg: float | None = None) -> None:
        self._samples: deque[tuple[float, float | None]] = deque([(0.0, checked_heading(heading_deg))], maxlen=_KEPT)

    def add(self, heading_deg: float | None, time_s: float | None = None) -> None:
        """Add a heading in degrees. Without a time in seconds, it holds from now by the computer's clock."""
        time_s = time.time() if time_s is None else real_number("a heading's time_s", time_s)
        self._samples.append((time_s, checked_heading(heading_deg)))

    def at(self, time_s: float | None) -> float | None:
        """Return the heading in degrees at `time_s`, or the latest if that time is not on the headings' clock."""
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
    """Joins the sources of results into tracks. It is for one thread, except that any may add to `headings`.

    Args:
        heading_deg: where the array's forward direction points, clockwise from true north, or None if unknown.
        hold_s: how many seconds a silent track keeps its ID.
    """

    def __init__(self, array: Array, heading_deg: float | None = None, hold_s: float = USUAL_HOLD_S) -> None:
        self._array = checked_array(array)
        manifold = manifold_of(array)
        self._unresolved_deg = float(
            np.abs(wrapped_deg(np.diff(manifold.angles_deg(np.array([0, manifold.beamwidth / 2]))))[0])
        )
        self._hold_s = real_number("hold_s", hold_s, above=0)
        self.start_afresh(heading_deg)
        self._numbers = itertools.count(1)
        self._now_s = -np.inf
        self._heading_deg: float | None = None

    def tracks(self) -> list[Track]:
        """Return the tracks that were heard within the holding time before the last result, oldest first."""
        return self._messages(self._tracks)

    def start_afresh(self, heading_deg: float | None) -> None:
        """Forget the tracks and the headings so far. No ID is used again."""
        self.headings = Headings(heading_deg)
        self._tracks: list[TrackFilter] = []

    def follow(self, result: Result) -> Result:
        """Return the result with the track of each of its sources and, given a heading, their bearings in degrees."""
        duration_s = result.duration_s or 0.0
        self._turn_to(self.headings.at(None if result.time_s is None else result.time_s + duration_s / 2))
        first_s, heading_deg = time.time() if result.time_s is None else result.time_s, self._heading_deg
        measurements = Measurement.all_of(self._array, result, first_s, heading_deg or 0.0)
        self._advance(first_s + duration_s)
        tracks = tuple(self._messages(self._join(measurements) if measurements and result.status == OK else []))
        bearings_deg = None if heading_deg is None else (result.angles_deg + heading_deg) % 360
        return replace(result, tracks=tracks, hold_s=self._hold_s, heading_deg=heading_deg, bearings_deg=bearings_deg)

    def _messages(self, tracks: list[TrackFilter]) -> list[Track]:
        return [track.message(self._heading_deg, self._array) for track in tracks]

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

    def _join(self, measurements: list[Measurement]) -> list[TrackFilter]:
        near = [track for track in self._tracks if track.channel.overlaps(measurements[0].channel)]
        expected = [track.expected(measurements[0].time_s) for track in near]
        densities = np.array([[one.density(s.direction_deg, s.variance) for one in expected] for s in measurements])
        if len(near) > 1:
            odds = np.array([[track.odds_of(measurement) for track in near] for measurement in measurements])
            densities *= odds / odds.max(axis=1, keepdims=True)  # they choose between tracks, but start none
        new = np.where(np.eye(len(measurements), dtype=bool), _NEW_TRACK_DENSITY, 1e-300)
        chosen = linear_sum_assignment(-np.log(np.hstack([densities, new])))[1].tolist()
        tracks = []
        for measurement, index in zip(measurements, chosen, strict=True):
            free = [k for k in range(len(near)) if k == index or k not in chosen]
            if pair := self._blend_of(measurement, [(near[k], expected[k]) for k in free]):
                for track, motion in pair:
                    track.coast(measurement, motion)
                tracks.append(pair[0][0])
            elif index < len(near):
                near[index].take(measurement, expected[index])
                tracks.append(near[index])
            else:
                tracks.append(TrackFilter(next(self._numbers), measurement))
                self._tracks.append(tracks[-1])
        while len(self._tracks) > MOST_TRACKS:
            self._tracks.remove(min(self._tracks, key=lambda track: track.last_s))
        return tracks

    def _blend_of(self, measurement: Measurement, candidates: list[_Candidate]) -> list[_Candidate]:
        """Two tracks that are passing each other, too close for the array to part; the nearer first.

        The one source that it then reports lies between them, and would pull either off its course.
        """
        active = [
            (float(wrapped_deg(one.angle_deg - measurement.direction_deg)), one, track)
            for track, one in candidates
            if track.count >= _ESTABLISHED_RESULTS
            and measurement.first_s - track.last_s < _ON_THE_AIR_S
            and measurement.time_s - track.latest.time_s < _MERGED_FOR_S
        ]
        if len(active) < 2:
            return []
        (near_deg, near, first), (far_deg, far, second) = sorted(active, key=lambda entry: abs(entry[0]))[:2]
        margin_deg = 3 * np.sqrt(measurement.variance + near.variance)
        between = near_deg * far_deg < 0 or abs(near_deg) < margin_deg
        passing = abs(near.rate_deg_s - far.rate_deg_s) > _LEAST_PASSING_DEG_S
        close = abs(near_deg - far_deg) < self._unresolved_deg
        return [(first, near), (second, far)] if between and passing and close else []
