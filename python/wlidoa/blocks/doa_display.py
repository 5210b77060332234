"""The DOA Display block."""

from __future__ import annotations

from collections import deque

from ..arrays.base import Array, checked_array
from ..checks import real_number
from ..gui.view import RATE_FRAMES, Presenter
from ..gui.widget import DoaWidget
from ..messages import Result
from ..tracking.view_model import Diagnostic, ViewModel
from .support.pmts import Pmt
from .support.view_sink import Inbox, ViewSink

_MOST_WAITING = 512


class doa_display(ViewSink):
    """Draws the results that arrive on the `doa` port, and names what is amiss in the blocks upstream.

    With a Signal Finder's `spectrum` port connected too, it shows the whole band.
    Put its `widget` in a Qt layout, or show() it.

    Args:
        array: the sensors, as the DOA Sink has them.
        title: plain text above the view.
        history_s: how many seconds the plot of angles against time reaches back, from 1 to 86,400.
    """

    def __init__(self, array: Array, title: str = "", history_s: float = 30.0) -> None:
        history_s = real_number("history_s", history_s, minimum=1, maximum=86400)
        inbox = PolledInbox(ViewModel(checked_array(array)))
        self.widget = DoaWidget(Presenter(inbox.model, str(title), history_s, inbox.poll))
        super().__init__("doa_display", inbox)


class PolledInbox(Inbox):
    """Messages wait until the window redraws, so that the display never slows the flowgraph."""

    def __init__(self, model: ViewModel) -> None:
        super().__init__(model)
        self._results: deque[tuple[Pmt, float]] = deque(maxlen=_MOST_WAITING)
        self._spectra: deque[tuple[Pmt, float]] = deque(maxlen=_MOST_WAITING // 8)
        self._faults: list[Diagnostic] = []

    def add_result(self, message: Pmt, arrival_s: float) -> None:
        self._results.append((message, arrival_s))

    def add_spectrum(self, message: Pmt, arrival_s: float) -> None:
        self._spectra.append((message, arrival_s))

    def poll(self) -> list[Diagnostic]:
        """Bring the view model up to date, and return what is amiss, the source's trouble first."""
        for waiting, add in ((self._spectra, super().add_spectrum), (self._results, super().add_result)):
            for left in range(len(waiting), 0, -1):
                message, arrival_s = waiting.popleft()
                # In a band every message counts, since each may be another signal's only one.
                if self.model.is_band or left <= RATE_FRAMES:
                    try:
                        add(message, arrival_s)
                        self._faults = []
                    except ValueError as error:
                        self._faults = [Diagnostic(str(error), withdraws=True)]
        return self.upstream.diagnostics() + self._faults

    def _wants_tracks(self, result: Result) -> bool:
        return self.model.is_band or result.snr_db is not None
