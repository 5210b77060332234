import pickle

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.base import SPEED_OF_LIGHT_M_S as C
from gnuradio.wlidoa.estimation.methods import TABLE
from gnuradio.wlidoa.experiments import accuracy_arrays

pytestmark = pytest.mark.filterwarnings("ignore:the sensors are multiples")

LINE = wlidoa.SparseArray([0, 1, 2, 3, 4, 6, 7], 0.48)
CIRCLE = wlidoa.AntennaArray.circle(7, 0.5, C)
SIDEWAYS = wlidoa.AntennaArray([[0.45 * x, 0] for x in (0, 1, 2, 4, 6)], C)
OFF_THE_GRID = wlidoa.AntennaArray([[0, y] for y in range(5)], C)


def samples_of(array, angles_deg, powers_db=None, snapshots=200, snr_db=25, seed=1):
    frame = wlidoa.simulate(array, angles_deg, powers_db, snr_db=snr_db, snapshots=snapshots, signal="noise", seed=seed)
    return frame.samples


def assert_found(result, angles_deg, atol=1.0):
    assert result.status == "ok" and not len(result.aliases_deg)
    np.testing.assert_allclose(result.angles_deg, angles_deg, atol=atol)


def methods_for(array):
    return [name for name, row in TABLE.items() if array.grid_points is not None or not row.needs_grid]


@pytest.mark.parametrize("method", TABLE)
def test_every_method_rules_out_the_aliases_of_a_wide_grid(method):
    array = wlidoa.SparseArray([0, 1, 2, 4, 5], 1.0)
    samples = samples_of(array, [50])
    assert wlidoa.estimate(samples, array, method).status == "ambiguous"
    assert_found(wlidoa.estimate(samples, array, method, sector_deg=(20, 80)), [50])


@pytest.mark.parametrize("method", methods_for(SIDEWAYS))
@pytest.mark.parametrize(
    ("array", "sector_deg", "angle_deg"), [(SIDEWAYS, (-170, -10), -70), (OFF_THE_GRID, (20, 80), 50)]
)
def test_every_method_rules_out_mirrors_and_aliases_off_a_grid(method, array, sector_deg, angle_deg):
    samples = samples_of(array, [angle_deg], snapshots=40)
    assert wlidoa.estimate(samples, array).status != "ok"
    assert_found(wlidoa.estimate(samples, array, method, sector_deg=sector_deg), [angle_deg])


@pytest.mark.parametrize("method", TABLE)
@pytest.mark.parametrize("sources", [None, 1])
def test_a_source_outside_is_neither_reported_nor_moved_inside(method, sources):
    alone = wlidoa.estimate(samples_of(LINE, [-30]), LINE, method, sources, sector_deg=(10, 70))
    assert alone.status == "no_source" and not len(alone.angles_deg) and 10 <= alone.best_guess_deg <= 70
    both = samples_of(LINE, [-30, 35], [0, -4])
    assert_found(wlidoa.estimate(both, LINE, method, sources, sector_deg=(10, 70)), [35], atol=2)


@pytest.mark.parametrize("sources", [None, 1, 2])
def test_a_weak_source_is_found_beside_a_strong_one_outside(sources):
    samples = samples_of(CIRCLE, [-100, 50], [0, -20], snr_db=35)
    assert_found(wlidoa.estimate(samples, CIRCLE, sources=sources, sector_deg=(20, 80)), [50])


@pytest.mark.parametrize("sector_deg", [(150, -150), (150, 210), (-210, -150), np.array([150, -150])])
def test_a_sector_may_cross_the_back(sector_deg):
    samples = samples_of(CIRCLE, [-160, 20, 165])
    assert_found(wlidoa.estimate(samples, CIRCLE, sector_deg=sector_deg), [-160, 165])


def test_a_square_a_wavelength_wide_and_a_learned_line_lose_their_aliases():
    square = wlidoa.AntennaArray([[0, 0], [0, 1], [1, 0], [1, 1]], C)
    assert wlidoa.estimate(samples_of(square, [90]), square).status != "ok"
    assert_found(wlidoa.estimate(samples_of(square, [90]), square, sector_deg=(70, 110)), [90])
    gains, angles_deg = np.exp(1j * np.arange(5) ** 2), np.arange(10, 71, 5)
    learned = wlidoa.learn_array(OFF_THE_GRID, angles_deg, OFF_THE_GRID.steering(angles_deg).T * gains)
    samples = samples_of(OFF_THE_GRID, [22, 50]) * gains
    assert_found(wlidoa.estimate(samples, learned, sector_deg=(10, 70)), [22, 50])
    assert_found(wlidoa.estimate(samples, pickle.loads(pickle.dumps(learned)), sector_deg=(10, 70)), [22, 50])


def test_aliases_inside_the_sector_stay_ambiguous():
    grid = wlidoa.SparseArray([0, 1, 2, 4], 1.0)
    alias_deg = np.degrees(np.arcsin(np.sin(np.radians(50)) - 1))
    for array, sector_deg, both_deg in (
        (grid, (-20, 80), [alias_deg, 50]),
        (OFF_THE_GRID, (-20, 80), [alias_deg, 50]),
        (SIDEWAYS, (-60, 120), [-50, 50]),
    ):
        result = wlidoa.estimate(samples_of(array, [50]), array, sector_deg=sector_deg)
        assert result.status == "ambiguous"
        np.testing.assert_allclose(np.sort([*result.angles_deg, *result.aliases_deg]), both_deg, atol=0.5)


@pytest.mark.parametrize("array", [LINE, CIRCLE, OFF_THE_GRID])
def test_the_edge_belongs_to_the_sector_and_a_few_degrees_past_it_do_not(array):
    results = [wlidoa.estimate(samples_of(array, [20], seed=k), array, sector_deg=(20, 60)) for k in range(10)]
    found_deg = np.concatenate([result.angles_deg for result in results if result.status == "ok"])
    assert len(found_deg) >= 8 and (found_deg >= 20).all() and (found_deg < 20.3).all()
    assert wlidoa.estimate(samples_of(array, [17]), array, sector_deg=(20, 60)).status == "no_source"


def test_what_clipping_makes_of_sources_outside_is_not_ok():
    for seed in range(5):
        samples = samples_of(LINE, [-40, -5], snapshots=1000, seed=seed)
        clipped = np.clip(samples.real, -0.5, 0.5) + 1j * np.clip(samples.imag, -0.5, 0.5)
        assert wlidoa.estimate(clipped, LINE, sector_deg=(15, 80)).status != "ok"


def test_the_completion_fills_in_the_alias_that_is_in_the_sector():
    array = wlidoa.SparseArray([0, 2, 4, 8])
    frame = wlidoa.simulate(array, [50], seed=0)
    completed = wlidoa.complete(frame.samples, array, sector_deg=(20, 80)).samples
    np.testing.assert_allclose(completed, frame.waveforms @ array.steering([50], full=True).T, atol=1e-4)


def test_on_flawed_arrays_a_source_outside_gives_no_bearing():
    arrays = accuracy_arrays.LINES + accuracy_arrays.CIRCLES
    alone, right, wrong = np.sum(
        [accuracy_arrays.beside_a_sector(arrays, np.random.default_rng(k)) for k in range(30)], 0
    )
    assert alone == 0 and right >= 27 and wrong <= 1


def test_the_whole_compass_is_no_sector():
    samples = samples_of(LINE, [10])
    plain = wlidoa.estimate(samples, LINE)
    for sector_deg in ((-180, 180), (0, 360), (-90, 90)):
        np.testing.assert_allclose(wlidoa.estimate(samples, LINE, sector_deg=sector_deg).angles_deg, plain.angles_deg)


@pytest.mark.parametrize(
    ("sector_deg", "words"),
    [
        (60, "two angles"),
        ("20,80", "two angles"),
        ((10, 20, 30), "two angles"),
        (np.array(5), "two angles"),
        ((10, "x"), "each angle of sector_deg"),
        ((10, np.nan), "each angle of sector_deg"),
        ((0, 400), "each angle of sector_deg"),
        ((30, 30), "0 degrees wide"),
        ((-300, 300), "600 degrees wide"),
        ((80, 20), "lower one first"),
        ((60, 120), "behind this straight array"),
    ],
)
def test_a_bad_sector_is_refused_with_its_cause(sector_deg, words):
    with pytest.raises(ValueError, match=words):
        wlidoa.estimate(np.ones(LINE.sensors, complex), LINE, sector_deg=sector_deg)
