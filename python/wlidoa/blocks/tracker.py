"""The Tracker block."""

from __future__ import annotations

import threading
from typing import Any

import pmt
from gnuradio import gr

from ..arrays.base import Array
from ..messages import Pose, Result
from ..tracking.tracker import USUAL_HOLD_S, Tracker
from .support.base import keep_alive, survives_error
from .support.pmts import Pmt, decoded, symbol, to_pmt


class tracker(gr.basic_block):
    """Passes each result on the `doa` port on, with the track of each source and, given a heading, its bearing.

    Args:
        array: the sensors, as the DOA Sink has them.
        heading_deg: where the array's forward direction points, in degrees clockwise from true north, or None.
        hold_s: how many seconds a silent track keeps its ID.
    """

    def __init__(self, array: Array, heading_deg: float | None = None, hold_s: float = USUAL_HOLD_S) -> None:
        self._tracker, self._lock = Tracker(array, heading_deg, hold_s), threading.Lock()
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
        self._tracker.headings.add(heading_deg)

    def _start_afresh(self, heading_deg: float | None) -> None:
        with self._lock:
            self._tracker.start_afresh(heading_deg)

    def stop(self) -> bool:
        # The scheduler abandons the messages that are still waiting.
        while self.nmsgs(symbol("doa")):
            self.handle_result(self.delete_head_nowait(symbol("doa")))
        return True

    @survives_error
    def handle_heading(self, message: Pmt) -> None:
        # Companion's widgets and its Variable to Message send a pair of a name and a value.
        is_named = pmt.is_pair(message) and pmt.is_number(pmt.cdr(message))
        value = decoded(pmt.cdr(message) if is_named else message)
        pose = Pose.from_dict(value if isinstance(value, dict) else {"heading_deg": value})
        if pose.heading_deg is None:
            raise ValueError("a heading must be a number of degrees, or a dictionary with heading_deg")
        self._tracker.headings.add(pose.heading_deg, pose.time_s)

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        with self._lock:
            tracked = self._tracker.follow(Result.from_dict(decoded(message))).as_dict()
        # Added to the message itself, so that other people's keys pass on bit for bit.
        for key in filter(tracked.__contains__, ("tracks", "hold_s", "heading_deg", "bearings_deg")):
            message = pmt.dict_add(message, symbol(key), to_pmt(tracked[key]))
        self.message_port_pub(symbol("doa"), message)
