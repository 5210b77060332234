"""What a method finds, and how that becomes an Estimate and a Completion."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays.manifold import pseudo_inverse
from ..messages import AMBIGUOUS, OK, POOR_FIT, Estimate
from ..signals.delays import widened_std_deg
from .problem import Problem
from .status import Facts

_PEAKS_FOR_A_SECTOR = 64


@dataclass(frozen=True)
class SolverInfo:
    """How an iterative solver fared."""

    iterations: int = 0
    primal_residual: float = 0.0
    dual_residual: float = 0.0
    converged: bool = True
    history: np.ndarray | None = None
    """Of the ADMM: one row for each check, with the iteration and the primal and the dual residual."""


@dataclass(frozen=True)
class Completion:
    """The signal at all N grid points, measured or not, and how the solver fared.

    Attributes:
        samples: Complex, in the units of the input. The shape is (N,) for one snapshot and (T, N) for T of them.
            They are zeros if the frame could not be solved.
        status: "ok", or a word for why the completion is doubtful, as in an `Estimate`. From wli and the paper's
            methods, "ok" says only that the solver converged. `estimate` tells whether plane waves explain the frame.
        iterations: The steps that the solver took.
        primal_residual: How far the ADMM's low-rank matrix still is from the Hankel matrix of `samples`, relative to
            their size. It is zero if no ADMM ran.
        dual_residual: How much the ADMM's last step changed the solution, in relative terms, or zero likewise.
        noise_std: The standard deviation of the noise in one complex sample, as it was given or inferred.
    """

    samples: np.ndarray
    status: str
    iterations: int = 0
    primal_residual: float = 0.0
    dual_residual: float = 0.0
    noise_std: float = float("nan")


@dataclass(frozen=True)
class Sources:
    """What a method found, in the units of its Problem."""

    directions: np.ndarray
    powers: np.ndarray
    variances: np.ndarray
    residual: float
    noise_power: float
    """Of one sample, given or inferred."""
    facts: Facts
    dual: np.ndarray | None = None
    array_error: float = float("nan")
    fault: str = ""
    hypotheses: list[tuple[np.ndarray, float]] = field(default_factory=list)
    """Sets of directions with their weights, likeliest first. Even those too unsure to report help the completion."""
    completed: np.ndarray | None = None
    """The method's own completion, shape (T, N). Without one, the sources' plane waves fill the gaps."""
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
    return LinearFit(*problem.manifold.core.linear_fit(problem.core, directions))


def sources_at(problem: Problem, directions: np.ndarray) -> Sources:
    """Sources at `directions`, with least-squares powers. `adaptive.assess` adds deviations and facts."""
    fit = linear_fit(problem, directions)
    return Sources(directions, fit.powers, np.zeros(len(directions)), fit.residual, fit.noise_power, Facts())


def beam_peaks(problem: Problem, most: int) -> np.ndarray:
    """The plain beamformer's highest peaks, highest first."""
    points = problem.manifold.scan_points()
    return problem.manifold.peaks(
        np.sum([group.manifold.scan(group.rows.T, points) for group in problem.groups], axis=0),
        lambda directions: np.sum([group.manifold.beam(group.rows.T, directions) for group in problem.groups], axis=0),
        most,
    )


def _highest_beam_deg(problem: Problem) -> float:
    """The angle of the beamformer's highest peak in the sector. Without one there, the edge nearest to a peak."""
    peaks = beam_peaks(problem, _PEAKS_FOR_A_SECTOR if problem.manifold.sector_deg else 1)
    return float(problem.manifold.angles_deg(peaks[problem.manifold.distance_to_sector(peaks).argmin()]))


def to_estimate(problem: Problem, sources: Sources) -> Estimate:
    manifold = problem.manifold
    angles_deg, powers_db, std_deg, confusable, best_guess_deg = manifold.core.report(
        sources.directions, sources.powers, sources.variances, problem.scale
    )
    aliases_deg = manifold.mirror_deg(angles_deg)
    facts, fault = sources.facts, sources.fault
    if confusable or len(aliases_deg) or not len(angles_deg):
        facts = facts._replace(empty=not len(angles_deg), confusable=confusable or len(aliases_deg) > 0)
    if (status := facts.status) == OK and (uncovered := problem.array._doubt(angles_deg)):
        status, fault = facts._replace(uncovered=True).status, uncovered
    # Off the grid an alias takes a search to find, and the posterior has already met any that there is.
    if status == AMBIGUOUS and (manifold.on_grid or manifold.sector_deg or sources.facts.status == AMBIGUOUS):
        aliases = map(manifold.aliases_deg, sources.directions, 3 * np.sqrt(sources.variances) + 1e-7)
        aliases_deg = np.concatenate([aliases_deg, *aliases])
    aliases_deg.sort()
    if error_deg := problem.array._phase_error_deg:
        std_deg = np.hypot(std_deg, widened_std_deg(manifold, angles_deg, np.zeros_like(std_deg), error_deg))
    return Estimate(
        status,
        angles_deg,
        powers_db,
        std_deg,
        10 * math.log10(max(sources.residual / problem.core.energy(), 1e-30)),
        best_guess_deg if len(angles_deg) else _highest_beam_deg(problem),
        sources.dual,
        sources.array_error,
        fault,
        aliases_deg,
    )


def interpolate(problem: Problem, sources: Sources) -> np.ndarray:
    """The sources' signal at every grid point, shape (T, N): the linear estimate of least error."""
    array = problem.array
    hypotheses = sources.hypotheses or [(sources.directions, 1.0)]
    full = np.zeros((len(problem.samples), array.size), complex)
    for directions, weight in hypotheses:
        fit = linear_fit(problem, directions)
        steering = problem.completed_steering(directions)
        ridge = fit.noise_power / np.maximum(fit.powers, 1e-30)
        for group in problem.whole.groups:
            mixing = steering @ pseudo_inverse(group.manifold.steering_vectors(directions), ridge)
            full[group.snapshots] += weight * problem.samples[group.snapshots][:, group.channels] @ mixing.T
    full /= sum(weight for _, weight in hypotheses)
    unexplained = sources.facts.status == POOR_FIT or not any(len(directions) for directions, _ in hypotheses)
    if unexplained and array.grid_points is not None:
        # The model is no better than the measurements.
        full[:, array.grid_points] = np.where(problem.live, problem.samples, full[:, array.grid_points])
    return full
