"""The default method, which the C++ core runs, and its check of other methods' directions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays.manifold import difference
from ..bindings import native
from ..messages import OK
from .problem import Problem
from .results import SolverInfo, Sources, linear_fit
from .status import Facts

_FAULTS = {
    "dead": "channel {} is dead, or nearly so",
    "gain": "channel {} has another gain than the rest",
    "phase": "channel {} has jumped in phase",
    "swapped": "channels {} and {} are swapped",
}


def solve(problem: Problem, sources: int | None, start: np.ndarray | None = None) -> Sources:
    """`start` is one more place for the search to look."""
    return _sources(problem, problem.manifold.solver.solve(problem.core, _given(sources), start))


def solve_each(problems: Sequence[Problem], sources: int | None) -> list[Sources]:
    """The same for several frames, in one call of the core, during which other threads can run."""
    jobs = [(problem.manifold.solver, problem.core, _given(total_count(problem, sources))) for problem in problems]
    return list(map(_sources, problems, native.solve_each(jobs)))


def _given(sources: int | None) -> int:
    return -1 if sources is None else min(sources, 2**31)


def _sources(problem: Problem, answer: tuple[Any, ...]) -> Sources:
    found, posterior, array_error, (kind, *sensors), hypotheses, effort = answer
    fault = kind and _FAULTS[kind].format(*sorted(problem.groups[0].channels[sensors]))
    facts = Facts(*posterior)
    if problem.overdrive:
        facts = facts._replace(clipped_mixture=len(found[0]) + facts.outside > 1)
    return Sources(*found, facts, None, array_error, fault, hypotheses, None, SolverInfo(*effort))  # type: ignore


def searched(problem: Problem, sources: int | None, start: np.ndarray | None = None) -> Sources:
    """As `solve`, but one search serves all who ask about a frame. Only a doubtful one is repeated from a `start`."""
    known: Sources | None = problem.searches.get(sources)
    if known is None or (start is not None and known.facts.status != OK):
        known = problem.searches[sources] = solve(problem, sources, start)
    return known


def total_count(problem: Problem, sources: int | None) -> int | None:
    """The sources to fit, when `sources` is the count in a sector. Those outside it are on the air as well."""
    if not sources or problem.manifold.sector_deg is None:
        return sources
    counted = searched(problem, None)
    # No more are added than the model finds, in case the given count includes those outside.
    return max(sources, counted.facts.outside + min(sources, len(counted.directions)))


def assess(problem: Problem, found: Sources, sources: int | None, needs_all: bool = False) -> Sources:
    """Another method's directions, with the facts and the deviations that the model gives them.

    When it has to count and finds all that the model is sure of, its further directions are left out as ghosts.
    With `needs_all`, a source of the model's that it misses is a mismatch too.
    """
    placeable = min(len(group.channels) for group in problem.groups) * 2 // 3 - 1
    given = sources if sources is not None and sources <= placeable else None
    model = searched(problem, given, found.directions[np.argsort(-found.powers)])
    apart = np.abs(difference(found.directions[:, None], model.directions))
    near = apart < native.NEAR_BEAMS * problem.manifold.beamwidth
    pairs = linear_sum_assignment(np.where(near, apart, 1))
    ours, theirs = (index[near[pairs]] for index in pairs)

    variances = np.full(len(found.directions), problem.manifold.beamwidth**2)
    variances[ours] = model.variances[theirs] + apart[ours, theirs] ** 2
    # The model vouches only for the sector. Directions outside it help the completion, and are never reported.
    outside = np.setdiff1d(np.flatnonzero(problem.manifold.distance_to_sector(found.directions)), ours)
    variances[outside] = 0
    ghosts_only = sources is None and len(ours) == len(model.directions)
    missed = needs_all and len(ours) < len(model.directions)
    unmatched = missed or (not ghosts_only and len(ours) + len(outside) < len(found.directions))
    facts = model.facts._replace(converged=found.facts.converged, unmatched=unmatched)
    found = replace(found, variances=variances, facts=facts, array_error=model.array_error, fault=model.fault)
    return found.only(np.append(ours, outside)) if ghosts_only else found


def _likeliest_directions(problem: Problem) -> np.ndarray:
    return next((directions for directions, _ in searched(problem, None).hypotheses), np.empty(0))


def noise_power_for_convex(problem: Problem, fit: Callable[[Problem], np.ndarray] = _likeliest_directions) -> float:
    """The convex methods need a level. Without one, they take what plane waves from the directions of `fit` leave."""
    if problem.noise_std is not None:
        return problem.noise_std**2 + problem.array_error**2
    directions = fit(problem)
    # A fit that finds nothing says nothing of the noise.
    return max(linear_fit(problem, directions).noise_power if len(directions) else 0.0, problem.array_error**2)
