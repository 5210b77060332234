"""Where to put the antennas: on a line, on a circle, or anywhere in a disc."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist

from ..arrays.antennas import AntennaArray
from ..arrays.base import MAX_GRID_POINTS, MAX_SENSORS, SPEED_OF_LIGHT_M_S
from ..arrays.sparse import SparseArray
from ..checks import real_number, whole_number
from .rating import COUPLING_DISTANCE, Band, across, closest_imitation, highest_sidelobe, sidelobe_db

RECOMMENDED = "recommended"
TEMPLATE_SENSORS = 5
TEMPLATE_RADII_M = (0.1, 0.15, 0.2, 0.25)
"""The holes in the paper template of the KrakenSDR's vendor."""

# The sensor counts for which a longer ruler than Wichmann's is known.
_RULERS = {
    2: [0, 1],
    6: [0, 1, 6, 9, 11, 13],
    7: [0, 1, 8, 11, 13, 15, 17],
    8: [0, 1, 2, 11, 15, 18, 21, 23],
    13: [0, 1, 2, 3, 27, 32, 36, 40, 44, 48, 52, 55, 58],
}
_POINTS_PER_LOBE = 8
# Pattern values that the search may compute for one aperture: about a tenth of a second.
_SEARCH_BUDGET = 6_000_000
_FEWEST_MOVES = 64
_MOVES_AT_ONCE = 32
_APERTURES_TRIED = 12

# The vendor's advice for the distance between a circle's neighbours, in wavelengths.
_NEIGHBOURS = (COUPLING_DISTANCE, 0.5)
# About those of the short minimum-redundancy lines, which set the mark for lines.
_CEILING_DB = -5.0
_CIRCLES_TRIED = 31
# In wavelengths. The search's time grows with the square of this.
_WIDEST_DISC = 16.0
_SHRINK = 0.87
# The rms spread along every axis, as a share of the diameter: that of an evenly filled disc.
_LEAST_SPREAD = 0.25
# Pattern values that the search may compute for one diameter.
_DISC_BUDGET = 5_000_000
_DISC_MOVES_AT_ONCE = 12
_MOST_DISC_MOVES = 200


def uniform(sensors: int) -> list[int]:
    return list(range(sensors))


def minimum_redundancy(sensors: int) -> list[int]:
    """Return the longest known layout with every distance up to its length. All but five are Wichmann's rulers."""
    if sensors in _RULERS:
        return list(_RULERS[sensors])

    def gaps(r: int) -> list[int]:
        middle = [4 * r + 3] * (sensors - 4 * r - 3)
        return [1] * r + [r + 1] + [2 * r + 1] * r + middle + [2 * r + 2] * (r + 1) + [1] * r

    return [0, *itertools.accumulate(max(map(gaps, range((sensors - 3) // 4 + 1)), key=sum))]


def nested(sensors: int) -> list[int]:
    """Put half of the sensors side by side, and the rest one more than that many grid points apart."""
    dense = sensors // 2
    return [*range(dense), *((dense + 1) * k - 1 for k in range(1, sensors - dense + 1))]


def coprime(sensors: int) -> list[int]:
    """Put p sensors q apart and q sensors p apart, sharing the first. p and q are coprime and as equal as can be.

    No such pair gives three or five sensors; those are the next larger array without its last sensor.
    """
    count = sensors + 1 if sensors in (3, 5) else sensors
    p = next(p for p in range((count + 1) // 2, 0, -1) if math.gcd(p, count + 1 - p) == 1)
    q = count + 1 - p
    return sorted({*range(0, p * q, q), *range(0, p * q, p)})[:sensors]


TEXTBOOK = {"uniform": uniform, "minimum-redundancy": minimum_redundancy, "nested": nested, "coprime": coprime}


def propose(sensors: int, length: float | None = None, spacing: float = 0.5) -> dict[str, SparseArray]:
    """Return layouts by name that fit in `length`. That and the largest allowed `spacing` are in wavelengths.

    A textbook layout that is too long gets a finer spacing. "searched" is the longest layout found whose sidelobes
    are no higher than the minimum-redundancy layout's. If that leaves some of `length` unused, "full-length" spans
    it all, with the lowest sidelobes found. "recommended" comes first: it is like "searched", but no two sources can
    imitate a third.
    """
    sensors = whole_number("the number of sensors", sensors, 2, MAX_SENSORS)
    spacing = real_number("spacing (in wavelengths)", spacing, above=0)
    room = math.inf if length is None else real_number("the length", length, above=0)

    def fitted(elements: Sequence[int]) -> SparseArray:
        return SparseArray(elements, min(spacing, room / max(elements)))

    textbook = {name: layout(sensors) for name, layout in TEXTBOOK.items()}
    layouts = {name: fitted(elements) for name, elements in textbook.items() if max(elements) < MAX_GRID_POINTS}
    longest = 2 * max(textbook["minimum-redundancy"]) if length is None else room / spacing - 1e-9
    longest = math.ceil(min(longest, MAX_GRID_POINTS - 1))
    recommended = layouts["uniform"]
    if sensors > 2 and longest >= sensors:
        # Past the grid's limit, the longest such layout that fits sets the mark.
        rulers = (minimum_redundancy(count) for count in range(sensors, 1, -1))
        ruler = next(ruler for ruler in rulers if max(ruler) < MAX_GRID_POINTS)
        ceiling_db = sidelobe_db(SparseArray(ruler))
        found = _longest_below(sensors, longest, ceiling_db)
        if found:
            layouts["searched"] = fitted(found)
            shorter = (_below(sensors, aperture, ceiling_db) for aperture in range(max(found) - 1, sensors - 1, -1))
            lines = map(fitted, filter(None, itertools.chain([found], itertools.islice(shorter, _APERTURES_TRIED))))
            recommended = next((line for line in lines if not closest_imitation(line).fails), recommended)
        if length is not None and (not found or max(found) < longest):
            layouts["full-length"] = fitted(lowest_sidelobes(sensors, longest))
    return {RECOMMENDED: recommended, **layouts}


def _below(sensors: int, aperture: int, ceiling_db: float) -> list[int] | None:
    elements = lowest_sidelobes(sensors, aperture)
    return elements if sidelobe_db(SparseArray(elements)) <= ceiling_db + 0.01 else None


def _longest_below(sensors: int, longest: int, ceiling_db: float) -> list[int] | None:
    """Sidelobes rise with the aperture, though not steadily: bisect, then look a little further."""
    found: dict[int, list[int] | None] = {}

    def passes(aperture: int) -> bool:
        if aperture not in found:
            found[aperture] = _below(sensors, aperture, ceiling_db)
        return found[aperture] is not None

    if passes(longest):
        return found[longest]
    low, high = sensors - 1, longest
    while high - low > 1:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    for aperture in range(low + 1, longest + 1):
        if len(found) < _APERTURES_TRIED and passes(aperture):
            low = aperture
    return found.get(low)


def lowest_sidelobes(sensors: int, aperture: int) -> list[int]:
    """Return a layout from grid point 0 to `aperture`: the best there is if all can be tried, else the best found."""
    cycles = np.linspace(0, 0.5, _POINTS_PER_LOBE * aperture // 2 + 1, dtype=np.float32)

    def responses(points: np.ndarray) -> np.ndarray:
        phases = 2 * np.float32(np.pi) * points[..., None].astype(np.float32) * cycles
        return np.cos(phases) + 1j * np.sin(phases)

    def sidelobes(sums: np.ndarray) -> np.ndarray:
        return highest_sidelobe(sums.real**2 + sums.imag**2)

    ends = responses(np.array([0, aperture])).sum(axis=0)
    places = np.arange(1, aperture)
    if math.comb(aperture - 1, sensors - 2) * len(cycles) * max(1, sensors // 4) <= _SEARCH_BUDGET:
        choices = np.array(list(itertools.combinations(places, sensors - 2)))
        table = responses(np.arange(aperture))
        best = choices[np.argmin(sidelobes(ends + sum(table[column] for column in choices.T)))]
        return [0, *best.tolist(), aperture]

    # Move one sensor at a time to the best of a few places, and start afresh when that stops helping.
    rng = np.random.default_rng(0)
    best_level, level, stalled = math.inf, math.inf, math.inf
    for _ in range(max(_FEWEST_MOVES, _SEARCH_BUDGET // (_MOVES_AT_ONCE * len(cycles) * 4))):
        if stalled > 4 * sensors:
            inner = rng.choice(places, sensors - 2, replace=False)
            total, level, stalled = ends + responses(inner).sum(axis=0), math.inf, 0
        moved = rng.integers(len(inner))
        moves = np.append(rng.permutation(np.setdiff1d(places, inner))[:_MOVES_AT_ONCE], inner[moved])
        options = responses(moves)
        sums = total - options[-1] + options
        levels = sidelobes(sums)
        pick = np.argmin(levels)
        stalled = 0 if levels[pick] < level * (1 - 1e-4) else stalled + 1
        inner[moved], total, level = moves[pick], sums[pick], levels[pick]
        if level < best_level:
            best_level, best = level, np.sort(inner)
    return [0, *best.tolist(), aperture]


def circle(sensors: int, band: Band, length_m: float = math.inf) -> AntennaArray:
    """Return the widest circle with low sidelobes on which no two sources imitate a third, anywhere in `band`.

    Where there is none, the demands are dropped in turn: first the lower frequencies, and then the imitation.
    """
    highest_hz = band[1]
    widest_m = min(_NEIGHBOURS[1] * SPEED_OF_LIGHT_M_S / highest_hz / _chord(sensors), length_m / 2)
    radii_m = widest_m * np.linspace(1, _NEIGHBOURS[0] / _NEIGHBOURS[1], _CIRCLES_TRIED)
    quiet, sound = None, None
    for radius_m in radii_m:
        # Down to three digits, so that the printed radius is the one that was rated.
        scale = 10.0 ** (2 - math.floor(math.log10(radius_m)))
        array = AntennaArray.circle(sensors, math.floor(radius_m * scale) / scale, highest_hz)
        if sidelobe_db(array) > _CEILING_DB:
            continue
        quiet = quiet or array
        if _passes(array, band):
            return array
        if not sound and not closest_imitation(array).fails:
            sound = array
    return sound or quiet or array


def template_band(radius_m: float) -> Band:
    """Return the frequencies for which the vendor advises this radius."""
    lowest_hz, highest_hz = (
        share * SPEED_OF_LIGHT_M_S / (radius_m * _chord(TEMPLATE_SENSORS)) for share in _NEIGHBOURS
    )
    return lowest_hz, highest_hz


def template_radii_m(band: Band, length_m: float = math.inf) -> list[float]:
    """Return the template's radii that suit all of `band` and fit, widest first."""
    return [
        radius_m
        for radius_m in reversed(TEMPLATE_RADII_M)
        if template_band(radius_m)[0] <= band[0] and band[1] <= template_band(radius_m)[1] and 2 * radius_m <= length_m
    ]


def free(sensors: int, band: Band, length_m: float = math.inf) -> AntennaArray | None:
    """Return the widest layout found that meets a circle's demands. Antenna 0 is foremost; the rest run clockwise."""
    wavelength_m = SPEED_OF_LIGHT_M_S / band[1]
    # Over a wide band, some coupling at its low end is the price of low sidelobes at its high end.
    closest = 1.02 * COUPLING_DISTANCE * min(band[1] / band[0], 1.5)
    # The search starts a little above the widest that it has been seen to reach.
    diameter = min(0.995 * length_m / wavelength_m, sensors**1.5 / 9, _WIDEST_DISC)
    while diameter > closest * math.sqrt(sensors):
        positions, level = _in_a_disc(sensors, diameter, closest)
        if level < 10 ** (_CEILING_DB / 10):
            turns = -np.angle(positions @ [1, 1j])
            order = np.argsort((turns - turns[positions[:, 0].argmax()]) % (2 * np.pi))
            decimals = 3 - math.floor(math.log10(wavelength_m * min(diameter, 1)))
            array = AntennaArray((positions[order] * wavelength_m).round(decimals), band[1])
            spaced = pdist(positions).min() >= closest
            if spaced and not sidelobe_db(array) > _CEILING_DB and _passes(array, band):
                return array
        diameter *= _SHRINK
    return None


def _chord(sensors: int) -> float:
    return 2 * math.sin(math.pi / sensors)


def _passes(array: AntennaArray, band: Band) -> bool:
    return not any(closest_imitation(each).fails for each in across(array, band))


def _in_a_disc(sensors: int, diameter: float, closest: float) -> tuple[np.ndarray, float]:
    """Positions in a disc, in wavelengths, and the power of their highest sidelobe: over one if they break a rule.

    The pattern depends on the difference of two directions' unit vectors. Those fill a disc of radius 2, whose middle
    serves the lower frequencies, and whose halves are alike.
    """
    rays = np.exp(1j * np.linspace(0, np.pi, math.ceil(20 * diameter) + 8, endpoint=False))
    differences = np.outer(rays, np.linspace(0, 2, math.ceil(8 * diameter) + 8)).astype(np.complex64)

    def responses(places: np.ndarray) -> np.ndarray:
        phases = 2 * np.float32(np.pi) * (places.astype(np.complex64).conj()[..., None, None] * differences).real
        return np.cos(phases) + 1j * np.sin(phases)

    def faults(others: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """How far each place for one antenna leaves the layout too thin, or the antenna too near another."""
        centred = np.column_stack([np.tile(others, (len(moves), 1)), moves])
        centred -= centred.mean(axis=1, keepdims=True)
        # The variance along the narrowest axis, from the two second moments of complex numbers.
        variances = np.abs(np.sum(np.abs(centred) ** 2, axis=1) - np.abs(np.sum(centred**2, axis=1))) / (2 * sensors)
        nearest = np.abs(moves[:, None] - others).min(axis=1)
        return np.maximum(0, _LEAST_SPREAD - np.sqrt(variances) / diameter) + np.maximum(0, closest - nearest)

    # A sunflower's seeds are even but never regular. Then one antenna at a time moves to the best of a few places.
    rng, counts, radius = np.random.default_rng(0), np.arange(1, sensors + 1), diameter / 2
    places = radius * np.sqrt(counts / sensors) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * counts)
    steps = np.append(0, np.geomspace(0.02, 1, _DISC_MOVES_AT_ONCE - 1) * radius)
    total = sum(map(responses, places[:, None]))
    for move in range(min(_MOST_DISC_MOVES, _DISC_BUDGET // (_DISC_MOVES_AT_ONCE * differences.size))):
        moved = move % sensors
        moves = places[moved] + steps * np.exp(2j * np.pi * rng.random(_DISC_MOVES_AT_ONCE))
        moves *= radius / np.maximum(np.abs(moves), radius)
        options = responses(moves)
        sums = total - options[0] + options
        levels = highest_sidelobe(sums.real**2 + sums.imag**2).max(axis=-1) / sensors**2
        broken = faults(np.delete(places, moved), moves)
        levels = np.where(broken > 0, 1 + broken, levels)
        pick = levels.argmin()
        places[moved], total = moves[pick], sums[pick]
    return np.column_stack([places.real, places.imag]), float(levels[pick])
