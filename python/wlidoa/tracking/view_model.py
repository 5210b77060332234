"""What a display knows of the tracks: the last word on each, how old that is, and which one the user is following."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..arrays.base import Array, wrapped_deg
from ..checks import real_number, whole_number
from .track import NOT_A_RESULT, Channel, number_in
from .tracker import MOST_TRACKS, USUAL_HOLD_S, Tracker

FRESH_S = 2.0
"""A track that has been silent for longer is shown as old."""
_RIVAL_DB = 6.0


@dataclass(frozen=True)
class Diagnostic:
    """A block's report of something that is amiss, in words for the user."""

    text: str
    withdraws: bool = False
    """Whether the last result is no longer what the user takes it for: fresh, and from the chosen frequency."""


@dataclass(frozen=True)
class Entry:
    """A track as a Tracker's message described it."""

    number: int
    angle_deg: float
    std_deg: float
    rate_deg_s: float
    power_db: float
    snr_db: float | None
    channel: Channel
    heading_deg: float | None
    heard_s: float
    """By the board's clock."""
    unix_s: float
    fields: Mapping[str, Any]
    result: Mapping[str, Any]

    def angle_at(self, heading_deg: float | None) -> float:
        """From forward, after the array has turned to `heading_deg`."""
        if heading_deg is None or self.heading_deg is None:
            return self.angle_deg
        return float(wrapped_deg(self.angle_deg + self.heading_deg - heading_deg))

    @property
    def bearing_deg(self) -> float | None:
        return None if self.heading_deg is None else (self.heading_deg + self.angle_deg) % 360


class Board:
    """Results that have passed no Tracker get one here. Times are seconds on any one clock."""

    def __init__(self, array: Array) -> None:
        self._tracker, self._hold_s = Tracker(array), USUAL_HOLD_S
        self._entries: dict[int, Entry] = {}
        self._followed: int | None = None
        self.chosen: Channel | None = None
        """The channel that the user has picked, if any."""
        self.heading_deg: float | None = None

    def add(self, result: Any, now_s: float) -> dict[str, Any]:
        """Returns the result with its tracks."""
        if not isinstance(result, Mapping) or not isinstance(result.get("status"), str):
            raise ValueError(NOT_A_RESULT)
        tracked = {**result, **({} if "tracks" in result else self._tracker.follow(result))}
        number_in(tracked, "duration_s")
        heading_deg, hold_s = number_in(tracked, "heading_deg"), number_in(tracked, "hold_s")
        try:
            entries = [_entry(fields, tracked, heading_deg, now_s) for fields in tracked["tracks"] or ()]
        except (TypeError, KeyError, AttributeError):
            raise ValueError("a result's tracks are not a Tracker's") from None
        self.heading_deg, self._hold_s = heading_deg, hold_s or self._hold_s
        self._entries.update({entry.number: entry for entry in entries})
        while len(self._entries) > MOST_TRACKS:
            del self._entries[min(self._entries.values(), key=lambda entry: entry.heard_s).number]
        return tracked

    def forget(self) -> None:
        self._entries.clear()

    def entries(self, now_s: float) -> list[Entry]:
        """By frequency."""
        self._entries = {key: one for key, one in self._entries.items() if now_s - one.heard_s <= self._hold_s}
        return sorted(self._entries.values(), key=lambda entry: (round(entry.channel.centre_hz, -4), entry.number))

    def choose(self, channel: Channel | None, number: int | None = None) -> None:
        """Follow what is in `channel`, and track `number` while that lasts. None follows the strongest."""
        self.chosen, self._followed = channel, number

    def selected(self, now_s: float) -> Entry | None:
        """It stays with a track that is on the air, and otherwise goes to the strongest that is, or the last heard."""
        entries = [one for one in self.entries(now_s) if self.chosen is None or one.channel.overlaps(self.chosen)]
        fresh = [entry for entry in entries if now_s - entry.heard_s < FRESH_S]
        best = max(fresh, key=_standing) if fresh else max(entries, key=lambda entry: entry.heard_s, default=None)
        followed = next((entry for entry in fresh if entry.number == self._followed), None)
        if best and followed and (self.chosen or _standing(followed) > _standing(best) - _RIVAL_DB):
            best = followed
        if best and not (self.chosen and self._followed in self._entries):
            self._followed = best.number
        return best


def _standing(entry: Entry) -> float:
    """Its power, less for a track of few results, so that a passing burst does not take the display over."""
    return entry.power_db + 30 * math.log10(min(entry.fields.get("count", 1), 20))


def _entry(fields: Mapping[str, Any], result: Mapping[str, Any], heading_deg: float | None, now_s: float) -> Entry:
    numbers = (
        real_number(f"a track's {name}", fields[name]) for name in ("angle_deg", "std_deg", "rate_deg_s", "power_db")
    )
    angle_deg, std_deg, rate_deg_s, power_db = numbers
    whole_number("a track's count", fields.get("count", 1), minimum=1)
    number = whole_number("a track's id", fields["id"])
    return Entry(
        number,
        angle_deg,
        std_deg,
        rate_deg_s,
        power_db,
        number_in(fields, "snr_db"),
        Channel.of(fields),
        heading_deg,
        now_s,
        time.time(),
        fields,
        result,
    )
