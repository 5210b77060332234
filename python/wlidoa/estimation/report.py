"""From a method's directions to a result: powers, uncertainties, the residual and the status."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays.information import pseudo_inverse
from ..arrays.response import GridResponse
from ..arrays.sparse import SparseArray
from ..messages import AMBIGUOUS, NO_SOURCE, OK, POOR_FIT, UNCALIBRATED, Estimate
from .problem import Problem
from .results import SolverInfo


@dataclass(frozen=True)
class Sources:
    """What a method found, in the units of its Problem."""

    directions: np.ndarray
    powers: np.ndarray
    variances: np.ndarray
    residual: float
    noise_power: float
    """Of one sample, given or inferred."""
    status: str
    dual: np.ndarray | None = None
    array_error: float = float("nan")
    fault: str = ""
    accounts: list[tuple[np.ndarray, float]] = field(default_factory=list)
    """Sets of waves with their weights, likeliest first. Even those too uncertain to report help the completion."""
    completed: np.ndarray | None = None
    """The method's own completion, shape (T, N). Without one, the sources' waves fill the gaps."""
    solver: SolverInfo = field(default_factory=SolverInfo)

    def only(self, kept: np.ndarray) -> Sources:
        return replace(self, directions=self.directions[kept], powers=self.powers[kept], variances=self.variances[kept])


@dataclass(frozen=True)
class LinearFit:
    """Least-squares amplitudes on the measured samples, for given directions."""

    powers: np.ndarray
    residual: float
    noise_power: float


def linear_fit(problem: Problem, directions: np.ndarray) -> LinearFit:
    return LinearFit(*problem.response.core.linear_fit(problem.core, directions))


def unjudged(problem: Problem, directions: np.ndarray) -> Sources:
    """Sources at `directions`, with least-squares powers. `adaptive.judged` gives them deviations and a status."""
    fit = linear_fit(problem, directions)
    return Sources(directions, fit.powers, np.zeros(len(directions)), fit.residual, fit.noise_power, OK)


def beam_peaks(problem: Problem, most: int) -> np.ndarray:
    """The plain beamformer's highest peaks, highest first."""
    points = problem.response.scan_points()
    return problem.response.peaks(
        np.sum([group.response.scan(group.rows.T, points) for group in problem.groups], axis=0),
        lambda directions: np.sum([group.response.beam(group.rows.T, directions) for group in problem.groups], axis=0),
        most,
    )


def to_estimate(problem: Problem, sources: Sources) -> Estimate:
    response = problem.response
    angles_deg, powers_db, std_deg, confusable, best_guess_deg = response.core.report(
        sources.directions, sources.powers, sources.variances, problem.scale
    )
    aliases_deg = response.mirror_deg(angles_deg)
    status, fault = sources.status, sources.fault
    if status == OK and not len(angles_deg):
        status = NO_SOURCE
    elif status == OK and (confusable or len(aliases_deg)):
        status = AMBIGUOUS
    elif status == OK and (doubt := problem.array._doubt(angles_deg)):
        status, fault = UNCALIBRATED, doubt
    # Off the grid an alias takes a search to find, and the posterior has already met any that there is.
    if sources.status == AMBIGUOUS or (status == AMBIGUOUS and isinstance(response, GridResponse)):
        aliases = map(response.aliases_deg, sources.directions, 3 * np.sqrt(sources.variances) + 1e-7)
        aliases_deg = np.concatenate([aliases_deg, *aliases])
    aliases_deg.sort()
    return Estimate(
        status,
        angles_deg,
        powers_db,
        std_deg,
        10 * math.log10(max(sources.residual / problem.core.energy(), 1e-30)),
        best_guess_deg if len(angles_deg) else float(response.angles_deg(beam_peaks(problem, 1))[0]),
        sources.dual,
        sources.array_error,
        fault,
        aliases_deg,
    )


def interpolate(problem: Problem, sources: Sources) -> np.ndarray:
    """The sources' signal at every grid point, shape (T, N): the linear estimate of least error."""
    array = problem.array
    accounts = sources.accounts or [(sources.directions, 1.0)]
    full = np.zeros((len(problem.samples), array.size), complex)
    for directions, weight in accounts:
        fit = linear_fit(problem, directions)
        steering = problem.completed_waves(directions)
        ridge = fit.noise_power / np.maximum(fit.powers, 1e-30)
        for group in problem.whole.groups:
            mixing = steering @ pseudo_inverse(group.response.waves(directions), ridge)
            full[group.snapshots] += weight * problem.samples[group.snapshots][:, group.channels] @ mixing.T
    full /= sum(weight for _, weight in accounts)
    unexplained = sources.status == POOR_FIT or not any(len(directions) for directions, _ in accounts)
    if unexplained and isinstance(array, SparseArray):
        # The model is no better than the measurements.
        full[:, array.elements] = np.where(problem.live, problem.samples, full[:, array.elements])
    return full
