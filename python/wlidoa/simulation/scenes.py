"""Simulated scenes: plane waves in noise, the flaws of a real array, and the paper's four source sets."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import j0

from ..arrays.antennas import dipole_coupling
from ..arrays.base import Array, checked_angles_deg, checked_array
from ..arrays.sparse import SparseArray
from ..checks import one_of, real_number, whole_number

SIGNALS = ("tone", "noise")


@dataclass(frozen=True)
class Scene:
    """Where the sources are and how strong, with 0 dB an amplitude of one."""

    angles_deg: tuple[float, ...]
    powers_db: tuple[float, ...]

    @classmethod
    def checked(cls, angles_deg: ArrayLike, powers_db: ArrayLike | None, array: Array | None = None) -> Scene:
        """A scene from what a user typed. One power, or none, serves all sources."""
        angles = checked_angles_deg(angles_deg, array)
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
class Imperfections:
    """The flaws of a real array and of real sources, for `simulate`. Each is off by default.

    They turn the ideal steering vector a, of shape (M,), into G C a. Here C is the antennas' mutual coupling, and G
    is the diagonal matrix of the channels' complex gains. The gain of channel m is

        G_m = (1 + element_error * z_m) * 10^(gain_error_db * u_m / 20) * exp(j * radians(phase_error_deg) * v_m),

    where z_m is complex Gaussian with unit power, and u_m and v_m are standard Gaussian. The gains and the errors of
    position are drawn anew for each frame.

    Attributes:
        element_error: the relative rms error of each antenna, from 0 to 1. Half its power is in the gain, and half
            in the phase.
        gain_error_db: a further rms error of each channel's gain, in dB.
        phase_error_deg: a further rms error of each channel's phase, in degrees.
        position_error: the rms distance of an antenna from its place, along each axis, in wavelengths.
        coupling: whether the antennas couple as half-wave dipoles side by side do, each loaded with 50 ohms.
        motion_deg: how far each source moves during the frame, in degrees.
        elevation_deg: how far the sources are above the horizon, in degrees.
        bandwidth: each source's bandwidth as a share of its frequency, from 0 to 1.
        ambient_share: the share of the noise power that comes through the antennas, evenly from the whole horizon.
            The rest is the receivers' own.
    """

    element_error: float = 0.0
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    position_error: float = 0.0
    coupling: bool = False
    motion_deg: float = 0.0
    elevation_deg: float = 0.0
    bandwidth: float = 0.0
    ambient_share: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name != "coupling"):
            real_number(name, getattr(self, name), 0, 360 if name.endswith(("_deg", "_db")) else 1)


class RealArray:
    """One draw of the flaws, for antennas at `positions` (M, 2): forward and to the left, in wavelengths."""

    def __init__(self, positions: np.ndarray, flaws: Imperfections, rng: np.random.Generator) -> None:
        real, imaginary, gains, phases, forward, left = rng.standard_normal((6, len(positions)))
        self._flaws = flaws
        self._positions = positions + flaws.position_error * np.column_stack([forward, left])
        channels = (1 + flaws.element_error * (real + 1j * imaginary) / np.sqrt(2)) * 10 ** (
            flaws.gain_error_db * gains / 20
        )
        channels = channels * np.exp(1j * np.radians(flaws.phase_error_deg) * phases)
        coupling = dipole_coupling(cdist(self._positions, self._positions)) if flaws.coupling else np.eye(len(gains))
        self._mixing = channels[:, None] * coupling

    def receive(self, angles_deg: np.ndarray, waveforms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The samples (T, M) of `waveforms` (T, K). Each snapshot is at a frequency of its own in the band."""
        samples = np.zeros((len(waveforms), len(self._positions)), complex)
        sweep = (np.arange(len(waveforms)) + 0.5) / len(waveforms) - 0.5
        scales = 1 + self._flaws.bandwidth * rng.permutation(sweep)
        for angle_deg, waveform in zip(angles_deg, waveforms.T, strict=True):
            moving = self._flaws.motion_deg or self._flaws.bandwidth
            angles = np.radians(angle_deg + self._flaws.motion_deg * (sweep if moving else np.zeros(1)))
            paths = (
                np.column_stack([np.cos(angles), -np.sin(angles)])
                @ self._positions.T
                * np.cos(np.radians(self._flaws.elevation_deg))
            )
            samples += waveform[:, None] * np.exp(2j * np.pi * (scales[:, None] if moving else 1) * paths)
        return np.asarray(samples @ self._mixing.T)

    def colour(self, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The noise (T, M) at the outputs, from white noise (T, M) for the receivers and for the surroundings."""
        share = self._flaws.ambient_share
        ambient = self._mixing @ ambient_factor(self._positions)
        return np.asarray(np.sqrt(1 - share) * own + np.sqrt(share) * other @ ambient.T)


def ambient_factor(positions: np.ndarray) -> np.ndarray:
    """An (M, M) matrix F such that F F^H is the covariance of unit noise from the whole horizon."""
    values, vectors = np.linalg.eigh(j0(2 * np.pi * cdist(positions, positions)))
    return np.asarray(vectors * np.sqrt(values.clip(0)))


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
    scene = Scene.checked(angles_deg, powers_db, checked_array(array))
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
