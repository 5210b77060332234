"""The DOA Log block."""

from __future__ import annotations

import os
from pathlib import Path

from gnuradio import gr

from ..messages import Result
from ..outputs.result_log import ResultLog
from .support.base import keep_alive, log, survives_error
from .support.diagnostics import Upstream
from .support.pmts import Pmt, decoded, symbol


class doa_log(gr.basic_block):
    """Writes the results that arrive on the `doa` port to a new file.

    If the file cannot be written, a DOA Display or DOA Web Server that gets the same results says so.

    Args:
        path: ends in .csv for one row a source, or in .jsonl for one JSON object a frame. If the file
            exists, the log goes to NAME-2, NAME-3 and so on.
    """

    _must_open = True

    def __init__(self, path: str | os.PathLike[str] = "bearings.csv") -> None:
        self._log = ResultLog(path, self._must_open)
        self._lost, self._upstream, self._topic = 0, Upstream(), str(self._log.path)
        gr.basic_block.__init__(self, name="doa_log", in_sig=None, out_sig=None)
        keep_alive(self)
        self.message_port_register_in(symbol("doa"))
        self.set_msg_handler(symbol("doa"), self.handle_result)
        log(self, "info", f"logging to {self.path}")

    @property
    def path(self) -> Path:
        """The file that is being written."""
        return self._log.path

    def start(self) -> bool:
        self._upstream.find(self)
        return True

    def stop(self) -> bool:
        # The scheduler abandons the messages that are still waiting.
        while self.nmsgs(symbol("doa")):
            self.handle_result(self.delete_head_nowait(symbol("doa")))
        return True

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        try:
            self._log.write(Result.from_dict(decoded(message)))
        except OSError as error:
            self._lost += 1
            words = f"the log {self.path} cannot be written ({error.strerror or error}), so results are being lost"
            self._upstream.post(self._topic, words)
            if self._lost == 1:
                log(self, "error", words)
            return
        if self._lost:
            log(self, "warn", f"writing again, after {self._lost} results were lost")
            self._upstream.post(self._topic, None)
            self._lost = 0


class PatientLog(doa_log):
    """A station's log. If its file cannot be made, each result tries again, so a disk may be plugged in later."""

    _must_open = False

    @property
    def failure(self) -> str:
        """Why the file could not be made at first; empty if it could."""
        return self._log.failure
