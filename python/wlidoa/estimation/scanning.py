"""`scan`: every signal in a band, each with its direction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_array, checked_sector
from ..arrays.manifold import Sector
from ..checks import hertz
from ..messages import Estimate
from ..signals.band.channels import check_choice, checked_channels
from ..signals.band.finder import Finder, find_in
from ..signals.channeliser import Channeliser
from ..signals.frame import check_has_q
from ..threads import one_blas_thread
from .methods import Settings
from .pipeline import check_channels, locate, trusted
from .self_calibration.watch import Watch


@dataclass(frozen=True)
class Emission:
    """One burst, or one frame's worth of a signal that stays on, as `scan` returns it.

    Attributes:
        start_s, end_s: when it began and ended, in seconds from the first sample.
        offset_hz: how far its middle lies above the tuned frequency.
        bandwidth_hz: the width that holds 98% of its power.
        snr_db: 10 log10(signal power / noise power) at one antenna, with the noise taken in that width.
        estimate: its directions and their status, as `estimate` returns them.
    """

    start_s: float
    end_s: float
    offset_hz: float
    bandwidth_hz: float
    snr_db: float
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
    sector_deg: Sector | None = None,
) -> list[Emission]:
    """Find every signal in a radio's raw samples, and the directions that each comes from.

    A short-time Fourier transform cuts the samples into time-frequency cells, each a vector x of M values. The cells
    that stand above the noise are grouped into emissions. An emission's directions are then estimated from its
    covariance, which is the mean of x x^H over its cells.

    Args:
        samples: T complex samples of M channels, in shape (T, M). A memory map is read a part at a time.
        array: the antennas, in the order of the channels.
        sample_rate: the samples a second of each channel.
        frequency_hz: the frequency that the radio was tuned to. The default is the array's own frequency.
        frame_rate: how many results a second a signal gives while it stays on, from 0.1 to 50.
        method: one of `METHODS`.
        watch: the only channels to report. Each is a centre in Hz, which is 12.5 kHz wide, or a pair of a centre and
            a width. A centre is a radio frequency, or an offset from the tuned frequency. A signal that is too weak
            for one frame is added up in its channel, for up to 3 s.
        ignore: the channels to leave out, in the same form.
        sector_deg: the angles (low, high) between which sources are reported, as for `estimate`.

    Returns:
        The emissions, in the order in which they start.

    Raises:
        ValueError: if none of the watched channels lies in the band.
    """
    values, channeliser = np.asarray(samples), Channeliser(sample_rate)
    settings = Settings(method, sector_deg=checked_sector(sector_deg, checked_array(array)))
    if values.dtype.kind not in "iufc" or values.ndim != 2:
        raise ValueError(
            f"samples must be complex numbers in shape (time, channels), not {values.dtype} {values.shape}"
        )
    check_channels(values, array)
    check_long_enough("the record", len(values), channeliser)
    check_has_q("the record", values[:: len(values) // channeliser.size])
    tuned_hz = array.frequency_hz if frequency_hz is None else hertz("frequency_hz", frequency_hz)
    finder = Finder(channeliser, array.sensors, frame_rate, tuned_hz)
    watch, ignore = checked_channels("watch", watch), checked_channels("ignore", ignore)
    check_choice(watch, ignore, [(channeliser.sample_rate, tuned_hz)])
    finder.choose(watch, ignore)
    emissions, history = [], Watch(array)
    with one_blas_thread():
        for found in find_in(lambda start, count: values[start : start + count], len(values), finder):
            start_s, band = found.first_row * channeliser.row_s, found.frame.emission()
            end_s = start_s + band.pop("duration_s")
            frame = history.check(found.frame, start_s)
            emissions.append(Emission(start_s, end_s, **band, estimate=trusted(frame, locate(array, frame, settings))))
    return sorted(emissions, key=lambda emission: (emission.start_s, emission.offset_hz))


def check_long_enough(name: str, length: int, channeliser: Channeliser) -> None:
    if length < (least := 2 * channeliser.size):
        raise ValueError(
            f"{name} has {length} samples a channel, and a scan at this sample rate needs {least} or more; "
            "use estimate for a short record"
        )
