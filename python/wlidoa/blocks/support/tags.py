"""A frame's stream tags, as docs/reference/frames.md lists them, to the pipeline's types and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pmt

from ...arrays.base import Array
from ...arrays.corrections import MAX_STRETCH
from ...checks import one_of, real_number
from ...estimation.completion.tuning import Tuning
from ...estimation.completion.weights import SubspaceWeight, Weight, Weights, checked_weights
from ...estimation.methods import Settings
from ...estimation.results import Completion
from ...messages import STATUS_MEANINGS, Estimate, Frame, checks_of, real_vector
from .pmts import Pmt, decoded, from_pmt, to_pmt

SETTINGS = "wlidoa_settings"
WEIGHTS = "wlidoa_weights"
HISTORY = "wlidoa_history"
MEASURED = "wlidoa_measured"
ESTIMATE = "wlidoa_estimate"
SOLVER = "solver"
INVALID = "wlidoa_invalid"
"""Stands in for the malformed tags that a block has taken off the frame."""

# Beyond any radio. The list of a result's aliases grows with the frequency.
_MAX_HZ = 1e13
_SIDES = ("left", "right")
_MAX_COUPLING = 1e6
_DEFAULT_SETTINGS = Settings()
_FRAME_CHECKS = {name: check for name, check in checks_of(Frame).items() if name != "samples"}


class Tags(dict[str, Pmt]):
    """The tags of one frame by key, as PMTs. `check` reads those that the blocks know."""

    def __init__(self) -> None:
        super().__init__()
        self._values: dict[str, Any] = {}

    def check(self, array: Array, snapshots: int) -> dict[str, str]:
        """Read the known tags, and replace malformed ones by INVALID. Returns what is wrong with each of those."""
        faults = {}
        for key in [key for key in self if key in _READERS]:
            try:
                if (value := from_pmt(self[key])) is not None:
                    self._values[key] = _READERS[key](value, array, snapshots)
            except Exception as error:  # a PMT can hold anything, and pmt's own errors have no common type
                faults[key] = str(error)[:200] if isinstance(error, ValueError) else "it has the wrong type"
                del self[key]
        if faults:
            self[INVALID] = pmt.PMT_T
        return faults

    def value(self, key: str, default: Any = None) -> Any:
        """What the tag said when the frame arrived."""
        return self._values.get(key, default)

    def put(self, key: str, value: Any) -> None:
        self[key], self._values[key] = to_pmt(value), value

    def frame(self, samples: np.ndarray) -> Frame:
        """The frame that these tags describe, given its samples in shape (T, M)."""
        return Frame(samples, **{name: value for name, value in self._values.items() if name in _FRAME_CHECKS})

    def users(self) -> dict[str, Pmt]:
        """The user's own tags, less any with no Python form: those would make the whole result unreadable."""
        return {key: value for key, value in self.items() if is_users(key) and decoded(value) is not None}

    def settings(self) -> Settings:
        """What the blocks upstream were set to. Without any, the defaults."""
        settings: Settings = self.value(SETTINGS, _DEFAULT_SETTINGS)
        return settings


def _live(value: Any, array: Array, snapshots: int) -> np.ndarray:
    live = _FRAME_CHECKS["live"]("it", value)
    if live.size not in (array.sensors, snapshots * array.sensors):
        raise ValueError(f"it must hold a 0 or 1 for each of the {array.sensors} channels, or for each sample")
    return live.reshape((-1,) if live.size == array.sensors else (snapshots, -1))


def _frequency_hz(value: Any, array: Array, _snapshots: int) -> float:
    frequency_hz = real_number("it", value, 0, _MAX_HZ)
    array.at_frequency(frequency_hz)  # refuses a frequency at which the spacing overflows or vanishes
    return frequency_hz


def _coupling(value: Any, array: Array, _snapshots: int) -> np.ndarray:
    coupling = _FRAME_CHECKS["coupling"]("it", value)
    if coupling.size != array.sensors**2 or not (np.abs(coupling) < _MAX_COUPLING).all():
        raise ValueError(f"it must hold a finite number for each pair of the {array.sensors} channels")
    return np.asarray(coupling)


def _scale(value: Any, *_frame: Any) -> np.ndarray:
    scale = _FRAME_CHECKS["scale"]("it", value)
    if scale.size != 1 or not abs(scale[0] - 1) < MAX_STRETCH:
        raise ValueError("it must be one complex number near 1")
    return np.asarray(scale)


def _time_s(value: Any, *_frame: Any) -> float:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError("it must be a tuple of whole seconds and a fraction")
    return real_number("the time", sum(real_vector("it", value).tolist()))


def _settings(values: Any, *_frame: Any) -> Settings:
    tuning = values.pop("tuning", None) or {}
    if "weights" in tuning:
        tuning["weights"] = tuple(_array(tuning["weights"][side]) for side in _SIDES)
    return Settings(**values, tuning=Tuning(**tuning))


def _array(value: Any) -> np.ndarray:
    """A vector of real numbers, or a matrix as `_flat` writes it."""
    if isinstance(value, dict):
        return np.asarray(value["entries"], complex).reshape(value["rows"], -1)
    return real_vector("it", value)


def _weights(sides: Any, *_frame: Any) -> Weights:
    left, right = (sides[side] for side in _SIDES)
    if not isinstance(left, dict):
        return real_vector("it", left), real_vector("it", right)
    return _subspace_weight(**left), _subspace_weight(**right)


def _subspace_weight(basis: Any, values: Any, rest: Any) -> SubspaceWeight:
    singular_values = real_vector("it", values)
    return SubspaceWeight(_array(basis).reshape(-1, len(singular_values)), singular_values, real_number("it", rest))


def _history(value: Any, *_frame: Any) -> np.ndarray:
    return real_vector("it", value).reshape(-1, 3)


def _measured(value: Any, array: Array, snapshots: int) -> np.ndarray:
    return np.asarray(value, complex).reshape(snapshots, array.sensors)


def _solver(report: Any, *_frame: Any) -> dict[str, Any]:
    completion = Completion(np.empty(0), **report)
    one_of("status", completion.status, STATUS_MEANINGS)
    return {**report, "noise_std": float(completion.noise_std)}


def _estimate(values: Any, *_frame: Any) -> Estimate:
    one_of("status", values["status"], STATUS_MEANINGS)
    return Estimate.from_dict(values)


def _field(name: str, value: Any, *_frame: Any) -> Any:
    return _FRAME_CHECKS[name]("it", value)


# Each takes the tag's value, the array and the snapshots a frame.
_READERS: dict[str, Callable[[Any, Array, int], Any]] = {
    **{name: partial(_field, name) for name in _FRAME_CHECKS},
    "live": _live,
    "frequency_hz": _frequency_hz,
    "coupling": _coupling,
    "scale": _scale,
    "rx_time": _time_s,
    SETTINGS: _settings,
    WEIGHTS: _weights,
    HISTORY: _history,
    MEASURED: _measured,
    SOLVER: _solver,
    ESTIMATE: _estimate,
}


def is_users(key: str) -> bool:
    """Whether a tag is one that the blocks only pass on."""
    return bool(key) and key not in _READERS and not key.startswith("wlidoa_")


def settings_pmt(settings: Settings) -> Pmt:
    """Only what differs from the defaults, since every frame carries it."""
    values: dict[str, Any] = {"method": settings.method}
    if settings.sources is not None:
        values["sources"] = settings.sources
    if settings.noise_std is not None:
        values["noise_std"] = settings.noise_std
    if settings.sector_deg:
        values["sector_deg"] = np.array(settings.sector_deg)
    if settings.array_error:
        values["array_error"] = settings.array_error
    tuning = {}
    for field in fields(Tuning):
        value = getattr(settings.tuning, field.name)
        if field.name == "weights" and value is not None:
            tuning["weights"] = dict(zip(_SIDES, map(_flat, checked_weights(value)), strict=True))
        elif value != field.default:
            tuning[field.name] = value
    return to_pmt({**values, "tuning": tuning} if tuning else values)


def _flat(value: Weight) -> Any:
    """PMTs have no matrices, so these carry their number of rows."""
    if isinstance(value, SubspaceWeight):
        return {**vars(value), "basis": _flat(value.basis)}
    return {"rows": len(value), "entries": value} if value.ndim == 2 else value


def weights_pmt(weights: Weights) -> Pmt:
    return to_pmt(dict(zip(_SIDES, map(_flat, weights), strict=True)))
