"""Small arrays with a real one's flaws: the default method beside the plain beamformer and MUSIC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.base import SPEED_OF_LIGHT_M_S, Array, response_of, wrapped_deg
from ..arrays.response import difference
from ..arrays.sparse import SparseArray
from ..estimation.pipeline import estimate
from ..estimation.results import OK
from ..signals.frame import fold
from ..simulation.imperfections import Imperfections
from ..simulation.scenes import simulate
from .scoring import separated_angles_deg

Rng = np.random.Generator
LINES = [
    SparseArray(elements, 0.4775)
    for elements in ((0, 1, 2, 3), (0, 1, 4, 6), (0, 1, 2, 3, 4), (0, 1, 4, 7, 9), (0, 2, 7, 8, 11))
]
# Five antennas whose neighbours are so many wavelengths apart.
CIRCLES = [AntennaArray.circle(5, gap / (2 * np.sin(np.pi / 5)), SPEED_OF_LIGHT_M_S) for gap in (0.33, 0.39, 0.45)]
SNAPSHOTS = 2000
_CIRCLE_GAP_DEG = 55
_USUAL = Imperfections(element_error=0.05)


@dataclass(frozen=True)
class Situation:
    flaws: Imperfections = _USUAL
    powers_db: tuple[float, ...] = (0.0,)
    coherent: bool = False
    wanted: int | None = None
    """How many of the strongest must be found, if not all. The others may be."""


def _one_source(**flaws: float) -> Situation:
    return Situation(replace(_USUAL, **flaws))  # type: ignore[arg-type]


ONE_SOURCE = {
    "gains 2 dB rms": _one_source(gain_error_db=2),
    "phases 10 degrees rms": _one_source(phase_error_deg=10),
    "coupled dipoles": _one_source(coupling=True),
    "positions 0.03 wavelengths off": _one_source(position_error=0.03),
    "2 degrees of motion": _one_source(motion_deg=2),
    "1.6% bandwidth": _one_source(bandwidth=0.016),
    "ambient noise": _one_source(ambient_share=0.75),
}
SITUATIONS = {
    **ONE_SOURCE,
    "three echoes totalling -12 dB": Situation(powers_db=(0, -16.8, -16.8, -16.8), coherent=True, wanted=1),
    "an echo at -4 dB": Situation(powers_db=(0, -4), coherent=True),
    "a second source at -18 dB": Situation(powers_db=(0, -18)),
    "three sources": Situation(powers_db=(0, 0, 0)),
}
ABOVE_THE_HORIZON = {f"{angle} degrees above the horizon": _one_source(elevation_deg=angle) for angle in (15, 30)}


@dataclass(frozen=True)
class Draw:
    array: Array
    samples: np.ndarray = field(repr=False)
    angles_deg: np.ndarray

    @classmethod
    def of(cls, situation: Situation, array: Array, rng: Rng) -> Draw:
        """At 10 to 40 dB. On a line the sources are a beam or more apart, within 60 degrees of broadside."""
        count, apart = len(situation.powers_db), situation.wanted is None
        if array.max_angle_deg == 90:
            beam = 1 / (np.ptp(array.positions[:, 1]) * (1 + 1 / (array.size - 1)))
            angles_deg = rng.permutation(separated_angles_deg(rng, count, apart * beam))
        else:
            gap_deg = apart * _CIRCLE_GAP_DEG
            gaps_deg = gap_deg + (360 - count * gap_deg) * rng.dirichlet(np.ones(count))
            angles_deg = wrapped_deg(rng.uniform(0, 360) + np.cumsum(gaps_deg))
        frame = simulate(
            array,
            angles_deg,
            situation.powers_db,
            snr_db=rng.uniform(10, 40),
            snapshots=SNAPSHOTS,
            signal="noise",
            coherent=situation.coherent,
            imperfections=situation.flaws,
            seed=rng,
        )
        return cls(array, fold(frame.samples), angles_deg)

    def near(self, found_deg: np.ndarray) -> np.ndarray:
        """Whether each true angle (rows) is within a third of a beam of each that was found."""
        response = response_of(self.array)
        apart = difference(response.directions(self.angles_deg)[:, None], response.directions(found_deg))
        return np.asarray(np.abs(apart) < response.beamwidth / 3)


def trial(situation: Situation, arrays: Sequence[Array], rng: Rng, peers: bool = True) -> list[float]:
    """Right, ok but wrong, angles within two deviations, angles; then the peers right, if told the count."""
    draw = Draw.of(situation, arrays[rng.integers(len(arrays))], rng)
    wanted = situation.wanted or len(draw.angles_deg)
    result = estimate(draw.samples, draw.array, sample_count=SNAPSHOTS)
    near, ok = draw.near(result.angles_deg), result.status == OK
    real = near.any(axis=0).all() and near.any(axis=1).sum() >= len(result.angles_deg)
    errors_deg = np.abs(wrapped_deg(np.subtract.outer(draw.angles_deg, result.angles_deg))).min(axis=0)
    outcome = [
        ok and real and near[:wanted].any(axis=1).all(),
        ok and not real,
        ok * np.sum(errors_deg <= 2 * result.std_deg),
        ok * len(errors_deg),
    ]
    for method in ("bartlett", "music") if peers else ():
        found = estimate(draw.samples, draw.array, method, wanted, sample_count=SNAPSHOTS)
        outcome.append(draw.near(found.angles_deg)[:wanted].any(axis=1).all())
    return list(map(float, outcome))


def summary(outcomes: np.ndarray) -> str:
    right, wrong, covered, angles, *peers = outcomes.mean(axis=0)
    return " / ".join(f"{100 * share:.1f}%" for share in (right, wrong, covered / max(angles, 1e-9), *peers))


def silence(arrays: Sequence[Array], method: str, sources: int | None, rng: Rng) -> bool:
    """Whether noise alone is ok: any mix of the receivers' own and ambient noise, on an array with flaws."""
    array = arrays[rng.integers(len(arrays))]
    flaws = replace(
        _USUAL,
        ambient_share=min(1.0, rng.uniform(0, 1.25)),
        gain_error_db=rng.uniform(0, 1),
        phase_error_deg=rng.uniform(0, 10),
        coupling=rng.random() < 0.3,
    )
    frame = simulate(array, [], snr_db=0, snapshots=SNAPSHOTS, imperfections=flaws, seed=rng)
    return estimate(frame.samples, array, method, sources).status == OK


def uncalibrated(arrays: Sequence[Array], rng: Rng) -> bool:
    """Whether one source is ok although every channel has a random phase, which makes its bearing meaningless."""
    draw = Draw.of(Situation(), arrays[rng.integers(len(arrays))], rng)
    phases = np.exp(2j * np.pi * rng.random(draw.array.sensors))
    return estimate(draw.samples * phases, draw.array, sample_count=SNAPSHOTS).status == OK
