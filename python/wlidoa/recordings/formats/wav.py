"""WAV files whose tracks are I and Q in turn: one file for all channels, or a stereo file a channel."""

from __future__ import annotations

import os
import re
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from ...signals.frame import real_valued
from .base import Content, Hints, Segment
from .stored import HEAD_BYTES, Datatype, common_length, file_opener, side_by_side, stored_matrix

_COMPONENTS = {"PCM_U8": "u1", "PCM_16": "i2", "PCM_24": "i4", "PCM_32": "i4", "FLOAT": "f4", "DOUBLE": "f8"}
_CHUNK_NAME = re.compile(rb"(?=[\w ]{4})")
# What else may follow the samples: the GUID of a Wave64 chunk, or an ID3 tag of either version.
_FOLLOWER = re.compile(rb"\0{0,7}(.{4}\xf3\xac\xd3\x11|list\x2f\x91|ID3[\2-\4]\0|TAG[\0 -~]{20})", re.DOTALL)
_TAIL_BYTES = 2**14


def open_wav(paths: Sequence[Path], hints: Hints) -> Content:
    members = [_open_file(path, hints if len(paths) == 1 else Hints()) for path in paths]
    runs = [member.segments[0] for member in members]
    for path, run in zip(paths, runs, strict=True):
        if run.sample_rate_hz != runs[0].sample_rate_hz:
            raise ValueError(
                f"the channels' files disagree in sample rate: {paths[0]} has {runs[0].sample_rate_hz:g} and {path} "
                f"has {run.sample_rate_hz:g}; directions need channels that were sampled together"
            )
    length = common_length(paths, [run.length for run in runs])
    return Content(side_by_side([member.samples for member in members]), [runs[0].part(0, length)])


def _open_file(path: Path, hints: Hints) -> Content:
    """The library reads the header. It would trust the length there, so the samples are read here."""
    with path.open("rb") as file:
        try:
            with soundfile.SoundFile(file) as header:
                offset = file.tell()
                tracks, subtype, order = header.channels, header.subtype, ">" if header.endian == "BIG" else "<"
                promises_more = re.search(r"(?m)^data.*should be", header.extra_info)
                stated, rate_hz = header.frames, float(header.samplerate)
        except RuntimeError as error:
            cause = str(error).rpartition(": ")[2].rstrip(".")
            raise ValueError(f"{path} is truncated or is not a WAV file ({cause}); copy it again") from error
        if subtype not in _COMPONENTS:
            raise ValueError(f"{path} is compressed as {subtype}, which spoils phases; save it as PCM or float")
        if tracks % 2 or (tracks == hints.sensors and hints.channels is None):
            raise real_valued(str(path), f"{tracks} tracks, where each channel needs an I and a Q")
        datatype = Datatype.of(np.dtype(order + _COMPONENTS[subtype]))
        stored = np.dtype("V6") if subtype == "PCM_24" else datatype.pair
        row_bytes = tracks // 2 * stored.itemsize
        length = (_end_of_samples(file, offset + stated * row_bytes, order) - offset) // row_bytes
        file.seek(offset)
        datatype = datatype.with_zero_of(np.frombuffer(file.read(min(HEAD_BYTES, length * row_bytes)), np.uint8), 128)
    if length > stated:
        warnings.warn(f"the header of {path} gives {stated} samples, but it holds {length}; all are read", stacklevel=2)
    elif promises_more:
        warnings.warn(f"{path} may be truncated: its header gives another length", stacklevel=2)
    samples = stored_matrix(str(path), file_opener(path), stored, length, tracks // 2, offset)
    if subtype == "PCM_24":
        samples = samples.converted(lambda values: _widened(values, order).view(datatype.pair))
    return Content(samples.converted(datatype.decode_pairs), [Segment(0, length, sample_rate_hz=rate_hz or None)])


def _widened(pairs: np.ndarray, order: str) -> np.ndarray:
    """The bytes of 24-bit integers, as those of 32-bit ones at the same share of full scale."""
    triples = pairs.view(np.uint8).reshape(len(pairs), -1, 3)
    return np.pad(triples, ((0, 0), (0, 0), (1, 0) if order == "<" else (0, 1))).reshape(len(pairs), -1)


def _end_of_samples(file: IO[bytes], stated_end: int, order: str) -> int:
    """Where the samples really end. A recorder that was killed leaves a header from long before that."""
    size = file.seek(0, os.SEEK_END)
    file.seek(stated_end)
    if _FOLLOWER.match(file.read(32)) or _are_chunks(file, stated_end + stated_end % 2, size, order):
        return stated_end
    tail_start = file.seek(max(stated_end, size - _TAIL_BYTES))
    starts = [tail_start + match.start() for match in _CHUNK_NAME.finditer(file.read())]
    return next((start for start in starts if _are_chunks(file, start, size, order)), size)


def _are_chunks(file: IO[bytes], start: int, size: int, order: str) -> bool:
    """Whether the file is chunks of metadata from `start` to its end."""
    while start < size:
        file.seek(start)
        if not _CHUNK_NAME.match(head := file.read(8)) or len(head) < 8:
            return False
        (length,) = struct.unpack(f"{order}4xI", head)
        start += 8 + length + length % 2
    return start <= size + 1
