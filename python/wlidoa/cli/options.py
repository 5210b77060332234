"""The options that several commands share: the array, and the recording."""

from __future__ import annotations

import argparse
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.base import AmbiguityWarning, Array
from ..arrays.sparse import SparseArray
from ..checks import LEAST_LIKELY_HZ, real_number
from ..files.text import parse_list
from ..files.writing import checked_output
from ..recordings.array_file import load_array
from ..recordings.formats.base import FORMATS
from ..recordings.formats.stored import USUAL_NAMES
from ..recordings.geometry import Geometry, Grid
from ..recordings.positions_file import METRES_IN, load_positions, parse_positions
from ..recordings.recording import Recording, open_recording
from ..signals.band.channels import USUAL_WIDTH_HZ
from ..signals.channeliser import checked_band

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_LOWEST_FREQUENCY_HZ = 10_000
_KRAKEN_ANTENNAS = 5
# From these on, a bare radius is more likely a count of antennas, or millimetres.
_LIKELY_COUNT, _LIKELY_MILLIMETRES = 3, 20


class ListOption(argparse.Action):
    """A list of numbers in one word or several, so that `--elements 0, 1, 4` needs no quotes."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **{"nargs": "+", "metavar": "LIST", **kwargs})

    def __call__(self, _parser: Any, args: argparse.Namespace, words: Any, option: str | None = None) -> None:
        end = len(words)
        if hasattr(args, "files"):
            # argparse hands over a file name that follows the list, too.
            end = next((i for i in range(1, end) if not self._continues(words[0], words[i])), end)
            args.files = [*(args.files or []), *words[end:]]
        setattr(args, self.dest, self._parse(" ".join(words[:end]), option or self.dest))

    def _continues(self, _first: str, word: str) -> bool:
        return _is_numbers(word)

    def _parse(self, text: str, option: str) -> Any:
        return parse_list(text, option)


class _PositionsOption(ListOption):
    """Pairs of numbers, or the name of a file that holds them."""

    def _continues(self, first: str, word: str) -> bool:
        return _is_numbers(first) and _is_numbers(word)

    def _parse(self, text: str, option: str) -> np.ndarray:
        is_list = _is_numbers(text) or (re.match(r"[\s\[(]*[^a-z\s]*\d,", text) and not Path(text).exists())
        return parse_positions(text, option) if is_list else load_positions(text)


def _is_numbers(text: str) -> bool:
    return bool(re.fullmatch(r"([\d\s,;.+\-\N{MINUS SIGN}\[\](){}]|(?<=\d)[eE](?=[+-]\d))*", text))


def _circle(text: str) -> tuple[int, float]:
    """An argparse type for the antennas and the radius in metres: 0.2, 200mm or 8,6cm."""
    match = re.fullmatch(r"\s*(?:(\d+)\s*[,x]\s*)?(\d+\.?\d*|\.\d+)\s*(m|cm|mm)?\s*", text.lower())
    if not match or int(match[1] or _KRAKEN_ANTENNAS) < 3 or not float(match[2]):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a radius such as 0.2 or 200mm, or 3 or more antennas and a radius such as 8,60mm"
        )
    if not match[3] and float(match[2]) >= (_LIKELY_MILLIMETRES if match[1] else _LIKELY_COUNT):
        raise argparse.ArgumentTypeError(f"a radius of {match[2]} needs its unit, as in 200mm, 20cm or 4m")
    return int(match[1] or _KRAKEN_ANTENNAS), float(match[2]) * METRES_IN[match[3] or "m"]


def frequency_hz(text: str) -> float:
    """An argparse type for 433.92e6, 433.92M or 433.92 MHz."""
    match = re.fullmatch(r"\s*([\d.]+(?:e[+-]?\d+)?)\s*([kmg]?)(hz)?\s*", text.lower())
    try:
        value = float(match[1]) * _PREFIXES[match[2]] if match else 0.0
    except ValueError:
        value = 0.0
    if not match or not 0 < value < np.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frequency such as 433.92e6 or 433.92MHz")
    if value < _LOWEST_FREQUENCY_HZ and not (match[2] or match[3]):
        raise argparse.ArgumentTypeError(f"{text} is too low to be meant in Hz: add the unit, as in {text}MHz")
    return value


def signed_hz(text: str) -> float:
    """An argparse type for an offset, a width or a rate: -100e3, 25k or 25kHz."""
    try:
        return float(text)
    except ValueError:
        return frequency_hz(text.strip().lstrip("+-")) * (-1 if text.strip().startswith("-") else 1)


def _likely_hz(text: str, least_hz: float = 1e3) -> float:
    """`signed_hz`, with a warning if a bare number is so small that its unit was probably left out."""
    value_hz = signed_hz(text)
    if 0 < abs(value_hz) < least_hz and not text.strip()[-1].isalpha():
        warnings.warn(f"{text} is taken as Hz; add the unit, as in {text}kHz or {text}MHz", stacklevel=1)
    return value_hz


def channel_hz(text: str) -> tuple[float, float]:
    """An argparse type for a centre and perhaps a width: 433.92M, or -100k:25k."""
    centre, colon, width = text.partition(":")
    return _likely_hz(centre, LEAST_LIKELY_HZ), _likely_hz(width) if colon else USUAL_WIDTH_HZ


def add_channel_options(group: argparse._ArgumentGroup) -> None:
    for flag, meaning in (
        ("--watch", "report only this channel, such as 433.92M or 100k:25k"),
        ("--ignore", "leave this channel out"),
    ):
        group.add_argument(
            flag, type=channel_hz, action="append", metavar="HZ[:WIDTH]", help=f"{meaning}; may be repeated"
        )


def add_sector_option(group: argparse._ArgumentGroup) -> None:
    meaning = "report only the angles clockwise from LOW to HIGH degrees, such as 20,80"
    group.add_argument("--sector", action=ListOption, metavar="LOW,HIGH", help=meaning)


def checked_plot_path(text: str | None, flag: str = "--plot") -> Path | None:
    """A figure's file, checked before the work begins. An image's suffix also keeps a recording from being replaced."""
    if text is None:
        return None
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"{flag} {text} is not an image's name; end it in .png, .svg or .pdf")
    return checked_output(text)


def add_layout_options(group: argparse._ArgumentGroup, elements_help: str) -> None:
    """--elements, --circle, --positions and --array, of which one may be given. All default to None."""
    add = group.add_mutually_exclusive_group().add_argument
    add("--elements", action=ListOption, help=f"a line: {elements_help}")
    add(
        "--circle",
        type=_circle,
        metavar="[N,]RADIUS",
        help="such as 0.2 or 200mm; N antennas (default: 5), with channel 0 forward and the others clockwise",
    )
    add(
        "--positions",
        action=_PositionsOption,
        help="each channel's x (forward) and y (left) in metres, such as 0,0 0.1,0.3 -0.2,0.1; or a text or CSV file",
    )
    add("--array", metavar="FILE", help="an array that 'wlidoa calibrate' has learned")


def add_array_options(parser: argparse.ArgumentParser) -> None:
    """The layout's options, --spacing, --spacing-m, --frequency and --size, for `array_from`. All default to None."""
    group = parser.add_argument_group("array")
    add_layout_options(group, "each channel's grid index, such as 0,2,7,8,11")
    spacing = group.add_mutually_exclusive_group()
    spacing.add_argument("--spacing", type=float, metavar="WAVELENGTHS", help="between grid points (default: 0.5)")
    spacing.add_argument("--spacing-m", type=float, metavar="METRES", help="the same in metres")
    group.add_argument("--frequency", type=frequency_hz, metavar="HZ", help="such as 433.92e6 or 433.92MHz")
    group.add_argument("--size", type=int, metavar="N", help="grid points (default: the highest element plus one)")


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    """FILE, --channels, --file-channels, --variable and --datatype, for `recording_from`."""
    parser.add_argument(
        "files",
        nargs="*",
        action="extend",
        metavar="FILE",
        help=f"{FORMATS}; one file for all channels, or one a channel",
    )
    group = parser.add_argument_group("recording")
    group.add_argument("--channels", action=ListOption, help="the file's columns to use, in the array's order")
    group.add_argument("--file-channels", type=int, metavar="N", help="channels in a file that does not say")
    group.add_argument(
        "--variable", metavar="NAME", help="the array to read from an .npz, .mat or HDF5 file, or two: I,Q"
    )
    group.add_argument(
        "--datatype", metavar="TYPE", help=f"of a raw file: {', '.join(USUAL_NAMES)} (default: its suffix, or cf32)"
    )


def add_signal_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """--offset, --bandwidth and --sample-rate, for `band_from`."""
    group = parser.add_argument_group("signal")
    group.add_argument("--offset", type=_likely_hz, default=0.0, metavar="HZ", help="from the tuned frequency")
    group.add_argument("--bandwidth", type=signed_hz, metavar="HZ", help="to listen in (default: all)")
    group.add_argument("--sample-rate", type=signed_hz, metavar="HZ", help="if the recording does not say")
    return group


def lowest_rate_hz(recording: Recording) -> float:
    """The lowest sample rate in the recording, all of which must have one."""
    if not (rate_hz := min(segment.sample_rate_hz or 0.0 for segment in recording.segments)):
        raise ValueError(f"{recording.name} does not give its sample rate; add --sample-rate")
    return rate_hz


def band_from(args: argparse.Namespace, recording: Recording) -> tuple[float, float]:
    """The offset and the bandwidth, which must fit every segment."""
    rate_hz = lowest_rate_hz(recording)
    try:
        return checked_band(rate_hz, args.offset, args.bandwidth)
    except ValueError as error:
        raise ValueError(str(error).replace("offset_hz", "--offset").replace("bandwidth_hz", "--bandwidth")) from error


def recording_from(args: argparse.Namespace, *, allow_covariance: bool = False) -> Recording:
    """The recording that the options name, with as many channels as the array that they describe."""
    return open_recording(
        args.files or [],
        _sensors(args),
        args.channels,
        file_channels=args.file_channels,
        variable=args.variable,
        datatype=args.datatype,
        frequency_hz=args.frequency,
        sample_rate_hz=None if args.sample_rate is None else real_number("--sample-rate", args.sample_rate, above=0),
        allow_covariance=allow_covariance,
    )


def _sensors(args: argparse.Namespace) -> int | None:
    if args.circle is not None:
        return int(args.circle[0])
    if args.positions is not None:
        return len(args.positions)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AmbiguityWarning)
        if args.array is not None:
            return load_array(args.array).sensors
        # A fault in the list is reported as that, not as a channel count that does not match.
        return None if args.elements is None else SparseArray(args.elements, size=args.size).sensors


def layout_option(args: argparse.Namespace) -> str | None:
    """The option that says where the antennas are, if one was given."""
    names = ("elements", "circle", "positions", "array")
    return next((f"--{name}" for name in names if getattr(args, name) is not None), None)


def array_off_the_grid(args: argparse.Namespace, frequency_hz: float | None) -> Array | None:
    """The array of --circle, --positions or --array, if one of them was given."""
    if (option := layout_option(args)) in (None, "--elements"):
        return None
    _refuse_grid_options(args, f"{option} gives the whole array")
    if args.array is not None:
        return load_array(args.array).at_frequency(frequency_hz)
    if not frequency_hz:
        raise ValueError(f"{option} is in metres and needs the radio frequency; add one, as in --frequency 433.92MHz")
    if args.circle is not None:
        return AntennaArray.circle(args.circle[0], args.circle[1], frequency_hz)
    return AntennaArray(args.positions, frequency_hz)


def _refuse_grid_options(args: argparse.Namespace, reason: str) -> None:
    for name in ("spacing", "spacing_m", "size"):
        if getattr(args, name, None) is not None:
            raise ValueError(f"--{name.replace('_', '-')} belongs to --elements, and {reason}; leave it out")


def array_from(args: argparse.Namespace, recording: Recording | None = None) -> Array:
    """The array that the options describe. What they leave out comes from the recording."""
    frequency = args.frequency or (recording.frequency_hz if recording else None)
    recorded = _recorded_geometry(recording, layout_option(args))
    array = array_off_the_grid(args, frequency) or _completed_geometry(args, recording, recorded).array(frequency)
    if recorded and not recorded.matches(array, frequency):
        effect = "mirrors every angle" if recorded.mirrored().matches(array, frequency) else "is used instead"
        warnings.warn(f"the recording has {recorded}; the array that was given {effect}", stacklevel=2)
    return array


def _completed_geometry(args: argparse.Namespace, recording: Recording | None, recorded: Geometry | None) -> Geometry:
    if args.elements is not None:
        grid = Grid(tuple(args.elements))
        grid = _with_recorded_spacing(grid, recorded) if isinstance(recorded, Grid) else grid
    elif isinstance(recorded, Grid):
        grid = recorded
    elif recorded:
        _refuse_grid_options(args, f"the recording has {recorded}")
        return recorded
    else:
        cause = f"{recording.name} does not say where its antennas are" if recording else "no array was given"
        raise ValueError(
            f"{cause}; give each channel's grid index, as in --elements 0,2,7,8,11, "
            "or a radius, as in --circle 200mm, or --positions"
        )
    if args.spacing is not None or args.spacing_m is not None:
        grid = replace(grid, spacing=args.spacing, spacing_m=args.spacing_m)
    return grid if args.size is None else replace(grid, size=args.size)


def _recorded_geometry(recording: Recording | None, option: str | None) -> Geometry | None:
    try:
        return recording.geometry() if recording else None
    except ValueError as error:
        if option is None:
            raise
        warnings.warn(f"{str(error).split(';')[0]}; {option} is used instead", stacklevel=2)
        return None


def _with_recorded_spacing(typed: Grid, recorded: Grid) -> Grid:
    """Half a wavelength is a poor default when the recording has the same layout and knows better."""
    ours, theirs = (np.array(geometry.elements) - min(geometry.elements) for geometry in (typed, recorded))
    scale = theirs.max() / ours.max()
    if not np.allclose(ours * scale, theirs) and not np.allclose((ours.max() - ours) * scale, theirs):
        return typed
    if recorded.spacing_m is None:
        return replace(typed, spacing=(recorded.spacing or 0.5) * scale)
    return replace(typed, spacing_m=recorded.spacing_m * scale)
