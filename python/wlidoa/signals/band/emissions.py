"""Pieces joined over time and frequency into emissions, and each emission as a frame."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..covariance import live_channels
from ..frame import Frame, covariance_rows
from .pieces import CHANGE, Piece
from .signature import Signature
from .tiling import CELLS_A_SAMPLE, Tiling

_SAME = 0.003
"""The parts of one signal differ in signature by less than this share. Two degrees on a small circle give more."""
_TOUCHING_BINS = 3
_SIDEBAND_SHARE = 0.03
_SHIFT_HZ = 150e3
"""The two tones of frequency-shift keying are no further apart."""
_TOGETHER_ROWS = 4
_OCCUPIED_SHARE = 0.98
_FLANK_SHARE = 0.1
"""The middle of a signal is found without this much on either side, which may be a neighbour's splatter."""
_OFFSET_STEP_HZ = 500.0
_CARRIER_BINS = 2.9
"""The width that the window gives a plain carrier."""


class Emission:
    """The pieces of one signal that have not yet gone out as a frame."""

    def __init__(self, piece: Piece, switched_on: bool) -> None:
        self.pieces, self.latest = [piece], piece
        """`latest` is the strongest piece of the last rows, which the next ones are compared with."""
        self.cut_row: float = int(piece.rows[0])
        """Where its last frame ended, or it began."""
        self._on_row = int(piece.rows[0]) if switched_on else -math.inf
        self._note_extent()

    def _note_extent(self) -> None:
        self.first_bin = min(piece.first_bin for piece in self.pieces)
        self.end_bin = max(piece.end_bin for piece in self.pieces)
        self.end_row = max(int(piece.rows[-1]) for piece in self.pieces) + 1

    def add(self, piece: Piece) -> None:
        if not self._is_during(piece):
            self.latest = piece
        self.pieces.append(piece)
        self.first_bin, self.end_bin = min(self.first_bin, piece.first_bin), max(self.end_bin, piece.end_bin)
        self.end_row = max(self.end_row, int(piece.rows[-1]) + 1)

    def take_before(self, row: float) -> list[Piece]:
        """Remove the pieces that lie mostly before `row`. Some must lie after it."""
        taken = [piece for piece in self.pieces if piece.rows[0] + piece.rows[-1] < 2 * row]
        self.pieces = [piece for piece in self.pieces if piece.rows[0] + piece.rows[-1] >= 2 * row]
        self.cut_row = row
        self._note_extent()
        return taken

    def gap_bins(self, piece: Piece) -> int:
        """Negative if they overlap."""
        return max(piece.first_bin - self.end_bin, self.first_bin - piece.end_bin)

    def _is_during(self, piece: Piece) -> bool:
        return bool(piece.rows[0] <= self.latest.rows[-1])

    def could_splatter_into(self, piece: Piece, size: int) -> bool:
        energy = piece.signature.energy
        is_weak = energy < _SIDEBAND_SHARE * self.latest.signature.energy
        return is_weak and self._is_during(piece) and energy < most_splatter(self.latest, piece, size)

    def goes_on_in(self, piece: Piece, bin_hz: float) -> bool:
        gap, ours = self.gap_bins(piece), self.latest.signature
        if gap < 0 and not self._is_during(piece):
            return piece.signature.continues(ours, CHANGE)
        keyed_together = abs(piece.rows[0] - self._on_row) <= _TOGETHER_ROWS and gap * bin_hz < _SHIFT_HZ
        return (gap <= _TOUCHING_BINS or keyed_together) and piece.signature.lies_within(ours, _SAME)


def is_splatter(piece: Piece, emissions: Sequence[Emission], size: int) -> bool:
    """Whether `piece` holds only the sidebands of one of `emissions`, or of several together."""
    ours, sources = piece.signature, [one.latest.signature for one in emissions if one.could_splatter_into(piece, size)]
    if any(ours.lies_within(source, _SAME) for source in sources):
        return True
    present = [source.basis[:, -1] for source in sources if ours.rank > 1 and source.lies_within(ours, _SAME)]
    return len(present) >= ours.rank and np.linalg.matrix_rank(np.array(present), math.sqrt(CHANGE)) >= ours.rank


def most_splatter(source: Piece, into: Piece, size: int) -> float:
    """The most energy that `source` can spread there. Hard keying's skirts fall with the square of the distance."""
    centres = [(piece.first_bin + piece.end_bin) / 2 for piece in (source, into)]
    apart = abs((centres[0] - centres[1] + size / 2) % size - size / 2)
    nearest, furthest = max(1, apart - len(into.excess) / 2), apart + len(into.excess) / 2
    return source.signature.energy * min(_SIDEBAND_SHARE, len(source.excess) * (1 / nearest - 1 / (furthest + 1)) / 2)


def _without_splatter(pieces: list[Piece], others: Sequence[Piece], size: int) -> np.ndarray:
    """The pieces' products, less the splatter of strong signals elsewhere, which would count as further sources."""
    cells, main = sum(piece.cells for piece in pieces), max(pieces, key=lambda piece: piece.cells)
    whitening = main.whitening / math.sqrt(sum(piece.noise * piece.cells for piece in pieces) / cells)
    first_row, last_row = min(piece.rows[0] for piece in pieces), max(piece.rows[-1] for piece in pieces)
    ours = Signature(whitening @ np.sum([piece.products for piece in pieces], axis=0) @ whitening, cells)
    for other in others:
        if ours.rank == 1:
            break
        if other.rows[0] > last_row or other.rows[-1] < first_row or any(other is piece for piece in pieces):
            continue
        if other.signature.lies_within(ours, _SAME):
            part = ours.part_from(other.signature)
            if np.vdot(part, part).real < len(pieces) * most_splatter(other, main, size):
                ours = Signature(ours.signals - np.outer(part, part.conj()) + cells * np.eye(len(part)), cells)
    colouring = np.linalg.inv(whitening)
    # The floor's own correlation may be splatter too, so only each channel's noise power goes back in.
    return np.asarray(colouring @ ours.signals @ colouring + cells * np.diag(np.diag(colouring @ colouring)))


def frame_of(pieces: list[Piece], others: Sequence[Piece], tiling: Tiling) -> tuple[int, Frame]:
    """The first row, and a frame with the signal's power while on. `others` are recent pieces, strongest first."""
    rows = np.unique(np.concatenate([piece.rows for piece in pieces]))
    first_bin = min(piece.first_bin for piece in pieces)
    excess = np.zeros(max(piece.end_bin for piece in pieces) - first_bin)
    for piece in pieces:
        excess[piece.first_bin - first_bin : piece.end_bin - first_bin] += piece.excess
    shares = np.concatenate([[0], np.cumsum(excess)]) / excess.sum()
    low, high = np.interp([(1 - _OCCUPIED_SHARE) / 2, (1 + _OCCUPIED_SHARE) / 2], shares, np.arange(len(shares)))
    middle = np.interp([_FLANK_SHARE, 1 - _FLANK_SHARE], shares, np.arange(len(shares))).mean()
    width_bins = math.sqrt(max((high - low) ** 2 - _CARRIER_BINS**2, 1))

    # In steps, so that a steady signal's frames can share the array's response at its frequency.
    step_hz = min(_OFFSET_STEP_HZ, tiling.bin_hz / 1.5)

    cells = sum(piece.cells for piece in pieces)
    noise = sum(piece.noise * piece.cells for piece in pieces) / cells
    count = max(1, round(cells / CELLS_A_SAMPLE))
    covariance = _without_splatter(pieces, others, tiling.size) / len(rows)
    return int(rows[0]), Frame(
        covariance_rows(covariance * count),
        count,
        live_channels(covariance, count),
        math.sqrt(noise * cells / len(rows)),
        offset_hz=step_hz * round(float(tiling.offsets_hz(first_bin + middle - 0.5)) / step_hz),
        bandwidth_hz=width_bins * tiling.bin_hz,
        duration_s=float(rows[-1] + 1 - rows[0]) * tiling.row_s,
        snr_db=10 * math.log10(excess.sum() / (noise * width_bins * len(rows))),
    )
