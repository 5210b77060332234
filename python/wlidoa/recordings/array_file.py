"""Files that describe an array: this module's versioned JSON, and antenna positions as people type or tabulate them."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array, checked_array
from ..arrays.corrections import MAX_STRETCH, Corrections, Uncertainty
from ..arrays.learned import LearnedArray, kept
from ..arrays.sparse import SparseArray
from ..checks import hertz, real_number
from ..files.text import parse_json, warn_of_unused
from ..files.writing import HEADER_KEYS, JsonFormat, replace_whole
from .geometry import geometry_fields

ARRAY_FILE = JsonFormat("wlidoa-array", 2, "an array file", 1 << 24)
_MAX_VALUE = 1e6
_MAX_ORDER = 64
_LEARNED_KEYS = {"angles_deg", "gains", "coupling", "series"}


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
        return _from_content(parse_json(text, path), path)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON ({error}); name an array file, or mend this one") from None
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None


def save_array(path: str | os.PathLike[str], array: Array) -> None:
    """Write an array to a JSON file, which `load_array`, the Antenna Array block and --array read.

    The file holds the layout and the frequency in Hz. A line is stored as grid points and a spacing, in wavelengths
    or metres as it was given. Other arrays are stored as positions in metres, of shape (M, 2). What `learn_array` or
    `self_calibrate` found is stored too. The file is written whole or not at all.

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
        for key in ("gains", "coupling", "series"):
            content[key] = _pairs(getattr(array.corrections, key))
    if isinstance(array, LearnedArray) and array.uncertainty and array.corrections.delays_s is not None:
        content["delays_ns"] = ((1e9 * array.corrections.delays_s).round(6) + 0.0).tolist()
        content["scale"] = _pairs(np.asarray(array.corrections.scale))
        content |= vars(array.uncertainty)
    else:
        content["version"] = 1  # it needs nothing newer, so earlier releases can read it
    lines = ",\n".join(f'  "{key}": {_a_row_a_line(value)}' for key, value in content.items())
    replace_whole(Path(path).expanduser().resolve(), f"{{\n{lines}\n}}\n")


def _pairs(values: np.ndarray) -> Any:
    return (np.stack([values.real, values.imag], axis=-1).round(10) + 0.0).tolist()


def _a_row_a_line(value: Any) -> str:
    if np.ndim(value) < 2:
        return json.dumps(value)
    return "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"


def _from_content(content: Any, path: Path) -> Array:
    if isinstance(content, dict) and content.get("format") == "wlidoa-calibration":
        raise ValueError("this is a calibration of the channels, not an array file; give it as the calibration")
    ARRAY_FILE.check_header(content)
    warn_of_unused(content, _used_keys(content), path)
    frequency_hz = content.get("frequency_hz")
    if frequency_hz is not None:
        frequency_hz = hertz("frequency_hz", frequency_hz)
    nominal = _nominal(content, frequency_hz)
    if not content.keys() & _LEARNED_KEYS:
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
    if content["version"] == 1:
        return LearnedArray(nominal, Corrections(gains, coupling, series), angles_deg, frequency_hz, error)

    delays_s = 1e-9 * _numbers(content, "delays_ns", (sensors,), f"a delay for each of the {sensors} channels")
    scale = complex(*_numbers(content, "scale", (2,), "a real and an imaginary part"))
    if abs(scale - 1) > MAX_STRETCH:
        raise ValueError('"scale" must be near [1, 0]; mend it or calibrate again')
    uncertainty = Uncertainty(
        real_number("reach_hz", content.get("reach_hz"), minimum=0),
        tuple(_numbers(content, "phase_errors_deg", (3,), "three numbers").tolist()),
    )
    corrections = Corrections(gains, coupling, series, delays_s, scale)
    return LearnedArray(nominal, corrections, angles_deg, frequency_hz, error, uncertainty)


def _used_keys(content: dict[str, Any]) -> set[str]:
    keys = {*HEADER_KEYS, "frequency_hz", "positions_m", "elements", *_LEARNED_KEYS}
    if "positions_m" not in content:
        keys |= {"spacing", "spacing_m", "size"}
    if content.keys() & _LEARNED_KEYS:
        keys.add("expected_error")
        if content["version"] > 1:
            keys |= {"delays_ns", "scale", "reach_hz", "phase_errors_deg"}
    return keys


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
