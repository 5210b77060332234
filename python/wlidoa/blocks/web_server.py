"""The DOA Web Server block."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Sequence

from ..arrays.base import Array, checked_array
from ..outputs.connections import checked_name
from ..outputs.server import LOOPBACK, USUAL_PORT, WebServer, new_token
from ..outputs.state import Bulletin, Condition, Surroundings
from ..radios.gpsd import Fix
from .support.base import log, survives_error
from .support.bulletin_sink import BulletinSink
from .support.diagnostics import Upstream


class web_server(BulletinSink):
    """Serves the results on the `doa` port as a web page, as JSON, and to the KrakenSDR's map tools.

    Args:
        array: the sensors, as the DOA Sink has them.
        port: 0 takes a free one.
        listen: the address to listen on; "0.0.0.0" lets other computers in.
        name: the station's, which must differ from that of every other station on a map.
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
        self._upstream, self._place = Upstream(), [Fix.of(location)]
        surroundings = functools.partial(_surroundings, checked_name(name), self._place, self._upstream)
        bulletin = Bulletin(checked_array(array), surroundings)
        self._server = WebServer(bulletin, listen, port, new_token())
        # Here, so that a port that is in use is named before the flowgraph runs.
        self._server.start()
        weakref.finalize(self, self._server.stop)
        super().__init__("web_server", bulletin)
        log(self, "info", f"the page is at {self.address}")

    @property
    def address(self) -> str:
        """Of the page, with the token that lets it select the signal for the map tools."""
        return f"{self._server.address}#token={self._server.token}"

    @survives_error
    def set_location(self, location: Sequence[float] | None) -> None:
        self._place[0] = Fix.of(location)

    def start(self) -> bool:
        self._upstream.find(self)
        self._serve()
        return True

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
