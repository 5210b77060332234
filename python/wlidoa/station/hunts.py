"""A station's hunt: which signal its Locator follows, and the folder in which its hunts are kept."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..arrays.base import Array
from ..checks import LEAST_LIKELY_HZ
from ..files.writing import create_unused
from ..locating.hunt import Hunt
from ..locating.locator import Locator
from ..locating.sphere import distance_m, place_at
from ..messages import Pose
from ..radios.vehicle import Fix
from ..signals.band.channels import USUAL_WIDTH_HZ
from ..tracking.track import Channel
from ..tracking.view_model import ViewModel
from .settings import Claim

_REPORT_S, _PICTURE_S = 0.5, 1.5
_SAVE_S, _STANDING_SAVE_S, _STANDING_M = 15.0, 600.0, 25.0
"""A station on a roof learns little that is new, and must not wear out its memory card."""


class HuntFolder:
    """Holds the present hunt, one waiting hunt for each other signal, and those that have ended. None is deleted."""

    def __init__(self, path: Path) -> None:
        self.path, self._present = path, path / "present.json"
        self.claim = Claim(self._present)

    def resume(self, locator: Locator) -> str:
        """Load the present hunt, or else its last copy. Return what went wrong, or nothing."""
        try:
            if self._present.exists():
                locator.load(self._present)
        except (OSError, ValueError) as error:
            with contextlib.suppress(OSError, ValueError):
                locator.load(Path(f"{self._present}.bak"))
            with contextlib.suppress(OSError):
                self._take()
                kept = self._present.replace(create_unused(self.path / "unreadable", [".json"])[0])
                return f"the last hunt cannot be opened, and is kept as {kept.name}: {error}"
            return f"the last hunt cannot be opened: {error}"
        return ""

    def save(self, locator: Locator) -> None:
        self._take()
        locator.save(self._present)

    def set_aside(self, locator: Locator, has_ended: bool) -> None:
        """Keep a hunt that another is about to replace."""
        self._take()
        kind = "ended" if has_ended else "waiting"
        stem = f"{kind}_{locator.frequency_hz or 0:.0f}Hz_{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
        [path] = create_unused(self.path / stem, [".json"])
        path.write_text(locator.as_text(), encoding="utf-8")

    def take_up(self, locator: Locator, channel: Channel) -> Locator | None:
        """Return `locator` with the hunt that was waiting on this channel, which is now the present one, or None."""
        for path in sorted(self.path.glob("waiting_*Hz_*.json"), reverse=True):
            with contextlib.suppress(ValueError):
                if _is_on(channel, float(path.name.removeprefix("waiting_").partition("Hz")[0])):
                    self._take()
                    locator.load(path)
                    self.save(locator)
                    path.unlink()
                    return locator
        return None

    def _take(self) -> None:
        if not self.claim.take():
            raise OSError("another station is using that folder; give this one its own with --settings")


class Hunter:
    """Feeds a Locator with what `model` hears of one signal. `tend` is for one thread, and the rest for any.

    Args:
        folder: where hunts are kept. With None, they last only as long as the station.
        warn: is given a topic and a fault in words, or empty words once the fault is over.
    """

    def __init__(self, model: ViewModel, folder: Path | None, warn: Callable[[str, str], None]) -> None:
        self._model, self._warn, self._lock = model, warn, threading.RLock()
        self._folder = HuntFolder(folder) if folder else None
        self._array, self._locator = model.array, Locator(model.array)
        self._wanted: Channel | None = None
        self._tuned_hz: float | None = None
        self._width_hz, self._results_seen = USUAL_WIDTH_HZ, 0
        self._is_paused = self._is_unsaved = self._takes_any = False
        self._heard_s = self._saved_s = self._reported_s = -math.inf
        self._saved_at: Fix | None = None
        self._snr_db: float | None = None
        self._picture: tuple[float, Hunt] | None = None
        if self._folder:
            warn("last hunt", self._folder.resume(self._locator))
        self._locator.follow(self._locator.frequency_hz, self._width_hz)
        self._refresh()

    def tend(self, fix: Fix | None, preset: Channel | None, is_scanning: bool) -> None:
        """Take in the new results. `fix` is where the station is now, and `preset` the channel in use, if any."""
        with self._lock:
            now_s = self._model.clock()
            self._use_array(self._model.array)
            self._choose_signal(preset, is_scanning)
            self._add_results()
            if now_s - self._reported_s >= _REPORT_S:
                if fix:
                    self._locator.add_pose(Pose(time_s=time.time(), **vars(fix)))
                self._refresh()
            if self._is_unsaved and now_s - self._saved_s >= (_SAVE_S if self._has_left(fix) else _STANDING_SAVE_S):
                self._save()
                self._saved_at = None if self._is_unsaved else fix

    def close(self) -> None:
        with self._lock:
            self._add_results()
            if self._is_unsaved:
                self._save()
            if self._folder:
                self._folder.claim.release()

    def reset(self, _request: Mapping[str, Any]) -> None:
        with self._lock:
            locator = Locator(self._array)
            locator.follow(self._locator.frequency_hz, self._width_hz)
            self._end_for(locator)

    def pause(self, request: Mapping[str, Any]) -> None:
        if not isinstance(request.get("on"), bool):
            raise ValueError("on must be true or false")
        with self._lock:
            self._is_paused = request["on"]
            self._refresh()

    def open(self, text: str) -> None:
        """Go on from a saved hunt. If the text is not one, raise a ValueError and change nothing."""
        with self._lock:
            locator = Locator(self._array)
            locator.load_text(text)
            locator.follow(locator.frequency_hz, self._width_hz)
            self._end_for(locator)
            self._takes_any, self._heard_s = False, -math.inf

    def as_text(self) -> str:
        with self._lock:
            return self._locator.as_text()

    def hunt(self) -> Hunt:
        """Return the hunt to be drawn. Viewers share it, since it takes a while to make."""
        with self._lock:
            now_s = self._model.clock()
            if self._picture is None or now_s - self._picture[0] > _PICTURE_S:
                self._picture = now_s, self._locator.hunt()
            return self._picture[1]

    def _refresh(self) -> None:
        locator, self._reported_s = self._locator, self._model.clock()
        is_heard = self._heard_s > -math.inf
        self._has_bearings = len(locator.bearings()) > 0
        self.report: dict[str, Any] = {
            **{name: getattr(locator, name) for name in ("frequency_hz", "bearing_deg", "bearing_std_deg")},
            "distance_m": locator.distance_m,
            "fix": locator.fix and locator.fix.as_dict(),
            "snr_db": self._snr_db if is_heard else None,
            "age_s": self._reported_s - self._heard_s if is_heard else None,
            "paused": self._is_paused,
        }

    def _has_left(self, fix: Fix | None) -> bool:
        if fix is None or self._saved_at is None:
            return True
        here, there = (place_at(one.latitude_deg, one.longitude_deg) for one in (fix, self._saved_at))
        return bool(distance_m(here, there) > _STANDING_M)

    def _use_array(self, array: Array | None) -> None:
        if array is not self._array:
            text, self._array, self._locator = self._locator.as_text(), array, Locator(array)
            self._locator.load_text(text)
            self._locator.follow(self._locator.frequency_hz, self._width_hz)

    def _choose_signal(self, preset: Channel | None, is_scanning: bool) -> None:
        """The user's choice, or else the signal that is shown. Once it has bearings, only the user changes it."""
        moment, hunted_hz = self._model.moment(), self._locator.frequency_hz
        wanted = preset or moment.chosen
        if (spectrum := moment.spectrum) and not is_scanning and spectrum.frequency_hz != self._tuned_hz:
            self._tuned_hz = spectrum.frequency_hz
            self._takes_any = abs((hunted_hz or 0) - (self._tuned_hz or 0)) > spectrum.sample_rate / 2
        if wanted and wanted != self._wanted:
            self._follow(wanted)
        elif self._takes_any or hunted_hz is None or not (wanted or self._has_bearings):
            strongest = max(self._model.live_signals(), key=lambda result: result.snr_db or 0, default=None)
            if shown := moment.live[0].track if moment.live else strongest:
                self._follow(Channel.of(shown))
        self._wanted = wanted

    def _follow(self, channel: Channel) -> None:
        if (channel.frequency_hz or 0) < LEAST_LIKELY_HZ:
            return
        self._takes_any, self._width_hz = False, max(channel.width_hz, USUAL_WIDTH_HZ)
        hunted_hz = self._locator.frequency_hz  # a hunt that a script saved may have none, and then goes on
        if not (_is_on(channel, hunted_hz) if hunted_hz else self._has_bearings):
            try:
                if self._folder:  # if that fails, the Locator itself keeps the last few hunts
                    self._set_aside(has_ended=False)
                    self._locator = self._folder.take_up(Locator(self._array), channel) or self._locator
            except OSError as error:
                self._warn("hunt", f"the hunt is not being saved: {error}")
            self._is_unsaved |= self._has_bearings
            self._picture = self._saved_at = None
            self._heard_s = self._reported_s = -math.inf
        self._locator.follow(channel.frequency_hz, self._width_hz)

    def _add_results(self) -> None:
        results, self._results_seen = self._model.results.since(self._results_seen)
        for arrival_s, result in results:
            heard = Channel(result.frequency_hz, None, max(result.bandwidth_hz or 0, self._width_hz))
            if self._locator.frequency_hz and result.frequency_hz and not _is_on(heard, self._locator.frequency_hz):
                continue
            self._heard_s, self._snr_db = arrival_s, result.snr_db
            if not self._is_paused and result.latitude_deg is not None:
                self._locator.add_result(result)
                self._is_unsaved = True

    def _set_aside(self, has_ended: bool) -> None:
        if self._folder and len(self._locator.bearings()):
            self._folder.set_aside(self._locator, has_ended)

    def _end_for(self, locator: Locator) -> None:
        with contextlib.suppress(OSError):  # saving will fail too, and say so
            self._set_aside(has_ended=True)
        self._locator, self._picture, self._results_seen = locator, None, self._model.results.count
        self._warn("last hunt", "")
        self._save()
        self._refresh()

    def _save(self) -> None:
        self._saved_s, failure = self._model.clock(), ""
        try:
            if self._folder:
                self._folder.save(self._locator)
        except (OSError, ValueError) as error:
            failure = f"the hunt is not being saved: {error}"
        self._is_unsaved = bool(failure)
        self._warn("hunt", failure)


def _is_on(channel: Channel, frequency_hz: float | None) -> bool:
    return abs(channel.centre_hz - (frequency_hz or math.inf)) <= max(channel.width_hz, USUAL_WIDTH_HZ) / 2
