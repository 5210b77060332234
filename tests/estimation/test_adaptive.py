"""The default method on few seeded trials, with limits that allow for that. `wlidoa bench accuracy` runs many."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.experiments import accuracy
from gnuradio.wlidoa.experiments.scoring import decibels, nmse, paper_frame
from gnuradio.wlidoa.signals.frame import compress
from gnuradio.wlidoa.simulation.scenes import complex_noise
from scipy.signal import lfilter

FIVE = wlidoa.SparseArray([0, 1, 4, 7, 9])


def trials(trial, *arguments, count=30):
    return np.array([trial(*arguments, np.random.default_rng([7, k])) for k in range(count)])


@pytest.mark.parametrize(
    ("setting", "least"),
    [
        (("c", 59, 10, None, 0.005), 0.7),
        (("c", 59, 14, None, 0.005), 0.95),
        (("a", 101, 25, None, 0.0004), 0.95),
        (("b", 101, 25, None, 0.0004), 0.95),
        (("c", 101, 20, 20, 0.005), 0.85),
    ],
)
def test_recovers_the_papers_scenes(setting, least):
    assert trials(accuracy.recovery, *setting).mean() >= least


def test_completes_ten_noisy_snapshots():
    assert decibels(trials(accuracy.completion_error).mean()) < -14


def test_sources_too_weak_to_report_still_help_the_completion():
    draws = [paper_frame("c", 101, 20, np.random.default_rng(seed), 10) for seed in range(15)]
    errors = [nmse(frame.full, wlidoa.complete(frame.samples, array).samples) for array, frame in draws]
    assert decibels(np.median(errors)) < -6


def test_reaches_the_cramer_rao_bound_on_a_close_pair():
    assert 0.8 < np.sqrt(np.divide(*trials(accuracy.against_bound, 25, count=150).sum(axis=0))) < 1.2


@pytest.mark.parametrize("shape", [(30, 10, 1), (10, 5, 8), (10, 5, 500)])
def test_noise_alone_seldom_gives_a_source(shape):
    assert trials(accuracy.false_alarm, *shape, count=150).mean() <= 0.03


@pytest.mark.parametrize("setting", [("d", 59, 12, 25, 1), ("d", 10, 5, 20, 500)])
def test_two_standard_deviations_cover_the_truth(setting):
    assert 0.9 <= np.divide(*trials(accuracy.coverage, *setting, count=80).sum(axis=0)) <= 0.99


@pytest.mark.parametrize("snapshots", [1, 200])
def test_is_never_worse_than_a_beamformer(snapshots):
    ours, beam, wrong_but_ok = trials(accuracy.against_beamformer, snapshots, count=100).mean(axis=0)
    assert ours >= beam - 0.05
    assert wrong_but_ok <= 0.05


@pytest.mark.parametrize(("setting", "least"), [((59, 21, 7, None), 0.85), ((101, 30, 10, None), 0.7)])
def test_counts_many_sources_in_one_snapshot(setting, least):
    assert trials(accuracy.many_sources, *setting, count=15).mean() >= least


def test_coarray_finds_six_sources_on_five_sensors():
    assert trials(accuracy.six_on_five, count=8).all()


def test_coarray_takes_carriers_for_sources_and_not_for_narrow_noise():
    angles_deg = [-52, -27, -9, 11, 33, 58]
    samples = wlidoa.simulate(FIVE, angles_deg, snr_db=20, snapshots=2000, signal="tone", seed=1).samples
    np.testing.assert_allclose(wlidoa.estimate(samples, FIVE, "coarray").angles_deg, angles_deg, atol=0.5)


def test_coarray_fills_holes_in_the_lags():
    array, angles_deg = wlidoa.SparseArray([0, 1, 4, 10, 12]), [-50, -22, 0, 17, 41]
    samples = wlidoa.simulate(array, angles_deg, snr_db=10, snapshots=8000, signal="noise", seed=0).samples
    np.testing.assert_allclose(wlidoa.estimate(samples, array, "coarray").angles_deg, angles_deg, atol=1)


@pytest.mark.parametrize("seed", range(4))
def test_more_sources_than_sensors_are_not_ok(seed):
    frame = wlidoa.simulate(FIVE, [-52, -27, -9, 11, 33, 58], snr_db=15, snapshots=4000, signal="noise", seed=seed)
    assert wlidoa.estimate(frame.samples, FIVE).status != "ok"


@pytest.mark.parametrize(("snapshots", "noise_std"), [(1, 0.01), (500, None)])
def test_an_uncalibrated_array_is_a_poor_fit_that_still_has_a_best_guess(snapshots, noise_std):
    rng = np.random.default_rng(0)
    array, frame = paper_frame("d", 31, 12, rng, 30, snapshots)
    result = wlidoa.estimate(frame.samples * np.exp(2j * np.pi * rng.random(12)), array, noise_std=noise_std)
    assert result.status == "poor_fit"
    assert np.isfinite(result.best_guess_deg)


def test_a_weak_source_survives_a_strong_ones_element_errors():
    rng = np.random.default_rng(0)
    samples = wlidoa.simulate(FIVE, [-20, 35], [0, -25], snr_db=35, snapshots=4000, seed=rng).samples
    result = wlidoa.estimate(samples * (1 + 0.05 * complex_noise(rng, (5,))), FIVE)
    np.testing.assert_allclose(result.angles_deg, [-20, 35], atol=1)


def test_a_spur_on_two_channels_does_not_hide_the_source():
    rng = np.random.default_rng(0)
    samples = wlidoa.simulate(FIVE, [25], snr_db=30, snapshots=4000, seed=rng).samples
    result = wlidoa.estimate(samples + 0.1 * complex_noise(rng, (4000, 1)) * [1, 0, 0, 0.6j, 0], FIVE)
    np.testing.assert_allclose(result.angles_deg, [25], atol=0.3)


def test_a_given_count_above_the_signals_present_is_kept_but_not_ok():
    samples = wlidoa.simulate(FIVE, [25], snr_db=10, snapshots=500, seed=0).samples
    result = wlidoa.estimate(samples, FIVE, sources=4)
    assert (len(result.angles_deg), result.status) == (4, "ambiguous")


def test_oversampled_noise_is_no_source():
    rng = np.random.default_rng(0)
    filtered = [lfilter(np.hanning(40), 1, complex_noise(rng, (8000, 5)), axis=0) for _ in range(10)]
    assert [wlidoa.estimate(samples, FIVE).status for samples in filtered] == ["no_source"] * 10


def test_folded_snapshots_give_the_same_result():
    samples = wlidoa.simulate(FIVE, [-20, 35], snr_db=5, snapshots=3000, seed=0).samples
    whole, folded = wlidoa.estimate(samples, FIVE), wlidoa.estimate(compress(samples), FIVE, sample_count=3000)
    for name in ("angles_deg", "powers_db", "std_deg", "residual_db"):
        np.testing.assert_allclose(getattr(folded, name), getattr(whole, name), rtol=1e-5)


def test_a_known_noise_level_finds_what_one_short_snapshot_cannot_prove():
    frames = [wlidoa.simulate(FIVE, [25], snr_db=8, seed=seed) for seed in range(30)]
    blind = sum(wlidoa.estimate(frame.samples, FIVE).angles_deg.size == 1 for frame in frames)
    told = sum(wlidoa.estimate(frame.samples, FIVE, noise_std=frame.noise_std).angles_deg.size == 1 for frame in frames)
    assert told >= 27 > blind


def test_threads_give_the_same_results_in_the_same_order():
    arrays, frames = zip(
        *(paper_frame("c", 59, 20, np.random.default_rng(seed), 20) for seed in range(16)), strict=True
    )
    samples = [frame.samples for frame in frames]
    with ThreadPoolExecutor(3) as pool:
        for threaded, plain in zip(
            pool.map(wlidoa.estimate, samples, arrays), map(wlidoa.estimate, samples, arrays), strict=True
        ):
            np.testing.assert_array_equal(threaded.angles_deg, plain.angles_deg)


def test_the_search_goes_on_while_a_close_fit_only_ties_with_fewer_waves():
    """Six wrong waves leave 2% here, which a real array could, and have no more evidence than one."""
    array = wlidoa.SparseArray(
        [1, 3, 4, 5, 6, 8, 10, 11, 12, 14, 15, 16, 20, 24, 26, 28, 34, 35, 38, 41, 45, 48], size=49
    )
    angles_deg, phases_rad = [-14.83, 50.731, 57.772, 63.495], [1.673, 1.09, 2.283, 3.052]
    result = wlidoa.estimate(array.steering(angles_deg) @ np.exp(1j * np.array(phases_rad)), array)
    assert result.status == "ok" and result.angles_deg == pytest.approx(angles_deg, abs=1e-4)
