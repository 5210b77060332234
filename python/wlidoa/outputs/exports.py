"""The view model in the forms that the web server hands out: JSON, and two files for KrakenSDR map programs.

docs/reference/web.md describes them. The second field of the phone app's CSV runs clockwise from forward, as our
angles do. Its spectrum and the DOA of DF-Aggregator's XML run the other way.
"""

from __future__ import annotations

import base64
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..arrays.base import Array, wrapped_deg
from ..messages import NO_SOURCE, OK, STATUS_MEANINGS, Result
from ..radios.vehicle import Fix
from ..signals.band.channels import Channels, as_offsets
from ..signals.band.waterfall import Spectrum
from ..signals.calibration import STATE_WORDS
from ..tracking.track import Channel
from ..tracking.view_model import SILENCE_S, Entry, Moment, ViewModel

STATE_VERSION = 1
_MOST_LINES = 16
_LEAST_LOBE_DEG = 4.0
_LOBE_DB = 30.0
_LEAST_POWER_DB = -100.0
_RASTERS_HZ = (5_000, 12_500)
_UNKNOWN = "NaN"
"""Every reader of the CSV takes this for a number, and none for a place."""


@dataclass(frozen=True)
class Condition:
    """One part of the station, in words."""

    ok: bool
    text: str


@dataclass(frozen=True)
class Surroundings:
    """What the results do not tell. A condition that is None is made out from them."""

    name: str = ""
    fix: Fix | None = None
    position: Condition | None = None
    radio: Condition | None = None
    calibration: Condition | None = None
    notes: list[str] = field(default_factory=list)
    watch: Channels = ()
    station: Mapping[str, Any] | None = None
    """The settings that the page may change, and what the station is doing."""
    heading: tuple[float | None] | None = None
    """What the heading is now, which may be unknown. Otherwise it is that of the last result."""


def _moment(model: ViewModel, around: Surroundings) -> Moment:
    return replace(model.moment(), heading_deg=around.heading[0]) if around.heading else model.moment()


def state(model: ViewModel, around: Surroundings) -> dict[str, Any]:
    """Return what /api/state holds."""
    now, fix = _moment(model, around), around.fix
    latest = next((result for _, result in model.results.last(1)), Result(NO_SOURCE))
    doubts = {
        round(Channel.of(result).centre_hz, -4): result.fault or STATUS_MEANINGS.get(result.status, result.status)
        for result in model.live_results()
        if result.status not in (OK, NO_SOURCE) and not any(e.channel.overlaps(Channel.of(result)) for e in now.live)
    }
    flowing, calibration = now.now_s - model.heard_s < SILENCE_S, latest.calibration or "none"
    radio = around.radio if around.radio and not (around.radio.ok and not flowing) else None
    conditions = {
        "radio": radio or Condition(flowing, "results are arriving" if flowing else "no data is arriving"),
        "calibration": around.calibration or Condition(calibration == OK, STATE_WORDS.get(calibration, calibration)),
        "position": around.position or Condition(bool(fix), "typed in" if fix else "no position was given"),
    }
    return {
        "version": STATE_VERSION,
        "name": around.name,
        "time_s": time.time(),
        "heading_deg": now.heading_deg,
        "position": fix and vars(fix),
        "max_angle_deg": now.array and now.array.max_angle_deg,
        "frequency_hz": now.spectrum and now.spectrum.frequency_hz,
        "sample_rate": now.spectrum and now.spectrum.sample_rate,
        "tracks": [
            one.track.as_dict() | {"angle_deg": now.angle_deg(one), "age_s": now.age_s(one), "live": now.is_live(one)}
            for one in now.entries
        ],
        "selected": now.selected and now.selected.track.id,
        "chosen": now.chosen is not None,
        "signals": [{**vars(Channel.of(result)), "snr_db": result.snr_db} for result in model.live_signals()],
        "untrusted": [{"frequency_hz": centre_hz, "text": why} for centre_hz, why in doubts.items()],
        "conditions": {name: vars(condition) for name, condition in conditions.items()},
        "notes": around.notes,
        "results": model.results.count,
        "dropped": latest.dropped or 0,
        "station": around.station,
    }


def waterfall_row(spectrum: Spectrum) -> dict[str, Any]:
    pixels = base64.b64encode(spectrum.brightness.tobytes()).decode()
    return {"time_s": spectrum.time_s, "low_hz": spectrum.low_hz, "width_hz": spectrum.sample_rate, "pixels": pixels}


def waterfall_mark(result: Result) -> dict[str, Any]:
    channel = Channel.of(result)
    place = {"centre_hz": channel.centre_hz, "width_hz": round(channel.width_hz)}
    return {"time_s": result.time_s, "duration_s": result.duration_s, **place, "angles_deg": result.angles_deg.round(1)}


def phone_csv(model: ViewModel, around: Surroundings) -> str:
    """Return a line for each track that is on the air, the selected one first, or nothing while that one is silent."""
    now = _moment(model, around)
    live = now.live[:_MOST_LINES] if now.is_live(now.selected) else []
    return "".join(", ".join(_fields(now, around, entry)) + " \n" for entry in live)


def _fields(now: Moment, around: Surroundings, entry: Entry) -> list[str]:
    assert now.array is not None
    fix, levels_db = around.fix, _lobes_db(entry, _is_line(now.array))
    heading = _UNKNOWN if entry.result.heading_deg is None else f"{entry.result.heading_deg:.1f}"
    return [
        str(round(1000 * entry.unix_s)),
        str(round(entry.track.angle_deg) % 360),
        f"{_confidence_db(levels_db):.2f}",
        f"{max(entry.track.power_db, _LEAST_POWER_DB):.1f}",
        str(_nominal_hz(now, around.watch, entry)),
        _antenna_type(now.array),
        str(_duration_ms(entry)),
        _csv_text(around.name),
        *((f"{fix.latitude_deg:.7f}", f"{fix.longitude_deg:.7f}") if fix else (_UNKNOWN, _UNKNOWN)),
        heading,
        heading,
        "GPS",
        *"RRRR",
        *(f"{level:.2f}" for level in levels_db),
    ]


def aggregator_xml(model: ViewModel, around: Surroundings, mirror: bool = False) -> bytes:
    """Return the selected track, or on a line its `mirror` image. CONF is 0 unless it is a bearing from a place."""
    now = _moment(model, around)
    entry, fix, live, is_line = now.selected, around.fix, now.is_live(now.selected), _is_line(now.array)
    heading_deg = entry.result.heading_deg if entry and live else now.heading_deg
    usable = live and fix is not None and heading_deg is not None and (is_line or not mirror)
    sides_deg = [entry.track.angle_deg, 180 - entry.track.angle_deg] if entry else [0.0, 0.0]
    fields = {
        "STATION_ID": around.name + " mirror" * mirror,
        "TIME": round(1000 * (entry.unix_s if entry and live else time.time())),
        "GPS_TIME": 0,
        "FREQUENCY": f"{_nominal_hz(now, around.watch, entry) / 1e6:.6f}",
        "LOCATION": {
            # A NaN here would make DF-Aggregator drop every station from its map.
            "LATITUDE": f"{fix.latitude_deg if fix else 0:.7f}",
            "LONGITUDE": f"{fix.longitude_deg if fix else 0:.7f}",
            "HEADING": _within_a_turn(heading_deg or 0.0),
            "SPEED": f"{fix.speed_m_s if fix else 0:.1f}",
        },
        "DOA": _within_a_turn(-sides_deg[mirror]),
        "PWR": f"{max(entry.track.power_db - _LEAST_POWER_DB, 0) if entry and live else 0:.1f}",
        "CONF": int(100 * _confidence_db(_lobes_db(entry, is_line))) if entry and usable else 0,
        "LATENCY": _duration_ms(entry) if entry else 0,
        "PROCESSING_TIME": 0,
        "ADC_OVERDRIVE": int(bool(entry and entry.result.overdrive)),
        "NUM_CORRELATED_SOURCES": 0,
        "SNR_DB": f"{entry.track.snr_db if entry and entry.track.snr_db else 0:.1f}",
        **({"MIRROR_DOA": _within_a_turn(-sides_deg[not mirror])} if is_line else {}),
    }
    return bytes(ElementTree.tostring(_element("DATA", fields), "us-ascii", xml_declaration=False))


def _nominal_hz(now: Moment, watch: Channels, entry: Entry | None) -> int:
    """The channel, not the measured frequency: two stations cross their bearings only if theirs are exactly equal."""
    tuned_hz = (now.spectrum and now.spectrum.frequency_hz) or 0.0
    watched = as_offsets(watch, now.spectrum.sample_rate if now.spectrum else 0, tuned_hz)
    if entry is None:
        return round(tuned_hz + (watched[0][0] if watched else 0))
    centre_hz = entry.channel.centre_hz
    named = [
        tuned_hz + offset
        for offset, width in watched
        if abs(tuned_hz + offset - centre_hz) <= (width + entry.channel.width_hz) / 2
    ]
    channels = named or [raster * round(centre_hz / raster) for raster in _RASTERS_HZ]
    return round(min(channels, key=lambda channel: abs(channel - centre_hz)))


def _lobes_db(entry: Entry, is_line: bool) -> np.ndarray:
    """For each degree counter-clockwise from forward. The app draws this, and needs lobes of some width."""
    width_deg = max(2 * entry.track.std_deg, _LEAST_LOBE_DEG)

    def lobe_db(angle_deg: float) -> np.ndarray:
        apart = wrapped_deg(np.arange(360) + angle_deg) / width_deg
        return np.asarray(10 * np.log10(np.exp(-(apart**2) / 2) + 10 ** (-_LOBE_DB / 10)))

    levels_db = lobe_db(round(entry.track.angle_deg))
    if is_line:
        # As high, but for the least step that keeps the peak where the second field is.
        levels_db = np.maximum(levels_db, lobe_db(180 - round(entry.track.angle_deg)) - 0.02)
    return np.asarray(levels_db - levels_db.min())


def _confidence_db(levels_db: np.ndarray) -> float:
    return float(levels_db.max() - 10 * math.log10(np.mean(10 ** (levels_db / 10))))


def _antenna_type(array: Array) -> str:
    places = array.positions @ [1, 1j]
    places, turns = places - places.mean(), np.exp(-2j * np.pi * np.arange(array.sensors) / array.sensors)
    if _is_line(array):
        return "ULA"
    return "UCA" if np.allclose(places, abs(places[0]) * turns, rtol=0.01) else "Custom"


def _is_line(array: Array | None) -> bool:
    return array is not None and not array.full_circle


def _duration_ms(entry: Entry) -> int:
    return round(1000 * (entry.result.duration_s or 0.1))


def _within_a_turn(angle_deg: float) -> str:
    return f"{round(angle_deg, 1) % 360:.1f}"


def _csv_text(name: str) -> str:
    """The readers split at commas and know no quoting, a browser may be shown it, and a spreadsheet runs formulas."""
    plain = " ".join(name.translate(dict.fromkeys(map(ord, ',"<>&'), " ")).split())
    return plain.lstrip("=+-@ ") or "station"


def _element(tag: str, content: object) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    if isinstance(content, dict):
        element.extend([_element(*child) for child in content.items()])
    else:
        element.text = str(content)
    return element
