"""One step of a spectrogram, cut into detections: the time-frequency cells that one signal occupies.

A detection's signature tells whether two come from one transmitter, by how they reach the antennas. That needs
neither the array's geometry nor its calibration.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from ...bindings import native
from ..channeliser import CELLS_A_SAMPLE, DC_BINS, power_of
from .floor import Floor

CHANGE = 0.05
"""A transmitter that moves or fades changes its signature by less than this share in a step."""

_EDGE_SHARE = 0.02
_LEAST_HEIGHT = 0.4
_DEPTH = 0.01
_VALLEY = 4
_IMAGE_REJECTION = 10
"""At least. The two sides of an AM signal at 0 Hz are conjugates too, but of equal strength."""
_SURE_LOG_ODDS = 8
_INTRUSION = 3
WEAKEST_SHARE = 0.01
"""Of the strongest signal. Below this, a second one is more often an image or a neighbour's splatter than real."""


@dataclass(frozen=True, eq=False)
class Detection:
    rows: np.ndarray
    """Counted from the start of the stream."""
    first_bin: int
    excess: np.ndarray
    """The energy above the noise in each of its bins, as a mean over the channels."""
    products: np.ndarray
    """The sum of x x^H over its cells x."""
    cells: int
    noise: float
    """The power of a cell."""
    whitening: np.ndarray
    signature: Signature

    @property
    def end_bin(self) -> int:
        return self.first_bin + len(self.excess)


class Step:
    """`cells` (M, rows, bins) loses its DC."""

    def __init__(self, cells: np.ndarray, first_row: int, floor: Floor) -> None:
        self._cells, self._first_row, self._floor = cells, first_row, floor
        size = cells.shape[2]
        self._dc = slice(size // 2 - DC_BINS, size // 2 + DC_BINS + 1)
        cells[:, :, self._dc] = 0
        self.power = power_of(cells)
        # Drawn through, so that a signal across 0 Hz stays whole.
        self.power[:, self._dc] = np.minimum(self.power[:, self._dc.start - 1], self.power[:, self._dc.stop])[:, None]
        self._excess = self.power.mean(axis=0) - floor.levels

    def bands(self) -> Iterator[slice]:
        """Around each peak that is no noise, highest first."""
        heights = self._floor.heights(self.power)
        size = len(heights)
        edge = math.ceil(_EDGE_SHARE * size)
        while heights[peak := int(heights.argmax())] > 1:
            (below, skirt_below), (above, skirt_above) = _reach(heights[peak::-1]), _reach(heights[peak:])
            band = slice(peak - below, peak + above + 1)
            heights[peak - skirt_below : peak + skirt_above + 1] = 0
            # A DC offset that wanders spills a little further.
            only_dc = band.start >= self._dc.start - 3 and band.stop <= self._dc.stop + 3
            if not only_dc and edge <= (band.start + band.stop) // 2 < size - edge:
                yield band

    def detections(self, band: slice, pause_rows: float) -> list[Detection]:
        """What `band` holds, in order of time. A longer silence than `pause_rows` parts two bursts."""
        cells, power = self._without_image(band)
        width = band.stop - band.start
        noise = float(self._floor.levels[band].sum()) / width
        samples = self._floor.channels * max(1, width / CELLS_A_SAMPLE)
        bursts = _bursts(power.sum(axis=1) / (width * noise), samples, math.ceil(pause_rows))
        return [detection for rows in bursts for detection in self._parted(cells, rows, band, noise)]

    def _parted(self, cells: np.ndarray, rows: np.ndarray, band: slice, noise: float) -> list[Detection]:
        """Nothing after all, one signal, or two that take turns."""
        cells = cells.take(rows, axis=1)
        whole = self._detection(cells, rows, band.start, noise)
        if not _is_coherent(whole):
            return []
        if whole.signature.rank == 1:
            return [whole]
        white = np.tensordot(self._floor.whitening / math.sqrt(noise), cells, 1)
        if turns := _turns(white):
            return [self._detection(cells[:, turn], rows[turn], band.start, noise) for turn in turns]
        kept, bins = _without_intruders(white)
        return [self._detection(cells[:, kept, bins], rows[kept], band.start + bins.start, noise)]

    def _detection(self, cells: np.ndarray, rows: np.ndarray, first_bin: int, noise: float) -> Detection:
        by_bin = native.outer_sums(cells, 1)
        energies = by_bin.trace(axis1=1, axis2=2).real / len(cells)
        products, count = by_bin.sum(axis=0), len(rows) * max(1, np.count_nonzero(energies))
        whitening = self._floor.whitening
        signature = Signature(whitening @ products @ whitening / noise, count)
        excess = np.maximum(energies - noise * len(rows), 1e-3 * noise)
        return Detection(self._first_row + rows, first_bin, excess, products, count, noise, whitening, signature)

    def _without_image(self, band: slice) -> tuple[np.ndarray, np.ndarray]:
        """The cells and their power. Unequal I and Q add a little of the conjugate of the opposite frequency."""
        cells, opposite = self._cells[:, :, band], np.arange(-band.start, -band.stop, -1)
        excess = self._excess
        if excess[opposite].sum() < _IMAGE_REJECTION * max(excess[band].sum(), self._floor.levels[band.start]):
            return cells, self.power[:, band]
        image = self._cells[:, :, opposite].conj().astype(complex)
        shares = np.sum(image.conj() * cells, axis=(1, 2)) / (np.sum(np.abs(image) ** 2, axis=(1, 2)) + 1e-300)
        cells = cells - shares[:, None, None] * image
        return cells, power_of(cells)


def _reach(side: np.ndarray) -> tuple[int, int]:
    """How many bins past the peak at side[0] belong to it, and how many to it or to its falling skirt."""
    inside = side[: _first(side < max(_LEAST_HEIGHT, _DEPTH * side[0]))]
    if (rise := _first(inside > _VALLEY * np.minimum.accumulate(inside))) < len(inside):
        valley = int(inside[:rise].argmin())
        return valley, valley
    core = len(inside) - 1
    return core, core + _first(side[core + 1 :] >= side[core:-1])


def _first(holds: np.ndarray) -> int:
    """The first index that holds, or else the length."""
    return index if len(holds) and holds[index := int(holds.argmax())] else len(holds)


def _bursts(powers: np.ndarray, samples: float, pause_rows: int) -> list[np.ndarray]:
    """The rows of each. A weak one may lie before or after the strongest."""
    if len(rows := _occupied(powers, samples)) in (0, len(powers)):
        return [rows] if len(rows) else []
    early, late = rows[0] - pause_rows, rows[-1] + pause_rows + 1
    return [
        *(_bursts(powers[:early], samples, pause_rows) if early > 0 else ()),
        *np.split(rows, np.flatnonzero(np.diff(rows) > pause_rows + 1) + 1),
        *(late + later for later in (_bursts(powers[late:], samples, pause_rows) if late < len(powers) else ())),
    ]


def _occupied(powers: np.ndarray, samples: float) -> np.ndarray:
    """The likeliest run of rows to hold a signal, less its clear silences. Noise has a power of 1."""
    excess = np.maximum(powers - 1, 0)
    level = float(excess @ excess / (excess.sum() + 1e-9)) + 1e-9
    log_odds = samples * (powers * (level / (1 + level)) - math.log1p(level))
    if log_odds.min() > 0 and log_odds.sum() >= _SURE_LOG_ODDS:  # as for every signal that stays on
        return np.arange(len(powers))
    sums = np.concatenate([[0], np.cumsum(log_odds)])
    gains = sums - np.minimum.accumulate(sums)
    end = int(gains.argmax())
    if gains[end] < _SURE_LOG_ODDS:
        return np.empty(0, int)
    rows = np.arange(sums[:end].argmin(), end)
    return np.asarray(rows[log_odds[rows] > -_SURE_LOG_ODDS])


def _is_coherent(detection: Detection) -> bool:
    """Whether several antennas have it. A burst of noise or a spur in one receiver is no emission."""
    scales = np.sqrt(detection.products.diagonal().real) + 1e-150
    sensors = np.count_nonzero(scales > 1e-3 * scales.max())
    chance = (1 + 1.3 * math.sqrt(sensors / detection.signature.samples)) ** 2
    top = native.eigh(detection.products / (scales[:, None] * scales))[0][-1]
    return bool(sensors > 1 and top > min(chance, (sensors + 1) / 2))


def _turns(white: np.ndarray) -> list[slice]:
    """The rows before and after a change of transmitter, if there is one. The row between has both."""
    _, rows, bins = white.shape
    if rows < 4:
        return []
    by_row = white.transpose(1, 0, 2)
    sums = np.cumsum(by_row @ by_row.conj().transpose(0, 2, 1), axis=0)
    before, after = sums[:-2], sums[-1] - sums[1:-1]
    # What the strongest signal of each side leaves over.
    values = np.linalg.eigvalsh(np.concatenate([before, after]))[:, :-1].sum(axis=1)
    cut = int((values[: rows - 2] + values[rows - 2 :]).argmin())
    first, second = Signature(before[cut], (cut + 1) * bins), Signature(after[cut], (rows - cut - 2) * bins)
    return [] if first.continues(second, CHANGE) else [slice(cut + 1), slice(cut + 2, rows)]


def _without_intruders(white: np.ndarray) -> tuple[np.ndarray, slice]:
    """The rows without another transmitter's key click, and the bins without a neighbour's skirt."""
    sensors = len(white)
    power = power_of(white)
    # Every cell counts alike, so that a few strong ones cannot set the direction.
    flat = (white / np.sqrt(power + 1)).reshape(sensors, -1)
    own = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    others = sensors * power - np.abs(np.tensordot(own.conj(), white, 1)) ** 2

    def stand_out(values: np.ndarray) -> np.ndarray:
        return np.asarray(values > _INTRUSION * max(np.median(values), sensors - 1))

    struck = np.pad(stand_out(others.mean(axis=1)), 1)
    kept = np.flatnonzero(~struck[1:-1] | struck[:-2] | struck[2:])
    clean = np.flatnonzero(~stand_out(others[kept].mean(axis=0)))
    return kept, slice(int(clean[0]), int(clean[-1]) + 1)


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
