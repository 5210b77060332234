import numpy as np
import pytest
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.blocks.support.pmts import to_pmt
from stream_tools import ARRAY, RATE, feed, noise, plane_wave, samples_of, tag, tags_of, tap

COUNT = 8 * 1024 * 5
SCENE = (
    plane_wave(-20, COUNT, 11e3) + 0.1 * plane_wave(35, COUNT, 8e3) + plane_wave(35, COUNT, 25e3) + noise(COUNT, 0.01)
)


def make(angles_deg=(), **options):
    return wlidoa.beamformer(ARRAY, RATE, angles_deg, offset_hz=10e3, bandwidth_hz=8e3, decimation=5, **options)


def run(block, samples=SCENE, tags=()):
    graph = gr.top_block()
    feed(graph, samples, block, tags)
    sinks = tap(graph, block, len(block.angles_deg))
    graph.run()
    return sinks


def levels(waveforms):
    """The amplitudes of the two tones on the channel, in each output."""
    tones = np.exp(-2j * np.pi * np.outer(np.arange(4000), [1e3, -2e3]) / (RATE / 5))
    return np.abs(waveforms[:, -4000:] @ tones) / 4000


def result(*tracks, status="ok", offset_hz=10e3):
    listed = [{"id": k, "angle_deg": a, "std_deg": 1.0, "rate_deg_s": 0.0, "power_db": -float(k)} for k, a in tracks]
    angles_deg = [a for _, a in tracks]
    return to_pmt({"status": status, "angles_deg": angles_deg, "tracks": listed, "offset_hz": offset_hz})


def test_each_output_has_its_own_source_and_a_spare_one_is_silent():
    waveforms = samples_of(run(make([-20, 35], outputs=3)))
    assert waveforms.shape == (3, COUNT // 5)
    np.testing.assert_allclose(levels(waveforms), [[1, 0], [0, 0.1], [0, 0]], atol=0.003)
    assert np.std(np.abs(waveforms[1, 200:])) < 0.005, "the neighbouring channel or the stronger source came through"


def test_without_a_channel_it_takes_the_whole_band():
    (waveform,) = samples_of(run(wlidoa.beamformer(ARRAY, RATE, [-20])))
    assert np.abs(waveform - np.exp(2j * np.pi * 0.11 * np.arange(COUNT))).max() < 0.05


def test_outputs_follow_their_tracks():
    block = make(outputs=2)
    steps = [
        (result((1, 35.0)), [35, None]),
        (result((1, 50.0), (2, 35.0)), [50, 35]),
        (result((3, 0.0), status="ambiguous"), [50, 35]),
        (result((3, 0.0), offset_hz=30e3), [50, 35]),
        (result((4, 52.0)), [52, 35]),
        (result((5, -20.0)), [52, -20]),
        (to_pmt("no result"), [52, -20]),
        (to_pmt({"status": "ok", "angles_deg": [-20.0, 35.0]}), [35, -20]),
    ]
    for message, angles_deg in steps:
        block.handle_result(message)
        assert block.angles_deg == angles_deg
    np.testing.assert_allclose(levels(samples_of(run(block))), [[0, 0.1], [1, 0]], atol=0.003)


def test_the_tags_describe_the_output():
    (sink,) = run(make([0]), tags=[tag(0, "rx_time", 100.0), tag(0, "rx_freq", 433e6), tag(0, "rx_rate", RATE)])
    assert tags_of(sink, "rx_rate") == [(0, RATE / 5)] and tags_of(sink, "rx_freq") == [(0, 433.01e6)]
    assert 99.99 < sum(tags_of(sink, "rx_time")[0][1]) < 100


def test_it_recovers_from_lost_samples():
    waveforms = samples_of(run(make([-20, 35]), np.where(np.arange(COUNT) == 6000, np.nan, SCENE)))
    assert np.isfinite(waveforms).all()
    np.testing.assert_allclose(levels(waveforms), [[1, 0], [0, 0.1]], atol=0.003)


def test_misuse_is_named():
    with pytest.raises(ValueError, match="add outputs"):
        make([0, 10], outputs=1)
    with pytest.raises(ValueError, match="lower the decimation to 4"):
        wlidoa.beamformer(ARRAY, RATE, bandwidth_hz=20e3, decimation=5)
    with pytest.raises(RuntimeError, match="samples a second"):
        run(make([0]), tags=[tag(0, "rx_rate", 2 * RATE)])
