"""How well the Tracker follows sources, on the results of the default method for five antennas with 3% errors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, wrapped_deg
from ..estimation.pipeline import estimate
from ..signals.frame import fold
from ..simulation.imperfections import Imperfections, RealArray
from ..simulation.scenes import complex_noise
from ..tracking.tracker import Tracker
from .bands import any_angle_deg, is_near

Rng = np.random.Generator
_FRAME_S = 0.1
_CROSSING_DEG = 50
"""How far apart the two start and end."""
_SWEEP = np.linspace(-0.5, 0.5, 8) * _FRAME_S


def followed(
    array: Array, starts_deg: ArrayLike, rates_deg_s: ArrayLike, snrs_db: ArrayLike, shape: tuple[int, int], rng: Rng
) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """The true angles and the tracked result of each frame. `shape` is the frames, and the snapshots of each."""
    real, tracker = RealArray(array.positions, Imperfections(element_error=0.03), rng), Tracker(array)
    starts, rates, amplitudes = np.asarray(starts_deg), np.asarray(rates_deg_s), 10 ** (np.asarray(snrs_db) / 20)
    for time_s in np.arange(shape[0]) * _FRAME_S:
        waveforms = complex_noise(rng, (len(_SWEEP), shape[1] // len(_SWEEP), len(starts))) * amplitudes
        parts = zip(time_s + _SWEEP, waveforms, strict=True)
        samples = np.concatenate([real.receive(starts + rates * then_s, part, rng) for then_s, part in parts])
        samples += complex_noise(rng, samples.shape)
        result = estimate(samples, array).as_dict() | {"time_s": time_s, "measured": fold(samples)}
        yield starts + rates * time_s, result | tracker.follow(result)


def crossing_trial(array: Array, rng: Rng) -> bool:
    """Whether two sources of 15 to 25 dB that cross, at 4 to 10 degrees a second each, end with their first IDs."""
    rates_deg_s, middle_deg = rng.uniform(4, 10, 2) * [1, -1], any_angle_deg(array, rng) / 3
    frames = round(2 * _CROSSING_DEG / np.ptp(rates_deg_s) / _FRAME_S)
    starts_deg = middle_deg - rates_deg_s * frames * _FRAME_S / 2
    first: list[int] = []
    for true_deg, result in followed(array, starts_deg, rates_deg_s, rng.uniform(15, 25, 2), (frames, 400), rng):
        if len(result["tracks"]) == 2:
            nearest = np.abs(wrapped_deg(np.subtract.outer(true_deg, result["angles_deg"]))).argmin(axis=1)
            last = [result["tracks"][index]["id"] for index in nearest]
            first = first or last
    return bool(first) and last == first and all(is_near(array, a, result["angles_deg"]).any() for a in true_deg)


def steady_trial(array: Array, rng: Rng) -> list[float]:
    """A source at 0 dB for 5 s, in frames of 32 snapshots. Squared errors of a frame and the track; if that covers."""
    angle_deg = any_angle_deg(array, rng)
    tracked = [
        result for _, result in followed(array, [angle_deg], [0], [0], (50, 32), rng) if len(result["tracks"]) == 1
    ]
    errors_deg = wrapped_deg([result["angles_deg"][0] - angle_deg for result in tracked])
    track = max((result["tracks"][0] for result in tracked), key=lambda track: track["count"])
    error_deg = float(wrapped_deg(track["angle_deg"] - angle_deg))
    return [float(np.mean(errors_deg**2)), error_deg**2, abs(error_deg) <= 2 * track["std_deg"]]


def steady_summary(outcomes: np.ndarray) -> str:
    frame, track, covered = outcomes.mean(axis=0)
    return f"{np.sqrt(frame):.2f} -> {np.sqrt(track):.2f} deg rms, {100 * covered:.0f}% covered"
