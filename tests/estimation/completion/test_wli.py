"""The method wli: what its learned weights gain, and that its result comes from its completion."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation import adaptive, pipeline
from gnuradio.wlidoa.estimation.completion import subspace
from gnuradio.wlidoa.estimation.completion.admm import singular_values
from gnuradio.wlidoa.estimation.completion.weights import weight_matrix
from gnuradio.wlidoa.estimation.methods import Settings
from gnuradio.wlidoa.experiments.scoring import close_pair_deg, decibels, nmse, paper_frame, recovered
from gnuradio.wlidoa.messages import Frame
from gnuradio.wlidoa.simulation.scenes import PAPER_SCENES, random_array

TRUE_DEG = PAPER_SCENES["c"].angles_deg
WLI = Settings("wli")


def draws(count, *case, **options):
    return [paper_frame("c", *case, np.random.default_rng(seed), **options) for seed in range(count)]


def test_learned_weights_gain_12_db_and_uniform_ones_lose_it():
    uniform = wlidoa.Tuning(weights=(np.eye(30), np.eye(30)))
    errors = [
        [
            nmse(frame.full, wlidoa.complete(frame.samples, array, method, frame.noise_std, tuning=tuning).samples)
            for method, tuning in (("wli", None), ("wli", uniform), ("emac", None))
        ]
        for array, frame in draws(15, 59, 16, snr_db=40)
    ]
    learned_db, uniform_db, emac_db = decibels(np.median(errors, axis=0))
    assert learned_db < emac_db - 12
    assert uniform_db == pytest.approx(emac_db, abs=0.2)


@pytest.mark.parametrize(("size", "sensors", "snr_db"), [(59, 18, None), (101, 20, 30)])
def test_it_finds_exactly_the_five_sources_unaided(size, sensors, snr_db):
    cases = draws(12, size, sensors, snr_db=snr_db)
    results = [wlidoa.estimate(frame.samples, array, "wli") for array, frame in cases]
    assert sum(result.status == "ok" and recovered(TRUE_DEG, result.angles_deg) for result in results) >= 11


@pytest.mark.parametrize("draw", [193, 579])
def test_another_schedule_rescues_a_first_completion_of_high_rank(draw, monkeypatch):
    array, frame = paper_frame("c", 101, 20, np.random.default_rng([11, draw]), 40)
    assert nmse(frame.full, wlidoa.complete(frame.samples, array, "wli").samples) < 0.01
    monkeypatch.setattr(subspace, "_SENSORS_A_SOURCE", (0, 0, 0))
    assert nmse(frame.full, wlidoa.complete(frame.samples, array, "wli").samples) > 0.3


def test_a_close_pair_is_near_the_cramer_rao_bound():
    rng, errors_deg, bounds_deg = np.random.default_rng(0), [], []
    for _ in range(30):
        array, angles_deg = random_array(59, 25, rng), close_pair_deg(rng)
        frame = wlidoa.simulate(array, angles_deg, snr_db=30, seed=rng)
        errors_deg.append(wlidoa.estimate(frame.samples, array, "wli", 2).angles_deg - angles_deg)
        bounds_deg.append(wlidoa.cramer_rao_bound_deg(array, angles_deg, frame.waveforms, frame.noise_std))
    assert np.linalg.norm(errors_deg) < 1.5 * np.linalg.norm(bounds_deg)


@pytest.mark.parametrize("sources", [None, 5])
def test_a_blank_or_a_foreign_completion_gives_no_ok(sources):
    [(array, frame)] = draws(1, 59, 18)
    settings, frame = replace(WLI, sources=sources), Frame(frame.samples)
    filled = pipeline.fill(array, frame, settings)

    def read(samples):
        completion = replace(filled.completion, samples=samples)
        return pipeline.locate(array, frame, settings, replace(filled, completion=completion))

    assert read(filled.completion.samples).status == "ok"
    blank = read(np.zeros((1, 59), complex))
    assert blank.status == "ambiguous"
    assert blank.angles_deg.size == 0
    assert read(array.steering([5], full=True).T).status != "ok"


def test_the_weights_have_notches_at_the_sources_and_the_completion_has_their_rank():
    [(array, frame)] = draws(1, 59, 18)
    filled = pipeline.fill(array, Frame(frame.samples), WLI)
    left, right = map(weight_matrix, filled.weights)
    at_sources, elsewhere = (array.steering(angles, full=True)[:30] / 30**0.5 for angles in (TRUE_DEG, [-60, 10]))
    for weight in (left, right.T):
        assert np.linalg.norm(weight @ at_sources, axis=0).max() < 0.3
        assert np.linalg.norm(weight @ elsewhere, axis=0).min() > 0.9
    before, after = singular_values(array, Frame(frame.samples), WLI.row.variant, WLI.tuning, filled.completion.samples)
    assert np.sum(before > 1e-3 * before[0]) > 20
    assert np.sum(after > 1e-3 * after[0]) == 5


def test_the_first_two_stages_run_no_search_of_the_default_method(monkeypatch):
    monkeypatch.delattr(adaptive, "solve")
    [(array, frame)] = draws(1, 101, 25, snr_db=30)
    assert wlidoa.complete(frame.samples, array, "wli").noise_std == pytest.approx(frame.noise_std, rel=0.4)


@pytest.mark.parametrize("snapshots", [1, 4, 300])
@pytest.mark.parametrize(
    "array",
    [
        wlidoa.SparseArray([0, 2, 3, 9, 14, 15, 21, 25, 30, 33]),
        wlidoa.AntennaArray.circle(9, 0.3, 1e9),
        wlidoa.AntennaArray(np.outer([0, 0.13, 0.41, 0.55, 0.97, 1.2, 1.62, 1.9, 2.3], [0, 1]), 1e9),
    ],
    ids=["even grid", "circle", "uneven line"],
)
def test_any_array_and_any_number_of_snapshots(array, snapshots):
    frame = wlidoa.simulate(array, [12, 50], snr_db=30, snapshots=snapshots, seed=0)
    result = wlidoa.estimate(frame.samples, array, "wli")
    assert result.status == "ok"
    np.testing.assert_allclose(result.angles_deg, [12, 50], atol=1)
    assert nmse(frame.full, wlidoa.complete(frame.samples, array, "wli").samples) < 0.03


def test_sources_that_merge_stay_within_half_a_beam_of_true_ones():
    results = [wlidoa.estimate(frame.samples, array, "wli") for array, frame in draws(25, 59, 12, snr_db=40)]
    trusted_deg = np.concatenate([result.angles_deg for result in results if result.status == "ok"])
    apart = np.abs(np.sin(np.radians(trusted_deg))[:, None] - np.sin(np.radians(TRUE_DEG))).min(axis=1)
    assert len(apart) > 60
    assert apart.max() < 1 / 59


def test_too_many_sources_are_a_poor_fit_once_the_noise_level_is_known():
    cases = draws(10, 59, 8, snr_db=40)
    statuses = [
        wlidoa.estimate(frame.samples, array, "wli", noise_std=frame.noise_std).status for array, frame in cases
    ]
    assert "no_source" not in statuses
    assert statuses.count("poor_fit") >= 4
