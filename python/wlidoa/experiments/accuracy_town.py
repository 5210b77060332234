"""The figures of docs/reference/locating.md: drives through the simulated town, and bearings taken by hand."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.base import wrapped_deg
from ..locating.bearings import locate
from ..locating.locator import Locator
from ..locating.sphere import Observers, distance_m, place_at
from ..messages import OK, Fix, Pose, Result
from ..signals.frame import outer_sum
from ..simulation.town import Town

Row = tuple[str, Callable[[np.random.Generator], Any], Callable[[np.ndarray], str], int]

CIRCLE = AntennaArray.circle(5, 0.2, 433.92e6)
_FRAMES_PER_S, _VOTE_S, _VOTE_WIDTH_DEG = 2, 10, 10.0
_READ_EVERY = 11
"""Frames. Reading the bearing costs more than the rest of a drive."""
_ANGLES_DEG = np.arange(360.0)
_DRIVES = 60


def _where(pose: Pose) -> dict[str, Any]:
    return {name: getattr(pose, name) for name in ("time_s", "latitude_deg", "longitude_deg", "heading_deg")}


def _miss_m(fix: Fix | None, true_deg: Any) -> float:
    return float(distance_m(place_at(fix.latitude_deg, fix.longitude_deg), place_at(*true_deg))) if fix else np.inf


def drive(direct_db: float, rng: np.random.Generator) -> list[list[float]]:
    """For the Locator and for MUSIC's votes: the miss, the radius, and how often the bearing is right and is wrong.

    MUSIC's bearing is the one with the most votes in the last ten seconds. Its fix is the Locator's own, but from
    the one peak of each frame. That gives it the same weights and the same search.
    """
    town = Town(int(rng.integers(1 << 62)), direct_db)
    ours, theirs, steering = Locator(CIRCLE), Locator(None), CIRCLE.steering(_ANGLES_DEG)
    votes_deg, errors_deg = [], []
    first = rng.integers(_READ_EVERY)
    for number, (samples, pose) in enumerate(town.drive(CIRCLE, frames_per_s=_FRAMES_PER_S)):
        where = _where(pose)
        ours.add(samples, **where)
        signal = np.linalg.eigh(outer_sum(samples))[1][:, -1]
        peak_deg = _ANGLES_DEG[np.argmax(np.abs(signal.conj() @ steering))]
        theirs.add_result(Result(OK, np.array([peak_deg]), np.zeros(1), np.zeros(1), **where))
        votes_deg.append(peak_deg + where["heading_deg"])
        if number % _READ_EVERY == first:
            offsets_deg = wrapped_deg(np.subtract.outer(_ANGLES_DEG, votes_deg[-_VOTE_S * _FRAMES_PER_S :]))
            voted_deg = _ANGLES_DEG[np.exp(-0.5 * (offsets_deg / _VOTE_WIDTH_DEG) ** 2).sum(axis=1).argmax()]
            true_deg = town.paths(where["time_s"], 1)[0][0] + (town.pose(where["time_s"]).heading_deg or 0)
            errors_deg.append(np.abs(wrapped_deg(np.array([ours.bearing_deg, voted_deg], float) - true_deg)))
    # A bearing that is not shown counts as wrong.
    return [
        [
            _miss_m(fix, town.transmitter_deg),
            fix.radius_m if fix else 0,
            np.mean(errors <= 15),
            np.mean(~(errors <= 30)),
        ]
        for fix, errors in zip((ours.fix, theirs.fix), np.transpose(errors_deg), strict=True)
    ]


def _misses(misses_m: np.ndarray) -> str:
    fixed_m = misses_m[np.isfinite(misses_m)]
    if not len(fixed_m):
        return "no fix"
    unfixed = f", {len(misses_m) - len(fixed_m)} without a fix" * (len(fixed_m) < len(misses_m))
    return f"miss {np.median(fixed_m):.0f} m (mean {fixed_m.mean():.0f}, worst {fixed_m.max():.0f}{unfixed})"


def _drive_summary(outcomes: np.ndarray) -> str:
    ours, theirs = (
        f"{_misses(misses_m)}, within 15 deg {right.mean():.1%}, over 30 deg {wrong.mean():.1%}"
        for misses_m, _, right, wrong in outcomes.transpose(1, 2, 0)
    )
    misses_m, radii_m = outcomes[:, 0, :2].T
    return f"{ours}, radius {np.median(radii_m):.0f} m holds {np.mean(misses_m <= radii_m):.0%} / {theirs}"


def collars(path: Path, _rng: np.random.Generator | None = None) -> list[list[float]]:
    """For each transmitter: our miss and radius, and the miss of the point nearest to the lines by least squares."""
    table, outcomes = np.genfromtxt(path, delimiter=",", names=True), []
    for transmitter in np.unique(table["transmitter"]):
        rows = table[table["transmitter"] == transmitter]
        true_deg = rows["true_latitude_deg"][0], rows["true_longitude_deg"][0]
        fix = locate(rows["latitude_deg"], rows["longitude_deg"], rows["bearing_deg"])
        places = place_at(rows["latitude_deg"], rows["longitude_deg"])
        points_m = np.hstack(Observers(place_at(*true_deg)[None]).offsets_m(places))
        across = np.column_stack([np.cos(np.radians(rows["bearing_deg"])), -np.sin(np.radians(rows["bearing_deg"]))])
        crossing_m = np.linalg.lstsq(across, np.sum(across * points_m, axis=1), rcond=None)[0]
        outcomes.append([_miss_m(fix, true_deg), fix.radius_m if fix else 0, np.hypot(*crossing_m)])
    return outcomes


def _collars_summary(outcomes: np.ndarray) -> str:
    misses_m, radii_m, plain_m = outcomes[0].T
    held = f"radius {np.median(radii_m):.0f} m holds {np.sum(misses_m <= radii_m)} of {len(radii_m)}"
    return f"{_misses(misses_m)}, {held} / {_misses(plain_m)}"


def simulated_rows() -> Iterator[Row]:
    for direct_db in (3, -3):
        yield (
            f"town, direct wave {direct_db:+} dB: ours / MUSIC's votes",
            partial(drive, direct_db),
            _drive_summary,
            _DRIVES,
        )


def measured_rows(folder: Path) -> Iterator[Row]:
    yield "collars: ours / least squares", partial(collars, folder / "collars" / "bearings.csv"), _collars_summary, 1


def long_drive(duration_s: float, parts: int = 8) -> Iterator[tuple[float, float, float, float]]:
    """After each part: the seconds driven, the processor's milliseconds a frame, the kB of the hunt, and the miss.

    There is one frame a second, and the bearing is read after each.
    """
    town, locator, spent_s = Town(direct_db=-3), Locator(CIRCLE), []
    for samples, pose in town.drive(CIRCLE, duration_s, frames_per_s=1):
        start_s = time.process_time()
        locator.add(samples, **_where(pose))
        _ = locator.bearing_deg
        spent_s.append(time.process_time() - start_s)
        if len(spent_s) >= duration_s / parts:
            miss_m = _miss_m(locator.fix, town.transmitter_deg)
            yield (pose.time_s or 0) + 1, 1e3 * float(np.mean(spent_s)), len(locator.as_text()) / 1e3, miss_m
            spent_s = []
