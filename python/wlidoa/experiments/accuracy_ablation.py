"""What each part of the default method is worth: `wlidoa bench ablation`.

Every frame is solved by the whole method, and again without each part. docs/reference/model.md explains the parts.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays.base import wrapped_deg
from ..arrays.sparse import SparseArray
from ..bindings import native
from ..estimation.pipeline import complete, estimate
from ..messages import OK
from ..signals.frame import compress
from ..simulation.scenes import PAPER_SCENES, Imperfections, complex_noise, random_array, simulate
from .accuracy_arrays import ABOVE_THE_HORIZON, CIRCLES, LINES, SITUATIONS, SNAPSHOTS, Draw, Rng, Situation
from .scoring import close_pair_deg, decibels, nmse, paper_frame, separated_angles_deg

# As `uses` names them in lib/model and lib/search.
_TERMS = """unequal_noise ambient_noise quiet_channels array_errors errors_need_a_path kappa gap_limit idle_paths
    gain_against_phase independence ideal_array error_tail bad_cables error_hint coupling faults echo_odds power_prior
    given_odds given_slope spread unmodelled_weak unmodelled_strong random_phases scatter clipping completion_credit
    climb reweighting admm wide_search given_split open_pairs"""
_SHORTCUTS = """plain_exit close_exit settled_exit clean_exit few_paths many_sensors few_suspects abandon_polish
    keep_evidence skip_worse_fits"""
PARTS = [*_TERMS.split(), *_SHORTCUTS.split()]

Trial = Callable[[], tuple[bool, bool]]
"""Solves one frame, and returns whether the result is right and whether it misleads."""


@contextmanager
def without(part: str) -> Iterator[None]:
    native.ablate(part)
    try:
        yield
    finally:
        native.ablate("")


def _score(draw: Draw, wanted: int | None = None, faulty: bool = False, **options: Any) -> tuple[bool, bool]:
    """An `ok` angle misleads if it is a third of a beam or four deviations from every true one.

    A result is right if it is `ok`, does not mislead and has the first `wanted` sources, or if nothing is wanted.
    For a `faulty` array it must name a fault instead.
    """
    result = estimate(draw.samples, draw.array, **options)
    errors_deg = np.abs(wrapped_deg(np.subtract.outer(draw.angles_deg, result.angles_deg)))
    near = draw.near(result.angles_deg) & (errors_deg < 4 * result.std_deg + 1e-3)
    found, ok = near.any(axis=1), result.status == OK
    misleads = ok and not (near.any(axis=0).all() and found.sum() >= len(result.angles_deg))
    enough = ok and len(result.angles_deg) >= len(found[:wanted]) and found[:wanted].all()
    return not misleads and (bool(result.fault) if faulty else wanted == 0 or enough), misleads


def _real(situation: Situation, rng: Rng, **options: Any) -> Trial:
    arrays = CIRCLES if situation.flaws.elevation_deg else LINES + CIRCLES
    draw = Draw.of(situation, arrays[rng.integers(len(arrays))], rng)
    return partial(_score, draw, situation.wanted, sample_count=SNAPSHOTS, **options)


def _spoilt(spoil: Callable[[np.ndarray, Rng], np.ndarray], wanted: int, rng: Rng, **options: Any) -> Trial:
    """One source, whose compressed snapshots `spoil` has changed."""
    draw = Draw.of(Situation(), (LINES + CIRCLES)[rng.integers(2, 8)], rng)
    spoilt = replace(draw, samples=compress(spoil(draw.samples, rng)))
    return partial(_score, spoilt, wanted, sample_count=SNAPSHOTS, **options)


def _with_spur(rows: np.ndarray, rng: Rng) -> np.ndarray:
    spur = rng.permutation([1, 1, 0, 0, 0]) * complex_noise(rng, (5,))
    return np.vstack([rows, 0.1 * np.abs(rows[0]).mean() * spur])


def _with_fault(rows: np.ndarray, rng: Rng) -> np.ndarray:
    one, other = rng.choice(5, 2, replace=False)
    order = np.arange(5)
    order[[one, other]] = other, one
    jump = np.exp(1j * rng.uniform(np.pi / 2, 3 * np.pi / 2))
    return rows[:, order] if rng.random() < 0.5 else rows * np.where(order == one, jump, 1)


def _frame(
    array: SparseArray,
    angles_deg: np.ndarray,
    rng: Rng,
    given: bool = False,
    wanted: int | None = None,
    **scene: Any,
) -> Trial:
    frame = simulate(array, angles_deg, seed=rng, **scene)
    draw = Draw(array, frame.samples, np.asarray(angles_deg))
    return partial(_score, draw, wanted, sources=len(angles_deg) if given else None)


def _equal_sources(size: int, sensors: int, count: int, rng: Rng, **scene: Any) -> Trial:
    angles_deg = separated_angles_deg(rng, count, 2 / size)
    return _frame(random_array(size, sensors, rng), angles_deg, rng, False, None if count else 0, **scene)


def _papers(name: str, size: int, sensors: int, snr_db: float | None, rng: Rng) -> Trial:
    array, frame = paper_frame(name, size, sensors, rng, snr_db)
    return partial(_score, Draw(array, frame.samples, np.array(PAPER_SCENES[name].angles_deg)))


def _close_pair(given: bool, rng: Rng) -> Trial:
    return _frame(random_array(59, 25, rng), close_pair_deg(rng), rng, given, snr_db=rng.uniform(10, 25))


def _smooth_errors(rng: Rng) -> Trial:
    array, angles_deg = random_array(86, 30, rng), separated_angles_deg(rng, 2, 0.1)
    ripple = np.exp(2j * np.pi * np.outer(array.elements, np.arange(-3, 4)) / 86) @ complex_noise(rng, (7,))
    samples = simulate(array, angles_deg, snr_db=25, seed=rng).samples * (1 + 0.04 * ripple)
    return partial(_score, Draw(array, samples, angles_deg))


def _clipped(rng: Rng) -> Trial:
    array, angles_deg = LINES[rng.integers(2, 5)], separated_angles_deg(rng, 2, 0.5)
    samples = simulate(array, angles_deg, [10, 0], snr_db=30, snapshots=200, seed=rng).samples
    return partial(_score, Draw(array, samples.real.clip(-1, 1) + 1j * samples.imag.clip(-1, 1), angles_deg), 1)


def _noise_alone(rng: Rng) -> Trial:
    array = (LINES + CIRCLES)[rng.integers(8)]
    flaws = Imperfections(element_error=0.05, ambient_share=rng.random())
    samples = simulate(array, [], snr_db=0, snapshots=SNAPSHOTS, imperfections=flaws, seed=rng).samples
    return partial(_score, Draw(array, compress(samples), np.empty(0)), 0, sample_count=SNAPSHOTS)


def _completion(rng: Rng) -> Trial:
    array, frame = paper_frame("c", 59, 16, rng, 12)
    return lambda: (bool(decibels(nmse(frame.full, complete(frame.samples, array).samples)) < -6), False)


_FLAWED = Imperfections(element_error=0.05)
_SITUATIONS = {
    **SITUATIONS,
    **ABOVE_THE_HORIZON,
    "phases 25 degrees rms": Situation(replace(_FLAWED, phase_error_deg=25)),
    "three sources, 15% errors": Situation(Imperfections(0.15), (0, 0, 0)),
"an echo, 12% errors": Situation(Imperfections(0.12), (0, -6), coherent=True),
"one source, 30% errors": Situation(Imperfections(0.3)),
"an echo on an ideal array": Situation(Imperfections(), (0, -25), coherent=True),
}
# Each scene with its share of the trials, which is less for the slow ones.
SCENES: dict[str, tuple[Callable[[Rng], Trial], float]] = {
    **{name: (partial(_real, situation), 0.5) for name, situation in _SITUATIONS.items()},
    "an echo, count given": (partial(_real, _SITUATIONS["an echo, 12% errors"], sources=2), 0.5),
    "an echo, error given": (partial(_real, _SITUATIONS["an echo, 12% errors"], array_error=0.12), 0.5),
    "unequal receivers": (partial(_spoilt, lambda rows, rng: rows * np.exp(rng.normal(0, 0.2, 5)), 1), 0.5),
    "a dead channel": (partial(_spoilt, lambda rows, rng: rows * rng.permutation([0.02, 1, 1, 1, 1]), 0, faulty=True), 0.5),
    "a swap or a phase jump": (partial(_spoilt, _with_fault, 0, faulty=True), 0.5),
    "a spur": (partial(_spoilt, _with_spur, 1), 0.5),
    "random phases": (partial(_spoilt, lambda rows, rng: rows * np.exp(2j * np.pi * rng.random(5)), 0), 0.5),
    "clipping": (_clipped, 0.2),
    "noise alone": (_noise_alone, 0.5),
    "16 sensors, 20% errors": (
        partial(_equal_sources, 40, 16, 2, snr_db=20, snapshots=70, imperfections=Imperfections(0.2)),
        0.05,
    ),
    "3 sources, 8 snapshots": (partial(_equal_sources, 20, 7, 3, snr_db=5, snapshots=8), 0.3),
    "one snapshot, noise alone": (partial(_equal_sources, 20, 8, 0, snr_db=0), 0.5),
    "one snapshot, 2 dB": (partial(_equal_sources, 59, 16, 1, snr_db=2), 0.2),
    "one snapshot, smooth errors": (_smooth_errors, 0.1),
    "one snapshot, close pair": (partial(_close_pair, False), 0.2),
    "one snapshot, close pair, count given": (partial(_close_pair, True), 0.2),
    "one snapshot, 60 sensors": (partial(_equal_sources, 101, 60, 2, snr_db=5), 0.02),
    "one snapshot, 10 sources": (partial(_equal_sources, 101, 30, 10), 0.15),
    "scene (c), 10 of 59": (partial(_papers, "c", 59, 10, None), 0.3),
    "scene (c), 20 of 101, 20 dB": (partial(_papers, "c", 101, 20, 20), 0.15),
    "scene (b), 25 of 101": (partial(_papers, "b", 101, 25, None), 0.1),
    "completion within -6 dB": (_completion, 0.1),
}


def _timed(trial: Trial, part: str) -> tuple[bool, bool, float]:
    with without(part):
        start_s = time.thread_time()
        return *trial(), time.thread_time() - start_s


def measure(parts: list[str], trials: int, seed: int) -> dict[str, np.ndarray]:
    """For each scene, shape (trials, 1 + parts, 3): right, misleading and seconds. The whole method comes first."""
    outcomes = {}
    for name, (scene, share) in SCENES.items():
        drawn = (scene(np.random.default_rng([seed, k])) for k in range(max(1, round(share * trials))))
        # The first call on an array also builds its tables, so it is not counted.
        outcomes[name] = np.array([[_timed(trial, part) for part in ("", "", *parts)][1:] for trial in drawn])
    return outcomes


def table(trials: int, seed: int) -> Iterator[str]:
    """A line for each part: the frames that it changes, and the scenes that suffer most without it."""
    outcomes = measure(PARTS, trials, seed)
    every = np.concatenate(list(outcomes.values()))
    yield "Of {} frames, the whole method has {:.0f} right and {:.0f} misleading.".format(
        len(every), *every[:, 0].sum(0)
    )
    yield f"{'without':<20}{'lost':>5}{'won':>5}{'misleading':>11}  most lost; most slowed"
    for column, part in enumerate(PARTS, 1):
        right, misleading, _ = (every[:, column] - every[:, 0]).T
        sums = {name: each[:, [0, column]].sum(axis=0).T for name, each in outcomes.items()}
        worst = max(sums, key=lambda name: sums[name][0, 0] - sums[name][0, 1])
        before, after = sums[worst][0] / len(outcomes[worst])
        line = f"{part:<20}{np.sum(right < 0):5}{np.sum(right > 0):5}{misleading.sum():+11.0f}  "
        line += f"{worst}: {before:.0%} to {after:.0%}" if after < before else "nothing"
        if part in _SHORTCUTS.split():
            slowest = max(sums, key=lambda name: sums[name][2, 1] / sums[name][2, 0])
            line += f"; {slowest}: {sums[slowest][2, 1] / sums[slowest][2, 0]:.1f} times"
        yield line
