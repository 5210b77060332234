"""The sound of a station's selected signal: a beam toward it, GNU Radio's demodulators, and what the page fetches."""

from __future__ import annotations

import base64
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gnuradio import analog, blocks, gr
from gnuradio.filter import fir_filter_fff, firdes

from ..arrays.base import Array
from ..blocks.beamformer import beamformer
from ..blocks.support.base import ends_on_error, keep_alive
from ..checks import one_of, whole_number
from ..signals.beamforming import ChannelBeams
from ..tracking.view_model import Recent, ViewModel

MODES = ("fm", "am")
LEAST_RATE_HZ = 24e3

_CHANNEL_RATE_HZ, _CHANNEL_WIDTH_HZ, _AUDIO_DECIMATION = 48e3, 15e3, 3
_FM_DEVIATION_HZ, _SPEECH_HZ, _SPEECH_EDGE_HZ = 5e3, 3.4e3, 1e3
_RETUNE_HZ = 1.5e3
"""A track's frequency wavers with its modulation."""
_LEASE_S = 2.0
"""For so long after a request the sound is made, and for so long it is kept."""
_KEPT_PIECES = 256
_FULL_SCALE = 32767


class _SelectedBeam(beamformer):
    """Follows the selected track, at a level of one. It puts out nothing while no one listens or no one sends."""

    def __init__(self, array_now: Callable[[], Array], sample_rate: float, model: ViewModel) -> None:
        decimation = max(1, round(sample_rate / _CHANNEL_RATE_HZ))
        self._width_hz = max(_CHANNEL_WIDTH_HZ, sample_rate / 10_000)
        super().__init__(array_now(), sample_rate, bandwidth_hz=self._width_hz, decimation=decimation)
        self._array_now, self._model, self.wanted_until_s = array_now, model, -math.inf

    def _tag(self, channel: ChannelBeams, first: int) -> None:
        """The sound needs no tags, and a radio with another rate must not stop the station."""
        self._tagged = channel

    def _separate(self, channel: ChannelBeams, streams: list[np.ndarray]) -> np.ndarray | None:
        if self._model.clock() > self.wanted_until_s:
            return None
        moment = self._model.moment()
        if (selected := moment.selected) is None or not moment.is_live(selected):
            return None
        offset_hz = selected.track.offset_hz or 0.0
        if abs(offset_hz) > self._sample_rate / 2:  # a track from before a retune
            return None
        if abs(offset_hz - channel.offset_hz) > _RETUNE_HZ:
            self.set_channel(offset_hz, self._width_hz)
            return None
        angles_deg = [moment.angle_deg(entry) for entry in moment.live if entry.channel.overlaps(selected.channel)]
        waveform = channel.separate(streams, self._steering(self._array_now(), angles_deg[: len(streams)]))[:1]
        # The AM demodulator expects a carrier of amplitude one.
        return np.asarray(waveform / (np.abs(waveform).mean() or 1))


class _SoundSink(gr.sync_block):
    """Keeps the latest sound of each mode, as pieces of 16-bit samples."""

    def __init__(self, clock: Callable[[], float]) -> None:
        gr.sync_block.__init__(self, "sound", [np.float32] * len(MODES), None)
        keep_alive(self)
        self._clock, self.pieces = clock, Recent[np.ndarray](_KEPT_PIECES)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], _output_items: list[np.ndarray]) -> int:
        self.pieces.add(self._clock(), (_FULL_SCALE * np.clip(input_items, -1, 1)).astype("<i2"))
        return len(input_items[0])


class Listening(gr.hier_block2):
    """Takes the raw streams. `array_now` gives the antennas as they are known at the time.

    Both demodulators run, so that each listener has a choice. They cost little beside the beam.
    """

    def __init__(self, array_now: Callable[[], Array], sample_rate: float, model: ViewModel) -> None:
        sensors, self._clock = array_now().sensors, model.clock
        inputs, outputs = gr.io_signature(sensors, sensors, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        gr.hier_block2.__init__(self, "listening", inputs, outputs)
        self._beam, self._sink = _SelectedBeam(array_now, sample_rate, model), _SoundSink(model.clock)
        self._audio_rate = round(self._beam._channel.output_rate / _AUDIO_DECIMATION)
        rate = self._audio_rate * _AUDIO_DECIMATION
        # The blocks that nbfm_rx and am_demod_cf consist of. The first of those writes to the console, and the
        # second designs its filter with pm_remez, which crashes the process at some sample rates.
        self._demodulators = (
            (analog.quadrature_demod_cf(rate / (2 * math.pi * _FM_DEVIATION_HZ)), analog.fm_deemph(rate)),
            (blocks.complex_to_mag(), blocks.add_const_ff(-1)),
        )
        taps = firdes.low_pass(1, rate, _SPEECH_HZ, _SPEECH_EDGE_HZ)
        for channel in range(sensors):
            self.connect((self, channel), (self._beam, channel))
        for port, demodulator in enumerate(self._demodulators):
            self.connect(self._beam, *demodulator, fir_filter_fff(_AUDIO_DECIMATION, taps), (self._sink, port))

    def sound(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Return the sound in the request's `mode` that has come since the answer whose `next` it gives as `after`."""
        mode, pieces = MODES.index(one_of("mode", request.get("mode"), MODES)), self._sink.pieces
        after = pieces.count if request.get("after") is None else whole_number("after", request["after"])
        if rate := self._beam._other_rate:
            raise ValueError(f"the radio sends {rate:g} samples a second; to listen, give that as --sample-rate")
        now_s = self._clock()
        self._beam.wanted_until_s = now_s + _LEASE_S
        # A new flowgraph counts from 0 again.
        new, count = pieces.since(min(after, pieces.count))
        samples = b"".join(piece[mode].tobytes() for arrival_s, piece in new if now_s - arrival_s < _LEASE_S)
        return {"sample_rate": self._audio_rate, "samples": base64.b64encode(samples).decode(), "next": count}
