"""Server-sent events for many clients, of which none can hold up the others or make memory grow."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import socket
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from aiohttp import web

from ...files.writing import json_line
from .guards import HEADERS

MOST_LISTENERS = 100
_SEND_BUFFER_BYTES = 1 << 16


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
