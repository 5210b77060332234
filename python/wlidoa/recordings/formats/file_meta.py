"""What GNU Radio's File Meta Sink writes: runs of samples, each with a header before it or in a .hdr file."""

from __future__ import annotations

import io
import mmap
import struct
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...checks import real_number, whole_number
from ...signals.frame import real_valued
from .base import NS_PER_S, Content, Hints, Samples, Segment
from .raw import check_channels, stated_channels
from .stored import Datatype, common_length, end_to_end, file_opener, side_by_side, stored_matrix

_FIXED_BYTES = 149
_MAX_HEADER_BYTES = 2**24
# By the values of gr_file_types.
_COMPONENTS = ("<i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")
_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
# In the order u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
DICT_STARTS = (bytes([_DICT, _PAIR, _SYMBOL, 0]), bytes([_PAIR, _PAIR, _SYMBOL, 0]))
"""How a dictionary with a short first key begins. Older releases wrote the second."""


@dataclass(frozen=True)
class _Header:
    data_bytes: int
    item_bytes: int
    datatype: Datatype | None
    """None for real values."""
    rate_hz: float
    time_ns: int
    frequency_hz: float | None


def open_file_meta(paths: Sequence[Path], hints: Hints) -> Content:
    paths = list(dict.fromkeys(path.with_suffix("") if path.suffix == ".hdr" else path for path in paths))
    members = [_open_file(path) for path in paths]
    length = common_length(paths, [sum(segment.length for segment in member.segments) for member in members])
    cut = [[run.part(0, length - run.start) for run in member.segments if run.start < length] for member in members]
    for path, segments in zip(paths, cut, strict=True):
        if segments != cut[0]:
            raise ValueError(
                f"the headers of {paths[0]} and {path} disagree in time, rate, frequency or gaps; "
                "directions need channels that were sampled together"
            )
    samples = side_by_side([member.samples for member in members])
    return Content(samples, cut[0]) if samples.channels > 1 else _deinterleaved(paths[0], samples, cut[0], hints)


def _open_file(path: Path) -> Content:
    runs = [(offset, header) for offset, header in _runs(path) if header.data_bytes >= header.item_bytes]
    if not runs:
        raise ValueError(f"{path} holds no samples; record it again")
    datatype, item_bytes = runs[0][1].datatype, runs[0][1].item_bytes
    if datatype is None:
        raise real_valued(str(path), "its header says so")
    channels, spare_bytes = divmod(item_bytes, datatype.pair.itemsize)
    if spare_bytes or any((header.datatype, header.item_bytes) != (datatype, item_bytes) for _, header in runs):
        raise ValueError(f"the items of {path} are not all whole {datatype.name} samples; check the sink's type")
    lengths = [header.data_bytes // item_bytes for _, header in runs]
    parts = [
        stored_matrix(str(path), file_opener(path), datatype.pair, length, channels, offset)
        for length, (offset, _) in zip(lengths, runs, strict=True)
    ]
    samples = end_to_end(parts, lengths).converted(datatype.decode_pairs)
    return Content(samples, _segments([header for _, header in runs], lengths))


def _runs(path: Path) -> Iterator[tuple[int, _Header]]:
    """Where each run's samples start in `path`, and its header."""
    size_bytes, offset = path.stat().st_size, 0
    detached = Path(f"{path}.hdr")
    with path.open("rb") as file:
        inline = file.read(4) in DICT_STARTS or not detached.is_file()
    source = path if inline else detached
    source_bytes = source.stat().st_size
    with source.open("rb") as file:
        while file.tell() < source_bytes:
            header = _read_header(source, file)
            offset = file.tell() if inline else offset
            left_bytes = max(0, size_bytes - offset)
            # A header gets its length when its run ends, so the last has none, or an old one, after a crash.
            is_last = not _has_header(file, offset + header.data_bytes) if inline else file.tell() == source_bytes
            if header.data_bytes > left_bytes or (is_last and header.data_bytes < left_bytes):
                cause = "is truncated or was not closed: its header gives another length"
                warnings.warn(f"{path} {cause}; it is read as far as it goes", stacklevel=2)
                yield offset, replace(header, data_bytes=left_bytes)
                return
            yield offset, header
            offset += header.data_bytes
            if inline:
                file.seek(offset)


def _has_header(file: IO[bytes], start: int) -> bool:
    """Whether a header, or the stump of one, lies anywhere from `start` on."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content[start : start + 4] in DICT_STARTS or content.find(b"\0\x07rx_rate", start) >= 0


def _read_header(path: Path, file: IO[bytes]) -> _Header:
    start = file.tell()
    try:
        fields = read_dict(io.BytesIO(file.read(_FIXED_BYTES)))
        own_bytes = whole_number("strt", fields["strt"], _FIXED_BYTES, _MAX_HEADER_BYTES)
        extras = read_dict(io.BytesIO(file.read(own_bytes - _FIXED_BYTES))) if own_bytes > _FIXED_BYTES else {}
        component = np.dtype(_COMPONENTS[whole_number("type", fields["type"], maximum=len(_COMPONENTS) - 1)])
        seconds, fraction_s = fields["rx_time"]
        return _Header(
            whole_number("bytes", fields["bytes"]),
            whole_number("size", fields["size"], minimum=1),
            Datatype.of(component) if fields["cplx"] else None,
            real_number("rx_rate", fields["rx_rate"], minimum=1e-3),
            whole_number("rx_time", seconds) * NS_PER_S + round(real_number("rx_time", fraction_s, 0, 1e9) * NS_PER_S),
            max(0.0, real_number("rx_freq", extras.get("rx_freq", 0))) or None,
        )
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is truncated or has no File Meta Sink header at byte {start} ({error}); copy it again"
        ) from error


def _segments(headers: Sequence[_Header], lengths: Sequence[int]) -> list[Segment]:
    segments: list[Segment] = []
    start = 0
    for index, (header, length) in enumerate(zip(headers, lengths, strict=True)):
        if index and _follows(headers[index - 1], lengths[index - 1], header):
            segments[-1] = replace(segments[-1], length=segments[-1].length + length)
        else:
            time_ns = header.time_ns
            if index and _time_runs_on(headers[index - 1], lengths[index - 1], header):
                time_ns = segments[-1].part(segments[-1].length, 0).time_ns or 0
            segments.append(Segment(start, length, header.frequency_hz, header.rate_hz, time_ns))
        start += length
    return segments


def _follows(previous: _Header, length: int, header: _Header) -> bool:
    same_tuning = (previous.frequency_hz, previous.rate_hz) == (header.frequency_hz, header.rate_hz)
    return same_tuning and _time_runs_on(previous, length, header)


def _time_runs_on(previous: _Header, length: int, header: _Header) -> bool:
    """At a tag that brings no time of its own, the sink repeats the time of the header before."""
    elapsed = (header.time_ns - previous.time_ns) / NS_PER_S * previous.rate_hz
    return elapsed == 0 or abs(elapsed - length) < 0.5


def _deinterleaved(path: Path, stream: Samples, segments: Sequence[Segment], hints: Hints) -> Content:
    """Behind an Interleave block the header knows neither the channels nor, therefore, their rate and time."""
    values = sum(segment.length for segment in segments)
    check_channels(str(path), stream, values, hints)
    channels = stated_channels(str(path), hints)
    starts = [-(-segment.start // channels) for segment in segments]
    rows = [
        Segment(start, max(0, (segment.start + segment.length) // channels - start), segment.frequency_hz)
        for start, segment in zip(starts, segments, strict=True)
    ]

    def read(start: int, count: int) -> np.ndarray:
        return stream.read(start * channels, count * channels).reshape(count, channels)

    return Content(Samples(channels, read, stream.close), rows, is_raw=True)


def read_dict(stream: io.BytesIO) -> dict[str, Any]:
    """The dictionary at the stream's position, or a ValueError. GNU Radio's own parser can crash on a damaged file."""
    try:
        entries, rest = {}, _read(stream)
        while rest is not None:
            (key, entries[key]), rest = rest
    except (struct.error, IndexError, TypeError, RecursionError) as error:
        raise ValueError("it is no PMT dictionary") from error
    return entries


def _unpack(form: str, stream: io.BytesIO) -> tuple[Any, ...]:
    return struct.unpack(form, stream.read(struct.calcsize(form)))


def _read(stream: io.BytesIO) -> Any:
    (tag,) = _unpack("B", stream)
    if tag in (_TRUE, _FALSE, _NULL):
        return None if tag == _NULL else tag == _TRUE
    if tag in _NUMBERS:
        parts = _unpack(_NUMBERS[tag], stream)
        return parts[0] if len(parts) == 1 else complex(*parts)
    if tag == _SYMBOL:
        return stream.read(*_unpack(">H", stream)).decode(errors="replace")
    if tag in (_PAIR, _DICT):
        return _read(stream), _read(stream)
    if tag in (_VECTOR, _TUPLE):
        return tuple(_read(stream) for _ in range(*_unpack(">I", stream)))
    if tag == _UNIFORM_VECTOR:
        kind, length, padding = _unpack(">BIB", stream)
        return stream.read(padding + length * _ELEMENT_BYTES[kind])[padding:]
    raise ValueError(f"it has a PMT of the unknown type {tag}")
