"""Poses on their way through the Tracker, the log, a recording and its replay."""

import csv
import json

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import decoded, to_pmt
from gnuradio.wlidoa.blocks.support.streams import time_pmt
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.messages import Pose
from gnuradio.wlidoa.recordings.recording import open_recording
from gnuradio.wlidoa.tracking.poses import Poses
from stream_tools import running, wait_for

ARRAY = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)
RATE_HZ, START_S, BEARING_DEG = 25e3, 1_700_000_000, 70
POSES = [Pose(20.0 * k % 360, START_S + k - 0.3, 48 + 1e-4 * k, 11.0, 8.0, 2.0) for k in range(-2, 7)]


def post(block, port, value):
    block.to_basic_block()._post(pmt.intern(port), to_pmt(value))


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """Three seconds of a carrier, recorded in a turn."""
    times_s = np.arange(round(3 * RATE_HZ)) / RATE_HZ
    samples = 3 * np.exp(2j * np.pi * 5e3 * times_s) * ARRAY.steering(BEARING_DEG - 20 * (times_s + 0.3))
    samples += np.random.default_rng(0).standard_normal((5, 2 * len(times_s))).view(complex)
    recorder = wlidoa.recorder(tmp_path_factory.mktemp("drive") / "a", ARRAY, RATE_HZ, frequency_hz=433.92e6)
    graph, tag = gr.top_block(), gr.python_to_tag([0, pmt.intern("rx_time"), time_pmt(START_S, 0.0), pmt.PMT_F])
    for channel, stream in enumerate(0.01 * samples):
        graph.connect(blocks.vector_source_c(stream.tolist(), tags=[tag]), (recorder, channel))
    for pose in POSES:
        recorder.handle_pose(to_pmt(pose))
    graph.run()
    return recorder.paths[0]


def changed(path, folder, change):
    document = json.loads(path.read_text())
    change(document)
    (folder / "b.sigmf-meta").write_text(json.dumps(document))
    (folder / "b.sigmf-data").symlink_to(path.with_suffix(".sigmf-data"))
    return folder / "b.sigmf-meta"


def scanned(path, capsys):
    assert main(["scan", str(path), "--track", "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_a_result_waits_for_the_pose_after_it_and_the_log_has_that_pose(tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.wlidoa.blocks.tracker._LONGEST_WAIT_S", 600)
    graph, tracker, log = gr.top_block(), wlidoa.tracker(ARRAY), wlidoa.doa_log(tmp_path / "log.csv")
    graph.msg_connect(tracker, "doa", log, "doa")
    with running(graph):
        post(tracker, "heading", POSES[2])
        post(tracker, "doa", {"status": "ok", "angles_deg": [60.0], "std_deg": [0.1], "time_s": START_S + 0.2})
        wait_for(lambda: tracker._waiting)
        post(tracker, "heading", POSES[3])
        wait_for(lambda: log.path.read_text().count("\n") == 2)
    [row] = csv.DictReader(log.path.read_text().splitlines())
    assert [float(row[key]) for key in ("bearing_deg", "latitude_deg", "longitude_deg")] == [70, 48.00005, 11]
    assert 2 < float(row["heading_std_deg"]) <= float(row["track_std_deg"])


def test_a_result_is_passed_on_when_no_pose_follows():
    graph, tracker, sink = gr.top_block(), wlidoa.tracker(ARRAY), blocks.message_debug()
    graph.msg_connect(tracker, "doa", sink, "store")
    with running(graph):
        post(tracker, "heading", POSES[2])
        post(tracker, "doa", {"status": "ok", "angles_deg": [60.0], "time_s": START_S + 0.7})
        wait_for(sink.num_messages)
    assert decoded(sink.get_message(0))["heading_std_deg"] > 10


def test_a_scan_gives_the_recorded_poses_to_the_same_samples(drive, capsys):
    sigmf.sigmffile.fromfile(str(drive)).validate()
    assert json.loads(drive.read_text())["global"]["wlidoa:poses"] == [pose.as_dict() for pose in POSES[2:7]]
    results = scanned(drive, capsys)
    assert len(results) > 20 and {track["id"] for one in results for track in one["tracks"]} == {1}
    for result in results:
        live = Poses(POSES).at(result["time_s"] + result["duration_s"] / 2).as_dict()
        assert all(result[key] == pytest.approx(live[key], abs=1e-5) for key in live.keys() - {"time_s"})
        assert result["bearings_deg"] == pytest.approx([BEARING_DEG], abs=1.5)


def test_a_replay_in_a_flowgraph_gives_them_too(drive):
    graph, source, sink = gr.top_block(), wlidoa.recording_source(drive, ARRAY, repeat=True), blocks.message_debug()
    finder, tracker = wlidoa.direction_finder(ARRAY, RATE_HZ), wlidoa.tracker(ARRAY)
    for channel in range(5):
        graph.connect((source, channel), (finder, channel))
    for link in (
        (source, "pose", tracker, "heading"),
        (finder, "doa", tracker, "doa"),
        (tracker, "doa", sink, "store"),
    ):
        graph.msg_connect(*link)
    with running(graph):
        wait_for(lambda: sink.num_messages() >= 40)
    for result in map(decoded, map(sink.get_message, range(40))):
        live = Poses(POSES).at(result["time_s"] + result.get("duration_s", 0) / 2)
        assert result["heading_deg"] == pytest.approx(live.heading_deg, abs=1e-4)


def test_the_azimuth_and_place_of_another_programs_captures_are_used(drive, tmp_path):
    def make_foreign(document):
        first = {key: value for key, value in document["captures"][0].items() if not key.startswith("wlidoa")}
        document["global"]["core:geolocation"] = {"type": "Point", "coordinates": [11, 48, 500]}
        document["captures"] = [
            first | {"core:sample_start": start, "spatial:aperture_azimuth": azimuth_deg}
            for start, azimuth_deg in ((0, 100), (25_000, 190))
        ]

    with open_recording(changed(drive, tmp_path, make_foreign)) as recording:
        poses = [Poses(segment.timed_poses(0)).at(0.9) for segment in recording.segments]
    assert poses == [Pose(100, 0.9, 48, 11), Pose(190, 0.9, 48, 11)]


@pytest.mark.parametrize("poses", [5, "north", [{"heading_deg": 5}], [{"time_s": 1, "latitude_deg": 91}]])
def test_malformed_poses_are_named_and_the_samples_still_open(drive, tmp_path, poses):
    path = changed(drive, tmp_path, lambda document: document["global"].update({"wlidoa:poses": poses}))
    with pytest.warns(UserWarning, match="headings and positions"), open_recording(path) as recording:
        assert recording.length == 3 * RATE_HZ and not recording.has_headings


def test_the_end_of_the_poses_loses_no_result_of_a_replay(drive):
    graph, source, sink = gr.top_block(), wlidoa.recording_source(drive, ARRAY), blocks.message_debug()
    finder, tracker = wlidoa.direction_finder(ARRAY, RATE_HZ), wlidoa.tracker(ARRAY)
    for channel in range(5):
        graph.connect((source, channel), (finder, channel))
    graph.msg_connect(source, "pose", tracker, "heading")
    graph.msg_connect(source, "pose", wlidoa.tracker(ARRAY), "heading")  # with no other sender, it must still end
    graph.msg_connect(finder, "doa", tracker, "doa")
    graph.msg_connect(tracker, "doa", sink, "store")
    graph.run()
    assert sink.num_messages() == len(finder.results()) > 20
