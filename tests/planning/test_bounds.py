import numpy as np
import pytest
from gnuradio import wlidoa

ARRAY = wlidoa.SparseArray([0, 1, 4, 7, 9], spacing=0.4)


def test_cramer_rao_matches_the_closed_form_for_one_source():
    size, snapshots, amplitude, noise_std, angle_deg = 12, 5, 2.0, 0.3, 35
    phase_variance = 6 * noise_std**2 / (snapshots * amplitude**2 * size * (size**2 - 1))
    expected = np.degrees(np.sqrt(phase_variance) / (np.pi * np.cos(np.radians(angle_deg))))
    waveforms = np.full((snapshots, 1), amplitude)
    assert wlidoa.cramer_rao_bound_deg(
        wlidoa.SparseArray(range(size)), [angle_deg], waveforms, noise_std
    ) == pytest.approx(expected)


def test_cramer_rao_matches_a_numerical_fisher_matrix_for_two_sources():
    point = np.array([10, 17, 1, 0.3, -0.2, 0.8])

    def signal(p):
        return ARRAY.steering(p[:2]) @ (p[2:4] + 1j * p[4:])

    jacobian = np.array([(signal(point + step) - signal(point - step)) / 2e-6 for step in 1e-6 * np.eye(6)])
    expected = np.sqrt(np.diag(np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real / 0.01)))[:2]
    np.testing.assert_allclose(
        wlidoa.cramer_rao_bound_deg(ARRAY, point[:2], point[2:4] + 1j * point[4:], 0.1), expected, 1e-5
    )


def test_ziv_zakai_runs_from_the_prior_to_the_cramer_rao_bound():
    assert wlidoa.ziv_zakai_bound_deg(ARRAY, [0], [1], 1e4) == pytest.approx(np.degrees(0.5), rel=1e-2)
    bounds = [bound(ARRAY, [20], [1], 0.01) for bound in (wlidoa.ziv_zakai_bound_deg, wlidoa.cramer_rao_bound_deg)]
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-2)


def test_ziv_zakai_lies_between_cramer_rao_and_a_real_estimator_in_the_threshold_region():
    rng = np.random.default_rng(0)
    sines = rng.uniform(-1, 1, 300) * np.sin(np.radians(60))
    errors = [
        np.sin(
            np.radians(
                wlidoa.estimate(
                    wlidoa.simulate(ARRAY, [angle], snr_db=3, seed=rng).samples, ARRAY, "bartlett"
                ).best_guess_deg
            )
        )
        for angle in np.degrees(np.arcsin(sines))
    ] - sines
    ziv_zakai, cramer_rao = (
        bound(ARRAY, [0], [1], 10**-0.15) for bound in (wlidoa.ziv_zakai_bound_deg, wlidoa.cramer_rao_bound_deg)
    )
    assert 2 * cramer_rao < ziv_zakai < np.degrees(np.sqrt(np.mean(errors**2)))
