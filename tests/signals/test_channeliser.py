import numpy as np
import pytest
from gnuradio.wlidoa.signals.channeliser import Band, Channeliser, RunningCovariance
from gnuradio.wlidoa.simulation.scenes import complex_noise
from scipy.signal import spectrogram

RATE = 1e5


def test_cells_are_a_spectrogram_whose_bins_add_up_to_the_power():
    streams, channeliser = complex_noise(np.random.default_rng(0), (3, 1000)), Channeliser(RATE, 64)
    hz, _, density = spectrogram(streams, RATE, "hann", 64, 0, detrend=False, return_onesided=False)
    expected = np.fft.fftshift(density, axes=1).transpose(0, 2, 1) * channeliser.bin_hz
    np.testing.assert_allclose(np.abs(channeliser.cells(streams)) ** 2, expected, atol=1e-6)
    np.testing.assert_allclose(channeliser.offsets_hz(range(64)), np.fft.fftshift(hz))


@pytest.mark.parametrize("by_bin", [False, True])
@pytest.mark.parametrize("runs", [1, 7, 900])
def test_a_bands_covariance_is_that_of_its_signal_however_the_samples_arrive(by_bin, runs):
    time_s, response = np.arange(60_000) / RATE, np.array([1, 2j, -0.5])
    streams = np.outer(response, np.exp(2j * np.pi * 11e3 * time_s)) + 5 * np.exp(2j * np.pi * 30e3 * time_s)
    sums = RunningCovariance(3, Band(RATE, 10e3, 10e3), by_bin)
    for run in np.array_split(streams, runs, axis=1):
        sums.add(list(run))
    assert sums.samples == len(time_s)
    np.testing.assert_allclose(sums.mean(), np.outer(response, response.conj()), atol=1e-3)
