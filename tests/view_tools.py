"""The DOA Display without its window."""

from gnuradio.wlidoa.blocks.doa_display import PolledInbox
from gnuradio.wlidoa.blocks.support.pmts import to_pmt
from gnuradio.wlidoa.gui.view import Presenter
from gnuradio.wlidoa.tracking.view_model import ViewModel


class Display:
    """Its clock is `now_s`, which the test moves."""

    def __init__(self, array, title="", diagnostics=()):
        self.now_s = 100.0
        self.model = ViewModel(array, lambda: self.now_s)
        self._inbox = PolledInbox(self.model)
        self.view = Presenter(self.model, title, 30, lambda: [*diagnostics, *self._inbox.poll()]).view

    def add(self, message):
        self._inbox.add_result(to_pmt(message), self.now_s)
