"""Trials of `wlidoa bench band`: the Signal Finder and the Tracker, on five antennas with 3% errors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array, manifold_of, wrapped_deg
from ..arrays.manifold import difference
from ..arrays.sparse import SparseArray
from ..estimation.pipeline import estimate
from ..estimation.scanning import Emission, scan
from ..messages import OK, Result
from ..signals.frame import compress
from ..simulation.band import BandReceiver, Transmitter
from ..simulation.scenes import Imperfections, RealArray, complex_noise
from ..simulation.town import Town
from ..tracking.poses import placed
from ..tracking.tracker import Tracker

Rng = np.random.Generator
TUNED_HZ, SAMPLE_RATE = 433.92e6, 2.4e6
ARRAYS: dict[str, Array] = {
    "line": SparseArray.from_metres([0, 2, 7, 8, 11], 0.33, TUNED_HZ),
    "circle": AntennaArray.circle(5, 0.2, TUNED_HZ),
}
_KINDS = ("noise", "fm", "fsk", "ook")
_RECORD_S = 0.3
_FRAME_S = 0.1
_CROSSING_DEG = 50
"""How far apart the two start and end."""
_SWEEP = np.linspace(-0.5, 0.5, 8) * _FRAME_S


def any_angle_deg(array: Array, rng: Rng) -> float:
    return float(rng.uniform(-1, 1) * (60 if not array.full_circle else 180))


def is_near(array: Array, true_deg: float, found_deg: np.ndarray) -> np.ndarray:
    """Within a third of a beam."""
    manifold = manifold_of(array)
    apart = difference(manifold.directions(found_deg), manifold.directions(true_deg))
    return np.asarray(np.abs(apart) < manifold.beamwidth / 3)


def scanned(array: Array, transmitters: Sequence[Transmitter], duration_s: float, rng: Rng) -> list[Emission]:
    receiver = BandReceiver(array, SAMPLE_RATE, TUNED_HZ, transmitters, rng)
    return scan(receiver.record(round(duration_s * SAMPLE_RATE)), array, SAMPLE_RATE)


def _overlaps(one: Transmitter, emission: Emission) -> bool:
    in_time = emission.start_s < one.start_s + one.duration_s and emission.end_s > one.start_s
    return in_time and abs(emission.offset_hz - one.offset_hz) < one.bandwidth_hz / 2 + 2e3


def _is_right(array: Array, one: Transmitter, emission: Emission) -> bool:
    """Ok with one source, in the right direction."""
    found = emission.estimate
    return found.status == OK and is_near(array, one.angle_deg, found.angles_deg).tolist() == [True]


def score(array: Array, transmitters: Sequence[Transmitter], emissions: Sequence[Emission]) -> list[int]:
    """Transmitters found and right, and all; results that are ok with a ghost, ok but only splatter, and all."""
    found = sum(any(_overlaps(one, e) and _is_right(array, one, e) for e in emissions) for one in transmitters)
    ghosts = splatter = 0
    for emission in (e for e in emissions if e.estimate.status == OK):
        near = np.array([is_near(array, one.angle_deg, emission.estimate.angles_deg) for one in transmitters])
        own = near[[_overlaps(one, emission) for one in transmitters]]
        ghosts += not near.any(axis=0).all()
        splatter += near.any(axis=0).all() and not own.any(axis=0).all()
    return [found, len(transmitters), ghosts, splatter, len(emissions)]


def summary(scores: np.ndarray) -> str:
    found, transmitters, ghosts, splatter, emissions = scores.sum(axis=0)
    return f"{100 * found / transmitters:.1f}% found; of {emissions} results, {ghosts} ghosts and {splatter} splatter"


def dozen(array: Array, rng: Rng) -> list[Transmitter]:
    """Of every kind, 3 to 200 kHz wide, 3 ms long to continuous, and 8 to 45 dB over the noise; none on 0 Hz."""
    widths_hz = 3e3 * (200 / 3) ** rng.random(12)
    while True:
        spare_hz = 0.9 * SAMPLE_RATE - widths_hz.sum() - 12 * 20e3
        ends_hz = np.cumsum(widths_hz + 20e3 + spare_hz * rng.dirichlet(np.ones(13))[:12]) - 0.45 * SAMPLE_RATE
        if np.abs(offsets_hz := ends_hz - widths_hz / 2).min() > 5e3:
            break
    transmitters = []
    for offset_hz, width_hz in zip(offsets_hz, widths_hz, strict=True):
        duration_s = min(_RECORD_S, 3e-3 * 300 ** rng.random())
        # A few bits of on-off keying may all be zeros.
        kind = _KINDS[rng.integers(3 + (duration_s * width_hz > 60))]
        place = offset_hz, width_hz, any_angle_deg(array, rng), rng.uniform(8, 45)
        transmitters.append(Transmitter(kind, *place, rng.uniform(0, _RECORD_S - duration_s), duration_s))
    return transmitters


def dozen_trial(array: Array, rng: Rng) -> list[int]:
    transmitters = dozen(array, rng)
    return score(array, transmitters, scanned(array, transmitters, _RECORD_S, rng))


def neighbours_trial(array: Array, rng: Rng) -> list[int]:
    """Two channels of 12 kHz that are 25 kHz apart, at 10 and 50 dB."""
    offset_hz, kind = rng.uniform(50e3, 1e6), _KINDS[rng.integers(2)]
    transmitters = [
        Transmitter(kind, offset_hz + shift_hz, 12e3, any_angle_deg(array, rng), snr_db)
        for shift_hz, snr_db in ((0, 50), (rng.choice([-25e3, 25e3]), 10))
    ]
    return score(array, transmitters, scanned(array, transmitters, 0.1, rng))


def silence_trial(array: Array, rng: Rng, duration_s: float = 1.0) -> list[float]:
    """Emissions that are ok, all emissions, and seconds."""
    emissions = scanned(array, [], duration_s, rng)
    return [sum(emission.estimate.status == OK for emission in emissions), len(emissions), duration_s]


def silence_summary(outcomes: np.ndarray) -> str:
    return "{:.0f} ok of {:.0f} emissions in {:.0f} s".format(*outcomes.sum(axis=0))


def captures_trial(folder: Path, array: Array, rng: Rng) -> list[int]:
    """Measured bursts at 15 dB over the whole band's noise, at a rate of 1 MS/s. Bursts found, bursts, and results."""
    rate, outcome = 1e6, np.zeros(3, int)
    for path in sorted(folder.glob("*.npy")):
        capture, angle_deg, offset_hz = np.load(path), any_angle_deg(array, rng), rng.uniform(50e3, 300e3)
        # The first samples are silent, and show the DC offset of the receiver that made the capture.
        capture = capture - capture[:1000].mean()
        levels = np.convolve(np.abs(capture) ** 2, np.ones(512) / 512, "same")
        on = levels > levels.max() / 10
        bursts_s = np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2) / rate
        wave = array.at_frequency(TUNED_HZ + offset_hz).steering([angle_deg])[:, 0]
        wave = wave * (1 + 0.03 * complex_noise(rng, (array.sensors,)))
        sent = capture * np.exp(2j * np.pi * offset_hz / rate * np.arange(len(capture)))
        noise = np.sqrt(levels[on].mean() / 10**1.5) * complex_noise(rng, (len(capture), array.sensors))
        emissions = scan(np.outer(sent, wave) + noise, array, rate)
        bursts = [Transmitter("", offset_hz, 100e3, angle_deg, 15, start, end - start) for start, end in bursts_s]
        outcome += [*score(array, bursts, emissions)[:2], len(emissions)]
    return list(outcome)


def captures_summary(outcomes: np.ndarray) -> str:
    return "{} of {} bursts, in {} results".format(*outcomes.sum(axis=0))


def followed(
    array: Array, starts_deg: ArrayLike, rates_deg_s: ArrayLike, snrs_db: ArrayLike, shape: tuple[int, int], rng: Rng
) -> Iterator[tuple[np.ndarray, Result]]:
    """The true angles and the tracked result of each frame. `shape` is the frames, and the snapshots of each."""
    real, tracker = RealArray(array.positions, Imperfections(element_error=0.03), rng), Tracker(array)
    starts, rates, amplitudes = np.asarray(starts_deg), np.asarray(rates_deg_s), 10 ** (np.asarray(snrs_db) / 20)
    for time_s in np.arange(shape[0]) * _FRAME_S:
        waveforms = complex_noise(rng, (len(_SWEEP), shape[1] // len(_SWEEP), len(starts))) * amplitudes
        parts = zip(time_s + _SWEEP, waveforms, strict=True)
        samples = np.concatenate([real.receive(starts + rates * then_s, part, rng) for then_s, part in parts])
        samples += complex_noise(rng, samples.shape)
        result = estimate(samples, array).as_dict() | {"time_s": time_s, "measured": compress(samples)}
        yield starts + rates * time_s, tracker.follow(Result.from_dict(result))


def crossing_trial(array: Array, rng: Rng) -> bool:
    """Whether two sources of 15 to 25 dB that cross, at 4 to 10 degrees a second each, end with their first IDs."""
    rates_deg_s, middle_deg = rng.uniform(4, 10, 2) * [1, -1], any_angle_deg(array, rng) / 3
    frames = round(2 * _CROSSING_DEG / np.ptp(rates_deg_s) / _FRAME_S)
    starts_deg = middle_deg - rates_deg_s * frames * _FRAME_S / 2
    first: list[int] = []
    for true_deg, result in followed(array, starts_deg, rates_deg_s, rng.uniform(15, 25, 2), (frames, 400), rng):
        if result.tracks and len(result.tracks) == 2:
            nearest = np.abs(wrapped_deg(np.subtract.outer(true_deg, result.angles_deg))).argmin(axis=1)
            last = [result.tracks[index].id for index in nearest]
            first = first or last
    return bool(first) and last == first and all(is_near(array, a, result.angles_deg).any() for a in true_deg)


def steady_trial(array: Array, rng: Rng) -> list[float]:
    """A source at 0 dB for 5 s, in frames of 32 snapshots. Squared errors of a frame and the track; if that covers."""
    angle_deg = any_angle_deg(array, rng)
    frames = followed(array, [angle_deg], [0], [0], (50, 32), rng)
    lone = [
        (result.angles_deg[0], result.tracks[0]) for _, result in frames if result.tracks and len(result.tracks) == 1
    ]
    errors_deg = wrapped_deg([measured_deg - angle_deg for measured_deg, _ in lone])
    track = max((track for _, track in lone), key=lambda track: track.count)
    error_deg = float(wrapped_deg(track.angle_deg - angle_deg))
    return [float(np.mean(errors_deg**2)), error_deg**2, abs(error_deg) <= 2 * track.std_deg]


def steady_summary(outcomes: np.ndarray) -> str:
    frame, track, covered = outcomes.mean(axis=0)
    return f"{np.sqrt(frame):.2f} -> {np.sqrt(track):.2f} deg rms, {100 * covered:.0f}% covered"


def town_trial(array: Array, rng: Rng, direct_db: float = -3.0, duration_s: float = 300.0) -> list[float]:
    """A drive among echoes. The tracks that were started, and the shares of their bearings within 15 and 30 degrees."""
    town, tracker = Town(int(rng.integers(1 << 30)), direct_db), Tracker(array)
    numbers, errors_deg = set(), []
    for samples, pose in town.drive(array, duration_s, frames_per_s=4):
        frame = {"time_s": pose.time_s, "measured": compress(samples), "sample_count": len(samples)}
        time_s, result = pose.time_s or 0.0, Result.from_dict(estimate(samples, array).as_dict() | frame)
        true_deg = town.paths(time_s, TUNED_HZ)[0][0] + town.pose(time_s).heading_deg
        tracks = {track.id: track for track in tracker.follow(placed(result, pose)).tracks or ()}
        numbers |= set(tracks)
        errors_deg += [abs(wrapped_deg(track.bearing_deg - true_deg)) for track in tracks.values()]
    return [len(numbers), *(float(np.mean(np.less(errors_deg, limit_deg))) for limit_deg in (15, 30))]


def town_summary(outcomes: np.ndarray) -> str:
    tracks, within_15, within_30 = outcomes.T
    return (
        f"one track in {np.sum(tracks == 1)} of {len(tracks)} drives, and {tracks.max():.0f} at most; "
        f"within 15 deg {100 * within_15.mean():.0f}%, over 30 deg {100 * (1 - within_30.mean()):.1f}%"
    )
