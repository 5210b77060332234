"""Whether two parts of a spectrogram come from one transmitter, by how they reach the antennas.

This needs neither the array's geometry nor its calibration.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.special import gammainccinv

from ...bindings import native
from .tiling import CELLS_A_SAMPLE

WEAKEST_SHARE = 0.01
"""Of the strongest signal. Below this, a second one is more often an image or a neighbour's splatter than real."""


class Signature:
    """The signals in `products`, the sum of x x^H over so many `cells` x whose noise is white and of power 1."""

    def __init__(self, products: np.ndarray, cells: int) -> None:
        self.samples = max(1.0, cells / CELLS_A_SAMPLE)
        values, vectors = native.eigh(products)
        sensors, noise = len(values), cells / self.samples
        edge = noise * 1.3 * (math.sqrt(self.samples) + math.sqrt(sensors)) ** 2
        self.rank = min(max(1, np.count_nonzero(values > max(edge, WEAKEST_SHARE * values[-1]))), sensors - 1)
        self.basis = vectors[:, -self.rank :]
        self.energies = np.maximum(values[-self.rank :] - cells, noise)
        self.energy = float(self.energies[-1])
        self.blurs = noise * (self.energies + cells) / self.energies**2
        """How much of each vector of the basis the noise turns into each other direction."""

    def lies_within(self, other: Signature, tolerance: float) -> bool:
        """Whether the strongest signal here is one of `other`'s, but for noise and the share `tolerance`."""
        inside = other.basis.conj().T @ self.basis[:, -1]
        shares = np.abs(inside) ** 2
        chance = _chance(len(self.basis) - other.rank) * (self.blurs[-1] + shares @ other.blurs)
        return bool(1 - shares.sum() < tolerance + min(chance, 0.5))

    @property
    def signals(self) -> np.ndarray:
        """The products without the noise, and without whatever else does not count as a signal."""
        return np.asarray((self.basis * self.energies) @ self.basis.conj().T)

    def part_from(self, other: Signature) -> np.ndarray:
        """The vector v for which v v^H is what `other`'s strongest signal adds here, if it is among these."""
        inside = self.basis.conj().T @ other.basis[:, -1]
        return np.asarray(self.basis @ inside / np.sqrt(np.abs(inside) ** 2 @ (1 / self.energies)))

    def continues(self, other: Signature, tolerance: float) -> bool:
        """Whether the two have a transmitter in common."""
        return self.lies_within(other, tolerance) or other.lies_within(self, tolerance)


@functools.cache
def _chance(directions: int) -> float:
    return float(gammainccinv(directions, 1e-4))
