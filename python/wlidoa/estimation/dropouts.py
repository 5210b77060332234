"""Frames whose live channels change so often that each live set cannot be fitted by itself.

A long record in which every pair of channels is often live together has one covariance, which EM finds. Otherwise
similar sets are merged on the channels that they share. That uses measured samples alone, so it suits short records
and switched antennas, whose covariance the data do not determine.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays.manifold import Manifold
from ..bindings import native
from ..signals.frame import outer_sum
from ..threads import checkpoint

LiveSet = tuple[np.ndarray, np.ndarray]
"""A mask of channels, and the snapshots in which they are live."""

FEW_SETS = 32
# A search may hold its tables twice over, and the rest of it takes up to half a gigabyte.
_TABLE_BYTES = 1 << 29
_NARROWEST = 8
_MAX_STEPS = 200
_TOLERANCE = 0.05
# Keeps a noiseless covariance invertible; the mean power is one.
_LOADING = 1e-10
_BATCH_VALUES = 1 << 20


def live_sets(live: np.ndarray) -> list[LiveSet]:
    """Each distinct row of `live` (T, M) that has a live channel."""
    packed = np.ascontiguousarray(np.packbits(live, axis=1))
    _, which, counts = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True)
    members = np.split(np.argsort(which, kind="stable"), np.cumsum(counts)[:-1])
    return [(live[snapshots[0]], snapshots) for snapshots in members if live[snapshots[0]].any()]


@dataclass(frozen=True)
class Pooled:
    covariance: np.ndarray
    """Of one snapshot."""
    snapshots: int
    """As many whole snapshots would give a covariance that is no better."""
    samples: np.ndarray
    """With each missing one at its expected value."""


def pooled(samples: np.ndarray, live: np.ndarray) -> Pooled | None:
    """The likeliest covariance of `samples` (T, M), by EM; None if the record does not settle it.

    The samples are zero where they are not `live`, and of about unit power.
    """
    sensors, count = live.shape[1], int(live.any(axis=1).sum())
    together = live.T.astype(float) @ live
    # A missing sample is predicted from all the other channels, which costs a snapshot for each.
    snapshots = int(together.min() - sensors * (1 - together.min() / count))
    if snapshots < native.LONG_RECORD * sensors:
        return None
    filled, identity = samples.copy(), np.eye(sensors)
    covariance = outer_sum(filled) / count + _LOADING * identity
    # A share of the sampling error. The less of the record is there, the less of the way each step goes.
    small_step = _TOLERANCE * snapshots / count * np.sqrt(sensors / count)
    for _ in range(_MAX_STEPS):
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        doubt = _predict(filled, live, whitening.conj().T @ whitening)
        covariance = (outer_sum(filled) + doubt) / count + _LOADING * identity
        change = whitening @ covariance @ whitening.conj().T - identity
        if np.linalg.norm(change, 2) < small_step:
            return Pooled(covariance - _LOADING * identity, snapshots, filled)
    return None


def _predict(filled: np.ndarray, live: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Sets the missing samples to their expected values, and returns the sum of their errors' covariances."""
    doubt = np.zeros_like(precision)
    for snapshots, missing in _batches(live):
        checkpoint()
        block = missing[:, :, None], missing[:, None, :]
        errors = np.linalg.inv(precision[block])
        pull = np.take_along_axis(filled[snapshots] @ precision.T, missing, axis=1)
        filled[snapshots[:, None], missing] -= np.einsum("tij,tj->ti", errors, pull)
        entries = (block[0] * len(precision) + block[1]).ravel()
        real, imaginary = (np.bincount(entries, part.ravel(), doubt.size) for part in (errors.real, errors.imag))
        doubt += (real + 1j * imaginary).reshape(doubt.shape)
    return doubt


def _batches(live: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Snapshots that lack equally many channels, and those channels."""
    sensors = live.shape[1]
    lacking = sensors - live.sum(axis=1)
    for gaps in np.setdiff1d(lacking, [0, sensors]):
        alike = np.flatnonzero(lacking == gaps)
        for snapshots in np.array_split(alike, 1 + len(alike) * (gaps**2 + sensors) // _BATCH_VALUES):
            yield snapshots, np.nonzero(~live[snapshots])[1].reshape(-1, gaps)


def affordable(sets: list[LiveSet], manifold: Manifold) -> list[LiveSet]:
    """`sets` itself if the search has room for them all, or else fewer that keep as many samples as they can."""
    if len(sets) == 1:
        return sets
    widths = np.array([mask.sum() for mask, _ in sets])
    lengths = np.array([len(snapshots) for _, snapshots in sets])
    if np.sum(_set_bytes(manifold, widths) + np.minimum(widths, lengths) * _scan_bytes(manifold)) <= _TABLE_BYTES:
        return sets
    # Equal sets go in a scrambled order, or a switch that steps along the array would leave only one end of it.
    scrambled = np.argsort([snapshots[0] for _, snapshots in sets])[np.random.default_rng(0).permutation(len(sets))]
    order = scrambled[np.argsort(-(widths * lengths)[scrambled], kind="stable")]
    # Merging narrows a set, and may bring it any of the other snapshots.
    columns = np.minimum(np.cumsum(widths[order]), lengths.sum())
    needs = np.cumsum(_set_bytes(manifold, widths[order])) + columns * _scan_bytes(manifold)
    return _merged([sets[k] for k in order], max(2, int(np.searchsorted(needs, _TABLE_BYTES))))


def _scan_bytes(manifold: Manifold) -> float:
    """One column of the C++ search's tables, which have four points a beam in single precision."""
    return 8 * max(64, 4 / manifold.beamwidth)


def _set_bytes(manifold: Manifold, widths: np.ndarray) -> np.ndarray:
    """A column for each sensor and each trial source, two square matrices, and off the grid copies of the manifold."""
    series = 0 if manifold.on_grid else 96 * manifold.size
    return np.asarray((widths + np.minimum(widths, 64)) * _scan_bytes(manifold) + widths * (32 * widths + series))


def _merged(sets: list[LiveSet], room: int) -> list[LiveSet]:
    """Each later set joins the one of the first `room` to which it adds the most samples, if it adds any."""
    masks = np.array([mask for mask, _ in sets[:room]])
    members = [[snapshots] for _, snapshots in sets[:room]]
    widths, lengths = masks.sum(axis=1), np.array([len(snapshots) for _, snapshots in sets[:room]])
    # The narrowest set limits the count of sources.
    least = np.maximum((widths + 1) // 2, np.minimum(widths, _NARROWEST))
    for mask, snapshots in sets[room:]:
        checkpoint()
        shared = masks[:, mask].sum(axis=1)
        gains = np.where(shared >= least, shared * (lengths + len(snapshots)) - widths * lengths, 0)
        if gains[best := gains.argmax()] > 0:
            masks[best] &= mask
            widths[best] = shared[best]
            lengths[best] += len(snapshots)
            members[best].append(snapshots)
    return [(mask, np.sort(np.concatenate(parts))) for mask, parts in zip(masks, members, strict=True)]
