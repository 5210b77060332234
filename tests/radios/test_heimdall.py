"""Both protocols against bytes laid out from their specifications, and against damaged ones."""

from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.wlidoa.radios import heimdall_v1 as v1
from gnuradio.wlidoa.radios import heimdall_v2 as v2
from gnuradio.wlidoa.radios.kraken_client import PROTOCOLS
from gnuradio.wlidoa.radios.link import Packet
from heimdall_bytes import FREQUENCY_HZ, V1_FIELDS, v1_frame, v1_marked, v2_packet


class RecordedLink:
    """Stands in for a connection."""

    def __init__(self, data):
        self.data, self.stall_s, self.largest = data, 5, 0

    def send(self, _data):
        pass

    def read(self, size):
        self.largest = max(self.largest, size)
        if size > len(self.data):
            raise ConnectionError
        head, self.data = self.data[:size], self.data[size:]
        return np.frombuffer(head, np.uint8)

    def poll(self):
        return self.read(min(4096, len(self.data))).tobytes()


def play(protocol, tape):
    packets = []
    with pytest.raises(ConnectionError):
        packets.extend(PROTOCOLS[protocol]().packets(tape))
    return packets


def test_v1_header_fields():
    header = v1.decode_header(v1_frame(b"", cpi_index=9, adc_overdrive_flags=2))
    assert header == v1.Header(
        2, 3, FREQUENCY_HZ, 1_200_000, 0, 1_700_000_000_500, 9, 2, (40.2, 0.9), True, True, 6, False
    )


def test_v1_encoder_puts_fields_at_the_specified_offsets():
    expected = v1_frame(b"", cpi_index=9, adc_overdrive_flags=2, iq_sync_flag=0)
    encoded = v1.encode_header(v1.decode_header(expected))
    assert encoded[:4] == expected[:4] and len(encoded) == 1024
    for name, (offset, size, _) in V1_FIELDS.items():
        if name not in ("unit_id", "ioo_type", "adc_sampling_freq", "daq_block_index"):
            assert encoded[offset : offset + size] == expected[offset : offset + size], name


def test_v1_payload_is_channel_after_channel_and_stamped_at_its_end():
    one, two = bytes.fromhex("00 00 80 3F"), bytes.fromhex("00 00 00 40")
    frame = v1_frame(one + two + bytes(16) + bytes(4) + one + bytes(16), sampling_freq=10)
    packet = play("v1", RecordedLink(frame * 3))[-1]
    np.testing.assert_array_equal(packet.samples, [[1 + 2j, 0, 0], [1j, 0, 0]])
    assert packet.time_s == pytest.approx(1_700_000_000.2, abs=1e-4)


@pytest.mark.parametrize(
    "change",
    [{"frame_type": 3}, {"frame_type": 2}, {"delay_sync_flag": 0}, {"iq_sync_flag": 0}, {"noise_source_state": 1}],
)
def test_v1_passes_only_calibrated_frames_and_marks_gaps(change):
    frames = [v1_marked(index, **(change if index == 4 else {})) for index in (0, 1, 2, 3, 4, 5, 6, 8)]
    packets = [packet for packet in play("v1", RecordedLink(b"".join(frames))) if isinstance(packet, Packet)]
    assert [(p.samples[0, 0].real, p.follows) for p in packets] == [
        (2, False),
        (3, True),
        (5, False),
        (6, True),
        (8, False),
    ]


def test_v1_control_requests():
    assert v1.frequency_request(433.92e6) == b"FREQ" + bytes.fromhex("00 18 DD 19 00 00 00 00") + bytes(116)
    assert v1.gain_request(40, 2) == b"GAIN" + bytes.fromhex("92 01 00 00") * 2 + bytes(116)


def test_v2_packet():
    (packet,) = play("v2", RecordedLink(v2_packet(bytes([255, 128, 0, 128, 128, 0, 128, 255]))))
    np.testing.assert_allclose(packet.samples, [[1, -1], [-1j, 1j]], atol=1e-6)
    assert (packet.frequency_hz, packet.sample_rate_hz, packet.overdrive) == (FREQUENCY_HZ, 2.4e6, True)


@pytest.mark.parametrize("scale, zero", [(127, 128), (127.5, 127.5)], ids=["august", "later"])
def test_v2_noise_has_no_offset_that_the_channels_share(scale, zero):
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 2 * 16384))
    (packet,) = play("v2", RecordedLink(v2_packet(np.round(scale * noise + zero).astype(np.uint8).tobytes())))
    np.testing.assert_allclose(packet.samples, noise[:, ::2] + 1j * noise[:, 1::2], atol=0.0062)
    assert abs(np.vdot(*packet.samples)) < 0.02 * np.vdot(packet.samples[0], packet.samples[0]).real


@pytest.mark.parametrize("august, low, small", [(True, 1, 128), (False, 0, 127)])
def test_v2_encoder_matches_the_specified_bytes(august, low, small):
    samples = np.array([[1 - 1j, -0.001 + 0.001j], [0, -5 + 5j]], np.complex64)
    encoded = v2.encode_packet(v2.Header(2, 2, 5, True, 5), FREQUENCY_HZ, 40.25, samples, august)
    expected = v2_packet(bytes([255, low, small, 128, 128, 128, 0, 255]), state=5, noise=1)
    assert (encoded[:24], encoded[28:]) == (expected[:24], expected[28:])


def test_v2_withholds_samples_after_a_small_retune_until_the_server_has_calibrated():
    def nudged(**fields):
        return v2_packet(bytes(4 * 65536), frequencies=(FREQUENCY_HZ + 500,) * 2, **fields)

    packets = play("v2", RecordedLink(v2_packet() + nudged() * 30 + nudged(state=1) + nudged() * 30))
    assert all("did not calibrate" in packet for packet in packets[1:31]) and isinstance(packets[-1], Packet)


def test_v2_marks_a_gap_when_the_clock_runs_away_from_the_samples(monkeypatch):
    clock = iter([100.0, 100.1, 101.0, 101.1])
    monkeypatch.setattr(v2, "time", SimpleNamespace(time=lambda: next(clock)))
    assert [packet.follows for packet in play("v2", RecordedLink(v2_packet() * 4))] == [False, True, False, True]


def test_v1_takes_requests_only_when_a_fresh_frame_shows_it_tracking():
    locking = [
        v1_frame(sync_state=4, iq_sync_flag=0),
        v1_frame(b"", frame_type=1, cpi_length=0),
        v1_frame(sync_state=5),
    ]
    protocol = PROTOCOLS["v1"]()
    frames = protocol.packets(RecordedLink(b"".join([v1_frame()] * 3 + locking + [v1_frame()])))
    assert [protocol.ready() for _ in islice(frames, 7)] == [False, False, True, False, False, False, True]


@pytest.mark.parametrize(
    "change, cause",
    [
        *(({"state": state}, "calibrating") for state in (0, 1, 2, 3, 5, 6)),
        ({"noise": 1}, "calibrating"),
        ({"retune": 1}, "calibrating"),
        ({"state": 0x304}, "stale"),
        ({"state": 0x804}, "coherent mode"),
        ({"frequencies": (433e6, 435e6)}, "coherent mode"),
    ],
)
def test_v2_says_why_a_packet_is_unusable(change, cause):
    assert cause in play("v2", RecordedLink(v2_packet(**change)))[0]


@pytest.mark.parametrize("first", [{"noise": 1}, {"frequencies": (100e6, 100e6)}])
def test_v2_waits_for_the_samples_to_catch_up_with_the_header(first):
    packets = play("v2", RecordedLink(v2_packet(**first) + v2_packet(bytes(4 * 65536), state=0x104) * 30))
    assert [isinstance(packet, Packet) for packet in packets[1:]] == [False] * 28 + [True] * 2
    assert [packet.follows for packet in packets[-2:]] == [False, True]


@pytest.mark.parametrize(
    "protocol, data",
    [
        ("v1", v1_frame(cpi_length=2**32 - 1)),
        ("v1", v1_frame(active_ant_chs=33)),
        ("v1", v1_frame(active_ant_chs=0)),
        ("v1", v1_frame(sample_bit_depth=8)),
        ("v1", v1_frame(sampling_freq=0)),
        ("v1", v2_packet(bytes(2000))),
        ("v2", v2_packet(length=2**31)),
        ("v2", v2_packet(frequencies=())),
        ("v2", v2_packet(frequencies=(np.nan, np.nan))),
        ("v2", v1_frame()),
    ],
    ids=range(10),
)
def test_impossible_header_is_refused_before_its_size_is_read(protocol, data):
    tape = RecordedLink(data)
    with pytest.raises(ValueError):
        list(PROTOCOLS[protocol]().packets(tape))
    assert tape.largest <= 1024


def damaged(data, header_bytes, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 6)):
        at = len(data) // 4 * rng.integers(4) + rng.integers(header_bytes)
        # Flip, saturate, insert or delete.
        data[at : at + rng.integers(0, 5)] = [rng.bytes(1), rng.bytes(4), b"\xff" * 4, bytes(4)][rng.integers(4)]
    return bytes(data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "protocol, frame, header_bytes", [("v1", v1_frame(), 256), ("v2", v2_packet(), 48)], ids=["v1", "v2"]
)
def test_fuzzed_stream_ends_in_a_plain_error_with_bounded_reads(protocol, frame, header_bytes):
    rng, passed = np.random.default_rng(5), 0
    for _ in range(3000):
        tape = RecordedLink(damaged(frame * 4, header_bytes, rng))
        with pytest.raises((ValueError, ConnectionError)):
            for packet in PROTOCOLS[protocol]().packets(tape):
                if isinstance(packet, Packet):
                    passed += 1
                    assert packet.samples.size and packet.sample_rate_hz > 0 and np.isfinite(packet.time_s)
        assert tape.largest <= v1.MAX_PAYLOAD_BYTES and tape.stall_s <= 65
    assert passed > 100


def test_fuzzed_v2_control_lines_do_no_harm():
    rng = np.random.default_rng(6)
    lines = b'{"settings":{"sample_rate":2400000}}\n{"status":"error","message":"no"}\n' * 2
    odd = [b"[" * 4000 + b"\n", b'{"settings":7}\n', b'{"settings":{"sample_rate":NaN}}\n', b"null\n"]
    for data in odd + [damaged(lines, 32, rng) for _ in range(2000)]:
        protocol = PROTOCOLS["v2"]()
        assert all(len(complaint.text) < 1000 for complaint in protocol.listen(RecordedLink(data)))
        assert 1e3 <= next(protocol.packets(RecordedLink(v2_packet()))).sample_rate_hz <= 1e9


def test_endless_v2_control_line_is_refused():
    protocol, tape = PROTOCOLS["v2"](), RecordedLink(b"x" * 100_000)
    with pytest.raises(ValueError, match="not Heimdall"):
        for _ in range(25):
            protocol.listen(tape)
