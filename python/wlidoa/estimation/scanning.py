"""`scan`: every signal in a band, each with its direction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_array
from ..arrays.learned import frequency_of
from ..checks import real_number
from ..messages import Estimate
from ..signals.band.channels import checked_channels
from ..signals.band.finder import Finder, find_in
from ..signals.band.tiling import Tiling
from ..signals.sample_kinds import check_has_q
from ..threads import one_blas_thread
from .methods import Settings
from .pipeline import check_channels, locate


@dataclass(frozen=True)
class Emission:
    """One burst, or one frame's worth of a signal that stays on."""

    start_s: float
    """From the first sample."""
    end_s: float
    offset_hz: float
    """Of its middle, from the tuned frequency."""
    bandwidth_hz: float
    snr_db: float
    """At one antenna, over the noise in its own band."""
    estimate: Estimate


def scan(
    samples: ArrayLike,
    array: Array,
    sample_rate: float,
    *,
    frequency_hz: float | None = None,
    frame_rate: float = 10.0,
    method: str = "adaptive",
    watch: Any = None,
    ignore: Any = None,
) -> list[Emission]:
    """Find every signal in raw samples, and its directions.

    Args:
        samples: complex, shape (T, M), in channel order. A memory map is read a piece at a time.
        sample_rate: samples a second.
        frequency_hz: what the radio was tuned to; by default the array's own frequency.
        frame_rate: results a second of a signal that stays on.
        watch, ignore: channels, each a centre in Hz or a pair of a centre and a width. With `watch`, only those count.

    Returns:
        The emissions, in the order in which they start.
    """
    values, tiling, settings = np.asarray(samples), Tiling(sample_rate), Settings(method)
    if values.dtype.kind not in "iufc" or values.ndim != 2:
        raise ValueError(
            f"samples must be complex numbers in shape (time, channels), not {values.dtype} {values.shape}"
        )
    check_channels(values, checked_array(array))
    check_long_enough("the record", len(values), tiling)
    check_has_q("the record", values[:: len(values) // tiling.size])
    tuned_hz = frequency_of(array) if frequency_hz is None else real_number("frequency_hz", frequency_hz, above=0)
    finder = Finder(tiling, array.sensors, frame_rate, tuned_hz)
    finder.choose(checked_channels("watch", watch), checked_channels("ignore", ignore))
    emissions = []
    with one_blas_thread():
        for found in find_in(lambda start, count: values[start : start + count], len(values), tiling, finder):
            start_s, band = found.first_row * tiling.row_s, found.frame.emission()
            end_s = start_s + band.pop("duration_s")
            emissions.append(Emission(start_s, end_s, **band, estimate=locate(array, found.frame, settings)))
    return sorted(emissions, key=lambda emission: (emission.start_s, emission.offset_hz))


def check_long_enough(name: str, length: int, tiling: Tiling) -> None:
    if length < 2 * tiling.size:
        raise ValueError(
            f"{name} has {length} samples a channel, and a scan at this sample rate needs {2 * tiling.size} or more; "
            "use estimate for a short record"
        )
