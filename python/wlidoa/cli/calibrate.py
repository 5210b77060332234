"""wlidoa calibrate: calibrate from whatever is on the air, from one reference, or from recordings at known angles."""

from __future__ import annotations

import argparse
import glob
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..arrays.base import Array
from ..arrays.coverage import near_frequency
from ..arrays.learned import LearnedArray
from ..arrays.learning import NOMINAL, Learning, known_angles_deg, learn
from ..files.tables import read_files_and_angles
from ..files.writing import create_unused
from ..recordings.array_file import ARRAY_FILE, save_array
from ..recordings.calibration_file import CALIBRATION_FILE, load_calibration, save_calibration
from ..recordings.formats.base import Segment
from ..recordings.recording import Recording
from ..signals.calibration import (
    Calibration,
    checked_pilot,
    measure_band,
    measure_calibration,
    strongest_response,
    with_geometry,
)
from ..signals.channeliser import Band, RunningCovariance
from .options import (
    ListOption,
    add_array_options,
    add_recording_options,
    add_signal_options,
    array_from,
    band_from,
    checked_plot_path,
    layout_option,
    lowest_rate_hz,
    recording_from,
)
from .results import print_channels
from .self_calibration import calibrate_itself

# Above this the estimator takes a fit for a poor one.
_POOR_MISFIT = 0.28
_NO_FREQUENCY = "the frequency is unknown, so use at another one will go unnoticed; add --frequency"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="default: array.json, or calibration.json for one reference"
    )
    parser.add_argument("--add", action="store_true", help="keep the measurements that the output file already holds")
    reference = parser.add_argument_group("reference (choose one)").add_mutually_exclusive_group()
    reference.add_argument(
        "--self",
        dest="by_itself",
        action="store_true",
        help="none: use the transmitters in FILE, wherever they are (the default)",
    )
    reference.add_argument(
        "--known", type=float, metavar="DEGREES", help="as --self, with the signal at --offset from this angle"
    )
    reference.add_argument("--splitter", action="store_true", help="one signal feeds all channels by equal cables")
    reference.add_argument("--pilot", type=float, metavar="DEGREES", help="a transmitter stands at this angle")
    reference.add_argument(
        "--gr-doa", action="store_true", help="FILE is gr-doa's phase file, its antenna file or both, to be combined"
    )
    reference.add_argument(
        "--angles", action=ListOption, help="learn the array: the transmitter's angle in each FILE, in degrees"
    )
    reference.add_argument("--table", metavar="CSV", help="learn the array from a table of recordings and their angles")
    parser.add_argument(
        "--turntable", action="store_true", help="the angles say how far the array was turned clockwise instead"
    )
    parser.add_argument(
        "--plot", metavar="IMAGE", help="of the errors before and after learning (default: beside the output)"
    )
    parser.add_argument("--calibration", metavar="FILE", help="of the channels, to apply before learning")
    band = add_signal_options(parser)
    band.add_argument("--keep-dc", action="store_true", help="for a reference exactly on the tuned frequency")
    add_recording_options(parser)
    add_array_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.angles is not None or args.table is not None:
        return _learn_array(args)
    return (
        _calibrate_channels(args) if args.splitter or args.gr_doa or args.pilot is not None else calibrate_itself(args)
    )


def _calibrate_channels(args: argparse.Namespace) -> int:
    if args.plot or args.calibration or args.turntable:
        raise ValueError(
            "--plot, --calibration and --turntable are for learning an array; use them with --angles or --table"
        )
    args.output = "calibration.json" if args.output is None else args.output
    CALIBRATION_FILE.check_writable(args.output)
    if args.gr_doa:
        measurements = [_combined(args)]
    else:
        with recording_from(args) as recording:
            measurements = [_measured_channels(args, recording, run) for run in _longest_runs(recording)]
    calibration, *added = measurements
    if args.add and Path(args.output).expanduser().exists():
        calibration, added = load_calibration(args.output, len(calibration.corrections)), measurements
    for measured in added:
        if conflict := calibration.conflict(measured):
            raise ValueError(f"cannot combine the measurements: {conflict}; save this one in a file of its own")
        calibration = calibration.with_measurement(measured)
    save_calibration(args.output, calibration)
    for measured in measurements:
        if len(measurements) > 1 and measured.frequency_hz:
            print(f"at {measured.frequency_hz / 1e6:.6g} MHz")
        print_channels(measured)
    total = f", which holds {len(calibration.measurements)} measurements" if calibration.earlier else ""
    print(f"saved in {args.output}{total}")
    if calibration.frequency_hz is None:
        warnings.warn(_NO_FREQUENCY, stacklevel=1)
    return 0


def _combined(args: argparse.Namespace) -> Calibration:
    if len(args.files or []) not in (1, 2):
        raise ValueError("--gr-doa takes a phase file, an antenna file or both; name one or two files")
    array = array_from(args)
    files = [load_calibration(path, array.sensors) for path in args.files]
    corrections = np.prod([file.corrections_at(args.frequency) for file in files], axis=0)
    return with_geometry(Calibration(corrections, args.frequency), array)


def _measured_channels(args: argparse.Namespace, recording: Recording, segment: Segment) -> Calibration:
    if segment.calibration not in (None, "none"):
        warnings.warn(
            f"{recording.name} was recorded behind a Calibration block; only what it left is measured", stacklevel=1
        )
    array: Array | None = None
    pilot_deg = None
    if args.pilot is not None or layout_option(args):
        array = array_from(args, recording).at_frequency(segment.frequency_hz)
        pilot_deg = checked_pilot(args.pilot, array, "--pilot")
    band, unfiltered = _summed(args, recording, segment)
    try:
        if band is not None:
            return measure_band(band, array, pilot_deg, segment.frequency_hz, unfiltered)
        assert unfiltered is not None
        return measure_calibration(*unfiltered, array, pilot_deg, segment.frequency_hz)
    except ValueError as error:
        if segment.frequency_hz and len(_longest_runs(recording)) > 1:
            raise ValueError(f"at {segment.frequency_hz / 1e6:.6g} MHz: {error}") from None
        raise


def _longest_runs(recording: Recording) -> list[Segment]:
    """One for each tuning. Phases may jump at a gap, so a measurement uses one unbroken run."""
    longest: dict[float | None, Segment] = {}
    for run in recording.segments:
        longest[run.frequency_hz] = max(longest.get(run.frequency_hz, run), run, key=lambda each: each.length)
    return list(longest.values())


def _summed(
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
    if not selects and segment.sample_rate_hz is None:
        return None
    band = Band(segment.sample_rate_hz or lowest_rate_hz(recording), *band_from(args, recording))
    return RunningCovariance(recording.channels, band, by_bin=True)


@dataclass(frozen=True)
class _Response:
    name: str
    response: np.ndarray
    frequency_hz: float | None
    array: Array


def _learn_array(args: argparse.Namespace) -> int:
    if args.add:
        raise ValueError("--add extends a calibration; to extend an array, learn it again from all the recordings")
    output = "array.json" if args.output is None else args.output
    ARRAY_FILE.check_writable(output)
    plot = checked_plot_path(args.plot)
    paths, listed_deg = zip(*_labelled(args), strict=True)
    # Turning the array clockwise moves the transmitter anticlockwise around it.
    angles_deg = [0 - angle_deg if args.turntable else angle_deg for angle_deg in listed_deg]
    measured = [_measured_response(args, path, angle_deg) for path, angle_deg in zip(paths, angles_deg, strict=True)]
    frequency_hz = _shared_frequency_hz(measured)
    learning = learn(measured[0].array, angles_deg, [each.response for each in measured], frequency_hz)
    save_array(output, learning.array)

    for row in learning.strays:
        warnings.warn(
            f"{measured[row].name} disagrees with the other recordings and was left out; "
            f"check that it was made at {listed_deg[row]:g} degrees",
            stacklevel=1,
        )
    _print_report(learning)
    # Matplotlib takes a second to load, and the other jobs of this command do without it.
    from ..gui.array_figures import save_learning

    plot = plot or create_unused(Path(output).expanduser().with_suffix(""), [".png"])[0]
    save_learning(plot, learning)
    print(f"saved in {output}, with a plot in {plot}")
    if isinstance(learning.array, LearnedArray) and learning.array.learned_hz is None:
        warnings.warn(_NO_FREQUENCY, stacklevel=1)
    return 0


def _labelled(args: argparse.Namespace) -> list[tuple[Path, float]]:
    files = args.files or []
    if args.table is not None:
        if files:
            raise ValueError(f"--table names the recordings itself; leave out {files[0]}")
        return read_files_and_angles(args.table, _is_recording, args.turntable)
    if not files or len(files) != len(args.angles):
        raise ValueError(
            f"there are {len(files)} recordings and {len(args.angles)} angles; give one angle a file, in the same order"
        )
    return list(zip(map(Path, files), args.angles, strict=True))


def _is_recording(path: Path) -> bool:
    """A file, a folder of frames, SigMF without its suffix, or a pattern for one file a channel."""
    try:
        return path.exists() or any(glob.glob(each) for each in (str(path), f"{glob.escape(str(path))}.sigmf*"))
    except (OSError, ValueError):
        return False


def _measured_response(args: argparse.Namespace, path: Path, angle_deg: float) -> _Response:
    with recording_from(argparse.Namespace(**{**vars(args), "files": [path]}), allow_covariance=True) as recording:
        array = array_from(args, recording)
        try:
            known_angles_deg(array, [angle_deg])
            response = strongest_response(*_covariance(args, recording))
        except ValueError as error:
            raise ValueError(str(error) if recording.name in str(error) else f"{recording.name}: {error}") from None
        frequency_hz = recording.frequency_hz and recording.frequency_hz + args.offset
        if args.calibration:
            calibration = load_calibration(args.calibration, recording.channels)
            if mismatch := calibration.mismatch(array, recording.frequency_hz, args.offset):
                raise ValueError(f"{recording.name}: {mismatch}")
            response = response * calibration.corrections_at(recording.frequency_hz, args.offset)
        return _Response(recording.name, response, frequency_hz, array)


def _covariance(args: argparse.Namespace, recording: Recording) -> tuple[np.ndarray, int | None]:
    """With its count of independent snapshots, if that is known."""
    if recording.covariance is not None:
        return recording.covariance, None
    segment, *others = _longest_runs(recording)
    if others:
        raise ValueError("the radio was retuned in it; record each angle at one frequency")
    if segment.fault:
        raise ValueError(segment.fault)
    band, unfiltered = _summed(args, recording, segment)
    if unfiltered is not None:
        return unfiltered
    assert band is not None
    return band.mean(), band.count


def _shared_frequency_hz(measured: list[_Response]) -> float | None:
    first = next((each for each in measured if each.frequency_hz), measured[0])
    for each in measured:
        if first.frequency_hz and each.frequency_hz and not near_frequency(first.frequency_hz, each.frequency_hz):
            raise ValueError(
                f"{first.name} is at {first.frequency_hz / 1e6:.6g} MHz and {each.name} at "
                f"{each.frequency_hz / 1e6:.6g} MHz; learn an array file for each frequency"
            )
        ours, theirs = (one.array.at_frequency(first.frequency_hz).positions for one in (first, each))
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, atol=0.01):
            raise ValueError(f"{first.name} and {each.name} are of different arrays; list those of one array")
    return first.frequency_hz


def _print_report(learning: Learning) -> None:
    print(f"errors of {len(learning.angles_deg)} recordings, each under a model that was learned without its angle")
    print(f"{'model':22}  median (deg)  worst (deg)  misfit")
    for name, score in learning.scores.items():
        errors_deg, mark = np.abs(score.errors_deg), "  <- chosen" if name == learning.model else ""
        print(
            f"{name:22}  {np.median(errors_deg):12.2f}  {errors_deg.max():11.2f}  {np.median(score.misfits):6.1%}{mark}"
        )
    if isinstance(learning.array, LearnedArray):
        print(f"the array is learned {learning.array.coverage}")
    else:
        print(f"learning gains nothing here, so the {NOMINAL} array is kept")
    if np.median(learning.scores[learning.model].misfits) > _POOR_MISFIT:
        warnings.warn(
            "the recordings fit poorly; check that the angles run clockwise, the order of the channels, "
            "that the phases held from one recording to the next, and that the site is free of echoes",
            stacklevel=1,
        )
