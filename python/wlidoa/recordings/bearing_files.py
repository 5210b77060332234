"""Files of bearings: the tables that people type after taking them by hand, and the DOA Log's."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..checks import line_of_text
from ..files.tables import Row, best_delimiter, is_comment, not_a_number, parse_number, split_rows, warn_of_column
from ..files.text import plain_digits, read_lines
from ..messages import Result

_LINES_TO_SNIFF = 50
_HEADINGS = {
    "latitude": r"(observer |obs |gps )?lat(itude)?",
    "longitude": r"(observer |obs |gps )?(lon|lng|long|longitude)",
    "bearing": r"(true |magnetic |mag |compass )?(bearing|azimuth|az|brg)( true| magnetic| mag)?",
    "std": r"(bearing )?(std|sd|sigma|error|deviation|uncertainty)",
    "transmitter": r"(transmitter|target|collar|tag|animal|fox)( id| name)?",
}
_NEEDED = ("latitude", "longitude", "bearing")
_UNITS = re.compile(r"\b(decimal|deg|degrees?|dd)\b")
_OTHER_UNITS = re.compile(r"(?<![a-z])(rad(ians?)?|mils?|gons?|grads?)(?![a-z])", re.IGNORECASE)
_BESIDE = re.compile(r"time|date|notes?|comments?|observer|station|name|id|no|index|unnamed 0|")
"""The headings of columns that say nothing about the fix."""
_NUMBER = r"(\d+[.,]?\d*)"
_SEXAGESIMAL = re.compile(
    rf"([+-]?){_NUMBER}(?:[°o\ufffdd :]+{_NUMBER}(?:['\u2032\u2019m :]+{_NUMBER})?)?['\"\u2032\u2019]*"
)
_DEGREE_SIGN = re.compile(r"\s*(°|o|\ufffd|deg|degrees?)$", re.IGNORECASE)
_SIDES = {"latitude": "NS", "longitude": "EW"}
_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360), "bearing": (-360, 360), "std": (1e-6, 180)}
_MISSING = ("", "na", "n/a", "#n/a", "nan", "-")
_EXAMPLE = "head its columns latitude, longitude and bearing"


@dataclass
class BearingTable:
    """The bearings toward one transmitter, in degrees."""

    latitude: list[float] = field(default_factory=list)
    longitude: list[float] = field(default_factory=list)
    bearing: list[float] = field(default_factory=list)
    std: list[float] = field(default_factory=list)
    """Empty if the table has no such column."""


def is_log(path: Path) -> bool:
    """Tell whether a text file is one that the DOA Log wrote."""
    return path.suffix.lower() == ".jsonl" or _log_columns(_headed_rows(path)[0])


def is_bearing_table(path: Path) -> bool:
    """Tell whether a text file has a heading of latitudes, longitudes or bearings, as a table of samples has not."""
    return any(_role(heading) in _NEEDED for heading in _headed_rows(path)[0])


def read_bearing_table(path: Path, declination_deg: float | None = None) -> dict[str, BearingTable]:
    """Return the bearings of each transmitter by its name, which is empty if the table has no such column.

    `declination_deg` is added to each bearing. Headings that speak of magnetic north need it.
    """
    headings, rows = _headed_rows(path)
    columns = _columns(headings, path)
    if declination_deg is None and "mag" in headings[columns["bearing"]].lower():
        raise ValueError(f"the bearings in {path} are magnetic; give --declination, in degrees east of true north")
    tables: dict[str, BearingTable] = {}
    for line, cells in rows:
        if is_comment(cells) or cells == headings:
            continue
        if len(cells) > len(headings):
            raise ValueError(f"line {line} of {path} has more values than headings; write decimals with a point")
        texts = {role: cells[k] if k < len(cells) else "" for role, k in columns.items()}
        if texts["bearing"].lower() in _MISSING:
            warnings.warn(f"line {line} of {path} has no bearing, and is left out", stacklevel=2)
            continue
        name = line_of_text(f"the name on line {line} of {path}", texts.pop("transmitter", ""))
        if "transmitter" in columns and not name:
            raise ValueError(f"line {line} of {path} names no transmitter; give each line its own")
        table = tables.setdefault(name, BearingTable())
        for role, text in texts.items():
            getattr(table, role).append(_degrees(text, role, line, path))
        table.bearing[-1] += declination_deg or 0.0
    if not tables:
        raise ValueError(f"{path} has no bearings below its headings")
    return tables


def read_log(path: Path) -> Iterator[Result]:
    """Yield the results of a log in either format. A last line that a power cut left unfinished is passed over."""
    unfinished = None
    for line, values in _json_lines(path) if path.suffix.lower() == ".jsonl" else _csv_frames(path):
        if unfinished:
            raise unfinished
        try:
            yield Result.from_dict(values)
        except ValueError as error:
            cause = str(error) if isinstance(values, dict) else "it is not a result"
            unfinished = ValueError(f"line {line} of {path} cannot be read ({cause}); mend or delete that line")
    if unfinished:
        warnings.warn(f"the last line of {path} is unfinished, and is left out", stacklevel=2)


def _json_lines(path: Path) -> Iterator[tuple[int, Any]]:
    for line, text in enumerate(read_lines(path), 1):
        if text.strip():
            values = None
            with contextlib.suppress(ValueError, RecursionError):
                values = json.loads(text)
            yield line, values


def _csv_frames(path: Path) -> Iterator[tuple[int, Any]]:
    """A frame has a row for each source, and the first of them is source 0."""
    headings, rows = _headed_rows(path)
    names = [heading.lower() for heading in headings]
    numbers = ("time_s", "frequency_hz", "offset_hz", "bandwidth_hz", "best_guess_deg")
    pose = ("heading_deg", "heading_std_deg", "latitude_deg", "longitude_deg")
    lists = {"angles_deg": "angle_deg", "powers_db": "power_db", "std_deg": "std_deg"}
    frame: tuple[int, dict[str, Any]] | None = None
    for line, cells in rows:
        if is_comment(cells) or cells == headings:
            continue
        row = dict(zip(names, cells, strict=False))
        values = {name: _value(text) for name, text in row.items()}
        if frame is None or not values.get("source"):
            if frame:
                yield frame
            fields = {name: values.get(name) for name in (*numbers, *pose)}
            texts = {name: row.get(name) or None for name in ("status", "calibration")}
            frame = line, {**fields, **texts, **{name: [] for name in (*lists, "aliases_deg")}}
        if isinstance(angle_deg := values.get("angle_deg"), float | str):
            for name, column in lists.items():
                frame[1][name].append(values.get(column))
            if row.get("mirror_bearing_deg") and isinstance(angle_deg, float):
                frame[1]["aliases_deg"].append(180 - angle_deg)
    if frame:
        yield frame


def _value(text: str) -> Any:
    number = parse_number(text)
    return text or None if number is None else number


def _log_columns(headings: list[str]) -> bool:
    return {"status", "angle_deg", "source"} <= {heading.lower() for heading in headings}


def _headed_rows(path: Path) -> tuple[list[str], Iterator[Row]]:
    """The headings, below any title, and the rows after them. Without headings that are known, there are neither."""

    def merit(cells: list[str]) -> float:
        return len({_role(cell) for cell in cells} - {None}) + len(_HEADINGS) * _log_columns(cells)

    lines = ((line, plain_digits(text)) for line, text in enumerate(read_lines(path), 1) if text.strip())
    top = list(itertools.islice(lines, _LINES_TO_SNIFF))
    delimiter = best_delimiter(top, lambda cells: merit(cells) ** 2)
    line, headings = max(split_rows(top, delimiter), key=lambda row: merit(row[1]), default=(0, []))
    if not merit(headings):
        return [], iter(())
    if headings[0] in ("#", "%") and delimiter == " ":
        headings = headings[1:]
    return headings, split_rows(itertools.chain((row for row in top if row[0] > line), lines), delimiter)


def _words(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", heading).lower()
    return " ".join(_UNITS.sub("", _OTHER_UNITS.sub("", spaced)).split())


def _role(heading: str) -> str | None:
    return next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, _words(heading))), None)


def _columns(headings: list[str], path: Path) -> dict[str, int]:
    columns: dict[str, int] = {}
    for k, heading in enumerate(headings):
        if (role := _role(heading)) in columns:
            raise ValueError(f"{path} has two columns of {role}s; rename or delete one")
        if role and _OTHER_UNITS.search(heading):
            raise ValueError(f"the column {heading!r} of {path} is not in degrees; convert it")
        if role:
            columns[role] = k
    if missing := [role for role in _NEEDED if role not in columns]:
        raise ValueError(f"{path} has no column of {missing[0]}s; {_EXAMPLE}")
    for k, heading in enumerate(headings):
        if k not in columns.values() and not _BESIDE.fullmatch(_words(heading)):
            warn_of_column(str(path), k, heading)
    return columns


def _degrees(cell: str, role: str, line: int, path: Path) -> float:
    """A number with or without a degree sign. A place may also be written as 52°12'30"N, or as W 0 7.25."""
    sides = _SIDES.get(role, "")
    side = next((letter for letter in (cell[:1].upper(), cell[-1:].upper()) if letter and letter in sides), "")
    text = _DEGREE_SIGN.sub("", cell.strip(f"{side}{side.lower()} "))
    if sides and (parts := _SEXAGESIMAL.fullmatch(text)) and parts[3]:
        whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts.groups()[1:])
        in_range = whole % 1 == 0 and max(minutes, seconds) < 60
        text = f"{parts[1]}{whole + minutes / 60 + seconds / 3600}" if in_range else ""
    value = parse_number(text)
    if not isinstance(value, float) or (side and value < 0):
        raise not_a_number(cell, line, str(path))
    least, most = _LIMITS[role]
    if not least <= value <= most:
        raise ValueError(f"{cell[:40]!r} on line {line} of {path} is no {role} in degrees; mend or delete that line")
    return -value if side and side == sides[1] else value
