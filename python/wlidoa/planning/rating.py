"""The figures of a layout: its beam, its sidelobes, its accuracy, and how nearly two sources can imitate a third."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from ..arrays.base import Array, manifold_of
from ..arrays.manifold import Manifold, difference
from ..arrays.sparse import SparseArray
from ..checks import real_number, whole_number
from .bounds import cramer_rao_bound_deg

COUPLING_DISTANCE = 0.2
"""Closer antennas, in wavelengths, disturb each other more than a gain and phase calibration can undo."""
LEAST_MISMATCH = 0.35
"""A layout passes with this much: over three times a calibrated array's errors, which are about a tenth."""

# From one frequency to the next, the array's span changes by this many wavelengths.
_SPAN_STEP = 0.04
# Frequencies times sensors. Large arrays take longer to rate, and their figures change little.
_MOST_WORK = 100
_POINTS_PER_LOBE = 256
_MOST_SOURCES = 240
# A lobe this high is an alias. It may be a little under one, since it falls between the pattern's points.
_ALIAS_POWER = 0.99
# Closer waves imitate each other on every array. That is the beam's width, which is rated apart.
_APART_BEAMS = 0.75
_POINTS_A_BEAM = 6
# One of the two must resemble the third, so only the directions that resemble it most are tried as the first.
_LIKELY = 24
_MOST_THIRDS = 48
_SEARCH_BUDGET = 20_000_000
_REFINED = 12
_MOVES = np.array(list(itertools.product((0, -1, 1), repeat=3)))

Band = tuple[float, float]
"""The lowest and the highest frequency in Hz. An array is given as it is at the highest."""


@dataclass(frozen=True)
class Beam:
    """The plain beamformer's figures. Each is NaN where the array is too small to have the feature."""

    width_deg: float
    """Between the half-power points: at broadside for a straight array, and the widest for any other."""
    sidelobe_db: float
    """The highest, relative to the main lobe, for any source. A grid's aliases do not count."""
    unambiguous_deg: float
    """Half the width of the sector in which no two directions give the same samples."""


@dataclass(frozen=True)
class Imitation:
    """How nearly the waves from two directions can add up to the wave from a third.

    Where they can, any two of the three fit the same samples, and no method can tell which two are there.
    """

    mismatch: float
    """The share of the third wave's amplitude that the two cannot supply. NaN if no three directions are distinct."""
    angles_deg: tuple[float, ...] = ()
    """The two, and then the third."""

    @property
    def fails(self) -> bool:
        return self.mismatch < LEAST_MISMATCH


@dataclass(frozen=True)
class Rating:
    """The figures of `Beam`, the accuracy, and the closest imitation."""

    beam_width_deg: float
    sidelobe_db: float
    std_deg: float
    """The Cramér-Rao bound and the effect of the elements' errors together, where the beam's width is taken."""
    unambiguous_deg: float
    imitation: Imitation


def span(array: Array) -> float:
    """Return the greatest distance between two antennas, in wavelengths."""
    return float(pdist(array.positions).max())


def across(array: Array, band: Band | None) -> Iterator[Array]:
    """Yield the array at frequencies from one end of `band` to the other, lowest first."""
    if band and band[0] < band[1]:
        lowest_hz, highest_hz = band
        if isinstance(array, SparseArray):
            # A lower frequency shows a part of the same pattern, so the two ends say it all.
            yield SparseArray(array.elements, array.spacing * lowest_hz / highest_hz)
        else:
            steps = math.ceil(span(array) * (1 - lowest_hz / highest_hz) / _SPAN_STEP)
            steps = min(steps, max(1, _MOST_WORK // array.sensors))
            yield from map(array.at_frequency, np.linspace(lowest_hz, highest_hz, steps, endpoint=False).tolist())
    yield array


def rate_layout(array: Array, snr_db: float, snapshots: int, array_error: float, band: Band | None = None) -> Rating:
    """Rate `array`, with each figure at its worst over `band`.

    `snr_db` is that of one sensor, and `array_error` is the relative rms gain and phase error of the elements.
    """
    snr_db = real_number("the SNR in dB", snr_db, -100, 200)
    snapshots = whole_number("snapshots", snapshots, minimum=1)
    array_error = real_number("the array error", array_error, 0, 1)
    # Element errors act as noise that no number of snapshots averages out.
    noise_std = math.hypot(10 ** (-snr_db / 20) / math.sqrt(snapshots), array_error)
    tuned = list(across(array, band))
    beams = [beam_of(each) for each in tuned]
    return Rating(
        # A beam that is too wide to measure is the worst, but a missing sidelobe is the best.
        beam_width_deg=float(np.max([beam.width_deg for beam in beams])),
        sidelobe_db=float(np.fmax.reduce([beam.sidelobe_db for beam in beams])),
        std_deg=noise_std * max(map(_std_in_unit_noise_deg, tuned)),
        unambiguous_deg=min(beam.unambiguous_deg for beam in beams),
        imitation=min(map(closest_imitation, tuned), key=lambda found: np.nan_to_num(found.mismatch, nan=2)),
    )


def _std_in_unit_noise_deg(array: Array) -> float:
    angles_deg = [facing_deg(array)] if is_straight(array) else range(-180, 180, 10)
    return max(float(cramer_rao_bound_deg(array, [angle], np.ones((1, 1)), 1.0)[0]) for angle in angles_deg)


def is_straight(array: Array) -> bool:
    return manifold_of(array).spacing > 0


def facing_deg(array: Array) -> float:
    """Return the angle that the array faces: broadside for a straight array, and forward for any other."""
    return float(manifold_of(array).angles_deg(np.zeros(1))[0])


def pattern_db(array: Array, angles_deg: ArrayLike) -> np.ndarray:
    """Return the beam pattern 20 log10(|s^H a| / (|s| |a|)) at each angle, for a source s that the array faces."""
    source, vectors = array.steering([facing_deg(array)])[:, 0], array.steering(angles_deg)
    alike = np.abs(source.conj() @ vectors) / (np.linalg.norm(source) * np.linalg.norm(vectors, axis=0))
    return 20 * np.log10(np.maximum(alike, 1e-6))


def highest_sidelobe(powers: np.ndarray) -> np.ndarray:
    """Return the most that patterns reach after their main lobe. They run along the last axis, from its peak."""
    has_risen = np.logical_or.accumulate(np.diff(powers, axis=-1) > 0, axis=-1)
    return np.max(powers[..., 1:] * has_risen, axis=-1, initial=0)


def sidelobe_db(array: Array) -> float:
    return beam_of(array).sidelobe_db


def beam_of(array: Array) -> Beam:
    return _on_a_grid(array) if isinstance(array, SparseArray) else _off_the_grid(array)


def _on_a_grid(array: SparseArray) -> Beam:
    """The pattern is |sum_m exp(-j 2 pi n_m f)|^2 / M^2, for the elements n_m and the difference f of two directions.

    It has a period of one and is even, so f from 0 to 1/2 says it all.
    """
    marks = (array.elements - array.elements.min()) // array.step
    points = _POINTS_PER_LOBE * (marks.max() + 1)
    # Up to halfway to the first grating lobe.
    powers = np.abs(np.fft.rfft(np.bincount(marks), points) / array.sensors) ** 2
    cycles = np.fft.rfftfreq(points, array.step)
    half_sine = _half_power_steps(powers) * cycles[1] / array.spacing
    width_deg = 2 * math.degrees(math.asin(half_sine)) if half_sine <= 1 else math.nan
    # Two directions' sines are at most 2 apart.
    return Beam(width_deg, _db(highest_sidelobe(powers[cycles <= 2 * array.spacing])), array.unambiguous_deg)


def _off_the_grid(array: Array) -> Beam:
    """Such an array has a pattern of its own for each direction of the source."""
    manifold, straight = manifold_of(array), is_straight(array)
    beams = 1 / manifold.beamwidth
    points = 2 * math.ceil(max(360, min(16 * beams, 2048), 4 * beams))
    directions = manifold.limit * np.linspace(-1, 1, points + 1)[: None if straight else -1]
    angles_deg, vectors = manifold.angles_deg(directions), _unit_vectors(manifold, directions)
    # Not a line's very end, whose lobe has no peak.
    sources = np.union1d(
        np.linspace(1, points - 1, min(math.ceil(12 * beams), _MOST_SOURCES)).astype(int), [points // 2]
    )
    powers = np.abs(vectors[:, sources].conj().T @ vectors) ** 2

    is_sidelobe = (powers > np.roll(powers, 1, axis=1)) & (powers >= np.roll(powers, -1, axis=1))
    is_sidelobe[np.arange(len(sources)), sources] = False
    if straight:
        # A grating lobe that only begins at the ends is no sidelobe, as on a grid.
        is_sidelobe[:, [0, -1]] = False
        pattern = powers[np.searchsorted(sources, points // 2)]
        steps = np.array([-_half_power_steps(pattern[points // 2 :: -1]), _half_power_steps(pattern[points // 2 :])])
        width_deg = np.ptp(manifold.angles_deg(steps * (directions[1] - directions[0])))
    else:
        turned = [np.roll(row, -source) for row, source in zip(powers, sources, strict=True)]
        widths = [_half_power_steps(row) + _half_power_steps(np.roll(row[::-1], 1)) for row in turned]
        width_deg = np.max(widths) * 360 / points

    rows, columns = np.nonzero(is_sidelobe & (powers > _ALIAS_POWER))
    off_deg = np.abs(angles_deg - facing_deg(array))
    sector_deg = np.maximum(off_deg[sources[rows]], off_deg[columns]).min(initial=90 if straight else 180)
    return Beam(float(width_deg), _db(powers[is_sidelobe].max(initial=0)), float(sector_deg))


def _half_power_steps(powers: np.ndarray) -> float:
    """How far along a pattern that starts at its peak the power has halved."""
    edge = int(np.argmax(powers < 0.5))
    return float(np.interp(0.5, powers[[edge, edge - 1]], [edge, edge - 1])) if edge else math.nan


def _db(power: float | np.ndarray) -> float:
    return 10 * math.log10(power) if power > 1e-12 else math.nan


def _unit_vectors(manifold: Manifold, directions: np.ndarray) -> np.ndarray:
    vectors = manifold.steering_vectors(directions)
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300))


def closest_imitation(array: Array) -> Imitation:
    """Return the worst case that a search of all directions finds: on a grid first, then between its points."""
    manifold = manifold_of(array)
    # A line's two ends count as neighbours, as they are at a spacing of half a wavelength.
    period = 2 * manifold.limit
    gap = _APART_BEAMS * manifold.beamwidth / period
    if 3 * gap >= 1:
        return Imitation(math.nan)

    def apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.abs(difference(one, other)) >= gap

    grid = np.linspace(-0.5, 0.5, math.ceil(_POINTS_A_BEAM * period / manifold.beamwidth) + 1)
    vectors = _unit_vectors(manifold, period * grid)
    thirds = int(np.clip(_SEARCH_BUDGET // (_LIKELY * vectors.size), 2, min(_MOST_THIRDS, len(grid))))
    found = []
    for third in np.linspace(0, len(grid) - 1, thirds).astype(int):
        alike, allowed = vectors[:, third].conj() @ vectors, apart(grid, grid[third])
        firsts = np.argsort(-np.abs(alike) * allowed)[:_LIKELY]
        left = _left_over(alike[firsts, None], alike, vectors[:, firsts].conj().T @ vectors)
        left[~(allowed & allowed[firsts, None] & apart(grid, grid[firsts, None]))] = np.inf
        first, second = np.unravel_index(left.argmin(), left.shape)
        found.append((left[first, second], firsts[first], second, third))

    triples = grid[np.array([indices for _, *indices in sorted(found)[:_REFINED]])]
    rows = np.arange(len(triples))
    for step in np.repeat((grid[1] - grid[0]) / 2.0 ** np.arange(1, 7), 2):
        near = np.clip(triples[..., None] + step * np.array([0, 1, -1]), -0.5, 0.5)
        near_vectors = _unit_vectors(manifold, period * near.ravel()).reshape(-1, *near.shape)
        one, two, three = (near_vectors[:, :, k, _MOVES[:, k]] for k in range(3))
        left = _left_over(*(np.sum(a.conj() * b, axis=0) for a, b in ((three, one), (three, two), (one, two))))
        moved = near[:, range(3), _MOVES]
        left[~apart(moved, np.roll(moved, 1, axis=-1)).all(axis=-1)] = np.inf
        triples, least = moved[rows, left.argmin(axis=1)], left.min(axis=1)
    if np.isinf(least.min()):
        return Imitation(math.nan)
    angles_deg = manifold.angles_deg(period * triples[least.argmin()])
    return Imitation(math.sqrt(least.min()), tuple(angles_deg.tolist()))


def _left_over(third_first: np.ndarray, third_second: np.ndarray, first_second: np.ndarray) -> np.ndarray:
    """The power of a third wave outside the span of two others, from the inner products of the three unit vectors."""
    beyond_first = np.abs(third_second - third_first * first_second) ** 2
    left = 1 - np.abs(third_first) ** 2 - beyond_first / np.maximum(1 - np.abs(first_second) ** 2, 1e-9)
    return np.asarray(np.maximum(left, 0))
