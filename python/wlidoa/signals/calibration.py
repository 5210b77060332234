"""Each channel's gain, phase and delay: measuring them, and telling when they no longer hold."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.base import Array, manifold_of, plane_waves
from ..checks import real_number
from .channeliser import CHANCE_COHERENCE, RunningCovariance, live_channels, name_channels
from .delays import DelayFit, Measurement

MIN_SNAPSHOTS = 50

_MAX_RETUNE_ERROR_DEG = 5.0
_ALWAYS_NEAR = 1e-3
"""A relative change of tuning. Microwave arrays have short cables, so their errors scale with the wavelength."""
_SAME_PLACE = 0.01
"""Of the sample rate. Measurements that are closer than this tell nothing about delays."""
_MIN_SIGNAL_SHARE = 0.5
_SECOND_SIGNAL_LIMIT = 0.05
_EQUAL_RAD = math.radians(12)
_FITS_RAD = math.radians(8)
_MISFITS_RAD = math.radians(14)
_HIGHEST_SOURCE_RAD = math.radians(45)
_WIDE_BINS = 8
"""A carrier fills two bins of a Hann window."""
_WINDOW_VARIANCE_BINS = 1 / 3
# Of the largest eigenvalue of the coherence, over the second and over the most that noise alone gives.
_CLEAR_RATIO = 3.0
STATE_WORDS = {
    "ok": "calibrated",
    "none": "not calibrated",
    "self": "calibrated itself",
    "needed": "calibration needed",
    "stale": "calibration stale",
    "other_frequency": "calibrated for another frequency",
}


@dataclass(frozen=True, eq=False)
class Calibration(Measurement):
    """The latest measurement, and those before it at other frequencies."""

    earlier: tuple[Measurement, ...] = ()
    """Newest first."""

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        return (replace(self, earlier=()), *self.earlier)

    def fit(self, frequency_hz: float | None, offset_hz: float = 0.0) -> DelayFit:
        """The corrections across the band of a radio tuned to `frequency_hz`, at their best near `offset_hz`."""
        return DelayFit(self.measurements, frequency_hz, offset_hz)

    def corrections_at(self, frequency_hz: float | None, offset_hz: float = 0.0) -> np.ndarray:
        """One factor a channel for a signal `offset_hz` from the tuned `frequency_hz`. See also `mismatch`."""
        return self.fit(frequency_hz, offset_hz).corrections(offset_hz)

    def at_other_frequency(self, frequency_hz: float | None) -> bool:
        """Whether the delays are too uncertain to carry any measurement to this tuning."""
        if not frequency_hz:
            return any(abs(m.retune_hz(self.frequency_hz)) > _ALWAYS_NEAR * (m.frequency_hz or 0) for m in self.earlier)
        fit = self.fit(frequency_hz)
        if abs(fit.nearest.retune_hz(frequency_hz)) <= _ALWAYS_NEAR * frequency_hz:
            return False
        return bool(fit.error_deg(fit.nearest.offset_hz) > _MAX_RETUNE_ERROR_DEG)

    def mismatch(self, array: Array, frequency_hz: float | None, offset_hz: float | None = None) -> str | None:
        """Why this calibration does not suit `array` on a radio tuned to `frequency_hz`, or None if it does.

        With `offset_hz` the answer is about `corrections_at`, and without it about the plain `corrections`.
        """
        if offset_hz is None:
            return replace(self, earlier=()).mismatch(array, frequency_hz, self.offset_hz)
        if len(self.corrections) != array.sensors:
            return f"the calibration has {len(self.corrections)} channels, the array {array.sensors}; calibrate again"
        nearest = self.fit(frequency_hz, offset_hz).nearest
        if self.at_other_frequency(frequency_hz):
            if not frequency_hz or not nearest.frequency_hz:
                return "the calibration is for several frequencies, and that of the samples is unknown; give it"
            return (
                f"the calibration was measured at {nearest.frequency_hz / 1e6:.6g} MHz and is used at "
                f"{frequency_hz / 1e6:.6g} MHz; add a measurement at this frequency"
            )
        signal_hz = frequency_hz and frequency_hz + offset_hz
        return _other_geometry(nearest, with_geometry(self, array.at_frequency(signal_hz)), signal_hz)

    def conflict(self, new: Measurement) -> str | None:
        """Why `new` cannot be combined with these measurements, or None if it can."""
        if len(new.corrections) != len(self.corrections):
            return f"the earlier measurements have {len(self.corrections)} channels"
        if (new.frequency_hz is None) != (self.frequency_hz is None):
            return "only one of the new and the earlier measurements has a known frequency"
        if (new.pilot_deg is None) != (self.pilot_deg is None):
            return "a pilot covers the antennas and a splitter does not, so the two do not combine"
        if _other_geometry(self, new, new.frequency_hz and new.frequency_hz + new.offset_hz):
            return "the earlier measurements are for another geometry"
        nearest = self.fit(*new.place).nearest
        if DelayFit([nearest], *new.place).contradicts(new):
            return "the channels' phases have moved since the earlier measurements"
        return None

    def with_measurement(self, new: Calibration) -> Calibration:
        """These measurements and `new`, which replaces any at its own place. Ask `conflict` first."""
        return replace(new, earlier=tuple(old for old in self.measurements if not _supersedes(new, old)))


def _supersedes(new: Measurement, old: Measurement) -> bool:
    if abs(old.retune_hz(new.frequency_hz)) > _SAME_PLACE * (new.sample_rate_hz or 0):
        return False
    if not new.sample_rate_hz or not old.sample_rate_hz:
        return True
    keeps_delays = new.delays_s is not None or old.delays_s is None
    return keeps_delays and abs(new.offset_hz - old.offset_hz) <= _SAME_PLACE * new.sample_rate_hz


def has_equal_phases(gains: np.ndarray, growth: float = 1.0) -> bool:
    """Whether the channels' phases, times `growth`, are so alike that they move a bearing by a few degrees at most."""
    return bool(growth * np.std(np.angle(gains * np.sum(gains / np.abs(gains)).conj())) < _EQUAL_RAD)


def checked_pilot(pilot_deg: float | None, array: Array, name: str = "pilot_deg") -> float | None:
    return None if pilot_deg is None else real_number(name, pilot_deg, -array.max_angle_deg, array.max_angle_deg)


def with_geometry(calibration: Calibration, array: Array) -> Calibration:
    """`calibration` with a record of where the antennas of `array` are, at that array's frequency."""
    if (elements := getattr(array, "nominal", array).grid_points) is None:
        return replace(calibration, elements=None, spacing=None, positions=array.positions)
    spacing = float(array.positions[:, 1].max() / elements.max())
    return replace(calibration, elements=tuple(elements.tolist()), spacing=spacing, positions=None)


def _places(measurement: Measurement, usual_spacing: float | None) -> np.ndarray | None:
    """Each antenna's x + j y from channel 0, in wavelengths."""
    if measurement.positions is not None:
        return np.asarray((measurement.positions - measurement.positions[0]) @ [1, 1j])
    if measurement.elements is None or not (spacing := measurement.spacing or usual_spacing):
        return None
    return 1j * spacing * (np.array(measurement.elements) - measurement.elements[0])


def _in_words(measurement: Measurement, places: np.ndarray) -> str:
    if measurement.positions is not None or measurement.elements is None:
        return f"antennas at {(np.column_stack([places.real, places.imag]).round(3) + 0.0).tolist()} wavelengths"
    spacing = np.ptp(places.imag) / max(np.ptp(measurement.elements), 1)
    return f"elements {list(measurement.elements)} at {spacing:.3g} wavelengths"


def _other_geometry(measured: Measurement, present: Measurement, signal_hz: float | None) -> str | None:
    """How the antennas that `present` records at `signal_hz` differ from those of a measurement."""
    then, now = _places(measured, present.spacing or 0.5), _places(present, None)
    # A splitter bypasses the antennas, so where they stand does not matter to it.
    if measured.pilot_deg is None or then is None or now is None:
        return None
    # Positions in metres follow the frequency. Only a grid can be given in wavelengths, which do not.
    scale = (measured.frequency_hz + measured.offset_hz) / signal_hz if measured.frequency_hz and signal_hz else 1
    if np.allclose(then, now * scale, rtol=0.01) or (present.positions is None and np.allclose(then, now, rtol=0.01)):
        return None
    return (
        f"the calibration was measured with {_in_words(measured, then)} and is used with "
        f"{_in_words(present, now * scale)}; calibrate again"
    )


def measure_band(
    sums: RunningCovariance,
    array: Array | None = None,
    pilot_deg: float | None = None,
    frequency_hz: float | None = None,
    unfiltered: tuple[np.ndarray, int] | None = None,
) -> Calibration:
    """As `measure_calibration`, but with the reference's place in the band, and with its delays if it is wide.

    Args:
        unfiltered: a covariance and its count to use for a narrow reference, which may be too near DC for the band.
    """
    assert sums.band
    covariance, count = sums.mean(), sums.count
    near_dc = unfiltered is not None and covariance.trace().real < unfiltered[0].trace().real / 2
    offset_hz, delays_s, delay_std_s = (0.0, None, 0.0) if near_dc else _find_reference(sums)
    if delays_s is not None:
        covariance = sums.aligned(delays_s, offset_hz)
    elif unfiltered:
        covariance, count = unfiltered
    signal_hz = frequency_hz and frequency_hz + offset_hz
    measured = measure_calibration(covariance, count, array and array.at_frequency(signal_hz), pilot_deg, frequency_hz)
    if delays_s is not None and array is not None and pilot_deg is not None and signal_hz:
        # The pilot itself reaches the antennas at different times.
        step_hz = 1e-6 * signal_hz
        here, above = (array.at_frequency(hz).steering([pilot_deg])[:, 0] for hz in (signal_hz, signal_hz + step_hz))
        turns = np.angle(above / here) / (2 * np.pi)
        delays_s = delays_s + (turns - turns[0]) / step_hz
    rate = sums.band.channeliser.sample_rate
    return replace(measured, sample_rate_hz=rate, offset_hz=offset_hz, delays_s=delays_s, delay_std_s=delay_std_s)


def _find_reference(covariance: RunningCovariance) -> tuple[float, np.ndarray | None, float]:
    """The offset of the signal that the channels share and, if it is wide, their delays and the deviation of those."""
    band, sums = covariance.band, covariance.sums
    assert band
    if not covariance.rows or not np.isfinite(sums).all():
        return band.offset_hz, None, 0.0
    cross, powers = sums[:, :, 0], np.einsum("kmm->km", sums).real
    shared = np.mean(np.abs(cross[:, 1:]) ** 2, axis=1)
    chance = min(0.5, CHANCE_COHERENCE / covariance.rows) * powers[:, 0] * powers[:, 1:].mean(axis=1)
    weights = np.sqrt(shared) * (shared > chance)
    if not weights.any():
        return band.offset_hz, None, 0.0
    weights /= weights.sum()
    offset_hz, bin_hz = float(weights @ band.bins_hz), band.channeliser.bin_hz
    apart = (band.bins_hz - offset_hz) / bin_hz
    filled, variance = 1 / np.sum(weights**2), weights @ apart**2
    # Separate signals may come from separate directions, which a delay would join into one. So the bins
    # must also fill half the width of a flat spectrum with the same variance.
    if filled < max(_WIDE_BINS, math.sqrt(12 * variance) / 2):
        return offset_hz, None, 0.0
    slopes, std = _phase_slopes(cross, apart, weights)
    return offset_hz, -slopes / (2 * np.pi * bin_hz), std / (2 * np.pi * bin_hz)


def _phase_slopes(cross: np.ndarray, apart: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Radians a bin for each column of `cross`, by weighted least squares, and their standard deviation."""
    variance = weights @ apart**2
    # Neighbours give a first slope that needs no unwrapping.
    slopes = np.angle(np.sum((cross[1:] * cross[:-1].conj())[np.diff(apart) < 1.5], axis=0))
    for _ in range(3):
        level = cross * np.exp(-1j * np.outer(apart, slopes))
        left = np.angle(level * (weights @ level).conj())
        slopes = slopes + (weights * apart) @ left / variance
    # The window makes neighbours alike. That doubles the slope's variance, and widens the spectrum without a slope.
    std = math.sqrt(2 * (weights * apart) ** 2 @ np.mean(left[:, 1:] ** 2, axis=1)) / variance
    return (slopes - slopes[0]) * variance / (variance - _WINDOW_VARIANCE_BINS), float(std)


def strongest_response(covariance: np.ndarray, count: int | None) -> np.ndarray:
    """The array's response to the one transmitter, up to a factor, from `count` independent snapshots.

    A calibration refuses a weak channel. Here one is expected, since an antenna may have a null at this angle.
    """
    if not np.isfinite(covariance).all():
        raise ValueError("the samples hold NaN or infinity; check their source")
    powers = covariance.diagonal().real
    if (dead := powers <= 0).any():
        raise ValueError(f"no signal on {name_channels(dead)}; check the cable, or add --keep-dc for a signal at DC")
    values = np.linalg.eigvalsh(covariance / np.sqrt(np.outer(powers, powers)))
    chance = (1 + np.sqrt(len(powers) / count)) ** 2 if count else 1
    if values[-1] < _CLEAR_RATIO * chance * values[-2]:
        raise ValueError(
            "no single signal stands out; switch the transmitter on, keep it off the tuned frequency, "
            "and select it with the offset and the bandwidth"
        )
    return np.asarray(np.linalg.eigh(covariance)[1][:, -1])


def measure_calibration(
    covariance: np.ndarray,
    count: int,
    array: Array | None = None,
    pilot_deg: float | None = None,
    frequency_hz: float | None = None,
) -> Calibration:
    """The calibration that makes one signal look as it should, with channel 0 left unchanged.

    Args:
        covariance: of the uncorrected channels, from `count` independent snapshots.
        array: the geometry at the signal's frequency. A splitter does without.
        pilot_deg: where the transmitter stands; None for a splitter.

    Raises:
        ValueError: if a channel is dead or incoherent, or there is not exactly one signal.
    """
    response = _single_response(covariance, count)
    if pilot_deg is not None:
        if array is None:
            raise ValueError("a pilot calibration needs the array's geometry; say where its antennas are")
        response = response / array.steering([pilot_deg])[:, 0]
    measured = Calibration(response[0] / response, frequency_hz, pilot_deg=pilot_deg)
    return measured if array is None else with_geometry(measured, array)


def _single_response(covariance: np.ndarray, count: int) -> np.ndarray:
    if count < MIN_SNAPSHOTS:
        raise ValueError(
            f"{count} independent samples are too few to calibrate on, and {MIN_SNAPSHOTS} are needed; "
            "measure for longer or widen the bandwidth"
        )
    if not np.isfinite(covariance).all():
        raise ValueError("the samples hold NaN or infinity; check their source")
    if not (live := live_channels(covariance, count)).all():
        raise ValueError(f"no signal on {name_channels(~live)}: dead or incoherent; check the cable and the LO")
    scale = np.sqrt(covariance.diagonal().real)
    coherence = covariance / np.outer(scale, scale)
    vector = _rank_one_off_diagonal(coherence)
    shares = np.abs(vector) ** 2
    weak = shares < max(_MIN_SIGNAL_SHARE, 0.7 * float(np.median(shares)))
    if weak.all():
        raise ValueError(
            "the channels share no single strong signal; switch the reference on, keep it off the centre "
            "frequency, and select it with the offset and the bandwidth"
        )
    left = np.abs(coherence - np.outer(vector, vector.conj()))[~np.eye(len(vector), dtype=bool)]
    if np.sqrt(np.mean(left**2)) > _SECOND_SIGNAL_LIMIT * np.mean(shares) + 2 * (1 - shares.min()) / np.sqrt(count):
        other_cause = f", or {name_channels(weak)} lack the others' clock or LO" if weak.any() else ""
        raise ValueError(
            f"more than one signal is present{other_cause}; "
            "select the reference alone with the offset and the bandwidth"
        )
    if weak.any():
        raise ValueError(
            f"{name_channels(weak)}: incoherent with the others, or too noisy; "
            "check the cable, and that all channels share one clock and LO"
        )
    return vector * scale


def _rank_one_off_diagonal(matrix: np.ndarray) -> np.ndarray:
    """The v whose v v^H best fits `matrix` off the diagonal, which unequal noise does not reach."""
    matrix = matrix.copy()
    for _ in range(100):
        values, vectors = np.linalg.eigh(matrix)
        vector = vectors[:, -1] * np.sqrt(max(values[-1], 0))
        if np.allclose(matrix.diagonal(), np.abs(vector) ** 2, rtol=0, atol=1e-7):
            break
        np.fill_diagonal(matrix, np.abs(vector) ** 2)
    return vector


def still_fits(covariance: np.ndarray, count: int, array: Array) -> bool | None:
    """Whether corrected data looks like plane waves; None if it cannot tell.

    Multipath bends a wavefront as well, but it moves amplitudes about as much as phases. A receiver whose
    phases have jumped leaves the amplitudes equal, and only that is held against the calibration.
    """
    if count < MIN_SNAPSHOTS or not np.isfinite(covariance).all():
        return None
    live = live_channels(covariance, count)
    if live.sum() < 3:
        return None
    values, vectors = np.linalg.eigh(covariance[np.ix_(live, live)])
    noise = max(values[0], 1e-9 * values[-1])
    excess, vectors = values[::-1] - noise, vectors[:, ::-1]
    # The signals are what stands above the first wide gap between eigenvalues.
    sources = next((k for k in range(1, len(values) - 1) if excess[k] < 0.1 * excess[k - 1]), 0)
    if not sources or excess[sources - 1] < 3 * noise:
        return None
    manifold = manifold_of(array, live)
    points = manifold.scan_points(64)
    explained = manifold.scan(vectors[:, :sources], points)
    visible = manifold.contains(np.arange(points) / points, 1 / points)
    misfit_rad = math.sqrt(max(0.0, 1 - explained[visible].max()))
    if misfit_rad < _FITS_RAD:
        return True
    powers = np.abs(vectors[:, :sources]) ** 2 @ excess[:sources]
    ripple = np.std(np.log(powers + 1e-9 * powers.max())) / 2
    if misfit_rad <= _MISFITS_RAD or ripple >= misfit_rad / 4:
        return None
    return None if _comes_from_above(vectors[:, :sources], array, live) else False


def _comes_from_above(signals: np.ndarray, array: Array, live: np.ndarray) -> bool:
    """Whether a raised source explains `signals`. To it the array looks smaller, which moves the phases alone."""
    if not array.full_circle:
        return False  # A line takes it for another angle, and those have been tried.
    angles_deg = np.linspace(-180, 180, manifold_of(array).scan_points(), endpoint=False)
    waves, positions = array.steering(angles_deg)[live], array.positions[live]
    positions = positions - positions.mean(axis=0)
    shrinkage = 1 - math.cos(_HIGHEST_SOURCE_RAD)
    steps = math.ceil(shrinkage * 2 * np.pi * np.linalg.norm(positions, axis=1).max() / _FITS_RAD)
    waves, step = waves / np.linalg.norm(waves, axis=0), plane_waves(-positions * shrinkage / steps, angles_deg)
    for _ in range(steps):
        waves = waves * step
        if 1 - np.sum(np.abs(signals.conj().T @ waves) ** 2, axis=0).max() < _FITS_RAD**2:
            return True
    return False
