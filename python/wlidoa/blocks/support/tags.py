"""A frame's stream tags, as docs/reference/frames.md lists them, to the pipeline's types and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pmt

from ...arrays.base import Array
from ...checks import one_of, real_number, whole_number
from ...estimation.completion.tuning import Tuning
from ...estimation.completion.weights import Weights
from ...estimation.results import Completion
from ...estimation.settings import Settings
from ...messages import STATUS_MEANINGS, Estimate, Frame
from .pmts import Pmt, from_pmt, to_pmt

SETTINGS = "wlidoa_settings"
WEIGHTS = "wlidoa_weights"
MEASURED = "wlidoa_measured"
ESTIMATE = "wlidoa_estimate"
SOLVER = "solver"
INVALID = "wlidoa_invalid"
"""Stands in for the malformed tags that a block has taken off the frame."""

_MAX_COUNT = 1 << 62
# Beyond any radio. The list of a result's aliases grows with the frequency.
_MAX_HZ = 1e13
_DEFAULT_SETTINGS = Settings()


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
        return Frame(samples, **{field.name: self.value(field.name) for field in fields(Frame)[1:]})

    def settings(self) -> Settings:
        """What the blocks upstream were set to. Without any, the defaults."""
        settings: Settings = self.value(SETTINGS, _DEFAULT_SETTINGS)
        return settings


def _flag(value: Any, *_frame: Any) -> bool:
    if not isinstance(value, int) or value not in (0, 1):
        raise ValueError("it must be true or false")
    return bool(value)


def _text(value: Any, *_frame: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("it must be a symbol")
    return value


def _reals(value: Any, *_frame: Any) -> np.ndarray:
    values = np.atleast_1d(value)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise ValueError("it must be a vector of real numbers")
    return values.astype(float)


def _live(value: Any, array: Array, snapshots: int) -> np.ndarray:
    live = np.asarray(value)
    if live.size not in (array.sensors, snapshots * array.sensors) or not ((live == 0) | (live == 1)).all():
        raise ValueError(f"it must hold a 0 or 1 for each of the {array.sensors} channels, or for each sample")
    return live.astype(bool).reshape((-1,) if live.size == array.sensors else (snapshots, -1))


def _frequency_hz(value: Any, array: Array, _snapshots: int) -> float:
    frequency_hz = real_number("it", value, 0, _MAX_HZ)
    array.at_frequency(frequency_hz)  # refuses a frequency at which the spacing overflows or vanishes
    return frequency_hz


def _time_s(value: Any, *_frame: Any) -> float:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError("it must be a tuple of whole seconds and a fraction")
    return real_number("the time", sum(_reals(value).tolist()))


def _settings(values: Any, *_frame: Any) -> Settings:
    tuning = values.pop("tuning", None) or {}
    if "weights" in tuning:
        tuning["weights"] = _weights(tuning["weights"])
    return Settings(**values, tuning=Tuning(**tuning))


def _weights(sides: Any, *_frame: Any) -> Weights:
    return _reals(sides["left"]), _reals(sides["right"])


def _measured(value: Any, array: Array, snapshots: int) -> np.ndarray:
    return np.asarray(value, complex).reshape(snapshots, array.sensors)


def _solver(report: Any, *_frame: Any) -> dict[str, Any]:
    completion = Completion(np.empty(0), **report)
    one_of("status", completion.status, STATUS_MEANINGS)
    return {**report, "noise_std": float(completion.noise_std)}


def _estimate(values: Any, *_frame: Any) -> Estimate:
    status = one_of("status", values.pop("status"), STATUS_MEANINGS)
    names = ("angles_deg", "powers_db", "std_deg", "aliases_deg")
    known: dict[str, Any] = {name: _reals(values.pop(name)) for name in names if name in values}
    known["fault"] = _text(values.pop("fault", ""))
    return Estimate(status, **known, **{name: float(value) for name, value in values.items()})  # type: ignore[arg-type]


# Each takes the tag's value, the array and the snapshots a frame. A field of Frame without a check is taken as it is.
_READERS: dict[str, Callable[[Any, Array, int], Any]] = {
    **{field.name: lambda value, *_: value for field in fields(Frame)[1:]},
    "sample_count": lambda value, *_: whole_number("it", value, 1, _MAX_COUNT),
    "live": _live,
    "noise_std": lambda value, *_: real_number("it", value, minimum=0),
    "frequency_hz": _frequency_hz,
    "rx_time": _time_s,
    "realtime": _flag,
    "dropped": lambda value, *_: whole_number("it", value, 0, _MAX_COUNT),
    "calibration": _text,
    "overdrive": _flag,
    "phase_error_deg": lambda value, *_: real_number("it", value, minimum=0),
    "offset_hz": lambda value, *_: real_number("it", value),
    "bandwidth_hz": lambda value, *_: real_number("it", value, minimum=0),
    "duration_s": lambda value, *_: real_number("it", value, minimum=0),
    "snr_db": lambda value, *_: real_number("it", value),
    "true_angles_deg": _reals,
    SETTINGS: _settings,
    WEIGHTS: _weights,
    MEASURED: _measured,
    SOLVER: _solver,
    ESTIMATE: _estimate,
}


def settings_pmt(settings: Settings) -> Pmt:
    """Only what differs from the defaults, since every frame carries it."""
    values: dict[str, Any] = {"method": settings.method}
    if settings.noise_std is not None:
        values["noise_std"] = settings.noise_std
    if settings.array_error:
        values["array_error"] = settings.array_error
    tuning = {}
    for field in fields(Tuning):
        value = getattr(settings.tuning, field.name)
        if field.name == "weights" and value is not None:
            tuning["weights"] = {"left": value[0], "right": value[1]}
        elif value != field.default:
            tuning[field.name] = value
    return to_pmt({**values, "tuning": tuning} if tuning else values)


def weights_pmt(weights: Weights) -> Pmt:
    return to_pmt({"left": weights[0], "right": weights[1]})
