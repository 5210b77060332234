"""The view model as a list of shapes: status, compass, figures, history and array. It needs no drawing library."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays.base import Array, checked_array, wrapped_deg
from ..messages import STATUS_MEANINGS, Result
from ..signals.calibration import STATE_WORDS
from ..tracking.track import Channel
from ..tracking.view_model import LIVE_S, SILENCE_S, Diagnostic, Moment, ViewModel
from .band import BAND_EM, BandPicture, BandView, Choice
from .compass import SIDE_EM, Compass, draw_line, draw_plan
from .history import TimeAxis, draw_history
from .reading import Reading
from .shapes import LINE_EM, Area, Box, Shape, Text, Theme, angle_label, bearing_label, wrap

LEAST_SIZE_EM = (52, 32)
USUAL_SIZE_EM = (68, 38)
SCORED_FRAMES = 100
RATE_FRAMES = 20
_MOST_READINGS = 600
_WATERFALL_ROWS = 160
# Past this relative error, an echo can no longer be told from the array.
_POOR_ARRAY = 0.15
_MARGIN_EM = 0.8
_ARRAY_EM = 3.4
_BANNER_LINES = 4
_SEPARATOR = "  ·  "

# Of the widest text, "-179.9°" in bold, in its own size.
_MAIN_WIDTH = 4.6
_MOST_ALIASES = 3


@dataclass(frozen=True)
class View:
    """What is on show. The compass, the figures and the array are those of the last reading."""

    array: Array
    readings: Sequence[Reading]
    """Oldest first."""
    axis: TimeAxis
    title: str = ""
    progress: str = ""
    """The first item of the status line."""
    alarm: str = ""
    """Why even a result that was ok no longer holds, such as "no data for 3 s"."""
    notes: Sequence[str] = ()
    """What else is amiss, such as a refused calibration."""
    band: BandView | None = None
    """Beneath the rest, which then shows the selected signal."""

    @property
    def latest(self) -> Reading | None:
        return self.readings[-1] if self.readings else None

    @property
    def trusted(self) -> bool:
        return self.latest is not None and self.latest.ok and not self.alarm

    @property
    def headline(self) -> str:
        if self.alarm or self.latest is None:
            return self.alarm or "waiting for the first frame"
        status, count, fault = self.latest.status, len(self.latest.angles_deg), self.latest.fault
        if self.latest.ok:
            return f"ok: {count} source{'' if count == 1 else 's'}{f', though {fault}' if fault else ''}"
        return f"{status}: {fault or STATUS_MEANINGS.get(status, 'the angles are not to be trusted')}"

    @property
    def status_items(self) -> list[str]:
        latest, items = self.latest, [self.progress]
        if latest is not None:
            items += [f"{latest.dropped or 0} dropped", latest.method or ""]
            if not math.isnan(latest.residual_db):
                items.append(f"residual {latest.residual_db:.0f} dB")
            if not math.isnan(latest.array_error):
                advice = ": calibrate" if latest.array_error > _POOR_ARRAY and latest.sample_count > 1 else ""
                items.append(f"array errors {latest.array_error:.0%}{advice}")
            if latest.calibration is not None:
                items.append(STATE_WORDS.get(str(latest.calibration), f"calibration {latest.calibration}"))
            if latest.overdrive:
                items.append("OVERDRIVE: lower the gain")
        return list(filter(None, items))

    @property
    def score(self) -> str:
        """How the recent frames of this scene and method compare with the truth, if it is known."""
        latest = self.latest
        if latest is None or (truth := latest.true_angles_deg) is None:
            return ""

        def same_trial(reading: Reading) -> bool:
            angles = reading.true_angles_deg
            return reading.method == latest.method and angles is not None and angles.tolist() == truth.tolist()

        trials = list(itertools.takewhile(same_trial, reversed(self.readings[-SCORED_FRAMES:])))
        found = [np.sort(r.angles_deg) for r in trials if r.ok and len(r.angles_deg) == len(truth)]
        words = f"score: {len(found)} of {len(trials)} frames ok with the true count"
        if not np.size(found):
            return words
        # Round a compass, the first angle found may belong to any of the true ones.
        turns = range(len(truth) if self.array.full_circle else 1)
        squares = [np.mean(wrapped_deg(np.array(found) - np.roll(truth, turn)) ** 2, axis=1) for turn in turns]
        return f"{words}, rms error {np.sqrt(np.mean(np.min(squares, axis=0))):.2g}°"

    def shapes(self, width_em: float, height_em: float, theme: Theme) -> list[Shape]:
        page = Box(_MARGIN_EM, _MARGIN_EM / 2, width_em - _MARGIN_EM, height_em - _MARGIN_EM / 2)
        title = "".join(wrap(self.title, page.width, 1.2, 1))
        banner, top = self._banner(replace(page, top=page.top + (LINE_EM * 1.2 if title else 0)), theme)
        footer, bottom = self._footer(page, theme)
        if self.band:
            footer += self.band.shapes(self._band_box(width_em, height_em), theme)
            bottom = self._band_box(width_em, height_em).top - 0.3
        split = page.left + 0.6 * page.width
        return [
            Text(complex(page.left, page.top + LINE_EM / 2), title, theme.text, size=1.1, bold=True),
            *banner,
            *self._picture(Box(page.left, top + 0.5, split, bottom - 0.3), theme),
            *self._figures(Box(split + 1, top + 0.5, page.right, bottom - 0.3), theme),
            *footer,
        ]

    def click(self, point: complex, width_em: float, height_em: float) -> Choice | None:
        """Return what the user has chosen, if `point`, in ems, is in the band."""
        return self.band.click(self._band_box(width_em, height_em), point) if self.band else None

    @staticmethod
    def _band_box(width_em: float, height_em: float) -> Box:
        bottom = height_em - _MARGIN_EM / 2 - 2 * LINE_EM
        return Box(
            _MARGIN_EM, bottom - height_em * BAND_EM / (USUAL_SIZE_EM[1] + BAND_EM), width_em - _MARGIN_EM, bottom
        )

    def _banner(self, page: Box, theme: Theme) -> tuple[list[Shape], float]:
        """Return the banner and its lower edge. It keeps room for two lines, so that a passing note moves nothing."""
        width, note = page.width - 1.2, _SEPARATOR.join(self.notes)
        heading = wrap(self.headline, width, 1.1, _BANNER_LINES - bool(note))
        lines = heading + wrap(note, width, 1, _BANNER_LINES - len(heading)) if note else heading
        box = replace(page, bottom=page.top + max(2, len(lines)) * LINE_EM + 0.4)
        calm = self.trusted and not note
        shapes: list[Shape] = [
            Area(box.outline, theme.source if calm else theme.warning, 0.12 if self.trusted else 0.3)
        ]
        for row, line in enumerate(lines):
            middle = complex(box.left + 0.6, box.top + box.height / 2 + (row - (len(lines) - 1) / 2) * LINE_EM)
            shapes.append(Text(middle, line, theme.text, bold=row < len(heading)))
        return shapes, box.bottom

    def _footer(self, page: Box, theme: Theme) -> tuple[list[Shape], float]:
        """Return the footer and its upper edge."""
        lines: list[str] = []
        for item in self.status_items:
            if lines and len(wrap(joined := lines[-1] + _SEPARATOR + item, page.width, 0.85, 2)) == 1:
                lines[-1] = joined
            else:
                lines += wrap(item, page.width, 0.85, 1)
        if score := self.score:
            lines.insert(0, score)
        shapes: list[Shape] = [
            Text(complex(page.left, page.bottom - (len(lines) - row - 0.5) * LINE_EM), line, theme.text, size=0.9)
            for row, line in enumerate(lines)
        ]
        return shapes, page.bottom - max(2, len(lines)) * LINE_EM

    def _picture(self, box: Box, theme: Theme) -> list[Shape]:
        array, latest = self.array, self.latest
        live = np.ones(array.sensors, bool) if latest is None else latest.live
        if array.full_circle:
            plan = draw_plan(replace(box, right=box.left + SIDE_EM), theme, array, live)
        else:
            plan = draw_line(replace(box, top=box.bottom - _ARRAY_EM), theme, array, live)
            box = replace(box, bottom=box.bottom - _ARRAY_EM - 0.6)
        compass = Compass(box, theme, array)
        return [*compass.draw(latest, self.trusted), *compass.others(self.band.others if self.band else []), *plan]

    def _figures(self, box: Box, theme: Theme) -> list[Shape]:
        main = replace(box, bottom=box.top + 0.27 * box.height)
        # Room for the highest recent count, or the history would jump with every frame.
        rows = 1 + max([2, *(len(reading.angles_deg) for reading in self.readings[-SCORED_FRAMES:])])
        table = replace(box, top=main.bottom, bottom=main.bottom + min(0.3 * box.height, rows * LINE_EM + 0.3))
        return [
            *draw_main(main, theme, self.latest, self.trusted),
            *draw_table(table, theme, self.latest, self.trusted),
            *draw_history(replace(box, top=table.bottom), theme, self.readings, self.axis, self.array),
        ]


class Presenter:
    """Makes the window's views. It keeps only what is drawn: the history of one channel, and the waterfall's pixels.

    Args:
        history_s: how many seconds the history reaches back.
        poll: brings `model` up to date, and returns what is amiss, the source's trouble first.
    """

    def __init__(self, model: ViewModel, title: str, history_s: float, poll: Callable[[], list[Diagnostic]]) -> None:
        self.model, self._title, self._history_s, self._poll = model, title, history_s, poll
        self._array, self._started_s = checked_array(model.array), model.clock()
        self._readings: deque[Reading] = deque()
        self._picture: BandPicture | None = None
        self._channel: Channel | None = None
        self._results_drawn = self._spectra_drawn = 0
        self._fault = ""

    def view(self) -> View:
        diagnostics, now, readings = self._poll(), self.model.moment(), self._readings
        self._catch_up(now)
        axis = TimeAxis(now.now_s - self._history_s, now.now_s, "seconds", origin=now.now_s)
        while len(readings) > 1 and readings[0].time < axis.first:
            readings.popleft()
        # What stops the data nearest its source is the cause of whatever follows.
        alarm, progress = next((one.text for one in diagnostics if one.withdraws), self._fault), ""
        arrivals_s = [arrival_s for arrival_s, _ in self.model.results.last(RATE_FRAMES)]
        if (silent_s := now.now_s - max(self.model.heard_s, self._started_s)) >= SILENCE_S:
            silence = f"no data for {silent_s:.0f} s"
            alarm, progress = (alarm, silence) if alarm else (silence, "")
        elif arrivals_s and arrivals_s[-1] > arrivals_s[0]:
            progress = f"{(len(arrivals_s) - 1) / (arrivals_s[-1] - arrivals_s[0]):.1f} frames/s"
        band = None
        if self.model.is_band:
            pixels = self._picture.pixels[::-1] if self._picture else None
            band = BandView(**vars(replace(now, array=self._array)), waterfall=pixels)
            if not readings:
                alarm = alarm or "no signal yet"
            elif (age_s := now.now_s - readings[-1].time) >= LIVE_S:
                alarm = alarm or f"this signal was last heard {age_s:.0f} s ago"
        notes = [diagnostic.text for diagnostic in diagnostics if not diagnostic.withdraws]
        return View(self._array, list(readings), axis, self._title, progress, alarm, notes, band)

    def _catch_up(self, now: Moment) -> None:
        spectra, self._spectra_drawn = self.model.spectra.since(self._spectra_drawn)
        results, self._results_drawn = self.model.results.since(self._results_drawn)
        for _, spectrum in spectra:
            if self._picture is None or not self._picture.band.same_band(spectrum):
                self._picture = BandPicture(spectrum, _WATERFALL_ROWS, self._array)
            self._picture.scroll(spectrum)
        if self._picture:
            for _, result in results:
                self._picture.tint(result)
        # While nothing is ok, the last emission at least shows why.
        last = Channel.of(results[-1][1]) if results else self._channel
        if self.model.is_band and (channel := now.selected.channel if now.selected else now.chosen or last):
            if not (self._channel and self._channel.overlaps(channel)):
                self._readings.clear()
                results, _ = self.model.results.since(0)
            results = [one for one in results if Channel.of(one[1]).overlaps(channel)][-_MOST_READINGS // 4 :]
            self._channel = channel
        for arrival_s, result in results:
            try:
                self._add_reading(arrival_s, result)
                self._fault = ""
            except ValueError as error:
                self._fault = str(error)

    def _add_reading(self, arrival_s: float, result: Result) -> None:
        readings, slot_s = self._readings, self._history_s / _MOST_READINGS
        reading = Reading.of(self._array, result, arrival_s, readings[-1].main_deg if readings else None)
        if readings:
            # Only the latest needs its samples, and it joins the history if its slot of time is still free.
            previous = replace(readings.pop(), measured=None)
            if not readings or previous.time // slot_s > readings[-1].time // slot_s:
                readings.append(previous)
        readings.append(reading)


def draw_main(box: Box, theme: Theme, reading: Reading | None, trusted: bool) -> list[Shape]:
    """Draw the main source's angle, with the frequency that it was taken at and the angles that fit as well."""
    if reading is None:
        return []
    words, colour, notes = "\N{EM DASH}", theme.faint, []
    if (angle_deg := reading.main_deg) is not None:
        words = f"{round(angle_deg, 1) + 0:+.1f}°" if trusted else f"{angle_label(round(angle_deg))}?"
        colour = theme.source if trusted else theme.warning
    if aliases := [angle_label(round(alias)) for alias in reading.aliases_deg]:
        more = f" or {len(aliases) - _MOST_ALIASES} more" if len(aliases) > _MOST_ALIASES else ""
        notes.append((f"or {', '.join(aliases[:_MOST_ALIASES])}{more}", theme.warning))
    if angle_deg is not None and trusted and reading.heading_deg is not None:
        mirror = f", or {bearing_label(reading.heading_deg + 180 - angle_deg)}" if not reading.array.full_circle else ""
        notes.append((f"bearing {bearing_label(reading.heading_deg + angle_deg)}{mirror}", theme.text))
    if reading.frequency_hz:
        # Heimdall v2 reports it in single precision.
        notes.append((f"at {reading.frequency_hz / 1e6:.7g} MHz", theme.text))
    height = box.height - 1.6 * max(1, len(notes))
    middle, size = box.left + box.width / 2, min(height, box.width / _MAIN_WIDTH)
    shapes: list[Shape] = [Text(complex(middle, box.top + height / 2), words, colour, "center", size, bold=True)]
    for row, (note, ink) in enumerate(notes):
        place = complex(middle, box.top + height + 1.6 * row + 0.6)
        size = 1.25 if len(wrap(note, box.width, 1.4, 2)) == 1 else 0.9
        shapes.append(Text(place, note, ink, "center", size, bold=ink == theme.warning))
    return shapes


def draw_table(box: Box, theme: Theme, reading: Reading | None, trusted: bool) -> list[Shape]:
    if reading is None or not (count := len(reading.angles_deg)):
        return []
    room = max(2, int(box.height / LINE_EM + 1e-6) - 1)
    shown = np.sort(np.argsort(-reading.powers_db)[: count if count <= room else room - 1])
    rows = [["angle", "std", "power", *([] if reading.true_angles_deg is None else ["true"])]]
    rows += [_cells(reading, index, trusted) for index in shown]
    shapes: list[Shape] = []
    for row, cells in enumerate(rows):
        colour = theme.text if row and trusted else theme.faint
        for column, cell in enumerate(cells):
            corner = complex(box.left + box.width * (column + 1) / len(cells) - 0.6, box.top + (row + 0.5) * LINE_EM)
            size = min(0.95, box.width / 22)
            shapes.append(Text(corner, cell, colour, "right", size, trusted and row > 0 and column == 0))
    if len(shown) < count:
        corner = complex(box.left + 1, box.top + (len(rows) + 0.5) * LINE_EM)
        shapes.append(Text(corner, f"and {count - len(shown)} weaker", theme.faint, size=0.9))
    return shapes


def _cells(reading: Reading, index: int, trusted: bool) -> list[str]:
    angle, std, truth = reading.angles_deg[index], reading.std_deg[index], reading.true_angles_deg
    rest = [f"{round(reading.powers_db[index], 1) + 0:.1f} dB"]  # adding 0 drops the sign of -0.0
    if truth is not None:
        rest.append(f"{truth[np.argmin(np.abs(wrapped_deg(truth - angle)))]:+.2f}°" if len(truth) else "")
    if not trusted:
        return [f"{angle:+.0f}° ?", "", *rest]
    return [f"{angle:+.2f}°", "" if math.isnan(std) else f"{std:.{3 if std < 0.1 else 2}f}°", *rest]
