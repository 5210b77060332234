"""Antennas off the grid, from their response to their estimates."""

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.base import SPEED_OF_LIGHT_M_S, wrapped_deg
from gnuradio.wlidoa.experiments import accuracy_arrays

CIRCLE = wlidoa.AntennaArray.circle(5, 0.33, SPEED_OF_LIGHT_M_S)
LINE = wlidoa.AntennaArray([[0, y] for y in (0, 0.43, 1.21, 2.04, 3.3, 3.71, 4.62, 5.5)], SPEED_OF_LIGHT_M_S)
GRID = wlidoa.SparseArray([0, 2, 7, 8, 11], 0.45)


def samples(array, angles_deg, seed=0):
    return wlidoa.simulate(array, angles_deg, snr_db=30, snapshots=500, signal="noise", seed=seed).samples


@pytest.mark.parametrize("channel", range(5))
def test_the_antenna_that_faces_a_source_leads_by_its_distance_from_the_others(channel):
    phases = np.angle(CIRCLE.steering([72 * channel])[:, 0] / CIRCLE.steering([72 * channel])[channel])
    paths = 0.33 * (np.cos(np.radians(72 * (np.arange(5) - channel))) - 1)
    np.testing.assert_allclose(np.exp(1j * phases), np.exp(2j * np.pi * paths), atol=1e-12)


def test_antennas_on_a_grids_points_have_its_angles():
    free = wlidoa.AntennaArray(GRID.positions, SPEED_OF_LIGHT_M_S)
    assert not free.full_circle
    ours, theirs = (wlidoa.estimate(samples(GRID, [-40, 15]), array) for array in (free, GRID))
    np.testing.assert_allclose(ours.angles_deg, theirs.angles_deg, atol=1e-2)
    np.testing.assert_allclose(ours.std_deg, theirs.std_deg, rtol=0.2)


@pytest.mark.parametrize("method", [name for name in wlidoa.METHODS if name != "coarray"])
@pytest.mark.parametrize(("array", "angle_deg"), [(CIRCLE, 179.5), (CIRCLE, -110), (LINE, -33)])
def test_every_method_serves_it(method, array, angle_deg):
    result = wlidoa.estimate(samples(array, [angle_deg]), array, method)
    assert result.status == "ok" and len(result.angles_deg) == 1
    assert abs(wrapped_deg(result.angles_deg - angle_deg)) < min(4, 0.05 + 3 * result.std_deg[0])


def test_a_method_that_needs_a_grid_names_one_that_does_not():
    with pytest.raises(ValueError, match="adaptive"):
        wlidoa.estimate(samples(CIRCLE, [10]), CIRCLE, "coarray")


def test_an_array_too_large_for_the_virtual_line_is_refused():
    with pytest.raises(ValueError, match="in metres"):
        wlidoa.AntennaArray.circle(5, 200, 868e6)


@pytest.mark.filterwarnings("ignore")
def test_a_retune_past_the_unambiguous_spacing_lists_the_true_direction():
    array = wlidoa.SparseArray.from_metres([0, 1, 4, 7, 9], 0.33, 433.92e6).at_frequency(868e6)
    result = wlidoa.estimate(samples(array, [50]), array)
    assert result.status == "ambiguous"
    assert np.sort(np.r_[result.angles_deg, result.aliases_deg]) == pytest.approx([-16.3, 50], abs=0.2)


def test_the_bound_on_a_circle_is_the_closed_form():
    waveforms, noise_std = np.ones((100, 1), complex), 0.1
    variance = noise_std**2 / (100 * 5 * (2 * np.pi * 0.33) ** 2)
    bounds_deg = [wlidoa.cramer_rao_bound_deg(CIRCLE, [angle], waveforms, noise_std)[0] for angle in (0, 100, -170)]
    np.testing.assert_allclose(bounds_deg, np.degrees(np.sqrt(variance)), rtol=1e-6)


@pytest.mark.parametrize("name", accuracy_arrays.SITUATIONS | accuracy_arrays.ABOVE_THE_HORIZON)
def test_a_real_circle_is_right_with_no_setting(name):
    situation = (accuracy_arrays.SITUATIONS | accuracy_arrays.ABOVE_THE_HORIZON)[name]
    trials = [
        accuracy_arrays.trial(situation, accuracy_arrays.CIRCLES, np.random.default_rng(k), False) for k in range(25)
    ]
    right, wrong, *_ = np.mean(trials, axis=0)
    assert right >= 0.84 and wrong <= 0.04


def test_clusters_from_one_snapshot_of_a_scattered_array():
    assert sum(accuracy_arrays.disc(14, np.random.default_rng(seed)) for seed in range(6)) >= 5
