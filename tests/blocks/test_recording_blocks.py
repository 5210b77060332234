"""The Recording Source and the Recorder, in running flowgraphs."""

import json
import resource
import signal
import subprocess
import sys

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.recordings.recording import open_recording
from recording_files import ELEMENTS, FREQUENCY_HZ, HALF_WAVE_M, plane_wave, points, write_sigmf

ARRAY = wlidoa.SparseArray(ELEMENTS)
IN_METRES = wlidoa.SparseArray.from_metres(ELEMENTS, HALF_WAVE_M, FREQUENCY_HZ)
SAMPLES = plane_wave(length=30_000)


def play(source, length=10**9):
    """The samples, and each channel's tags as {(item, key): value}."""
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in ELEMENTS]
    for channel, sink in enumerate(sinks):
        graph.connect((source, channel), blocks.head(gr.sizeof_gr_complex, length), sink)
    graph.run()
    tags = [{(tag.offset, str(tag.key)): pmt.to_python(tag.value) for tag in sink.tags()} for sink in sinks]
    return np.array([sink.data() for sink in sinks]).T, tags


def record(recorder, samples=SAMPLES, tags=(), source_id="radio"):
    def as_pmt(value):
        is_time = isinstance(value, tuple)
        return pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1])) if is_time else pmt.to_pmt(value)

    made = [
        gr.python_to_tag((item, pmt.intern(key), as_pmt(value), pmt.intern(source_id))) for item, key, value in tags
    ]
    graph = gr.top_block()
    for channel, stream in enumerate(samples.T):
        graph.connect(blocks.vector_source_c(stream.tolist(), tags=made), (recorder, channel))
    graph.run()
    return recorder.paths


RETUNE_AND_GAP = [
    (0, "rx_time", (1_700_000_000, 0.25)),
    (0, "rx_rate", 1e5),
    (0, "rx_freq", 868e6),
    (10_000, "rx_time", (1_700_000_000, 0.35)),
    (10_000, "rx_rate", 1e5),
    (10_000, "rx_freq", 600e6),
    (20_000, "rx_time", (1_700_000_007, 0.123456789)),
    (20_000, "rx_rate", 1e5),
    (20_000, "rx_freq", 600e6),
]


def test_a_replay_has_the_samples_and_tags_that_were_recorded(tmp_path):
    repeated = [(5000, "rx_time", (1_700_000_000, 0.3)), (5000, "rx_freq", 868e6)]
    (path,) = record(wlidoa.recorder(tmp_path / "a", IN_METRES, 1e6), tags=sorted(RETUNE_AND_GAP + repeated))
    samples, tags = play(wlidoa.recording_source(path, IN_METRES))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert tags == [{(item, key): value for item, key, value in RETUNE_AND_GAP}] * 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tags", [RETUNE_AND_GAP, []])
def test_the_library_validates_and_reads_a_recording(tmp_path, tags):
    description = 'the "roof" \\ °'
    (path,) = record(wlidoa.recorder(tmp_path / "a.sigmf-data", ARRAY, 1e5, description=description), tags=tags)
    recording = sigmf.sigmffile.fromfile(str(path))
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), SAMPLES)
    assert recording.get_global_field("core:description") == description


def test_the_recorded_geometry_puts_plus_30_at_sigmf_azimuth_plus_30(tmp_path):
    (path,) = record(wlidoa.recorder(tmp_path / "a", ARRAY, 1e5, frequency_hz=FREQUENCY_HZ))
    layout = json.loads(path.read_text())["captures"][0]["spatial:element_geometry"]
    # Azimuth runs clockwise from +x, toward -y, and an antenna nearer the source leads in phase.
    toward_source = [np.cos(np.radians(30)), -np.sin(np.radians(30)), 0]
    response = np.exp(1j * np.pi / HALF_WAVE_M * (np.array([entry["point"] for entry in layout]) @ toward_source))
    np.testing.assert_allclose(np.mean(SAMPLES / SAMPLES[:, :1], axis=0), response, atol=0.01)


def test_a_replay_gives_the_right_angle_on_both_sides_of_a_retune(tmp_path):
    retuned = plane_wave(length=20_000, spacing=0.5 * 600 / 868)
    samples = np.vstack([SAMPLES[:10_000], retuned])
    (path,) = record(wlidoa.recorder(tmp_path / "a", IN_METRES, 1e5), samples, RETUNE_AND_GAP)
    source, snapshots = wlidoa.recording_source(path, IN_METRES), wlidoa.snapshots(IN_METRES, 1e5, frame_rate=25)
    graph, sink = gr.top_block(), wlidoa.doa_sink(IN_METRES, 5)
    for channel in range(5):
        graph.connect((source, channel), (snapshots, channel))
    graph.connect(snapshots, wlidoa.weight_designer(IN_METRES, 5), wlidoa.admm_completer(IN_METRES, 5), sink)
    graph.run()
    assert [result["frequency_hz"] for result in sink.results()] == [868e6] * 2 + [600e6] * 4
    for result in sink.results():
        assert result["angles_deg"] == pytest.approx([30], abs=0.05)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(b"precious")
    paths = [record(wlidoa.recorder(tmp_path / "a", ARRAY, 1e5), SAMPLES[:10])[0] for _ in range(2)]
    assert [path.name for path in paths] == ["a-2.sigmf-meta", "a-3.sigmf-meta"]
    assert (tmp_path / "a.sigmf-data").read_bytes() == b"precious"


def test_a_new_rate_starts_a_new_recording_and_the_duration_ends_it(tmp_path):
    paths = record(wlidoa.recorder(tmp_path / "a", ARRAY, 1e5, duration_s=0.15), tags=[(10_000, "rx_rate", 2e5)])
    segments = [segment for path in paths for segment in open_recording(path).segments]
    assert [(segment.length, segment.sample_rate_hz) for segment in segments] == [(10_000, 1e5), (10_000, 2e5)]


def test_a_usrp_settles_before_it_is_recorded(tmp_path):
    (path,) = record(wlidoa.recorder(tmp_path / "a", ARRAY, 1e5), tags=RETUNE_AND_GAP[:3], source_id="usrp_source0")
    (segment,) = open_recording(path).segments
    assert (segment.length, segment.time_ns) == (5000, 1_700_000_000_500_000_000)


def test_a_stale_calibration_is_remembered(tmp_path):
    tags = [(0, "calibration", "ok"), (900, "calibration", "stale")]
    (path,) = record(wlidoa.recorder(tmp_path / "a", ARRAY, 1e5), tags=tags)
    assert {(item, key, value) for (item, key), value in play(wlidoa.recording_source(path, ARRAY))[1][0].items()} > {
        *tags
    }


def test_a_full_disk_leaves_a_valid_recording_and_the_stream_running(tmp_path):
    script = """
from gnuradio import blocks, gr, wlidoa
graph, recorder = gr.top_block(), wlidoa.recorder("a", wlidoa.SparseArray([0, 1]), 1e5)
head, sink = blocks.head(8, 500_000), blocks.vector_sink_c()
graph.connect(blocks.vector_source_c([1j] * 100, repeat=True), head, sink)
graph.connect(head, (recorder, 0))
graph.connect(head, (recorder, 1))
graph.run()
print("passed", len(sink.data()))
"""

    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_003, 2_000_003))

    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, preexec_fn=limit_file_size, capture_output=True, text=True
    )
    assert "passed 500000" in run.stdout
    assert (run.stdout + run.stderr).count("recording has stopped") == 1
    assert 100_000 < open_recording(tmp_path / "a").length <= 125_000


def test_the_join_of_a_repeat_is_marked_as_a_gap(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES[:1000, ::-1])
    source = wlidoa.recording_source(tmp_path / "a.npy", ARRAY, [4, 3, 2, 1, 0], sample_rate=1e4, repeat=True)
    samples, tags = play(source, 2000)
    np.testing.assert_array_equal(samples, np.tile(SAMPLES[:1000], (2, 1)))
    assert (tags[0][0, "rx_time"], tags[0][1000, "rx_time"]) == ((0, 0), (1, 0.1))


@pytest.mark.parametrize("wrong", [wlidoa.SparseArray([9, 8, 5, 2, 0]), wlidoa.SparseArray(ELEMENTS, 0.4)])
def test_an_array_that_contradicts_the_recording_is_refused(tmp_path, wrong):
    layout = points(HALF_WAVE_M * np.array(ELEMENTS))
    capture = {"core:sample_start": 0, "core:frequency": FREQUENCY_HZ, "spatial:element_geometry": layout}
    path = write_sigmf(tmp_path / "a", SAMPLES[:10], captures=[capture])
    with pytest.raises(ValueError, match=r"recorded with elements \[0, 1, 4, 7, 9\] at a spacing of 0.1727 m"):
        wlidoa.recording_source(path, wrong)
    assert len(play(wlidoa.recording_source(path, wrong, check_geometry=False))[0]) == 10
    assert len(play(wlidoa.recording_source(path, ARRAY))[0]) == 10


def test_a_file_that_shrinks_is_a_failure(tmp_path):
    SAMPLES.tofile(tmp_path / "a.c64")
    source = wlidoa.recording_source(tmp_path / "a.c64", ARRAY)
    SAMPLES[:10].tofile(tmp_path / "a.c64")
    with pytest.raises(RuntimeError, match="truncated"):
        play(source)


def test_faults_show_before_the_flowgraph_runs(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES[:9])
    with pytest.raises(ValueError, match="no sample rate"):
        wlidoa.recording_source(tmp_path / "a.npy", ARRAY, throttle=True)
    with pytest.raises(OSError, match="does not exist"):
        wlidoa.recording_source(tmp_path / "b.npy", ARRAY)
    with pytest.raises(OSError, match="cannot be made"):
        wlidoa.recorder(tmp_path / "a.npy" / "b", ARRAY, 1e5)


@pytest.mark.parametrize("location", [(-33.9, 18.4), None])
def test_each_capture_gives_the_place_with_its_longitude_first(tmp_path, location):
    [path] = record(wlidoa.recorder(tmp_path / "a", ARRAY, 1e5, location=location), tags=RETUNE_AND_GAP)
    sigmf.sigmffile.fromfile(str(path)).validate()
    places = [capture.get("core:geolocation") for capture in json.loads(path.read_text())["captures"]]
    assert len(places) > 1 and places == [location and {"type": "Point", "coordinates": [18.4, -33.9]}] * len(places)
