"""What the solvers are compared with: the completion program in cvxpy, and the ADMM and MUSIC in plain NumPy."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays.sparse import SparseArray
from ..bindings import native
from ..estimation.completion.lifting import Shape
from ..estimation.completion.tuning import Tuning
from ..estimation.completion.weights import Diagonals, geometry_weights
from ..estimation.methods import TABLE

RELAXATION = 1.45


def import_cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise ValueError(
            f"this comparison needs cvxpy; run: pip install cvxpy numpy=={np.__version__} "
            "(GNU Radio needs its NumPy kept)"
        ) from None
    return cvxpy


def _nuclear_norm(cp: Any, x: Any, y: Any, symmetric: bool) -> tuple[Any, list[Any]]:
    """Of x + jy, with the constraints that it needs. A complex symmetric matrix needs a cone of half the width."""
    if not symmetric:
        return cp.normNuc(cp.bmat([[x, -y], [y, x]])) / 2, []
    size = x.shape[0]
    even, upper = (
        cp.Variable((size, size), symmetric=True),
        cp.vec_to_upper_tri(cp.Variable(size * (size - 1) // 2), True),
    )
    skew = upper - upper.T
    return cp.trace(even), [cp.bmat([[even + x, y - skew], [y + skew, even - x]]) >> 0]


@dataclass(frozen=True)
class Program:
    """Minimise the weighted lifted matrix's nuclear norm. `samples` and `observed` have shape (N, T)."""

    lifting: Any
    weights: Diagonals
    samples: np.ndarray
    observed: np.ndarray
    radius: float = 0.0

    @classmethod
    def of(
        cls,
        array: SparseArray,
        samples: np.ndarray,
        noise_std: float,
        method: str = "wli-emac",
        tuning: Tuning | None = None,
    ) -> Program:
        """The program that one of the paper's methods solves for `samples`, shape (T, M)."""
        tuning, snapshots = tuning or Tuning(), len(samples)
        on_grid = np.zeros((array.size, snapshots), complex)
        observed = np.zeros(on_grid.shape, bool)
        on_grid[array.elements], observed[array.elements] = samples.T, True
        variant = TABLE[method].variant
        assert variant is not None
        shape = Shape.of(variant.lifting, array.size, tuning)
        sides = geometry_weights(shape, observed[:, 0], tuning.weight_bounds if variant.weighted else (1, 1))
        weights = shape.join_weights(*(np.tile(side, (snapshots, 1)) for side in sides))
        return cls(shape.lifting(snapshots), weights, on_grid, observed, noise_std * np.sqrt(samples.size))

    @property
    def entry_weights(self) -> np.ndarray:
        left, right = self.weights
        return np.sqrt(np.outer(left / left.mean(), right / right.mean()))

    @property
    def _symmetric(self) -> bool:
        probe = self.entry_weights * self.lifting.lift(
            np.exp(1j * np.arange(self.samples.size)).reshape(self.samples.shape)
        )
        return probe.shape == probe.T.shape and np.allclose(probe, probe.T)

    def objective(self, signal: np.ndarray) -> float:
        return float(np.linalg.norm(self.entry_weights * self.lifting.lift(signal), "nuc"))

    def admm(self, **settings: float) -> tuple[np.ndarray, Any]:
        solver = native.AdmmSolver(self.lifting, *self.weights, **settings)
        signal, info = solver.solve(self.samples, self.observed, self.radius)
        return signal, info

    def scs(self, eps: float, gamma: float = 0.0, max_iterations: int = 100_000) -> tuple[np.ndarray, float]:
        """The solution, moved onto the constraint, and SCS's own time in seconds.

        A `gamma` replaces the constraint by gamma / 2 times the squared misfit, for data of unit rms.
        """
        cp = import_cvxpy()
        source = self.lifting.source
        seen = np.flatnonzero(self.observed.ravel("F"))
        scale = np.sqrt(np.mean(np.abs(self.samples[self.observed]) ** 2))
        data = self.samples.ravel("F")[seen] / scale

        # Lifting j shows which entries are conjugated.
        signs = self.lifting.lift(np.full(self.samples.shape, 1j)).imag
        real, imaginary = cp.Variable(self.samples.size), cp.Variable(self.samples.size)
        x, y = (
            cp.reshape(
                sparse.csr_matrix((factors.ravel("F"), (np.arange(source.size), source.ravel("F")))) @ part,
                source.shape,
                order="F",
            )
            for factors, part in ((self.entry_weights, real), (self.entry_weights * signs, imaginary))
        )
        norm, cone = _nuclear_norm(cp, x, y, symmetric=self._symmetric)
        misfit = cp.hstack([real[seen] - data.real, imaginary[seen] - data.imag])
        if gamma:
            problem = cp.Problem(cp.Minimize(norm + gamma / 2 * cp.sum_squares(misfit)), cone)
        else:
            problem = cp.Problem(
                cp.Minimize(norm), [*cone, cp.norm(misfit) <= self.radius / scale if self.radius else misfit == 0]
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the callers measure how far
            problem.solve(solver=cp.SCS, eps=eps, max_iters=max_iterations)

        signal = real.value + 1j * imaginary.value
        if not gamma:
            excess = signal[seen] - data
            signal[seen] = data + excess * min(1, self.radius / scale / max(np.linalg.norm(excess), 1e-300))
        return scale * signal.reshape(self.samples.shape, order="F"), float(problem.solver_stats.solve_time)


def admm(samples: np.ndarray, observed: np.ndarray, weights: np.ndarray, width: int, iterations: int) -> np.ndarray:
    """Exact-data completion of `samples` (N,) with N odd, and the same `weights` on both sides."""
    index = np.add.outer(np.arange(len(weights)), np.arange(len(weights)))
    flat = index.ravel()
    rho = max(1, 5 / np.sqrt(len(weights)))
    entry_weights = np.sqrt(np.outer(weights, weights)) / weights.mean()
    coverage = np.bincount(flat, entry_weights.ravel() ** 2)
    scale = np.sqrt(np.mean(np.abs(samples[observed]) ** 2))
    signal = data = np.where(observed, samples, 0) / scale

    target = entry_weights * data[index]
    u, values, vh = np.linalg.svd(target)
    right = vh[:width].conj().T * np.sqrt(values[:width])
    low_rank = (u[:, :width] * values[:width]) @ vh[:width]
    ridge = np.eye(right.shape[1]) / rho
    for _ in range(iterations):
        terms = (entry_weights * (2 * low_rank - target)).ravel()
        sums = np.bincount(flat, terms.real) + 1j * np.bincount(flat, terms.imag)
        signal = np.where(observed, data, sums / coverage)
        target += RELAXATION * (entry_weights * signal[index] - low_rank)
        left = target @ (right @ np.linalg.inv(ridge + right.conj().T @ right))
        right = target.conj().T @ (left @ np.linalg.inv(ridge + left.conj().T @ left))
        low_rank = left @ right.conj().T
    return np.asarray(signal * scale)


def music(rows: np.ndarray, probes: np.ndarray, sources: int) -> np.ndarray:
    """The indices of MUSIC's highest peaks, among the conjugate steering vectors `probes` of shape (angles, M)."""
    noise = np.linalg.eigh(rows.T @ rows.conj())[1][:, :-sources]
    parts = (probes @ noise).view(float)
    nulls = np.einsum("ij,ij->i", parts, parts)
    dips = np.flatnonzero((nulls[1:-1] < nulls[:-2]) & (nulls[1:-1] <= nulls[2:])) + 1
    return dips[np.argsort(nulls[dips])[:sources]]
