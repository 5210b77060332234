"""What the DOA Display and the web server know: recent results and spectra, the tracks, and which one is followed."""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from ..arrays.base import Array, wrapped_deg
from ..messages import Result, Track
from ..signals.band.waterfall import Spectrum
from .track import Channel
from .tracker import MOST_TRACKS, USUAL_HOLD_S

LIVE_S = 2.0
"""A track that has been silent for longer is shown as old."""
SILENCE_S = 3.0
"""After this long without any message, the data is taken to have stopped."""

_RIVAL_DB = 6.0
_KEPT_RESULTS, _KEPT_SPECTRA = 3000, 64
_T = TypeVar("_T")


@dataclass(frozen=True)
class Diagnostic:
    """A block's report of something that is amiss, in words for the user."""

    text: str
    withdraws: bool = False
    """Whether the last result is no longer what the user takes it for: fresh, and from the chosen frequency."""
    is_refusal: bool = False
    """Whether it says that the setting last asked for was not taken."""


@dataclass(frozen=True)
class Entry:
    """A track, with the result that last described it."""

    track: Track
    result: Result
    heard_s: float
    """When that result arrived, by the view model's clock."""
    unix_s: float
    """The same in seconds since 1970, by this computer's clock, since a radio's may start at 0."""

    @property
    def channel(self) -> Channel:
        return Channel.of(self.track)

    @property
    def held_until_s(self) -> float:
        return self.heard_s + (self.result.hold_s or USUAL_HOLD_S)


@dataclass(frozen=True)
class Moment:
    """The view model at one time. `entries` are in order of frequency, and `chosen` is the user's pick, if any."""

    array: Array | None
    now_s: float
    entries: list[Entry]
    selected: Entry | None
    chosen: Channel | None
    heading_deg: float | None
    spectrum: Spectrum | None

    def age_s(self, entry: Entry) -> float:
        return self.now_s - entry.heard_s

    @property
    def live(self) -> list[Entry]:
        """The entries that are on the air: the selected one first, and then the strongest."""
        return sorted(filter(self.is_live, self.entries), key=lambda e: (e is not self.selected, -e.track.power_db))

    def is_live(self, entry: Entry | None) -> bool:
        return entry is not None and self.age_s(entry) < LIVE_S

    def angle_deg(self, entry: Entry) -> float:
        """Return the track's angle from forward, allowing for any turn of the array since it was heard."""
        if self.heading_deg is None or entry.result.heading_deg is None:
            return entry.track.angle_deg
        return float(wrapped_deg(entry.track.angle_deg + entry.result.heading_deg - self.heading_deg))


class Recent(Generic[_T]):
    """The last messages of one kind, each with its time of arrival. Any thread may read them."""

    def __init__(self, kept: int) -> None:
        self._items: deque[tuple[int, float, _T]] = deque(maxlen=kept)
        self.count = 0
        """How many there have ever been."""

    def add(self, arrival_s: float, message: _T) -> None:
        self._items.append((self.count, arrival_s, message))
        self.count += 1

    def amend_last(self, change: Callable[[_T], _T]) -> None:
        if self._items:
            number, arrival_s, message = self._items[-1]
            self._items[-1] = number, arrival_s, change(message)

    def clear(self) -> None:
        self._items.clear()

    def since(self, count: int) -> tuple[list[tuple[float, _T]], int]:
        """Return those after the first `count`, oldest first, and the count to give next time."""
        new = list(itertools.takewhile(lambda item: item[0] >= count, reversed(self._items.copy())))
        return [item[1:] for item in reversed(new)], new[0][0] + 1 if new else count

    def last(self, number: int) -> list[tuple[float, _T]]:
        return self.since(self.count - number)[0]


class ViewModel:
    """Messages go in on one thread, and any other may read. It shows the tracks that results bring, and makes none.

    Args:
        array: the antennas, or None while a station does not know them.
        clock: gives the time in seconds.
    """

    def __init__(self, array: Array | None, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock, self._lock = clock, threading.Lock()
        self.results, self.spectra = Recent[Result](_KEPT_RESULTS), Recent[Spectrum](_KEPT_SPECTRA)
        self.is_band = False
        """Whether a spectrum or a tracked result has come, so that there may be several signals to choose from."""
        self.reset(array)

    def reset(self, array: Array | None) -> None:
        """Forget what was heard, as another array or flowgraph needs."""
        with self._lock:
            self.array, self.heard_s = array, -math.inf
            self._entries: dict[int, Entry] = {}
            self._heading_deg: float | None = None
            self._chosen: Channel | None = None
            self._followed: int | None = None
            self.results.clear()
            self.spectra.clear()

    def forget_tracks(self) -> None:
        with self._lock:
            self._entries.clear()

    def add_result(self, result: Result, arrival_s: float) -> None:
        with self._lock:
            self.heard_s, self.is_band = max(self.heard_s, arrival_s), self.is_band or result.tracks is not None
            self._heading_deg = result.heading_deg
            for track in result.tracks or ():
                self._entries[track.id] = Entry(track, result, arrival_s, time.time())
            while len(self._entries) > MOST_TRACKS:
                del self._entries[min(self._entries, key=lambda key: self._entries[key].heard_s)]
            if result.snr_db is None:  # an emission's samples are few, but a frame's are too many to keep for long
                self.results.amend_last(lambda last: replace(last, measured=None))
            self.results.add(arrival_s, result)

    def add_spectrum(self, spectrum: Spectrum, arrival_s: float) -> None:
        self.heard_s, self.is_band = max(self.heard_s, arrival_s), True
        self.spectra.add(arrival_s, spectrum)

    def live_results(self) -> list[Result]:
        """Return the results of the last two seconds. Those that are not ok have no track, and show only here."""
        first_s = self.clock() - LIVE_S
        return [result for arrival_s, result in self.results.last(MOST_TRACKS) if arrival_s > first_s]

    def live_signals(self) -> list[Result]:
        """Return the last result of each signal on the air, whatever its status, in order of frequency."""
        signals: dict[Channel, Result] = {}
        for result in reversed(self.live_results()):
            if not any(map((channel := Channel.of(result)).is_same, signals)):
                signals[channel] = result
        return [signals[channel] for channel in sorted(signals, key=lambda channel: channel.centre_hz)]

    def choose(self, track_id: int | None) -> None:
        """Follow a track, and then whatever takes its place on its frequency. None follows the strongest."""
        with self._lock:
            if track_id is not None and track_id not in self._entries:
                raise ValueError(f"there is no track {track_id}")
            self._chosen, self._followed = None if track_id is None else self._entries[track_id].channel, track_id

    def moment(self) -> Moment:
        with self._lock:
            now_s, spectrum = self.clock(), next((spectrum for _, spectrum in self.spectra.last(1)), None)
            self._entries = {key: one for key, one in self._entries.items() if now_s <= one.held_until_s}
            entries = sorted(self._entries.values(), key=lambda one: (round(one.channel.centre_hz, -4), one.track.id))
            return Moment(self.array, now_s, entries, self._select(now_s), self._chosen, self._heading_deg, spectrum)

    def _select(self, now_s: float) -> Entry | None:
        """It stays with a track that is on the air, and otherwise goes to the strongest that is, or the last heard."""
        chosen = self._chosen
        entries = [entry for entry in self._entries.values() if chosen is None or entry.channel.overlaps(chosen)]
        live = [entry for entry in entries if now_s - entry.heard_s < LIVE_S]
        best = max(live, key=_standing_db) if live else max(entries, key=lambda entry: entry.heard_s, default=None)
        followed = next((entry for entry in live if entry.track.id == self._followed), None)
        if best and followed and (chosen or _standing_db(followed) > _standing_db(best) - _RIVAL_DB):
            best = followed
        if best and not (chosen and self._followed in self._entries):
            self._followed = best.track.id
        return best


def _standing_db(entry: Entry) -> float:
    """Its power, less for a track of few results, so that a passing burst does not take the display over."""
    return entry.track.power_db + 30 * math.log10(min(entry.track.count, 20))
