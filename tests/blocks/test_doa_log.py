import csv
import json
import shutil

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import to_pmt
from recording_files import ELEMENTS, plane_wave

ARRAY = wlidoa.SparseArray(ELEMENTS)


def logged(path):
    """Two sources, a frame of NaN, and one source."""
    frames = [plane_wave(30, 20) + plane_wave(-10, 20, seed=1), np.full((20, 5), np.nan), plane_wave(30, 20)]
    source = blocks.vector_source_c(np.ravel(frames).tolist(), vlen=100)
    graph, sink, log = gr.top_block(), wlidoa.doa_sink(ARRAY, 20), wlidoa.doa_log(path)
    graph.connect(source, wlidoa.weight_designer(ARRAY, 20), wlidoa.admm_completer(ARRAY, 20), sink)
    graph.msg_connect(sink, "doa", log, "doa")
    graph.run()
    return log.path.read_text().splitlines()


def test_csv_has_a_row_a_source(tmp_path):
    rows = list(csv.DictReader(logged(tmp_path / "a.csv")))
    assert [(row["frame"], row["source"], row["status"]) for row in rows] == [
        ("0", "0", "ok"),
        ("0", "1", "ok"),
        ("1", "", "invalid_input"),
        ("2", "0", "ok"),
    ]
    assert [float(row["angle_deg"]) for row in rows if row["angle_deg"]] == pytest.approx([-10, 30, 30], abs=0.2)


def test_json_lines_are_strict(tmp_path):
    results = [json.loads(line, parse_constant=pytest.fail) for line in logged(tmp_path / "a.jsonl")]
    assert [result["angles_deg"] for result in results] == [pytest.approx(a, abs=0.2) for a in ([-10, 30], [], [30])]
    assert (results[1]["residual_db"], results[1]["version"]) == (None, 1)


def test_an_earlier_log_is_kept(tmp_path):
    (tmp_path / "run.1.csv").write_text("precious")
    assert [wlidoa.doa_log(tmp_path / "run.1.csv").path.name for _ in range(2)] == ["run.1-2.csv", "run.1-3.csv"]
    assert (tmp_path / "run.1.csv").read_text() == "precious"


def test_other_messages_are_ignored_and_text_stays_text(tmp_path):
    log = wlidoa.doa_log(tmp_path / "a.csv")
    for message in (pmt.PMT_T, pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(2, 0)), to_pmt({"status": '=1,"2"'})):
        log.handle_result(message)
    assert [row["status"] for row in csv.DictReader(log.path.read_text().splitlines())] == ['\'=1,"2"']


def test_waiting_results_are_written_at_the_stop(tmp_path):
    log = wlidoa.doa_log(tmp_path / "a.jsonl")
    for frame in range(3):
        log.to_basic_block()._post(pmt.intern("doa"), to_pmt({"status": "ok", "frame": frame}))
    log.stop()
    assert [json.loads(line)["frame"] for line in log.path.read_text().splitlines()] == [0, 1, 2]


def test_the_name_must_give_the_format(tmp_path):
    with pytest.raises(ValueError, match=r"\.csv or \.jsonl"):
        wlidoa.doa_log(tmp_path / "a.txt")


@pytest.mark.parametrize(
    "rotate",
    [lambda path: path.rename(f"{path}.1"), lambda path: path.write_text(""), lambda path: shutil.rmtree(path.parent)],
)
def test_a_rotated_log_is_begun_again_with_its_header(tmp_path, rotate):
    log = wlidoa.doa_log(tmp_path / "logs" / "a.csv")
    log.handle_result(to_pmt({"status": "ok", "frame": 0, "snr_db": 9.0}))
    rotate(log.path)
    log.handle_result(to_pmt({"status": "ok", "frame": 1, "snr_db": 8.0}))
    assert [(row["frame"], row["snr_db"]) for row in csv.DictReader(log.path.read_text().splitlines())] == [
        ("1", "8.0")
    ]
