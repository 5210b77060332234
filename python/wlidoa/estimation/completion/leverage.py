"""Leverage scores: how much the completion depends on each grid point."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ...bindings import native
from ...checks import whole_number
from ..cancellation import checkpoint
from .lifting import Shape
from .tuning import Tuning
from .weights import Weights, own_weights

# Singular values below this share of the largest do not count toward the rank.
_RANK_FLOOR = 1e-8
_FIRST_PASS_RANK_FLOOR = 0.1
_DESIGN_STEPS = 20
_SHARPNESS = 10


def leverage_scores(samples: ArrayLike, rank: int | None = None, tuning: Tuning | None = None) -> np.ndarray:
    """The paper's scores, mu_n = N / K max(|P_U(A_n)|^2, |P_V(A_n)|^2), of a full array.

    Args:
        samples: the signal at every grid point, shape (N,) or (T, N), such as `complete` gives.
        rank: K; None takes the lifted matrix's numerical rank.
        tuning: the lifting, its pencils and any weights; by default plain Hankel.

    Returns:
        One score a sample, in the shape of `samples`.
    """
    signal = np.atleast_2d(np.asarray(samples, complex)).T
    if signal.ndim != 2 or not np.isfinite(signal).all() or not signal.any():
        raise ValueError("samples must be finite, not all zero, and of shape (N,) or (T, N)")
    tuning = tuning or Tuning()
    shape = Shape.of("hankel", len(signal), tuning)
    lifting = shape.lifting(signal.shape[1])
    left, right = _subspaces(lifting.lift(signal), _RANK_FLOOR, rank)
    weights = (np.ones(len(left)), np.ones(len(right)))
    if tuning.weights is not None:
        weights = own_weights(shape, signal.shape[1], tuning.weights)
    scores = np.maximum(*_sides(lifting.source, (left, right), weights))
    return (signal.size / left.shape[1] * scores).reshape(np.shape(samples))


def _subspaces(matrix: np.ndarray, floor: float, rank: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = int(np.sum(values > floor * values[0])) if rank is None else whole_number("rank", rank, 1, len(values))
    return left[:, :rank], right[:rank].conj().T


def _line_scores(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """|P e_i|^2 for each row, with P = W U (U^H W^2 U)^-1 U^H W and U the weighted matrix's vectors."""
    return np.sum(np.abs(np.linalg.qr(weights[:, None] * basis)[0]) ** 2, axis=1)


def _sides(source: np.ndarray, bases: tuple[np.ndarray, np.ndarray], weights: Weights) -> list[np.ndarray]:
    """|P_U(A_n)|^2 and |P_V(A_n)|^2: the means of the row and the column scores over each sample's entries."""
    rows, cols = (_line_scores(basis, side) for basis, side in zip(bases, weights, strict=True))
    entries = np.bincount(source.ravel())
    lines = np.broadcast_arrays(rows[:, None], cols[None, :])
    return [np.bincount(source.ravel(), line.ravel()) / entries for line in lines]


def leverage_weights(lifting: Any, signal: np.ndarray, observed: np.ndarray, bounds: tuple[float, float]) -> Weights:
    """Weights within `bounds` that lower the missing samples' total score, by Frank-Wolfe steps.

    `signal` is a first completion and `observed` marks its measured samples; both (N, T).
    """
    source = lifting.source
    bases = _subspaces(lifting.lift(signal), _FIRST_PASS_RANK_FLOOR)
    share = ~observed.T.ravel() / np.bincount(source.ravel())
    weights = [np.ones(len(basis)) for basis in bases]
    for step in range(_DESIGN_STEPS):
        by_rows, by_cols = _sides(source, bases, (weights[0], weights[1]))
        # A soft maximum: the two sides start equal, and a hard one would zigzag between them.
        left_binds = expit(_SHARPNESS * (by_rows - by_cols) / (by_rows + by_cols + 1e-300))
        costs = ((share * left_binds)[source].sum(axis=1), (share * (1 - left_binds))[source].sum(axis=0))
        for side, (basis, cost) in enumerate(zip(bases, costs, strict=True)):
            checkpoint()
            orthonormal = np.linalg.qr(weights[side][:, None] * basis)[0]
            mixed = orthonormal @ ((orthonormal.conj().T * cost) @ orthonormal)
            gradient = np.sum((cost[:, None] * orthonormal - mixed) * orthonormal.conj(), axis=1).real / weights[side]
            weights[side] += (native.cheapest(gradient, bounds) - weights[side]) * 2 / (step + 3)
    return weights[0], weights[1]
