"""One run of a station's flowgraph, from the source to the web server."""

from __future__ import annotations

import contextlib
import itertools
import threading
from pathlib import Path

from gnuradio import gr

from ..arrays.base import Array
from ..blocks.calibration import calibration
from ..blocks.doa_log import doa_log
from ..blocks.signal_finder import signal_finder
from ..blocks.support.bulletin_sink import BulletinSink
from ..blocks.support.diagnostics import Upstream
from ..blocks.support.flowgraphs import BlockFailed
from ..blocks.support.result_block import Locator
from ..blocks.tracker import tracker
from ..estimation.settings import Settings
from ..outputs.web.bulletin import Bulletin
from .settings import StationSettings
from .sources import Source
from .tape import Tape

FRAME_RATE_HZ = 4
"""Of each signal that stays on: as often as a person can read a bearing."""


class Run:
    """Files go into `folder`, unless the settings give a whole path."""

    def __init__(
        self,
        source: Source,
        settings: StationSettings,
        array: Array,
        folder: Path,
        bulletin: Bulletin,
        log: doa_log | None,
    ) -> None:
        sensors, self.array = array.sensors, array
        self.failure = ""
        self.upstream, self._graph = Upstream(), gr.top_block("station")
        with contextlib.ExitStack() as closing:
            self.radio, rate = source.open(settings, array, closing)
            path = folder / Path(settings.calibration_file).expanduser() if settings.calibration_file else ""
            self.calibration = calibration(array, rate, path)
            self.calibration._needs_file = False
            self.finder = signal_finder(array, rate, FRAME_RATE_HZ, watch=settings.watch, ignore=settings.ignore)
            self.tape, self.tracker = Tape(folder / "recordings", array, rate), tracker(array)
            sink, outlet = Locator(array, Settings()), BulletinSink("station", bulletin)
            links = (self.radio, self.calibration), (self.calibration, self.finder), (self.calibration, self.tape)
            for (before, after), channel in itertools.product(links, range(sensors)):
                self._graph.connect((before, channel), (after, channel))
            self._graph.connect(self.finder, sink)
            self._graph.msg_connect(sink, "doa", self.tracker, "doa")
            self._graph.msg_connect(self.finder, "spectrum", outlet, "spectrum")
            for consumer in filter(None, (outlet, log)):
                self._graph.msg_connect(self.tracker, "doa", consumer, "doa")
            self._outlet, self._closing = outlet, closing.pop_all()
        self._waiter = threading.Thread(target=self._wait, daemon=True)

    def start(self) -> None:
        self._graph.start()
        self.upstream.find(self._outlet)
        self._waiter.start()

    @property
    def has_ended(self) -> bool:
        return not self._waiter.is_alive()

    def close(self) -> None:
        self._graph.stop()
        self._waiter.join()
        self._closing.close()

    def _wait(self) -> None:
        try:
            self._graph.wait()
        except BlockFailed as error:
            self.failure = str(error)
