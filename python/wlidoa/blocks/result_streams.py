"""Spatial Spectrum and Angle Stream: results as plain floats, for GNU Radio's own sinks."""

from __future__ import annotations

import contextlib
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..arrays.base import Array, checked_array
from ..arrays.learned import with_antenna_errors
from ..checks import one_of, whole_number
from ..estimation.methods import Settings
from ..estimation.problem import UnsolvableFrame
from ..estimation.spatial_spectrum import DIRECT_SPECTRA, spectrum_db
from ..messages import OK, Frame, Result
from .support.base import align_output_buffer, downstream_aliases, ends_on_error, keep_alive, log, survives_error
from .support.pmts import Pmt, decoded, symbol

FLOOR_DB = -100.0
_MAX_POINTS = 16384
_MAX_OUTPUTS = 64
_MAX_WAITING_ITEMS = 100_000
_MAX_WAITING_FLOATS = 1 << 24
# The QT GUI Number Sink shows NaN as 0, which would read as straight ahead. It also takes no fewer items at a time
# than fill a VOLK register, so it would show an angle up to 16 results late.
_NUMBER_SINK_NO_ANGLE = 999.0
_NUMBER_SINK_REPEATS = 16
_PDU_KEYS = ("status", "frame", "time_s", "frequency_hz", "tags")
_TRUSTED_PDU_KEYS = (*_PDU_KEYS, "powers_db", "std_deg", "bearings_deg")


class _ResultStream(gr.basic_block):
    """Writes one item of `width` floats to each of its `ports` outputs for each result on the message port "doa"."""

    def __init__(self, name: str, ports: int, width: int) -> None:
        item = np.float32 if width == 1 else (np.float32, width)
        gr.basic_block.__init__(self, name, None, [item] * ports or None)
        keep_alive(self)
        # Messages cannot be held back at their sender, so they wait here for a slow block downstream.
        self._waiting: deque[tuple[np.ndarray, str]] = deque(
            maxlen=min(_MAX_WAITING_ITEMS, _MAX_WAITING_FLOATS // width) if ports else 0
        )
        self._status, self._repeats = "", 1
        self._warned: set[str] = set()
        self.message_port_register_in(symbol("doa"))
        self.set_msg_handler(symbol("doa"), self.handle_result)

    def _convert(self, result: Result, message: Pmt) -> np.ndarray:
        """The item for each output, along the first axis."""
        raise NotImplementedError

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        result = Result.from_dict(decoded(message))
        if self._waiting and len(self._waiting) == self._waiting.maxlen:
            self._warn_once("the blocks downstream are too slow, so the oldest results are dropped; use no Throttle")
        self._waiting += [(self._convert(result, message), result.status)] * self._repeats

    def _take_in_messages(self) -> None:
        """The scheduler abandons the messages that are still waiting when their sender has finished."""
        while self.nmsgs(symbol("doa")):
            self.handle_result(self.delete_head_nowait(symbol("doa")))

    def stop(self) -> bool:
        if not self._waiting.maxlen:
            self._take_in_messages()
        return True

    @ends_on_error
    def general_work(self, _input_items: Any, output_items: list[np.ndarray]) -> int:
        if not self._waiting:
            self._take_in_messages()
        count = min(len(self._waiting), *map(len, output_items))
        for index in range(count):
            items, status = self._waiting.popleft()
            for port, output in enumerate(output_items):
                output[index] = items[port]
                if status != self._status:
                    self.add_item_tag(port, self.nitems_written(port) + index, symbol("status"), symbol(status))
            self._status = status
        return count

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log(self, "warn", text)


class spatial_spectrum(_ResultStream):
    """Gives the spatial spectrum of each result on the port "doa" as one vector of floats.

    The values are in dB below the highest, and at least -100. With A = `array.max_angle_deg`, value i belongs to the
    angle -A + 2 A i / points. `wlidoa.spectrum` has the formulas. A `status` tag marks each change of the status.

    Args:
        array: The antennas, as the DOA Sink has them.
        method: "bartlett", "capon" or "music".
        points: The length of the vector.
        sources: How many sources MUSIC is to assume. None counts them.
        trusted_only: Whether a result whose status is not "ok" gives -100 dB at every angle.
    """

    def __init__(
        self,
        array: Array,
        method: str = "bartlett",
        points: int = 360,
        sources: int | None = None,
        trusted_only: bool = True,
    ) -> None:
        self._array, self._trusted_only = checked_array(array), bool(trusted_only)
        self._settings = Settings(_checked_method(method), sources)
        points = whole_number("points", points, 2, _MAX_POINTS)
        self._angles_deg = np.linspace(-array.max_angle_deg, array.max_angle_deg, points, endpoint=False)
        super().__init__("spatial_spectrum", 1, points)
        align_output_buffer(self, gr.sizeof_float * points)

    @survives_error
    def set_method(self, method: str) -> None:
        self._settings = replace(self._settings, method=_checked_method(method))

    @survives_error
    def set_sources(self, sources: int | None) -> None:
        self._settings = replace(self._settings, sources=sources)

    def _convert(self, result: Result, message: Pmt) -> np.ndarray:
        # Not NaN, which would stay in the running average of the QT GUI Vector Sink for ever.
        relative_db = np.full((1, len(self._angles_deg)), FLOOR_DB, np.float32)
        if result.status == OK or not self._trusted_only:
            try:
                with contextlib.suppress(UnsolvableFrame):
                    frame = self._frame_of(result)
                    array = with_antenna_errors(self._array, frame.coupling, frame.scale)
                    power_db = spectrum_db(array, frame, self._settings, self._angles_deg)
                    relative_db[0] = np.fmax(power_db - power_db.max(), FLOOR_DB)
            except ValueError as error:
                self._warn_once(f"the spectrum is flat: {error}")
        return relative_db

    def _frame_of(self, result: Result) -> Frame:
        sensors, measured, live = self._array.sensors, result.measured, result.live
        if (
            measured is None
            or not measured.size
            or measured.size % sensors
            or (live is not None and len(live) != sensors)
        ):
            raise ValueError(f"the results hold no samples of {sensors} antennas; give it the DOA Sink's array")
        tags: dict[str, Any] = {"frequency_hz": result.frequency_hz, "coupling": result.coupling, "scale": result.scale}
        return Frame(measured.reshape(-1, sensors), result.sample_count, live, **tags)


def _checked_method(method: str) -> str:
    return one_of("method", method, DIRECT_SPECTRA, any_case=True)


class angle_stream(_ResultStream):
    """Gives the angles of each result on the port "doa" as streams of floats, and as a PDU on the port "pdu".

    The outputs carry the strongest sources in ascending order of angle, in degrees clockwise from forward. An output
    that has no source carries NaN, and all do when the status is not "ok". A `status` tag marks each change of it.

    A PDU (protocol data unit) is a pair of a dictionary and a vector. The vector has the angles of all the sources as
    floats, or one NaN. docs/reference/frames.md lists the dictionary's keys.

    Args:
        outputs: The number of streams. With 0 there are only PDUs.
        number_sink: Whether to suit a QT GUI Number Sink, which would show NaN as 0 and lag behind. The streams then
            have 999 in place of NaN, and each value 16 times. With None they do so if they reach such a sink.
    """

    def __init__(self, outputs: int = 1, number_sink: bool | None = None) -> None:
        self._number_sink, self._no_angle = number_sink, np.nan
        self._outputs = whole_number("outputs", outputs, 0, _MAX_OUTPUTS)
        super().__init__("angle_stream", self._outputs, 1)
        self.message_port_register_out(symbol("pdu"))

    def start(self) -> bool:
        aliases = downstream_aliases(self)
        if any(alias.startswith("QTCompass") for alias in aliases):
            self._warn_once("the QT GUI Compass points somewhere even when there is no angle; use the DOA Display")
        reaches_one = any(alias.startswith("number_sink") for alias in aliases)
        suits_one = reaches_one if self._number_sink is None else self._number_sink
        self._no_angle, self._repeats = (_NUMBER_SINK_NO_ANGLE, _NUMBER_SINK_REPEATS) if suits_one else (np.nan, 1)
        return True

    def _convert(self, result: Result, message: Pmt) -> np.ndarray:
        is_trusted = result.status == OK and len(result.angles_deg) > 0
        metadata = pmt.make_dict()
        for key in map(symbol, _TRUSTED_PDU_KEYS if is_trusted else _PDU_KEYS):
            if pmt.dict_has_key(message, key):
                metadata = pmt.dict_add(metadata, key, pmt.dict_ref(message, key, pmt.PMT_NIL))
        # Never empty, since a tagged stream cannot carry an empty packet.
        angles_deg = result.angles_deg.tolist() if is_trusted else [np.nan]
        self.message_port_pub(symbol("pdu"), pmt.cons(metadata, pmt.init_f32vector(len(angles_deg), angles_deg)))

        items = np.full(self._outputs, self._no_angle)
        if is_trusted:
            strongest = np.argsort(-result.powers_db, kind="stable")[: self._outputs]
            items[: len(strongest)] = np.sort(result.angles_deg[strongest])
        return items
