import numpy as np
import pytest
from gnuradio import gr, wlidoa
from stream_tools import (
    ARRAY,
    RATE,
    beam_peak_deg,
    frame_sink,
    frames_of,
    link,
    running,
    samples_of,
    tags_of,
    tap,
    wait_for,
)


def generate(angles_deg=(30,), count=40_000, chunk=100_000, **settings):
    graph = gr.top_block()
    sinks = tap(graph, wlidoa.sla_stream_source(ARRAY, RATE, angles_deg, **settings), limit=count)
    graph.run(chunk)
    return samples_of(sinks)


def test_plus_30_degrees_lags_a_quarter_turn_a_grid_point():
    samples = generate(snr_db=None)
    np.testing.assert_allclose(
        samples / samples[0], np.broadcast_to([[1], [-1j], [1], [1j], [-1j]], samples.shape), atol=1e-5
    )
    np.testing.assert_allclose(samples[0, 1:] / samples[0, :-1], np.exp(0.2j * np.pi), atol=1e-5)


def test_seed_decides_the_samples_whatever_the_scheduler_does():
    np.testing.assert_array_equal(generate(seed=3), generate(seed=3, chunk=777))
    assert not np.allclose(generate(seed=3), generate(seed=4))


@pytest.mark.parametrize("signal", ["tone", "noise"])
def test_gain_phase_and_delay(signal):
    faults = {"gains_db": [0, 6, 0, 0, 0], "phases_deg": [0, 0, 90, 0, 0], "delays_samples": [0, 0, 0, 3, 0]}
    samples = generate([0], 16_000, snr_db=None, signal=signal, **faults)
    np.testing.assert_allclose(samples[1], 10**0.3 * samples[0], atol=1e-4)
    np.testing.assert_allclose(samples[2], 1j * samples[0], atol=1e-4)
    np.testing.assert_allclose(samples[3, 3:], samples[0, :-3], atol=1e-4)
    assert np.mean(np.abs(samples[0]) ** 2) == pytest.approx(1, rel=0.15)


def test_unequal_noise_and_dc():
    samples = generate([], snr_db=20, noise_db=[0, 10, 0, 0, 0], dc_offsets=[0, 0, 0.5j, 0, 0])
    np.testing.assert_allclose(samples.var(axis=1), [0.01, 0.1, 0.01, 0.01, 0.01], rtol=0.03)
    np.testing.assert_allclose(samples.mean(axis=1), [0, 0, 0.5j, 0, 0], atol=0.01)


@pytest.mark.parametrize("signal", ["tone", "noise"])
@pytest.mark.parametrize("coherent, rank", [(False, 2), (True, 1)])
def test_multipath_has_rank_one(signal, coherent, rank):
    values = np.linalg.svd(generate([-20, 35], snr_db=None, signal=signal, coherent=coherent), compute_uv=False)
    assert np.sum(values > 1e-3 * values[0]) == rank


def test_each_frame_carries_the_truth_of_its_own_samples():
    graph, folder = gr.top_block(), wlidoa.snapshots(ARRAY, RATE, 10)
    source = wlidoa.sla_stream_source(ARRAY, RATE, [30], throttle=True)
    link(graph, source, folder)
    sink = frame_sink(graph, folder)
    with running(graph):
        wait_for(sink.data)
        source.set_angles_deg([999])  # refused, and the stream goes on
        source.set_snr_db(40)
        source.set_powers_db(20)
        source.set_angles_deg([-45])
        wait_for(lambda: tags_of(sink, "true_angles_deg")[-1][1] == [-45])
    frames = frames_of(sink)
    for frame in frames:
        assert beam_peak_deg(frame["covariance"]) == pytest.approx(frame["true_angles_deg"][0], abs=0.1)
    values = np.linalg.eigvalsh(frames[-1]["covariance"])
    assert (values[0], values[-1]) == pytest.approx((0.01, 500), rel=0.1)


@pytest.mark.parametrize(
    "settings, cause",
    [({"gains_db": [1, 2]}, "2 values for 5"), ({"phases_deg": "x"}, "phases_deg"), ({"offset_hz": 1e6}, "offset_hz")],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        wlidoa.sla_stream_source(ARRAY, RATE, [30], **settings)
