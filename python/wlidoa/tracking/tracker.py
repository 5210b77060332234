"""Which track each source of a result belongs to."""

from __future__ import annotations

import itertools
import time
from collections import deque
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays.base import Array, checked_array, manifold_of, wrapped_deg
from ..checks import real_number
from ..messages import AMBIGUOUS, OK, POOR_FIT, Result, Track
from .echoes import Paths, by_waveform, covariance_of
from .poses import Poses, middle_s, placed
from .track import Channel, Measurement, Motion, TrackFilter

USUAL_HOLD_S = 30.0
MOST_TRACKS = 200

_NEW_TRACK_DENSITY = 1e-3
"""For each degree. A measurement that no track expects as much as this starts one of its own."""
_MERGED_FOR_S = 10.0
_ON_THE_AIR_S = 1.0
_LEAST_PASSING_DEG_S = 1.0
_ESTABLISHED_RESULTS = 3
_CLOCK_RESET_S = 30.0
_LONGEST_SILENCE_S, _SILENCES_HELD = 600.0, 2.5
_CLEAN_RESULTS = 8
"""After this many results without a sign of echoes, a second source is taken for a second transmitter."""
_LOST_AFTER_S = 10.0
_SAME_PATH_DEG = 20.0

_Candidate = tuple[TrackFilter, Motion]


class Tracker:
    """Joins the sources of results into tracks. It is for one thread, except that any may add to `poses`.

    Args:
        heading_deg: where the array's forward direction points, clockwise from true north, or None if unknown.
        hold_s: how many seconds a silent track keeps its ID. One that has come back after longer is held longer.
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
        self._ended: deque[TrackFilter] = deque(maxlen=MOST_TRACKS)

    def follow(self, result: Result, time_s: float | None = None) -> Result:
        """Return the result with its pose, the track of each source and, given a heading, their bearings in degrees.

        `time_s` is the middle of its frame on the poses' clock, if the caller has worked that out.
        """
        result = placed(result, self.poses.at(self.poses.clock_s(middle_s(result)) if time_s is None else time_s))
        self._turn_to(result.heading_deg)
        first_s = time.time() if result.time_s is None else result.time_s
        measurements = Measurement.all_of(self._array, result, first_s)
        self._advance(first_s + (result.duration_s or 0.0))
        tracks = self._join(result, measurements, first_s) if result.status in (OK, POOR_FIT, AMBIGUOUS) else []
        hold_s = max((track.hold_s for track in tracks), default=self._hold_s)
        return replace(result, tracks=tuple(self._messages(tracks)), hold_s=hold_s)

    def _messages(self, tracks: list[TrackFilter]) -> list[Track]:
        return [track.message(self._heading_deg, self._array) for track in tracks]

    def _turn_to(self, heading_deg: float | None) -> None:
        """Tracks are in bearings while there is a heading, and otherwise in angles."""
        if (heading_deg is None) != (self._heading_deg is None):
            for track in self._tracks:
                track.turn((heading_deg or 0.0) - (self._heading_deg or 0.0))
        self._heading_deg = heading_deg

    def _advance(self, time_s: float) -> None:
        if time_s < self._now_s - _CLOCK_RESET_S:
            self._now_s, self._tracks = time_s, []
        self._now_s = max(self._now_s, time_s)
        self._ended.extend(track for track in self._tracks if self._now_s - track.last_s > track.hold_s)
        self._tracks = [track for track in self._tracks if self._now_s - track.last_s <= track.hold_s]

    def _join(self, result: Result, sources: list[Measurement], first_s: float) -> list[TrackFilter]:
        """Return the track of each source. That of an echo is its transmitter's."""
        channel, covariance = Channel.of(result), covariance_of(self._array, result)
        hosts = [track for track in self._tracks if track.channel.is_same(channel)]
        for track in hosts:
            track.paths.advance(first_s, result.speed_m_s, covariance)
        if result.status != OK or not sources:
            self._overhear(hosts, sources)
            return []
        groups = by_waveform(sources[0].array, result, covariance)
        tracks = self._expecting(sources, groups)
        strays: dict[TrackFilter, list[float]] = {track: [] for track in hosts}
        for group in groups:
            if group[0] not in tracks:
                track = self._place(sources[group[0]], len(group) > 1, len(groups) == 1, strays, result.speed_m_s)
                tracks |= dict.fromkeys(group, track)
            if len(group) > 1:
                tracks[group[0]].paths.note_echoes([sources[k].direction_deg for k in group])
        for track in dict.fromkeys(tracks.values()):
            own = [sources[k] for k in tracks if tracks[k] is track]
            track.paths.vote([source.direction_deg for source in own], [source.power_db for source in own])
            track.paths.note_strays(strays.get(track, []))
            track.keep_to_direct_path()
        while len(self._tracks) > MOST_TRACKS:
            self._tracks.remove(min(self._tracks, key=lambda track: track.last_s))
        return [tracks[k] for k in range(len(sources))]

    def _overhear(self, hosts: list[TrackFilter], sources: list[Measurement]) -> None:
        """Learn from a doubtful result. On the move it is a sign of echoes, and its sources hint at the direct path."""
        moving = [track for track in hosts if track.paths.is_moving or track.paths.has_echoes]
        for track in moving:
            track.paths.note_echoes()
            if sources and len(hosts) == 1:
                track.coast(sources[0], track.expected(sources[0].time_s))
                track.paths.vote([one.direction_deg for one in sources], [one.power_db for one in sources])

    def _expecting(self, sources: list[Measurement], groups: list[list[int]]) -> dict[int, TrackFilter]:
        """Give sources to the tracks that expect them. Those of one waveform all go to the oldest such track."""
        near = [track for track in self._tracks if track.channel.overlaps(sources[0].channel)]
        expected = [track.expected(sources[0].time_s) for track in near]
        densities = np.array([[one.density(s.direction_deg, s.variance) for one in expected] for s in sources])
        if len(near) > 1:
            odds = np.array([[track.odds_of(source) for track in near] for source in sources])
            densities *= odds / odds.max(axis=1, keepdims=True)  # they choose between tracks, but start none
        new = np.where(np.eye(len(sources), dtype=bool), _NEW_TRACK_DENSITY, 1e-300)
        chosen = linear_sum_assignment(-np.log(np.hstack([densities, new])))[1].tolist()
        tracks: dict[int, TrackFilter] = {}
        for group in groups:
            lead = max(group, key=lambda k: near[chosen[k]].count if chosen[k] < len(near) else 0)
            source, index = sources[lead], chosen[lead]
            free = [k for k in range(len(near)) if k == index or k not in chosen]
            if pair := self._blend_of(source, [(near[k], expected[k]) for k in free]):
                for track, motion in pair:
                    track.coast(source, motion)
                tracks |= dict.fromkeys(group, pair[0][0])
            elif index < len(near):
                near[index].take(source, expected[index])
                tracks |= dict.fromkeys(group, near[index])
        return tracks

    def _place(
        self,
        source: Measurement,
        has_echoes: bool,
        is_alone: bool,
        strays: dict[TrackFilter, list[float]],
        speed_m_s: float | None,
    ) -> TrackFilter:
        """Return the track of a source that none expected: a hop, an echo, or a new transmitter.

        Args:
            has_echoes, is_alone: whether other sources carry its waveform, and whether there is no other waveform.
            strays: the tracks on its channel, each with the directions that were put down to its echoes.
        """
        if hopper := next((track for track in reversed(self._tracks) if track.may_hop_to(source)), None):
            hopper.hop(source)
            hopper.take(source, hopper.expected(source.time_s))
            return hopper
        if any(_explains(track, source, has_echoes, is_alone) for track in strays):
            near = [track for track in strays if track.apart_deg(source) < _SAME_PATH_DEG]
            host = max(
                near or strays, key=lambda track: (track.last_s < source.last_s, track.count)
            )  # one not yet heard
            if near or not any(track.paths.is_rival(source.direction_deg) for track in strays):
                strays[host] += [] if near else [source.direction_deg]
                was_lost = source.first_s - host.last_s > _LOST_AFTER_S
                (host.take if was_lost else host.coast)(source, host.expected(source.time_s))
                return host
        paths = Paths(source.first_s, speed_m_s, has_echoes)
        self._tracks.append(track := TrackFilter(next(self._numbers), source, paths, self._hold_for(source, paths)))
        strays[track] = []
        return track

    def _hold_for(self, source: Measurement, paths: Paths) -> float:
        """Return how long to hold a new track. A transmitter that is back after a silence will keep such silences."""
        for track in reversed(self._ended):
            silence_s = source.first_s - track.last_s
            is_same = track.channel.is_same(source.channel) and (paths.is_moving or track.is_toward(source))
            if is_same and 0 < silence_s < _LONGEST_SILENCE_S:
                return max(self._hold_s, _SILENCES_HELD * silence_s)
        return self._hold_s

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


def _explains(host: TrackFilter, source: Measurement, has_echoes: bool, is_alone: bool) -> bool:
    """Return whether a source from an unexpected direction may still be the host's."""
    paths, silence_s = host.paths, source.first_s - host.last_s
    if paths.is_moving:
        is_too_soon_to_say = not is_alone and host.count < _CLEAN_RESULTS
        return paths.has_echoes or has_echoes or is_too_soon_to_say or silence_s > _LOST_AFTER_S
    if paths.is_in_town and (paths.is_unchanged or silence_s < _ON_THE_AIR_S):
        return True
    is_same_scene = paths.is_unchanged and (paths.has_echoes or has_echoes)
    return is_alone and (is_same_scene or paths.is_known_echo(source.direction_deg))
