"""The web server, on a thread of its own."""

from __future__ import annotations

import asyncio
import errno
import logging
import secrets
import socket
import threading
from collections.abc import Iterable, Mapping

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ...checks import whole_number
from .bulletin import Bulletin
from .guards import Guards
from .routes import TICK_S, Action, Routes

USUAL_PORT = 8081
"""Where the KrakenSDR's phone app looks."""
LOOPBACK = "127.0.0.1"

_log = logging.getLogger(__name__)
# A client's malformed request gets its refusal, and is no news for the console.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | OSError)))


def new_token() -> str:
    return secrets.token_hex(12)


class WebServer:
    """Serves between `start` and `stop`, any number of times.

    Args:
        listen, port: where. A port of 0 takes a free one.
        names: further names that clients may call this computer by.
        actions: what a POST to /api/NAME does.
    """

    def __init__(
        self,
        bulletin: Bulletin,
        listen: str,
        port: int,
        token: str,
        names: Iterable[str] = (),
        actions: Mapping[str, Action] | None = None,
    ) -> None:
        if not isinstance(listen, str) or len(listen.split()) != 1:
            raise ValueError(f"the address to listen on must be one such as {LOOPBACK} or 0.0.0.0, not {listen!r}")
        self._listen, self.port, self.token = listen.strip(), whole_number("the port", port, 0, 65535), token
        self._bulletin, self._actions = bulletin, actions or {}
        self._guards = Guards(token, [self._listen, *names])
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    @property
    def address(self) -> str:
        """Of the page."""
        host = f"{socket.gethostname().partition('.')[0]}.local" if self._listen in ("0.0.0.0", "::") else self._listen
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"

    def start(self) -> None:
        if self._thread:
            return
        try:
            listener = socket.create_server(
                (self._listen, self.port), family=socket.AF_INET6 if ":" in self._listen else socket.AF_INET
            )
        except (OSError, UnicodeError) as error:
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                raise OSError(f"port {self.port} is in use; stop the other program, or choose another port") from None
            raise OSError(f"cannot listen on {self._listen} port {self.port}: {error}") from None
        self.port = listener.getsockname()[1]
        self._stop.clear()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(listener)), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if (thread := self._thread) and thread is not threading.current_thread():
            thread.join()
        self._thread = None

    async def _serve(self, listener: socket.socket) -> None:
        routes = Routes(self._bulletin, self._guards, self._actions)
        runner = web.AppRunner(
            routes.application(), access_log=None, logger=_log, lingering_time=0.5, auto_decompress=False
        )
        await runner.setup()
        assert runner.server is not None
        server = await asyncio.get_running_loop().create_server(runner.server, sock=listener)
        while not self._stop.is_set():
            try:
                routes.tick()
            except Exception:  # a result from another machine may hold anything, and the page must go on
                _log.exception("a result could not be served")
            self._guards.drop_idlers(runner.server.connections)
            await asyncio.sleep(TICK_S)
        server.close()
        for connection in runner.server.connections:
            if connection.transport:
                connection.transport.abort()
        await asyncio.sleep(0)
