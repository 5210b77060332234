"""The edge between a source and noise: the beam test, correlated samples, and one source that looks like two."""

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.experiments import accuracy_ablation, accuracy_detection
from gnuradio.wlidoa.signals.frame import estimated_independence
from gnuradio.wlidoa.simulation.scenes import complex_noise
from scipy.signal import firwin, lfilter

LINE = wlidoa.SparseArray([0, 1, 4, 9, 15, 22, 32, 34])


def trials(trial, *arguments, count):
    return np.mean([trial(*arguments, np.random.default_rng([3, k])) for k in range(count)], axis=0)


def test_finds_a_weak_source_about_as_often_as_a_beamformer():
    ours, beamformer, false_alarms = trials(accuracy_detection.WEAK["circles, T 200, -10 dB"].trial, count=100)
    assert ours >= 0.85 * beamformer > 0.75 and false_alarms <= 0.01


@pytest.mark.parametrize("snapshots", [1, 6])
def test_the_beam_tests_threshold_is_the_one_that_simulated_noise_gives(snapshots):
    """Of many frames with a weak source, it takes those whose beam is a little above that, and a little below."""
    rng, beams = np.random.default_rng(0), LINE.steering(np.degrees(np.arcsin(np.linspace(-1, 1, 400)))).conj()

    def shares(frames):
        return np.sum(np.abs(frames @ beams) ** 2, axis=1).max(axis=1) / np.sum(np.abs(frames) ** 2, axis=(1, 2))

    noise = [shares(complex_noise(rng, (1000, snapshots, 8))) for _ in range(40 if snapshots == 1 else 12)]
    surely, hardly = np.quantile(noise, [0.9995, 0.98])
    frames = complex_noise(rng, (600, snapshots, 8))
    frames += 1.5 / snapshots**0.5 * complex_noise(rng, (600, snapshots, 1)) * LINE.steering([20]).T
    above = frames[shares(frames) > surely]
    below = frames[shares(frames) < hardly]
    weakest_above, strongest_below = above[np.argsort(shares(above))[:15]], below[np.argsort(-shares(below))[:15]]
    assert sum(wlidoa.estimate(frame, LINE).status == "no_source" for frame in weakest_above) <= 2
    assert sum(wlidoa.estimate(frame, LINE).status == "no_source" for frame in strongest_below) >= 13


@pytest.mark.parametrize(("snapshots", "band"), [(100, 0.2), (100, 0.5), (600, 0.05), (4000, 0.2)])
@pytest.mark.parametrize("carrier", [0, 3])
def test_filtered_noise_counts_for_the_share_of_the_band_that_it_fills(snapshots, band, carrier):
    rng, taps = np.random.default_rng(0), firwin(301, band)
    tone = carrier * np.exp(0.05j * np.arange(snapshots))[:, None]
    frames = (lfilter(taps, 1, complex_noise(rng, (snapshots + 300, 5)), axis=0)[300:] + tone for _ in range(9))
    assert np.median([estimated_independence(frame) for frame in frames]) == pytest.approx(band, rel=0.25)


@pytest.mark.parametrize("snapshots", [12, 100, 2000])
@pytest.mark.parametrize("angles_deg", [[], [10], [-40, -15, 10, 30, 55]])
def test_white_noise_counts_in_full_beneath_carriers(snapshots, angles_deg):
    frames = (wlidoa.simulate(LINE, angles_deg, snr_db=20, snapshots=snapshots, seed=seed) for seed in range(10))
    assert np.mean([estimated_independence(frame.samples) for frame in frames]) > 0.98


@pytest.mark.parametrize(("snapshots", "band"), [(50, 0.2), (50, 0.05), (400, 0.05)])
def test_filtered_noise_is_no_source_in_a_short_frame(snapshots, band):
    noise_ok, source_found = trials(accuracy_detection.filtered, snapshots, band, count=50)
    assert noise_ok <= 0.04 and source_found >= 0.9


def test_a_wide_source_has_one_bearing():
    right, several = trials(accuracy_detection.wide_source, count=30)
    assert right >= 0.9 and several <= 0.04


@pytest.mark.parametrize(("snr_db", "sources"), [(30, 2), (70, None)])
def test_a_pair_as_close_as_a_spread_stays_two_if_counted_or_very_clean(snr_db, sources):
    frame = wlidoa.simulate(LINE, [10, 10.35], snr_db=snr_db, snapshots=1000, signal="noise", seed=0)
    assert wlidoa.estimate(frame.samples, LINE, sources=sources).angles_deg == pytest.approx([10, 10.35], abs=0.05)


def test_errors_that_vary_within_a_frame_make_no_second_source():
    right, misleading, _ = accuracy_ablation.measure("a hopping source", 60, 0)[""].mean(axis=1)
    assert right >= 0.8 and misleading <= 0.05
