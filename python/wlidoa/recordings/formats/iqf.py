"""Heimdall v1 frames as the KrakenSDR's recorder saves them: one or more to a file, perhaps padded with zeros."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from ...radios.heimdall_v1 import HEADER_BYTES, Header, decode_header
from .base import NS_PER_S, Content, Hints, Segment, in_natural_order
from .stored import end_to_end, file_opener, stored_matrix


@dataclass(frozen=True)
class _StoredFrame:
    path: Path
    offset: int
    header: Header


def open_iqf(paths: Sequence[Path], hints: Hints) -> Content:
    # A shell sorts frame 10 before frame 2.
    found = [frame for path in in_natural_order(paths) for frame in _frames_in(path)]
    frames = [frame for frame in found if frame.header.usable]
    if not frames:
        raise ValueError(
            f"{paths[0]} holds no calibrated antenna samples, only dummy, noise-source or unsynchronised frames; "
            "record once the receiver has calibrated itself"
        )
    if len(frames) < len(found):
        warnings.warn(f"{len(found) - len(frames)} of {len(found)} frames are uncalibrated and skipped", stacklevel=2)
    if clipped := sum(bool(frame.header.overdrive) for frame in frames):
        warnings.warn(f"an ADC clipped in {clipped} of {len(frames)} frames; lower the gain", stacklevel=2)
    channels = frames[0].header.channels
    parts = []
    for frame in frames:
        if frame.header.channels != channels:
            raise ValueError(
                f"the frames disagree: {frames[0].path} has {channels} channels and {frame.path} has "
                f"{frame.header.channels}; give the frames of one recording"
            )
        opener, length = file_opener(frame.path), frame.header.length
        parts.append(stored_matrix(str(frame.path), opener, np.dtype("<c8"), length, channels, frame.offset, False))
    headers = [frame.header for frame in frames]
    return Content(end_to_end(parts, [header.length for header in headers]), _segments(headers))


def _frames_in(path: Path) -> Iterator[_StoredFrame]:
    size_bytes = path.stat().st_size
    with path.open("rb") as file:
        while (start := _skip_zeros(file)) < size_bytes:
            if size_bytes - start < HEADER_BYTES:
                raise ValueError(f"{path} is truncated inside a frame header; copy it again or leave it out")
            try:
                header = decode_header(file.read(HEADER_BYTES))
            except ValueError as error:
                raise ValueError(f"{path} has no Heimdall frame at byte {start}: {error}") from error
            offset = start + HEADER_BYTES
            if offset + header.payload_bytes > size_bytes:
                raise ValueError(
                    f"{path} is truncated: a frame has {size_bytes - offset} of {header.payload_bytes} bytes of "
                    "samples; copy it again or leave it out"
                )
            yield _StoredFrame(path, offset, header)
            file.seek(offset + header.payload_bytes)


def _skip_zeros(file: IO[bytes]) -> int:
    while block := file.read(2**16):
        if rest := block.lstrip(b"\0"):
            return file.seek(-len(rest), 1)
    return file.tell()


def _segments(headers: Sequence[Header]) -> list[Segment]:
    segments: list[Segment] = []
    start = 0
    for previous, header in zip([None, *headers], headers, strict=False):
        if previous and _follows(previous, header):
            segments[-1] = replace(segments[-1], length=segments[-1].length + header.length)
        else:
            time_ns = header.end_time_ms * 10**6 - header.length * NS_PER_S // header.sample_rate_hz
            frequency_hz, rate_hz = float(header.frequency_hz) or None, float(header.sample_rate_hz)
            segments.append(Segment(start, header.length, frequency_hz, rate_hz, time_ns if time_ns >= 0 else None))
        start += header.length
    return segments


def _follows(previous: Header, header: Header) -> bool:
    """Judged by the frame counter: the time stamps come from the host's clock, and jitter."""
    same_tuning = (previous.frequency_hz, previous.sample_rate_hz) == (header.frequency_hz, header.sample_rate_hz)
    return same_tuning and header.index == (previous.index + 1) % 2**32
