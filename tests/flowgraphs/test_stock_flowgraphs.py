"""The examples with GNU Radio's own sinks and sources. A simulated source stands in for Soapy's and IIO's."""

import numpy as np
import pytest
import yaml
from flowgraph_tools import compiled, drive
from gnuradio import wlidoa
from gnuradio.wlidoa.resources import FLOWGRAPHS_DIR

NUMBERS = """
import sip
def shown():
    labels = sip.wrapinstance(tb.numbers.qwidget(), Qt.QWidget).findChildren(Qt.QLabel)
    return [float(label.text().split()[0]) for label in labels if label.text().endswith("deg")]
"""


def test_stock_sinks_show_write_and_publish_the_angles(tmp_path):
    script = """
import pmt, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.connect(tb.publisher.last_endpoint())
socket.subscribe("")
wait_until(lambda: socket.poll(0) and len(shown()) == 2 and all(shown()) and tb.plot.nitems_read(0))
report = shown(), pmt.to_python(pmt.cdr(pmt.deserialize_str(socket.recv())))
"""
    path = tmp_path / "angles.f32"
    shown, published = drive("stock_sinks", NUMBERS + script, path=str(path), address="tcp://127.0.0.1:*")
    assert shown == pytest.approx([-25, 30], abs=0.2) and published == pytest.approx([-25, 30], abs=0.2)
    assert np.fromfile(path, np.float32)[0] == pytest.approx(30, abs=0.2)


def test_the_rebuilt_flowgraph_reads_in_gr_doas_angles_and_shows_no_angle_for_noise():
    script = """
wait_until(lambda: len(shown()) == 2 and all(shown()))
report = shown()
tb.source.set_snr_db(-100)
wait_until(lambda: shown() == [999 + 90] * 2)
tb.source.set_snr_db(20)
wait_until(lambda: max(shown()) < 180)
"""
    assert drive("gr_doa_music", NUMBERS + script) == pytest.approx([30, 123], abs=0.3)


def test_the_manuals_table_of_other_modules_angles():
    """Each wave follows the steering vector in that module's source, at its angle of 70 degrees."""
    theirs, line = np.radians(70), wlidoa.SparseArray(range(5), 0.4)
    circle, channels = wlidoa.AntennaArray.circle(5, 0.3, 299_792_458), np.arange(5)
    cases = [
        (line, -0.4 * (2 - channels) * np.cos(theirs), 70 - 90),  # gr-doa
        (line, -0.4 * channels * np.sin(theirs), 70),  # gr-krakensdr
        (circle, 0.3 * np.cos(theirs + 2 * np.pi * channels / 5), -70),
    ]
    for array, cycles, ours_deg in cases:
        assert wlidoa.estimate(np.exp(2j * np.pi * cycles), array).angles_deg == pytest.approx([ours_deg], abs=0.01)


def test_the_radios_are_set_to_two_channels_with_manual_gain():
    soapy, iio = (compiled(name).read_text() for name in ("soapy_pair", "iio_pair"))
    assert all(
        f"set_gain_mode({port}, False)" in soapy and f"set_gain_mode({port}, 'manual')" in iio for port in (0, 1)
    )
    assert "alignPhase=true" in soapy and "[True, True, True, True]" in iio


@pytest.mark.parametrize("name", ["soapy_pair", "iio_pair"])
def test_a_pair_gives_no_bearing_until_it_is_calibrated(name, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    flowgraph = yaml.safe_load((FLOWGRAPHS_DIR / f"{name}.grc").read_text())
    [radio] = (block for block in flowgraph["blocks"] if block["name"] == "radio")
    radio["id"] = "wlidoa_sla_stream_source"
    radio["parameters"] = {"angles_deg": "[0]", "phases_deg": "[0, 70]", "offset_hz": "100e3", "bandwidth_hz": "10e3"}
    (path := tmp_path / f"{name}.grc").write_text(yaml.safe_dump(flowgraph))
    assert not any(module in compiled(path).read_text() for module in ("soapy.source", "iio.fmcomms"))
    script = """
before = next_results(1, tb.finder)[0]
tb.calibrate_button.click()
wait_until(lambda: tb.finder.results()[-1]["status"] == "ok")
tb.radio.set_angles_deg([40])
wait_until(lambda: tb.finder.results()[-1]["true_angles_deg"] == [40])
report = before, tb.finder.results()[-1]
"""
    before, after = drive(path, script)
    assert before["status"] == "uncalibrated"
    assert after["status"] == "ok" and after["angles_deg"] == pytest.approx([40], abs=1)
