"""The block that hands a flowgraph's messages to a view model."""

from __future__ import annotations

import functools

from gnuradio import gr

from ...arrays.base import checked_array
from ...messages import Result
from ...signals.band.waterfall import Spectrum
from ...tracking.tracker import Tracker
from ...tracking.view_model import ViewModel
from .base import keep_alive, survives_error
from .diagnostics import Upstream
from .pmts import Pmt, decoded, symbol


class Inbox:
    """Decodes messages into `model`. It is no block, since a window or a server may outlive the flowgraph."""

    def __init__(self, model: ViewModel) -> None:
        self.model, self.upstream = model, Upstream()

    def add_result(self, message: Pmt, arrival_s: float) -> None:
        result = Result.from_dict(decoded(message))
        lacks_tracks = result.tracks is None and self._wants_tracks(result)
        self.model.add_result(self._tracker.follow(result) if lacks_tracks else result, arrival_s)

    def add_spectrum(self, message: Pmt, arrival_s: float) -> None:
        self.model.add_spectrum(Spectrum.of(decoded(message)), arrival_s)

    def _wants_tracks(self, result: Result) -> bool:
        return True

    @functools.cached_property
    def _tracker(self) -> Tracker:
        """Only a flowgraph without a Tracker block gets this one in its place."""
        return Tracker(checked_array(self.model.array))


class ViewSink(gr.basic_block):
    """Has the ports `doa` and `spectrum`, and finds the blocks upstream whose diagnostics are to be shown."""

    def __init__(self, name: str, inbox: Inbox) -> None:
        self._inbox = inbox
        gr.basic_block.__init__(self, name=name, in_sig=None, out_sig=None)
        keep_alive(self)
        for port, handler in (("doa", self.handle_result), ("spectrum", self.handle_spectrum)):
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), handler)

    def start(self) -> bool:
        self._inbox.upstream.find(self)
        return True

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        self._inbox.add_result(message, self._inbox.model.clock())

    @survives_error
    def handle_spectrum(self, message: Pmt) -> None:
        self._inbox.add_spectrum(message, self._inbox.model.clock())
