"""Where the array's forward direction has pointed lately."""

from __future__ import annotations

import time
from collections import deque

from ..arrays.base import wrapped_deg
from ..checks import real_number

_KEPT = 256
_LONGEST_STEP_S = 2.0
"""Headings further apart than this are no samples of one turn."""
_SAME_CLOCK_S = 10.0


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
