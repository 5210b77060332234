"""Bands made without the project's simulator, for the tests of the Signal Finder."""

import numpy as np
from gnuradio import wlidoa
from gnuradio.wlidoa.simulation.scenes import complex_noise

TUNED_HZ, RATE = 433.92e6, 250e3
CIRCLE = wlidoa.AntennaArray.circle(5, 0.2, TUNED_HZ)
LINE = wlidoa.SparseArray.from_metres([0, 2, 7, 8, 11], 0.33, TUNED_HZ)


class Band:
    """Noise of power 1, to which signals are added. Each frequency of a signal gets the array's response there."""

    def __init__(self, duration_s=0.4, array=CIRCLE, rate=RATE, seed=0):
        self.array, self.rate, self.rng = array, rate, np.random.default_rng(seed)
        self.samples = complex_noise(self.rng, (round(duration_s * rate), array.sensors))
        self.gains = 1 + 0.03 * complex_noise(self.rng, (array.sensors,))

    def add(self, offset_hz, width_hz, angle_deg, snr_db=20, start_s=0.0, end_s=np.inf):
        count, tuned_hz = len(self.samples), getattr(self.array, "frequency_hz", TUNED_HZ)
        bins_hz = np.fft.fftfreq(count, 1 / self.rate)
        inside = np.abs(bins_hz - offset_hz) <= width_hz / 2
        paths = self.array.positions @ [np.cos(np.radians(angle_deg)), -np.sin(np.radians(angle_deg))]
        spectra = np.zeros(self.samples.shape, complex)
        waves = np.exp(2j * np.pi * np.outer(1 + bins_hz[inside] / tuned_hz, paths))
        spectra[inside] = 10 ** (snr_db / 20) * complex_noise(self.rng, (inside.sum(), 1)) * waves * self.gains
        times_s = np.arange(count)[:, None] / self.rate
        self.samples += np.fft.ifft(spectra, axis=0, norm="ortho") * ((times_s >= start_s) & (times_s < end_s))
        return self

    def scan(self, **options):
        return wlidoa.scan(self.samples, self.array, self.rate, **options)


def angles_of(emissions):
    """Of each, to whole multiples of 5 degrees; None if it is not ok."""
    results = [emission.estimate for emission in emissions]
    return [[5 * round(angle / 5) for angle in one.angles_deg] if one.status == "ok" else None for one in results]
