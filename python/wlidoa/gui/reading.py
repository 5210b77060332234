"""One result as the view needs it: checked, and with the plain beamformer's pattern."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays.base import Array, response_of, wrapped_deg
from ..arrays.response import GridResponse, Response, difference
from ..arrays.sparse import SparseArray, common_step, unambiguous_sector_deg
from ..checks import real_number
from ..messages import OK, Result
from ..signals.frame import compress
from ..tracking.track import NOT_A_RESULT, number_in

_PATTERN_POINTS = 721
_RIVAL_DB = 3.0


@dataclass(frozen=True, kw_only=True)
class Reading(Result):
    """A message of the DOA Sink, of which only `status` and `angles_deg` must be there."""

    array: Array
    time: float
    """Its place on the history's axis."""
    response: Response
    """Of all channels, at this frame's frequency."""
    main_deg: float | None
    heading_deg: float | None
    live: np.ndarray
    sample_count: float

    @classmethod
    def of(cls, array: Array, result: Any, time: float, last_main_deg: float | None = None) -> Reading:
        if not isinstance(result, Mapping) or "status" not in result or "angles_deg" not in result:
            raise ValueError(NOT_A_RESULT)
        live = np.ravel(result.get("live", np.ones(array.sensors))).astype(bool)
        measured, dual, truth = (result.get(name) for name in ("measured", "dual", "true_angles_deg"))
        if len(live) != array.sensors or (measured is not None and np.size(measured) % array.sensors):
            raise ValueError(f"a result is not from {array.sensors} sensors; give the display the DOA Sink's array")
        angles = _numbers(result["angles_deg"])
        powers = _numbers(result.get("powers_db", np.zeros(len(angles))))
        stds = _numbers(result.get("std_deg", np.full(len(angles), math.nan)))
        truth = None if truth is None else np.sort(_numbers(truth))
        aliases, limit_deg = _numbers(result.get("aliases_deg", [])), array.max_angle_deg
        in_view = all(np.all(np.abs(values) <= limit_deg) for values in (angles, aliases, truth) if values is not None)
        if not in_view:
            raise ValueError(f"a result has angles past ±{limit_deg:g} degrees; give the display the DOA Sink's array")
        if not len(angles) == len(powers) == len(stds):
            raise ValueError("a result needs one power and one std_deg for each angle")
        frequency_hz = real_number("a result's frequency_hz", result.get("frequency_hz") or 0, minimum=0) or None
        if isinstance(array, SparseArray):
            spacing = real_number("a result's spacing", result.get("spacing", array.spacing), above=0)
            response: Response = GridResponse(array.elements, array.size, spacing)
        else:
            spacing, response = None, response_of(array.at_frequency(frequency_hz))
        measured = None if measured is None else np.reshape(measured, (-1, array.sensors))
        sample_count = result.get("sample_count") or (1 if measured is None else max(len(measured), 1))
        return cls(
            array=array,
            time=time,
            status=str(result["status"]),
            angles_deg=angles,
            powers_db=powers,
            std_deg=stds,
            true_angles_deg=truth,
            residual_db=float(result.get("residual_db", math.nan)),
            array_error=float(result.get("array_error", math.nan)),
            fault=str(result.get("fault", "")),
            method=str(result.get("method", "")),
            dropped=int(result.get("dropped", 0)),
            calibration=result.get("calibration"),
            overdrive=bool(result.get("overdrive", False)),
            spacing=spacing,
            frequency_hz=frequency_hz,
            response=response,
            aliases_deg=aliases,
            main_deg=_main_deg(angles, powers, last_main_deg),
            heading_deg=number_in(result, "heading_deg"),
            live=live,
            sample_count=real_number("a result's sample_count", sample_count, above=0),
            measured=measured,
            dual=None if dual is None else np.atleast_2d(dual),
        )

    @property
    def ok(self) -> bool:
        return self.status == OK

    @property
    def unambiguous_deg(self) -> float:
        """For the live elements at this frame's spacing, so a dead channel or a retune can narrow it."""
        if not isinstance(self.array, SparseArray) or self.spacing is None:
            return self.array.max_angle_deg
        elements = self.array.elements[self.live]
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
        power = self._pattern(self.response.select(self.live), compress(samples / scale))
        mean_power = power / (self.live.sum() * self.sample_count)
        return 10 * np.log10(np.maximum(mean_power, 1e-30)) + 20 * math.log10(scale)

    @cached_property
    def dual_polynomial(self) -> np.ndarray | None:
        """At `pattern_angles_deg`. It reaches 1 at the sources."""
        if self.dual is None:
            return None
        line = GridResponse.full(self.dual.shape[1])
        return np.sqrt(line.size * self._pattern(line, self.dual))

    def _pattern(self, scanner: Response, rows: np.ndarray) -> np.ndarray:
        """The beam of `rows` (T, sensors), as the highest value near each of `pattern_angles_deg`."""
        angles_deg, points = self.pattern_angles_deg, max(scanner.scan_points(), 1024)
        # A long array's lobes are narrower than a step of the plot, and would fall between its points.
        stride = np.abs(difference(np.diff(self.response.directions(angles_deg)))).max()
        reach = min(int(32 * stride / scanner.beamwidth), 64)
        between = (angles_deg[1] - angles_deg[0]) * np.arange(-reach, reach + 1) / (2 * reach + 1)
        cycles = self.response.directions(angles_deg[:, None] + between)
        return np.interp(cycles, np.arange(points) / points, scanner.scan(rows.T, points), period=1).max(axis=1)


def _numbers(values: Any) -> np.ndarray:
    return np.ravel(np.asarray(values, float))


def _main_deg(angles_deg: np.ndarray, powers_db: np.ndarray, last_deg: float | None) -> float | None:
    """The strongest source. Among near equals it stays the last one, or the large figure would flicker."""
    if not len(angles_deg):
        return None
    if last_deg is None:
        return float(angles_deg[np.argmax(powers_db)])
    rivals_deg = angles_deg[~(powers_db < powers_db.max() - _RIVAL_DB)]
    return float(rivals_deg[np.argmin(np.abs(wrapped_deg(rivals_deg - last_deg)))])
