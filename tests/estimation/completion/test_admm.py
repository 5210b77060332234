import cvxpy
import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.bindings import INSTRUCTION_SETS, load, native
from gnuradio.wlidoa.experiments import baselines
from gnuradio.wlidoa.experiments.baselines import Program
from gnuradio.wlidoa.simulation.scenes import complex_noise, random_array

OBJECTIVE_TOLERANCE = 1e-3


def draw(size, method="wli-emac", snr_db=None, snapshots=1, sensors=9, **tuning):
    rng = np.random.default_rng(size)
    array = random_array(size, sensors, rng)
    frame = wlidoa.simulate(array, rng.uniform(-70, 70, 3), snr_db=snr_db, snapshots=snapshots, seed=rng)
    return array, frame, Program.of(array, frame.samples, frame.noise_std, method, wlidoa.Tuning(**tuning))


def assert_optimal(array, frame, program, method, **tuning):
    completion = wlidoa.complete(frame.samples, array, method, frame.noise_std, tuning=wlidoa.Tuning(**tuning))
    assert completion.status == "ok"
    assert np.linalg.norm(completion.samples[:, array.elements] - frame.samples) <= program.radius * 1.000001 + 1e-12
    optimum = program.objective(program.scs(1e-5)[0])
    assert program.objective(completion.samples.T) == pytest.approx(optimum, rel=OBJECTIVE_TOLERANCE)


@pytest.mark.parametrize("size", [24, 25])
@pytest.mark.parametrize("snr_db", [None, 15])
@pytest.mark.parametrize("method", ["emac", "wli-emac", "wli-demac"])
def test_objective_matches_cvxpy(size, snr_db, method):
    assert_optimal(*draw(size, method, snr_db), method)


@pytest.mark.parametrize(
    "tuning", [{"lifting": "toeplitz"}, {"lifting": "wrap-hankel"}, {"pencil": 5}, {"time_pencil": 2}]
)
def test_other_liftings_match_cvxpy(tuning):
    assert_optimal(*draw(13, "wli-emac", 20, snapshots=3, sensors=6, **tuning), "wli-emac", **tuning)


def test_folding_many_snapshots_loses_nothing():
    assert_optimal(*draw(9, "wli-emac", 20, snapshots=7, sensors=4), "wli-emac")


@pytest.mark.parametrize("gamma", [10.0, 1e4])
def test_fixed_gamma_matches_cvxpy(gamma):
    array, frame, program = draw(21, snr_db=15)
    scale = np.sqrt(np.mean(np.abs(frame.samples) ** 2))

    def cost(signal):
        misfit = np.linalg.norm((signal - program.samples)[program.observed]) / scale
        return program.objective(signal) / scale + gamma / 2 * misfit**2

    ours = wlidoa.complete(frame.samples, array, "wli-emac", tuning=wlidoa.Tuning(gamma=gamma)).samples.T
    assert cost(ours) == pytest.approx(cost(program.scs(1e-6, gamma)[0]), rel=OBJECTIVE_TOLERANCE)


@pytest.mark.parametrize("radius", [0, 0.3])
def test_a_linear_measurement_of_the_line_matches_cvxpy(radius):
    rng, size, rows = np.random.default_rng(0), 15, 8
    measure = complex_noise(rng, (7, size))
    samples = measure @ np.exp(2j * np.pi * np.outer(np.arange(size), [0.1, -0.23])).sum(axis=1, keepdims=True)
    entries = np.add.outer(np.arange(rows), np.arange(rows))
    line = cvxpy.Variable(size, complex=True)
    hankel = cvxpy.vstack([line[row : row + rows] for row in range(rows)])
    fits = cvxpy.norm(measure @ line - samples[:, 0]) <= radius
    optimum = cvxpy.Problem(cvxpy.Minimize(cvxpy.normNuc(hankel)), [fits]).solve(cvxpy.SCS, eps=1e-6)

    solver = native.AdmmSolver(native.Lifting(native.Structure.hankel, size, rows), np.ones(rows), np.ones(rows))
    solver.measure_through(measure)
    ours = solver.solve(samples, np.ones(samples.shape, bool), radius)[0][:, 0]
    assert np.linalg.norm(measure @ ours - samples[:, 0]) <= radius + 1e-6
    assert np.linalg.norm(ours[entries], "nuc") == pytest.approx(optimum, rel=OBJECTIVE_TOLERANCE)


def test_cold_start_repeats_and_warm_start_stops_at_once():
    program = draw(31)[2]
    solver = native.AdmmSolver(program.lifting, *program.weights)
    (first, cold), (again, repeat) = (solver.solve(program.samples, program.observed) for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert cold.iterations == repeat.iterations > 10
    assert solver.solve(1e3 * program.samples, program.observed, warm=True)[1].iterations == 1


def test_running_out_of_iterations_is_a_status():
    array, frame, _ = draw(31)
    tuning = wlidoa.Tuning(max_iterations=3)
    completion = wlidoa.complete(frame.samples, array, "emac", 0, tuning=tuning)
    assert (completion.status, completion.iterations) == ("not_converged", 3)
    assert completion.primal_residual > tuning.tolerance
    assert wlidoa.estimate(frame.samples, array, "emac", tuning=tuning).status == "not_converged"


def test_too_narrow_factors_are_reported():
    assert draw(31)[2].admm(width=1, max_iterations=300)[1].status == native.AdmmStatus.width_binds


def test_noise_ball_around_zero_gives_zero():
    array, frame, _ = draw(21)
    assert not wlidoa.complete(frame.samples, array, "emac", noise_std=100).samples.any()


def test_misuse_is_an_error():
    program = draw(21)[2]
    with pytest.raises(ValueError, match="one left weight a row"):
        native.AdmmSolver(program.lifting, np.ones(3), np.ones(3))
    with pytest.raises(ValueError, match="finite"):
        native.AdmmSolver(program.lifting, *program.weights).solve(program.samples * np.nan, program.observed)


@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
def test_every_build_converges_to_the_numpy_solution(instruction_set):
    program, build = draw(25, sensors=12)[2], load(instruction_set)
    solver = build.AdmmSolver(build.Lifting(build.Structure.hankel, 25, 13), *program.weights, tolerance=1e-8)
    expected = baselines.admm(program.samples[:, 0], program.observed[:, 0], program.weights[0], 13, 2000)
    np.testing.assert_allclose(solver.solve(program.samples, program.observed)[0][:, 0], expected, atol=1e-4)
