"""The Recorder block: one stream a channel to a SigMF recording."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from gnuradio import gr

from ..arrays.base import Array, checked_array
from ..checks import hertz, real_number
from ..messages import Pose
from ..radios.vehicle import Fix
from ..recordings.formats.base import NS_PER_S
from ..recordings.formats.sigmf.writer import SigmfWriter, checked_stem
from ..tracking.poses import Poses
from .support.base import WORK_DONE, ends_on_error, keep_alive, log, survives_error
from .support.pmts import Pmt, decoded, symbol
from .support.streams import StreamState


class recorder(gr.sync_block):
    """Records one stream of complex samples for each antenna, in the Signal Metadata Format (SigMF).

    The recording holds the array's geometry, and marks each retune and gap. Each sample takes 8 bytes.
    Poses that arrive on the `pose` port are stored with it, and a Recording Source plays them back.

    Args:
        path: the name of the .sigmf-data and .sigmf-meta files. If it is taken, NAME-2 is used, and so on.
        array: where the antennas are. The block has one input for each.
        sample_rate: the samples a second, until an rx_rate tag says otherwise.
        frequency_hz: the tuned frequency, for a source that does not tag it.
        duration_s: the flowgraph ends after this many seconds are recorded. None records until it is stopped.
        description: a note that is stored with the recording.
        location: the array's latitude and longitude in degrees, which are stored too. None leaves them out.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        array: Array,
        sample_rate: float,
        *,
        frequency_hz: float | None = None,
        duration_s: float | None = None,
        description: str = "",
        location: Sequence[float] | None = None,
    ) -> None:
        self._array = checked_array(array)
        self._sample_rate = hertz("sample_rate", sample_rate, maximum=1e12)
        self._frequency_hz = None if frequency_hz is None else hertz("frequency_hz", frequency_hz)
        self._duration_s = math.inf if duration_s is None else real_number("duration_s", duration_s, above=0)
        self._description, self._fix = str(description), Fix.of(location)
        self._poses, self._lock = Poses(), threading.RLock()
        self._ended: SigmfWriter | None = None
        """The last recording, whose final samples lie before a pose that may still be to come."""
        self._stem = self._checked_stem(path)
        self._paths: list[Path] = []
        self._begin()
        gr.sync_block.__init__(self, "recorder", [np.complex64] * array.sensors, None)
        keep_alive(self)
        self.message_port_register_in(symbol("pose"))
        self.set_msg_handler(symbol("pose"), self.handle_pose)

    def _checked_stem(self, path: str | os.PathLike[str]) -> Path:
        return checked_stem(path).absolute()

    def _begin(self) -> None:
        self._state = StreamState(self._sample_rate)
        self._writer: SigmfWriter | None = None
        self._needs_capture, self._failure = True, ""
        self._left_s = self._duration_s

    @property
    def paths(self) -> list[Path]:
        """The .sigmf-meta file of each recording so far. A restart or a new sample rate starts another."""
        return list(self._paths)

    def stop(self) -> bool:
        while self.nmsgs(symbol("pose")):
            self.handle_pose(self.delete_head_nowait(symbol("pose")))
        self._save_metadata()
        return True

    @survives_error
    def handle_pose(self, message: Pmt) -> None:
        self._add_pose(Pose.from_dict(decoded(message)))

    @survives_error
    def _add_pose(self, pose: Pose) -> None:
        self._poses.add(pose)
        # The caller may be a GPS receiver's thread, and the disk may be slow.
        if self._ended and self._lock.acquire(blocking=False):
            try:
                ended, self._ended = self._ended, self._ended if self._ended.awaits(self._poses) else None
                ended.take_poses(self._poses)
                ended.save_metadata()
            finally:
                self._lock.release()

    @survives_error
    def _save_metadata(self) -> None:
        with self._lock:
            if self._writer:
                self._writer.take_poses(self._poses)
                self._writer.save_metadata()

    @ends_on_error
    def work(self, input_items: list[np.ndarray], _output_items: list[np.ndarray]) -> int:
        origin, count = self.nitems_read(0), min(map(len, input_items))
        if origin == 0:
            self._begin()
        for first, last, broken in self._state.spans(self, count):
            self._needs_capture |= broken
            # What a USRP sends just after a retune is from the old frequency, and a replay could not know.
            first = max(first, self._state.settled_from)
            last = first + round(min(last - first, self._left_s * self._state.sample_rate))
            if first < last:
                self._left_s -= (last - first) / self._state.sample_rate
                self._record(first, [stream[first - origin : last - origin] for stream in input_items])
        return WORK_DONE if self._left_s * self._state.sample_rate <= 0.5 else count

    def _record(self, item: int, streams: list[np.ndarray]) -> None:
        if self._failure:
            return
        try:
            with self._lock:
                writer, time = self._prepared_writer(item), self._state.time_of(item)
                writer.take_poses(self._poses, self._poses.clock_s(None if time is None else sum(time)))
                writer.write(np.stack(streams, axis=1))
        except OSError as error:
            # Ending the stream would end the bearings too.
            self._failure = str(error)
            log(self, "error", f"recording has stopped: {error}")

    def _prepared_writer(self, item: int) -> SigmfWriter:
        state = self._state
        if self._writer is None or self._writer.sample_rate_hz != state.sample_rate:
            self._save_metadata()
            self._writer = SigmfWriter(self._stem, self._array, state.sample_rate, self._description)
            self._paths.append(self._writer.meta_path)
            self._needs_capture = True
            log(self, "info", f"recording to {self._writer.meta_path}")
        if self._needs_capture:
            self._needs_capture = False
            time = state.time_of(item)
            self._writer.take_poses(self._poses)
            self._writer.start_capture(
                state.frequency_hz or self._frequency_hz,
                None if time is None else time[0] * NS_PER_S + round(time[1] * NS_PER_S),
                str(state.labels["calibration"]) if "calibration" in state.labels else None,
                (fix.latitude_deg, fix.longitude_deg) if (fix := self._fix) else None,
            )
        return self._writer
