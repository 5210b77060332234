"""What was released keeps working. tests/released/ holds each release's surface, and files that it wrote."""

import csv
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from flowgraph_tools import drive
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator
from learning_tools import real_response
from released_surface import message_keys, surface
from stream_tools import link
from web_tools import station

ARRAY = wlidoa.SparseArray.from_metres([0, 1, 4, 7, 9], 0.33, 433.92e6)
CIRCLE = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)
RELEASES = Path(__file__).parent / "released"
# The first release with circles, tracks, learned arrays and the station.
SECOND = RELEASES / "16eb5c5"


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


def positional(arguments):
    return [argument for argument in arguments if argument[1] != "KEYWORD_ONLY"]


def test_names_and_arguments(release):
    today = surface()["python"]
    for name, then in json.loads((release / "surface.json").read_text())["python"].items():
        assert name in today
        if then is not None:
            now = today[name]
            assert positional(now)[: len(positional(then))] == positional(then), name
            assert all(argument in now for argument in then), name
            assert all(len(argument) == 3 for argument in now if argument not in then), f"{name} needs more"


@pytest.mark.parametrize("section", ["flags", "blocks", "flowgraphs"])
def test_flags_blocks_parameters_and_their_choices(release, section):
    today = surface()[section]
    for name, choices in json.loads((release / "surface.json").read_text())[section].items():
        assert name in today and set(choices) <= set(today[name]), name


def test_simulated_flowgraph(release):
    for result in drive(release / "pipeline.grc"):
        assert result["status"] == "ok" and result["angles_deg"] == pytest.approx([-35, 10, 11.5, 48], abs=0.3)


def test_lab_flowgraph(release):
    for result in drive(release / "lab_ghosts.grc"):
        assert result["method"] == "bartlett" and result["best_guess_deg"] == pytest.approx(-20, abs=0.3)


def test_kraken_flowgraph(release):
    with KrakenEmulator(SimulatedKraken(ARRAY, [30], sample_rate=240e3), port=0) as emulator:
        results = drive(release / "kraken.grc", samp_rate=240e3, port=emulator.port, control_port=emulator.control_port)
    for result in results:
        assert result["status"] == "ok" and result["angles_deg"] == pytest.approx([30], abs=0.1)


def assert_holds(now, then):
    """Every key is still there, with its value. Those left out depend on the method's model."""
    assert set(then) <= set(now)
    for key in set(then) - {"std_deg", "residual_db", "powers_db", "array_error"}:
        assert now[key] == pytest.approx(then[key], abs=0.02), key


def test_recording_and_calibration_file_in_the_command(release, capsys):
    recording, calibration = (str(release / name) for name in ("recording.sigmf-meta", "calibration.json"))
    assert main(["estimate", recording, "--calibration", calibration, "--json"]) == 0
    assert_holds(json.loads(capsys.readouterr().out), json.loads((release / "estimate.json").read_text()))


def test_recording_and_calibration_file_give_the_same_logs(release, tmp_path):
    graph, sink = gr.top_block(), wlidoa.doa_sink(ARRAY, 5)
    calibration = wlidoa.calibration(ARRAY, 100e3, release / "calibration.json")
    frames = wlidoa.snapshots(ARRAY, 100e3, 500)
    link(graph, wlidoa.recording_source(release / "recording.sigmf-meta", ARRAY), calibration)
    link(graph, calibration, frames)
    graph.connect(frames, wlidoa.weight_designer(ARRAY, 5), wlidoa.admm_completer(ARRAY, 5), sink)
    for name in ("log.csv", "log.jsonl"):
        graph.msg_connect(sink, "doa", wlidoa.doa_log(tmp_path / name), "doa")
    graph.run()

    now, then = ((folder / "log.jsonl").read_text().splitlines() for folder in (tmp_path, release))
    for new, old in zip(now, then, strict=True):
        assert_holds(json.loads(new), json.loads(old))
    now, then = (list(csv.reader((folder / "log.csv").read_text().splitlines())) for folder in (tmp_path, release))
    assert now[0] == then[0]
    assert [row[:5] + row[10:] for row in now] == [row[:5] + row[10:] for row in then]


def test_trial_file_resumes(release, tmp_path):
    trials = Path(shutil.copy(release / "leverage.trials.jsonl", tmp_path))
    assert main(["reproduce", "leverage", "--output", str(tmp_path)]) == 0
    assert trials.read_bytes() == (release / trials.name).read_bytes()
    assert (tmp_path / "leverage.csv").exists()


def test_message_keys_and_their_types():
    today = message_keys()
    for key, kind in json.loads((SECOND / "surface.json").read_text())["messages"].items():
        assert today.get(key) == kind, key


def test_first_flowgraph():
    for result in drive(SECOND / "first.grc", "report = next_results(2, tb.finder)"):
        assert result["status"] == "ok" and result["angles_deg"] == pytest.approx([40], abs=0.5)


def test_band_flowgraph():
    results = drive(SECOND / "busy_band.grc", "report = next_results(30)")
    assert len({round(result["offset_hz"], -4) for result in results if result["status"] == "ok"}) >= 3


def test_circle_flowgraph():
    with KrakenEmulator(SimulatedKraken(CIRCLE, [-135], sample_rate=240e3), port=0) as emulator:
        radio = {"samp_rate": 240e3, "port": emulator.port, "control_port": emulator.control_port}
        results = drive(SECOND / "kraken_circle.grc", "report = next_results(2, tb.finder)", **radio)
    for result in results:
        assert result["status"] == "ok" and result["angles_deg"] == pytest.approx([-135], abs=0.5)


def test_recording_of_a_circle(capsys):
    assert main(["estimate", str(SECOND / "circle.sigmf-meta"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["angles_deg"] == pytest.approx([-135], abs=0.2)


def test_array_file():
    """It was learned from `real_response`, every 30 degrees."""
    samples = real_response(wlidoa.AntennaArray.circle(5, 0.22, 433e6), np.array([47.0]))[:, 0]
    result = wlidoa.estimate(samples, wlidoa.load_array(SECOND / "array.json"))
    assert result.status == "ok" and result.angles_deg == pytest.approx([47], abs=0.3)


def assert_same_shape(now, then, path="state"):
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{path}.{key}"
            assert_same_shape(now[key], value, f"{path}.{key}")
    elif isinstance(then, list):
        assert isinstance(now, list), path
        for new, old in zip(now, then, strict=False):
            assert_same_shape(new, old, f"{path}[]")
    else:
        assert type(now) is type(then) or {type(now), type(then)} == {int, float}, path


def test_station_settings_and_routes(tmp_path):
    settings = Path(shutil.copy(SECOND / "station.json", tmp_path))
    stored, then = (json.loads((SECOND / name).read_text()) for name in ("station.json", "state.json"))
    with station(tmp_path, "--emulate", "--settings", settings) as client:
        [track] = client.live_tracks()
        now, xml, [fields] = client.state(), client.xml(), client.csv_lines()
        assert client.request("GET", "/")[0] == client.request("GET", "/doa.xml?mirror")[0] == 200
        assert client.first_event("/api/results")["status"] == "ok"
        for route, body in {"select": {"id": None}, "settings": {"name": "Roof"}, "record": {"on": False}}.items():
            assert client.post(route, body)[0] == 200, route
        assert client.post("calibrate", {"pilot_deg": 30, "frequency_hz": track["frequency_hz"]})[0] == 200

    assert track["bearing_deg"] == pytest.approx(20, abs=1)
    assert client.token == stored["token"] and now["version"] == 1
    assert_same_shape(now, then)
    assert all(now["station"][key] == stored[key] for key in set(stored) & set(then["station"]))
    assert set(xml) >= {element.tag for element in ElementTree.parse(SECOND / "doa.xml").iter()}
    old_fields = (SECOND / "DOA_value.html").read_text().rstrip().split(", ")
    assert len(fields) == len(old_fields) and fields[7:17] == old_fields[7:17]
