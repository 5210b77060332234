"""Keeps a window alive when an entry box raises, as GNU Radio's own does on a typing mistake.

PyQt aborts the process on an exception in a slot, unless sys.excepthook has been replaced. The hook belongs to the
user's program, so it is borrowed only while an entry box handles a key, and is then put back.
"""

from __future__ import annotations

import sys
import time
from types import TracebackType

from PyQt5.QtCore import QEvent, QObject, QTimer
from PyQt5.QtWidgets import QApplication, QLineEdit, QWidget

from ..tracking.view_model import Diagnostic

_SHOWN_S = 10.0
_last: list[tuple[float, Diagnostic]] = []


class EntryGuard(QObject):
    """Guards the application's entry boxes for as long as `parent` exists."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self._delivering = False
        # Once the window is built, and again for boxes that are added later.
        QTimer.singleShot(0, self._watch)
        QApplication.instance().focusChanged.connect(self._watch)

    def _watch(self, *_: object) -> None:
        for widget in QApplication.allWidgets():
            if isinstance(widget, QLineEdit):
                widget.installEventFilter(self)

    def eventFilter(self, box: QObject, event: QEvent) -> bool:
        if self._delivering or event.type() not in (QEvent.KeyPress, QEvent.FocusOut):
            return False
        report = sys.excepthook

        def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
            _last[:] = [(time.monotonic(), Diagnostic(f"a control failed: {str(error) or kind.__name__}"))]
            report(kind, error, trace)

        self._delivering, sys.excepthook = True, hook
        try:
            QApplication.sendEvent(box, event)
        finally:
            self._delivering, sys.excepthook = False, report
        event.accept()  # or Qt would offer it to the box's parents a second time
        return True


def recent_control_errors() -> list[Diagnostic]:
    return [diagnostic for raised_s, diagnostic in _last if time.monotonic() - raised_s < _SHOWN_S]
