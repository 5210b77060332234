"""The covariance of the reference in a recording, as the signal options of wlidoa calibrate select it."""

from __future__ import annotations

import argparse

import numpy as np
from tqdm import tqdm

from ..checks import real_number
from ..recordings.formats.base import Segment
from ..recordings.recording import Recording
from ..signals.channeliser import Band, RunningCovariance, checked_band


def longest_runs(recording: Recording) -> list[Segment]:
    """One for each tuning. Phases may jump at a gap, so a measurement uses one unbroken run."""
    longest: dict[float | None, Segment] = {}
    for run in recording.segments:
        longest[run.frequency_hz] = max(longest.get(run.frequency_hz, run), run, key=lambda each: each.length)
    return list(longest.values())


def summed(
    args: argparse.Namespace, recording: Recording, segment: Segment
) -> tuple[RunningCovariance | None, tuple[np.ndarray, int] | None]:
    """The band, if the sample rate is known; and the unfiltered covariance with its count, if no band is selected."""
    band = _band(args, recording, segment)
    whole = RunningCovariance(recording.channels) if args.bandwidth is None else None
    with tqdm(total=segment.length, unit="S", unit_scale=True, delay=1, leave=False, disable=None) as progress:
        for chunk in recording.chunks(segment):
            for sums in filter(None, [band, whole]):
                sums.add(chunk.T)
            progress.update(len(chunk))
    unfiltered = None if whole is None else (whole.mean(remove_dc=not args.keep_dc), whole.count)
    if unfiltered and not unfiltered[0].any() and not args.keep_dc:
        raise ValueError(f"{recording.name} is constant; if the reference is on the tuned frequency, add --keep-dc")
    return band, unfiltered


def _band(args: argparse.Namespace, recording: Recording, segment: Segment) -> RunningCovariance | None:
    """None if the whole band is measured and the sample rate is unknown."""
    selects = args.bandwidth is not None or args.offset
    if selects and args.keep_dc:
        raise ValueError("--keep-dc works on the whole band; leave out --offset and --bandwidth")
    if (rate := segment.sample_rate_hz if args.sample_rate is None else args.sample_rate) is None:
        if selects:
            raise ValueError(f"{recording.name} does not give its sample rate; add --sample-rate")
        return None
    rate = real_number("--sample-rate", rate, minimum=1)
    return RunningCovariance(
        recording.channels, Band(rate, *checked_band(rate, args.offset, args.bandwidth)), by_bin=True
    )
