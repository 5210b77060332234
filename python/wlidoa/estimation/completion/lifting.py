"""Chooses the structured matrix of one of the paper's methods. The C++ Lifting does the work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...bindings import native
from .tuning import Tuning

# The solver keeps 100 bytes an entry, and up to as much again for its factors or a leverage design.
MAX_ENTRIES = 1 << 23


@dataclass(frozen=True)
class Shape:
    """How one snapshot of `size` points becomes a block of `pencil` rows, and how many blocks stand in a column."""

    structure: str
    size: int
    pencil: int
    time_pencil: int = 1

    @classmethod
    def of(cls, structure: str, size: int, tuning: Tuning) -> Shape:
        structure = tuning.lifting or structure
        # Both defaults make the matrix about square, which recovers the most.
        pencil = tuning.pencil or ((3 * size + 4) // 5 if structure == "double-hankel" else (size + 1) // 2)
        if pencil > size:
            raise ValueError(f"pencil {pencil} exceeds the grid's {size} points; use about half of them")
        return cls(structure, size, pencil, tuning.time_pencil)

    @property
    def block_cols(self) -> int:
        """The columns of one Hankel block. A double Hankel matrix has two such blocks a snapshot."""
        return self.size if self.structure == "wrap-hankel" else self.size - self.pencil + 1

    def lifting(self, snapshots: int) -> Any:
        """The C++ Lifting for so many snapshots. Its `lift` and `adjoint` work on signals of shape (N, T)."""
        if self.time_pencil > snapshots:
            raise ValueError(f"time_pencil {self.time_pencil} exceeds the frame's {snapshots} snapshots; lower it")
        copies = 2 if self.structure == "double-hankel" else 1
        entries = self.pencil * self.time_pencil * self.block_cols * (snapshots - self.time_pencil + 1) * copies
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"the lifted matrix would have {entries:,} entries, past the limit of {MAX_ENTRIES:,}; "
                "use fewer snapshots or the adaptive method"
            )
        structure = getattr(native.Structure, self.structure.replace("-", "_"))
        return native.Lifting(structure, self.size, self.pencil, snapshots, self.time_pencil)

    def block(self) -> np.ndarray:
        """The grid point behind each entry of one snapshot's matrix."""
        return np.array(Shape(self.structure, self.size, self.pencil).lifting(1).source)

    def join_weights(self, lefts: np.ndarray, rights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weights for the whole matrix from those of each snapshot's block (one row a snapshot).

        A row of the matrix must have one weight throughout, or the rank would rise. So each block
        row and block column takes the mean over the snapshots in it.
        """
        rows, cols = self.time_pencil, len(lefts) - self.time_pencil + 1
        if self.structure == "double-hankel":
            plain, mirrored = np.split(rights, 2, axis=1)
            halves = [_window_means(plain, rows).ravel(), _window_means(mirrored, rows)[::-1].ravel()]
            return _window_means(lefts, cols).ravel(), np.concatenate(halves)
        return _window_means(lefts, cols).ravel(), _window_means(rights, rows).ravel()


def _window_means(values: np.ndarray, length: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(values, length, axis=0).mean(axis=-1)
