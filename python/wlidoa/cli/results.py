"""What wlidoa estimate and wlidoa scan share: a recorded frame's result, and the tables that print results."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..arrays.base import Array
from ..estimation.methods import Settings
from ..estimation.pipeline import describe, locate
from ..estimation.self_calibration.watch import NOT_CALIBRATED, Watch
from ..gui.shapes import bearing_label
from ..messages import OK, STALE, STATUS_MEANINGS, UNTRUSTED_CALIBRATIONS, Frame, Result
from ..recordings.formats.base import NS_PER_S, Segment
from ..signals.calibration import Calibration
from ..signals.delays import Measurement

_FRAME_CELLS = "{:>5}  {:>11}  {:>11}  ".format
_SOURCE_CELLS = "{:>11}  {:>9}  {:>10}  {:>13}  {}".format
_MOST_ALIASES = 6
_EMISSION = "{:>9}  {:>11}  {:>11}  {:>12}  {:>11}  {:>8}  ".format
_SOURCE = "{:>11}  {:>9}  ".format
_TRACK = "{:>5}  {:>11}  {:>11}  {:>9}  {:>12}  {:>9}  {:>8}  {:>7}  {}".format
_MOST_TRACKS = 1000


def calibration_doubt(segment: Segment, array: Array, calibration: Calibration | None, offset_hz: float) -> str | None:
    """Why the records say that these samples' phases cannot be trusted, if they do."""
    if segment.fault:
        return segment.fault
    if calibration is not None:
        return calibration.mismatch(array.at_frequency(segment.frequency_hz), segment.frequency_hz, offset_hz)
    if segment.calibration in UNTRUSTED_CALIBRATIONS:
        return f"the calibration was marked {segment.calibration} when this was recorded"
    return None


def with_trust(frame: Frame, segment: Segment, calibration: Calibration | None, offset_hz: float, doubt: bool) -> Frame:
    if doubt:
        return replace(frame, calibration=STALE)
    if calibration is None:
        return frame
    return replace(frame, phase_error_deg=float(calibration.fit(segment.frequency_hz, offset_hz).error_deg(offset_hz)))


def watched(watch: Watch, frame: Frame, segment: Segment) -> Frame:
    """The frame as the history of the recording marks it."""
    had_failed = watch.has_failed
    frame = watch.check(frame, segment.start / segment.sample_rate_hz if segment.sample_rate_hz else None)
    if watch.has_failed and not had_failed:
        warnings.warn(f"{NOT_CALIBRATED} with 'wlidoa calibrate'", stacklevel=2)
    return frame


def result_of(array: Array, frame: Frame, settings: Settings, segment: Segment, number: int) -> Result:
    time_s = None if segment.time_ns is None else segment.time_ns / NS_PER_S
    return describe(
        array, frame, settings, locate(array, frame, settings), frame=number, start=segment.start, time_s=time_s
    )


def print_channels(measured: Measurement) -> None:
    print(f"channel  gain (dB)  phase (deg){'' if measured.delays_s is None else '  delay (ns)'}")
    for channel, (gain_db, phase_deg) in enumerate(zip(measured.gains_db, measured.phases_deg, strict=True)):
        delay = "" if measured.delays_s is None else f"  {measured.delays_s[channel] * 1e9:+10.1f}"
        print(f"{channel:7d}  {gain_db:+9.2f}  {phase_deg:+11.2f}{delay}")


class ResultTable:
    """`many_frames` adds the columns that tell frames apart, and `meanings` explains the statuses."""

    def __init__(self, many_frames: bool, meanings: Mapping[str, str] = STATUS_MEANINGS) -> None:
        self._many_frames, self._meanings = many_frames, meanings
        self._started = False
        self._statuses: dict[str, None] = {}

    def rows(self, result: Result) -> str:
        """A frame's rows, after the heading if it is the first."""
        lines = []
        if not self._started:
            self._started = True
            heading = _SOURCE_CELLS("angle (deg)", "std (deg)", "power (dB)", "residual (dB)", "status")
            lines.append(self._line(("frame", "from sample", "freq. (MHz)"), heading))
        frequency = f"{result.frequency_hz / 1e6:.4f}" if result.frequency_hz else "-"
        place = (result.frame, result.start, frequency)
        residual, status = _number(result.residual_db, ".1f"), result.status
        self._statuses[status] = None
        for angle, std, power in zip(result.angles_deg, result.std_deg, result.powers_db, strict=True):
            cells = _number(angle, "+.2f"), _number(std, ".2f" if std >= 0.01 else ".1g"), _number(power, ".1f")
            lines.append(self._line(place, _SOURCE_CELLS(*cells, residual, status)))
        if not len(result.angles_deg):
            if math.isfinite(result.best_guess_deg):
                status += f" (best guess {result.best_guess_deg:+.1f})"
            lines.append(self._line(place, _SOURCE_CELLS("-", "-", "-", residual, status)))
        if len(result.aliases_deg):
            listed = ", ".join(f"{angle:+.2f}" for angle in result.aliases_deg[:_MOST_ALIASES])
            more = len(result.aliases_deg) - _MOST_ALIASES
            lines[-1] += f" (or {listed}{f' and {more} more' if more > 0 else ''})"
        if result.fault:
            lines[-1] += f" ({result.fault})"
        return "\n".join(lines)

    def notes(self) -> str:
        """What each status other than ok that has appeared means."""
        notes = [f"{status}: {self._meanings[status]}\n" for status in self._statuses if status != OK]
        return "\n" + "".join(notes) if notes else ""

    def _line(self, place: tuple[object, ...], cells: str) -> str:
        return _FRAME_CELLS(*place) + cells if self._many_frames else cells


def _number(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


class EmissionTable:
    def __init__(self, tracks: bool, bearings: bool) -> None:
        self._with_tracks, self._with_bearings = tracks, bearings
        self._statuses: dict[str, None] = {}
        self._tracks: dict[int, Mapping[str, Any]] = {}

    def rows(self, result: Mapping[str, Any]) -> str:
        """An emission's rows, after the heading if it is the first."""
        lines = []
        if not self._statuses:
            heading = _EMISSION("start (s)", "length (ms)", "freq. (MHz)", "offset (kHz)", "width (kHz)", "SNR (dB)")
            lines.append(f"{heading}{_SOURCE('angle (deg)', 'std (deg)')}{'track  ' * self._with_tracks}status")
        self._statuses[result["status"]] = None
        place = _EMISSION(
            f"{result['start_s']:.3f}",
            f"{1e3 * result['duration_s']:.1f}",
            _mhz(result),
            f"{result['offset_hz'] / 1e3:+.1f}",
            f"{result['bandwidth_hz'] / 1e3:.1f}",
            f"{result['snr_db']:.1f}",
        )
        sources = [
            (f"{angle:+.2f}", f"{std:.2f}") for angle, std in zip(result["angles_deg"], result["std_deg"], strict=True)
        ]
        tracks, status = (
            result.get("tracks", []),
            result["status"] + (f" ({result['fault']})" if result["fault"] else ""),
        )
        for index, source in enumerate(sources or [("-", "-")]):
            track = f"{tracks[index]['id'] if tracks else '-':>5}  " * self._with_tracks
            lines.append(f"{place}{_SOURCE(*source)}{track}{status}")
        self._tracks.update(
            {track["id"]: track for track in tracks if len(self._tracks) < _MOST_TRACKS or track["id"] in self._tracks}
        )
        return "\n".join(lines)

    def ending(self, where: str = "") -> str:
        """The tracks, and what each status other than ok that has appeared means."""
        if not self._statuses:
            return f"no signal stands out from the noise{where}\n"
        lines = []
        if self._tracks:
            columns = (
                "track",
                "freq. (MHz)",
                "angle (deg)",
                "std (deg)",
                "rate (deg/s)",
                "first (s)",
                "last (s)",
                "results",
            )
            lines += ["", _TRACK(*columns, "bearing" * self._with_bearings), *map(_track_row, self._tracks.values())]
        if len(self._tracks) == _MOST_TRACKS:
            lines.append(f"only the first {_MOST_TRACKS} tracks are listed; --json has them all")
        notes = [f"{status}: {STATUS_MEANINGS[status]}" for status in self._statuses if status != OK]
        return "".join(f"{line.rstrip()}\n" for line in [*lines, *[""] * bool(notes), *notes])


def _mhz(fields: Mapping[str, Any]) -> str:
    return f"{fields['frequency_hz'] / 1e6:.4f}" if "frequency_hz" in fields else "-"


def _track_row(track: Mapping[str, Any]) -> str:
    bearings = " or ".join(bearing_label(track[key]) for key in ("bearing_deg", "mirror_bearing_deg") if key in track)
    motion = f"{track['angle_deg']:+.2f}", f"{track['std_deg']:.2f}", f"{round(track['rate_deg_s'], 1) + 0:+.1f}"
    where = _mhz(track) if "frequency_hz" in track else f"{track['offset_hz'] / 1e6:+.4f}"
    return _TRACK(
        track["id"], where, *motion, f"{track['first_s']:.3f}", f"{track['last_s']:.3f}", track["count"], bearings
    )
