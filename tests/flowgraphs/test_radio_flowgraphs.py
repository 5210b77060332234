"""The radio flowgraphs against the emulator. usrp.grc is only compiled: running it would search the network."""

import json

import pytest
from flowgraph_tools import compiled, drive
from gnuradio import wlidoa
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator

ARRAY = wlidoa.SparseArray.from_metres([0, 2, 7, 8, 11], 0.33, 433.92e6)
PHASES_DEG = [0, 40, -60, 25, 90]

CALIBRATE = """
before = next_results(1)
tb.calibrate_button.click()
wait_until(lambda: tb.sink.results()[-1]["status"] == "ok")
pilot = tb.sink.results()[-1]
tb.set_offset_khz(100)
wait_until(lambda: tb.sink.results()[-1]["frequency_hz"] > 434e6)
report = [before[0], pilot, tb.sink.results()[-1]]
"""


def ports(emulator):
    return {"port": emulator.port, "control_port": emulator.control_port}


def test_kraken_reads_plus_30_from_the_emulator_at_full_rate():
    with KrakenEmulator(SimulatedKraken(ARRAY, [30]), port=0) as emulator:
        results = drive("kraken", **ports(emulator))
    for result in results:
        assert result["status"] == "ok" and result["angles_deg"] == pytest.approx([30], abs=0.1)


def test_kraken_circle_reads_a_source_behind_it_across_a_retune():
    script = """
first = next_results(1, tb.finder)[0]
tb.set_frequency_mhz(600)
wait_until(lambda: tb.finder.results()[-1]["frequency_hz"] > 599e6)
report = [first, tb.finder.results()[-1]]
"""
    receiver = SimulatedKraken(wlidoa.AntennaArray.circle(5, 0.2, 433.92e6), [-135], sample_rate=240e3)
    with KrakenEmulator(receiver, port=0) as emulator:
        results = drive("kraken_circle", script, samp_rate=240e3, **ports(emulator))
    for result in results:
        assert result["status"] == "ok" and result["angles_deg"] == pytest.approx([-135], abs=0.5)


def test_button_measures_the_cables_and_kraken_uses_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    receiver = SimulatedKraken(ARRAY, [30], sample_rate=240e3, pilot_deg=0, cable_phases_deg=PHASES_DEG)
    with KrakenEmulator(receiver, "v2", port=0) as emulator:
        radio = {"protocol": "v2", "samp_rate": 240e3, **ports(emulator)}
        before, pilot, source = drive("calibrate", CALIBRATE, **radio)
        later = drive("kraken", calibration_file="~/wlidoa/calibration.json", **radio)
    assert before["status"] != "ok" and pilot["angles_deg"] == pytest.approx([0], abs=0.1)
    assert json.loads((tmp_path / "wlidoa" / "calibration.json").read_text())["phases_deg"] == pytest.approx(
        PHASES_DEG, abs=0.5
    )
    for result in [source, *later]:
        assert result["status"] == "ok" and result["angles_deg"] == pytest.approx([30], abs=0.1)


def test_usrp_shares_its_lo_and_retunes_through_the_coherent_source():
    program = compiled("usrp").read_text()
    assert "lo_sharing='twinrx'" in program and "self.radio.set_frequency_hz(" in program
    assert "uhd.usrp_source" not in program and "~/wlidoa/usrp_calibration.json" in program
