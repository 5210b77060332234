"""One step of a spectrogram, cut into detections: the time-frequency cells that one signal occupies.

A detection's signature tells whether two come from one transmitter, by how they reach the antennas. That needs
neither the array's geometry nor its calibration.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainccinv

from ...bindings import native
from ..channeliser import CELLS_A_SAMPLE, DC_BINS, may_be_carrier, power_of
from .channels import EDGE_SHARE
from .floor import Floor, most_excess

CHANGE = 0.05
"""A transmitter that moves or fades changes its signature by less than this share in a step."""

_WANDER_BINS = 3
"""A DC offset that wanders spills this much further."""
_WANDER_CYCLES = 2
"""In a step."""
_ONE_SIDED_SHARE = 0.4
_CLEAR_OF_NOISE = 4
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
    envelope: np.ndarray
    """The same in each of its rows."""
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

    @property
    def bins(self) -> slice:
        return slice(self.first_bin, self.end_bin)

    @property
    def noise_products(self) -> np.ndarray:
        """What the noise is expected to add to `products`."""
        return np.asarray(self.cells * self.noise * np.linalg.inv(self.whitening @ self.whitening))

    def without(self, sources: list[Signature]) -> Detection:
        """With what `sources` add to it taken out. `excess` keeps its shape, and is scaled to what is left."""
        signature = self.signature
        for source in sources:
            if signature.rank > 1 and source.lies_within(signature, CHANGE):
                signature = signature.without(source)
        colouring = np.linalg.inv(self.whitening) * math.sqrt(self.noise)
        signals = colouring @ signature.signals @ colouring
        excess = self.excess * (signals.trace().real / len(signals) / self.excess.sum())
        products = signals + self.noise_products
        return replace(self, excess=excess, products=products, signature=signature)


def usable_bins(size: int) -> slice:
    return slice(edge := math.ceil(EDGE_SHARE * size), size - edge)


class Step:
    """`cells` (M, rows, bins) loses its DC offset."""

    def __init__(self, cells: np.ndarray, first_row: int, floor: Floor) -> None:
        self._cells, self._floor, self.rows = cells, floor, first_row + np.arange(cells.shape[1])
        middle = cells.shape[2] // 2
        self._centre = slice(middle - DC_BINS - _WANDER_BINS, middle + DC_BINS + _WANDER_BINS + 1)
        self._dc_cells = cells[:, :, middle].astype(complex)
        self._hears_centre = self._keep_turning_signal()
        """Whether a signal beside 0 Hz could be told from the DC offset."""
        dc = slice(middle - DC_BINS, middle + DC_BINS + 1)
        if not self._hears_centre:
            cells[:, :, dc] = 0
        self.power = power_of(cells)
        if not self._hears_centre:  # drawn through, so that a signal across 0 Hz stays whole
            self.power[:, dc] = np.minimum(self.power[:, dc.start - 1], self.power[:, dc.stop])[:, None]
        self._excess = self.power.mean(axis=0) - floor.levels

    def _keep_turning_signal(self) -> bool:
        """Subtract the DC offset from the central bins, if a signal that lies to one side of 0 Hz then remains.

        An offset that wanders or hums has about the same spectrum on both sides. A carrier's phase turns one way.
        """
        rows, middle = len(self.rows), DC_BINS + _WANDER_BINS
        spectra = np.fft.fft(self._cells[:, :, self._centre], axis=1, norm="ortho")
        noise = _CLEAR_OF_NOISE * self._floor.levels[self._centre]
        offset = np.zeros_like(spectra)
        slow = np.abs(np.fft.fftfreq(rows, 1 / rows)) < _WANDER_CYCLES + 0.5
        offset[:, slow, middle - 1 : middle + 2] = spectra[:, slow, middle, None] * [-0.5, 1, -0.5]  # the Hann window's
        left, wander = (np.maximum(power_of(each) - noise, 0) for each in (spectra - offset, offset))
        one_sided = np.maximum(left - np.roll(left[::-1, ::-1], 1, axis=0), 0).sum()
        if one_sided <= _ONE_SIDED_SHARE * (left.sum() + wander[1:].sum()) + rows * noise.mean() / _CLEAR_OF_NOISE:
            return False
        self._cells[:, :, self._centre] = np.fft.ifft(spectra - offset, axis=1, norm="ortho")
        return True

    def removed_at_dc(self, any_shape: bool) -> bool:
        """Whether what was taken for the DC offset stands out and, unless `any_shape`, could be a transmitter."""
        beside = float(self.power[:, [self._centre.start - 1, self._centre.stop]].mean())  # noise, or splatter
        mean = self._dc_cells.mean(axis=1)
        varying = self._dc_cells - mean[:, None]  # a modulated signal may lie on top of a larger offset
        values, vectors = native.eigh(varying @ varying.conj().T / len(self.rows))
        return any(
            np.mean(np.abs(each) ** 2) > _CLEAR_OF_NOISE * beside
            and (any_shape or may_be_carrier(each, float(self._floor.levels.sum())))
            for each in (mean, vectors[:, -1] * math.sqrt(max(values[-1], 0)))
        )

    def bands(self) -> Iterator[slice]:
        """Around each peak that is no noise, highest first."""
        usable = usable_bins(self._cells.shape[2])
        for band in _peaks(self._floor.heights(self.power)):
            only_dc = not self._hears_centre and band.start >= self._centre.start and band.stop <= self._centre.stop
            if not only_dc and usable.start <= (band.start + band.stop) // 2 < usable.stop:
                yield band

    def detections(self, band: slice, pause_rows: float) -> list[Detection]:
        """What `band` holds, in order of time. A longer silence than `pause_rows` parts two bursts."""
        cells, power = self._without_image(band)
        width = band.stop - band.start
        noise = float(self._floor.levels[band].sum()) / width
        samples = self._floor.channels * max(1, width / CELLS_A_SAMPLE)
        bursts = _bursts(power.sum(axis=1) / (width * noise), samples, math.ceil(pause_rows))
        return [detection for rows in bursts for detection in self._parted(cells, rows, band, noise)]

    def beneath(self, band: slice, sources: list[Signature], pause_rows: float) -> list[Detection]:
        """The narrower signals that show in `band` when the antennas are combined to cancel `sources`."""
        vectors, cells = np.transpose([source.basis[:, -1] for source in sources]), self._without_image(band)[0]
        cancelling = np.linalg.svd(vectors)[0][:, len(sources) :].conj().T @ self._floor.whitening
        powers = power_of(np.tensordot(cancelling, cells, 1)) / self._floor.levels[band]
        samples, found = len(cancelling) / CELLS_A_SAMPLE, []
        smooth = np.convolve(powers.mean(axis=0) - 1, np.ones(3) / 3)[1:-1]
        for part in _peaks(smooth / most_excess(3 * len(powers) * samples)):
            noise = float(self._floor.levels[band][part].mean())
            for rows in _bursts(
                powers[:, part].mean(axis=1), samples * (part.stop - part.start), math.ceil(pause_rows)
            ):
                detection = self._detection(cells[:, :, part].take(rows, axis=1), rows, band.start + part.start, noise)
                found.append(replace(detection, excess=np.maximum(powers[rows, part].mean(axis=0) - 1, 1e-3)))
        return found

    def products(self, band: slice) -> tuple[np.ndarray, int]:
        """The sum of x x^H over the cells x of `band` that are clear of the DC offset, and their number."""
        bins = np.arange(band.start, band.stop)
        if not (clear := (bins < self._centre.start) | (bins >= self._centre.stop)).any():
            return np.zeros((len(self._cells),) * 2, complex), 0
        return native.outer_sums(self._without_image(band)[0], 1)[clear].sum(axis=0), len(self.rows) * int(clear.sum())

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
        envelope = power_of(cells).sum(axis=1) - noise * len(energies)
        return Detection(self.rows[rows], first_bin, excess, envelope, products, count, noise, whitening, signature)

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


def _peaks(heights: np.ndarray) -> Iterator[slice]:
    """The bins around each peak above 1, highest first. `heights` is used up."""
    while heights[peak := int(heights.argmax())] > 1:
        (below, skirt_below), (above, skirt_above) = _reach(heights[peak::-1]), _reach(heights[peak:])
        heights[peak - skirt_below : peak + skirt_above + 1] = 0
        yield slice(peak - below, peak + above + 1)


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
        self.cells, self.samples = cells, max(1.0, cells / CELLS_A_SAMPLE)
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

    def is_mixture_of(self, vectors: np.ndarray, tolerance: float) -> bool:
        """Whether the columns of `vectors` span every signal here, but for noise and the share `tolerance`."""
        others = np.linalg.svd(vectors)[0][:, vectors.shape[1] :]
        outside = np.sum(np.abs(others.conj().T @ self.basis) ** 2, axis=0)
        chance = np.minimum(_chance(max(1, others.shape[1])) * self.blurs, 0.5)
        return bool(np.all(outside < tolerance * self.energy / self.energies + chance))

    @property
    def signals(self) -> np.ndarray:
        """The products without the noise, and without whatever else does not count as a signal."""
        return np.asarray((self.basis * self.energies) @ self.basis.conj().T)

    def part_from(self, other: Signature) -> np.ndarray:
        """The vector v for which v v^H is what `other`'s strongest signal adds here, if it is among these."""
        inside = self.basis.conj().T @ other.basis[:, -1]
        return np.asarray(self.basis @ inside / np.sqrt(np.abs(inside) ** 2 @ (1 / self.energies)))

    def without(self, other: Signature) -> Signature:
        """These signals less `other`'s strongest, which must be among them."""
        part = self.part_from(other)
        return Signature(self.signals - np.outer(part, part.conj()) + self.cells * np.eye(len(part)), self.cells)

    def continues(self, other: Signature, tolerance: float) -> bool:
        """Whether the two have a transmitter in common."""
        return self.lies_within(other, tolerance) or other.lies_within(self, tolerance)


@functools.cache
def _chance(directions: int) -> float:
    return float(gammainccinv(directions, 1e-4))
