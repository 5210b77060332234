"""Position and heading from gpsd."""

from __future__ import annotations

import contextlib
import json
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..checks import real_number
from .link import Link, Stopped

USUAL_ADDRESS = "127.0.0.1:2947"

_WATCH = b'?WATCH={"enable":true,"json":true}\n'
_LASTS_S = 5.0
_RETRY_S = 1.0
_MAX_LINE_BYTES = 1 << 16
_LEAST_SPEED_M_S = 2.0
"""Below this, the course over ground is mostly noise."""


@dataclass(frozen=True)
class Fix:
    latitude_deg: float
    longitude_deg: float
    speed_m_s: float = 0.0

    @classmethod
    def of(cls, location: Any) -> Fix | None:
        """From a typed latitude and longitude, or None."""
        if location is None:
            return None
        if not isinstance(location, Sequence) or len(location) != 2:
            raise ValueError(
                f"a location is a latitude and a longitude, such as 51.4779, -0.0015; not {location!r:.80}"
            )
        return cls.checked(*location)

    @classmethod
    def checked(cls, latitude_deg: Any, longitude_deg: Any, speed_m_s: float = 0.0) -> Fix:
        place = (
            real_number("the latitude", latitude_deg, -90, 90),
            real_number("the longitude", longitude_deg, -180, 180),
        )
        if place == (0, 0):
            raise ValueError("0, 0 is what programs report without a position; give the true one, or none")
        return cls(*place, speed_m_s)


def checked_address(address: Any, usual_port: int | None, name: str) -> tuple[str, int | None]:
    """From HOST or HOST:PORT."""
    host, _, port = address.strip().partition(":") if isinstance(address, str) else ("", "", "")
    if len(host.split()) != 1 or "/" in host or (port and not (port.isdecimal() and 0 < int(port) < 65535)):
        raise ValueError(f"{name} must be a host, or a host and a port such as 192.168.1.20:5000; not {address!r}")
    return host, int(port) if port else usual_port


class Gpsd:
    """Follows gpsd on a thread of its own, and reconnects. `on_heading` is given each new heading, or None."""

    def __init__(self, address: str, on_heading: Callable[[float | None], None]) -> None:
        self._host, port = checked_address(address, int(USUAL_ADDRESS.partition(":")[2]), "gpsd's address")
        self._port, self._on_heading = port or 0, on_heading
        self._fix: Fix | None = None
        self._fix_s = self._compass_s = -_LASTS_S
        self._trouble = "connecting to gpsd"
        self.heading_deg: float | None = None
        self._stop = threading.Event()
        threading.Thread(target=self._follow, daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    @property
    def fix(self) -> Fix | None:
        return self._fix if time.monotonic() - self._fix_s < _LASTS_S else None

    @property
    def status(self) -> str:
        """Why there is no fix, if there is none."""
        return "" if self.fix else self._trouble or "the GPS receiver has no fix"

    def _follow(self) -> None:
        with contextlib.suppress(Stopped):
            while not self._stop.is_set():
                try:
                    with Link(self._host, self._port, self._stop, _LASTS_S) as link:
                        self._listen(link)
                except (OSError, UnicodeError) as error:
                    cause = getattr(error, "strerror", None) or error
                    self._trouble = f"no GPS: gpsd at {self._host} port {self._port} does not answer ({cause})"
                self._fix = None
                self._turn(None)
                self._stop.wait(_RETRY_S)

    def _listen(self, link: Link) -> None:
        link.send(_WATCH)
        self._trouble, unfinished = "", b""
        while len(unfinished) < _MAX_LINE_BYTES:
            *lines, unfinished = (unfinished + link.poll()).split(b"\n")
            for line in lines:
                with contextlib.suppress(ValueError, AttributeError, RecursionError):
                    self._take(json.loads(line))
            # Without a fix or a compass, the vehicle may turn unseen.
            if not self.fix and time.monotonic() - self._compass_s > _LASTS_S:
                self._turn(None)
        raise OSError("what it sends is not gpsd's")

    def _take(self, report: dict[str, Any]) -> None:
        now_s = time.monotonic()
        if report.get("class") == "ATT" and "heading" in report:
            self._turn(real_number("heading", report["heading"]) % 360)
            self._compass_s = now_s
        elif report.get("class") == "TPV" and report.get("mode") not in (2, 3):
            self._fix = None
        elif report.get("class") == "TPV" and "lat" in report:
            speed_m_s = real_number("speed", report.get("speed", 0), minimum=0)
            self._fix, self._fix_s = Fix.checked(report["lat"], report.get("lon"), speed_m_s), now_s
            if speed_m_s >= _LEAST_SPEED_M_S and "track" in report and now_s - self._compass_s > _LASTS_S:
                self._turn(real_number("track", report["track"]) % 360)

    def _turn(self, heading_deg: float | None) -> None:
        if not self._stop.is_set() and (heading_deg is not None or self.heading_deg is not None):
            self.heading_deg = heading_deg
            self._on_heading(heading_deg)
