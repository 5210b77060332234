"""wlidoa live: a field station, watched from a browser."""

from __future__ import annotations

import argparse
import contextlib
import functools
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

from ..blocks.doa_log import PatientLog
from ..blocks.recording_source import recording_source
from ..files.text import parse_list
from ..outputs.map_layers import OPENSTREETMAP, TileFile
from ..outputs.server import LOOPBACK, USUAL_PORT, WebServer
from ..radios.gpsd import USUAL_ADDRESS
from ..simulation.band import USUAL_FREQUENCY_HZ
from ..station.flowgraph import Emulated, EmulatedDrive, Kraken, Replay, Source, Usrp
from ..station.settings import GPS_SETTINGS, SettingsFile, StationSettings
from ..station.station import PAGE_SETTINGS, PASSING_NOTE_S, Station
from .options import (
    add_array_options,
    add_channel_options,
    add_recording_options,
    add_sector_option,
    array_from,
    layout_option,
    lowest_rate_hz,
    recording_from,
    signed_hz,
)

_FOLDER = Path("~/wlidoa")
_TEND_S = 0.1
_EMULATED = {
    "name": "Emulated station",
    "frequency_hz": USUAL_FREQUENCY_HZ,
    "tunes_beside": False,  # the emulated transmitters stand beside whatever is tuned
    "array": {"shape": "circle", "sensors": 5, "radius_m": 0.2},
    "calibration_file": "emulated-calibration.json",
    "heading_deg": 0.0,
}
_EMULATED_DRIVE = _EMULATED | {
    "name": "Emulated hunt",
    "calibration_file": "emulated-drive-calibration.json",
    "heading_deg": None,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [--emulate | --kraken HOST | --usrp ADDRESS | FILE] [options]"
    parser.epilog = (
        "The station remembers its source, array, tuning and place, so that 'wlidoa live' alone starts it again."
    )
    group = parser.add_argument_group("source (default: the last radio, or a KrakenSDR on this computer)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--emulate", action="store_true", help="an emulated KrakenSDR that faces north, with a source at +30 degrees")
    add("--kraken", metavar="HOST[:PORT]", help="the computer that runs Heimdall, of either version")
    add("--usrp", metavar="ADDRESS", help="UHD's device arguments, such as addr=192.168.10.2")
    group.add_argument(
        "--busy", action="store_true", help="with --emulate: add bursts, voices and a moving transmitter"
    )
    group.add_argument("--drive", action="store_true", help="with --emulate: drive to a hidden transmitter in a town")
    group.add_argument("--repeat", action="store_true", help="play FILE again and again")
    group.add_argument("--gain", type=float, metavar="DB")
    group.add_argument("--sample-rate", type=signed_hz, metavar="HZ")
    group.add_argument("--calibration", metavar="FILE", help="default: calibration.json, beside the settings")
    add_channel_options(group)
    add_sector_option(group)
    add_array_options(parser)
    add_recording_options(parser)
    add = parser.add_argument_group("station").add_argument
    add("--name", help="on the page and on maps (default: this computer's)")
    add("--heading", type=float, metavar="DEGREES", help="of the array's front, clockwise from true north")
    add("--location", metavar="LAT,LON", help="in degrees, such as 51.4779,-0.0015")
    add("--gpsd", nargs="?", const=USUAL_ADDRESS, metavar="HOST[:PORT]", help="take what is not given here from gpsd")
    add("--mounting", type=float, metavar="DEGREES", help="of the array's front, clockwise from the vehicle's")
    add("--tiles", metavar="FILE", help="an MBTiles file of pictures for the map; '' for none")
    add(
        "--tile-server",
        nargs="?",
        const=OPENSTREETMAP,
        metavar="URL",
        help="let browsers load the map from there, or from OpenStreetMap",
    )
    add("--settings", metavar="FILE", help=f"default: {_FOLDER}/station.json, or another there for --emulate and FILE")
    add = parser.add_argument_group("this run only").add_argument
    add("--port", type=int, default=USUAL_PORT, help="of the page (default: %(default)s)")
    add("--listen", default=LOOPBACK, metavar="ADDRESS", help="0.0.0.0 lets a phone in (default: this computer only)")
    add("--allow-host", action="append", default=[], metavar="NAME", help="a further name that the page is opened by")
    add("--log", metavar="FILE", help="write every result to a .csv or .jsonl file")
    add("--record", action="store_true", help="record the first samples, as the page's button does")


def run(args: argparse.Namespace) -> int:
    if args.files and (args.emulate or args.kraken or args.usrp):
        raise ValueError(f"{args.files[0]} and a radio are both given; a station has one source")
    if (args.busy or args.drive) and not args.emulate:
        raise ValueError(f"{'--busy' if args.busy else '--drive'} belongs to --emulate")
    kind, usual = _kind_of_station(args)
    path = Path(args.settings or _FOLDER / f"{kind}.json").expanduser().absolute()
    file = SettingsFile(path, StationSettings().changed(usual))
    changes = _changes(args, file.stored)
    settings = file.stored.with_typed(changes)
    if args.gpsd and not file.stored.use_gps:
        unused = (name for name in GPS_SETTINGS if name not in changes and getattr(settings, name) is not None)
        settings = replace(settings, set_aside=tuple(unused))
    if args.files:
        source: Source = _replay(args)
    elif args.emulate:
        source = EmulatedDrive(args.busy) if args.drive else Emulated(args.busy)
    else:
        source = Usrp() if settings.radio == "usrp" else Kraken()

    log = PatientLog(args.log) if args.log else None
    station = Station(source, settings, file, log, lambda words: _print(f"wlidoa: {words}", sys.stderr))
    if log and log.failure:
        words = f"the log {args.log} could not be made at the start, and each result tries again: {log.failure}"
        station.warn("log", words, PASSING_NOTE_S)
    station.warn("options", "" if file.is_new else _replaced(file.stored, settings), PASSING_NOTE_S)
    if args.record:
        station.record_from_the_start()
    server = WebServer(
        station.model,
        station.surroundings,
        args.listen,
        args.port,
        settings.token,
        args.allow_host,
        station.actions,
        station.map.extras,
    )
    with _stop_signals() as stop, contextlib.closing(station):
        try:
            server.start()
            station.save()
            _print(f"The page is at {server.address}", sys.stdout)
            _print(f"To change the station, open {server.address}#token={settings.token}", sys.stdout)
            _print(f"Its token is {settings.token}, and its settings are in {path}. Ctrl-C stops it.", sys.stdout)
            while not stop.wait(_TEND_S):
                station.tend()
        finally:
            server.stop()
    return 0


def _kind_of_station(args: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """The name of its settings file, and the settings that it starts with."""
    if args.emulate:
        return ("emulated-drive", _EMULATED_DRIVE) if args.drive else ("emulated-station", _EMULATED)
    return ("replayed-station", {"calibration_file": ""}) if args.files else ("station", {})


@contextlib.contextmanager
def _stop_signals() -> Iterator[threading.Event]:
    """Give an event that Ctrl-C or SIGTERM sets. So does closing the terminal, except under nohup."""
    stop, numbers = threading.Event(), [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)

    def handle(number: int, _frame: object) -> None:
        if number == signal.SIGHUP:  # it often comes twice, and Heimdall must still be told goodbye at the exit
            earlier[signal.SIGHUP] = signal.SIG_IGN
        stop.set()

    earlier: dict[signal.Signals, Any] = {}
    earlier |= {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number in numbers:
            signal.signal(number, earlier[number])


def _print(words: str, stream: TextIO) -> None:
    """A console that is gone, or that goes to a full disk, must not stop the station."""
    try:
        print(words, file=stream, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _replaced(stored: StationSettings, settings: StationSettings) -> str:
    """Name the values that the page could have set and the options replace, so that none goes unnoticed."""
    lost = [
        f"{name} was {json.dumps(value, ensure_ascii=False)}"
        for name in PAGE_SETTINGS
        if (value := stored.typed(name)) not in (None, (), "")
        and not isinstance(value, bool)
        and value != settings.typed(name)
    ]
    return f"the command's options replace what was typed before: {'; '.join(lost)}" if lost else ""


def _changes(args: argparse.Namespace, settings: StationSettings) -> dict[str, Any]:
    """The settings that the options give."""
    changes = {
        "name": args.name,
        "radio": "kraken" if args.kraken else None if args.usrp is None else "usrp",
        "kraken": args.kraken,
        "usrp": None if args.usrp is None else {**settings.usrp, "device_address": args.usrp},
        "gain_db": args.gain,
        "calibration_file": args.calibration and str(Path(args.calibration).expanduser().absolute()),
        "watch": args.watch,
        "ignore": args.ignore,
        "sector_deg": args.sector,
        "heading_deg": args.heading,
        "mounting_deg": args.mounting,
        "location": None if args.location is None else parse_list(args.location, "--location"),
        "tile_file": args.tiles and str(TileFile(Path(args.tiles).expanduser().absolute()).path),
        "tile_server": args.tile_server,
        "use_tile_server": None if args.tile_server is None else bool(args.tile_server),
    }
    if not args.files:
        changes |= {"frequency_hz": args.frequency, "sample_rate": args.sample_rate, "array": _array(args)}
    given = {name: value for name, value in changes.items() if value is not None}
    return {"use_gps": True, "gpsd": args.gpsd} | given if args.gpsd else given


def _array(args: argparse.Namespace) -> dict[str, Any] | None:
    if args.spacing is not None or args.size is not None or (args.elements is None) != (args.spacing_m is None):
        raise ValueError("a station can be retuned, so its line is given in metres: --elements with --spacing-m")
    if args.circle is not None:
        return {"shape": "circle", "sensors": args.circle[0], "radius_m": args.circle[1]}
    if args.elements is not None:
        return {"shape": "line", "elements": args.elements, "spacing_m": args.spacing_m}
    if args.positions is not None:
        return {"shape": "positions", "positions_m": args.positions.tolist()}
    return args.array and {"shape": "file", "path": str(Path(args.array).expanduser().absolute())}


def _replay(args: argparse.Namespace) -> Replay:
    with recording_from(args) as recording:
        array, rate = array_from(args, recording), lowest_rate_hz(recording)
    options = {
        name: getattr(args, name)
        for name in ("channels", "file_channels", "variable", "datatype", "repeat", "sample_rate")
    }
    make = functools.partial(
        recording_source,
        args.files,
        frequency_hz=args.frequency,
        throttle=True,
        check_geometry=not layout_option(args),
        **options,
    )
    return Replay(Path(recording.name).name, array, rate, make)
