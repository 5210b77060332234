"""One transmitter's direction and frequency over time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.base import Array, response_of
from ..bindings import native
from ..checks import real_number
from ..signals.delays import widened_std_deg
from .motion import Motion

NOT_A_RESULT = "a message is not a result; connect the DOA Sink's doa port"

_LEAST_WIDTH_HZ = 2e3
_LEAST_STD_DEG = 0.01
_USUAL_STD_DEG = 1.0
_MEMORY_RESULTS = 100
_CHANNEL_RESULTS = 20
_FADING_DB = 6.0
_NOISY_SHARE = 0.1
_NEPERS_A_DB = math.log(10) / 10


@dataclass(frozen=True)
class Channel:
    """Where in the spectrum a result is from. What the result does not say is None."""

    frequency_hz: float | None = None
    offset_hz: float | None = None
    bandwidth_hz: float | None = None

    @classmethod
    def of(cls, result: Mapping[str, Any]) -> Channel:
        return cls(*(number_in(result, name) for name in ("frequency_hz", "offset_hz", "bandwidth_hz")))

    @property
    def centre_hz(self) -> float:
        return self.frequency_hz or self.offset_hz or 0.0

    @property
    def width_hz(self) -> float:
        return max(self.bandwidth_hz or 0.0, _LEAST_WIDTH_HZ)

    def overlaps(self, other: Channel) -> bool:
        return abs(self.centre_hz - other.centre_hz) < (self.width_hz + other.width_hz) / 2

    def toward(self, other: Channel, share: float) -> Channel:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        frequency_hz, offset_hz, width_hz = (b if a is None or b is None else a + share * (b - a) for a, b in pairs)
        if frequency_hz and other.frequency_hz and other.offset_hz is not None:
            offset_hz = other.offset_hz + frequency_hz - other.frequency_hz  # which holds across a retune
        return Channel(frequency_hz, offset_hz, width_hz)


def number_in(result: Mapping[str, Any], name: str) -> float | None:
    value = result.get(name)
    return None if value is None else real_number(f"a result's {name}", value)


@dataclass(frozen=True)
class Sighting:
    """One source of a result that is ok."""

    direction_deg: float
    """Its angle plus the heading, if there is one."""
    variance: float
    power_db: float
    snr_db: float | None
    channel: Channel
    first_s: float
    last_s: float
    array: Array
    """At the result's frequency."""
    angle_deg: float
    misfit: np.ndarray | None
    """Of a lone source: each channel's relative difference from a plane wave."""

    @property
    def time_s(self) -> float:
        return (self.first_s + self.last_s) / 2

    @classmethod
    def all_of(
        cls, array: Array, result: Mapping[str, Any], first_s: float, last_s: float, heading_deg: float
    ) -> list[Sighting]:
        angles_deg = np.ravel(np.asarray(result.get("angles_deg", []), float))
        std_deg, powers_db = (
            np.ravel(np.asarray(result.get(name, [usual] * len(angles_deg)), float))
            for name, usual in (("std_deg", _USUAL_STD_DEG), ("powers_db", 0.0))
        )
        if not len(angles_deg) == len(std_deg) == len(powers_db) or not np.isfinite([angles_deg, powers_db]).all():
            raise ValueError("a result needs a finite angle, a power and a std_deg for each source")
        variances = [
            min(max(_USUAL_STD_DEG if math.isnan(one) else one, _LEAST_STD_DEG), 180) ** 2 for one in std_deg.tolist()
        ]
        snr_db, channel = number_in(result, "snr_db"), Channel.of(result)
        if not len(angles_deg):
            return []
        array = array.at_frequency(channel.frequency_hz)
        misfit = _misfit(array, angles_deg, result.get("measured"))
        total_db = np.logaddexp.reduce(powers_db * _NEPERS_A_DB) / _NEPERS_A_DB
        sightings = []
        for angle, variance, power in zip(angles_deg.tolist(), variances, powers_db.tolist(), strict=True):
            own_db = None if snr_db is None else snr_db + power - float(total_db)
            sightings.append(
                cls(angle + heading_deg, variance, power, own_db, channel, first_s, last_s, array, angle, misfit)
            )
        return sightings


def _misfit(array: Array, angles_deg: np.ndarray, measured: Any) -> np.ndarray | None:
    if measured is None or len(angles_deg) != 1 or array.sensors < 3 or np.size(measured) % array.sensors:
        return None
    rows, wave = np.reshape(measured, (-1, array.sensors)), array.steering(angles_deg)[:, 0]
    if not (np.isfinite(rows).all() and rows.any(axis=0).all()):
        return None
    ratios = native.eigh(rows.T @ rows.conj())[1][:, -1] / wave
    return np.asarray(ratios * (len(ratios) / ratios.sum()) - 1)


class Track:
    def __init__(self, number: int, first: Sighting) -> None:
        self.number, self.first_s, self.last_s, self.latest = number, first.first_s, first.last_s, first
        self.motion, self.channel = Motion.starting(first.direction_deg, first.variance), first.channel
        self.count, self._time_s = 1, first.time_s
        self._stated, self._scatter = first.variance, 0.0
        self._misfit, self._misfits = np.zeros(first.array.sensors, complex), 0

    def expected(self, time_s: float) -> Motion:
        return self.motion.after(max(0.0, time_s - self._time_s))

    def odds_of(self, sighting: Sighting) -> float:
        """Apart from the direction. A track that is seldom heard, or far weaker, may be a ghost beside the true one."""
        fading = (sighting.power_db - self.latest.power_db) / _FADING_DB
        return min(self.count, _MEMORY_RESULTS) / (1 + fading**2) ** 2

    def coast(self, sighting: Sighting, expected: Motion) -> None:
        """It was heard, but could not be placed."""
        self.motion, self._time_s, self.last_s = expected, sighting.time_s, max(self.last_s, sighting.last_s)

    def take(self, sighting: Sighting, expected: Motion) -> None:
        moved_deg = self.motion.rate_deg_s * max(0.0, sighting.time_s - self.latest.time_s)
        jump_deg = math.remainder(sighting.direction_deg - self.latest.direction_deg - moved_deg, 360)
        self.coast(sighting, expected.given(sighting.direction_deg, sighting.variance))
        if sighting.misfit is not None:
            self._misfits += 1
            self._misfit += (sighting.misfit - self._misfit) / min(self._misfits, _MEMORY_RESULTS)
        self.count, self.latest = self.count + 1, sighting
        self.channel = self.channel.toward(sighting.channel, 1 / min(self.count, _CHANNEL_RESULTS))
        self._stated += (sighting.variance - self._stated) / min(self.count, _MEMORY_RESULTS)
        self._scatter += (jump_deg**2 / 2 - self._scatter) / min(self.count, _MEMORY_RESULTS)

    @property
    def std_deg(self) -> float:
        """Averaging removes only what scatters from frame to frame. The rest of a result's variance is the array's.

        A noisy frame can only guess at the array's errors, which the misfit of many frames together shows.
        """
        noisy = min(self._scatter / self._stated, 1)
        lasting = (1 - noisy) * self._stated
        if self._misfits and noisy > _NOISY_SHARE:
            lasting += min(2 * noisy, 1) * (self._variance_from_misfit() - lasting)
        return math.sqrt(lasting + noisy * self.motion.variance)

    def _variance_from_misfit(self) -> float:
        misfit, latest = self._misfit, self.latest
        # Only phase errors move an angle, but they are seldom smaller than those of gain.
        phases = max(
            misfit.imag @ misfit.imag / (len(misfit) - 2), np.vdot(misfit, misfit).real / (2 * len(misfit) - 3)
        )
        angle_deg, error_deg = np.array([latest.angle_deg]), math.degrees(math.sqrt(phases))
        variance = float(widened_std_deg(response_of(latest.array), angle_deg, np.zeros(1), error_deg)[0] ** 2)
        # The mean misfit still holds some noise.
        return max(variance - self._scatter / min(self._misfits, 2 * _MEMORY_RESULTS), variance / 2)

    def as_dict(self, heading_deg: float | None, max_angle_deg: float) -> dict[str, Any]:
        """docs/reference/streams.md describes the keys."""
        angle_deg = min(
            max(math.remainder(self.motion.angle_deg - (heading_deg or 0), 360), -max_angle_deg), max_angle_deg
        )
        values = {
            "id": self.number,
            "angle_deg": angle_deg,
            "std_deg": self.std_deg,
            "rate_deg_s": self.motion.rate_deg_s,
            **vars(self.channel),
            "power_db": self.latest.power_db,
            "snr_db": self.latest.snr_db,
            "first_s": self.first_s,
            "last_s": self.last_s,
            "count": self.count,
        }
        if heading_deg is not None:
            values["bearing_deg"] = (heading_deg + angle_deg) % 360
            values["mirror_bearing_deg"] = (heading_deg + 180 - angle_deg) % 360 if max_angle_deg == 90 else None
        return {name: value for name, value in values.items() if value is not None}
