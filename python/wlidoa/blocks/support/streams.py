"""What the blocks on raw streams share: the radio's tags, and buffers that keep Python's overhead small."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ...checks import real_number
from ...signals.channeliser import name_channels
from .base import align_output_buffer
from .pmts import Pmt, symbol, to_pmt
from .tags import is_users

USRP_SETTLE_S = 0.25
_LONGEST_SLEEP_S = 0.05
_LABELS = ("calibration", "true_angles_deg")
_STREAM_KEYS = ("rx_freq", "rx_rate", "ring_radius_m", "phase_errors_deg")
"""Ours, though frames have no such tags."""
_KEPT_USER_TAGS = 4096


def chunk_items(sample_rate: float) -> int:
    """How many samples a call should be able to take: a call costs about 50 us a port, however short."""
    return 1 << min(17, max(12, math.ceil(math.log2(sample_rate / 20))))


def ask_for_large_input(block: gr.basic_block, items: int) -> None:
    """Have the blocks upstream allocate room for calls of `items`, which they do for a decimator.

    Unlike an output multiple this holds no samples back. The block must pass its tags on by itself.
    """
    block.set_relative_rate(1, items)
    block.set_tag_propagation_policy(gr.TPP_DONT)


def enlarge_outputs(block: gr.basic_block, ports: int, sample_rate: float) -> None:
    # Port by port, because the call for all ports writes a line to the console.
    for port in range(ports):
        block.set_min_output_buffer(port, 2 * chunk_items(sample_rate))


def connect_output(graph: gr.hier_block2, last: gr.basic_block, frame_bytes: int) -> None:
    """Connect `last` to the output of `graph`, so that a slow block downstream cannot hold up the radio.

    After a call without output, GNU Radio makes a block wait until the next one has left its own work(). So the
    next one is a quick copy.
    """
    copy = blocks.copy(frame_bytes)
    align_output_buffer(copy, frame_bytes)
    graph.connect(last, copy, graph)


def dead_channels_text(live: np.ndarray) -> str:
    return f"no signal on {name_channels(~live)}: left out while dead; check the antenna and cable"


class Pace:
    """Keeps a source to its sample rate by the clock."""

    def __init__(self) -> None:
        self._due_s = 0.0

    def wait_for(self, count: int, sample_rate: float) -> int:
        """Sleep until up to `count` samples are due, and return how many."""
        count = max(1, min(count, int(sample_rate * _LONGEST_SLEEP_S)))
        now_s = time.monotonic()
        # Time lost to a busy machine is not made up in a burst.
        self._due_s = max(self._due_s, now_s - _LONGEST_SLEEP_S) + count / sample_rate
        time.sleep(max(0.0, self._due_s - now_s))
        return count


def time_pmt(seconds: int, fraction: float) -> Pmt:
    """An rx_time value. `fraction` may lie outside 0 to 1."""
    carry = math.floor(fraction)
    if seconds + carry < 0:
        seconds, carry, fraction = 0, 0, 0.0
    return pmt.make_tuple(pmt.from_uint64(seconds + carry), pmt.from_double(fraction - carry))


def add_tags(block: gr.basic_block, ports: int, offset: int, tags: dict[str, Any]) -> None:
    """Put each tag on item `offset` of the first `ports` outputs. A None is left out."""
    for key, value in tags.items():
        if value is not None:
            value = to_pmt(value)
            for port in range(ports):
                block.add_item_tag(port, offset, symbol(key), value)


class StreamState:
    """What the tags on a block's first input have said so far. Each tag holds until the next of its name.

    Args:
        sample_rate: the radio's, until an rx_rate tag says otherwise.
        decimation: radio samples an item.
        settle_s: how long samples are unusable after a retune; None for a pause after gr-uhd's tags only.
    """

    def __init__(self, sample_rate: float, decimation: int = 1, settle_s: float | None = None) -> None:
        self.sample_rate = sample_rate
        self.frequency_hz: float | None = None
        self.ring_radius_m: float | None = None
        self.realtime = False
        self.overdrive: bool | None = None
        self.phase_errors_deg: np.ndarray | None = None
        self.labels: dict[str, Pmt] = {}
        """The tags that every frame repeats."""
        self.settled_from = 0
        """The first item after the last retune that can be used."""
        self._decimation = decimation
        self._settle_s = None if settle_s is None else real_number("settle_s", settle_s, minimum=0)
        self._anchor: tuple[int, int, float] | None = None
        self._user_tags: deque[tuple[int, str, Pmt]] = deque(maxlen=_KEPT_USER_TAGS)
        self._passed_on_until = 0

    def user_tags(self, first: int, end: int) -> dict[str, Pmt]:
        """The user's tags for a frame of the items from `first` to before `end`. Of two with one key, the later.

        Those from before it that no frame has taken, as under a squelch, go with it too.
        """
        first, self._passed_on_until = min(first, self._passed_on_until), max(end, self._passed_on_until)
        recent = list(itertools.takewhile(lambda tag: tag[0] >= first, reversed(self._user_tags)))
        return {key: value for item, key, value in reversed(recent) if item < end}

    def time_of(self, item: float) -> tuple[int, float] | None:
        """Whole seconds and a remainder of any size, if the stream has had an rx_time tag."""
        if self._anchor is None:
            return None
        anchor, seconds, fraction = self._anchor
        return seconds, fraction + (item - anchor) * self._decimation / self.sample_rate

    def spans(self, block: gr.basic_block, count: int) -> Iterator[tuple[int, int, bool]]:
        """Split the next `count` items at their tags, and follow those.

        Yields each span's first and last-plus-one item numbers, and whether it breaks with what came before:
        a retune, a gap, another calibration or another scene.
        """
        start = block.nitems_read(0)
        end = start + count
        by_item: dict[int, list[Any]] = {start: []}
        for tag in block.get_tags_in_range(0, start, end):
            by_item.setdefault(tag.offset, []).append(tag)
        edges = sorted(by_item)
        for first, last in zip(edges, [*edges[1:], end], strict=True):
            yield first, last, self._follow(first, by_item[first])

    def _follow(self, item: int, tags: list[Any]) -> bool:
        changed: set[str] = set()
        usrp_tuned = False
        # The time is compared with the old rate, so it goes first.
        for key, tag in sorted(((_text(tag.key), tag) for tag in tags), key=lambda pair: pair[0] != "rx_time"):
            # A tag of the wrong type is no reason to end the stream.
            with contextlib.suppress(TypeError, ValueError, RuntimeError, IndexError, OverflowError):
                if self._apply(item, key, tag.value):
                    changed.add(key)
            if key not in _STREAM_KEYS and is_users(key):
                self._user_tags.append((item, key, tag.value))
            usrp_tuned |= key == "rx_freq" and _text(tag.srcid).startswith("usrp_source")
        self.realtime |= usrp_tuned
        # gr-uhd repeats rx_freq after an overflow, which shows as a gap, and after any tuning call.
        if "rx_freq" in changed or (usrp_tuned and "rx_time" not in changed):
            settle_s = (USRP_SETTLE_S if usrp_tuned else 0) if self._settle_s is None else self._settle_s
            self.settled_from = item + math.ceil(settle_s * self.sample_rate / self._decimation)
            return True
        return bool(changed)

    def _apply(self, item: int, key: str, value: Pmt) -> bool:
        """Take note of one tag, and say whether it breaks the stream."""
        if key == "rx_time":
            seconds, fraction = pmt.to_python(value)
            anchor, expected = (item, int(seconds), _finite(fraction)), self.time_of(item)
            self._anchor = anchor
            # A decimator moves a tag to the nearest item, so up to one item's difference is no gap.
            tolerance_s = (self._decimation - 0.5 if self._decimation == 1 else self._decimation) / self.sample_rate
            return expected is None or abs(seconds - expected[0] + fraction - expected[1]) > tolerance_s
        if key == "rx_freq":
            before, self.frequency_hz = self.frequency_hz, max(_finite(pmt.to_python(value)), 0) or None
            return before != self.frequency_hz
        if key == "rx_rate" and (rate := _finite(pmt.to_python(value))) > 0 and rate != self.sample_rate:
            if now := self.time_of(item):
                self._anchor = (item, *now)
            self.sample_rate = rate
            return True
        if key == "ring_radius_m":
            self.ring_radius_m = _finite(pmt.to_python(value))
        if key in ("realtime", "overdrive"):
            setattr(self, key, bool(pmt.to_python(value)))
        if key == "phase_errors_deg":
            table = np.asarray(pmt.to_python(value), float).ravel()
            self.phase_errors_deg = table if table.size and np.isfinite(table).all() else None
        if key in _LABELS:
            # Calibration tags a new set of corrections even when its state stays "ok".
            same = key != "calibration" and key in self.labels and pmt.equal(self.labels[key], value)
            self.labels[key] = value
            return not same
        return False


def _text(value: Pmt) -> str:
    try:
        return str(value)
    except UnicodeError:
        return ""


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    return float(value)
