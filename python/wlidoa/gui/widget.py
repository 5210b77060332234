"""The DOA Display's Qt widget."""

from __future__ import annotations

import time

from PyQt5.QtCore import QSize, QTimer
from PyQt5.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPalette, QShowEvent
from PyQt5.QtWidgets import QApplication, QScrollArea, QSizePolicy, QWidget

from .band_view import BAND_EM
from .control_errors import survive_control_errors
from .feed import Feed
from .painter import paint
from .shapes import DARK, LIGHT, Theme
from .view import LEAST_SIZE_EM, USUAL_SIZE_EM

_LEAST_EM_PX = 12
_REFRESH_S = 0.1
_LONGEST_REFRESH_S = 1.0
_PAINTING_SHARE = 0.1
"""Of one core. Painting holds Python's lock, which the blocks need too."""


def theme_of(widget: QWidget) -> Theme:
    # Style sheets often set the text's colour and leave the window's alone.
    return DARK if widget.palette().color(QPalette.WindowText).lightness() > 127 else LIGHT


class DoaWidget(QWidget):
    """Shows a feed. `view` is what it last took from it."""

    def __init__(self, feed: Feed) -> None:
        # Qt would abort the process.
        if not isinstance(QApplication.instance(), QApplication):
            raise ValueError("the DOA Display needs a QApplication; in Companion, set Generate Options to QT GUI")
        super().__init__()
        survive_control_errors()
        self._feed, self._shown = feed, False
        self.view = feed.view()
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        self.setAccessibleName("DOA Display")
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._interval_ms = round(1000 * _REFRESH_S)
        self._timer.start(self._interval_ms)

    def refresh(self) -> None:
        had_band, self.view = self.view.band, self._feed.view()
        if self.view.band and not had_band:
            self.updateGeometry()
            QTimer.singleShot(0, self._make_room)
        self.setAccessibleDescription("\n".join([self.view.headline, *self.view.notes]))
        self._timer.setInterval(self._interval_ms)
        self.update()

    def minimumSizeHint(self) -> QSize:
        return QSize(*self._with_band(LEAST_SIZE_EM)) * _LEAST_EM_PX

    def sizeHint(self) -> QSize:
        return QSize(*self._with_band(USUAL_SIZE_EM)) * self.fontInfo().pixelSize()

    def _with_band(self, size_em: tuple[int, int]) -> tuple[int, int]:
        return size_em[0], size_em[1] + BAND_EM * size_em[1] // USUAL_SIZE_EM[1] * bool(self.view.band)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        em_px = self.em_px
        if choice := self.view.click(
            complex(event.x(), event.y()) / em_px, self.width() / em_px, self.height() / em_px
        ):
            self._feed.choose(choice)
            self.refresh()

    def showEvent(self, _event: QShowEvent) -> None:
        if not self._shown:
            self._shown = True
            QTimer.singleShot(0, self._make_room)

    def _make_room(self) -> None:
        """Companion's windows first open too small, with most of the view behind scroll bars."""
        window = self.window()
        area = window.findChild(QScrollArea)
        content = area and area.widget()
        if content and content.isAncestorOf(self) and content.size() != area.viewport().size():
            wanted = window.size() - area.viewport().size() + content.sizeHint()
            window.resize(wanted.boundedTo(self.screen().availableSize() * 0.9).expandedTo(window.size()))

    @property
    def em_px(self) -> float:
        """The desktop's font size, unless the view needs a smaller one to fit or has room for a larger."""
        fitting_px, filling_px = (
            min(self.width() / width, self.height() / height)
            for width, height in map(self._with_band, (LEAST_SIZE_EM, USUAL_SIZE_EM))
        )
        return float(max(filling_px, min(fitting_px, self.fontInfo().pixelSize())))

    def paintEvent(self, _event: QPaintEvent) -> None:
        started_s, theme, em_px = time.thread_time(), theme_of(self), self.em_px
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.background))
            paint(painter, self.view.shapes(self.width() / em_px, self.height() / em_px, theme), em_px)
        interval_s = (time.thread_time() - started_s) / _PAINTING_SHARE
        self._interval_ms = round(1000 * min(max(interval_s, _REFRESH_S), _LONGEST_REFRESH_S))
