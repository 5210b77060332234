"""More sources than sensors, if they are independent.

Entry (i, j) of their covariance depends only on the lag between the two sensors, so the lags are
one snapshot of a longer array. The adaptive method fills its holes and proposes directions for each
count. Each proposal is then polished, and the count chosen, by the covariance's own likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..arrays.base import MAX_GRID_POINTS
from ..arrays.manifold import Manifold, difference, uniform_line, variances
from ..bindings import native
from ..threads import checkpoint
from .adaptive import assess
from .problem import Problem
from .results import SolverInfo, Sources
from .status import Facts

_FALSE_ALARM = 0.01
_MAX_SOURCES = 24
_PROPOSED_AT_ONCE = 8
_LOOKAHEAD = 3
# Keeps a noiseless covariance invertible; the mean power is one.
_LOADING = 1e-4
_LEAST_ARRAY_ERROR = 0.01
_TOLERATED_ARRAY_ERROR = 0.05


@dataclass(frozen=True)
class _Model:
    """R = A diag(powers) A^H + diag(noise)."""

    directions: np.ndarray
    powers: np.ndarray
    noise: np.ndarray

    def covariance(self, manifold: Manifold) -> np.ndarray:
        steering = manifold.steering_vectors(self.directions)
        return (steering * self.powers) @ steering.conj().T + np.diag(self.noise)


@dataclass(frozen=True)
class _Fit:
    model: _Model
    divergence: float
    """The log-likelihood that one snapshot loses against the sample covariance."""
    information: np.ndarray


def solve(problem: Problem, sources: int | None) -> Sources:
    [group] = problem.groups
    manifold, sensors = group.manifold, len(group.channels)
    if manifold.size > MAX_GRID_POINTS // 2:
        raise ValueError(f"method coarray is limited to {MAX_GRID_POINTS // 2} grid points; use adaptive instead")
    if group.count < 2 * sensors:
        raise ValueError(
            f"method coarray needs a covariance from {2 * sensors} snapshots or more, and hundreds to work well; "
            f"this frame has {group.count}"
        )
    sample = group.rows.T @ group.rows.conj() / group.count + _LOADING * np.eye(sensors)
    lags, gains, column = _lag_snapshot(sample, manifold)
    most = min(max(lags.sensors // 2 - 1, 1), _MAX_SOURCES)
    if sources is not None and sources > most:
        raise ValueError(f"{sources} sources are more than this array's lags can place; the most is {most}")

    # Element errors act like fewer snapshots, the more so the stronger the sources.
    sensitivity = np.mean(np.diag(sample).real * np.diag(np.linalg.inv(sample)).real)

    def effective_snapshots(least_error: float) -> float:
        # A large hint would hide every source, and the model judges such arrays anyway.
        error = np.clip(problem.array_error, least_error, _TOLERATED_ARRAY_ERROR)
        return float(1 / (1 / group.count + error**2 * sensitivity))

    snapshots = effective_snapshots(_LEAST_ARRAY_ERROR)
    cost_a_source = np.log(6 * manifold.size / _FALSE_ALARM)
    fits: list[_Fit] = []
    chosen = 0
    proposals, info = [np.empty(0)], SolverInfo()
    for count in range(1 + (most if sources is None else sources)):
        if count == len(proposals):
            # High counts cost the most, so they are proposed only when the search gets there.
            top = min(most, count + _PROPOSED_AT_ONCE - 1)
            proposals, effort = native.fits_by_count(lags.core, gains, column, top)
            proposals, info = proposals[: top + 1], SolverInfo(*effort)
        starts = [proposals[count]] if len(proposals[count]) == count else []
        if fits:
            starts.append(_with_one_more(sample, manifold, fits[-1].model))
        fits.append(min((_polish(sample, manifold, s) for s in starts), key=lambda f: f.divergence))
        if snapshots * (fits[chosen].divergence - fits[-1].divergence) > cost_a_source * (count - chosen):
            chosen = count
        if sources is None and (snapshots * fits[chosen].divergence < cost_a_source or count == chosen + _LOOKAHEAD):
            break
    fit = fits[chosen if sources is None else sources]

    count = len(fit.model.directions)
    deviance = 2 * fit.divergence * effective_snapshots(_TOLERATED_ARRAY_ERROR)
    facts = Facts(covariance_fits=deviance <= chdtri(max(sensors**2 - sensors - 2 * count, 1), 1e-4))
    spread = variances(fit.information)[:count] / effective_snapshots(0)
    noise_power = max(float(fit.model.noise.mean()) - _LOADING, 0)
    model = fit.model
    found = Sources(
        model.directions, model.powers, spread, noise_power * problem.values, noise_power, facts, solver=info
    )
    # Only a full covariance holds what the default method's model cannot judge: as many sources as sensors.
    beyond = count >= sensors - 1 and problem.subspaces()[0].rank >= sensors - 2
    return found if beyond else assess(problem, found, sources)


def _lag_snapshot(sample: np.ndarray, line: Manifold) -> tuple[Manifold, np.ndarray, np.ndarray]:
    """The lags, their weights and their weighted mean covariances. Lag 0 holds the noise, so it is left out."""
    assert line.points is not None
    lags = np.subtract.outer(line.points, line.points)
    apart = lags != 0
    present, index, repeats = np.unique(lags[apart], return_inverse=True, return_counts=True)
    means = (np.bincount(index, sample[apart].real) + 1j * np.bincount(index, sample[apart].imag)) / repeats
    longer = uniform_line(2 * line.size - 1, present - present[0], line.spacing)
    return longer, np.sqrt(repeats), (means * np.sqrt(repeats))[:, None]


def _with_one_more(sample: np.ndarray, manifold: Manifold, model: _Model) -> np.ndarray:
    """The model's directions and the one at which a further source would raise the likelihood most."""
    whitening = np.linalg.inv(np.linalg.cholesky(model.covariance(manifold))).conj().T
    points = manifold.scan_points()
    seen = manifold.scan(whitening @ whitening.conj().T @ np.linalg.cholesky(sample), points)
    grid = difference(np.arange(points) / points)
    ratio = np.where(manifold.contains(grid), seen / manifold.scan(whitening, points), 0)
    return np.append(model.directions, grid[np.argmax(ratio)])


def _divergence(sample: np.ndarray, covariance: np.ndarray) -> float:
    ratio = np.linalg.solve(covariance, sample)
    return float(np.trace(ratio).real - np.linalg.slogdet(ratio)[1] - len(sample))


def _polish(sample: np.ndarray, manifold: Manifold, directions: np.ndarray) -> _Fit:
    """Damped Fisher scoring on the directions and the logarithms of all powers."""
    count, sensors = len(directions), manifold.sensors
    steering = manifold.steering_vectors(directions)
    off_diagonal = sample - np.diag(np.diag(sample))
    beams = np.sum(steering.conj() * (off_diagonal @ steering), axis=0).real
    powers = np.linalg.lstsq(np.abs(steering.conj().T @ steering) ** 2 - sensors, beams, rcond=1e-6)[0].clip(1e-3, 2)
    floor = np.linalg.eigvalsh(sample)[0] / 2
    model = _Model(directions, powers, np.maximum(np.diag(sample).real - powers.sum(), floor))
    divergence = _divergence(sample, model.covariance(manifold))

    damping = 1e-3
    for _ in range(40):
        gradient, information = _score(sample, manifold, model)
        for _ in range(8):
            checkpoint()
            step = np.linalg.solve(information + np.diag(damping * np.diag(information) + 1e-12), gradient)
            factors = np.exp(step[count:].clip(-2, 2))
            trial = _Model(
                manifold.confine(model.directions + step[:count]),
                model.powers * factors[:count],
                np.maximum(model.noise * factors[count:], _LOADING / 2),
            )
            gain = divergence - _divergence(sample, trial.covariance(manifold))
            if gain > 0:
                model, divergence, damping = trial, divergence - gain, damping / 5
                break
            damping *= 10
        if gain < 1e-3 * divergence + 1e-9:
            break
    return _Fit(model, divergence, information)


def _score(sample: np.ndarray, manifold: Manifold, model: _Model) -> tuple[np.ndarray, np.ndarray]:
    """One snapshot's score and Fisher information. Each derivative of R has the form u v^H + v u^H."""
    steering = manifold.steering_vectors(model.directions)
    identity = np.eye(manifold.sensors)
    u = np.hstack([steering * model.powers, steering * model.powers / 2, identity * model.noise / 2])
    v = np.hstack([manifold.derivatives(model.directions), steering, identity])
    inverse = np.linalg.inv(model.covariance(manifold))
    gradient = 2 * np.sum(v.conj() * ((inverse @ sample @ inverse - inverse) @ u), axis=0).real
    cross = v.conj().T @ inverse @ u
    return gradient, 2 * (cross * cross.T + (v.conj().T @ inverse @ v) * (u.conj().T @ inverse @ u).T).real
