"""The Calibration block: corrects each channel's gain, phase and delay, measures them on request, and watches them."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from gnuradio import gr

from ..arrays.base import Array, checked_array
from ..checks import hertz, real_number
from ..messages import OK, OTHER_FREQUENCY, STALE
from ..radios.heimdall_v2 import ring_mismatch
from ..recordings.calibration_file import load_calibration, save_calibration
from ..signals.calibration import Calibration, checked_pilot, has_equal_phases, measure_band, still_fits
from ..signals.channeliser import Band, RunningCovariance, checked_band
from ..signals.delays import DelayFit, table_cycles
from ..signals.filters import Equaliser
from .support.base import ends_on_error, keep_alive, log, survives_error
from .support.diagnostics import post
from .support.pmts import Pmt, symbol
from .support.streams import StreamState, add_tags, ask_for_large_input, chunk_items, enlarge_outputs

NONE = "none"
PHASE_ERRORS = "phase_errors_deg"

_CHECK_INTERVAL_S = 0.1
_RECHECK_INTERVAL_S = 0.5
"""Once the data has confirmed the calibration. A retune or a gap brings a check at once."""
_CHECK_SNAPSHOTS = 96
_MOST_CARRIED_ERROR_DEG = 15.0


class calibration(gr.basic_block):
    """Correct the gain, phase and delay of each of M raw streams, and tag them with the calibration's state.

    At f Hz from the tuned frequency, channel m is multiplied by c_m exp(2j pi f d_m). The complex factors c and the
    delays d, in seconds, are measured against channel 0 on one reference signal.

    Args:
        array: the antennas, in the order of the inputs.
        sample_rate: the samples a second of each input.
        path: the file that is loaded at the start, and to which each measurement is added. Empty means no file.
        pilot_deg: the angle of the reference transmitter. None means that a splitter feeds all channels alike.
        offset_hz, bandwidth_hz: the band in which to measure and to check. The default is everything but DC.
        duration_s: how long a measurement takes.
        required: whether results are "uncalibrated" until there is a calibration, even if no file is named.
    """

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        path: str | os.PathLike[str] = "",
        pilot_deg: float | None = None,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        duration_s: float = 0.5,
        required: bool = False,
    ) -> None:
        self._array, self._required = checked_array(array), bool(required)
        self._sample_rate = hertz("sample_rate", sample_rate)
        self._offset_hz, self._bandwidth_hz = checked_band(self._sample_rate, offset_hz, bandwidth_hz)
        self._duration_s = real_number("duration_s", duration_s, above=0)
        self._pilot_deg = checked_pilot(pilot_deg, self._array)
        self._path = Path(path).expanduser() if path and os.fspath(path).strip() else None
        self._current: Calibration | None = None
        if self._path is not None and self._path.exists():
            self._current = load_calibration(self._path, array.sensors)
        self._requested = self._measuring = self._misfit = False
        self._state: str | None = None
        self._problem: str | None = None
        self._refusal = ""
        self._on_measured: Callable[[Calibration | None], None] | None = None
        """Set in a station."""
        self._is_replaced = False
        self._begin_stream()

        ports = [np.complex64] * array.sensors
        gr.basic_block.__init__(self, "calibration", ports, ports)
        keep_alive(self)
        ask_for_large_input(self, chunk_items(self._sample_rate))
        enlarge_outputs(self, array.sensors, self._sample_rate)
        self.message_port_register_in(symbol("calibrate"))
        self.set_msg_handler(symbol("calibrate"), self._on_message)

    @property
    def state(self) -> str | None:
        """The state that the streams were last tagged with: "ok", "none", "other_frequency" or "stale"."""
        return self._state

    def calibrate(self) -> None:
        """Measure on the samples that come next. A refusal is reported, and leaves the old corrections in place."""
        self._requested = True

    def _measure_against(self, pilot_deg: float | None, offset_hz: float, bandwidth_hz: float | None) -> None:
        self._offset_hz, self._bandwidth_hz = checked_band(self._sample_rate, offset_hz, bandwidth_hz)
        self._pilot_deg, self._requested = pilot_deg, True

    def _serve_station(self, on_measured: Callable[[Calibration | None], None]) -> None:
        """A station falls back where the calibration does not hold, and is told what each measurement replaces."""
        self._path, self._on_measured = None, on_measured

    def _use(self, measured: Calibration | None) -> None:
        """Replace the whole calibration from the next samples on, and save it."""
        self._current, self._refusal, self._is_replaced = measured, "", True
        if measured is not None and self._path is not None:
            self._save(self._path, measured)

    def _on_message(self, _message: Pmt) -> None:
        self.calibrate()

    @survives_error
    def set_pilot_deg(self, pilot_deg: float | None) -> None:
        self._pilot_deg = checked_pilot(pilot_deg, self._array)

    @survives_error
    def set_offset_hz(self, offset_hz: float) -> None:
        self._offset_hz, _ = checked_band(self._sample_rate, offset_hz, self._bandwidth_hz)

    @survives_error
    def set_bandwidth_hz(self, bandwidth_hz: float | None) -> None:
        _, self._bandwidth_hz = checked_band(self._sample_rate, self._offset_hz, bandwidth_hz)

    def _begin_stream(self) -> None:
        self._stream = StreamState(self._sample_rate)
        self._band_key: tuple[float, float, float] | None = None
        self._listen_from = 0
        self._retag = True
        self._pass_unchanged()

    def _pass_unchanged(self) -> None:
        self._judged: tuple[object, ...] | None = None
        self._fit: DelayFit | None = None
        self._elsewhere, self._fallback = False, ""
        # In a station an earlier table must be withdrawn.
        self._phase_errors_deg: np.ndarray | None = np.zeros(2) if self._on_measured else None
        self._equaliser = Equaliser(np.ones(self._array.sensors), np.zeros(self._array.sensors))

    def forecast(self, _noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        origin, count = self.nitems_read(0), min(map(len, (*input_items, *output_items)))
        if origin == 0:
            self._begin_stream()
        for port in range(len(input_items)):
            for tag in self.get_tags_in_range(port, origin, origin + count):
                if str(tag.key) != "calibration":
                    self.add_item_tag(port, tag.offset, tag.key, tag.value, tag.srcid)
        tuned_hz = self._stream.frequency_hz
        for first, last, broken in self._stream.spans(self, count):
            if tuned_hz != self._stream.frequency_hz:
                tuned_hz, self._refusal = self._stream.frequency_hz, ""
            span = slice(first - origin, last - origin)
            streams = [stream[span] for stream in input_items]
            self._prepare(first, broken)
            self._retag |= broken and "calibration" in self._stream.labels
            # Listening comes first, so that a verdict applies to the very samples that led to it.
            self._listen(streams, first)
            self._tag_state(first)
            self._equaliser.apply(streams, [output[span] for output in output_items])
        self.consume_each(count)
        return count

    def _prepare(self, item: int, broken: bool) -> None:
        """Start listening afresh after a request, a retune, a gap or a move of the band."""
        key = (self._stream.sample_rate, self._offset_hz, min(self._bandwidth_hz, self._stream.sample_rate))
        if requested := self._requested:
            self._requested, self._measuring, self._refusal = False, True, ""
            reference = "the splitter" if self._pilot_deg is None else f"a pilot at {self._pilot_deg:g} degrees"
            log(self, "info", f"measuring {reference} for {self._duration_s:g} s")
        if self._is_replaced:
            self._is_replaced, self._misfit, self._problem, self._retag = False, False, None, True
            self._pass_unchanged()
            self._judge()
        if broken:
            self._equaliser.forget()
        if key != self._band_key:
            self._band = Band(*key)
            self._sums = RunningCovariance(self._array.sensors, self._band, by_bin=True)
        if requested or broken or key != self._band_key:
            self._sums.clear()
            self._band_key, self._listen_from = key, max(item, self._stream.settled_from)
            self._judge()

    def _listen(self, streams: list[np.ndarray], item: int) -> None:
        skip = max(0, self._listen_from - item)
        if skip >= len(streams[0]) or not (self._measuring or self._current):
            return
        if self._measuring and self._stream.overdrive:
            self._sums.clear()
            self._refuse("the receiver is overdriven; lower its gain or weaken the reference")
            return
        rate, sums, row = self._stream.sample_rate, self._sums, self._band.channeliser.size
        check_samples = max(2 * _CHECK_SNAPSHOTS * rate / min(self._bandwidth_hz, rate), 2048)
        wanted = row * -int(-(self._duration_s * rate if self._measuring else check_samples) // row)
        sums.add([stream[skip : skip + wanted - sums.samples] for stream in streams])
        if sums.samples < wanted:
            return
        interval_s = _CHECK_INTERVAL_S
        if self._measuring:
            self._finish_measurement()
        elif (fits := self._fits()) is not None:
            self._misfit, interval_s = not fits, _RECHECK_INTERVAL_S if fits else interval_s
        sums.clear()
        self._listen_from = item + skip + round(interval_s * rate)

    def _refuse(self, reason: str) -> None:
        self._measuring, self._refusal = False, f"the calibration was refused: {reason}"
        log(self, "error", f"not calibrated: {reason}")

    def _finish_measurement(self) -> None:
        try:
            measured = measure_band(self._sums, self._array, self._pilot_deg, self._stream.frequency_hz)
        except ValueError as error:
            self._refuse(str(error))
            return
        columns = [("gains", measured.gains_db, "dB"), ("phases", measured.phases_deg, "degrees")]
        if measured.delays_s is not None:
            columns.append(("delays", measured.delays_s * 1e9, "ns"))
        lists = (f"{name} {', '.join(f'{value:+.1f}' for value in values)} {unit}" for name, values, unit in columns)
        log(self, "info", f"calibrated: {'; '.join(lists)}")
        if self._on_measured:
            self._on_measured(self._current)
        if self._current is not None:
            if conflict := self._current.conflict(measured):
                log(self, "warn", f"the calibration starts afresh: {conflict}")
            else:
                measured = self._current.with_measurement(measured)
        self._current, self._measuring, self._misfit = measured, False, False
        self._judge()
        if self._path is not None:
            self._save(self._path, measured)

    def _save(self, path: Path, measured: Calibration) -> None:
        try:
            # The shipped flowgraphs name a folder that a new user does not have yet.
            if not path.parent.exists() and path.parent.parent.is_dir():
                path.parent.mkdir()
            save_calibration(path, measured)
            log(self, "info", f"saved in {path.resolve()}")
        except OSError as error:
            self._refusal = f"the calibration is in use but not saved: {error}"
            log(self, "error", self._refusal)

    def _fits(self) -> bool | None:
        if self._fit is None or self._problem:
            return None
        frequency_hz, offset_hz = self._stream.frequency_hz, self._offset_hz
        corrections = self._fit.corrections(offset_hz)
        corrected = self._sums.aligned(self._fit.delays_s, offset_hz) * np.outer(corrections, corrections.conj())
        array = self._array.at_frequency(frequency_hz and frequency_hz + offset_hz)
        return still_fits(corrected, self._sums.count, array)

    def _judge(self) -> None:
        """Compare the calibration's record with the array and the radio, and carry it to the present tuning."""
        current, offset_hz = self._current, self._offset_hz
        frequency_hz, rate = self._stream.frequency_hz, self._stream.sample_rate
        if current is None:
            # A station names its file before there is one, which is then no typing error.
            if self._path is not None and not self._on_measured:
                self._problem = f"{self._path} does not exist yet; calibrate, or check the name"
            elif self._required:
                self._problem = "the channels have not been calibrated in this run; calibrate"
            return
        if self._judged == (conditions := (current, frequency_hz, rate, offset_hz)):
            return
        self._problem = current.mismatch(self._array, frequency_hz, offset_hz)
        self._elsewhere = current.at_other_frequency(frequency_hz)
        self._judged, self._fit = conditions, current.fit(frequency_hz, offset_hz)
        self._equaliser, cycles = Equaliser(self._fit.corrections(0), self._fit.delays_s * rate), table_cycles()
        self._phase_errors_deg = np.hypot(self._fit.error_deg(cycles * rate), self._equaliser.error_deg(cycles))
        self._retag, self._fallback = True, ""
        if self._elsewhere and self._on_measured and frequency_hz and self._fit.nearest.frequency_hz:
            self._fall_back(self._fit, frequency_hz / self._fit.nearest.frequency_hz)

    def _fall_back(self, fit: DelayFit, growth: float) -> None:
        """Use what the calibration still says at a tuning that is `growth` times its own, and leave the rest open."""
        nearest, judged = fit.nearest, self._judged
        if fit.error_deg(nearest.offset_hz) < _MOST_CARRIED_ERROR_DEG:
            is_known, words = True, "it is carried over, with wider deviations"
        else:
            self._pass_unchanged()
            # The phases of cables grow with the frequency.
            is_known = has_equal_phases(nearest.corrections, max(growth, 1))
            words = "it found the cables equal, so the radio's own calibration serves here" * is_known
        self._judged, self._fit, self._problem, self._misfit, self._elsewhere = judged, None, None, False, not is_known
        place = f"your calibration is for {(nearest.frequency_hz or 0) / 1e6:.6g} MHz"
        self._fallback = "; ".join(filter(None, [place, words]))
        log(self, "info", self._fallback)

    def _tag_state(self, item: int) -> None:
        warning = self._problem
        if other_ring := ring_mismatch(self._array, self._stream.frequency_hz, self._stream.ring_radius_m):
            state, warning = STALE, other_ring
        elif warning:
            state = OTHER_FREQUENCY if self._elsewhere else STALE
        elif self._fallback:
            state = OTHER_FREQUENCY if self._elsewhere else NONE
        elif self._misfit:
            state, warning = STALE, "the calibration no longer fits: the channels' phases have moved; calibrate again"
        elif self._current is None:
            # The samples pass unchanged, so what a recording says about them still holds.
            state = str(self._stream.labels.get("calibration", NONE))
        else:
            state = OK
        if state != self._state and warning:
            log(self, "warn", warning)
        if state != self._state or self._retag:
            add_tags(self, self._array.sensors, item, {"calibration": state, PHASE_ERRORS: self._phase_errors_deg})
            self._state, self._retag = state, False
        post(self, "calibration", "measuring the calibration" if self._measuring else self._refusal or warning)
