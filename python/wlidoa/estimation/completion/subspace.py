"""The signal subspace of a completion, from which `wli` learns its weights and reads its directions.

Reversing and conjugating a line of plane waves keeps their directions. Each subspace here is taken from the line and
that copy together, which is called forward-backward averaging.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...bindings import native
from ...signals.frame import compress
from ..adaptive import assess
from ..problem import Problem
from ..results import Sources, sources_at
from .lifting import Shape
from .weights import SubspaceWeight, Weights

# The threshold of each round of reweighting, as a share of the largest singular value. About one frame in a hundred
# settles on wrong directions under the first schedule. The second starts low and the third falls twice, so that they
# seldom fail on the same frames.
_FALLING = np.geomspace(0.3, 0.005, 14)
_SCHEDULES = (_FALLING, np.geomspace(0.02, 0.005, 14), np.tile(_FALLING, 2))
# After each schedule, the search ends if there are so many antennas for each singular value above the floor.
_RANK_FLOOR = 0.03
_SENSORS_A_SOURCE = (3, 2, 0)
# When two completions are compared, singular values under this share count as zero.
_LOG_FLOOR = 0.001
# Singular vectors stronger than this share of the largest are weighted down, the strongest to 0.1.
_EPSILON = 0.01
# ESPRIT tries every count up to the number of singular values above this.
_STRONG = 0.05
# Singular values below this are the rounding errors of a stream's 32-bit samples.
_LEAST_READ = 1e-6


def _leading_vectors(matrix: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors whose values exceed `floor` times the largest, and those values over the largest."""
    energies, vectors = native.eigh(matrix @ matrix.conj().T)
    kept = np.flatnonzero(energies > floor**2 * energies[-1])[::-1]
    return vectors[:, kept], np.sqrt(energies[kept] / energies[-1])


def _blocks(lines: np.ndarray, shape: Shape) -> np.ndarray:
    """The Hankel blocks of `lines` (T, N) and of their reversed conjugates, in shape (2 T, rows, columns)."""
    return np.vstack([lines, lines[:, ::-1].conj()])[:, shape.block()[:, : shape.block_cols]]


def _signal_samples(problem: Problem) -> list[Any]:
    """Each group's columns. Of a long record only the signals' eigenvectors are kept, since the rest is noise."""
    samples = []
    for group, subspace in zip(problem.groups, problem.subspaces(), strict=True):
        columns = group.rows.T
        if subspace.long and subspace.rank:
            columns = subspace.columns[:, : subspace.rank] / subspace.gains[:, None]
        samples.append(native.Samples(group.channels, columns))
    return samples


def _first_completion(problem: Problem, measure: np.ndarray) -> np.ndarray:
    """Lines (T, N) that meet the samples. Of the schedules that are tried, the one with the lowest rank wins."""
    samples, size = _signal_samples(problem), measure.shape[1]
    square = Shape("hankel", size, (size + 1) // 2)
    tried = []
    for epsilons, sensors_a_source in zip(_SCHEDULES, _SENSORS_A_SOURCE, strict=True):
        lines = compress(native.complete_by_reweighting(measure, samples, epsilons).T)
        matrix = np.hstack(list(_blocks(lines, square)))
        values = np.sqrt(np.abs(np.linalg.eigvalsh(matrix @ matrix.conj().T)))
        # The sum of logarithms is a smooth stand-in for the rank.
        tried.append((np.log(values + _LOG_FLOOR * values[-1]).sum(), lines))
        if sensors_a_source * np.sum(values > _RANK_FLOOR * values[-1]) <= problem.manifold.sensors:
            break
    return min(tried, key=lambda attempt: attempt[0])[1]


def learn_weights(problem: Problem, measure: np.ndarray, shape: Shape) -> Weights:
    """Full weights for one Hankel block, which make the signal subspace of a first completion cheap.

    `measure` (M, N) takes the line to the channels. With the completion's singular vectors V and its singular values s
    scaled to a largest of 1, each side is W = V diag(sqrt(epsilon / max(s, epsilon))) V^H.
    """
    blocks = _blocks(_first_completion(problem, measure), shape)

    def weight(matrices: np.ndarray) -> SubspaceWeight:
        basis, values = _leading_vectors(np.hstack(list(matrices)), _EPSILON)
        return SubspaceWeight(basis, np.sqrt(_EPSILON / values), 1.0)

    left = weight(blocks)
    if np.array_equal(blocks, transposed := blocks.transpose(0, 2, 1)):
        return left, replace(left, basis=left.basis.conj())
    return left, weight(transposed.conj())


def directions_in(problem: Problem, full: np.ndarray, sources: int | None = None) -> np.ndarray:
    """The directions that ESPRIT finds in a completion (T, N), polished on the measured samples."""
    lattice = problem.lattice
    lines = compress(full[:, lattice.start % lattice.step :: lattice.step])
    size = lines.shape[1]
    # ESPRIT needs a row more than there are sources, and as many columns. Each line and its reverse add columns.
    most_rows = 2 * len(lines) * (size + 1) // (2 * len(lines) + 1)
    pencil = max(size // 2 + 1, min(problem.manifold.sensors, size, most_rows))
    basis, values = _leading_vectors(np.hstack(list(_blocks(lines, Shape("hankel", size, pencil)))), _LEAST_READ)
    given = -1 if sources is None else min(sources, 2**31)
    return np.asarray(problem.manifold.solver.read_out(problem.core, given, basis, np.sum(values > _STRONG)))


def on_completion(problem: Problem, full: np.ndarray, noise_power: float, sources: int | None) -> Sources:
    """The last stage of `wli`. The model checks the directions that the completion (T, N) shows, and adds none."""
    found = replace(sources_at(problem, directions_in(problem, full, sources)), noise_power=noise_power)
    return assess(problem, found, sources, needs_all=True)
