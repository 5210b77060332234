"""A malformed tag costs its own frame, and no other."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import to_pmt
from gnuradio.wlidoa.blocks.support.tags import _READERS
from stream_tools import capture_log, tag

ARRAY = wlidoa.SparseArray.from_metres([0, 1, 4, 7, 9], 0.33, 433.92e6)
SCENE = wlidoa.simulate(ARRAY, [20], snr_db=30, snapshots=2, seed=0)
ODD_VALUES = [
    *map(to_pmt, [None, True, -1, 0, 2**63 - 1, 1e-300, 1e300, np.nan, "text", [], [np.inf] * 2, [1j] * 10]),
    *map(to_pmt, [{"status": "ok"}, {"method": 3}, {"left": [1.0], "right": [-1.0]}, {"tuning": {"pencil": "x"}}]),
    pmt.from_uint64(2**64 - 1),
    pmt.from_complex(1j),
    pmt.cons(pmt.from_long(1), pmt.from_long(2)),
    pmt.make_tuple(pmt.intern("a"), pmt.PMT_NIL),
    pmt.make_vector(5, pmt.make_dict()),
    pmt.intern(b"\xff"),
    pmt.PMT_EOF,
]


def solve(count, tags, method="adaptive", stages=3):
    """The results of `count` like frames through the last `stages` of the three blocks."""
    frame = SCENE.samples if stages > 1 else SCENE.full
    graph, sink = gr.top_block(), wlidoa.doa_sink(ARRAY, 2)
    chain = wlidoa.weight_designer(ARRAY, 2, method), wlidoa.admm_completer(ARRAY, 2), sink
    graph.connect(blocks.vector_source_c(frame.ravel().tolist() * count, False, frame.size, tags), *chain[-stages:])
    graph.run()
    return sink.results()


@pytest.mark.parametrize(
    "key, value",
    [
        ("live", np.ones(4, bool)),
        ("live", [0.5] * 5),
        ("rx_time", pmt.from_double(1.5)),
        ("sample_count", 0),
        ("noise_std", -1.0),
        ("frequency_hz", "433.92 MHz"),
        ("frequency_hz", 1e19),
        ("realtime", "no"),
        ("dropped", 1.5),
        ("calibration", 1),
        ("overdrive", [1.0, 0.0]),
        ("true_angles_deg", "north"),
        ("solver", {"status": "fine"}),
        ("wlidoa_settings", {"method": "none"}),
    ],
)
@pytest.mark.parametrize("stages", [1, 3])
def test_the_frame_gets_a_status_and_the_console_names_the_tag_once(key, value, stages, monkeypatch):
    lines = capture_log(monkeypatch, "support.frame_block")
    results = solve(5, [tag(1, key, value), tag(3, key, value)], stages=stages)
    assert [result["status"] for result in results] == ["ok", "invalid_input"] * 2 + ["ok"]
    assert not results[1]["angles_deg"].size and results[4]["angles_deg"] == pytest.approx([20], abs=0.3)
    assert len(lines) == 1 and f"{key} tag is malformed" in lines[0]


@pytest.mark.filterwarnings("ignore:the sensors are multiples")
@pytest.mark.parametrize("method, stages", [("adaptive", 3), ("wli-emac", 3), ("adaptive", 2), ("adaptive", 1)])
def test_no_value_of_any_tag_ends_the_stream(method, stages):
    pairs = [(key, value) for key in [*_READERS, "wlidoa_invalid", "mine", b"\xff"] for value in ODD_VALUES]
    results = solve(len(pairs) + 1, [tag(k, *pair) for k, pair in enumerate(pairs)], method, stages)
    assert len(results) == len(pairs) + 1 and results[-1]["status"] == "ok"


def test_live_channels_that_do_not_suit_the_method_get_a_status():
    live = np.arange(10) != 3
    for method in wlidoa.METHODS:
        assert len(solve(2, [tag(0, "live", live)], method)) == 2
