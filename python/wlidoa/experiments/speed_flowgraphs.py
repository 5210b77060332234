"""The speed, delay and memory of running flowgraphs. An emulated radio runs in another process, on loopback."""

from __future__ import annotations

import contextlib
import json
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array
from ..arrays.sparse import SparseArray
from ..blocks.admm_completer import admm_completer
from ..blocks.calibration import calibration
from ..blocks.direction_finder import direction_finder
from ..blocks.doa_sink import doa_sink
from ..blocks.kraken_source import kraken_source
from ..blocks.signal_finder import signal_finder
from ..blocks.sla_source import sla_source
from ..blocks.sla_stream_source import sla_stream_source
from ..blocks.snapshots import snapshots
from ..blocks.support.streams import enlarge_outputs
from ..blocks.weight_designer import weight_designer
from ..estimation.pipeline import estimate
from ..messages import OK, Result, Track
from ..recordings.calibration_file import save_calibration
from ..signals.calibration import measure_band
from ..signals.channeliser import Band, RunningCovariance
from ..simulation.band import USUAL_FREQUENCY_HZ, BandReceiver, Transmitter
from ..simulation.kraken import SimulatedKraken
from ..simulation.kraken_emulator import HOST, KrakenEmulator
from ..simulation.scenes import PAPER_SCENES, complex_noise, random_array, simulate
from ..station.listening import Listening
from ..tracking.view_model import ViewModel
from .accuracy_band import SAMPLE_RATE, TUNED_HZ
from .speed import Row, median_seconds, memory_mb, seconds

_ANGLES_DEG = (-30.0, 15.0)
_FIVE = SparseArray([0, 1, 4, 7, 9])
_SIXTEEN = SparseArray([0, 1, 2, 5, 10, 15, 26, 37, 48, 59, 70, 76, 82, 88, 89, 90])
_FRAME_RATE_HZ = 20
_BANDWIDTH_HZ = 25e3
_OFFSET_HZ = 100e3
_BURST = Transmitter("fsk", 300e3, 25e3, 40.0, 20, 0.2, 0.02)
# No multiple of a frame, so that the burst ends at every place in one.
_PERIOD_S, _BURSTS, _PACKET_S = 0.4137, 30, 0.005
_RADIUS_M = 0.2
_ARRAY = AntennaArray.circle(5, _RADIUS_M, USUAL_FREQUENCY_HZ)
_RATE_HZ = 2.4e6
_ANGLE_DEG = 30.0
# Unequal, so that Calibration runs its delay filter.
_CABLES_M = (1.0, 1.4, 0.7, 1.9, 1.2)
# With the emulator's own source they make ten, all on the air all the time.
_NINE = [Transmitter("fm", 1e3 * khz, 12e3, 37 * khz % 360 - 180, 25) for khz in range(-950, 1000, 230)]
_SETTLE_S, _MEASURE_S = 5.0, 15.0
_CLIENTS, _STALLED = 50, 15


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
    framer = snapshots(array, sample_rate, _FRAME_RATE_HZ, _OFFSET_HZ, _BANDWIDTH_HZ)
    for channel, stream in enumerate(samples):
        source = blocks.vector_source_c(stream.tolist(), True)
        head = blocks.head(gr.sizeof_gr_complex, int(duration_s * sample_rate))
        for block in (source, head):
            enlarge_outputs(block, 1, sample_rate)  # as the radio sources do
        # The first stream to end stops them all.
        flowgraph.connect(source, *([] if channel else [head]), (framer, channel))
    sink = connect_solver(flowgraph, framer, array, array.sensors)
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
            frames = sum(result["frame"] + 1 for result in sink.results()[-1:])
            yield tenth * duration_s / 10, frames, memory_mb()
    finally:
        flowgraph.stop()
        flowgraph.wait()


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


@contextlib.contextmanager
def _radio(others: Sequence[Transmitter]) -> Iterator[tuple[int, Path]]:
    """The data port of an emulated radio, and a file that calibrates it."""
    with socket.create_server((HOST, 0)) as free:
        port = free.getsockname()[1]
    receiver = SimulatedKraken(_ARRAY, [_ANGLE_DEG], cable_lengths_m=_CABLES_M, busy=others, calibration_s=0)
    wide = SimulatedKraken(_ARRAY, [0], snr_db=20, offset_hz=0, bandwidth_hz=2e6, cable_lengths_m=_CABLES_M)
    band = RunningCovariance(_ARRAY.sensors, Band(_RATE_HZ, 0, 2e6), by_bin=True)
    band.add(list(wide.capture(32).samples))
    measured = measure_band(band, _ARRAY, 0, USUAL_FREQUENCY_HZ)
    with tempfile.TemporaryDirectory() as folder, KrakenEmulator(receiver, "v1", port):
        save_calibration(path := Path(folder) / "calibration.json", measured)
        yield port, path


def _receive_one_channel(port: int, calibration: Path) -> tuple[float, float]:
    """This process's share of a core, and the right results a second."""
    flowgraph, source = gr.top_block(), kraken_source(HOST, port=port)
    finder = direction_finder(_ARRAY, _RATE_HZ, _FRAME_RATE_HZ, _OFFSET_HZ, _BANDWIDTH_HZ, calibration_file=calibration)
    for channel in range(_ARRAY.sensors):
        flowgraph.connect((source, channel), (finder, channel))
    flowgraph.start()
    time.sleep(_SETTLE_S)
    start_s, before = time.process_time(), len(finder.results())
    time.sleep(_MEASURE_S)
    used_s, results = time.process_time() - start_s, finder.results()[before:]
    flowgraph.stop()
    flowgraph.wait()
    right = sum(one["status"] == OK and abs(one["best_guess_deg"] - _ANGLE_DEG) < 2 for one in results)
    return used_s / _MEASURE_S, right / _MEASURE_S


def one_channel() -> Iterator[Row]:
    with _radio([]) as radio, multiprocessing.get_context("spawn").Pool(1) as pool:
        share, rate_hz = pool.apply(_receive_one_channel, radio)
    yield Row("KrakenSDR, Calibration, one channel", f"{rate_hz:.1f} ok/s", "one core", share, "under 0.3")


def listening() -> Iterator[Row]:
    """The processor time that a listener adds to a station: that of a flowgraph with one, less that without."""
    array, rate, duration_s = AntennaArray.circle(5, _RADIUS_M, USUAL_FREQUENCY_HZ), 2.4e6, 10
    noise = complex_noise(np.random.default_rng(0), (array.sensors, 1 << 16))
    tracks = tuple(Track(id=k, angle_deg=60 * k, std_deg=1, rate_deg_s=0, offset_hz=1e5, power_db=0) for k in (1, 2))
    model = ViewModel(array, lambda: 0.0)
    model.add_result(Result(OK, tracks=tracks), 0.0)

    def share(listens: bool) -> float:
        graph, listener = gr.top_block(), Listening(lambda: array, rate, model)
        listener.sound({"mode": "fm"})
        for channel, samples in enumerate(noise):
            source, head = (
                blocks.vector_source_c(samples, True),
                blocks.head(gr.sizeof_gr_complex, int(rate * duration_s)),
            )
            for block in (source, head):
                enlarge_outputs(block, 1, rate)
            graph.connect(source, head, (listener, channel) if listens else blocks.null_sink(gr.sizeof_gr_complex))
        start_s = time.process_time()
        graph.run()
        return (time.process_time() - start_s) / duration_s

    added = share(True) - share(False)
    yield Row("listening to a KrakenSDR, two sources", "FM and AM", "one core", added, "under 0.1")


class _Station:
    """`wlidoa live` on ten signals, and clients of its page."""

    def __init__(self, closing: contextlib.ExitStack) -> None:
        port, calibration = closing.enter_context(_radio(_NINE))
        program = "import sys; from gnuradio.wlidoa.cli import main; sys.exit(main())"
        options = f"live --port 0 --kraken {HOST}:{port} --circle 5,{_RADIUS_M} --frequency {USUAL_FREQUENCY_HZ}"
        command = [sys.executable, "-c", program, *options.split(), f"--settings={calibration.parent}/station.json"]
        self._process = closing.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        closing.callback(self._process.terminate)
        assert self._process.stdout is not None
        self._address, self._closing = self._process.stdout.readline().split()[-1], closing
        self.results = 0
        """With the status ok, as one client of the stream has seen them."""
        self.listen("results")

    def listen(self, stream: str, reads: bool = True) -> None:
        reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{self._address}api/{stream}")
        if reads:
            threading.Thread(target=self._read, args=(reply, stream == "results"), daemon=True).start()
        else:
            self._closing.enter_context(reply)

    def _read(self, lines: Iterator[bytes], counts: bool) -> None:
        with contextlib.suppress(Exception):  # the stream breaks off when the station stops
            for line in lines:
                self.results += counts and line.startswith(b"data:") and json.loads(line[5:])["status"] == OK

    def _used_s(self) -> float:
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def watch(self, duration_s: float) -> tuple[float, float, float]:
        """Its share of a core, its results a second, and then its resident megabytes."""
        used_s, results = self._used_s(), self.results
        time.sleep(duration_s)
        share, rate_hz = (self._used_s() - used_s) / duration_s, (self.results - results) / duration_s
        return share, rate_hz, memory_mb(process=self._process.pid)


def whole_band() -> Iterator[Row]:
    with contextlib.ExitStack() as closing:
        station = _Station(closing)
        station.listen("page")
        station.watch(_SETTLE_S)
        share, rate_hz, _ = station.watch(_MEASURE_S)
    yield Row("wlidoa live, ten signals, one page", f"{rate_hz:.0f} ok/s", "one core", share, "under 0.7")


def crowd(duration_s: float) -> Iterator[tuple[int, float, float, float]]:
    """The clients and what `watch` gives: first for one client, and then ten times with a crowd."""
    with contextlib.ExitStack() as closing:
        station = _Station(closing)
        station.watch(_SETTLE_S)
        yield 1, *station.watch(_MEASURE_S)
        for _ in range(_CLIENTS - _STALLED - 1):
            station.listen("page")
        for _ in range(10):
            # The server hangs up on them in time, so new ones take their places.
            for client in range(_STALLED):
                station.listen(("page", "results")[client % 2], reads=False)
            yield _CLIENTS, *station.watch(duration_s / 10)
