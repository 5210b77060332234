"""HDF5 files, and MATLAB's -v7.3 files, which are HDF5 with the axes reversed. Read in place, through h5py."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from .base import Content, Hints, only_path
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


class _Slices:
    """Rows of a dataset, or of one `half` of its last axis. A read after `close` opens the file again."""

    def __init__(self, path: Path, key: str, reverse: bool, layout: Layout, half: int | None = None) -> None:
        self.channels = layout.channels
        self._path, self._key, self._reverse, self._layout, self._half = path.absolute(), key, reverse, layout, half
        self._dataset: h5py.Dataset | None = None

    def read(self, start: int, count: int) -> np.ndarray:
        with _named_errors(self._path):
            if self._dataset is None:
                self._dataset = h5py.File(self._path, "r", rdcc_nbytes=_CACHE_BYTES)[self._key]
            step = -1 if self._reverse else 1
            shape = self._dataset.shape[::step]
            index: list[slice | int] = [slice(None)] * len(shape)
            if self._half is not None:
                index[-1], shape = self._half, shape[:-1]
            if self._layout.length > 1:
                long_axes = [axis for axis, side in enumerate(shape) if side > 1]
                index[long_axes[self._layout.transposed]] = slice(start, start + count)
            values = np.asarray(self._dataset[tuple(index[::step])])
        values = values.T if self._reverse else values
        return values.reshape(self.channels, count).T if self._layout.transposed else values.reshape(count, -1)

    def close(self) -> None:
        if self._dataset is not None:
            self._dataset.file.close()
            self._dataset = None


def open_hdf5(paths: Sequence[Path], hints: Hints) -> Content:
    path = only_path(paths)
    with path.open("rb") as file:
        from_matlab = file.read(6) == b"MATLAB"
    variables: dict[str, Variable] = {}

    def collect(key: str, item: object) -> None:
        # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
        if isinstance(item, h5py.Dataset) and item.shape is not None and not key.startswith("#"):
            variables[key.replace("/", ".")] = Variable(
                item.shape[::-1] if from_matlab else item.shape,
                item.dtype,
                lambda layout: _Slices(path, key, from_matlab, layout),
                lambda layout, half: _Slices(path, key, from_matlab, layout, half),
            )

    with _named_errors(path), h5py.File(path, "r") as root:
        root.visititems(collect)
    return open_variables(str(path), variables, hints)
