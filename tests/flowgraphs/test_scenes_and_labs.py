"""The simulated flowgraphs and the labs, worked through their own sliders and choosers."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from flowgraph_tools import drive
from gnuradio import wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator
from gnuradio.wlidoa.simulation.scenes import PAPER_SCENES

CONTROLS = """
def slide(name, value):
    getattr(tb, f"_{name}_win").findChild(Qt.QDoubleSpinBox).setValue(value)

def choose(name, value):
    getattr(tb, f"_{name}_combo_box").setCurrentIndex(list(getattr(tb, f"_{name}_options")).index(value))

def results(wanted=lambda result: True, count=5, sink=None):
    '''The next results that are `wanted`. Frames from before a change may still be on their way.'''
    sink = sink or tb.sink
    start = len(sink.results())
    chosen = lambda: [result for result in sink.results()[start:] if wanted(result)]
    wait_until(lambda: len(chosen()) >= count)
    return chosen()[:count]

def scene_is(angles_deg):
    return lambda result: list(result["true_angles_deg"]) == list(angles_deg)

def method_is(method):
    return lambda result: result["method"] == method

def inspected(wanted):
    wait_until(lambda: not isinstance(seen := tb.inspector.widget.shown, str) and wanted(seen))
    return tb.inspector.widget.shown

tb.show()
report = {}
"""


def assert_finds(results, angles_deg, within_deg):
    """Which frames a paced stream drops depends on the load, so one may be an unlucky one."""
    right = [
        result["status"] == "ok" and result["angles_deg"] == pytest.approx(list(angles_deg), abs=within_deg)
        for result in results
    ]
    assert sum(right) > len(right) / 2, results


def test_simulated_scene_follows_its_controls():
    script = """
report["start"] = results()
slide("snr_db", 55); slide("angle_deg", -10); slide("separation_deg", 8)
report["moved"] = results(scene_is([-35, -10, -2]))
wait_until(lambda: (shown := tb.display.widget.view.latest) and shown.ok and shown.true_angles_deg[-1] == -2)
report["shown"] = tb.display.widget.view.latest.angles_deg
choose("method", "anm")
report["anm"] = results(method_is("anm"), 3)
"""
    report = drive("simulated_scene", CONTROLS + script)
    assert_finds(report["start"], [-35, 15, 18], 0.5)
    assert_finds(report["moved"], [-35, -10, -2], 0.02)
    assert report["shown"] == pytest.approx([-35, -10, -2], abs=0.1)
    assert_finds(report["anm"], [-35, -10, -2], 0.3)


def test_paper_scenes_are_recovered():
    script = """
from gnuradio.wlidoa.simulation.scenes import PAPER_SCENES
for name, scene in PAPER_SCENES.items():
    choose("scene", name)
    report[name] = results(scene_is(scene.angles_deg))
choose("snr_db", 20)
report["noisy"] = results(lambda result: result["residual_db"] > -40)
"""
    report = drive("paper_scenes", CONTROLS + script)
    for name, scene in PAPER_SCENES.items():
        assert_finds(report[name], scene.angles_deg, 0.005)
    assert_finds(report["noisy"], PAPER_SCENES["d"].angles_deg, 0.2)


def test_lab_1_shows_a_ghost_that_completion_removes():
    script = """
report["plain"] = results()
choose("method", "adaptive")
report["completed"] = results(method_is("adaptive"))
seen = inspected(lambda seen: seen.settings.method == "adaptive")
report["spectra"] = [seen.angles_deg, *seen.spectra_db]
"""
    report = drive("lab_ghosts", CONTROLS + script)
    assert sum(np.abs(np.subtract(result["angles_deg"], 43)).min() > 3 for result in report["plain"]) >= 3
    assert sum(result["status"] == "ambiguous" for result in report["plain"]) >= 3
    assert_finds(report["completed"], [-20, 43], 0.3)
    angles_deg, gapped_db, whole_db = np.array(report["spectra"])
    sines = np.sin(np.radians(angles_deg))
    from_strong, from_weak = np.abs(sines - np.sin(np.radians([[-20], [43]])))
    empty = (from_strong > 0.1) & (from_weak > 0.1)
    assert whole_db[np.argmin(from_weak)] == pytest.approx(-15, abs=1.5)
    assert whole_db[empty].max() < -30 and gapped_db[empty].max() > -10


def test_lab_2_meets_its_bound_and_resolves_a_pair():
    script = """
report["one"], report["bound_deg"] = results(), tb.bound_deg
slide("snr_db", 40); choose("count", 2)
report["pair"], report["pair_bound_deg"] = results(scene_is([-1, 1])), tb.bound_deg
"""
    report = drive("lab_resolution", CONTROLS + script, snapshots=4)
    assert_finds(report["one"], [0], 4 * report["bound_deg"])
    assert np.median([result["std_deg"][0] for result in report["one"]]) == pytest.approx(report["bound_deg"], rel=0.3)
    assert_finds(report["pair"], [-1, 1], 0.1)
    assert report["pair_bound_deg"] == pytest.approx(report["bound_deg"] * np.sqrt(2) / 10)


def test_lab_3_calibrates_on_the_pilot_and_uncovers_an_echo():
    script = """
report["before"] = results(lambda result: result["status"] == "ok", 3)
choose("offset_hz", -100e3)
results(lambda result: result["frequency_hz"] < 433.92e6, 1)
tb.calibrate_button.click()
report["pilot"] = results(lambda result: result["calibration"] == "ok")
choose("offset_hz", 100e3)
report["after"] = results(lambda result: result["frequency_hz"] > 433.92e6)
choose("offset_hz", 40e3)
report["empty"] = results(lambda result: result["frequency_hz"] < 434e6)
"""
    array = wlidoa.SparseArray.from_metres([0, 2, 7, 8, 11], 0.31, 433.92e6)
    flaws = {"cable_gains_db": [0, 2, -2, 1, -3], "cable_phases_deg": [0, 12, -9, 6, -12], "ambient_share": 0.8}
    radio = SimulatedKraken(array, [30, -20], [0, -12], coherent=True, pilot_deg=0, sample_rate=240e3, **flaws)
    with KrakenEmulator(radio, port=0) as emulator:
        report = drive("lab_calibration", CONTROLS + script, port=emulator.port, control_port=emulator.control_port)
    assert_finds(report["before"], [30], 2)
    assert np.median([result["array_error"] for result in report["before"]]) > 0.15
    assert_finds(report["pilot"], [0], 0.1)
    assert_finds(report["after"], [-20, 30], 0.3)
    assert np.median([result["array_error"] for result in report["after"]]) < 0.02
    assert sum(result["status"] == "no_source" for result in report["empty"]) >= 3


def test_lab_4_finds_an_echo_behind_the_circle_that_music_misses():
    script = """
slide("echo_deg", 130)
report["line"] = results(scene_is([20, 50]), sink=tb.line_sink)
report["circle"] = results(scene_is([20, 130]), sink=tb.circle_sink)
choose("method", "music")
report["music"] = [result for sink in (tb.line_sink, tb.circle_sink) for result in results(method_is("music"), 3, sink)]
"""
    report = drive("lab_circles", CONTROLS + script)
    assert_finds(report["line"], [20, 50], 0.2)
    assert_finds(report["circle"], [20, 130], 1.5)
    assert [len(result["angles_deg"]) for result in report["music"]] == [1] * 6


def test_lab_4_learns_the_coupled_circle_as_its_page_says(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).resolve().parents[2] / "docs" / "labs" / "lab-4-circles.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    found = []
    for command in map(str.split, re.findall(r"^ +wlidoa ((?:estimate|calibrate) .*)", page, re.MULTILINE)):
        estimating = command[0] == "estimate"
        assert main([*command, "--json"] if estimating else command) == 0
        printed = capsys.readouterr().out
        if estimating:
            found.append(json.loads(printed)["angles_deg"])
    nominal_one, nominal_echo, one, echo, music = found
    assert 1 < abs(nominal_one[0] - 127) < 5 and len(nominal_echo) == len(music) == 1
    assert one == pytest.approx([127], abs=0.1)
    assert echo == pytest.approx([-50, 20], abs=0.5)


def test_lab_5_loses_the_low_rank_with_its_antennas_and_the_weights_bring_it_back():
    script = """
def sixth_db(method, antennas):
    '''The first singular value that five sources do not explain, in the median of eleven frames.'''
    seen = []
    while len(seen) < 11:
        fits = lambda one: one.settings.method == method and one.live.sum() == antennas
        seen.append(inspected(lambda one: fits(one) and not any(one is other for other in seen)))
    return np.median([one.singular_values_db[1][5] for one in seen])

report["many"] = sixth_db("emac", 40)
slide("antennas", 20)
report["few"] = sixth_db("emac", 20)
choose("method", "wli")
report["weighted"] = sixth_db("wli", 20)
report["results"] = results(method_is("wli"), 11)
"""
    report = drive("lab_completion", CONTROLS + script)
    assert max(report["many"], report["weighted"]) < -40 < report["few"]
    assert_finds(report["results"], PAPER_SCENES["c"].angles_deg, 0.2)


def test_lab_5_measures_the_gain_as_its_page_says(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).resolve().parents[2] / "docs" / "labs" / "lab-5-completion.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    emac_db, diagonal_db, full_db = (float(line.split()[1]) for line in capsys.readouterr().out.splitlines())
    assert abs(diagonal_db - emac_db) < 3 and full_db < emac_db - 20
    assert len(list(tmp_path.glob("*.png"))) == 3
