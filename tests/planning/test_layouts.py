import itertools

import numpy as np
import pytest
from gnuradio.wlidoa import SparseArray
from gnuradio.wlidoa.planning import layouts
from gnuradio.wlidoa.planning.rating import pattern_db, rate_layout, sidelobe_db


def distances(elements):
    return {abs(a - b) for a in elements for b in elements}


@pytest.mark.parametrize("layout", layouts.TEXTBOOK.values())
def test_textbook_layouts_have_the_sensors_and_no_common_step(layout):
    for sensors in range(2, 70):
        array = SparseArray(layout(sensors))
        assert (array.sensors, array.step, array.elements[0]) == (sensors, 1, 0)


@pytest.mark.parametrize("layout", [layouts.minimum_redundancy, layouts.nested])
def test_every_distance_is_present(layout):
    for sensors in range(2, 40):
        assert distances(layout(sensors)) == set(range(max(layout(sensors)) + 1))


@pytest.mark.parametrize("sensors", range(3, 8))
def test_no_complete_layout_is_longer_than_minimum_redundancy(sensors):
    for aperture in range(max(layouts.minimum_redundancy(sensors)) + 1, sensors * (sensors - 1) // 2 + 1):
        for inner in itertools.combinations(range(2, aperture), sensors - 3):
            assert len(distances([0, 1, *inner, aperture])) <= aperture


def test_coprime_of_three_and_four():
    assert layouts.coprime(6) == [0, 3, 4, 6, 8, 9]


def test_a_small_search_finds_the_best_layout():
    best_db = min(sidelobe_db(SparseArray([0, *inner, 13])) for inner in itertools.combinations(range(1, 13), 3))
    assert sidelobe_db(SparseArray(layouts.lowest_sidelobes(5, 13))) == pytest.approx(best_db, abs=0.1)


def test_a_large_search_beats_chance_and_repeats():
    rng = np.random.default_rng(5)
    drawn = [[0, *rng.choice(np.arange(1, 61), 14, replace=False), 61] for _ in range(100)]
    found = layouts.lowest_sidelobes(16, 61)
    assert sidelobe_db(SparseArray(found)) < min(sidelobe_db(SparseArray(elements)) for elements in drawn)
    assert found == layouts.lowest_sidelobes(16, 61)


@pytest.mark.parametrize(("sensors", "length"), [(2, 5), (3, 0.7), (4, 9), (5, 3.3), (7, 20)])
def test_proposals_fit_the_length_and_are_unambiguous(sensors, length):
    for array in layouts.propose(sensors, length).values():
        assert (array.sensors, array.unambiguous_deg) == (sensors, 90)
        assert (array.size - 1) * array.spacing <= length + 1e-9


def test_the_searched_layout_improves_on_minimum_redundancy():
    proposed = layouts.propose(8)
    assert proposed["searched"].size > proposed["minimum-redundancy"].size
    assert sidelobe_db(proposed["searched"]) <= sidelobe_db(proposed["minimum-redundancy"]) + 0.01


def test_a_uniform_array_rates_as_in_the_textbooks():
    sensors, snr, snapshots = 64, 10, 50
    rating = rate_layout(SparseArray(range(sensors)), 10, snapshots, 0)
    assert rating.beam_width_deg == pytest.approx(np.degrees(0.886 / (sensors * 0.5)), rel=2e-3)
    assert rating.sidelobe_db == pytest.approx(-13.26, abs=0.02)
    variance = 6 / (snapshots * snr * sensors * (sensors**2 - 1)) / np.pi**2
    assert rating.std_deg == pytest.approx(np.degrees(np.sqrt(variance)))


def test_the_expected_accuracy_is_what_a_beamformer_reaches():
    array, rng = SparseArray([0, 1, 4, 7, 9]), np.random.default_rng(0)
    angles_deg = np.linspace(-2, 2, 801)

    def noise(*shape):
        return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)

    samples = 1 + 0.1 * noise(400, 1, 5) + 10 ** (-10 / 20) * noise(400, 10, 5)
    found_deg = angles_deg[np.argmax(np.sum(np.abs(samples @ array.steering(angles_deg).conj()) ** 2, axis=1), axis=1)]
    assert rate_layout(array, 10, 10, 0.1).std_deg == pytest.approx(np.std(found_deg), rel=0.12)


def test_the_pattern_is_at_half_power_at_the_beam_edge():
    array = SparseArray([3, 0, 9, 4], 0.4)
    assert pattern_db(array, [rate_layout(array, 0, 1, 0).beam_width_deg / 2]) == pytest.approx(-3.01, abs=0.01)
