"""A user's own stream tags, from frames and from raw streams into the results and the logs."""

import csv
import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, wlidoa

ARRAY = wlidoa.SparseArray([0, 1, 4, 6], 0.45)
RATE = 100_000


def tag(offset, key, value):
    value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def log_of_frames(path, tags, tracked=False):
    frame = wlidoa.simulate(ARRAY, [20], snr_db=40, seed=0).samples.ravel().tolist()
    graph, sink, log = gr.top_block(), wlidoa.doa_sink(ARRAY), wlidoa.doa_log(path)
    source = blocks.vector_source_c(frame * 4, False, ARRAY.sensors, tags)
    graph.connect(source, wlidoa.weight_designer(ARRAY), wlidoa.admm_completer(ARRAY), sink)
    last = wlidoa.tracker(ARRAY) if tracked else sink
    if tracked:
        graph.msg_connect(sink, "doa", last, "doa")
    graph.msg_connect(last, "doa", log, "doa")
    graph.run()
    return sink.results(), path.read_text().splitlines()


def test_values_of_every_kind_reach_their_own_frames_result_and_json(tmp_path):
    values = {"status": "mine", "count": 7, "on": False, "gain": 1 + 2j, "pair": (1, "a"), "inner": {3: 0.5}}
    tags = [tag(2, key, value) for key, value in values.items()] + [tag(1, "empty", pmt.PMT_NIL)]
    results, lines = log_of_frames(tmp_path / "log.jsonl", tags)
    assert [result.get("tags") for result in results] == [None, None, values, None]
    logged = [json.loads(line) for line in lines]
    assert [line["status"] for line in logged] == ["ok"] * 4
    assert logged[2]["tags"] == values | {"gain": [1, 2], "pair": [1, "a"], "inner": {"3": 0.5}}


@pytest.mark.parametrize("tracked", [False, True])
def test_the_csv_gains_a_column_for_each_tag_however_late(tmp_path, tracked):
    tags = [tag(1, "a,b", '=1+"x"\ny'), tag(2, "turntable_deg", 1.25e-9), tag(3, "turntable_deg", np.array([1.0, 2.0]))]
    rows = list(csv.DictReader(log_of_frames(tmp_path / "log.csv", tags, tracked)[1]))
    assert [row["tag_turntable_deg"] for row in rows] == ["", "", "1.25e-09", "[1.0, 2.0]"]
    assert [row["tag_a,b"] for row in rows] == ["", '\'=1+"x"\\ny', "", ""]
    assert [float(row["angle_deg"]) for row in rows] == pytest.approx([20] * 4, abs=1)
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def run_streams(first, tags, *rest, silent=slice(0)):
    """Half a second of two carriers."""
    generator, times_s = np.random.default_rng(0), np.arange(RATE // 2) / RATE
    streams = ARRAY.steering([20, -40]) @ np.exp(2j * np.pi * np.outer([20e3, -30e3], times_s))
    streams += 0.1 * (generator.normal(size=streams.shape) + 1j * generator.normal(size=streams.shape))
    streams[:, silent] *= 1e-3
    graph = gr.top_block()
    for channel, stream in enumerate(streams):
        graph.connect(blocks.vector_source_c(stream.tolist(), False, 1, tags), (first, channel))
    if rest:
        graph.connect(first, *rest)
    graph.run()


@pytest.mark.parametrize("band", [{}, {"offset_hz": 20e3, "bandwidth_hz": 10e3}])
def test_a_raw_tag_goes_with_its_frame_or_after_a_squelch_with_the_next(band):
    finder = wlidoa.direction_finder(ARRAY, RATE, squelch_db=-10, **band)
    tags = [tag(15_000, "step", 1), tag(25_000, "step", 2), tag(0, "rx_freq", 433e6), tag(0, "live", "not ours here")]
    run_streams(finder, tags, silent=slice(19_900, 30_200))
    assert [result.get("tags") for result in finder.results()[:3]] == [None, {"step": 1}, {"step": 2}]
    assert all(result["status"] == "ok" and "tags" not in result for result in finder.results()[3:])


def test_the_signal_finder_gives_a_tag_to_each_emission_of_that_time():
    sink, stages = wlidoa.doa_sink(ARRAY, 4), [wlidoa.weight_designer(ARRAY, 4), wlidoa.admm_completer(ARRAY, 4)]
    run_streams(wlidoa.signal_finder(ARRAY, RATE), [tag(25_000, "step", 1)], *stages, sink)
    tagged = [result for result in sink.results() if result.get("tags") == {"step": 1}]
    assert sorted(round(result["offset_hz"], -3) for result in tagged) == [-30e3, 20e3]
    assert all(result["time_s"] <= 0.25 <= result["time_s"] + result["duration_s"] for result in tagged)
