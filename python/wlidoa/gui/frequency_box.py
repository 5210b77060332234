"""A box to type a frequency in. GNU Radio's own entry aborts the program on anything that float() refuses."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QGridLayout, QLabel, QLineEdit, QSizePolicy, QWidget

from .widget import theme_of

_FREQUENCY = re.compile(r"(\+?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?)\s*([kmg]?)(hz)?")
_HZ_IN = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_HIGHEST_MHZ = 1e5


def parse_mhz(text: str) -> float:
    """Return the frequency in MHz. The text may have a decimal point or comma, and may name another unit."""
    typed = _FREQUENCY.fullmatch(unicodedata.normalize("NFKC", text).strip().lower())
    if typed:
        number, prefix, hertz = typed.groups()
        prefix = prefix or ("" if hertz else "m")
        # 433,920 MHz is beyond any radio, but 1,090 MHz is not.
        if re.fullmatch(r"\+?[1-9]\d{0,2},\d{3}", number) and prefix != "g" and (prefix != "m" or len(number) < 6):
            raise ValueError(f"Type {number.replace(',', '')} or {number.replace(',', '.')}, not {number}")
        frequency_mhz = round(float(number.replace(",", ".")) * _HZ_IN[prefix] / 1e6, 9)
        if _HIGHEST_MHZ < frequency_mhz < math.inf:
            raise ValueError(f"{number} is too high: the box is in MHz, as in 433.92")
        if 0 < frequency_mhz < math.inf:
            return frequency_mhz
    raise ValueError("Type a number, like 433.92")


class FrequencyBox(QWidget):
    """Calls `chosen` with the frequency in MHz when Enter is pressed, or says beneath the box why it does not."""

    _changed = pyqtSignal(float)

    def __init__(self, label: str, frequency_mhz: float, chosen: Callable[[float], None]) -> None:
        super().__init__()
        self._chosen = chosen
        self.line_edit, self.complaint = QLineEdit(), QLabel()
        self.line_edit.setAccessibleName(label)
        self.line_edit.setMinimumWidth(self.fontMetrics().horizontalAdvance("8888.8888 "))
        self.setSizePolicy(QSizePolicy.Preferred, QSizePolicy.Fixed)
        name = QLabel(label)
        name.setTextFormat(Qt.PlainText)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(name, 0, 0)
        layout.addWidget(self.line_edit, 0, 1)
        layout.addWidget(self.complaint, 1, 0, 1, 2)
        self.line_edit.returnPressed.connect(self._enter)
        self._changed.connect(self._show)
        self._show(frequency_mhz)

    def set_frequency_mhz(self, frequency_mhz: float) -> None:
        """Show a frequency in MHz. Any thread may call this."""
        self._changed.emit(float(frequency_mhz))

    def _show(self, frequency_mhz: float) -> None:
        self._shown = f"{frequency_mhz:.12g}"
        self.line_edit.setText(self._shown)
        self.line_edit.setStyleSheet("")
        self.complaint.hide()

    def _enter(self) -> None:
        try:
            frequency_mhz = parse_mhz(self.line_edit.text())
        except ValueError as error:
            colour = theme_of(self).warning
            self.line_edit.setStyleSheet(f"border: 2px solid {colour}")
            self.line_edit.selectAll()
            self.complaint.setStyleSheet(f"color: {colour}")
            self.complaint.setText(f"{error}.\nStill set to {self._shown} MHz.")
            self.complaint.show()
            return
        self._show(frequency_mhz)
        self._chosen(frequency_mhz)
