"""ADMM Array Completer: the second stage, from M sensors to all N grid points."""

from __future__ import annotations

import os
import weakref
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ..arrays.base import Array, checked_array
from ..estimation import pipeline
from ..estimation.completion.admm import Completer
from ..estimation.methods import Settings
from ..estimation.status import Facts
from .support.base import survives_error
from .support.frame_block import FrameBlock
from .support.pmts import to_pmt
from .support.result_block import ResultBlock
from .support.tags import (
    ESTIMATE,
    HISTORY,
    INVALID,
    MEASURED,
    SETTINGS,
    SOLVER,
    WEIGHTS,
    Tags,
    settings_pmt,
    weights_pmt,
)

# The Python around the C++ core holds the GIL for a quarter of the time, so more would only wait.
_THREADS = min(os.cpu_count() or 1, 4)
# Past this, a solve takes hundreds of megabytes.
_MAX_POOLED_POINTS = 512


class admm_completer(FrameBlock):
    """Fills in the grid points that hold no antenna, by the method that the Weight Designer chose.

    The Hankel methods minimise |W_L H(g) W_R|_* subject to |g - y| <= noise_std sqrt(M T) at the antennas, where y
    holds the measured samples. Their solver is the alternating direction method of multipliers (ADMM). An input item
    holds T x M complex samples. An output item holds T x N, for the N = `array.size` grid points, in the same units.

    Args:
        array: Where the M antennas are.
        snapshots: The number T of snapshots in each frame.
        noise_std: The standard deviation of the noise in one complex sample, in the samples' units. None takes the
            frame's tag or infers it, and 0 means that there is no noise.
        array_error: The relative rms error in the antennas' gains and phases, if it is known.
        warm_start: Whether the ADMM starts from the previous frame's solution. That saves time when frames resemble
            each other, phases included, and have the same weights. Those of `wli` differ in each frame.
    """

    def __init__(
        self,
        array: Array,
        snapshots: int = 1,
        noise_std: float | None = None,
        array_error: float = 0.0,
        warm_start: bool = False,
    ) -> None:
        super().__init__("admm_completer", array, snapshots, checked_array(array).sensors, array.size)
        self._own = Settings(noise_std=noise_std, array_error=array_error)
        self._completer = Completer(bool(warm_start))
        self._sinks: weakref.WeakSet[ResultBlock] = weakref.WeakSet()

    def _serve(self, sink: ResultBlock) -> None:
        """Until the flowgraph stops, solve with this Sink's count and sector, so that it need not solve again."""
        self._sinks.add(sink)

    def stop(self) -> bool:
        self._sinks.clear()
        return super().stop()

    @survives_error
    def set_noise_std(self, noise_std: float | None) -> None:
        self._own = replace(self._own, noise_std=noise_std)

    @survives_error
    def set_array_error(self, array_error: float) -> None:
        self._own = replace(self._own, array_error=array_error)

    def is_slow(self, tags: Tags) -> bool:
        return True

    def process_all(self, frames: np.ndarray, tags: list[Tags]) -> Iterable[np.ndarray | None]:
        if len(frames) == 1 or self._array.size > _MAX_POOLED_POINTS or any(map(_needs_to_be_alone, tags)):
            yield from super().process_all(frames, tags)
        else:
            with ThreadPoolExecutor(_THREADS) as pool:
                yield from pool.map(self.process_unless_stopped, frames, tags)

    def process(self, samples: np.ndarray, tags: Tags) -> np.ndarray:
        own = self._own
        wishes = {(sink._settings.sources, sink._settings.sector_deg) for sink in list(self._sinks)}
        sources, sector_deg = wishes.pop() if len(wishes) == 1 else (None, None)
        settings = replace(
            tags.settings(),
            sources=sources,
            sector_deg=sector_deg,
            noise_std=own.noise_std,
            array_error=own.array_error,
        )
        frame = tags.frame(samples)
        try:
            if INVALID in tags:
                filled = pipeline.Filled.unsolved(self._array, frame, Facts(malformed=True))
            else:
                filled = pipeline.fill(self._array, frame, settings, tags.value(WEIGHTS), self._completer)
        except ValueError as error:
            self.report_once(error)
            filled = pipeline.Filled.unsolved(self._array, frame, Facts(unsuited=True))
        report = vars(filled.completion).copy()
        completed = report.pop("samples")
        for stale in (ESTIMATE, HISTORY):
            tags.pop(stale, None)
        if filled.weights is None:
            tags.pop(WEIGHTS, None)
        elif WEIGHTS not in tags:
            tags[WEIGHTS] = weights_pmt(filled.weights)
        if filled.history is not None:
            tags[HISTORY] = to_pmt(filled.history)
        tags[SETTINGS] = settings_pmt(settings)
        tags[SOLVER] = to_pmt(report)
        tags[MEASURED] = to_pmt(samples)
        if filled.estimate is not None:
            tags[ESTIMATE] = to_pmt(filled.estimate)
        return np.asarray(completed)


def _needs_to_be_alone(tags: Tags) -> bool:
    """The paper's methods share one ADMM solver, which sees the frames in order. Changing channels take much memory."""
    return WEIGHTS in tags or np.ndim(tags.value("live")) > 1
