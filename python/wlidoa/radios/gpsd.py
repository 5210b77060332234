"""Position and heading from gpsd, the service that reads GPS receivers and compasses."""

from __future__ import annotations

import contextlib
import json
import math
import threading
import time
from collections import defaultdict, deque
from datetime import datetime
from typing import Any

from ..checks import real_number
from .link import Link, Stopped
from .vehicle import LASTS_S, Fix, Vehicle

USUAL_ADDRESS = "127.0.0.1:2947"

_WATCH = b'?WATCH={"enable":true,"json":true}\n'
_RETRY_S = 1.0
_MAX_LINE_BYTES = 1 << 16
_NO_FIX, _FIX_MODES = 1, (2, 3)
_TRUE_STD_DEG, _MAGNETIC_STD_DEG = 2.0, 4.0
_EPOCH_S = 0.9
"""gpsd may report one fix several times within this, as more of it comes in."""
_LEAST_LATENCY_S, _USUAL_LATENCY_S, _MOST_LATENCY_S = -0.1, 0.3, 1.5
_WRONG_CLOCK_S = 3.0
_LATENCIES = 30


def checked_address(address: Any, usual_port: int | None, name: str) -> tuple[str, int | None]:
    """From HOST or HOST:PORT."""
    host, _, port = address.strip().partition(":") if isinstance(address, str) else ("", "", "")
    if len(host.split()) != 1 or "/" in host or (port and not (port.isdecimal() and 0 < int(port) < 65535)):
        raise ValueError(f"{name} must be a host, or a host and a port such as 192.168.1.20:5000; not {address!r}")
    return host, int(port) if port else usual_port


class ReceiverClock:
    """Puts the times of one receiver's fixes on this computer's clock, which stamps the samples."""

    def __init__(self) -> None:
        self._latencies_s: deque[float] = deque(maxlen=_LATENCIES)
        self._fix_s, self._arrival_s = math.nan, math.inf

    @property
    def ahead_s(self) -> float:
        """How far this computer's clock is ahead of the receiver's, including the delay of its quickest report."""
        return min(self._latencies_s, default=0.0)

    def is_frozen(self, now_s: float) -> bool:
        return now_s - self._arrival_s > LASTS_S

    def time_s(self, fix_s: float | None, now_s: float) -> float | None:
        """Return when a fix that arrives at `now_s` was measured, or None if it only repeats an old one."""
        if fix_s is None:
            return now_s - _USUAL_LATENCY_S
        if fix_s != self._fix_s:
            if now_s - fix_s - self.ahead_s > LASTS_S:  # a clock was set
                self._latencies_s.clear()
            self._latencies_s.append(now_s - fix_s)
            self._fix_s, self._arrival_s = fix_s, now_s
        elif now_s - self._arrival_s > _EPOCH_S:
            return None
        agrees = _LEAST_LATENCY_S < self.ahead_s < _MOST_LATENCY_S
        return fix_s if agrees else fix_s + self.ahead_s - _USUAL_LATENCY_S


class Gpsd:
    """Follows gpsd on a thread of its own, reconnects, and passes the reports of all its devices to `vehicle`."""

    def __init__(self, address: str, vehicle: Vehicle) -> None:
        self._host, port = checked_address(address, int(USUAL_ADDRESS.partition(":")[2]), "gpsd's address")
        self._port, self._vehicle = port or 0, vehicle
        self._clocks: dict[str, ReceiverClock] = defaultdict(ReceiverClock)
        self._declination_deg: float | None = None
        self._speed_s = self._magnetic_s = self._fix_s = -math.inf
        self._trouble = "connecting to gpsd"
        self._stop = threading.Event()
        threading.Thread(target=self._follow, daemon=True).start()

    def close(self) -> None:
        self._stop.set()
        self._lose_fixes()

    @property
    def status(self) -> str:
        """Why there is no fix, if there is none."""
        if self._vehicle.fix:
            return ""
        now_s = time.time()
        if now_s - self._fix_s < _RETRY_S * 2 and any(clock.is_frozen(now_s) for clock in [*self._clocks.values()]):
            return "the GPS receiver is frozen: it repeats one old fix; unplug it and plug it in again"
        return self._trouble or "the GPS receiver has no fix"

    @property
    def doubts(self) -> list[str]:
        """What the user should know of the devices, in words."""
        doubts = []
        ahead_s = min((clock.ahead_s for clock in [*self._clocks.values()]), key=abs, default=0.0)
        if self._vehicle.fix and abs(ahead_s) > _WRONG_CLOCK_S:
            doubts.append(
                f"this computer's clock is {abs(ahead_s):.0f} s {'ahead of' if ahead_s > 0 else 'behind'} GPS time; "
                "set it, or other stations' bearings cannot be matched with these"
            )
        if self._declination_deg is None and time.time() - self._magnetic_s < LASTS_S:
            doubts.append("the magnetic compass is not used, because no GPS receiver has given the declination")
        return doubts

    def _follow(self) -> None:
        with contextlib.suppress(Stopped):
            while not self._stop.is_set():
                try:
                    with Link(self._host, self._port, self._stop, LASTS_S) as link:
                        self._listen(link)
                except (OSError, UnicodeError) as error:
                    cause = getattr(error, "strerror", None) or error
                    self._trouble = f"no GPS: gpsd at {self._host} port {self._port} does not answer ({cause})"
                self._lose_fixes()
                self._stop.wait(_RETRY_S)

    def _lose_fixes(self) -> None:
        for device in [*self._clocks]:
            self._vehicle.lose_fix(device)

    def _listen(self, link: Link) -> None:
        link.send(_WATCH)
        self._trouble, unfinished = "", b""
        while len(unfinished) < _MAX_LINE_BYTES:
            *lines, unfinished = (unfinished + link.poll()).split(b"\n")
            for line in lines:
                with contextlib.suppress(ValueError, AttributeError, RecursionError):
                    self._take(json.loads(line), time.time())
        raise OSError("what it sends is not gpsd's")

    def _take(self, report: dict[str, Any], now_s: float) -> None:
        kind, device = report.get("class"), str(report.get("device"))
        if kind == "ATT":
            self._take_attitude(device, report, now_s)
        elif kind == "TPV" and report.get("mode") == _NO_FIX:  # mode 0 says nothing, and compasses send it all the time
            self._vehicle.lose_fix(device)
        elif kind == "TPV" and report.get("mode") in _FIX_MODES and "lat" in report:
            self._take_fix(device, report, now_s)

    def _take_attitude(self, device: str, report: dict[str, Any], now_s: float) -> None:
        if "heading" in report:
            self._vehicle.add_heading(device, real_number("heading", report["heading"]), _TRUE_STD_DEG, now_s)
        elif "mheading" in report:
            magnetic_deg, self._magnetic_s = real_number("mheading", report["mheading"]), now_s
            if self._declination_deg is not None:
                self._vehicle.add_heading(device, magnetic_deg + self._declination_deg, _MAGNETIC_STD_DEG, now_s)

    def _take_fix(self, device: str, report: dict[str, Any], now_s: float) -> None:
        fix, self._fix_s = Fix.checked(report["lat"], report.get("lon"), report.get("speed", 0)), now_s
        if "magvar" in report:  # gpsd's manual says that west is positive, but its drivers send east as positive
            self._declination_deg = real_number("magvar", report["magvar"])
        if "speed" in report:
            self._speed_s = now_s
        elif now_s - self._speed_s < 2 * _EPOCH_S:  # half a fix, and the rest follows
            return
        if (time_s := self._clocks[device].time_s(_unix_s(report.get("time")), now_s)) is not None:
            course_deg = real_number("track", report["track"]) if "track" in report else None
            self._vehicle.add_fix(device, fix, course_deg, time_s)


def _unix_s(text: Any) -> float | None:
    try:
        return datetime.fromisoformat(str(text).replace("Z", "+00:00")).timestamp()
    except ValueError:
        return None
