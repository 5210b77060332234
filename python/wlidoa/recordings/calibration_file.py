"""Calibration files: this module's versioned JSON, and gr-doa's phase and antenna files."""

from __future__ import annotations

import json
import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import real_number, whole_number
from ..files.text import parse_json, parse_list, warn_of_unused
from ..files.writing import HEADER_KEYS, JsonFormat, replace_whole
from ..signals.calibration import Calibration
from ..signals.delays import Measurement

CALIBRATION_FILE = JsonFormat("wlidoa-calibration", 2, "a calibration file", 1 << 22)
_MAX_GAIN_DB = 120
_MAX_HZ = 1e13
_MAX_DELAY_SAMPLES = 10_000


def load_calibration(path: str | os.PathLike[str], channels: int) -> Calibration:
    """The calibration of `channels` channels in a file of any of the three kinds, told apart by content."""
    path = Path(path).expanduser()
    text = CALIBRATION_FILE.read_text(path)
    try:
        return _from_json(text, channels, path) if text.lstrip().startswith("{") else _from_gr_doa(text, channels)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_calibration(path: str | os.PathLike[str], calibration: Calibration) -> None:
    """Write the file whole or not at all. An earlier calibration stays as NAME.bak; no other file is replaced."""
    path = Path(path).expanduser()
    CALIBRATION_FILE.check_writable(path)
    path = path.resolve()
    content = CALIBRATION_FILE.header() | _entry(calibration)
    lines = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in content.items())
    earlier = ",".join(f"\n    {json.dumps(_entry(measurement))}" for measurement in calibration.earlier)
    lines += f'  "earlier": [{earlier}\n  ]' if earlier else '  "earlier": []'
    if len(lines) >= CALIBRATION_FILE.max_bytes - 8:
        raise OSError(f"{path} cannot hold another measurement; start another file")
    replace_whole(path, f"{{\n{lines}\n}}\n")


def _entry(measurement: Measurement) -> dict[str, Any]:
    delays_s, positions = measurement.delays_s, measurement.positions
    return {
        "frequency_hz": measurement.frequency_hz,
        "sample_rate_hz": measurement.sample_rate_hz,
        "offset_hz": round(measurement.offset_hz, 1),
        "elements": measurement.elements,
        "spacing": measurement.spacing,
        "positions": None if positions is None else (positions.round(6) + 0.0).tolist(),
        "pilot_deg": measurement.pilot_deg,
        "gains_db": measurement.gains_db.round(5).tolist(),
        "phases_deg": measurement.phases_deg.round(5).tolist(),
        "delays_ns": None if delays_s is None else ((delays_s * 1e9).round(4) + 0.0).tolist(),
        "delay_std_ns": None if delays_s is None else round(measurement.delay_std_s * 1e9, 4),
    }


def _from_json(text: str, channels: int, path: Path) -> Calibration:
    try:
        content = parse_json(text, path)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"not valid JSON ({error}); mend it or calibrate again") from None
    CALIBRATION_FILE.check_header(content)
    earlier = content.get("earlier") or []
    if not isinstance(earlier, list) or not all(isinstance(entry, dict) for entry in earlier):
        raise ValueError('"earlier" must be a list of measurements; mend it or calibrate again')
    latest, *others = (_from_entry(entry, channels) for entry in (content, *earlier))
    warn_of_unused(content, {*HEADER_KEYS, *_entry(latest), "earlier"}, path)
    for entry in earlier:
        warn_of_unused(entry, {*HEADER_KEYS, *_entry(latest)}, path)
    if any((other.frequency_hz is None) != (latest.frequency_hz is None) for other in others):
        raise ValueError('"frequency_hz" is given for some measurements only; fill it in')
    return replace(latest, earlier=tuple(others))


def _from_entry(content: dict[str, Any], channels: int) -> Calibration:
    gains_db = [real_number("a gain", g, -_MAX_GAIN_DB, _MAX_GAIN_DB) for g in _column(content, "gains_db", channels)]
    phases_deg = [real_number("a phase", phase) for phase in _column(content, "phases_deg", channels)]
    elements = None
    if content.get("elements") is not None:
        elements = tuple(whole_number("an element", e, 0, 10**6) for e in _column(content, "elements", channels))
    rate = _optional(content, "sample_rate_hz", minimum=1, maximum=_MAX_HZ)
    offset_hz, delays_s, delay_std_ns = 0.0, None, 0.0
    if rate is not None:
        offset_hz = real_number("offset_hz", content.get("offset_hz"), -rate, rate)
    if content.get("delays_ns") is not None:
        if rate is None:
            raise ValueError('"delays_ns" needs "sample_rate_hz" and "offset_hz"; fill them in')
        most_ns = 1e9 * _MAX_DELAY_SAMPLES / rate
        delays_ns = [real_number("a delay", d, -most_ns, most_ns) for d in _column(content, "delays_ns", channels)]
        delays_s = (np.array(delays_ns) - delays_ns[0]) / 1e9
        delay_std_ns = _optional(content, "delay_std_ns", minimum=0, maximum=most_ns) or 0.0
    return Calibration(
        10 ** (-np.array(gains_db) / 20) * np.exp(-1j * np.radians(phases_deg)),
        _optional(content, "frequency_hz", minimum=1, maximum=_MAX_HZ),
        elements,
        _optional(content, "spacing", above=0),
        _optional(content, "pilot_deg", minimum=-180, maximum=180),
        rate,
        offset_hz,
        delays_s,
        delay_std_ns / 1e9,
        None if content.get("positions") is None else _positions(content["positions"], channels),
    )


def _positions(pairs: object, channels: int) -> np.ndarray:
    if not isinstance(pairs, list) or [isinstance(pair, list) and len(pair) for pair in pairs] != [2] * channels:
        raise ValueError(f'"positions" must hold an x and a y for each of {channels} channels; calibrate again')
    return np.array([[real_number("a position", value, -1e6, 1e6) for value in pair] for pair in pairs])


def _column(content: dict[str, Any], key: str, channels: int) -> list[Any]:
    if not isinstance(values := content.get(key), list):
        raise ValueError(f'"{key}" must be a list with one number a channel')
    if len(values) != channels:
        raise ValueError(f'"{key}" is for {len(values)} channels and the array has {channels}; calibrate again')
    return values


def _optional(content: dict[str, Any], key: str, **limits: float) -> float | None:
    return None if content.get(key) is None else real_number(key, content[key], **limits)


def _from_gr_doa(text: str, channels: int) -> Calibration:
    lines = [(number, line.split("#")[0].strip(" \t,;")) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line.strip()]
    # Titles and column names are passed over. Further down, words are more likely a damaged number.
    while lines and _is_title(lines[0][1]):
        del lines[0]
    rows = [_row(line, number, alone=len(lines) == channels - 1) for number, line in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(f"lines {lines[0][0]} and {number} hold different counts of numbers; fill in the gap")
    shape = (len(rows), *{len(row) for row in rows})
    if shape in ((channels - 1, 1), (1, channels - 1)):
        gains, phases = np.ones(channels), -np.array([0.0, *np.ravel(rows)])
    elif shape == (channels, 2):
        gains, phases = np.array(rows, float).T
    else:
        raise ValueError(
            f"found {len(rows)} lines of numbers, but for {channels} channels a gr-doa phase file has {channels - 1} "
            f"lines of one number and an antenna file {channels} lines of two; check the file and the channel count"
        )
    if not (np.abs(phases) <= 2 * math.pi + 0.01).all():
        raise ValueError(f"a phase of {np.abs(phases).max():g} is beyond 2 pi; gr-doa's files are in radians")
    if not (gains > 0).all() or not gains.max() < 10 ** (_MAX_GAIN_DB / 20) * gains.min():
        raise ValueError(f"channel {gains.argmin()} has a gain of {gains.min():g}; gr-doa's gains are linear, above 0")
    # gr-doa's gains have unit norm; referring them to channel 0 keeps powers and the squelch meaningful.
    corrections = np.exp(-1j * phases) / gains
    return Calibration(corrections / corrections[0])


def _is_title(line: str) -> bool:
    return bool(re.match(r"""[\s"']*[^\W\d]""", line)) and not re.match(r"(?i)(nan|inf)\b|\S+[\s,;]+-?\d+\.\d+$", line)


def _row(line: str, number: int, alone: bool) -> list[int | float]:
    """`alone` says that the line count is a phase file's, so that one number is expected."""
    if re.search(r"\(\s*[\d.]+\s*\)", line):
        raise ValueError(f"the brackets in line {number} may mean a negative number; write a minus sign, or none")
    with_comma = r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?"
    words = re.split(r"[\s;]+", line.replace('"', "").replace("\N{MINUS SIGN}", "-").strip())
    if len(words) == (1 if alone else 2) and all(re.fullmatch(with_comma, word) for word in words):
        line = " ".join(words).replace(",", ".")
    elif re.fullmatch(r"[+-]?\d+,\d+", line):
        raise ValueError(f"{line!r} in line {number} may be one number or two; write decimals with a point")
    return parse_list(line, f"line {number}")
