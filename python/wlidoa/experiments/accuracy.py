"""The default method's accuracy figures: `wlidoa bench accuracy`.

Each case is a function of a random generator that runs one trial, and a summary of many trials.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array, wrapped_deg
from ..arrays.sparse import SparseArray
from ..estimation.methods import DEFAULT_METHOD, TABLE
from ..estimation.pipeline import complete, estimate
from ..messages import NO_SOURCE, OK, Estimate
from ..planning.bounds import cramer_rao_bound_deg
from ..simulation.scenes import PAPER_SCENES, complex_noise, random_array, simulate
from . import (
    accuracy_arrays,
    accuracy_band,
    accuracy_detection,
    accuracy_noise,
    accuracy_self_calibration,
    accuracy_separation,
    accuracy_town,
)
from .scoring import (
    BLUETOOTH,
    BLUETOOTH_LINE,
    KERBEROS,
    KERBEROS_SAMPLES,
    USRP,
    close_pair_deg,
    decibels,
    kerberos_bursts,
    labelled_samples,
    nmse,
    paper_frame,
    recovered,
    separated_angles_deg,
)

Rng = np.random.Generator
RADAR_DEG = np.array([-7.0, 0.0])


def percent(outcomes: np.ndarray) -> str:
    return " / ".join(f"{100 * share:.1f}%" for share in np.atleast_1d(np.mean(outcomes, axis=0)))


@dataclass(frozen=True)
class Case:
    name: str
    trial: Callable[[Rng], Any]
    summary: Callable[[np.ndarray], str] = percent
    trials: int | None = None
    """A limit, for cases that are slow or not random."""

    def measure(self, trials: int, seed: int) -> str:
        generators = [np.random.default_rng([seed, k]) for k in range(min(trials, self.trials or trials))]
        return self.summary(np.array([self.trial(rng) for rng in generators]))


def _right(true_deg: ArrayLike, result: Estimate, within: float) -> bool:
    return result.status == (OK if np.size(true_deg) else NO_SOURCE) and recovered(true_deg, result.angles_deg, within)


def recovery(name: str, size: int, sensors: int, snr_db: float | None, within: float, rng: Rng) -> bool:
    array, frame = paper_frame(name, size, sensors, rng, snr_db)
    return _right(PAPER_SCENES[name].angles_deg, estimate(frame.samples, array), within)


def many_sources(size: int, sensors: int, count: int, snr_db: float | None, rng: Rng) -> bool:
    """One snapshot of equal sources a beam or more apart."""
    array, angles_deg = random_array(size, sensors, rng), separated_angles_deg(rng, count, 2 / size)
    return _right(angles_deg, estimate(simulate(array, angles_deg, snr_db=snr_db, seed=rng).samples, array), 0.005)


def completion_error(rng: Rng) -> float:
    array, frame = paper_frame("c", 101, 20, rng, 10, 10)
    return nmse(frame.full, complete(frame.samples, array).samples)


def against_bound(snr_db: float, rng: Rng) -> tuple[float, float]:
    array, angles_deg = random_array(59, 25, rng), close_pair_deg(rng)
    frame = simulate(array, angles_deg, snr_db=snr_db, seed=rng)
    errors = estimate(frame.samples, array, sources=2).angles_deg - angles_deg
    bounds = cramer_rao_bound_deg(array, angles_deg, frame.waveforms, frame.noise_std)
    return float(np.mean(errors**2)), float(np.mean(bounds**2))


def false_alarm(size: int, sensors: int, snapshots: int, rng: Rng) -> bool:
    return len(estimate(complex_noise(rng, (snapshots, sensors)), random_array(size, sensors, rng)).angles_deg) > 0


def coverage(name: str, size: int, sensors: int, snr_db: float, snapshots: int, rng: Rng) -> tuple[int, int]:
    """Of the angles reported with the right count: how many lie within two deviations, and how many there are."""
    scene = PAPER_SCENES[name]
    array, frame = paper_frame(name, size, sensors, rng, snr_db, snapshots)
    result = estimate(frame.samples, array)
    if result.status != OK or len(result.angles_deg) != len(scene.angles_deg):
        return 0, 0
    return int(np.sum(np.abs(result.angles_deg - scene.angles_deg) <= 2 * result.std_deg)), len(result.angles_deg)


def against_beamformer(snapshots: int, rng: Rng) -> tuple[bool, bool, bool]:
    """One source, 4 to 8 sensors with errors of 10 to 30%: best guess right, beam peak right, wrong but ok."""
    sensors = int(rng.integers(4, 9))
    array = random_array(int(rng.integers(sensors, 4 * sensors)), sensors, rng, keep_ends=True)
    angle_deg = rng.uniform(-60, 60)
    samples = simulate(array, [angle_deg], snr_db=20, snapshots=snapshots, seed=rng).samples
    samples = samples * (1 + rng.uniform(0.1, 0.3) * complex_noise(rng, (sensors,)))
    ours, beam = (estimate(samples, array, method) for method in ("adaptive", "bartlett"))
    right = [recovered([angle_deg], [result.best_guess_deg], 0.5 / array.size) for result in (ours, beam)]
    return right[0], right[1], ours.status == OK and not (right[0] and len(ours.angles_deg) == 1)


def six_on_five(rng: Rng) -> bool:
    array, angles_deg = SparseArray([0, 1, 4, 7, 9]), separated_angles_deg(rng, 6, 0.2)
    samples = simulate(array, angles_deg, snr_db=10, snapshots=4096, signal="noise", seed=rng).samples
    return _right(angles_deg, estimate(samples, array, "coarray"), 0.02)


def radar(samples: np.ndarray, sensors: int, rng: Rng) -> bool:
    """Whether there are two sources, both within half a degree."""
    array = random_array(samples.shape[1], sensors, rng, keep_ends=True)
    result = estimate(samples[:, array.elements], array)
    return result.status == OK and len(result.angles_deg) == 2 and np.abs(result.angles_deg - RADAR_DEG).max() <= 0.5


def radar_hidden(samples: np.ndarray, sensors: int, rng: Rng) -> list[float]:
    """NMSE on the hidden elements: ours, then EMaC's at the better of its exact and its noise-aware fit."""
    array = random_array(samples.shape[1], sensors, rng, keep_ends=True)
    hidden = np.setdiff1d(np.arange(array.size), array.elements)
    return [
        nmse(samples[:, hidden], complete(samples[:, array.elements], array, method, noise_std).samples[:, hidden])
        for method, noise_std in (("adaptive", None), ("emac", 0), ("emac", None))
    ]


def _hidden_summary(errors: np.ndarray) -> str:
    ours, *emac = decibels(np.median(errors, axis=0))
    return f"{ours:.1f} dB / {min(emac):.1f} dB"


def labelled(folder: Path, array: Array, _rng: Rng | None = None) -> np.ndarray:
    """For each file: whether it is ok with one source, and the errors of ours, the beamformer and MUSIC."""
    outcomes = []
    for samples, true_deg in zip(*labelled_samples(folder), strict=True):
        ours = estimate(samples, array)
        peers = (estimate(samples, array, method, 1) for method in ("bartlett", "music"))
        errors_deg = [abs(wrapped_deg(result.best_guess_deg - true_deg)) for result in (ours, *peers)]
        outcomes.append([ours.status == OK and len(ours.angles_deg) == 1, *errors_deg])
    return np.array(outcomes)


def bluetooth_lines(folder: Path, _rng: Rng | None = None) -> np.ndarray:
    """For each file: whether it is ok with every angle within 15 degrees, and whether it is ok with one further off."""
    outcomes = []
    for samples, true_deg in zip(*labelled_samples(folder), strict=True):
        result = estimate(samples, BLUETOOTH_LINE)
        off = np.any(np.abs(result.angles_deg - true_deg) > 15)
        outcomes.append([result.status == OK and not off, result.status == OK and off])
    return np.array(outcomes)


def _labelled_summary(outcomes: np.ndarray) -> str:
    ok, *errors_deg = outcomes[0].T
    return f"{ok.sum():.0f} of {len(ok)}; " + " / ".join(f"{np.median(errors):.1f}" for errors in errors_deg) + " deg"


def kerberos(folder: Path, _rng: Rng | None = None) -> np.ndarray:
    """For each burst: whether it is ok, and whether it is ok with an angle more than three deviations off."""
    bursts, angles_deg = kerberos_bursts(folder)
    results = (estimate(rows, KERBEROS, sample_count=KERBEROS_SAMPLES) for rows in bursts)
    return np.array(
        [
            (result.status == OK) * np.array([1, np.any(np.abs(result.angles_deg - truth_deg) > 3 * result.std_deg)])
            for result, truth_deg in zip(results, angles_deg, strict=True)
        ]
    )


def simulated_cases() -> Iterator[Case]:
    for sensors in (10, 12, 14):
        yield Case(f"recovery: (c), N 59, M {sensors}, noiseless", partial(recovery, "c", 59, sensors, None, 0.005))
    for name in "ab":
        yield Case(f"recovery: ({name}), N 101, M 25, within 0.0004", partial(recovery, name, 101, 25, None, 0.0004))
    for snr_db in (40, 20):
        yield Case(f"recovery: (c), N 101, M 20, {snr_db} dB", partial(recovery, "c", 101, 20, snr_db, 0.005))
    yield Case(
        "mean NMSE: (c), N 101, M 20, 10 dB, 10 snapshots", completion_error, lambda e: f"{decibels(e.mean()):.1f} dB"
    )
    for snr_db in (20, 30, 40):
        yield Case(
            f"RMSE over the bound: close pair, {snr_db} dB",
            partial(against_bound, snr_db),
            lambda squares: f"{np.sqrt(np.divide(*squares.sum(axis=0))):.2f}",
        )
    for shape in ((101, 20, 1), (59, 10, 1), (10, 5, 1), (59, 12, 8), (10, 5, 2000)):
        yield Case("false alarms: N {}, M {}, T {}".format(*shape), partial(false_alarm, *shape))
    for setting in (("c", 101, 20, 20, 1), ("d", 59, 12, 40, 1), ("d", 10, 5, 20, 1000)):
        yield Case(
            "coverage: ({}), N {}, M {}, {} dB, T {}".format(*setting),
            partial(coverage, *setting),
            lambda counts: percent(np.array([np.divide(*counts.sum(axis=0))])),
        )
    for snapshots in (1, 10, 1000):
        yield Case(f"beamformer: ours / its peak / ok but wrong, T {snapshots}", partial(against_beamformer, snapshots))
    for many in ((59, 21, 7, None), (101, 30, 10, None), (101, 40, 12, 25)):
        name = "N {}, M {}, {} sources, {} dB".format(*many)
        yield Case(name.replace("None dB", "noiseless"), partial(many_sources, *many), trials=100)
    yield from _real_array_cases("lines", accuracy_arrays.LINES, accuracy_arrays.SITUATIONS)
    yield from _real_array_cases(
        "circles", accuracy_arrays.CIRCLES, accuracy_arrays.SITUATIONS | accuracy_arrays.ABOVE_THE_HORIZON
    )
    for name, (array, sector_deg) in accuracy_arrays.NEEDING_A_SECTOR.items():
        yield Case(f"sector, {name}: right without / with", partial(accuracy_arrays.in_a_sector, array, sector_deg))
    for kind, arrays in (("lines", accuracy_arrays.LINES), ("circles", accuracy_arrays.CIRCLES)):
        name = f"sector, {kind}, a source outside: ok alone / one inside right / wrong"
        yield Case(name, partial(accuracy_arrays.beside_a_sector, arrays))
    for kind, antennas in accuracy_separation.ARRAYS.items():
        name = f"separation to 1.5 dB, {kind}: weak / strong / weak at found angles"
        yield Case(name, partial(accuracy_separation.losses_db, antennas), accuracy_separation.summary)
    for share in (0.0, 0.5) if find_spec("gnuradio.gr") else ():
        name = f"learned noise, {share:.0%} ambient: circle, -10 dB, T 200: ours / beam"
        yield Case(name, partial(accuracy_noise.trial, share), accuracy_noise.summary, 40)
    for scene, weak in accuracy_detection.WEAK.items():
        yield Case(f"weak, {scene}: ours / beamformer / false alarms", weak.trial)
    for snapshots, share in ((50, 0.2), (100, 0.2), (400, 0.05)):
        name = f"filtered to {share:.0%}, T {snapshots}: noise ok / source found"
        yield Case(name, partial(accuracy_detection.filtered, snapshots, share))
    yield Case("2% wide on an ideal line of eight: one right bearing / several", accuracy_detection.wide_source)
    yield Case("coarray: six sources on 0,1,4,7,9", six_on_five)
    for sensors in (12, 14):
        yield Case(f"disc: M {sensors}, five sources, noiseless", partial(accuracy_arrays.disc, sensors), trials=100)
    for line in ((59, 12, None), (101, 20, 40)):
        name = "on a grid -> off it: (c), N {}, M {}, {} dB".format(*line).replace("None dB", "noiseless")
        yield Case(name, partial(accuracy_arrays.off_the_grid, *line), accuracy_arrays.off_the_grid_summary, 100)
    yield Case("learning: coupled circle", accuracy_arrays.coupled_circle, accuracy_arrays.lone_summary, 8)
    yield from (Case(*row) for row in accuracy_self_calibration.simulated_rows())
    yield from (Case(*row) for row in accuracy_town.simulated_rows())


def _real_array_cases(
    kind: str, arrays: Sequence[Array], situations: dict[str, accuracy_arrays.Situation]
) -> Iterator[Case]:
    for name, situation in situations.items():
        trial = partial(accuracy_arrays.trial, situation, arrays)
        yield Case(f"{kind}, {name}: right / wrong / covered / beam / MUSIC", trial, accuracy_arrays.summary)
    yield Case(f"{kind}, random phases: ok", partial(accuracy_arrays.uncalibrated, arrays))
    for method, row in TABLE.items():
        if arrays[0].grid_points is not None or not row.needs_grid:
            name = f"{kind}, silence, {method}: ok if counted / told one"
            yield Case(name, partial(_silence, arrays, method), trials=None if method == DEFAULT_METHOD else 50)


def _silence(arrays: Sequence[Array], method: str, rng: Rng) -> list[bool]:
    return [accuracy_arrays.silence(arrays, method, sources, rng) for sources in (None, 1)]


def band_cases(folder: Path | None) -> Iterator[Case]:
    for kind, array in accuracy_band.ARRAYS.items():
        for name, trial, summary, trials in (
            ("a dozen emissions", accuracy_band.dozen_trial, accuracy_band.summary, 50),
            ("10 dB beside 50 dB", accuracy_band.neighbours_trial, accuracy_band.summary, 50),
            ("noise alone", accuracy_band.silence_trial, accuracy_band.silence_summary, 60),
            ("two sources cross", accuracy_band.crossing_trial, percent, 50),
            ("a steady weak source", accuracy_band.steady_trial, accuracy_band.steady_summary, 100),
        ):
            yield Case(f"{kind}, {name}", partial(trial, array), summary, trials)  # type: ignore[operator]
        for direct_db in (3, -3) if array.full_circle else ():
            drive = partial(accuracy_band.town_trial, array, direct_db=direct_db)
            yield Case(f"{kind}, tracks in a town at {direct_db:+} dB", drive, accuracy_band.town_summary, 10)
        if folder:
            yield Case(
                f"{kind}, measured bursts",
                partial(accuracy_band.captures_trial, folder / "bursts", array),
                accuracy_band.captures_summary,
                10,
            )


def measured_cases(folder: Path) -> Iterator[Case]:
    """`folder` holds the recordings, as docs/reference/accuracy.md describes them."""
    samples = np.load(folder / "radar86" / "two_reflectors.npy")
    for sensors in (10, 12, 20, 40, 60, 86):
        name = f"radar86: M {sensors}, two sources within 0.5 deg"
        yield Case(name, partial(radar, samples, sensors), trials=1 if sensors == 86 else 100)
    for sensors in (12, 20, 40):
        name = f"radar86: M {sensors}, median NMSE of the hidden: ours / EMaC"
        yield Case(name, partial(radar_hidden, samples, sensors), _hidden_summary, trials=40)
    for data, array in (("usrp4", USRP), ("ble_circle8", BLUETOOTH)):
        name = f"{data}: ok; median error of ours / beam / MUSIC"
        yield Case(name, partial(labelled, folder / data, array), _labelled_summary, 1)
    name = "ble_lines4: usable / ok and 15 degrees off"
    trial = partial(bluetooth_lines, folder / "ble_lines4")
    yield Case(name, trial, lambda outcomes: "{} / {} of {}".format(*outcomes[0].sum(axis=0), len(outcomes[0])), 1)
    name = "kerberos4: ok / ok and three deviations off"
    yield Case(name, partial(kerberos, folder / "kerberos4"), lambda outcomes: percent(outcomes[0]), 1)
    for data, learning, summary, trials in (
        ("microphone_ring8", accuracy_arrays.microphone_ring, accuracy_arrays.lone_summary, 3),
        ("microphone_ring8", accuracy_arrays.microphone_pairs, accuracy_arrays.pair_summary, 3),
        ("kerberos4", accuracy_arrays.kerberos, accuracy_arrays.lone_summary, 10),
        ("usrp4", accuracy_arrays.usrp, accuracy_arrays.lone_summary, 1),
    ):
        yield Case(f"learning: {data}, nominal -> learned", partial(learning, folder / data), summary, trials)
    yield from (Case(*row) for row in accuracy_self_calibration.measured_rows(folder))
    yield from (Case(*row) for row in accuracy_town.measured_rows(folder))
