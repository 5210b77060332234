"""The solvers' speed beside their peers. Each pair is timed in turns, so that a busy machine slows both."""

from __future__ import annotations

import ctypes
import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array
from ..arrays.sparse import SparseArray
from ..bindings import native
from ..estimation.many import estimate_many
from ..estimation.pipeline import estimate
from ..messages import Estimate
from ..signals.frame import compress
from ..simulation.scenes import complex_noise, random_array, simulate
from ..threads import core_count, one_blas_thread
from . import baselines
from .baselines import Program
from .scoring import paper_frame

_OBJECTIVE_GAP = 1e-3


@dataclass(frozen=True)
class Row:
    what: str
    ours: str
    theirs: str
    ratio: float
    target: str = ""


def seconds(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def median_seconds(works: Sequence[Callable[[], object]], repeats: int) -> np.ndarray:
    return np.median([[seconds(work) for work in works] for _ in range(repeats)], axis=0)


def _milliseconds(time_s: float) -> str:
    return f"{1e3 * time_s:.3g} ms" if time_s < 1 else f"{time_s:.3g} s"


def _faster(what: str, times_s: Iterable[float], peer: str, target: str = "") -> Row:
    ours_s, theirs_s = times_s
    return Row(what, _milliseconds(ours_s), f"{peer} {_milliseconds(theirs_s)}", theirs_s / ours_s, target)


def against_music() -> Iterator[Row]:
    """MUSIC is given the count, has its steering vectors ready, and gives neither deviations nor a status."""
    arrays = {"line": SparseArray([0, 2, 7, 8, 11], 0.4775), "circle": AntennaArray.circle(5, 0.2, 433.92e6)}
    for name, array in arrays.items():
        probes = array.steering(np.arange(-array.max_angle_deg, array.max_angle_deg + 0.1, 0.5)).conj().T.copy()
        times_s = []
        for rng in map(np.random.default_rng, range(40)):
            angles_deg = rng.uniform([-60, 30], [-30, 60])
            samples = simulate(array, angles_deg, snr_db=20, snapshots=2000, signal="noise", seed=rng).samples
            rows = compress(samples * (1 + 0.03 * complex_noise(rng, (array.sensors,))))
            works = partial(estimate, rows, array, sample_count=2000), partial(baselines.music, rows, probes, 2)
            # Each by itself, since MUSIC is at its best with its code and tables in the cache.
            times_s.append([median_seconds([work], 15)[0] for work in works])
        ours_s, music_s = np.median(times_s, axis=0)
        what = f"5 channels, 2 sources, {name}"
        yield Row(what, _milliseconds(ours_s), f"MUSIC {_milliseconds(music_s)}", ours_s / music_s, "under 5")


def products() -> Iterator[Row]:
    """The core's own products beside Eigen's, at the shapes of an ADMM iteration."""
    for rows, width in ((25, 12), (51, 24), (151, 40)):
        runs = [partial(native.repeat_product, rows, width, 200, own) for own in (True, False)]
        yield _faster(f"a product, {rows} by {rows} by {width}", median_seconds(runs, 9) / 200, "Eigen", "1")


def _shortest_run(program: Program, goal: float, solve: Callable[..., Any]) -> Callable[[], Any]:
    runs = (partial(solve, max_iterations=count) for count in range(5, 5000, 5))
    return next(run for run in runs if program.objective(run()[0]) <= goal)


def admm_against_scs() -> Iterator[Row]:
    """Each solver gets the fewest iterations, in steps of five, that bring it within 0.1% of the optimum."""
    times_s = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        array = random_array(49, 18, rng)
        program = Program.of(array, simulate(array, rng.uniform(-90, 90, 4), seed=rng).samples, 0)
        goal = (1 + _OBJECTIVE_GAP) * program.objective(program.scs(1e-5)[0])
        ours = _shortest_run(program, goal, partial(program.admm, tolerance=0))
        scs = _shortest_run(program, goal, partial(program.scs, 1e-9))
        times_s.append((median_seconds([ours], 9)[0], np.median([scs()[1] for _ in range(3)])))
    yield _faster("ADMM to 0.1%, N 49, M 18", np.median(times_s, axis=0), peer="SCS", target="100")


def admm_iteration() -> Iterator[Row]:
    """The difference between a long run and a short one, which leaves out the start."""
    rng = np.random.default_rng(0)
    array, frame = paper_frame("c", 101, 20, rng)
    program = Program.of(array, frame.samples, 0)
    target, factor, count = complex_noise(rng, (51, 51)), complex_noise(rng, (51, 16)), 200
    adjoint = factor.conj().T.copy()

    def ours(iterations: int) -> object:
        return program.admm(tolerance=0, max_iterations=iterations, width=16)

    def plain(iterations: int) -> object:
        return baselines.admm(program.samples[:, 0], program.observed[:, 0], program.weights[0], 16, iterations)

    def products() -> None:
        for _ in range(count):
            _ = target @ factor, adjoint @ target, factor @ adjoint

    runs = [partial(run, iterations) for run in (ours, plain) for iterations in (10 + count, 10)]
    times_s = median_seconds([*runs, products], 15) / count
    ours_s = times_s[0] - times_s[1]
    yield _faster("one ADMM iteration, N 101, width 16", (ours_s, times_s[2] - times_s[3]), "NumPy", "3")
    yield _faster("the same", (ours_s, times_s[4]), "its 3 large products in BLAS")


def _frames(size: int, sensors: int, count: int) -> list[tuple[np.ndarray, SparseArray]]:
    draws = (paper_frame("c", size, sensors, np.random.default_rng(seed), 20) for seed in range(count))
    return [(frame.samples, array) for array, frame in draws]


def one_snapshot() -> Iterator[Row]:
    for sensors, method in ((20, "adaptive"), (25, "wli"), (25, "wli-emac")):
        works = [[partial(estimate, *frame, name) for name in (method, "anm")] for frame in _frames(101, sensors, 30)]
        times_s = np.median([median_seconds(pair, 1) for pair in works], axis=0)
        yield _faster(f"{method}, N 101, M {sensors}, 20 dB", times_s, peer="anm")


def many_frames() -> Iterator[Row]:
    line, circle = SparseArray(range(8)), AntennaArray.circle(5, 0.2, 433.92e6)
    for array, snapshots in ((circle, 64), (line, 16), (line, 1)):
        draws = (simulate(array, [-20, 35], snr_db=20, snapshots=snapshots, seed=seed) for seed in range(1000))
        frames = [draw.samples for draw in draws]
        works = partial(estimate_many, frames, array, progress=False), partial(_loop, frames, array)
        what = f"1000 frames, M {array.sensors}, T {snapshots}, {core_count()} cores"
        yield _faster(what, median_seconds(works, 5), peer="a loop", target="2")


def _loop(frames: list[np.ndarray], array: Array) -> list[Estimate]:
    return [estimate(frame, array) for frame in frames]


def memory_mb(key: str = "VmRSS", process: int | str = "self") -> float:
    """A process's resident memory, or with the key "VmHWM" its peak."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) / 1024


def _time_and_memory(size: int, sensors: int, count: int) -> tuple[float, float, float]:
    """Median seconds, then the process's megabytes before and at its peak."""
    one_blas_thread()
    frames = _frames(size, sensors, count)
    estimate(*_frames(20, 10, 1)[0])
    # Hand freed memory back and reset the peak, or the slack would hide all that a small array needs.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before_mb = memory_mb()
    time_s = np.median([seconds(partial(estimate, *frame)) for frame in frames])
    return float(time_s), before_mb, memory_mb("VmHWM")


def scaling() -> Iterator[Row]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        small, large = (pool.apply(_time_and_memory, shape) for shape in ((101, 20, 30), (1001, 200, 3)))
    growth = 1001 / 101
    yield Row(
        "time at N 1001, M 200",
        _milliseconds(large[0]),
        f"N 101 {_milliseconds(small[0])}",
        large[0] / small[0],
        f"under {growth**3:.0f}",
    )
    added_mb = [after - before for _, before, after in (small, large)]
    yield Row(
        "memory that it adds",
        f"{added_mb[1]:.0f} MB of {large[2]:.0f} MB",
        f"N 101 {added_mb[0]:.1f} MB",
        added_mb[1] / added_mb[0],
        f"under {growth**2:.0f}",
    )
