"""A recording's frames as results, with what its calibration says of each."""

from __future__ import annotations

from dataclasses import replace

from ..arrays.base import Array
from ..estimation.pipeline import describe, locate
from ..estimation.results import STALE, UNTRUSTED_CALIBRATIONS, Result
from ..estimation.settings import Settings
from ..recordings.formats.base import NS_PER_S, Segment
from ..signals.calibration import Calibration
from ..signals.frame import Frame


def calibration_doubt(segment: Segment, array: Array, calibration: Calibration | None, offset_hz: float) -> str | None:
    """Why the records say that these samples' phases cannot be trusted, if they do."""
    if segment.fault:
        return segment.fault
    if calibration is not None:
        return calibration.mismatch(array.at_frequency(segment.frequency_hz), segment.frequency_hz, offset_hz)
    if segment.calibration in UNTRUSTED_CALIBRATIONS:
        return f"the calibration was marked {segment.calibration} when this was recorded"
    return None


def with_trust(frame: Frame, segment: Segment, calibration: Calibration | None, offset_hz: float, doubt: bool) -> Frame:
    if doubt:
        return replace(frame, calibration=STALE)
    if calibration is None:
        return frame
    return replace(frame, phase_error_deg=float(calibration.fit(segment.frequency_hz, offset_hz).error_deg(offset_hz)))


def result_of(array: Array, frame: Frame, settings: Settings, segment: Segment, number: int) -> Result:
    time_s = None if segment.time_ns is None else segment.time_ns / NS_PER_S
    return describe(
        array, frame, settings, locate(array, frame, settings), frame=number, start=segment.start, time_s=time_s
    )
