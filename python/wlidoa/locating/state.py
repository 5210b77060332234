"""All that a Locator remembers, and the file that it is saved in."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays.base import Array
from ..checks import real_number, whole_number
from ..files.writing import JsonFormat, json_line
from .looks import Looks
from .spectra import BINS, Stretch

HUNT_FORMAT = JsonFormat("wlidoa-hunt", 1, "a hunt", 16 << 20)
MOST_LOOKS = 128

_LIMITS = {
    "log_spectra": (-20, 20),
    "headings": (-1.001, 1.001),
    "times_s": (-1e300, 1e300),
    "masses": (1e-12, 1e12),
    "spreads_m": (0, 1e8),
    "shares": (1e-12, 1.001),
}


@dataclass(eq=False)
class State:
    looks: Looks = field(default_factory=Looks.none)
    open: dict[str, Stretch] = field(default_factory=dict)
    """The stretch that each station is still adding to. The locator's own station has no name."""
    route: list[np.ndarray] = field(default_factory=list)
    route_step_m: float = 10.0
    here: np.ndarray | None = None
    time_s: float = 0.0
    frequency_hz: float | None = None
    """Of the signal that is followed, once it has been chosen or heard."""

    def as_text(self, array: Array | None) -> str:
        stretches = {
            name: {
                **vars(stretch),
                "total": [stretch.total.real, stretch.total.imag],
                "spectrum": np.exp(stretch.log_spectrum(array)),
            }
            for name, stretch in self.open.items()
        }
        # The shortest digits that single precision reads back the same.
        looks = {**self.looks.columns(), "log_spectra": self.looks.log_spectra.astype(str).astype(float)}
        return json_line({**HUNT_FORMAT.header(), **vars(self), "looks": looks, "open": stretches}) + "\n"

    @classmethod
    def from_text(cls, text: str, sensors: int) -> State:
        """Read a hunt for a locator whose array has so many sensors."""
        try:
            content = json.loads(text.lstrip("\ufeff"))
        except (ValueError, RecursionError) as error:
            raise ValueError(
                f"not a hunt, or one that is cut short ({error}); try the copy that ends in .bak"
            ) from None
        HUNT_FORMAT.check_header(content)
        try:
            return cls(
                _looks(content["looks"]),
                {name: _stretch(values, sensors) for name, values in content["open"].items()},
                list(_places("route", content["route"])),
                real_number("route_step_m", content["route_step_m"], above=0),
                None if content["here"] is None else _places("here", [content["here"]])[0],
                real_number("time_s", content["time_s"]),
                _frequency_hz(content),
            )
        except KeyError as error:
            raise ValueError(f"the hunt lacks {error}; try the copy that ends in .bak") from None
        except (ValueError, TypeError, AttributeError) as error:
            raise ValueError(f"the hunt is damaged ({error}); try the copy that ends in .bak") from None


def _numbers(name: str, values: Any, shape: tuple[int, ...], least: float, most: float) -> np.ndarray:
    numbers = np.array(values, float).reshape(shape)
    if not ((least <= numbers) & (numbers <= most)).all():
        raise ValueError(f"{name} must lie from {least:g} to {most:g}")
    return numbers


def _frequency_hz(values: dict[str, Any]) -> float | None:
    return None if values["frequency_hz"] is None else real_number("frequency_hz", values["frequency_hz"], 0)


def _places(name: str, values: Any) -> np.ndarray:
    places = _numbers(name, values, (len(values), 3), -1.001, 1.001)
    if not np.allclose(np.linalg.norm(places, axis=1), 1):
        raise ValueError(f"{name} must be unit vectors")
    return places


def _looks(values: dict[str, Any]) -> Looks:
    places = _places("places", values["places"])
    count = whole_number("the number of looks", len(places), 0, MOST_LOOKS)
    columns = {
        name: _numbers(name, values[name], (count, *getattr(Looks.none(), name).shape[1:]), *limits)
        for name, limits in _LIMITS.items()
    }
    return Looks(places, columns.pop("log_spectra").astype(np.float32), **columns)


def _stretch(values: dict[str, Any], sensors: int) -> Stretch:
    frames = whole_number("frames", values["frames"], minimum=1)
    live = None if values["live"] is None else np.array(values["live"], bool).ravel()
    if live is not None and len(live) != sensors:  # another array's covariances mean nothing here
        total = frames * np.array([values["spectrum"], np.zeros(BINS)], float)
        values, live = {**values, "total": total, "heading_variances": 0}, None
    shape = (2, BINS) if live is None else (2, live.sum(), live.sum())
    real, imaginary = _numbers("total", values["total"], shape, -2 * frames, 2 * frames)
    total = real if live is None else real + 1j * imaginary
    places = _numbers("places", values["places"], (3,), -2 * frames, 2 * frames)
    if (total.min() <= 0 if live is None else np.linalg.eigvalsh(total)[0] < -1e-6) or not places.any():
        raise ValueError("a stretch has negative power or no place")
    return Stretch(
        start=_places("start", [values["start"]])[0],
        frequency_hz=_frequency_hz(values),
        live=live,
        total=total,
        frames=frames,
        places=places,
        heading_variances=real_number("heading_variances", values["heading_variances"], 0),
        **{name: real_number(name, values[name]) for name in ("start_s", "heading_deg", "turns_deg")},
    )
