"""A station: keeps its flowgraph running, carries out the page's requests, and says how things stand."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ..arrays.base import Array, checked_sector
from ..blocks.doa_log import doa_log
from ..blocks.support.diagnostics import diagnostics_of
from ..checks import one_of, real_number
from ..messages import Pose, Result
from ..outputs.exports import Condition, Surroundings
from ..outputs.server import Action
from ..radios.gpsd import Gpsd
from ..radios.vehicle import LASTS_S, Fix, Vehicle
from ..signals.calibration import checked_pilot
from ..tracking.track import Channel
from ..tracking.view_model import SILENCE_S, Diagnostic, ViewModel
from .flowgraph import Run, Source
from .hunts import Hunter
from .listening import LEAST_RATE_HZ
from .map_routes import MapRoutes
from .presets import Scanner, channel_of
from .settings import SettingsFile, StationSettings

PAGE_SETTINGS = (
    "name",
    "frequency_hz",
    "tunes_beside",
    "gain_db",
    "array",
    "watch",
    "ignore",
    "sector_deg",
    "heading_deg",
    "location",
    "use_gps",
    "presets",
    "preset",
    "scanning",
    "use_tile_server",
)
"""No request may name a file or another computer."""

_TUNING = ("frequency_hz", "tunes_beside", "gain_db")
_ADDRESS = ("radio", "kraken", "usrp")

_RETRY_S = 2.0
_ANSWER_S = 1.0
"""Until then, a radio's refusal may still be that of the request before."""
PASSING_NOTE_S = 60.0
_TUNING_ERROR_HZ = 1e3
_PILOT_MARGIN_HZ = 5e3


class Station:
    """Runs with `settings`, and remembers them in `file`. `say` is given a line for the console at each fault."""

    def __init__(
        self,
        source: Source,
        settings: StationSettings,
        file: SettingsFile,
        log: doa_log | None,
        say: Callable[[str], None],
    ) -> None:
        source.check(settings.for_radio())
        self._source, self._settings, self._file, self._log, self._say = source, settings, file, log, say
        # A new station has no working address to lose.
        names = (*_TUNING, "sample_rate", *(() if file.is_new else _ADDRESS)) if source.tunable else ()
        self._taken = {name: getattr(file.stored, name) for name in names}
        """The radio's settings as it last took them. Only these are saved."""
        self._array = source.own_array() or settings.antennas()
        self._lock = threading.RLock()
        self._run: Run | None = None
        self._gps: Gpsd | None = None
        self.vehicle = Vehicle(self._on_pose, settings.mounting_deg)
        self._ring_m: float | None = None
        self._notes: dict[str, tuple[str, float]] = {}
        self._trouble, self._records_at_start = "starting", False
        self._next_try_s = self._started_s = self._asked_s = 0.0
        self._next_save_s = math.inf
        self.model = ViewModel(self._array)
        self._scanner, self._tuned = Scanner(self.model), settings.for_radio()
        """The second is what the radio was last asked for."""
        hunts = file.path.with_name(f"{file.path.stem}-hunts") if source.is_live else None
        self._hunter = Hunter(self.model, hunts, self.warn)
        self.map = MapRoutes(self._hunter, lambda: self._settings, file.path.parent, self.warn)
        self._follow_gps()

    @property
    def actions(self) -> dict[str, Action]:
        return {
            "settings": self.change,
            "calibrate": self.calibrate,
            "clear_calibration": self.clear_calibration,
            "undo_calibration": self.undo_calibration,
            "record": self.record,
            "listen": self.listen,
            "reset_hunt": self._hunter.reset,
            "pause_hunt": self._hunter.pause,
            "position": self.take_position,
        }

    def tend(self) -> None:
        """Call it often. It opens the source once that can be done, and again when it is lost."""
        self._source.report_position(self.vehicle)
        self.vehicle.tend()
        with self._lock:
            if (run := self._run) and self._source.is_live:
                silent_s = time.monotonic() - max(self.model.heard_s, self._started_s)
                if run.has_ended or self._source.is_lost(self._settings, run.radio, silent_s):
                    self._end_run(run.failure or "the radio has stopped sending")
                    self._next_try_s, self._ring_m = time.monotonic() + _RETRY_S, None
                else:
                    run.recorder.move_to(self._fix)
                    self._scan(run)
                    self._follow_ring(getattr(run.radio, "ring_radius_m", None))
            elif not run and time.monotonic() >= self._next_try_s:
                self._begin_run(self._array)
            if self._take_answer() or time.monotonic() >= self._next_save_s:
                self.save()
        preset = next(map(channel_of, self._settings.in_use()), None)
        self._hunter.tend(self._fix if self._source.is_live else None, preset, self._settings.scanning)

    def close(self) -> None:
        with self._lock:
            if self._take_answer():
                self.save()
            self._file.claim.release()
            self._end_run("")
            self._hunter.close()
            self._next_try_s = float("inf")
            if self._gps:
                self._gps.close()

    def warn(self, topic: str, text: str, lasts_s: float = math.inf) -> None:
        """Show `text` on the page and the console, in place of the last on its topic. Empty text takes that back."""
        if text and text not in self._warnings:
            self._say(text)
        self._notes = self._notes | {topic: (text, time.monotonic() + lasts_s)}

    @property
    def _warnings(self) -> list[str]:
        return [text for text, until_s in self._notes.values() if text and time.monotonic() < until_s]

    def save(self) -> None:
        """Store the settings. If that fails, the station says so, runs on, and tries again."""
        try:
            self._file.save(replace(self._settings, **self._taken))
            self._next_save_s, failure = math.inf, ""
        except (OSError, ValueError) as error:
            self._next_save_s = time.monotonic() + _RETRY_S
            failure = f"the settings are in use, but are not saved in {self._file.path}: {error}"
        self.warn("settings", failure)

    def change(self, changes: Mapping[str, Any]) -> None:
        for name in changes:
            one_of("setting", name, PAGE_SETTINGS)
        if "array" in changes and not (isinstance(changes["array"], dict) and changes["array"].get("shape") != "file"):
            raise ValueError("the page can set a circle, a line or positions")
        with self._lock:
            before, after = self._settings, self._settings.with_typed(changes)
            if "array" not in changes:  # a recording's array is not among the settings
                checked_sector(after.sector_deg, self._array)
            if {*_TUNING, "presets", "preset", "scanning"} & set(changes):
                if not self._source.tunable:
                    raise ValueError("a recording cannot be tuned")
                new_hz = [preset["frequency_hz"] for preset in after.presets if preset not in before.presets]
                for frequency_hz in (after.frequency_hz, *new_hz):
                    self._source.check(replace(after, frequency_hz=frequency_hz).for_radio())
                self.warn("refusal", "")
            self._settings = after
            self._follow_gps()
            if not self._run:
                self._scanner.plan((), 0)  # the next run plans afresh
            if "array" in changes:
                self._end_run("starting")
                self._array, self._next_try_s = after.antennas(), 0.0
                self.model.reset(self._array)
            elif run := self._run:
                self._apply(run, before, after)
            self._take_answer()
            self.save()

    def calibrate(self, request: Mapping[str, Any]) -> None:
        """Calibrate against a splitter, or against a pilot transmitter that stands at the angle `pilot_deg`."""
        with self._lock:
            run = self._running()
            pilot_deg = checked_pilot(request.get("pilot_deg"), run.array)
            band = (0.0, None) if pilot_deg is None else pilot_band(self.model, request.get("frequency_hz"))
            run.calibrations.own._measure_against(pilot_deg, *band)

    def clear_calibration(self, request: Mapping[str, Any]) -> None:
        """Clear the calibration that `which` names: "own" or "self"."""
        with self._lock:
            self._running().calibrations.clear(request.get("which"))

    def undo_calibration(self, _request: Mapping[str, Any]) -> None:
        with self._lock:
            self._running().calibrations.undo()

    def record(self, request: Mapping[str, Any]) -> None:
        if not isinstance(request.get("on"), bool):
            raise ValueError("on must be true or false")
        with self._lock:
            if request["on"]:
                recorder = self._running().recorder
                recorder.move_to(self._fix if self._source.is_live else None)
                recorder.switch_on(self._settings.recording_s)
                self.warn("recording", "")
            elif self._run:
                self._run.recorder.switch_off()

    def listen(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Return the next of the selected signal's sound."""
        with self._lock:
            if (listening := self._running().listening) is None:
                raise ValueError(f"listening needs {LEAST_RATE_HZ:g} samples a second or more")
        return listening.sound(request)

    def take_position(self, request: Mapping[str, Any]) -> None:
        """Take a fix from the GPS receiver of the phone that shows the page."""
        fix = Fix.checked(request.get("latitude_deg"), request.get("longitude_deg"), request.get("speed_m_s") or 0)
        course_deg = None if request.get("course_deg") is None else real_number("course_deg", request["course_deg"])
        if (age_s := max(real_number("age_s", request.get("age_s") or 0), 0)) < LASTS_S:
            self.vehicle.add_fix("phone", fix, course_deg, time.time() - age_s)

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
            self._tuned = self._settings.for_radio(self._scanner.stop)
            settings = self._tuned.on_ring(self._ring_m)
            array = (self._ring_m and settings.antennas()) or array
            run = Run(self._source, settings, array, self._file.path.parent, self.model, self._log)
        except (OSError, ValueError, RuntimeError) as error:  # GNU Radio raises the last
            self._note(str(error))
            self._next_try_s = time.monotonic() + _RETRY_S
            return
        # Its tracks are numbered from 1 again.
        self.model.reset(array)
        run.add_pose(self._pose)
        run.tracker.presets = self._settings.in_use(self._scanner.stop)
        run.start()
        self._run, self._started_s, self._trouble = run, time.monotonic(), "the recording has ended"
        if self._records_at_start:
            self._records_at_start = False
            try:
                self.record({"on": True})
            except (OSError, ValueError) as error:
                self.warn("recording", f"nothing is being recorded: {error}")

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
        self._scanner.plan(after.presets if after.scanning else (), run.sample_rate)
        old, new = self._tuned, after.for_radio(self._scanner.stop)
        self._tuned, run.tracker.presets = new, after.in_use(self._scanner.stop)
        # A needless tune could move the receiver's phases.
        if new.frequency_hz != old.frequency_hz:
            run.radio.set_frequency_hz(new.frequency_hz)
        if new.gain_db != old.gain_db:
            run.radio.set_gain_db(self._source.usual_gain_db if new.gain_db is None else new.gain_db)
        self._asked_s = time.monotonic()
        run.finder.set_watch(new.watch)
        run.finder.set_ignore(new.ignore)
        run.sink.set_sector_deg(new.sector_deg)
        turned = (after.typed("heading_deg"), after.use_gps) != (before.typed("heading_deg"), before.use_gps)
        if turned and not run.replays_poses:
            # A typed heading may be a correction, which makes every earlier bearing wrong.
            run.tracker._start_afresh()
            self.model.forget_tracks()
        if turned or after.typed("location") != before.typed("location"):
            run.add_pose(self._pose)

    def _scan(self, run: Run) -> None:
        settings = self._settings
        if self._scanner.step(settings.presets) or settings.scanning != bool(self._scanner.stop):
            self._apply(run, settings, settings)

    def _take_answer(self) -> bool:
        """Return whether the radio has just taken new settings. If it has refused them, go back to the last it took."""
        settings, now_s = self._settings, time.monotonic()
        if not (run := self._run) or settings == replace(settings, **self._taken):
            return False
        if refusals := [one.text for one in _diagnostics(run) if one.is_refusal]:
            if now_s - self._asked_s > _ANSWER_S:
                self._settings = replace(settings, **{name: self._taken[name] for name in _TUNING})
                self._apply(run, settings, self._settings)
                self.warn("refusal", f"{refusals[0]}; the earlier tuning is kept", PASSING_NOTE_S)
            return False
        tuned_hz = self._tuned.frequency_hz
        for arrival_s, spectrum in self.model.spectra.last(1):
            is_there = tuned_hz is None or abs((spectrum.frequency_hz or 0) - tuned_hz) < _TUNING_ERROR_HZ
            if is_there and now_s - arrival_s < SILENCE_S:
                self._taken = {name: getattr(settings, name) for name in self._taken}
                return True
        return False

    def _follow_ring(self, radius_m: float | None) -> None:
        """Start again on the antennas that a wideband KrakenSDR has switched to."""
        if radius_m and radius_m != self._ring_m:
            self._end_run("starting")
            self._ring_m, self._next_try_s = radius_m, 0.0

    @property
    def _fix(self) -> Fix | None:
        return Fix.of(self._settings.typed("location")) or self.vehicle.fix

    def _follow_gps(self) -> None:
        if self._gps and not self._settings.use_gps:
            self._gps.close()
            self._gps = None
        elif self._settings.use_gps and not self._gps:
            self._gps = Gpsd(self._settings.gpsd, self.vehicle)

    def _on_pose(self, _measured: Pose) -> None:
        if run := self._run:
            run.add_pose(self._pose)

    @property
    def _pose(self) -> Pose:
        """The vehicle's latest pose, with whatever is typed in place of what was measured."""
        measured, typed_deg = self.vehicle.pose, self._settings.typed("heading_deg")
        pose = measured if typed_deg is None else replace(measured, heading_deg=typed_deg, heading_std_deg=None)
        if location := self._settings.typed("location"):
            pose = replace(pose, latitude_deg=location[0], longitude_deg=location[1], speed_m_s=None)
        is_measured = pose.heading_std_deg is not None or pose.speed_m_s is not None
        return pose if is_measured else replace(pose, time_s=None)

    def surroundings(self) -> Surroundings:
        """Return how the station stands. It runs on the server's thread, which must never wait for the lock."""
        run, settings, gps = self._run, self._settings, self._gps
        fix, position = Fix.of(settings.typed("location")), None
        heading_deg = self._pose.heading_deg
        if run and run.replays_poses:
            fix, heading_deg = _recorded(self.model)
        elif not fix and (gps or self.vehicle.fix):
            fix = self.vehicle.fix
            position = Condition(fix is not None, gps.status if gps and not fix else "from GPS")
            if settings.set_aside:
                position = replace(
                    position, text=f"{position.text}; what was typed is kept for when GPS is switched off"
                )
        diagnostics = _diagnostics(run) if run else []
        shown = {name: settings.typed(name) for name in PAGE_SETTINGS}
        if settings.array and settings.array["shape"] == "file":
            shown["array"] = {"shape": "file"}
        station = {
            **shown,
            "preset": settings.preset if settings.in_use() else "",
            "activity": [
                {"listening": preset in settings.in_use(self._scanner.stop), "heard": self._scanner.last_heard(preset)}
                for preset in settings.presets
            ],
            "hunt": self._hunter.report,
            "tiles": self.map.tile_sources(),
            "tunable": self._source.tunable,
            "calibrations": run.calibrations.details() if run else {"entries": [], "undo": None},
            "needs_array": self._array is None,
            "recording": bool(run and run.recorder.is_on),
            "recording_text": (run and run.recorder.text) or f"Saves up to {settings.recording_s:g} s of raw samples.",
        }
        radio = self._radio(run, next((diagnostic.text for diagnostic in diagnostics if diagnostic.withdraws), None))
        notes = [
            *(diagnostic.text for diagnostic in diagnostics if not diagnostic.withdraws),
            *filter(None, [run.calibrations.note, run.recorder.trouble] if run else []),
            *(gps.doubts if gps else []),
            *self._warnings,
        ]
        if not radio.ok and settings != replace(settings, **self._taken):
            notes.append("the radio's new settings will be saved once it has taken them")
        notes, watch = list(dict.fromkeys(notes)), settings.for_radio(self._scanner.stop).watch
        heading = (heading_deg,)
        return Surroundings(settings.name, fix, position, radio, self._calibration(run), notes, watch, station, heading)

    def _radio(self, run: Run | None, diagnostic: str | None) -> Condition:
        if run is None or run.has_ended or diagnostic:
            return Condition(False, (run and run.failure) or diagnostic or self._trouble)
        gain_db, ring_m = (getattr(run.radio, name, None) for name in ("reported_gain_db", "ring_radius_m"))
        gain = "" if gain_db is None else f", gain {gain_db:.1f} dB"
        return Condition(True, self._source.label + gain + (f", ring of {1e3 * ring_m:g} mm radius" if ring_m else ""))

    def _calibration(self, run: Run | None) -> Condition:
        if run is None:
            return Condition(False, "not known until the radio runs")
        return run.calibrations.condition(run.sink._watch.has_failed, self._source.needs_calibration)


def _recorded(model: ViewModel) -> tuple[Fix | None, float | None]:
    """Return the position and the heading that the last result was recorded at."""
    for _, result in model.results.last(1):
        if result.latitude_deg is None or result.longitude_deg is None:
            return None, result.heading_deg
        return Fix(result.latitude_deg, result.longitude_deg, result.speed_m_s or 0.0), result.heading_deg
    return None, None


def _diagnostics(run: Run) -> list[Diagnostic]:
    """All but the calibration's, which have a line of their own on the page."""
    said = [
        *diagnostics_of([run.calibrations.own, run.sink]),
        Diagnostic(run.calibrations.learned.progress.text, False),
    ]
    return [one for one in run.upstream.diagnostics() if one not in said]


def pilot_band(model: ViewModel, frequency_hz: Any) -> tuple[float, float]:
    """Return the offset and the width in Hz of the band to calibrate in, or raise a ValueError.

    The pilot is the signal at `frequency_hz`, or else the one that the user chose, or else the only one on the air.
    It is never guessed, since a calibration against another signal looks good and turns every bearing.
    """
    signals = {Channel.of(result): result for result in model.live_signals()}
    wanted = model.moment().chosen if frequency_hz is None else Channel(real_number("frequency_hz", frequency_hz))
    near = [
        channel
        for channel in signals
        if wanted is None or channel.is_same(wanted) or (frequency_hz and channel.overlaps(wanted))
    ]
    listed = ", ".join(f"{channel.centre_hz / 1e6:.3f}" for channel in signals)
    if not near:
        others = f", only {listed} MHz" if signals else ""
        raise ValueError(f"no such signal is on the air{others}; switch the reference transmitter on")
    if wanted is None and len(near) > 1:
        raise ValueError(
            f"there are signals at {listed} MHz; say which is the pilot, by selecting it or by frequency_hz"
        )
    pilot = min(near, key=lambda channel: abs(channel.centre_hz - (wanted or channel).centre_hz))
    margin_hz = _PILOT_MARGIN_HZ
    for other in set(signals) - {pilot}:
        gap_hz = abs(other.centre_hz - pilot.centre_hz) - (other.width_hz + pilot.width_hz) / 2
        if gap_hz < 0 and _power_db(signals[other]) > _power_db(signals[pilot]):
            raise ValueError(f"a stronger signal at {other.centre_hz / 1e6:.3f} MHz overlaps the pilot; move the pilot")
        margin_hz = min(margin_hz, max(gap_hz, 0))
    return pilot.offset_hz or 0.0, pilot.width_hz + margin_hz


def _power_db(signal: Result) -> float:
    return (signal.snr_db or 0.0) + 10 * math.log10(signal.bandwidth_hz or 1)
