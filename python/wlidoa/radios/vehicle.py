"""An array's pose from the instruments of the vehicle that carries it. docs/reference/poses.md has the rules."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..checks import real_number
from ..messages import Pose

LASTS_S = 5.0
"""How long a device that has gone silent is believed."""
MOST_HEADING_STD_DEG = 20.0
"""A heading that is less certain counts as unknown."""
STANDING_M_S = 0.3
"""A receiver at rest reports speeds up to this."""

_COURSE_M_S, _FIRST_COURSE_M_S = 1.0, 2.0
"""The least speeds at which a course keeps a heading up to date, and at which it gives a first one."""
_COURSE_STD_DEG, _VELOCITY_STD_M_S = 1.5, 0.2
_TIGHTEST_DEG_M, _USUAL_DEG_M = 12.0, 5.0
"""How far a car turns in a metre: at most, on a circle of 5 m radius, and when it creeps."""
_LIKELY_FORWARD_M_S, _LIKELY_FORWARD_M = 4.0, 12.0
_SURELY_FORWARD_M_S, _SURELY_FORWARD_M = 7.0, 60.0
_COMPASS_STEP_S = 0.09
"""Some compasses report a hundred times a second, which would only fill recordings."""


@dataclass(frozen=True)
class Fix:
    """Where the array is."""

    latitude_deg: float
    longitude_deg: float
    speed_m_s: float = 0.0

    @classmethod
    def of(cls, location: Any) -> Fix | None:
        """From a typed latitude and longitude, or None."""
        if location is None:
            return None
        if not isinstance(location, Sequence) or len(location) != 2:
            raise ValueError(
                f"a location is a latitude and a longitude, such as 51.4779, -0.0015; not {location!r:.80}"
            )
        return cls.checked(*location)

    @classmethod
    def checked(cls, latitude_deg: Any, longitude_deg: Any, speed_m_s: Any = 0.0) -> Fix:
        place = (
            real_number("the latitude", latitude_deg, -90, 90),
            real_number("the longitude", longitude_deg, -180, 180),
        )
        if place == (0, 0):
            raise ValueError("0, 0 is what programs report without a position; give the true one, or none")
        return cls(*place, real_number("the speed", speed_m_s, minimum=0))


class CourseHeading:
    """A vehicle's heading from its course over ground, which points backward while it reverses.

    A car cannot turn on the spot. So a course that has flipped within a few metres means a change of gear.
    """

    def __init__(self) -> None:
        self.heading_deg: float | None = None
        self.std_deg = 0.0
        self._unseen_m = self._reversed_m = 0.0

    def move(self, distance_m: float, speed_m_s: float, course_deg: float | None) -> None:
        """Take in a report that was made `distance_m` along the road from the last."""
        self._unseen_m += distance_m
        if course_deg is None or speed_m_s < (_FIRST_COURSE_M_S if self.heading_deg is None else _COURSE_M_S):
            self.std_deg += _USUAL_DEG_M * distance_m
            if self.heading_deg is None:
                self._unseen_m = 0.0
            return
        std_deg = math.hypot(_COURSE_STD_DEG, math.degrees(_VELOCITY_STD_M_S / speed_m_s))
        backward = self._is_backward(speed_m_s, course_deg, std_deg)
        if backward is not None:
            self.heading_deg, self.std_deg = (course_deg + 180 * backward) % 360, std_deg
            self._unseen_m, self._reversed_m = 0.0, (self._reversed_m + distance_m) * backward
        elif self.heading_deg is not None:
            self.heading_deg, self._unseen_m = None, 0.0

    def _is_backward(self, speed_m_s: float, course_deg: float, std_deg: float) -> bool | None:
        """Return None if that cannot be told yet."""
        if speed_m_s > _SURELY_FORWARD_M_S or self._reversed_m > _SURELY_FORWARD_M:
            return False
        if self.heading_deg is not None:
            turn_deg = abs(math.remainder(course_deg - self.heading_deg, 360))
            reach_deg = _TIGHTEST_DEG_M * self._unseen_m + 3 * std_deg
            if (turn_deg <= reach_deg) != (180 - turn_deg <= reach_deg):
                return turn_deg > reach_deg
        has_gone_far = self.heading_deg is None and self._unseen_m >= _LIKELY_FORWARD_M
        return False if has_gone_far or speed_m_s >= _LIKELY_FORWARD_M_S else None


class _Duty:
    """The one device, of several, that is listened to. It keeps the duty until it falls silent."""

    def __init__(self) -> None:
        self.device: Any = None
        self.heard_s = -math.inf

    @property
    def is_held(self) -> bool:
        return time.monotonic() - self.heard_s < LASTS_S

    def take(self, device: Any) -> bool:
        if self.is_held and device != self.device:
            return False
        self.device, self.heard_s = device, time.monotonic()
        return True


class Vehicle:
    """Joins the reports of GPS receivers and compasses into poses, and gives each to `on_pose`. Any thread may report.

    Times are in seconds by this computer's clock.

    Attributes:
        mounting_deg: how far the array's forward direction is turned clockwise from the vehicle's.
    """

    def __init__(self, on_pose: Callable[[Pose], None], mounting_deg: float = 0.0) -> None:
        self._on_pose, self.mounting_deg = on_pose, mounting_deg
        self._lock = threading.RLock()
        self._receiver, self._compass = _Duty(), _Duty()
        self._course = CourseHeading()
        self._fix: Fix | None = None
        self._fix_s = 0.0
        self.pose = Pose()
        """The latest."""

    @property
    def fix(self) -> Fix | None:
        return self._fix if self._receiver.is_held else None

    def add_fix(self, device: Any, fix: Fix, course_deg: float | None, time_s: float) -> None:
        """Take a receiver's position, with its direction of travel in degrees from true north if it gives one."""
        with self._lock:
            self.tend()
            if not self._receiver.take(device):
                return
            speed_m_s = (fix.speed_m_s + (self._fix or fix).speed_m_s) / 2
            moved = self._fix is not None and speed_m_s >= STANDING_M_S
            self._course.move(moved * speed_m_s * max(time_s - self._fix_s, 0), fix.speed_m_s, course_deg)
            self._fix, self._fix_s = fix, time_s
            if not self._compass.is_held:
                self._publish(time_s, self._course.heading_deg, self._course.std_deg)

    def lose_fix(self, device: Any) -> None:
        """Take a receiver's word that it has no fix. That of a receiver which is not in use changes nothing."""
        with self._lock:
            if device == self._receiver.device:
                self._receiver.heard_s = -math.inf
                self.tend()

    def add_heading(self, device: Any, heading_deg: float, std_deg: float, time_s: float) -> None:
        """Take a compass's heading in degrees from true north. It counts for more than the course."""
        with self._lock:
            if self._compass.take(device) and abs(time_s - (self.pose.time_s or 0)) >= _COMPASS_STEP_S:
                self._publish(time_s, heading_deg, std_deg)

    def tend(self) -> None:
        """Call it often. It withdraws the pose once every device has fallen silent."""
        with self._lock:
            if self._fix and not self.fix:  # the vehicle may now turn unseen
                self._fix, self._course = None, CourseHeading()
            is_known = self.pose.heading_deg is not None or self.pose.latitude_deg is not None
            if is_known and not (self._fix or self._compass.is_held):
                self._publish(time.time(), None, 0.0)

    def _publish(self, time_s: float, heading_deg: float | None, std_deg: float) -> None:
        known = dict(vars(fix)) if (fix := self.fix) else {}
        if heading_deg is not None and std_deg <= MOST_HEADING_STD_DEG:
            known |= {"heading_deg": (heading_deg + self.mounting_deg) % 360, "heading_std_deg": std_deg}
        self.pose = Pose(time_s=time_s, **known)
        self._on_pose(self.pose)
