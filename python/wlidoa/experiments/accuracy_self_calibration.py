"""Trials of `wlidoa bench accuracy` on arrays that calibrate themselves, and on streams whose history is watched."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.base import SPEED_OF_LIGHT_M_S, Array, wrapped_deg
from ..estimation.methods import Settings
from ..estimation.pipeline import describe, estimate, locate
from ..estimation.self_calibration.calibrator import SelfCalibrator
from ..estimation.self_calibration.solution import Undetermined, self_calibrate
from ..estimation.self_calibration.watch import Watch
from ..messages import OK, Frame, Result
from ..signals.band.finder import Finder, find_in
from ..signals.channeliser import Channeliser
from ..simulation.band import BandReceiver, Transmitter
from ..simulation.scenes import Imperfections, RealArray, complex_noise
from .accuracy_arrays import CIRCLES, LINES
from .scoring import BLUETOOTH, labelled_samples

Rng = np.random.Generator
Row = tuple[str, Callable[[Rng], Any], Callable[[np.ndarray], str], int]
"""A name, a trial, the summary of many trials, and the most trials."""

_SNAPSHOTS = 200
_RIGHT_DEG, _WRONG_DEG = 3.0, 15.0
_PLAIN = Imperfections(gain_error_db=1, position_error=0.005)
_COUPLED = replace(_PLAIN, coupling=True)
_CALIBRATED = Imperfections(element_error=0.05, phase_error_deg=3, position_error=0.005)


class Site:
    """One draw of an array's flaws, and frames of single transmitters at 10 to 30 dB."""

    def __init__(self, array: Array, flaws: Imperfections, rng: Rng, any_phases: bool = True) -> None:
        self.array, self._rng, self._real = array, rng, RealArray(array.positions, flaws, rng)
        self._phases = np.exp(2j * np.pi * rng.random(array.sensors) * any_phases)

    def angles_deg(self, count: int) -> np.ndarray:
        return self._rng.uniform(-1, 1, count) * (180 if self.array.full_circle else 60)

    def frame(self, angle_deg: float, echo: bool = False) -> np.ndarray:
        """An echo comes from anywhere, 3 to 10 dB weaker."""
        rng = self._rng
        paths = [1, echo * 10 ** (rng.uniform(-10, -3) / 20) * np.exp(2j * np.pi * rng.random())]
        waveforms = complex_noise(rng, (_SNAPSHOTS, 1)) * paths
        samples = self._real.receive(np.append(angle_deg, self.angles_deg(1)), waveforms, rng) * self._phases
        return np.asarray(samples + 10 ** (-rng.uniform(10, 30) / 20) * complex_noise(rng, samples.shape))

    def frames(self, angles_deg: np.ndarray) -> list[np.ndarray]:
        """The last two have an echo."""
        return [self.frame(angle_deg, k >= len(angles_deg) - 2) for k, angle_deg in enumerate(angles_deg)]


def _circle(rng: Rng) -> Array:
    sensors = int(rng.integers(5, 9))
    return AntennaArray.circle(sensors, rng.uniform(0.3, 0.48) / (2 * np.sin(np.pi / sensors)), SPEED_OF_LIGHT_M_S)


def _any_of(arrays: list[Any], rng: Rng) -> Array:
    return arrays[rng.integers(len(arrays))]  # type: ignore[no-any-return]


def new_sources(choose: Callable[[Rng], Array], flaws: Imperfections, rng: Rng, tries: int = 5) -> np.ndarray:
    """From eight transmitters; on a line one angle is known. For each new source: right, misleading, its error."""
    site = Site(choose(rng), flaws, rng)
    angles_deg, outcomes = site.angles_deg(8), np.array([[0, 0, np.nan]] * tries)
    known_deg = None if site.array.full_circle else [angles_deg[0], *[None] * 7]
    try:
        array = self_calibrate(site.array, site.frames(angles_deg), known_deg)
    except Undetermined:
        return outcomes
    for outcome, angle_deg in zip(outcomes, site.angles_deg(tries), strict=True):
        if (result := estimate(site.frame(angle_deg), array)).status == OK:
            errors_deg = np.abs(wrapped_deg(result.angles_deg - angle_deg))
            misleads = (errors_deg > np.maximum(_RIGHT_DEG, 3 * result.std_deg)).any()
            outcome[:] = errors_deg.max() < _RIGHT_DEG, misleads, errors_deg.max()
    return outcomes


def _sources_summary(outcomes: np.ndarray) -> str:
    right, misleading, errors_deg = outcomes.reshape(-1, 3).T
    return f"{right.mean():.1%} / {misleading.mean():.1%}; {_spread(errors_deg[np.isfinite(errors_deg)], 'deg')}"


def _spread(values: np.ndarray, unit: str) -> str:
    return (
        f"median {np.median(values):.2f}, mean {values.mean():.2f}, worst {values.max():.2f} {unit}"
        if values.size
        else "-"
    )


def _shares(outcomes: np.ndarray) -> str:
    return " / ".join(f"{share:.1%}" for share in outcomes.mean(axis=0))


def refusals(rng: Rng) -> list[bool]:
    """Eight frames from one direction; from two; and on a line with no known angle."""
    circle, line = Site(_circle(rng), _PLAIN, rng), Site(_any_of(LINES, rng), _PLAIN, rng)
    refused = []
    for site, directions in ((circle, 1), (circle, 2), (line, 8)):
        try:
            self_calibrate(site.array, site.frames(np.resize(site.angles_deg(directions), 8)))
            refused.append(False)
        except Undetermined:
            refused.append(True)
    return refused


def _result(array: Array, frame: Frame) -> Result:
    return describe(array, frame, Settings(), locate(array, frame, Settings()))


def random_phases(arrays: list[Any], rng: Rng, tries: int = 6) -> list[float]:
    """The share of frames that are ok and 15 degrees wrong after three directions: each alone, and in a stream."""
    site = Site(_any_of(arrays, rng), _PLAIN, rng)
    watch, half_deg = Watch(site.array), 180 if site.array.full_circle else 60
    for angle_deg in half_deg * (2 * (np.arange(3) + rng.uniform(0.15, 0.85, 3)) / 3 - 1):
        watch.check(Frame(site.frame(angle_deg)))
    wrong = np.zeros(2)
    for angle_deg in site.angles_deg(tries):
        frame = Frame(site.frame(angle_deg))
        for k, result in enumerate(_result(site.array, each) for each in (frame, watch.check(frame))):
            wrong[k] += result.status == OK and np.abs(wrapped_deg(result.angles_deg - angle_deg)).max() > _WRONG_DEG
    return list(wrong / tries)


def silenced(rng: Rng) -> list[bool]:
    """Whether a calibrated circle, and a line, is ever marked in six directions that all have an echo."""
    outcomes = []
    for arrays in (CIRCLES, LINES):
        site = Site(_any_of(arrays, rng), replace(_CALIBRATED, coupling=rng.random() < 0.5), rng, any_phases=False)
        watch = Watch(site.array)
        marked = [watch.check(Frame(site.frame(angle_deg, echo=True))).calibration for angle_deg in site.angles_deg(6)]
        outcomes.append(any(marked))
    return outcomes


def band(rng: Rng, rate_hz: float = 250e3, duration_s: float = 1.0) -> list[float]:
    """The station's stages on seven transmitters through random cables: whether all end up right, and the worst."""
    array, tuned_hz = AntennaArray.circle(5, 0.2, 433.92e6), 433.92e6
    offsets_hz, angles_deg = np.linspace(-95e3, 105e3, 7) + 10e3, rng.uniform(-180, 180, 7)
    transmitters = [
        Transmitter("fm", *each, rng.uniform(15, 30)) for each in zip(offsets_hz, [8e3] * 7, angles_deg, strict=True)
    ]
    samples = BandReceiver(array, rate_hz, tuned_hz, transmitters, rng).record(round(duration_s * rate_hz))
    samples = samples * (np.exp(2j * np.pi * rng.random(5)) * 10 ** (rng.standard_normal(5) / 20)).astype(np.complex64)
    calibrator, errors_deg = SelfCalibrator(array), np.full(7, 180.0)
    finder = Finder(Channeliser(rate_hz), 5, 4, tuned_hz)
    finder.choose((), ((0.0, 1e3),))  # the cables turn the DC offset too, which then looks like a transmitter
    for found in find_in(lambda start, count: samples[start : start + count], len(samples), finder):
        result = _result(array, calibrator.correct(found.frame))
        if result.status == OK and abs(offsets_hz - (result.offset_hz or 0)).min() < 5e3:
            k = np.abs(offsets_hz - (result.offset_hz or 0)).argmin()
            errors_deg[k] = np.abs(wrapped_deg(result.angles_deg - angles_deg[k])).max()
    return [errors_deg.max() < _RIGHT_DEG, errors_deg.max()]


def _band_summary(outcomes: np.ndarray) -> str:
    return f"{outcomes[:, 0].mean():.1%}; worst of the seven: {_spread(outcomes[:, 1], 'deg')}"


def simulated_rows() -> Iterator[Row]:
    for name, choose, flaws in (
        ("circles", _circle, _PLAIN),
        ("coupled circles", _circle, _COUPLED),
        ("lines, one angle known", partial(_any_of, LINES), _PLAIN),
    ):
        yield (
            f"self-calibration, {name}: right / misleading",
            partial(new_sources, choose, flaws),
            _sources_summary,
            100,
        )
    yield "self-calibration refused: one direction / two / a line", refusals, _shares, 100
    yield "self-calibration, a band of seven: all right after 1 s", band, _band_summary, 20
    for name, arrays in (("circles", CIRCLES), ("lines", LINES)):
        yield f"history, {name}, random phases: wrong alone / in a stream", partial(random_phases, arrays), _shares, 200
    yield "history, calibrated with echoes: circles / lines silenced", silenced, _shares, 50


def _measured(array: Array, frames: list[np.ndarray], angles_deg: np.ndarray, count: int, rng: Rng) -> list[float]:
    """With random phases, from `count` of the frames: the median error over all frames, untouched and calibrated."""

    def median_deg(tried: Array, phases: np.ndarray | float) -> float:
        found_deg = [estimate(frame * phases, tried).best_guess_deg for frame in frames]
        return float(np.median(np.abs(wrapped_deg(found_deg - angles_deg))))

    phases = np.exp(2j * np.pi * rng.random(array.sensors))
    try:
        learned = self_calibrate(array, [frames[k] * phases for k in rng.permutation(len(frames))[:count]])
    except Undetermined:
        return [median_deg(array, 1.0), np.nan]
    return [median_deg(array, 1.0), median_deg(learned, phases)]


def _measured_summary(outcomes: np.ndarray) -> str:
    done = np.isfinite(outcomes[:, 1])
    return f"{outcomes[0, 0]:.2f} deg -> {_spread(outcomes[done, 1], 'deg')}; {np.sum(~done)} of {len(done)} refused"


def measured_rows(folder: Path) -> Iterator[Row]:
    sets = {"ble_circle8": (BLUETOOTH, *labelled_samples(folder / "ble_circle8"))}
    for sound_hz in (1500, 3000):
        data = np.load(folder / "microphone_ring8" / f"sweep_{sound_hz}hz.npz")
        ring = AntennaArray(data["positions_wavelengths"], SPEED_OF_LIGHT_M_S)
        sets[f"microphone_ring8 {sound_hz} Hz"] = ring, list(data["responses"][:, None]), data["angles_deg"]
    for name, (array, frames, angles_deg) in sets.items():
        for count, trials in ((len(frames), 1), (12, 10)):
            trial = partial(_measured, array, frames, angles_deg, count)
            yield f"self-calibration, {name}, {count} frames", trial, _measured_summary, trials
