import cvxpy as cp
import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.manifold import uniform_line
from gnuradio.wlidoa.estimation.completion import total_variation
from gnuradio.wlidoa.simulation.scenes import complex_noise

SIZE = 14
FREQUENCIES = np.array([-0.31, 0.05, 0.22])
SPARSE = np.array([0, 1, 3, 4, 7, 10, 12, 13])


def draw(positions, snapshots, noise_std):
    rng = np.random.default_rng(snapshots)
    columns = uniform_line(SIZE, positions).steering_vectors(FREQUENCIES) @ complex_noise(rng, (3, snapshots))
    return columns + noise_std * complex_noise(rng, columns.shape), noise_std * np.sqrt(columns.size)


def dual_value(solution, positions, columns, radius):
    return np.vdot(solution.dual[positions], columns).real - radius * np.linalg.norm(solution.dual)


@pytest.mark.parametrize("positions", [np.arange(SIZE), SPARSE], ids=["dual stage", "anm"])
@pytest.mark.parametrize("snapshots", [1, 3])
@pytest.mark.parametrize("noise_std", [0, 0.1])
def test_gridless_matches_the_semidefinite_program(positions, snapshots, noise_std):
    columns, radius = draw(positions, snapshots, noise_std)
    block = cp.Variable((SIZE + snapshots,) * 2, hermitian=True)
    toeplitz, signal = block[:SIZE, :SIZE], block[:SIZE, SIZE:]
    rules = [block >> 0, toeplitz[1:, 1:] == toeplitz[:-1, :-1], cp.norm(signal[positions] - columns, "fro") <= radius]
    cost = cp.real(toeplitz[0, 0] + cp.trace(block[SIZE:, SIZE:])) / 2
    optimum = cp.Problem(cp.Minimize(cost), rules).solve(cp.SCS, eps=1e-6)

    solution = total_variation.gridless(np.eye(SIZE)[positions], columns, radius)
    assert solution.converged
    assert solution.norm == pytest.approx(optimum, rel=1e-3)
    assert dual_value(solution, positions, columns, radius) == pytest.approx(optimum, rel=1e-3)
    assert SIZE * uniform_line(SIZE).scan(solution.dual, 4096).max() < 1 + 1e-4
    np.testing.assert_allclose(solution.signal, signal.value, atol=0.02)


@pytest.mark.parametrize(("snapshots", "noise_std"), [(1, 0), (1, 0.1), (2, 0.1)])
def test_basis_pursuit_matches_cvxpy(snapshots, noise_std):
    columns, radius = draw(SPARSE, snapshots, noise_std)
    grid = np.linspace(-0.5, 0.5, 256, endpoint=False)
    x = cp.Variable((len(grid), snapshots), complex=True)
    fits = cp.norm(uniform_line(SIZE, SPARSE).steering_vectors(grid) @ x - columns, "fro") <= radius + 1e-7
    optimum = cp.Problem(cp.Minimize(cp.sum(cp.norm(cp.hstack([cp.real(x), cp.imag(x)]), axis=1))), [fits]).solve()
    solution = total_variation.on_grid(np.eye(SIZE)[SPARSE], columns, radius, grid)
    assert solution.norm == pytest.approx(optimum, rel=1e-3)
    assert np.isin(solution.support, grid).all()


def test_support_is_exact_off_the_grid():
    columns, _ = draw(np.arange(32), 1, 0)
    np.testing.assert_allclose(
        np.sort(total_variation.gridless(np.eye(32), columns, 0).support), FREQUENCIES, atol=1e-6
    )


def test_results_dual_polynomial_reaches_one_at_the_sources():
    array = wlidoa.SparseArray([0, 1, 2, 5, 7, 10, 11, 14, 16, 19, 20])
    samples = wlidoa.simulate(array, [-25, 30], snapshots=3, seed=0).samples
    dual = wlidoa.estimate(samples, array, "wli-emac", noise_std=0).dual
    heights = np.linalg.norm(array.steering([-25, 30, 0], full=True).conj().T @ dual.T, axis=1)
    np.testing.assert_allclose(heights[:2], 1, atol=1e-3)
    assert heights[2] < 0.9
