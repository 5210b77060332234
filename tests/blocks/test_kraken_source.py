"""The block against scripted servers on loopback."""

import contextlib
import itertools
import json
import threading

import numpy as np
import pytest
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.radios import kraken_client
from heimdall_bytes import FREQUENCY_HZ, ScriptedPort, v1_frame, v1_marked, v1_script, v2_packet
from stream_tools import capture_log, running, samples_of, tags_of, tap, wait_for


@pytest.fixture
def lines(monkeypatch):
    monkeypatch.setattr(kraken_client, "_RETRY_S", 0.05)
    monkeypatch.setattr(kraken_client, "_STOP_S", 0.1)
    return capture_log(monkeypatch, "kraken_source")


@contextlib.contextmanager
def connected(protocol, data, control=(), channels=2, **settings):
    with contextlib.closing(ScriptedPort(*data)) as first, contextlib.closing(ScriptedPort(*control)) as second:
        graph = gr.top_block()
        source = wlidoa.kraken_source(
            "127.0.0.1", protocol, channels, port=first.port, control_port=second.port, **settings
        )
        sinks = tap(graph, source, channels)
        with running(graph):
            yield source, sinks


def said(lines, words):
    return lambda: any(words in line for line in lines)


def v1_control(requests):
    def script(connection):
        while (request := connection.recv(1024)) and not request.startswith(b"EXIT"):
            requests.append(request)
            connection.sendall(b"FNSD" + bytes(124))

    return script


def test_v1_tags_each_unbroken_run(lines):
    dummy = v1_frame(b"", frame_type=1, cpi_length=0, cpi_index=4)
    frames = [
        *map(v1_marked, range(3)),
        v1_marked(3, adc_overdrive_flags=2),
        dummy,
        v1_marked(5, rf_center_freq=868_000_000),
    ]
    with connected("v1", [v1_script(frames)]) as (source, sinks):
        wait_for(lambda: all(len(sink.data()) == 9 for sink in sinks))
        assert source.status == "streaming"
    np.testing.assert_array_equal(samples_of(sinks), [np.repeat([2, 3, 5], 3)] * 2)
    for sink in sinks:
        assert tags_of(sink, "rx_freq") == [(0, FREQUENCY_HZ), (6, 868e6)]
        assert tags_of(sink, "rx_rate")[0] == (0, 1.2e6) and tags_of(sink, "realtime")[0] == (0, True)
        assert tags_of(sink, "overdrive") == [(0, False), (3, True), (6, False)]
        assert sum(tags_of(sink, "rx_time")[0][1]) == pytest.approx(1_700_000_000.5, abs=1e-4)


def test_reconnects_after_a_break_in_mid_frame(lines):
    broken = v1_script([*map(v1_marked, range(3)), v1_marked(3)[:-20]], close=True)
    with connected("v1", [broken, v1_script([*map(v1_marked, range(10, 13))])]) as (_, sinks):
        wait_for(lambda: len(sinks[0].data()) == 6)
    np.testing.assert_array_equal(sinks[0].data(), np.repeat([2, 12], 3))
    assert [offset for offset, _ in tags_of(sinks[0], "rx_time")] == [0, 3] and said(lines, "reconnecting")()


def test_v1_is_not_left_while_it_owes_a_frame_whether_it_stalls_or_we_stop(lines, monkeypatch):
    monkeypatch.setattr(kraken_client, "STALL_S", 0.5)
    stopped, last = threading.Event(), []

    def script(connection):
        v1_script([*map(v1_marked, range(3)), v1_marked(3)[:-20]])(connection)
        stopped.wait(60)
        connection.sendall(bytes(20))
        last.extend([connection.recv(1024), connection.recv(1024)])

    with contextlib.closing(ScriptedPort(script)) as data, contextlib.closing(ScriptedPort()) as control:
        client = kraken_client.KrakenClient("127.0.0.1", "v1", 2, port=data.port, control_port=control.port)
        client.start()
        wait_for(lambda: "Heimdall has stalled" in client.status)
        client.stop()
        stopped.set()
        wait_for(lambda: last)
    assert last == [b"q", b""] and client.take(0) is None


def test_v2_reconnects_after_silence(lines, monkeypatch):
    monkeypatch.setattr(kraken_client, "STALL_S", 0.2)
    with connected("v2", [lambda c: c.sendall(v2_packet())] * 2) as (_, sinks):
        wait_for(lambda: len(sinks[0].data()) == 6)


def test_v1_tunes_and_holds_back_the_old_frequency(lines):
    requests, data = [], [v1_script([*map(v1_marked, range(3))])]
    with connected("v1", data, [v1_control(requests)], frequency_hz=100e6, gain_db=40) as (source, sinks):
        wait_for(lambda: len(requests) == 3 and "not yet at 100 MHz" in source.status)
        source.set_gain_db(999)  # refused, and nothing is sent
        source.set_gain_db(0)
        wait_for(lambda: len(requests) == 4)
    expected = [b"INIT", b"FREQ\x00\xe1\xf5\x05", b"GAIN" + b"\x92\x01\0\0" * 2, b"GAIN"]
    assert requests == [request.ljust(128, b"\0") for request in expected] and not sinks[0].data()


def test_v1_is_not_retuned_to_the_frequency_that_it_has_whatever_its_stale_frames_say(lines):
    requests, frames = [], [v1_frame(rf_center_freq=100_000_000)] * 2 + [v1_frame()]
    with connected("v1", [v1_script(frames)], [v1_control(requests)], frequency_hz=FREQUENCY_HZ, gain_db=0):
        wait_for(lambda: len(requests) == 2)
    assert [request[:4] for request in requests] == [b"INIT", b"GAIN"]


def test_a_frequency_that_is_acknowledged_but_never_reached_counts_as_refused(lines, monkeypatch):
    monkeypatch.setattr(kraken_client, "_RETUNE_S", 0.1)
    data = [v1_script(itertools.repeat(v1_frame()))]
    with connected("v1", data, [v1_control([])], frequency_hz=100e6) as (source, sinks):
        wait_for(lambda: source.status.startswith("100 MHz was refused"))
    assert not sinks[0].data()


def test_v2_sends_json_and_reports_the_servers_complaint(lines):
    requests = []

    def control(connection):
        connection.sendall(b'{"settings":{"sample_rate":2400000}}\n{"status":"success"')
        with connection.makefile() as file:
            requests.extend(json.loads(file.readline()) for _ in range(2))
        connection.sendall(b'}\n{"status":"error","message":"Gain change failed"}\n')

    with connected("v2", [lambda c: c.sendall(v2_packet())], [control], frequency_hz=2e9, gain_db=20.7):
        wait_for(said(lines, "refused a setting: 'Gain change failed'"))
    assert requests == [{"command": "set_frequency", "frequency": 2_000_000_000}, {"command": "set_gain", "gain": 20.7}]


@pytest.mark.parametrize(
    "protocol, data, control, settings, words",
    [
        ("v1", [], [v1_control([])], {}, "Heimdall is running, so set out_data_iface_type = eth"),
        ("v2", [], [], {}, "refused the connection"),
        ("v1", [v1_script([v1_frame(iq_sync_flag=0)])], [], {}, "still calibrating"),
        ("v2", [lambda c: c.sendall(v2_packet(state=5))], [], {}, "still calibrating"),
        ("v1", [lambda c: c.sendall(v2_packet(bytes(2000)))], [], {}, "check the protocol"),
        ("v2", [lambda c: c.sendall(v2_packet())], [], {"channels": 5}, "has 2 channels, not 5"),
    ],
)
def test_says_why_no_data_flows(lines, protocol, data, control, settings, words):
    with connected(protocol, data, control, **settings) as (_, sinks):
        wait_for(said(lines, words))
    assert not sinks[0].data()


def test_stops_while_waiting_for_the_rest_of_a_frame(lines, monkeypatch):
    monkeypatch.setattr(kraken_client, "STALL_S", 3600)
    ended = []

    def script(connection):
        connection.sendall(v2_packet() + v2_packet()[:40])
        ended.append(connection.recv(1))

    with contextlib.closing(ScriptedPort(script)) as data, contextlib.closing(ScriptedPort()) as control:
        graph, source = (
            gr.top_block(),
            wlidoa.kraken_source("127.0.0.1", "v2", 2, port=data.port, control_port=control.port),
        )
        sinks = tap(graph, source, 2)
        with running(graph):
            wait_for(sinks[0].data)
        wait_for(lambda: ended == [b""])


def test_backlog_is_bounded_and_its_loss_is_a_gap():
    frames = [v1_marked(index, sampling_freq=30) for index in range(40)]
    with (
        contextlib.closing(ScriptedPort(v1_script([*frames, v1_frame(iq_sync_flag=0)]))) as data,
        contextlib.closing(ScriptedPort()) as control,
    ):
        client = kraken_client.KrakenClient("127.0.0.1", "v1", 2, port=data.port, control_port=control.port)
        client.start()
        wait_for(lambda: "calibrating" in client.status)
        packets = list(iter(lambda: client.take(0), None))
        client.stop()
    assert 1 <= len(packets) <= 5 and not packets[0].follows and packets[-1].samples[0, 0] == 39


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"frequency_hz": 433.92}, "in Hz"),
        ({"gain_db": 60}, "gain_db"),
        ({"protocol": "v3"}, "v1, v2"),
        ({"host": "127.0.0.1:5000"}, "without a port"),
        ({"port": 70_000}, "port"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        wlidoa.kraken_source(**settings)
