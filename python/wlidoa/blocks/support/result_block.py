"""The blocks that end in results."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.base import Array, checked_array, checked_sector
from ...arrays.manifold import Sector
from ...estimation import pipeline
from ...estimation.methods import Settings
from ...estimation.self_calibration.watch import NOT_CALIBRATED, Watch
from ...estimation.status import Facts
from ...messages import SAMPLE_FIELDS, Estimate, Frame
from ...threads import checkpoint
from .base import log, survives_error
from .diagnostics import post
from .frame_block import FrameBlock
from .pmts import from_pmt, symbol, to_pmt
from .tags import INVALID, Tags

KEPT_RESULTS = 2000


class ResultBlock(FrameBlock):
    """Publishes one dictionary a frame on the message port "doa"."""

    def __init__(
        self, name: str, array: Array, snapshots: int, width: int, settings: Settings, print_results: bool
    ) -> None:
        super().__init__(name, array, snapshots, width, 0)
        self._settings, self._print_results = settings, bool(print_results)
        self._results: deque[dict[str, Any]] = deque(maxlen=KEPT_RESULTS)
        self._frames, self._watch = 0, Watch(array)
        self.message_port_register_out(symbol("doa"))

    @survives_error
    def set_sources(self, sources: int | None) -> None:
        self._settings = replace(self._settings, sources=sources)

    @survives_error
    def set_sector_deg(self, sector_deg: Sector | None) -> None:
        self._settings = replace(self._settings, sector_deg=checked_sector(sector_deg, self._array))

    def results(self) -> list[dict[str, Any]]:
        """The messages of the last 2,000 frames, less their `measured` samples."""
        return list(self._results.copy())

    def _locate(self, frame: Frame, settings: Settings, filled: pipeline.Filled | None) -> Estimate:
        try:
            return pipeline.locate(self._array, frame, settings, filled)
        except ValueError as error:
            self.report_once(error)
            return Estimate(Facts(unsuited=True).status)

    def _watched(self, frame: Frame, time_s: float | None) -> Frame:
        had_failed = self._watch.has_failed
        frame = self._watch.check(frame, time_s)
        if self._watch.has_failed != had_failed:
            post(self, "calibration", None if had_failed else NOT_CALIBRATED)
            if not had_failed:
                log(self, "warn", NOT_CALIBRATED)
        return frame

    def _publish(self, frame: Frame, tags: Tags, settings: Settings, filled: pipeline.Filled | None = None) -> None:
        frame = self._watched(frame, tags.value("rx_time"))
        found = Estimate(Facts(malformed=True).status) if INVALID in tags else self._locate(frame, settings, filled)
        context = {"frame": self._frames, "dropped": frame.dropped or 0, "time_s": tags.value("rx_time")}
        result = pipeline.describe(self._array, frame, settings, found, **context)
        checkpoint()  # a solve that was set aside must not publish after its flowgraph has stopped
        self._frames += 1
        message = result.as_dict()
        kept = {key: value for key, value in message.items() if key not in SAMPLE_FIELDS}
        if users := tags.users():
            message["tags"], kept["tags"] = users, {key: from_pmt(value) for key, value in users.items()}
        self._results.append(kept)
        self.message_port_pub(symbol("doa"), to_pmt(message))
        if self._print_results:
            angles = "  ".join(f"{angle:+7.2f}" for angle in result.angles_deg)
            print(f"frame {result.frame:<5} {result.status:<13} {angles}", flush=True)


class PipelineBlock(ResultBlock):
    """All three stages on compressed frames. Where no one wants the completed array, that saves half of the time."""

    def __init__(self, array: Array, settings: Settings, print_results: bool = False) -> None:
        sensors = checked_array(array).sensors
        super().__init__("direction_finder", array, sensors, sensors, settings, print_results)

    @survives_error
    def set_method(self, method: str) -> None:
        self._settings = replace(self._settings, method=method)

    def is_slow(self, tags: Tags) -> bool:
        return True

    def process(self, samples: np.ndarray, tags: Tags) -> None:
        self._publish(tags.frame(samples), tags, self._settings)
