"""wlidoa locate: a transmitter's place, from a drive's recording, from logs, or from bearings taken by hand."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from ..checks import real_number
from ..files.writing import checked_output, create_unused, json_line
from ..locating.bearings import Bearings
from ..locating.hunt import Hunt
from ..locating.locator import Locator
from ..messages import Result
from ..outputs.map_files import WRITERS
from ..recordings.bearing_files import is_bearing_table, is_log, read_bearing_table, read_log
from ..threads import one_blas_thread
from . import scan
from .options import array_from, checked_plot_path, layout_option, recording_from

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".md", ".jsonl")
_ROW = "{:<12}  {:>14}  {:>15}  {:>10}  {:>8}".format
_VAGUE_M = 5000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [FILE ...] [options]"
    parser.epilog = (
        "FILE is a table with the columns latitude, longitude and bearing, one or more logs, a saved hunt, or a "
        "recording with poses. example: wlidoa locate bearings.csv --plot fix.png --output fix.kml"
    )
    add = parser.add_argument
    add("--json", action="store_true", help="print one JSON object a transmitter in place of the table")
    add("--plot", metavar="OUT.png", help="save a picture of the bearings, the likelihood and the fix")
    add("--output", action="append", metavar="OUT", help="write a .geojson, .kml or .gpx file; may be repeated")
    add = parser.add_argument_group("tables").add_argument
    add(
        "--std",
        type=float,
        metavar="DEGREES",
        help="of each bearing (default: the column std, or infer it)",
    )
    add("--declination", type=float, metavar="DEGREES", help="of magnetic north, east of true north; for a compass")
    scan.add_finder_options(parser)


def run(args: argparse.Namespace) -> int:
    plot_path, outputs = checked_plot_path(args.plot), [_checked_map_path(text) for text in args.output or ()]
    with one_blas_thread():
        hunts = _hunts(args)
    if args.json:
        for hunt in hunts:
            fix = hunt.fix.as_dict() if hunt.fix else dict.fromkeys(("latitude_deg", "longitude_deg", "radius_m"))
            print(json_line({"name": hunt.name, **fix, "bearings": len(hunt.bearings)}))
    else:
        print(_table(hunts))
    for path in outputs:
        [unused] = create_unused(path.with_suffix(""), [path.suffix])
        unused.write_text(WRITERS[path.suffix.lower()](*hunts), encoding="utf-8")
        if unused != path:
            warnings.warn(f"{path} exists, so {unused} was written", stacklevel=1)
    if plot_path:
        from ..gui.hunt_figure import hunt_figure

        hunt_figure(hunts).savefig(plot_path)
    return 0


def _checked_map_path(text: str) -> Path:
    if Path(text).suffix.lower() not in WRITERS:
        raise ValueError(f"the name of --output {text} sets its format; end it in .geojson, .kml or .gpx")
    return checked_output(text)


def _hunts(args: argparse.Namespace) -> list[Hunt]:
    paths = [Path(name).expanduser() for name in args.files or ()]
    if not paths:
        raise ValueError("name a table of bearings, a log, a saved hunt or a recording")
    if len(kinds := {_kind(path, args) for path in paths}) > 1:
        raise ValueError(f"the files are of different kinds ({', '.join(sorted(kinds))}); give one kind at a time")
    [kind] = kinds
    if kind in ("table", "hunt") and len(paths) > 1:
        raise ValueError(f"give one {kind} at a time")
    if kind == "table":
        return list(_from_table(paths[0], args))
    for flag in ("std", "declination"):
        if getattr(args, flag) is not None:
            raise ValueError(f"--{flag} is for tables of bearings, and {paths[0]} is a {kind}; leave it out")
    if len(args.watch or ()) > 1:
        raise ValueError("a hunt follows one signal; give --watch once")
    locator = _from_recording(args) if kind == "recording" else Locator(None)
    if kind == "hunt":
        locator.load(paths[0])
    elif kind == "log":
        for number, path in enumerate(paths):
            _add(locator, read_log(path), str(path), args, station=str(path) if number else None)
    if not len((hunt := locator.hunt()).bearings):
        raise ValueError(f"{paths[0]} has no bearing of a signal{' in the watched channel' if args.watch else ''}")
    return [hunt]


def _kind(path: Path, args: argparse.Namespace) -> str:
    if path.suffix.lower() == ".json" or path.name.lower().endswith(".json.bak"):
        return "hunt"
    if path.suffix.lower() not in _TEXT_SUFFIXES:
        return "recording"
    if is_log(path):
        return "log"
    return "recording" if layout_option(args) and not is_bearing_table(path) else "table"


def _from_table(path: Path, args: argparse.Namespace) -> Iterator[Hunt]:
    std_deg = None if args.std is None else real_number("--std", args.std, maximum=180, above=0)
    declination_deg = None if args.declination is None else real_number("--declination", args.declination, -180, 180)
    if args.watch:
        raise ValueError(f"--watch is for logs and recordings, and {path} is a table; leave it out")
    tables = read_bearing_table(path, declination_deg)
    for name, table in tables.items():
        bearings = Bearings(table.latitude, table.longitude, table.bearing, std_deg or table.std or None)
        hunt = bearings.hunt(picture=bool(args.plot) and len(tables) == 1)
        yield replace(hunt, name=name or hunt.name)


def _from_recording(args: argparse.Namespace) -> Locator:
    with recording_from(args) as recording:
        array, starts_s = array_from(args, recording), scan.segment_starts_s(recording)
        locator = Locator(array)
        with tqdm(total=recording.length, unit="sample", unit_scale=True, delay=1, leave=False, disable=None) as bar:
            found = scan.results_in(args, recording, array, starts_s, None, bar.update)
            _add(locator, (replace(result, time_s=start_s) for start_s, result in found), recording.name, args)
    return locator


def _add(
    locator: Locator, results: Iterable[Result], name: str, args: argparse.Namespace, station: str | None = None
) -> None:
    """Add the results of one file, and say what is left out."""
    count, posed, others = 0, 0, 0
    for result in results:
        if args.watch and not count:
            centre_hz, width_hz = args.watch[0]
            # As for scan, a centre that is too low to be a radio frequency is an offset from the tuned one.
            tuned_hz = (result.frequency_hz or 0.0) - (result.offset_hz or 0.0)
            locator.follow(centre_hz + tuned_hz * (centre_hz < tuned_hz / 2), width_hz)
        locator.add_result(result, station)
        count += 1
        posed += None not in (result.latitude_deg, result.longitude_deg, result.heading_deg)
        others += not locator.follows(result)
    if count and not posed:
        raise ValueError(f"{name} has no result with both a place and a heading; record with GPS, or set them by hand")
    if others and not args.watch:
        followed = f"{(locator.frequency_hz or 0) / 1e6:.4f} MHz"
        warnings.warn(f"{name} has other signals than the first, at {followed}; choose one with --watch", stacklevel=1)


def _table(hunts: list[Hunt]) -> str:
    lines = [_ROW("", "latitude (deg)", "longitude (deg)", "radius (m)", "bearings")]
    for hunt in hunts:
        fix = hunt.fix
        cells = (f"{fix.latitude_deg:.6f}", f"{fix.longitude_deg:.6f}", f"{fix.radius_m:.0f}") if fix else ("-",) * 3
        lines.append(_ROW(hunt.name, *cells, len(hunt.bearings)))
    if any(hunt.fix for hunt in hunts):
        lines.append("The circle of that radius holds the transmitter 95 times in 100.")
    if any(not hunt.fix or hunt.fix.radius_m > _VAGUE_M for hunt in hunts):
        lines.append("Where there is no fix, or a huge circle, take more bearings from well to the side of the others.")
    return "\n".join(lines)
