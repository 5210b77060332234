"""Where a station's samples come from."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from typing import Any

from ..arrays.base import Array
from ..blocks.kraken_source import kraken_source
from ..checks import real_number
from ..radios.gpsd import checked_address
from ..radios.heimdall_v2 import SAMPLE_RATE_HZ
from ..radios.kraken_client import STREAMING, Tuner
from ..radios.kraken_protocols import PROTOCOLS, probe
from ..simulation.band import USUAL_FREQUENCY_HZ
from ..simulation.kraken import SimulatedKraken
from ..simulation.kraken_emulator import HOST, KrakenEmulator
from .settings import StationSettings

EMULATED_ANGLE_DEG = 30.0

_EMULATED_RATE_HZ = 1e6
_USRP_RATE_HZ = 1e6
_USRP_GAIN_DB = 40.0
_STALL_S = 10.0
_PROBE_INTERVAL_S = 5.0


class Source:
    """Makes a new source block for each run of the flowgraph."""

    tunable = True
    is_live = True
    """A source that is not live is not opened again after its end."""
    needs_calibration = True
    label = ""

    def check(self, settings: StationSettings) -> None:
        """Raise a ValueError for what this source can never do."""

    def own_array(self) -> Array | None:
        """For settings that have none."""
        return None

    def open(self, settings: StationSettings, array: Array, closing: contextlib.ExitStack) -> tuple[Any, float]:
        """The block and its sample rate. An OSError or ValueError says why not yet."""
        raise NotImplementedError

    def is_lost(self, settings: StationSettings, block: Any, silent_s: float) -> bool:
        """Whether only opening it again can bring the samples back."""
        return False


class Kraken(Source):
    def __init__(self) -> None:
        self._version, self._probed_s = "", 0.0

    def check(self, settings: StationSettings) -> None:
        Tuner(settings.frequency_hz, max(protocol.highest_hz for protocol in PROTOCOLS.values()))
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
        self._busy = busy

    def open(self, settings: StationSettings, array: Array, closing: contextlib.ExitStack) -> tuple[Any, float]:
        rate, frequency_hz = settings.sample_rate or _EMULATED_RATE_HZ, settings.frequency_hz or USUAL_FREQUENCY_HZ
        receiver = SimulatedKraken(
            array, [EMULATED_ANGLE_DEG], frequency_hz=frequency_hz, sample_rate=rate, busy=self._busy
        )
        server = closing.enter_context(KrakenEmulator(receiver, "v1", port=0))
        return kraken_source(
            HOST, "v1", array.sensors, frequency_hz, settings.gain_db, server.port, server.control_port
        ), rate

    def is_lost(self, settings: StationSettings, block: Any, silent_s: float) -> bool:
        return False


class Usrp(Source):
    label = "USRP"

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
    """`make` gives the Recording Source for an array."""

    tunable = is_live = False

    def __init__(self, name: str, array: Array, sample_rate: float, make: Callable[[Array], Any]) -> None:
        self.label, self._array, self._sample_rate, self._make = f"replay of {name}", array, sample_rate, make

    def own_array(self) -> Array:
        return self._array

    def open(self, settings: StationSettings, array: Array, closing: contextlib.ExitStack) -> tuple[Any, float]:
        return self._make(array), self._sample_rate
