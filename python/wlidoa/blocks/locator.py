"""The Locator block."""

from __future__ import annotations

import contextlib
import math
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gnuradio import gr

from ..arrays.base import Array, checked_array
from ..locating.locator import USUAL_WIDTH_HZ, Locator
from ..locating.state import HUNT_FORMAT
from ..messages import Pose, Result
from ..tracking.poses import Poses, middle_s, placed
from .support.base import keep_alive, log, survives_error
from .support.diagnostics import Upstream
from .support.pmts import Pmt, decoded, symbol, to_pmt

_REPORT_S, _SAVE_S = 1.0, 30.0


class locator(gr.basic_block):
    """Finds one transmitter on the map from the results of a moving array, of several stations, or of both.

    The port `doa` takes this array's results, `pose` its poses, and `stations` the results of others. About once a
    second, the port `fix` sends what `report` returns.

    Args:
        array: the antennas, as the DOA Sink has them.
        frequency_hz: the signal to follow. None takes the first that is heard.
        width_hz: the width of the band around that frequency in which results count.
        path: a file in which the hunt is kept, and from which it goes on at the next start. Empty for none.
        memory_s: for a transmitter that moves, the seconds in which a result's weight falls to 1/e. None never forgets.
        print_fixes: whether to print each report.
    """

    def __init__(
        self,
        array: Array,
        frequency_hz: float | None = None,
        width_hz: float = USUAL_WIDTH_HZ,
        path: str | os.PathLike[str] = "",
        memory_s: float | None = None,
        print_fixes: bool = False,
    ) -> None:
        self._locator, self._lock = Locator(checked_array(array), memory_s), threading.RLock()
        self._path = Path(path).expanduser() if path else None
        if self._path:
            HUNT_FORMAT.check_writable(self._path)
            if self._path.exists() and self._path.stat().st_size:
                self._locator.load(self._path)
        self._locator.follow(frequency_hz, width_hz)
        self._poses = Poses()
        self._print_fixes, self._upstream = bool(print_fixes), Upstream()
        self._heard_s: dict[str | None, float] = {}
        self._unsaved_s, self._has_placeless = 0.0, False
        gr.basic_block.__init__(self, name="locator", in_sig=None, out_sig=None)
        keep_alive(self)
        self.message_port_register_out(symbol("fix"))
        for port, handler in self._handlers():
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), handler)

    @contextlib.contextmanager
    def hunt(self) -> Iterator[Locator]:
        """Lend the `wlidoa.Locator` inside to another thread, as in `with block.hunt() as locator: locator.reset()`."""
        with self._lock:
            yield self._locator

    def report(self) -> dict[str, float]:
        """Return what is known of the fix's fields, `bearing_deg`, `bearing_std_deg`, `distance_m`, `frequency_hz`."""
        with self.hunt() as hunt:
            names = ("bearing_deg", "bearing_std_deg", "distance_m", "frequency_hz")
            values = {name: getattr(hunt, name) for name in names} | (hunt.fix.as_dict() if hunt.fix else {})
        return {name: value for name, value in values.items() if value is not None}

    @survives_error
    def set_frequency_hz(self, frequency_hz: float | None, width_hz: float | None = None) -> None:
        """Follow another signal, which has a hunt of its own."""
        with self.hunt() as hunt:
            hunt.follow(frequency_hz, width_hz)

    def start(self) -> bool:
        self._upstream.find(self)
        return True

    def stop(self) -> bool:
        # The scheduler abandons the messages that are still waiting.
        for port, handler in self._handlers():
            while self.nmsgs(symbol(port)):
                handler(self.delete_head_nowait(symbol(port)))
        self._save()
        return True

    @survives_error
    def handle_pose(self, message: Pmt) -> None:
        self._poses.add(pose := Pose.from_dict(decoded(message)))
        with self.hunt() as hunt:
            hunt.add_pose(pose)
        self._tick("pose", pose.time_s)

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        result = Result.from_dict(decoded(message))
        own = Pose.from_dict(result.as_dict())  # what a Tracker has added comes first
        result = placed(placed(result, self._poses.at(self._poses.clock_s(middle_s(result)))), own)
        with self.hunt() as hunt:
            hunt.add_result(result)
        self._tick(None, result.time_s)

    @survives_error
    def handle_station(self, message: Pmt) -> None:
        result = Result.from_dict(decoded(message))
        if None in (result.latitude_deg, result.longitude_deg, result.heading_deg):
            if not self._has_placeless:
                log(self, "warn", "a station's results have no place or no heading; give them to its Tracker")
            self._has_placeless = True
            return
        # Stations have no names, and are told apart by their places, to about 100 m.
        station = f"{result.latitude_deg:.3f} {result.longitude_deg:.3f}"
        with self.hunt() as hunt:
            hunt.add_result(result, station)
        self._tick(station, result.time_s)

    def _handlers(self) -> list[tuple[str, Any]]:
        return [("pose", self.handle_pose), ("doa", self.handle_result), ("stations", self.handle_station)]

    def _tick(self, sender: str | None, time_s: float | None) -> None:
        """Report and save when they are due. Each sender has its own clock."""
        if time_s is not None and abs(time_s - self._heard_s.get(sender, math.inf)) < _REPORT_S:
            return
        self._heard_s[sender] = time_s or 0.0
        report = self.report() | ({} if time_s is None else {"time_s": time_s})
        self.message_port_pub(symbol("fix"), to_pmt(report))
        if self._print_fixes:
            print(_in_words(report), flush=True)
        self._unsaved_s += _REPORT_S
        if self._unsaved_s >= _SAVE_S:
            self._heard_s = {sender: self._heard_s[sender]}  # a station that moves leaves many names behind
            self._save()

    def _save(self) -> None:
        self._unsaved_s = 0.0
        if self._path is None:
            return
        try:
            with self.hunt() as hunt:
                hunt.save(self._path)
        except OSError as error:
            log(self, "error", f"the hunt is not being saved: {error}")
            self._upstream.post(str(self._path), f"the hunt is not being saved: {error}")
        else:
            self._upstream.post(str(self._path), None)


def _in_words(report: dict[str, float]) -> str:
    bearing = "bearing {bearing_deg:3.0f}, " if "bearing_deg" in report else ""
    fix = "fix {latitude_deg:.5f} {longitude_deg:.5f} within {radius_m:.0f} m" if "radius_m" in report else "no fix yet"
    return (bearing + fix).format(**report)
