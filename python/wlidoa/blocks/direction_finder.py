"""The Direction Finder block: from raw streams to results in one step."""

from __future__ import annotations

import itertools
import os
from typing import Any

from gnuradio import gr

from ..arrays.base import Array, checked_array, checked_sector
from ..arrays.manifold import Sector
from ..estimation.methods import Settings
from ..signals.band.noise import LearnedNoise
from .calibration import calibration
from .snapshots import snapshots
from .support.result_block import PipelineBlock


class direction_finder(gr.hier_block2):
    """Calibration, Snapshots and the three stages of estimation in one. Results go to the message port "doa".

    Args:
        sample_rate: of the inputs, in samples a second.
        frame_rate: results a second.
        offset_hz, bandwidth_hz: where the signal is, from the tuned frequency; by default the whole band.
        squelch_db: frames with less power are left out, with 0 dB an amplitude of one; "auto" needs no level.
        calibration_file: corrections to apply first; empty for none.
        method: one of wlidoa.METHODS.
        sources: how many there are; None counts them.
        print_results: also print one line a frame.
        sector_deg: the angles (low, high) between which sources are reported, going clockwise; None is all angles.
    """

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        frame_rate: float = 10.0,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        *,
        squelch_db: float | str | None = None,
        calibration_file: str | os.PathLike[str] = "",
        method: str = "adaptive",
        sources: int | None = None,
        print_results: bool = False,
        sector_deg: Sector | None = None,
    ) -> None:
        sensors = checked_array(array).sensors
        self._snapshots = snapshots(array, sample_rate, frame_rate, offset_hz, bandwidth_hz, squelch_db)
        self._on_streams: list[Any] = [self._snapshots]
        if calibration_file:
            self._on_streams.insert(0, calibration(array, sample_rate, calibration_file, None, offset_hz, bandwidth_hz))
        settings = Settings(method, sources, sector_deg=checked_sector(sector_deg, array))
        self._pipeline = PipelineBlock(array, settings, print_results)

        inputs = gr.io_signature(sensors, sensors, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "direction_finder", inputs, gr.io_signature(0, 0, 0))
        for (before, after), channel in itertools.product(
            itertools.pairwise([self, *self._on_streams]), range(sensors)
        ):
            self.connect((before, channel), (after, channel))
        self.connect(self._snapshots, self._pipeline)
        self.message_port_register_hier_out("doa")
        self.msg_connect(self._pipeline, "doa", self, "doa")

    @property
    def noise(self) -> LearnedNoise:
        """What its Snapshots block has learned of the noise, which needs a bandwidth."""
        return self._snapshots.noise

    def results(self) -> list[dict[str, Any]]:
        """The messages of the last 2,000 frames, less their `measured` samples."""
        return self._pipeline.results()

    def set_offset_hz(self, offset_hz: float) -> None:
        for block in self._on_streams:
            block.set_offset_hz(offset_hz)

    def set_bandwidth_hz(self, bandwidth_hz: float | None) -> None:
        for block in self._on_streams:
            block.set_bandwidth_hz(bandwidth_hz)

    def set_squelch_db(self, squelch_db: float | str | None) -> None:
        self._snapshots.set_squelch_db(squelch_db)

    def set_method(self, method: str) -> None:
        self._pipeline.set_method(method)

    def set_sources(self, sources: int | None) -> None:
        self._pipeline.set_sources(sources)

    def set_sector_deg(self, sector_deg: Sector | None) -> None:
        self._pipeline.set_sector_deg(sector_deg)
