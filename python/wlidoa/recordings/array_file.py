"""Files that describe an array: this module's versioned JSON, and antenna positions as people type or tabulate them."""

from __future__ import annotations

import json
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array, checked_array
from ..arrays.corrections import Corrections
from ..arrays.learned import LearnedArray, kept
from ..arrays.sparse import SparseArray
from ..checks import hertz, real_number
from ..files.tables import parse_table
from ..files.text import parse_list, read_text
from ..files.writing import JsonFormat, replace_whole
from .geometry import geometry_fields

ARRAY_FILE = JsonFormat("wlidoa-array", 1, "an array file", 1 << 24)
_MAX_VALUE = 1e6
_MAX_ORDER = 64
METRES_IN = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_ORDER_HEADING = re.compile(r"ch|channel|antenna|element|index", re.IGNORECASE)


def load_array(path: str | os.PathLike[str]) -> Array:
    """Read an array from a file that `wlidoa calibrate` or `save_array` wrote.

    Args:
        path: the JSON array file. A leading ~ stands for the home folder.

    Returns:
        The array, for `estimate` and the blocks. If the file holds what was learned from measurements, the array's
        steering vectors include those corrections. Otherwise it is a `SparseArray` or an `AntennaArray`.

    Raises:
        ValueError: if the file is damaged, is of another kind, or comes from a later release.
        OSError: if the file cannot be read.
    """
    path = Path(path).expanduser()
    text = ARRAY_FILE.read_text(path)
    try:
        return _from_content(json.loads(text))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON ({error}); name an array file, or mend this one") from None
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None


def save_array(path: str | os.PathLike[str], array: Array) -> None:
    """Write an array to a JSON file, which `load_array`, the Antenna Array block and --array read.

    The file holds the layout and the frequency in Hz. A line is stored as grid points and a spacing, in wavelengths
    or metres as it was given. Other arrays are stored as positions in metres, of shape (M, 2). What `learn_array`
    found is stored too. The file is written whole or not at all.

    Args:
        path: the file to write. If it is an array file already, the old one is kept as NAME.bak.
        array: a `SparseArray`, an `AntennaArray` or a learned array.

    Raises:
        OSError: if the folder is missing or not writable, or `path` is a file of another kind.
    """
    ARRAY_FILE.check_writable(path)
    array = array.as_learned if isinstance(array, LearnedArray) else checked_array(array)
    content = ARRAY_FILE.header() | geometry_fields(array) | {"frequency_hz": array.frequency_hz}
    if isinstance(array, LearnedArray):
        content["expected_error"] = array._expected_error
        content["angles_deg"] = (array.angles_deg.round(6) + 0.0).tolist()
        for key, values in vars(array.corrections).items():
            content[key] = (np.stack([values.real, values.imag], axis=-1).round(10) + 0.0).tolist()
    lines = ",\n".join(f'  "{key}": {_a_row_a_line(value)}' for key, value in content.items())
    replace_whole(Path(path).expanduser().resolve(), f"{{\n{lines}\n}}\n")


def _a_row_a_line(value: Any) -> str:
    if np.ndim(value) < 2:
        return json.dumps(value)
    return "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"


def _from_content(content: Any) -> Array:
    if isinstance(content, dict) and content.get("format") == "wlidoa-calibration":
        raise ValueError("this is a calibration of the channels, not an array file; give it as the calibration")
    ARRAY_FILE.check_header(content)
    frequency_hz = content.get("frequency_hz")
    if frequency_hz is not None:
        frequency_hz = hertz("frequency_hz", frequency_hz)
    nominal = _nominal(content, frequency_hz)
    if not content.keys() & {"angles_deg", "gains", "coupling", "series"}:
        return kept(nominal)

    error = real_number("expected_error", content.get("expected_error", 0), 0, 2)
    sensors = nominal.sensors
    angles_deg = _numbers(content, "angles_deg", (None,), "a list of angles")
    gains, coupling, series = (
        _numbers(content, key, (sensors, *shape, 2), f"{what} for each of the {sensors} channels") @ [1, 1j]
        for key, shape, what in (
            ("gains", (), "a real and an imaginary part"),
            ("coupling", (sensors,), f"{sensors} such pairs as [0.1, -0.2]"),
            ("series", (None,), "a list of such pairs as [0.1, -0.2]"),
        )
    )
    if series.shape[1] % 2 == 0 or series.shape[1] > 2 * _MAX_ORDER + 1:
        raise ValueError(f'"series" must have an odd number of terms, at most {2 * _MAX_ORDER + 1}; learn it again')
    if not gains.all():
        raise ValueError(f"channel {np.abs(gains).argmin()} has a gain of zero; learn the array again")
    return LearnedArray(nominal, Corrections(gains, coupling, series), angles_deg, frequency_hz, error)


def _nominal(content: dict[str, Any], frequency_hz: Any) -> Array:
    if ("positions_m" in content) == ("elements" in content):
        raise ValueError('an array file has either "positions_m" or "elements"; give one of them')
    if "positions_m" in content:
        return AntennaArray(content["positions_m"], frequency_hz)
    if ("spacing" in content) == ("spacing_m" in content):
        raise ValueError('"elements" needs either "spacing", in wavelengths, or "spacing_m"; give one of them')
    if "spacing_m" in content:
        return SparseArray.from_metres(content["elements"], content["spacing_m"], frequency_hz, content.get("size"))
    return SparseArray(content["elements"], content["spacing"], content.get("size"))


def _numbers(content: dict[str, Any], key: str, shape: tuple[int | None, ...], what: str) -> np.ndarray:
    """None in `shape` stands for any length."""
    try:
        values = np.asarray(content.get(key))
    except ValueError:
        values = np.empty(0)
    fits = values.ndim == len(shape) and all(want in (None, has) for want, has in zip(shape, values.shape, strict=True))
    if not fits or not values.size or values.dtype.kind not in "iuf" or not (np.abs(values) < _MAX_VALUE).all():
        raise ValueError(f'"{key}" must hold {what}; mend it or learn the array again')
    return values.astype(float)


def parse_positions(text: str, name: str) -> np.ndarray:
    """A list of an x and a y for each antenna, as shape (M, 2). `name` is what messages call it."""
    # Semicolons that part whole pairs show that the commas are not decimal marks.
    pairs = [parse_list(part, name) for part in text.split(";") if part.strip()]
    numbers = np.ravel(pairs) if all(len(pair) == 2 for pair in pairs) else np.array(parse_list(text, name))
    groups = re.findall(r"[\[(]([^\[\]()]*)[\])]", text)
    groups = groups if len(groups) > 1 else [word for word in re.findall(r"\S+", text) if ", " not in text]
    sizes = {len(parse_list(group, name)) for group in groups if ";" not in group}
    if len(numbers) % 2 or len(numbers) < 4 or (len(groups) > 1 and max(sizes, default=0) > 2):
        raise ValueError(f"{name} needs an x and a y in metres for each antenna, as in 0,0 0.1,0.3 -0.2,0.1")
    return numbers.astype(float).reshape(-1, 2)


def load_positions(path: str | os.PathLike[str]) -> np.ndarray:
    """The positions in metres, shape (M, 2), from a table with a row for each channel."""
    text, name = read_text(path), os.fspath(path)
    if re.match(r"\s*[\[(][\s\[(]*[-+.\d]", text):
        return parse_positions(text, name)
    advice = "give each antenna a row, with its x and y in metres under the headings x and y"
    try:
        table = parse_table(text, name)
    except ValueError as error:
        raise ValueError(re.sub(r"save I and Q.*", advice, str(error))) from None
    values, headings = table.values, [heading.lower() for heading in table.headings or []]
    named = [[k for k, heading in enumerate(headings) if re.match(rf"{axis}(?![a-z])", heading)] for axis in "xy"]
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise ValueError(f"{name} holds a value that is not a real number; {advice}")
    if any(len(columns) != 1 for columns in named):
        # Headings that do not line up with the numbers come back as none.
        if values.shape[1] != 2 or any(headings) or re.search(r"(?i)\bx(?![a-z]).*\by(?![a-z])", text):
            raise ValueError(f"{name} does not say which of its columns are x and y; {advice}")
        named = [[0], [1]]
    if order := [k for k, heading in enumerate(headings) if _ORDER_HEADING.match(heading)]:
        values = values[np.argsort(values[:, order[0]], kind="stable")]
    return np.column_stack([values[:, k] * (_metres_in(headings[k], name) if headings else 1) for (k,) in named])


def _metres_in(heading: str, name: str) -> float:
    words = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", heading))
    units = {re.sub(r"^(c|m)(?:enti|illi)met(?:re|er)s?$", r"\1m", word) for word in words}
    if other := units & {"wavelength", "wavelengths", "lambda", "\N{GREEK SMALL LETTER LAMDA}", "inch", "inches", "ft"}:
        raise ValueError(f"the column {heading!r} of {name} is in {other.pop()}; give positions in m, cm or mm")
    if words[-1:] == ["in"]:
        raise ValueError(f"the column {heading!r} of {name} is in inches; give positions in m, cm or mm")
    return next((metres for unit, metres in METRES_IN.items() if unit in units), 1.0)
