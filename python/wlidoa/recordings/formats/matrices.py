"""NumPy's .npy and .npz files, and MATLAB's .mat files up to version 7. Nothing is ever unpickled."""

from __future__ import annotations

import functools
import math
import tokenize
import warnings
import zipfile
from collections.abc import Callable, Sequence
from operator import itemgetter
from pathlib import Path
from typing import IO

import numpy as np

from .base import Content, Hints, Samples, only_path
from .stored import ARCHIVE_ERRORS, file_opener, stored_matrix
from .variables import Layout, Variable, loaded, open_variable, open_variables


def open_npy(paths: Sequence[Path], hints: Hints) -> Content:
    path = only_path(paths)
    return open_variable(str(path), _stored_variable(str(path), file_opener(path), path.stat().st_size), hints)


def _read_header(name: str, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the first axis runs fastest, and the type. Leaves `file` at the first value."""
    try:
        major, _ = np.lib.format.read_magic(file)
        header = (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)
        if min(header[0], default=0) < 0:
            raise ValueError("negative shape")
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"{name} is not a NumPy array file, or is truncated; save it with numpy.save") from error
    return header


def _stored_variable(name: str, opener: Callable[[], IO[bytes]], size_bytes: int) -> Variable:
    with opener() as file:
        shape, fortran_order, dtype = _read_header(name, file)
        offset = file.tell()
        if not dtype.hasobject and (surplus := size_bytes - offset - math.prod(shape) * dtype.itemsize) > 0:
            file.seek(size_bytes - surplus)
            shape = _whole_shape(name, shape, fortran_order, dtype, surplus, file.read(6) == b"\x93NUMPY")
    promised = math.prod(shape) * dtype.itemsize
    if size_bytes - offset < promised and not dtype.hasobject:
        raise ValueError(
            f"{name} is truncated: it has {size_bytes - offset} of {promised} bytes of samples; copy or save it again"
        )

    def matrix(layout: Layout, value: np.dtype = dtype, start: int = offset) -> Samples:
        interleaved = layout.length == 1 or layout.transposed == fortran_order
        return stored_matrix(name, opener, value, layout.length, layout.channels, start, interleaved)

    def half(layout: Layout, index: int) -> Samples:
        if fortran_order:
            return matrix(layout, start=offset + index * promised // 2)
        return matrix(layout, np.dtype([("0", dtype), ("1", dtype)])).converted(itemgetter(str(index)))

    return Variable(shape, dtype, matrix, half)


def _whole_shape(
    name: str, shape: tuple[int, ...], fortran_order: bool, dtype: np.dtype, surplus_bytes: int, more_arrays: bool
) -> tuple[int, ...]:
    """For a file with more than its header gives, as when rows were appended and the writer was killed."""
    row_bytes = math.prod(shape[1:]) * dtype.itemsize
    rows_are_snapshots = len(shape) > 1 and not fortran_order and not 1 < shape[0] < shape[1]
    if rows_are_snapshots and not more_arrays and 0 < row_bytes <= surplus_bytes:
        rows = shape[0] + surplus_bytes // row_bytes
        warnings.warn(f"the header of {name} gives {shape[0]} rows, but it holds {rows}; all are read", stacklevel=2)
        return rows, *shape[1:]
    rest = "further arrays" if more_arrays else f"{surplus_bytes} bytes more than its header gives"
    warnings.warn(f"{name} holds {rest}, which are left out; save all samples as one array", stacklevel=2)
    return shape


def open_npz(paths: Sequence[Path], hints: Hints) -> Content:
    path = only_path(paths)
    try:
        with zipfile.ZipFile(path) as archive:
            members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}
        variables = {
            name: _stored_variable(
                f"{name!r} in {path}", functools.partial(_open_member, path.absolute(), info.filename), info.file_size
            )
            for name, info in members.items()
        }
    except (*ARCHIVE_ERRORS, RuntimeError) as error:
        raise ValueError(f"{path} is truncated or is not an .npz file ({error}); copy or save it again") from error
    return open_variables(str(path), variables, hints)


def _open_member(path: Path, name: str) -> IO[bytes]:
    # The member keeps the file open after the archive is closed.
    with zipfile.ZipFile(path) as archive:
        return archive.open(name)


def open_mat(paths: Sequence[Path], hints: Hints) -> Content:
    """The format has no way to read part of an array."""
    import scipy.io  # Slow to load, and NumPy's formats do without it.

    path = only_path(paths)
    try:
        contents = scipy.io.loadmat(path, appendmat=False)
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # SciPy's parser fails on a damaged file with whatever it trips over.
        raise ValueError(
            f"{path} is truncated or is not a binary MAT-file ({error}); save it again with save(..., '-v7')"
        ) from error
    arrays: dict[str, np.ndarray] = {}
    for name, value in contents.items():
        _collect(name, value, arrays)
    return open_variables(str(path), {name: loaded(values) for name, values in arrays.items()}, hints)


def _collect(name: str, value: object, arrays: dict[str, np.ndarray]) -> None:
    """Add `value`, or the fields of a struct under dotted names."""
    if not isinstance(value, np.ndarray) or value.dtype.kind == "O":
        return
    if value.dtype.names is None:
        arrays[name] = value
    elif value.size == 1:
        for field in value.dtype.names:
            _collect(f"{name}.{field}", value[field].item(), arrays)
