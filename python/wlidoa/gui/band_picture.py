"""A band over time as pixels: grey for power, and a colour for the direction of each emission."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimation.results import OK
from ..signals.band.waterfall import Spectrum
from ..tracking.track import Channel, number_in
from .shapes import direction_colour

_LEAST_TINT = 0.55
"""So that even a weak emission shows its colour."""


class BandPicture:
    """Row k covers the time from `times_s[k]` to the next row's. Rows that are still empty have NaN."""

    def __init__(self, first: Spectrum, rows: int, max_angle_deg: float) -> None:
        self.band, self._max_angle_deg = first, max_angle_deg
        self.times_s = np.full(rows, np.nan)
        self.brightness = np.zeros((rows, len(first.power_db)), np.uint8)
        self._tints = np.zeros((*self.brightness.shape, 3), np.uint8)

    def scroll(self, spectrum: Spectrum) -> None:
        """Drop the first row, and add `spectrum` as the last."""
        for rows, new in ((self.times_s, spectrum.time_s), (self.brightness, spectrum.brightness), (self._tints, 0)):
            rows[:-1], rows[-1] = rows[1:].copy(), new

    def tint(self, result: Mapping[str, Any]) -> None:
        """Colour an emission that is ok. Two sources share its width."""
        start_s, duration_s, channel = number_in(result, "time_s"), number_in(result, "duration_s"), Channel.of(result)
        if result["status"] != OK or start_s is None or duration_s is None:
            return
        ends_s = np.append(self.times_s[1:], np.inf)
        rows = (self.times_s <= start_s + duration_s) & (ends_s > start_s)
        columns = self.brightness.shape[1]
        edges = (
            channel.centre_hz + channel.width_hz * np.array([-0.5, 0.5]) - self.band.low_hz
        ) / self.band.sample_rate
        first, last = np.clip(edges * columns, -1, columns).astype(int)
        angles_deg = np.ravel(result.get("angles_deg", []))
        parts = np.array_split(np.arange(max(first, 0), min(last + 1, columns)), max(1, len(angles_deg)))
        for angle_deg, part in zip(angles_deg, parts, strict=False):
            self._tints[np.ix_(rows, part)] = list(bytes.fromhex(direction_colour(angle_deg, self._max_angle_deg)[1:]))

    @property
    def pixels(self) -> np.ndarray:
        """Shape (rows, columns, 3), oldest first."""
        pixels, tinted = np.repeat(self.brightness[..., None], 3, axis=2), self._tints.any(axis=2)
        strength = np.minimum(_LEAST_TINT + self.brightness[tinted] / 255, 1)
        pixels[tinted] = self._tints[tinted] * strength[:, None]
        return pixels
