"""The Completion Inspector block, and its widget."""

from __future__ import annotations

from collections import deque

import numpy as np
from PyQt5.QtGui import QMouseEvent

from ..arrays.base import Array, checked_array
from ..estimation.pipeline import Filled
from ..estimation.results import Completion
from ..gui.inspection import LEAST_SIZE_EM, USUAL_SIZE_EM, Inspection
from ..gui.shapes import Shape, Text, Theme
from ..gui.widget import ShapeWidget
from .support.frame_block import FrameBlock
from .support.tags import HISTORY, MEASURED, SOLVER, WEIGHTS, Tags

_WAITING = "Waiting for the first frame."
_NO_COMPLETER = "These frames have passed no ADMM Array Completer. Connect this block to the Completer's output."


class completion_inspector(FrameBlock):
    """Shows what the ADMM Array Completer made of each frame. Connect it to the Completer's output, beside the Sink.

    Its five plots are those of `plot_completion`. It only draws, and skips the frames that it has no time for. Put its
    `widget` in a Qt layout, or show() it.

    Args:
        array: Where the M antennas are, as the Completer has them.
        snapshots: The number T of snapshots in each frame. An input item holds T rows of `array.size` samples.
    """

    def __init__(self, array: Array, snapshots: int = 1) -> None:
        size = checked_array(array).size
        self._latest: deque[Inspection | str] = deque(maxlen=1)
        self.widget = InspectorWidget(self._latest)
        super().__init__("completion_inspector", array, snapshots, size, 0)

    def process(self, samples: np.ndarray, tags: Tags) -> None:
        measured, report = tags.value(MEASURED), tags.value(SOLVER)
        if measured is None or report is None:
            self._latest.append(_NO_COMPLETER)
            return
        frame, completion = tags.frame(measured), Completion(samples.astype(complex), **report)
        filled = Filled(completion, weights=tags.value(WEIGHTS), history=tags.value(HISTORY))
        self._latest.append(Inspection(self._array.at_frequency(frame.frequency_hz), frame, tags.settings(), filled))


class InspectorWidget(ShapeWidget):
    """`shown` is the frame on show, or words for why there is none. Its curves are computed only when it is painted."""

    def __init__(self, latest: deque[Inspection | str]) -> None:
        super().__init__("Completion Inspector")
        self._latest, self._held = latest, False
        self.shown: Inspection | str = _WAITING

    def sizes_em(self) -> tuple[tuple[int, int], tuple[int, int]]:
        return LEAST_SIZE_EM, USUAL_SIZE_EM

    def shapes(self, width_em: float, height_em: float, theme: Theme) -> list[Shape]:
        if isinstance(self.shown, str):
            return [Text(1 + 1.2j, self.shown, theme.text)]
        note, colour = ("held; click to go on", theme.warning) if self._held else ("click to hold", theme.faint)
        return [*self.shown.shapes(width_em, height_em, theme), Text(width_em - 1 + 1.2j, note, colour, "right", 0.9)]

    def refresh(self) -> None:
        if self._latest and not self._held:
            self.shown = self._latest.pop()
            self.setAccessibleDescription(self.shown if isinstance(self.shown, str) else self.shown.headline)
            super().refresh()

    def mousePressEvent(self, _event: QMouseEvent) -> None:
        self._held = not self._held and not isinstance(self.shown, str)
        self.update()
