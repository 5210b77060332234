"""What holds for every method, mostly as seeded properties."""

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation import adaptive
from gnuradio.wlidoa.simulation.scenes import complex_noise

ARRAY = wlidoa.SparseArray([0, 1, 3, 4, 8, 11, 13, 16, 18, 19, 22, 23])
ANGLES_DEG = [-31.0, 22.0]
every_method = pytest.mark.parametrize("method", wlidoa.METHODS)


def scene(method, seed=0, array=ARRAY, angles_deg=ANGLES_DEG):
    snapshots = 400 if method in ("coarray", "music", "root-music", "capon", "bartlett") else 1
    return wlidoa.simulate(array, angles_deg, [0, -2], snr_db=35, snapshots=snapshots, seed=seed)


def strongest(result, count=2):
    return np.sort(result.angles_deg[np.argsort(-result.powers_db)[:count]])


@every_method
def test_finds_two_sources_and_their_powers(method):
    result = wlidoa.estimate(scene(method).samples, ARRAY, method)
    np.testing.assert_allclose(strongest(result), ANGLES_DEG, atol=0.3)
    np.testing.assert_allclose(np.sort(result.powers_db)[-2:], [-2, 0], atol=0.7)
    assert result.best_guess_deg == result.angles_deg[np.argmax(result.powers_db)]
    assert np.all(np.diff(result.angles_deg) > 0)
    assert result.status == "ok"


@every_method
def test_a_given_count_is_kept(method):
    np.testing.assert_allclose(
        wlidoa.estimate(scene(method).samples, ARRAY, method, 2).angles_deg, ANGLES_DEG, atol=0.3
    )
    assert wlidoa.estimate(scene(method).samples, ARRAY, method, 0).angles_deg.size == 0


@every_method
def test_completion_has_the_inputs_shape_and_fills_the_gaps(method):
    frame = scene(method)
    completion = wlidoa.complete(frame.samples.squeeze(), ARRAY, method)
    assert completion.samples.shape == frame.full.squeeze().shape
    assert np.linalg.norm(completion.samples - frame.full) < 0.1 * np.linalg.norm(frame.full)


@every_method
@pytest.mark.parametrize("seed", range(3))
def test_scale_phase_and_channel_order_change_nothing_and_conjugating_mirrors(method, seed):
    samples = scene(method, seed).samples
    result = wlidoa.estimate(samples, ARRAY, method)
    tolerance_deg = 0.04 if method == "bp" else 1e-3
    for factor in (1e-150, 3e4 * np.exp(2j), 1e150):
        scaled = wlidoa.estimate(samples * factor, ARRAY, method)
        np.testing.assert_allclose(strongest(scaled), strongest(result), atol=tolerance_deg)
        assert scaled.powers_db.max() == pytest.approx(result.powers_db.max() + 20 * np.log10(abs(factor)), abs=0.01)
    order = np.random.default_rng(seed).permutation(ARRAY.sensors)
    shuffled = wlidoa.estimate(samples[:, order], wlidoa.SparseArray(ARRAY.elements[order]), method)
    np.testing.assert_allclose(strongest(shuffled), strongest(result), atol=tolerance_deg)
    np.testing.assert_allclose(
        strongest(wlidoa.estimate(samples.conj(), ARRAY, method)), -strongest(result)[::-1], atol=tolerance_deg
    )


@every_method
@pytest.mark.parametrize("spacing", [0.3, 0.5])
@pytest.mark.parametrize("angle_deg", [-90, 90])
def test_endfire_gives_no_nan_and_no_confident_wrong_end(method, spacing, angle_deg):
    array = wlidoa.SparseArray(ARRAY.elements, spacing)
    result = wlidoa.estimate(scene(method, 1, array, [angle_deg, 10]).samples, array, method)
    assert np.isfinite(np.hstack([result.angles_deg, result.powers_db, result.std_deg, result.residual_db])).all()
    assert abs(result.best_guess_deg) > 80
    assert result.status != "ok" or np.sign(result.best_guess_deg) == np.sign(angle_deg)


@every_method
@pytest.mark.parametrize(("value", "status"), [(np.nan, "invalid_input"), (np.inf, "invalid_input"), (0, "no_signal")])
def test_unsolvable_frames_get_a_status(method, value, status):
    samples = np.full(ARRAY.sensors, value, complex)
    result, completion = wlidoa.estimate(samples, ARRAY, method, 2), wlidoa.complete(samples, ARRAY, method)
    assert result.status == completion.status == status
    assert result.angles_deg.size == 0
    np.testing.assert_array_equal(completion.samples, np.zeros(ARRAY.size))


@every_method
def test_noise_alone_is_seldom_ok(method):
    rng = np.random.default_rng(0)
    shape = scene(method).samples.shape
    assert sum(wlidoa.estimate(complex_noise(rng, shape), ARRAY, method).status == "ok" for _ in range(8)) <= 1


@every_method
@pytest.mark.filterwarnings("ignore:the sensors are multiples")
def test_a_common_step_reports_each_source_once_inside_the_sector(method):
    array = wlidoa.SparseArray(2 * ARRAY.elements + 3)
    result = wlidoa.estimate(scene(method, 0, array, [-20, 12]).samples, array, method)
    np.testing.assert_allclose(strongest(result), [-20, 12], atol=0.3)
    assert np.abs(result.angles_deg).max() <= 30


@every_method
def test_a_dead_channel_is_left_out(method):
    samples = scene(method).samples.copy()
    samples[:, 4] = np.nan
    result = wlidoa.estimate(samples, ARRAY, method, live=np.arange(ARRAY.sensors) != 4)
    np.testing.assert_allclose(strongest(result), ANGLES_DEG, atol=0.3)


@pytest.mark.parametrize("method", ["adaptive", "wli", "wli-emac", "wli-demac", "emac"])
def test_switched_antennas(method):
    array = wlidoa.SparseArray(range(21))
    rng = np.random.default_rng(0)
    frame = wlidoa.simulate(array, ANGLES_DEG, snr_db=35, snapshots=5, seed=rng)
    live = np.array([rng.permutation(21) < 9 for _ in range(5)])
    result = wlidoa.estimate(np.where(live, frame.samples, np.nan), array, method, 2, live=live)
    np.testing.assert_allclose(result.angles_deg, ANGLES_DEG, atol=0.4)
    completed = wlidoa.complete(frame.samples, array, method, live=live).samples
    assert np.linalg.norm(completed - frame.full) < 0.1 * np.linalg.norm(frame.full)


@every_method
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:the sensors are multiples")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_inputs_give_finite_results(method, seed):
    rng = np.random.default_rng(seed)
    sensors = int(rng.integers(2, 7))
    array = wlidoa.SparseArray(rng.permutation(12)[:sensors], rng.choice([0.1, 0.5, 0.9]))
    shape = (40 if method in ("coarray", "capon") else int(rng.choice([1, 2, 5, 40])), sensors)
    odd = [np.ones(shape), complex_noise(rng, shape) ** 5, 1j * np.eye(*shape) + 1e-30, rng.integers(1, 3, shape) + 1j]
    samples = odd[seed % 4]
    result = wlidoa.estimate(samples, array, method, noise_std=[None, 0, 0.1][seed % 3])
    assert np.isfinite(np.hstack([result.angles_deg, result.powers_db, result.std_deg, result.best_guess_deg])).all()
    assert np.isfinite(wlidoa.complete(samples, array, method).samples).all()


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (np.ones(5), {}, "5 channels but the array has 12"),
        (np.ones((12, 40)), {}, "transpose"),
        (np.ones((0, 12)), {}, "shape"),
        (["a"] * 12, {}, "complex numbers"),
        (np.arange(12), {}, "real-valued"),
        (np.eye(12, dtype=complex), {}, "covariance=True"),
        (np.eye(12), {"covariance": True}, "needs sample_count"),
        (np.ones((40, 12)), {"covariance": True, "sample_count": 40}, "has shape"),
        (np.tri(12), {"covariance": True, "sample_count": 40}, "no covariance matrix"),
        (np.ones(12), {"method": "musik"}, "did you mean music"),
        (np.ones(12), {"method": "esprit"}, "choose from adaptive"),
        (np.ones(12), {"sources": 1.5}, "sources"),
        (np.ones(12), {"sources": 9}, "the most is 7"),
        (np.ones(12), {"noise_std": -1}, "noise_std"),
        (np.ones(12), {"array_error": 20}, "array_error"),
        (np.ones(12), {"live": [True]}, "live"),
        (np.ones(12), {"method": "coarray"}, "snapshots"),
        (np.ones(12), {"tuning": wlidoa.Tuning(gamma=1)}, "no expert settings"),
        (np.ones(12), {"method": "emac", "tuning": wlidoa.Tuning(pencil=30)}, "pencil"),
    ],
)
def test_misuse_names_its_cause(samples, options, cause):
    with pytest.raises(ValueError, match=cause):
        wlidoa.estimate(samples, ARRAY, **options)


def test_a_simulated_frame_in_place_of_its_samples_is_named():
    with pytest.raises(ValueError, match=r"the frame's \.samples"):
        wlidoa.estimate(scene("wli"), ARRAY, "wli")


@pytest.mark.parametrize("method", ["wli", "wli-emac", "demac", "anm", "bp"])
def test_one_search_gives_the_noise_level_and_the_status(method, monkeypatch):
    calls, solve = [], adaptive.solve
    monkeypatch.setattr(adaptive, "solve", lambda *arguments: calls.append(arguments) or solve(*arguments))
    assert wlidoa.estimate(scene(method).samples, ARRAY, method).status == "ok"
    assert len(calls) == 1
