"""The live view's memory of a whole band: the tracks, the waterfall, and which signal is selected."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any

from ..arrays.base import Array
from ..signals.band.waterfall import Spectrum
from ..tracking.track import Channel
from ..tracking.view_model import Board
from .band_picture import BandPicture
from .band_view import BandView, Choice

_WATERFALL_ROWS = 160
_MOST_RESULTS = 3000


class BandFeed:
    def __init__(self, array: Array) -> None:
        self._array, self._board = array, Board(array)
        self._picture: BandPicture | None = None
        self._spectrum: Spectrum | None = None
        self._results: deque[tuple[float, Channel, Mapping[str, Any]]] = deque(maxlen=_MOST_RESULTS)
        self.channel: Channel | None = None
        """The one whose results the rest of the view shows."""

    def add_spectrum(self, message: Any) -> None:
        self._spectrum = spectrum = Spectrum.of(message)
        if self._picture is None or not self._picture.band.same_band(spectrum):
            self._picture = BandPicture(spectrum, _WATERFALL_ROWS, self._array.max_angle_deg)
        self._picture.scroll(spectrum)

    def add_result(self, message: Any, now_s: float) -> bool:
        """Returns whether it is in the selected channel."""
        result = self._board.add(message, now_s)
        self._results.append((now_s, Channel.of(result), result))
        if self._picture:
            self._picture.tint(result)
        return self.channel is not None and self._results[-1][1].overlaps(self.channel)

    def choose(self, choice: Choice) -> None:
        self._board.choose(choice.channel, choice.number)

    def reselect(self, now_s: float) -> list[tuple[float, Mapping[str, Any]]] | None:
        """If another channel is now to be shown, its recent results with their times of arrival."""
        selected, before = self._board.selected(now_s), self.channel
        # While nothing is ok, the last emission at least shows why.
        last = self._results[-1][1] if self._results else None
        self.channel = channel = selected.channel if selected else self._board.chosen or last
        if channel is None or (before and before.overlaps(channel)):
            return None
        return [(time_s, result) for time_s, where, result in self._results if where.overlaps(channel)]

    def view(self, now_s: float) -> BandView:
        board, pixels = self._board, self._picture.pixels[::-1] if self._picture else None
        tracks = board.entries(now_s), board.selected(now_s), board.chosen, board.heading_deg
        return BandView(self._array.max_angle_deg, *tracks, now_s, self._spectrum, pixels)
