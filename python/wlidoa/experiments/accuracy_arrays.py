"""Trials of `wlidoa bench accuracy` on arrays that are no ideal grid: flawed, off the grid, or learned.

A learned array stands beside its nominal one, always on measurements that it was not learned from, with default
settings and the count unknown.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.antennas import AntennaArray
from ..arrays.base import SPEED_OF_LIGHT_M_S, Array, manifold_of, wrapped_deg
from ..arrays.learning import learn_array
from ..arrays.manifold import difference
from ..arrays.sparse import SparseArray
from ..estimation.pipeline import estimate
from ..messages import OK, Estimate
from ..signals.frame import compress
from ..simulation.scenes import PAPER_SCENES, Imperfections, RealArray, complex_noise, random_array, simulate
from .scoring import (
    KERBEROS,
    KERBEROS_SAMPLES,
    USRP,
    kerberos_bursts,
    labelled_samples,
    recovered,
    separated_angles_deg,
)

Rng = np.random.Generator
LINES = [
    SparseArray(elements, 0.4775)
    for elements in ((0, 1, 2, 3), (0, 1, 4, 6), (0, 1, 2, 3, 4), (0, 1, 4, 7, 9), (0, 2, 7, 8, 11))
]
# Five antennas whose neighbours are so many wavelengths apart.
CIRCLES = [AntennaArray.circle(5, gap / (2 * np.sin(np.pi / 5)), SPEED_OF_LIGHT_M_S) for gap in (0.33, 0.39, 0.45)]
# Each with a sector in which it has no alias.
NEEDING_A_SECTOR = {
    "a wavelength apart": (AntennaArray([[0, y] for y in (0, 1, 2, 3, 4)], SPEED_OF_LIGHT_M_S), (5, 55)),
    "a line that looks sideways": (AntennaArray([[0.45 * x, 0] for x in (0, 1, 4, 6)], SPEED_OF_LIGHT_M_S), (30, 150)),
}
SNAPSHOTS = 2000
_CIRCLE_GAP_DEG = 55
_USUAL = Imperfections(element_error=0.05)
_DISC_RADIUS = 5.0
_RESOLVED_DEG = 5.0
_COUPLED = Imperfections(element_error=0.05, phase_error_deg=10, position_error=0.01, coupling=True)


@dataclass(frozen=True)
class Situation:
    flaws: Imperfections = _USUAL
    powers_db: tuple[float, ...] = (0.0,)
    coherent: bool = False
    wanted: int | None = None
    """How many of the strongest must be found, if not all. The others may be."""


def _one_source(**flaws: float) -> Situation:
    return Situation(replace(_USUAL, **flaws))  # type: ignore[arg-type]


ONE_SOURCE = {
    "gains 2 dB rms": _one_source(gain_error_db=2),
    "phases 10 degrees rms": _one_source(phase_error_deg=10),
    "coupled dipoles": _one_source(coupling=True),
    "positions 0.03 wavelengths off": _one_source(position_error=0.03),
    "2 degrees of motion": _one_source(motion_deg=2),
    "1.6% bandwidth": _one_source(bandwidth=0.016),
    "ambient noise": _one_source(ambient_share=0.75),
}
SITUATIONS = {
    **ONE_SOURCE,
    "three echoes totalling -12 dB": Situation(powers_db=(0, -16.8, -16.8, -16.8), coherent=True, wanted=1),
    "an echo at -4 dB": Situation(powers_db=(0, -4), coherent=True),
    "a second source at -18 dB": Situation(powers_db=(0, -18)),
    "three sources": Situation(powers_db=(0, 0, 0)),
}
ABOVE_THE_HORIZON = {f"{angle} degrees above the horizon": _one_source(elevation_deg=angle) for angle in (15, 30)}


@dataclass(frozen=True)
class Draw:
    array: Array
    samples: np.ndarray = field(repr=False)
    angles_deg: np.ndarray

    @classmethod
    def of(cls, situation: Situation, array: Array, rng: Rng) -> Draw:
        """At 10 to 40 dB. On a line the sources are a beam or more apart, within 60 degrees of broadside."""
        count, apart = len(situation.powers_db), situation.wanted is None
        if not array.full_circle:
            beam = 1 / (np.ptp(array.positions[:, 1]) * (1 + 1 / (array.size - 1)))
            angles_deg = rng.permutation(separated_angles_deg(rng, count, apart * beam))
        else:
            gap_deg = apart * _CIRCLE_GAP_DEG
            gaps_deg = gap_deg + (360 - count * gap_deg) * rng.dirichlet(np.ones(count))
            angles_deg = wrapped_deg(rng.uniform(0, 360) + np.cumsum(gaps_deg))
        frame = simulate(
            array,
            angles_deg,
            situation.powers_db,
            snr_db=rng.uniform(10, 40),
            snapshots=SNAPSHOTS,
            signal="noise",
            coherent=situation.coherent,
            imperfections=situation.flaws,
            seed=rng,
        )
        return cls(array, compress(frame.samples), angles_deg)

    def near(self, found_deg: np.ndarray) -> np.ndarray:
        """Whether each true angle (rows) is within a third of a beam of each that was found."""
        manifold = manifold_of(self.array)
        apart = difference(manifold.directions(self.angles_deg)[:, None], manifold.directions(found_deg))
        return np.asarray(np.abs(apart) < manifold.beamwidth / 3)


def trial(situation: Situation, arrays: Sequence[Array], rng: Rng, peers: bool = True) -> list[float]:
    """Right, ok but wrong, angles within two deviations, angles; then the peers right, if told the count."""
    draw = Draw.of(situation, arrays[rng.integers(len(arrays))], rng)
    wanted = situation.wanted or len(draw.angles_deg)
    result = estimate(draw.samples, draw.array, sample_count=SNAPSHOTS)
    near, ok = draw.near(result.angles_deg), result.status == OK
    real = near.any(axis=0).all() and near.any(axis=1).sum() >= len(result.angles_deg)
    errors_deg = np.abs(wrapped_deg(np.subtract.outer(draw.angles_deg, result.angles_deg))).min(axis=0)
    outcome = [
        ok and real and near[:wanted].any(axis=1).all(),
        ok and not real,
        ok * np.sum(errors_deg <= 2 * result.std_deg),
        ok * len(errors_deg),
    ]
    for method in ("bartlett", "music") if peers else ():
        found = estimate(draw.samples, draw.array, method, wanted, sample_count=SNAPSHOTS)
        outcome.append(draw.near(found.angles_deg)[:wanted].any(axis=1).all())
    return list(map(float, outcome))


def summary(outcomes: np.ndarray) -> str:
    right, wrong, covered, angles, *peers = outcomes.mean(axis=0)
    return " / ".join(f"{100 * share:.1f}%" for share in (right, wrong, covered / max(angles, 1e-9), *peers))


def silence(arrays: Sequence[Array], method: str, sources: int | None, rng: Rng) -> bool:
    """Whether noise alone is ok: any mix of the receivers' own and ambient noise, on an array with flaws."""
    array = arrays[rng.integers(len(arrays))]
    flaws = replace(
        _USUAL,
        ambient_share=min(1.0, rng.uniform(0, 1.25)),
        gain_error_db=rng.uniform(0, 1),
        phase_error_deg=rng.uniform(0, 10),
        coupling=rng.random() < 0.3,
    )
    frame = simulate(array, [], snr_db=0, snapshots=SNAPSHOTS, imperfections=flaws, seed=rng)
    return estimate(frame.samples, array, method, sources).status == OK


def uncalibrated(arrays: Sequence[Array], rng: Rng) -> bool:
    """Whether one source is ok although every channel has a random phase, which makes its bearing meaningless."""
    draw = Draw.of(Situation(), arrays[rng.integers(len(arrays))], rng)
    phases = np.exp(2j * np.pi * rng.random(draw.array.sensors))
    return estimate(draw.samples * phases, draw.array, sample_count=SNAPSHOTS).status == OK


def in_a_sector(array: Array, sector_deg: tuple[float, float], rng: Rng) -> list[bool]:
    """A source in the sector is right: without the sector, and with it."""
    low_deg, high_deg = sector_deg
    draw = _at(array, [rng.uniform(low_deg, high_deg)], rng)
    results = (estimate(draw.samples, array, sample_count=SNAPSHOTS, sector_deg=each) for each in (None, sector_deg))
    return [_is_first_alone(draw, result) for result in results]


def beside_a_sector(arrays: Sequence[Array], rng: Rng) -> list[bool]:
    """A source outside a sector is ok by itself; and beside it, one inside that is 10 dB weaker is right, or wrong."""
    array = arrays[rng.integers(len(arrays))]
    draw = Draw.of(Situation(powers_db=(-10, 0)), array, rng)
    inside_deg, outside_deg = draw.angles_deg
    # The sector holds the weak source, and ends somewhere between the two.
    apart_deg = float(wrapped_deg(outside_deg - inside_deg))
    edges_deg = inside_deg + apart_deg * rng.uniform(0.2, 0.8), inside_deg - np.sign(apart_deg) * 25
    options: dict[str, Any] = {"sample_count": SNAPSHOTS, "sector_deg": sorted(edges_deg)}
    alone, both = (estimate(each.samples, array, **options) for each in (_at(array, [outside_deg], rng), draw))
    right = _is_first_alone(draw, both)
    return [alone.status == OK, right, both.status == OK and not right]


def _at(array: Array, angles_deg: ArrayLike, rng: Rng) -> Draw:
    angles_deg, snr_db = wrapped_deg(angles_deg), rng.uniform(10, 40)
    frame = simulate(
        array, angles_deg, snr_db=snr_db, snapshots=SNAPSHOTS, signal="noise", imperfections=_USUAL, seed=rng
    )
    return Draw(array, compress(frame.samples), angles_deg)


def _is_first_alone(draw: Draw, result: Estimate) -> bool:
    """Whether the result is ok, with just the first source, within 5 degrees."""
    errors_deg = np.abs(wrapped_deg(result.angles_deg - draw.angles_deg[0]))
    return result.status == OK and len(errors_deg) == 1 and bool(errors_deg[0] < _RESOLVED_DEG)


def disc(sensors: int, rng: Rng) -> bool:
    """Five sources in two clusters, 4 degrees apart, from one noiseless snapshot: all within 0.1 degrees."""
    places = _DISC_RADIUS * np.sqrt(rng.random(sensors)) * np.exp(2j * np.pi * rng.random(sensors))
    array = AntennaArray(np.column_stack([places.real, places.imag]), SPEED_OF_LIGHT_M_S)
    apart_deg = rng.uniform(40, 180)
    angles_deg = np.sort(wrapped_deg(rng.uniform(0, 360) + np.array([0, 4, 8, apart_deg, apart_deg + 4])))
    result = estimate(simulate(array, angles_deg, seed=rng).samples, array)
    found = result.status == OK and len(result.angles_deg) == len(angles_deg)
    return found and bool(np.abs(wrapped_deg(result.angles_deg - angles_deg)).max() < 0.1)


def off_the_grid(size: int, sensors: int, snr_db: float | None, rng: Rng) -> list[tuple[bool, float]]:
    """Scene (c) on a grid, then with each antenna up to half a step away: whether it is recovered, and the seconds."""
    grid, scene = random_array(size, sensors, rng), PAPER_SCENES["c"]
    moved = grid.positions + np.outer(rng.uniform(-0.5, 0.5, sensors), [0, grid.spacing])
    outcomes = []
    for array in (grid, AntennaArray(moved, SPEED_OF_LIGHT_M_S)):
        samples = simulate(array, scene.angles_deg, scene.powers_db, snr_db=snr_db, seed=rng).samples
        start_s = time.thread_time()
        result = estimate(samples, array)
        time_s = time.thread_time() - start_s
        outcomes.append((result.status == OK and recovered(scene.angles_deg, result.angles_deg), time_s))
    return outcomes


def off_the_grid_summary(outcomes: np.ndarray) -> str:
    return " -> ".join(f"{100 * right:.1f}% in {1e3 * time_s:.1f} ms" for right, time_s in outcomes.mean(axis=0))


def _lone(result: Estimate, true_deg: float) -> list[float]:
    """The error of the best guess; whether it is ok with one source; whether it is ok and three deviations off."""
    off = np.abs(wrapped_deg(result.angles_deg - true_deg)) > 3 * result.std_deg
    ok = result.status == OK
    return [abs(float(wrapped_deg(result.best_guess_deg - true_deg))), ok and len(off) == 1, ok and off.any()]


def _pair(result: Estimate, true_deg: ArrayLike) -> list[bool]:
    """Whether there are two sources, each near a true one; whether they are also ok."""
    near = np.abs(wrapped_deg(np.subtract.outer(true_deg, result.angles_deg))) <= _RESOLVED_DEG
    resolved = near.shape[1] == 2 and bool(near.any(axis=1).all())
    return [resolved, resolved and result.status == OK]


def lone_summary(outcomes: np.ndarray) -> str:
    """Of outcomes whose last two axes are the nominal and the learned array, and the entries of `_lone`."""
    return " -> ".join(
        f"{np.median(errors_deg):.2f} deg, {ok.sum():.0f} of {len(ok)} ok, {wrong.sum():.0f} off"
        for errors_deg, ok, wrong in outcomes.reshape(-1, 2, 3).transpose(1, 2, 0)
    )


def pair_summary(outcomes: np.ndarray) -> str:
    shares = 100 * outcomes.reshape(-1, 2, 2).mean(axis=0)
    return " -> ".join(f"{resolved:.1f}% resolved, {ok:.1f}% ok" for resolved, ok in shares)


def _ring(folder: Path, frequency_hz: int, first: int) -> tuple[Sequence[Array], np.ndarray, np.ndarray]:
    """Both arrays, and the angles and responses that are left when every third is learned from."""
    data = np.load(folder / f"sweep_{frequency_hz}hz.npz")
    angles_deg, responses = data["angles_deg"], data["responses"]
    nominal = AntennaArray(data["positions_wavelengths"], SPEED_OF_LIGHT_M_S)
    taught = np.arange(len(angles_deg)) % 3 == first
    learned = learn_array(nominal, angles_deg[taught], responses[taught])
    return (nominal, learned), angles_deg[~taught], responses[~taught]


def microphone_ring(folder: Path, rng: Rng, frequency_hz: int = 1500) -> np.ndarray:
    """Learned from every third angle, from a random start, and tried on each of the rest. For `lone_summary`."""
    arrays, angles_deg, responses = _ring(folder, frequency_hz, int(rng.integers(3)))
    tried = zip(responses, angles_deg, strict=True)
    return np.array([[_lone(estimate(row, array), angle) for array in arrays] for row, angle in tried])


def microphone_pairs(folder: Path, rng: Rng, frequency_hz: int = 1500) -> np.ndarray:
    """The same for sums of two rows 90 degrees apart, at a random phase, as one snapshot. For `pair_summary`."""
    arrays, angles_deg, responses = _ring(folder, frequency_hz, int(rng.integers(3)))
    outcomes = []
    for one, other in np.argwhere(np.isclose((angles_deg - angles_deg[:, None]) % 360, 90)):
        samples = responses[one] + np.exp(2j * np.pi * rng.random()) * responses[other]
        outcomes.append([_pair(estimate(samples, array), angles_deg[[one, other]]) for array in arrays])
    return np.array(outcomes)


def kerberos(folder: Path, rng: Rng) -> np.ndarray:
    """Learned from a random one of the two bursts at each angle, and tried on the other. For `lone_summary`."""
    rows, angles_deg = kerberos_bursts(folder)
    taught, tried = rng.permuted(np.argsort(angles_deg, kind="stable").reshape(-1, 2), axis=1).T
    learned = learn_array(KERBEROS, angles_deg[taught], rows[taught, 0])
    outcomes = []
    for burst in tried:
        results = (estimate(rows[burst], array, sample_count=KERBEROS_SAMPLES) for array in (KERBEROS, learned))
        outcomes.append([_lone(result, angles_deg[burst]) for result in results])
    return np.array(outcomes)


def usrp(folder: Path, _rng: Rng | None = None) -> np.ndarray:
    """Each angle in turn is tried on an array that was learned from the others. For `lone_summary`."""
    samples, angles_deg = labelled_samples(folder)
    responses = np.array([np.linalg.svd(each)[2][0] for each in samples])
    outcomes = []
    for out, angle_deg in enumerate(angles_deg):
        learned = learn_array(USRP, np.delete(angles_deg, out), np.delete(responses, out, axis=0))
        outcomes.append([_lone(estimate(samples[out], array), angle_deg) for array in (USRP, learned)])
    return np.array(outcomes)


def coupled_circle(rng: Rng, tries: int = 10) -> np.ndarray:
    """Five coupled dipoles, learned every 15 degrees and tried at random angles. For `lone_summary`.

    Every measurement has an echo at -26 dB from anywhere, and every label is off by half a degree rms.
    """
    nominal = CIRCLES[rng.integers(len(CIRCLES))]
    real = RealArray(nominal.positions, _COUPLED, rng)

    def record(angle_deg: float) -> np.ndarray:
        waveforms = complex_noise(rng, (500, 1)) * [1, 0.05 * np.exp(2j * np.pi * rng.random())]
        samples = real.receive(np.array([angle_deg, rng.uniform(-180, 180)]), waveforms, rng)
        return samples + 0.1 * complex_noise(rng, samples.shape)

    labels_deg = np.arange(-180, 180, 15)
    responses = [np.linalg.svd(record(rng.normal(label, 0.5)), full_matrices=False)[2][0] for label in labels_deg]
    arrays = nominal, learn_array(nominal, labels_deg, responses)
    frames = [(record(angle_deg), angle_deg) for angle_deg in rng.uniform(-180, 180, tries)]
    return np.array([[_lone(estimate(samples, array), angle) for array in arrays] for samples, angle in frames])
