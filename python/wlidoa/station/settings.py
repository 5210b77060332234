"""A station's settings, and the file that remembers them."""

from __future__ import annotations

import json
import re
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array
from ..arrays.sparse import SparseArray
from ..checks import one_of, real_number
from ..files.text import read_text
from ..files.writing import check_replaceable, replace_whole
from ..outputs.connections import checked_name
from ..outputs.server import new_token
from ..radios.gpsd import USUAL_ADDRESS, Fix, checked_address
from ..recordings.array_file import load_array
from ..signals.band.channels import Channels, checked_channels
from ..simulation.band import USUAL_FREQUENCY_HZ

FORMAT, FORMAT_VERSION = "gr-wlidoa station", 1
RADIOS = ("kraken", "usrp")
USRP_OPTIONS = ("device_address", "subdevices", "antenna", "lo_sharing", "reference")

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
    gain_db: float | None = None
    sample_rate: float | None = None
    array: Mapping[str, Any] | None = None
    calibration_file: str = "calibration.json"
    watch: Channels = ()
    ignore: Channels = ()
    heading_deg: float | None = None
    location: tuple[float, float] | None = None
    use_gps: bool = False
    gpsd: str = USUAL_ADDRESS
    recording_s: float = 30.0
    token: str = field(default_factory=new_token)

    def changed(self, changes: Mapping[str, Any]) -> StationSettings:
        """Return the settings with these changes, or raise a ValueError that names the setting at fault."""
        checked = {name: _CHECKS[one_of("setting", name, _CHECKS)](name, value) for name, value in changes.items()}
        settings = replace(self, **checked)
        if {"array", "frequency_hz"} & set(changes):
            settings.antennas()
        return settings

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
    if not path.exists():
        return usual
    try:
        if not path.is_file() or path.stat().st_size > _MAX_BYTES:
            raise ValueError("it is not a station's settings")
        if "\N{REPLACEMENT CHARACTER}" in (text := read_text(path)):
            raise ValueError("some of its letters are in an unknown code page, so it must be saved as UTF-8")
        fields = json.loads(text or json.dumps({"format": FORMAT, "version": FORMAT_VERSION}))
        if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
            raise ValueError("it is not a station's settings")
        if (version := fields.pop("version", None)) != FORMAT_VERSION:
            raise ValueError(f"its version is {version!r}, and this release reads {FORMAT_VERSION}")
        return usual.changed(fields)
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} cannot be used: {error}; mend it, or choose another with --settings") from None


def save_settings(path: Path, settings: StationSettings) -> None:
    """Write one setting on each line. Only its owner may read the file, since it holds the token."""
    fields = {"format": FORMAT, "version": FORMAT_VERSION, **vars(settings)}
    lines = (f"  {json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in fields.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    check_replaceable(path, FORMAT, "a station's settings", _MAX_BYTES)
    if not path.exists() or read_text(path) != text:
        replace_whole(path, text, private=True)


def _optional(**limits: float) -> Callable[[str, Any], float | None]:
    return lambda name, value: None if value is None else real_number(name, value, **limits)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.isprintable():
        raise ValueError(f"{name} must be a line of text, not {value!r:.80}")
    return value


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
    return {one_of("USRP option", key, USRP_OPTIONS): _text(key, entry) for key, entry in value.items()}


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
    if not re.fullmatch(r"[A-Za-z0-9_-]{12,128}", _text(name, value)):
        raise ValueError(f"{name} must be 12 or more letters and digits; delete its line to get a new one")
    return str(value)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "name": lambda _name, value: checked_name(value),
    "radio": lambda name, value: one_of(name, value, RADIOS),
    "kraken": _address,
    "usrp": _usrp,
    "frequency_hz": _optional(minimum=1e6, maximum=1e11),
    "gain_db": _optional(minimum=0, maximum=100),
    "sample_rate": _optional(minimum=2.4e5, maximum=1e8),
    "array": _array,
    "calibration_file": _text,
    "watch": checked_channels,
    "ignore": checked_channels,
    "heading_deg": _optional(minimum=-360, maximum=360),
    "location": _location,
    "use_gps": _flag,
    "gpsd": _address,
    "recording_s": lambda name, value: real_number(name, value, above=0),
    "token": _token,
}
