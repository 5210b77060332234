"""The paper's last stage: the directions, from total variation on a completed array."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays.response import GridResponse
from ...signals.frame import fold
from ..adaptive import judged
from ..problem import Problem
from ..report import Sources, unjudged
from ..results import NOT_CONVERGED, OK
from . import atomic

# The completion has taken out most of the noise, so total variation may stray from it by less.
_TOLERANCE_SHARE = 0.6
# What the ADMM's own inaccuracy leaves in the completed array, as a share of its amplitude.
_SOLVER_ERROR = 1e-3
_DYNAMIC_RANGE = 10**-4.5


def solve(problem: Problem, full: np.ndarray, noise_power: float, sources: int | None) -> Sources:
    """The total-variation stage on a completed array, shape (T, N)."""
    lattice, count = problem.lattice, problem.whole.count
    columns = fold(full[:, lattice.start % lattice.step :: lattice.step]).T / np.sqrt(problem.oversampling)
    size = len(columns)
    radius = _TOLERANCE_SHARE * np.sqrt(noise_power * size * count) + _SOLVER_ERROR * np.linalg.norm(columns)
    solution = atomic.gridless(None, columns, radius)
    return from_support(problem, solution, columns, noise_power, sources)


def from_support(
    problem: Problem, solution: atomic.AtomicSolution, columns: np.ndarray, noise_power: float, sources: int | None
) -> Sources:
    """The sources where the dual polynomial reaches one, with amplitudes by least squares on `columns`."""
    size = len(columns)
    directions = solution.support[np.abs(solution.support) < problem.response.limit + 0.5 / size]
    amplitudes = np.linalg.lstsq(GridResponse.full(size).waves(directions), columns, rcond=1e-6)[0]
    powers = np.sum(np.abs(amplitudes) ** 2, axis=1) / problem.whole.count
    # A poor completion needs a wave for nearly every point, but the sensors cannot show more than their number.
    audible = min(np.sum(powers > _DYNAMIC_RANGE * powers.max(initial=0)), problem.response.sensors)
    kept = np.argsort(-powers)[: audible if sources is None else sources]
    directions = np.clip(directions[kept], -problem.response.limit, problem.response.limit)

    # The dual's coefficients go back on the array's own grid.
    dual = np.zeros((solution.dual.shape[1], problem.array.size), complex)
    spare = max(size - problem.array.size, 0) // 2
    dual[:, :: problem.lattice.step][:, :size] = solution.dual[spare : spare + problem.array.size].T
    status = OK if solution.converged else NOT_CONVERGED
    found = replace(
        unjudged(problem, directions), powers=powers[kept], noise_power=noise_power, status=status, dual=dual
    )
    return judged(problem, found, sources)
