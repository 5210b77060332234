"""A station's settings, and the file that remembers them."""

from __future__ import annotations

import contextlib
import fcntl
import json
import math
import os
import re
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array, checked_sector
from ..arrays.manifold import Sector
from ..arrays.sparse import SparseArray
from ..checks import LEAST_LIKELY_HZ, hertz, line_of_text, one_of, real_number
from ..files.text import parse_json, read_text
from ..files.writing import check_replaceable, replace_whole
from ..outputs.connections import checked_name
from ..outputs.map_layers import checked_tile_server
from ..outputs.server import new_token
from ..radios.gpsd import USUAL_ADDRESS, checked_address
from ..radios.heimdall_v2 import RING_RADII_M
from ..radios.vehicle import Fix
from ..recordings.array_file import load_array
from ..signals.band.channels import Channels, checked_channels
from ..simulation.band import USUAL_FREQUENCY_HZ
from .presets import Preset, Stop, channels_of, checked_presets

FORMAT, FORMAT_VERSION = "gr-wlidoa station", 1
RADIOS = ("kraken", "usrp")
USRP_OPTIONS = ("device_address", "subdevices", "antenna", "lo_sharing", "reference")

GPS_SETTINGS = ("heading_deg", "location")

_BESIDE_HZ = 131.25e3
"""Clear of a signal 200 kHz wide, and between two channels of the 12.5 kHz raster."""
_LOW_BAND_HZ = 100e6
_WRITTEN_IF_SET = (
    "tunes_beside",
    "set_aside",
    "sector_deg",
    "mounting_deg",
    "presets",
    "preset",
    "scanning",
    "tile_file",
    "tile_server",
    "use_tile_server",
)
_MAX_BYTES = 1 << 20
_MOST_ANTENNAS = 32
_SHAPES: dict[str, tuple[tuple[str, ...], Callable[..., Array]]] = {
    "circle": (("sensors", "radius_m"), AntennaArray.circle),
    "line": (("elements", "spacing_m"), SparseArray.from_metres),
    "positions": (("positions_m",), AntennaArray),
    "file": (("path",), lambda path, frequency_hz: load_array(str(path)).at_frequency(frequency_hz)),
}


@dataclass(frozen=True)
class StationSettings:
    """docs/reference/files.md describes the fields. None leaves a radio's own setting, or means unknown."""

    name: str = field(default_factory=lambda: socket.gethostname()[:64] or "wlidoa")
    radio: str = "kraken"
    kraken: str = "127.0.0.1"
    usrp: Mapping[str, str] = field(default_factory=dict)
    frequency_hz: float | None = None
    tunes_beside: bool = True
    gain_db: float | None = None
    sample_rate: float | None = None
    array: Mapping[str, Any] | None = None
    calibration_file: str = "calibration.json"
    watch: Channels = ()
    ignore: Channels = ()
    sector_deg: Sector | None = None
    heading_deg: float | None = None
    location: tuple[float, float] | None = None
    use_gps: bool = False
    set_aside: tuple[str, ...] = ()
    gpsd: str = USUAL_ADDRESS
    mounting_deg: float = 0.0
    presets: tuple[Preset, ...] = ()
    preset: str = ""
    scanning: bool = False
    tile_file: str = ""
    tile_server: str = ""
    use_tile_server: bool = False
    recording_s: float = 30.0
    token: str = field(default_factory=new_token)

    def changed(self, changes: Mapping[str, Any]) -> StationSettings:
        """Return the settings with these changes, or raise a ValueError that names the setting at fault."""
        checked = {name: _CHECKS[one_of("setting", name, _CHECKS)](name, value) for name, value in changes.items()}
        settings = replace(self, **checked)
        if {"array", "frequency_hz", "sector_deg"} & set(changes):
            checked_sector(settings.sector_deg, settings.antennas())
        return settings

    def typed(self, name: str) -> Any:
        """Return a setting, or None if it is set aside in favour of GPS."""
        return None if self.use_gps and name in self.set_aside else getattr(self, name)

    def with_typed(self, changes: Mapping[str, Any]) -> StationSettings:
        """Like `changed`, for what a user enters. What is set aside stays stored until it is typed anew."""
        changes = {name: value for name, value in changes.items() if value is not None or name not in self.set_aside}
        settings = self.changed(changes)._with_one_listener(self, changes)
        for name in {"watch", "ignore"} & set(changes):
            for centre, width in set(getattr(settings, name)) - set(getattr(self, name)):
                if 0 < abs(centre) < min(LEAST_LIKELY_HZ, width / 2):  # as an offset, it would serve no purpose
                    raise ValueError(f"a channel in {name} is in Hz; for {centre:.10g} MHz, write {centre:.10g}e6")
        return replace(
            settings, set_aside=tuple(name for name in self.set_aside if settings.use_gps and name not in changes)
        )

    def _with_one_listener(self, before: StationSettings, changes: Mapping[str, Any]) -> StationSettings:
        """A preset, the scanner and a typed tuning each decide what is heard. The latest ends the others."""
        if changes.get("preset"):
            frequencies_hz = {preset["name"]: preset["frequency_hz"] for preset in self.presets}
            if self.preset not in frequencies_hz:
                raise ValueError(f"there is no preset called {self.preset!r:.80}")
            return replace(self, frequency_hz=frequencies_hz[self.preset], scanning=False)
        if changes.get("scanning"):
            if not self.presets:
                raise ValueError("the scanner steps through presets, and there are none yet")
            return replace(self, preset="")
        if (self.frequency_hz, self.watch) != (before.frequency_hz, before.watch):
            return replace(self, preset="", scanning=False)
        return replace(self, preset=self.preset if self.in_use() else "", scanning=self.scanning and bool(self.presets))

    def in_use(self, stop: Stop | None = None) -> tuple[Preset, ...]:
        """Return the presets that are listened to: those of the scanner's `stop`, or the one that was chosen."""
        if stop:
            return stop.presets
        chosen = self.preset, self.frequency_hz  # a refused tuning leaves the name behind
        return tuple(preset for preset in self.presets if (preset["name"], preset["frequency_hz"]) == chosen)

    def for_radio(self, stop: Stop | None = None) -> StationSettings:
        """Return the settings with `frequency_hz` moved to where the radio is to be tuned.

        A receiver's own DC offset hides what lies exactly on its tuned frequency. So that is kept off the user's
        frequency and the watched channels. Channels that are offsets go on counting from the user's frequency.
        Presets that are in use take the place of the watched channels.
        """
        if stop:
            return replace(self, frequency_hz=stop.tuned_hz, watch=channels_of(stop.presets))
        if presets := self.in_use():
            return replace(self, preset="", tunes_beside=True, watch=channels_of(presets)).for_radio()
        if not self.tunes_beside or (wanted_hz := self.frequency_hz) is None:
            return self
        watch, ignore = (
            tuple((centre + wanted_hz * (abs(centre) < wanted_hz / 2), width) for centre, width in channels)
            for channels in (self.watch, self.ignore)
        )
        # Away from the nearer end of a tuner's range.
        step_hz = round(min(_BESIDE_HZ, (self.sample_rate or math.inf) / 8)) * (1 if wanted_hz < _LOW_BAND_HZ else -1)
        places_hz = [wanted_hz + steps * step_hz for steps in (1, -1, 2, -2)]
        clear_hz = (place for place in places_hz if all(abs(place - centre) > width for centre, width in watch))
        return replace(self, frequency_hz=next(clear_hz, places_hz[0]), watch=watch, ignore=ignore)

    def on_ring(self, radius_m: float | None) -> StationSettings:
        """Return the settings for this ring of a wideband KrakenSDR: its circle, and a calibration file of its own.

        An array that is no plain circle stays, and the Calibration block flags it on any ring but its own.
        """
        if radius_m is None:
            return self
        array, name = self.array, self.calibration_file
        if array and array["shape"] == "circle":
            array = {**array, "radius_m": radius_m}
        if name and radius_m != RING_RADII_M[0]:
            name = str(Path(name).with_stem(f"{Path(name).stem}-{1e3 * radius_m:.0f}mm"))
        return replace(self, array=array, calibration_file=name)

    def antennas(self) -> Array | None:
        if self.array is None:
            return None
        names, make = _SHAPES[self.array["shape"]]
        array = make(*(self.array[name] for name in names), self.frequency_hz or USUAL_FREQUENCY_HZ)
        if array.sensors > _MOST_ANTENNAS:
            raise ValueError(f"a station takes up to {_MOST_ANTENNAS} antennas, and this array has {array.sensors}")
        return array


def load_settings(path: Path, usual: StationSettings) -> StationSettings:
    """Return `usual`, changed by whatever the file says. The file need not exist."""
    if not os.path.exists(path):
        return usual
    try:
        if not path.is_file() or path.stat().st_size > _MAX_BYTES:
            raise ValueError("it is not a station's settings")
        if "\N{REPLACEMENT CHARACTER}" in (text := read_text(path)):
            raise ValueError("some of its letters are in an unknown code page, so it must be saved as UTF-8")
        fields = parse_json(text, path) if text else {"format": FORMAT, "version": FORMAT_VERSION}
        if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
            raise ValueError("it is not a station's settings")
        if (version := fields.pop("version", None)) != FORMAT_VERSION:
            raise ValueError(f"its version is {version!r}, and this release reads {FORMAT_VERSION}")
        # A file without this key gives the frequency that the radio itself is tuned to, and was calibrated at.
        return usual.changed({"tunes_beside": False} | fields if text else fields)
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} cannot be used: {error}; mend it, or choose another with --settings") from None


def save_settings(path: Path, settings: StationSettings) -> None:
    """Write one setting on each line. Only its owner may read the file, since it holds the token."""
    fields = {"format": FORMAT, "version": FORMAT_VERSION, **vars(settings)}
    fields = {name: value for name, value in fields.items() if value or name not in _WRITTEN_IF_SET}
    lines = (f"  {json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in fields.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    check_replaceable(path, FORMAT, "a station's settings", _MAX_BYTES)
    if not path.exists() or read_text(path) != text:
        replace_whole(path, text, private=True)


class Claim:
    """Keeps other stations from writing the file at `path`, until `release` or the end of this process."""

    def __init__(self, path: Path) -> None:
        self.path, self._descriptor = path, -1

    def take(self) -> bool:
        """Return False if another station has the file. Where no lock can be made, writing will fail by itself."""
        try:
            if self._descriptor < 0:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                # Beside the file, since each save replaces the file itself.
                self._descriptor = os.open(
                    self.path.with_name(f".{self.path.name}.lock"), os.O_RDONLY | os.O_CREAT, 0o666
                )
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True

    def release(self) -> None:
        with contextlib.suppress(OSError):
            os.close(self._descriptor)
        self._descriptor = -1


class SettingsFile:
    """A running station's settings file. `stored` is what the station last read from it or wrote to it."""

    def __init__(self, path: Path, usual: StationSettings) -> None:
        self.path, self.is_new = path, not os.path.exists(path)
        self.stored, self.claim = load_settings(path, usual), Claim(Path(os.path.realpath(path)))

    def save(self, settings: StationSettings) -> None:
        """Write only what the station has changed, so that an edit made meanwhile is kept, or raise an error."""
        if not self.claim.take():
            raise OSError("another station is using that file; give this one its own with --settings")
        changes = {name: value for name, value in vars(settings).items() if value != getattr(self.stored, name)}
        save_settings(self.claim.path, replace(load_settings(self.path, settings), **changes))
        self.stored = settings


def _optional(**limits: float) -> Callable[[str, Any], float | None]:
    return lambda name, value: None if value is None else real_number(name, value, **limits)


def _optional_hertz(minimum: float, maximum: float) -> Callable[[str, Any], float | None]:
    return lambda name, value: None if value is None else hertz(name, value, minimum, maximum)


def _set_aside(name: str, value: Any) -> tuple[str, ...]:
    return tuple(
        one_of(f"entry of {name}", one, GPS_SETTINGS) for one in (value if isinstance(value, list) else [value])
    )


def _address(name: str, value: Any) -> str:
    checked_address(value, None, name)
    return str(value).strip()


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {value!r:.80}")
    return value


def _usrp(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must hold some of {', '.join(USRP_OPTIONS)}")
    return {one_of("USRP option", key, USRP_OPTIONS): line_of_text(key, entry) for key, entry in value.items()}


def _array(name: str, value: Any) -> dict[str, Any] | None:
    if value is None:
        return None
    names = _SHAPES[one_of("shape", value.get("shape") if isinstance(value, Mapping) else None, _SHAPES)][0]
    if set(value) != {"shape", *names}:
        raise ValueError(f"an {name} of the shape {value['shape']} needs {' and '.join(names)}, and nothing else")
    return dict(value)


def _location(_name: str, value: Any) -> tuple[float, float] | None:
    fix = Fix.of(value)
    return (fix.latitude_deg, fix.longitude_deg) if fix else None


def _token(name: str, value: Any) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{12,128}", line_of_text(name, value)):
        raise ValueError(f"{name} must be 12 or more letters and digits; delete its line to get a new one")
    return str(value)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "name": lambda _name, value: checked_name(value),
    "radio": lambda name, value: one_of(name, value, RADIOS),
    "kraken": _address,
    "usrp": _usrp,
    "frequency_hz": _optional_hertz(1e6, 1e11),
    "tunes_beside": _flag,
    "gain_db": _optional(minimum=0, maximum=100),
    "sample_rate": _optional_hertz(2.4e5, 1e8),
    "array": _array,
    "calibration_file": line_of_text,
    "watch": checked_channels,
    "ignore": checked_channels,
    "sector_deg": lambda _name, value: checked_sector(value),
    "heading_deg": _optional(minimum=-360, maximum=360),
    "location": _location,
    "use_gps": _flag,
    "set_aside": _set_aside,
    "gpsd": _address,
    "mounting_deg": lambda name, value: real_number(name, value, -360, 360),
    "presets": checked_presets,
    "preset": line_of_text,
    "scanning": _flag,
    "tile_file": line_of_text,
    "tile_server": checked_tile_server,
    "use_tile_server": _flag,
    "recording_s": lambda name, value: real_number(name, value, above=0),
    "token": _token,
}
