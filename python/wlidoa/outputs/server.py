"""The web server, on a thread of its own, and what it answers."""

from __future__ import annotations

import asyncio
import errno
import functools
import json
import logging
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ..checks import whole_number
from ..files.writing import json_line
from ..messages import OK
from ..tracking.view_model import ViewModel
from .connections import Guards, Stream, event, headers_allowing
from .exports import Surroundings, aggregator_xml, phone_csv, state, waterfall_mark, waterfall_row

USUAL_PORT = 8081
"""Where the KrakenSDR's phone app looks."""
LOOPBACK = "127.0.0.1"

_log = logging.getLogger(__name__)
# A client's malformed request gets its refusal, and is no news for the console.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | OSError)))

Action = Callable[[dict[str, Any]], dict[str, Any] | None]
"""Carries out a request's JSON object on a thread of its own, or raises a ValueError. None answers with the state."""
Document = Callable[..., tuple[str | bytes, str]]
"""Makes a body and its media type from its route's named parts, on a thread of its own, or raises a LookupError."""
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

TICK_S = 0.2
_HISTORY_TICKS = 75
_MAX_BODY_BYTES = 16384
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@dataclass(frozen=True)
class Upload:
    """Like an action, but `take` is given a file's text."""

    take: Callable[[str], None]
    max_bytes: int


@dataclass(frozen=True)
class Extras:
    """What a station serves besides its bearings."""

    documents: Mapping[str, Document] = field(default_factory=dict)
    uploads: Mapping[str, Upload] = field(default_factory=dict)
    image_origin: Callable[[], str] = str
    """Gives the one other server from which the page may load pictures, or nothing."""


def new_token() -> str:
    return secrets.token_hex(12)


class WebServer:
    """Serves between `start` and `stop`, any number of times.

    Args:
        surroundings: gives what the results do not tell, such as the station's position.
        listen, port: the address and the TCP port to listen on. A port of 0 takes a free one.
        names: further names that clients may call this computer by.
        actions: what a POST to /api/NAME does.
        extras: further routes.
    """

    def __init__(
        self,
        model: ViewModel,
        surroundings: Callable[[], Surroundings],
        listen: str,
        port: int,
        token: str,
        names: Iterable[str] = (),
        actions: Mapping[str, Action] | None = None,
        extras: Extras | None = None,
    ) -> None:
        if not isinstance(listen, str) or len(listen.split()) != 1:
            raise ValueError(f"the address to listen on must be one such as {LOOPBACK} or 0.0.0.0, not {listen!r}")
        self._listen, self.port, self.token = listen.strip(), whole_number("the port", port, 0, 65535), token
        self._guards = Guards(token, [self._listen, *names])
        self._new_routes = functools.partial(
            Routes, model, surroundings, self._guards, actions or {}, extras or Extras()
        )
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    @property
    def address(self) -> str:
        """The page's address."""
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
        routes = self._new_routes()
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


class Routes:
    def __init__(
        self,
        model: ViewModel,
        surroundings: Callable[[], Surroundings],
        guards: Guards,
        actions: Mapping[str, Action],
        extras: Extras,
    ) -> None:
        self._model, self._surroundings, self._guards, self._extras = model, surroundings, guards, extras
        self._results_sent, self._spectra_sent = model.results.count, model.spectra.count
        self._actions = {"select": self._select, **actions}
        self._results, self._page = Stream(_HISTORY_TICKS, replays=False), Stream(_HISTORY_TICKS, replays=True)

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guarded], client_max_size=_MAX_BODY_BYTES)
        get = application.router.add_get
        # The files are read now, so that no request has a say in which.
        for path in Path(__file__).with_name("page").iterdir():
            if path.suffix in _TYPES:
                get(
                    "/" if path.name == "index.html" else f"/{path.name}",
                    _constant(path.read_bytes(), _TYPES[path.suffix]),
                )
        get("/DOA_value.html", self._phone_csv)
        get("/doa.xml", self._aggregator_xml)
        get("/api/state", self._state)
        get("/api/results", self._listening(self._results), allow_head=False)
        get("/api/page", self._listening(self._page), allow_head=False)
        for name, action in self._actions.items():
            application.router.add_post(f"/api/{name}", self._acting(action))
        for route, document in self._extras.documents.items():
            get(route, _making(document))
        for name, upload in self._extras.uploads.items():
            application.router.add_post(f"/api/{name}", self._taking(upload))
        return application

    def tick(self) -> None:
        results, self._results_sent = self._model.results.since(self._results_sent)
        spectra, self._spectra_sent = self._model.spectra.since(self._spectra_sent)
        wanted = results if self._results.listeners else []
        self._results.publish(b"".join(event("result", replace(one, measured=None).as_dict()) for _, one in wanted))
        band = {
            "rows": [waterfall_row(spectrum) for _, spectrum in spectra],
            "marks": [waterfall_mark(one) for _, one in results if one.status == OK and one.duration_s is not None],
        }
        latest = event("state", state(self._model, self._surroundings())) if self._page.listeners else b""
        self._page.publish(event("band", band) if any(band.values()) else b"", latest)

    @web.middleware
    async def _guarded(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._guards.note_activity(request)
        try:
            self._guards.check_host(request)
            if request.method not in ("GET", "HEAD"):
                self._guards.check_right_to_change(request)
            response = await handler(request)
        except web.HTTPException as refusal:
            kept = {name: refusal.headers[name] for name in ("Allow", "WWW-Authenticate") if name in refusal.headers}
            response = web.json_response({"error": refusal.text}, status=refusal.status, headers=kept)
            response.force_close()
        if not response.prepared:
            response.headers.update(headers_allowing(self._extras.image_origin()))
        return response

    async def _phone_csv(self, _request: web.Request) -> web.Response:
        return web.Response(text=phone_csv(self._model, self._surroundings()), content_type="text/plain")

    async def _aggregator_xml(self, request: web.Request) -> web.Response:
        return web.Response(
            body=aggregator_xml(self._model, self._surroundings(), "mirror" in request.query), content_type="text/xml"
        )

    async def _state(self, _request: web.Request) -> web.Response:
        return web.json_response(text=json_line(state(self._model, self._surroundings())))

    def _listening(self, stream: Stream) -> Handler:
        async def listen(request: web.Request) -> web.StreamResponse:
            return await stream.serve(request, self._guards.note_activity)

        return listen

    def _acting(self, action: Action) -> Handler:
        async def act(request: web.Request) -> web.StreamResponse:
            if (request.content_length or 0) > _MAX_BODY_BYTES:
                raise web.HTTPRequestEntityTooLarge(_MAX_BODY_BYTES, request.content_length or 0)
            try:
                fields = json.loads(await request.read())
            except (ValueError, RecursionError):
                fields = None
            if not isinstance(fields, dict):
                raise web.HTTPBadRequest(text="the body must be a JSON object")
            answer = await _on_a_thread(lambda: action(fields))
            return await self._state(request) if answer is None else web.json_response(answer)

        return act

    def _taking(self, upload: Upload) -> Handler:
        async def take(request: web.Request) -> web.StreamResponse:
            body = bytearray()
            async for chunk in request.content.iter_any():
                self._guards.note_activity(request)
                body += chunk
                if len(body) > upload.max_bytes:
                    raise web.HTTPRequestEntityTooLarge(upload.max_bytes, len(body))
            await _on_a_thread(lambda: upload.take(body.decode(errors="replace")))
            return await self._state(request)

        return take

    def _select(self, fields: dict[str, Any]) -> None:
        number = fields.get("id")
        self._model.choose(None if number is None else whole_number("id", number))


async def _on_a_thread(work: Callable[[], Any]) -> Any:
    try:
        return await asyncio.get_running_loop().run_in_executor(None, work)
    except (ValueError, OverflowError, OSError) as error:
        raise web.HTTPBadRequest(text=str(error).encode(errors="backslashreplace").decode()) from None


def _making(document: Document) -> Handler:
    async def make(request: web.Request) -> web.StreamResponse:
        try:
            body, content_type = await _on_a_thread(lambda: document(**request.match_info))
        except LookupError as error:
            raise web.HTTPNotFound(text=str(error)) from None
        return web.Response(body=body.encode() if isinstance(body, str) else body, content_type=content_type)

    return make


def _constant(body: bytes, content_type: str) -> Handler:
    async def give(_request: web.Request) -> web.StreamResponse:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return give
