"""wlidoa calibrate without a reference: the array calibrates itself from the transmitters in a recording."""

from __future__ import annotations

import argparse
import functools
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from ..arrays.base import Array
from ..arrays.learned import nominal_of
from ..arrays.learning import known_angles_deg
from ..estimation.self_calibration.calibrator import is_in_channel
from ..estimation.self_calibration.signatures import History, Signature
from ..estimation.self_calibration.solution import MOST_PLACES, Solution, Undetermined, channels_of, findings, solve
from ..messages import Frame
from ..recordings.array_file import ARRAY_FILE, save_array
from ..recordings.formats.base import Segment
from ..recordings.recorded_frames import read_band_frames, read_frames
from ..recordings.recording import Recording
from ..signals.band.finder import Finder, find_in
from ..signals.channeliser import Channeliser
from ..threads import one_blas_thread
from .options import array_from, band_from, recording_from
from .results import print_channels

_FRAME_RATE_HZ = 10.0
# Without a sample rate, a recording is cut into about so many frames, of at least so many snapshots.
_FRAMES, _LEAST_SNAPSHOTS = 400, 64


def calibrate_itself(args: argparse.Namespace) -> int:
    for option in ("add", "plot", "calibration", "turntable", "keep_dc"):
        if getattr(args, option):
            raise ValueError(
                f"--{option.replace('_', '-')} needs a reference; give --splitter, --pilot, --angles or --table"
            )
    output = "array.json" if args.output is None else args.output
    ARRAY_FILE.check_writable(output)
    with recording_from(args) as recording, one_blas_thread():
        array = nominal_of(array_from(args, recording))
        if any(segment.calibration not in (None, "none") for segment in recording.segments):
            warnings.warn(
                f"{recording.name} was recorded behind a Calibration block; only what it left is measured", stacklevel=1
            )
        try:
            solution = solve(array, _signatures(args, recording, array))
        except Undetermined as refusal:
            cure = " with --known and --offset" if "known angle of one" in str(refusal) else ""
            raise ValueError(
                f"{recording.name} cannot calibrate the array: {refusal}{cure}. "
                "To calibrate on one reference instead, give --pilot or --splitter"
            ) from None
    save_array(output, solution.array)
    _print_report(solution)
    print(f"saved in {output}; use it with --array {output}")
    if solution.array.learned_hz is None:
        warnings.warn("the frequency is unknown, so use at another will go unnoticed; add --frequency", stacklevel=1)
    return 0


def _signatures(args: argparse.Namespace, recording: Recording, array: Array) -> list[Signature]:
    known_deg = None if args.known is None else float(known_angles_deg(array, [args.known])[0])
    history, known_heard = History(MOST_PLACES), False
    for frame in _frames(args, recording, array):
        if (signature := Signature.of_frame(frame)) is None:
            continue
        # Frames that were not told apart by frequency are told apart by time, and the first is the known one.
        is_known = not known_heard if frame.offset_hz is None else is_in_channel(frame, frame.offset_hz - args.offset)
        history.add(replace(signature, known_deg=known_deg) if is_known else signature)
        known_heard |= is_known
    if known_deg is not None and history.signatures and not known_heard:
        raise ValueError(f"no signal lies {args.offset:g} Hz from the tuned frequency; 'wlidoa scan' lists the offsets")
    return history.signatures


def _frames(args: argparse.Namespace, recording: Recording, array: Array) -> Iterator[Frame]:
    """Each signal of the band apart, unless one band is asked for or the sample rate is unknown."""
    with tqdm(total=recording.length, unit="sample", unit_scale=True, delay=1, leave=False, disable=None) as bar:
        rates_hz = [segment.sample_rate_hz for segment in recording.segments]
        if args.bandwidth:
            band = band_from(args, recording)
            length = round((rates_hz[0] or 0) / _FRAME_RATE_HZ)
            yield from (each.frame for each in read_band_frames(recording, *band, length, on_progress=bar.update))
            return
        if not all(rates_hz):
            length = max(recording.length // _FRAMES, _LEAST_SNAPSHOTS)
            yield from (each.frame for each in read_frames(recording, length, on_progress=bar.update))
            return

        def read(segment: Segment, start: int, count: int) -> np.ndarray:
            bar.update(count)
            return recording.read(segment.part(start, count))

        for segment in recording.segments:
            if not segment.fault:
                channeliser = Channeliser(segment.sample_rate_hz or 0)
                finder = Finder(channeliser, array.sensors, _FRAME_RATE_HZ, segment.frequency_hz or array.frequency_hz)
                yield from (found.frame for found in find_in(functools.partial(read, segment), segment.length, finder))


def _print_report(solution: Solution) -> None:
    left_out = f"; {solution.echoes} signals had echoes and count for little" if solution.echoes else ""
    print(f"calibrated from {solution.directions} directions{left_out}")
    print_channels(channels_of(solution.array))
    print(*findings(solution.array), sep="\n")
