"""The Recording Source block: a recording as one stream a channel, tagged as gr-uhd would."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from gnuradio import gr

from ..arrays.base import AmbiguityWarning, Array, checked_array
from ..messages import STALE, Pose
from ..recordings.formats.base import NS_PER_S, Segment
from ..recordings.recording import PathLike, Recording, open_recording
from .support.base import WORK_DONE, ends_on_error, keep_alive, leave_running
from .support.diagnostics import post
from .support.pmts import symbol, to_pmt
from .support.streams import Pace, add_tags, chunk_items, time_pmt

_USUAL_RATE_HZ = 1e6
_POSES_AHEAD_S = 3.0
"""A Tracker needs the pose that follows a frame."""


class recording_source(gr.sync_block):
    """Plays a recording, as one stream of complex samples for each antenna.

    The tags rx_time, rx_rate and rx_freq mark the start, and each retune and gap. The `pose` port gives the
    recording's headings and positions, if it has any, for a Tracker's `heading` port.

    Args:
        path: a file, a pattern, or a list: one file a channel, or a run of .iqf frames.
        array: where the antennas are. The block has one output for each.
        channels: the file's columns to use, in the order of the array's channels; by default all.
        sample_rate, frequency_hz: the samples a second and the tuned frequency. They replace the file's own.
        repeat: whether to start again at the end.
        throttle: whether to keep to the sample rate by the clock.
        file_channels: how many channels the file holds, where its format leaves that open.
        variable: which array of an .npz, .mat or HDF5 file to read, or "I,Q" for two; by default the only one.
        datatype: of a raw file, such as "ci16"; by default what its suffix names, or else complex64.
        check_geometry: whether to refuse a recording that says its antennas were elsewhere.
    """

    def __init__(
        self,
        path: PathLike | Sequence[PathLike],
        array: Array,
        channels: Sequence[int] | None = None,
        *,
        sample_rate: float | None = None,
        frequency_hz: float | None = None,
        repeat: bool = False,
        throttle: bool = False,
        file_channels: int | None = None,
        variable: str | None = None,
        datatype: str | None = None,
        check_geometry: bool = True,
    ) -> None:
        self._recording = open_recording(
            path,
            checked_array(array).sensors,
            channels,
            file_channels=file_channels,
            variable=variable,
            datatype=datatype,
            frequency_hz=frequency_hz,
            sample_rate_hz=sample_rate,
        )
        if check_geometry:
            _check_geometry(self._recording, array)
        rate_hz = self._recording.segments[0].sample_rate_hz
        if throttle and not rate_hz:
            raise ValueError(f"{self._recording.name} has no sample rate to keep to; give one, or do not throttle")
        self._repeat, self._throttle = bool(repeat), bool(throttle)
        self._rewind()
        gr.sync_block.__init__(self, "recording_source", None, [np.complex64] * array.sensors)
        keep_alive(self)
        self.message_port_register_out(symbol("pose"))
        self.set_min_output_buffer(2 * chunk_items(rate_hz or _USUAL_RATE_HZ))

    def _rewind(self) -> None:
        self._poses: deque[Pose] = deque()
        self._upcoming = _timed_segments(self._recording.segments, self._repeat)
        self._rest: Segment | None = Segment(0, 0)
        self._pace = Pace()

    def stop(self) -> bool:
        # A later read opens the files again.
        self._recording.close()
        return True

    @ends_on_error
    def work(self, _input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self.nitems_written(0) == 0:
            self._rewind()
        if self._rest is not None and not self._rest.length:
            self._rest = next(self._upcoming, None)
            if self._rest is not None:
                self._tag(self._rest)
                self._poses = _poses_of(self._rest)
        post(self, "end", "the recording has ended" if self._rest is None else None, withdraws=True)
        if self._rest is None:
            leave_running(self, "pose")
            return WORK_DONE
        count = min(len(output_items[0]), self._rest.length)
        if self._throttle and self._rest.sample_rate_hz:
            count = self._pace.wait_for(count, self._rest.sample_rate_hz)
        samples = self._recording.read(self._rest.part(0, count))
        for output, channel in zip(output_items, samples.T, strict=True):
            output[:count] = channel
        self._rest = self._rest.part(count, self._rest.length)
        until_s = (self._rest.time_ns or 0) / NS_PER_S + _POSES_AHEAD_S
        while self._poses and (self._poses[0].time_s or 0) < until_s:
            self.message_port_pub(symbol("pose"), to_pmt(self._poses.popleft()))
        return count

    def _tag(self, segment: Segment) -> None:
        seconds, fraction_ns = divmod(segment.time_ns or 0, NS_PER_S)
        tags = {
            "rx_time": time_pmt(seconds, fraction_ns / NS_PER_S),
            "rx_rate": segment.sample_rate_hz,
            "rx_freq": segment.frequency_hz,
            "calibration": STALE if segment.fault else segment.calibration,
        }
        add_tags(self, self._recording.channels, self.nitems_written(0), tags)


def _timed_segments(segments: Sequence[Segment], repeat: bool) -> Iterator[Segment]:
    """Only a jump in rx_time can mark a gap, so a segment without a time starts a second after the last ended."""
    next_ns = 0
    while True:
        for segment in segments:
            timed = segment if segment.time_ns is not None else replace(segment, time_ns=next_ns)
            yield timed
            next_ns = (timed.part(timed.length, 0).time_ns or timed.time_ns or 0) + NS_PER_S
        if not repeat:
            return


def _poses_of(segment: Segment) -> deque[Pose]:
    """The first is no later than the first sample, which tells a Tracker that they are on the samples' clock."""
    first_s = (segment.time_ns or 0) / NS_PER_S
    poses = deque(segment.timed_poses(first_s))
    if poses and (poses[0].time_s or 0) > first_s:
        poses.appendleft(Pose(time_s=first_s))
    return poses


def _check_geometry(recording: Recording, array: Array) -> None:
    cure = "or turn this block's geometry check off"
    try:
        recorded = recording.geometry()
    except ValueError as error:
        raise ValueError(f"{str(error).split(';')[0]}; pick other channels, {cure}") from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AmbiguityWarning)
        frequencies_hz = {segment.frequency_hz for segment in recording.segments}
        if recorded and not all(recorded.matches(array, frequency_hz) for frequency_hz in frequencies_hz):
            raise ValueError(f"{recording.name} was recorded with {recorded}; make the array the same, {cure}")
