import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.signals.calibration import Calibration, measure_calibration, still_fits
from gnuradio.wlidoa.signals.channeliser import Band, RunningCovariance, live_channels
from gnuradio.wlidoa.simulation.scenes import complex_noise

ARRAY = wlidoa.SparseArray([0, 1, 4, 7, 9])
GAINS = np.array([1, 1.3j, -0.7, 0.9 * np.exp(2j), 1.1 * np.exp(-1j)])
COUNT = 5000


def covariance(responses, noise_std=0.1, count=COUNT, seed=0):
    """Of independent sources, one a column of `responses`."""
    rng, responses = np.random.default_rng(seed), np.reshape(responses, (5, -1))
    samples = responses @ complex_noise(rng, (responses.shape[1], count))
    samples += np.reshape(noise_std, (-1, 1)) * complex_noise(rng, samples.shape)
    return samples @ samples.conj().T / count


def test_splitter_gives_the_inverse_gains_despite_unequal_noise():
    measured = measure_calibration(covariance(GAINS, [0.1, 0.6, 0.1, 0.4, 0.1], 50_000), 50_000)
    np.testing.assert_allclose(measured.corrections * GAINS, 1, atol=0.01)


def test_pilot_direction_is_taken_out():
    measured = measure_calibration(covariance(GAINS * ARRAY.steering([25])[:, 0]), COUNT, ARRAY, 25, 433e6)
    np.testing.assert_allclose(measured.corrections * GAINS, 1, atol=0.01)
    assert (measured.elements, measured.spacing, measured.frequency_hz) == ((0, 1, 4, 7, 9), 0.5, 433e6)


@pytest.mark.parametrize(
    "responses, noise_std, cause",
    [
        (GAINS * [1, 1, 0, 1, 1], [0.1, 0.1, 0, 0.1, 0.1], "channel 2: dead"),
        (GAINS * [0, 1, 1, 1, 0], 0.1, "channels 0, 4: dead"),
        (GAINS, [0.1, 0.1, 0.1, 2, 0.1], "channel 3: incoherent"),
        (np.c_[GAINS * [1, 0, 1, 1, 1], [0, 1, 0, 0, 0]], 0.1, "channel 1"),
        (np.c_[GAINS * [1, 1, 1, 0, 0], [0, 0, 0, 1, 1]], 0.1, "channels 3, 4"),
        (ARRAY.steering([0, 40]) * [1, 0.5], 0.1, "more than one signal"),
        (0 * GAINS, 1, "no single strong signal"),
        (GAINS * np.nan, 1, "NaN"),
    ],
)
def test_refusal_names_the_cause(responses, noise_std, cause):
    with pytest.raises(ValueError, match=cause):
        measure_calibration(covariance(responses, noise_std), COUNT)


def test_mismatch():
    pilot, splitter = (Calibration(np.ones(5), 433e6, (0, 1, 4, 7, 9), 0.5, angle) for angle in (10.0, None))
    moved = wlidoa.SparseArray([0, 2, 4, 7, 9])
    assert pilot.mismatch(ARRAY, 433.1e6) is None and pilot.mismatch(ARRAY, None) is None
    assert "433 MHz and is used at 868 MHz" in splitter.mismatch(ARRAY, 868e6)
    assert "elements" in pilot.mismatch(moved, 433e6) and splitter.mismatch(moved, 433e6) is None
    assert "5 channels" in splitter.mismatch(wlidoa.SparseArray([0, 1]), 433e6)


@pytest.mark.parametrize("channel", range(5))
@pytest.mark.parametrize("jump_deg", [90, 180, -90])
def test_phase_jump_is_noticed(channel, jump_deg):
    response = ARRAY.steering([30])[:, 0]
    assert still_fits(covariance(response, 0.3, 128), 128, ARRAY) is True
    response[channel] *= np.exp(1j * np.radians(jump_deg))
    assert still_fits(covariance(response, 0.3, 128), 128, ARRAY) is False


@pytest.mark.parametrize("coherent, allowed", [(False, 0), (True, 9)])
def test_other_sources_and_multipath_rarely_count_against_a_calibration(coherent, allowed):
    rng, alarms = np.random.default_rng(1), 0
    for seed in range(300):
        paths = rng.integers(2, 4)
        responses = ARRAY.steering(rng.uniform(-70, 70, paths)) * rng.random(paths) * np.exp(7j * rng.random(paths))
        alarms += (
            still_fits(covariance(responses.sum(1) if coherent else responses, 0.1, 128, seed), 128, ARRAY) is False
        )
    assert alarms <= allowed


def test_noise_gives_no_verdict_and_kills_no_channel():
    for seed in range(100):
        noise = covariance(np.zeros(5), [1, 1.4, 0.7, 1, 1], 128, seed)
        assert still_fits(noise, 128, ARRAY) is not False and live_channels(noise, 128).all()


def test_running_sums_do_not_depend_on_the_pieces():
    samples = complex_noise(np.random.default_rng(0), (3, 90_001)) + 2j
    sums = RunningCovariance(3)
    for piece in np.split(samples, [1, 500], axis=1):
        sums.add(list(piece))
    np.testing.assert_allclose(sums.mean(remove_dc=True), np.cov(samples, bias=True), atol=1e-10)


def test_band_leaves_out_dc_and_other_signals():
    time = np.arange(20_000) / 1e5
    samples = np.outer(GAINS, np.exp(2j * np.pi * 1e3 * time)) + 10 * np.exp(2j * np.pi * 30e3 * time) + 10
    band = RunningCovariance(5, Band(1e5, 0, 10e3))
    for piece in np.array_split(samples, 13, axis=1):
        band.add(list(piece))
    np.testing.assert_allclose(measure_calibration(band.mean(), band.count).corrections * GAINS, 1, atol=1e-3)


@pytest.mark.parametrize("elevation_deg", [0, 30, 45])
def test_a_source_above_a_circle_is_not_held_against_the_calibration(elevation_deg):
    circle = wlidoa.AntennaArray.circle(5, 0.26, 433.92e6)
    flaws = wlidoa.Imperfections(elevation_deg=elevation_deg)
    for angle_deg in range(-180, 180, 25):
        samples = wlidoa.simulate(circle, [angle_deg], snr_db=20, snapshots=200, seed=0, imperfections=flaws).samples
        assert still_fits(samples.T @ samples.conj() / 200, 200, circle) is not False
