"""The client's side of each Heimdall protocol, behind one interface, and a probe for the one that a server speaks."""

from __future__ import annotations

import contextlib
import socket
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from . import heimdall_v1 as v1
from . import heimdall_v2 as v2
from .heimdall_v2 import CALIBRATING
from .link import Link

_PATIENCE_S = 1.5


@dataclass(frozen=True)
class Packet:
    """Calibrated, synchronised samples."""

    samples: np.ndarray
    """Shape (M, n), complex64."""
    frequency_hz: float
    sample_rate_hz: float
    time_s: float
    """Unix time of the first sample."""
    overdrive: bool
    follows: bool
    """Whether it continues the packet before it, without a gap or a change of settings."""


@dataclass(frozen=True)
class Complaint:
    """The server's reason for turning a request down."""

    text: str
    of_frequency: bool


class ProtocolV1:
    """`packets` yields, for each frame, a Packet or the reason why there is none."""

    data_port = v1.DATA_PORT
    highest_hz = 1766e6
    # The server dies if it writes a frame to a closed socket.
    data_farewell, control_farewell = v1.LAST_REQUEST, v1.control_request(b"EXIT")
    refused_hint = "set out_data_iface_type = eth in its daq_chain_config.ini and stop the vendor's DOA program"
    _LONGEST_CALIBRATION_S = 10.0

    def __init__(self) -> None:
        self._header: v1.Header | None = None
        self._tracked_s = time.monotonic()

    def packets(self, link: Link) -> Iterator[Packet | str]:
        link.send(v1.FIRST_REQUEST)
        stall_s, frames = link.stall_s, 0
        previous: v1.Header | None = None
        while True:
            header = v1.decode_header(link.read(v1.HEADER_BYTES).tobytes())
            if header.length:
                link.stall_s = max(link.stall_s, stall_s + min(60, 2 * header.length / header.sample_rate_hz))
            payload = link.read(header.payload_bytes)
            # The server ends the session if two requests reach it together, so only one is ever outstanding.
            link.send(v1.NEXT_REQUEST)
            frames += 1
            held = frames <= v1.HELD_FRAMES
            if held or _tracks(header):
                self._tracked_s = time.monotonic()
            self._header = None if held else header
            if not header.usable:
                previous = None
                yield CALIBRATING
            elif held:
                yield "passing over the frames that the server held from before the connection"
            else:
                follows = previous is not None and _continues(previous, header)
                samples, previous = v1.decode_samples(header, payload), header
                rates = float(header.frequency_hz), float(header.sample_rate_hz)
                yield Packet(samples, *rates, header.start_time_s, bool(header.overdrive), follows)

    def ended(self, _link: Link) -> str | None:
        """Forget what the data connection showed. Returns the cause and cure, if it ended in a known way."""
        self._header = None
        return None

    def greet(self, link: Link) -> None:
        self._ask(link, v1.control_request(b"INIT"))

    def ready(self) -> bool:
        """Requests act late, and a retune at the very end of a calibration would keep the old corrections.

        So they wait for the end, unless the receiver cannot calibrate where it is.
        """
        if (header := self._header) is None:
            return False
        patience_s = self._LONGEST_CALIBRATION_S * (2 if header.sync_state in (v1.ALIGNING, v1.LOCKED) else 1)
        return _tracks(header) or time.monotonic() - self._tracked_s > patience_s

    def is_at(self, frequency_hz: float) -> bool:
        return (header := self._header) is not None and header.frequency_hz == frequency_hz

    def tune(self, link: Link, frequency_hz: float) -> None:
        self._ask(link, v1.frequency_request(frequency_hz))

    def set_gain(self, link: Link, gain_db: float) -> None:
        # A request has room for 31 gains, and the server reads one for each of its channels.
        channels = header.channels if (header := self._header) else v1.MAX_CHANNELS
        self._ask(link, v1.gain_request(gain_db, min(channels, 31)))

    def listen(self, link: Link) -> list[Complaint]:
        """The server's complaints, of which v1 has none. Polling shows when the connection ends."""
        link.poll()
        return []

    @staticmethod
    def _ask(link: Link, request: bytes) -> None:
        link.send(request)
        if link.read(v1.CONTROL_BYTES).tobytes()[:4] != v1.CONTROL_REPLY[:4]:
            raise ValueError("the reply is not Heimdall v1's")


def _tracks(header: v1.Header) -> bool:
    return header.usable and header.sync_state == v1.TRACKING


def _continues(before: v1.Header, after: v1.Header) -> bool:
    same = ("frequency_hz", "sample_rate_hz", "gains_db", "channels")
    return after.index == (before.index + 1) % 2**32 and all(getattr(before, f) == getattr(after, f) for f in same)


class ProtocolV2:
    """`packets` yields, for each packet, a Packet or the reason why there is none."""

    data_port = v2.DATA_PORT
    # That of the model with a downconverter. The server itself refuses what its hardware cannot tune.
    highest_hz = 6668e6
    data_farewell = control_farewell = b""
    refused_hint = "start it"
    # A header tells the server's state when it sends, which is later than the samples were taken. The vendor's
    # own client waits this long after the noise source too.
    _HOLD_S = 0.75
    _LONGEST_DELAY_S = 0.5
    _BRIEF_CONNECTION_S = 1.0
    _DETOUR_HZ = 10 * v2.SMALL_RETUNE_HZ

    def __init__(self) -> None:
        self._sample_rate_hz = v2.SAMPLE_RATE_HZ
        self._settings: tuple[float, ...] | None = None
        self._held_s = self._HOLD_S
        self._frequency_hz: float | None = None
        self._gain_db: float | None = None
        self._nudged = self._gain_sent = False
        self._whole_bytes = self._short_writes = 0
        self._received_s = 0.0
        self._unfinished_line = b""
        self._unanswered: deque[bool] = deque()
        """For each request, whether it was for a frequency."""

    def packets(self, link: Link) -> Iterator[Packet | str]:
        previous_rate_hz, due_s = None, 0.0
        while True:
            header = v2.decode_header(link.read(v2.HEADER_BYTES).tobytes())
            frequencies_hz, gains_db, codes = v2.decode_body(header, link.read(header.body_bytes))
            rate_hz = self._sample_rate_hz
            duration_s = header.length / rate_hz
            self._whole_bytes += v2.HEADER_BYTES + header.body_bytes
            self._received_s += duration_s
            settings = (frequencies_hz[0], header.hops, *gains_db)
            reason = self._follow(v2.why_unusable(header, frequencies_hz), float(frequencies_hz[0]))
            self._gain_db = float(gains_db[0])
            if reason or self._settings not in (None, settings):
                self._held_s = 0.0
            self._settings = settings
            if self._held_s < self._HOLD_S:
                self._held_s += 0 if reason else duration_s
                previous_rate_hz = None
                yield reason or CALIBRATING
                continue
            # The protocol has neither a clock nor an overdrive flag, so both are this side's own.
            clipped = bool(codes.min() <= 1 or codes.max() == 255)
            start_s = time.time() - duration_s
            # The later server leaves packets out without a trace, except that the rest seem late.
            follows = previous_rate_hz == rate_hz and start_s - due_s < self._LONGEST_DELAY_S
            previous_rate_hz, due_s = rate_hz, (due_s if follows else start_s) + duration_s
            yield Packet(v2.decode_samples(codes), float(frequencies_hz[0]), rate_hz, start_s, clipped, follows)

    def _follow(self, reason: str | None, frequency_hz: float) -> str | None:
        """Note the packet's frequency, and add to `reason` a small retune that no calibration has followed."""
        before_hz, self._frequency_hz = self._frequency_hz, frequency_hz
        if before_hz is not None and 0 < abs(frequency_hz - before_hz) <= _small_retune_hz(frequency_hz):
            self._nudged = True
        if reason:
            self._nudged = False
        elif self._nudged:
            return "another program retuned the receiver by 1 kHz or less, and it did not calibrate; tune away and back"
        return reason

    def ended(self, link: Link) -> str | None:
        """Forget what the data connection showed. Returns the cause and cure, if it ended in a known way."""
        cut_short = link.received_bytes > self._whole_bytes and self._received_s < self._BRIEF_CONNECTION_S
        self._short_writes = self._short_writes + 1 if cut_short else 0
        self._frequency_hz = self._gain_db = None
        self._whole_bytes, self._received_s = 0, 0.0
        if self._short_writes > 1:
            return (
                "keeps breaking off within a packet, as Heimdall v2 of August 2026 does over Ethernet; "
                'update Heimdall, or on its computer run: sudo sysctl -w net.ipv4.tcp_wmem="4096 4194304 8388608"'
            )
        if not link.received_bytes:
            return f"sends nothing; check the protocol, and that Heimdall has fewer than {v2.MAX_CLIENTS} other clients"
        return None

    def greet(self, _link: Link) -> None:
        self._unfinished_line, self._gain_sent = b"", False
        self._unanswered.clear()

    def ready(self) -> bool:
        return self._frequency_hz is not None

    def is_at(self, frequency_hz: float) -> bool:
        """As far as the packets tell, which is to single precision."""
        return float(np.float32(frequency_hz)) == self._frequency_hz

    def tune(self, link: Link, frequency_hz: float) -> None:
        present_hz = self._frequency_hz
        if present_hz is not None and abs(frequency_hz - present_hz) <= _small_retune_hz(frequency_hz):
            # Two long steps, so that the server calibrates. The first goes away from the nearer end of the range.
            detour_hz = frequency_hz + (self._DETOUR_HZ if frequency_hz < 1e9 else -self._DETOUR_HZ)
            self._ask(link, v2.frequency_request(detour_hz), of_frequency=False)
        self._ask(link, v2.frequency_request(frequency_hz), of_frequency=True)

    def set_gain(self, link: Link, gain_db: float) -> None:
        # After a request of ours, the packets may still show the gain before it.
        if self._gain_sent or float(np.float32(round(gain_db, 1))) != self._gain_db:
            self._gain_sent = True
            self._ask(link, v2.gain_request(gain_db), of_frequency=False)

    def _ask(self, link: Link, request: bytes, of_frequency: bool) -> None:
        self._unanswered.append(of_frequency)
        link.send(request)

    def listen(self, link: Link) -> list[Complaint]:
        """Follow the status lines, and return the server's complaints."""
        *lines, self._unfinished_line = (self._unfinished_line + link.poll()).split(b"\n")
        if len(self._unfinished_line) > v2.MAX_LINE_BYTES:
            raise ValueError("the reply is not Heimdall v2's")
        complaints = []
        for content in map(v2.decode_line, lines):
            # Each request gets one line with a status, in order.
            of_frequency = "status" in content and bool(self._unanswered) and self._unanswered.popleft()
            if content.get("status") == "error":
                complaints.append(Complaint(repr(str(content.get("message"))[:200]), of_frequency))
            settings = content.get("settings")
            rate_hz = settings.get("sample_rate") if isinstance(settings, dict) else None
            if isinstance(rate_hz, int | float) and 1e3 <= rate_hz <= 1e9:
                self._sample_rate_hz = float(rate_hz)
        return complaints


def _small_retune_hz(frequency_hz: float) -> float:
    """The largest step between two rounded frequencies that may be a small retune."""
    return v2.SMALL_RETUNE_HZ + float(np.spacing(np.float32(frequency_hz)))


Protocol = ProtocolV1 | ProtocolV2
PROTOCOLS: dict[str, type[Protocol]] = {"v1": ProtocolV1, "v2": ProtocolV2}


def probe(host: str, port: int | None, versions: Iterable[str] = ("v2", "v1")) -> str | None:
    """The first of `versions` that answers. `port` is the data port, if it is not the usual one.

    It asks at the control port, since version 1 takes only one data client. There version 2 speaks first, and
    version 1 never does.
    """
    for version in versions:
        address = host, (port or PROTOCOLS[version].data_port) + 1
        with contextlib.suppress(OSError, UnicodeError), socket.create_connection(address, _PATIENCE_S) as link:
            found = version
            if port:
                try:
                    found = "v2" if link.recv(1) else ""
                except TimeoutError:
                    found = "v1"
            if found == "v1":
                link.sendall(ProtocolV1.control_farewell)
            if found and found in versions:
                return found
    return None
