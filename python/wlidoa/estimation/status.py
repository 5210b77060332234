"""The one table that gives a result its status. The stages only report facts; docs/reference/api.md shows the table."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..bindings import native
from ..messages import (
    AMBIGUOUS,
    BAD_SETTINGS,
    INVALID_INPUT,
    NO_SIGNAL,
    NO_SOURCE,
    NOT_CONVERGED,
    OK,
    POOR_FIT,
    UNCALIBRATED,
    UNTRUSTED_CALIBRATIONS,
)

CONFIDENCE: float = native.CONFIDENCE


class Facts(NamedTuple):
    """What the stages have found out about one frame. Each default is the value that raises no doubt."""

    # From the model's posterior
    confirmed: int | None = None
    """The sources on whose directions CONFIDENCE of the posterior agrees. None if the model was not asked."""
    unconfirmed: int = 0
    """Further sources that are reported without that agreement, because they surely exist or the count was given."""
    further_mass: float = 0.0
    """The probability of more sources than `confirmed`."""
    misfit_mass: float = 0.0
    """The probability that the strong signals are no plane waves, or that the array's errors vary too much."""
    fault_matters: bool = False
    """Whether a faulty channel explains the frame better than a sound array does, and changes the answer."""
    outside: int = 0
    """The sources outside the sector, which the counts above leave out."""

    # From the frame and the settings
    malformed: bool = False
    silent: bool = False
    unsuited: bool = False
    clipped_mixture: bool = False
    calibration: str | None = None

    # From the method
    converged: bool = True
    covariance_fits: bool = True
    unmatched: bool = False

    # From the angles that are reported
    empty: bool = False
    confusable: bool = False
    uncovered: bool = False

    @property
    def status(self) -> str:
        """That of the first rule that holds."""
        for rule in RULES:
            if rule.holds(self):
                return rule.status
        return OK


class Rule(NamedTuple):
    status: str
    holds: Callable[[Facts], bool]
    words: str
    """The condition as the manual states it."""


RULES = (
    Rule(INVALID_INPUT, lambda f: f.malformed, "The frame holds NaN or infinity, or one of its tags is malformed."),
    Rule(
        BAD_SETTINGS,
        lambda f: f.unsuited,
        "The method or the given count does not suit the frame. The functions raise `ValueError` instead.",
    ),
    Rule(NO_SIGNAL, lambda f: f.silent, "The frame is all zeros, or fewer than two channels are live."),
    Rule(NOT_CONVERGED, lambda f: not f.converged, "The solver of a convex method ran out of iterations."),
    Rule(
        POOR_FIT,
        lambda f: f.fault_matters,
        "A faulty channel explains the frame better than a sound array does, and changes the answer. `fault` names it.",
    ),
    Rule(
        POOR_FIT,
        lambda f: f.confirmed == 0 and f.misfit_mass > 1 - CONFIDENCE,
        f"No source is confirmed, and the chance of no steady plane waves is over {1 - CONFIDENCE:.0%}.",
    ),
    Rule(
        POOR_FIT,
        lambda f: not f.covariance_fits,
        "`coarray` found too many sources for the model to check, and they do not explain the covariance.",
    ),
    Rule(
        NO_SOURCE,
        lambda f: f.confirmed == 0 and (f.further_mass < CONFIDENCE or not f.unconfirmed),
        f"No source is confirmed, and none is {CONFIDENCE:.0%} certain to exist.",
    ),
    Rule(AMBIGUOUS, lambda f: f.unconfirmed > 0, "A source is reported whose direction is not confirmed."),
    Rule(
        AMBIGUOUS,
        lambda f: f.clipped_mixture,
        "The receiver clipped, and several sources are reported. Clipping creates false ones.",
    ),
    Rule(
        AMBIGUOUS,
        lambda f: f.unmatched,
        "The chosen method reports a direction that the model does not find, or `wli` misses one that it does.",
    ),
    Rule(NO_SOURCE, lambda f: f.empty, "The chosen method reports no direction."),
    Rule(
        AMBIGUOUS,
        lambda f: f.confusable,
        "The array responds to another direction almost as it does to a reported one. See `aliases_deg`.",
    ),
    Rule(
        UNCALIBRATED,
        lambda f: f.uncovered,
        "A learned array was not measured near this angle or frequency. `fault` says which.",
    ),
    Rule(
        UNCALIBRATED,
        lambda f: f.calibration in UNTRUSTED_CALIBRATIONS,
        "The calibration is stale or for another frequency, or the stream's history shows that one is needed.",
    ),
)
