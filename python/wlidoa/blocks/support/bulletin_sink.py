"""The block that hands a flowgraph's messages to a web server, which may outlive it."""

from __future__ import annotations

from gnuradio import gr

from ...outputs.state import Bulletin
from .base import keep_alive, survives_error
from .pmts import Pmt, decoded, symbol


class BulletinSink(gr.basic_block):
    def __init__(self, name: str, bulletin: Bulletin) -> None:
        self._bulletin = bulletin
        gr.basic_block.__init__(self, name=name, in_sig=None, out_sig=None)
        keep_alive(self)
        for port, handler in (("doa", self.handle_result), ("spectrum", self.handle_spectrum)):
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), handler)

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        self._bulletin.add_result(decoded(message))

    @survives_error
    def handle_spectrum(self, message: Pmt) -> None:
        self._bulletin.add_spectrum(decoded(message))
