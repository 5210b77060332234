"""The filter that follows one transmitter's direction and frequency over time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays.base import Array, manifold_of, wrapped_deg
from ..bindings import native
from ..messages import Result, Track
from ..signals.delays import widened_std_deg
from .echoes import Paths

_LEAST_WIDTH_HZ = 2e3
_LEAST_STD_DEG = 0.01
_USUAL_STD_DEG = 1.0
_MEMORY_RESULTS = 100
_CHANNEL_RESULTS = 20
_FADING_DB = 6.0
_NOISY_SHARE = 0.1
_LONGEST_HOP_S, _HOP_OVERLAP_S = 0.45, 0.005
_FIRST_HOP_GAP_S, _HOP_GAP_S, _PROVEN_HOPS = 0.25, 5.0, 3
_SAME_DIRECTION_DEG = (2.0, 10.0)
_ASTRAY_DEG = 8.0
_NEPERS_A_DB = math.log(10) / 10

# One entry for each kind of motion.
_ODDS = np.array([0.6, 0.3, 0.1])
_MOVES = np.array([0.0, 1.0, 1.0])
_FIRST_RATE_STD_DEG_S = np.array([0.0, 3.0, 20.0])
_ACCELERATION_DEG2_S3 = np.array([0.0, 0.5, 200.0])
_KIND_LASTS_S = 20.0
_LONGEST_COAST_S = 10.0
"""A silent source is not taken to keep up its turn for longer."""


@dataclass(frozen=True)
class Channel:
    """Where in the spectrum a result is from. What the result does not say is None."""

    frequency_hz: float | None = None
    offset_hz: float | None = None
    bandwidth_hz: float | None = None

    @classmethod
    def of(cls, message: Result | Track) -> Channel:
        return cls(message.frequency_hz, message.offset_hz, message.bandwidth_hz)

    @property
    def centre_hz(self) -> float:
        return self.frequency_hz or self.offset_hz or 0.0

    @property
    def width_hz(self) -> float:
        return max(self.bandwidth_hz or 0.0, _LEAST_WIDTH_HZ)

    def overlaps(self, other: Channel) -> bool:
        return abs(self.centre_hz - other.centre_hz) < (self.width_hz + other.width_hz) / 2

    def is_same(self, other: Channel) -> bool:
        """Return whether the two share their middle, as one signal's results do and those of neighbours do not."""
        narrow_hz, wide_hz = sorted((self.width_hz, other.width_hz))
        return abs(self.centre_hz - other.centre_hz) < max(narrow_hz / 2, wide_hz / 4)

    def toward(self, other: Channel, share: float) -> Channel:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        frequency_hz, offset_hz, width_hz = (b if a is None or b is None else a + share * (b - a) for a, b in pairs)
        if frequency_hz and other.frequency_hz and other.offset_hz is not None:
            offset_hz = other.offset_hz + frequency_hz - other.frequency_hz  # which holds across a retune
        return Channel(frequency_hz, offset_hz, width_hz)


@dataclass(frozen=True)
class Motion:
    """A direction that stands still, turns steadily or manoeuvres: three Kalman filters, mixed by how well each fits.

    This is the interacting multiple model filter of Blom and Bar-Shalom. One filter would either lag behind a moving
    source or average too few frames of a still one. Each kind of motion has a probability, a state (the angle in
    degrees and its rate in degrees a second) and the state's covariance.
    """

    weights: np.ndarray
    states: np.ndarray
    covariances: np.ndarray

    @classmethod
    def starting(cls, angle_deg: float, variance: float) -> Motion:
        covariances = np.zeros((len(_ODDS), 2, 2))
        covariances[:, 0, 0], covariances[:, 1, 1] = variance, _FIRST_RATE_STD_DEG_S**2
        return cls(_ODDS, np.tile([angle_deg, 0.0], (len(_ODDS), 1)), covariances)

    @property
    def angle_deg(self) -> float:
        """The mean angle, which is not wrapped into one turn."""
        return float(self.weights @ self.states[:, 0])

    @property
    def rate_deg_s(self) -> float:
        return float(self.weights @ self.states[:, 1])

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.covariances[:, 0, 0] + (self.states[:, 0] - self.angle_deg) ** 2))

    def turned(self, by_deg: float) -> Motion:
        return Motion(self.weights, self.states + np.array([by_deg, 0]), self.covariances)

    def after(self, time_s: float) -> Motion:
        stays = math.exp(-time_s / _KIND_LASTS_S)
        flows = self.weights * (stays * np.eye(len(_ODDS)) + (1 - stays) * _ODDS[:, None]) + 1e-300
        weights = flows.sum(axis=1)
        shares = flows / weights[:, None]
        states = shares @ self.states
        apart = self.states - states[:, None]
        covariances = np.einsum("ij,ijab->iab", shares, self.covariances + apart[..., None] * apart[..., None, :])

        steps = np.zeros_like(covariances)
        steps[:, 0, 0], steps[:, 0, 1], steps[:, 1, 1] = 1, _MOVES * min(time_s, _LONGEST_COAST_S), _MOVES
        drift = np.array([[time_s**3 / 3, time_s**2 / 2], [time_s**2 / 2, time_s]])
        covariances = steps @ covariances @ steps.transpose(0, 2, 1) + _ACCELERATION_DEG2_S3[:, None, None] * drift
        return Motion(weights, (steps @ states[..., None])[..., 0], covariances)

    def _compared(self, angle_deg: float, variance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        surprises, spreads = wrapped_deg(angle_deg - self.states[:, 0]), self.covariances[:, 0, 0] + variance
        densities = self.weights * np.exp(-(surprises**2) / (2 * spreads)) / np.sqrt(2 * np.pi * spreads)
        return surprises, spreads, densities + 1e-300

    def density(self, angle_deg: float, variance: float) -> float:
        """Return the probability density of a measured angle, for each degree."""
        return float(self._compared(angle_deg, variance)[2].sum())

    def given(self, angle_deg: float, variance: float) -> Motion:
        surprises, spreads, densities = self._compared(angle_deg, variance)
        gains = self.covariances[:, 0] / spreads[:, None]
        covariances = self.covariances - spreads[:, None, None] * gains[..., None] * gains[:, None]
        return Motion(densities / densities.sum(), self.states + gains * surprises[:, None], covariances)


@dataclass(frozen=True)
class Measurement:
    """One source of a result that is ok."""

    direction_deg: float
    """Its angle plus the heading, if there is one."""
    angle_variance: float
    heading_variance: float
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
    def variance(self) -> float:
        return self.angle_variance + self.heading_variance

    @property
    def time_s(self) -> float:
        return (self.first_s + self.last_s) / 2

    @classmethod
    def all_of(cls, array: Array, result: Result, first_s: float) -> list[Measurement]:
        if not len(result.angles_deg):
            return []
        channel, last_s, powers_db = Channel.of(result), first_s + (result.duration_s or 0.0), result.powers_db
        std_deg = np.clip(np.where(np.isnan(result.std_deg), _USUAL_STD_DEG, result.std_deg), _LEAST_STD_DEG, 180)
        array = array.at_frequency(channel.frequency_hz)
        misfit = _misfit(array, result.angles_deg, result.measured)
        total_db = np.logaddexp.reduce(powers_db * _NEPERS_A_DB) / _NEPERS_A_DB
        return [
            cls(
                direction_deg=angle + (result.heading_deg or 0.0),
                angle_variance=variance,
                heading_variance=(result.heading_std_deg or 0.0) ** 2,
                power_db=power,
                snr_db=None if result.snr_db is None else result.snr_db + power - float(total_db),
                channel=channel,
                first_s=first_s,
                last_s=last_s,
                array=array,
                angle_deg=angle,
                misfit=misfit,
            )
            for angle, variance, power in np.transpose([result.angles_deg, std_deg**2, powers_db]).tolist()
        ]


def _misfit(array: Array, angles_deg: np.ndarray, measured: np.ndarray | None) -> np.ndarray | None:
    if measured is None or len(angles_deg) != 1 or array.sensors < 3 or np.size(measured) % array.sensors:
        return None
    rows, steering = np.reshape(measured, (-1, array.sensors)), array.steering(angles_deg)[:, 0]
    if not (np.isfinite(rows).all() and rows.any(axis=0).all()):
        return None
    ratios = native.eigh(rows.T @ rows.conj())[1][:, -1] / steering
    return np.asarray(ratios * (len(ratios) / ratios.sum()) - 1)


class TrackFilter:
    """What the Tracker remembers of one transmitter. `message` gives what the displays and logs are told."""

    def __init__(self, number: int, first: Measurement, paths: Paths, hold_s: float) -> None:
        self.paths, self.hold_s = paths, hold_s
        self.number, self.first_s, self.last_s, self.latest = number, first.first_s, first.last_s, first
        self.motion, self.channel = Motion.starting(first.direction_deg, first.variance), first.channel
        self.count, self._time_s = 1, first.time_s
        self._hops, self._burst_s, self._direct_std_deg = 0, first.first_s, 0.0
        self._stated, self._scatter = first.angle_variance, 0.0
        self._misfit, self._misfits = np.zeros(first.array.sensors, complex), 0

    def expected(self, time_s: float) -> Motion:
        return self.motion.after(max(0.0, time_s - self._time_s))

    def odds_of(self, measurement: Measurement) -> float:
        """Return the odds apart from the direction. A track that is seldom heard, or far weaker, may be a ghost."""
        fading = (measurement.power_db - self.latest.power_db) / _FADING_DB
        return min(self.count, _MEMORY_RESULTS) / (1 + fading**2) ** 2

    def apart_deg(self, measurement: Measurement) -> float:
        return abs(math.remainder(measurement.direction_deg - self.motion.angle_deg, 360))

    def is_toward(self, measurement: Measurement) -> bool:
        """Return whether it comes from the track's last direction, within three deviations."""
        margin_deg = np.clip(3 * math.sqrt(measurement.variance + self.latest.variance), *_SAME_DIRECTION_DEG)
        return bool(self.apart_deg(measurement) < margin_deg)

    def may_hop_to(self, measurement: Measurement) -> bool:
        """Return whether a burst on another channel could be this transmitter's next: alike, and soon after."""
        longest_gap_s = _HOP_GAP_S if self._hops >= _PROVEN_HOPS else _FIRST_HOP_GAP_S
        narrow_hz, wide_hz = sorted((self.latest.channel.width_hz, measurement.channel.width_hz))
        return (
            -_HOP_OVERLAP_S < measurement.first_s - self.last_s < longest_gap_s
            and 0 < self.last_s - self._burst_s < _LONGEST_HOP_S
            and measurement.last_s > measurement.first_s
            and not self.channel.is_same(measurement.channel)
            and wide_hz < 2 * narrow_hz
            and abs(measurement.power_db - self.latest.power_db) < _FADING_DB
            and self.is_toward(measurement)
        )

    def hop(self, measurement: Measurement) -> None:
        self.channel, self._burst_s, self._hops = measurement.channel, measurement.first_s, self._hops + 1

    def turn(self, by_deg: float) -> None:
        self.motion = self.motion.turned(by_deg)
        self.paths.turn(by_deg)

    def keep_to_direct_path(self) -> None:
        """Among echoes the filter may follow one of them. Bring it back, and admit how uncertain the direct path is."""
        self._direct_std_deg = 0.0
        if direct := self.paths.direct_deg():
            direction_deg, self._direct_std_deg = direct
            if abs(wrapped_deg(direction_deg - self.motion.angle_deg)) > _ASTRAY_DEG:
                self.motion = Motion.starting(direction_deg, _ASTRAY_DEG**2)

    def coast(self, measurement: Measurement, expected: Motion) -> None:
        """Keep the predicted course, for a transmitter that was heard but could not be placed."""
        if measurement.first_s - self.last_s > _HOP_OVERLAP_S:
            self._burst_s = measurement.first_s
        self.motion, self._time_s, self.last_s = expected, measurement.time_s, max(self.last_s, measurement.last_s)

    def take(self, measurement: Measurement, expected: Motion) -> None:
        moved_deg = self.motion.rate_deg_s * max(0.0, measurement.time_s - self.latest.time_s)
        jump_deg = math.remainder(measurement.direction_deg - self.latest.direction_deg - moved_deg, 360)
        self.coast(measurement, expected.given(measurement.direction_deg, measurement.variance))
        if measurement.misfit is not None:
            self._misfits += 1
            self._misfit += (measurement.misfit - self._misfit) / min(self._misfits, _MEMORY_RESULTS)
        self.count, self.latest = self.count + 1, measurement
        self.channel = self.channel.toward(measurement.channel, 1 / min(self.count, _CHANNEL_RESULTS))
        self._stated += (measurement.angle_variance - self._stated) / min(self.count, _MEMORY_RESULTS)
        self._scatter += (jump_deg**2 / 2 - self._scatter) / min(self.count, _MEMORY_RESULTS)

    @property
    def std_deg(self) -> float:
        """Averaging removes only what scatters from frame to frame. The rest of a result's variance is the array's.

        A noisy frame can only guess at the array's errors, which the misfit of many frames together shows.
        A heading's error lasts for seconds, so it is not averaged either.
        """
        noisy = min(self._scatter / self._stated, 1)
        lasting = (1 - noisy) * self._stated
        if self._misfits and noisy > _NOISY_SHARE:
            lasting += min(2 * noisy, 1) * (self._variance_from_misfit() - lasting)
        own_deg = math.sqrt(lasting + noisy * self.motion.variance + self.latest.heading_variance)
        return max(own_deg, self._direct_std_deg)

    def _variance_from_misfit(self) -> float:
        misfit, latest = self._misfit, self.latest
        # Only phase errors move an angle, but they are seldom smaller than those of gain.
        phases = max(
            misfit.imag @ misfit.imag / (len(misfit) - 2), np.vdot(misfit, misfit).real / (2 * len(misfit) - 3)
        )
        angle_deg, error_deg = np.array([latest.angle_deg]), math.degrees(math.sqrt(phases))
        variance = float(widened_std_deg(manifold_of(latest.array), angle_deg, np.zeros(1), error_deg)[0] ** 2)
        # The mean misfit still holds some noise.
        return max(variance - self._scatter / min(self._misfits, 2 * _MEMORY_RESULTS), variance / 2)

    def message(self, heading_deg: float | None, array: Array) -> Track:
        angle_deg = math.remainder(self.motion.angle_deg - (heading_deg or 0), 360)
        angle_deg = min(max(angle_deg, -array.max_angle_deg), array.max_angle_deg)
        bearing_deg = mirror_deg = None
        if heading_deg is not None:
            bearing_deg = (heading_deg + angle_deg) % 360
            mirror_deg = None if array.full_circle else (heading_deg + 180 - angle_deg) % 360
        return Track(
            id=self.number,
            angle_deg=angle_deg,
            std_deg=self.std_deg,
            rate_deg_s=self.motion.rate_deg_s,
            **vars(self.channel),
            power_db=self.latest.power_db,
            snr_db=self.latest.snr_db,
            first_s=self.first_s,
            last_s=self.last_s,
            count=self.count,
            bearing_deg=bearing_deg,
            mirror_bearing_deg=mirror_deg,
        )
