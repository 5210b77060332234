"""Heimdall v2, the server of the KrakenSDR suite: its packets and control lines, and the client's side of both."""

from __future__ import annotations

import bisect
import json
import struct
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.base import SPEED_OF_LIGHT_M_S, Array
from .link import CALIBRATING, Complaint, Link, Packet

DATA_PORT = 8091
MAGIC = b"MCHQ"
SAMPLE_RATE_HZ = 2.4e6
"""What the server is built with, unless its status lines say otherwise."""
MAX_CHANNELS = 32
MAX_LENGTH = 65536
MAX_LINE_BYTES = 65536

MEASURING, VERIFYING, CONVERGED, COOLDOWN = 1, 3, 4, 5
SMALL_RETUNE_HZ = 1000
"""The server of August 2026 makes a retune of up to this much without calibrating again."""
MAX_CLIENTS = 8
"""Of the later server's data port."""
RING_RADII_M = (0.1275, 0.051, 0.0204)
"""Of the wideband model's three rings of antennas, in the order in which its status lines number them."""
_RING_CHANGES_HZ = (1e9, 2.5e9)
# Wide enough for four of the five antennas, and far from the factor of 2.5 between two rings.
_RING_TOLERANCE = 0.3
_STALE = 0x200
_NOT_AN_ARRAY = 0x400 | 0x800 | 0x1000  # wideband scan, independent tuners, separate dongles

_FIXED = struct.Struct(">4s7I")
HEADER_BYTES = _FIXED.size


@dataclass(frozen=True)
class Header:
    """The fixed part of a packet. Each channel's frequency and gain follow it, then the samples."""

    channels: int
    length: int
    """Samples a channel."""
    state: int = CONVERGED
    """The phase calibration's state in the low byte, and flags above it."""
    noise_source: bool = False
    hops: int = 0
    """Counts the scanner's retunes."""
    retuning: bool = False

    @property
    def body_bytes(self) -> int:
        return self.channels * (8 + 2 * self.length)


def decode_header(raw: bytes) -> Header:
    """The header in `raw`, with every size bounded; otherwise a ValueError that says what is wrong."""
    if len(raw) != HEADER_BYTES or not raw.startswith(MAGIC):
        raise ValueError("the data does not start with Heimdall v2's magic word")
    _, channels, length, state, noise_source, hops, _, retuning = _FIXED.unpack(raw)
    if not 1 <= channels <= MAX_CHANNELS:
        raise ValueError(f"the header claims {channels} channels, and the limit is 1 to {MAX_CHANNELS}")
    if not 1 <= length <= MAX_LENGTH:
        raise ValueError(f"the header claims {length} samples a channel, and the limit is 1 to {MAX_LENGTH}")
    return Header(channels, length, state, bool(noise_source), hops, bool(retuning))


def decode_body(header: Header, body: bytes | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's frequency in Hz and gain in dB, and the ADC bytes with shape (channels, 2 * length)."""
    # Unlike the header, these are little-endian.
    with np.errstate(invalid="ignore"):
        settings = np.frombuffer(body, "<f4", 2 * header.channels).astype(float)
    if not np.isfinite(settings).all() or (settings[::2] <= 0).any():
        raise ValueError("the packet gives an impossible frequency or gain")
    codes = np.frombuffer(body, np.uint8, offset=8 * header.channels).reshape(header.channels, -1)
    return settings[::2], settings[1::2], codes


def decode_samples(codes: np.ndarray) -> np.ndarray:
    """Each channel less its mean.

    Zero is 128 in the server of August 2026 and 127.5 in later ones, and a packet does not say which sent it.
    The wrong one would put the same offset on every channel, which looks like a source at broadside.
    """
    samples = np.multiply(codes, 1 / 127.5, dtype=np.float32).view(np.complex64)
    samples -= samples.mean(axis=1, keepdims=True)
    return samples


def why_unusable(header: Header, frequencies_hz: np.ndarray) -> str | None:
    """None if the packet holds antenna samples that are aligned in time, gain and phase."""
    if header.state & _NOT_AN_ARRAY or np.ptp(frequencies_hz):
        return "the receiver's channels are tuned independently; switch Heimdall to coherent mode"
    if header.state & _STALE:
        return "the receiver's manual calibration is stale; repeat it in Heimdall's web page"
    if header.state & 0xFF != CONVERGED or header.noise_source or header.retuning:
        return CALIBRATING
    return None


def ring_at(frequency_hz: float) -> int:
    """The ring that the wideband model switches to when it is tuned there."""
    return bisect.bisect_right(_RING_CHANGES_HZ, frequency_hz)


def ring_mismatch(array: Array, frequency_hz: float | None, radius_m: float | None) -> str | None:
    """Why `array` cannot be the ring of this radius that the receiver reports, if it reports one."""
    if not radius_m or not frequency_hz:
        return None
    positions_m = array.at_frequency(frequency_hz).positions * SPEED_OF_LIGHT_M_S / frequency_hz
    if np.allclose(np.linalg.norm(positions_m - positions_m.mean(axis=0), axis=1), radius_m, rtol=_RING_TOLERANCE):
        return None
    return f"the wideband KrakenSDR uses its ring of {1e3 * radius_m:g} mm radius; make the array that circle"


def encode_packet(header: Header, frequency_hz: float, gain_db: float, samples: np.ndarray, august: bool) -> bytes:
    fields = (header.channels, header.length, header.state, header.noise_source, header.hops, 0, header.retuning)
    scale, zero = (127, 128) if august else (127.5, 127.5)
    levels = samples.view(np.float32) * scale
    levels += zero + 0.5
    codes = np.clip(levels, 0, 255, out=levels).astype(np.uint8)
    return _FIXED.pack(MAGIC, *fields) + struct.pack("<2f", frequency_hz, gain_db) * header.channels + codes.tobytes()


def encode_line(**fields: Any) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n"


def decode_line(line: bytes) -> dict[str, Any]:
    """A control line's JSON object; empty if the line is anything else."""
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def frequency_request(frequency_hz: float) -> bytes:
    return encode_line(command="set_frequency", frequency=round(frequency_hz))


def gain_request(gain_db: float) -> bytes:
    return encode_line(command="set_gain", gain=round(gain_db, 1))


class ProtocolV2:
    """`packets` yields, for each packet, a Packet or the reason why there is none."""

    data_port = DATA_PORT
    # That of the model with a downconverter. The server itself refuses what its hardware cannot tune.
    highest_hz = 6668e6
    data_farewell = control_farewell = b""
    refused_hint = "start it"
    # A header tells the server's state when it sends, which is later than the samples were taken. The vendor's
    # own client waits this long after the noise source too.
    _HOLD_S = 0.75
    _LONGEST_DELAY_S = 0.5
    _BRIEF_CONNECTION_S = 1.0
    _DETOUR_HZ = 10 * SMALL_RETUNE_HZ

    def __init__(self) -> None:
        self._sample_rate_hz = SAMPLE_RATE_HZ
        self._settings: tuple[float | None, ...] | None = None
        self._held_s = self._HOLD_S
        self._frequency_hz: float | None = None
        self._gain_db: float | None = None
        self._ring: int | None = None
        self._nudged = self._gain_sent = False
        self._whole_bytes = self._short_writes = 0
        self._received_s = 0.0
        self._unfinished_line = b""
        self._unanswered: deque[bool] = deque()
        """For each request, whether it was for a frequency."""

    def packets(self, link: Link) -> Iterator[Packet | str]:
        previous_rate_hz, due_s = None, 0.0
        while True:
            header = decode_header(link.read(HEADER_BYTES).tobytes())
            frequencies_hz, gains_db, codes = decode_body(header, link.read(header.body_bytes))
            rate_hz = self._sample_rate_hz
            duration_s = header.length / rate_hz
            self._whole_bytes += HEADER_BYTES + header.body_bytes
            self._received_s += duration_s
            frequency_hz = float(frequencies_hz[0])
            reason = self._follow(why_unusable(header, frequencies_hz), frequency_hz)
            ring = self._ring
            settings = (frequency_hz, header.hops, ring, *gains_db)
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
            radius_m = None if ring is None else RING_RADII_M[ring]
            samples = decode_samples(codes)
            yield Packet(samples, frequency_hz, rate_hz, start_s, clipped, follows, float(gains_db[0]), radius_m)

    def _follow(self, reason: str | None, frequency_hz: float) -> str | None:
        """Note the packet's frequency, and add to `reason` a small retune that no calibration has followed."""
        before_hz, self._frequency_hz = self._frequency_hz, frequency_hz
        if self._ring is not None and before_hz != frequency_hz:
            # The next status line has the last word, but none comes while the control connection is down.
            self._ring = ring_at(frequency_hz)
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
            return f"sends nothing; check the protocol, and that Heimdall has fewer than {MAX_CLIENTS} other clients"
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
            self._ask(link, frequency_request(detour_hz), of_frequency=False)
        self._ask(link, frequency_request(frequency_hz), of_frequency=True)

    def missing_gain_db(self) -> float | None:
        """None, since this server starts with a gain of its own."""
        return None

    def set_gain(self, link: Link, gain_db: float) -> None:
        # After a request of ours, the packets may still show the gain before it.
        if self._gain_sent or float(np.float32(round(gain_db, 1))) != self._gain_db:
            self._gain_sent = True
            self._ask(link, gain_request(gain_db), of_frequency=False)

    def _ask(self, link: Link, request: bytes, of_frequency: bool) -> None:
        self._unanswered.append(of_frequency)
        link.send(request)

    def listen(self, link: Link) -> list[Complaint]:
        """Follow the status lines, and return the server's complaints."""
        *lines, self._unfinished_line = (self._unfinished_line + link.poll()).split(b"\n")
        if len(self._unfinished_line) > MAX_LINE_BYTES:
            raise ValueError("the reply is not Heimdall v2's")
        complaints = []
        for content in map(decode_line, lines):
            # Each request gets one line with a status, in order.
            of_frequency = "status" in content and bool(self._unanswered) and self._unanswered.popleft()
            if content.get("status") == "error":
                complaints.append(Complaint(repr(str(content.get("message"))[:200]), of_frequency))
            settings = content.get("settings")
            rate_hz = settings.get("sample_rate") if isinstance(settings, dict) else None
            if isinstance(rate_hz, int | float) and 1e3 <= rate_hz <= 1e9:
                self._sample_rate_hz = float(rate_hz)
            if isinstance(settings, dict):
                downconverter = content.get("downconverter")
                ring = downconverter.get("array") if isinstance(downconverter, dict) else None
                self._ring = ring if isinstance(ring, int) and 0 <= ring < len(RING_RADII_M) else None
        return complaints


def _small_retune_hz(frequency_hz: float) -> float:
    """The largest step between two rounded frequencies that may be a small retune."""
    return SMALL_RETUNE_HZ + float(np.spacing(np.float32(frequency_hz)))
