"""Turns the view model into the window's view. Messages come in on the flowgraph's thread, and views go out on Qt's."""

from __future__ import annotations

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..arrays.base import Array
from ..signals.band.waterfall import Spectrum
from ..tracking.track import NOT_A_RESULT, Channel
from ..tracking.view_model import FRESH_S, Board, Diagnostic
from .band import BandPicture, BandView, Choice
from .history import TimeAxis
from .reading import Reading
from .view import View

SILENCE_S = 3.0
_MOST_WAITING = 16
_MOST_WAITING_IN_BAND = 512
"""There every message counts, since each may be another signal's only one."""
_MOST_READINGS = 600
_RATE_FRAMES = 30

_WATERFALL_ROWS = 160
_MOST_RESULTS = 3000


class Feed:
    """`add` costs next to nothing. When results come faster than they can be shown, the history has a sample.

    Args:
        decode: turns what `add` was given into a result's dictionary.
        clock: gives seconds.
        diagnostics: gives what the blocks upstream have to say, the source's first.
    """

    def __init__(
        self,
        array: Array,
        title: str,
        history_s: float,
        decode: Callable[[Any], Any],
        clock: Callable[[], float] = time.monotonic,
        diagnostics: Callable[[], list[Diagnostic]] = list,
    ) -> None:
        self._array, self._title, self._history_s = array, title, history_s
        self._decode, self._clock, self._diagnostics = decode, clock, diagnostics
        self._waiting: deque[tuple[float, Any]] = deque(maxlen=_MOST_WAITING_IN_BAND)
        self._spectra: deque[tuple[float, Any]] = deque(maxlen=4 * _MOST_WAITING)
        self._band: BandFeed | None = None
        self._arrivals_s: deque[float] = deque(maxlen=_RATE_FRAMES)
        self._readings: deque[Reading] = deque()
        self._fault = ""
        self._heard_s = clock()

    def add(self, message: Any) -> None:
        now_s = self._clock()
        self._arrivals_s.append(now_s)
        self._waiting.append((now_s, message))

    def add_spectrum(self, message: Any) -> None:
        self._spectra.append((self._clock(), message))

    def choose(self, choice: Choice) -> None:
        if self._band:
            self._band.choose(choice)

    def view(self) -> View:
        for _ in range(len(self._spectra)):
            self._heard_s, message = self._spectra.popleft()
            self._band = self._band or BandFeed(self._array)
            with self._naming_faults():
                self._band.add_spectrum(self._decode(message))
        for left in range(len(self._waiting), 0, -1):
            arrival_s, message = self._waiting.popleft()
            self._heard_s = max(self._heard_s, arrival_s)
            if self._band or left <= _MOST_WAITING:
                with self._naming_faults():
                    self._sort(arrival_s, self._decode(message))
        if self._band and (results := self._band.reselect(self._clock())) is not None:
            self._readings.clear()
            with self._naming_faults():
                for arrival_s, result in results[-_MOST_READINGS // 4 :]:
                    self._take(arrival_s, result)
        arrivals_s = self._arrivals_s.copy()
        now_s, readings = self._clock(), self._readings
        first_s = now_s - self._history_s
        while len(readings) > 1 and readings[0].time < first_s:
            readings.popleft()
        silent_s = now_s - self._heard_s
        diagnostics, progress = self._diagnostics(), ""
        # What stops the data nearest its source is the cause of whatever follows.
        alarm = next((diagnostic.text for diagnostic in diagnostics if diagnostic.withdraws), self._fault)
        if silent_s >= SILENCE_S:
            silence = f"no data for {silent_s:.0f} s"
            alarm, progress = (alarm, silence) if alarm else (silence, "")
        elif len(arrivals_s) > 1 and arrivals_s[-1] > arrivals_s[0]:
            progress = f"{(len(arrivals_s) - 1) / (arrivals_s[-1] - arrivals_s[0]):.1f} frames/s"
        if self._band and not alarm and (not readings or now_s - readings[-1].time >= FRESH_S):
            alarm = f"this signal was last heard {now_s - readings[-1].time:.0f} s ago" if readings else "no signal yet"
        axis = TimeAxis(first_s, now_s, "seconds", origin=now_s)
        notes = [diagnostic.text for diagnostic in diagnostics if not diagnostic.withdraws]
        band = self._band.view(now_s) if self._band else None
        return View(self._array, list(readings), axis, self._title, progress, alarm, notes, band)

    @contextlib.contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError, OverflowError) as error:
            self._fault = str(error) if isinstance(error, ValueError) else NOT_A_RESULT

    def _sort(self, arrival_s: float, result: Any) -> None:
        if isinstance(result, Mapping) and ("snr_db" in result or "tracks" in result):
            self._band = self._band or BandFeed(self._array)
        if not self._band or self._band.add_result(result, arrival_s):
            self._take(arrival_s, result)
        self._fault = ""

    def _take(self, arrival_s: float, result: Any) -> None:
        readings = self._readings
        reading = Reading.of(self._array, result, arrival_s, readings[-1].main_deg if readings else None)
        if readings:
            # Only the latest needs its samples, and it joins the history if its slot of time is still free.
            previous = replace(readings.pop(), measured=None)
            if not readings or self._slot(previous) > self._slot(readings[-1]):
                readings.append(previous)
        readings.append(reading)

    def _slot(self, reading: Reading) -> float:
        return reading.time * _MOST_READINGS // self._history_s


class BandFeed:
    def __init__(self, array: Array) -> None:
        self._array, self._board = array, Board(array)
        self._picture: BandPicture | None = None
        self._spectrum: Spectrum | None = None
        self._results: deque[tuple[float, Channel, Mapping[str, Any]]] = deque(maxlen=_MOST_RESULTS)
        self.channel: Channel | None = None
        """The one whose results the rest of the view shows."""

    def add_spectrum(self, message: Any) -> None:
        self._spectrum = spectrum = Spectrum.of(message)
        if self._picture is None or not self._picture.band.same_band(spectrum):
            self._picture = BandPicture(spectrum, _WATERFALL_ROWS, self._array.max_angle_deg)
        self._picture.scroll(spectrum)

    def add_result(self, message: Any, now_s: float) -> bool:
        """Returns whether it is in the selected channel."""
        result = self._board.add(message, now_s)
        self._results.append((now_s, Channel.of(result), result))
        if self._picture:
            self._picture.tint(result)
        return self.channel is not None and self._results[-1][1].overlaps(self.channel)

    def choose(self, choice: Choice) -> None:
        self._board.choose(choice.channel, choice.number)

    def reselect(self, now_s: float) -> list[tuple[float, Mapping[str, Any]]] | None:
        """If another channel is now to be shown, its recent results with their times of arrival."""
        selected, before = self._board.selected(now_s), self.channel
        # While nothing is ok, the last emission at least shows why.
        last = self._results[-1][1] if self._results else None
        self.channel = channel = selected.channel if selected else self._board.chosen or last
        if channel is None or (before and before.overlaps(channel)):
            return None
        return [(time_s, result) for time_s, where, result in self._results if where.overlaps(channel)]

    def view(self, now_s: float) -> BandView:
        board, pixels = self._board, self._picture.pixels[::-1] if self._picture else None
        tracks = board.entries(now_s), board.selected(now_s), board.chosen, board.heading_deg
        return BandView(self._array.max_angle_deg, *tracks, now_s, self._spectrum, pixels)
