"""What the pipeline returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..messages import OK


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
