"""What a station stores, and how it goes on when it cannot write."""

import json
import signal

import pytest
from band_tools import CIRCLE
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator
from gnuradio.wlidoa.station.settings import StationSettings, load_settings, save_settings
from stream_tools import wait_for
from web_tools import EMULATED, station, two_free_ports

NO_GPSD = ("--gpsd", "127.0.0.1:1")


def stored(home, name="emulated-station.json"):
    return json.loads((home / "wlidoa" / name).read_text())


def test_it_tunes_beside_the_frequency_stores_only_what_the_radio_took_and_leaves_on_a_hangup(tmp_path):
    port, receiver = two_free_ports(), SimulatedKraken(CIRCLE, [30], sample_rate=250e3, calibration_s=0.1)
    options = ("--kraken", f"127.0.0.1:{port}", "--sample-rate", "250k", "--circle", "0.2", "--frequency", "440M")
    with station(tmp_path, *options) as client:
        client.note_with("once it has taken them")
        assert stored(tmp_path, "station.json")["frequency_hz"] is None
        with KrakenEmulator(receiver, "v2", port):
            wait_for(lambda: stored(tmp_path, "station.json")["frequency_hz"] == 440e6)
            assert client.state()["frequency_hz"] == pytest.approx(440e6 - 250e3 / 8, abs=50)
            # Version 2 may have a converter for this frequency, so only the radio can say no.
            assert client.post("settings", {"frequency_hz": 4400e6, "name": "Roof"})[0] == 200
            client.note_with("was refused")
            state = client.state_once(lambda state: state["conditions"]["radio"]["ok"])
            assert state["station"]["frequency_hz"] == stored(tmp_path, "station.json")["frequency_hz"] == 440e6
            assert stored(tmp_path, "station.json")["name"] == "Roof"
            client.process.send_signal(signal.SIGHUP)
            assert client.process.wait(15) == 0


def test_the_radio_is_tuned_clear_of_watched_channels_and_offsets_count_from_the_users_frequency():
    settings = StationSettings().changed({"frequency_hz": 434e6, "watch": [0, 433.87e6], "ignore": [-50e3]})
    radio = settings.for_radio()
    assert radio.frequency_hz == 434e6 + 131.25e3
    assert [centre for centre, _ in radio.watch + radio.ignore] == [434e6, 433.87e6, 433.95e6]
    assert StationSettings().changed({"frequency_hz": 24e6}).for_radio().frequency_hz > 24e6


def test_a_file_that_does_not_ask_to_tune_beside_keeps_its_tuning_and_its_text(tmp_path):
    path = tmp_path / "s.json"
    save_settings(path, StationSettings().changed({"frequency_hz": 433.82e6, "tunes_beside": False}))
    assert "tunes_beside" not in path.read_text() and "set_aside" not in path.read_text()
    assert load_settings(path, StationSettings()).for_radio().frequency_hz == 433.82e6


def test_gpsd_sets_typed_values_aside_once_and_erases_none(tmp_path):
    with station(tmp_path, *EMULATED, "--location", "48.1,11.5", "--heading", 75):
        pass
    with station(tmp_path, *EMULATED, *NO_GPSD) as client:
        assert "heading_deg was 75" in client.note_with("replace what was typed")
        assert client.state()["position"] is None and stored(tmp_path)["location"] == [48.1, 11.5]
        client.post("settings", {"heading_deg": 20, "location": None})
    with station(tmp_path, *EMULATED, *NO_GPSD) as client:
        assert (client.state()["heading_deg"], client.state()["position"]) == (20, None)
        state = client.post("settings", {"use_gps": False, "location": None})[1]
        assert state["position"]["latitude_deg"] == 48.1


def test_a_second_station_and_an_editor_erase_nothing(tmp_path):
    with station(tmp_path, *EMULATED) as first, station(tmp_path, *EMULATED) as second:
        first.post("settings", {"heading_deg": 77})
        assert second.post("settings", {"heading_deg": 5, "name": "Second"})[1]["name"] == "Second"
        assert "emulated-station.json" in second.note_with("its own with --settings")
        path = tmp_path / "wlidoa" / "emulated-station.json"
        path.write_text(json.dumps(stored(tmp_path) | {"recording_s": 9}))
        first.post("settings", {"location": [1, 2]})
        kept = [stored(tmp_path)[key] for key in ("heading_deg", "name", "recording_s", "location")]
        assert kept == [77, "Emulated station", 9, [1, 2]]
        wait_for(lambda: "emulated-calibration.json" in str(first.state()["notes"] + second.state()["notes"]))


def test_with_nowhere_to_write_it_gives_bearings_and_names_each_file(tmp_path):
    (home := tmp_path / "home").write_text("not a folder")
    with station(home, *EMULATED, "--log", home / "b.csv", "--record") as client:
        [track] = client.live_tracks()
        for name in ("b.csv", "emulated-station.json", "recordings"):
            client.note_with(name)
        assert client.post("calibrate", {"pilot_deg": 30, "frequency_hz": track["frequency_hz"]})[0] == 200
        client.state_once(lambda state: "not saved" in state["conditions"]["calibration"]["text"])
        assert "emulated-calibration.json" in client.state()["conditions"]["calibration"]["text"]


def test_a_log_or_a_recording_that_fails_later_shows_on_the_page(tmp_path):
    log, recordings = tmp_path / "b.csv", tmp_path / "wlidoa" / "recordings"
    with station(tmp_path, *EMULATED, "--log", log, "--record") as client:
        client.live_tracks()
        (tmp_path / "full").symlink_to("/dev/full")
        (tmp_path / "full").replace(log)
        recordings.rename(tmp_path / "elsewhere")
        assert "No space left" in client.note_with("b.csv")
        count = client.note_with("recordings") and client.state()["results"]
        log.unlink()
        client.state_once(lambda state: "b.csv" not in str(state["notes"]) and state["results"] > count + 2)
    assert log.read_text().startswith("frame,") and ",ok," in log.read_text()


def test_a_log_that_cannot_be_made_at_the_start_is_made_later_and_replaces_nothing(tmp_path):
    disk, prepared = tmp_path / "disk", tmp_path / "prepared"
    disk.touch()
    prepared.mkdir()
    (prepared / "b.csv").write_text("yesterday")
    with station(tmp_path, *EMULATED, "--log", disk / "b.csv") as client:
        assert "b.csv" in client.note_with("results are being lost")
        (tmp_path / "link").symlink_to(prepared)
        (tmp_path / "link").replace(disk)
        client.state_once(lambda state: "being lost" not in str(state["notes"]))
    assert (prepared / "b.csv").read_text() == "yesterday"
    assert (prepared / "b-2.csv").read_text().count("\n") > 1
