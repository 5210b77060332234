"""The Busy Band Source block: many simulated transmitters, as one raw stream a channel."""

from __future__ import annotations

import numpy as np

from ..arrays.base import Array, checked_array
from ..checks import hertz, whole_number
from ..simulation.band import STEADY, USUAL_FREQUENCY_HZ, BandReceiver, busy_band
from .sla_stream_source import SimulatedSource


class band_source(SimulatedSource):
    """Simulates a busy band, with bursts, voices and a moving transmitter.

    It puts out one stream of complex samples for each antenna. Like a real receiver, it has a drooping passband, a
    DC offset, and a weak mirror image of each signal.

    Args:
        array: where the antennas are.
        sample_rate: the samples a second on each output.
        frequency_hz: the tuned frequency. The default is the array's, or else 433.92 MHz.
        seed: the same seed gives the same samples, and None gives new ones in each run.
        throttle: whether to keep to the sample rate by the clock.
    """

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        *,
        frequency_hz: float | None = None,
        seed: int | None = 0,
        throttle: bool = False,
    ) -> None:
        sample_rate = hertz("sample_rate", sample_rate, 3.2e4, 1e8)
        frequency_hz = frequency_hz or checked_array(array).frequency_hz or USUAL_FREQUENCY_HZ
        frequency_hz = hertz("frequency_hz", frequency_hz, minimum=sample_rate / 2)
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed))
        transmitters = busy_band(checked_array(array), sample_rate, [STEADY])
        self._receiver = BandReceiver(array, sample_rate, frequency_hz, transmitters, rng)
        super().__init__("band_source", array.sensors, sample_rate, frequency_hz, throttle)

    def next_block(self, item: int) -> np.ndarray:
        return self._receiver.next_block()
