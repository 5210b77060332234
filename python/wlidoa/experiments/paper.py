"""The paper's experiments: what one trial of each does, and what is drawn from many.

An outcome maps "quantity/curve" to a number. The paper's methods and the baselines are told the
true noise level, which is their best setting. The adaptive method is not, and in `unaided` none is.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..arrays.sparse import SparseArray
from ..estimation import adaptive, pipeline
from ..estimation.completion.tuning import Tuning
from ..estimation.completion.weights import Diagonals, leverage_scores, weight_matrix
from ..estimation.methods import DEFAULT_METHOD, Settings
from ..estimation.problem import Problem
from ..estimation.results import to_estimate
from ..messages import OK, Estimate, Frame
from ..planning.bounds import cramer_rao_bound_deg, ziv_zakai_bound_deg
from ..simulation.scenes import PAPER_SCENES, Simulation, random_array, simulate
from .baselines import Program
from .scoring import close_pair_deg, decibels, nmse, paper_frame, recovered, separated_angles_deg
from .trials import Outcome, Setting, Trial

Rng = np.random.Generator
SCENE_METHODS = ("bp", "anm", "emac", "wli-emac", "wli", "adaptive")
PAPER_RHO = 1e3


def _settings(method: str, frame: Simulation, sources: int | None = None) -> Settings:
    return Settings(method, sources, None if method == DEFAULT_METHOD else frame.noise_std)


def _solve(array: SparseArray, frame: Simulation, settings: Settings) -> tuple[float, Estimate]:
    filled = pipeline.fill(array, Frame(frame.samples), settings)
    return nmse(frame.full, filled.completion.samples), pipeline.locate(array, Frame(frame.samples), settings, filled)


def _error(array: SparseArray, frame: Simulation, settings: Settings) -> float:
    return nmse(frame.full, pipeline.fill(array, Frame(frame.samples), settings).completion.samples)


def scenes(name: str, rng: Rng) -> Outcome:
    array, frame = paper_frame(name, 101, 25, rng)
    outcome = {}
    for method in SCENE_METHODS:
        result = _solve(array, frame, _settings(method, frame))[1]
        outcome[method] = [result.angles_deg.tolist(), (10 ** (result.powers_db / 20)).tolist()]
    return outcome


def _recovery_and_error(array: SparseArray, frame: Simulation, methods: Sequence[str]) -> Outcome:
    outcome = {}
    for method in methods:
        outcome[f"nmse/{method}"], result = _solve(array, frame, _settings(method, frame))
        outcome[f"recovery/{method}"] = float(recovered(PAPER_SCENES["c"].angles_deg, result.angles_deg, extras=True))
    return outcome


def array_size(sensors: int, rng: Rng) -> Outcome:
    methods = ("bp", "anm", "emac", "wli-emac", "demac", "wli-demac", "wli", "adaptive")
    return _recovery_and_error(*paper_frame("c", 59, sensors, rng), methods)


def snr(snr_db: float, rng: Rng) -> Outcome:
    return _recovery_and_error(*paper_frame("c", 101, 20, rng, snr_db), SCENE_METHODS)


def snapshots(count: int, rng: Rng) -> Outcome:
    array, frame = paper_frame("c", 101, 20, rng, 10, count)
    return {f"nmse/{method}": _error(array, frame, _settings(method, frame)) for method in SCENE_METHODS[1:]}


def _against_convex(sensors: int, snr_db: float | None, rng: Rng) -> Outcome:
    array = random_array(49, sensors, rng)
    frame = simulate(array, rng.uniform(-90, 90, 4), snr_db=snr_db, seed=rng)
    program = Program.of(array, frame.samples, frame.noise_std)
    convex, convex_s = program.scs(eps=1e-3)
    start_s = time.perf_counter()
    ours = program.admm()[0]
    admm_s = time.perf_counter() - start_s
    outcome = {
        "nmse/cvxpy": nmse(frame.full, convex.T),
        "nmse/admm": nmse(frame.full, ours.T),
        "seconds/cvxpy": convex_s,
        "seconds/admm": admm_s,
    }
    for method in ("wli", "adaptive"):
        start_s = time.perf_counter()
        outcome[f"nmse/{method}"] = _error(array, frame, _settings(method, frame))
        outcome[f"seconds/{method}"] = time.perf_counter() - start_s
    return outcome


def convex_size(sensors: int, rng: Rng) -> Outcome:
    return _against_convex(sensors, None, rng)


def convex_snr(snr_db: float, rng: Rng) -> Outcome:
    return _against_convex(25, snr_db, rng)


def gamma(value: float, rng: Rng) -> Outcome:
    array, frame = paper_frame("d", 61, 30, rng, 20)
    ball = _settings("wli-emac", frame)
    outcome = {}
    for iterations in (500, 1000, 2000, 5000):
        tuning = Tuning(gamma=value, rho=PAPER_RHO, tolerance=0, max_iterations=iterations)
        outcome[f"nmse/rho 1000, {iterations} iterations"] = _error(array, frame, replace(ball, tuning=tuning))
    outcome["nmse/default rho, converged"] = _error(array, frame, replace(ball, tuning=Tuning(gamma=value)))
    outcome["nmse/noise ball, no gamma"] = _error(array, frame, ball)
    outcome["nmse/wli"] = _error(array, frame, _settings("wli", frame))
    outcome["nmse/adaptive"] = _error(array, frame, Settings())
    return outcome


def bounds(snr_db: float, rng: Rng) -> Outcome:
    array, angles_deg = random_array(59, 25, rng), close_pair_deg(rng)
    frame = simulate(array, angles_deg, snr_db=snr_db, seed=rng)
    errors_deg = {}
    for method in SCENE_METHODS:
        result = pipeline.locate(array, Frame(frame.samples), _settings(method, frame, sources=2))
        # A method that finds only one source is scored as if it had put both there.
        errors_deg[method] = (result.angles_deg if len(result.angles_deg) == 2 else result.best_guess_deg) - angles_deg
    errors_deg["Cramér-Rao"] = cramer_rao_bound_deg(array, angles_deg, frame.waveforms, frame.noise_std)
    errors_deg["Ziv-Zakai"] = ziv_zakai_bound_deg(array, angles_deg, frame.waveforms, frame.noise_std, sector_deg=45)
    return {f"square/{curve}": float(np.mean(errors**2)) for curve, errors in errors_deg.items()}


WEIGHT_CASES = {
    "59, 16, none": (59, 16, None),
    "59, 16, 40 dB": (59, 16, 40),
    "59, 20, none": (59, 20, None),
    "59, 22, 20 dB": (59, 22, 20),
    "101, 20, 20 dB": (101, 20, 20),
    "101, 20, 40 dB": (101, 20, 40),
    "101, 25, 20 dB": (101, 25, 20),
}


def weights(case: str, rng: Rng) -> Outcome:
    size, sensors, snr_db = WEIGHT_CASES[case]
    array, frame = paper_frame("c", size, sensors, rng, snr_db)
    outcome = {f"nmse/{method}": _error(array, frame, _settings(method, frame)) for method in ("adaptive", "wli")}
    for method in ("emac", "demac"):
        outcome[f"nmse/{method}"] = _error(array, frame, _settings(method, frame))
        for design in ("geometry", "leverage"):
            settings = replace(_settings(f"wli-{method}", frame), tuning=Tuning(design=design))
            outcome[f"nmse/wli-{method}, {design}"] = _error(array, frame, settings)
    return outcome


UNAIDED_CASES = {"59, 18, none": (59, 18, None), "101, 20, 30 dB": (101, 20, 30), "101, 25, 20 dB": (101, 25, 20)}


def unaided(case: str, rng: Rng) -> Outcome:
    """As a user would call each method: without the count or the noise level, and trusting only the status ok."""
    size, sensors, snr_db = UNAIDED_CASES[case]
    array, frame = paper_frame("c", size, sensors, rng, snr_db)
    outcome = {}
    for method in ("emac", "wli-emac", "wli", "adaptive"):
        start_s = time.process_time()
        result = pipeline.estimate(frame.samples, array, method)
        outcome[f"seconds/{method}"] = time.process_time() - start_s
        right = recovered(PAPER_SCENES["c"].angles_deg, result.angles_deg)
        outcome[f"recovery/{method}"] = float(result.status == OK and right)
    return outcome


def many_sources(count: int, rng: Rng) -> Outcome:
    """Whether the default method would gain from one more start, at the directions that wli finds."""
    array, angles_deg = random_array(101, 30, rng), separated_angles_deg(rng, count, 2 / 101)
    samples = simulate(array, angles_deg, snr_db=40, seed=rng).samples
    results = {method: pipeline.estimate(samples, array, method) for method in ("wli", "adaptive")}
    problem = Problem.of(array, Frame(samples))
    start = problem.manifold.directions(results["wli"].angles_deg)
    results["adaptive with wli's start"] = to_estimate(problem, adaptive.solve(problem, None, start))
    return {
        f"recovery/{curve}": float(result.status == OK and recovered(angles_deg, result.angles_deg))
        for curve, result in results.items()
    }


def leverage(name: str, rng: Rng) -> Outcome:
    array, frame = paper_frame(name, 59, 20, rng)
    scores = {"uniform": leverage_scores(frame.full[0]).tolist()}
    for design in ("geometry", "leverage"):
        designed = pipeline.design(array, Frame(frame.samples), Settings("wli-emac", tuning=Tuning(design=design)))
        scores[f"{design} design"] = leverage_scores(
            frame.full[0], tuning=Tuning(weights=cast(Diagonals, designed))
        ).tolist()
    learned = pipeline.design(array, Frame(frame.samples), Settings("wli"))
    assert learned is not None
    matrices = weight_matrix(learned[0]), weight_matrix(learned[1])
    scores["wli"] = leverage_scores(frame.full[0], tuning=Tuning(weights=matrices)).tolist()
    return {"elements": array.elements.tolist(), "scores": scores}


@dataclass(frozen=True)
class Panel:
    """One plot: a statistic of one quantity, for each curve."""

    name: str
    label: str
    quantity: str
    statistic: Callable[[np.ndarray], float]
    logarithmic: bool = False


RECOVERY = Panel("recovery_percent", "Recovery (%)", "recovery", lambda hits: 100 * hits.mean())
MEAN_NMSE = Panel("mean_nmse_db", "Mean NMSE (dB)", "nmse", lambda errors: float(decibels(errors.mean())))
MEDIAN_NMSE = Panel("median_nmse_db", "Median NMSE (dB)", "nmse", lambda errors: float(decibels(np.median(errors))))
SECONDS = Panel("median_s", "Median time (s)", "seconds", lambda times: float(np.median(times)), True)
RMSE = Panel("rmse_deg", "RMSE (degrees)", "square", lambda squares: float(np.sqrt(squares.mean())), True)


@dataclass(frozen=True)
class Experiment:
    title: str
    trial: Trial
    axis: str
    settings: Sequence[Setting]
    panels: tuple[Panel, ...] = ()
    """Without any, the experiment is a single draw with a picture of its own."""
    trials: int = 100
    quick_trials: int = 4
    quick_stride: int = 2
    logarithmic: bool = False


_ERRORS = (MEAN_NMSE, MEDIAN_NMSE)
EXPERIMENTS = {
    "scenes": Experiment("Scenes (a) and (b): N 101, M 25, noiseless", scenes, "scene", ("a", "b"), (), 1, 1, 1),
    "array-size": Experiment(
        "Scene (c), N 59, noiseless", array_size, "Sensors", range(5, 27), (RECOVERY, *_ERRORS), 100, 6, 3
    ),
    "snr": Experiment("Scene (c), N 101, M 20", snr, "SNR (dB)", range(0, 41, 5), (RECOVERY, *_ERRORS)),
    "snapshots": Experiment("Scene (c), N 101, M 20, 10 dB", snapshots, "Snapshots", range(1, 11), _ERRORS, 100, 2, 3),
    "convex-size": Experiment(
        "WLi-EMaC's program, N 49, 4 sources, noiseless",
        convex_size,
        "Sensors",
        range(5, 31),
        (MEAN_NMSE, SECONDS),
        100,
        3,
        5,
    ),
    "convex-snr": Experiment(
        "WLi-EMaC's program, N 49, M 25, 4 sources",
        convex_snr,
        "SNR (dB)",
        range(0, 26, 5),
        (MEAN_NMSE, SECONDS),
        100,
        2,
        1,
    ),
    "gamma": Experiment(
        "WLi-EMaC, scene (d), N 61, M 30, 20 dB",
        gamma,
        "Gamma",
        [10**k for k in range(10)],
        (MEAN_NMSE,),
        100,
        2,
        2,
        True,
    ),
    "bounds": Experiment(
        "Two sources 0.015 apart, N 59, M 25", bounds, "SNR (dB)", range(5, 41, 5), (RMSE,), 500, 6, 1
    ),
    "weights": Experiment("Weight designs on scene (c)", weights, "N, M, SNR", list(WEIGHT_CASES), _ERRORS, 100, 2, 1),
    "unaided": Experiment(
        "Scene (c), count and noise unknown: ok and exactly the five sources",
        unaided,
        "N, M, SNR",
        list(UNAIDED_CASES),
        (RECOVERY, SECONDS),
        100,
        2,
        1,
    ),
    "many-sources": Experiment(
        "Equal sources, N 101, M 30, 40 dB", many_sources, "Sources", range(8, 13), (RECOVERY,), 100, 2, 2
    ),
    "leverage": Experiment("Leverage scores: scene (c), N 59, M 20", leverage, "scene", ("c",), (), 1, 1, 1),
}
