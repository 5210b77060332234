"""The paper's diagonal weights, designed from the array's geometry or from leverage scores, and a user's own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ...bindings import native
from ...checks import whole_number
from ...threads import checkpoint
from .lifting import Shape
from .tuning import Tuning

# Singular values below this share of the largest do not count toward the rank.
_RANK_FLOOR = 1e-8
_FIRST_PASS_RANK_FLOOR = 0.1
_DESIGN_STEPS = 20
_SHARPNESS = 10


@dataclass(frozen=True, eq=False)
class SubspaceWeight:
    """A full weight matrix, W = rest I + basis diag(values - rest) basis^H.

    The columns of `basis` are orthonormal. W has the singular values `values` on their span, and `rest` off it.
    """

    basis: np.ndarray
    values: np.ndarray
    rest: float

    @classmethod
    def of_left(cls, matrix: np.ndarray) -> SubspaceWeight:
        """The W for which W X has the same singular values as `matrix` X, whatever X is."""
        _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
        return cls(vectors.conj().T, values, 0.0)

    @classmethod
    def of_right(cls, matrix: np.ndarray) -> SubspaceWeight:
        """The W for which X W has the same singular values as X `matrix`."""
        return cls.of_left(matrix.conj().T)

    @property
    def matrix(self) -> np.ndarray:
        return self.rest * np.eye(len(self.basis)) + (self.basis * (self.values - self.rest)) @ self.basis.conj().T

    @property
    def core(self) -> Any:
        """Its twin in the C++ core."""
        return native.SubspaceWeight(self.basis, self.values, self.rest)

    def tobytes(self) -> bytes:
        """As an array's, so that either kind of weight can be compared with the last frame's."""
        return self.basis.tobytes() + np.append(self.values, self.rest).tobytes()


Diagonals = tuple[np.ndarray, np.ndarray]
"""The squares of the diagonals of W_L and W_R."""
Weight = np.ndarray | SubspaceWeight
Weights = tuple[Weight, Weight]
"""W_L and W_R, both of one kind."""


def weight_matrix(side: Weight) -> np.ndarray:
    """W_L or W_R as a square matrix."""
    return side.matrix if isinstance(side, SubspaceWeight) else np.diag(np.sqrt(side))


def geometry_weights(shape: Shape, observed: np.ndarray, bounds: tuple[float, float]) -> Diagonals:
    """Solve the paper's linear program for one snapshot's block, given which grid points are `observed`.

        minimise  the sum over the missing points n of max(|W_L A_n|^2, |A_n W_R|^2)

    A_n marks the entries of point n and has unit norm. Without `bounds`, the optimum would put all the weight on
    one row and one column and recover nothing.
    """
    return _solve(Shape(shape.structure, shape.size, shape.pencil), tuple(observed.tolist()), bounds)


@lru_cache(maxsize=256)
def _solve(shape: Shape, observed: tuple[bool, ...], bounds: tuple[float, float]) -> Diagonals:
    if shape.structure == "hankel" and 2 * shape.pencil == shape.size + 1:
        weights = native.square_weights(np.array(observed), bounds)
        return weights, weights
    block = shape.block()
    rows, cols = block.shape
    missing = np.flatnonzero(~np.array(observed))
    if not missing.size:
        return np.ones(rows), np.ones(cols)

    # Imported here: loading them takes longer than most estimates.
    from scipy import sparse
    from scipy.optimize import linprog

    share = 1 / np.bincount(block.ravel(), minlength=shape.size)[block].ravel()
    left, right = (
        sparse.csr_matrix((share / length, (block.ravel(), index.ravel())), (shape.size, length))[missing]
        for index, length in zip(np.indices(block.shape), block.shape, strict=True)
    )
    # The variables are the left weights, the right weights and each missing point's maximum.
    maxima = -sparse.identity(len(missing))
    part = np.repeat([0, 1, 2], [rows, cols, len(missing)])
    solution = linprog(
        part == 2,
        A_ub=sparse.bmat([[left * rows, None, maxima], [None, right * rows, maxima]]),
        b_ub=np.zeros(2 * len(missing)),
        A_eq=[part == 0, part == 1],
        b_eq=[rows, cols],
        bounds=[bounds] * (rows + cols) + [(0, None)] * len(missing),
        method="highs",
    )
    return solution.x[part == 0], solution.x[part == 1]


def checked_weights(given: tuple[object, object]) -> tuple[np.ndarray, np.ndarray]:
    """The user's weights as arrays, each a flat list of positive numbers or a matrix."""
    try:
        left, right = (np.asarray(side, complex) for side in given)
    except (TypeError, ValueError):
        raise ValueError("weights must be two lists of numbers, or two matrices: left, then right") from None
    for side in (left, right):
        positive = side.ndim == 1 and np.all((side.real > 0) & (side.imag == 0))
        if not (np.isfinite(side).all() and (positive or (side.ndim == 2 and side.any()))):
            raise ValueError(
                "weights must be two flat lists of finite numbers above 0, or two finite matrices that are not all 0"
            )
    return left.real if left.ndim == 1 else left, right.real if right.ndim == 1 else right


def _own_matrices(shape: Shape, snapshots: int, left: np.ndarray, right: np.ndarray) -> Weights:
    rows, cols = shape.lifting(snapshots).source.shape
    if left.shape[1] not in (rows, shape.pencil) or len(right) not in (cols, shape.block_cols):
        raise ValueError(
            f"W_L has shape {left.shape} and W_R {right.shape}, but the matrix between them is {rows} by {cols}, in "
            f"blocks of {shape.pencil} by {shape.block_cols}; make both fit the whole matrix or one block"
        )
    return SubspaceWeight.of_left(left / np.abs(left).max()), SubspaceWeight.of_right(right / np.abs(right).max())


def own_weights(shape: Shape, snapshots: int, given: tuple[object, object]) -> Weights:
    """The user's weights in the solver's form. Diagonals are for the whole matrix."""
    left, right = sides = checked_weights(given)
    if 2 in (left.ndim, right.ndim):
        return _own_matrices(shape, snapshots, *(side if side.ndim == 2 else weight_matrix(side) for side in sides))
    lengths, block = (len(left), len(right)), shape.block().shape
    if lengths == shape.lifting(snapshots).source.shape:
        return left, right
    if lengths != block:
        raise ValueError(
            f"got {lengths[0]} left and {lengths[1]} right weights, but one snapshot's matrix has "
            f"{block[0]} rows and {block[1]} columns; give one weight for each"
        )
    return shape.join_weights(np.tile(left, (snapshots, 1)), np.tile(right, (snapshots, 1)))


def leverage_scores(samples: ArrayLike, rank: int | None = None, tuning: Tuning | None = None) -> np.ndarray:
    """Measure how much a completion depends on each grid point, by the paper's leverage scores.

    A point with a high score is hard to fill in from the others, so it is a good place for an antenna. The score is

        mu_n = (N T / K) max(|P_U A_n|_F^2, |A_n P_V|_F^2)

    A_n is the matrix of unit norm that marks the entries of the lifted matrix H(g) that hold sample n. U and V are the
    K leading left and right singular vectors of W_L H(g) W_R. P_U projects onto the span of W_L^H U, and P_V onto that
    of W_R V. Without weights, these are the column and row spaces of H(g). See Definition 1 of Razavikia and others,
    "DOA Estimation via Optimal Weighted Low-Rank Matrix Completion".

    Args:
        samples: The complex signal g at every grid point, such as `complete` gives. Its shape is (N,) for one
            snapshot or (T, N) for several. Its scale does not matter.
        rank: The number of sources K. None counts the singular values of H(g) above 1e-8 of the largest, which suits
            only a signal without noise.
        tuning: The lifting, its pencils and any weights. The default is a square Hankel matrix without weights.

    Returns:
        One score for each sample, in the shape of `samples`. Scores have no unit.

    Raises:
        ValueError: If the samples are not finite or are all zero, or if the rank or the weights do not fit.
    """
    signal = np.atleast_2d(np.asarray(samples, complex)).T
    if signal.ndim != 2 or not np.isfinite(signal).all() or not signal.any():
        raise ValueError("samples must be finite, not all zero, and of shape (N,) or (T, N)")
    tuning = tuning or Tuning()
    shape = Shape.of("hankel", len(signal), tuning)
    lifting = shape.lifting(signal.shape[1])
    left, right = _subspaces(lifting.lift(signal), _RANK_FLOOR, rank)
    weights: Weights = (np.ones(len(left)), np.ones(len(right)))
    if tuning.weights is not None:
        weights = own_weights(shape, signal.shape[1], tuning.weights)
    scores = np.maximum(*_side_scores(lifting.source, (left, right), weights))
    return (signal.size / left.shape[1] * scores).reshape(np.shape(samples))


def _subspaces(matrix: np.ndarray, floor: float, rank: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = int(np.sum(values > floor * values[0])) if rank is None else whole_number("rank", rank, 1, len(values))
    return left[:, :rank], right[:rank].conj().T


def _line_scores(basis: np.ndarray, weight: Weight) -> np.ndarray:
    """|P e_i|^2 for each row, where P projects onto the span of W^2 times the unweighted matrix's `basis`."""
    if isinstance(weight, SubspaceWeight):
        blocks = basis.reshape(-1, len(weight.basis), basis.shape[1])
        weighted = (weight.matrix @ weight.matrix @ blocks).reshape(basis.shape)
    else:
        weighted = weight[:, None] * basis
    return np.sum(np.abs(np.linalg.qr(weighted)[0]) ** 2, axis=1)


def _side_scores(source: np.ndarray, bases: tuple[np.ndarray, np.ndarray], weights: Weights) -> list[np.ndarray]:
    """|P_U(A_n)|^2 and |P_V(A_n)|^2: the means of the row and the column scores over each sample's entries."""
    rows, cols = (_line_scores(basis, side) for basis, side in zip(bases, weights, strict=True))
    entries = np.bincount(source.ravel())
    lines = np.broadcast_arrays(rows[:, None], cols[None, :])
    return [np.bincount(source.ravel(), line.ravel()) / entries for line in lines]


def leverage_weights(lifting: Any, signal: np.ndarray, observed: np.ndarray, bounds: tuple[float, float]) -> Diagonals:
    """Weights within `bounds` that lower the missing samples' total score, by Frank-Wolfe steps.

    `signal` is a first completion and `observed` marks its measured samples; both (N, T).
    """
    source = lifting.source
    bases = _subspaces(lifting.lift(signal), _FIRST_PASS_RANK_FLOOR)
    share = ~observed.T.ravel() / np.bincount(source.ravel())
    weights = [np.ones(len(basis)) for basis in bases]
    for step in range(_DESIGN_STEPS):
        by_rows, by_cols = _side_scores(source, bases, (weights[0], weights[1]))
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
