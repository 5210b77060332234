"""The model on arrays with flaws, on few seeded trials. `wlidoa bench accuracy` runs many."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation.problem import Problem
from gnuradio.wlidoa.experiments import accuracy_arrays
from gnuradio.wlidoa.messages import Frame
from gnuradio.wlidoa.simulation.scenes import complex_noise

FIVE = wlidoa.SparseArray([0, 1, 4, 7, 9], 0.4775)
EIGHT = wlidoa.SparseArray([0, 1, 3, 7, 12, 17, 20, 26])


def frame(angles_deg, array=FIVE, seed=0, snr_db=25, **flaws):
    flaws = wlidoa.Imperfections(**{"element_error": 0.03, **flaws})
    options = {"snapshots": 1000, "signal": "noise", "imperfections": flaws, "seed": seed}
    return wlidoa.simulate(array, angles_deg, snr_db=snr_db, **options).samples


@pytest.mark.parametrize("name", accuracy_arrays.SITUATIONS)
def test_is_right_and_honest_with_no_setting(name):
    situation = accuracy_arrays.SITUATIONS[name]
    trials = [
        accuracy_arrays.trial(situation, accuracy_arrays.LINES, np.random.default_rng(k), False) for k in range(50)
    ]
    right, wrong, covered, angles = np.mean(trials, axis=0)
    assert right >= 0.85 and wrong <= 0.04 and covered / angles >= 0.8


@pytest.mark.parametrize("method", wlidoa.METHODS)
@pytest.mark.parametrize("sources", [None, 1])
def test_nothing_on_the_air_is_not_ok(method, sources):
    trials = [
        accuracy_arrays.silence(accuracy_arrays.LINES, method, sources, np.random.default_rng(k)) for k in range(8)
    ]
    assert not any(trials)


@pytest.mark.parametrize("method", wlidoa.METHODS)
def test_no_method_is_ok_with_a_ghost(method):
    for seed in range(4):
        result = wlidoa.estimate(frame([-25, 30], seed=seed, gain_error_db=0.5), FIVE, method)
        assert result.status != "ok" or np.abs(result.angles_deg[:, None] - [-25, 30]).min(axis=1).max() < 4


def test_the_evidence_is_the_integral_that_it_stands_for():
    """One wave against none in one snapshot, integrated by brute force over direction, power and noise."""
    rng, sensors = np.random.default_rng(1), EIGHT.sensors
    samples = EIGHT.steering([20]).T + 0.3 * complex_noise(rng, (1, sensors))
    problem = Problem.of(EIGHT, Frame(samples))
    solver, y = problem.manifold.solver, problem.groups[0].rows[0]
    peak = problem.manifold.beam_peaks(y[:, None], 1)
    ours = solver.evidence(problem.core, peak) - solver.evidence(problem.core, [])

    noise = np.exp(np.linspace(np.log(4e-4), 0, 120))[:, None, None]
    log_powers = np.linspace(-12, 1, 120)
    power = sensors * np.exp(log_powers)[:, None]
    beams = problem.manifold.beam(y[:, None], peak + np.linspace(-0.5, 0.5, 801))
    none = noise**-sensors * np.exp(-sensors / noise)
    one = noise**-sensors / (1 + power / noise) * np.exp((beams * power / (power + noise) - sensors) / noise)
    power_prior = 0.25 * np.exp(0.25 * np.minimum(log_powers, 0)) * np.diff(log_powers)[0]
    assert ours == pytest.approx(np.log(0.15 * one.mean(axis=2).sum(axis=0) @ power_prior / none.sum()), abs=1.0)


@pytest.mark.parametrize("error", [0.02, 0.15])
def test_says_how_large_the_errors_are(error):
    found = [wlidoa.estimate(frame([20], EIGHT, seed, element_error=error), EIGHT).array_error for seed in range(15)]
    assert np.median(found) == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("hint", [0.005, 0.05, 0.5])
def test_a_stated_error_is_only_a_hint(hint):
    result = wlidoa.estimate(frame([20], gain_error_db=2), FIVE, array_error=hint)
    assert result.status == "ok" and result.angles_deg == pytest.approx([20], abs=1)
    assert wlidoa.estimate(frame([20]), FIVE, "coarray", array_error=hint).angles_deg == pytest.approx([20], abs=1)
    exact = wlidoa.estimate(wlidoa.simulate(EIGHT, [20, 21], seed=0).samples, EIGHT, array_error=hint)
    assert exact.angles_deg == pytest.approx([20, 21], abs=1e-4)


@pytest.mark.parametrize(
    ("order", "factors", "words"),
    [
        ([0, 1, 2, 3, 4], [1, 1, 0.02, 1, 1], "channel 2 is dead"),
        ([0, 1, 2, 3, 4], [1, 1, 1, -1, 1], "channel 3 has jumped in phase"),
        ([0, 3, 2, 1, 4], [1, 1, 1, 1, 1], "channels 1 and 3 are swapped"),
    ],
)
def test_names_the_channel_that_spoils_the_fit(order, factors, words):
    result = wlidoa.estimate(frame([25])[:, order] * factors, FIVE)
    assert result.status == "poor_fit" and result.fault.startswith(words)
    assert result.angles_deg == pytest.approx([25], abs=1)


def test_an_array_without_calibration_is_seldom_ok():
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((40, EIGHT.sensors)))
    assert sum(wlidoa.estimate(frame([20], EIGHT) * row, EIGHT).status == "ok" for row in phases) <= 2


@pytest.mark.parametrize("method", ["adaptive", "music", "wli-emac"])
def test_a_clipped_frame_keeps_only_its_strongest_source(method):
    samples = wlidoa.simulate(FIVE, [25, -40], [10, 0], snr_db=30, snapshots=2000, seed=0).samples
    result = wlidoa.estimate(samples.real.clip(-1, 1) + 1j * samples.imag.clip(-1, 1), FIVE, method)
    assert result.status != "ok" or result.angles_deg == pytest.approx([25], abs=1)
    assert not Problem.of(FIVE, Frame(samples)).overdrive
    assert Problem.of(FIVE, replace(Frame(samples), overdrive=True)).overdrive


@pytest.mark.parametrize("array", [accuracy_arrays.LINES[2], accuracy_arrays.CIRCLES[0]], ids=["line", "circle"])
def test_noise_from_the_whole_horizon_is_no_source_despite_phase_errors(array):
    flaws = {"snr_db": 0, "ambient_share": 0.95, "phase_error_deg": 10}
    assert all(wlidoa.estimate(frame([], array, seed, **flaws), array).status == "no_source" for seed in range(30))


def test_noise_from_the_horizon_alone_is_no_source_on_a_circle_that_is_deaf_to_one_of_its_modes():
    array = accuracy_arrays.CIRCLES[2]  # J0(2 pi r) is nearly 0
    results = (wlidoa.estimate(frame([], array, seed, snr_db=0, ambient_share=1), array) for seed in range(30))
    assert not any(result.status == "ok" for result in results)


def test_a_close_pair_in_a_short_record_is_no_spread_source():
    array = wlidoa.SparseArray([0, 1, 3, 6, 8, 11, 12, 16, 19, 21, 23, 24])
    frames = (wlidoa.simulate(array, [-0.5, 0.5], snr_db=20, snapshots=16, seed=seed) for seed in range(10))
    assert sum(len(wlidoa.estimate(each.samples, array).angles_deg) == 2 for each in frames) >= 9


@pytest.mark.parametrize("sources", [None, 2])
def test_a_pair_in_opposite_phase_that_fits_best_as_one_slope(sources):
    array = wlidoa.SparseArray(range(25))
    slope = array.steering([10]) * (np.arange(25)[:, None] - 12)
    samples = slope.T / np.abs(slope).mean() + 0.1 * complex_noise(np.random.default_rng(0), (1, 25))
    result = wlidoa.estimate(samples, array, sources=sources)
    assert result.angles_deg == pytest.approx([10, 10], abs=2)
