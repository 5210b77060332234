"""Results in a text file, as CSV or JSON lines."""

from __future__ import annotations

import contextlib
import csv
import io
import math
import os
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..files.writing import checked_output, create_unused, json_line
from ..messages import EMISSION_FIELDS, Result

LOG_VERSION = 1
_FRAME_COLUMNS = ("frame", "time_s", "frequency_hz", "status")
_SOURCE_COLUMNS = {"angle_deg": "angles_deg", "power_db": "powers_db", "std_deg": "std_deg"}
_DETAIL_COLUMNS = ("residual_db", "best_guess_deg", "method", "dropped", "calibration", "overdrive")
_COLUMNS = (*_FRAME_COLUMNS, "source", *_SOURCE_COLUMNS, *_DETAIL_COLUMNS, "version")
# A log of emissions or tracks is version 3. Any other keeps the columns that its readers know.
_BAND_VERSION = 3
_TRACK_COLUMNS = {
    "track": "id",
    "track_angle_deg": "angle_deg",
    "track_std_deg": "std_deg",
    "track_bearing_deg": "bearing_deg",
}
_BAND_COLUMNS = (*EMISSION_FIELDS, "heading_deg", "bearing_deg", "mirror_bearing_deg", *_TRACK_COLUMNS, "rate_deg_s")
_POSE_COLUMNS = ("heading_std_deg", "latitude_deg", "longitude_deg", "speed_m_s")
_MAX_TAG_COLUMNS = 64
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def checked_suffix(path: str | os.PathLike[str]) -> str:
    """Return the ending of a log's name, or raise a ValueError if it names no format."""
    if Path(path).suffix.lower() not in (".csv", ".jsonl"):
        raise ValueError(f"the log's name, {os.fspath(path)!r}, sets its format; end it in .csv or .jsonl")
    return Path(path).suffix


class ResultLog:
    """A new log at `path`, or under the next free numbered name. The suffix, .csv or .jsonl, sets the format.

    If the file is moved, deleted or emptied, as when logs are rotated, it is begun again under the same name.
    Unless it `must_open`, a file that cannot be made raises nothing yet, and each result tries again.
    """

    def __init__(self, path: str | os.PathLike[str], must_open: bool = True) -> None:
        self._is_csv = checked_suffix(path).lower() == ".csv"
        self.path, self._is_made = Path(path), False
        self.failure = ""
        """Why the file could not be made at first, if it could not."""
        self._of_band: bool | None = None
        self._tag_keys: list[str] = []
        self._header = _csv_text([_COLUMNS]) if self._is_csv else ""
        try:
            self._make()
        except (OSError, ValueError) as error:
            if must_open:
                raise
            self.failure = str(error)

    def _make(self) -> None:
        self.path = create_unused(checked_output(self.path).with_suffix(""), [self.path.suffix])[0].resolve()
        self._is_made = True
        with contextlib.suppress(OSError):  # the first result tries again, and reports it
            self._append("")

    def write(self, result: Result) -> None:
        """Add a result to the file, or raise an OSError."""
        if not self._is_made:
            try:
                self._make()
            except ValueError as error:  # a folder has its name
                raise OSError(str(error)) from None
        if self._is_csv:
            if self._of_band is None:
                self._of_band = result.snr_db is not None or result.tracks is not None
                if self._of_band:
                    self._header = _csv_text([_COLUMNS + _BAND_COLUMNS + _POSE_COLUMNS])
                    self.path.write_bytes(b"")
            new_keys = [key for key in result.tags or () if key not in self._tag_keys]
            if new_keys := new_keys[: _MAX_TAG_COLUMNS - len(self._tag_keys)]:
                self._add_tag_columns(new_keys)
            self._append(_csv_rows(result, self._of_band, self._tag_keys))
        else:
            self._append(json_line({**replace(result, measured=None).as_dict(), "version": LOG_VERSION}) + "\n")

    def _add_tag_columns(self, keys: list[str]) -> None:
        """A tag may first come late, so the file is written anew with empty cells, and replaced when that is whole."""
        header = self._header.rstrip("\n") + "," + _csv_text([[_cell(f"tag_{key}") for key in keys]])
        self._append("")
        with tempfile.TemporaryDirectory(dir=self.path.parent, prefix=".") as folder:
            draft = Path(folder, self.path.name)
            with self.path.open("rb") as old, draft.open("wb") as new:
                old.readline()
                new.write(header.encode())
                new.writelines(line.rstrip(b"\n") + b"," * len(keys) + b"\n" for line in old)
            shutil.copymode(self.path, draft)
            draft.replace(self.path)
        self._header = header
        self._tag_keys += keys

    def _append(self, text: str) -> None:
        """Whole results only, and at once, so that the log can be followed and outlives a crash."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab", buffering=0) as file:
            size_bytes = file.tell()
            data = (text if size_bytes else self._header + text).encode()
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                with contextlib.suppress(OSError):
                    file.truncate(size_bytes)
                raise


def _csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _csv_rows(result: Result, of_band: bool, tag_keys: list[str]) -> str:
    """One row a source. A frame without any still has a row, for its status."""
    sources = np.transpose([getattr(result, key) for key in _SOURCE_COLUMNS.values()]).tolist()
    before, after = ([getattr(result, key) for key in keys] for keys in (_FRAME_COLUMNS, _DETAIL_COLUMNS))
    tags, rows = [_tag_cell((result.tags or {}).get(key)) for key in tag_keys], []
    for index, source in enumerate(sources) if sources else [(None, [None] * len(_SOURCE_COLUMNS))]:
        rest = [_BAND_VERSION, *_band_cells(result, index, source[0])] if of_band else [LOG_VERSION]
        rows.append([*map(_cell, [*before, index, *source, *after, *rest]), *tags])
    return _csv_text(rows)


def _tag_cell(value: Any) -> Any:
    """A number keeps all its digits, since its unit is unknown. What is neither a number nor text becomes JSON."""
    if isinstance(value, float) and math.isfinite(value):
        return value
    return _cell(value if value is None or isinstance(value, str | int | float) else json_line(value))


def _band_cells(result: Result, source: int | None, angle_deg: float | None) -> list[Any]:
    tracks, heading_deg = result.tracks or (), result.heading_deg
    track = tracks[source].as_dict() if source is not None and source < len(tracks) else {}
    bearings_deg: list[float | None] = [None, None]
    if heading_deg is not None and angle_deg is not None:
        mirror_deg = (heading_deg + 180 - angle_deg) % 360 if "mirror_bearing_deg" in track else None
        bearings_deg = [(heading_deg + angle_deg) % 360, mirror_deg]
    from_track = map(track.get, (*_TRACK_COLUMNS.values(), "rate_deg_s"))
    emission, pose = ([getattr(result, key) for key in keys] for keys in (EMISSION_FIELDS, _POSE_COLUMNS))
    return [*emission, heading_deg, *bearings_deg, *from_track, *pose]


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 6) if math.isfinite(value) else None
    if isinstance(value, bool | np.bool_):
        return int(value)
    if not isinstance(value, str):
        return value
    # Messages can come from another machine, and a spreadsheet would run such text.
    text = f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return text.replace("\r", "\\r").replace("\n", "\\n")  # a row is one line
