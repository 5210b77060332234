"""The blocks' speed and memory in running flowgraphs."""

from __future__ import annotations

import mmap
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr

from ..arrays.base import Array
from ..arrays.sparse import SparseArray
from ..blocks.admm_completer import admm_completer
from ..blocks.calibration import calibration
from ..blocks.doa_sink import doa_sink
from ..blocks.sla_source import sla_source
from ..blocks.sla_stream_source import sla_stream_source
from ..blocks.snapshots import snapshots
from ..blocks.support.streams import enlarge_outputs
from ..blocks.weight_designer import weight_designer
from ..estimation.pipeline import estimate
from ..simulation.scenes import PAPER_SCENES, random_array, simulate
from .speed import Row, median_seconds, seconds

_ANGLES_DEG = (-30.0, 15.0)
_FIVE = SparseArray([0, 1, 4, 7, 9])
_SIXTEEN = SparseArray([0, 1, 2, 5, 10, 15, 26, 37, 48, 59, 70, 76, 82, 88, 89, 90])
_FRAME_RATE_HZ = 20
_BANDWIDTH_HZ = 25e3
_OFFSET_HZ = 100e3


def connect_solver(flowgraph: gr.top_block, source: gr.basic_block, array: Array, rows: int) -> doa_sink:
    sink = doa_sink(array, rows)
    flowgraph.connect(source, weight_designer(array, rows), admm_completer(array, rows), sink)
    return sink


def four_blocks() -> Iterator[Row]:
    array, scene, count = random_array(59, 20, np.random.default_rng(0)), PAPER_SCENES["c"], 300
    rng = np.random.default_rng(0)
    frames = [simulate(array, scene.angles_deg, scene.powers_db, snr_db=20, seed=rng).samples for _ in range(count)]

    def in_flowgraph() -> None:
        flowgraph = gr.top_block()
        connect_solver(flowgraph, sla_source(array, scene="c", snr_db=20, frames=count), array, 1)
        flowgraph.run()

    ours, loop = count / median_seconds([in_flowgraph, lambda: [estimate(frame, array) for frame in frames]], 3)
    yield Row(
        "the four blocks, N 59, M 20, all cores",
        f"{ours:.0f} frames/s",
        f"a loop {loop:.0f} frames/s",
        ours / loop,
        "0.8",
    )


def _stream_seconds(array: SparseArray, sample_rate: float, duration_s: float) -> float:
    """Wall time for `duration_s` of two sources, played from memory."""
    rng = np.random.default_rng(0)
    length = int(sample_rate / _FRAME_RATE_HZ)
    ticks_s = np.arange(length) / sample_rate
    tones = np.exp(2j * np.pi * np.outer(_OFFSET_HZ + np.array([-2e3, 3e3]), ticks_s))
    samples = array.steering(_ANGLES_DEG) @ tones + simulate(array, [], snr_db=0, snapshots=length, seed=rng).samples.T

    flowgraph = gr.top_block()
    folder = snapshots(array, sample_rate, _FRAME_RATE_HZ, _OFFSET_HZ, _BANDWIDTH_HZ)
    for channel, stream in enumerate(samples):
        source = blocks.vector_source_c(stream.tolist(), True)
        head = blocks.head(gr.sizeof_gr_complex, int(duration_s * sample_rate))
        for block in (source, head):
            enlarge_outputs(block, 1, sample_rate)  # as the radio sources do
        # The first stream to end stops them all.
        flowgraph.connect(source, *([] if channel else [head]), (folder, channel))
    sink = connect_solver(flowgraph, folder, array, array.sensors)
    time_s = seconds(flowgraph.run)
    right = [np.min(np.abs(result["best_guess_deg"] - np.array(_ANGLES_DEG))) < 1 for result in sink.results()]
    if len(right) < duration_s * _FRAME_RATE_HZ - 2 or not all(right):
        raise RuntimeError("the stream lost frames or gave wrong angles")
    return time_s


def full_rate() -> Iterator[Row]:
    duration_s = 10
    for array, sample_rate, target in ((_FIVE, 2.4e6, "4"), (_SIXTEEN, 1e6, "2")):
        run = partial(_stream_seconds, array, sample_rate, duration_s)
        time_s = float(np.median([run() for _ in range(3)]))
        what = f"{array.sensors} channels at {sample_rate / 1e6:g} MS/s, all cores"
        yield Row(what, f"{time_s:.2f} s", f"real time {duration_s} s", duration_s / time_s, target)


def soak(duration_s: float) -> Iterator[tuple[float, int, float]]:
    """Runs the whole live chain, and yields the seconds, frames and resident megabytes ten times."""
    sample_rate, flowgraph = 250e3, gr.top_block()
    chain = (
        sla_stream_source(_FIVE, sample_rate, _ANGLES_DEG, throttle=True),
        calibration(_FIVE, sample_rate),
        snapshots(_FIVE, sample_rate, frame_rate=40, bandwidth_hz=100e3),
    )
    for channel in range(_FIVE.sensors):
        flowgraph.connect(*((block, channel) for block in chain))
    sink = connect_solver(flowgraph, chain[-1], _FIVE, _FIVE.sensors)
    flowgraph.start()
    try:
        for tenth in range(1, 11):
            time.sleep(duration_s / 10)
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            frames = sum(result["frame"] + 1 for result in sink.results()[-1:])
            yield tenth * duration_s / 10, frames, pages * mmap.PAGESIZE / 2**20
    finally:
        flowgraph.stop()
        flowgraph.wait()
