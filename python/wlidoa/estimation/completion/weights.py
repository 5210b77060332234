"""Diagonal weights from the geometry: the paper's linear program, with bounds.

    minimise  sum over the missing points n of max(|W_L A_n|^2, |A_n W_R|^2)

A_n marks the entries of point n and has unit norm. Unbounded, the optimum puts all the weight on
one row and one column and recovers nothing, so each weight is held near the uniform one.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...bindings import native
from .lifting import Shape

Weights = tuple[np.ndarray, np.ndarray]


def geometry_weights(shape: Shape, observed: np.ndarray, bounds: tuple[float, float]) -> Weights:
    """Left and right weights for one snapshot's block, given which grid points are `observed`."""
    return _solve(Shape(shape.structure, shape.size, shape.pencil), tuple(observed.tolist()), bounds)


@lru_cache(maxsize=256)
def _solve(shape: Shape, observed: tuple[bool, ...], bounds: tuple[float, float]) -> Weights:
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


def own_weights(shape: Shape, snapshots: int, given: tuple[object, object]) -> Weights:
    """The user's weights, checked, for the whole matrix."""
    try:
        left, right = (np.asarray(side, float) for side in given)
    except (TypeError, ValueError):
        raise ValueError("weights must be two lists of numbers: left, then right") from None
    if not all(side.ndim == 1 and np.all(np.isfinite(side) & (side > 0)) for side in (left, right)):
        raise ValueError("weights must be two flat lists of finite numbers above 0")
    lengths, block = (len(left), len(right)), shape.block().shape
    if lengths == shape.lifting(snapshots).source.shape:
        return left, right
    if lengths != block:
        raise ValueError(
            f"got {lengths[0]} left and {lengths[1]} right weights, but one snapshot's matrix has "
            f"{block[0]} rows and {block[1]} columns; give one weight for each"
        )
    return shape.spread(np.tile(left, (snapshots, 1)), np.tile(right, (snapshots, 1)))
