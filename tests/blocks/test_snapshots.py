import threading

import numpy as np
import pytest
from gnuradio import gr, wlidoa
from scipy.signal import firwin, lfilter
from stream_tools import (
    ARRAY,
    RATE,
    beam_peak_deg,
    capture_log,
    feed,
    frame_sink,
    frames_of,
    link,
    noise,
    plane_wave,
    running,
    tag,
    wait_for,
)

BAND = {"offset_hz": 10e3, "bandwidth_hz": 8e3}
either_band = pytest.mark.parametrize("band", [{}, BAND], ids=["whole", "filtered"])


def fold(samples, tags=(), **settings):
    graph = gr.top_block()
    block = wlidoa.snapshots(ARRAY, RATE, **{"frame_rate": 20, **settings})
    feed(graph, samples, block, tags)
    sink = frame_sink(graph, block)
    graph.run()
    return frames_of(sink)


def impurity(frame):
    """The second eigenvalue over the first: tiny unless two directions are mixed."""
    values = np.linalg.eigvalsh(frame["covariance"])
    return values[-2] / values[-1]


def test_rows_have_the_outer_products_of_the_samples():
    samples = plane_wave(30, 10_000) + noise(10_000)
    frames = fold(samples, remove_dc=False)
    assert [frame["sample_count"] for frame in frames] == [5000, 5000]
    for frame, part in zip(frames, np.split(samples, 2, axis=1), strict=True):
        np.testing.assert_allclose(frame["covariance"], part @ part.conj().T / 5000, atol=1e-5)
        assert set(frame) == {"covariance", "sample_count", "live"}


def test_filter_selects_one_signal_at_its_true_power():
    frames = fold(plane_wave(30, 20_000) + 30 * plane_wave(-40, 20_000, offset_hz=17e3), **BAND)
    assert len(frames) == 3
    for frame in frames:
        assert beam_peak_deg(frame["covariance"]) == pytest.approx(30, abs=0.05)
        np.testing.assert_allclose(frame["covariance"].diagonal().real, 1, atol=0.01)


@pytest.mark.parametrize("bandwidth_hz", [None, 51e3, 34e3, 10e3])
def test_sample_count_predicts_the_scatter_of_noise(bandwidth_hz):
    frames = fold(noise(100_000), bandwidth_hz=bandwidth_hz, frame_rate=100)
    scatter = []
    for frame in frames:
        scale = np.sqrt(frame["covariance"].diagonal().real)
        coherence = np.abs(frame["covariance"] / np.outer(scale, scale))[np.triu_indices(5, 1)] ** 2
        scatter.append(frame["sample_count"] * coherence)
    assert np.mean(scatter) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("band", [{}, BAND, {"offset_hz": 10e3, "bandwidth_hz": 30e3}])
def test_strong_dc_is_no_source(band):
    frames = fold(0.01 * plane_wave(30, 20_000) + 5 + 5j, **band)
    assert frames
    for frame in frames:
        assert beam_peak_deg(frame["covariance"]) == pytest.approx(30, abs=0.05)
        assert impurity(frame) < 1e-5


def test_carrier_that_aliases_to_dc_survives():
    frames = fold(plane_wave(30, 20_000, offset_hz=20e3), offset_hz=20e3, bandwidth_hz=10e3)
    assert frames[0]["covariance"][0, 0].real == pytest.approx(1, abs=0.01)


def test_constant_input_has_no_direction():
    frames = fold(np.full((5, 5000), 0.3 - 0.7j))
    assert not frames[0]["covariance"].any()


@either_band
@pytest.mark.parametrize(
    "key, before, after", [("rx_freq", 433e6, 434e6), ("rx_time", 0.0, 9.0), ("calibration", "ok", "ok")]
)
def test_no_frame_spans_a_break(band, key, before, after):
    samples = np.hstack([1000 * plane_wave(-20, 12_345), plane_wave(30, 17_655)])
    frames = fold(samples, [tag(0, key, before), tag(12_345, key, after)], **band)
    assert [round(beam_peak_deg(frame["covariance"])) for frame in frames] == [-20, -20, 30, 30, 30]
    assert max(map(impurity, frames)) < 1e-6


@either_band
def test_repeated_tags_break_nothing_and_reach_the_frames(band):
    tags = [tag(n, "rx_time", 1000.5 + n / RATE) for n in range(0, 21_000, 777)]
    tags += [tag(n, "rx_freq", 433e6) for n in range(0, 21_000, 777)]
    tags += [tag(0, "calibration", "ok"), tag(0, "true_angles_deg", np.array([30.0]))]
    frames = fold(plane_wave(30, 21_000), tags, **band)
    assert len(frames) == 4
    np.testing.assert_allclose([sum(frame["rx_time"]) - 1000.5 for frame in frames], np.arange(4) / 20, atol=1.5e-3)
    for frame in frames:
        assert frame["frequency_hz"] == 433e6 + band.get("offset_hz", 0)
        assert (frame["calibration"], list(frame["true_angles_deg"])) == ("ok", [30])


def test_samples_after_a_usrp_retune_are_distrusted_but_not_after_an_overflow():
    def usrp(offset, time_s, frequency_hz):
        return [tag(offset, "rx_time", time_s, "usrp_source3"), tag(offset, "rx_freq", frequency_hz, "usrp_source3")]

    # The old signal goes on for 0.2 s after the tag.
    samples = np.hstack([plane_wave(-20, 50_000), plane_wave(30, 20_000)])
    frames = fold(samples, usrp(0, 0.0, 900e6) + usrp(30_000, 0.3, 915e6) + usrp(60_000, 5.0, 915e6))
    seen = [(frame["frequency_hz"], round(beam_peak_deg(frame["covariance"]))) for frame in frames]
    assert seen == [(900e6, -20)] + [(915e6, 30)] * 3
    assert all(frame["realtime"] for frame in frames)


def test_change_of_rate_changes_the_frame_length():
    frames = fold(plane_wave(30, 20_000), [tag(10_000, "rx_rate", RATE / 100)], remove_dc=False)
    assert [frame["sample_count"] for frame in frames] == [5000] * 2 + [50] * 200


def test_tags_of_the_wrong_type_are_ignored():
    tags = [tag(0, key, "nonsense") for key in ("rx_freq", "rx_rate", "rx_time")] + [tag(9, "rx_freq", np.nan)]
    assert len(fold(plane_wave(30, 10_000), tags)) == 2


def test_overdrive_marks_the_frames_that_it_touches():
    tags = [tag(0, "overdrive", False), tag(6000, "overdrive", True), tag(6100, "overdrive", False)]
    assert [frame["overdrive"] for frame in fold(plane_wave(30, 15_000), tags)] == [False, True, False]


def test_squelch_leaves_out_quiet_frames():
    samples = plane_wave(30, 20_000) * np.repeat([0.01, 1, 0.01, 1], 5000)
    assert [frame["rx_time"][1] for frame in fold(samples, [tag(0, "rx_time", 0.0)], squelch_db=-20)] == pytest.approx(
        [0.05, 0.15]
    )


@pytest.mark.parametrize("noise_left", [0, 1], ids=["silent", "unplugged"])
def test_dead_channel_is_named_and_left_out(noise_left, monkeypatch):
    lines = capture_log(monkeypatch, "support.framer")
    samples = plane_wave(30, 10_000) + noise(10_000, 0.5)
    samples[3] = noise_left * noise(10_000, 0.5)[3]
    assert [frame["live"].tolist() for frame in fold(samples)] == [[1, 1, 1, 0, 1]] * 2
    assert len(lines) == 1 and "channel 3" in lines[0]


def test_nan_spoils_its_own_frame_only():
    samples = plane_wave(30, 15_000)
    samples[1, 7000] = np.nan
    assert [np.isfinite(frame["covariance"]).all() for frame in fold(samples, squelch_db=-20)] == [True, False, True]


class StuckSink(gr.sync_block):
    def __init__(self):
        gr.sync_block.__init__(self, "stuck", [(np.complex64, 25)], None)
        self.release, self.count, self.dropped = threading.Event(), 0, 0

    def work(self, input_items, _output_items):
        self.release.wait(60)
        self.count += len(input_items[0])
        for item in self.get_tags_in_window(0, 0, len(input_items[0])):
            self.dropped = int(str(item.value)) if str(item.key) == "dropped" else self.dropped
        return len(input_items[0])


def test_live_frames_are_dropped_and_counted_when_the_output_is_full():
    graph, block, sink = gr.top_block(), wlidoa.snapshots(ARRAY, RATE, 5000), StuckSink()
    feed(graph, plane_wave(30, 1000), block, [tag(0, "realtime", True)], repeat=True)
    graph.connect(block, sink)
    with running(graph):
        try:
            wait_for(lambda: block.dropped > 20)
        finally:
            sink.release.set()
        wait_for(lambda: sink.dropped > 20)


def test_frames_from_a_file_wait_instead():
    graph, block, sink = gr.top_block(), wlidoa.snapshots(ARRAY, RATE, 5000), StuckSink()
    feed(graph, plane_wave(30, 48_000), block)
    graph.connect(block, sink)
    threading.Timer(0.7, sink.release.set).start()
    graph.run()
    assert (sink.count, block.dropped) == (2400, 0)


def test_offset_moves_while_running_without_a_mixed_frame():
    graph, block = gr.top_block(), wlidoa.snapshots(ARRAY, RATE, 5, offset_hz=30e3, bandwidth_hz=8e3)
    block.set_offset_hz(10e3)
    feed(graph, plane_wave(30, 1000) + plane_wave(-40, 1000, -20e3), block, [tag(0, "rx_freq", 433e6)], repeat=True)
    sink = frame_sink(graph, block)
    with running(graph):
        for offset_hz in (10e3, -20e3) * 3:
            block.set_offset_hz(offset_hz)
            enough = len(sink.data()) + 100
            wait_for(lambda enough=enough: len(sink.data()) > enough)
    frames = frames_of(sink)
    assert {(f["frequency_hz"] - 433e6, round(beam_peak_deg(f["covariance"]), 1)) for f in frames} == {
        (10e3, 30),
        (-20e3, -40),
    }
    assert max(map(impurity, frames)) < 1e-5


def test_runs_again_after_a_stop():
    graph, block = gr.top_block(), wlidoa.snapshots(ARRAY, RATE, 20, **BAND)
    link(graph, wlidoa.sla_stream_source(ARRAY, RATE, [30]), block)
    sink = frame_sink(graph, block)
    for _ in range(2):
        sink.reset()
        with running(graph):
            wait_for(lambda: len(sink.data()) > 50)
        assert sum(frames_of(sink)[0]["rx_time"]) < 0.01


def test_stream_shorter_than_a_frame_is_explained(monkeypatch):
    lines = capture_log(monkeypatch, "support.framer")
    assert fold(plane_wave(30, 1000)) == []
    assert any("raise the frame rate" in line for line in lines)


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"offset_hz": 10e3}, "bandwidth"),
        ({"offset_hz": 60e3, "bandwidth_hz": 1e3}, "offset_hz"),
        ({"bandwidth_hz": 200e3}, "bandwidth_hz"),
        ({"bandwidth_hz": 100, "frame_rate": 50}, "lower the frame rate"),
        ({"frame_rate": 0}, "frame_rate"),
        ({"squelch_db": "low"}, "squelch_db"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        wlidoa.snapshots(ARRAY, RATE, **settings)


@pytest.mark.parametrize(("first_hz", "then_hz"), [(8e3, 40e3), (40e3, 8e3), (None, 8e3)])
def test_the_bandwidth_changes_while_running(first_hz, then_hz):
    offset_hz = 10e3 if first_hz else 0
    wanted, neighbour = plane_wave(20, 20_000, offset_hz + 1e3), 2 * plane_wave(-40, 20_000, offset_hz + 12e3)
    graph, block = gr.top_block(), wlidoa.snapshots(ARRAY, RATE, 20, offset_hz, first_hz)
    feed(graph, wanted + neighbour + noise(20_000), block, repeat=True)
    sink = frame_sink(graph, block)
    with running(graph):
        wait_for(lambda: len(sink.data()) > 50)
        block.set_bandwidth_hz(then_hz)
        before = len(sink.data())
        wait_for(lambda: len(sink.data()) > before + 25 * 600)
    frames = frames_of(sink)
    powers = np.array([frame["covariance"].trace().real / 5 for frame in frames])
    # No frame lies between the two: with the neighbour the power is 5, and without it 1.
    assert np.all((abs(powers - 5) < 0.3) | (abs(powers - 1) < 0.1))
    assert [round(powers[0]), round(powers[-1])] == ([1, 5] if then_hz == 40e3 else [5, 1])
    assert frames[-1]["sample_count"] == pytest.approx(8e3 / 20, rel=0.15)


def test_the_automatic_squelch_passes_a_weak_signal_at_any_level_and_no_noise():
    samples = noise(100_000, std=1)
    samples[:, 40_000:60_000] += 0.15 * plane_wave(20, 20_000)
    samples[:, 50_000:] *= 100
    graph, block = gr.top_block(), wlidoa.snapshots(ARRAY, RATE, 10, squelch_db="auto")
    feed(graph, samples, block, [tag(0, "rx_time", 0.0)])
    sink = frame_sink(graph, block)
    graph.run()
    assert [sum(frame["rx_time"]) for frame in frames_of(sink)] == pytest.approx([0.4, 0.5])


def test_sample_count_allows_for_a_filter_upstream():
    narrow = lfilter(firwin(101, 0.2), 1, noise(20_000))
    graph, finder = gr.top_block(), wlidoa.direction_finder(ARRAY, RATE, RATE / 100)
    feed(graph, narrow, finder)
    graph.run()
    results = finder.results()
    assert np.median([result["sample_count"] for result in results]) == pytest.approx(20, rel=0.15)
    assert sum(result["status"] == "ok" for result in results) <= 0.02 * len(results)
