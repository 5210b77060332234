"""One result as the view needs it: matched with the array, and with the plain beamformer's pattern."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays.base import Array, manifold_of, wrapped_deg
from ..arrays.manifold import Manifold, difference, uniform_line
from ..arrays.sparse import SparseArray, common_step, unambiguous_sector_deg
from ..messages import OK, Result
from ..signals.frame import compress

_PATTERN_POINTS = 721
_RIVAL_DB = 3.0


@dataclass(frozen=True, kw_only=True)
class Reading(Result):
    """A result in which `live` and `sample_count` are filled in, and `measured` has the shape (T, M)."""

    array: Array
    time: float
    """Its place on the history's axis."""
    manifold: Manifold
    """Of all channels, at this frame's frequency."""
    main_deg: float | None
    live: np.ndarray
    sample_count: int

    @classmethod
    def of(cls, array: Array, result: Result, time: float, last_main_deg: float | None = None) -> Reading:
        live, measured = np.ones(array.sensors, bool) if result.live is None else result.live.ravel(), result.measured
        if len(live) != array.sensors or (measured is not None and measured.size % array.sensors):
            raise ValueError(f"a result is not from {array.sensors} sensors; give the display the DOA Sink's array")
        truth = None if result.true_angles_deg is None else np.sort(result.true_angles_deg)
        shown_deg = np.concatenate([result.angles_deg, result.aliases_deg, [] if truth is None else truth])
        if not np.all(np.abs(shown_deg) <= (limit_deg := array.max_angle_deg)):
            raise ValueError(f"a result has angles past ±{limit_deg:g} degrees; give the display the DOA Sink's array")
        if isinstance(array, SparseArray):
            spacing = result.spacing or array.spacing
            manifold = uniform_line(array.size, array.elements, spacing)
        else:
            spacing, manifold = None, manifold_of(array.at_frequency(result.frequency_hz or None))
        measured = None if measured is None else np.reshape(measured, (-1, array.sensors))
        filled_in: dict[str, Any] = {
            "true_angles_deg": truth,
            "spacing": spacing,
            "live": live,
            "sample_count": result.sample_count or (1 if measured is None else max(len(measured), 1)),
            "measured": measured,
            "dual": None if result.dual is None else np.atleast_2d(result.dual),
        }
        main_deg = _main_deg(result.angles_deg, result.powers_db, last_main_deg)
        return cls(**vars(result) | filled_in, array=array, time=time, manifold=manifold, main_deg=main_deg)

    @property
    def ok(self) -> bool:
        return self.status == OK

    @property
    def unambiguous_deg(self) -> float:
        """The largest angle that the live antennas confuse with no other. A dead channel or a retune can lower it."""
        if self.array.grid_points is None or self.spacing is None:
            return self.array.max_angle_deg
        elements = self.array.grid_points[self.live]
        step = common_step(elements) if len(elements) > 1 else 1
        return unambiguous_sector_deg(step * self.spacing)

    @property
    def pattern_angles_deg(self) -> np.ndarray:
        return np.linspace(-self.array.max_angle_deg, self.array.max_angle_deg, _PATTERN_POINTS)

    @cached_property
    def beam_db(self) -> np.ndarray | None:
        """The plain beamformer's output at `pattern_angles_deg`, on the scale of `powers_db`."""
        if self.measured is None:
            return None
        samples = self.measured[:, self.live].astype(complex)
        scale = np.abs(samples).max(initial=0)
        if not 0 < scale < math.inf:
            return None
        power = self._pattern(self.manifold.select(self.live), compress(samples / scale))
        mean_power = power / (self.live.sum() * self.sample_count)
        return 10 * np.log10(np.maximum(mean_power, 1e-30)) + 20 * math.log10(scale)

    @cached_property
    def dual_polynomial(self) -> np.ndarray | None:
        """The dual polynomial's norm at `pattern_angles_deg`. It reaches 1 at the sources."""
        if self.dual is None:
            return None
        line = uniform_line(self.dual.shape[1])
        return np.sqrt(line.size * self._pattern(line, self.dual))

    def _pattern(self, scanner: Manifold, rows: np.ndarray) -> np.ndarray:
        """The beam of `rows` (T, sensors), as the highest value near each of `pattern_angles_deg`."""
        angles_deg, points = self.pattern_angles_deg, max(scanner.scan_points(), 1024)
        # A long array's lobes are narrower than a step of the plot, and would fall between its points.
        stride = np.abs(difference(np.diff(self.manifold.directions(angles_deg)))).max()
        reach = min(int(32 * stride / scanner.beamwidth), 64)
        between = (angles_deg[1] - angles_deg[0]) * np.arange(-reach, reach + 1) / (2 * reach + 1)
        cycles = self.manifold.directions(angles_deg[:, None] + between)
        return np.interp(cycles, np.arange(points) / points, scanner.scan(rows.T, points), period=1).max(axis=1)


def _main_deg(angles_deg: np.ndarray, powers_db: np.ndarray, last_deg: float | None) -> float | None:
    """The strongest source. Among near equals it stays the last one, or the large figure would flicker."""
    if not len(angles_deg):
        return None
    if last_deg is None:
        return float(angles_deg[np.argmax(powers_db)])
    rivals_deg = angles_deg[~(powers_db < powers_db.max() - _RIVAL_DB)]
    return float(rivals_deg[np.argmin(np.abs(wrapped_deg(rivals_deg - last_deg)))])
