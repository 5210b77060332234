"""The Tracker block."""

from __future__ import annotations

import threading
import time
from collections import deque
from typing import Any

import pmt
from gnuradio import gr

from ..arrays.base import Array
from ..messages import Pose, Result
from ..tracking.poses import checked_heading, middle_s
from ..tracking.tracker import USUAL_HOLD_S, Tracker
from .support.base import keep_alive, survives_error
from .support.pmts import Pmt, decoded, symbol, to_pmt

_LONGEST_WAIT_S = 2.0
_POSE_KEYS = ("heading_deg", "heading_std_deg", "bearings_deg", "latitude_deg", "longitude_deg", "speed_m_s")


class tracker(gr.basic_block):
    """Passes each result on the `doa` port on, with the track of each source and, given a heading, its bearing.

    The `heading` port takes a number of degrees, or a pose. While timed poses keep coming, a result waits for the one
    that follows it, for 2 s at most. So it gets the right heading in a turn, and the same one when it is replayed.

    Args:
        array: the sensors, as the DOA Sink has them.
        heading_deg: where the array's forward direction points, in degrees clockwise from true north, or None.
        hold_s: how many seconds a silent track keeps its ID.
    """

    def __init__(self, array: Array, heading_deg: float | None = None, hold_s: float = USUAL_HOLD_S) -> None:
        self._tracker, self._lock = Tracker(array, heading_deg, hold_s), threading.Lock()
        self._waiting: deque[tuple[Pmt, Result, float, float]] = deque()
        """Each message, its result, its time on the poses' clock, and the end of its wait on the monotonic clock."""
        self._timer: threading.Timer | None = None
        gr.basic_block.__init__(self, name="tracker", in_sig=None, out_sig=None)
        keep_alive(self)
        self.message_port_register_out(symbol("doa"))
        for port, handler in (("heading", self.handle_heading), ("doa", self.handle_result)):
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), handler)

    def tracks(self) -> list[dict[str, Any]]:
        """Return every track that is being held, oldest first, as a dictionary with the keys of a result's tracks."""
        with self._lock:
            return [track.as_dict() for track in self._tracker.tracks()]

    @survives_error
    def set_heading_deg(self, heading_deg: float | None) -> None:
        """Set the heading from now on, in degrees clockwise from true north, or None if it is unknown."""
        self._add_pose(Pose(checked_heading(heading_deg)))

    def _add_pose(self, pose: Pose) -> None:
        self._tracker.poses.add(pose)
        self._pass_on()

    def _start_afresh(self) -> None:
        self._pass_on(at_once=True)
        with self._lock:
            self._tracker.start_afresh(None)

    def stop(self) -> bool:
        # The scheduler abandons the messages that are still waiting.
        for port, handler in (("heading", self.handle_heading), ("doa", self.handle_result)):
            while self.nmsgs(symbol(port)):
                handler(self.delete_head_nowait(symbol(port)))
        self._pass_on(at_once=True)
        return True

    @survives_error
    def handle_heading(self, message: Pmt) -> None:
        # Companion's widgets and its Variable to Message send a pair of a name and a value.
        is_named = pmt.is_pair(message) and pmt.is_number(pmt.cdr(message))
        value = decoded(pmt.cdr(message) if is_named else message)
        pose = Pose.from_dict(value if isinstance(value, dict) else {"heading_deg": value})
        if pose == Pose():
            raise ValueError("a heading must be a number of degrees, or a dictionary with heading_deg")
        self._add_pose(pose)

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        result = Result.from_dict(decoded(message))
        while self.nmsgs(symbol("heading")):  # the scheduler may serve this port first
            self.handle_heading(self.delete_head_nowait(symbol("heading")))
        time_s = self._tracker.poses.clock_s(middle_s(result))
        self._waiting.append((message, result, time_s, time.monotonic() + _LONGEST_WAIT_S))
        self._pass_on()

    @survives_error
    def _pass_on(self, at_once: bool = False) -> None:
        """Publish the results whose wait is over, in their order."""
        with self._lock:
            if self._timer:
                self._timer.cancel()
                self._timer = None
            while self._waiting:
                message, result, time_s, until_s = self._waiting[0]
                if not at_once and self._tracker.poses.awaits(time_s) and time.monotonic() < until_s:
                    self._timer = threading.Timer(until_s - time.monotonic(), self._pass_on)
                    self._timer.daemon = True
                    self._timer.start()
                    return
                self._waiting.popleft()
                tracked = self._tracker.follow(result, time_s).as_dict()
                # Added to the message itself, so that other people's keys pass on bit for bit.
                for key in filter(tracked.__contains__, ("tracks", "hold_s", *_POSE_KEYS)):
                    message = pmt.dict_add(message, symbol(key), to_pmt(tracked[key]))
                self.message_port_pub(symbol("doa"), message)
