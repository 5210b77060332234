"""The part of the Snapshots block that follows its channel filter: filtered streams in, frames out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ...arrays.base import Array
from ...checks import real_number
from ...estimation.problem import holds_signal
from ...messages import Frame
from ...signals.band.noise import LearnedNoise, Noise, NoiseSampler
from ...signals.channeliser import (
    REMOVED_AT_DC,
    Channeliser,
    RunningCovariance,
    live_channels,
    removes_carrier,
)
from ...signals.delays import rms_in_band
from ...signals.filters import Narrowing
from ...signals.frame import StreamIndependence, covariance_rows
from .base import align_output_buffer, ends_on_error, keep_alive, log
from .diagnostics import post, post_and_log
from .pmts import symbol
from .streams import (
    StreamState,
    add_tags,
    ask_for_large_input,
    chunk_items,
    dead_channels_text,
    time_pmt,
)

STOP_EDGE = 0.72
"""The channel filter is 70 dB down from this many bandwidths off its centre."""
AUTOMATIC = "auto"

_BREAKS_BEFORE_WARNING = 50
_NARROWER = 0.7
_SQUELCH_HOLD_S = 2.0
"""How long the bearing of a short burst stays on show after the squelch has closed."""
_WEAK = 4
"""A frame whose largest eigenvalue is more than this many times the noise needs no help from the learned noise."""
_TAPPED_RATE = 1.5e6
"""About so many raw samples a second, over all channels, are set aside to learn the noise from."""
_NOISE_SAMPLES = 10
"""The learned noise is used once it rests on this many times the samples of a frame."""


@dataclass(frozen=True, eq=False)
class Passband:
    """What the channel filter passes."""

    offset_hz: float = 0.0
    bandwidth_hz: float = 0.0
    subtracts_mean: bool = True
    taps: int = 1
    """The length of both filters together, at the radio's rate."""
    independent_share: float = 1.0
    noise_gain: float = 1.0
    """The share of white noise that passes."""
    second_taps: np.ndarray | None = None
    """Of a filter that is still to be applied."""


class Framer(gr.basic_block):
    """Cuts the filtered streams into frames, and compresses each to the square root of its covariance.

    If they are `filtered`, a share of each raw stream follows them as a further input, to learn the noise from.
    """

    _band: Passband
    """The one that the frame in hand is from."""
    _narrowing: Narrowing | None
    _usable_from: int
    _learned: Noise | None
    """The noise in the channel, as of `_learned_at`."""
    _learned_at: tuple[Passband, float] | None

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        frame_rate: float,
        decimation: int,
        filtered: bool,
        realtime: bool | None,
        settle_s: float | None,
    ) -> None:
        sensors = array.sensors
        inputs = [np.complex64] * (sensors * (1 + filtered))
        gr.basic_block.__init__(self, "snapshots", inputs, [(np.complex64, sensors**2)])
        keep_alive(self)
        self._array, self._nominal_rate, self._frame_rate, self._decimation = array, sample_rate, frame_rate, decimation
        self._realtime, self._settle_s = realtime, settle_s
        self.chunk = max(64, chunk_items(sample_rate) // decimation)
        self._sums = RunningCovariance(sensors)
        self.noise = LearnedNoise()
        channeliser = Channeliser(sample_rate)
        stride = max(1, min(int(sensors * sample_rate / _TAPPED_RATE), chunk_items(sample_rate) // channeliser.size))
        self._sampler = NoiseSampler(self.noise, channeliser, sensors, stride) if filtered else None
        self._warned: set[str] = set()
        self._squelch_power: float | None = 0.0
        self._frames = self._breaks = self._squelched = self.dropped = 0
        self.band = Passband()
        """Another thread may replace it."""
        self.hold_until: float = 0
        """No frame starts before this item. Another thread may set it."""
        self._begin_stream()
        ask_for_large_input(self, 2 * self.chunk)
        align_output_buffer(self, 8 * sensors**2)
        # While it waits for input, the scheduler calls forecast() once for each halving of this number.
        self.set_max_noutput_items(2 + self.chunk // self._frame_items)

    def set_squelch_db(self, squelch_db: float | str | None) -> None:
        if isinstance(squelch_db, str):
            if squelch_db.strip().lower() != AUTOMATIC:
                raise ValueError(f"squelch_db must be a level in dB, {AUTOMATIC!r} or None, not {squelch_db!r}")
            self._squelch_power = None
        else:
            off = squelch_db is None or squelch_db == -math.inf
            self._squelch_power = 0.0 if off else 10 ** (real_number("squelch_db", squelch_db, -1000, 1000) / 10)

    def raw_tap(self) -> gr.basic_block:
        """A block that picks one channel's rows for the sampler. They wait in its buffer for the filtered samples."""
        assert self._sampler
        row, period = self._sampler.row, self._sampler.period
        tap = blocks.keep_m_in_n(gr.sizeof_gr_complex, row, period, period - row)
        tap.set_min_output_buffer(0, 2 * (self._tapped_by(self.chunk) + 2 * row))
        return tap

    def _tapped_by(self, item: int) -> int:
        """How many samples a tap has given by the time of this filtered item."""
        return self._sampler.kept_of(item * self._decimation) if self._sampler else 0

    def _take_up_band(self, item: int) -> None:
        if (band := self.band) is not self._band:
            self._band = band
            self._narrowing = None if band.second_taps is None else Narrowing(self._array.sensors, band.second_taps)
            self._sums.clear()
            self._measure_independence_anew()
            self._usable_from = max(self._usable_from, item + self._memory_items)

    @property
    def _memory_items(self) -> int:
        return math.ceil(self._band.taps / self._decimation) + 1 if self._band.taps > 1 else 0

    def _begin_stream(self) -> None:
        self._state = StreamState(self._nominal_rate, self._decimation, self._settle_s)
        self._band, self._narrowing, self._usable_from = Passband(), None, 0
        self._first_item = 0
        self._overdrive = False
        self._forget()

    def _forget(self) -> None:
        self._sums.clear()
        self._measure_independence_anew()
        self._learned = self._learned_at = None
        if self._sampler:
            self._sampler.restart()

    def _measure_independence_anew(self) -> None:
        self._independence = StreamIndependence(self._array.sensors, round(self._nominal_rate / self._decimation))

    def start(self) -> bool:
        # After lock() and unlock() the item count runs on; after stop() and start() it begins again.
        if self.nitems_read(0) == 0 and self._first_item + self._sums.count:
            self._begin_stream()
            self.hold_until = 0
        return True

    def stop(self) -> bool:
        post(self, "squelch", None)
        if not self._frames:
            self._warn_once("the input ended before one frame was full; for a short file, raise the frame rate")
        return True

    @property
    def _frame_items(self) -> int:
        return max(2 * self._array.sensors, round(self._state.sample_rate / self._decimation / self._frame_rate))

    def forecast(self, _noutput_items: int, ninputs: int) -> list[int]:
        # Nothing can come out before the frame is full, so waiting for that costs no latency.
        items, sensors = max(1, min(self.chunk, self._frame_items - self._sums.count)), self._array.sensors
        origin = self.nitems_read(0)
        return [items] * sensors + [self._tapped_by(origin + items) - self._tapped_by(origin)] * (ninputs - sensors)

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        output, produced, origin = output_items[0], 0, self.nitems_read(0)
        self._take_up_band(origin)
        # The last free slot is never planned for, since a live frame that lands on it is dropped.
        streams, raw = input_items[: self._array.sensors], input_items[self._array.sensors :]
        room = self._items_that_fit(max(1, len(output) - 1), origin)
        count, tapped = min(room, *map(len, streams)), self._tapped_by(origin)
        if sampler := self._sampler:
            missing_row = (tapped + min(map(len, raw))) // sampler.row
            count = min(count, ((missing_row + 1) * sampler.period - 1) // self._decimation - origin)
        if self._narrowing:
            streams = list(self._narrowing.apply([each[:count] for each in streams]))
        for first, last, broken in self._state.spans(self, count):
            if broken:
                self._break_at(first)
            while (first := self._skip_unusable(first, last)) < last:
                end = min(last, first + self._frame_items - self._sums.count)
                if not self._sums.count:
                    self._first_item, self._overdrive = first, False
                run = [stream[first - origin : end - origin] for stream in streams]
                self._sums.add(run)
                self._independence.add(run)
                if sampler and not self._state.overdrive:
                    # A row that began before a retune is left out.
                    clean = max(first, self._usable_from + sampler.row // self._decimation)
                    sampler.add([each[self._tapped_by(clean) - tapped : self._tapped_by(end) - tapped] for each in raw])
                self._overdrive |= bool(self._state.overdrive)
                first = end
                if self._sums.count == self._frame_items:
                    produced += self._finish_frame(output, produced)
        for port in range(len(input_items)):
            self.consume(port, count if port < len(streams) else self._tapped_by(origin + count) - tapped)
        return produced

    def _items_that_fit(self, room: int, origin: int) -> int:
        """As many items as make `room` frames. A later change of rate waits for a call of its own."""
        limit = room * self._frame_items - self._sums.count
        rates = self.get_tags_in_range(0, origin, origin + limit, symbol("rx_rate"))
        if any(tag.offset == origin for tag in rates):
            return 1
        return min([limit, *(tag.offset - origin for tag in rates)])

    def _skip_unusable(self, first: int, last: int) -> int:
        if self._first_item < self.hold_until:
            self._sums.clear()
        held_until = self.hold_until and self.hold_until + self._memory_items * bool(self._narrowing)
        return int(min(last, max(first, self._usable_from, held_until)))

    def _break_at(self, item: int) -> None:
        self._forget()
        self._usable_from = max(item, self._state.settled_from) + self._memory_items
        self._breaks += 1
        if self._breaks == _BREAKS_BEFORE_WARNING and "true_angles_deg" not in self._state.labels:
            self._warn_once("gaps or retunes come faster than frames fill; raise the frame rate")
        if self._memory_items and not math.isclose(self._state.sample_rate, self._nominal_rate, rel_tol=1e-4):
            self._warn_once(
                f"the radio sends {self._state.sample_rate:g} samples a second, not {self._nominal_rate:g}, so the "
                "channel filter is not where it was asked to be; correct this block's sample rate"
            )

    def _finish_frame(self, output: np.ndarray, index: int) -> int:
        """Write the frame to output[index] unless it is squelched or dropped; return how many were written."""
        band, state = self._band, self._state
        remove_dc, offset_hz = band.subtracts_mean, band.offset_hz
        covariance, dc = self._sums.mean(remove_dc), self._sums.dc
        # Our own filter's share is exact, so the measured one counts only if a filter upstream is clearly narrower.
        share = self._independence.share
        share = share if share < _NARROWER * band.independent_share else band.independent_share
        count = max(1, round((self._sums.count - remove_dc) * share))
        self._sums.clear()
        self._frames, self._breaks = self._frames + 1, 0
        frequency_hz = state.frequency_hz and state.frequency_hz + offset_hz * state.sample_rate / self._nominal_rate
        white, noise_std = self._in_white_noise(covariance, count, frequency_hz)
        frame = Frame(covariance_rows(white * count), count, live_channels(covariance, count), noise_std, frequency_hz)
        is_lost = remove_dc and removes_carrier(dc, covariance, count, band.noise_gain)
        post_and_log(self, "centre", REMOVED_AT_DC if is_lost else None)
        if self._first_item < self.hold_until or self._squelches(frame, covariance.diagonal().real.mean()):
            return 0
        realtime = state.realtime if self._realtime is None else bool(self._realtime)
        # With a full output the scheduler would stop calling, and the radio would overflow. So one slot stays free.
        if realtime and index == len(output) - 1:
            self.dropped += 1
            self._warn_once("the blocks downstream are too slow, so frames are dropped; lower the frame rate")
            return 0
        if self._overdrive:
            self._warn_once("the receiver is overdriven, which bends bearings; lower its gain")
        if not (live := np.asarray(frame.live)).all():
            self._warn_once(dead_channels_text(live))
        output[index] = frame.samples.ravel()
        time = state.time_of(self._first_item - (band.taps - 1) / 2 / self._decimation)
        tags: dict[str, Any] = {
            "sample_count": count,
            "live": live,
            "noise_std": noise_std,
            "frequency_hz": frequency_hz,
            "rx_time": time and time_pmt(*time),
            "overdrive": None if state.overdrive is None else self._overdrive,
        }
        if (errors_deg := state.phase_errors_deg) is not None:
            tags["phase_error_deg"] = rms_in_band(
                errors_deg, offset_hz / self._nominal_rate, band.bandwidth_hz / self._nominal_rate
            )
        if realtime:
            tags |= {"realtime": True, "dropped": self.dropped}
        tags |= state.labels | state.user_tags(self._first_item, self._first_item + self._frame_items)
        add_tags(self, 1, self.nitems_written(0) + index, tags)
        return 1

    def _in_white_noise(
        self, covariance: np.ndarray, count: int, frequency_hz: float | None
    ) -> tuple[np.ndarray, float | None]:
        """The covariance with the learned noise made white, and that noise's level; or else as it is, and None."""
        if self._learned_at != (state := (self._band, self.noise.duration_s)):
            self._learned_at, self._learned = state, self._noise_in_channel(frequency_hz)
        learned = self._learned
        if not learned or learned.count < _NOISE_SAMPLES * count or not np.isfinite(covariance).all():
            return covariance, None
        if learned.eigenvalues(covariance)[-1] > _WEAK or not (noise := learned.fitted_to(covariance, count)):
            return covariance, None
        return noise.made_white(covariance, self._array.at_frequency(frequency_hz))

    def _noise_in_channel(self, frequency_hz: float | None) -> Noise | None:
        band, sampler = self._band, self._sampler
        noise = sampler.in_channel(band.offset_hz, STOP_EDGE * band.bandwidth_hz, band.noise_gain) if sampler else None
        if noise is None or noise.count < 1:
            return None
        # A signal that fills the band is in every cell, and must not be taken out as noise.
        frame = Frame(covariance_rows(noise.covariance * noise.count), round(noise.count), frequency_hz=frequency_hz)
        return None if holds_signal(self._array, frame) else noise

    def _squelches(self, frame: Frame, power: float) -> bool:
        least, text = self._squelch_power, None
        closed = not holds_signal(self._array, frame) if least is None else power < least
        self._squelched = self._squelched + 1 if closed else 0
        if least is None:
            text = "the squelch is closed: the channel holds only noise" if closed else None
        elif closed:
            level = f"{10 * math.log10(power):.0f} dB" if power > 0 else "zero"
            text = f"the squelch is closed: it opens at {10 * math.log10(least):.0f} dB, and the level is {level}"
        post(self, "squelch", text, withdraws=self._squelched >= _SQUELCH_HOLD_S * self._frame_rate)
        return self._squelched > 0

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log(self, "warn", text)
