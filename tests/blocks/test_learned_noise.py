"""What the blocks on raw streams remember of the noise, and what they say of signals that they cannot hear."""

import numpy as np
import pytest
from band_tools import CIRCLE, RATE, TUNED_HZ, Band
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.diagnostics import diagnostics_of
from gnuradio.wlidoa.experiments import accuracy_noise
from stream_tools import capture_log, feed, frame_sink, frames_of, running, tag, wait_for

GAINS = np.array([1, 1.2, 0.85, 1, 1.1])
CHANNEL = {"offset_hz": 50e3, "bandwidth_hz": 4e3}


def frames_from(block, samples, tags=()):
    graph = gr.top_block()
    feed(graph, samples.T, block, tags)
    sink = frame_sink(graph, block)
    graph.run()
    return frames_of(sink)


def test_snapshots_sends_weak_frames_in_white_noise_of_the_stated_level():
    frames = frames_from(wlidoa.snapshots(CIRCLE, RATE, **CHANNEL), Band(3).samples * GAINS)[10:]
    mean = np.mean([frame["covariance"] / frame["noise_std"] ** 2 for frame in frames], axis=0)
    np.testing.assert_allclose(mean, np.eye(5), atol=0.05)


@pytest.mark.parametrize(("width_hz", "snr_db"), [(2e3, 20), (RATE, -5)], ids=["strong", "fills the band"])
def test_snapshots_leaves_a_strong_signal_and_one_that_fills_the_band_alone(width_hz, snr_db):
    samples = Band(1.5).add(50e3 * (width_hz < RATE), width_hz, 40, snr_db).samples
    frames = frames_from(wlidoa.snapshots(CIRCLE, RATE, **CHANNEL), samples)
    assert len(frames) == 14 and not any("noise_std" in frame for frame in frames)


@pytest.mark.parametrize("make", [wlidoa.signal_finder, lambda *both: wlidoa.snapshots(*both, **CHANNEL)])
def test_the_noise_can_be_seen_and_reset_and_is_forgotten_at_a_retune(make):
    block = make(CIRCLE, RATE)
    assert block.noise.powers_db is None
    frames_from(block, Band(1.5).samples * GAINS, [tag(0, "rx_freq", TUNED_HZ), tag(250_000, "rx_freq", 440e6)])
    assert block.noise.duration_s == pytest.approx(0.45, abs=0.1)
    assert block.noise.powers_db == pytest.approx(20 * np.log10(GAINS), abs=0.15)
    block.noise.reset()
    assert block.noise.covariance is None


def test_the_signal_finder_adds_up_a_watched_channel_as_scan_does():
    band = Band(1).add(50e3, 12.5e3, 40, -11)
    frames = frames_from(wlidoa.signal_finder(CIRCLE, RATE, watch=[50e3]), band.samples)
    durations_s = [one.end_s - one.start_s for one in band.scan(watch=[50e3])]
    assert durations_s and [frame["duration_s"] for frame in frames] == pytest.approx(durations_s)


def test_a_watched_channel_outside_the_band_is_named_until_a_retune_brings_it_in(monkeypatch):
    lines = capture_log(monkeypatch, "support.diagnostics")
    for tags, shown in (([], 1), ([tag(40_000, "rx_freq", 868.05e6)], 0)):
        finder = wlidoa.signal_finder(CIRCLE, RATE, watch=[868e6])
        frames_from(finder, Band().samples, tags)
        assert len(diagnostics_of([finder._cutter])) == shown
    assert lines == ["the channel at 868 MHz is outside the band, 433.8 to 434.04 MHz"] * 2


@pytest.mark.parametrize("make", [wlidoa.signal_finder, wlidoa.snapshots, lambda *a: wlidoa.snapshots(*a, 10, 0, 8e3)])
@pytest.mark.parametrize(
    ("offsets", "named"),
    [(CIRCLE.steering([40])[:, 0], 1), ([5, -1j, 0.5, -9, 0.2], 0), (2, 0)],
    ids=["wave", "uneven", "common"],
)
def test_a_removed_carrier_is_named_and_an_ordinary_dc_offset_is_not(monkeypatch, make, offsets, named):
    lines = capture_log(monkeypatch, "support.diagnostics")
    frames_from(make(CIRCLE, RATE), Band(0.3).samples + offsets)
    assert ["tuned frequency was removed" in line for line in lines] == [True] * named


def test_snapshots_does_not_stall_a_running_radio_whose_buffers_are_small():
    graph, block = gr.top_block(), wlidoa.snapshots(CIRCLE, RATE, 2, 50e3, 20e3)
    sources = [blocks.vector_source_c(row.tolist(), True) for row in Band(0.1).samples.T]
    for source in sources:
        graph.connect(source, blocks.null_sink(gr.sizeof_gr_complex))
    with running(graph):
        graph.lock()
        for channel, source in enumerate(sources):
            graph.connect(source, (block, channel))
        sink = frame_sink(graph, block)
        graph.unlock()
        wait_for(lambda: len(sink.data()) >= 50)


@pytest.mark.parametrize("ambient_share", [0, 0.5])
def test_a_stream_that_knows_its_noise_finds_a_source_at_minus_10_db(ambient_share):
    ours, _, false = np.mean([accuracy_noise.trial(ambient_share, np.random.default_rng(k)) for k in range(2)], axis=0)
    assert ours >= 0.8 and false <= 0.02


def test_at_a_high_rate_a_share_of_the_samples_teaches_the_same_noise_and_no_frame_is_lost():
    rate, length = 2.4e6, 240_000
    noise = np.random.default_rng(0).standard_normal((5, 2 * length + 2), np.float32).view(np.complex64)
    graph, block = gr.top_block(), wlidoa.snapshots(CIRCLE, rate, 20, 1e5, 25e3)
    for channel, stream in enumerate(noise * GAINS[:, None]):
        head = blocks.head(gr.sizeof_gr_complex, 20 * length + 2000)
        graph.connect(blocks.vector_source_c(stream.tolist(), True), head, (block, channel))
    sink = frame_sink(graph, block)
    graph.run()
    frames = frames_of(sink)
    assert len(frames) == 40 and block.noise.duration_s == pytest.approx(2, abs=0.35)
    assert block.noise.powers_db == pytest.approx(10 * np.log10(2 * GAINS**2), abs=0.1)
    mean = np.mean([frame["covariance"] / frame["noise_std"] ** 2 for frame in frames[25:]], axis=0)
    np.testing.assert_allclose(mean, np.eye(5), atol=0.08)
