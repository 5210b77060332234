"""What the pipeline returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

OK = "ok"
NO_SOURCE = "no_source"
POOR_FIT = "poor_fit"
AMBIGUOUS = "ambiguous"
NOT_CONVERGED = "not_converged"
UNCALIBRATED = "uncalibrated"
INVALID_INPUT = "invalid_input"
NO_SIGNAL = "no_signal"
BAD_SETTINGS = "bad_settings"

# The Calibration block's states under which a result is UNCALIBRATED in place of OK.
STALE, OTHER_FREQUENCY = UNTRUSTED_CALIBRATIONS = ("stale", "other_frequency")

STATUS_MEANINGS = {
    OK: "plane waves explain the data",
    NO_SOURCE: "no direction stands out from the noise",
    POOR_FIT: "plane waves do not explain the data; check the calibration and the elements",
    AMBIGUOUS: "other directions fit the data about as well",
    NOT_CONVERGED: "the solver ran out of iterations",
    UNCALIBRATED: "the calibration no longer fits or is for another frequency; calibrate again",
    INVALID_INPUT: "the frame holds NaN or infinity, or has a malformed tag",
    NO_SIGNAL: "the frame is all zeros, or fewer than two channels are live",
    BAD_SETTINGS: "the method or the count does not suit these frames; the console says why",
}


def _empty() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Estimate:
    """The directions found in one frame. Trust them when `status` is "ok"."""

    status: str
    angles_deg: np.ndarray = field(default_factory=_empty)
    """Ascending."""
    powers_db: np.ndarray = field(default_factory=_empty)
    """Of each source at one sensor, with 0 dB an amplitude of one in the input's units."""
    std_deg: np.ndarray = field(default_factory=_empty)
    """The standard deviation of each angle."""
    residual_db: float = float("nan")
    """The share of the measured energy that the sources leave unexplained, noise included."""
    best_guess_deg: float = float("nan")
    """The strongest source or, if none is certain, the likeliest direction."""
    dual: np.ndarray | None = field(default=None, repr=False)
    """Coefficients of the dual polynomial, shape (T, N), from the methods that solve for one."""
    array_error: float = float("nan")
    """The relative rms error that the elements appear to have. Where the noise is not known, it is included."""
    fault: str = ""
    """The channel that spoils the fit and what is wrong with it, in words, if one can be named."""
    aliases_deg: np.ndarray = field(default_factory=_empty)
    """Other angles that fit as well as one of `angles_deg`. A line's mirror images behind it are not listed."""

    def as_dict(self) -> dict[str, Any]:
        """The fields that messages, logs and JSON output carry."""
        return {name: value for name, value in vars(self).items() if value is not None and name != "dual"}


@dataclass(frozen=True)
class Result(Estimate):
    """An estimate with what is known of its frame. Messages, logs, JSON lines and the display all carry this.

    docs/reference/frames.md describes the fields. Those that are None are left out of `as_dict`.
    """

    frame: int | None = None
    start: int | None = None
    sample_count: float | None = None
    method: str | None = None
    spacing: float | None = None
    frequency_hz: float | None = None
    time_s: float | None = None
    offset_hz: float | None = None
    bandwidth_hz: float | None = None
    duration_s: float | None = None
    snr_db: float | None = None
    dropped: int | None = None
    calibration: str | None = None
    overdrive: bool | None = None
    live: np.ndarray | None = None
    true_angles_deg: np.ndarray | None = None
    measured: np.ndarray | None = field(default=None, repr=False)


@dataclass(frozen=True)
class SolverInfo:
    """How an iterative solver fared."""

    status: str = OK
    iterations: int = 0
    primal_residual: float = 0.0
    dual_residual: float = 0.0


@dataclass(frozen=True)
class Completion:
    """The signal at every grid point, and how the solver fared."""

    samples: np.ndarray
    """Shape (N,) or (T, N), like the input. Zeros if the frame could not be solved."""
    status: str
    iterations: int = 0
    primal_residual: float = 0.0
    dual_residual: float = 0.0
    noise_std: float = float("nan")
    """The noise level that was given or inferred."""
