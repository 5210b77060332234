"""The ADMM with full weight matrices, against cvxpy on the program as it is written."""

import cvxpy as cp
import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.bindings import native
from gnuradio.wlidoa.estimation.completion.lifting import Shape
from gnuradio.wlidoa.estimation.completion.weights import SubspaceWeight
from gnuradio.wlidoa.simulation.scenes import complex_noise

OBJECTIVE_TOLERANCE = 1e-3
SIZE = 11
SENSORS = [0, 1, 4, 6, 7, 10]


def two_waves(rng, snapshots):
    return np.exp(2j * np.pi * np.outer(np.arange(SIZE), [0.1, -0.23])) @ complex_noise(rng, (2, snapshots))


def optimum(lifting, left, right, measure, samples, observed, radius):
    line = cp.Variable(lifting.source.max() + 1, complex=True)
    signs = lifting.lift(np.full((measure.shape[1], samples.shape[1]), 1j)).imag
    lifted = cp.real(line)[lifting.source] + 1j * cp.multiply(signs, cp.imag(line)[lifting.source])
    misfit = (np.kron(np.eye(samples.shape[1]), measure) @ line - samples.ravel("F"))[observed.ravel("F")]
    fits = cp.norm(misfit) <= radius if radius else misfit == 0
    return cp.Problem(cp.Minimize(cp.normNuc(left @ lifted @ right)), [fits]).solve(cp.SCS, eps=1e-5)


def assert_optimal(lifting, left, right, rng, snapshots, radius, on_grid=True, switched=False):
    """`left` and `right` are as large as the matrix, or as one block and then stand for each."""
    measure = np.eye(SIZE) if on_grid else complex_noise(rng, (len(SENSORS), SIZE)) / 3
    samples = measure @ two_waves(rng, snapshots) + 0.05 * complex_noise(rng, (len(measure), snapshots))
    observed = np.isin(np.arange(SIZE), SENSORS) if on_grid else np.ones(len(SENSORS), bool)
    observed = np.tile(observed[:, None], snapshots)
    observed[1, -1] = not switched

    sides = SubspaceWeight.of_left(left), SubspaceWeight.of_right(right)
    solver = native.AdmmSolver(lifting, *(side.core for side in sides))
    if not on_grid:
        solver.measure_through(measure)
    ours, info = solver.solve(samples, observed, radius)
    rows, cols = lifting.source.shape
    left, right = np.kron(np.eye(rows // left.shape[1]), left), np.kron(np.eye(cols // len(right)), right)

    assert info.status == native.AdmmStatus.solved
    assert np.linalg.norm((measure @ ours - samples)[observed]) <= radius + 1e-5
    expected = optimum(lifting, left, right, measure, samples, observed, radius)
    assert np.linalg.norm(left @ lifting.lift(ours) @ right, "nuc") == pytest.approx(expected, rel=OBJECTIVE_TOLERANCE)


@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize("radius", [0, 0.2])
@pytest.mark.parametrize("snapshots", [1, 3])
def test_weights_that_spare_the_signals_subspace(snapshots, radius, on_grid):
    rng = np.random.default_rng(snapshots)
    basis = np.linalg.qr(two_waves(rng, 2)[:6] + 0.05 * complex_noise(rng, (6, 2)))[0]
    left = SubspaceWeight(basis, np.array([0.1, 0.2]), 1).matrix
    lifting = Shape("hankel", SIZE, 6).lifting(snapshots)
    assert_optimal(lifting, left, left.T, rng, snapshots, radius, on_grid, switched=snapshots > 1)


@pytest.mark.parametrize(
    ("shape", "snapshots", "left", "right"),
    [
        (Shape("hankel", SIZE, 5), 1, (5, 5), (7, 7)),
        (Shape("hankel", SIZE, 5), 1, (8, 5), (7, 9)),
        (Shape("hankel", SIZE, 5), 1, (4, 5), (7, 5)),
        (Shape("hankel", SIZE, 7), 2, (7, 7), (10, 10)),
        (Shape("hankel", SIZE, 4, time_pencil=2), 2, (4, 4), (8, 8)),
        (Shape("double-hankel", SIZE, 8), 1, (8, 8), (8, 8)),
        (Shape("double-hankel", SIZE, 9), 2, (9, 9), (3, 3)),
        (Shape("toeplitz", SIZE, 6), 1, (6, 6), (6, 6)),
        (Shape("wrap-hankel", SIZE, 4), 1, (4, 4), (11, 11)),
    ],
    ids=str,
)
def test_any_matrices_that_fit(shape, snapshots, left, right):
    rng = np.random.default_rng(0)
    assert_optimal(shape.lifting(snapshots), complex_noise(rng, left), complex_noise(rng, right), rng, snapshots, 0.1)


@pytest.mark.parametrize("method", ["wli", "emac"])
@pytest.mark.parametrize(("snapshots", "right_rows", "noise_std"), [(1, 7, 0), (1, 7, 0.1), (2, 14, 0.1), (7, 7, 0.1)])
def test_complete_returns_the_optimum_for_the_users_matrices(method, snapshots, right_rows, noise_std):
    rng = np.random.default_rng(1)
    left, right = complex_noise(rng, (5, 5)), complex_noise(rng, (right_rows, right_rows))
    samples = two_waves(rng, snapshots) + 0.1 * complex_noise(rng, (SIZE, snapshots))
    tuning = wlidoa.Tuning(pencil=5, weights=(1e-9 * left, right))
    ours = wlidoa.complete(samples[SENSORS].T, wlidoa.SparseArray(SENSORS), method, noise_std, tuning=tuning)

    lifting = Shape("hankel", SIZE, 5).lifting(snapshots)
    right = np.kron(np.eye(7 * snapshots // right_rows), right)
    observed = np.tile(np.isin(np.arange(SIZE), SENSORS)[:, None], snapshots)
    radius = noise_std * np.sqrt(observed.sum())
    expected = optimum(lifting, left, right, np.eye(SIZE), samples, observed, radius)
    assert ours.status == "ok"
    assert np.linalg.norm((ours.samples.T - samples)[observed]) <= radius + 1e-5
    cost = np.linalg.norm(left @ lifting.lift(ours.samples.T) @ right, "nuc")
    assert cost == pytest.approx(expected, rel=OBJECTIVE_TOLERANCE)


@pytest.mark.parametrize(
    ("left", "cause"),
    [
        (np.eye(5), "6 by 6"),
        (np.zeros((6, 6)), "not all 0"),
        (np.full((6, 6), np.nan), "finite"),
        (np.ones((6, 6, 6)), "matrices"),
        (np.ones(6) * 1j, "above 0"),
        ([[1, 2], [3]], "matrices"),
    ],
)
def test_matrices_that_do_not_fit_are_refused(left, cause):
    with pytest.raises(ValueError, match=cause):
        wlidoa.complete(np.ones(6), wlidoa.SparseArray(SENSORS), "wli", tuning=wlidoa.Tuning(weights=(left, np.eye(6))))


def test_the_history_ends_with_the_reported_residuals():
    side = SubspaceWeight.of_left(np.diag(np.arange(1.0, 7))).core
    solver = native.AdmmSolver(Shape("hankel", SIZE, 6).lifting(1), side, side)
    info = solver.solve(two_waves(np.random.default_rng(0), 1), np.isin(np.arange(SIZE), SENSORS)[:, None])[1]
    assert solver.history()[-1] == (info.iterations, info.primal_residual, info.dual_residual)
    assert max(solver.history()[0][1:]) > max(solver.history()[-1][1:])
