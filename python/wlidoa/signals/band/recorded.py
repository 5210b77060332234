"""The Finder on samples that are read in pieces, from memory or from a file."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from ..frame import is_clipped
from .finder import STEP_ROWS, Finder, Found
from .tiling import Tiling

_CLIPPING_SAMPLES = 2048


def find_in(read: Callable[[int, int], np.ndarray], length: int, tiling: Tiling, finder: Finder) -> Iterator[Found]:
    """`read` gives samples (T, M) from a start and a count."""
    chunk = STEP_ROWS * tiling.size
    for start in range(0, length, chunk):
        samples = read(start, min(chunk, length - start))
        with np.errstate(invalid="ignore", over="ignore"):
            clipped = is_clipped(np.nan_to_num(samples[:: chunk // _CLIPPING_SAMPLES + 1]))
        yield from finder.add(tiling.cells(samples), clipped)
    yield from finder.finish()
    if finder.invalid_rows:
        warnings.warn("the samples hold NaN or infinity, and were taken for silence there", stacklevel=2)
    if finder.dropped:
        warnings.warn(
            f"{finder.dropped} pieces of weak signals were left out: too many were on at once, or the receiver clipped",
            stacklevel=2,
        )
