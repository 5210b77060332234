"""Samples as they lie in a file: the types of I and Q, and matrices of them that are read a part at a time.

Plain reads, not a memory map: mapped pages count as the process's memory, and a file that shrinks would crash it.
"""

from __future__ import annotations

import bisect
import itertools
import lzma
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from ...arrays.base import MAX_SENSORS
from ...checks import suggestion
from .base import Samples

ARCHIVE_ERRORS = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)
"""What a damaged archive raises, none of which is a ValueError or an OSError."""
# A file that is shorter still, beside the others, is more likely from another recording.
_LEAST_SHARE = 0.8
_SIGMF_NAME = re.compile(r"c(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")
_OTHER_NAMES = {
    "cf32": ("fc32", "c64", "complex64", "cfile", "float32", "float"),
    "cf64": ("fc64", "c128", "complex128", "float64", "double"),
    "ci32": ("cs32", "sc32", "int32"),
    "ci16": ("cs16", "sc16", "int16", "short"),
    "ci8": ("cs8", "sc8", "int8"),
    "cu8": ("uint8",),
}
_SIGMF_NAME_OF = {other: name for name, others in _OTHER_NAMES.items() for other in others}
USUAL_NAMES = ("cf32", "cf64", "ci16", "ci8", "cu8")
HEAD_BYTES = 2**20
"""How much of a file `with_zero_of` needs."""
RTL_SDR_ZERO = 127.5


@dataclass(frozen=True)
class Datatype:
    """A stored number v stands for (v - zero) / full_scale."""

    component: np.dtype
    zero: float = 0.0
    full_scale: float = 1.0

    @classmethod
    def of(cls, component: np.dtype) -> Datatype:
        """With integers at a full scale of one."""
        half = 1.0 if component.kind == "f" else 2.0 ** (8 * component.itemsize - 1)
        return cls(component, half if component.kind == "u" else 0.0, half)

    @property
    def name(self) -> str:
        return f"c{self.component.kind}{8 * self.component.itemsize}"

    @property
    def pair(self) -> np.dtype:
        """One sample as it is stored."""
        return np.dtype([("i", self.component), ("q", self.component)])

    def with_zero_of(self, head: np.ndarray, usual: float) -> Datatype:
        """For unsigned bytes, whose zero is 127.5 from an RTL-SDR and 128 from most converters.

        Half a step of DC on every channel is a source at broadside, so the first values, `head`, overrule `usual`
        where their mean clearly lies at the other zero.
        """
        if self.component != np.uint8:
            return self
        other = RTL_SDR_ZERO + 128 - usual
        clear = head.size and abs(head.mean() - other) < 0.2 and 5 * head.std() / np.sqrt(head.size) < 0.5
        return replace(self, zero=other if clear else usual)

    def decode(self, i: np.ndarray, q: np.ndarray) -> np.ndarray:
        samples = np.empty(i.shape, np.result_type(i.dtype, q.dtype, np.complex64))
        samples.real, samples.imag = i, q
        if self.zero:
            samples -= complex(self.zero, self.zero)
        if self.full_scale != 1:
            samples *= 1 / self.full_scale
        return samples

    def decode_pairs(self, pairs: np.ndarray) -> np.ndarray:
        """The complex samples that an array of the type `pair` stands for."""
        if self == Datatype(np.dtype(np.float32)):
            return pairs.view(np.complex64)
        return self.decode(pairs["i"], pairs["q"])


def find_datatype(name: str) -> Datatype | None:
    """The datatype called `name`, in any case. Without _be it is little-endian."""
    name = name.strip().lower().lstrip(".")
    if not (match := _SIGMF_NAME.fullmatch(_SIGMF_NAME_OF.get(name, name))):
        return None
    return Datatype.of(np.dtype(f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}"))


def checked_datatype(name: object) -> Datatype:
    if not isinstance(name, str) or not (datatype := find_datatype(name)):
        near = suggestion(str(name), [*_OTHER_NAMES, *_SIGMF_NAME_OF])
        raise ValueError(f"unknown datatype {name!r}{near}; choose from {', '.join(USUAL_NAMES)} or SigMF's others")
    return datatype


def stored_matrix(
    name: str,
    opener: Callable[[], IO[bytes]],
    dtype: np.dtype,
    length: int,
    channels: int,
    offset: int = 0,
    interleaved: bool = True,
) -> Samples:
    """`length` samples of each of `channels`, from byte `offset`: interleaved, or one channel after another."""
    files: dict[int, IO[bytes]] = {}

    def values(channel: int, first: int, count: int) -> np.ndarray:
        # Each channel keeps its own place, because seeking back in a compressed file starts it over.
        if (handle := channel % MAX_SENSORS) not in files:
            files[handle] = opener()
        try:
            files[handle].seek(offset + first * dtype.itemsize)
            data = files[handle].read(count * dtype.itemsize)
        except ARCHIVE_ERRORS as error:
            raise ValueError(f"{name} is damaged or truncated ({error}); copy it again") from error
        if len(data) < count * dtype.itemsize:
            raise ValueError(f"{name} is truncated: it ends in mid-read; copy or record it again")
        return np.frombuffer(bytearray(data), dtype).astype(dtype.newbyteorder("="), copy=False)

    def read(start: int, count: int) -> np.ndarray:
        if interleaved:
            return values(0, start * channels, count * channels).reshape(count, channels)
        return np.stack([values(m, m * length + start, count) for m in range(channels)], axis=1)

    def close() -> None:
        while files:
            files.popitem()[1].close()

    return Samples(channels, read, close)


def file_opener(path: Path) -> Callable[[], IO[bytes]]:
    """Opens `path` even after the working directory has changed."""
    absolute = path.absolute()
    return lambda: absolute.open("rb")


def end_to_end(parts: Sequence[Samples], lengths: Sequence[int]) -> Samples:
    """Parts that follow one another in time. Only one is open at once, since there may be thousands."""
    starts, current = [0, *itertools.accumulate(lengths)], parts[0]

    def read(start: int, count: int) -> np.ndarray:
        nonlocal current
        blocks = []
        while count:
            index = bisect.bisect_right(starts, start) - 1
            if parts[index] is not current:
                current.close()
                current = parts[index]
            taken = min(count, starts[index + 1] - start)
            blocks.append(current.read(start - starts[index], taken))
            start, count = start + taken, count - taken
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)

    return Samples(current.channels, read, lambda: current.close())


def combined(members: Sequence[Samples], channels: int, combine: Callable[[list[np.ndarray]], np.ndarray]) -> Samples:
    """`channels` channels that `combine` makes from the same rows of each of `members`."""

    def close() -> None:
        for member in members:
            member.close()

    return Samples(channels, lambda start, count: combine([member.read(start, count) for member in members]), close)


def side_by_side(members: Sequence[Samples]) -> Samples:
    """The channels of several files as one recording."""
    return members[0] if len(members) == 1 else combined(members, sum(each.channels for each in members), np.hstack)


def common_length(names: Sequence[object], lengths: Sequence[int], lead: str = "the channels' files disagree") -> int:
    """The samples that all of the channels' files have. Sinks that start together still stop a buffer apart."""
    shortest, longest = min(lengths), max(lengths)
    if shortest < longest:
        first, second = sorted([lengths.index(shortest), lengths.index(longest)])
        cause = f"{lead}: {names[first]} has {lengths[first]} samples and {names[second]} has {lengths[second]} samples"
        if shortest < _LEAST_SHARE * longest:
            raise ValueError(f"{cause}; if they are of one recording and started together, cut them to one length")
        warnings.warn(f"{cause}; they are taken to start together, and the longer ends are left out", stacklevel=2)
    return shortest
