"""The SLA Stream Source block: a simulated scene as one raw stream a channel."""

from __future__ import annotations

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_array
from ..checks import hertz, whole_number
from ..simulation.scenes import Scene
from ..simulation.streams import Faults, PlaneWaves, Signal, add_receiver_noise, noise_std_for
from .support.base import ends_on_error, keep_alive, survives_error
from .support.streams import Pace, add_tags, enlarge_outputs, time_pmt


class SimulatedSource(gr.sync_block):
    """Puts out what `next_block` makes, tagged as a radio's samples are."""

    def __init__(self, name: str, sensors: int, sample_rate: float, frequency_hz: float | None, throttle: bool) -> None:
        self._sample_rate, self._frequency_hz = sample_rate, frequency_hz
        self._pace = Pace() if throttle else None
        self._pending = np.empty((sensors, 0), np.complex64)
        gr.sync_block.__init__(self, name, None, [np.complex64] * sensors)
        keep_alive(self)
        enlarge_outputs(self, sensors, sample_rate)

    def next_block(self, item: int) -> np.ndarray:
        """The samples (M, any length) from `item` on."""
        raise NotImplementedError

    @ends_on_error
    def work(self, _input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        origin, count, done = self.nitems_written(0), len(output_items[0]), 0
        if origin == 0:
            tags = {"rx_time": time_pmt(0, 0.0), "rx_rate": self._sample_rate, "rx_freq": self._frequency_hz}
            add_tags(self, len(output_items), 0, tags)
            self._pending = self._pending[:, :0]
        if self._pace:
            count = self._pace.wait_for(count, self._sample_rate)
        while done < count:
            if not self._pending.shape[1]:
                self._pending = self.next_block(origin + done)
            piece, self._pending = self._pending[:, : count - done], self._pending[:, count - done :]
            for output, samples in zip(output_items, piece, strict=True):
                output[done : done + len(samples)] = samples
            done += piece.shape[1]
        return count


class sla_stream_source(SimulatedSource):
    """Simulates a multi-channel receiver with faults, on an array that hears distant sources.

    It puts out one stream of complex samples for each of the M antennas. The tag true_angles_deg gives the angles.

    Args:
        array: where the M antennas are.
        sample_rate: the samples a second on each output.
        angles_deg: the sources' angles in degrees, clockwise from forward.
        powers_db: one power in dB for each source, or one for all. 0 dB is an amplitude of one.
        snr_db: the sources' total power over the noise of the whole sampled band, in dB. None gives no noise.
        offset_hz, bandwidth_hz: where the signals lie. The defaults are a tenth and a fiftieth of the sample rate.
        signal: "tone" gives each source a carrier, and "noise" a Gaussian waveform that fills the bandwidth.
        coherent: whether all sources carry the same waveform, as the paths of one transmitter do.
        frequency_hz: the tuned frequency, which is tagged. It sets the wavelength for an array given in metres.
        gains_db, phases_deg, delays_samples, noise_db, dc_offsets: the channels' faults, each one value or M.
        seed: the same seed gives the same samples, and None gives new ones in each run.
        throttle: whether to keep to the sample rate by the clock.
    """

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        angles_deg: ArrayLike,
        powers_db: ArrayLike | None = None,
        snr_db: float | None = 20.0,
        *,
        offset_hz: float | None = None,
        bandwidth_hz: float | None = None,
        signal: str = "tone",
        coherent: bool = False,
        frequency_hz: float | None = None,
        gains_db: ArrayLike | None = None,
        phases_deg: ArrayLike | None = None,
        delays_samples: ArrayLike | None = None,
        noise_db: ArrayLike | None = None,
        dc_offsets: ArrayLike | None = None,
        seed: int | None = 0,
        throttle: bool = False,
    ) -> None:
        sensors = checked_array(array).sensors
        self._sample_rate = hertz("sample_rate", sample_rate)
        offset_hz = sample_rate / 10 if offset_hz is None else offset_hz
        self._rng = np.random.default_rng(None if seed is None else whole_number("seed", seed))
        transmitted = Signal(offset_hz, bandwidth_hz or sample_rate / 50, signal, coherent)
        self._waves = PlaneWaves(self._sample_rate, transmitted, self._rng)
        self._frequency_hz = hertz("frequency_hz", frequency_hz) if frequency_hz else None
        self._array = array.at_frequency(self._frequency_hz and self._frequency_hz + offset_hz)
        self._faults = Faults.checked(sensors, gains_db, phases_deg, delays_samples, noise_db, dc_offsets)
        self._scene, self._powers_db = Scene.checked(angles_deg, powers_db, self._array), powers_db
        noise_std_for(self._scene, snr_db)
        self._snr_db = snr_db
        self._tagged: Scene | None = None
        super().__init__("sla_stream_source", sensors, self._sample_rate, self._frequency_hz, throttle)

    @survives_error
    def set_sources(self, angles_deg: ArrayLike, powers_db: ArrayLike | None = None) -> None:
        """Change angles and powers in one step, as a change in the number of sources needs."""
        self._scene, self._powers_db = Scene.checked(angles_deg, powers_db, self._array), powers_db

    def set_angles_deg(self, angles_deg: ArrayLike) -> None:
        self.set_sources(angles_deg, self._powers_db)

    def set_powers_db(self, powers_db: ArrayLike | None) -> None:
        self.set_sources(self._scene.angles_deg, powers_db)

    @survives_error
    def set_snr_db(self, snr_db: float | None) -> None:
        noise_std_for(self._scene, snr_db)
        self._snr_db = snr_db

    def next_block(self, item: int) -> np.ndarray:
        scene = self._scene
        block = self._waves.next_block(self._array.steering(scene.angles_deg) * scene.amplitudes, self._faults)
        add_receiver_noise(block, noise_std_for(scene, self._snr_db), self._faults, self._rng)
        if scene != self._tagged or item == 0:
            add_tags(self, len(block), item, {"true_angles_deg": np.array(scene.angles_deg)})
            self._tagged = scene
        return block
