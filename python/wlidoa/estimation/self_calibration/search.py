"""The global search for an array's errors: starts that need no guess, and the local optima that they lead to."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays.corrections import CABLE_DELAY_S
from ...arrays.learned import LearnedArray
from .fit import Fit, Observations, refined
from .model import ANY_PHASE, Errors, Geometry, Model
from .signatures import squared_distances

# Steps of the grids, in radians of phase rms.
_SCAN_STEP, _START_STEP = 0.15, 0.3
_ANCHORS = 4
_STARTS = 4
_FIRST_STEPS, _MOST_STEPS = 5, 30
# A start whose log evidence is this far behind after the first steps is given up.
_HOPELESS = 25.0
# In a start's score, a signature that fits better than this, in relative rms, gains no more.
_ROUGH_FIT = 0.15
# A delay that is no cable's turns the phase by about this much at the edge of the band that was heard.
_LONG_DELAY_PHASE = 1.5
# The rms phase errors of channels that a radio has matched, in radians. Signatures with echoes must not spoil those.
EQUAL_PHASES = 0.1
# In relative rms beyond the noise. No real array is better.
_EXACT = 0.03
_LEAST_COSINE = 0.3
_MOST_SCORES = 1 << 23
# Responses that differ by less than this, in relative rms, are one optimum.
_SAME_OPTIMUM = 0.1


def models(geometry: Geometry, seen: Observations) -> list[Model]:
    """Every model that the signatures could support, simplest first."""
    # On a line a change of scale is one of every sine, which only a second known angle can show.
    sized = geometry.axis.broadside_deg is None or len(np.unique(seen.known_angles[seen.known])) > 1
    found = [Model(), Model(coupling=True, log_odds=-1)]
    if sized:
        found += [Model(scale=True, log_odds=-2), Model(coupling=True, scale=True, log_odds=-2)]
    found += [replace(model, phase=EQUAL_PHASES) for model in found[:2]]
    if span_hz := np.ptp(seen.offsets_hz):
        delay_s = _LONG_DELAY_PHASE / (np.pi * span_hz)
        if delay_s > CABLE_DELAY_S:
            found += [replace(model, delay_s=delay_s, log_odds=model.log_odds - 3) for model in found[:2]]
    return found


def optima(geometry: Geometry, seen: Observations, models: list[Model]) -> list[Fit]:
    """The distinct local optima of the models, likeliest first. Models after one that leaves nothing are not tried."""
    fits: list[Fit] = []
    for model in models:
        guesses = list(_starts(geometry, seen, model))
        if fits and model.phase == ANY_PHASE:
            best = max(fits, key=lambda fit: fit.log_evidence)
            guesses.append(Fit.guess(model, best.errors, best.angles))
        rough = _distinct(geometry, [refined(geometry, seen, guess, _FIRST_STEPS) for guess in guesses])
        hopeful = [fit for fit in rough if fit.log_evidence > rough[0].log_evidence - _HOPELESS]
        fits += _distinct(geometry, [settled(geometry, seen, fit) for fit in hopeful])
        if _is_exact(max(fits, key=lambda fit: fit.log_evidence), seen):
            break
    return sorted(fits, key=lambda fit: -fit.log_evidence)


def _is_exact(fit: Fit, seen: Observations) -> bool:
    left = (fit.misfit @ fit.misfit + 2 * seen.variances) / fit.trust
    return bool(np.all(left < _EXACT**2 + 4 * seen.variances))


def settled(geometry: Geometry, seen: Observations, fit: Fit) -> Fit:
    """The local optimum, once each signature has had the chance to leave a side lobe."""
    return refined(geometry, seen, replace(fit, angles=scanned(geometry, seen, fit.errors)[0]), _MOST_STEPS)


def scanned(geometry: Geometry, seen: Observations, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
    """The angle of each signature's highest beam, and the relative mean square that one wave from there leaves."""
    grid = geometry.grid(_SCAN_STEP)
    corrected = seen.vectors / geometry.channels(errors, seen.offsets_hz)
    if geometry.is_narrow(seen.offsets_hz):
        apart = squared_distances(corrected, geometry.antennas(errors, grid))
    else:
        each = zip(corrected[:, None], seen.offsets_hz, strict=True)
        apart = np.vstack([squared_distances(row, geometry.antennas(errors, grid, offset)) for row, offset in each])
    return np.where(seen.known, seen.known_angles, grid[apart.argmin(axis=1)]), apart.min(axis=1)


def come_from_above(geometry: Geometry, seen: Observations) -> bool:
    """Whether every signature fits the array as it is, as one wave from on or above the horizon.

    Elevation shrinks the phases by its cosine. Among a few sources, a ramp of phases can imitate that.
    """
    if geometry.axis.broadside_deg is not None:
        return False
    errors, squares = geometry.no_errors(), []
    errors.log_gains[:] = 0 if isinstance(geometry.array, LearnedArray) else np.log(seen.levels)
    for cosine in np.linspace(_LEAST_COSINE, 1, min(2 + round(geometry.phase_per_radian / _SCAN_STEP), 40)):
        errors.stretch[:] = cosine - 1
        squares.append(scanned(geometry, seen, errors)[1])
    return bool(np.all(np.min(squares, axis=0) - 2 * seen.variances < _ROUGH_FIT**2))


def _starts(geometry: Geometry, seen: Observations, model: Model) -> Iterator[Fit]:
    """If an anchor came from some angle, its signature over that angle's response gives the phases.

    Every angle is tried, and scored by how well the other signatures then fit plane waves.
    """
    errors = geometry.no_errors()
    errors.log_gains[:] = np.log(seen.levels)
    errors.impedances[0] = model.coupling
    errors.stretch[:] = 0.2 * model.scale
    if model.phase != ANY_PHASE:
        yield Fit.guess(model, errors, scanned(geometry, seen, errors)[0])
        return
    grid = geometry.grid(_START_STEP)
    waves = np.array([geometry.antennas(errors, grid, offset_hz) for offset_hz in seen.offsets_hz])
    waves = (waves / np.linalg.norm(waves, axis=2, keepdims=True)).astype(np.complex64)
    vectors = seen.vectors / seen.levels
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)

    def phases_if(anchor: int) -> np.ndarray:
        # On a line any one angle serves, since a ramp of phases moves all sines alike.
        angles = grid if geometry.axis.broadside_deg is None else np.radians([geometry.axis.broadside_deg])
        angles = seen.known_angles[[anchor]] if seen.known[anchor] else angles
        return np.angle(vectors[anchor] / geometry.antennas(errors, angles, seen.offsets_hz[anchor]))

    candidates = []
    drifts = 2 * np.pi * model.delay_s * np.ptp(seen.offsets_hz) > 1
    for anchor in _anchors(seen):
        phases, slopes = phases_if(anchor), np.zeros((1, geometry.sensors))
        apart_hz = seen.offsets_hz - seen.offsets_hz[anchor]
        if drifts:
            # A second signature, so near that its phases have not wrapped, gives the delays.
            other = int(np.abs(np.abs(apart_hz) * 2 * np.pi * model.delay_s - 1).argmin())
            turns = np.exp(1j * (phases_if(other)[None] - phases[:, None])).reshape(-1, geometry.sensors)
            if apart_hz[other] and len(turns) * waves[..., 0].size <= _MOST_SCORES:
                slopes = np.angle(turns * turns.sum(axis=1, keepdims=True).conj()) / apart_hz[other]
                phases = np.repeat(phases, len(turns) // len(phases), axis=0)
        scores = np.zeros(len(phases))
        for vector, wave, offset_hz in zip(vectors, waves, apart_hz, strict=True):
            beams = (vector.conj() * np.exp(1j * (phases + slopes * offset_hz))).astype(np.complex64) @ wave.T
            scores += np.log(1 - np.abs(beams).max(axis=1) ** 2 + _ROUGH_FIT**2)
        slopes = np.broadcast_to(slopes, phases.shape)
        candidates += [
            (scores[k], phases[k] - slopes[k] * seen.offsets_hz[anchor], slopes[k]) for k in np.argsort(scores)[:64]
        ]

    taken: list[np.ndarray] = []
    for _, phase, slope in sorted(candidates, key=lambda each: each[0]):
        if not taken or squared_distances(np.exp(1j * phase)[None], np.array(taken)).min() > _START_STEP:
            taken.append(np.exp(1j * phase))
            start = Errors(errors.values.copy(), geometry.sensors)
            start.phases[:], start.delays_s[:] = phase, -slope / (2 * np.pi)
            yield Fit.guess(model, start, scanned(geometry, seen, start)[0])
            if len(taken) == _STARTS:
                return


def _anchors(seen: Observations) -> list[int]:
    """Those of known angle, and those whose amplitudes are the most usual, since an echo makes them ripple."""
    sizes = np.log(np.abs(seen.vectors))
    ripples = np.var(sizes - np.median(sizes, axis=0), axis=1) + seen.variances
    return list(np.lexsort([ripples, ~seen.known])[:_ANCHORS].tolist())


def _distinct(geometry: Geometry, fits: list[Fit]) -> list[Fit]:
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: -fit.log_evidence):
        if fit.log_evidence == -math.inf:
            break
        if all(separation(geometry, fit.errors, other.errors) > _SAME_OPTIMUM for other in kept):
            kept.append(fit)
    return kept


def separation(geometry: Geometry, first: Errors, second: Errors) -> float:
    """The relative rms difference between two responses to the same angles."""
    grid = geometry.grid(_START_STEP)
    one, other = (geometry.channels(each, np.zeros(1)) * geometry.antennas(each, grid) for each in (first, second))
    alike = np.abs(np.sum(one.conj() * other, axis=1)) / np.linalg.norm(one, axis=1) / np.linalg.norm(other, axis=1)
    return math.sqrt(max(1 - np.mean(alike**2), 0))
