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
"""The two tones of frequency-shift keying are no further apart."""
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
        return is_weak and self._is_during(detection) and energy < most_splatter(self.latest, detection, size)

    def goes_on_in(self, detection: Detection, bin_hz: float) -> bool:
        gap, ours = self.gap_bins(detection), self.latest.signature
        if gap < 0 and not self._is_during(detection):
            return detection.signature.continues(ours, CHANGE)
        keyed_together = abs(detection.rows[0] - self._on_row) <= _TOGETHER_ROWS and gap * bin_hz < _SHIFT_HZ
        return (gap <= _TOUCHING_BINS or keyed_together) and detection.signature.lies_within(ours, _SAME)


def is_splatter(detection: Detection, emissions: Sequence[Emission], size: int) -> bool:
    """Whether `detection` holds only the sidebands of one of `emissions`, or of several together."""
    ours = detection.signature
    sources = [one.latest.signature for one in emissions if one.could_splatter_into(detection, size)]
    if any(ours.lies_within(source, _SAME) for source in sources):
        return True
    present = [source.basis[:, -1] for source in sources if ours.rank > 1 and source.lies_within(ours, _SAME)]
    return len(present) >= ours.rank and np.linalg.matrix_rank(np.array(present), math.sqrt(CHANGE)) >= ours.rank


def most_splatter(source: Detection, into: Detection, size: int) -> float:
    """The most energy that `source` can spread there. Hard keying's skirts fall with the square of the distance."""
    centres = [(detection.first_bin + detection.end_bin) / 2 for detection in (source, into)]
    apart = abs((centres[0] - centres[1] + size / 2) % size - size / 2)
    nearest, furthest = max(1, apart - len(into.excess) / 2), apart + len(into.excess) / 2
    return source.signature.energy * min(_SIDEBAND_SHARE, len(source.excess) * (1 / nearest - 1 / (furthest + 1)) / 2)


def _without_splatter(detections: list[Detection], others: Sequence[Detection], size: int) -> np.ndarray:
    """The detections' products, less the splatter of strong signals elsewhere, which would count as further sources."""
    cells = sum(detection.cells for detection in detections)
    main = max(detections, key=lambda detection: detection.cells)
    whitening = main.whitening / math.sqrt(sum(detection.noise * detection.cells for detection in detections) / cells)
    first_row = min(detection.rows[0] for detection in detections)
    last_row = max(detection.rows[-1] for detection in detections)
    ours = Signature(whitening @ np.sum([detection.products for detection in detections], axis=0) @ whitening, cells)
    for other in others:
        if ours.rank == 1:
            break
        overlaps = other.rows[0] <= last_row and other.rows[-1] >= first_row
        if overlaps and other not in detections and other.signature.lies_within(ours, _SAME):
            part = ours.part_from(other.signature)
            if np.vdot(part, part).real < len(detections) * most_splatter(other, main, size):
                ours = Signature(ours.signals - np.outer(part, part.conj()) + cells * np.eye(len(part)), cells)
    colouring = np.linalg.inv(whitening)
    # The floor's own correlation may be splatter too, so only each channel's noise power goes back in.
    return np.asarray(colouring @ ours.signals @ colouring + cells * np.diag(np.diag(colouring @ colouring)))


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
