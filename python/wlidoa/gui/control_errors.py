"""Keeps a window alive when one of its controls raises, as GNU Radio's own entry does on a typing mistake.

PyQt aborts the process on an exception in a slot, unless sys.excepthook has been replaced.
"""

from __future__ import annotations

import functools
import sys
import time
from collections import deque
from types import TracebackType

from ..tracking.view_model import Diagnostic

_SHOWN_S = 10.0
_last: deque[tuple[float, Diagnostic]] = deque(maxlen=1)


@functools.cache
def survive_control_errors() -> None:
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        _last.append((time.monotonic(), Diagnostic(f"a control failed: {str(error) or kind.__name__}")))
        report(kind, error, trace)

    sys.excepthook = hook


def recent_control_errors() -> list[Diagnostic]:
    return [diagnostic for raised_s, diagnostic in _last if time.monotonic() - raised_s < _SHOWN_S]
