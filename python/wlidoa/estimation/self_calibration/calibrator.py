"""Self-calibration of a stream: what has been learned so far, and the frames corrected by it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays.base import Array, checked_array
from ...arrays.learned import LearnedArray, nominal_of
from ...arrays.learning import known_angles_deg
from ...checks import real_number
from ...messages import NEEDED, OK, OTHER_FREQUENCY, SELF_CALIBRATED, STALE, Frame
from ...signals.calibration import has_equal_phases
from .signatures import Signature
from .solution import LEAST_DIRECTIONS, NOTHING_HEARD, Solution, Undetermined, bearing_error_deg, solve
from .watch import Fitter, Watch, is_retuned, tuning_hz

_TUNINGS = 8
# Half the width of the channel in which the transmitter of known angle is looked for, unless it is wider.
_KNOWN_WITHIN_HZ = 6.25e3
# A smaller change of tuning is the rounding of a frequency.
_SAME_TUNING_HZ = 1e3
# In rms phase.
_ROUGH_DEG = 12.0


@dataclass(frozen=True)
class Progress:
    """How far a self-calibration has got."""

    state: str
    """One of "listening", "needed", "calibrated" and "standing by"."""
    text: str
    """The same in words, with what would help."""
    directions: int = 0
    """How many distinct ones have been heard."""


class _Tuning:
    """What is known at one tuning of the radio."""

    def __init__(self, nominal: Array, tuned_hz: float | None) -> None:
        self.tuned_hz, self.watch = tuned_hz, Watch(nominal)
        self.learned: LearnedArray | None = None
        self.is_confirmed = False
        """Whether a signal has fitted `learned` since the radio was started or tuned."""
        self.directions, self.missing, self.event = 0, NOTHING_HEARD, ""
        self.error_deg = math.nan
        self.heard = self.fitted_at = 0
        self.is_due = False

    def adopt(self, learned: LearnedArray, is_confirmed: bool) -> None:
        self.learned, self.is_confirmed, self.event = learned, is_confirmed, ""
        self.error_deg = bearing_error_deg(learned)
        self.watch.trust(learned)


class SelfCalibrator:
    """Learns an array's errors from the frames of a stream, and takes them out of those frames.

    It keeps a bounded history for each of the last few tunings. Frames that a person's own calibration has corrected
    pass unchanged, and so do all frames if `array` is a learned one, since that has its errors already.

    Args:
        array: where the antennas are.
        known_deg, known_hz: the angle and the radio frequency of one transmitter, which a straight array needs.
            Without `known_hz`, the first transmitter that is heard is the known one.
    """

    def __init__(self, array: Array, known_deg: float | None = None, known_hz: float | None = None) -> None:
        self.nominal = nominal_of(checked_array(array))
        self._known_deg = None if known_deg is None else float(known_angles_deg(array, [known_deg])[0])
        self._known_hz = None if known_hz is None else real_number("known_hz", known_hz, above=0)
        if known_deg is None and known_hz is not None:
            raise ValueError("known_hz names a transmitter of known angle; give that angle as known_deg")
        self._is_measured = isinstance(array, LearnedArray)
        self._stands_by = self._is_measured
        self.reset()

    @property
    def array(self) -> LearnedArray | None:
        """The array as it was found at the present tuning, or None."""
        return self._tunings[-1].learned

    @property
    def progress(self) -> Progress:
        now = self._tunings[-1]
        if self._stands_by:
            return Progress("standing by", "your own calibration is in use")
        if now.learned is not None and now.is_confirmed:
            source = f" from {now.directions} directions" if now.directions > 1 else ""
            return Progress(
                "calibrated", f"calibrated itself{source}, to about {now.error_deg:.1f} degrees", now.directions
            )
        if now.learned is not None:
            return Progress("needed", "waiting for a signal that fits the earlier self-calibration", now.directions)
        is_fitting = self._fitter.is_running and len(now.watch.history.signatures) >= LEAST_DIRECTIONS
        missing = "calibrating itself now" if is_fitting else now.missing
        if now.watch.has_failed:
            cause = now.event or "the channels' phases differ"
            return Progress(
                "needed",
                f"{cause}, so there are no bearings yet: {missing}",
                now.directions,
            )
        return Progress("listening", f"not calibrated yet: {missing}", now.directions)

    def reset(self) -> None:
        """Forget everything that was heard and learned."""
        self._tunings = [_Tuning(self.nominal, None)]
        self._fitter: Fitter[Solution] = Fitter()
        self._awaits_known = self._known_deg is not None and self._known_hz is None

    def restore(self, learned: Array) -> None:
        """Start from an earlier self-calibration. It is used as soon as one signal fits it."""
        ours = self.nominal.at_frequency(learned.frequency_hz).positions
        if not isinstance(learned, LearnedArray) or learned.uncertainty is None:
            raise ValueError("it holds an array that is no self-calibration")
        if ours.shape != learned.positions.shape or not np.allclose(ours, learned.positions, atol=1e-3):
            raise ValueError("it holds a self-calibration of other antennas")
        restored = _Tuning(self.nominal, learned.learned_hz)
        restored.adopt(learned, is_confirmed=False)
        self._tunings = [restored]
        self._fitter.abandon()

    def correct(self, frame: Frame, time_s: float | None = None) -> Frame:
        """Learn from the frame, and return it corrected and marked. `time_s` is that of its samples."""
        self._stands_by = self._is_measured or frame.calibration in (OK, STALE, SELF_CALIBRATED)
        if self._stands_by:
            return frame
        now = self._tuning_of(frame)
        if frame.calibration == OTHER_FREQUENCY and now.learned is None:
            now.watch.has_failed = True
        self._listen(now, frame, time_s)
        if now.learned is not None and now.is_confirmed:
            return corrected(frame, now.learned)
        if frame.calibration != OTHER_FREQUENCY and (now.learned is not None or now.watch.is_doubted):
            return replace(frame, calibration=NEEDED)
        return frame

    def _tuning_of(self, frame: Frame) -> _Tuning:
        now, tuned_hz = self._tunings[-1], tuning_hz(frame)
        if tuned_hz is None or now.tuned_hz is None:
            now.tuned_hz = now.tuned_hz or tuned_hz
        if tuned_hz is None or abs(tuned_hz - (now.tuned_hz or 0)) < _SAME_TUNING_HZ:
            return now
        self._fitter.abandon()
        near = [each for each in self._tunings if not is_retuned(each.tuned_hz, tuned_hz)]
        new = near[-1] if near else _Tuning(self.nominal, tuned_hz)
        if not near and (
            now.watch.has_failed or (now.learned is not None and not has_equal_phases(now.learned.corrections.gains))
        ):
            new.watch.has_failed, new.event = True, "the radio was retuned"
        # Some radios take new phases at every tuning.
        new.tuned_hz, new.is_confirmed, new.watch.was_judged = tuned_hz, False, False
        self._tunings = [*(each for each in self._tunings[1 - _TUNINGS :] if each is not new), new]
        return new

    def _listen(self, now: _Tuning, frame: Frame, time_s: float | None) -> None:
        watch, realtime = now.watch, bool(frame.realtime)
        if (signature := watch.signature_of(frame)) is not None:
            signature = self._labelled(signature, frame)
            now.heard += 1
            if now.learned is not None and not now.is_confirmed:
                now.is_confirmed = watch.fits(signature, roughly=True) or (watch.was_judged and not watch.has_failed)
        now.is_due |= watch.hear(signature, time_s, realtime) or now.heard > 4 * now.fitted_at
        if now.learned is not None and watch.verdict:
            self._start_afresh(now, watch.verdict.signatures)

        self._fitter.pass_frame(time_s)
        # Until a signal fits the earlier calibration, the history may be of phases that are gone.
        if now.is_due and self._fitter.is_ready and (now.learned is None or now.is_confirmed):
            now.is_due, now.fitted_at = False, now.heard
            self._fitter.start(partial(solve, self.nominal, list(watch.history.signatures)), realtime)
        try:
            if (solution := self._fitter.finished()) and _is_better(solution.array, now):
                now.directions = solution.directions
                now.adopt(solution.array, is_confirmed=True)
            elif solution and now.learned is None:
                now.missing = "the signals fit too roughly to show an error; an open place would help"
        except Undetermined as refusal:
            if now.learned is None:
                now.directions, now.missing = refusal.directions, str(refusal)

    def _start_afresh(self, now: _Tuning, since: list[Signature]) -> None:
        """The phases have moved, so only the latest signatures still hold."""
        now.watch.history.signatures = since[::-1]
        now.watch.trust(self.nominal)
        now.watch.has_failed, now.learned, now.is_due = True, None, True
        now.event, now.missing = "the channels' phases have moved", "calibrating again"
        self._fitter.abandon()

    def _labelled(self, signature: Signature, frame: Frame) -> Signature:
        if self._known_hz is None:
            is_known, self._awaits_known = self._awaits_known, False
        else:
            is_known = is_in_channel(frame, (frame.frequency_hz or 0) - self._known_hz)
        return replace(signature, known_deg=self._known_deg) if is_known else signature


def is_in_channel(frame: Frame, apart_hz: float) -> bool:
    """Whether a frequency so far from the frame's names the frame's transmitter."""
    return abs(apart_hz) <= max(_KNOWN_WITHIN_HZ, (frame.bandwidth_hz or 0) / 2)


def _is_better(new: LearnedArray, now: _Tuning) -> bool:
    """Whether a fit improves on what is in use. Among strong echoes it may only widen a sound array's deviations."""
    is_rough = new._phase_error_deg > _ROUGH_DEG
    if (old := now.learned) is None:
        return now.watch.has_failed or not is_rough
    # After a restart the first fits rest on less than the one that was saved.
    rests_on_less = len(new.angles_deg) < len(old.angles_deg)
    return new._phase_error_deg <= old._phase_error_deg or not (is_rough or rests_on_less)


def corrected(frame: Frame, learned: LearnedArray) -> Frame:
    """The frame over the channels' gains. Coupling and scale go with it, since undoing them would colour the noise."""
    corrections, uncertainty = learned.corrections, learned.uncertainty
    assert uncertainty
    offset_hz = frame.frequency_hz - learned.learned_hz if frame.frequency_hz and learned.learned_hz else 0.0
    gains = corrections.gains_at(offset_hz)
    frame = replace(
        frame,
        samples=frame.samples / gains * math.sqrt(np.mean(np.abs(gains) ** 2)),
        calibration=SELF_CALIBRATED,
        phase_error_deg=uncertainty.at(offset_hz),
    )
    if corrections.coupling.any() or corrections.scale != 1:
        return replace(frame, coupling=corrections.coupling, scale=np.array([corrections.scale]))
    return frame
