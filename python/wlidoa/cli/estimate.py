"""wlidoa estimate: the directions in a recording."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace

import numpy as np
from tqdm import tqdm

from ..arrays.base import Array, checked_sector
from ..checks import whole_number
from ..estimation.completion.tuning import DESIGNS, LIFTINGS, Tuning
from ..estimation.methods import METHODS, PAPER_METHODS, Settings
from ..estimation.self_calibration.watch import Watch
from ..files.text import parse_list, read_text
from ..files.writing import json_line
from ..messages import NO_SOURCE, POOR_FIT, STATUS_MEANINGS, Frame, Result
from ..recordings.calibration_file import load_calibration
from ..recordings.formats.base import Segment
from ..recordings.recorded_frames import (
    MAX_RAW_SNAPSHOTS,
    RecordedFrame,
    from_covariance,
    read_band_frames,
    read_frames,
)
from ..recordings.recording import Recording
from ..signals.calibration import Calibration, still_fits
from ..signals.channeliser import live_channels, name_channels
from ..threads import one_blas_thread
from .options import (
    ListOption,
    add_array_options,
    add_recording_options,
    add_sector_option,
    add_signal_options,
    array_from,
    band_from,
    checked_plot_path,
    recording_from,
)
from .results import ResultTable, calibration_doubt, result_of, watched, with_trust

# Fewer snapshots cannot tell a fault from chance.
_SNAPSHOTS_TO_DIAGNOSE = 256
# For a covariance matrix of unknown origin. Too few hide weak sources, and too many turn noise into sources.
_ASSUMED_SAMPLE_COUNT = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [--elements LIST | --circle RADIUS | --positions LIST | --array FILE] [options]"
    parser.epilog = "example: wlidoa estimate capture.npy --elements 0,2,7,8,11 --spacing 0.45"
    parser.add_argument("--json", action="store_true", help="print one JSON object a frame in place of the table")
    parser.add_argument("--plot", metavar="OUT.png", help="save the DOA Display's view of the results")
    parser.add_argument("--inspect", metavar="OUT.png", help="save the Completion Inspector's view of the last frame")
    add_array_options(parser)
    add_recording_options(parser)
    add_signal_options(parser)
    group = parser.add_argument_group("estimation")
    add = group.add_argument
    add("--method", default="adaptive", metavar="NAME", help=f"{', '.join(METHODS)} (default: %(default)s)")
    add("--sources", type=int, metavar="K", help="how many there are (default: count them)")
    add_sector_option(group)
    add("--noise-std", type=float, metavar="STD", help="of one complex sample; 0 for none (default: infer it)")
    add(
        "--array-error",
        type=float,
        default=0.0,
        metavar="RMS",
        help="a hint of the elements' relative gain and phase error",
    )
    add("--calibration", metavar="FILE", help="from 'wlidoa calibrate', the Calibration block or gr-doa")
    add("--frame-length", type=int, metavar="T", help="snapshots a frame (default: all, up to a retune or a gap)")
    add("--remove-dc", action="store_true", help="subtract each channel's mean over the frame")
    add(
        "--sample-count", type=int, metavar="T", help="the snapshots that were averaged, if FILE is a covariance matrix"
    )
    add_tuning_options(parser)


def run(args: argparse.Namespace) -> int:
    settings = Settings(args.method, args.sources, args.noise_std, args.array_error, tuning_from(args))
    length = None if args.frame_length is None else whole_number("--frame-length", args.frame_length, minimum=1)
    plot_path, inspect_path = checked_plot_path(args.plot), checked_plot_path(args.inspect, "--inspect")
    plotted: list[Result] = []
    last: Frame | None = None
    with recording_from(args, allow_covariance=True) as recording, one_blas_thread():
        array = array_from(args, recording)
        settings = replace(settings, sector_deg=checked_sector(args.sector, array, "--sector"))
        calibration = load_calibration(args.calibration, array.sensors) if args.calibration is not None else None
        longest = max(segment.length for segment in recording.segments)
        meanings = STATUS_MEANINGS | (_raw_meanings(recording) if recording.is_raw else {})
        table = ResultTable(len(recording.segments) > 1 or (length or longest) < longest, meanings)
        statuses: set[str] = set()
        with tqdm(total=recording.length, unit="sample", unit_scale=True, delay=1, leave=False, disable=None) as bar:
            frames = _frames(args, recording, settings, length, calibration, bar.update)
            for frame, result in _results(frames, array, settings, calibration, args.offset):
                bar.clear()
                last = frame
                statuses.add(result.status)
                print(
                    json_line(replace(result, measured=None).as_dict()) if args.json else table.rows(result), flush=True
                )
                if plot_path:
                    if plotted:
                        plotted[-1] = replace(plotted[-1], measured=None, dual=None)
                    plotted.append(result)
    if not args.json:
        sys.stdout.write(table.notes())
    elif recording.is_raw and POOR_FIT in statuses:
        warnings.warn(meanings[POOR_FIT], stacklevel=1)
    if plot_path:
        from ..gui.result_figures import save_view

        save_view(plot_path, array, plotted)
    if inspect_path:
        from ..gui.result_figures import completion_figure

        if last is None:
            raise ValueError("there is no frame to inspect; check that the recording holds samples")
        completion_figure(array, last, settings).savefig(inspect_path)
    return 0


def _frames(
    args: argparse.Namespace,
    recording: Recording,
    settings: Settings,
    length: int | None,
    calibration: Calibration | None,
    on_progress: Callable[[int], object],
) -> Iterable[RecordedFrame]:
    def corrections(segment: Segment) -> np.ndarray | None:
        """For a frame that was tuned to `segment.frequency_hz`, of a signal `args.offset` from there."""
        return calibration.corrections_at(segment.frequency_hz, args.offset) if calibration else None

    in_band = bool(args.offset or args.bandwidth)
    needs_snapshots = settings.tuning.time_pencil > 1
    if recording.covariance is not None:
        if in_band or length or args.remove_dc or needs_snapshots:
            raise ValueError(
                f"{recording.name} is a covariance matrix; leave out --offset, --bandwidth, --frame-length, "
                "--remove-dc and --time-pencil, which need samples"
            )
        return [
            from_covariance(recording.covariance, _sample_count(args, recording), recording.segments[0], corrections)
        ]
    if args.sample_count is not None:
        raise ValueError(f"{recording.name} holds samples, not a covariance matrix; leave out --sample-count")
    if in_band:
        if needs_snapshots:
            raise ValueError("--time-pencil needs the whole band; leave out --offset and --bandwidth")
        return read_band_frames(recording, *band_from(args, recording), length, corrections, on_progress)
    longest = max(segment.length for segment in recording.segments)
    if needs_snapshots and min(longest, length or longest) > MAX_RAW_SNAPSHOTS:
        raise ValueError(f"--time-pencil needs raw snapshots; give --frame-length {MAX_RAW_SNAPSHOTS} or less")
    return read_frames(recording, length, corrections, args.remove_dc, on_progress)


def _sample_count(args: argparse.Namespace, recording: Recording) -> int:
    if args.sample_count is not None:
        return whole_number("--sample-count", args.sample_count, minimum=1)
    warnings.warn(
        f"{recording.name} is a covariance matrix, taken as the mean of y y^H over {_ASSUMED_SAMPLE_COUNT} snapshots; "
        "give the true number with --sample-count, since the count of sources and the deviations rest on it",
        stacklevel=1,
    )
    return _ASSUMED_SAMPLE_COUNT


def _raw_meanings(recording: Recording) -> dict[str, str]:
    """A raw file that is described wrongly gives these statuses too, and that is the first thing to rule out."""
    advice = (
        f"a raw file does not give its channel count or order, so check that it has {recording.channels} channels "
        "in the array's order (--file-channels and --channels say otherwise), and its --datatype"
    )
    return {
        POOR_FIT: f"plane waves do not explain the data; {advice}. If all that is right, the receivers' phases differ",
        NO_SOURCE: f"{STATUS_MEANINGS[NO_SOURCE]}; {advice}",
    }


def _results(
    frames: Iterable[RecordedFrame],
    array: Array,
    settings: Settings,
    calibration: Calibration | None,
    offset_hz: float,
) -> Iterator[tuple[Frame, Result]]:
    said: set[str] = set()
    watch = Watch(array)
    for number, recorded in enumerate(frames):
        frame, segment = recorded.frame, recorded.segment
        doubt = calibration_doubt(segment, array, calibration, offset_hz)
        if calibration and not doubt:
            tuned, count = array.at_frequency(segment.frequency_hz), frame.sample_count or segment.length
            if still_fits(recorded.covariance, count, tuned) is False:
                doubt = "the calibration does not fit the recording's phases; use one from the same run of the radio"
        for warning in filter(None, [doubt, *_receiver_faults(recorded)]):
            if warning not in said:
                said.add(warning)
                warnings.warn(warning, stacklevel=2)
        frame = watched(watch, with_trust(frame, segment, calibration, offset_hz, bool(doubt)), segment)
        yield frame, result_of(array, frame, settings, segment, number)


def _receiver_faults(recorded: RecordedFrame) -> Iterator[str]:
    """Named, not mended: the numbers stay those of `wlidoa.estimate`."""
    covariance, length = recorded.covariance, recorded.segment.length
    if length < _SNAPSHOTS_TO_DIAGNOSE or not np.isfinite(covariance).all() or not covariance.any():
        return
    live = live_channels(covariance, recorded.frame.sample_count or length)
    if not live.all():
        yield f"no signal on {name_channels(~live)} of those read; leave such channels out with --channels"
    # By chance, the mean holds 1 / length of the power.
    if np.vdot(recorded.dc, recorded.dc).real > max(20 / length, 1e-4) * covariance.trace().real:
        yield "the samples have a DC offset, which counts as a source; if it is the receiver's, add --remove-dc"


def add_tuning_options(parser: argparse.ArgumentParser) -> None:
    usual = Tuning()
    bounds = ",".join(map(str, usual.weight_bounds))
    add = parser.add_argument_group(f"expert settings of {', '.join(PAPER_METHODS)}").add_argument
    add("--lifting", choices=LIFTINGS, metavar="NAME", help=f"{', '.join(LIFTINGS)} (default: the method's own)")
    add("--pencil", type=int, metavar="ROWS", help="rows of each snapshot's block (default: chosen)")
    add("--time-pencil", type=int, metavar="ROWS", help="block rows over snapshots; above 1 for pure tones only")
    add("--design", choices=DESIGNS, help=f"what the weights are designed from (default: {usual.design})")
    add("--weight-bounds", action=ListOption, help=f"the least and the most designed weight (default: {bounds})")
    add("--weights", metavar="FILE", help="your own weights: a text file of two lines, left and right")
    add("--gamma", type=float, help="a fixed weight on the misfit, in place of the noise ball")
    add("--rho", type=float, help="the ADMM's penalty (default: chosen)")
    add("--tolerance", type=float, help=f"on the ADMM's relative residuals (default: {usual.tolerance:g})")
    add("--max-iterations", type=int, metavar="N", help=f"the ADMM's limit (default: {usual.max_iterations})")


def tuning_from(args: argparse.Namespace) -> Tuning:
    given = {field.name: value for field in fields(Tuning) if (value := getattr(args, field.name, None)) is not None}
    if "weights" in given:
        lines = [line.split("#")[0] for line in read_text(args.weights).splitlines()]
        given["weights"] = tuple(filter(None, (parse_list(line, args.weights) for line in lines)))
        if len(given["weights"]) != 2:
            raise ValueError(f"{args.weights} must have two lines of numbers: the left weights, then the right")
    return Tuning(**given)
