"""The paper's methods: diagonal weights, the ADMM, then total variation on the completed array."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammainccinv

from ..bindings import native
from . import atomic
from .evidence import FALSE_ALARM
from .frame import fold
from .leverage import leverage_weights
from .lifting import Shape
from .methods import Tuning
from .problem import Problem
from .report import Sources, linear_fit, measured_sources
from .results import NOT_CONVERGED, OK, SolverInfo
from .waves import waves
from .weights import Weights, geometry_weights, own_weights

# The completion has taken out most of the noise, so total variation may stray from it by less.
_TOLERANCE_SHARE = 0.6
# What the ADMM's own inaccuracy leaves in the completed array, as a share of its amplitude.
_SOLVER_ERROR = 1e-3
_DYNAMIC_RANGE = 10**-4.5
_WEAK = 0.1


def _folds(problem: Problem, shape: Shape, tuning: Tuning) -> bool:
    """Whether mixing the snapshots leaves the program the same."""
    block_weights = tuning.weights is None or np.size(tuning.weights[1]) == shape.block().shape[1]
    return shape.time_pencil == 1 and block_weights and len(problem.samples) > problem.array.sensors


def _on_grid(problem: Problem, folded: bool) -> tuple[np.ndarray, np.ndarray]:
    """The samples at their grid points, and which those are; both (N, columns)."""
    if folded:
        rows = np.zeros((sum(len(group.rows) for group in problem.groups), problem.array.sensors), complex)
        live = np.zeros(rows.shape, bool)
        for group, part in zip(problem.groups, _group_slices(problem), strict=True):
            rows[part, group.channels], live[part, group.channels] = group.rows, True
    else:
        rows, live = problem.samples / np.sqrt(problem.oversampling), problem.live
    samples = np.zeros((problem.array.size, len(rows)), complex)
    observed = np.zeros(samples.shape, bool)
    samples[problem.array.elements], observed[problem.array.elements] = rows.T, live.T
    return samples, observed


def _group_slices(problem: Problem) -> list[slice]:
    ends = np.cumsum([len(group.rows) for group in problem.groups])
    return [slice(end - len(group.rows), end) for group, end in zip(problem.groups, ends, strict=True)]


def unfold(problem: Problem, completed: np.ndarray) -> np.ndarray:
    """The frame's own snapshots on the whole grid, from the completion (N, columns) of its folded ones."""
    full = np.zeros((len(problem.samples), len(completed)), complex)
    for group, part in zip(problem.groups, _group_slices(problem), strict=True):
        mixing = problem.samples[group.snapshots][:, group.channels] @ np.linalg.pinv(group.rows, rcond=1e-7)
        full[group.snapshots] = mixing @ completed[:, part].T
    return full


def design(problem: Problem, method: str, tuning: Tuning) -> Weights:
    """Weights for the matrix that `Completer.complete` will lift this frame to."""
    shape = Shape.of(method, problem.array.size, tuning)
    samples, observed = _on_grid(problem, _folds(problem, shape, tuning))
    lifting = shape.lifting(samples.shape[1])
    if tuning.weights is not None:
        return own_weights(shape, samples.shape[1], tuning.weights)
    rows, cols = lifting.source.shape
    if not method.startswith("wli"):
        return np.ones(rows), np.ones(cols)
    if tuning.design == "leverage":
        first_pass = native.AdmmSolver(lifting, np.ones(rows), np.ones(cols), tolerance=3e-3)
        return leverage_weights(lifting, first_pass.solve(samples, observed)[0], observed, tuning.weight_bounds)
    lefts, rights = zip(*(geometry_weights(shape, mask, tuning.weight_bounds) for mask in observed.T), strict=True)
    return shape.spread(np.array(lefts), np.array(rights))


class Completer:
    """Runs the ADMM, and keeps its solver for as long as frames have the same matrix and weights."""

    def __init__(self, warm_start: bool = False) -> None:
        self._warm_start = warm_start
        self._key: tuple[Any, ...] | None = None
        self._solver: Any = None

    def complete(
        self, problem: Problem, method: str, tuning: Tuning, weights: Weights, noise_power: float
    ) -> tuple[np.ndarray, SolverInfo]:
        """The signal at every grid point, shape (T, N)."""
        shape = Shape.of(method, problem.array.size, tuning)
        folded = _folds(problem, shape, tuning)
        samples, observed = _on_grid(problem, folded)
        options = (tuning.rho or 0, tuning.gamma or 0, tuning.tolerance, tuning.max_iterations)
        key = (shape, samples.shape, options, weights[0].tobytes(), weights[1].tobytes())
        if key != self._key:
            self._solver, self._key = native.AdmmSolver(shape.lifting(samples.shape[1]), *weights, *options), key
        radius = np.sqrt(noise_power * problem.values)
        completed, info = self._solver.solve(samples, observed, radius, self._warm_start)
        status = OK if info.status == native.AdmmStatus.solved else NOT_CONVERGED
        full = unfold(problem, completed) if folded else completed.T * np.sqrt(problem.oversampling)
        return full, SolverInfo(status, info.iterations, info.primal_residual, info.dual_residual)


def directions(problem: Problem, full: np.ndarray, noise_power: float, sources: int | None) -> Sources:
    """The total-variation stage on a completed array, shape (T, N)."""
    lattice = problem.lattice
    columns = fold(full[:, lattice.start % lattice.step :: lattice.step]).T / np.sqrt(problem.oversampling)
    size = len(columns)
    radius = _TOLERANCE_SHARE * np.sqrt(noise_power * size * problem.count) + _SOLVER_ERROR * np.linalg.norm(columns)
    solution = atomic.gridless(np.arange(size), size, columns, radius)
    return from_support(problem, solution, columns, noise_power, sources)


def from_support(
    problem: Problem, solution: atomic.AtomicSolution, columns: np.ndarray, noise_power: float, sources: int | None
) -> Sources:
    """The sources where the dual polynomial reaches one, with amplitudes by least squares on `columns`."""
    size = len(columns)
    frequencies = solution.support[np.abs(solution.support) < problem.max_frequency + 0.5 / size]
    amplitudes = np.linalg.lstsq(waves(np.arange(size), frequencies), columns, rcond=1e-6)[0]
    powers = np.sum(np.abs(amplitudes) ** 2, axis=1) / problem.count
    kept = _significant(problem, frequencies, powers, noise_power) if sources is None else np.argsort(-powers)[:sources]
    frequencies = np.clip(frequencies[kept], -problem.max_frequency, problem.max_frequency)

    # The dual's coefficients go back on the array's own grid.
    dual = np.zeros((solution.dual.shape[1], problem.array.size), complex)
    dual[:, :: problem.lattice.step][:, :size] = solution.dual.T
    found = measured_sources(problem, frequencies, noise_power, powers[kept], dual)
    return found if solution.converged else replace(found, status=NOT_CONVERGED)


def _significant(problem: Problem, frequencies: np.ndarray, powers: np.ndarray, noise_power: float) -> np.ndarray:
    """Which waves to report. A completion's errors appear as weak ones that the measured samples can do without."""
    chance = gammainccinv(problem.count, FALSE_ALARM / (3 * len(problem.lattice)))
    strongest = powers.max(initial=0)
    kept = powers > max(noise_power * (chance - problem.count) / problem.values, _DYNAMIC_RANGE * strongest)
    fit = linear_fit(problem, frequencies[kept])
    for k in np.argsort(powers):
        if kept[k] and powers[k] < _WEAK * strongest:
            kept[k] = False
            without = linear_fit(problem, frequencies[kept])
            if without.residual - fit.residual > chance * max(noise_power, fit.noise_power, _SOLVER_ERROR**2):
                kept[k] = True
            else:
                fit = without
    return np.flatnonzero(kept)
