"""The DOA Web Server block."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Sequence

from ..arrays.base import Array, checked_array
from ..outputs.connections import checked_name
from ..outputs.exports import Condition, Surroundings
from ..outputs.server import LOOPBACK, USUAL_PORT, WebServer, new_token
from ..radios.vehicle import Fix
from ..tracking.view_model import ViewModel
from .support.base import log, survives_error
from .support.diagnostics import Upstream
from .support.view_sink import Inbox, ViewSink


class web_server(ViewSink):
    """Serves the results on the `doa` port as a web page, as JSON, and to the KrakenSDR's map tools.

    Args:
        array: the sensors, as the DOA Sink has them.
        port: the TCP port to listen on. With 0, the server takes a free one.
        listen: the address to listen on; "0.0.0.0" lets other computers in.
        name: the station's name, which must differ from that of every other station on a map.
        location: its latitude and longitude in degrees, if they are known.
    """

    def __init__(
        self,
        array: Array,
        port: int = USUAL_PORT,
        *,
        listen: str = LOOPBACK,
        name: str = "wlidoa",
        location: Sequence[float] | None = None,
    ) -> None:
        inbox, self._place = Inbox(ViewModel(checked_array(array))), [Fix.of(location)]
        surroundings = functools.partial(_surroundings, checked_name(name), self._place, inbox.upstream)
        self._server = WebServer(inbox.model, surroundings, listen, port, new_token())
        # Here, so that a port that is in use is named before the flowgraph runs.
        self._server.start()
        weakref.finalize(self, self._server.stop)
        super().__init__("web_server", inbox)
        log(self, "info", f"the page is at {self.address}")

    @property
    def address(self) -> str:
        """The page's address, with the token that lets it select the signal for the map tools."""
        return f"{self._server.address}#token={self._server.token}"

    @survives_error
    def set_location(self, location: Sequence[float] | None) -> None:
        """Set the station's latitude and longitude in degrees, or None if they are unknown."""
        self._place[0] = Fix.of(location)

    def start(self) -> bool:
        self._serve()
        return super().start()

    @survives_error
    def _serve(self) -> None:
        self._server.start()

    def stop(self) -> bool:
        self._server.stop()
        return True


def _surroundings(name: str, place: list[Fix | None], upstream: Upstream) -> Surroundings:
    diagnostics = upstream.diagnostics()
    radio = next((Condition(False, diagnostic.text) for diagnostic in diagnostics if diagnostic.withdraws), None)
    return Surroundings(
        name, place[0], radio=radio, notes=[diagnostic.text for diagnostic in diagnostics if not diagnostic.withdraws]
    )
