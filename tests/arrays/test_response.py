import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.base import response_of
from gnuradio.wlidoa.arrays.response import Response, difference
from gnuradio.wlidoa.arrays.series import StraightResponse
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
def test_waves_are_the_arrays_steering_and_slopes_their_derivatives(array):
    response = response_of(array)
    waves = response.waves(DIRECTIONS)
    np.testing.assert_allclose(along(array.steering(response.angles_deg(DIRECTIONS)), waves), 0, atol=1e-7)
    numeric = (response.waves(DIRECTIONS + 1e-8) - response.waves(DIRECTIONS - 1e-8)) / 2e-8
    np.testing.assert_allclose(along(response.slopes(DIRECTIONS), waves), along(numeric, waves), rtol=1e-4, atol=1e-4)


@every_array
def test_the_core_has_the_same_response(array):
    response = response_of(array)
    waves, slopes = response.core.waves_and_slopes(DIRECTIONS)
    np.testing.assert_allclose(waves, response.waves(DIRECTIONS), atol=1e-9)
    np.testing.assert_allclose(along(slopes, waves), along(response.slopes(DIRECTIONS), waves), atol=1e-6)


@every_array
def test_the_quick_scan_is_the_plain_one(array):
    response, columns = response_of(array), complex_noise(np.random.default_rng(0), (array.sensors, 2))
    points = response.scan_points(2)
    visible = np.abs(difference(np.arange(points) / points)) <= response.limit
    quick, plain = response.scan(columns, points), Response.scan(response, columns, points)
    # A straight array off the grid is interpolated.
    np.testing.assert_allclose(
        quick[visible], plain[visible], atol=1e-2 if isinstance(response, StraightResponse) else 1e-8
    )


@pytest.mark.filterwarnings("ignore:the sensors are multiples")
def test_aliases_give_the_same_samples():
    array = wlidoa.SparseArray([0, 2, 8], 0.6)
    response = response_of(array)
    aliases_deg = response.aliases_deg(0.1)
    assert len(aliases_deg) == 2
    np.testing.assert_allclose(array.steering(aliases_deg), array.steering(response.angles_deg(np.full(2, 0.1))))
