import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.antennas import dipole_coupling
from scipy.special import j0

ARRAY = wlidoa.SparseArray([0, 1, 4, 7, 9], 0.4)


def simulate(angles_deg, snr_db=None, snapshots=1, seed=0, **flaws):
    flaws = wlidoa.Imperfections(**flaws)
    return wlidoa.simulate(ARRAY, angles_deg, snr_db=snr_db, snapshots=snapshots, seed=seed, imperfections=flaws)


def test_without_flaws_it_is_the_ideal_array():
    frame = simulate([-20, 35], snapshots=3)
    np.testing.assert_allclose(frame.samples, frame.full[:, ARRAY.elements], atol=1e-12)


@pytest.mark.parametrize(
    ("flaw", "gain", "phase"),
    [
        ({"element_error": 0.1}, 0.0707, 0.0707),
        ({"gain_error_db": 2}, 0.23, 0),
        ({"phase_error_deg": 10}, 0, 0.175),
        ({"position_error": 0.03}, 0, 0.188),
    ],
)
def test_errors_have_their_stated_size(flaw, gain, phase):
    frames = [simulate([20], seed=seed, **flaw) for seed in range(200)]
    errors = np.log([frame.samples / frame.full[:, ARRAY.elements] for frame in frames])
    assert (errors.real.std(), errors.imag.std()) == pytest.approx((gain, phase), abs=0.012)


def test_a_source_moves_through_its_angle():
    samples = simulate([20], snapshots=400, motion_deg=4).samples
    ends_deg = [wlidoa.estimate(samples[k], ARRAY).angles_deg[0] for k in (0, -1)]
    assert ends_deg == pytest.approx([18, 22], abs=0.01)


def test_ambient_noise_has_the_horizons_correlation():
    samples = simulate([], 0, 40_000, ambient_share=0.5).samples
    expected = (np.eye(5) + j0(2 * np.pi * 0.4 * np.subtract.outer(ARRAY.elements, ARRAY.elements))) / 2
    np.testing.assert_allclose(samples.T @ samples.conj() / len(samples), expected, atol=0.02)


def test_dipoles_half_a_wavelength_apart_have_the_textbook_mutual_impedance():
    coupling = dipole_coupling(np.array([[0, 0.5], [0.5, 0]]))
    assert 123 * np.linalg.inv(coupling)[0, 1] == pytest.approx(-12.5 - 29.9j, abs=0.1)
