"""Each channel's gain, phase and delay: measuring them, and telling when they no longer hold."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.base import Array, plane_waves, response_of
from ..arrays.response import difference
from ..arrays.sparse import SparseArray
from ..checks import real_number
from .covariance import live_channels, name_channels
from .delays import DelayFit, Measurement
from .reference import BinCovariances, Reference

MIN_SNAPSHOTS = 50

_MAX_RETUNE_ERROR_DEG = 5.0
_ALWAYS_NEAR = 1e-3
"""A relative change of tuning. Microwave arrays have short cables, so their errors scale with the wavelength."""
_SAME_PLACE = 0.01
"""Of the sample rate. Measurements that are closer than this tell nothing about delays."""
_MIN_SIGNAL_SHARE = 0.5
_SECOND_SIGNAL_LIMIT = 0.05
_FITS_RAD = math.radians(8)
_MISFITS_RAD = math.radians(14)
_HIGHEST_SOURCE_RAD = math.radians(45)
STATE_WORDS = {
    "ok": "calibrated",
    "none": "not calibrated",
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


def checked_pilot(pilot_deg: float | None, array: Array, name: str = "pilot_deg") -> float | None:
    return None if pilot_deg is None else real_number(name, pilot_deg, -array.max_angle_deg, array.max_angle_deg)


def with_geometry(calibration: Calibration, array: Array) -> Calibration:
    """`calibration` with a record of where the antennas of `array` are, at that array's frequency."""
    nominal = getattr(array, "nominal", array)
    if not isinstance(nominal, SparseArray):
        return replace(calibration, elements=None, spacing=None, positions=array.positions)
    spacing = float(array.positions[:, 1].max() / nominal.elements.max())
    return replace(calibration, elements=tuple(nominal.elements.tolist()), spacing=spacing, positions=None)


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
    band: BinCovariances,
    array: Array | None = None,
    pilot_deg: float | None = None,
    frequency_hz: float | None = None,
    unfiltered: tuple[np.ndarray, int] | None = None,
) -> Calibration:
    """As `measure_calibration`, but with the reference's place in the band, and with its delays if it is wide.

    Args:
        unfiltered: a covariance and its count to use for a narrow reference, which may be too near DC for `band`.
    """
    near_dc = unfiltered is not None and band.power < unfiltered[0].trace().real / 2
    reference = Reference(0.0) if near_dc else band.reference()
    offset_hz, delays_s = reference.offset_hz, reference.delays_s
    covariance, count = band.mean(delays_s, offset_hz), band.count
    if unfiltered and delays_s is None:
        covariance, count = unfiltered
    signal_hz = frequency_hz and frequency_hz + offset_hz
    measured = measure_calibration(covariance, count, array and array.at_frequency(signal_hz), pilot_deg, frequency_hz)
    if delays_s is not None and array is not None and pilot_deg is not None and signal_hz:
        # The pilot itself reaches the antennas at different times.
        step_hz = 1e-6 * signal_hz
        here, above = (array.at_frequency(hz).steering([pilot_deg])[:, 0] for hz in (signal_hz, signal_hz + step_hz))
        turns = np.angle(above / here) / (2 * np.pi)
        delays_s = delays_s + (turns - turns[0]) / step_hz
    return replace(
        measured,
        sample_rate_hz=band.sample_rate,
        offset_hz=offset_hz,
        delays_s=delays_s,
        delay_std_s=reference.delay_std_s,
    )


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
    response = response_of(array, live)
    points = response.scan_points(64)
    explained = response.scan(vectors[:, :sources], points)
    visible = np.abs(difference(np.arange(points) / points)) <= response.limit + 1 / points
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
    if array.max_angle_deg == 90:
        return False  # A line takes it for another angle, and those have been tried.
    angles_deg = np.linspace(-180, 180, response_of(array).scan_points(), endpoint=False)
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
