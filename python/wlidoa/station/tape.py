"""A Recorder that a station switches on and off while its flowgraph runs."""

from __future__ import annotations

import shutil
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from ..arrays.base import Array
from ..blocks.recorder import recorder
from ..recordings.formats.sigmf.writer import checked_stem

_SPARE_BYTES = 500e6
"""A station whose disk is full can no longer save its settings."""


class Tape(recorder):
    def __init__(self, folder: Path, array: Array, sample_rate: float) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._recorded_s = self._limit_s = 0.0
        self._outcome = ""
        # A name whose folder exists, so that none is made before the first recording.
        super().__init__(Path(tempfile.gettempdir(), "unused"), array, sample_rate)

    @property
    def is_on(self) -> bool:
        return self._recorded_s < self._limit_s

    @property
    def text(self) -> str:
        """What it is doing, or what it last did."""
        return f"Recording: {self._recorded_s:.0f} of at most {self._limit_s:g} s." if self.is_on else self._outcome

    def switch_on(self, limit_s: float) -> None:
        with self._lock:
            if not self.is_on:
                self._stem = checked_stem(self._folder / time.strftime("%Y%m%dT%H%M%SZ", time.gmtime()))
                if shutil.disk_usage(self._folder).free < _SPARE_BYTES:
                    raise OSError("the station's disk is nearly full, so it does not record")
                self._writer, self._failed, self._recorded_s, self._limit_s = None, False, 0.0, limit_s

    def switch_off(self) -> None:
        with self._lock:
            self._finish("")

    def stop(self) -> bool:
        self.switch_off()
        return True

    def _finish(self, reason: str) -> None:
        if self._limit_s:
            self._save_metadata()
            saved = (
                f"Saved {self._recorded_s:.1f} s as {self._writer.meta_path.name}."
                if self._writer
                else "Nothing was recorded."
            )
            self._outcome, self._writer, self._limit_s = f"{saved} {reason}".strip(), None, 0.0

    def _record(self, item: int, streams: list[np.ndarray]) -> None:
        with self._lock:
            if not self.is_on:
                return
            super()._record(item, streams)
            self._recorded_s += 0 if self._failed else len(streams[0]) / self._state.sample_rate
            if self._failed or shutil.disk_usage(self._folder).free < _SPARE_BYTES:
                self._finish("The disk is nearly full, or cannot be written.")
            elif not self.is_on:
                self._finish("")
