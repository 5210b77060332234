"""Whether an array is calibrated, which one frame cannot tell and the history of a stream can."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from scipy.special import logsumexp

from ...arrays.base import Array
from ...arrays.coverage import near_frequency
from ...arrays.learned import LearnedArray
from ...messages import NEEDED, OK, SELF_CALIBRATED, UNTRUSTED_CALIBRATIONS, Frame
from ..methods import Settings
from ..pipeline import locate
from . import search
from .fit import Fit, prepared
from .model import Geometry, Model
from .signatures import History, Signature, spans_three_waves, squared_distances
from .solution import LEAST_DIRECTIONS

NOT_CALIBRATED = (
    "signals from several directions show that the channels' phases differ, so no result is ok; "
    "calibrate the array, or let it calibrate itself"
)
PLACES = 24
"""How many signatures a stream's history holds."""
# On more antennas unequal phases make no plane wave, which each frame shows by itself.
_MOST_SENSORS = 16
# The following are relative rms differences between responses.
_OTHER_DIRECTION = 0.25
_SCAN_STEP = 0.08
_FITS, _MISFITS = 0.1, 0.25
# Amplitudes that change more than this with the direction are those of several waves, whatever the gains.
_MOST_RIPPLE = 0.4
# The latest directions are tried alone, since a cable may have just moved, and then with those before them.
_WINDOWS = (LEAST_DIRECTIONS, 8)
# The rms phase errors of an array that counts as calibrated, in radians. On a line the ramp among them cannot be
# seen, so the rest must vouch for it and is held to less.
_CALIBRATED, _CALIBRATED_LINE = 0.2, 0.08
_DECISIVE_LOG_ODDS, _CERTAIN_LOG_ODDS = 3.0, 12.0
# Taken off the log odds for each unit of misfit. The model takes echoes to be new in every signature, but a
# moving array keeps its reflectors for a while.
_ECHO_DOUBT = 30.0

# After a burst of so many fits, one more is earned by so many seconds of samples, or by so many frames.
_BURST, _EARNING_S, _EARNING_FRAMES = 8.0, 5.0, 1000
# Finding out whether a fit is needed costs this share of one.
_LOOK = 0.02
# Short frames can come by the thousand a second. Past the first of those, only some are looked at.
_SHORT_FRAME, _FIRST_FRAMES, _STRIDE = 256, 1000, 7

_Outcome = TypeVar("_Outcome")


class Fitter(Generic[_Outcome]):
    """Runs one fit at a time, and no more of them than the stream's own time has earned.

    For a live radio a fit runs on a thread of its own, so that no frame waits. For any other stream it runs at once,
    so that a recording always replays to the same results.
    """

    def __init__(self) -> None:
        self._credit = _BURST
        self._time_s: float | None = None
        self._running: Future[_Outcome] | None = None

    def pass_frame(self, time_s: float | None) -> None:
        passed_s = 0.0 if time_s is None or self._time_s is None else max(time_s - self._time_s, 0.0)
        self._credit, self._time_s = min(self._credit + passed_s / _EARNING_S + 1 / _EARNING_FRAMES, _BURST), time_s

    @property
    def is_running(self) -> bool:
        return self._running is not None

    @property
    def is_ready(self) -> bool:
        return self._running is None and self._credit >= 1

    def start(self, fit: Callable[[], _Outcome], realtime: bool) -> None:
        outcome: Future[_Outcome] = Future()

        def run() -> None:
            try:
                outcome.set_result(fit())
            except Exception as error:
                outcome.set_exception(error)

        if realtime:
            threading.Thread(target=run, daemon=True).start()
        else:
            run()
        self._credit, self._running = self._credit - 1, outcome

    def finished(self) -> _Outcome | None:
        """The outcome, once. Raises what the fit raised."""
        if self._running is None or not self._running.done():
            return None
        outcome, self._running = self._running, None
        return outcome.result()

    def spend(self, share: float) -> None:
        """Charge for work that costs this share of a fit."""
        self._credit -= share

    def abandon(self) -> None:
        self._running = None


@dataclass(frozen=True)
class Verdict:
    log_odds: float
    """That the channels' phases are anything, against that they are nearly equal."""
    signatures: list[Signature]
    """What it rests on."""
    fit: Fit | None
    """The best with any phases, if one was needed."""


def judge(array: Array, signatures: list[Signature]) -> Verdict:
    """Echoes mostly differ between directions, so only an error that all signatures share raises the odds."""
    geometry, seen = prepared(array, signatures)
    if search.come_from_above(geometry, seen):
        return Verdict(0.0, signatures, None)
    # A learned array has its coupling and its scale already.
    is_nominal = not isinstance(array, LearnedArray)
    antennas = [Model(), Model(coupling=True, log_odds=-1)] if is_nominal else [Model()]
    unequal = search.optima(geometry, seen, antennas)
    if unequal[0].is_swamped:
        return Verdict(0.0, signatures, None)
    is_line = geometry.axis.broadside_deg is not None
    if is_nominal and not is_line:
        antennas.append(Model(scale=True, log_odds=-2))
    phase = _CALIBRATED_LINE if is_line else _CALIBRATED
    equal = search.optima(geometry, seen, [replace(model, phase=phase) for model in antennas])
    for_unequal, for_equal = (logsumexp([fit.log_evidence for fit in fits]) for fits in (unequal, equal))
    misfit = np.linalg.norm(unequal[0].misfit)
    doubt = _ECHO_DOUBT * misfit * (misfit > _FITS)
    return Verdict(float(for_unequal - for_equal - doubt), signatures, unequal[0])


def _judge_latest(array: Array, directions: list[Signature]) -> Verdict:
    windows = sorted({min(window, len(directions)) for window in _WINDOWS}, reverse=True)
    verdicts = (judge(array, directions[:window]) for window in windows)
    return max(verdicts, key=lambda verdict: min(verdict.log_odds, _CERTAIN_LOG_ODDS))


class Watch:
    """Listens to a stream of frames, and marks them once their history shows that `array` is not calibrated.

    Attributes:
        has_failed: whether the history has shown that, and nothing since has shown otherwise.
        was_judged: whether a fit has had its say, for or against.
        verdict: the latest that was decisive against the array.
    """

    def __init__(self, array: Array) -> None:
        self.history = History(PLACES)
        self._fitter: Fitter[Verdict] = Fitter()
        self._frames = 0
        self._calibration: str | None = None
        self._tuned_hz: float | None = None
        self._grid_deg = np.degrees(Geometry(array, None).grid(_SCAN_STEP))
        self.trust(array)

    @property
    def is_doubted(self) -> bool:
        """Whether it has failed, or the first verdict on lone waves that do not fit is still being worked out."""
        return self.has_failed or (self._fitter.is_running and self._are_lone_waves and not self.was_judged)

    def trust(self, array: Array) -> None:
        """Watch `array` from now on, with no doubt against it."""
        self.array, self.has_failed = array, False
        self.verdict: Verdict | None = None
        self._is_due = self._are_lone_waves = self.was_judged = False
        self._fitter.abandon()

    def check(self, frame: Frame, time_s: float | None = None) -> Frame:
        """The frame, with the calibration NEEDED if the history says so. `time_s` is that of its samples."""
        if frame.calibration in UNTRUSTED_CALIBRATIONS or self.array.sensors > _MOST_SENSORS:
            return frame
        if frame.calibration != self._calibration:
            self._calibration, self.history = frame.calibration, History(PLACES)
            self.trust(self.array)
        if frame.calibration == SELF_CALIBRATED:  # which keeps its own watch
            return frame
        if is_retuned(self._tuned_hz, tuned_hz := tuning_hz(frame)):
            self._tuned_hz, self.history = tuned_hz, History(PLACES)
            self._fitter.abandon()
        self.hear(self.signature_of(frame), time_s, bool(frame.realtime))
        return replace(frame, calibration=NEEDED) if self.is_doubted else frame

    def signature_of(self, frame: Frame) -> Signature | None:
        """None for a frame that is not to be learned from."""
        self._frames += 1
        count = frame.sample_count or len(frame.samples)
        if count < _SHORT_FRAME and self._frames > _FIRST_FRAMES and self._frames % _STRIDE:
            return None
        return Signature.of_frame(frame)

    def hear(self, signature: Signature | None, time_s: float | None, realtime: bool) -> bool:
        """Call it for every frame. Returns whether the signature is of a new place."""
        self._fitter.pass_frame(time_s)
        is_new = signature is not None and self.history.add(signature)
        if signature is not None and is_new:
            fits = self.fits(signature)
            self._is_due |= fits == self.has_failed or self._is_narrow_verdict
            if fits and self.has_failed and self._contradicts_verdict(signature):  # it has been mended
                self.history.signatures = [signature]
                self.trust(self.array)
        if self._is_due and self._fitter.is_ready and self.array.sensors <= _MOST_SENSORS:
            self._is_due, directions = False, self._latest_directions()
            self._fitter.spend(_LOOK * (len(directions) >= LEAST_DIRECTIONS))
            if len(directions) >= LEAST_DIRECTIONS and self._is_in_doubt(directions):
                self._are_lone_waves = _ripple(np.array([each.vector for each in directions])) < _FITS
                self._fitter.start(partial(_judge_latest, self.array, directions), realtime)
        if verdict := self._fitter.finished():
            self.was_judged = True
            if abs(verdict.log_odds) > _DECISIVE_LOG_ODDS:
                self.has_failed = verdict.log_odds > 0
                self.verdict = verdict if self.has_failed else None
        return is_new

    def fits(self, signature: Signature, roughly: bool = False) -> bool:
        """Whether the signature is one wave of the array as it is, to within its noise."""
        return self._misfit(signature) < _FITS * (1 + roughly)

    def _latest_directions(self) -> list[Signature]:
        """The latest signature from each direction, newest first."""
        newest_first = self.history.signatures[::-1]
        vectors = np.array([each.vector for each in newest_first])
        chance = 3 * np.array([each.variance for each in newest_first])
        is_apart = squared_distances(vectors, vectors) > _OTHER_DIRECTION**2 + chance + chance[:, None]
        taken: list[int] = []
        for k in range(len(vectors)):
            if is_apart[k, taken].all():
                taken.append(k)
        return [newest_first[k] for k in taken[: max(_WINDOWS)]]

    def _is_in_doubt(self, directions: list[Signature]) -> bool:
        """Whether a fit could change the verdict. On a sound array in the open, none ever runs."""
        if self._is_narrow_verdict:
            return True
        if not spans_three_waves(vectors := np.array([each.vector for each in directions])):
            return False
        if _ripple(vectors[:LEAST_DIRECTIONS]) > _MOST_RIPPLE:
            return False
        misfitting = sum(not (self.fits(each) or self._is_resolved(each)) for each in directions[:LEAST_DIRECTIONS])
        return misfitting < 2 if self.has_failed else misfitting >= 2

    def _is_resolved(self, signature: Signature) -> bool:
        """Whether the array as it is explains the signature by several waves, which then speak for it."""
        found = locate(self.array, Frame(signature.vector[None], frequency_hz=signature.frequency_hz), Settings())
        left = 10 ** (found.residual_db / 10) - 2 * signature.variance
        return found.status == OK and len(found.angles_deg) > 1 and left < _FITS**2

    @property
    def _is_narrow_verdict(self) -> bool:
        """Echoes may have agreed by chance, which further directions will show."""
        return self.verdict is not None and self.verdict.log_odds < _CERTAIN_LOG_ODDS

    def _contradicts_verdict(self, signature: Signature) -> bool:
        if self.verdict is None or self.verdict.fit is None:
            return True
        squares = search.scanned(*prepared(self.array, [signature]), self.verdict.fit.errors)[1]
        return bool(squares[0] - 2 * signature.variance > _MISFITS**2)

    def _misfit(self, signature: Signature) -> float:
        """The relative rms that the best single wave leaves, beyond the noise and the array's known errors."""
        waves = self.array.at_frequency(signature.frequency_hz).steering(self._grid_deg)
        square = squared_distances(signature.vector[None], waves.T).min()
        return math.sqrt(max(square - 2 * signature.variance - self.array._expected_error**2, 0))


def _ripple(vectors: np.ndarray) -> float:
    """The relative rms by which each channel's amplitude changes from row to row. No gain can alter that."""
    sizes = np.abs(vectors)
    return float(np.sqrt(np.mean(np.var(sizes / sizes.mean(axis=0), axis=0, ddof=1))))


def tuning_hz(frame: Frame) -> float | None:
    """What the radio was tuned to, as far as the frame says."""
    return frame.frequency_hz - (frame.offset_hz or 0.0) if frame.frequency_hz else None


def is_retuned(before_hz: float | None, now_hz: float | None) -> bool:
    """Whether the cables' phases at one tuning say nothing of those at the other."""
    return now_hz is not None and (before_hz is None or not near_frequency(before_hz, now_hz))
