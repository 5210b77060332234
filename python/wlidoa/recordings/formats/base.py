"""What a format's reader is given and what it returns."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...messages import Pose
from ..geometry import Geometry

NS_PER_S = 10**9
FORMATS = "SigMF, .iqf, WAV, CSV, .npy, .npz, .mat, HDF5, File Meta Sink and raw"


@dataclass(frozen=True)
class Segment:
    """A run of samples with no retune or gap in it. What the file does not say is None."""

    start: int
    length: int
    frequency_hz: float | None = None
    sample_rate_hz: float | None = None
    time_ns: int | None = None
    """Of the first sample. A float of Unix seconds would be too coarse to tell one sample from the next."""
    calibration: str | None = None
    """The state of the Calibration block that the samples passed before they were recorded."""
    fault: str | None = None
    """Why the recording itself says that no direction can be had from these samples."""
    poses: tuple[tuple[float, Pose], ...] = field(default=(), repr=False)
    """The array's poses, each with its place among the file's samples. The first and the last may lie outside."""

    def timed_poses(self, first_s: float) -> list[Pose]:
        """The poses, on a clock that shows `first_s` at the first sample. There are none without a sample rate."""
        if not (rate_hz := self.sample_rate_hz):
            return []
        return [replace(pose, time_s=first_s + (sample - self.start) / rate_hz) for sample, pose in self.poses]

    def part(self, offset: int, length: int) -> Segment:
        """At most `length` samples, from `offset` into this segment."""
        time_ns = self.time_ns
        if time_ns is not None and offset:
            time_ns = time_ns + round(offset * NS_PER_S / self.sample_rate_hz) if self.sample_rate_hz else None
        return replace(self, start=self.start + offset, length=min(length, self.length - offset), time_ns=time_ns)


@dataclass(frozen=True)
class Hints:
    """What the user said, for the formats that do not say it themselves."""

    sensors: int | None = None
    channels: Sequence[int] | None = None
    file_channels: int | None = None
    variable: str | None = None
    datatype: str | None = None

    @property
    def likely_channels(self) -> int | None:
        """How many channels the file is expected to hold; None if the user picks some of an unknown number."""
        if self.file_channels is not None:
            return self.file_channels
        if self.channels is None:
            return self.sensors
        return len(self.channels) if max(self.channels) < len(self.channels) else None


@dataclass(frozen=True)
class Samples:
    """Random access to a file's samples."""

    channels: int
    read: Callable[[int, int], np.ndarray]
    """From a start and a count to values of shape (count, channels), all within one segment."""
    close: Callable[[], None] = lambda: None
    """A later read opens the file again."""

    def converted(self, convert: Callable[[np.ndarray], np.ndarray]) -> Samples:
        """The same, with `convert` applied to whatever is read."""
        return replace(self, read=lambda start, count: convert(self.read(start, count)))


@dataclass(frozen=True)
class Content:
    """An opened recording, with all of its channels."""

    samples: Samples
    segments: Sequence[Segment]
    geometry: Callable[[Sequence[int]], Geometry | None] | None = None
    """The layout of the given channels. Worked out on demand, since only some channels may be in line."""
    has_shape: bool = False
    """Whether the file is one matrix, with rows and columns that its writer chose."""
    is_raw: bool = False
    """Whether the number and the order of the channels rest on the user's word."""


def only_path(paths: Sequence[Path]) -> Path:
    """For the formats that hold all channels in one file."""
    if len(paths) > 1:
        raise ValueError(f"{paths[0]} is a whole recording, and {len(paths)} files were given; give one at a time")
    return paths[0]


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """So that rx10 follows rx9."""

    def key(path: Path) -> list[int | str]:
        return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(path)))]

    return sorted(paths, key=key)
