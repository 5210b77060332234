"""Multi-channel recordings of every supported format behind one chunked reader."""

from __future__ import annotations

import glob
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from ..arrays.base import MAX_SENSORS
from ..checks import hertz, whole_number
from ..files.text import decode_text
from ..signals.frame import check_has_q, is_covariance
from .formats.base import Content, Hints, Segment, in_natural_order
from .formats.file_meta import DICT_STARTS
from .formats.stored import checked_datatype, find_datatype
from .geometry import Geometry

PathLike = str | os.PathLike[str]

# Small enough to stay in the processor's cache.
_CHUNK_VALUES = 2**15
_SIGMF_SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data", ".sigmf-collection")
_FORMAT_OF_MAGIC = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"MATLAB 7.3": "hdf5",
    b"MATLAB ": "mat",
    b"\x89HDF\r\n": "hdf5",
    b"\x5a\xb9\xf7\x2b": "iqf",
    **dict.fromkeys((b"RIFF", b"RIFX", b"RF64", b"riff.\x91"), "wav"),
    **dict.fromkeys(DICT_STARTS, "file_meta"),
}
_FORMAT_OF_SUFFIX = {
    **{f".{name}": name for name in ("npy", "npz", "mat", "iqf", "wav", "csv", "hdf5")},
    **{".h5": "hdf5", ".tsv": "csv", ".txt": "csv"},
}


class Recording:
    """The chosen channels of an open recording. Close it, or use it in a `with` statement.

    Attributes:
        name: what messages call the recording.
        channels: how many channels a read returns.
        segments: the runs between retunes and gaps, in order; never empty.
        is_raw: whether the number and the order of the channels rest on the user's word.
        covariance: the matrix of the chosen channels, if the file holds that in place of samples.
    """

    def __init__(self, name: str, content: Content, columns: Sequence[int], segments: Sequence[Segment]) -> None:
        self.name = name
        self.channels = len(columns)
        self.segments = tuple(segments)
        self.is_raw = content.is_raw
        self.covariance: np.ndarray | None = None
        self._content = content
        self._columns = list(columns)
        self._picks = self._columns != list(range(content.samples.channels))

    @property
    def length(self) -> int:
        """Samples a channel, over all segments."""
        return sum(segment.length for segment in self.segments)

    @property
    def frequency_hz(self) -> float | None:
        """The first radio frequency that the recording names."""
        return next((segment.frequency_hz for segment in self.segments if segment.frequency_hz), None)

    @property
    def has_headings(self) -> bool:
        """Whether the recording says which way the array pointed."""
        return any(pose.heading_deg is not None for segment in self.segments for _, pose in segment.poses)

    def geometry(self) -> Geometry | None:
        """The layout of the chosen channels, if the recording has one. A ValueError if it cannot be used."""
        return self._content.geometry(self._columns) if self._content.geometry else None

    def read(self, segment: Segment) -> np.ndarray:
        """All of a segment, or of a `Segment.part`, as complex samples of shape (T, channels)."""
        samples = self._content.samples.read(segment.start, segment.length)
        return samples[:, self._columns] if self._picks else samples

    def chunks(self, segment: Segment | None = None) -> Iterator[np.ndarray]:
        """A segment, or the whole recording, a piece at a time."""
        rows = max(512, _CHUNK_VALUES // self._content.samples.channels)
        for run in self.segments if segment is None else [segment]:
            for offset in range(0, run.length, rows):
                yield self.read(run.part(offset, rows))

    def _inspect(self, allow_covariance: bool) -> None:
        """Look at the first values for the two things that pass for samples and give wrong angles."""
        held, first = self._content.samples.channels, self.segments[0]
        rows = held if held <= MAX_SENSORS else 1
        head = self._content.samples.read(first.start, min(first.length, max(rows, _CHUNK_VALUES // held)))
        square = head[:held]
        if not is_covariance(square) or (square == square[0, 0]).all():
            check_has_q(self.name, head[:, self._columns])
        elif not self._content.has_shape or self.length > held:
            # gr-doa writes a matrix column by column and NumPy row by row, and the two are mirror images.
            raise ValueError(f"{self.name} holds covariance matrices, not samples; save one alone as .npy or .mat")
        elif not allow_covariance:
            raise ValueError(f"{self.name} is a covariance matrix, not samples; only 'wlidoa estimate' can use it")
        else:
            self.covariance = square[np.ix_(self._columns, self._columns)]

    def close(self) -> None:
        self._content.samples.close()

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()


def open_recording(
    paths: PathLike | Sequence[PathLike],
    sensors: int | None = None,
    channels: Sequence[int] | None = None,
    *,
    file_channels: int | None = None,
    variable: str | None = None,
    datatype: str | None = None,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    allow_covariance: bool = False,
) -> Recording:
    """Open a recording. Whatever is wrong with it raises a ValueError or OSError of one line.

    Args:
        paths: a file, a pattern such as "rx*.c64", or several: one file a channel, or a run of .iqf frames.
        sensors: how many channels the caller expects.
        channels: the file's columns to use, in order; by default all.
        file_channels: how many channels the file holds, where its format leaves that open.
        variable: which array of an .npz, .mat or HDF5 file to read, or "I,Q" for two; by default the only one.
        datatype: of a raw file, such as "ci16"; by default what its suffix names, or else complex64.
        frequency_hz, sample_rate_hz: replace the recording's own.
        allow_covariance: whether the caller looks at `Recording.covariance`.
    """
    files = _expanded([paths] if isinstance(paths, str | os.PathLike) else paths)
    name = str(files[0]) if len(files) == 1 else f"{files[0]} ... {files[-1].name}"
    if channels is not None:
        channels = _checked_channels(channels, sensors)
    if file_channels is not None:
        file_channels = whole_number("the file's channel count", file_channels, minimum=1)
    stated = {
        key: hertz(key, value)
        for key, value in (("frequency_hz", frequency_hz), ("sample_rate_hz", sample_rate_hz))
        if value is not None
    }
    if datatype:
        checked_datatype(datatype)
    formats = {format_of(file, bool(datatype)) for file in files}
    if len(formats) > 1:
        raise ValueError(f"{name} are of different formats ({', '.join(sorted(formats))}); give one recording")
    if datatype and formats != {"raw"}:
        raise ValueError(f"{name} is not a raw file and says its own type; leave out the datatype")
    if formats != {"iqf"} and files == sorted(files) != in_natural_order(files):
        warnings.warn(
            "the files are in a shell's order, with 10 before 2, and the channels follow it; "
            "put the pattern in quotes for numerical order",
            stacklevel=2,
        )
    content = _reader(formats.pop())(files, Hints(sensors, channels, file_channels, variable or None, datatype or None))
    try:
        columns = _columns(name, content.samples.channels, sensors, channels, file_channels)
        segments = [replace(segment, **stated) for segment in content.segments if segment.length]  # type: ignore[arg-type]
        if not segments:
            raise ValueError(f"{name} holds no samples; record it again")
        recording = Recording(name, content, columns, segments)
        recording._inspect(allow_covariance)
    finally:
        # A read opens the files again.
        content.samples.close()
    if frequency_hz and len({segment.frequency_hz for segment in content.segments}) > 1:
        warnings.warn(f"{name} has retunes, but all of it is taken to be at {frequency_hz:g} Hz", stacklevel=2)
    return recording


def _checked_channels(channels: Sequence[int], sensors: int | None) -> list[int]:
    picked = [whole_number("a channel", channel) for channel in channels]
    if not picked:
        raise ValueError("the list of channels is empty; leave it out to use them all")
    for index, channel in enumerate(picked):
        if channel in picked[:index]:
            raise ValueError(f"channel {channel} is a duplicate; name each of the file's channels once")
    if sensors is not None and len(picked) != sensors:
        raise ValueError(f"{len(picked)} channels are picked for {sensors} elements; pick one channel an element")
    return picked


def _columns(name: str, held: int, sensors: int | None, channels: Sequence[int] | None, said: int | None) -> list[int]:
    if said not in (None, held):
        raise ValueError(f"{name} has {held} channels, not {said}; leave out the file's channel count")
    if channels is not None:
        if max(channels) >= held:
            raise ValueError(f"{name} has no channel {max(channels)}; its channels are 0 to {held - 1}")
        return list(channels)
    if held == 1:
        raise ValueError(f"{name} has 1 channel, and a direction needs at least 2; give a multi-channel recording")
    if sensors not in (None, held):
        raise ValueError(
            f"{name} has {held} channels but the array has {sensors} elements; list one element a channel"
            + (", or pick channels with --channels" if held > (sensors or 0) else "")
        )
    return list(range(held))


def _expanded(paths: Sequence[PathLike]) -> list[Path]:
    files: list[Path] = []
    for given in filter(os.fspath, paths):
        path = Path(given).expanduser()
        beside = [Path(f"{path}{suffix}") for suffix in (".sigmf-collection", ".sigmf-meta", ".sigmf")]
        if path.is_file():
            files.append(path)
        elif found := [file for file in beside if file.is_file()]:
            files.append(found[0])
        elif path.is_dir():
            inside = in_natural_order(path.glob("*.iqf")) or list(path.glob("[!.]*.sigmf-collection"))
            if not inside:
                raise IsADirectoryError(f"{path} has no .iqf frames or SigMF collection; name the recording in it")
            files += inside
        elif path.exists():
            raise ValueError(f"{path} is a pipe or a device; save the samples to a file first")
        elif matches := [Path(name) for name in glob.glob(str(path)) if os.path.isfile(name)]:
            files += in_natural_order(matches)
        else:
            raise FileNotFoundError(f"{path} does not exist; check the name and the folder")
    if not files:
        raise ValueError("no recording was given; name a file")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("the same file is given twice; name each file once")
    return files


def format_of(path: Path, has_datatype: bool) -> str:
    """The format of `path`, by its start and its name. A datatype from the user keeps bytes from passing for text."""
    if path.stat().st_size == 0:
        raise ValueError(f"{path} is empty; record it again")
    suffix = path.suffix.lower()
    if suffix in _SIGMF_SUFFIXES or ".sigmf" in path.suffixes[-2:]:
        return "sigmf"
    if suffix in (".xlsx", ".xls", ".ods"):
        raise ValueError(f"{path} is a spreadsheet; save it as CSV")
    head = _head(path)
    if by_magic := next((name for magic, name in _FORMAT_OF_MAGIC.items() if head.startswith(magic)), None):
        return by_magic
    if suffix in _FORMAT_OF_SUFFIX:
        return _FORMAT_OF_SUFFIX[suffix]
    if (detached := Path(f"{path}.hdr")).is_file() and _head(detached).startswith(DICT_STARTS):
        return "file_meta"
    return "csv" if not has_datatype and not find_datatype(suffix) and _is_table(head) else "raw"


def _reader(name: str) -> Callable[[Sequence[Path], Hints], Content]:
    """The function that opens a format. It is imported only now, because h5py and soundfile are slow to load."""
    module = import_module(f".formats.{'matrices' if name in ('npy', 'npz', 'mat') else name}", __package__)
    return getattr(module, f"open_{name}")  # type: ignore[no-any-return]


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _is_table(head: bytes) -> bool:
    text = decode_text(head)
    plain = sum(" " <= letter <= "~" or letter in "\t\n" for letter in text)
    return len(text) >= 16 and plain > 0.97 * len(text) and any(letter.isdigit() for letter in text)
