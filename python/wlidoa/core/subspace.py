"""How many independent signals a covariance holds, whatever their directions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, gammaincinv

from .problem import Group

_FALSE_ALARM = 0.003
# How far the logarithm of a receiver's noise power may be expected to lie from the others' mean.
_NOISE_SPREAD = 0.5
# Eigenvalues below this share of the largest are rounding errors.
_LOADING = 1e-11


@dataclass(frozen=True)
class Subspace:
    """The eigenvectors of one group's whitened sum of outer products, strongest first."""

    gains: np.ndarray
    """The factor on each channel that makes the noise powers equal."""
    vectors: np.ndarray
    energies: np.ndarray
    rank: int
    """How many stand clear of the noise."""
    noise_power: float | None
    """Of one whitened sample, if the weaker eigenvalues tell it."""
    long: bool
    """Whether there are snapshots enough to take the eigenvectors past `rank` for pure noise."""


def analyse(group: Group) -> Subspace:
    sensors = len(group.channels)
    if group.count >= 4 * sensors and len(group.rows) == sensors:
        return _long_record(group.rows.T @ group.rows.conj(), group.count)
    if len(group.rows) == 1:
        norm = np.linalg.norm(group.rows)
        return Subspace(np.ones(sensors), group.rows.T / (norm or 1), np.array([norm**2]), 0, None, False)
    vectors, values, _ = np.linalg.svd(group.rows.T, full_matrices=False)
    energies = values[: group.count] ** 2
    rank, noise_power = _short_rank(energies, sensors, group.count)
    return Subspace(np.ones(sensors), vectors[:, : group.count], energies, rank, noise_power, False)


def _short_rank(energies: np.ndarray, sensors: int, count: int) -> tuple[int, float | None]:
    """The last eigenvalue above the Tracy-Widom edge of the noise that the weaker ones suggest."""
    if len(energies) < 2:
        return 0, None
    index = np.arange(len(energies) - 1)
    rows, cols = np.sqrt(sensors - index), np.sqrt(count - index)
    edge = (rows + cols) ** 2 + (rows + cols) * np.cbrt(1 / rows + 1 / cols)
    freedom = (sensors - index - 1) * (count - index - 1)
    weaker = np.cumsum(energies[::-1])[::-1][1:] + _LOADING * energies[0]
    clear = np.flatnonzero(energies[:-1] > edge * weaker / gammaincinv(freedom, _FALSE_ALARM))
    if not clear.size:
        return 0, None
    return int(clear[-1]) + 1, float(weaker[clear[-1]] / freedom[clear[-1]])


def _long_record(outer_sum: np.ndarray, count: int) -> Subspace:
    """The least rank whose remainder passes for independent noise of somewhat unequal powers.

    With thousands of snapshots, a test for equal eigenvalues would take every difference between
    receivers for a signal. So this is factor analysis, with a prior on the noise powers.
    """
    sensors = len(outer_sum)
    plain = np.linalg.eigvalsh(outer_sum)
    outer_sum = outer_sum + (_LOADING * plain[-1] + 1e-200) * np.eye(sensors)
    # Sampling and unequal receivers together spread the noise's eigenvalues by less than this.
    certain = int(np.sum(plain > 50 * max(plain[1], _LOADING * plain[-1])))
    for rank in range(certain, sensors):
        gains, energies, vectors, deviance = _factor_fit(outer_sum, count, rank)
        if rank == sensors - 1 or deviance < chdtri((sensors - rank) ** 2 - 1, _FALSE_ALARM):
            break
    noise_power = energies[rank:].mean() / (count - rank)
    return Subspace(gains, vectors, energies, rank, float(noise_power), True)


def _factor_fit(outer_sum: np.ndarray, count: int, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Fisher scoring on the log noise powers. Gives the gains, the eigenpairs and the deviance."""
    sensors = len(outer_sum)
    spare = sensors - rank
    effective = count - rank - (2 * spare**2 + 1) / (6 * spare)  # Bartlett's correction
    log_noise = np.zeros(sensors)
    best = None
    for _ in range(10):
        gains = np.exp(-log_noise / 2)
        energies, vectors = np.linalg.eigh(outer_sum * np.outer(gains, gains))
        ratios = np.maximum(energies[:spare] / energies[:spare].mean(), 1e-30)
        deviance = float(-2 * effective * np.log(ratios).sum() + log_noise @ log_noise / _NOISE_SPREAD**2)
        gain = np.inf if best is None else best[3] - deviance
        if best is None or gain > 0:
            best = gains, energies[::-1], vectors[:, ::-1], deviance
        if gain < max(0.5, 0.02 * deviance) or spare == 1:
            break
        noise = vectors[:, :spare]
        shares = np.abs(noise) ** 2
        gradient = effective * shares @ (ratios - 1) - log_noise / _NOISE_SPREAD**2
        totals = shares.sum(axis=1)
        information = effective * (np.abs(noise @ noise.conj().T) ** 2 - np.outer(totals, totals) / spare)
        step = np.linalg.solve(information + np.eye(sensors) / _NOISE_SPREAD**2, gradient)
        log_noise = log_noise + step / max(1, np.abs(step).max())
        log_noise -= log_noise.mean()
    assert best is not None
    return best
