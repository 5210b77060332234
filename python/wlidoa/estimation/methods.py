"""The table of methods. The command, the block's options and the manual's table all come from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from . import adaptive, coarray, spectral
from .completion import total_variation
from .completion.tuning import Variant
from .problem import Problem
from .report import Sources


@dataclass(frozen=True)
class Method:
    label: str
    """Its name in Companion."""
    summary: str
    limits: str
    solve: Callable[[Problem, int | None], Sources] | None = None
    """From a frame and the count, if it is given, to the sources in one step."""
    variant: Variant | None = None
    """In place of `solve`, for the paper's three stages. Only these methods take a Tuning."""
    needs_steady_channels: bool = False
    """Whether every snapshot must have the same live channels."""
    needs_grid: bool = False
    """Whether the array must be a SparseArray."""


_SLOW = "minutes a frame beyond 1,000 grid points"
_COUNTED = "the eigenvalues give the count, so one snapshot gives one source unless `sources` is set"

TABLE = {
    "adaptive": Method(
        "Adaptive",
        "plane waves fitted to the measured samples, from starts that Hankel completion proposes (the default)",
        "fewer sources than sensors; [fewer still](accuracy.md#one-snapshot) from one snapshot or in multipath",
        adaptive.solve,
    ),
    "coarray": Method(
        "Coarray",
        "a fit to the covariance's lags, for more independent sources than sensors",
        "a `SparseArray` of at most 1,024 points; hundreds of snapshots, no multipath, at most 24 sources",
        coarray.solve,
        needs_grid=True,
        needs_steady_channels=True,
    ),
    "wli-emac": Method(
        "WLi-EMaC",
        "the paper's weighted Hankel completion, with the angles read off the completed array",
        _SLOW,
        variant=Variant("hankel", weighted=True),
    ),
    "wli-demac": Method(
        "WLi-DEMaC", "the same with a double Hankel matrix", _SLOW, variant=Variant("double-hankel", weighted=True)
    ),
    "emac": Method("EMaC", "Hankel completion with uniform weights", _SLOW, variant=Variant("hankel", weighted=False)),
    "demac": Method(
        "DEMaC",
        "double-Hankel completion with uniform weights",
        _SLOW,
        variant=Variant("double-hankel", weighted=False),
    ),
    "anm": Method("ANM", "atomic-norm minimisation", _SLOW, total_variation.atomic_norm, needs_steady_channels=True),
    "bp": Method(
        "Basis Pursuit",
        "basis pursuit on 4,096 directions",
        _SLOW,
        total_variation.basis_pursuit,
        needs_steady_channels=True,
    ),
    "bartlett": Method("Bartlett", "the plain beamformer's highest peaks", _COUNTED, spectral.bartlett),
    "music": Method("MUSIC", "MUSIC's highest peaks", _COUNTED, spectral.music, needs_steady_channels=True),
    "capon": Method(
        "Capon",
        "the highest peaks of the minimum-variance (MVDR) spectrum",
        "as many snapshots as sensors, or more",
        spectral.capon,
        needs_steady_channels=True,
    ),
    "root-music": Method(
        "Root-MUSIC",
        "the roots of MUSIC's polynomial on the virtual line",
        "as MUSIC, and at most 256 points",
        spectral.root_music,
        needs_steady_channels=True,
    ),
}
DEFAULT_METHOD = next(iter(TABLE))
METHODS = {name: method.summary for name, method in TABLE.items()}
PAPER_METHODS = tuple(name for name, method in TABLE.items() if method.variant)
