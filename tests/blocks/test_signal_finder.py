"""The Signal Finder, the Tracker and the band's view, in running flowgraphs."""

import csv
import time

import numpy as np
import pmt
import pytest
from band_tools import CIRCLE, RATE, TUNED_HZ, Band
from flowgraph_tools import drive
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import from_pmt, to_pmt
from gnuradio.wlidoa.estimation import pipeline
from stream_tools import feed, frame_sink, frames_of, link, running, tag, wait_for


def solver(graph, finder):
    sink = wlidoa.doa_sink(CIRCLE, 5)
    graph.connect(finder, wlidoa.weight_designer(CIRCLE, 5), wlidoa.admm_completer(CIRCLE, 5), sink)
    return sink


def results_of(band, tags=(), **options):
    graph, finder = gr.top_block(), wlidoa.signal_finder(CIRCLE, band.rate, **options)
    feed(graph, band.samples.T, finder, tags)
    sink = solver(graph, finder)
    graph.run()
    return sorted(sink.results(), key=lambda result: (round(result["time_s"], 4), result["offset_hz"]))


def test_the_block_gives_what_scan_gives_up_to_the_end_of_the_input():
    band = Band().add(40e3, 20e3, 25, 20, 0.11, 0.19).add(-70e3, 5e3, -100).add(90e3, 8e3, 170, 25, 0.39)
    results, emissions = results_of(band, [tag(0, "rx_time", 7.0)]), band.scan()
    assert len(results) == len(emissions) == 6
    for result, emission in zip(results, emissions, strict=True):
        assert result["time_s"] == pytest.approx(7 + emission.start_s)
        assert result["duration_s"] == pytest.approx(emission.end_s - emission.start_s)
        assert result["frequency_hz"] == TUNED_HZ + emission.offset_hz
        assert (result["bandwidth_hz"], result["snr_db"]) == pytest.approx(
            (emission.bandwidth_hz, emission.snr_db), 1e-3
        )
        assert result["angles_deg"] == pytest.approx(emission.estimate.angles_deg, abs=0.01)


def test_no_emission_spans_a_retune_or_takes_the_wrong_frequency():
    tags = [
        tag(0, "rx_freq", TUNED_HZ),
        tag(0, "calibration", "ok"),
        tag(40_100, "rx_freq", 440e6),
        tag(40_100, "calibration", "stale"),
    ]
    results = results_of(Band(0.3).add(40e3, 10e3, 25), tags)
    before = [result for result in results if result["time_s"] + result["duration_s"] <= 40_100 / RATE]
    after = [result for result in results if result["time_s"] >= 40_100 / RATE]
    assert before and after and len(before) + len(after) == len(results)
    assert {(round(result["frequency_hz"], -4), result["status"]) for result in before} == {(433.96e6, "ok")}
    assert {(round(result["frequency_hz"], -4), result["status"]) for result in after} == {(440.04e6, "uncalibrated")}


@pytest.mark.parametrize("end_s", [0.1, 0.111, 0.127])
def test_a_burst_is_out_within_100_ms_of_samples_after_its_end(end_s):
    samples = Band(end_s + 0.1).add(40e3, 20e3, 25, 20, 0.09, end_s).samples

    class Stalls(gr.sync_block):
        def __init__(self):
            super().__init__("stalls", None, [np.complex64] * 5)

        def work(self, _inputs, outputs):
            piece = samples[self.nitems_written(0) :][: len(outputs[0])]
            for output, channel in zip(outputs, piece.T, strict=True):
                output[: len(piece)] = channel
            return len(piece)

    graph, source, finder = gr.top_block(), Stalls(), wlidoa.signal_finder(CIRCLE, RATE)
    link(graph, source, finder)
    sink = solver(graph, finder)
    with running(graph):
        wait_for(sink.results, 20)


def test_channels_change_while_running_and_a_bad_list_changes_nothing():
    graph, finder = gr.top_block(), wlidoa.signal_finder(CIRCLE, RATE, watch=[40e3])
    feed(graph, Band().add(40e3, 10e3, 25).add(-70e3, 10e3, -100).samples.T, finder, repeat=True)
    sink = frame_sink(graph, finder)

    def last_offsets():
        return {
            round(pmt.to_double(one.value), -4) for one in [t for t in sink.tags() if str(t.key) == "offset_hz"][-4:]
        }

    with running(graph):
        wait_for(last_offsets)
        finder.set_watch("all")
        assert last_offsets() == {40e3}
        finder.set_watch([])
        wait_for(lambda: last_offsets() == {40e3, -70e3})
        finder.set_ignore([TUNED_HZ + 40e3])
        wait_for(lambda: last_offsets() == {-70e3})


def test_behind_a_live_radio_a_slow_solver_keeps_the_strongest_and_counts_the_rest(monkeypatch):
    fill = pipeline.fill
    monkeypatch.setattr(pipeline, "fill", lambda *arguments: time.sleep(0.1) or fill(*arguments))
    band = Band(1.0).add(40e3, 10e3, 25, 40)
    for offset_hz in (-90e3, -60e3, -20e3, 80e3):
        band.add(offset_hz, 10e3, offset_hz / 1e3, 12)
    graph, finder = gr.top_block(), wlidoa.signal_finder(CIRCLE, RATE)
    feed(graph, band.samples.T, finder, [tag(0, "realtime", True)], repeat=True)
    sink = solver(graph, finder)
    with running(graph):
        wait_for(lambda: len(sink.results()) >= 25)
    late = sink.results()[15:]
    assert late[-1]["dropped"] > 20
    assert np.mean([result["snr_db"] > 30 for result in late]) > 0.5


def test_with_no_room_downstream_a_live_radio_is_not_held_up():
    class Stuck(gr.basic_block):
        def __init__(self):
            super().__init__("stuck", [(np.complex64, 25)], None)

        def general_work(self, _inputs, _outputs):
            time.sleep(0.05)
            return 0

    graph, finder, stuck = gr.top_block(), wlidoa.signal_finder(CIRCLE, RATE, 50, realtime=True), Stuck()
    feed(graph, Band().add(40e3, 10e3, 25).add(-70e3, 10e3, -100).samples.T, finder, repeat=True)
    graph.connect(finder, stuck)
    with running(graph):
        wait_for(lambda: finder.dropped > 50)
    assert len(finder._cutter._waiting) < 50


def test_the_spectrum_message_shows_the_signal_and_the_floor():
    graph, finder, debug = gr.top_block(), wlidoa.signal_finder(CIRCLE, RATE), blocks.message_debug()
    feed(graph, Band().add(62.5e3, 10e3, 25, 30).samples.T, finder)
    frames = frame_sink(graph, finder)
    graph.msg_connect(finder, "spectrum", debug, "store")
    graph.run()
    spectrum = from_pmt(debug.get_message(0))
    assert (spectrum["sample_rate"], spectrum["frequency_hz"], len(frames_of(frames))) == (RATE, TUNED_HZ, 4)
    assert spectrum["floor_db"] == pytest.approx(np.full(256, -10 * np.log10(256)), abs=1.5)
    assert (spectrum["power_db"] - spectrum["floor_db"])[192] == pytest.approx(30, abs=2)


@pytest.mark.parametrize(
    "heading", [pmt.from_double(300), pmt.cons(pmt.intern("heading"), pmt.from_long(300)), to_pmt({"heading_deg": -60})]
)
def test_the_tracker_takes_a_heading_and_the_log_gets_bearings(tmp_path, heading):
    graph, tracker, log = gr.top_block(), wlidoa.tracker(CIRCLE, 10), wlidoa.doa_log(tmp_path / "log.csv")
    graph.msg_connect(tracker, "doa", log, "doa")
    result = {"status": "ok", "angles_deg": [30.0, 100.0], "std_deg": [1.0, 1.0], "powers_db": [0.0, 0.0]}
    with running(graph):
        for port, message in (("heading", pmt.intern("north")), ("doa", pmt.PMT_T), ("heading", heading)):
            tracker.to_basic_block()._post(pmt.intern(port), message)
        wait_for(lambda: len(tracker._tracker.poses))
        tracker.to_basic_block()._post(pmt.intern("doa"), to_pmt(result))
        wait_for(lambda: log.path.read_text().count("\n") == 3)
    rows = list(csv.DictReader(log.path.read_text().splitlines()))
    assert [(row["version"], row["track"], row["bearing_deg"]) for row in rows] == [
        ("3", "1", "330.0"),
        ("3", "2", "40.0"),
    ]
    assert [track["bearing_deg"] for track in tracker.tracks()] == [330, 40]


def test_the_shipped_flowgraph_shows_the_band_and_a_click_selects_a_signal():
    script = """
from PyQt5.QtTest import QTest
tb.resize(1000, 900)
tb.show()
widget = tb.display.widget
wait_until(lambda: widget.view.band and len(widget.view.band.entries) >= 7 and widget.view.trusted)
labels = [shape for shape in widget.view.shapes(widget.width() / widget.em_px, widget.height() / widget.em_px, LIGHT)
          if getattr(shape, "text", "") in ("-161°", "-160°")]
point = labels[0].point * widget.em_px
QTest.mouseClick(widget, Qt.Qt.LeftButton, pos=Qt.QPoint(round(point.real), round(point.imag) + 80))
wait_until(lambda: widget.view.trusted)
report = widget.view.latest.main_deg, widget.view.latest.frequency_hz, widget.view.band.waterfall.max()
"""
    angle_deg, frequency_hz, brightest = drive("busy_band", "from gnuradio.wlidoa.gui.shapes import LIGHT" + script)
    assert (angle_deg, frequency_hz) == pytest.approx((-160, TUNED_HZ + 280e3), abs=2e3, rel=0)
    assert abs(angle_deg + 160) < 3 and brightest == 255
