"""`estimate` for many frames at once, on all cores."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..arrays.base import Array, checked_array, checked_sector
from ..arrays.manifold import Sector
from ..checks import whole_number
from ..messages import BAD_SETTINGS, INVALID_INPUT, Estimate, Frame
from ..threads import cancelled_by, core_count, one_blas_thread
from . import adaptive
from .completion.tuning import DEFAULT_TUNING, Tuning
from .methods import Settings
from .pipeline import checked_frame, locate
from .problem import Problem, UnsolvableFrame, prepare_together
from .results import to_estimate

PATIENCE_S = 2.0
"""Work that lasts longer shows its progress."""
_BATCH_FRAMES, _BATCH_VALUES = 64, 1 << 16
_REFUSALS = (ValueError, TypeError)


def estimate_many(
    frames: Iterable[ArrayLike],
    array: Array,
    method: str = "adaptive",
    sources: int | None = None,
    noise_std: float | None = None,
    array_error: float = 0.0,
    *,
    live: ArrayLike | None = None,
    sample_count: int | None = None,
    covariance: bool = False,
    tuning: Tuning | None = None,
    sector_deg: Sector | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> list[Estimate]:
    """Return exactly what `estimate` gives for each frame, using all cores.

    The arguments that are not listed here mean what they do for `estimate`, and hold for every frame.

    Args:
        frames: A list of frames, which may differ in length, or an array whose first axis counts them. Shape (F, T, M)
            is F frames of T snapshots, such as a radar's ranges, chirps and antennas. (F, M) is F single snapshots.
        workers: How many threads to use. The default is one for each core.
        progress: Whether to show a progress bar on the standard error stream, once the work has lasted two seconds.

    Returns:
        One Estimate for each frame, in their order. A frame that `estimate` would refuse gets the status
        "invalid_input" or "bad_settings", and the reason in its `fault`.

    Raises:
        ValueError: An argument is out of range, or every frame was refused.
    """
    sector_deg = checked_sector(sector_deg, checked_array(array))
    settings = Settings(method, sources, noise_std, array_error, tuning or DEFAULT_TUNING, sector_deg)
    workers = core_count() if workers is None else whole_number("workers", workers, minimum=1)
    if not isinstance(frames, Iterable) or isinstance(frames, str) or getattr(frames, "ndim", 2) < 2:
        raise ValueError("frames must be a list of frames, or an array of shape (frames, snapshots, antennas)")
    check = partial(checked_frame, array=array, live=live, sample_count=sample_count, covariance=covariance)
    # A generator that reads a file or a radio may fill one buffer again and again.
    listed = list(frames if isinstance(frames, Sequence | np.ndarray) else map(copy.copy, frames))
    stop = threading.Event()

    def solve(batch: Sequence[ArrayLike]) -> list[Estimate]:
        with cancelled_by(stop):
            if settings.row.solve is adaptive.solve:
                try:
                    return _together(array, list(map(check, batch)), settings)
                except _REFUSALS:
                    pass  # each frame then gets its own answer
            return [_alone(array, check, samples, settings) for samples in batch]

    results: list[Estimate] = []
    largest = _BATCH_FRAMES if settings.row.solve is adaptive.solve else 1
    with (
        one_blas_thread(),
        ThreadPoolExecutor(workers) as pool,
        tqdm(total=len(listed), unit="frame", delay=PATIENCE_S, disable=not progress) as bar,
    ):
        try:
            for found in pool.map(solve, _batches(listed, workers, largest)):
                results += found
                bar.update(len(found))
        finally:
            stop.set()  # so that Ctrl-C need not wait for the solves under way
    if results and all(one.status in (INVALID_INPUT, BAD_SETTINGS) and one.fault for one in results):
        raise ValueError(f"every frame was refused, the first because {results[0].fault}")
    return results


def _batches(frames: list[ArrayLike], workers: int, largest: int) -> Iterable[list[ArrayLike]]:
    """They shrink toward the end, so that the threads finish together."""
    first = 0
    while first < len(frames):
        fitting = _BATCH_VALUES // max(1, getattr(frames[first], "size", 1))
        count = max(1, min(largest, fitting, (len(frames) - first) // (2 * workers)))
        yield frames[first : first + count]
        first += count


def _together(array: Array, frames: list[Frame], settings: Settings) -> list[Estimate]:
    """The default method, a stage at a time. One thread's Python then runs while the others are in the core."""
    problems, results = {}, {}
    given = settings.noise_std, settings.array_error, settings.sector_deg
    for index, prepared in enumerate(prepare_together(array, frames)):
        try:
            problems[index] = Problem.of(array, frames[index], *given, prepared)
        except UnsolvableFrame as error:
            results[index] = Estimate(error.args[0].status)
    for index, found in zip(problems, adaptive.solve_each(list(problems.values()), settings.sources), strict=True):
        results[index] = to_estimate(problems[index], found)
    return [results[index] for index in range(len(frames))]


def _alone(array: Array, check: Callable[[ArrayLike], Frame], samples: ArrayLike, settings: Settings) -> Estimate:
    try:
        frame = check(samples)
    except _REFUSALS as error:
        return Estimate(INVALID_INPUT, fault=str(error))
    try:
        return locate(array, frame, settings)
    except _REFUSALS as error:
        return Estimate(BAD_SETTINGS, fault=str(error))
