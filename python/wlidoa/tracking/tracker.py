"""Which track each source of a result belongs to."""

from __future__ import annotations

import itertools
import time
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays.base import Array, checked_array, manifold_of, wrapped_deg
from ..checks import real_number
from ..messages import OK, Result, Track
from .poses import Poses, middle_s, placed
from .track import Measurement, Motion, TrackFilter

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


class Tracker:
    """Joins the sources of results into tracks. It is for one thread, except that any may add to `poses`.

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
        """Forget the tracks and the poses so far. No ID is used again."""
        self.poses = Poses(heading_deg=heading_deg)
        self._tracks: list[TrackFilter] = []

    def follow(self, result: Result, time_s: float | None = None) -> Result:
        """Return the result with its pose, the track of each source and, given a heading, their bearings in degrees.

        `time_s` is the middle of its frame on the poses' clock, if the caller has worked that out.
        """
        result = placed(result, self.poses.at(self.poses.clock_s(middle_s(result)) if time_s is None else time_s))
        self._turn_to(result.heading_deg)
        first_s = time.time() if result.time_s is None else result.time_s
        measurements = Measurement.all_of(self._array, result, first_s)
        self._advance(first_s + (result.duration_s or 0.0))
        tracks = tuple(self._messages(self._join(measurements) if measurements and result.status == OK else []))
        return replace(result, tracks=tracks, hold_s=self._hold_s)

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
