"""Trials of `wlidoa bench accuracy` on whether a source is there at all, and whether it is one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.signal import fftconvolve, firwin

from ..arrays.base import Array
from ..arrays.sparse import SparseArray
from ..estimation.pipeline import estimate
from ..messages import OK
from ..signals.frame import compress
from ..simulation.scenes import Imperfections, complex_noise, random_array, simulate
from .accuracy_arrays import CIRCLES, Draw, Rng
from .scoring import recovered


def _finds(array: Array, samples: np.ndarray, angle_deg: float) -> bool:
    result = estimate(samples, array)
    near = Draw(array, samples, np.array([angle_deg])).near(result.angles_deg)
    return result.status == OK and bool(near.all())


@dataclass(frozen=True)
class WeakSource:
    """One source at the edge of detection, beside a beamformer that may raise false alarms in 0.3% of frames."""

    array: Callable[[Rng], Array]
    snapshots: int
    snr_db: float

    def _beam(self, array: Array, samples: np.ndarray) -> tuple[float, float]:
        """The highest beam's share of the energy, and its angle."""
        angles_deg = (
            np.linspace(-180, 180, 360) if array.full_circle else np.degrees(np.arcsin(np.linspace(-1, 1, 600)))
        )
        powers = np.sum(np.abs(compress(samples) @ array.steering(angles_deg).conj()) ** 2, axis=0)
        return powers.max() / np.sum(np.abs(samples) ** 2), angles_deg[powers.argmax()]

    @cached_property
    def _threshold(self) -> float:
        rng = np.random.default_rng(0)
        arrays = (self.array(rng) for _ in range(5000))
        shares = [self._beam(array, complex_noise(rng, (self.snapshots, array.sensors)))[0] for array in arrays]
        return float(np.quantile(shares, 0.997))

    def trial(self, rng: Rng) -> list[float]:
        """Whether each finds the source, and our share of false alarms in three frames of noise."""
        array, angle_deg = self.array(rng), rng.uniform(-60, 60)
        frame = simulate(array, [angle_deg], snr_db=self.snr_db, snapshots=self.snapshots, signal="tone", seed=rng)
        share, peak_deg = self._beam(array, frame.samples)
        near = Draw(array, frame.samples, np.array([angle_deg])).near(np.array([peak_deg])).all()
        alarms = [estimate(noise, array).status == OK for noise in complex_noise(rng, (3, *frame.samples.shape))]
        return [_finds(array, frame.samples, angle_deg), bool(share > self._threshold and near), float(np.mean(alarms))]


WEAK = {
    "16 of 59, T 1, 2 dB": WeakSource(partial(random_array, 59, 16), 1, 2),
    "circles, T 200, -10 dB": WeakSource(lambda rng: CIRCLES[rng.integers(len(CIRCLES))], 200, -10),
}


def filtered(snapshots: int, share: float, rng: Rng) -> list[bool]:
    """Whether noise is ok that fills `share` of the band, and whether a carrier 10 dB above it is found."""
    array, angle_deg = CIRCLES[rng.integers(len(CIRCLES))], rng.uniform(-180, 180)
    taps = firwin(round(10 / share) | 1, share)
    white = complex_noise(rng, (snapshots + len(taps) - 1, array.sensors))
    noise = fftconvolve(white, taps[:, None] / np.linalg.norm(taps), "valid", axes=0)
    carrier = np.sqrt(10) * np.exp(1j * share * np.arange(snapshots))[:, None] * array.steering([angle_deg]).T
    return [estimate(noise, array).status == OK, _finds(array, carrier + noise, angle_deg)]


def wide_source(rng: Rng) -> list[bool]:
    """Whether a source that is 2% wide has one right bearing on a long, ideal line, and whether it has several."""
    array, angle_deg = SparseArray([0, 1, 4, 9, 15, 22, 32, 34]), rng.uniform(-60, 60)
    flaws = Imperfections(bandwidth=0.02)
    frame = simulate(array, [angle_deg], snr_db=30, snapshots=1000, signal="noise", imperfections=flaws, seed=rng)
    result = estimate(frame.samples, array)
    ok = result.status == OK
    return [ok and recovered([angle_deg], result.angles_deg), ok and len(result.angles_deg) > 1]
