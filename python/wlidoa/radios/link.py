"""A TCP connection to a radio that follows a stop request, and what the radio's protocol delivers over it."""

from __future__ import annotations

import math
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

CALIBRATING = "the receiver is still calibrating, which can take a minute"
POLL_S = 0.05
_CONNECT_TIMEOUT_S = 3.0
# A host that has lost power or its cable closes nothing. With these the system finds out in about 15 s.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 5, "TCP_USER_TIMEOUT": 15_000}


@dataclass(frozen=True)
class Packet:
    """Calibrated, synchronised samples."""

    samples: np.ndarray
    """Shape (M, n), complex64."""
    frequency_hz: float
    sample_rate_hz: float
    time_s: float
    """Unix time of the first sample."""
    overdrive: bool
    follows: bool
    """Whether it continues the packet before it, without a gap or a change of settings."""
    gain_db: float
    ring_radius_m: float | None = None
    """Of the antennas that a wideband KrakenSDR has switched to; None for any other receiver."""


@dataclass(frozen=True)
class Complaint:
    """The server's reason for turning a request down."""

    text: str
    of_frequency: bool


class Stopped(Exception):
    """The owner of the link asked it to stop."""


class Link:
    """A client socket. Silence for `stall_s` raises TimeoutError, and the end of the stream ConnectionError.

    Args:
        farewell: for a server that answers requests, and must not be left while it owes an answer. Silence then
            only calls `on_stall`. A stop lets `read` go on for `stall_s`, and this replaces the next request.
    """

    def __init__(
        self,
        host: str,
        port: int,
        stop: threading.Event,
        stall_s: float,
        farewell: bytes = b"",
        on_stall: Callable[[], None] = lambda: None,
    ) -> None:
        self.stall_s = stall_s
        self.received_bytes = 0
        self._stop, self._farewell, self._on_stall = stop, farewell, on_stall
        self._give_up_s = math.inf
        self._socket = socket.create_connection((host, port), _CONNECT_TIMEOUT_S)
        self._socket.settimeout(POLL_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def __enter__(self) -> Link:
        return self

    def __exit__(self, *_error: object) -> None:
        self._socket.close()

    def send(self, data: bytes) -> None:
        self._leave_if_stopped()
        self._socket.sendall(data)

    def read(self, size: int) -> np.ndarray:
        """Exactly `size` bytes."""
        data = np.empty(size, np.uint8)
        view, heard_s = data.data, time.monotonic()
        while view.nbytes:
            if self._stop.is_set():
                self._give_up_s = min(self._give_up_s, time.monotonic() + self.stall_s)
                if not self._farewell or time.monotonic() > self._give_up_s:
                    raise Stopped
            if count := self._receive(view):
                view, heard_s = view[count:], time.monotonic()
            elif time.monotonic() - heard_s > self.stall_s:
                if not self._farewell:
                    raise TimeoutError(f"nothing arrived for {self.stall_s:.3g} s")
                self._on_stall()
        return data

    def poll(self) -> bytes:
        """Whatever arrives within a moment, which may be nothing."""
        self._leave_if_stopped()
        data = bytearray(4096)
        return bytes(data[: self._receive(memoryview(data))])

    def _leave_if_stopped(self) -> None:
        if self._stop.is_set():
            self._socket.sendall(self._farewell)
            raise Stopped

    def _receive(self, view: memoryview) -> int:
        try:
            count = self._socket.recv_into(view)
        except TimeoutError as error:
            if error.errno:  # from the network, not from the poll interval
                raise
            return 0
        if not count:
            raise ConnectionError("the server closed the connection")
        self.received_bytes += count
        return count
