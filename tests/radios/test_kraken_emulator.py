"""The emulator has the real servers' faults, shown with bare sockets, and the client lives with them."""

import contextlib
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.radios import heimdall_v1 as v1
from gnuradio.wlidoa.radios import heimdall_v2 as v2
from gnuradio.wlidoa.radios import kraken_client
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken, Stage
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator
from stream_tools import running, wait_for

TUNED_HZ = 433.92e6
ARRAY = wlidoa.SparseArray.from_metres([0, 1, 4, 7, 9], 0.33, TUNED_HZ)
SERVERS = {"v1": ("v1", {}), "v2 august": ("v2", {"august": True}), "v2 later": ("v2", {"ethernet": True})}


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setattr(kraken_client, "_RETRY_S", 0.05)
    return SimulatedKraken(ARRAY, [30], snr_db=20, sample_rate=240e3, calibration_s=0.2)


def connect(port):
    return socket.create_connection(("127.0.0.1", port), 30)


def read(connection, size):
    data = b""
    while len(data) < size and (piece := connection.recv(size - len(data))):
        data += piece
    return data


def ask_v1(connection, request=b"IQDownload"):
    connection.sendall(request)
    header = v1.decode_header(read(connection, 1024))
    read(connection, header.payload_bytes)
    return header


@contextlib.contextmanager
def client_of(emulator, protocol, frequency_hz=TUNED_HZ, gain_db=None):
    client = kraken_client.KrakenClient(
        "127.0.0.1", protocol, 5, frequency_hz, gain_db, emulator.port, emulator.control_port
    )
    client.start()
    try:
        yield client
    finally:
        client.stop()


def coherence(samples, frequency_hz):
    """1 if the samples are a plane wave from 30 degrees."""
    steering = ARRAY.at_frequency(frequency_hz + 100e3).steering([30])[:, 0]
    return np.linalg.norm(steering.conj() @ samples) ** 2 / (5 * np.linalg.norm(samples) ** 2)


def receive_at(client, frequency_hz):
    """Wait for three packets from there. Every packet on the way must be calibrated, and labelled truly."""
    found = 0
    while found < 3:
        packet = client.take(30)
        # At 0 dB, half of the power is the converters' noise.
        assert packet and coherence(packet.samples, packet.frequency_hz) > (0.95 if packet.gain_db else 0.5)
        found += packet.frequency_hz == pytest.approx(frequency_hz, abs=16)


def test_v1_dies_when_a_client_leaves_with_a_request_open_and_the_next_client_is_told(receiver):
    with KrakenEmulator(receiver, port=0) as emulator:
        with connect(emulator.port) as rude:
            ask_v1(rude, b"streaming")
            rude.sendall(b"IQDownload")
        assert emulator.died.wait(30)
        with client_of(emulator, "v1") as client:
            wait_for(lambda: "died" in client.status)


def test_v1_serves_one_client_and_starts_with_stale_frames(receiver):
    with (
        KrakenEmulator(receiver, port=0) as emulator,
        connect(emulator.port) as first,
        connect(emulator.port) as second,
    ):
        second.sendall(b"streaming")
        time.sleep(0.8)
        indices = [ask_v1(first, request).index for request in (b"streaming", b"IQDownload", b"IQDownload")]
        first.sendall(b"q")
        with pytest.raises(ConnectionResetError):
            second.recv(1)
    assert indices[:2] == [1, 2] and indices[2] > 3


def test_v1_goes_through_every_state_after_a_retune(receiver):
    with KrakenEmulator(receiver, port=0) as emulator, connect(emulator.port) as data:
        ask_v1(data, b"streaming")
        with connect(emulator.control_port) as control:
            control.sendall(v1.frequency_request(100e6))
            states = []
            while states[-1:] != [(6, v1.DATA, True)]:
                if (header := ask_v1(data)).frequency_hz == 100e6 and header.length:
                    states.append((header.sync_state, header.frame_type, header.iq_synced))
            assert read(control, 128) == v1.CONTROL_REPLY
    assert {(6, v1.DATA, False), (4, v1.CALIBRATION, False), (5, v1.CALIBRATION, True), (5, v1.DATA, True)} < {*states}


def test_v1_outlives_every_stop_and_restart(receiver):
    with KrakenEmulator(receiver, port=0) as emulator:
        with client_of(emulator, "v1") as client:
            for pause_s in (0, 0.01, 0.05, 0.12, 0.3):
                time.sleep(pause_s)
                client.stop()
                client.start()
            receive_at(client, TUNED_HZ)
        with client_of(emulator, "v1") as client:
            receive_at(client, TUNED_HZ)
        assert not emulator.died.is_set()


@pytest.mark.parametrize("ending", ["graph.stop(); graph.wait()", "raise SystemExit"])
def test_v1_outlives_a_program_that_ends(receiver, ending):
    with KrakenEmulator(receiver, port=0) as emulator:
        program = f"""
import time
from gnuradio import blocks, gr, wlidoa
graph = gr.top_block()
source = wlidoa.kraken_source(channels=1, port={emulator.port}, control_port={emulator.control_port})
graph.connect(source, blocks.null_sink(8))
graph.start()
while source.status != "streaming":
    time.sleep(0.01)
{ending}"""
        subprocess.run([sys.executable, "-c", program], check=True, timeout=60)
        assert not emulator.died.wait(0.4)


@pytest.mark.parametrize("step_hz", [0, 500])
def test_v2_of_august_loses_its_calibration_to_a_needless_or_small_retune(receiver, step_hz):
    with KrakenEmulator(receiver, "v2", port=0, august=True) as emulator, connect(emulator.control_port) as control:
        control.sendall(v2.frequency_request(TUNED_HZ + step_hz))
        with control.makefile() as lines:
            assert any("success" in line for line in lines)
    capture = receiver.capture(1)
    assert capture.stage is Stage.READY and coherence(capture.samples, TUNED_HZ) < 0.8


@pytest.mark.parametrize("server", SERVERS)
def test_samples_stay_calibrated_through_reconnections_and_small_and_hasty_retunes(receiver, server):
    protocol, options = SERVERS[server]
    with KrakenEmulator(receiver, protocol, port=0, **options) as emulator, client_of(emulator, protocol) as client:
        receive_at(client, TUNED_HZ)
        emulator.cut()
        client.set_frequency_hz(TUNED_HZ)
        receive_at(client, TUNED_HZ)
        client.set_frequency_hz(TUNED_HZ + 500)
        receive_at(client, TUNED_HZ + 500)
        for frequency_hz in (400e6, TUNED_HZ + 500, 400e6, 380e6):
            client.set_frequency_hz(frequency_hz)
            time.sleep(0.15)
        receive_at(client, 380e6)


@pytest.mark.parametrize("server", SERVERS)
def test_a_refused_frequency_is_named_while_the_last_one_flows_under_its_own_name(receiver, server):
    protocol, options = SERVERS[server]
    with KrakenEmulator(receiver, protocol, port=0, **options) as emulator, client_of(emulator, protocol) as client:
        receive_at(client, TUNED_HZ)
        with pytest.raises(ValueError) if protocol == "v1" else contextlib.nullcontext():
            client.set_frequency_hz(2e9)
        wait_for(lambda: client.status.startswith("2000 MHz was refused"))
        list(iter(lambda: client.take(0), None))
        receive_at(client, TUNED_HZ)
        assert "1766 MHz" in client.status and client.status.endswith("the receiver is at 433.92 MHz")
        client.set_frequency_hz(TUNED_HZ)
        wait_for(lambda: client.status == "streaming")
        receive_at(client, TUNED_HZ)


def test_nothing_flows_if_the_first_frequency_is_refused(receiver):
    with KrakenEmulator(receiver, "v2", port=0) as emulator, client_of(emulator, "v2", 2e9) as client:
        wait_for(lambda: "2000 MHz was refused" in client.status)
        assert "withheld" in client.status and client.take(0.2) is None


def test_v2_of_august_over_ethernet_is_recognised_with_both_cures(receiver):
    emulator = KrakenEmulator(receiver, "v2", port=0, august=True, ethernet=True)
    with emulator, client_of(emulator, "v2") as client:
        wait_for(lambda: "update Heimdall" in client.status)
        assert 'net.ipv4.tcp_wmem="4096 4194304 8388608"' in client.status and client.take(0) is None


def test_v2_is_asked_for_neither_its_present_frequency_nor_its_present_gain(receiver, monkeypatch):
    asked = []
    with KrakenEmulator(receiver, "v2", port=0, august=True) as emulator:
        monkeypatch.setattr(emulator, "_obey", lambda request: asked.append(request) or {"status": "success"})
        with client_of(emulator, "v2", gain_db=29.7) as client:
            receive_at(client, TUNED_HZ)
            client.set_gain_db(10)
            wait_for(lambda: asked)
    assert asked == [{"command": "set_gain", "gain": 10}]


def test_v2_turns_a_ninth_client_away(receiver):
    with KrakenEmulator(receiver, "v2", port=0) as emulator, contextlib.ExitStack() as others:
        for _ in range(8):
            assert others.enter_context(connect(emulator.port)).recv(4) == b"MCHQ"
        with client_of(emulator, "v2") as client:
            wait_for(lambda: "8 other clients" in client.status)


@pytest.mark.parametrize("protocol", ["v1", "v2"])
def test_a_dead_server_is_named_and_its_successor_is_tuned(receiver, protocol):
    with contextlib.ExitStack() as clients:
        with KrakenEmulator(receiver, protocol, port=free_pair()) as emulator:
            client = clients.enter_context(client_of(emulator, protocol))
            receive_at(client, TUNED_HZ)
        wait_for(lambda: "Heimdall has stopped or died" in client.status)
        list(iter(lambda: client.take(0), None))
        receiver.tune(100e6)
        with KrakenEmulator(receiver, protocol, port=emulator.port):
            receive_at(client, TUNED_HZ)


def free_pair():
    while True:
        with socket.create_server(("127.0.0.1", 0)) as first, contextlib.suppress(OSError, OverflowError):
            socket.create_server(("127.0.0.1", first.getsockname()[1] + 1)).close()
            return first.getsockname()[1]


def test_command_refuses_the_faults_of_v2_for_v1(capsys):
    assert main(["emulate-kraken", "--port", "0", "--august-2026", "--duration", "0"]) == 2
    assert "belong to Heimdall v2" in capsys.readouterr().err


@pytest.mark.parametrize(("given_db", "own_db", "expected_db"), [(None, None, 15.7), (0, None, 0), (None, 7.7, 7.7)])
def test_v1_is_raised_from_0_db_only_if_nobody_chose_a_gain(given_db, own_db, expected_db):
    receiver = SimulatedKraken(ARRAY, [30], snr_db=20, sample_rate=240e3, gain_db=own_db)
    with KrakenEmulator(receiver, "v1", 0) as emulator:
        assert receiver.gain_db == (own_db or 0)
        with client_of(emulator, "v1", gain_db=given_db) as client:
            wait_for(lambda: client.take(30).gain_db == expected_db)
            packets = [client.take(30) for _ in range(6)]
    assert {packet.gain_db for packet in packets} == {expected_db}
    assert (coherence(packets[-1].samples, TUNED_HZ) < 0.7) == (expected_db == 0)


@pytest.mark.parametrize(("radius_m", "states"), [(0.1275, ["none", "stale", "none"]), (0.2, ["stale"] * 3)])
def test_a_wideband_receivers_other_ring_is_flagged(radius_m, states):
    array, graph = wlidoa.AntennaArray.circle(5, radius_m, 999e6), gr.top_block()
    receiver = SimulatedKraken(array, [30], frequency_hz=999e6, sample_rate=240e3, wideband=True, calibration_s=0.2)
    with KrakenEmulator(receiver, "v2", 0) as emulator:
        source = wlidoa.kraken_source("127.0.0.1", "v2", port=emulator.port, control_port=emulator.control_port)
        calibration = wlidoa.calibration(array, 240e3)
        for channel in range(5):
            graph.connect((source, channel), (calibration, channel), blocks.null_sink(8))
        with running(graph):
            for frequency_hz, ring_m, state in zip(
                (999e6, 1001e6, 434e6), (0.1275, 0.051, 0.1275), states, strict=True
            ):
                source.set_frequency_hz(frequency_hz)
                wait_for(lambda ring_m=ring_m: source.ring_radius_m == calibration._stream.ring_radius_m == ring_m)
                wait_for(lambda state=state: calibration.state == state)


@pytest.mark.parametrize(("frequency_hz", "radius_m"), [(999e6, 0.1275), (1e9, 0.051), (2.5e9, 0.0204)])
def test_the_wideband_emulator_changes_its_antennas(frequency_hz, radius_m):
    receiver = SimulatedKraken(ARRAY, [30], snr_db=30, frequency_hz=frequency_hz, sample_rate=240e3, wideband=True)
    samples, ring = receiver.capture(1).samples, wlidoa.AntennaArray.circle(5, radius_m, frequency_hz)
    assert np.linalg.norm(ring.steering([30]).conj().T @ samples) ** 2 > 0.99 * 5 * np.linalg.norm(samples) ** 2
