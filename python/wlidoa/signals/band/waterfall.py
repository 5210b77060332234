"""A band's spectrum as the displays get it, and its recent history as rows of brightness."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import real_number

MOST_COLUMNS = 512
RANGE_DB = (-3.0, 45.0)
"""From black to white, relative to the noise floor."""
NOT_A_SPECTRUM = "a message is not a spectrum; connect the Signal Finder's spectrum port"


def columns_of(power: np.ndarray) -> np.ndarray:
    """In dB. Each column has the strongest of its bins, so that a narrow signal stays in view."""
    strongest = power.reshape(min(len(power), MOST_COLUMNS), -1).max(axis=1)
    return np.asarray(10 * np.log10(np.maximum(strongest, 1e-30)))


@dataclass(frozen=True)
class Spectrum:
    """The columns run from half the sample rate below the tuned frequency to as far above it."""

    power_db: np.ndarray
    floor_db: np.ndarray
    sample_rate: float
    time_s: float
    frequency_hz: float | None = None

    @classmethod
    def of(cls, message: Any) -> Spectrum:
        """From what `as_dict` gave, which may have crossed a network."""
        if not isinstance(message, Mapping) or not {"power_db", "floor_db", "sample_rate", "time_s"} <= set(message):
            raise ValueError(NOT_A_SPECTRUM)
        power_db, floor_db = (np.ravel(np.asarray(message[name], float)) for name in ("power_db", "floor_db"))
        if not 2 <= len(power_db) == len(floor_db) <= MOST_COLUMNS or not np.isfinite([power_db, floor_db]).all():
            raise ValueError(NOT_A_SPECTRUM)
        frequency_hz = real_number("a spectrum's frequency_hz", message.get("frequency_hz") or 0, minimum=0) or None
        sample_rate = real_number("a spectrum's sample_rate", message["sample_rate"], above=0)
        return cls(power_db, floor_db, sample_rate, real_number("a spectrum's time_s", message["time_s"]), frequency_hz)

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def low_hz(self) -> float:
        return (self.frequency_hz or 0.0) - self.sample_rate / 2

    def same_band(self, other: Spectrum) -> bool:
        return (self.low_hz, self.sample_rate, len(self.power_db)) == (
            other.low_hz,
            other.sample_rate,
            len(other.power_db),
        )

    @property
    def brightness(self) -> np.ndarray:
        """From 0 to 255."""
        return np.interp(self.power_db - self.floor_db, RANGE_DB, (0, 255)).astype(np.uint8)
