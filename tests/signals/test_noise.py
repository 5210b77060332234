"""The learned noise, against the covariance that the samples were made with."""

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.signals.band.noise import LearnedNoise, Noise, NoiseSampler
from gnuradio.wlidoa.signals.channeliser import Channeliser
from gnuradio.wlidoa.simulation.scenes import complex_noise
from scipy.signal import freqz, lfilter

RATE = 250e3
MIXING = np.diag([1, 1.3, 0.8, 1]) @ (np.eye(4) + 0.2j * np.eye(4, k=1))
TRUE = MIXING @ MIXING.conj().T


def streams_of(duration_s, seed=0):
    return MIXING @ complex_noise(np.random.default_rng(seed), (4, round(duration_s * RATE)))


def carrier(offset_hz, amplitude, length):
    return amplitude * np.outer([1, 1j, -1, 1], np.exp(2j * np.pi * offset_hz / RATE * np.arange(length)))


def taught(streams, runs=1):
    sampler = NoiseSampler(noise := LearnedNoise(), Channeliser(RATE), 4)
    for run in np.array_split(streams, runs, axis=1):
        sampler.add(run)
    return noise, sampler


def test_signals_and_a_dc_offset_are_not_learned_however_the_samples_arrive():
    streams = streams_of(2)
    streams += carrier(40e3, 10, streams.shape[1]) + carrier(-70e3, 0.3, streams.shape[1]) + 3
    noise, _ = taught(streams)
    np.testing.assert_allclose(noise.covariance, TRUE, atol=0.02)
    np.testing.assert_allclose(noise.powers_db, 10 * np.log10(TRUE.diagonal().real), atol=0.1)
    assert noise.duration_s == pytest.approx(2, abs=0.2)
    np.testing.assert_array_equal(taught(streams, runs=77)[0].covariance, noise.covariance)


@pytest.mark.parametrize("offset_hz", [-80e3, 3e3, 50e3])
def test_a_channel_gets_the_level_of_a_drooping_passband_and_nothing_of_its_own_weak_signal(offset_hz):
    taps, streams = [0.125, 0.75, 0.125], streams_of(3)
    _, sampler = taught(lfilter(taps, 1, streams + carrier(offset_hz, 0.05, streams.shape[1])))
    gain = abs(freqz(taps, worN=[offset_hz], fs=RATE)[1][0]) ** 2
    np.testing.assert_allclose(sampler.in_channel(offset_hz, 5e3, 1).covariance / gain, TRUE, atol=0.04)


@pytest.mark.parametrize("gains", [1.12, [[1], [1], [0.9], [1]]], ids=["all", "one channel"])
def test_a_change_of_gain_by_one_db_is_a_fresh_start(gains):
    noise, _ = taught(np.concatenate([streams_of(2), gains * streams_of(0.5, 1)], axis=1))
    assert noise.duration_s < 0.7
    np.testing.assert_allclose(noise.covariance.diagonal(), TRUE.diagonal() * np.ravel(gains) ** 2, rtol=0.03)


def test_nothing_is_known_after_a_reset_or_from_nan_and_zeros():
    noise, sampler = taught(streams_of(0.2))
    noise.reset()
    sampler.add(np.zeros((4, 50_000)))
    sampler.add(np.full((4, 50_000), np.nan))
    assert (noise.covariance, noise.powers_db, noise.duration_s) == (None, None, 0)
    assert sampler.in_channel(0, 5e3, 1) is None


@pytest.mark.parametrize("array", [wlidoa.AntennaArray.circle(4, 0.2, 433e6), wlidoa.SparseArray([4, 0, 1, 6])])
def test_making_the_noise_white_keeps_the_signal_and_matches_the_noisiest_beam(array):
    signal = np.outer([1, 1j, -1, 1], [1, -1j, -1, 1])
    white, noise_std = Noise(TRUE, 1e6).made_white(TRUE + signal, array)
    np.testing.assert_allclose(white, signal + noise_std**2 * np.eye(4), atol=1e-12)
    beams = array.steering(np.linspace(-1, 1, 999) * (180 if array.full_circle else 90)) / 2
    assert np.einsum("mb,mn,nb->b", beams.conj(), TRUE, beams).real.max() == pytest.approx(noise_std**2, rel=0.01)
