"""The shell shared by the blocks that simulate a radio's raw streams."""

from __future__ import annotations

import numpy as np
from gnuradio import gr

from .base import ends_on_error, keep_alive
from .streams import Pace, add_tags, enlarge_outputs, time_pmt


class SimulatedSource(gr.sync_block):
    """Puts out what `next_block` makes, tagged as a radio's samples are."""

    def __init__(self, name: str, sensors: int, sample_rate: float, frequency_hz: float | None, throttle: bool) -> None:
        self._sample_rate, self._frequency_hz = sample_rate, frequency_hz
        self._pace = Pace() if throttle else None
        self._pending = np.empty((sensors, 0), np.complex64)
        gr.sync_block.__init__(self, name, None, [np.complex64] * sensors)
        keep_alive(self)
        enlarge_outputs(self, sensors, sample_rate)

    def next_block(self, item: int) -> np.ndarray:
        """The samples (M, any length) from `item` on."""
        raise NotImplementedError

    @ends_on_error
    def work(self, _input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        origin, count, done = self.nitems_written(0), len(output_items[0]), 0
        if origin == 0:
            tags = {"rx_time": time_pmt(0, 0.0), "rx_rate": self._sample_rate, "rx_freq": self._frequency_hz}
            add_tags(self, len(output_items), 0, tags)
            self._pending = self._pending[:, :0]
        if self._pace:
            count = self._pace.wait_for(count, self._sample_rate)
        while done < count:
            if not self._pending.shape[1]:
                self._pending = self.next_block(origin + done)
            piece, self._pending = self._pending[:, : count - done], self._pending[:, count - done :]
            for output, samples in zip(output_items, piece, strict=True):
                output[done : done + len(samples)] = samples
            done += piece.shape[1]
        return count
