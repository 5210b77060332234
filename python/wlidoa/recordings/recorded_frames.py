"""Cuts a recording into frames, compressing the long ones so that memory does not grow with the file."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..messages import Frame
from ..signals.channeliser import REMOVED_AT_DC, Band, RunningCovariance, removes_carrier
from ..signals.frame import covariance_frame, covariance_rows, estimated_independence
from .formats.base import Segment
from .recording import Recording

MAX_RAW_SNAPSHOTS = 8192
_PROBE_SNAPSHOTS = 16384

Corrections = Callable[[Segment], np.ndarray | None]
"""What to multiply each channel of a frame by, if anything."""


@dataclass(frozen=True)
class RecordedFrame:
    frame: Frame
    segment: Segment
    """Where in the recording it came from."""
    covariance: np.ndarray
    """The mean of y y^H, shape (M, M)."""
    dc: np.ndarray
    """What is left of each channel's mean."""


def read_frames(
    recording: Recording,
    length: int | None = None,
    corrections: Corrections = lambda _segment: None,
    remove_dc: bool = False,
    on_progress: Callable[[int], object] = lambda _samples: None,
) -> Iterator[RecordedFrame]:
    """Frames of `length` snapshots, or of any length. A frame ends early at a retune, a gap or the end."""
    sums = RunningCovariance(recording.channels)
    for part in _parts(recording, length):
        head = recording.read(part.part(0, _PROBE_SNAPSHOTS))
        sums.clear()
        _add_up(sums, itertools.chain([head], recording.chunks(part.part(len(head), part.length))), on_progress)
        # NaN and infinity are the pipeline's to report.
        with np.errstate(invalid="ignore", over="ignore"):
            frame = _whole_band_frame(head, sums, part, corrections(part), remove_dc)
        yield frame


def read_band_frames(
    recording: Recording,
    offset_hz: float,
    bandwidth_hz: float,
    length: int | None = None,
    corrections: Corrections = lambda _segment: None,
    on_progress: Callable[[int], object] = lambda _samples: None,
) -> Iterator[RecordedFrame]:
    """As `read_frames`, of one band of the spectrum and without DC. Every segment must have a sample rate."""
    found = skipped = block = 0
    for part in _parts(recording, length):
        assert part.sample_rate_hz
        band = Band(part.sample_rate_hz, offset_hz, bandwidth_hz)
        if part.length < band.channeliser.size:
            skipped, block = skipped + 1, band.channeliser.size
            continue
        sums = RunningCovariance(recording.channels, band)
        _add_up(sums, recording.chunks(part), on_progress)
        with np.errstate(invalid="ignore", over="ignore"):
            recorded = from_covariance(sums.mean(), sums.count, part, corrections)
            if band.covers_dc:
                head, share = recording.read(part.part(0, _PROBE_SNAPSHOTS)), len(band.bins) / band.channeliser.size
                if removes_carrier(head.mean(axis=0), sums.mean(), share * len(head), share):
                    warnings.warn(REMOVED_AT_DC, stacklevel=1)
        frequency_hz = part.frequency_hz and part.frequency_hz + offset_hz
        yield replace(recorded, frame=replace(recorded.frame, frequency_hz=frequency_hz))
        found += 1
    need = f"a bandwidth of {bandwidth_hz:g} Hz needs frames of {block} samples or more"
    if not found:
        raise ValueError(f"{need}; widen it, or use longer frames")
    if skipped:
        warnings.warn(f"{need}, so {skipped} of {skipped + found} frames were left out", stacklevel=2)


def from_covariance(covariance: np.ndarray, count: int, segment: Segment, corrections: Corrections) -> RecordedFrame:
    """The frame of `count` independent snapshots whose mean of y y^H, before the corrections, is `covariance`."""
    if (gains := corrections(segment)) is not None:
        covariance = covariance * np.outer(gains, gains.conj())
    frame = replace(covariance_frame(covariance, count), frequency_hz=segment.frequency_hz)
    return RecordedFrame(frame, segment, covariance, np.zeros(len(covariance), complex))


def _parts(recording: Recording, length: int | None) -> Iterator[Segment]:
    for segment in recording.segments:
        for offset in range(0, segment.length, length or segment.length):
            yield segment.part(offset, length or segment.length)


def _add_up(sums: RunningCovariance, chunks: Iterable[np.ndarray], on_progress: Callable[[int], object]) -> None:
    for chunk in chunks:
        sums.add(chunk.T)
        on_progress(len(chunk))


def _whole_band_frame(
    head: np.ndarray, sums: RunningCovariance, segment: Segment, gains: np.ndarray | None, remove_dc: bool
) -> RecordedFrame:
    """`head` holds the segment's first samples, and `sums` all of them."""
    head, covariance, dc = head.astype(complex), sums.mean(remove_dc), sums.dc
    if gains is not None:
        head, covariance, dc = head * gains, covariance * np.outer(gains, gains.conj()), dc * gains
    live = covariance.diagonal() != 0
    if remove_dc:
        if removes_carrier(dc, covariance, segment.length):
            warnings.warn(REMOVED_AT_DC, stacklevel=1)
        head, dc = (head - dc) * live, np.zeros_like(dc)
    if segment.length <= MAX_RAW_SNAPSHOTS:
        return RecordedFrame(Frame(head, frequency_hz=segment.frequency_hz), segment, covariance, dc)

    # Compression hides what the pipeline would see in raw snapshots: channels of zeros, and correlated noise.
    count = max(1, round(segment.length * (estimated_independence(head[:, live]) if live.any() else 1)))
    frame = Frame(covariance_rows(covariance * count), count, live, frequency_hz=segment.frequency_hz)
    return RecordedFrame(frame, segment, covariance, dc)
