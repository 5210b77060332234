import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.experiments.accuracy_separation import ARRAYS, losses_db, sinr_db
from gnuradio.wlidoa.signals.filters import Downconverter

CIRCLE = ARRAYS["circle"]


def scene(angles_deg, powers_db=None, snr_db=35, element_error=0.03, **options):
    flaws = wlidoa.Imperfections(element_error)
    options |= {"snapshots": 4000, "signal": "noise", "imperfections": flaws, "seed": 1}
    return wlidoa.simulate(CIRCLE, angles_deg, powers_db, snr_db=snr_db, **options)


@pytest.mark.parametrize("name", ARRAYS)
def test_both_sources_come_near_the_weights_that_know_their_waveforms(name):
    losses = np.array([losses_db(ARRAYS[name], np.random.default_rng(seed)) for seed in range(20)])
    assert np.quantile(losses[:, :2], 0.9, axis=0).max() < 1.5


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_waveforms_have_the_sources_own_scale_phase_and_order(unit):
    frame = scene([100, -40, 20], [0, -6, 3], snr_db=None, element_error=0)
    errors = wlidoa.separate(unit * frame.samples, CIRCLE, [100, -40, 20]) / unit - frame.waveforms
    assert np.abs(errors).max() < 0.1


def test_a_stronger_source_is_nulled_without_its_angle_and_despite_a_wrong_one():
    frame = scene([-40, 50], [-25, 0])
    assert sinr_db(wlidoa.separate(frame.samples, CIRCLE, -37), frame.waveforms[:, :1]) > 15


@pytest.mark.parametrize("angles_deg", [[20], [20, 20], [20, 21], [20, -90]])
def test_a_lone_source_is_not_cancelled_by_errors_or_by_needless_nulls(angles_deg):
    frame = scene([23])
    assert sinr_db(wlidoa.separate(frame.samples, CIRCLE, angles_deg)[:, :1], frame.waveforms) > 35


def test_a_silent_direction_does_not_get_its_neighbours_signal():
    assert np.std(wlidoa.separate(scene([20]).samples, CIRCLE, [20, 45])[:, 1]) < 0.05


@pytest.mark.parametrize("angles_deg", [[20], [20, -70]])
def test_an_echo_does_not_cancel_its_source(angles_deg):
    frame = scene([20, -70], [0, -3], coherent=True)
    assert sinr_db(wlidoa.separate(frame.samples, CIRCLE, angles_deg)[:, :1], frame.waveforms[:, :1]) > 30


def test_a_dead_channel_is_left_out():
    frame = scene([-40, 50], [-20, 0])
    assert sinr_db(wlidoa.separate(frame.samples * [1, 0, 1, 1, 1], CIRCLE, [-40, 50]), frame.waveforms).min() > 17


def test_nothing_in_gives_nothing_out():
    assert wlidoa.separate(scene([0]).samples, CIRCLE, []).shape == (4000, 0)
    assert not wlidoa.separate(np.zeros((9, 5), complex), CIRCLE, [0]).any()


@pytest.mark.parametrize(
    ("change", "angles_deg", "words"),
    [
        (np.transpose, [0], "transpose them"),
        (lambda _: scene([30]), [0], "frame's .samples"),
        (np.copy, wlidoa.Estimate("ok"), "Estimate's .angles_deg"),
        (np.real, [0], "real-valued"),
        (lambda x: x * np.nan, [0], "NaN"),
        (np.copy, [200], "angle"),
        (np.copy, range(6), "at most"),
    ],
)
def test_misuse_is_named(change, angles_deg, words):
    with pytest.raises(ValueError, match=words):
        wlidoa.separate(change(scene([30]).samples), CIRCLE, angles_deg)


@pytest.mark.parametrize(("width", "decimation"), [(0.01, 25), (0.08, 10), (0.2, 1)])
def test_the_downconverter_delays_its_channel_and_stops_all_else(width, decimation):
    def tone(cycles, times):
        return np.exp(2j * np.pi * cycles * times)

    centre, times = 0.123, np.arange(1000 * decimation)
    beside = [0.62 * width, -0.62 * width, *([1 / decimation + 0.1 * width] if decimation > 1 else [])]
    streams = np.array([tone(centre + offset, times) for offset in (0.3 * width, *beside)], np.complex64)
    channel = Downconverter(len(streams), centre, width, decimation)
    out = np.hstack([channel.apply(part) for part in np.split(streams, [decimation, 300 * decimation], axis=1)])
    expected = tone(0.3 * width, times[::decimation] - channel.delay)
    ratios = (out[0] / expected)[200:]
    np.testing.assert_allclose(ratios, ratios[0] / abs(ratios[0]), atol=0.01)
    assert np.abs(out[1:, 200:]).max() < 2e-3
