"""Which version of Heimdall a computer runs."""

from __future__ import annotations

import contextlib
import socket
from collections.abc import Iterable

from .kraken_protocols import PROTOCOLS, ProtocolV1

_PATIENCE_S = 1.5


def probe(host: str, port: int | None, versions: Iterable[str] = ("v2", "v1")) -> str | None:
    """The first of `versions` that answers. `port` is the data port, if it is not the usual one.

    It asks at the control port, since version 1 takes only one data client. There version 2 speaks first, and
    version 1 never does.
    """
    for version in versions:
        address = host, (port or PROTOCOLS[version].data_port) + 1
        with contextlib.suppress(OSError, UnicodeError), socket.create_connection(address, _PATIENCE_S) as link:
            found = version
            if port:
                try:
                    found = "v2" if link.recv(1) else ""
                except TimeoutError:
                    found = "v1"
            if found == "v1":
                link.sendall(ProtocolV1.control_farewell)
            if found and found in versions:
                return found
    return None
