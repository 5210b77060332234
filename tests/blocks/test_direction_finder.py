import numpy as np
import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import from_pmt
from gnuradio.wlidoa.recordings.calibration_file import save_calibration
from gnuradio.wlidoa.signals.calibration import Calibration
from stream_tools import ARRAY, RATE, feed, link, noise, plane_wave, running, wait_for

TWO_CHANNELS = plane_wave(25, 40_000) + plane_wave(-40, 40_000, -20e3) + noise(40_000)


def test_publishes_the_results_of_the_separate_blocks():
    graph, messages = gr.top_block(), blocks.message_debug()
    finder = wlidoa.direction_finder(ARRAY, RATE, 10, 10e3, 8e3)
    frames, sink = wlidoa.snapshots(ARRAY, RATE, 10, 10e3, 8e3), wlidoa.doa_sink(ARRAY, 5)
    feed(graph, TWO_CHANNELS, finder)
    feed(graph, TWO_CHANNELS, frames)
    graph.connect(frames, wlidoa.weight_designer(ARRAY, 5), wlidoa.admm_completer(ARRAY, 5), sink)
    graph.msg_connect(finder, "doa", messages, "store")
    graph.run()
    assert len(finder.results()) == 3
    for ours, theirs in zip(finder.results(), sink.results(), strict=True):
        assert ours["status"] == "ok" and ours["angles_deg"] == pytest.approx(theirs["angles_deg"])
    assert from_pmt(messages.get_message(0))["angles_deg"] == pytest.approx([25], abs=0.1)


def test_applies_a_calibration_file_and_follows_its_setters(tmp_path):
    phases_deg = np.array([0, 40, -60, 25, 90])
    save_calibration(tmp_path / "cables.json", Calibration(np.exp(-1j * np.radians(phases_deg))))
    graph = gr.top_block()
    finder = wlidoa.direction_finder(ARRAY, RATE, 20, -20e3, 8e3, calibration_file=tmp_path / "cables.json")
    link(graph, wlidoa.sla_stream_source(ARRAY, RATE, [25], phases_deg=phases_deg, throttle=True), finder)
    with running(graph):
        wait_for(finder.results)
        finder.set_offset_hz(10e3)
        finder.set_method("music")
        wait_for(lambda: (last := finder.results()[-1])["method"] == "music" and last["status"] == "ok")
    assert finder.results()[0]["status"] == "no_source"
    assert finder.results()[-1]["angles_deg"] == pytest.approx([25], abs=0.1)


def test_a_sector_acts_alike_in_one_block_and_in_three():
    graph, both = gr.top_block(), plane_wave(25, 40_000) + plane_wave(-40, 40_000, -20e3) + noise(40_000)
    finder, frames = wlidoa.direction_finder(ARRAY, RATE, sector_deg=(-60, 0)), wlidoa.snapshots(ARRAY, RATE, 10)
    feed(graph, both, finder)
    feed(graph, both, frames)
    served, changed, whole = (wlidoa.doa_sink(ARRAY, 5, sector_deg=each) for each in ((-60, 0), (-60, 0), None))
    changed.set_sector_deg((0, 60))
    graph.connect(frames, wlidoa.weight_designer(ARRAY, 5), wlidoa.admm_completer(ARRAY, 5), served)
    graph.connect(frames, wlidoa.weight_designer(ARRAY, 5), shared := wlidoa.admm_completer(ARRAY, 5), changed)
    graph.connect(shared, whole)
    graph.run()
    for block, angles_deg in ((finder, [-40]), (served, [-40]), (changed, [25]), (whole, [-40, 25])):
        assert block.results()[-1]["status"] == "ok"
        assert block.results()[-1]["angles_deg"] == pytest.approx(angles_deg, abs=0.1)
    with pytest.raises(ValueError, match="behind this straight array"):
        wlidoa.doa_sink(ARRAY, sector_deg=(100, 170))
