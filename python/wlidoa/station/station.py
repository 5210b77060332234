"""A station: keeps its flowgraph running, carries out the page's requests, and says how things stand."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..arrays.base import Array
from ..blocks.doa_log import doa_log
from ..blocks.support.diagnostics import diagnostics_of
from ..checks import one_of, real_number
from ..messages import OK
from ..outputs.exports import Condition, Surroundings
from ..outputs.server import Action
from ..radios.gpsd import Fix, Gpsd
from ..signals.calibration import STATE_WORDS, checked_pilot
from ..tracking.track import Channel
from ..tracking.view_model import ViewModel
from .flowgraph import Run, Source
from .settings import StationSettings, save_settings

PAGE_SETTINGS = ("name", "frequency_hz", "gain_db", "array", "watch", "ignore", "heading_deg", "location", "use_gps")
"""No request may name a file or another computer."""

_RETRY_S = 2.0
_PILOT_MARGIN_HZ = 5e3


class Station:
    """Its settings are kept at `path`. `say` is given a line for the console whenever something goes wrong."""

    def __init__(
        self, source: Source, settings: StationSettings, path: Path, log: doa_log | None, say: Callable[[str], None]
    ) -> None:
        source.check(settings)
        self._source, self._settings, self._path, self._log, self._say = source, settings, path, log, say
        self._array = source.own_array() or settings.antennas()
        self._lock = threading.RLock()
        self._run: Run | None = None
        self._gps: Gpsd | None = None
        self._trouble, self._unsaved, self._next_try_s = "starting", "", 0.0
        self._started_s, self._records_at_start = 0.0, False
        self.model = ViewModel(self._array)
        self._follow_gps()

    @property
    def actions(self) -> dict[str, Action]:
        return {"settings": self.change, "calibrate": self.calibrate, "record": self.record}

    def tend(self) -> None:
        """Call it often. It opens the source once that can be done, and again when it is lost."""
        with self._lock:
            if (run := self._run) and self._source.is_live:
                silent_s = time.monotonic() - max(self.model.heard_s, self._started_s)
                if run.has_ended or self._source.is_lost(self._settings, run.radio, silent_s):
                    self._end_run(run.failure or "the radio has stopped sending")
                    self._next_try_s = time.monotonic() + _RETRY_S
            elif not run and time.monotonic() >= self._next_try_s:
                self._begin_run(self._array)

    def close(self) -> None:
        with self._lock:
            self._end_run("")
            self._next_try_s = float("inf")
            if self._gps:
                self._gps.close()

    def save(self) -> None:
        try:
            save_settings(self._path, self._settings)
            self._unsaved = ""
        except OSError as error:
            self._unsaved = "the settings are in use, but cannot be saved"
            self._say(f"{self._unsaved}: {error}")

    def change(self, changes: Mapping[str, Any]) -> None:
        for name in changes:
            one_of("setting", name, PAGE_SETTINGS)
        if "array" in changes and not (isinstance(changes["array"], dict) and changes["array"].get("shape") != "file"):
            raise ValueError("the page can set a circle, a line or positions")
        with self._lock:
            before, after = self._settings, self._settings.changed(changes)
            self._source.check(after)
            if not self._source.tunable and {"frequency_hz", "gain_db"} & set(changes):
                raise ValueError("a recording cannot be tuned")
            self._settings = after
            self.save()
            self._follow_gps()
            if "array" in changes:
                self._end_run("starting")
                self._array, self._next_try_s = after.antennas(), 0.0
                self.model.reset(self._array)
            elif run := self._run:
                self._apply(run, before, after)

    def calibrate(self, request: Mapping[str, Any]) -> None:
        """Against a splitter, or a pilot at `pilot_deg`: the one at `frequency_hz`, or else the strongest signal."""
        with self._lock:
            run = self._running()
            if (pilot_deg := checked_pilot(request.get("pilot_deg"), run.array)) is None:
                offset_hz, bandwidth_hz = 0.0, None
            else:
                near_hz = request.get("frequency_hz")
                near = None if near_hz is None else Channel(real_number("frequency_hz", near_hz))
                # Before a calibration, the pilot may well have no track.
                heard = [one for one in self.model.live_results() if not near or Channel.of(one).overlaps(near)]
                if not heard:
                    raise ValueError("no such signal is on the air; switch the reference transmitter on")
                channel = Channel.of(max(heard, key=lambda result: result.snr_db or 0))
                offset_hz, bandwidth_hz = channel.offset_hz or 0.0, channel.width_hz + _PILOT_MARGIN_HZ
            run.calibration._measure_against(pilot_deg, offset_hz, bandwidth_hz)

    def record(self, request: Mapping[str, Any]) -> None:
        if not isinstance(request.get("on"), bool):
            raise ValueError("on must be true or false")
        with self._lock:
            if request["on"]:
                self._running().recorder.switch_on(self._settings.recording_s)
            elif self._run:
                self._run.recorder.switch_off()

    def record_from_the_start(self) -> None:
        self._records_at_start = True

    def _running(self) -> Run:
        if self._run is None or self._run.has_ended:
            raise ValueError(f"the radio is not running: {self._trouble}")
        return self._run

    def _begin_run(self, array: Array | None) -> None:
        try:
            if array is None:
                raise ValueError(
                    "the station does not know where its antennas are; enter them under Array, on its page"
                )
            run = Run(self._source, self._settings, array, self._path.parent, self.model, self._log)
        except (OSError, ValueError) as error:
            self._note(str(error))
            self._next_try_s = time.monotonic() + _RETRY_S
            return
        # Its tracks are numbered from 1 again.
        self.model.reset(array)
        run.tracker.set_heading_deg(self._heading_deg)
        run.start()
        self._run, self._started_s, self._trouble = run, time.monotonic(), "the recording has ended"
        if self._records_at_start:
            self._records_at_start = False
            try:
                self.record({"on": True})
            except (OSError, ValueError) as error:
                self._say(str(error))

    def _end_run(self, reason: str) -> None:
        if run := self._run:
            self._run = None
            self._note(reason)
            run.close()

    def _note(self, trouble: str) -> None:
        if trouble not in (self._trouble, "", "starting"):
            self._say(trouble)
        self._trouble = trouble

    def _apply(self, run: Run, before: StationSettings, after: StationSettings) -> None:
        # A needless tune could move the receiver's phases.
        if after.frequency_hz != before.frequency_hz:
            run.radio.set_frequency_hz(after.frequency_hz)
        if after.gain_db != before.gain_db:
            run.radio.set_gain_db(after.gain_db)
        run.finder.set_watch(after.watch)
        run.finder.set_ignore(after.ignore)
        if (after.heading_deg, after.use_gps) != (before.heading_deg, before.use_gps):
            # A typed heading may be a correction, which makes every earlier bearing wrong.
            run.tracker._start_afresh(self._heading_deg)
            self.model.forget_tracks()

    def _follow_gps(self) -> None:
        if self._gps and not self._settings.use_gps:
            self._gps.close()
            self._gps = None
        elif self._settings.use_gps and not self._gps:
            self._gps = Gpsd(self._settings.gpsd, self._on_gps_heading)

    def _on_gps_heading(self, heading_deg: float | None) -> None:
        if (run := self._run) and self._settings.heading_deg is None:
            run.tracker.set_heading_deg(heading_deg)

    @property
    def _heading_deg(self) -> float | None:
        typed_deg, gps = self._settings.heading_deg, self._gps
        return gps.heading_deg if typed_deg is None and gps else typed_deg

    def surroundings(self) -> Surroundings:
        """Return how the station stands. It runs on the server's thread, which must never wait for the lock."""
        run, settings, gps = self._run, self._settings, self._gps
        fix, position = Fix.of(settings.location), None
        if gps and not fix:
            fix = gps.fix
            position = Condition(fix is not None, "from GPS" if fix else gps.status)
        diagnostics = (
            [one for one in run.upstream.diagnostics() if one not in diagnostics_of([run.calibration])] if run else []
        )
        shown = {name: getattr(settings, name) for name in PAGE_SETTINGS}
        if settings.array and settings.array["shape"] == "file":
            shown["array"] = {"shape": "file"}
        station = {
            **shown,
            "tunable": self._source.tunable,
            "needs_array": self._array is None,
            "recording": bool(run and run.recorder.is_on),
            "recording_text": (run and run.recorder.text) or f"Saves up to {settings.recording_s:g} s of raw samples.",
        }
        radio = self._radio(run, next((diagnostic.text for diagnostic in diagnostics if diagnostic.withdraws), None))
        notes = [
            *(diagnostic.text for diagnostic in diagnostics if not diagnostic.withdraws),
            *filter(None, [self._unsaved]),
        ]
        heading = (self._heading_deg,)
        return Surroundings(
            settings.name, fix, position, radio, self._calibration(run), notes, settings.watch, station, heading
        )

    def _radio(self, run: Run | None, diagnostic: str | None) -> Condition:
        if run is None or run.has_ended or diagnostic:
            return Condition(False, (run and run.failure) or diagnostic or self._trouble)
        return Condition(True, self._source.label)

    def _calibration(self, run: Run | None) -> Condition:
        state = (run and run.calibration.state) or "none"
        for diagnostic in diagnostics_of([run.calibration] if run else []):
            return Condition(False, diagnostic.text)
        if state == "none" and not self._source.needs_calibration:
            return Condition(True, "not needed: the emulator's cables are equal")
        doubt = ": unequal cables give wrong bearings that look right" if state == "none" else ""
        return Condition(state == OK, STATE_WORDS.get(state, state) + doubt)
