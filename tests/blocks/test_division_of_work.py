"""Each of the three estimation blocks does its own part of the work, and does it once."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import from_pmt
from gnuradio.wlidoa.blocks.support.tags import HISTORY, SETTINGS, SOLVER, WEIGHTS, settings_pmt, weights_pmt
from gnuradio.wlidoa.estimation import pipeline
from gnuradio.wlidoa.estimation.completion import admm
from gnuradio.wlidoa.estimation.completion.weights import SubspaceWeight
from gnuradio.wlidoa.estimation.methods import Settings
from gnuradio.wlidoa.experiments.scoring import nmse, paper_frame, recovered
from gnuradio.wlidoa.simulation.scenes import PAPER_SCENES
from stream_tools import tag

ARRAY, FRAME = paper_frame("c", 101, 20, np.random.default_rng(0), 40)


def playing(tags=(), frames=1):
    return blocks.vector_source_c(FRAME.samples.ravel().tolist() * frames, False, ARRAY.sensors, list(tags))


def run(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    graph.run()
    return chain[-1]


def completed(*upstream):
    return run(*upstream, wlidoa.admm_completer(ARRAY), blocks.vector_sink_c(ARRAY.size))


def weighted_by(side):
    return playing([tag(0, SETTINGS, settings_pmt(Settings("wli"))), tag(0, WEIGHTS, weights_pmt((side, side)))])


def test_the_completer_solves_with_the_weights_that_it_is_handed():
    learned = completed(playing(), wlidoa.weight_designer(ARRAY, method="wli"))
    uniform = completed(weighted_by(SubspaceWeight.of_left(np.eye(51))))
    assert nmse(FRAME.full, np.array(learned.data())) < 1e-3
    assert nmse(FRAME.full, np.array(uniform.data())) > 3e-2


def test_the_designer_alone_learns_the_weights_and_the_completer_passes_them_on(monkeypatch):
    designer, calls, learn = wlidoa.weight_designer(ARRAY, method="wli"), [], admm.learn_weights
    monkeypatch.setattr(admm, "learn_weights", lambda *args: calls.append(1) or learn(*args))
    tags = {pmt.symbol_to_string(each.key): from_pmt(each.value) for each in completed(playing(), designer).tags()}
    assert len(calls) == 1
    assert tags[WEIGHTS]["left"]["values"].min() == pytest.approx(0.1, abs=0.001)
    assert tags[HISTORY][-3] == tags[SOLVER]["iterations"]


def test_weights_of_another_size_get_a_status():
    source = weighted_by(SubspaceWeight.of_left(np.eye(7)))
    [result] = run(source, wlidoa.admm_completer(ARRAY), wlidoa.doa_sink(ARRAY)).results()
    assert result["status"] == "bad_settings"


@pytest.mark.parametrize("gain", [1, 0])
def test_the_sink_needs_the_completers_output(gain):
    stages = wlidoa.weight_designer(ARRAY, method="wli"), wlidoa.admm_completer(ARRAY)
    [result] = run(playing(), *stages, blocks.multiply_const_cc(gain, ARRAY.size), wlidoa.doa_sink(ARRAY)).results()
    assert (result["status"] == "ok") == recovered(PAPER_SCENES["c"].angles_deg, result["angles_deg"]) == bool(gain)


@pytest.fixture
def solved_counts(monkeypatch):
    counts, solve = [], pipeline._solve
    monkeypatch.setattr(
        pipeline, "_solve", lambda problem, given: counts.append(given.sources) or solve(problem, given)
    )
    return counts


@pytest.mark.parametrize("method", ["adaptive", "bartlett"])
@pytest.mark.parametrize("sources", [None, 5])
def test_each_frame_is_solved_once(method, sources, solved_counts):
    stages = wlidoa.weight_designer(ARRAY, method=method), wlidoa.admm_completer(ARRAY)
    assert len(run(playing(frames=3), *stages, wlidoa.doa_sink(ARRAY, sources=sources)).results()) == 3
    assert solved_counts == [sources] * 3


def test_two_sinks_each_get_their_own_count():
    graph, completer = gr.top_block(), wlidoa.admm_completer(ARRAY)
    sinks = [wlidoa.doa_sink(ARRAY, sources=count) for count in (2, 5)]
    graph.connect(playing(), completer, sinks[0])
    graph.connect(completer, sinks[1])
    graph.run()
    assert [len(sink.results()[0]["angles_deg"]) for sink in sinks] == [2, 5]
