"""Frames whose live channels keep changing, and frames too large for a method."""

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation import dropouts
from gnuradio.wlidoa.estimation.problem import Problem
from gnuradio.wlidoa.messages import Frame
from gnuradio.wlidoa.simulation.scenes import complex_noise

ANGLES_DEG = [-20, 30]
ARRAY = wlidoa.SparseArray([0, 1, 3, 4, 8, 11, 13, 16, 19, 20, 24, 25, 28, 29, 30, 32])


def scene(snapshots, missing, snr_db=20):
    """The clean signal on the whole grid, the samples with NaN in their gaps, and which are live."""
    rng = np.random.default_rng(1)
    waves = wlidoa.SparseArray(range(ARRAY.size)).steering(ANGLES_DEG)
    full = complex_noise(rng, (snapshots, 2)) @ waves.T
    samples = full[:, ARRAY.elements] + 10 ** (-snr_db / 20) * complex_noise(rng, (snapshots, ARRAY.sensors))
    if missing == "switched":
        live = rng.random(samples.shape).argsort(axis=1) < 6
    else:
        live = rng.random(samples.shape) > missing
    return full, np.where(live, samples, np.nan), live


def assert_found(result):
    assert result.status == "ok"
    assert np.all(np.abs(result.angles_deg - ANGLES_DEG) < np.minimum(4 * result.std_deg, 0.3))


def worst_error(completed, full):
    return np.sqrt(np.mean(np.abs(completed - full) ** 2, axis=1)).max()


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(dropouts, "_TABLE_BYTES", 400_000)


def test_em_gives_the_closed_form_of_a_monotone_pattern():
    samples = complex_noise(np.random.default_rng(0), (4000, 2)) @ np.array([[1, 0.8j], [0, 0.6]])
    live = np.ones(samples.shape, bool)
    live[3000:, 1] = False
    x, y = samples[:3000].T
    slope, power = np.vdot(x, y) / np.vdot(x, x), np.mean(np.abs(samples[:, 0]) ** 2)
    second = np.mean(np.abs(y - slope * x) ** 2) + abs(slope) ** 2 * power
    expected = np.array([[power, power * slope.conj()], [power * slope, second]])
    assert dropouts.pooled(samples * live, live).covariance == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("snr_db", [0, 20, 200])
def test_a_long_record_becomes_one_group(snr_db):
    full, samples, live = scene(300, 0.15, snr_db)
    assert len(Problem.of(ARRAY, Frame(samples, live=live)).groups) == 1
    assert_found(wlidoa.estimate(samples, ARRAY, live=live))
    assert worst_error(wlidoa.complete(samples, ARRAY, live=live).samples, full) < 1.2 * 10 ** (-snr_db / 20) + 1e-3


def test_dropouts_make_no_source_of_noise():
    rng = np.random.default_rng(2)
    for _ in range(5):
        noise = complex_noise(rng, (200, ARRAY.sensors))
        assert wlidoa.estimate(noise, ARRAY, live=rng.random(noise.shape) > 0.2).status == "no_source"


def test_few_sets_stay_as_they_are():
    _, samples, live = scene(8, 0.2)
    groups = Problem.of(ARRAY, Frame(np.tile(np.nan_to_num(samples), (50, 1)), live=np.tile(live, (50, 1)))).groups
    assert [list(group.channels) for group in groups] == [list(np.flatnonzero(m)) for m in np.unique(live, axis=0)]


@pytest.mark.parametrize("missing", [0.1, 0.4, "switched"])
def test_short_and_switched_records_are_merged_on_measured_samples(missing, little_memory):
    _, samples, live = scene(60, missing)
    problem = Problem.of(ARRAY, Frame(samples, live=live))
    assert len(problem.groups) < 25 < len(problem.whole.groups)
    assert all(live[np.ix_(group.snapshots, group.channels)].all() for group in problem.groups)
    assert problem.whole.values == live.sum() and (missing != 0.1 or problem.values > 2 / 3 * live.sum())
    assert_found(wlidoa.estimate(samples, ARRAY, live=live))


@pytest.mark.parametrize("method", ["adaptive", "emac"])
def test_snapshots_that_the_search_left_out_are_completed(method, little_memory, monkeypatch):
    _, samples, live = scene(40, "switched", 40)
    assert Problem.of(ARRAY, Frame(samples, live=live)).count < 40
    completed = wlidoa.complete(samples, ARRAY, method, 0.01, live=live).samples
    monkeypatch.undo()
    assert worst_error(completed, wlidoa.complete(samples, ARRAY, method, 0.01, live=live).samples) < 0.05


@pytest.mark.parametrize(
    ("method", "snapshots", "words"),
    [
        ("emac", 8, "8,388,608"),
        ("wli-demac", 5, "8,388,608"),
        ("anm", 8200, "16,777,216"),
        ("emac", 8200, "16,777,216"),
    ],
)
def test_what_cannot_fit_is_refused(method, snapshots, words):
    array = wlidoa.SparseArray([*range(15), 2047])
    with pytest.raises(ValueError, match=f"limit of {words}.*adaptive"):
        wlidoa.estimate(complex_noise(np.random.default_rng(0), (snapshots, 16)), array, method)


@pytest.mark.parametrize(("snapshots", "missing"), [(20, 0.4), (60, 0.4), (60, 0.1)])
def test_many_small_sets_give_no_ghost(snapshots, missing):
    _, samples, live = scene(snapshots, missing)
    assert_found(wlidoa.estimate(samples, ARRAY, live=live))
