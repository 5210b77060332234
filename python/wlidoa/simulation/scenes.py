"""Simulated scenes: plane waves in white noise, and the paper's four source sets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_angles_deg, checked_array
from ..arrays.sparse import SparseArray
from ..checks import one_of, real_number, whole_number
from .imperfections import Imperfections, RealArray

SIGNALS = ("tone", "noise")


@dataclass(frozen=True)
class Scene:
    """Where the sources are and how strong, with 0 dB an amplitude of one."""

    angles_deg: tuple[float, ...]
    powers_db: tuple[float, ...]

    @classmethod
    def checked(cls, angles_deg: ArrayLike, powers_db: ArrayLike | None = None, max_angle_deg: float = 90) -> Scene:
        """A scene from what a user typed. One power, or none, serves all sources."""
        angles = checked_angles_deg(angles_deg, max_angle_deg)
        given = [] if powers_db is None else np.ravel(powers_db).tolist()
        powers = [real_number("a power in dB", power, -300, 300) for power in given] or [0.0]
        if len(powers) == 1:
            powers *= len(angles)
        if len(powers) != len(angles):
            raise ValueError(f"{len(angles)} angles but {len(powers)} powers; give one power, or one a source")
        return cls(tuple(angles), tuple(powers))

    @property
    def amplitudes(self) -> np.ndarray:
        return 10 ** (np.array(self.powers_db) / 20)


def _paper_scene(angles_deg: list[float], amplitudes: list[float]) -> Scene:
    return Scene.checked(angles_deg, 20 * np.log10(amplitudes))


PAPER_SCENES = {
    "a": _paper_scene(
        [-71.56, -34.58, -34.44, -14.58, 8.74, 26.80, 26.92, 48.08],
        [3.79, 3.06, 3.89, 4.14, 2.18, 2.02, 3.85, 2.18],
    ),
    "b": _paper_scene(
        [-36.17, -22.66, 35.20, 35.48, 35.76, 49.60, 59.66, 60.11, 60.58],
        [3.07, 2.28, 2.17, 2.18, 3.43, 2.78, 2.46, 3.60, 3.31],
    ),
    "c": _paper_scene([-25.48, -24.04, -22.79, 47.12, 48.83], [2.66, 2.59, 2.61, 3.75, 2.83]),
    "d": _paper_scene([-30.46, -6.89, 41.29], [2.62, 3.86, 3.48]),
}


@dataclass(frozen=True)
class Simulation:
    """One simulated frame and the truth behind it."""

    samples: np.ndarray
    """What the sensors measure, shape (T, M)."""
    full: np.ndarray
    """The noiseless signal at every point of the completed array, shape (T, N)."""
    waveforms: np.ndarray
    """Each source's signal at the origin, shape (T, K)."""
    noise_std: float
    """Of one complex sample."""


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussian samples of unit power."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def simulate(
    array: Array,
    angles_deg: ArrayLike,
    powers_db: ArrayLike | None = None,
    *,
    snr_db: float | None = None,
    snapshots: int = 1,
    signal: str = "tone",
    coherent: bool = False,
    seed: int | np.random.Generator | None = None,
    imperfections: Imperfections | None = None,
) -> Simulation:
    """Simulate one frame of samples from K sources far from an array of M antennas.

    Snapshot t, which is one complex sample from each antenna, is

        y[t] = sum over k of a(angles_deg[k]) * 10^(powers_db[k] / 20) * exp(j phi_k) * s_k[t] + n[t].

    Here a is the array's steering vector, phi_k is a random phase, s_k is a waveform of unit power, and n is white
    complex Gaussian noise.

    Args:
        array: where the antennas are.
        angles_deg: the K sources' angles in degrees, clockwise from forward. An empty list gives noise alone.
        powers_db: one power in dB for each source, or one for all. The default is 0 dB, an amplitude of one.
        snr_db: the mean power of all sources together at one point of the array, over the noise power, in dB. None
            or infinity gives no noise. Without sources, the signal's power counts as one.
        snapshots: the number of snapshots, T.
        signal: "tone" gives each source a carrier at a random frequency, and "noise" a Gaussian waveform.
        coherent: whether all sources carry the same waveform, as the paths of one transmitter do.
        seed: a number or a NumPy generator. The same number gives the same frame, and None a new one each time.
        imperfections: a real array's flaws. They affect `samples`, and `full` stays ideal.

    Returns:
        The frame and the truth behind it. `samples`, of shape (T, M), is what `estimate` takes. `full` (T, N) is the
        noiseless signal at all N points of the completed array. `waveforms` (T, K) is each source's signal at the
        origin. `noise_std` is the standard deviation of one complex noise sample.
    """
    scene = Scene.checked(angles_deg, powers_db, checked_array(array).max_angle_deg)
    rng = np.random.default_rng(seed)
    count = len(scene.angles_deg)
    shape = (whole_number("snapshots", snapshots, minimum=1), 1 if coherent else count)
    if one_of("signal", signal, SIGNALS) == "tone":
        waveforms = np.exp(2j * np.pi * np.outer(np.arange(shape[0]), rng.random(shape[1])))
    else:
        waveforms = complex_noise(rng, shape)
    waveforms = waveforms * scene.amplitudes * np.exp(2j * np.pi * rng.random(count))
    full = waveforms @ array.steering(scene.angles_deg, full=True).T
    samples = waveforms @ array.steering(scene.angles_deg).T
    real = None
    if imperfections is not None:
        if not isinstance(imperfections, Imperfections):
            raise TypeError(f"imperfections must be a wlidoa.Imperfections, not {type(imperfections).__name__}")
        real = RealArray(array.positions, imperfections, rng)
        samples = real.receive(np.array(scene.angles_deg), waveforms, rng)
    noise_std = 0.0
    if snr_db is not None and snr_db != np.inf:
        power = np.mean(np.abs(full) ** 2) if count else 1.0
        noise_std = float(np.sqrt(power) * 10 ** (-real_number("snr_db", snr_db) / 20))
        noise = complex_noise(rng, samples.shape)
        samples = samples + noise_std * (real.colour(noise, complex_noise(rng, samples.shape)) if real else noise)
    return Simulation(samples, full, waveforms, noise_std)


def random_array(size: int, sensors: int, rng: np.random.Generator, keep_ends: bool = False) -> SparseArray:
    """`sensors` of `size` grid points, drawn uniformly from the layouts without a common step."""
    ends = [0, size - 1] if keep_ends else []
    while True:
        drawn = rng.choice(np.setdiff1d(np.arange(size), ends), sensors - len(ends), replace=False)
        elements = np.sort(np.concatenate([drawn, ends])).astype(int)
        if np.gcd.reduce(np.diff(elements)) == 1 or sensors == len(ends):
            return SparseArray(elements, size=size)
