"""The paper's completion of one frame: the weights, then the ADMM."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays.base import Array, manifold_of
from ...bindings import native
from ...messages import Frame
from ...signals.frame import compress
from ...threads import checkpoint
from ..problem import Problem
from ..results import SolverInfo
from .lifting import Shape
from .subspace import learn_weights
from .tuning import Tuning, Variant
from .weights import SubspaceWeight, Weights, checked_weights, geometry_weights, leverage_weights, own_weights

# Off the grid the solver keeps two matrices a snapshot, between the antennas and the virtual line.
_MAX_MAP_VALUES = 1 << 24
# The waves that learned weights favour take up some of the noise themselves. A ball with room for all of it would
# spend the difference on shrinking them, and lose the weak ones.
_LEARNED_NOISE_SHARE = 0.5


def _can_compress(problem: Problem, shape: Shape, tuning: Tuning) -> bool:
    """Whether the snapshots can give way to their square-root covariance, which has at most one row a sensor."""
    if shape.time_pencil > 1 or len(problem.samples) <= problem.array.sensors:
        return False
    if tuning.weights is None:
        return True
    left, right = checked_weights(tuning.weights)
    return len(right) == (shape.block().shape[1] if left.ndim == right.ndim == 1 else shape.block_cols)


def _size(problem: Problem) -> int:
    """The points to complete. After a retune, a virtual line may reach past the completed array's ends."""
    return max(problem.array.size, problem.manifold.size)


def _measurement_matrix(problem: Problem) -> np.ndarray:
    """From those points to every channel, shape (M, N)."""
    if (points := problem.array.grid_points) is not None:
        return np.equal.outer(points, np.arange(problem.array.size)).astype(complex)
    return manifold_of(problem.array).from_virtual_line()


def _solver(problem: Problem, lifting: Any, weights: Weights, *options: float) -> Any:
    sides = (side.core if isinstance(side, SubspaceWeight) else side for side in weights)
    solver = native.AdmmSolver(lifting, *sides, *options)
    if not problem.manifold.on_grid:
        solver.measure_through(_measurement_matrix(problem))
    return solver


def _samples(problem: Problem, compressed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The samples and which of them are live, with one row a grid point, or off the grid one row a channel."""
    columns = sum(len(group.rows) for group in problem.groups) if compressed else len(problem.samples)
    maps = 0 if problem.manifold.on_grid else columns * problem.array.sensors * _size(problem)
    if maps > _MAX_MAP_VALUES:
        raise ValueError(
            f"off a grid, snapshots times antennas times virtual points may be {_MAX_MAP_VALUES:,} at most, and here "
            f"are {maps:,}; use fewer snapshots or the adaptive method"
        )
    if compressed:
        rows = np.zeros((columns, problem.array.sensors), complex)
        live = np.zeros(rows.shape, bool)
        for group, part in zip(problem.groups, _group_slices(problem), strict=True):
            rows[part, group.channels], live[part, group.channels] = group.rows, True
    else:
        rows, live = problem.samples / np.sqrt(problem.oversampling), problem.live
    if (points := problem.array.grid_points) is None:
        return rows.T, live.T
    samples = np.zeros((problem.array.size, len(rows)), complex)
    observed = np.zeros(samples.shape, bool)
    samples[points], observed[points] = rows.T, live.T
    return samples, observed


def _group_slices(problem: Problem) -> list[slice]:
    ends = np.cumsum([len(group.rows) for group in problem.groups])
    return [slice(end - len(group.rows), end) for group, end in zip(problem.groups, ends, strict=True)]


def decompress(problem: Problem, completed: np.ndarray) -> np.ndarray:
    """The frame's own snapshots on the whole grid, from the completion (N, columns) of its compressed ones."""
    full = np.zeros((len(problem.samples), len(completed)), complex)
    for group, part in zip(problem.groups, _group_slices(problem), strict=True):
        mixing = problem.samples[group.snapshots][:, group.channels] @ np.linalg.pinv(group.rows, rcond=1e-7)
        full[group.snapshots] = mixing @ completed[:, part].T
    return full


def design(problem: Problem, variant: Variant, tuning: Tuning) -> Weights:
    """Weights for the matrix that `Completer.complete` will lift this frame to."""
    problem.check_completion_fits()
    shape = Shape.of(variant.lifting, _size(problem), tuning)
    samples, observed = _samples(problem.whole, _can_compress(problem, shape, tuning))
    lifting = shape.lifting(samples.shape[1])
    if tuning.weights is not None:
        return own_weights(shape, samples.shape[1], tuning.weights)
    if variant.learned:
        return learn_weights(problem, _measurement_matrix(problem), shape)
    rows, cols = lifting.source.shape
    if not variant.weighted:
        return np.ones(rows), np.ones(cols)
    on_grid = problem.manifold.on_grid
    seen = observed if on_grid else np.tile(problem.manifold.core.observed(), samples.shape[1])
    if tuning.design == "leverage":
        first_pass = _solver(problem, lifting, (np.ones(rows), np.ones(cols)), 0, 0, 3e-3).solve(samples, observed)[0]
        return leverage_weights(lifting, first_pass, seen, tuning.weight_bounds)
    lefts, rights = (np.empty((seen.shape[1], length)) for length in shape.block().shape)
    for snapshot, mask in enumerate(seen.T):
        checkpoint()
        lefts[snapshot], rights[snapshot] = geometry_weights(shape, mask, tuning.weight_bounds)
    return shape.join_weights(lefts, rights)


class Completer:
    """Runs the ADMM, and keeps its solver for as long as frames have the same matrix and weights."""

    def __init__(self, warm_start: bool = False) -> None:
        self._warm_start = warm_start
        self._key: tuple[Any, ...] | None = None
        self._solver: Any = None

    def complete(
        self, problem: Problem, variant: Variant, tuning: Tuning, weights: Weights, noise_power: float
    ) -> tuple[np.ndarray, SolverInfo]:
        """The solution of the weighted program at every grid point, shape (T, N)."""
        problem = problem.whole
        compressed, samples, observed = self._prepare(problem, variant, tuning, weights)
        share = _LEARNED_NOISE_SHARE if variant.learns_weights(tuning) else 1
        radius = np.sqrt(share * noise_power * problem.values)
        completed, info = self._solver.solve(samples, observed, radius, self._warm_start)
        converged = info.status == native.AdmmStatus.solved
        history = np.reshape(self._solver.history(), (-1, 3))
        effort = SolverInfo(info.iterations, info.primal_residual, info.dual_residual, converged, history)
        return _snapshots_on_array(problem, completed, compressed), effort

    def least_energy(self, problem: Problem, variant: Variant, tuning: Tuning, weights: Weights) -> np.ndarray:
        """A quick completion (T, N) that needs no noise level: it meets the samples with the least |W_L H(g) W_R|_F."""
        problem = problem.whole
        compressed, samples, observed = self._prepare(problem, variant, tuning, weights)
        return _snapshots_on_array(problem, self._solver.least_energy(samples, observed), compressed)

    def _prepare(
        self, problem: Problem, variant: Variant, tuning: Tuning, weights: Weights
    ) -> tuple[bool, np.ndarray, np.ndarray]:
        """Make the solver. Returns whether the snapshots are compressed, and what `_samples` does."""
        shape = Shape.of(variant.lifting, _size(problem), tuning)
        compressed = _can_compress(problem, shape, tuning)
        samples, observed = _samples(problem, compressed)
        options = (tuning.rho or 0, tuning.gamma or 0, tuning.tolerance, tuning.max_iterations)
        key = (problem.array, shape, samples.shape, options, weights[0].tobytes(), weights[1].tobytes())
        if key != self._key:
            self._solver = self._key = None  # there may be no room for two
            self._solver, self._key = _solver(problem, shape.lifting(samples.shape[1]), weights, *options), key
        return compressed, samples, observed


def _snapshots_on_array(problem: Problem, completed: np.ndarray, compressed: bool) -> np.ndarray:
    """From the solver's columns to the frame's snapshots on the array's own grid, shape (T, N)."""
    completed = completed[max(-problem.lattice.start, 0) :][: problem.array.size]
    return decompress(problem, completed) if compressed else completed.T * np.sqrt(problem.oversampling)


def singular_values(
    array: Array, frame: Frame, variant: Variant, tuning: Tuning, completed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the unweighted matrix H(g), with zeros in the gaps and for the completion (T, N). Both descend."""
    problem = Problem.of(array, frame)
    sparse = np.where(problem.live, frame.samples, 0) @ np.linalg.pinv(_measurement_matrix(problem), 1e-5).T
    shape = Shape.of(variant.lifting, array.size, tuning)
    lines = [sparse[:, max(-problem.lattice.start, 0) :][:, : array.size], np.asarray(completed, complex)]
    if shape.time_pencil == 1:
        lines = [compress(line) for line in lines]
    before, after = (np.linalg.svd(shape.lifting(len(line)).lift(line.T), compute_uv=False) for line in lines)
    return before, after
