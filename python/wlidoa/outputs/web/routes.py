"""What the web server answers."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any

from aiohttp import web

from ...checks import whole_number
from ...files.writing import json_line
from .bulletin import Bulletin
from .exports import aggregator_xml, phone_csv
from .guards import HEADERS, Guards
from .streams import Stream, event

Action = Callable[[dict[str, Any]], None]
"""Carries out a request's JSON object on a thread of its own, or raises a ValueError."""
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

TICK_S = 0.2
_HISTORY_TICKS = 75
_MAX_BODY_BYTES = 16384
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Routes:
    def __init__(self, bulletin: Bulletin, guards: Guards, actions: Mapping[str, Action]) -> None:
        self._bulletin, self._guards = bulletin, guards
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
        return application

    def tick(self) -> None:
        results, band = self._bulletin.take_news()
        wanted = results if self._results.listeners else []
        self._results.publish(
            b"".join(event("result", {k: v for k, v in one.items() if k != "measured"}) for one in wanted)
        )
        state = event("state", self._bulletin.state()) if self._page.listeners else b""
        self._page.publish(event("band", band) if band else b"", state)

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
            response.headers.update(HEADERS)
        return response

    async def _phone_csv(self, _request: web.Request) -> web.Response:
        return web.Response(text=phone_csv(self._bulletin.moment()), content_type="text/plain")

    async def _aggregator_xml(self, request: web.Request) -> web.Response:
        return web.Response(
            body=aggregator_xml(self._bulletin.moment(), "mirror" in request.query), content_type="text/xml"
        )

    async def _state(self, _request: web.Request) -> web.Response:
        return web.json_response(text=json_line(self._bulletin.state()))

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
            try:
                await asyncio.get_running_loop().run_in_executor(None, action, fields)
            except (ValueError, OverflowError, OSError) as error:
                raise web.HTTPBadRequest(
                    text=ascii(str(error))[1:-1] if not str(error).isprintable() else str(error)
                ) from None
            return await self._state(request)

        return act

    def _select(self, fields: dict[str, Any]) -> None:
        number = fields.get("id")
        self._bulletin.choose(None if number is None else whole_number("id", number))


def _constant(body: bytes, content_type: str) -> Handler:
    async def give(_request: web.Request) -> web.StreamResponse:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return give
