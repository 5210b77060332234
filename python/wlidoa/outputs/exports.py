"""The two files that programs written for a KrakenSDR poll: the phone app's CSV and DF-Aggregator's XML.

The CSV's second field runs clockwise from forward, as our angles do. Its spectrum and the XML's DOA run the other way.
"""

from __future__ import annotations

import math
from xml.etree import ElementTree

import numpy as np

from ..arrays.base import Array, wrapped_deg
from ..signals.band.channels import as_offsets
from ..tracking.view_model import FRESH_S, Entry
from .state import Moment

_MOST_LINES = 16
_LEAST_LOBE_DEG = 4.0
_LOBE_DB = 30.0
_LEAST_POWER_DB = -100.0
_RASTERS_HZ = (5_000, 12_500)
_UNKNOWN = "NaN"
"""Every reader takes this for a number, and none for a place."""


def phone_csv(now: Moment) -> str:
    """A line for each track that is on the air, the selected one first. Nothing while the selected one is silent."""
    live = [entry for entry in now.entries if now.age_s(entry) < FRESH_S]
    if now.selected is None or now.age_s(now.selected) >= FRESH_S:
        return ""
    live.sort(key=lambda entry: (entry is not now.selected, -entry.power_db))
    return "".join(", ".join(_fields(now, entry)) + " \n" for entry in live[:_MOST_LINES])


def _fields(now: Moment, entry: Entry) -> list[str]:
    assert now.array is not None
    fix, levels_db = now.surroundings.fix, _lobes_db(entry, now.is_line)
    heading = _UNKNOWN if entry.heading_deg is None else f"{entry.heading_deg:.1f}"
    return [
        str(_unix_ms(now, entry)),
        str(round(entry.angle_deg) % 360),
        f"{_confidence_db(levels_db):.2f}",
        f"{max(entry.power_db, _LEAST_POWER_DB):.1f}",
        str(nominal_hz(now, entry)),
        _antenna_type(now.array),
        str(_duration_ms(entry)),
        _csv_text(now.surroundings.name),
        *((f"{fix.latitude_deg:.7f}", f"{fix.longitude_deg:.7f}") if fix else (_UNKNOWN, _UNKNOWN)),
        heading,
        heading,
        "GPS",
        *"RRRR",
        *(f"{level:.2f}" for level in levels_db),
    ]


def aggregator_xml(now: Moment, mirror: bool = False) -> bytes:
    """The selected track, or on a line its `mirror` image. CONF is 0 unless it is a true bearing from a known place."""
    entry, fix = now.selected, now.surroundings.fix
    live = entry is not None and now.age_s(entry) < FRESH_S
    heading_deg = entry.heading_deg if entry and live else now.heading_deg
    usable = live and fix is not None and heading_deg is not None and (now.is_line or not mirror)
    sides_deg = [entry.angle_deg, 180 - entry.angle_deg] if entry else [0.0, 0.0]
    result = entry.result if entry else {}
    fields = {
        "STATION_ID": now.surroundings.name + " mirror" * mirror,
        "TIME": _unix_ms(now, entry if live else None),
        "GPS_TIME": 0,
        "FREQUENCY": f"{nominal_hz(now, entry) / 1e6:.6f}",
        "LOCATION": {
            "LATITUDE": f"{fix.latitude_deg:.7f}" if fix else _UNKNOWN,
            "LONGITUDE": f"{fix.longitude_deg:.7f}" if fix else _UNKNOWN,
            "HEADING": _within_a_turn(heading_deg or 0.0),
            "SPEED": f"{fix.speed_m_s if fix else 0:.1f}",
        },
        "DOA": _within_a_turn(-sides_deg[mirror]),
        "PWR": f"{max(entry.power_db - _LEAST_POWER_DB, 0) if entry and live else 0:.1f}",
        "CONF": int(100 * _confidence_db(_lobes_db(entry, now.is_line))) if entry and usable else 0,
        "LATENCY": _duration_ms(entry) if entry else 0,
        "PROCESSING_TIME": 0,
        "ADC_OVERDRIVE": int(bool(result.get("overdrive"))),
        "NUM_CORRELATED_SOURCES": 0,
        "SNR_DB": f"{entry.snr_db if entry and entry.snr_db else 0:.1f}",
        **({"MIRROR_DOA": _within_a_turn(-sides_deg[not mirror])} if now.is_line else {}),
    }
    return bytes(ElementTree.tostring(_element("DATA", fields), "us-ascii", xml_declaration=False))


def nominal_hz(now: Moment, entry: Entry | None) -> int:
    """The channel, not the measured frequency: two stations cross their bearings only if theirs are exactly equal."""
    tuned_hz = (now.spectrum and now.spectrum.frequency_hz) or 0.0
    watched = as_offsets(now.surroundings.watch, now.spectrum.sample_rate if now.spectrum else 0, tuned_hz)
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
    width_deg = max(2 * entry.std_deg, _LEAST_LOBE_DEG)

    def lobe_db(angle_deg: float) -> np.ndarray:
        apart = wrapped_deg(np.arange(360) + angle_deg) / width_deg
        return np.asarray(10 * np.log10(np.exp(-(apart**2) / 2) + 10 ** (-_LOBE_DB / 10)))

    levels_db = lobe_db(round(entry.angle_deg))
    if is_line:
        # As high, but for the least step that keeps the peak where the second field is.
        levels_db = np.maximum(levels_db, lobe_db(180 - round(entry.angle_deg)) - 0.02)
    return np.asarray(levels_db - levels_db.min())


def _confidence_db(levels_db: np.ndarray) -> float:
    return float(levels_db.max() - 10 * math.log10(np.mean(10 ** (levels_db / 10))))


def _antenna_type(array: Array) -> str:
    places = array.positions @ [1, 1j]
    places, turns = places - places.mean(), np.exp(-2j * np.pi * np.arange(array.sensors) / array.sensors)
    if array.max_angle_deg == 90:
        return "ULA"
    return "UCA" if np.allclose(places, abs(places[0]) * turns, rtol=0.01) else "Custom"


def _unix_ms(now: Moment, entry: Entry | None) -> int:
    """By this computer's clock, since a radio's may start at 0."""
    return round(1000 * (entry.unix_s if entry else now.unix_s))


def _duration_ms(entry: Entry) -> int:
    return round(1000 * entry.result.get("duration_s", 0.1))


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
