import socket

import numpy as np
import pytest
from flowgraph_tools import compiled, drive
from gnuradio.wlidoa.resources import FLOWGRAPHS_DIR
from map_tools import miss_m


@pytest.mark.parametrize("name", sorted(path.stem for path in FLOWGRAPHS_DIR.glob("*.grc")))
def test_compiles_to_valid_python(name):
    source = compiled(name).read_text()
    compile(source, name, "exec")
    assert "wlidoa." in source


def test_pipeline_finds_its_scene():
    for result in drive("pipeline", "report = next_results(5)"):
        assert result["status"] == "ok"
        np.testing.assert_allclose(result["angles_deg"], [-35, 10, 11.5, 48], atol=0.3)


def test_the_first_flowgraph_reads_as_its_walk_says():
    script = """
wait_until(lambda: not isinstance(tb.inspector.widget.shown, str))
report = next_results(11), tb.inspector.widget.shown.headline
"""
    results, headline = drive("first", script)
    assert headline.startswith("WLi: 20 antennas on 101 grid points")
    assert sum(result["status"] == "ok" and len(result["angles_deg"]) == 5 for result in results) > 5


def test_the_first_flowgraph_for_a_radio_reads_as_its_walk_says():
    for result in drive("first_radio", "report = next_results(2, tb.finder)"):
        assert result["status"] == "ok"
        np.testing.assert_allclose(result["angles_deg"], [40], atol=0.5)


def test_two_stations_find_their_transmitter():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*free.getsockname())
    script = "wait_until(lambda: 'radius_m' in tb.locator.report()); report = tb.locator.report()"
    assert miss_m(drive("two_stations", script, address=address), (52.2, 0.12)) < 100


def test_two_talkers_come_out_apart_though_one_antenna_hears_only_the_stronger():
    script = """
from gnuradio import blocks
wait_until(lambda: None not in tb.beams.angles_deg)
sinks = [blocks.vector_sink_f() for _ in range(3)]
tb.lock()
for receiver, sink in zip((tb.first, tb.second, tb.one_antenna), sinks):
    tb.connect(receiver, sink)
tb.unlock()
wait_until(lambda: min(len(sink.data()) for sink in sinks) > 16000)
report = [sink.data()[-8000:] for sink in sinks]
"""
    powers = np.abs(np.fft.rfft(drive("two_talkers", script))) ** 2
    low, high = powers[:, 160 // 2], powers[:, 440 // 2]
    assert low[0] > 1000 * high[0] and high[1] > 1000 * low[1] and low[2] > 100 * high[2]
