"""From the rows of a spectrogram to one frame for each emission, in bounded time and memory."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...checks import real_number
from ...messages import Frame
from ..channeliser import REMOVED_AT_DC, Channeliser
from ..frame import is_clipped
from .channels import Channels, as_offsets, is_wanted
from .detections import Detection, Step
from .emissions import Emission, frame_of, is_splatter, lies_under_splatter, splatter_in
from .floor import Floor
from .noise import LearnedNoise
from .watching import WatchedChannel

MOST_SIGNALS = 48
"""At one time."""
STEP_ROWS = 128
MOST_FRAME_RATE_HZ = 50

_LEAST_STEP_ROWS = 8
_LONGEST_STEP_S = 0.11
"""A burst's result waits for the end of its step."""
_MOST_BANDS = 4 * MOST_SIGNALS
_PAUSE_S = 0.02
"""A longer silence ends an emission. The gaps of on-off keying are shorter."""
_LONGEST_BURST_FRAMES = 1.5
_CLIPPING_SAMPLES = 2048


@dataclass(frozen=True)
class Found:
    first_row: int
    frame: Frame


def checked_frame_rate(frame_rate: float) -> float:
    return real_number("frame_rate", frame_rate, 0.1, MOST_FRAME_RATE_HZ)


class Finder:
    """For one run of samples without a retune or a gap.

    Args:
        tuned_hz: the frequency of the middle bin, if it is known.
        first_row: the number of the first row that will be added.
        on_spectrum: is given each step's first row, its power (rows, bins) and the floor of each bin.
        noise: where to keep what it learns of the noise. It starts afresh.
    """

    def __init__(
        self,
        channeliser: Channeliser,
        sensors: int,
        frame_rate: float,
        tuned_hz: float | None = None,
        first_row: int = 0,
        on_spectrum: Callable[[int, np.ndarray, np.ndarray], None] | None = None,
        noise: LearnedNoise | None = None,
    ) -> None:
        self._noise = noise or LearnedNoise()
        self._noise.reset()
        self.channeliser, self._tuned_hz, self._on_spectrum = channeliser, tuned_hz, on_spectrum
        self._frame_rows = max(2 * _LEAST_STEP_ROWS, 1 / (checked_frame_rate(frame_rate) * channeliser.row_s))
        # A frame is cut between steps, so it must hold two. Each signal costs as much in a long step as in a short.
        longest_rows = max(_LEAST_STEP_ROWS, int(_LONGEST_STEP_S / channeliser.row_s))
        rows = min(STEP_ROWS, int(self._frame_rows / 2), longest_rows)
        self._pause_rows = _PAUSE_S / channeliser.row_s
        self._cells = np.empty((sensors, rows, channeliser.size), np.complex64)
        self._row = self._deaf_row = first_row
        """Before `_deaf_row` a signal could be missed, so one that shows there need not have just begun."""
        self._filled = 0
        self._overdrive, self._last_overdrive_row = False, -np.inf
        self._floor: Floor | None = None
        self._open: list[Emission] = []
        self._loudest: list[Detection] = []
        """Of the steps that a frame can still reach back to."""
        self._watch: Channels = ()
        self._ignore: Channels = ()
        self._watched: dict[tuple[float, float], WatchedChannel] = {}
        self.removed_at_dc_row = -math.inf
        """The last row in which a wanted signal may have been removed with the DC offset."""
        self.dropped = 0
        """Detections of the weakest signals that were left out, because there were too many or the receiver clipped."""
        self.invalid_rows = 0
        """Rows that held NaN or infinity, and were taken for silence."""

    def choose(self, watch: Channels, ignore: Channels) -> None:
        self._watch, self._ignore = (
            as_offsets(one, self.channeliser.sample_rate, self._tuned_hz) for one in (watch, ignore)
        )
        self._watched = {
            channel: self._watched.get(channel) or WatchedChannel(*channel, self.channeliser, self._frame_rows)
            for channel in self._watch
        }

    @property
    def rows_wanted(self) -> int:
        """Until the next step is taken."""
        return self._cells.shape[1] - self._filled + 1

    def add(self, cells: list[np.ndarray] | np.ndarray, overdrive: bool = False) -> list[Found]:
        """Take in rows (rows, bins) for each channel, and return the frames that they complete."""
        found, done = [], 0
        while done < len(cells[0]):
            # A full step waits for one more row, since `finish` may still have to take its last away.
            if self._filled == self._cells.shape[1]:
                found += self._step()
            count = min(len(cells[0]) - done, self._cells.shape[1] - self._filled)
            for kept, channel in zip(self._cells, cells, strict=True):
                kept[self._filled : self._filled + count] = channel[done : done + count]
            self._overdrive |= overdrive
            self._filled, done = self._filled + count, done + count
        return found

    def finish(self, spoilt_rows: int = 0) -> list[Found]:
        """End every emission. The last `spoilt_rows`, 0 or 1, may reach into what follows and are left out."""
        self._filled = max(0, self._filled - spoilt_rows)
        found = self._step() if self._filled else []
        self._regroup(math.inf)
        ended, self._open = self._open, []
        return found + self._frames([emission.detections for emission in ended])

    def _step(self) -> list[Found]:
        cells, first_row = self._cells[:, : self._filled], self._row
        self._row, self._filled = first_row + self._filled, 0
        if self._overdrive:
            self._last_overdrive_row = self._row
        # NaN or infinity in any sample reaches every bin of its row.
        invalid = ~(np.abs(cells[:, :, 1]) < 1e15).all(axis=0)
        cells[:, invalid] = 0
        self.invalid_rows += int(invalid.sum())
        heard_rows, weak = cells[:, :, :: cells.shape[2] // 16].any(axis=(0, 2)), []
        if not heard_rows.all():
            self._deaf_row = first_row + int(np.flatnonzero(~heard_rows)[-1]) + 1
        is_sound = heard_rows.all() and not self._overdrive and cells.shape[1] >= _LEAST_STEP_ROWS
        if heard_rows.any():
            if self._floor is None or cells.shape[1] >= _LEAST_STEP_ROWS:
                self._floor = Floor.of(cells)
            step = Step(cells, first_row, self._floor)
            if self._on_spectrum:
                self._on_spectrum(first_row, step.power, self._floor.levels)
            placed = self._join(step)
            self._note_dc(step)
            if is_sound:
                self._noise.learn(self._floor, len(step.rows) * self.channeliser.row_s)
                weak = [[found] for one in self._watched.values() if (found := one.add(step, placed, self._noise))]
        if not is_sound:
            for channel in self._watched.values():
                channel.clear()
        self._overdrive = False
        return self._frames(self._due() + weak)

    def _note_dc(self, step: Step) -> None:
        is_found = any(one.first_bin <= self.channeliser.size // 2 < one.end_bin for one in self._open)
        if not is_found and is_wanted(0, 0, self._watch, self._ignore) and step.removed_at_dc(bool(self._watch)):
            self.removed_at_dc_row = self._row

    def _join(self, step: Step) -> list[Detection]:
        """Add the step's detections to the emissions, and return them."""
        # Clipping mixes signals into new ones, which seem to come from directions of their own.
        room, heard = 1 if self._overdrive else MOST_SIGNALS, set()
        bands = step.bands()
        placed: list[Detection] = []
        for band in itertools.islice(bands, _MOST_BANDS):
            for detection in self._detections(step, band, placed):
                emission = self._place(detection)
                placed.append(detection)
                heard |= {id(emission)} if self._is_wanted(emission) else set()
            if len(heard) >= room:
                break
        if dropped := sum(1 for _ in bands):
            self.dropped, self._deaf_row = self.dropped + dropped, self._row
        oldest_row = self._row - _LONGEST_BURST_FRAMES * self._frame_rows - 3 * self._cells.shape[1]
        recent = [detection for detection in self._loudest if detection.rows[-1] >= oldest_row] + placed
        self._loudest = sorted(recent, key=lambda detection: -detection.signature.energy)[:MOST_SIGNALS]
        return placed

    def _recent(self, detection: Detection) -> list[Emission]:
        return [emission for emission in self._open if detection.rows[0] - emission.end_row <= self._pause_rows]

    def _detections(self, step: Step, band: slice, stronger: list[Detection]) -> list[Detection]:
        """What `band` holds besides the splatter of other signals."""
        size = self.channeliser.size
        found = [
            one for one in step.detections(band, self._pause_rows) if not is_splatter(one, self._recent(one), size)
        ]
        if sources := max((splatter_in(one, stronger, size) for one in found), key=len, default=[]):
            # Splatter can be far wider than a signal beneath it, and must not set that signal's time and frequency.
            parts = step.beneath(band, sources, self._pause_rows)
            found = [one.without(sources) for one in parts if not is_splatter(one, self._recent(one), size)]
        elif all(one.signature.rank == 1 for one in found):
            return found
        return [one for one in found if not lies_under_splatter(one, self._recent(one), size)]

    def _place(self, detection: Detection) -> Emission:
        recent = self._recent(detection)
        for emission in sorted(recent, key=lambda emission: emission.gap_bins(detection)):
            if emission.goes_on_in(detection, self.channeliser.bin_hz):
                emission.add(detection)
                return emission
        self._open.append(Emission(detection, switched_on=detection.rows[0] > self._deaf_row + 1))
        return self._open[-1]

    def _is_wanted(self, emission: Emission) -> bool:
        if not self._watch and not self._ignore:
            return True
        low_hz, high_hz = self.channeliser.offsets_hz([emission.first_bin, emission.end_bin - 1])
        return is_wanted(low_hz, high_hz, self._watch, self._ignore)

    def _is_long(self, emission: Emission) -> bool:
        return emission.end_row - emission.cut_row > _LONGEST_BURST_FRAMES * self._frame_rows

    def _regroup(self, silent_from: float) -> None:
        """Before an emission's frame goes out, judge again what belongs to it, by all that has been seen since."""
        ripe: list[Emission] = []
        others: list[Emission] = []
        for emission in self._open:
            if self._is_long(emission):
                ripe += emission.parts()
            else:
                (ripe if emission.end_row < silent_from else others).append(emission)
        while ripe:
            emission = ripe.pop()
            for other in (*ripe, *others):
                if joined := emission.with_other_tone(other, self.channeliser.bin_hz):
                    emission = joined
                    (ripe if other in ripe else others).remove(other)
            others.append(emission)
        self._open = others

    def _due(self) -> list[list[Detection]]:
        """The emissions that have ended, and a frame's worth of each that has gone on for too long."""
        due, silent_from = [], self._row - self._pause_rows
        self._regroup(silent_from)
        for emission in self._open:
            while self._is_long(emission):
                due.append(emission.take_before(emission.cut_row + self._frame_rows))
        due += [emission.detections for emission in self._open if emission.end_row < silent_from]
        self._open = [emission for emission in self._open if emission.end_row >= silent_from]
        return due

    def _frames(self, emissions: list[list[Detection]]) -> list[Found]:
        found = []
        for detections in filter(None, emissions):
            first_row, frame = frame_of(detections, self._loudest, self.channeliser)
            assert frame.offset_hz is not None and frame.bandwidth_hz is not None
            half_hz = frame.bandwidth_hz / 2
            if is_wanted(frame.offset_hz - half_hz, frame.offset_hz + half_hz, self._watch, self._ignore):
                frequency_hz = self._tuned_hz and max(self._tuned_hz + frame.offset_hz, self.channeliser.bin_hz)
                overdrive = first_row < self._last_overdrive_row or None
                found.append(Found(first_row, replace(frame, frequency_hz=frequency_hz, overdrive=overdrive)))
        return sorted(found, key=lambda each: each.first_row)


def find_in(read: Callable[[int, int], np.ndarray], length: int, finder: Finder) -> Iterator[Found]:
    """Run `finder` over a recording or an array. `read` gives samples (T, M) from a start and a count."""
    chunk = STEP_ROWS * finder.channeliser.size
    for start in range(0, length, chunk):
        samples = read(start, min(chunk, length - start))
        with np.errstate(invalid="ignore", over="ignore"):
            clipped = is_clipped(np.nan_to_num(samples[:: chunk // _CLIPPING_SAMPLES + 1]))
        yield from finder.add(finder.channeliser.cells(samples.T), clipped)
    yield from finder.finish()
    if finder.removed_at_dc_row >= 0:
        warnings.warn(REMOVED_AT_DC, stacklevel=2)
    if finder.invalid_rows:
        warnings.warn("the samples hold NaN or infinity, and were taken for silence there", stacklevel=2)
    if finder.dropped:
        cause = "too many were on at once, or the receiver clipped"
        warnings.warn(f"{finder.dropped} detections of weak signals were left out: {cause}", stacklevel=2)
