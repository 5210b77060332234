"""The DOA Display block."""

from __future__ import annotations

import functools

from gnuradio import gr

from ..arrays.base import Array, checked_array
from ..checks import real_number
from ..gui.control_errors import recent_control_errors
from ..gui.presenter import Feed
from ..gui.widget import DoaWidget
from ..tracking.view_model import Diagnostic
from .support.base import keep_alive, survives_error
from .support.diagnostics import Upstream
from .support.pmts import Pmt, decoded, symbol


class doa_display(gr.basic_block):
    """Draws the results that arrive on the `doa` port, and names what is amiss in the blocks upstream.

    With a Signal Finder's `spectrum` port connected too, it shows the whole band.
    Put its `widget` in a Qt layout, or show() it.

    Args:
        array: the sensors, as the DOA Sink has them.
        title: plain text above the view.
        history_s: how far back the plot of bearings against time reaches.
    """

    def __init__(self, array: Array, title: str = "", history_s: float = 30.0) -> None:
        history_s = real_number("history_s", history_s, minimum=1, maximum=86400)
        self._upstream = Upstream()
        diagnostics = functools.partial(_diagnostics, self._upstream)
        self._feed = Feed(checked_array(array), str(title), history_s, decoded, diagnostics=diagnostics)
        self.widget = DoaWidget(self._feed)
        gr.basic_block.__init__(self, name="doa_display", in_sig=None, out_sig=None)
        keep_alive(self)
        for port, handler in (("doa", self.handle_result), ("spectrum", self.handle_spectrum)):
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), handler)

    def start(self) -> bool:
        self._upstream.find(self)
        return True

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        self._feed.add(message)

    @survives_error
    def handle_spectrum(self, message: Pmt) -> None:
        self._feed.add_spectrum(message)


def _diagnostics(upstream: Upstream) -> list[Diagnostic]:
    return upstream.diagnostics() + recent_control_errors()
