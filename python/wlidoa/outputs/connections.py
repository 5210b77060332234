"""The web server's clients: who may ask what and for how long, and the streams of events that they listen to."""

from __future__ import annotations

import asyncio
import contextlib
import hmac
import ipaddress
import itertools
import re
import socket
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from aiohttp import web

from ..checks import line_of_text
from ..files.writing import json_line

PATIENCE_S = 10.0
"""For a request to arrive whole, and for a client to take what it is sent."""
MOST_CONNECTIONS = 256

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_HOST = re.compile(r"(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<name>[\w.-]+?)\.?)(?::\d{1,5})?")

MOST_LISTENERS = 100
_SEND_BUFFER_BYTES = 1 << 16


def headers_allowing(image_origin: str) -> dict[str, str]:
    """Return the headers for a page that may also load pictures from this origin, unless that is empty."""
    policy = f"{HEADERS['Content-Security-Policy']}; img-src 'self' data: {image_origin}".strip()
    # OpenStreetMap's servers refuse a request that does not say which site it is for.
    return (
        HEADERS | {"Content-Security-Policy": policy} | ({"Referrer-Policy": "strict-origin"} if image_origin else {})
    )


def checked_name(name: Any) -> str:
    """Return a station's name, or raise a ValueError."""
    text = line_of_text("the station's name", name).strip()
    if not 0 < len(text) <= 64:
        raise ValueError(f"the station's name must have 1 to 64 characters, and this one has {len(text)}")
    return text


class Guards:
    def __init__(self, token: str, names: Iterable[str]) -> None:
        own = socket.gethostname().lower()
        self._token, self._names = token, {"localhost", own, f"{own.partition('.')[0]}.local", *map(str.lower, names)}
        self._active_s: dict[Any, float] = {}

    def check_host(self, request: web.Request) -> None:
        """Another site can point its own name at this computer, and its pages then count as ours: DNS rebinding."""
        if (header := request.headers.get("Host")) is None:
            return  # no browser leaves it out
        found = _HOST.fullmatch(header.lower())
        host = (found["six"] or found["name"]) if found else ""
        try:
            ipaddress.ip_address(host)
        except ValueError:
            if host not in self._names:
                raise web.HTTPForbidden(
                    text="this server does not go by that name; use its address, or --allow-host"
                ) from None

    def check_right_to_change(self, request: web.Request) -> None:
        headers = request.headers
        origin = headers.get("Origin")
        foreign = origin is not None and origin.partition("://")[2].lower() != headers.get("Host", "").lower()
        if foreign or headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
            raise web.HTTPForbidden(text="another site's page may not change the station")
        given = headers.get("Authorization", "").removeprefix("Bearer ").encode(errors="replace")
        if not hmac.compare_digest(given, self._token.encode()):
            raise web.HTTPUnauthorized(
                text="this needs the token that the station printed when it started",
                headers={"WWW-Authenticate": "Bearer"},
            )

    def note_activity(self, request: web.Request) -> None:
        self._active_s[request.protocol] = time.monotonic()

    def drop_idlers(self, connections: list[Any]) -> None:
        """Close the connections that neither ask nor take anything, and the idlest if there are too many."""
        now_s = time.monotonic()
        self._active_s = {connection: self._active_s.get(connection, now_s) for connection in connections}
        for rank, connection in enumerate(sorted(connections, key=self._active_s.__getitem__, reverse=True)):
            if connection.transport and (rank >= MOST_CONNECTIONS or now_s - self._active_s[connection] > PATIENCE_S):
                connection.transport.abort()


def event(name: str, fields: Mapping[str, Any]) -> bytes:
    return f"event: {name}\ndata: {json_line(fields)}\n\n".encode()


class Stream:
    """All clients read from one short history. One that falls behind it skips ahead."""

    def __init__(self, history: int, replays: bool) -> None:
        self._chunks: deque[bytes] = deque(maxlen=history)
        self._replays, self._sent, self._latest = replays, 0, b""
        self._changed = asyncio.Event()
        self.listeners = 0

    def publish(self, chunk: bytes, latest: bytes = b"") -> None:
        """`latest` replaces the last of its kind, and is not kept in the history."""
        self._chunks.append(chunk)
        self._sent, self._latest = self._sent + 1, latest
        self._changed.set()
        self._changed = asyncio.Event()

    async def serve(self, request: web.Request, on_progress: Callable[[web.Request], None]) -> web.StreamResponse:
        if self.listeners >= MOST_LISTENERS:
            raise web.HTTPServiceUnavailable(text=f"{MOST_LISTENERS} clients are listening already")
        response = web.StreamResponse(headers={**HEADERS, "Content-Type": "text/event-stream"})
        self.listeners, seen = self.listeners + 1, 0 if self._replays else self._sent
        try:
            with contextlib.suppress(ConnectionError):
                if request.transport:
                    # Or a stalled client would later be given minutes of old news as if it were live.
                    request.transport.get_extra_info("socket").setsockopt(
                        socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES
                    )
                await response.prepare(request)
                await response.write(b"retry: 1000\n\n")
                while True:
                    if seen == self._sent:
                        await self._changed.wait()
                    unseen = itertools.islice(self._chunks, max(0, len(self._chunks) - (self._sent - seen)), None)
                    data, seen = b"".join([*unseen, self._latest]), self._sent
                    await response.write(data or b":\n\n")
                    on_progress(request)
        finally:
            self.listeners -= 1
        return response
