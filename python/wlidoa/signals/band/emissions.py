"""Detections joined over time and frequency into emissions, and each emission as a frame."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...messages import Frame
from ..channeliser import CELLS_A_SAMPLE, Channeliser, live_channels
from ..frame import covariance_rows
from .detections import CHANGE, Detection, Signature

_SAME = 0.003
"""The parts of one signal differ in signature by less than this share. Two degrees on a small circle give more."""
_TOUCHING_BINS = 3
_SIDEBAND_SHARE = 0.03
_SHIFT_HZ = 150e3
"""The two tones of frequency-shift keying are no further apart, if all that is known is that they began together."""
_WIDEST_SHIFT_HZ = 500e3
"""Nor further than this, if they are seen to alternate."""
_ALTERNATION = 0.5
_SURE_STDS = 4
_ROWS_A_SAMPLE = 1.5
"""Neighbouring differences of a noisy envelope are alike, so that this many are worth one independent sample."""
_TOGETHER_ROWS = 4
_OCCUPIED_SHARE = 0.98
_FLANK_SHARE = 0.1
"""The middle of a signal is found without this much on either side, which may be a neighbour's splatter."""
_OFFSET_STEP_HZ = 500.0
_CARRIER_BINS = 2.9
"""The width that the window gives a plain carrier."""


class Emission:
    """The detections of one signal that have not yet gone out as a frame."""

    def __init__(self, detection: Detection, switched_on: bool) -> None:
        self.detections, self.latest = [detection], detection
        """`latest` is the strongest detection of the last rows, which the next ones are compared with."""
        self.cut_row: float = int(detection.rows[0])
        """Where its last frame ended, or it began."""
        self.splatters = False
        """Whether it has been seen to spread far beyond its own bins."""
        self._on_row = int(detection.rows[0]) if switched_on else -math.inf
        self._note_extent()

    def _note_extent(self) -> None:
        self.first_bin = min(detection.first_bin for detection in self.detections)
        self.end_bin = max(detection.end_bin for detection in self.detections)
        self.end_row = max(int(detection.rows[-1]) for detection in self.detections) + 1

    def add(self, detection: Detection) -> None:
        if not self._is_during(detection):
            self.latest = detection
        self.detections.append(detection)
        self.first_bin, self.end_bin = min(self.first_bin, detection.first_bin), max(self.end_bin, detection.end_bin)
        self.end_row = max(self.end_row, int(detection.rows[-1]) + 1)

    def take_before(self, row: float) -> list[Detection]:
        """Remove the detections that lie mostly before `row`. Some must lie after it."""
        taken = [detection for detection in self.detections if detection.rows[0] + detection.rows[-1] < 2 * row]
        self.detections = [detection for detection in self.detections if detection not in taken]
        self.cut_row = row
        self._note_extent()
        return taken

    def gap_bins(self, detection: Detection) -> int:
        """Negative if they overlap."""
        return max(detection.first_bin - self.end_bin, self.first_bin - detection.end_bin)

    def _is_during(self, detection: Detection) -> bool:
        return bool(detection.rows[0] <= self.latest.rows[-1])

    def could_splatter_into(self, detection: Detection, size: int) -> bool:
        energy = detection.signature.energy
        is_weak = energy < _SIDEBAND_SHARE * self.latest.signature.energy
        return is_weak and self._is_during(detection) and energy < most_splatter(self.latest, detection.bins, size)

    def goes_on_in(self, detection: Detection, bin_hz: float) -> bool:
        gap, ours = self.gap_bins(detection), self.latest.signature
        if gap < 0 and not self._is_during(detection):
            return detection.signature.continues(ours, CHANGE)
        keyed_together = abs(detection.rows[0] - self._on_row) <= _TOGETHER_ROWS and gap * bin_hz < _SHIFT_HZ
        return (gap <= _TOUCHING_BINS or keyed_together) and detection.signature.lies_within(ours, _SAME)

    def parts(self) -> list[Emission]:
        """One emission for each run of bins that it occupies. Runs that alternate with the rest stay together.

        Two signals from one mast may have been joined because they began together, or because a click touched both.
        """
        runs: list[list[Detection]] = []
        end_bin = -math.inf
        for detection in sorted(self.detections, key=lambda detection: detection.first_bin):
            if detection.first_bin - end_bin > _TOUCHING_BINS:
                runs.append([])
            runs[-1].append(detection)
            end_bin = max(end_bin, detection.end_bin)
        if len(runs) == 1:
            return [self]
        alone = [run for run in runs if not _alternate(run, [one for one in self.detections if one not in run])]
        tones = [detection for run in runs if run not in alone for detection in run]
        return [self._of(detections) for detections in (tones, *alone) if detections]

    def with_other_tone(self, other: Emission, bin_hz: float) -> Emission | None:
        """The two as one, if they are the tones of one frequency-shift keyed signal."""
        ours, theirs = self.latest.signature, other.latest.signature
        if (
            self.gap_bins(other.latest) * bin_hz < _WIDEST_SHIFT_HZ
            and abs(np.vdot(ours.basis[:, -1], theirs.basis[:, -1])) ** 2 > 1 - 2 * CHANGE  # a quick first look
            and theirs.lies_within(ours, _SAME)
            and _alternate(self.detections, other.detections)
        ):
            return self._of(self.detections + other.detections, min(self.cut_row, other.cut_row))
        return None

    def _of(self, detections: list[Detection], cut_row: float | None = None) -> Emission:
        last_start = max(detection.rows[0] for detection in detections)
        last = [detection for detection in detections if detection.rows[-1] >= last_start]
        emission = Emission(max(last, key=lambda detection: detection.signature.energy), switched_on=False)
        emission.detections, emission.cut_row = detections, self.cut_row if cut_row is None else cut_row
        emission.splatters = self.splatters
        emission._note_extent()
        return emission


def _alternate(first: list[Detection], second: list[Detection]) -> bool:
    """Whether the power of one falls as that of the other rises, by as much, while their times interleave."""
    starts, ends = (
        [pick(int(detection.rows[index]) for detection in each) for each in (first, second)]
        for pick, index in ((min, 0), (max, -1))
    )
    if min(ends) - max(starts) < 2:  # one took over from the other, as a frequency hopper's bursts do
        return False
    envelopes = np.zeros((2, max(ends) + 1 - min(starts)))
    for envelope, detections in zip(envelopes, (first, second), strict=True):
        for detection in detections:
            envelope[detection.rows - min(starts)] += detection.envelope
    # Changes from row to row, since slow envelopes, as of speech, often look opposite by chance.
    changes = np.diff(envelopes[:, max(1, max(starts) - min(starts) - 2) : min(ends) - min(starts) + 3][:, :-1])
    opposition = -2 * changes[0] @ changes[1] / (np.sum(changes**2) + 1e-300)
    by_chance = math.tanh(_SURE_STDS * math.sqrt(_ROWS_A_SAMPLE / max(1, changes.shape[1])))
    return bool(opposition > max(_ALTERNATION, by_chance))


def lies_under_splatter(detection: Detection, emissions: Sequence[Emission], size: int) -> bool:
    """Whether the strongest signal in `detection` is the splatter of one of `emissions`."""
    sources = (one.latest.signature for one in emissions if one.could_splatter_into(detection, size))
    return any(detection.signature.lies_within(source, _SAME) for source in sources)


def splatter_in(detection: Detection, others: Sequence[Detection], size: int) -> list[Signature]:
    """The signatures of those `others` whose splatter is a part of `detection`, but not all of it."""
    return _less_splatter(detection.signature, [detection], others, size)[1]


def is_splatter(detection: Detection, emissions: Sequence[Emission], size: int) -> bool:
    """Whether `detection` holds only the sidebands of one of `emissions`, or of several together.

    An emission that explains it alone is noted as one that splatters.
    """
    ours, sources = detection.signature, [one for one in emissions if one.could_splatter_into(detection, size)]
    for source in sources:
        if ours.lies_within(source.latest.signature, _SAME):
            source.splatters = True
            if ours.rank == 1:
                return True
    present = [
        one for one in sources if one.splatters or (ours.rank > 1 and one.latest.signature.lies_within(ours, _SAME))
    ]
    present.sort(key=lambda one: -most_splatter(one.latest, detection.bins, size))
    # With more of them, too many of a real signal's directions would pass for a mixture.
    vectors = [one.latest.signature.basis[:, -1] for one in present[: max(ours.rank, len(ours.basis) // 2)]]
    return len(vectors) > 1 and ours.is_mixture_of(np.transpose(vectors), _SAME)


def most_splatter(source: Detection, into: slice, size: int) -> float:
    """The most energy that `source` can spread to these bins. Hard keying's skirts fall with the distance squared."""
    half = (into.stop - into.start) / 2
    apart = abs(((source.first_bin + source.end_bin) / 2 - into.start - half + size / 2) % size - size / 2)
    nearest, furthest = max(1, apart - half), apart + half
    return source.signature.energy * min(_SIDEBAND_SHARE, len(source.excess) * (1 / nearest - 1 / (furthest + 1)) / 2)


def _less_splatter(
    ours: Signature, detections: list[Detection], others: Sequence[Detection], size: int
) -> tuple[Signature, list[Signature]]:
    """The signature `ours` of `detections` without the splatter of `others`, and whose splatter that was."""
    sources: list[Signature] = []
    if ours.rank == 1:
        return ours, sources
    bins = max(detections, key=lambda detection: detection.cells).bins
    first_row = min(detection.rows[0] for detection in detections)
    last_row = max(detection.rows[-1] for detection in detections)
    for other in others:
        overlaps = other.rows[0] <= last_row and other.rows[-1] >= first_row
        if ours.rank > 1 and overlaps and other not in detections and other.signature.lies_within(ours, _SAME):
            part = ours.part_from(other.signature)
            if np.vdot(part, part).real < len(detections) * most_splatter(other, bins, size):
                ours = ours.without(other.signature)
                sources.append(other.signature)
    return ours, sources


def _without_splatter(detections: list[Detection], others: Sequence[Detection], size: int) -> np.ndarray:
    """The detections' products, less the splatter of strong signals elsewhere, which would count as further sources."""
    cells = sum(detection.cells for detection in detections)
    main = max(detections, key=lambda detection: detection.cells)
    whitening = main.whitening / math.sqrt(sum(detection.noise * detection.cells for detection in detections) / cells)
    # Each without the noise of its own step, since splatter can change the floor from one step to the next.
    excess = np.sum([detection.products - detection.noise_products for detection in detections], axis=0)
    ours = Signature(whitening @ excess @ whitening + cells * np.eye(len(excess)), cells)
    signals, colouring = _less_splatter(ours, detections, others, size)[0].signals, np.linalg.inv(whitening)
    # The floor's own correlation may be splatter too, so only each channel's noise power goes back in.
    return np.asarray(colouring @ signals @ colouring + cells * np.diag(np.diag(colouring @ colouring)))


def frame_of(detections: list[Detection], others: Sequence[Detection], channeliser: Channeliser) -> tuple[int, Frame]:
    """The first row, and a frame with the signal's power while on. `others` are recent detections, strongest first."""
    rows = np.unique(np.concatenate([detection.rows for detection in detections]))
    first_bin = min(detection.first_bin for detection in detections)
    excess = np.zeros(max(detection.end_bin for detection in detections) - first_bin)
    for detection in detections:
        excess[detection.first_bin - first_bin : detection.end_bin - first_bin] += detection.excess
    shares = np.concatenate([[0], np.cumsum(excess)]) / excess.sum()
    low, high = np.interp([(1 - _OCCUPIED_SHARE) / 2, (1 + _OCCUPIED_SHARE) / 2], shares, np.arange(len(shares)))
    middle = np.interp([_FLANK_SHARE, 1 - _FLANK_SHARE], shares, np.arange(len(shares))).mean()
    width_bins = math.sqrt(max((high - low) ** 2 - _CARRIER_BINS**2, 1))

    # In steps, so that a steady signal's frames can share the array's response at its frequency.
    step_hz = min(_OFFSET_STEP_HZ, channeliser.bin_hz / 1.5)

    cells = sum(detection.cells for detection in detections)
    noise = sum(detection.noise * detection.cells for detection in detections) / cells
    count = max(1, round(cells / CELLS_A_SAMPLE))
    covariance = _without_splatter(detections, others, channeliser.size) / len(rows)
    return int(rows[0]), Frame(
        covariance_rows(covariance * count),
        count,
        live_channels(covariance, count),
        math.sqrt(noise * cells / len(rows)),
        offset_hz=step_hz * round(float(channeliser.offsets_hz(first_bin + middle - 0.5)) / step_hz),
        bandwidth_hz=width_bins * channeliser.bin_hz,
        duration_s=float(rows[-1] + 1 - rows[0]) * channeliser.row_s,
        snr_db=10 * math.log10(excess.sum() / (noise * width_bins * len(rows))),
    )
