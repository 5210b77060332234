"""The shell shared by the blocks that take frames in."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...arrays.base import MAX_GRID_POINTS, MAX_SENSORS, Array, checked_array
from ...checks import whole_number
from ...threads import Cancelled, aside, cancelled_by, one_blas_thread
from .base import align_output_buffer, ends_on_error, keep_alive, log, stop_request
from .pmts import symbol
from .tags import Tags

MAX_FRAME_VALUES = MAX_SENSORS * MAX_GRID_POINTS
# A buffer is whole pages and whole frames: up to 512 frames, or 128 if their values are a multiple of 4.
# These limits keep it to 512 MiB.
_MAX_UNEVEN_VALUES = MAX_FRAME_VALUES // 4
# Past this many snapshots times grid points squared, a solver's checkpoints can be too far apart.
_LONG_STEPS = 1 << 19
# More frames than this, waiting from a live radio, mean that the solver has fallen behind.
_MAX_BACKLOG = 2
_MAX_BATCH = 16
# A band gives many frames at once, so for those it is the time to solve them that counts.
_MAX_BACKLOG_S = 0.15


def checked_snapshots(array: Array, snapshots: int) -> int:
    """`snapshots` as an int, if a completed frame of so many fits a stream."""
    snapshots = whole_number("snapshots", snapshots, minimum=1)
    values = snapshots * checked_array(array).size
    if values > MAX_FRAME_VALUES:
        raise ValueError(
            f"{snapshots} snapshots of {array.size} grid points are past the limit of {MAX_FRAME_VALUES} values "
            "a frame; compress them with the Snapshots block"
        )
    if values > _MAX_UNEVEN_VALUES and values % 4:
        raise ValueError(
            f"{snapshots} snapshots of {array.size} grid points are past {_MAX_UNEVEN_VALUES} values a frame, where "
            "GNU Radio's buffer fits only a multiple of 4; make the snapshots a multiple of 4, or the sensors if "
            "the frames are compressed"
        )
    return snapshots


def frame_signature(snapshots: int, width: int) -> list[tuple[type, int]]:
    return [(np.complex64, snapshots * width)]


class FrameBlock(gr.basic_block):
    """Hands each frame and its tags to `process`, and writes what that returns.

    A stream item is `snapshots` rows of `width_in` values on the way in and of `width_out` on the
    way out; a sink has a `width_out` of 0.
    """

    def __init__(self, name: str, array: Array, snapshots: int, width_in: int, width_out: int) -> None:
        self._array = array
        self._snapshots = checked_snapshots(array, snapshots)
        outputs = frame_signature(self._snapshots, width_out) if width_out else None
        gr.basic_block.__init__(self, name, frame_signature(self._snapshots, width_in), outputs)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # While it waits for input, the scheduler calls forecast() once for each halving of this number.
        self.set_max_noutput_items(_MAX_BATCH)
        if width_out:
            align_output_buffer(self, 8 * self._snapshots * width_out)
        self._dropped, self._frame_s = 0, _MAX_BACKLOG_S / _MAX_BATCH
        self._last_error = ""
        self._named_tags: set[str] = set()
        self._blas_limit = contextlib.ExitStack()
        keep_alive(self)

    def start(self) -> bool:
        self._blas_limit.enter_context(one_blas_thread())
        return True

    def stop(self) -> bool:
        self._blas_limit.close()
        return True

    def process(self, samples: np.ndarray, tags: Tags) -> np.ndarray | None:
        """One frame. Changes to `tags` go downstream."""
        raise NotImplementedError

    def process_all(self, frames: np.ndarray, tags: list[Tags]) -> Iterable[np.ndarray | None]:
        """The frames that are waiting, with their results in order."""
        return map(self.process_unless_stopped, frames, tags)

    def process_unless_stopped(self, samples: np.ndarray, tags: Tags) -> np.ndarray | None:
        """`process`, on any thread. Raises Cancelled as soon as the flowgraph is being stopped."""
        with cancelled_by(stop_request(self)):
            if self._snapshots * self._array.size**2 > _LONG_STEPS:
                return aside(partial(self.process, samples.copy(), tags))  # it may outlive the input buffer
            return self.process(samples, tags)

    def is_slow(self, tags: Tags) -> bool:
        """Whether this frame takes so long that live frames should be dropped to keep up."""
        return False

    def report_once(self, error: ValueError) -> None:
        """For settings that do not suit the frames. They can change while running, so the stream goes on."""
        if str(error) != self._last_error:
            self._last_error = str(error)
            log(self, "error", self._last_error)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @ends_on_error
    def general_work(self, input_items: Any, output_items: Any) -> int:
        [head] = self._tags([0])
        picked, count = self._pick(head, len(input_items[0]), min([_MAX_BATCH, *map(len, output_items)]))
        tags = [head] * (picked[0] == 0) + self._tags(picked[picked[0] == 0 :])
        self._dropped += count - len(picked)

        for frame_tags in tags if self._dropped else ():
            frame_tags.put("dropped", frame_tags.value("dropped", 0) + self._dropped)
        frames = input_items[0][picked].reshape(len(picked), self._snapshots, -1)
        done, started_s = 0, time.monotonic()
        with contextlib.suppress(Cancelled):  # the unfinished frames stay in the input
            for result, frame_tags in zip(self.process_all(frames, tags), tags, strict=True):
                if result is not None:
                    output_items[0][done] = result.ravel()
                    offset = self.nitems_written(0) + done
                    for key, value in frame_tags.items():
                        self.add_item_tag(0, offset, symbol(key), value)
                done += 1
        self._frame_s += ((time.monotonic() - started_s) / len(picked) - self._frame_s) * min(
            1, len(picked) / _MAX_BATCH
        )
        self.consume(0, count if done == len(picked) else picked[done])
        return done

    def _pick(self, head: Tags, waiting: int, room: int) -> tuple[list[int], int]:
        """Which of the waiting frames to process now, and how many are thereby dealt with."""
        if not (self.is_slow(head) and head.value("realtime", False)):
            return list(range(min(waiting, room))), min(waiting, room)
        if head.value("snr_db") is None:
            return ([waiting - 1], waiting) if waiting > _MAX_BACKLOG else ([0], 1)
        affordable = max(1, int(_MAX_BACKLOG_S / self._frame_s))
        if waiting <= max(2 * affordable, _MAX_BACKLOG):
            return [0], 1
        start, snrs_db = self.nitems_read(0), np.full(waiting, -np.inf)
        for tag in self.get_tags_in_range(0, start, start + waiting, symbol("snr_db")):
            if pmt.is_real(tag.value):
                snrs_db[tag.offset - start] = pmt.to_double(tag.value)
        return sorted(np.argsort(-snrs_db)[: min(affordable, room)].tolist()), waiting

    def _tags(self, indices: list[int]) -> list[Tags]:
        if not indices:
            return []
        start, by_index = self.nitems_read(0), {index: Tags() for index in indices}
        tags = list(by_index.values())
        for tag in self.get_tags_in_range(0, start + indices[0], start + indices[-1] + 1):
            key = tag.key
            with contextlib.suppress(UnicodeError):  # a key that is not text is none of ours
                if pmt.is_symbol(key) and tag.offset - start in by_index:
                    by_index[tag.offset - start][pmt.symbol_to_string(key)] = tag.value
        for frame_tags in tags:
            for name, fault in frame_tags.check(self._array, self._snapshots).items():
                if name not in self._named_tags:
                    self._named_tags.add(name)
                    cure = "such frames get the status invalid_input; correct the block that writes the tag"
                    log(self, "error", f"a frame's {name} tag is malformed ({fault}), and {cure}")
        return tags
