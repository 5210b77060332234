"""A station that calibrates itself, beside a person's own calibration."""

import contextlib

import numpy as np
from gnuradio.wlidoa.simulation.band import Transmitter
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator
from self_calibration_tools import CIRCLE
from stream_tools import wait_for
from web_tools import station, two_free_ports

RATE_HZ = 250e3
CABLES_M = [1.0, 1.37, 2.21, 1.12, 2.9]
OTHERS = {-100e3: -150, -70e3: 110, -40e3: -60, 20e3: 165, 45e3: 70, 70e3: -105}
ANGLES_DEG = OTHERS | {100e3: 30}


@contextlib.contextmanager
def on_the_air(home, others=OTHERS, cables_m=CABLES_M):
    busy = [Transmitter("fm", offset_hz, 6e3, angle_deg, 25) for offset_hz, angle_deg in others.items()]
    receiver = SimulatedKraken(
        CIRCLE, [30], sample_rate=RATE_HZ, cable_lengths_m=cables_m, busy=busy, calibration_s=0.1
    )
    port = two_free_ports()
    options = "--kraken", f"127.0.0.1:{port}", "--circle", "0.2", "--sample-rate", RATE_HZ
    with KrakenEmulator(receiver, "v1", port), station(home, *options) as client:
        yield client


def wait_until_right(client, wanted=ANGLES_DEG, near_hz=433.92e6):
    def is_right(state):
        live = [track for track in state["tracks"] if track["live"] and abs(track["frequency_hz"] - near_hz) < 1e6]
        return all(
            any(abs(track["offset_hz"] - offset_hz) < 8e3 and abs(track["angle_deg"] - angle_deg) < 3 for track in live)
            for offset_hz, angle_deg in wanted.items()
        )

    return client.state_once(is_right)


def saying(client, words):
    return client.state_once(lambda state: words in state["conditions"]["calibration"]["text"])


def entries(state):
    return {entry["which"]: entry for entry in state["station"]["calibrations"]["entries"]}


def calibrate_on_the_source(client):
    state = client.state_once(lambda state: any(signal["offset_hz"] > 90e3 for signal in state["signals"]))
    frequency_hz = max(signal["frequency_hz"] for signal in state["signals"])
    assert client.post("calibrate", {"pilot_deg": 30, "frequency_hz": frequency_hz})[0] == 200
    client.state_once(lambda state: state["conditions"]["calibration"] == {"ok": True, "text": "calibrated"})


def test_without_a_file_it_calibrates_itself_again_after_a_retune_and_remembers_it(tmp_path):
    with on_the_air(tmp_path) as client:
        wait_until_right(client)
        state = saying(client, "calibrated itself")
        expected = np.exp(-2j * np.pi * 433.92e6 * (np.array(CABLES_M) - CABLES_M[0]) / (0.66 * 299792458))
        assert np.abs(np.angle(np.exp(1j * np.radians(entries(state)["self"]["phases_deg"])) / expected)).max() < 0.1
        assert client.post("settings", {"frequency_hz": 470e6, "tunes_beside": False})[0] == 200
        wait_until_right(client, near_hz=470e6)
    assert not (tmp_path / "wlidoa" / "calibration.json").exists()
    with on_the_air(tmp_path, others={}) as client:
        wait_until_right(client, {100e3: 30}, 470e6)


def test_a_persons_calibration_is_kept_falls_back_and_can_be_cleared_and_undone(tmp_path):
    file = tmp_path / "wlidoa" / "calibration.json"
    with on_the_air(tmp_path) as client:
        assert client.post("undo_calibration", {})[0] == client.post("clear_calibration", {"which": "own"})[0] == 400
        calibrate_on_the_source(client)
        wait_for(file.exists)
        saved = file.read_text()
        assert client.post("settings", {"frequency_hz": 470e6, "tunes_beside": False})[0] == 200
        wait_until_right(client, near_hz=470e6)
        saying(client, "your calibration is for 433.92 MHz; calibrated itself")
        assert file.read_text() == saved

        assert client.post("clear_calibration", {"which": "own"})[0] == 200
        assert not file.exists() and file.with_suffix(".json.bak").read_text() == saved
        assert set(entries(client.state_once(lambda state: "own" not in entries(state)))) == {"self"}
        assert client.post("undo_calibration", {})[0] == 200 and file.exists()
        client.state_once(lambda state: "own" in entries(state))
        assert client.post("undo_calibration", {})[0] == 200 and not file.exists()


def test_a_pilot_that_found_the_cables_equal_silences_no_other_frequency(tmp_path):
    with on_the_air(tmp_path, others={}, cables_m=None) as client:
        saying(client, "heard from one direction")
        calibrate_on_the_source(client)
        assert client.post("settings", {"frequency_hz": 470e6, "tunes_beside": False})[0] == 200
        wait_until_right(client, {100e3: 30}, 470e6)
        assert saying(client, "the radio's own calibration serves here")["conditions"]["calibration"]["ok"]
