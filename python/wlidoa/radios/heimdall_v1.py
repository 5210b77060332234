"""Heimdall v1, the KrakenSDR's first server: its frames and control requests, and the client's side of both."""

from __future__ import annotations

import struct
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .link import CALIBRATING, Complaint, Link, Packet

DATA_PORT = 5000
SYNC_WORD = 0x2BF7B95A
HEADER_VERSION = 7
MAX_CHANNELS = 32
MAX_PAYLOAD_BYTES = 1 << 28
"""Six times the stock frame of five channels."""

DATA, DUMMY, RAMP, CALIBRATION, TRIGGER_WAIT = range(5)
ALIGNING, LOCKED, TRACKING = 4, 5, 6
"""The last values of `sync_state` in a calibration."""

FIRST_REQUEST = b"streaming"
NEXT_REQUEST = b"IQDownload"
LAST_REQUEST = b"q"
HELD_FRAMES = 2
"""The server keeps so many for a client that is slow or absent, however old they get."""
CONTROL_BYTES = 128
CONTROL_REPLY = b"FNSD".ljust(CONTROL_BYTES, b"\0")

USUAL_GAIN_DB = 15.7
"""What the vendor's own program sets. The server itself starts at 0 dB, where it is nearly deaf."""

# The tuner's gain steps in tenths of a dB. The server acknowledges any other value and then ignores it.
GAIN_STEPS = (0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
              280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496)  # fmt: skip

# The server sends a C structure as it lies in memory, hence the gaps before two of the 64-bit fields.
_LAYOUT = np.dtype(
    [
        ("sync_word", "<u4"),
        ("frame_type", "<u4"),
        ("hardware_id", "S16"),
        ("unit_id", "<u4"),
        ("channels", "<u4"),
        ("illuminator", "<u4"),
        ("gap_1", "<u4"),
        ("frequency_hz", "<u8"),
        ("adc_rate_hz", "<u8"),
        ("sample_rate_hz", "<u8"),
        ("length", "<u4"),
        ("gap_2", "<u4"),
        ("end_time_ms", "<u8"),
        ("block_index", "<u4"),
        ("index", "<u4"),
        ("integration_count", "<u8"),
        ("data_type", "<u4"),
        ("bit_depth", "<u4"),
        ("overdrive", "<u4"),
        ("gains", "<u4", MAX_CHANNELS),
        ("delay_synced", "<u4"),
        ("iq_synced", "<u4"),
        ("sync_state", "<u4"),
        ("noise_source", "<u4"),
        ("reserved", "<u4", 192),
        ("version", "<u4"),
    ]
)
HEADER_BYTES = _LAYOUT.itemsize
_NUMBERS = (
    "frame_type",
    "channels",
    "length",
    "frequency_hz",
    "sample_rate_hz",
    "end_time_ms",
    "index",
    "overdrive",
    "sync_state",
)
_FLAGS = ("delay_synced", "iq_synced", "noise_source")


@dataclass(frozen=True)
class Header:
    """The fields of a frame header that direction finding needs."""

    channels: int
    length: int
    """Samples a channel."""
    frequency_hz: int
    sample_rate_hz: int
    frame_type: int = DATA
    end_time_ms: int = 0
    """Unix time at the end of the frame, from the server's clock."""
    index: int = 0
    """Rises by one a frame, so a jump means lost frames."""
    overdrive: int = 0
    """Bit m is set if channel m clipped."""
    gains_db: tuple[float, ...] = ()
    delay_synced: bool = True
    iq_synced: bool = True
    sync_state: int = TRACKING
    noise_source: bool = False

    @property
    def payload_bytes(self) -> int:
        return 8 * self.channels * self.length

    @property
    def start_time_s(self) -> float:
        """Unix time of the first sample."""
        return self.end_time_ms / 1000 - (self.length / self.sample_rate_hz if self.length else 0)

    @property
    def usable(self) -> bool:
        """Whether the payload is antenna samples, aligned in time, gain and phase."""
        synced = self.delay_synced and self.iq_synced
        return self.frame_type == DATA and self.length > 0 and synced and not self.noise_source


def decode_header(raw: bytes) -> Header:
    """The header in `raw`, with every size bounded; otherwise a ValueError that says what is wrong."""
    if len(raw) != HEADER_BYTES:
        raise ValueError(f"a Heimdall v1 header has {HEADER_BYTES} bytes, not {len(raw)}")
    fields = np.frombuffer(raw, _LAYOUT)[0]
    if fields["sync_word"] != SYNC_WORD:
        raise ValueError("the data does not start with Heimdall v1's sync word")
    values = {name: int(fields[name]) for name in _NUMBERS} | {name: bool(fields[name]) for name in _FLAGS}
    gains_db = tuple((fields["gains"][: values["channels"]] / 10).tolist())
    header = Header(gains_db=gains_db, **values)  # type: ignore[arg-type]
    if not 1 <= header.channels <= MAX_CHANNELS:
        raise ValueError(f"the header claims {header.channels} channels, and Heimdall v1 has 1 to {MAX_CHANNELS}")
    if header.payload_bytes > MAX_PAYLOAD_BYTES:
        raise ValueError(
            f"the header claims {header.payload_bytes} bytes of samples, and the limit is {MAX_PAYLOAD_BYTES}; "
            "lower cpi_size in daq_chain_config.ini"
        )
    if header.length and fields["bit_depth"] != 32:
        raise ValueError(f"the header claims {fields['bit_depth']}-bit samples, and Heimdall v1 sends 32-bit floats")
    if header.length and not header.sample_rate_hz:
        raise ValueError("the header gives a sample rate of 0")
    return header


def encode_header(header: Header) -> bytes:
    fields = np.zeros(1, _LAYOUT)
    for name in _NUMBERS + _FLAGS:
        fields[name] = getattr(header, name)
    fields["gains"][0, : len(header.gains_db)] = np.round(np.multiply(header.gains_db, 10))
    fields["sync_word"], fields["version"] = SYNC_WORD, HEADER_VERSION
    fields["hardware_id"], fields["adc_rate_hz"] = b"emulator", header.sample_rate_hz
    fields["data_type"], fields["bit_depth"] = 3, 32
    return fields.tobytes()


def decode_samples(header: Header, payload: bytes | memoryview | np.ndarray) -> np.ndarray:
    """A view of `payload` with shape (channels, length)."""
    return np.frombuffer(payload, "<c8", header.channels * header.length).reshape(header.channels, header.length)


def nearest_gain_db(gain_db: float) -> float:
    return min(GAIN_STEPS, key=lambda step: abs(step - 10 * gain_db)) / 10


def control_request(command: bytes, parameters: bytes = b"") -> bytes:
    return (command + parameters).ljust(CONTROL_BYTES, b"\0")


def frequency_request(frequency_hz: float) -> bytes:
    return control_request(b"FREQ", struct.pack("<Q", round(frequency_hz)))


def gain_request(gain_db: float, channels: int) -> bytes:
    """The same gain for every channel, moved to the tuner's nearest step."""
    return control_request(b"GAIN", struct.pack("<I", round(10 * nearest_gain_db(gain_db))) * channels)


class ProtocolV1:
    """`packets` yields, for each frame, a Packet or the reason why there is none."""

    data_port = DATA_PORT
    highest_hz = 1766e6
    # The server dies if it writes a frame to a closed socket.
    data_farewell, control_farewell = LAST_REQUEST, control_request(b"EXIT")
    refused_hint = "set out_data_iface_type = eth in its daq_chain_config.ini and stop the vendor's DOA program"
    _LONGEST_CALIBRATION_S = 10.0

    def __init__(self) -> None:
        self._header: Header | None = None
        self._tracked_s = time.monotonic()

    def packets(self, link: Link) -> Iterator[Packet | str]:
        link.send(FIRST_REQUEST)
        stall_s, frames = link.stall_s, 0
        previous: Header | None = None
        while True:
            header = decode_header(link.read(HEADER_BYTES).tobytes())
            if header.length:
                link.stall_s = max(link.stall_s, stall_s + min(60, 2 * header.length / header.sample_rate_hz))
            payload = link.read(header.payload_bytes)
            # The server ends the session if two requests reach it together, so only one is ever outstanding.
            link.send(NEXT_REQUEST)
            frames += 1
            held = frames <= HELD_FRAMES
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
                samples, previous = decode_samples(header, payload), header
                rates = float(header.frequency_hz), float(header.sample_rate_hz)
                yield Packet(samples, *rates, header.start_time_s, bool(header.overdrive), follows, header.gains_db[0])

    def ended(self, _link: Link) -> str | None:
        """Forget what the data connection showed. Returns the cause and cure, if it ended in a known way."""
        self._header = None
        return None

    def greet(self, link: Link) -> None:
        self._ask(link, control_request(b"INIT"))

    def ready(self) -> bool:
        """Requests act late, and a retune at the very end of a calibration would keep the old corrections.

        So they wait for the end, unless the receiver cannot calibrate where it is.
        """
        if (header := self._header) is None:
            return False
        patience_s = self._LONGEST_CALIBRATION_S * (2 if header.sync_state in (ALIGNING, LOCKED) else 1)
        return _tracks(header) or time.monotonic() - self._tracked_s > patience_s

    def is_at(self, frequency_hz: float) -> bool:
        return (header := self._header) is not None and header.frequency_hz == frequency_hz

    def tune(self, link: Link, frequency_hz: float) -> None:
        self._ask(link, frequency_request(frequency_hz))

    def missing_gain_db(self) -> float | None:
        """The gain to set if the user names none, or None to leave the receiver's own."""
        return USUAL_GAIN_DB if (header := self._header) and not any(header.gains_db) else None

    def set_gain(self, link: Link, gain_db: float) -> None:
        # A request has room for 31 gains, and the server reads one for each of its channels.
        channels = header.channels if (header := self._header) else MAX_CHANNELS
        self._ask(link, gain_request(gain_db, min(channels, 31)))

    def listen(self, link: Link) -> list[Complaint]:
        """The server's complaints, of which v1 has none. Polling shows when the connection ends."""
        link.poll()
        return []

    @staticmethod
    def _ask(link: Link, request: bytes) -> None:
        link.send(request)
        if link.read(CONTROL_BYTES).tobytes()[:4] != CONTROL_REPLY[:4]:
            raise ValueError("the reply is not Heimdall v1's")


def _tracks(header: Header) -> bool:
    return header.usable and header.sync_state == TRACKING


def _continues(before: Header, after: Header) -> bool:
    same = ("frequency_hz", "sample_rate_hz", "gains_db", "channels")
    return after.index == (before.index + 1) % 2**32 and all(getattr(before, f) == getattr(after, f) for f in same)
