"""What a KrakenSDR's stream costs the process that receives it. The emulator runs in another, on loopback."""

from __future__ import annotations

import contextlib
import json
import mmap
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
from pathlib import Path

from gnuradio import gr

from ..arrays.antennas import AntennaArray
from ..blocks.direction_finder import direction_finder
from ..blocks.kraken_source import kraken_source
from ..estimation.results import OK
from ..recordings.calibration_file import save_calibration
from ..signals.calibration import measure_band
from ..signals.reference import BinCovariances
from ..simulation.band import USUAL_FREQUENCY_HZ, Transmitter
from ..simulation.kraken import SimulatedKraken
from ..simulation.kraken_emulator import HOST, KrakenEmulator
from .speed import Row

_RADIUS_M = 0.2
_ARRAY = AntennaArray.circle(5, _RADIUS_M, USUAL_FREQUENCY_HZ)
_RATE_HZ, _FRAME_RATE_HZ, _OFFSET_HZ, _CHANNEL_HZ = 2.4e6, 20, 100e3, 25e3
_ANGLE_DEG = 30.0
# Unequal, so that Calibration runs its delay filter.
_CABLES_M = (1.0, 1.4, 0.7, 1.9, 1.2)
# With the emulator's own source they make ten, all on the air all the time.
_NINE = [Transmitter("fm", 1e3 * khz, 12e3, 37 * khz % 360 - 180, 25) for khz in range(-950, 1000, 230)]
_SETTLE_S, _MEASURE_S = 5.0, 15.0
_CLIENTS, _STALLED = 50, 15


@contextlib.contextmanager
def _radio(others: Sequence[Transmitter]) -> Iterator[tuple[int, Path]]:
    """The data port of an emulated radio, and a file that calibrates it."""
    with socket.create_server((HOST, 0)) as free:
        port = free.getsockname()[1]
    receiver = SimulatedKraken(_ARRAY, [_ANGLE_DEG], cable_lengths_m=_CABLES_M, busy=others, calibration_s=0)
    wide = SimulatedKraken(_ARRAY, [0], snr_db=20, offset_hz=0, bandwidth_hz=2e6, cable_lengths_m=_CABLES_M)
    band = BinCovariances(_ARRAY.sensors, _RATE_HZ, 0, 2e6)
    band.add(list(wide.capture(32).samples))
    measured = measure_band(band, _ARRAY, 0, USUAL_FREQUENCY_HZ)
    with tempfile.TemporaryDirectory() as folder, KrakenEmulator(receiver, "v1", port):
        save_calibration(path := Path(folder) / "calibration.json", measured)
        yield port, path


def _receive_one_channel(port: int, calibration: Path) -> tuple[float, float]:
    """This process's share of a core, and the right results a second."""
    flowgraph, source = gr.top_block(), kraken_source(HOST, port=port)
    finder = direction_finder(_ARRAY, _RATE_HZ, _FRAME_RATE_HZ, _OFFSET_HZ, _CHANNEL_HZ, calibration_file=calibration)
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


class _Station:
    """`wlidoa live` on ten signals, and clients of its page."""

    def __init__(self, closing: contextlib.ExitStack) -> None:
        port, calibration = closing.enter_context(_radio(_NINE))
        program = "import sys; from gnuradio.wlidoa.cli import main; sys.exit(main())"
        options = f"live --port 0 --kraken {HOST}:{port} --circle 5,{_RADIUS_M} --frequency {USUAL_FREQUENCY_HZ}"
        command = [
            sys.executable,
            "-c",
            program,
            *options.split(),
            "--settings",
            str(calibration.with_name("station.json")),
        ]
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
        pages = int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1])
        share, rate_hz = (self._used_s() - used_s) / duration_s, (self.results - results) / duration_s
        return share, rate_hz, pages * mmap.PAGESIZE / 2**20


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
