"""HDF5 files, and MATLAB's -v7.3 files, which are HDF5 with the axes reversed. Read in place, through h5py."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from .base import Content, Hints, Samples, only_path
from .variables import Layout, Variable, open_variables

# A compressed dataset is unpacked a chunk at a time, and a chunk that does not fit here is unpacked at every read.
_CACHE_BYTES = 2**26


@contextlib.contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (PermissionError, FileNotFoundError):
        raise
    except BlockingIOError as error:
        raise OSError(f"{path} is locked by the program that writes it; close it there first") from error
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is truncated or cannot be read as HDF5 ({error}); copy or save it again") from error


def _rows(path: Path, key: str, reverse: bool, layout: Layout, half: int | None = None) -> Samples:
    """Rows of a dataset, or of one `half` of its last axis."""
    opened: list[h5py.Dataset] = []
    step = -1 if reverse else 1

    def read(start: int, count: int) -> np.ndarray:
        with _named_errors(path):
            if not opened:
                opened.append(h5py.File(path, "r", rdcc_nbytes=_CACHE_BYTES)[key])
            shape = opened[0].shape[::step]
            index: list[slice | int] = [slice(None)] * len(shape)
            if half is not None:
                index[-1], shape = half, shape[:-1]
            if layout.length > 1:
                long_axes = [axis for axis, side in enumerate(shape) if side > 1]
                index[long_axes[layout.transposed]] = slice(start, start + count)
            values = np.asarray(opened[0][tuple(index[::step])])
        values = values.T if reverse else values
        return values.reshape(layout.channels, count).T if layout.transposed else values.reshape(count, -1)

    def close() -> None:
        if opened:
            opened.pop().file.close()

    return Samples(layout.channels, read, close)


def open_hdf5(paths: Sequence[Path], hints: Hints) -> Content:
    path = only_path(paths)
    with path.open("rb") as file:
        from_matlab = file.read(6) == b"MATLAB"
    variables: dict[str, Variable] = {}

    def collect(key: str, item: object) -> None:
        # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
        if isinstance(item, h5py.Dataset) and item.shape is not None and not key.startswith("#"):
            shape = item.shape[::-1] if from_matlab else item.shape
            rows = functools.partial(_rows, path.absolute(), key, from_matlab)
            variables[key.replace("/", ".")] = Variable(shape, item.dtype, rows, rows)

    with _named_errors(path), h5py.File(path, "r") as root:
        root.visititems(collect)
    return open_variables(str(path), variables, hints)
