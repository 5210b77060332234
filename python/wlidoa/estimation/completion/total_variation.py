"""Total-variation (atomic-norm) minimisation, which finds the fewest and weakest waves that explain some samples.

On a completed array it is the paper's last stage. On the measured samples it is the two convex baselines:
atomic-norm minimisation over all directions, and basis pursuit on a grid of them. The C++ core solves the program.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import qr, toeplitz

from ...arrays.manifold import uniform_line
from ...bindings import native
from ...signals.frame import compress
from ..adaptive import assess, noise_power_for_convex, searched
from ..problem import Problem
from ..results import SolverInfo, Sources, sources_at
from ..status import Facts
from .admm import decompress

BP_GRID_POINTS = 4096
_REACHES_ONE = 1 - 2e-3
# The completion has taken out most of the noise, so total variation may stray from it by less.
_TOLERANCE_SHARE = 0.6
# What the ADMM's own inaccuracy leaves in the completed array, as a share of its amplitude.
_SOLVER_ERROR = 1e-3
_DYNAMIC_RANGE = 10**-4.5


@dataclass(frozen=True)
class AtomicSolution:
    norm: float
    signal: np.ndarray
    """At every grid point, shape (N, T)."""
    dual: np.ndarray
    """Shape (N, T)."""
    support: np.ndarray
    """The frequencies at which the dual polynomial reaches one."""
    steps: int
    converged: bool


def _squared_norm(dual: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The squared norm |Q^H a(f)|^2 of the dual polynomial Q at each frequency f."""
    return np.sum(np.abs(np.vander(np.exp(2j * np.pi * frequencies), len(dual), True) @ dual) ** 2, axis=1)


def gridless(measure: np.ndarray | None, columns: np.ndarray, radius: float) -> AtomicSolution:
    """`columns` (M, T) is `measure` (M, N) times the signal on a uniform line, or without one that signal itself."""
    powers, dual, steps, converged = native.minimise_gridless(
        np.empty((0, 0)) if measure is None else measure, columns, radius
    )
    dual = dual if measure is None else measure.conj().T @ dual
    line = uniform_line(size := len(dual))
    norms = size * line.scan(dual, line.scan_points(64))
    peaks = line.peaks(np.where(norms > 0.99 * _REACHES_ONE, norms, 0), partial(_squared_norm, dual))
    support = peaks[_squared_norm(dual, peaks) > _REACHES_ONE]
    signal = toeplitz(np.fft.fft(powers)[:size]) @ dual
    return AtomicSolution(float(powers.sum()), signal, dual, support, steps, converged)


def on_grid(measure: np.ndarray, columns: np.ndarray, radius: float, frequencies: np.ndarray) -> AtomicSolution:
    """Basis pursuit over the ascending `frequencies`.

    Few of them matter, so it starts from those beside the gridless solution and takes in any at
    which the dual polynomial exceeds one.
    """
    sensors, size = measure.shape
    start = gridless(measure, columns, radius)
    if not start.support.size:
        return start
    atoms = measure @ uniform_line(size).steering_vectors(frequencies)
    nearest = np.searchsorted(frequencies, start.support[: 2 * size])
    # Some that span every sensor's sample, so that the data can always be met.
    steps, active = start.steps, qr(atoms, mode="r", pivoting=True)[1][:sensors]
    for _ in range(20):
        active = np.union1d(active, (nearest[:, None] + np.arange(-2, 3)) % len(frequencies))
        powers, at_sensors, more, converged = native.minimise_on_grid(atoms[:, active], columns, radius)
        steps += more
        norms = np.sum(np.abs(atoms.conj().T @ at_sensors) ** 2, axis=1)
        peaks = (norms > np.roll(norms, 1)) & (norms >= np.roll(norms, -1))
        nearest = np.flatnonzero(peaks & (norms > 1 + 1e-3))
        # A solution needs two frequencies a sensor at most. More peaks than that are a flat polynomial's ripple.
        nearest = nearest[np.argsort(-norms[nearest])[: 2 * sensors]]
        if not nearest.size:
            break
    dual = measure.conj().T @ at_sensors
    signal = uniform_line(size).steering_vectors(frequencies[active]) @ (
        powers[:, None] * (atoms[:, active].conj().T @ at_sensors)
    )
    # A source between two grid points makes both active. Report it once, at the stronger.
    spectrum = np.zeros(len(frequencies))
    spectrum[active] = powers * (norms[active] > _REACHES_ONE)
    support = frequencies[(spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1))]
    return AtomicSolution(float(powers.sum()), signal, dual, support, steps, converged and not nearest.size)


def on_completion(problem: Problem, full: np.ndarray, noise_power: float, sources: int | None) -> Sources:
    """The total-variation stage on a completed array, shape (T, N)."""
    lattice, count = problem.lattice, problem.whole.count
    columns = compress(full[:, lattice.start % lattice.step :: lattice.step]).T / np.sqrt(problem.oversampling)
    size = len(columns)
    radius = _TOLERANCE_SHARE * np.sqrt(noise_power * size * count) + _SOLVER_ERROR * np.linalg.norm(columns)
    solution = gridless(None, columns, radius)
    if sources is None:
        # The completion has made this search, unless it ran in another block. Both must judge by the same one.
        searched(problem, None)
    return _sources_on_support(problem, solution, columns, noise_power, sources)


def _sources_on_support(
    problem: Problem, solution: AtomicSolution, columns: np.ndarray, noise_power: float, sources: int | None
) -> Sources:
    """The sources where the dual polynomial reaches one, with amplitudes by least squares on `columns`."""
    size = len(columns)
    directions = solution.support[problem.manifold.contains(solution.support, 0.5 / size)]
    amplitudes = np.linalg.lstsq(uniform_line(size).steering_vectors(directions), columns, rcond=1e-6)[0]
    powers = np.sum(np.abs(amplitudes) ** 2, axis=1) / problem.whole.count
    # A poor completion needs a wave for nearly every point, but the sensors cannot show more than their number.
    most = min(np.sum(powers > _DYNAMIC_RANGE * powers.max(initial=0)), problem.manifold.sensors)
    kept = np.argsort(-powers)[: most if sources is None else sources]
    directions = problem.manifold.confine(directions[kept])

    # The dual's coefficients go back on the array's own grid.
    dual = np.zeros((solution.dual.shape[1], problem.array.size), complex)
    spare = max(size - problem.array.size, 0) // 2
    dual[:, :: problem.lattice.step][:, :size] = solution.dual[spare : spare + problem.array.size].T
    facts = Facts(converged=solution.converged)
    found = replace(
        sources_at(problem, directions), powers=powers[kept], noise_power=noise_power, facts=facts, dual=dual
    )
    return assess(problem, found, sources)


def atomic_norm(problem: Problem, sources: int | None) -> Sources:
    return _recover(problem, sources, gridless)


def basis_pursuit(problem: Problem, sources: int | None) -> Sources:
    grid = np.linspace(-1, 1, BP_GRID_POINTS, endpoint=False) * problem.manifold.limit
    return _recover(problem, sources, partial(on_grid, frequencies=grid))


def _recover(problem: Problem, sources: int | None, minimise: Callable[..., AtomicSolution]) -> Sources:
    problem.check_completion_fits()
    [group], lattice, noise_power = problem.groups, problem.lattice, noise_power_for_convex(problem)
    # The lattice's points, continued to the ends of the completed array.
    points = np.arange(
        min(lattice.start % lattice.step, lattice.start), max(problem.array.size, lattice.stop), lattice.step
    )
    measure = np.zeros((len(group.channels), len(points)), complex)
    measure[:, (lattice.start <= points) & (points < lattice.stop)] = group.manifold.from_virtual_line()
    solution = minimise(measure, group.rows.T, np.sqrt(noise_power * problem.values))
    completed, inside = (
        np.zeros((problem.array.size, len(group.rows)), complex),
        (points >= 0) & (points < problem.array.size),
    )
    completed[points[inside]] = solution.signal[inside]
    return replace(
        _sources_on_support(problem, solution, solution.signal, noise_power, sources),
        completed=decompress(problem, completed),
        solver=SolverInfo(solution.steps, converged=solution.converged),
    )
