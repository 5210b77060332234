"""The Self-Calibration block: learns the array's errors from the frames that pass, and takes them out."""

from __future__ import annotations

import os
import threading
from pathlib import Path

import numpy as np

from ..arrays.base import Array, checked_array
from ..arrays.learned import LearnedArray
from ..estimation.self_calibration.calibrator import Progress, SelfCalibrator
from ..recordings.array_file import ARRAY_FILE, load_array, save_array
from .support.base import log
from .support.diagnostics import post
from .support.frame_block import FrameBlock
from .support.pmts import Pmt, symbol
from .support.tags import INVALID, Tags

_CHANGED_TAGS = ("calibration", "phase_error_deg", "coupling", "scale")


class self_calibration(FrameBlock):
    """Calibrates the array from whatever transmitters it hears, and corrects each frame.

    An item is a frame of T x M complex samples, for T snapshots and M antennas. Frames pass unchanged until three
    directions have been heard. The block then fits each channel's gain, phase and delay, and keeps watching. Frames
    that a Calibration block upstream has corrected are left alone. Any message on the port "reset" starts it afresh.

    Args:
        array: Where the M antennas are.
        snapshots: The number T of snapshots in each frame. None is M, as from Snapshots and the Signal Finder.
        path: The array file that is loaded at the start, and that keeps what is learned. Empty means no file.
        known_deg, known_hz: The angle and the radio frequency of one transmitter. A straight array needs them.
            Without `known_hz`, the first transmitter that is heard is the known one.
    """

    def __init__(
        self,
        array: Array,
        snapshots: int | None = None,
        path: str | os.PathLike[str] = "",
        known_deg: float | None = None,
        known_hz: float | None = None,
    ) -> None:
        sensors = checked_array(array).sensors
        self._calibrator = SelfCalibrator(array, known_deg, known_hz)
        self._path = Path(path).expanduser() if path and os.fspath(path).strip() else None
        if self._path is not None:
            ARRAY_FILE.check_writable(self._path)
            if self._path.exists():
                earlier = load_array(self._path)
                try:
                    self._calibrator.restore(earlier)
                except ValueError as error:
                    raise ValueError(f"{self._path}: {error}; name another file, which will be written") from None
        super().__init__("self_calibration", array, sensors if snapshots is None else snapshots, sensors, sensors)
        self._lock = threading.Lock()
        self._saved, self._progress = self._calibrator.array, self._calibrator.progress
        self.message_port_register_in(symbol("reset"))
        self.set_msg_handler(symbol("reset"), self._on_reset)

    @property
    def array(self) -> LearnedArray | None:
        """The array as it was found, for `estimate` and `save_array`. It is None until it has been found."""
        return self._calibrator.array

    @property
    def progress(self) -> Progress:
        """How far it has got: a `state`, the same as `text` for a person, and the `directions` that were heard."""
        return self._progress

    def reset(self) -> None:
        """Forget all that was heard and learned. The file stays until there is something new to save."""
        with self._lock:
            self._calibrator.reset()
            self._announce()

    def _restore(self, earlier: Array, is_saved: bool = True) -> None:
        with self._lock:
            self._calibrator.restore(earlier)
            self._saved = self.array if is_saved else None
            self._announce()

    def _on_reset(self, _message: Pmt) -> None:
        self.reset()

    def stop(self) -> bool:
        self._save()
        return super().stop()

    def process(self, samples: np.ndarray, tags: Tags) -> np.ndarray:
        if INVALID in tags:
            return samples
        before = tags.frame(samples)
        with self._lock:
            frame = self._calibrator.correct(before, tags.value("rx_time"))
            self._announce()
        for key in _CHANGED_TAGS:
            if (value := getattr(frame, key)) is None:
                tags.pop(key, None)
            elif value is not getattr(before, key):
                tags.put(key, np.ravel(value) if isinstance(value, np.ndarray) else value)
        return frame.samples

    def _announce(self) -> None:
        before, now = self._progress, self._calibrator.progress
        if now == before:
            return
        self._progress = now
        post(self, "calibration", now.text if now.state in ("listening", "needed") else None)
        if now.state != before.state:
            log(self, "warn" if now.state == "needed" else "info", now.text)
        # Small refinements wait for the end, which spares a small computer's memory card.
        if now.state != before.state or now.directions > before.directions:
            self._save()

    def _save(self) -> None:
        if self._path is None or (learned := self.array) is None or learned is self._saved:
            return
        try:
            save_array(self._path, learned)
            self._saved, failure = learned, None
        except OSError as error:
            log(self, "error", failure := f"the self-calibration is in use but not saved: {error}")
        post(self, "file", failure)
