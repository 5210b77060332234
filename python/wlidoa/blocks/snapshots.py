"""The Snapshots block: one stream a channel in, frames out."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from gnuradio import blocks, gr
from gnuradio import filter as gr_filter
from gnuradio.fft import window

from ..arrays.base import Array, checked_array
from ..checks import real_number
from ..signals.covariance import checked_band, independent_share
from .support.base import align_output_buffer, survives_error
from .support.diagnostics import posting_refusal
from .support.folder import Band, Folder
from .support.streams import chunk_items

# Flat to 0.3 bandwidths from the centre, 6 dB down at 0.5 and 70 dB down from 0.72.
_KAISER_BETA = 7.0
_TRANSITION = 0.3
_STOP_EDGE = 0.72


class snapshots(gr.hier_block2):
    """Select a signal in M raw streams, and fold each frame's samples into M snapshots.

    Args:
        sample_rate: of the inputs, in samples a second.
        frame_rate: frames a second.
        offset_hz: the signal's distance from the tuned frequency.
        bandwidth_hz: the channel filter's width at -6 dB; None or 0 for no filter.
        squelch_db: frames whose mean power a channel is lower are left out, with 0 dB an amplitude of one.
            "auto" leaves out those that hold only noise.
        remove_dc: whether to take each channel's DC offset out of each frame.
        realtime: whether frames may be dropped when the solver falls behind; None to go by the source's tags.
        settle_s: how long to wait after a retune; None for 0.25 s behind gr-uhd's own source, and otherwise 0.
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
        self._sample_rate = real_number("sample_rate", sample_rate, above=0)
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
        self._folder = Folder(array, self._sample_rate, frame_rate, decimation, realtime, settle_s)
        self._folder.set_squelch_db(squelch_db)
        self._folder.band = self._band(offset_hz)

        gr.hier_block2.__init__(
            self,
            "snapshots",
            gr.io_signature(sensors, sensors, gr.sizeof_gr_complex),
            gr.io_signature(1, 1, gr.sizeof_gr_complex * sensors**2),
        )
        # Band-pass filters without a mixer: a shift in frequency would not change the covariance, and a mixer
        # a channel would get out of step with the others when the offset changes.
        self._filters = [
            gr_filter.fir_filter_ccc(decimation, self._taps(offset_hz).tolist()) for _ in range(sensors * filtered)
        ]
        self._filter_chunk = max(16, chunk_items(self._sample_rate) // decimation)
        for channel in range(sensors):
            between = self._filters[channel : channel + 1]
            self.connect((self, channel), *between, (self._folder, channel))
        for channel_filter in self._filters:
            channel_filter.set_max_noutput_items(self._filter_chunk)
        # After a call without output, GNU Radio makes a block wait until the next one has left its own work().
        # This quick block keeps a slow one from holding up the radio that way.
        self._outlet = blocks.copy(gr.sizeof_gr_complex * sensors**2)
        align_output_buffer(self._outlet, gr.sizeof_gr_complex * sensors**2)
        self.connect(self._folder, self._outlet, self)

    @property
    def dropped(self) -> int:
        """Frames dropped so far because the blocks downstream had no room."""
        return self._folder.dropped

    @survives_error
    def set_squelch_db(self, squelch_db: float | str | None) -> None:
        self._folder.set_squelch_db(squelch_db)

    @survives_error
    def set_offset_hz(self, offset_hz: float) -> None:
        """Move the channel filter. No frame holds samples from both sides of the move."""
        with posting_refusal(self._folder, "signal offset", withdraws=True):
            offset_hz, _ = checked_band(self._sample_rate, offset_hz, self._bandwidth_hz)
        if offset_hz != self._folder.band.offset_hz:
            self._refilter(offset_hz)

    @survives_error
    def set_bandwidth_hz(self, bandwidth_hz: float | None) -> None:
        """Widen or narrow the channel filter. A frame never has more samples than at the first bandwidth."""
        with posting_refusal(self._folder, "bandwidth", withdraws=True):
            offset_hz, bandwidth_hz = checked_band(self._sample_rate, self._folder.band.offset_hz, bandwidth_hz)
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
        self._folder.hold_until = math.inf
        taps = self._taps(offset_hz).tolist()
        for channel_filter in self._filters:
            channel_filter.set_taps(taps)
        self._folder.band = self._band(offset_hz)
        resume = 0
        with contextlib.suppress(RuntimeError, ValueError):  # not running yet, or without filters
            # A filter may be about to publish one more call's worth from its old taps.
            resume = max(channel_filter.nitems_written(0) for channel_filter in self._filters) + self._filter_chunk
        self._folder.hold_until = resume

    def _band(self, offset_hz: float) -> Band:
        rate, step, both, second = self._sample_rate, self._decimation, self._low_pass, None
        if self._bandwidth_hz < self._first_bandwidth_hz:
            narrow = _low_pass(self._bandwidth_hz * step / rate)
            second = _shifted(narrow, offset_hz * step / rate)
            spread = np.kron(narrow, np.eye(1, step)[0])[: (len(narrow) - 1) * step + 1]
            length = len(both) + len(spread) - 1
            both = np.fft.irfft(np.fft.rfft(both, length) * np.fft.rfft(spread, length), length)
        # Further out the filter removes DC, and the mean could be a wanted carrier that aliases to 0 Hz.
        subtracts_mean = self._remove_dc and not self._nulls_dc(offset_hz)
        return Band(offset_hz, self._bandwidth_hz, subtracts_mean, len(both), independent_share(both, step), second)

    def _nulls_dc(self, offset_hz: float) -> bool:
        return abs(offset_hz) >= _STOP_EDGE * max(self._bandwidth_hz, self._first_bandwidth_hz)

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
