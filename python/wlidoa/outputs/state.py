"""What the web server knows. Results come in on the flowgraph's threads, and are read on the server's."""

from __future__ import annotations

import base64
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays.base import Array
from ..messages import NO_SOURCE, OK, STATUS_MEANINGS
from ..radios.gpsd import Fix
from ..signals.band.channels import Channels
from ..signals.band.waterfall import Spectrum
from ..signals.calibration import STATE_WORDS
from ..tracking.track import Channel, number_in
from ..tracking.view_model import FRESH_S, Board, Entry

STATE_VERSION = 1
_SILENCE_S = 3.0
_MOST_UNSENT = 500
_MOST_RECENT = 64


@dataclass(frozen=True)
class Condition:
    """One part of the station, in words."""

    ok: bool
    text: str


@dataclass(frozen=True)
class Surroundings:
    """What the results do not tell. A condition that is None is made out from them."""

    name: str = ""
    fix: Fix | None = None
    position: Condition | None = None
    radio: Condition | None = None
    calibration: Condition | None = None
    notes: list[str] = field(default_factory=list)
    watch: Channels = ()
    station: Mapping[str, Any] | None = None
    """The settings that the page may change, and what the station is doing."""
    heading: tuple[float | None] | None = None
    """What the heading is now, which may be unknown. Otherwise it is that of the last result."""


@dataclass(frozen=True)
class Moment:
    """The tracks and their surroundings at one time."""

    array: Array | None
    entries: list[Entry]
    selected: Entry | None
    heading_deg: float | None
    spectrum: Spectrum | None
    surroundings: Surroundings
    now_s: float
    unix_s: float

    def age_s(self, entry: Entry) -> float:
        return self.now_s - entry.heard_s

    @property
    def is_line(self) -> bool:
        return self.array is not None and self.array.max_angle_deg == 90


class Bulletin:
    def __init__(self, array: Array | None, surroundings: Callable[[], Surroundings]) -> None:
        self._surroundings, self._lock = surroundings, threading.Lock()
        self._results: deque[Mapping[str, Any]] = deque(maxlen=_MOST_UNSENT)
        self._spectra: deque[Spectrum] = deque(maxlen=_MOST_UNSENT // 10)
        self._count = 0
        self.begin(array)

    def begin(self, array: Array | None) -> None:
        """Forget what was heard, as another array or flowgraph needs."""
        with self._lock:
            self._array, self._board = array, Board(array) if array else None
            self._spectrum: Spectrum | None = None
            self._recent: deque[tuple[float, Mapping[str, Any]]] = deque(maxlen=_MOST_RECENT)
            self.heard_s = -_SILENCE_S

    def add_result(self, message: Any) -> None:
        with self._lock:
            if self._board:
                now_s = time.monotonic()
                result = self._board.add(message, now_s)
                self.heard_s, self._count = now_s, self._count + 1
                self._results.append(result)
                self._recent.append((now_s, result))

    def forget_tracks(self) -> None:
        with self._lock:
            if self._board:
                self._board.forget()

    def _fresh(self) -> list[Mapping[str, Any]]:
        with self._lock:
            return [result for when_s, result in self._recent if time.monotonic() - when_s < FRESH_S]

    def channel_near(self, frequency_hz: float | None) -> Channel | None:
        """Of the strongest recent emission there, or anywhere. Before a calibration it may well have no track."""
        found = [
            one for one in self._fresh() if frequency_hz is None or Channel.of(one).overlaps(Channel(frequency_hz))
        ]
        return Channel.of(max(found, key=lambda result: result.get("snr_db", 0))) if found else None

    def add_spectrum(self, message: Any) -> None:
        self._spectrum, self.heard_s = Spectrum.of(message), time.monotonic()
        self._spectra.append(self._spectrum)

    def choose(self, number: int | None) -> None:
        """Select a track, and then whatever follows it on its frequency. None selects the strongest."""
        with self._lock:
            entries = self._board.entries(time.monotonic()) if self._board else []
            entry = next((entry for entry in entries if entry.number == number), None)
            if number is not None and entry is None:
                raise ValueError(f"there is no track {number}")
            if self._board:
                self._board.choose(entry.channel if entry else None, number)

    def moment(self) -> Moment:
        surroundings = self._surroundings()
        with self._lock:
            board, now_s = self._board, time.monotonic()
            tracks = (board.entries(now_s), board.selected(now_s), board.heading_deg) if board else ([], None, None)
            entries, selected, heading_deg = tracks
            heading_deg = surroundings.heading[0] if surroundings.heading else heading_deg
            return Moment(self._array, entries, selected, heading_deg, self._spectrum, surroundings, now_s, time.time())

    def take_news(self) -> tuple[list[Mapping[str, Any]], dict[str, Any] | None]:
        """The results since the last call, and what the page's waterfall gains, if anything."""
        results = [self._results.popleft() for _ in range(len(self._results))]
        spectra = [self._spectra.popleft() for _ in range(len(self._spectra))]
        marks = [_mark(result) for result in results if result["status"] == OK and "duration_s" in result]
        return results, {"rows": [*map(_row, spectra)], "marks": marks} if spectra or marks else None

    def state(self) -> dict[str, Any]:
        """docs/reference/web.md describes it."""
        now, fresh = self.moment(), self._fresh()
        around, fix = now.surroundings, now.surroundings.fix
        with self._lock:
            chosen = self._board is not None and self._board.chosen is not None
            latest = self._recent[-1][1] if self._recent else {}
        doubts = {
            round(channel.centre_hz, -4): str(
                result.get("fault") or STATUS_MEANINGS.get(result["status"], result["status"])
            )
            for result, channel in zip(fresh, map(Channel.of, fresh), strict=True)
            if result["status"] not in (OK, NO_SOURCE)
            and not any(now.age_s(entry) < FRESH_S and entry.channel.overlaps(channel) for entry in now.entries)
        }
        flowing = now.now_s - self.heard_s < _SILENCE_S
        radio = around.radio if around.radio and not (around.radio.ok and not flowing) else None
        calibration = str(latest.get("calibration", "none"))
        conditions = {
            "radio": radio or Condition(flowing, "results are arriving" if flowing else "no data is arriving"),
            "calibration": around.calibration
            or Condition(calibration == OK, STATE_WORDS.get(calibration, calibration)),
            "position": around.position or Condition(bool(fix), "typed in" if fix else "no position was given"),
        }
        return {
            "version": STATE_VERSION,
            "name": around.name,
            "time_s": now.unix_s,
            "heading_deg": now.heading_deg,
            "position": fix and vars(fix),
            "max_angle_deg": now.array and now.array.max_angle_deg,
            "frequency_hz": now.spectrum and now.spectrum.frequency_hz,
            "sample_rate": now.spectrum and now.spectrum.sample_rate,
            "tracks": [_track(now, entry) for entry in now.entries],
            "selected": now.selected and now.selected.number,
            "chosen": chosen,
            "untrusted": [{"frequency_hz": centre_hz, "text": why} for centre_hz, why in doubts.items()],
            "conditions": {name: vars(condition) for name, condition in conditions.items()},
            "notes": around.notes,
            "results": self._count,
            "dropped": latest.get("dropped", 0),
            "station": around.station,
        }


def _track(now: Moment, entry: Entry) -> dict[str, Any]:
    age_s = now.age_s(entry)
    return {**entry.fields, "angle_deg": entry.angle_at(now.heading_deg), "age_s": age_s, "live": age_s < FRESH_S}


def _row(spectrum: Spectrum) -> dict[str, Any]:
    pixels = base64.b64encode(spectrum.brightness.tobytes()).decode()
    return {"time_s": spectrum.time_s, "low_hz": spectrum.low_hz, "width_hz": spectrum.sample_rate, "pixels": pixels}


def _mark(result: Mapping[str, Any]) -> dict[str, Any]:
    channel, times_s = Channel.of(result), {name: number_in(result, name) for name in ("time_s", "duration_s")}
    angles_deg = np.round(result.get("angles_deg", []), 1)
    return {**times_s, "centre_hz": channel.centre_hz, "width_hz": round(channel.width_hz), "angles_deg": angles_deg}
