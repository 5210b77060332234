"""The Snapshots block: one stream a channel in, frames out."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from gnuradio import filter as gr_filter
from gnuradio import gr
from gnuradio.fft import window

from ..arrays.base import Array, checked_array
from ..checks import hertz, real_number
from ..signals.band.noise import LearnedNoise
from ..signals.channeliser import (
    checked_band,
)
from ..signals.filters import independent_share
from .support.base import survives_error
from .support.diagnostics import posting_refusal
from .support.framer import STOP_EDGE, Framer, Passband
from .support.streams import (
    chunk_items,
    connect_output,
)

# Flat to 0.3 bandwidths from the centre, 6 dB down at 0.5 and 70 dB down from STOP_EDGE.
_KAISER_BETA = 7.0
_TRANSITION = 0.3


class snapshots(gr.hier_block2):
    """Select one channel in a radio's M raw streams, and compress each frame of its samples to M snapshots.

    The covariance R of a frame is the mean of y y^H over its filtered samples y. The output is a square root Y of
    it, in shape (M, M): Y^T conj(Y) = n R, where the tag `sample_count` gives the number n of independent samples.
    Directions depend on nothing but R, so the compression loses nothing.

    With a bandwidth, the block learns the noise's covariance Q from the empty parts of the band. A weak frame then
    goes out as R - Q + q I, which holds the same signals in white noise, with sqrt(q) as its `noise_std` tag.

    Args:
        array: the antennas, in the order of the inputs.
        sample_rate: the samples a second of each input.
        frame_rate: how many frames to make a second.
        offset_hz: how far the channel lies above the tuned frequency.
        bandwidth_hz: the width of the channel filter at -6 dB. None or 0 uses the whole band, with no filter.
        squelch_db: a frame is left out if 10 log10(trace(R) / M) is below this level. "auto" leaves out the frames
            that hold only noise, and None leaves out none.
        remove_dc: whether to subtract each channel's mean, which would otherwise count as a source.
        realtime: whether frames may be dropped when the solver falls behind. With None the source's tags decide.
        settle_s: how long to wait after a retune. None waits 0.25 s behind gr-uhd's own source, and 0 s otherwise.
    """

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        frame_rate: float = 10.0,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        squelch_db: float | str | None = None,
        remove_dc: bool = True,
        realtime: bool | None = None,
        settle_s: float | None = None,
    ) -> None:
        sensors = checked_array(array).sensors
        self._sample_rate = hertz("sample_rate", sample_rate)
        offset_hz, self._bandwidth_hz = checked_band(self._sample_rate, offset_hz, bandwidth_hz)
        frame_rate = real_number("frame_rate", frame_rate, above=0)
        self._least_bandwidth_hz = 2 * sensors * frame_rate
        self._check_bandwidth(self._bandwidth_hz)
        self._remove_dc = bool(remove_dc)
        filtered = self._bandwidth_hz < self._sample_rate
        # What aliases at this rate is the filter's skirt, which still comes from the right directions.
        decimation = round(self._sample_rate / self._bandwidth_hz)
        self._first_bandwidth_hz, self._decimation = self._bandwidth_hz, decimation
        self._low_pass = _low_pass(self._bandwidth_hz / self._sample_rate)
        self._framer = Framer(array, self._sample_rate, frame_rate, decimation, filtered, realtime, settle_s)
        self._framer.set_squelch_db(squelch_db)
        self._framer.band = self._band(offset_hz)

        inputs, frame_bytes = gr.io_signature(sensors, sensors, gr.sizeof_gr_complex), gr.sizeof_gr_complex * sensors**2
        gr.hier_block2.__init__(self, "snapshots", inputs, gr.io_signature(1, 1, frame_bytes))
        # Band-pass filters without a mixer: a shift in frequency would not change the covariance, and a mixer
        # a channel would get out of step with the others when the offset changes.
        self._filters = [
            gr_filter.fir_filter_ccc(decimation, self._taps(offset_hz).tolist()) for _ in range(sensors * filtered)
        ]
        self._filter_chunk = max(16, chunk_items(self._sample_rate) // decimation)
        for channel in range(sensors):
            between = self._filters[channel : channel + 1]
            self.connect((self, channel), *between, (self._framer, channel))
        for channel, channel_filter in enumerate(self._filters):
            channel_filter.set_max_noutput_items(self._filter_chunk)
            self.connect((self, channel), self._framer.raw_tap(), (self._framer, sensors + channel))
        connect_output(self, self._framer, frame_bytes)

    @property
    def dropped(self) -> int:
        """How many frames have been dropped because the blocks downstream had no room."""
        return self._framer.dropped

    @property
    def noise(self) -> LearnedNoise:
        """What the block has learned of the noise. It has `covariance`, `powers_db`, `duration_s` and `reset()`."""
        return self._framer.noise

    @survives_error
    def set_squelch_db(self, squelch_db: float | str | None) -> None:
        """Set the squelch to a level in dB, to "auto" or to None."""
        self._framer.set_squelch_db(squelch_db)

    @survives_error
    def set_offset_hz(self, offset_hz: float) -> None:
        """Move the channel filter. No frame holds samples from both sides of the move."""
        with posting_refusal(self._framer, "signal offset", withdraws=True):
            offset_hz, _ = checked_band(self._sample_rate, offset_hz, self._bandwidth_hz)
        if offset_hz != self._framer.band.offset_hz:
            self._refilter(offset_hz)

    @survives_error
    def set_bandwidth_hz(self, bandwidth_hz: float | None) -> None:
        """Widen or narrow the channel filter. A frame never has more samples than at the first bandwidth."""
        with posting_refusal(self._framer, "bandwidth", withdraws=True):
            offset_hz, bandwidth_hz = checked_band(self._sample_rate, self._framer.band.offset_hz, bandwidth_hz)
            self._check_bandwidth(bandwidth_hz)
        if bandwidth_hz != self._bandwidth_hz:
            self._bandwidth_hz = bandwidth_hz
            # The first filter keeps its length and its rate. It can only widen, and a second one narrows.
            width = max(bandwidth_hz, self._first_bandwidth_hz) / self._sample_rate
            self._low_pass = _low_pass(width, len(self._low_pass))
            self._refilter(offset_hz)

    def _check_bandwidth(self, bandwidth_hz: float) -> None:
        if bandwidth_hz < self._least_bandwidth_hz:
            raise ValueError(
                f"a frame would have fewer than two independent samples for each sensor; lower the frame rate, or "
                f"widen the bandwidth to {self._least_bandwidth_hz:g} Hz"
            )

    def _refilter(self, offset_hz: float) -> None:
        self._framer.hold_until = math.inf
        taps = self._taps(offset_hz).tolist()
        for channel_filter in self._filters:
            channel_filter.set_taps(taps)
        self._framer.band = self._band(offset_hz)
        resume = 0
        with contextlib.suppress(RuntimeError, ValueError):  # not running yet, or without filters
            # A filter may be about to publish one more call's worth from its old taps.
            resume = max(channel_filter.nitems_written(0) for channel_filter in self._filters) + self._filter_chunk
        self._framer.hold_until = resume

    def _band(self, offset_hz: float) -> Passband:
        rate, step, both, second = self._sample_rate, self._decimation, self._low_pass, None
        if self._bandwidth_hz < self._first_bandwidth_hz:
            narrow = _low_pass(self._bandwidth_hz * step / rate)
            second = _shifted(narrow, offset_hz * step / rate)
            spread = np.kron(narrow, np.eye(1, step)[0])[: (len(narrow) - 1) * step + 1]
            length = len(both) + len(spread) - 1
            both = np.fft.irfft(np.fft.rfft(both, length) * np.fft.rfft(spread, length), length)
        # Further out the filter removes DC, and the mean could be a wanted carrier that aliases to 0 Hz.
        subtracts_mean = self._remove_dc and not self._nulls_dc(offset_hz)
        share, noise_gain = independent_share(both, step), float(both @ both)
        return Passband(offset_hz, self._bandwidth_hz, subtracts_mean, len(both), share, noise_gain, second)

    def _nulls_dc(self, offset_hz: float) -> bool:
        return abs(offset_hz) >= STOP_EDGE * max(self._bandwidth_hz, self._first_bandwidth_hz)

    def _taps(self, offset_hz: float) -> np.ndarray:
        taps = _shifted(self._low_pass, offset_hz / self._sample_rate)
        # An exact null, since DC can be far stronger than the signal.
        return taps - taps.mean() if self._nulls_dc(offset_hz) else taps


def _low_pass(width: float, length: int | None = None) -> np.ndarray:
    """For a band of `width` sample rates."""
    if length is None:
        if width >= 1:
            return np.ones(1)
        return np.array(
            gr_filter.firdes.low_pass(1, 1, width / 2, width * _TRANSITION, window.WIN_KAISER, _KAISER_BETA)
        )
    taps = np.sinc(width * (np.arange(length) - length // 2)) * np.kaiser(length, _KAISER_BETA)
    return np.asarray(taps / taps.sum())


def _shifted(taps: np.ndarray, cycles: float) -> np.ndarray:
    return np.asarray(taps * np.exp(2j * np.pi * cycles * np.arange(len(taps))))
