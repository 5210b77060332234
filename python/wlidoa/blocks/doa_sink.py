"""Super-Resolution DOA Sink: the third stage, from the completed array to directions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays.base import Array, checked_array, lattice_of, manifold_of
from ..estimation import pipeline
from ..estimation.methods import Settings
from ..estimation.results import Completion
from .admm_completer import admm_completer
from .support.base import upstream_of
from .support.result_block import ResultBlock
from .support.tags import ESTIMATE, MEASURED, SOLVER, Tags


class doa_sink(ResultBlock):
    """Finds the direction of arrival (DOA) of each source in a completed frame.

    An input item holds T x N complex samples, for T snapshots and the N = `array.size` grid points. The block
    publishes one dictionary for each frame on the message port "doa". Its angles are in degrees, clockwise from the
    array's forward direction, and its powers are in dB. docs/reference/frames.md lists all its keys.

    Args:
        array: Where the antennas are.
        snapshots: The number T of snapshots in each frame.
        sources: How many sources there are. None counts them.
        print_results: Whether to print one line for each frame as well.
    """

    def __init__(
        self, array: Array, snapshots: int = 1, sources: int | None = None, print_results: bool = False
    ) -> None:
        size = checked_array(array).size
        super().__init__("doa_sink", array, snapshots, size, Settings(sources=sources), print_results)

    def start(self) -> bool:
        for completer in [block for block in upstream_of(self) if isinstance(block, admm_completer)][-1:]:
            completer._serve(self)
        return super().start()

    def is_slow(self, tags: Tags) -> bool:
        return ESTIMATE not in tags or self._settings.sources != tags.settings().sources

    def process(self, samples: np.ndarray, tags: Tags) -> None:
        array = self._array
        settings = replace(tags.settings(), sources=self._settings.sources)
        measured, report = tags.value(MEASURED), tags.value(SOLVER)
        if measured is not None and report is not None:
            frame = tags.frame(measured)
            completion = Completion(samples.astype(complex), **report)
            filled = pipeline.Filled(completion, tags.value(ESTIMATE), tags.settings().sources)
        else:
            # No completer upstream, as with an array that has no gaps.
            frame, filled = tags.frame(_at_sensors(array, samples, tags.value("frequency_hz"))), None
        self._publish(frame, tags, settings, filled)


def _at_sensors(array: Array, completed: np.ndarray, frequency_hz: float | None) -> np.ndarray:
    if array.grid_points is not None:
        return completed[:, array.grid_points]
    tuned = array.at_frequency(frequency_hz)
    return completed @ manifold_of(tuned).from_virtual_line()[:, -lattice_of(tuned).start :][:, : array.size].T
