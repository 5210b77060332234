"""wlidoa scan: every signal in a recording, with its direction."""

from __future__ import annotations

import argparse
import functools
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from ..arrays.base import Array, checked_sector
from ..estimation.methods import METHODS, Settings
from ..estimation.scanning import check_long_enough
from ..estimation.self_calibration.watch import Watch
from ..files.writing import json_line
from ..messages import Pose, Result
from ..recordings.calibration_file import load_calibration
from ..recordings.formats.base import Segment
from ..recordings.recording import Recording
from ..signals.band.channels import check_choice, checked_channels
from ..signals.band.finder import Finder, find_in
from ..signals.channeliser import Channeliser
from ..threads import one_blas_thread
from ..tracking.poses import Poses, checked_heading, placed
from ..tracking.tracker import Tracker
from .options import (
    add_array_options,
    add_channel_options,
    add_recording_options,
    add_sector_option,
    array_from,
    checked_plot_path,
    lowest_rate_hz,
    recording_from,
    signed_hz,
)
from .results import EmissionTable, calibration_doubt, result_of, watched, with_trust

if TYPE_CHECKING:
    from ..gui.result_figures import ScanFigure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [--elements LIST | --circle RADIUS | --positions LIST | --array FILE] [options]"
    parser.epilog = "example: wlidoa simulate band; wlidoa scan band --track --plot band.png"
    parser.add_argument("--json", action="store_true", help="print one JSON object an emission in place of the table")
    parser.add_argument("--plot", metavar="OUT.png", help="save the spectrogram, coloured by direction")
    parser.add_argument(
        "--track", action="store_true", help="join the emissions into tracks, and list those at the end"
    )
    parser.add_argument("--heading", type=float, metavar="DEGREES", help="of the array's front, to track true bearings")
    add_finder_options(parser)


def add_finder_options(parser: argparse.ArgumentParser) -> None:
    """The array, the recording, and how signals are found in it."""
    add_array_options(parser)
    add_recording_options(parser)
    signals = parser.add_argument_group("signals")
    signals.add_argument("--sample-rate", type=signed_hz, metavar="HZ", help="if the recording does not say")
    add_channel_options(signals)
    add = signals.add_argument
    add(
        "--frame-rate", type=float, default=10.0, metavar="HZ", help="results a second of a steady signal (default: 10)"
    )
    add("--method", default="adaptive", metavar="NAME", help=f"{', '.join(METHODS)} (default: %(default)s)")
    add_sector_option(signals)
    add("--calibration", metavar="FILE", help="from 'wlidoa calibrate', the Calibration block or gr-doa")


def segment_starts_s(recording: Recording) -> list[float]:
    """Return when each segment starts and the last ends, once the recording is known to be long enough."""
    segments = recording.segments
    lowest_rate_hz(recording)
    longest = max(segments, key=lambda segment: segment.length)
    check_long_enough(recording.name, longest.length, Channeliser(longest.sample_rate_hz or 0))
    return [0.0, *itertools.accumulate(segment.length / (segment.sample_rate_hz or 0) for segment in segments)]


def run(args: argparse.Namespace) -> int:
    plot_path, heading_deg = checked_plot_path(args.plot), checked_heading(args.heading, "--heading")
    with recording_from(args) as recording, one_blas_thread():
        array, starts_s = array_from(args, recording), segment_starts_s(recording)
        figure = None
        if plot_path:
            from ..gui.result_figures import ScanFigure

            figure = ScanFigure(array, starts_s[-1])
        tracker = Tracker(array) if args.track or heading_deg is not None else None
        table = EmissionTable(tracker is not None, heading_deg is not None or recording.has_headings)
        with tqdm(total=recording.length, unit="sample", unit_scale=True, delay=1, leave=False, disable=None) as bar:
            for start_s, result in results_in(args, recording, array, starts_s, figure, bar.update):
                timed = placed(replace(result, time_s=start_s), Pose(heading_deg))
                timed = tracker.follow(timed) if tracker else timed
                if figure:
                    figure.add_result(timed)
                fields = {"start_s": start_s, "end_s": start_s + (result.duration_s or 0)}
                fields |= replace(timed, time_s=result.time_s, measured=None).as_dict()
                bar.clear()
                print(json_line(fields) if args.json else table.rows(fields), flush=True)
    if not args.json:
        sys.stdout.write(table.ending(" in the watched channels" if args.watch else ""))
    if figure and plot_path:
        figure.save(plot_path)
    return 0


def results_in(
    args: argparse.Namespace,
    recording: Recording,
    array: Array,
    starts_s: list[float],
    figure: ScanFigure | None,
    on_progress: Callable[[int], object],
) -> Iterator[tuple[float, Result]]:
    """`starts_s` has each segment's time from the start of the recording, which leaves its gaps out."""
    settings = Settings(args.method, sector_deg=checked_sector(args.sector, array, "--sector"))
    numbers = itertools.count()
    calibration = None if args.calibration is None else load_calibration(args.calibration, array.sensors)
    watch, ignore = checked_channels("--watch", args.watch), checked_channels("--ignore", args.ignore)
    tunings = [(one.sample_rate_hz or 0, one.frequency_hz or array.frequency_hz) for one in recording.segments]
    check_choice(watch, ignore, tunings)
    said: set[str | None] = {None}
    history = Watch(array)

    def read(segment: Segment, start: int, count: int) -> np.ndarray:
        on_progress(count)
        return recording.read(segment.part(start, count))

    for segment, (rate_hz, tuned_hz), first_s in zip(recording.segments, tunings, starts_s, strict=False):
        channeliser = Channeliser(rate_hz)
        on_spectrum = functools.partial(figure.add_spectrum, channeliser, first_s, tuned_hz) if figure else None
        finder = Finder(channeliser, array.sensors, args.frame_rate, tuned_hz, on_spectrum=on_spectrum)
        finder.choose(watch, ignore)
        poses = Poses(segment.timed_poses(first_s))
        for found in find_in(functools.partial(read, segment), segment.length, finder):
            frame, offset_hz = found.frame, found.frame.offset_hz or 0.0
            if (doubt := calibration_doubt(segment, array, calibration, offset_hz)) not in said:
                said.add(doubt)
                warnings.warn(str(doubt), stacklevel=2)
            if calibration:
                frame = replace(
                    frame, samples=frame.samples * calibration.corrections_at(segment.frequency_hz, offset_hz)
                )
            frame, start_s = (
                with_trust(frame, segment, calibration, offset_hz, bool(doubt)),
                first_s + found.first_row * channeliser.row_s,
            )
            part = segment.part(found.first_row * channeliser.size, 0)
            result = result_of(array, watched(history, frame, part), settings, part, next(numbers))
            yield start_s, placed(result, poses.at(start_s + (result.duration_s or 0.0) / 2))
