"""From the optima to an array: whether the signatures fix it, how well, and if not, what is missing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays.base import Array, checked_array
from ...arrays.corrections import Corrections, Uncertainty
from ...arrays.learned import LearnedArray, nominal_of
from ...arrays.learning import known_angles_deg
from ...checks import hertz, whole_number
from ...signals.delays import Measurement
from . import search
from .fit import Fit, Observations, prepared
from .model import Geometry
from .signatures import History, Signature, spans_three_waves, squared_distances

LEAST_DIRECTIONS = 3
"""Two leave a choice: the phases that turn a and b into b + 180 and a + 180 degrees fit them as well."""
NOTHING_HEARD = "no single transmitter stands clear of the noise on every channel; switch one on, or wait for one"
MOST_PLACES = 96
# A signature with less than this share of the usual weight has an echo.
_LEAST_TRUST = 0.1
# The following are in radians of phase, rms over the antennas, which suits every layout.
# Directions count as two if they are this far apart, and so many times further than their scatter.
_DISTINCT, _DISTINCT_SCATTERS = 0.2, 3.0
# The most that a bearing may remain uncertain: 8 degrees on a KrakenSDR's circle.
_MOST_UNCERTAINTY = 0.2
# Signatures that scatter more than this are no plane waves.
_MOST_SCATTER = 0.55
# An optimum whose response is this far from the best one's is a rival, and rivals may have this much probability.
_RIVAL, _MOST_RIVAL_MASS = 0.45, 0.003
_INDEPENDENT_DIRECTIONS = 4
_NARROW_HZ = 1e4
_TABLE_STEP_DEG = 10.0


class Undetermined(ValueError):
    """The signatures do not fix the array. The message says what would help."""

    def __init__(self, message: str, directions: int) -> None:
        super().__init__(message)
        self.directions = directions


@dataclass(frozen=True)
class Solution:
    array: LearnedArray
    directions: int
    """How many distinct ones the fit rests on."""
    echoes: int
    """How many signatures fit too badly to count."""


def self_calibrate(
    array: Array,
    frames: Sequence[ArrayLike],
    known_deg: Sequence[float | None] | None = None,
    *,
    frequencies_hz: ArrayLike | None = None,
    sample_count: int | None = None,
) -> Array:
    """Return the array as it really is, from frames of transmitters at unknown angles.

    Each channel's gain and phase are always fitted. So are its delay if the frames differ in frequency, and the
    antennas' coupling and the array's scale if the frames give evidence of them. Frames with echoes get little weight.

    Args:
        array: the nominal geometry. A learned array stands for its own `nominal`.
        frames: complex samples of shape (T, M) each, mostly of one transmitter. T may differ between frames.
        known_deg: an angle or None for each frame. A straight array needs one angle, and other arrays need none.
        frequencies_hz: the radio frequency of each frame, or one for all; by default that of `array`.
        sample_count: the raw snapshots that each frame stands for, if its rows were compressed.

    Returns:
        An array for every function and block, and for `save_array`. What remains uncertain widens `std_deg`.

    Raises:
        ValueError: if the frames cannot fix the array. The message says what is missing.
    """
    nominal = nominal_of(checked_array(array))
    frames = [_checked_frame(nominal, number, frame) for number, frame in enumerate(frames)]
    angles = _one_a_frame("known_deg", known_deg, len(frames))
    if frequencies_hz is not None and np.ndim(frequencies_hz) == 0:
        frequencies_hz = np.full(len(frames), frequencies_hz)
    frequencies = _one_a_frame("frequencies_hz", frequencies_hz, len(frames))
    count = sample_count if sample_count is None else whole_number("sample_count", sample_count, minimum=1)

    history = History(MOST_PLACES)
    for rows, angle, frequency in zip(frames, angles, frequencies, strict=True):
        angle = None if angle is None else float(known_angles_deg(nominal, [angle])[0])
        frequency = array.frequency_hz if frequency is None else hertz("a frame's frequency", frequency)
        if signature := Signature.of(np.asarray(rows), count or len(np.asarray(rows)), frequency, angle):
            history.add(signature)
    if frames and (dead := ~np.any([np.any(rows, axis=0) for rows in frames], axis=0)).any():
        raise ValueError(f"channel {dead.argmax()} is zero in every frame; mend it, or leave it out of the array")
    return solve(nominal, history.signatures).array


def solve(nominal: Array, signatures: list[Signature]) -> Solution:
    """Raises Undetermined unless the signatures fix the array."""
    if not signatures:
        raise Undetermined(NOTHING_HEARD, 0)
    geometry, seen = prepared(nominal, signatures)
    if not seen.known.any():
        if geometry.axis.broadside_deg is not None:
            raise Undetermined(
                "a straight array cannot tell a ramp of phases from a turn of every source; "
                "give the known angle of one transmitter",
                len(signatures),
            )
        if len(signatures) < LEAST_DIRECTIONS:
            raise _too_few(1 + bool(squared_distances(seen.vectors, seen.vectors).max() > _DISTINCT**2))
    fits = search.optima(geometry, seen, search.models(geometry, seen))
    best = fits[0]
    clear = (best.scatter(seen) < _MOST_SCATTER) & (best.trust > _LEAST_TRUST * np.median(best.trust))
    directions = count_directions(geometry, best, seen, clear)
    if objection := _objection(geometry, seen, best, clear):
        raise Undetermined(objection, directions)
    if directions < LEAST_DIRECTIONS and not seen.known[clear].any():
        raise _too_few(directions)
    uncertainty = _uncertainty(geometry, seen, fits, int(clear.sum()), directions)
    return Solution(_array(geometry, seen, best, clear, uncertainty), directions, int(np.sum(~clear)))


def _objection(geometry: Geometry, seen: Observations, fit: Fit, clear: np.ndarray) -> str:
    """Why the fit is not to be believed, however many directions it rests on."""
    if 2 * clear.sum() < len(clear):
        return (
            "no gains make plane waves of these signals; check the antennas' positions and their order, "
            "and move away from reflectors"
        )
    if fit.is_swamped:
        return "most signals have strong echoes; move to a more open place"
    # A signature with an echo fits no angle, and one with a wrong label fits another.
    mislabelled = seen.known & ~clear & (search.scanned(geometry, seen, fit.errors)[1] < _DISTINCT**2)
    if mislabelled.any() and mislabelled.sum() >= clear[seen.known].sum():
        return (
            "the known angles disagree with the other signals; check that they run clockwise from forward, "
            "and check the order of the antennas"
        )
    if geometry.axis.broadside_deg is not None and not clear[seen.known].any():
        return "the transmitter of known angle has a strong echo; give the known angle of another"
    is_equal = np.abs(np.mean(np.exp(1j * fit.errors.phases))) ** 2 > 1 - search.EQUAL_PHASES**2
    if not (is_equal or seen.known.any()) and search.come_from_above(geometry, seen):
        return (
            "the signals may come from above the horizon, which looks like unequal cables; "
            "wait for transmitters on the ground, in other directions"
        )
    return ""


def _uncertainty(geometry: Geometry, seen: Observations, fits: list[Fit], places: int, directions: int) -> Uncertainty:
    """What the optima leave open, likeliest first. Raises Undetermined if that is too much."""
    best, heard = fits[0], f"heard from {_directions(directions)}"
    more = "turn the array, or wait for a transmitter in another direction"
    masses = np.exp([fit.log_evidence - best.log_evidence for fit in fits])
    # An optimum that takes most signatures for echoes explains nothing.
    masses[1:] *= [np.median(fit.scatter(seen)) < _MOST_SCATTER for fit in fits[1:]]
    masses /= masses.sum()
    rivals = np.array([search.separation(geometry, best.errors, fit.errors) > _RIVAL for fit in fits])
    if masses[rivals].sum() > _MOST_RIVAL_MASS:
        raise Undetermined(f"{heard}, which two calibrations fit alike; {more}", directions)
    reach_hz = float(np.ptp(seen.offsets_hz)) / 2
    variances = np.array([_variance(geometry, fits, masses * ~rivals, side * reach_hz) for side in (-1, 0, 1)])
    # What the model lacks changes slowly with the angle, so it does not average out over many signatures.
    variances *= max(1, places / _INDEPENDENT_DIRECTIONS)
    if (worst := math.sqrt(variances.max())) > _MOST_UNCERTAINTY:
        error_deg = math.degrees(worst / geometry.phase_per_radian)
        raise Undetermined(f"{heard}, and bearings are uncertain by {error_deg:.0f} degrees; {more}", directions)
    # As much of it as shows in the misfit hides in the signatures' angles.
    phase_errors = np.sqrt(geometry.sensors * variances + best.misfit[1] ** 2)
    return Uncertainty(reach_hz, tuple(np.degrees(phase_errors).tolist()))


def bearing_error_deg(array: LearnedArray) -> float:
    """The deviation that a self-calibration leaves in a bearing, where the array is widest."""
    return max(array._phase_error_deg / (math.sqrt(array.sensors) * Geometry(array, None).phase_per_radian), 0.1)


def channels_of(array: LearnedArray) -> Measurement:
    """A self-calibration's gains and phases against channel 0, and its delays if a band was heard."""
    corrections, spans_band = array.corrections, bool(array.uncertainty and array.uncertainty.reach_hz > _NARROW_HZ)
    return Measurement(corrections.gains[0] / corrections.gains, delays_s=corrections.delays_s if spans_band else None)


def findings(array: LearnedArray) -> list[str]:
    """What else a self-calibration found, for a person."""
    corrections, found = array.corrections, []
    if corrections.coupling.any():
        found.append("the antennas couple, and that is learned too")
    if corrections.scale != 1:
        found.append(f"the array acts as if it were {corrections.scale.real:.2f} times its stated size")
    return [*found, f"it leaves bearings uncertain by about {bearing_error_deg(array):.1f} degrees"]


def count_directions(geometry: Geometry, fit: Fit, seen: Observations, clear: np.ndarray) -> int:
    """How many of the `clear` signatures lie further apart than their echoes could have moved them."""
    # Both as measured and as fitted, since a wrong model may spread like signatures over many angles.
    measured = seen.vectors / seen.levels * np.exp(2j * np.pi * np.outer(seen.offsets_hz, fit.errors.delays_s))
    fitted = geometry.antennas(geometry.no_errors(), fit.angles)
    apart = np.sqrt(np.abs(np.minimum(squared_distances(measured, measured), squared_distances(fitted, fitted))))
    scatter = fit.scatter(seen)
    counted: list[int] = []
    for k in np.flatnonzero(clear)[np.argsort(scatter[clear])]:
        if (apart[k, counted] > np.clip(_DISTINCT_SCATTERS * scatter[k], _DISTINCT, 0.7)).all():
            counted.append(k)
    return len(counted) if len(counted) < LEAST_DIRECTIONS or spans_three_waves(measured[clear]) else 2


def _too_few(directions: int) -> Undetermined:
    wanted = "a third" if directions == 2 else "transmitters in other directions"
    return Undetermined(
        f"heard from {_directions(directions)}, and three are needed; turn the array or wait for {wanted}", directions
    )


def _directions(count: int) -> str:
    return {0: "no clear direction", 1: "one direction", 2: "two directions"}.get(count, f"{count} directions")


def _variance(geometry: Geometry, fits: list[Fit], masses: np.ndarray, offset_hz: float) -> float:
    """A bearing's posterior variance, within the optima and between them, at the worst angle and as a phase.

    An error e in the response's logarithm moves a bearing by Re(d^H e) / |d|^2, with d the derivative by the angle.
    That moves the phases by |d| / sqrt(M) times as much.
    """
    angles_deg = geometry.axis.grid_deg(_TABLE_STEP_DEG)
    # A line's ends have no derivative.
    angles = np.radians(np.clip(angles_deg, angles_deg[0] + 2, angles_deg[-1] - 2))
    offsets_hz = np.full(len(angles), offset_hz)
    best, by_angle, _ = geometry.linearised(fits[0].errors, angles, offsets_hz)
    by_angle -= by_angle.mean(axis=1, keepdims=True)
    speeds = np.mean(np.abs(by_angle) ** 2, axis=1)
    turning = by_angle.conj() / (geometry.sensors * speeds[:, None])
    variances = np.zeros(len(angles))
    for fit, mass in zip(fits, masses, strict=True):
        if mass > 1e-6:
            response, _, by_errors = geometry.linearised(fit.errors, angles, offsets_hz)
            ratios = response / best
            shifts = np.sum(turning * np.log(ratios / ratios.mean(axis=1, keepdims=True)), axis=1).real
            gradients = np.einsum("km,kmp->kp", turning, by_errors).real
            variances += mass * (shifts**2 + np.sum(gradients @ fit.covariance * gradients, axis=1))
    return float(np.max(variances * speeds))


def _array(geometry: Geometry, seen: Observations, fit: Fit, clear: np.ndarray, left: Uncertainty) -> LearnedArray:
    errors, sensors = fit.errors, geometry.sensors
    gains = geometry.channels(errors, np.zeros(1))[0]
    # Frames have no common scale or phase, so powers stay comparable with the nominal array's.
    power = np.mean(np.abs(gains * geometry.antennas(errors, geometry.grid(0.3))) ** 2)
    corrections = Corrections(
        gains * np.exp(-1j * errors.phases[0]) / math.sqrt(power),
        geometry.coupling(errors) - np.eye(sensors),
        np.zeros((sensors, 1), complex),
        errors.delays_s - errors.delays_s[0],
        complex(1 + errors.stretch[0]),
    )
    angles_deg = np.sort(geometry.axis.folded_deg(np.degrees(fit.angles[clear])))
    expected_error = float(np.linalg.norm(fit.misfit) / math.sqrt(np.median(fit.trust[clear])))
    return LearnedArray(geometry.array, corrections, angles_deg, geometry.frequency_hz, expected_error, left)


def _checked_frame(array: Array, number: int, frame: ArrayLike) -> np.ndarray:
    rows = np.atleast_2d(frame)
    if rows.dtype.kind != "c":
        raise ValueError(f"frame {number} must hold complex samples, with their phases, not {rows.dtype}")
    if rows.ndim != 2 or rows.shape[1] != array.sensors or not rows.size:
        cure = "transpose it" if rows.shape[0] == array.sensors else "give a list of frames, with a column a channel"
        raise ValueError(f"frame {number} has shape {rows.shape}, not (snapshots, {array.sensors}); {cure}")
    return rows


def _one_a_frame(name: str, values: Any, frames: int) -> list[float | None]:
    """NaN counts as None."""
    if values is None:
        return [None] * frames
    if np.ndim(values) != 1 or len(listed := list(values)) != frames:
        raise ValueError(f"{name} must be a list with a number or None for each of the {frames} frames")
    return [None if value is None or value != value else value for value in listed]
