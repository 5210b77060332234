"""The Beamformer block."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from ..arrays.base import Array, checked_array, wrapped_deg
from ..checks import whole_number
from ..messages import OK, Result
from ..signals.beamforming import ChannelBeams, checked_beams
from ..tracking.track import Channel
from .support.base import ends_on_error, keep_alive, survives_error
from .support.pmts import Pmt, decoded, symbol
from .support.streams import StreamState, add_tags, time_pmt

_SAME_PLACE_DEG = 10.0


@dataclass(frozen=True)
class _Beam:
    """Where one output points."""

    angle_deg: float
    track_id: int | None = None
    heard: int = 0
    """The number of the result that last named it."""


class beamformer(gr.basic_block):
    """Puts out the waveform that arrives from each of K directions on one channel, with the other sources nulled.

    It takes one raw stream for each antenna. The directions are fixed, or follow the results on the port `doa`. An
    output keeps its track while that is heard, and is zero until it has a direction. `separate` describes the weights.

    Args:
        array: where the antennas are.
        sample_rate: the samples a second on each input.
        angles_deg: the directions of the first outputs, in degrees clockwise from forward, until results move them.
        outputs: the number of outputs, K. The default is one for each angle, or one if there is none.
        offset_hz: the channel's distance from the tuned frequency. It comes out at 0 Hz.
        bandwidth_hz: the channel's width at -6 dB. None is the whole band or, with a decimation, half the output rate.
        decimation: how many input samples make one output sample.
    """

    def __init__(
        self,
        array: Array,
        sample_rate: float,
        angles_deg: ArrayLike = (),
        *,
        outputs: int | None = None,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        decimation: int = 1,
    ) -> None:
        self._array, sensors = checked_array(array), array.sensors
        self._outputs = whole_number("outputs", outputs or max(1, len(checked_beams(angles_deg, array))), 1, sensors)
        self._beams, self._results = self._fixed(angles_deg), 0
        self._channel = ChannelBeams(sensors, sample_rate, offset_hz, bandwidth_hz, decimation)
        self._sample_rate, self._state, self._lock = sample_rate, StreamState(sample_rate), threading.Lock()
        self._tagged: ChannelBeams | None = None
        gr.basic_block.__init__(self, "beamformer", [np.complex64] * sensors, [np.complex64] * self._outputs)
        keep_alive(self)
        self.set_relative_rate(1, self._channel.decimation)
        self.set_output_multiple(self._channel.step)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(symbol("doa"))
        self.set_msg_handler(symbol("doa"), self.handle_result)

    @property
    def angles_deg(self) -> list[float | None]:
        """Where each output points now, in degrees, or None if it has no direction yet."""
        return [beam.angle_deg if beam else None for beam in self._beams]

    @survives_error
    def set_angles_deg(self, angles_deg: ArrayLike) -> None:
        """Point the first outputs at these angles in degrees, and silence the rest."""
        with self._lock:
            self._beams = self._fixed(angles_deg)

    @survives_error
    def set_channel(self, offset_hz: float, bandwidth_hz: float | None) -> None:
        """Move to the channel at this offset and of this width, in Hz."""
        decimation = self._channel.decimation
        self._channel = ChannelBeams(self._array.sensors, self._sample_rate, offset_hz, bandwidth_hz, decimation)

    def _fixed(self, angles_deg: ArrayLike) -> list[_Beam | None]:
        angles = checked_beams(angles_deg, self._array)
        if len(angles) > self._outputs:
            raise ValueError(f"there are {len(angles)} angles for {self._outputs} outputs; add outputs")
        return [*map(_Beam, angles), *[None] * (self._outputs - len(angles))]

    @survives_error
    def handle_result(self, message: Pmt) -> None:
        result = Result.from_dict(decoded(message))
        ours = Channel(None, self._channel.offset_hz, self._channel.bandwidth_hz)
        is_elsewhere = result.offset_hz is not None and not ours.overlaps(
            Channel(None, result.offset_hz, result.bandwidth_hz)
        )
        if result.status != OK or is_elsewhere:
            return
        heard: list[tuple[float, int | None]]
        if result.tracks is None:
            heard = [(float(result.angles_deg[k]), None) for k in np.argsort(-result.powers_db)]
        else:  # an echo repeats its transmitter's track
            tracks = sorted({track.id: track for track in result.tracks}.values(), key=lambda track: -track.power_db)
            heard = [(track.angle_deg, track.id) for track in tracks]
        with self._lock:
            self._results += 1
            self._beams = _followed(self._beams, [_Beam(*one, self._results) for one in heard])

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [noutput_items * self._channel.decimation] * ninputs

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        channel = self._channel
        step, taken = channel.step, channel.step * channel.decimation
        if min(map(len, input_items)) < taken:
            return 0
        first = self.nitems_read(0)
        if any([breaks for _, _, breaks in self._state.spans(self, taken)]) or channel is not self._tagged:
            channel.forget()
            self._tag(channel, first)
        waveforms = self._separate(channel, [stream[:taken] for stream in input_items])
        self.consume_each(taken)
        if waveforms is None:
            return 0
        for output, waveform in zip(output_items, waveforms, strict=True):
            output[:step] = waveform
        return step

    def _separate(self, channel: ChannelBeams, streams: list[np.ndarray]) -> np.ndarray | None:
        """One step of every output. A subclass may give None to put out nothing."""
        pointed = {port: beam.angle_deg for port, beam in enumerate(self._beams) if beam}
        waveforms = np.zeros((self._outputs, channel.step), np.complex64)
        waveforms[list(pointed)] = channel.separate(streams, self._steering(self._array, list(pointed.values())))
        return waveforms

    def _steering(self, array: Array, angles_deg: list[float]) -> np.ndarray:
        tuned_hz = self._state.frequency_hz
        return array.at_frequency(tuned_hz and tuned_hz + self._channel.offset_hz).steering(angles_deg)

    @property
    def _other_rate(self) -> float | None:
        """The rate in the stream's tags, if it is not the one that the filters were made for."""
        rate = self._state.sample_rate
        return None if math.isclose(rate, self._sample_rate, rel_tol=1e-3) else rate

    def _tag(self, channel: ChannelBeams, first: int) -> None:
        """The radio's tags, as they hold for the outputs."""
        if rate := self._other_rate:
            raise ValueError(f"the stream has {rate:g} samples a second, but sample_rate is {self._sample_rate:g}")
        tuned_hz, time = self._state.frequency_hz, self._state.time_of(first - channel.delay)
        tags: dict[str, Any] = {
            "rx_time": time and time_pmt(*time),
            "rx_rate": channel.output_rate,
            "rx_freq": tuned_hz and tuned_hz + channel.offset_hz,
        }
        add_tags(self, self._outputs, self.nitems_written(0), tags)
        self._tagged = channel


def _followed(beams: list[_Beam | None], heard: list[_Beam]) -> list[_Beam | None]:
    """The outputs' beams after a result, whose sources are in `heard`, the strongest first.

    A source stays on the output that has its track, or else its place. A new one takes a free output, or else the one
    that has been silent for longest.
    """
    beams, free = list(beams), list(range(len(beams)))

    def by_track(port: int, new: _Beam) -> float:
        old = beams[port]
        return 0 if old and new.track_id is not None and old.track_id == new.track_id else math.inf

    def by_place(port: int, new: _Beam) -> float:
        old = beams[port]
        apart_deg = abs(float(wrapped_deg(old.angle_deg - new.angle_deg))) if old else math.inf
        return apart_deg if apart_deg < _SAME_PLACE_DEG else math.inf

    def by_silence(port: int, _new: _Beam) -> float:
        return old.heard if (old := beams[port]) else -1

    for cost in (by_track, by_place, by_silence):
        left = []
        for new in heard:
            least, port = min(((cost(port, new), port) for port in free), default=(math.inf, 0))
            if least < math.inf:
                beams[port] = new
                free.remove(port)
            else:
                left.append(new)
        heard = left
    return beams
