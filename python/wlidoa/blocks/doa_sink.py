"""Super-Resolution DOA Sink: the third stage, from the completed array to directions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays.base import Array, checked_array, checked_sector, lattice_of, manifold_of
from ..arrays.manifold import Sector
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
        sector_deg: The angles (low, high) between which sources are reported, going clockwise. None is all angles.
    """

    def __init__(
        self,
        array: Array,
        snapshots: int = 1,
        sources: int | None = None,
        print_results: bool = False,
        *,
        sector_deg: Sector | None = None,
    ) -> None:
        size = checked_array(array).size
        settings = Settings(sources=sources, sector_deg=checked_sector(sector_deg, array))
        super().__init__("doa_sink", array, snapshots, size, settings, print_results)

    def start(self) -> bool:
        for completer in [block for block in upstream_of(self) if isinstance(block, admm_completer)][-1:]:
            completer._serve(self)
        return super().start()

    def is_slow(self, tags: Tags) -> bool:
        own, solved = self._settings, tags.settings()
        return ESTIMATE not in tags or (own.sources, own.sector_deg) != (solved.sources, solved.sector_deg)

    def process(self, samples: np.ndarray, tags: Tags) -> None:
        array, own, solved = self._array, self._settings, tags.settings()
        settings = replace(solved, sources=own.sources, sector_deg=own.sector_deg)
        measured, report = tags.value(MEASURED), tags.value(SOLVER)
        if measured is not None and report is not None:
            frame = tags.frame(measured)
            completion = Completion(samples.astype(complex), **report)
            filled = pipeline.Filled(completion, tags.value(ESTIMATE), solved.sources, sector_deg=solved.sector_deg)
        else:
            # No completer upstream, as with an array that has no gaps.
            frame, filled = tags.frame(_at_sensors(array, samples, tags.value("frequency_hz"))), None
        self._publish(frame, tags, settings, filled)


def _at_sensors(array: Array, completed: np.ndarray, frequency_hz: float | None) -> np.ndarray:
    if array.grid_points is not None:
        return completed[:, array.grid_points]
    tuned = array.at_frequency(frequency_hz)
    return completed @ manifold_of(tuned).from_virtual_line()[:, -lattice_of(tuned).start :][:, : array.size].T
