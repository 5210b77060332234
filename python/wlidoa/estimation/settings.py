"""Everything that the user chose, checked once."""

from __future__ import annotations

from dataclasses import dataclass

from ..checks import one_of, real_number, whole_number
from .completion.tuning import DEFAULT_TUNING, Tuning
from .methods import DEFAULT_METHOD, PAPER_METHODS, TABLE, Method


@dataclass(frozen=True)
class Settings:
    method: str = DEFAULT_METHOD
    sources: int | None = None
    noise_std: float | None = None
    array_error: float = 0.0
    tuning: Tuning = DEFAULT_TUNING

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", one_of("method", self.method, TABLE, any_case=True))
        if self.sources is not None:
            object.__setattr__(self, "sources", whole_number("sources", self.sources))
        if self.noise_std is not None:
            real_number("noise_std", self.noise_std, minimum=0)
        real_number("array_error", self.array_error, minimum=0, maximum=1)
        if not isinstance(self.tuning, Tuning):
            raise TypeError(f"tuning must be a wlidoa.Tuning, not {type(self.tuning).__name__}")
        if self.tuning is DEFAULT_TUNING or self.row.variant:
            return
        if self.tuning.weights is not None or self.tuning != DEFAULT_TUNING:
            raise ValueError(f"method {self.method} has no expert settings; they are for {', '.join(PAPER_METHODS)}")

    @property
    def row(self) -> Method:
        return TABLE[self.method]
