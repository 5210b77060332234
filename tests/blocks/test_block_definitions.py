"""Every grc/*.block.yml, as GNU Radio Companion loads it."""

import re

import pytest
import yaml
from flowgraph_tools import drive
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
from gnuradio.wlidoa.resources import BLOCKS_DIR, FLOWGRAPHS_DIR

DEFINITIONS = {
    path.name.removesuffix(".block.yml"): yaml.safe_load(path.read_text()) for path in BLOCKS_DIR.glob("*.yml")
}
ARRAY_BLOCK = "variable_wlidoa_array"
every_block = pytest.mark.parametrize("key", sorted(DEFINITIONS))

# By a parameter's type: no setting of this module can be so far below zero.
BAD_BY_TYPE = {"int": "-1000", "real": "-1e12", "float": "-1e12", "raw": "'text'"}
BAD_BY_NAME = {
    "elements": "[0, 1, 1]",
    "angles_deg": "[91]",
    "weight_bounds": "[2, 1]",
    "method": "guess",
    "scene": "z",
    "protocol": "v3",
    "host": "two words",
}


@pytest.fixture(scope="module")
def platform():
    platform = Platform(name="test", prefs=gr.prefs(), version=gr.version())
    # The last path wins, should another version be installed.
    platform.build_library([*platform.config.block_paths, str(BLOCKS_DIR)])
    return platform


def errors(platform, key, **values):
    """What Companion shows in red on a new block, beside an Antenna Array in a new flowgraph."""
    flowgraph = platform.make_flow_graph()
    flowgraph.import_data(platform.parse_flow_graph(platform.config.default_flow_graph))
    array = flowgraph.new_block(ARRAY_BLOCK)
    block = array if key == ARRAY_BLOCK else flowgraph.new_block(key)
    block.params["id"].set_value("under_test")
    array.params["id"].set_value("array")
    for name, value in values.items():
        block.params[name].set_value(value)
    flowgraph.rewrite()
    flowgraph.validate()
    return [message for _, message in block.iter_error_messages() if "not connected" not in message]


@every_block
def test_is_in_the_one_category(platform, key):
    assert platform.blocks[key].category == ["WLi DOA"]


@every_block
def test_documents_every_parameter(key):
    headings = re.findall(r"^([^:\n]+):", DEFINITIONS[key]["documentation"], re.MULTILINE)
    missing = [
        parameter["label"]
        for parameter in DEFINITIONS[key]["parameters"]
        if not any(parameter["label"] in heading for heading in headings)
    ]
    assert not missing


@every_block
def test_defaults_are_valid(platform, key):
    assert errors(platform, key) == []


@every_block
def test_bad_values_are_flagged_in_words(platform, key):
    bad = {
        parameter["id"]: value
        for parameter in DEFINITIONS[key]["parameters"]
        if (value := BAD_BY_NAME.get(parameter["id"], BAD_BY_TYPE.get(parameter["dtype"])))
    }
    bad = bad or {"path": "''"}  # a block that takes nothing but a file
    for name, value in bad.items():
        shown = errors(platform, key, **{name: value})
        assert shown, f"{name} takes {value}"
        assert not any("Assertion" in message or "wlidoa." in message for message in shown), shown


@every_block
def test_every_assert_has_its_sentence(key):
    *checks, last = DEFINITIONS[key]["asserts"]
    assert last == "${ wlidoa._companion.explain(this_block) }"
    for check in checks:
        assert re.fullmatch(r'\$\{ "[A-Z][^"]+\." and .+ \}', check), 'write ${ "What must hold." and condition }'


def test_a_slip_is_one_sentence(platform):
    assert errors(platform, ARRAY_BLOCK, elements="[0, 1, 1]") == ["Elements must name each grid point only once."]
    [message] = errors(platform, "wlidoa_doa_sink", sources="no_such_name")
    assert "no_such_name" in message


@pytest.mark.parametrize("name", sorted(path.stem for path in FLOWGRAPHS_DIR.glob("*.grc")))
def test_shipped_flowgraph_has_a_note_and_names_only_what_exists(platform, name):
    """Companion silently drops an unknown parameter, and grcc an unknown block."""
    blocks = platform.parse_flow_graph(str(FLOWGRAPHS_DIR / f"{name}.grc"))["blocks"]
    assert any(block["id"] == "note" for block in blocks)
    for block in blocks:
        known = platform.make_flow_graph().new_block(block["id"])
        assert known is not None and set(block["parameters"]) <= set(known.params), block["name"]


def messages(platform, name, changes):
    """Companion's errors for a shipped flowgraph, after `changes` to (block, parameter)."""
    flowgraph = platform.make_flow_graph(str(FLOWGRAPHS_DIR / f"{name}.grc"))
    for (block, parameter), value in changes.items():
        flowgraph.get_block(block).params[parameter].set_value(value)
    flowgraph.rewrite()
    flowgraph.validate()
    return [message for _, message in flowgraph.iter_error_messages()]


@pytest.mark.parametrize("name", ["pipeline", "kraken"])
def test_a_wrong_array_id_is_one_error_with_its_cure(platform, name):
    assert messages(platform, name, {}) == []
    [message] = messages(platform, name, {("array", "id"): "roof"})
    assert 'Change the ID of "roof" to array' in message


def test_the_default_snapshots_after_a_snapshots_block_name_the_cure(platform):
    defaults = {(block, "snapshots"): "1" for block in ("designer", "completer", "sink")}
    assert sum("set Snapshots to array.sensors" in text for text in messages(platform, "replay", defaults)) == 3


def test_angles_reach_all_round_a_circle_only(platform):
    behind = {("source", "angles_deg"): "[150]"}
    assert messages(platform, "pipeline", behind)
    assert messages(platform, "pipeline", behind | {("array", "shape"): "circle"}) == []


@pytest.mark.parametrize("shape", ["circle", "positions"])
def test_every_shape_runs(platform, tmp_path, shape):
    flowgraph = platform.make_flow_graph(str(FLOWGRAPHS_DIR / "pipeline.grc"))
    flowgraph.get_block("array").params["shape"].set_value(shape)
    flowgraph.get_block("source").params["angles_deg"].set_value("[150]")
    platform.save_flow_graph(str(tmp_path / "shape.grc"), flowgraph)
    assert drive(tmp_path / "shape.grc")[0]["angles_deg"] == pytest.approx([150], abs=3)


def test_the_array_says_what_is_wrong_with_its_positions(platform):
    assert "same place" in errors(platform, ARRAY_BLOCK, shape="positions", positions_m="[[0, 1], [0, 1]]")[0]
