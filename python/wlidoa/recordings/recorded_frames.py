"""Cuts a recording into frames, folding the long ones so that memory does not grow with the file."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..messages import Frame
from ..signals.covariance import BandCovariance
from ..signals.frame import covariance_rows, estimated_independence, outer_sum
from ..signals.sample_kinds import covariance_frame
from .formats.base import Segment
from .recording import Recording

MAX_UNFOLDED_SNAPSHOTS = 8192
_PROBE_SNAPSHOTS = 16384
_HANN_POWER = 3 / 8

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
    for part in _parts(recording, length):
        # NaN and infinity are the pipeline's to report.
        with np.errstate(invalid="ignore", over="ignore"):
            frame = _read_frame(recording, part, corrections(part), remove_dc, on_progress)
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
        band = BandCovariance(recording.channels, part.sample_rate_hz, offset_hz, bandwidth_hz)
        if part.length < band.block:
            skipped, block = skipped + 1, band.block
            continue
        with np.errstate(invalid="ignore", over="ignore"):
            for chunk in recording.chunks(part):
                band.add(list(chunk.T))
                on_progress(len(chunk))
            # The mean is that of one bin, and a power is the sum over the band's.
            bins = 2 * band.count / (part.length // band.block)
            recorded = from_covariance(band.mean() * bins / _HANN_POWER, band.count, part, corrections)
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


def _read_frame(
    recording: Recording,
    segment: Segment,
    corrections: np.ndarray | None,
    remove_dc: bool,
    on_progress: Callable[[int], object],
) -> RecordedFrame:
    gains = np.ones(recording.channels) if corrections is None else corrections
    products, total = np.zeros((recording.channels,) * 2, complex), np.zeros(recording.channels, complex)
    head = recording.read(segment.part(0, _PROBE_SNAPSHOTS))
    for chunk in itertools.chain([head], recording.chunks(segment.part(len(head), segment.length))):
        chunk = chunk.astype(complex, copy=False)
        products += outer_sum(chunk)
        total += np.ones(len(chunk)) @ chunk
        on_progress(len(chunk))
    covariance, dc = products * np.outer(gains, gains.conj()) / segment.length, total * gains / segment.length
    head = head * gains
    if remove_dc:
        centred = covariance - np.outer(dc, dc.conj())
        # Of a constant channel only rounding is left, and even that would have a direction.
        varies = ~(centred.diagonal().real <= 1e-12 * covariance.diagonal().real)
        covariance, head, dc = centred * np.outer(varies, varies), (head - dc) * varies, np.zeros_like(dc)
    if segment.length <= MAX_UNFOLDED_SNAPSHOTS:
        return RecordedFrame(Frame(head, frequency_hz=segment.frequency_hz), segment, covariance, dc)

    # Folding hides what the pipeline would see in raw snapshots: channels of zeros, and correlated noise.
    live = covariance.diagonal() != 0
    count = max(1, round(segment.length * (estimated_independence(head[:, live]) if live.any() else 1)))
    frame = Frame(covariance_rows(covariance * count), count, live, frequency_hz=segment.frequency_hz)
    return RecordedFrame(frame, segment, covariance, dc)
