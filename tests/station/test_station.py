"""`wlidoa live`, as its users start it."""

import json
import re

import numpy as np
import pytest
from band_tools import CIRCLE
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator
from gnuradio.wlidoa.station.flowgraph import Usrp
from gnuradio.wlidoa.station.settings import SettingsFile, StationSettings, load_settings, save_settings
from gnuradio.wlidoa.station.station import Station
from stream_tools import wait_for
from web_tools import EMULATED, station, two_free_ports


def near(name, value, margin=1.0):
    return lambda track: abs(track.get(name, np.inf) - value) < margin


def test_it_obeys_the_page_records_and_remembers(tmp_path):
    with station(tmp_path, *EMULATED, "--heading", 350, "--name", "Roof") as client:
        client.live_tracks(near("bearing_deg", 20))
        assert client.state()["position"] is None
        client.state_once(lambda state: "gain 15.7 dB" in state["conditions"]["radio"]["text"])
        assert client.post("settings", {"frequency_hz": 440e6, "heading_deg": 90, "location": [-33.9, 18.4]})[0] == 200
        client.live_tracks(lambda track: near("bearing_deg", 120)(track) and near("frequency_hz", 440.1e6, 2e3)(track))
        assert all(near("bearing_deg", 120)(track) for track in client.state()["tracks"])

        assert client.post("record", {"on": True})[1]["station"]["recording"]
        client.state_once(lambda state: "1 of" in state["station"]["recording_text"])
        assert "Saved" in client.post("record", {"on": False})[1]["station"]["recording_text"]

        line = {"shape": "line", "elements": [0, 1, 2, 4], "spacing_m": 0.3}
        assert client.post("settings", {"array": line})[0] == 200
        client.live_tracks(near("mirror_bearing_deg", 240))
        for refused in (
            {"frequency_hz": 2e6},
            {"gain_db": "high"},
            {"location": [0, 0]},
            {"name": "two\nlines"},
            {"name": "Other", "heading_deg": 1e400},
            {"calibration_file": "/tmp/x"},
            {"kraken": "elsewhere"},
            {"array": {"shape": "file", "path": "/etc/passwd"}},
            {"array": {"shape": "circle", "sensors": 5, "radius_m": 1e6}},
            {"array": {"shape": "line", "elements": [[0]], "spacing_m": None}},
        ):
            assert client.post("settings", refused)[0] == 400, refused

    path = tmp_path / "wlidoa" / "emulated-station.json"
    assert json.loads(path.read_text())["version"] == 1 and path.stat().st_mode & 0o77 == 0
    with station(tmp_path, "--emulate") as again:
        again.live_tracks(near("mirror_bearing_deg", 240))
        assert (again.token, again.state()["name"], again.xml()["LATITUDE"]) == (client.token, "Roof", "-33.9000000")

    [recording] = (tmp_path / "wlidoa" / "recordings").glob("*.sigmf-meta")
    assert json.loads(recording.read_text())["captures"][0]["core:geolocation"]["coordinates"] == [18.4, -33.9]
    with station(tmp_path, recording) as replay:
        state = replay.state_once(lambda state: state["tracks"] and "ended" in state["conditions"]["radio"]["text"])
        assert state["tracks"][0]["angle_deg"] == pytest.approx(30, abs=1)
        assert replay.post("settings", {"gain_db": 3})[0] == 400


def test_it_finds_either_heimdall_survives_its_going_away_and_calibrates(tmp_path):
    port, cables = two_free_ports(), {"cable_phases_deg": [0, 25, -30, 40, -20], "sample_rate": 250e3}
    with station(tmp_path, "--kraken", f"127.0.0.1:{port}", "--sample-rate", "250k") as client:
        assert client.state_once(lambda state: "antennas" in state["conditions"]["radio"]["text"])["station"][
            "needs_array"
        ]
        client.post("settings", {"array": {"shape": "circle", "sensors": 5, "radius_m": 0.2}})
        client.state_once(lambda state: "no KrakenSDR answers" in state["conditions"]["radio"]["text"])
        with KrakenEmulator(SimulatedKraken(CIRCLE, [0], **cables), "v1", port):
            state = client.state_once(lambda state: state["results"])
            assert "v1" in state["conditions"]["radio"]["text"] and not state["conditions"]["calibration"]["ok"]
            assert client.post("calibrate", {"pilot_deg": 0})[0] == 200
            client.state_once(lambda state: state["conditions"]["calibration"]["ok"])
        client.state_once(lambda state: not state["conditions"]["radio"]["ok"])
        with KrakenEmulator(SimulatedKraken(CIRCLE, [-120], busy=True, **cables), "v2", port):
            client.live_tracks(lambda track: near("angle_deg", -120)(track) and track["count"] > 15)
            assert "v2" in client.state()["conditions"]["radio"]["text"]


def test_a_usrp_that_cannot_be_opened_is_tried_again(tmp_path, monkeypatch):
    usrp = pytest.importorskip("gnuradio.wlidoa.blocks.usrp_source")
    from gnuradio import wlidoa

    calls, said = [], []

    def stand_in(channels, sample_rate, frequency_hz, gain_db, **options):
        calls.append((channels, sample_rate, frequency_hz, gain_db, options))
        if len(calls) == 1:
            raise OSError("no device")
        return wlidoa.sla_stream_source(CIRCLE, sample_rate, [70], frequency_hz=frequency_hz, throttle=True)

    monkeypatch.setattr(usrp, "usrp_source", stand_in)
    changes = {"usrp": {"device_address": "addr=x"}, "frequency_hz": 433.92e6, "sample_rate": 250e3}
    settings = StationSettings().changed({**changes, "array": {"shape": "circle", "sensors": 5, "radius_m": 0.2}})
    live = Station(Usrp(), settings, SettingsFile(tmp_path / "station.json", settings), None, said.append)
    try:
        wait_for(lambda: live.tend() or live.model.moment().selected)
    finally:
        live.close()
    assert said == ["no device"] and calls[1] == (5, 250e3, 433.92e6 - 250e3 / 8, 40, {"device_address": "addr=x"})
    assert live.model.moment().selected.track.angle_deg == pytest.approx(70, abs=1)


def test_settings_survive_an_editor(tmp_path):
    path, settings = (
        tmp_path / "s.json",
        StationSettings().changed({"name": "Zürich", "watch": [434e6], "location": [1, 2]}),
    )
    save_settings(path, settings)
    path.write_text(path.read_text(encoding="utf-8").replace("\n", "\r\n"), encoding="utf-16")
    assert load_settings(path, StationSettings()) == settings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"format": "gr-wlidoa station", "version": 2}', "version is 2"),
        ('{"format": "gr-wlidoa station", "version": 1, "headng_deg": 5}', "did you mean heading_deg"),
        ('{"format": "gr-wlidoa station", "version": 1, "gain_db": 5,}', "line 1"),
        ('{"channels": 5}', "not a station's"),
    ],
)
def test_settings_that_cannot_be_used_are_named_and_kept(tmp_path, capsys, text, words):
    (tmp_path / "s.json").write_text(text)
    assert main(["live", "--emulate", "--settings", str(tmp_path / "s.json")]) == 2
    assert words in capsys.readouterr().err and (tmp_path / "s.json").read_text() == text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--location 51", "latitude and a longitude"),
        ("--elements 0,1,2", "--spacing-m"),
        ("--gain 70", "gain"),
        ("--sample-rate 2.4", "write 2.4e6"),
        ("a.npy", "one source"),
    ],
)
def test_bad_options_are_named_and_not_remembered(tmp_path, capsys, options, words):
    assert main(["live", "--emulate", "--settings", str(tmp_path / "s.json"), *options.split()]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "s.json").exists()


def test_it_follows_the_ring_of_a_wideband_kraken_with_a_calibration_for_each(tmp_path):
    receiver, port = SimulatedKraken(CIRCLE, [50], sample_rate=250e3, wideband=True), two_free_ports()
    options = "--kraken", f"127.0.0.1:{port}", "--sample-rate", "250k", "--circle", "127.5mm", "--frequency", "900M"
    with KrakenEmulator(receiver, "v2", port), station(tmp_path, *options) as client:
        client.live_tracks(lambda track: near("angle_deg", 50)(track) and track["frequency_hz"] < 1e9)
        assert client.post("settings", {"frequency_hz": 2e9})[0] == 200
        client.live_tracks(lambda track: near("angle_deg", 50)(track) and track["frequency_hz"] > 1e9)
        assert "ring of 51 mm" in client.state()["conditions"]["radio"]["text"]
        assert client.post("calibrate", {"pilot_deg": 50})[0] == 200
        wait_for((tmp_path / "wlidoa" / "calibration-51mm.json").exists)
    assert json.loads((tmp_path / "wlidoa" / "station.json").read_text())["array"]["radius_m"] == pytest.approx(0.1275)


def test_a_sector_is_obeyed_changed_and_remembered(tmp_path):
    with station(tmp_path, *EMULATED, "--sector", "150,-150") as client:
        assert not client.state_once(lambda state: state["results"] > 3)["tracks"]
        assert client.post("settings", {"array": {"shape": "line", "elements": [0, 1, 3], "spacing_m": 0.3}})[0] == 400
        assert client.post("settings", {"sector_deg": [10]})[0] == 400
        assert client.post("settings", {"sector_deg": [10, 50]})[0] == 200
        client.live_tracks(near("angle_deg", 30))
    assert load_settings(tmp_path / "wlidoa" / "emulated-station.json", StationSettings()).sector_deg == (10, 50)


def test_a_phone_gives_the_pose_and_a_recording_replays_with_it(tmp_path):
    with station(tmp_path, *EMULATED) as client:
        assert client.post("position", {"latitude_deg": 95, "longitude_deg": 11})[0] == 400
        client.post("settings", {"heading_deg": None})
        fix = {"latitude_deg": 48.0, "longitude_deg": 11.0, "speed_m_s": 10, "course_deg": 100, "age_s": None}

        def drive_until(condition):
            return client.state_once(lambda state: client.post("position", fix)[0] == 200 and condition(state))

        drive_until(lambda state: any(abs(track.get("bearing_deg", 0) - 130) < 1 for track in state["tracks"]))
        client.post("record", {"on": True})
        drive_until(lambda state: re.match(r"Recording: (?![01] )", state["station"]["recording_text"]))
        client.post("record", {"on": False})
    [recording] = tmp_path.rglob("*.sigmf-meta")
    with station(tmp_path, recording, "--repeat") as client:
        client.live_tracks(lambda track: abs(track.get("bearing_deg", 0) - 130) < 1)
        client.state_once(lambda state: state["position"] and state["position"]["latitude_deg"] == 48)
