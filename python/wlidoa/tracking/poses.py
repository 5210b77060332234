"""Where the array was, and which way it pointed, when a frame was received. docs/reference/poses.md has the rules."""

from __future__ import annotations

import bisect
import math
import threading
import time
from collections.abc import Iterable
from dataclasses import replace

from ..checks import real_number
from ..messages import Pose, Result
from ..radios.vehicle import LASTS_S, MOST_HEADING_STD_DEG, STANDING_M_S

LONGEST_STEP_S = 2.5
"""Poses further apart than this are no samples of one movement."""

_KEPT = 1 << 15
_SAME_CLOCK_S, _EARLY_S, _DAY_S = 10.0, 1.0, 86_400.0
_TIMING_STD_S = 0.15
_UNEVEN_TURN = 0.35
"""The share of a turn between two poses that may have come earlier or later than a steady turn would have it."""
_MOVING_DEG_S, _STANDING_DEG_S = 10.0, 3.0
"""How fast the error of a heading grows while no new one comes."""


def checked_heading(heading_deg: float | None, name: str = "heading_deg") -> float | None:
    return None if heading_deg is None else real_number(name, heading_deg, -360, 360) % 360


def middle_s(result: Result) -> float | None:
    """Return the time in the middle of a result's frame, if it has one."""
    return None if result.time_s is None else result.time_s + (result.duration_s or 0.0) / 2


def placed(result: Result, pose: Pose) -> Result:
    """Return the result with the heading and the position that the pose knows, and with its sources' bearings."""
    if pose.heading_deg is not None:
        result = replace(result, heading_deg=pose.heading_deg, heading_std_deg=pose.heading_std_deg)
    if pose.latitude_deg is not None and pose.longitude_deg is not None:
        result = replace(result, latitude_deg=pose.latitude_deg, longitude_deg=pose.longitude_deg)
    bearings_deg = None if result.heading_deg is None else (result.angles_deg + result.heading_deg) % 360
    speed_m_s = result.speed_m_s if pose.speed_m_s is None else pose.speed_m_s
    return replace(result, bearings_deg=bearings_deg, speed_m_s=speed_m_s)


class Poses:
    """The recent poses of an array, in order of time. Any thread may use it.

    A heading with a `heading_std_deg`, or a position with a `speed_m_s`, is a measurement, which ages. Any other is a
    setting, which holds until the next pose.

    Args:
        poses: those that are known already, each with its time. All of them are kept.
        heading_deg: the heading until a pose gives one.
    """

    def __init__(self, poses: Iterable[Pose] = (), heading_deg: float | None = None) -> None:
        self._poses = sorted(poses, key=_time_s)
        self._first = Pose(checked_heading(heading_deg))
        self._has_heading = any(pose.heading_deg is not None for pose in self._poses)
        self._is_live = not self._poses
        """Whether every pose has come at about its own time, by this computer's clock."""
        self._is_stream = False
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._poses)

    def add(self, pose: Pose) -> None:
        """Add a pose. One without a time holds from now, and one with the time of an earlier one replaces that."""
        with self._lock:
            poses, is_timed = self._poses, pose.time_s is not None
            time_s = _time_s(pose) if is_timed else self.clock_s(None)
            if poses and time_s < _time_s(poses[0]) - _SAME_CLOCK_S:  # a clock was set back
                poses.clear()
            self._is_live &= -_EARLY_S < time.time() - time_s < _SAME_CLOCK_S
            self._has_heading |= pose.heading_deg is not None or not is_timed
            follows = bool(poses) and time_s - _time_s(poses[-1]) < LONGEST_STEP_S
            self._is_stream = is_timed and (follows or pose.heading_std_deg is not None or pose.speed_m_s is not None)
            same = slice(bisect.bisect_left(poses, time_s, key=_time_s), bisect.bisect(poses, time_s, key=_time_s))
            poses[same] = [replace(pose, time_s=time_s, heading_deg=checked_heading(pose.heading_deg))]
            del poses[:-_KEPT]

    def clock_s(self, time_s: float | None) -> float:
        """Return the time on the poses' clock of samples that have just come, and are stamped `time_s`.

        That is `time_s` itself, unless the radio's clock is plainly another. They are then taken to be from now.
        """
        with self._lock:
            if self._is_live:
                now_s = time.time()
                low_s, high_s = now_s - _SAME_CLOCK_S, now_s + _EARLY_S
            else:
                now_s = _time_s(self._poses[-1])
                low_s, high_s = _time_s(self._poses[0]) - _SAME_CLOCK_S, now_s + _DAY_S
            return time_s if time_s is not None and low_s < time_s < high_s else now_s

    def awaits(self, time_s: float) -> bool:
        """Return whether the pose that follows `time_s` is still to come, and is due soon."""
        with self._lock:
            return self._is_stream and 0 < time_s - _time_s(self._poses[-1]) < LONGEST_STEP_S

    def around(self, first_s: float, last_s: float) -> list[Pose]:
        """Return the poses that `at` needs for this span of time: those in it, and the nearest on each side."""
        with self._lock:
            first, last = (bisect.bisect(self._poses, time_s, key=_time_s) for time_s in (first_s, last_s))
            return self._poses[max(first - 1, 0) : last + 1]

    def at(self, time_s: float) -> Pose:
        """Return the pose at a time on the poses' clock. What is not known, or is too uncertain, is None."""
        near = self.around(time_s, time_s)
        if not near or (_time_s(near[0]) > time_s and self._first.heading_deg is not None):
            pose = self._first
        elif _time_s(near[0]) > time_s:
            pose = near[0] if near[0].heading_std_deg is None and near[0].speed_m_s is None else Pose()
        else:
            pose = _aged(near[0], time_s - _time_s(near[0]))
            if len(near) == 2 and (step_s := _time_s(near[1]) - _time_s(near[0])) < LONGEST_STEP_S:
                pose = _between(pose, near[0], near[1], (time_s - _time_s(near[0])) / step_s, step_s)
        if (pose.heading_std_deg or 0) > MOST_HEADING_STD_DEG:
            pose = replace(pose, heading_deg=None, heading_std_deg=None)
        return replace(pose, time_s=time_s, heading_deg=(pose if self._has_heading else self._first).heading_deg)


def _time_s(pose: Pose) -> float:
    return pose.time_s or 0.0


def _aged(pose: Pose, age_s: float) -> Pose:
    if pose.heading_std_deg is not None:
        stands = pose.speed_m_s is not None and pose.speed_m_s < STANDING_M_S
        unseen_deg = age_s * (_STANDING_DEG_S if stands else _MOVING_DEG_S)
        pose = replace(pose, heading_std_deg=math.hypot(pose.heading_std_deg, unseen_deg))
    if pose.speed_m_s is not None and age_s > LASTS_S:
        pose = replace(pose, latitude_deg=None, longitude_deg=None, speed_m_s=None)
    return pose


def _between(pose: Pose, before: Pose, after: Pose, share: float, step_s: float) -> Pose:
    """Return `pose` with whatever both of its neighbours know, interpolated."""
    if before.heading_deg is not None and after.heading_deg is not None:
        turn_deg, std_deg = math.remainder(after.heading_deg - before.heading_deg, 360), None
        if before.heading_std_deg is not None:
            std_deg = math.hypot(
                (1 - share) * before.heading_std_deg + share * (after.heading_std_deg or 0),
                turn_deg * _UNEVEN_TURN * math.sqrt(share * (1 - share)),
                turn_deg * min(_TIMING_STD_S / step_s, 1),
            )
        pose = replace(pose, heading_deg=(before.heading_deg + share * turn_deg) % 360, heading_std_deg=std_deg)
    if before.latitude_deg is not None and after.latitude_deg is not None:
        pose = replace(pose, latitude_deg=before.latitude_deg + share * (after.latitude_deg - before.latitude_deg))
    if before.longitude_deg is not None and after.longitude_deg is not None:
        east_deg = share * math.remainder(after.longitude_deg - before.longitude_deg, 360)
        pose = replace(pose, longitude_deg=math.remainder(before.longitude_deg + east_deg, 360))
    return pose
