"""Paints a view's shapes with Qt."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QFont, QImage, QPainter, QPen, QPolygonF

from .shapes import Area, Line, Marker, Marks, Picture, Shape, Text

_OUTLINES = {
    "triangle": np.array([-1 - 1j, 1 - 1j, 1j]),
    "diamond": np.array([1, 1j, -1, -1j]),
    "square": np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]),
}
_ALIGNMENTS = {"left": (Qt.AlignLeft, 0.0), "center": (Qt.AlignHCenter, 0.5), "right": (Qt.AlignRight, 1.0)}
_TEXT_ROOM_PX = 8000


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
