import pickle

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.base import manifold_of
from gnuradio.wlidoa.arrays.manifold import difference
from gnuradio.wlidoa.bindings import native
from gnuradio.wlidoa.simulation.scenes import complex_noise

ARRAYS = {
    "line": wlidoa.SparseArray([9, 0, 1, 4, 7], 0.4),
    "long line": wlidoa.SparseArray([3, 4, 700, 2047]),
    "circle": wlidoa.AntennaArray.circle(5, 0.2, 434e6),
    "scattered": wlidoa.AntennaArray([[0, 0], [1.3, -0.4], [-2, 0.7], [0.2, 3]], 434e6),
    "line off the grid": wlidoa.AntennaArray([[0, 0], [0, 0.31], [0, 1.4], [0, 9]], 434e6),
}
every_array = pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)
DIRECTIONS = np.array([-0.31, 0.0, 0.07])


def along(vectors, waves):
    """What is left of `vectors` across their waves."""
    return vectors - waves * np.sum(waves.conj() * vectors, axis=0) / np.sum(np.abs(waves) ** 2, axis=0)


@every_array
def test_steering_vectors_are_the_arrays_and_derivatives_match_differences(array):
    manifold = manifold_of(array)
    waves = manifold.steering_vectors(DIRECTIONS)
    np.testing.assert_allclose(along(array.steering(manifold.angles_deg(DIRECTIONS)), waves), 0, atol=1e-7)
    numeric = (manifold.steering_vectors(DIRECTIONS + 1e-8) - manifold.steering_vectors(DIRECTIONS - 1e-8)) / 2e-8
    np.testing.assert_allclose(
        along(manifold.derivatives(DIRECTIONS), waves), along(numeric, waves), rtol=1e-4, atol=1e-4
    )


@every_array
def test_a_used_array_can_be_pickled_and_some_of_its_sensors_selected(array):
    steering = manifold_of(array).steering_vectors(DIRECTIONS)
    copied = manifold_of(pickle.loads(pickle.dumps(array)))
    np.testing.assert_array_equal(copied.select(np.array([3, 0, 1])).steering_vectors(DIRECTIONS), steering[[3, 0, 1]])


@every_array
def test_the_quick_scan_is_the_plain_one(array):
    manifold, columns = manifold_of(array), complex_noise(np.random.default_rng(0), (array.sensors, 2))
    points = manifold.scan_points(2)
    visible = np.abs(difference(np.arange(points) / points)) <= manifold.limit
    quick, plain = manifold.scan(columns, points), manifold.beam(columns, difference(np.arange(points) / points))
    # A straight array off the grid is interpolated.
    np.testing.assert_allclose(
        quick[visible], plain[visible], atol=1e-2 if manifold.spacing and not manifold.on_grid else 1e-8
    )


@pytest.mark.filterwarnings("ignore:the sensors are multiples")
def test_aliases_give_the_same_samples():
    array = wlidoa.SparseArray([0, 2, 8], 0.6)
    manifold = manifold_of(array)
    aliases_deg = manifold.aliases_deg(0.1)
    assert len(aliases_deg) == 2
    np.testing.assert_allclose(array.steering(aliases_deg), array.steering(manifold.angles_deg(np.full(2, 0.1))))


# Directions of two numbers: azimuth and elevation in cycles, for antennas at x, y and z in wavelengths.
SPACE = np.random.default_rng(5).uniform(-1.2, 1.2, (13, 3))
PAIRS = np.array([[40, 25], [-175, -60], [179.5, 5], [-90, 80]]) / 360


def in_space(positions=SPACE, lowest_deg=-90):
    return native.Manifold(positions, native.FieldOfView.sky(lowest_deg), 0.06)


def closed_form(pairs, positions=SPACE):
    (x, y, z), (az, el) = positions.T[:, :, None], 2 * np.pi * np.transpose(pairs)
    return np.exp(2j * np.pi * (x * np.cos(el) * np.cos(az) - y * np.cos(el) * np.sin(az) + z * np.sin(el)))


def test_steering_vectors_and_both_derivatives_over_azimuth_and_elevation():
    steering, derivatives = closed_form(PAIRS), in_space().derivatives(PAIRS.ravel())
    np.testing.assert_allclose(in_space().steering_vectors(PAIRS.ravel()), steering, atol=1e-12)
    for number, step in enumerate(1e-7 * np.eye(2)):
        numeric = (closed_form(PAIRS + step) - closed_form(PAIRS - step)) / 2e-7
        np.testing.assert_allclose(along(derivatives[:, number::2], steering), along(numeric, steering), atol=1e-6)
    with pytest.raises(ValueError, match="two numbers"):
        in_space().steering_vectors(np.zeros(3))


def test_the_distance_between_two_directions_is_the_great_circles():
    for (az, el), (other_az, other_el) in np.random.default_rng(0).uniform(-1, 1, (20, 2, 2)) * [np.pi, np.pi / 2]:
        arc = np.arccos(np.sin(el) * np.sin(other_el) + np.cos(el) * np.cos(other_el) * np.cos(az - other_az))
        pairs = np.array([[az, el], [other_az, other_el]]) / (2 * np.pi)
        assert native.FieldOfView.distance(*pairs) == pytest.approx(arc / (2 * np.pi), abs=1e-12)


def test_the_sky_has_its_solid_angle_and_confines_directions():
    above = native.FieldOfView.sky(0)
    assert above.extent * (2 * np.pi) ** 2 == pytest.approx(2 * np.pi)
    np.testing.assert_allclose(360 * above.confine_pair(np.array([200, -10]) / 360), [-160, 0])
    np.testing.assert_allclose(360 * above.confine_pair(np.array([30, 100]) / 360), [-150, 80])


@pytest.mark.parametrize("pair", PAIRS)
def test_the_scan_finds_a_source_anywhere_on_the_sphere(pair):
    best, next_best = in_space().beam_peaks(closed_form([pair]), 2).reshape(2, 2)
    assert native.FieldOfView.distance(best, pair) < 0.06 / 4
    assert native.FieldOfView.distance(next_best, pair) > 0.06


def test_the_scan_of_a_flat_array_finds_two_sources_above_it():
    flat, pairs = SPACE * [1, 1, 0], np.array([[40, 45], [-130, 60]]) / 360
    peaks = in_space(flat, 0).beam_peaks(closed_form(pairs, flat) * [1, 0.9], 2).reshape(2, 2)
    assert max(map(native.FieldOfView.distance, peaks, pairs)) < 0.06 / 3
