"""Samples without a header, as GNU Radio's File Sink, UHD and rtl_sdr write them: one file, or one a channel.

The values reveal how the channels are laid out. Neighbouring values of an interleaved file belong to the same two
channels once in every row. The mean of their product therefore repeats with the number of channels, whatever the
array and its calibration. Noise alone reveals nothing, and is then taken as the user describes it.
"""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.fft

from ...signals.frame import real_valued
from .base import FORMATS, Content, Hints, Samples, Segment
from .stored import (
    HEAD_BYTES,
    RTL_SDR_ZERO,
    Datatype,
    checked_datatype,
    common_length,
    file_opener,
    find_datatype,
    side_by_side,
    stored_matrix,
)

_REAL_SUFFIXES = {".f32", ".rf32", ".f64", ".s16", ".i16"}
_OTHER_SUFFIXES = {".json", ".pkl", ".pickle", ".png", ".gz", ".tar"}
_HEAD_VALUES = 2**16
_MAX_PERIOD = 64
_MIN_ROWS = 32
# A period counts if it explains this many times the variance that chance gives it.
_TIMES_CHANCE = 12


def open_raw(paths: Sequence[Path], hints: Hints) -> Content:
    datatypes = [_datatype(path, hints) for path in paths]
    counts = [path.stat().st_size // datatype.pair.itemsize for path, datatype in zip(paths, datatypes, strict=True)]
    if len(paths) == 1:
        return _one_file(paths[0], datatypes[0], counts[0], hints)
    length = common_length(paths, counts)
    members = [_samples(path, datatype, length) for path, datatype in zip(paths, datatypes, strict=True)]
    return Content(side_by_side(members), [Segment(0, length)], is_raw=True)


def _samples(path: Path, datatype: Datatype, length: int, channels: int = 1, interleaved: bool = True) -> Samples:
    stored = stored_matrix(str(path), file_opener(path), datatype.pair, length, channels, 0, interleaved)
    return stored.converted(datatype.decode_pairs)


def _one_file(path: Path, datatype: Datatype, values: int, hints: Hints) -> Content:
    stream = _samples(path, datatype, values)
    channels = stated_channels(str(path), hints)
    size_bytes = path.stat().st_size
    length, spare_bytes = divmod(size_bytes, channels * datatype.pair.itemsize)
    in_turn = not spare_bytes and is_channel_after_channel(stream, length, channels)
    if not in_turn:
        check_channels(str(path), stream, values, hints)
    elif hints.file_channels is None:
        warnings.warn(f"{path} is not interleaved: it holds one channel after another, and is read so", stacklevel=2)
    else:
        in_turn = False
        warnings.warn(
            f"{path} seems to hold one channel after another; --file-channels reads it interleaved", stacklevel=2
        )
    if spare_bytes:
        raise ValueError(
            f"{path} is not a whole number of {channels}-channel {datatype.name} samples, so it is truncated, or does "
            "not have that many channels; "
            f"if only the end is missing, cut it with 'truncate -s {size_bytes - spare_bytes}'"
        )
    return Content(_samples(path, datatype, length, channels, not in_turn), [Segment(0, length)], is_raw=True)


def _datatype(path: Path, hints: Hints) -> Datatype:
    """The one that the user or else the suffix names, checked against the start of the file."""
    if hints.datatype is None and path.suffix.lower() in _REAL_SUFFIXES:
        raise ValueError(
            f"{real_valued(str(path), 'its suffix says so')}; if it holds I and Q in turn, give --datatype"
        )
    if hints.datatype is None and path.suffix.lower() in _OTHER_SUFFIXES:
        raise ValueError(f"{path} does not hold samples; the formats that can be read are {FORMATS}")
    datatype = checked_datatype(hints.datatype) if hints.datatype else find_datatype(path.suffix)
    datatype = datatype or checked_datatype("cf32")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    values = _values(head, datatype.component)
    if datatype.component.kind == "f" and not _are_floats(values):
        raise ValueError(
            f"{path} does not hold complex{8 * datatype.pair.itemsize} samples; name its type with --datatype, such as "
            f"ci16 for UHD's int16, cu8 for rtl_sdr or cf64. The other formats are {FORMATS}"
        )
    # Samples gather around zero. Read as the wrong integers they spread evenly, or gather at the ends.
    if datatype.component.kind != "f" and len(values) > 256:
        loud = np.mean(np.abs(values - datatype.zero) > datatype.full_scale / 2)
        if loud > 0.8 or (loud > 0.2 and _are_floats(_values(head, np.dtype("<f4")))):
            warnings.warn(f"{path} does not look like {datatype.name}, or is clipped; check --datatype", stacklevel=2)
    return datatype.with_zero_of(values, usual=RTL_SDR_ZERO)


def _values(data: bytes, dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(data, dtype, len(data) // dtype.itemsize)


def _are_floats(values: np.ndarray) -> bool:
    """Other bytes read as floats have exponents all over the range; samples do not."""
    sizes = np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes != 0]
    return bool(np.count_nonzero((sizes < 1e-25) | (sizes > 1e15)) <= 0.1 * len(sizes))


def stated_channels(name: str, hints: Hints) -> int:
    if hints.likely_channels is None:
        flag = "--elements" if hints.channels is None else "--file-channels"
        raise ValueError(f"{name} is raw and does not say how many channels it interleaves; give {flag}")
    return hints.likely_channels


def check_channels(name: str, stream: Samples, values: int, hints: Hints) -> None:
    """Object if the `values` values of `stream` interleave another number of channels than the user gave."""
    stated = stated_channels(name, hints)
    with contextlib.closing(stream):
        products = _products(_scaled(stream.read(0, min(values, _HEAD_VALUES))[:, 0]))
    explained = {period: _explained(products, period) for period in range(2, _MAX_PERIOD + 1)}
    most = max(explained.values())
    found = next((period for period, share in explained.items() if share > 0.9 * most), stated)
    # Beating carriers can repeat at a multiple of the true count, and a regular array at a part of it.
    if found % stated == 0 or stated % found == 0 or values % found:
        return
    # A wrong count explains only what it has in common with the true one.
    if _explained(products, stated) > 1.1 * explained.get(math.gcd(stated, found), 0):
        return
    cause = f"{name} is read as {stated} interleaved channels, but its samples have the pattern of {found}"
    if hints.file_channels is None:
        raise ValueError(
            f"{cause}; list {found} elements, or pick some with --file-channels {found} and --channels. "
            f"If it does have {stated}, add --file-channels {stated}"
        )
    warnings.warn(cause, stacklevel=2)


def is_channel_after_channel(stream: Samples, length: int, channels: int) -> bool:
    """Whether `stream` clearly holds all `length` samples of one channel and then those of the next."""
    if length < 4 * _MIN_ROWS or channels < 2:
        return False
    count = min(length, _HEAD_VALUES // channels)
    with contextlib.closing(stream):
        heads = _scaled(np.stack([stream.read(m * length, count)[:, 0] for m in range(channels)]))
        joins = [stream.read(m * length - _MIN_ROWS, 2 * _MIN_ROWS)[:, 0] for m in range(1, channels)]
    if not heads.any() or _explained(_products(heads[0]), channels):
        return False
    return _match_only_in_step(heads) or _jumps_at_joins(heads, _scaled(np.stack(joins)))


def _match_only_in_step(heads: np.ndarray) -> bool:
    """Whether each row shares a signal with the next that is gone when one is delayed."""
    heads = heads - heads.mean(axis=1, keepdims=True)
    half = heads.shape[1] // 2
    early, spectra = heads[:-1, :half], scipy.fft.fft(heads[1:])
    sums = scipy.fft.ifft(spectra * scipy.fft.fft(early, heads.shape[1]).conj())[:, :half]
    energies = np.cumsum(np.abs(np.pad(heads[1:], ((0, 0), (1, 0)))) ** 2, axis=1)
    powers = (energies[:, half : 2 * half] - energies[:, :half]) * np.sum(np.abs(early) ** 2, axis=1, keepdims=True)
    coherence = np.mean(np.abs(sums) ** 2 / (powers + 1e-9 * powers.max() + 1e-300), axis=0)
    return bool(coherence[0] > 3 * coherence[half // 4 :].max() + _TIMES_CHANCE / half)


def _jumps_at_joins(heads: np.ndarray, joins: np.ndarray) -> bool:
    """Any two parts of a steady carrier match. Its phase jumps where two channels meet, though, and nowhere else."""
    step = np.angle(np.vdot(heads[:, :-1], heads[:, 1:]))

    def jumps(rows: np.ndarray) -> np.ndarray:
        rows = rows[:, : rows.shape[1] // _MIN_ROWS * _MIN_ROWS]
        means = (rows * np.exp(-1j * step * np.arange(rows.shape[1]))).reshape(len(rows), -1, _MIN_ROWS).mean(axis=2)
        return np.abs(np.diff(means)) ** 2 / (np.mean(np.abs(means) ** 2) + 1e-300)

    return bool(jumps(joins).mean() > _TIMES_CHANCE * jumps(heads).max() + 0.01)


def _scaled(values: np.ndarray) -> np.ndarray:
    values = np.where(np.isfinite(values), values, 0).astype(complex)
    return values / (np.abs(values).max(initial=0) or 1)


def _products(values: np.ndarray) -> np.ndarray:
    return values[1:] * values[:-1].conj()


def _explained(products: np.ndarray, period: int) -> float:
    """The variance between the means of `products` at each place in `period`; zero if chance could give it."""
    rows = len(products) // period
    if rows < _MIN_ROWS:
        return 0.0
    table = products[: rows * period].reshape(rows, period)
    between, chance = float(table.mean(axis=0).var()), float(table.var(axis=0).mean()) / rows
    return between - chance if between > _TIMES_CHANCE * chance + 1e-10 * np.mean(np.abs(table) ** 2) else 0.0
