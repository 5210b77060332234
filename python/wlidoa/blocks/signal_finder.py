"""The Signal Finder block: one stream a channel in, and a frame for each emission out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, fft, gr

from ..arrays.base import Array, checked_array
from ..signals.band.channels import Channels, checked_channels, misplaced
from ..signals.band.finder import MOST_SIGNALS, STEP_ROWS, Finder, Found, checked_frame_rate
from ..signals.band.noise import LearnedNoise
from ..signals.band.waterfall import Spectrum, columns_of
from ..signals.channeliser import REMOVED_AT_DC, Channeliser
from ..signals.delays import rms_in_band
from .support.base import align_output_buffer, ends_on_error, keep_alive, log, survives_error
from .support.diagnostics import post, post_and_log, posting_refusal
from .support.pmts import symbol, to_pmt
from .support.streams import StreamState, add_tags, connect_output, dead_channels_text, time_pmt

_SPECTRUM_S = 0.05
_DEAD_FRAMES = 10
_DIAGNOSTIC_S = 3.0


class signal_finder(gr.hier_block2):
    """Find every signal in a radio's M raw streams, and put out one frame for each emission.

    It does to streams what `scan` does to an array of samples. A frame is a square root Y of the emission's
    covariance R, in shape (M, M): Y^T conj(Y) = n R, where n is the frame's `sample_count` tag. The message port
    "spectrum" has the band's spectrum for a DOA Display or a DOA Web Server.

    Args:
        array: the antennas, in the order of the inputs.
        sample_rate: the samples a second of each input.
        frame_rate: how many frames a second a signal gives while it stays on, from 0.1 to 50.
        watch: the only channels to report. Each is a centre in Hz, which is 12.5 kHz wide, or a pair of a centre and
            a width. A centre is a radio frequency, or an offset from the tuned frequency. A signal that is too weak
            for one frame is added up in its channel, for up to 3 s.
        ignore: the channels to leave out, in the same form.
        realtime: whether frames may be dropped when the solver falls behind. With None the source's tags decide.
        settle_s: how long to wait after a retune. None waits 0.25 s behind gr-uhd's own source, and 0 s otherwise.
    """

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        frame_rate: float = 10.0,
        *,
        watch: Any = None,
        ignore: Any = None,
        realtime: bool | None = None,
        settle_s: float | None = None,
    ) -> None:
        sensors, channeliser = checked_array(array).sensors, Channeliser(sample_rate)
        channels = checked_channels("watch", watch), checked_channels("ignore", ignore)
        self._cutter = _Cutter(array, channeliser, checked_frame_rate(frame_rate), channels, realtime, settle_s)
        frame_bytes = gr.sizeof_gr_complex * sensors**2
        inputs = gr.io_signature(sensors, sensors, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "signal_finder", inputs, gr.io_signature(1, 1, frame_bytes))
        for channel, transform in enumerate(self._cutter.transforms):
            rows = blocks.stream_to_vector(gr.sizeof_gr_complex, channeliser.size)
            for block in (rows, transform):
                block.set_min_output_buffer(0, 2 * STEP_ROWS)
            self.connect((self, channel), rows, transform, (self._cutter, channel))
        connect_output(self, self._cutter, frame_bytes)
        self.message_port_register_hier_out("spectrum")
        self.msg_connect(self._cutter, "spectrum", self, "spectrum")

    @property
    def dropped(self) -> int:
        """How many frames and detections of the weakest signals have been left out under overload."""
        return self._cutter.dropped

    @property
    def noise(self) -> LearnedNoise:
        """What the block has learned of the noise. It has `covariance`, `powers_db`, `duration_s` and `reset()`."""
        return self._cutter.noise

    @survives_error
    def set_watch(self, watch: Any) -> None:
        """Replace the list of watched channels. With an empty list the whole band is reported."""
        with posting_refusal(self._cutter, "list of watched channels"):
            self._cutter.watch = checked_channels("watch", watch)

    @survives_error
    def set_ignore(self, ignore: Any) -> None:
        """Replace the list of channels that are left out."""
        with posting_refusal(self._cutter, "list of ignored channels"):
            self._cutter.ignore = checked_channels("ignore", ignore)


class _Cutter(gr.basic_block):
    """Gives the rows of each run of samples to a Finder, and tags what that finds."""

    def __init__(
        self,
        array: Array,
        channeliser: Channeliser,
        frame_rate: float,
        channels: tuple[Channels, Channels],
        realtime: bool | None,
        settle_s: float | None,
    ) -> None:
        sensors = array.sensors
        self._array, self._nominal, self._frame_rate = array, channeliser, frame_rate
        self._realtime, self._settle_s = realtime, settle_s
        self.watch, self.ignore = channels
        self.noise = LearnedNoise()
        self.transforms = [
            fft.fft_vcc(channeliser.size, True, channeliser.window.tolist(), False, 1) for _ in range(sensors)
        ]
        self._begin_stream()
        gr.basic_block.__init__(
            self, "signal_finder", [(np.complex64, channeliser.size)] * sensors, [(np.complex64, sensors**2)]
        )
        keep_alive(self)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # While it waits for input, the scheduler calls forecast() once for each halving of this number.
        self.set_max_noutput_items(MOST_SIGNALS)
        align_output_buffer(self, 8 * sensors**2)
        self.message_port_register_out(symbol("spectrum"))
        self._details: list[Any] = []
        self.dropped = self._dead_frames = 0

    def _begin_stream(self) -> None:
        self._state = StreamState(self._nominal.sample_rate, self._nominal.size, self._settle_s)
        self._run: _Run | None = None
        self._usable_from = 0
        self._waiting: list[tuple[np.ndarray, dict[str, Any]]] = []
        self._overloaded_row = self._overdriven_row = -math.inf

    def start(self) -> bool:
        # After lock() and unlock() the item count runs on; after stop() and start() it begins again.
        if self.nitems_read(0) == 0:
            self._begin_stream()
        self._details = [block.detail() for block in self.transforms]
        return True

    def stop(self) -> bool:
        self._details = []  # they hold the buffers
        return True

    def _rows_left(self) -> int | None:
        """Once an input has ended. GNU Radio would end this block without a last call, and lose the open emissions."""
        ended = [detail.nitems_written(0) for detail in self._details if detail.done()]
        return min(ended) - self.nitems_read(0) if ended else None

    def forecast(self, _noutput_items: int, ninputs: int) -> list[int]:
        left = self._rows_left()
        if self._waiting or (left == 0 and self._run):
            return [0] * ninputs
        return [self._run.finder.rows_wanted if self._run and left is None else 1] * ninputs

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        origin, count = self.nitems_read(0), 0 if self._waiting else min(STEP_ROWS + 1, *map(len, input_items))
        for first, last, broken in self._state.spans(self, count) if count else ():
            if broken:
                # A tag moves to the nearest row, so the rows on either side may hold samples from both.
                self._end_run(spoilt_rows=1)
                self._usable_from = max(first + (first > 0), self._state.settled_from)
            if (first := max(first, self._usable_from)) < last:
                run = self._run = self._run or _Run(
                    self, self._array, self._nominal, self._frame_rate, self._state, first, self.noise
                )
                run.finder.choose(self.watch, self.ignore)
                rows = [stream[first - origin : last - origin] for stream in input_items]
                self._collect(run, run.finder.add(rows, bool(self._state.overdrive)))
        self.consume_each(count)
        if not count and not self._waiting and self._rows_left() == 0:
            self._end_run()
        self._post_overload(origin)
        if self._run:
            self._post_unheard(self._run, origin)
        return self._put_out(output_items[0])

    def _end_run(self, spoilt_rows: int = 0) -> None:
        if run := self._run:
            self._run = None
            self._collect(run, run.finder.finish(spoilt_rows))

    def _collect(self, run: _Run, found: list[Found]) -> None:
        self._drop(run.finder.dropped)
        run.finder.dropped = 0
        self._waiting += [(each.frame.samples, run.tags_of(each)) for each in found]
        for each in found:
            live = np.asarray(each.frame.live)
            self._dead_frames = 0 if live.all() else self._dead_frames + 1
            if self._dead_frames == _DEAD_FRAMES:
                log(self, "warn", dead_channels_text(live))

    def _drop(self, count: int) -> None:
        if count:
            self.dropped, self._overloaded_row = self.dropped + count, self.nitems_read(0)

    def _post_overload(self, row: int) -> None:
        if self._state.overdrive:
            self._overdriven_row = row
        since_row, text = row - _DIAGNOSTIC_S / self._nominal.row_s, None
        if self._overdriven_row > since_row:
            text = "the receiver is overdriven, so only the strongest signal is reported; lower its gain"
        elif self._overloaded_row > since_row:
            text = "there are more signals than can be solved, so the weakest are left out; watch fewer channels"
        post(self, "overload", text)

    def _post_unheard(self, run: _Run, row: int) -> None:
        tuning = run.finder.channeliser.sample_rate, run.tuned_hz
        faults = misplaced(self.watch, *tuning) + misplaced(self.ignore, *tuning, may_lie_outside=True)
        post_and_log(self, "channels", "; ".join(faults))
        is_recent = run.finder.removed_at_dc_row > row - _DIAGNOSTIC_S / self._nominal.row_s
        post_and_log(self, "centre", REMOVED_AT_DC if is_recent else None)

    def _put_out(self, output: np.ndarray) -> int:
        realtime, waiting = self._state.realtime if self._realtime is None else bool(self._realtime), self._waiting
        # With a full output the scheduler would stop calling, and the radio would overflow. So one slot stays free.
        room = len(output) - realtime
        if realtime and len(waiting) > room and len(output) < MOST_SIGNALS:
            strongest = sorted(range(len(waiting)), key=lambda index: -waiting[index][1]["snr_db"])[:room]
            self._drop(len(waiting) - room)
            waiting = [waiting[index] for index in sorted(strongest)]
        self._waiting = waiting[room:]
        for index, (samples, tags) in enumerate(waiting[:room]):
            output[index] = samples.ravel()
            add_tags(
                self, 1, self.nitems_written(0) + index, tags | {"dropped": self.dropped, "realtime": realtime or None}
            )
        return len(waiting[:room])


class _Run:
    """Rows without a retune or a gap. It keeps what the tags said of them, since its last frames go out after them."""

    def __init__(
        self,
        block: gr.basic_block,
        array: Array,
        nominal: Channeliser,
        frame_rate: float,
        state: StreamState,
        first_row: int,
        noise: LearnedNoise,
    ) -> None:
        self._block, self._channeliser = block, Channeliser(state.sample_rate, nominal.size)
        self.tuned_hz = state.frequency_hz or array.frequency_hz
        self._labels, self._phase_errors_deg = dict(state.labels), state.phase_errors_deg
        self._first_row, self._user_tags = first_row, state.user_tags
        self._first_time = state.time_of(first_row) or (0, first_row * self._channeliser.row_s)
        self._powers: list[np.ndarray] = []
        self.finder = Finder(
            self._channeliser, array.sensors, frame_rate, self.tuned_hz, first_row, self._publish, noise
        )

    def _time(self, row: int) -> tuple[int, float]:
        return self._first_time[0], self._first_time[1] + (row - self._first_row) * self._channeliser.row_s

    def tags_of(self, found: Found) -> dict[str, Any]:
        tags = vars(found.frame) | {"samples": None, "rx_time": time_pmt(*self._time(found.first_row))} | self._labels
        if self._phase_errors_deg is not None:
            band = (
                getattr(found.frame, name) / self._channeliser.sample_rate for name in ("offset_hz", "bandwidth_hz")
            )
            tags["phase_error_deg"] = rms_in_band(self._phase_errors_deg, *band)
        rows = max(1, round((found.frame.duration_s or 0) / self._channeliser.row_s))
        return tags | self._user_tags(found.first_row, found.first_row + rows)

    def _publish(self, first_row: int, power: np.ndarray, floor: np.ndarray) -> None:
        # In parts, so that a long step leaves the waterfall as fine.
        for part in np.array_split(power, max(1, int(len(power) * self._channeliser.row_s / _SPECTRUM_S + 0.1))):
            first_row += len(part)
            self._powers.append(part.mean(axis=0))
            if (duration_s := len(self._powers) * len(part) * self._channeliser.row_s) > 0.9 * _SPECTRUM_S:
                self._send_spectrum(sum(self._time(first_row)) - duration_s, floor)

    def _send_spectrum(self, time_s: float, floor: np.ndarray) -> None:
        power, self._powers = np.mean(self._powers, axis=0), []
        if not pmt.is_null(self._block.message_subscribers(symbol("spectrum"))):
            spectrum = Spectrum(
                columns_of(power), columns_of(floor), self._channeliser.sample_rate, time_s, self.tuned_hz
            )
            self._block.message_port_pub(symbol("spectrum"), to_pmt(spectrum.as_dict()))
