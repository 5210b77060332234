"""A watched channel, which adds up its cells until a signal that is too weak for one step stands out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..channeliser import CELLS_A_SAMPLE, Channeliser
from .detections import Detection, Signature, Step, usable_bins
from .emissions import most_splatter
from .noise import UNEVENNESS, LearnedNoise, Noise

LONGEST_SUM_S = 3.0

_MARGIN = 1.5
"""The largest singular value of T samples of white noise is near sqrt(T) + sqrt(M). It exceeds that by this much about
once in a million tries or less."""
_ONE_CHANNEL_SHARE = 0.9
_FLANK_SHARE = 0.4


@dataclass(frozen=True)
class _Part:
    """What one step adds."""

    rows: np.ndarray
    products: np.ndarray
    """The sum of x x^H over the cells x of the channel and of as many bins below and above it; shape (3, M, M)."""
    cells: int
    """Of the channel."""
    splatter: float
    """The most energy that the step's other signals can have spread into the channel."""


class WatchedChannel:
    """`frame_rows` is how often it looks for an answer."""

    def __init__(self, offset_hz: float, width_hz: float, channeliser: Channeliser, frame_rows: float) -> None:
        usable, middle = usable_bins(channeliser.size), channeliser.size // 2 + offset_hz / channeliser.bin_hz
        reach = max(1.0, width_hz / 2 / channeliser.bin_hz)
        low, high = np.clip([middle - reach, middle + reach], 0, channeliser.size)
        first, end = math.ceil(low), math.floor(high) + 1
        edges = np.clip([2 * first - end, first, end, 2 * end - first], usable.start, usable.stop).tolist()
        self._bands = slice(edges[1], edges[2]), slice(edges[0], edges[1]), slice(edges[2], edges[3])
        self._size, self._frame_rows, self._most_rows = channeliser.size, frame_rows, LONGEST_SUM_S / channeliser.row_s
        self._parts: deque[_Part] = deque()
        self._new_rows = 0

    def clear(self) -> None:
        self._parts.clear()
        self._new_rows = 0

    def add(self, step: Step, heard: Sequence[Detection], noise: LearnedNoise) -> Detection | None:
        """Take in a step in which `heard` were detected, and return a weak signal if one now stands out."""
        band = self._bands[0]
        products, counts = zip(*map(step.products, self._bands), strict=True)
        if not counts[0] or any(one.first_bin < band.stop and one.end_bin > band.start for one in heard):
            self.clear()
            return None
        splatter = sum(most_splatter(one, band, self._size) for one in heard)
        self._parts.append(_Part(step.rows, np.array(products), counts[0], splatter))
        while len(self._parts) > 1 and step.rows[-1] - self._parts[0].rows[0] > max(self._most_rows, self._frame_rows):
            self._parts.popleft()
        self._new_rows += len(step.rows)
        if self._new_rows + len(step.rows) / 2 < self._frame_rows:
            return None
        parts, length, self._new_rows = list(self._parts), math.ceil(self._new_rows / len(step.rows)), 0
        if (around := noise.around(band.start, band.stop - 1)) is None:
            return None
        # The shortest sum that will do, so that a signal is not diluted by the silence before it.
        while not (found := self._signal_in(parts[-length:], around)) and length < len(parts):
            length *= 2
        if found:
            self.clear()
        return found

    def _signal_in(self, parts: list[_Part], around: Noise) -> Detection | None:
        products, cells = np.sum([part.products for part in parts], axis=0), sum(part.cells for part in parts)
        if (noise := around.fitted_to(products[0] / cells, cells / CELLS_A_SAMPLE)) is None:
            return None
        sensors, whitening = len(noise.covariance), noise.whitening
        white = whitening @ products @ whitening
        signature, samples = Signature(white[0], cells), 1 / (CELLS_A_SAMPLE / cells + 1 / noise.count)
        by_chance = (1 + (math.sqrt(sensors) + _MARGIN) / math.sqrt(samples)) ** 2
        if 1 + signature.energy / cells < by_chance + UNEVENNESS:
            return None

        vector = signature.basis[:, -1]
        powers = np.abs(np.linalg.solve(whitening, vector)) ** 2
        snrs = powers / noise.covariance.diagonal().real
        if snrs.max() > _ONE_CHANNEL_SHARE * snrs.sum():  # a spur in one receiver
            return None
        # A strong signal's splatter does not stop at the channel's edges.
        beams, levels = (vector.conj() @ white @ vector).real, white.trace(axis1=1, axis2=2).real / sensors
        ours, *flanks = beams / (levels + 1e-300) - 1
        if sum(part.splatter for part in parts) > signature.energy / 2 and max(flanks) > _FLANK_SHARE * ours:
            return None

        band, level = self._bands[0], float(noise.covariance.trace().real) / sensors
        excess = np.full(band.stop - band.start, signature.energy * powers.mean() / (band.stop - band.start))
        rows = np.concatenate([part.rows for part in parts])
        envelope = np.full(len(rows), excess.sum() / len(rows))
        whitening = whitening * math.sqrt(level)
        return Detection(rows, band.start, excess, envelope, products[0], cells, level, whitening, signature)
