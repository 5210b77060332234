"""How long after a burst its result comes, in a flowgraph that runs at a radio's pace."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence

import numpy as np
from gnuradio import gr

from ..blocks.signal_finder import signal_finder
from ..blocks.support.streams import enlarge_outputs
from ..estimation.results import OK
from ..simulation.band import BandReceiver, Transmitter
from .bands import ARRAYS, SAMPLE_RATE, TUNED_HZ
from .speed import Row
from .streaming import connect_solver

_ARRAY = ARRAYS["circle"]
_BURST = Transmitter("fsk", 300e3, 25e3, 40.0, 20, 0.2, 0.02)
# No multiple of a frame, so that the burst ends at every place in one.
_PERIOD_S, _BURSTS, _PACKET_S = 0.4137, 30, 0.005


class _Radio(gr.sync_block):
    """Repeats a record on one fixed clock. Throttle runs ahead and `Pace` forgives lost time, so neither has one."""

    def __init__(self, record: np.ndarray) -> None:
        gr.sync_block.__init__(self, "paced_radio", None, [np.complex64] * record.shape[1])
        enlarge_outputs(self, record.shape[1], SAMPLE_RATE)
        self._streams, self.start_s = record.T.astype(np.complex64, order="C"), 0.0

    def work(self, _inputs: object, outputs: Sequence[np.ndarray]) -> int:
        self.start_s = self.start_s or time.monotonic()
        done, length = self.nitems_written(0), self._streams.shape[1]
        first = done % length
        count = min(len(outputs[0]), length - first, round(_PACKET_S * SAMPLE_RATE))
        time.sleep(max(0, self.start_s + (done + count) / SAMPLE_RATE - time.monotonic()))
        for output, stream in zip(outputs, self._streams, strict=True):
            output[:count] = stream[first : first + count]
        return count


def after_a_burst() -> Iterator[Row]:
    receiver = BandReceiver(_ARRAY, SAMPLE_RATE, TUNED_HZ, [_BURST], np.random.default_rng(0))
    flowgraph, radio = gr.top_block(), _Radio(receiver.record(round(_PERIOD_S * SAMPLE_RATE)))
    finder, rows = signal_finder(_ARRAY, SAMPLE_RATE, realtime=True), _ARRAY.sensors
    for channel in range(rows):
        flowgraph.connect((radio, channel), (finder, channel))
    sink = connect_solver(flowgraph, finder, _ARRAY, rows)
    arrivals_s: list[float] = []
    flowgraph.start()
    end_s = time.monotonic() + _BURSTS * _PERIOD_S + _BURST.start_s
    while (now_s := time.monotonic()) < end_s:
        heard = sum(result["status"] == OK for result in sink.results())
        arrivals_s += [now_s] * (heard - len(arrivals_s))
        time.sleep(0.002)
    flowgraph.stop()
    flowgraph.wait()
    if len(arrivals_s) != _BURSTS:
        raise RuntimeError(f"{_BURSTS} bursts gave {len(arrivals_s)} results")
    ends_s = radio.start_s + _BURST.start_s + _BURST.duration_s + _PERIOD_S * np.arange(_BURSTS)
    delays_ms = 1e3 * (arrivals_s - ends_s)
    measured = f"{np.median(delays_ms):.0f}, at most {delays_ms.max():.0f}"
    yield Row("ms from a burst's end to its result", measured, "200 ms", delays_ms.max() / 200, "under 1")
