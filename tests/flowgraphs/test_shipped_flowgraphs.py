import numpy as np
import pytest
from flowgraph_tools import compiled, drive
from gnuradio.wlidoa.resources import FLOWGRAPHS_DIR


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
