"""How many independent signals a frame holds, whatever their directions, and the columns that span them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri, gammaincinv

from ..arrays.base import Array
from ..bindings import native
from ..signals.frame import Frame
from .problem import Group, Problem, UnsolvableFrame
from .results import INVALID_INPUT


@dataclass(frozen=True)
class Subspace:
    """One group's eigenvectors, strongest first, each scaled to its signal."""

    gains: np.ndarray
    """The factor on each channel that makes the noise powers equal. The other fields come after it."""
    columns: np.ndarray
    rank: int
    """How many stand clear of the noise."""
    noise_power: float | None
    """Of one sample, if the weaker eigenvalues tell it."""
    variances: np.ndarray | None = None
    """Of an entry of each column, in a record long enough to leave out the columns past `rank`."""

    @property
    def long(self) -> bool:
        return self.variances is not None


def analyse(group: Group) -> Subspace:
    sensors = len(group.channels)
    if group.count >= native.LONG_RECORD * sensors and len(group.rows) == sensors:
        spare = np.arange(sensors, 0, -1)
        limits = chdtri(np.maximum(spare**2 - 1, 1), native.FALSE_SIGNAL)
        covariance = group.rows.T @ group.rows.conj() / group.count
        found = native.find_signal_rank(covariance, group.count, limits, group.response.ambient)
        return Subspace(found.gains, found.columns, found.rank, found.noise_power, found.variances)
    if len(group.rows) == 1:
        return Subspace(np.ones(sensors), group.rows.T, 0, None)
    vectors, values, _ = np.linalg.svd(group.rows.T, full_matrices=False)
    values = values[: group.count]
    return Subspace(np.ones(sensors), vectors[:, : group.count] * values, *_short_rank(values**2, sensors, group.count))


def holds_signal(array: Array, frame: Frame) -> bool:
    """Whether anything stands clear of the noise. A frame of NaN does, so that it goes on to get its status."""
    try:
        return any(analyse(group).rank for group in Problem.of(array, frame).groups)
    except UnsolvableFrame as error:
        return bool(error.args[0] == INVALID_INPUT)


def _short_rank(energies: np.ndarray, sensors: int, count: int) -> tuple[int, float | None]:
    """The last eigenvalue above the Tracy-Widom edge of the noise that the weaker ones suggest."""
    index = np.arange(len(energies) - 1)
    rows, cols = np.sqrt(sensors - index), np.sqrt(count - index)
    edge = (rows + cols) ** 2 + (rows + cols) * np.cbrt(1 / rows + 1 / cols)
    freedom = (sensors - index - 1) * (count - index - 1)
    weaker = np.cumsum(energies[::-1])[::-1][1:] + 10 * native.ROUNDING_ERROR**2 * energies[0]
    clear = np.flatnonzero(energies[:-1] > edge * weaker / gammaincinv(freedom, native.FALSE_SIGNAL))
    if not clear.size:
        return 0, None
    return int(clear[-1]) + 1, float(weaker[clear[-1]] / freedom[clear[-1]])


def measurements(problem: Problem, subspaces: list[Subspace], sources: int | None) -> Any:
    """The frame as the C++ model takes it. A given number of `sources` may need columns that lie in the noise."""
    stated = None if problem.noise_std is None else problem.noise_std**2
    # The longest group tells it best: in a short one a source may pass for noise.
    longest = np.argsort([-group.count for group in problem.groups], kind="stable")
    inferred = [subspaces[k].noise_power for k in longest if subspaces[k].noise_power is not None]
    known = stated is not None or bool(inferred)
    groups = []
    for group, subspace in zip(problem.groups, subspaces, strict=True):
        sensors, columns, gains = len(group.channels), subspace.columns, subspace.gains
        if subspace.variances is not None:
            needed = (sources or 0) // max(2 * (sensors - (sources or 0)), 1) + 1
            signals, rest = min(max(subspace.rank, needed), sensors - 1), 0
            columns, noise = columns[:, :signals], subspace.variances[:signals]
            # The elements' errors are alike on every channel, and where they outweigh the noise, so are the weights.
            errors = native.LEAST_ERROR**2 * np.median(np.abs(columns[:, 0] / gains) ** 2)
            weights = np.sqrt((errors + noise[0]) / (errors + noise[0] / gains**2))
            columns, gains, noise = (
                columns * (weights / gains)[:, None],
                weights,
                noise * np.mean((weights / gains) ** 2),
            )
            # The other groups' columns hold all of their snapshots' energy.
            columns, noise = columns * np.sqrt(group.count), noise * group.count
        else:
            # A lone snapshot is a signal column whether or not it holds a signal.
            signals = subspace.rank or int(columns.shape[1] == 1)
            rest = group.count - signals if columns.shape[1] > signals else 0
            level = stated if stated is not None else inferred[0] if inferred else 0.0
            noise = np.full(signals + (rest > 0), level)
        energies = np.sum(np.abs(columns) ** 2, axis=0)
        exposure = np.append(energies[:signals], [energies[signals:].sum() / rest] if rest else []) / sensors
        if not known:
            # Noise does not follow the signal, as the elements' errors do.
            exposure[:] = problem.energy / sum(
                len(other.channels) * min(other.count, signals + rest) for other in problem.groups
            )
        groups.append(native.Group(group.sensors, gains, columns, signals, rest, noise, exposure + 1e-100, group.count))
    snapshots = max(group.count for group in problem.groups)
    told = -1 if sources is None else sources
    # A learned array holds its coupling already. On many sensors it is a small error like any other.
    may_couple = known and not problem.array._expected_error and problem.response.sensors <= native.FEW_SENSORS
    coupled = problem.response.coupled if may_couple else None
    return native.Measurements(problem.response.native(), groups, snapshots, known, problem.array_error, told, coupled)
