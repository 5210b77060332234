"""The table of methods, which the command, the blocks and the manual all read, and the user's choice from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..arrays.base import checked_sector
from ..arrays.manifold import Sector
from ..checks import one_of, real_number, whole_number
from . import adaptive, coarray, spectral
from .completion import total_variation
from .completion.tuning import DEFAULT_TUNING, Tuning, Variant
from .problem import Problem
from .results import Sources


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


_SLOW = "A frame takes minutes beyond 1,000 grid points."
_COUNTED = "The eigenvalues give the count, so one snapshot gives one source unless `sources` is set."

TABLE = {
    "adaptive": Method(
        "Adaptive",
        "The default. It fits plane waves to the measured samples, from starts that Hankel completion proposes.",
        "Fewer sources than antennas, and [fewer still](accuracy.md#one-snapshot) from one snapshot or with echoes.",
        adaptive.solve,
    ),
    "coarray": Method(
        "Coarray",
        "It fits the covariance, and can find more independent sources than there are antennas.",
        "It needs hundreds of snapshots, no echoes, and a `SparseArray` of at most 1,024 points. At most 24 sources.",
        coarray.solve,
        needs_grid=True,
        needs_steady_channels=True,
    ),
    "wli": Method(
        "WLi",
        "The paper's program with full weights, learned from the frame. It reads the angles off the completion.",
        _SLOW,
        variant=Variant("hankel", weighted=True, learned=True),
    ),
    "wli-emac": Method(
        "WLi-EMaC",
        "The paper's method. It completes the array with diagonal weights, and reads the angles off the completion.",
        _SLOW,
        variant=Variant("hankel", weighted=True),
    ),
    "wli-demac": Method(
        "WLi-DEMaC", "The same with a double Hankel matrix.", _SLOW, variant=Variant("double-hankel", weighted=True)
    ),
    "emac": Method("EMaC", "Hankel completion without weights.", _SLOW, variant=Variant("hankel", weighted=False)),
    "demac": Method(
        "DEMaC",
        "Double Hankel completion without weights.",
        _SLOW,
        variant=Variant("double-hankel", weighted=False),
    ),
    "anm": Method("ANM", "Atomic norm minimisation.", _SLOW, total_variation.atomic_norm, needs_steady_channels=True),
    "bp": Method(
        "Basis Pursuit",
        "Basis pursuit on 4,096 directions.",
        _SLOW,
        total_variation.basis_pursuit,
        needs_steady_channels=True,
    ),
    "bartlett": Method("Bartlett", "The highest peaks of the plain beamformer.", _COUNTED, spectral.bartlett),
    "music": Method(
        "MUSIC", "The highest peaks of the MUSIC spectrum.", _COUNTED, spectral.music, needs_steady_channels=True
    ),
    "capon": Method(
        "Capon",
        "The highest peaks of Capon's minimum-variance beamformer.",
        "It needs at least as many snapshots as antennas.",
        spectral.capon,
        needs_steady_channels=True,
    ),
    "root-music": Method(
        "Root-MUSIC",
        "MUSIC by the roots of a polynomial, without a search.",
        "As for MUSIC, and at most 256 grid points.",
        spectral.root_music,
        needs_steady_channels=True,
    ),
}
DEFAULT_METHOD = next(iter(TABLE))
METHODS = {name: method.summary for name, method in TABLE.items()}
PAPER_METHODS = tuple(name for name, method in TABLE.items() if method.variant)


@dataclass(frozen=True)
class Settings:
    """Everything that the user chose, checked once."""

    method: str = DEFAULT_METHOD
    sources: int | None = None
    noise_std: float | None = None
    array_error: float = 0.0
    tuning: Tuning = DEFAULT_TUNING
    sector_deg: Sector | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", one_of("method", self.method, TABLE, any_case=True))
        if self.sources is not None:
            object.__setattr__(self, "sources", whole_number("sources", self.sources))
        if self.noise_std is not None:
            real_number("noise_std", self.noise_std, minimum=0)
        real_number("array_error", self.array_error, minimum=0, maximum=1)
        object.__setattr__(self, "sector_deg", checked_sector(self.sector_deg))
        if not isinstance(self.tuning, Tuning):
            raise TypeError(f"tuning must be a wlidoa.Tuning, not {type(self.tuning).__name__}")
        if self.tuning is DEFAULT_TUNING or self.row.variant:
            return
        if self.tuning.weights is not None or self.tuning != DEFAULT_TUNING:
            raise ValueError(f"method {self.method} has no expert settings; they are for {', '.join(PAPER_METHODS)}")

    @property
    def row(self) -> Method:
        return TABLE[self.method]
