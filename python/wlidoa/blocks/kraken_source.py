"""The KrakenSDR Source block."""

from __future__ import annotations

import numpy as np
from gnuradio import gr

from ..messages import STALE
from ..radios.heimdall_v2 import SAMPLE_RATE_HZ
from ..radios.kraken_client import STREAMING, KrakenClient
from ..radios.link import Packet
from .support.base import ends_on_error, keep_alive, log, survives_error
from .support.diagnostics import post, posting_refusal
from .support.streams import add_tags, enlarge_outputs, time_pmt

_WAIT_S = 0.05


class kraken_source(gr.sync_block):
    """Receives from Heimdall, the server of a KrakenSDR, and puts out one stream of complex samples for each channel.

    Only samples that the receiver has aligned in time, gain and phase come out. The block reconnects by itself.

    Args:
        host: the name or address of the computer that runs Heimdall.
        protocol: "v1" for heimdall_daq_fw, or "v2" for krakensdr_suite.
        channels: how many of the receiver's channels to put out, from channel 0 on.
        frequency_hz: the frequency to tune to. None follows the receiver's own.
        gain_db: the gain of all channels, from 0 to 50 dB. None leaves the receiver's own, except that the 0 dB at
            which v1 starts becomes 15.7 dB.
        port: the data port. None means 5000 for v1 and 8091 for v2.
        control_port: the port for commands. None means the one after the data port.
    """

    def __init__(
        self,
        host: str = "127.0.0.1",
        protocol: str = "v1",
        channels: int = 5,
        frequency_hz: float | None = None,
        gain_db: float | None = None,
        port: int | None = None,
        control_port: int | None = None,
    ) -> None:
        self._client = KrakenClient(host, protocol, channels, frequency_hz, gain_db, port, control_port, self._report)
        self._pending = np.empty((0, 0), np.complex64)
        self._overdrive = False
        self._gain_db: float | None = None
        self._rings_m: list[float] = []
        """The radius of the first ring that was used, and of the latest if there was a change."""
        gr.sync_block.__init__(self, "kraken_source", None, [np.complex64] * int(channels))
        keep_alive(self)
        enlarge_outputs(self, int(channels), SAMPLE_RATE_HZ)
        # work() waits by itself. After an empty call the scheduler would otherwise sleep a quarter second more.
        if hasattr(self, "set_blkd_input_timer_value"):
            self.set_blkd_input_timer_value(1)

    @property
    def status(self) -> str:
        """In words, whatever is amiss, such as a dead server or a refused frequency; otherwise "streaming"."""
        return self._client.status

    @property
    def reported_gain_db(self) -> float | None:
        """The gain in dB that the receiver gave with its latest samples; None before the first."""
        return self._gain_db

    @property
    def ring_radius_m(self) -> float | None:
        """The radius in metres of the ring of antennas that a wideband KrakenSDR uses; None for any other."""
        return self._rings_m[-1] if self._rings_m else None

    @survives_error
    def set_frequency_hz(self, frequency_hz: float | None) -> None:
        self._client.set_frequency_hz(frequency_hz)

    @survives_error
    def set_gain_db(self, gain_db: float | None) -> None:
        with posting_refusal(self, "gain"):
            self._client.set_gain_db(gain_db)

    def start(self) -> bool:
        self._pending = self._pending[:, :0]
        self._client.start()
        return True

    def stop(self) -> bool:
        self._client.stop()
        post(self, "status", None)
        return True

    @ends_on_error
    def work(self, _input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        status = self.status
        text = None if status == STREAMING else f"KrakenSDR: {status}"
        post(self, "status", text, withdraws=True, is_refusal=self._client.tells_of_refusal(status))
        count, done = len(output_items[0]), 0
        while done < count:
            if not self._pending.shape[1]:
                if (packet := self._client.take(0 if done else _WAIT_S)) is None:
                    break
                self._tag(packet, self.nitems_written(0) + done)
                self._pending = packet.samples
            part, self._pending = self._pending[:, : count - done], self._pending[:, count - done :]
            for output, samples in zip(output_items, part, strict=True):
                output[done : done + len(samples)] = samples
            done += part.shape[1]
        return done

    def _tag(self, packet: Packet, item: int) -> None:
        ports = len(packet.samples)
        if not packet.follows:
            self._gain_db = packet.gain_db
            add_tags(self, ports, item, self._ring_tags(packet.ring_radius_m))
            tags = {"rx_freq": packet.frequency_hz, "rx_rate": packet.sample_rate_hz, "realtime": True}
            add_tags(self, ports, item, {"rx_time": time_pmt(0, packet.time_s), **tags})
        if not packet.follows or packet.overdrive != self._overdrive:
            add_tags(self, ports, item, {"overdrive": packet.overdrive})
            self._overdrive = packet.overdrive

    def _ring_tags(self, radius_m: float | None) -> dict[str, object]:
        """The flowgraph has one array, so results are in doubt while the receiver uses another ring than at first."""
        if radius_m is None:
            return {}
        is_new, self._rings_m = radius_m != self.ring_radius_m, [*self._rings_m[:1], radius_m]
        is_other = radius_m != self._rings_m[0]
        text = f"this wideband KrakenSDR uses its ring of {1e3 * radius_m:g} mm radius"
        text += "; give the array that radius, and start again" if is_other else ""
        if is_new:
            log(self, "warn" if is_other else "info", text)
        post(self, "ring", text if is_other else None)
        return {"ring_radius_m": radius_m, "calibration": STALE if is_other else "none"}

    def _report(self, level: str, text: str) -> None:
        log(self, level, text)
