import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import from_pmt
from gnuradio.wlidoa.estimation import pipeline
from gnuradio.wlidoa.simulation.scenes import PAPER_SCENES, random_array
from stream_tools import running, tag, tags_of, wait_for

ARRAY = wlidoa.SparseArray([0, 1, 3, 4, 8, 11, 13, 16, 18, 19, 22, 23])
ANGLES_DEG = [-31.0, 22.0]


def frames(count, snapshots=1, array=ARRAY):
    draws = [wlidoa.simulate(array, ANGLES_DEG, snr_db=30, snapshots=snapshots, seed=seed) for seed in range(count)]
    return np.array([draw.samples for draw in draws], np.complex64)


def chain(source, array=ARRAY, snapshots=1, method="adaptive", tuning=None, sources=None, **completing):
    graph = gr.top_block()
    stages = (
        wlidoa.weight_designer(array, snapshots, method, tuning),
        wlidoa.admm_completer(array, snapshots, **completing),
        wlidoa.doa_sink(array, snapshots, sources),
    )
    graph.connect(source, *stages)
    return graph, *stages


def playing(samples, tags=()):
    return blocks.vector_source_c(samples.ravel().tolist(), False, samples[0].size, list(tags))


def solve(samples, tags=(), **options):
    graph, _, _, sink = chain(playing(samples, tags), snapshots=samples.shape[1], **options)
    graph.run()
    return sink.results()


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in wlidoa.METHODS),
        {"sources": 3, "noise_std": 0.05, "array_error": 0.02},
        {
            "method": "wli-emac",
            "tuning": wlidoa.Tuning(lifting="toeplitz", pencil=10, weight_bounds=(0.7, 2), gamma=50),
        },
        {"method": "emac", "tuning": wlidoa.Tuning(weights=(np.linspace(1, 2, 12), np.linspace(2, 1, 13)))},
        {"method": "wli", "sources": 2, "tuning": wlidoa.Tuning(lifting="double-hankel")},
        {"method": "wli", "tuning": wlidoa.Tuning(weights=(np.eye(12) + 0.1j * np.eye(12, k=1), np.ones(13)))},
        {"method": "wli-demac", "tuning": wlidoa.Tuning(design="leverage", time_pencil=2)},
    ],
    ids=lambda options: options.get("method", "told"),
)
def test_blocks_give_the_numbers_of_estimate(options):
    samples = frames(2, 30 if options.get("method") in ("coarray", "capon") else 3)
    for result, frame in zip(solve(samples, **options), samples, strict=True):
        expected = wlidoa.estimate(frame, ARRAY, **options)
        assert result["status"] == expected.status
        for name in ("angles_deg", "powers_db", "std_deg", "residual_db", "best_guess_deg"):
            np.testing.assert_allclose(result[name], getattr(expected, name), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("method", ["adaptive", "wli", "wli-emac"])
@pytest.mark.parametrize("warm_start", [False, True])
def test_bad_frames_in_mid_stream_get_a_status_and_the_next_is_right(method, warm_start):
    samples = frames(5)
    samples[1, 0, 3], samples[3] = np.nan, 0
    results = solve(samples, method=method, warm_start=warm_start)
    assert [result["status"] for result in results[1::2]] == ["invalid_input", "no_signal"]
    for result in results[::2]:
        assert result["status"] == "ok"
        np.testing.assert_allclose(result["angles_deg"], ANGLES_DEG, atol=0.3)


def test_completer_outputs_the_whole_grid_with_its_report_and_foreign_tags():
    samples = frames(3)
    graph, _, completer, _ = chain(playing(samples, [tag(1, "mine", 7)]))
    tap = blocks.vector_sink_c(ARRAY.size)
    graph.connect(completer, tap)
    graph.run()
    expected = [wlidoa.complete(frame, ARRAY).samples[0] for frame in samples]
    np.testing.assert_allclose(np.reshape(tap.data(), (3, -1)), expected, atol=1e-5)
    assert tags_of(tap, "mine") == [(1, 7)]
    assert [report["status"] for _, report in tags_of(tap, "solver")] == ["ok"] * 3


def test_message_carries_the_result_and_the_frames_tags():
    samples = frames(1)
    graph, _, _, sink = chain(playing(samples, [tag(0, "rx_time", 12.25), tag(0, "calibration", "stale")]))
    store = blocks.message_debug()
    graph.msg_connect(sink, "doa", store, "store")
    graph.run()
    assert pmt.is_dict(store.get_message(0))
    message = from_pmt(store.get_message(0))
    np.testing.assert_allclose(message["angles_deg"], ANGLES_DEG, atol=0.3)
    np.testing.assert_array_equal(message["measured"], samples.ravel())
    assert (message["time_s"], message["status"], message["method"]) == (12.25, "uncalibrated", "adaptive")


def test_tags_hold_for_their_own_frame_only():
    array = wlidoa.SparseArray.from_metres(ARRAY.elements, 0.5, 299_792_458)
    samples = frames(3)
    samples[1] = wlidoa.simulate(array.at_frequency(2e8), ANGLES_DEG, seed=0).samples
    samples[2, 0, 5] = 99
    tags = [tag(1, "frequency_hz", 2e8), tag(2, "live", np.arange(12) != 5)]
    for result in solve(samples, tags, array=array):
        np.testing.assert_allclose(result["angles_deg"], ANGLES_DEG, atol=0.3)


def test_a_method_that_does_not_suit_the_frames_gets_a_status_and_the_stream_goes_on():
    assert [result["status"] for result in solve(frames(3), method="coarray")] == ["bad_settings"] * 3


def test_settings_that_cannot_work_are_refused_before_the_stream_starts():
    with pytest.raises(ValueError, match="pencil"):
        wlidoa.weight_designer(ARRAY, 1, "emac", wlidoa.Tuning(pencil=99))
    with pytest.raises(ValueError, match="limit"):
        wlidoa.admm_completer(ARRAY, 100_000)
    with pytest.raises(TypeError, match="SparseArray"):
        wlidoa.doa_sink([0, 1, 4])


@pytest.mark.parametrize("realtime", [False, True])
def test_a_backlog_is_dropped_and_counted_only_behind_a_live_radio(realtime, monkeypatch):
    gate, fill = threading.Event(), pipeline.fill
    monkeypatch.setattr(pipeline, "fill", lambda *arguments: gate.wait(60) and fill(*arguments))
    tags = [tag(k, key, value) for k in range(40) for key, value in (("realtime", realtime), ("rx_time", float(k)))]
    graph, designer, _, sink = chain(playing(frames(40), tags))
    graph.start()
    wait_for(lambda: designer.nitems_written(0) == 40)
    gate.set()
    graph.wait()
    results = sink.results()
    assert results[-1]["time_s"] == 39
    assert len(results) + results[-1]["dropped"] == 40
    assert len(results) <= 3 if realtime else len(results) == 40


def test_source_is_seeded_and_tags_the_truth_of_a_preset():
    array, runs = random_array(101, 25, np.random.default_rng(0)), []
    for seed in (1, 1, 2):
        graph, _, _, sink = chain(wlidoa.sla_source(array, scene="c", snr_db=40, seed=seed, frames=3), array)
        graph.run()
        runs.append([result["angles_deg"].tolist() for result in sink.results()])
        np.testing.assert_array_equal(sink.results()[2]["true_angles_deg"], PAPER_SCENES["c"].angles_deg)
    assert runs[0] == runs[1] != runs[2]
    np.testing.assert_allclose(runs[0], [PAPER_SCENES["c"].angles_deg] * 3, atol=0.2)


def test_scene_and_method_change_while_running_and_a_bad_change_is_ignored():
    source = wlidoa.sla_source(ARRAY, [10], frame_rate_hz=50)
    graph, designer, _, sink = chain(source)
    with running(graph):
        wait_for(sink.results)
        source.set_sources([-40, 5], [0, -6])
        source.set_snr_db(None)
        source.set_angles_deg([200, 5])
        designer.set_method("anm")
        designer.set_method("no such")
        wait_for(lambda: sink.results()[-1]["method"] == "anm" and sink.results()[-1]["residual_db"] < -60)
    np.testing.assert_allclose(sink.results()[-1]["angles_deg"], [-40, 5], atol=0.01)
    np.testing.assert_allclose(sink.results()[-1]["powers_db"], [0, -6], atol=0.01)


@pytest.mark.parametrize("method", ["adaptive", "wli-emac"])
def test_radar_snapshot_through_the_blocks(real_data, method):
    array = random_array(86, 25, np.random.default_rng(25))
    samples = np.load(real_data / "radar86" / "two_reflectors.npy")[None, :, array.elements]
    (result,) = solve(samples, array=array, method=method)
    np.testing.assert_allclose(np.sort(result["angles_deg"][np.argsort(-result["powers_db"])[:2]]), [-7, 0], atol=0.5)
