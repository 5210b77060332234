"""The robust local fit of an array's errors, and of each transmitter's angle, to signatures.

This is the alternation of Weiss and Friedlander (1990), made one Gauss-Newton step in the signatures' logarithms.
What the model leaves of a signature is Student's t, so that one with an echo gets little weight.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays.base import Array
from ...arrays.learned import LearnedArray
from ...threads import checkpoint
from .model import ANY_PHASE, Errors, Geometry, Model
from .signatures import Signature

_TAIL_DEGREES = 3.0
# The size of what the model leaves is unknown. Its prior is worth one measured value of this size.
_USUAL_MISFIT = 0.04
# In the log amplitudes, rms. Echoes 11 dB under the direct wave give this much.
_MOST_RIPPLE = 0.2
_KNOWN_ANGLE = math.radians(0.3)
# In radians of phase, rms. The linearisation holds no further.
_LONGEST_STEP = 0.6
# In the log evidence.
_CONVERGED = 0.02


class Observations:
    """K signatures as arrays. Offsets count from `frequency_hz`."""

    def __init__(self, signatures: list[Signature], frequency_hz: float | None) -> None:
        self.vectors = np.array([each.vector for each in signatures])
        self.variances = np.array([each.variance for each in signatures])
        centre_hz = frequency_hz or 0.0
        self.offsets_hz = np.array([(each.frequency_hz or centre_hz) - centre_hz for each in signatures])
        self.known = np.array([each.known_deg is not None for each in signatures])
        self.known_angles = np.radians([each.known_deg or 0.0 for each in signatures])
        self.levels = np.sqrt(np.mean(np.abs(self.vectors) ** 2, axis=0))
        sizes = np.abs(self.vectors) / self.levels
        # An antenna near a null has an uncertain logarithm.
        self.weights = np.minimum(sizes / np.sqrt(np.mean(sizes**2, axis=1, keepdims=True)), 1)


def prepared(array: Array, signatures: list[Signature]) -> tuple[Geometry, Observations]:
    """The array and the signatures, about the middle of the frequencies that were heard."""
    heard_hz = [each.frequency_hz for each in signatures if each.frequency_hz]
    frequency_hz = (min(heard_hz) + max(heard_hz)) / 2 if heard_hz else array.frequency_hz
    seen = Observations(signatures, frequency_hz)
    if isinstance(array, LearnedArray) and array.corrections.delays_s is not None:
        seen.vectors = seen.vectors * np.exp(2j * np.pi * np.outer(seen.offsets_hz, array.corrections.delays_s))
    return Geometry(array.at_frequency(frequency_hz), frequency_hz), seen


@dataclass(frozen=True, eq=False)
class Fit:
    """One local optimum of one model, or a step on the way to it."""

    model: Model
    errors: Errors
    angles: np.ndarray
    """Of each signature, in radians."""
    trust: np.ndarray
    """The weight of each signature: about one, and far less for one with an echo."""
    misfit: np.ndarray
    """The rms that the model leaves in the log amplitudes and in the phases of a signature of weight one."""
    covariance: np.ndarray
    """Of `errors.values`."""
    log_evidence: float = -math.inf

    @classmethod
    def guess(cls, model: Model, errors: Errors, angles: np.ndarray) -> Fit:
        return cls(model, errors, angles, np.ones(len(angles)), np.full(2, 0.2), np.empty(0))

    @property
    def is_swamped(self) -> bool:
        """Whether most signatures have strong echoes, which they may share. No gain makes amplitudes ripple."""
        return bool(self.misfit[0] > _MOST_RIPPLE * math.sqrt(np.median(self.trust)))

    def scatter(self, seen: Observations) -> np.ndarray:
        """The rms error of each signature's phases, from noise, echoes and all that the model lacks."""
        return np.asarray(np.sqrt((self.misfit[1] ** 2 + seen.variances) / self.trust))


def refined(geometry: Geometry, seen: Observations, fit: Fit, most_steps: int) -> Fit:
    """The fit after steps that each move the errors and the angles, and then weigh the signatures anew."""
    for _ in range(most_steps):
        checkpoint()
        try:
            with np.errstate(invalid="raise", divide="raise", over="raise"):
                before, fit = fit, _step(geometry, seen, fit)
        except (FloatingPointError, np.linalg.LinAlgError):
            # A poor start can lead to errors under which a channel hears nothing. NaN would upset the ranking.
            return replace(fit, log_evidence=-math.inf)
        if abs(fit.log_evidence - before.log_evidence) < _CONVERGED:
            break
    return fit


def _step(geometry: Geometry, seen: Observations, fit: Fit) -> Fit:
    """The errors are in units of their prior deviations here. The angles are eliminated, one signature at a time."""
    deviations = geometry.prior_deviations(fit.model)
    free = np.flatnonzero(deviations)
    errors = Errors(np.where(deviations > 0, fit.errors.values, 0), geometry.sensors)
    spreads = fit.misfit**2 + seen.variances[:, None]
    whitening = np.sqrt(fit.trust[:, None] / spreads)[:, :, None]
    columns = _columns(geometry, seen, errors, fit.angles, free) * whitening[..., None]
    residuals, by_angle, by_errors = columns[..., 0], columns[..., 1], columns[..., 2:] * deviations[free]

    angle_priors = np.where(seen.known, _KNOWN_ANGLE, ANY_PHASE) ** -2.0
    angle_pulls = np.where(seen.known, np.angle(np.exp(1j * (seen.known_angles - fit.angles))), 0)
    angle_information = np.sum(by_angle**2, axis=(1, 2)) + angle_priors
    angle_steps = (np.sum(by_angle * residuals, axis=(1, 2)) + angle_priors * angle_pulls) / angle_information
    cross = np.einsum("kam,kamp->kp", by_angle, by_errors) / angle_information[:, None]

    # The Fisher information on the errors, plus the prior's.
    flat = by_errors.reshape(-1, len(free))
    precision = flat.T @ flat - (cross.T * angle_information) @ cross + np.eye(len(free))
    covariance = np.linalg.inv(precision)
    pulls = Errors(-errors.values, geometry.sensors)
    if fit.model.phase == ANY_PHASE:
        pulls.phases[:] = 0
    pull = pulls.values[free] / deviations[free]
    step = covariance @ (flat.T @ residuals.ravel() - cross.T @ (angle_information * angle_steps) + pull)
    angle_steps -= cross @ step

    # Each signature's squared residuals, and how many of its values the fit has used up: amplitudes, then phases.
    squares = np.sum(residuals**2, axis=2)
    reduced = by_errors - by_angle[..., None] * cross[:, None, None]
    used = np.sum(reduced @ covariance * reduced, axis=(2, 3))
    used += np.sum(by_angle**2, axis=2) / angle_information[:, None]
    # The variational lower bound: the expected log likelihood, less the posterior's divergence from the prior.
    values = geometry.sensors - 1
    likelihood = -values / 2 * np.log(spreads).sum()
    likelihood -= (_TAIL_DEGREES / 2 + values) * np.log1p(
        (squares + used).sum(axis=1) / fit.trust / _TAIL_DEGREES
    ).sum()
    divergence = pull @ pull + angle_priors @ angle_pulls**2 - used.sum()
    divergence += np.linalg.slogdet(precision)[1] + np.log(angle_information / angle_priors).sum()
    divergence += np.sum(np.log(fit.misfit**2) + (_USUAL_MISFIT / fit.misfit) ** 2)

    moved = np.sqrt(np.mean((by_errors @ step / whitening) ** 2))
    length = _LONGEST_STEP / max(_LONGEST_STEP, moved, np.abs(step).max() / 2)
    errors.values[free] += length * step * deviations[free]
    turn = _LONGEST_STEP / max(geometry.phase_per_radian, 1.0)
    whole_covariance = np.zeros((len(deviations),) * 2)
    whole_covariance[np.ix_(free, free)] = covariance * np.outer(deviations[free], deviations[free])
    return Fit(
        fit.model,
        errors,
        fit.angles + np.clip(length * angle_steps, -turn, turn),
        *_reweighted(seen, fit, squares / whitening[..., 0] ** 2, values - used),
        whole_covariance,
        float(fit.model.log_odds + likelihood - divergence / 2),
    )


def _columns(
    geometry: Geometry, seen: Observations, errors: Errors, angles: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The residual, and its derivatives by the angle and the free errors, without each signature's own factor.

    The axes are the signature, log amplitude or phase, the channel, and those columns.
    """
    response, by_angle, by_errors = geometry.linearised(errors, angles, seen.offsets_hz)
    shares = seen.weights**2 / np.sum(seen.weights**2, axis=1, keepdims=True)
    ratios = seen.vectors / response
    ratios *= np.exp(-1j * np.angle(np.sum(shares * ratios / np.abs(ratios), axis=1, keepdims=True)))
    columns = np.dstack([np.log(ratios), by_angle, by_errors[:, :, free]])
    columns = seen.weights[:, :, None] * (columns - shares[:, None] @ columns)
    return np.stack([columns.real, columns.imag], axis=1)


def _reweighted(seen: Observations, fit: Fit, squares: np.ndarray, spare: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trust and the misfit, from each signature's `squares` over its `spare` degrees of freedom; both (K, 2)."""
    variances = fit.misfit**2
    for _ in range(4):
        spreads = variances + seen.variances[:, None]
        trust = (_TAIL_DEGREES + spare.sum(axis=1)) / (_TAIL_DEGREES + np.sum(squares / spreads, axis=1))
        own = variances / spreads
        variances = (trust @ (own**2 * squares) + _USUAL_MISFIT**2) / (np.sum(own * spare, axis=0) + 1)
        # Were it to fall at once, signatures that the fit has not yet reached would pass for echoes.
        variances = np.maximum(variances, fit.misfit**2 / 4)
    return trust, np.sqrt(variances)
