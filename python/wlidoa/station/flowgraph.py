"""A station's flowgraph: where its samples come from, its recorder, and one run from the source to the view model."""

from __future__ import annotations

import contextlib
import itertools
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..arrays.base import Array, checked_sector
from ..blocks.doa_log import doa_log
from ..blocks.kraken_source import kraken_source
from ..blocks.recorder import recorder
from ..blocks.recording_source import recording_source
from ..blocks.signal_finder import signal_finder
from ..blocks.support.base import BlockFailed, survives_error
from ..blocks.support.pmts import Pmt, decoded
from ..blocks.support.result_block import PipelineBlock
from ..blocks.support.view_sink import Inbox, ViewSink
from ..blocks.tracker import tracker
from ..checks import real_number
from ..estimation.methods import Settings
from ..messages import Pose, Result
from ..radios.gpsd import checked_address
from ..radios.heimdall_v2 import SAMPLE_RATE_HZ
from ..radios.kraken_client import PROTOCOLS, STREAMING, Tuner, probe
from ..radios.vehicle import LASTS_S, Fix, Vehicle
from ..recordings.formats.sigmf.writer import checked_stem
from ..simulation.band import USUAL_FREQUENCY_HZ
from ..simulation.drive import Drive, DrivenKraken
from ..simulation.kraken import SimulatedKraken
from ..simulation.kraken_emulator import HOST, KrakenEmulator
from ..tracking.view_model import ViewModel
from .calibrations import Calibrations
from .listening import LEAST_RATE_HZ, Listening
from .presets import Preset, opens_squelch
from .settings import StationSettings

EMULATED_ANGLE_DEG = 30.0

_EMULATED_RATE_HZ = 1e6
_EMULATED_GPS_S = 0.2
_USRP_RATE_HZ = 1e6
_USRP_GAIN_DB = 40.0
_STALL_S = 10.0
_PROBE_INTERVAL_S = 5.0

_SPARE_BYTES = 500e6
"""A station whose disk is full can no longer save its settings."""

FRAME_RATE_HZ = 4
"""Of each signal that stays on: as often as a person can read a bearing."""


class Source:
    """Makes a new source block for each run of the flowgraph."""

    tunable = True
    is_live = True
    """A source that is not live is not opened again after its end."""
    needs_calibration = True
    label = ""
    usual_gain_db: float | None = None
    """For settings that have no gain. None leaves the radio's own."""

    def check(self, settings: StationSettings) -> None:
        """Raise a ValueError for what this source can never do."""

    def own_array(self) -> Array | None:
        """Return the array that the source itself describes, if it does."""
        return None

    def open(self, settings: StationSettings, array: Array, closing: contextlib.ExitStack) -> tuple[Any, float]:
        """Return the block and its sample rate in Hz. An OSError or a ValueError says why there is none yet."""
        raise NotImplementedError

    def is_lost(self, settings: StationSettings, block: Any, silent_s: float) -> bool:
        """Return whether only opening it again can bring the samples back."""
        return False

    def report_position(self, vehicle: Vehicle) -> None:
        """Tell the vehicle where it is, if this source knows. It is called often."""


class Kraken(Source):
    def __init__(self) -> None:
        self._version, self._probed_s = "", 0.0

    def check(self, settings: StationSettings) -> None:
        versions = [self._version] if self._version else PROTOCOLS
        Tuner(settings.frequency_hz, max(PROTOCOLS[version].highest_hz for version in versions))
        real_number("a KrakenSDR's gain in dB", settings.gain_db or 0, 0, 50)

    def open(self, settings: StationSettings, array: Array, closing: contextlib.ExitStack) -> tuple[Any, float]:
        host, port = checked_address(settings.kraken, None, "kraken")
        if (version := probe(host, port)) is None:
            raise OSError(
                f"no KrakenSDR answers at {settings.kraken}; start Heimdall there, or name its computer with --kraken"
            )
        self._version, self.label = version, f"KrakenSDR with Heimdall {version}"
        block = kraken_source(host, version, array.sensors, settings.frequency_hz, settings.gain_db, port)
        return block, settings.sample_rate or SAMPLE_RATE_HZ

    def is_lost(self, settings: StationSettings, block: Any, silent_s: float) -> bool:
        """The block reconnects by itself, unless the other version of Heimdall has taken over."""
        if block.status == STREAMING or min(silent_s, time.monotonic() - self._probed_s) < _PROBE_INTERVAL_S:
            return False
        self._probed_s = time.monotonic()
        return probe(*checked_address(settings.kraken, None, "kraken"), set(PROTOCOLS) - {self._version}) is not None


class Emulated(Kraken):
    label = "emulated KrakenSDR"
    needs_calibration = False

    def __init__(self, busy: bool) -> None:
        super().__init__()
        self._busy = busy

    def open(self, settings: StationSettings, array: Array, closing: contextlib.ExitStack) -> tuple[Any, float]:
        rate, frequency_hz = settings.sample_rate or _EMULATED_RATE_HZ, settings.frequency_hz or USUAL_FREQUENCY_HZ
        self._version = "v1"
        server = closing.enter_context(KrakenEmulator(self._receiver(array, frequency_hz, rate), "v1", port=0))
        return kraken_source(
            HOST, "v1", array.sensors, frequency_hz, settings.gain_db, server.port, server.control_port
        ), rate

    def is_lost(self, settings: StationSettings, block: Any, silent_s: float) -> bool:
        return False

    def _receiver(self, array: Array, frequency_hz: float, rate: float) -> SimulatedKraken:
        return SimulatedKraken(
            array, [EMULATED_ANGLE_DEG], frequency_hz=frequency_hz, sample_rate=rate, busy=self._busy
        )


class EmulatedDrive(Emulated):
    def __init__(self, busy: bool) -> None:
        super().__init__(busy)
        self._drive, self._reported_s = Drive(), time.time()
        self.label = "emulated KrakenSDR in a car, with a transmitter hidden at {}, {}".format(
            *self._drive.transmitter_deg
        )

    def report_position(self, vehicle: Vehicle) -> None:
        # A receiver keeps its own pace, however late it is read.
        self._reported_s = max(self._reported_s, time.time() - LASTS_S)
        while self._reported_s + _EMULATED_GPS_S <= time.time():
            self._reported_s += _EMULATED_GPS_S
            pose = self._drive.gps_pose(self._reported_s)
            fix = Fix.checked(pose.latitude_deg, pose.longitude_deg, pose.speed_m_s)
            vehicle.add_fix("emulator", fix, pose.heading_deg, self._reported_s)

    def _receiver(self, array: Array, frequency_hz: float, rate: float) -> SimulatedKraken:
        return DrivenKraken(array, self._drive, frequency_hz, rate, self._busy)


class Usrp(Source):
    label = "USRP"
    usual_gain_db = _USRP_GAIN_DB

    def check(self, settings: StationSettings) -> None:
        if settings.frequency_hz is None:
            raise ValueError("a USRP needs a frequency, as in --frequency 433.92MHz")

    def open(self, settings: StationSettings, array: Array, closing: contextlib.ExitStack) -> tuple[Any, float]:
        from ..blocks.usrp_source import usrp_source  # loading UHD takes long, and it need not be installed

        rate, gain_db = (
            settings.sample_rate or _USRP_RATE_HZ,
            _USRP_GAIN_DB if settings.gain_db is None else settings.gain_db,
        )
        return usrp_source(array.sensors, rate, settings.frequency_hz or 0, gain_db, **settings.usrp), rate

    def is_lost(self, settings: StationSettings, block: Any, silent_s: float) -> bool:
        return silent_s > _STALL_S


class Replay(Source):
    """Plays a recording. `make` gives the Recording Source for an array."""

    tunable = is_live = False

    def __init__(self, name: str, array: Array, sample_rate: float, make: Callable[[Array], Any]) -> None:
        self.label, self._array, self._sample_rate, self._make = f"replay of {name}", array, sample_rate, make

    def own_array(self) -> Array:
        return self._array

    def open(self, settings: StationSettings, array: Array, closing: contextlib.ExitStack) -> tuple[Any, float]:
        return self._make(array), self._sample_rate


class SwitchedRecorder(recorder):
    """A Recorder that a station switches on and off while its flowgraph runs."""

    def __init__(self, folder: Path, array: Array, sample_rate: float) -> None:
        self._folder = folder
        self._recorded_s = self._limit_s = 0.0
        self._outcome = ""
        super().__init__(folder, array, sample_rate)

    def _checked_stem(self, path: str | os.PathLike[str]) -> Path:
        """Nothing is made or checked on the disk before the first recording."""
        return Path(path)

    @property
    def trouble(self) -> str:
        """Why the last recording failed or ended early, or nothing."""
        return self._failure and f"the recording {self._stem} has stopped: {self._failure}"

    @property
    def is_on(self) -> bool:
        return self._recorded_s < self._limit_s

    @property
    def text(self) -> str:
        """What it is doing, or what it last did."""
        return f"Recording: {self._recorded_s:.0f} of at most {self._limit_s:g} s." if self.is_on else self._outcome

    def move_to(self, fix: Fix | None) -> None:
        """Set the place that the next capture is marked with."""
        self._fix = fix

    def switch_on(self, limit_s: float) -> None:
        with self._lock:
            if not self.is_on:
                self._stem = checked_stem(self._folder / time.strftime("%Y%m%dT%H%M%SZ", time.gmtime()))
                self._check_room()
                self._writer, self._failure, self._recorded_s, self._limit_s = None, "", 0.0, limit_s

    def switch_off(self) -> None:
        with self._lock:
            self._finish()

    def stop(self) -> bool:
        self.switch_off()
        return True

    def _check_room(self) -> None:
        if shutil.disk_usage(self._folder).free < _SPARE_BYTES:
            raise OSError(f"the disk that holds {self._folder} is nearly full")

    def _finish(self) -> None:
        if self._limit_s:
            self._outcome = "Nothing was saved."
            try:
                if self._writer:
                    self._writer.take_poses(self._poses)
                    self._writer.save_metadata()
                    self._ended = self._writer
                    self._outcome = f"Saved {self._recorded_s:.1f} s as {self._writer.meta_path.name}."
            except OSError as error:
                self._failure = self._failure or str(error)
            self._writer, self._limit_s = None, 0.0

    def _record(self, item: int, streams: list[np.ndarray]) -> None:
        with self._lock:
            if not self.is_on:
                return
            super()._record(item, streams)
            if not self._failure:
                self._recorded_s += len(streams[0]) / self._state.sample_rate
                try:
                    self._check_room()
                except OSError as error:
                    self._failure = str(error)
            if self._failure or not self.is_on:
                self._finish()


class SquelchedTracker(tracker):
    """A Tracker that drops what is under the squelch of `presets`, so that no display, log or hunt gets it."""

    presets: tuple[Preset, ...] = ()

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        if not self.presets or opens_squelch(self.presets, Result.from_dict(decoded(message))):
            super().handle_result(message)


@contextlib.contextmanager
def _writable_home() -> Iterator[None]:
    """GNU Radio makes no FFT unless it can write a lock file in the home folder, which may be read-only."""
    home = Path.home()
    if home.is_dir() and os.access(home, os.W_OK):
        yield
        return
    with tempfile.TemporaryDirectory() as spare:
        os.environ["HOME"] = spare
        try:
            yield
        finally:
            os.environ["HOME"] = str(home)


class Run:
    """One flowgraph, from the source to the view model. Files go into `folder` unless a setting has a whole path."""

    def __init__(
        self,
        source: Source,
        settings: StationSettings,
        array: Array,
        folder: Path,
        model: ViewModel,
        log: doa_log | None,
    ) -> None:
        sensors, self.array = array.sensors, array
        self.failure = ""
        inbox = Inbox(model)
        self.upstream, self._graph = inbox.upstream, gr.top_block("station")
        with contextlib.ExitStack() as closing:
            self.radio, rate = source.open(settings, array, closing)
            self.sample_rate = rate
            self.calibrations = Calibrations(array, rate, settings.calibration_file, folder, closing)
            with _writable_home():
                self.finder = signal_finder(array, rate, FRAME_RATE_HZ, watch=settings.watch, ignore=settings.ignore)
                self.listening = Listening(self.calibrations.array_now, rate, model) if rate >= LEAST_RATE_HZ else None
            self.recorder, self.tracker = SwitchedRecorder(folder / "recordings", array, rate), SquelchedTracker(array)
            self.sink = PipelineBlock(array, Settings(sector_deg=checked_sector(settings.sector_deg, array)))
            outlet = ViewSink("station", inbox)
            own = self.calibrations.own
            readers = filter(None, (self.finder, self.recorder, self.listening))
            links = [(self.radio, own), *((own, reader) for reader in readers)]
            for (before, after), channel in itertools.product(links, range(sensors)):
                self._graph.connect((before, channel), (after, channel))
            self._graph.connect(self.finder, self.calibrations.learned, self.sink)
            self._graph.msg_connect(self.sink, "doa", self.tracker, "doa")
            self._graph.msg_connect(self.finder, "spectrum", outlet, "spectrum")
            for consumer in filter(None, (outlet, log)):
                self._graph.msg_connect(self.tracker, "doa", consumer, "doa")
            self.replays_poses = isinstance(self.radio, recording_source) and self.radio._recording.has_headings
            if self.replays_poses:
                self._graph.msg_connect(self.radio, "pose", self.tracker, "heading")
                self._graph.msg_connect(self.radio, "pose", self.recorder, "pose")
            self._closing, self._is_live = closing.pop_all(), source.is_live
        self._waiter = threading.Thread(target=self._wait, daemon=True)

    def add_pose(self, pose: Pose) -> None:
        """Take the station's own pose, unless a recording says where the array was."""
        if not self.replays_poses:
            self.tracker._add_pose(pose)
        if self._is_live:
            self.recorder._add_pose(pose)

    def start(self) -> None:
        with _writable_home():
            self._graph.start()
        self._waiter.start()

    @property
    def has_ended(self) -> bool:
        return not self._waiter.is_alive()

    def close(self) -> None:
        self._graph.stop()
        self._waiter.join()
        self._closing.close()

    def _wait(self) -> None:
        try:
            self._graph.wait()
        except BlockFailed as error:
            self.failure = str(error)
