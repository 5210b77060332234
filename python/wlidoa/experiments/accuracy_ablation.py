"""What each part of the default method is worth: `wlidoa bench ablation`.

Each part has a scene that needs it, whose frames are solved by the whole method and again without the part.
 docs/reference/model.md explains the parts.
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
from ..bindings import native
from ..estimation.pipeline import complete, estimate
from ..messages import OK
from ..signals.frame import compress
from ..simulation.scenes import PAPER_SCENES, Imperfections, complex_noise, random_array, simulate
from .accuracy_arrays import CIRCLES, LINES, SITUATIONS, SNAPSHOTS, Draw, Rng, Situation
from .scoring import close_pair_deg, decibels, nmse, paper_frame, separated_angles_deg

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
    draw = Draw.of(situation, (LINES + CIRCLES)[rng.integers(8)], rng)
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


def _equal_sources(size: int, sensors: int, count: int, rng: Rng, **scene: Any) -> Trial:
    array, angles_deg = random_array(size, sensors, rng), separated_angles_deg(rng, count, 2 / size)
    return partial(_score, Draw(array, simulate(array, angles_deg, seed=rng, **scene).samples, angles_deg))


def _papers(name: str, size: int, sensors: int, snr_db: float | None, rng: Rng) -> Trial:
    array, frame = paper_frame(name, size, sensors, rng, snr_db)
    return partial(_score, Draw(array, frame.samples, np.array(PAPER_SCENES[name].angles_deg)))


def _close_pair(given: bool, rng: Rng) -> Trial:
    array, angles_deg = random_array(59, 25, rng), close_pair_deg(rng)
    samples = simulate(array, angles_deg, snr_db=rng.uniform(10, 25), seed=rng).samples
    return partial(_score, Draw(array, samples, angles_deg), sources=2 if given else None)


def _smooth_errors(rng: Rng) -> Trial:
    array, angles_deg = random_array(86, 30, rng), separated_angles_deg(rng, 2, 0.1)
    ripple = np.exp(2j * np.pi * np.outer(array.elements, np.arange(-3, 4)) / 86) @ complex_noise(rng, (7,))
    samples = simulate(array, angles_deg, snr_db=25, seed=rng).samples * (1 + 0.04 * ripple)
    return partial(_score, Draw(array, samples, angles_deg))


def _clipped(rng: Rng) -> Trial:
    array, angles_deg = LINES[rng.integers(2, 5)], separated_angles_deg(rng, 2, 0.5)
    samples = simulate(array, angles_deg, [10, 0], snr_db=30, snapshots=200, seed=rng).samples
    return partial(_score, Draw(array, samples.real.clip(-1, 1) + 1j * samples.imag.clip(-1, 1), angles_deg), 1)


def _completion(rng: Rng) -> Trial:
    array, frame = paper_frame("c", 59, 16, rng, 12)
    return lambda: (bool(decibels(nmse(frame.full, complete(frame.samples, array).samples)) < -6), False)


def _unequal_noise(rng: Rng) -> Trial:
    array, angle_deg = LINES[rng.integers(2, 5)], rng.uniform(-60, 60, 1)
    samples = simulate(array, angle_deg, snr_db=0, snapshots=SNAPSHOTS, seed=rng).samples
    samples = samples + rng.uniform(0, 1.3, 5) * complex_noise(rng, samples.shape)
    return partial(_score, Draw(array, compress(samples), angle_deg), sample_count=SNAPSHOTS)


def _weak(rng: Rng) -> Trial:
    array, angle_deg = CIRCLES[rng.integers(len(CIRCLES))], rng.uniform(-180, 180, 1)
    return partial(
        _score, Draw(array, simulate(array, angle_deg, snr_db=-10, snapshots=200, seed=rng).samples, angle_deg)
    )


def _hopping(rng: Rng) -> Trial:
    """Each of twelve hops has errors of its own, on top of those that stay."""
    array, angle_deg = LINES[0], rng.uniform(-60, 60, 1)
    errors = 0.2 * complex_noise(rng, (4,)) + 0.15 * complex_noise(rng, (12, 4))[rng.integers(12, size=400)]
    samples = simulate(array, angle_deg, snr_db=25, snapshots=400, seed=rng).samples * (1 + errors)
    return partial(_score, Draw(array, samples, angle_deg))


def _channels(factors: Callable[[Rng], np.ndarray], **options: Any) -> Callable[[Rng], Trial]:
    return partial(_spoilt, lambda rows, rng: rows * factors(rng), 0, **options)


_ECHO = Situation(Imperfections(0.12), (0, -6), coherent=True)
_SIXTEEN: dict[str, Any] = {"snr_db": 20, "snapshots": 70, "imperfections": Imperfections(0.2)}
# Each scene, its frames for each of --trials, and its parts, as `uses` names them in lib/model and lib/search.
SCENES: dict[str, tuple[Callable[[Rng], Trial], float, str]] = {
    "unequal noise": (_unequal_noise, 1, "unequal_noise"),
    "ambient noise": (partial(_real, SITUATIONS["ambient noise"]), 1, "ambient_noise"),
    "three sources, 15% errors": (
        partial(_real, Situation(Imperfections(0.15), (0, 0, 0))),
        2,
        "array_errors independence",
    ),
    "phases 25 degrees rms": (
        partial(_real, Situation(Imperfections(0.05, phase_error_deg=25))),
        2,
        "gain_against_phase bad_cables",
    ),
    "a faint echo, ideal array": (
        partial(_real, Situation(Imperfections(), (0, -25), coherent=True)),
        1,
        "ideal_array",
    ),
    "an echo, 12% errors": (partial(_real, _ECHO), 1, "error_tail"),
    "an echo, error given": (partial(_real, _ECHO, array_error=0.12), 2, "error_hint"),
    "an echo, count given": (partial(_real, _ECHO, sources=2), 2, "given_odds given_slope"),
    "three weak echoes": (partial(_real, SITUATIONS["three echoes totalling -12 dB"]), 2, "echo_odds power_prior"),
    "a second source": (partial(_real, SITUATIONS["a second source at -18 dB"]), 1, "plain_exit"),
    "three sources": (partial(_real, SITUATIONS["three sources"]), 1, "clean_exit skip_worse_fits"),
    "coupled dipoles": (partial(_real, SITUATIONS["coupled dipoles"]), 2, "coupling"),
    "a moving source": (partial(_real, SITUATIONS["2 degrees of motion"]), 2, "spread gap_limit"),
    "a weak source": (_weak, 1, "beam_test"),
    "a wide source, ideal array": (partial(_real, Situation(Imperfections(bandwidth=0.05))), 1, "merging"),
    "a hopping source": (_hopping, 2, "varying_errors"),
    "a spur": (partial(_spoilt, _with_spur, 1), 1, "unmodelled_weak"),
    "random phases": (_channels(lambda rng: np.exp(2j * np.pi * rng.random(5))), 2, "unmodelled_strong random_phases"),
    "a swap or a phase jump": (partial(_spoilt, _with_fault, 0, faulty=True), 1, "faults"),
    "a dead channel": (
        _channels(lambda rng: rng.permutation([0.02, 1, 1, 1, 1]), faulty=True),
        1,
        "quiet_channels few_paths",
    ),
    "clipping": (_clipped, 2, "clipping errors_need_a_path kappa"),
    "16 sensors, 20% errors": (partial(_equal_sources, 40, 16, 2, **_SIXTEEN), 0.3, "settled_exit few_suspects"),
    "one snapshot, 5 sensors": (partial(_equal_sources, 12, 5, 1, snr_db=20), 2, "keep_evidence"),
    "one snapshot, smooth errors": (_smooth_errors, 1, "scatter close_exit"),
    "one snapshot, close pair": (partial(_close_pair, False), 2, "open_pairs"),
    "one snapshot, close pair, count given": (partial(_close_pair, True), 1, "given_split abandon_polish"),
    "one snapshot, 60 sensors": (partial(_equal_sources, 101, 60, 2, snr_db=5), 0.01, "many_sensors"),
    "one snapshot, 10 sources": (partial(_equal_sources, 101, 30, 10), 0.5, "climb"),
    "scene (c), 10 of 59": (partial(_papers, "c", 59, 10, None), 2, "reweighting admm wide_search"),
    "completion within -6 dB": (_completion, 0.25, "completion_credit"),
}


def _timed(trial: Trial, part: str) -> tuple[bool, bool, float]:
    with without(part):
        start_s = time.thread_time()
        return *trial(), time.thread_time() - start_s


def measure(name: str, frames: int, seed: int) -> dict[str, np.ndarray]:
    """For the whole method, under "", and without each of a scene's parts: right, misleading and seconds, by frame."""
    scene, _, parts = SCENES[name]
    outcomes: dict[str, list[tuple[bool, bool, float]]] = {part: [] for part in ("", *parts.split())}
    for k in range(frames):
        trial = scene(np.random.default_rng([seed, k]))
        trial()  # The first call on an array also builds its tables.
        for part, each in outcomes.items():
            each.append(_timed(trial, part))
    return {part: np.array(each).T for part, each in outcomes.items()}


def table(trials: int, seed: int) -> Iterator[str]:
    """A line for each part, with the whole method's figures and those without the part."""
    yield f"{'without':<20}{'scene':<40}{'frames':>6}{'right':>14}{'misleading':>12}{'time':>7}"
    for name, (_, share, _) in SCENES.items():
        outcomes = measure(name, frames := max(1, round(share * trials)), seed)
        right, misleading, time_s = outcomes.pop("").sum(axis=1)
        for part, each in outcomes.items():
            after = each.sum(axis=1)
            yield (
                f"{part:<20}{name:<40}{frames:6}{right:7.0f} ->{after[0]:4.0f}{misleading:5.0f} ->{after[1]:4.0f}"
                f"{after[2] / time_s:7.2f}"
            )
