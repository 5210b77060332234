"""A station's two calibrations, a person's own and the one it learns: their files, clearing and undoing."""

from __future__ import annotations

import contextlib
import os
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.base import Array
from ..arrays.learned import LearnedArray
from ..blocks.calibration import calibration
from ..blocks.self_calibration import self_calibration
from ..blocks.support.diagnostics import diagnostics_of
from ..checks import one_of
from ..estimation.self_calibration.solution import channels_of, findings
from ..messages import OK, STALE
from ..outputs.exports import Condition
from ..recordings.array_file import load_array
from ..signals.calibration import Calibration
from ..signals.delays import Measurement
from .settings import Claim

OWN, LEARNED = "own", "self"

_UNDO_STEPS = 20
_OR_CLEAR = ", or clear it to let the station calibrate itself"


class Calibrations:
    """`own` corrects the raw streams by what a person measured. `learned` follows it, and acts where `own` does not.

    `name` is the file of the first, within `folder`. The second's lies beside it. Without a name, none is saved.
    """

    def __init__(self, array: Array, rate: float, name: str, folder: Path, closing: contextlib.ExitStack) -> None:
        path, self._array, self.note = folder / Path(name).expanduser(), array, ""
        self.own = calibration(array, rate, path if name and os.path.isfile(path) else "")
        self.own._serve_station(partial(self._remember_own, "the last calibration"))
        self._array, self.learned = array, self_calibration(array)
        self._undoings: deque[tuple[str, Callable[[], None]]] = deque(maxlen=_UNDO_STEPS)
        if name:
            claim = Claim(Path(os.path.realpath(path)))
            closing.callback(claim.release)
            if is_ours := claim.take():
                self.own._path = path
            else:
                self.note = (
                    f"another station is using {path}, so no calibration is saved; name another with --calibration"
                )
            self._resume(path.with_stem(f"{path.stem}-self"), is_ours)

    def _resume(self, path: Path, may_write: bool) -> None:
        try:
            earlier = load_array(path) if os.path.exists(path) else None
            if earlier is not None and not (isinstance(earlier, LearnedArray) and earlier.uncertainty):
                raise ValueError(f"{path} holds an array that is no self-calibration")
        except (ValueError, OSError) as error:
            self.note = f"what the station learns is not saved, and that file is left as it is: {error}"
            return
        if earlier is not None:
            with contextlib.suppress(ValueError):  # the antennas were changed, and it is replaced in due course
                self.learned._restore(earlier)
        self.learned._path = path if may_write else None

    def clear(self, which: Any) -> None:
        """Stop using one calibration. Its file stays as NAME.bak."""
        if one_of("which", which, (OWN, LEARNED)) == OWN:
            if (before := self.own._current) is None:
                raise ValueError("there is no calibration of your own to clear")
            self._put_own(None)
            self._remember_own("clearing your calibration", before)
        else:
            if (learned := self.learned.array) is not None:
                _set_aside(self.learned._path)
                self._undoings.append(("clearing the self-calibration", partial(self._put_learned, learned)))
            self.learned.reset()

    def undo(self) -> None:
        """Take back the latest calibration or clearing."""
        if not self._undoings:
            raise ValueError("there is nothing to undo")
        self._undoings[-1][1]()
        self._undoings.pop()

    def _remember_own(self, what: str, before: Calibration | None) -> None:
        self._undoings.append((what, partial(self._put_own, before)))

    def _put_own(self, measured: Calibration | None) -> None:
        if measured is None:
            _set_aside(self.own._path)
        self.own._use(measured)

    def array_now(self) -> Array:
        """Return the antennas as they appear in the streams of `own`, which `learned` does not correct."""
        is_learned = self.learned.progress.state == "calibrated"
        return (self.learned.array if is_learned else None) or self._array

    def _put_learned(self, learned: LearnedArray) -> None:
        self.learned._restore(learned, is_saved=False)

    def condition(self, has_failed: bool, is_needed: bool) -> Condition:
        """How things stand, in words.

        Args:
            has_failed: whether the history of the corrected frames shows unequal phases.
            is_needed: whether the source may have unequal cables.
        """
        own, progress = self.own, self.learned.progress
        for diagnostic in diagnostics_of([own]):
            return Condition(False, diagnostic.text + _OR_CLEAR * (own.state == STALE and not own._measuring))
        if own.state == OK or isinstance(self._array, LearnedArray):
            if has_failed:
                cure = _OR_CLEAR * (own.state == OK)
                return Condition(
                    False, f"the calibration does not fit the signals that are heard; calibrate again{cure}"
                )
            return Condition(True, "calibrated" if own.state == OK else "calibrated by the array's file")
        if progress.state != "listening":
            return Condition(progress.state == "calibrated", "; ".join(filter(None, [own._fallback, progress.text])))
        if own._fallback:
            return Condition(True, own._fallback)
        if not is_needed:
            return Condition(True, "not needed: the emulator's cables are equal")
        return Condition(False, f"{progress.text}. Until then, unequal cables give wrong bearings that look right")

    def details(self) -> dict[str, Any]:
        """What the page shows of each calibration that there is, and what an undo would take back."""
        entries = []
        if (own := self.own._current) is not None:
            entries.append(_entry(OWN, "Your calibration", list(map(_origin, own.measurements)), own))
        if (learned := self.learned.array) is not None:
            place = [f"learned near {learned.learned_hz / 1e6:.3f} MHz"] if learned.learned_hz else []
            if self.learned.progress.state != "calibrated":
                place.append("it is not in use now")
            entries.append(_entry(LEARNED, "Self-calibration", place + findings(learned), channels_of(learned)))
        return {"entries": entries, "undo": next((what for what, _ in reversed(self._undoings.copy())), None)}


def _set_aside(path: Path | None) -> None:
    if path is not None and (path := Path(os.path.realpath(path))).is_file():
        os.replace(path, f"{path}.bak")


def _origin(measured: Measurement) -> str:
    reference = "a splitter" if measured.pilot_deg is None else f"a pilot at {measured.pilot_deg:g} degrees"
    place = f" at {(measured.frequency_hz + measured.offset_hz) / 1e6:.3f} MHz" if measured.frequency_hz else ""
    return f"measured{place} on {reference}"


def _entry(which: str, title: str, notes: list[str], channels: Measurement) -> dict[str, Any]:
    delays_ns = None if channels.delays_s is None else np.round(1e9 * channels.delays_s, 1).tolist()
    return {
        "which": which,
        "title": title,
        "notes": notes,
        "gains_db": channels.gains_db.round(2).tolist(),
        "phases_deg": channels.phases_deg.round(1).tolist(),
        "delays_ns": delays_ns,
    }
