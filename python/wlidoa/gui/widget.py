"""The Qt widgets that paint shapes: what they share, and the DOA Display's."""

from __future__ import annotations

import contextlib
import functools
import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from types import TracebackType

import numpy as np
from PyQt5.QtCore import QEvent, QObject, QPointF, QRectF, QSize, Qt, QTimer
from PyQt5.QtGui import QColor, QFont, QImage, QMouseEvent, QPainter, QPaintEvent, QPalette, QPen, QPolygonF, QShowEvent
from PyQt5.QtWidgets import QApplication, QLineEdit, QScrollArea, QSizePolicy, QWidget

from .band import BAND_EM
from .shapes import DARK, LIGHT, Area, Line, Marker, Marks, Picture, Shape, Text, Theme
from .view import LEAST_SIZE_EM, USUAL_SIZE_EM, Presenter

_LEAST_EM_PX = 12
_ERROR_SHOWN_S = 10.0
_REFRESH_S = 0.1
_LONGEST_REFRESH_S = 1.0
_PAINTING_SHARE = 0.1
"""Of one core. Painting holds Python's lock, which the blocks need too."""

_OUTLINES = {
    "triangle": np.array([-1 - 1j, 1 - 1j, 1j]),
    "diamond": np.array([1, 1j, -1, -1j]),
    "square": np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]),
}
_ALIGNMENTS = {"left": (Qt.AlignLeft, 0.0), "center": (Qt.AlignHCenter, 0.5), "right": (Qt.AlignRight, 1.0)}
_TEXT_ROOM_PX = 8000


def theme_of(widget: QWidget) -> Theme:
    # Style sheets often set the text's colour and leave the window's alone.
    return DARK if widget.palette().color(QPalette.WindowText).lightness() > 127 else LIGHT


class EntryGuard(QObject):
    """Keeps the window alive when an entry box raises, as GNU Radio's own does on a typing mistake.

    PyQt aborts the process on an exception in a slot, unless sys.excepthook has been replaced. The hook belongs to the
    user's program, so it is borrowed only while an entry box handles a key, and is then put back.
    """

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self._delivering, self._error, self._shown_until_s = False, "", 0.0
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
            self._error, self._shown_until_s = str(error) or kind.__name__, time.monotonic() + _ERROR_SHOWN_S
            report(kind, error, trace)

        self._delivering, sys.excepthook = True, hook
        try:
            QApplication.sendEvent(box, event)
        finally:
            self._delivering, sys.excepthook = False, report
        event.accept()  # or Qt would offer it to the box's parents a second time
        return True

    @property
    def notes(self) -> list[str]:
        return [f"a control failed: {self._error}"] if time.monotonic() < self._shown_until_s else []


class ShapeWidget(QWidget):
    """Paints a list of shapes up to ten times a second, and less often if that takes long."""

    def __init__(self, name: str) -> None:
        # Qt would abort the process.
        if not isinstance(QApplication.instance(), QApplication):
            raise ValueError(f"the {name} needs a QApplication; in Companion, set Generate Options to QT GUI")
        super().__init__()
        self._shown = False
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        self.setAccessibleName(name)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._interval_ms = round(1000 * _REFRESH_S)
        self._timer.start(self._interval_ms)

    def sizes_em(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The least and the usual width and height."""
        raise NotImplementedError

    def shapes(self, width_em: float, height_em: float, theme: Theme) -> list[Shape]:
        raise NotImplementedError

    def refresh(self) -> None:
        self._timer.setInterval(self._interval_ms)
        self.update()

    def minimumSizeHint(self) -> QSize:
        return QSize(*self.sizes_em()[0]) * _LEAST_EM_PX

    def sizeHint(self) -> QSize:
        return QSize(*self.sizes_em()[1]) * self.fontInfo().pixelSize()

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
            min(self.width() / width, self.height() / height) for width, height in self.sizes_em()
        )
        return float(max(filling_px, min(fitting_px, self.fontInfo().pixelSize())))

    def paintEvent(self, _event: QPaintEvent) -> None:
        started_s, theme, em_px = time.thread_time(), theme_of(self), self.em_px
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.background))
            paint(painter, self.shapes(self.width() / em_px, self.height() / em_px, theme), em_px)
        interval_s = (time.thread_time() - started_s) / _PAINTING_SHARE
        self._interval_ms = round(1000 * min(max(interval_s, _REFRESH_S), _LONGEST_REFRESH_S))


class DoaWidget(ShapeWidget):
    """Paints a presenter's views. `view` is the one on show."""

    def __init__(self, presenter: Presenter) -> None:
        super().__init__("DOA Display")
        self._entry_guard = EntryGuard(self)
        self._presenter, self.view = presenter, presenter.view()

    def sizes_em(self) -> tuple[tuple[int, int], tuple[int, int]]:
        least, usual = (
            (width, height + BAND_EM * height // USUAL_SIZE_EM[1] * bool(self.view.band))
            for width, height in (LEAST_SIZE_EM, USUAL_SIZE_EM)
        )
        return least, usual

    def shapes(self, width_em: float, height_em: float, theme: Theme) -> list[Shape]:
        return self.view.shapes(width_em, height_em, theme)

    def refresh(self) -> None:
        had_band, view = self.view.band, self._presenter.view()
        self.view = replace(view, notes=[*view.notes, *self._entry_guard.notes])
        if self.view.band and not had_band:
            self.updateGeometry()
            QTimer.singleShot(0, self._make_room)
        self.setAccessibleDescription("\n".join([self.view.headline, *self.view.notes]))
        super().refresh()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        em_px = self.em_px
        if choice := self.view.click(
            complex(event.x(), event.y()) / em_px, self.width() / em_px, self.height() / em_px
        ):
            with contextlib.suppress(ValueError):  # the track has just been forgotten
                self._presenter.model.choose(choice.track_id)
            self.refresh()


def paint(painter: QPainter, shapes: Iterable[Shape], em_px: float) -> None:
    painter.setRenderHint(QPainter.Antialiasing)
    for shape in shapes:
        if isinstance(shape, Line):
            style = Qt.DashLine if shape.dashed else Qt.SolidLine
            painter.setPen(QPen(_colour(shape.colour, shape.opacity), max(1, int(shape.width * em_px)), style))
            painter.drawPolyline(_polygon(shape.points * em_px))
        elif isinstance(shape, Area):
            painter.setPen(Qt.NoPen)
            painter.setBrush(_colour(shape.colour, shape.opacity))
            painter.drawPolygon(_polygon(shape.points * em_px))
        elif isinstance(shape, Marks):
            _paint_marks(painter, shape, em_px)
        elif isinstance(shape, Picture):
            pixels, box = np.ascontiguousarray(shape.pixels), shape.box
            data = pixels.tobytes()  # QImage does not hold on to it
            image = QImage(data, pixels.shape[1], pixels.shape[0], pixels.strides[0], QImage.Format_RGB888)
            painter.drawImage(QRectF(*(em_px * side for side in (box.left, box.top, box.width, box.height))), image)
        else:
            _paint_text(painter, shape, em_px)


def _colour(name: str, opacity: float) -> QColor:
    colour = QColor(name)
    colour.setAlphaF(opacity)
    return colour


def _polygon(points: np.ndarray) -> QPolygonF:
    """A QPointF is two doubles, as a complex number is, so the points are copied in one go."""
    polygon = QPolygonF(len(points))
    if len(points):
        memory = polygon.data()
        memory.setsize(16 * len(points))
        np.frombuffer(memory, complex)[:] = points
    return polygon


def _paint_marks(painter: QPainter, marks: Marks, em_px: float) -> None:
    ratio = painter.device().devicePixelRatioF()
    stamp = _stamp(marks.marker, marks.colour, round(marks.size * em_px), ratio)
    # A history has thousands of marks, and many fall on the same pixel.
    corners = np.unique(np.round(marks.points * em_px * ratio - stamp.width() * (0.5 + 0.5j))) / ratio
    for corner in corners.tolist():
        painter.drawImage(QPointF(corner.real, corner.imag), stamp)


@functools.lru_cache(maxsize=64)
def _stamp(marker: Marker, colour: str, size_px: int, ratio: float) -> QImage:
    side = round((size_px + 4) * ratio)
    stamp = QImage(side, side, QImage.Format_ARGB32_Premultiplied)
    stamp.setDevicePixelRatio(ratio)
    stamp.fill(Qt.transparent)
    painter = QPainter(stamp)
    painter.setRenderHint(QPainter.Antialiasing)
    painter.translate(side / ratio / 2, side / ratio / 2)
    if marker in ("ring", "cross", "diamond"):
        painter.setPen(QPen(QColor(colour), max(1.0, size_px / 6)))
    else:
        painter.setPen(Qt.NoPen)
        painter.setBrush(QColor(colour))
    radius = size_px / 2
    if marker in _OUTLINES:
        painter.drawPolygon(_polygon(radius * _OUTLINES[marker]))
    elif marker == "cross":
        for tip in (1 + 1j, 1 - 1j):
            painter.drawPolyline(_polygon(radius * np.array([tip, -tip])))
    else:
        painter.drawEllipse(QPointF(0, 0), radius, radius)
    painter.end()
    return stamp


def _paint_text(painter: QPainter, text: Text, em_px: float) -> None:
    font = QFont(painter.font())
    font.setPixelSize(max(1, round(text.size * em_px)))
    font.setBold(text.bold)
    painter.setFont(font)
    painter.setPen(QColor(text.colour))
    alignment, share = _ALIGNMENTS[text.align]
    anchor = text.point * em_px
    reach_px = text.size * em_px
    room = QRectF(anchor.real - share * _TEXT_ROOM_PX, anchor.imag - reach_px, _TEXT_ROOM_PX, 2 * reach_px)
    painter.drawText(room, alignment | Qt.AlignVCenter | Qt.TextSingleLine, text.text)
