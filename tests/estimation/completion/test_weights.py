import cvxpy as cp
import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation import pipeline
from gnuradio.wlidoa.estimation.completion.lifting import Shape
from gnuradio.wlidoa.estimation.completion.weights import geometry_weights
from gnuradio.wlidoa.estimation.methods import Settings
from gnuradio.wlidoa.experiments.scoring import paper_frame
from gnuradio.wlidoa.messages import Frame


def bases(shape):
    """The paper's A_n."""
    return [(shape.block() == n) / np.sqrt(np.sum(shape.block() == n)) for n in range(shape.size)]


@pytest.mark.parametrize("shape", [Shape("hankel", 21, 11), Shape("hankel", 20, 10), Shape("double-hankel", 21, 13)])
@pytest.mark.parametrize("bounds", [(0.5, 1.5), (0.8, 3.0)])
def test_geometry_weights_solve_the_papers_program(shape, bounds):
    observed = np.isin(np.arange(shape.size), [0, 2, 3, 8, 11, 17, 19])
    missing = [basis**2 for basis, seen in zip(bases(shape), observed, strict=True) if not seen]

    def cost(left, right):
        return sum(cp.maximum(a.sum(axis=1) @ left / len(a), a.sum(axis=0) @ right / len(a.T)) for a in missing)

    sides = [cp.Variable(length) for length in shape.block().shape]
    limits = [rule for w in sides for rule in (cp.sum(w) == w.size, w >= bounds[0], w <= bounds[1])]
    ours = geometry_weights(shape, observed, bounds)
    assert cost(*ours).value == pytest.approx(cp.Problem(cp.Minimize(cost(*sides)), limits).solve(), rel=1e-6)
    for side in ours:
        assert side.mean() == pytest.approx(1)
        assert bounds[0] - 1e-9 <= side.min() <= side.max() <= bounds[1] + 1e-9


def test_own_weights_replace_the_design():
    array, frame = paper_frame("d", 21, 8, np.random.default_rng(0))
    uniform = wlidoa.Tuning(weights=([3] * 11, [0.1] * 11))
    ours = wlidoa.complete(frame.samples, array, "wli-emac", 0, tuning=uniform).samples
    np.testing.assert_allclose(ours, wlidoa.complete(frame.samples, array, "emac", 0).samples, atol=1e-8)
    assert not np.allclose(ours, wlidoa.complete(frame.samples, array, "wli-emac", 0).samples, atol=1e-5)


@pytest.mark.parametrize(("weights", "cause"), [(([1] * 3, [1] * 11), "11 rows"), (([0] * 11, [1] * 11), "above 0")])
def test_bad_own_weights_name_their_cause(weights, cause):
    array, frame = paper_frame("d", 21, 8, np.random.default_rng(0))
    with pytest.raises(ValueError, match=cause):
        wlidoa.complete(frame.samples, array, "wli-emac", tuning=wlidoa.Tuning(weights=weights))


def test_each_snapshot_gets_weights_for_its_own_live_elements():
    array = wlidoa.SparseArray(range(11))
    live = np.array([np.arange(11) < 6, np.arange(11) >= 5])
    _, right = pipeline.design(array, Frame(np.ones((2, 11)), live=live), Settings("wli-emac"))
    for block, mask in zip(np.split(right, 2), live, strict=True):
        np.testing.assert_allclose(
            block, geometry_weights(Shape("hankel", 11, 6), mask, wlidoa.Tuning().weight_bounds)[1]
        )


def test_leverage_scores_follow_the_papers_definition():
    rng = np.random.default_rng(0)
    shape, full = Shape("hankel", 14, 7), paper_frame("d", 14, 5, rng)[1].full[0]
    left, right = rng.uniform(0.5, 1.5, 7), rng.uniform(0.5, 1.5, 8)
    w_l, w_r = np.diag(np.sqrt(left)), np.diag(np.sqrt(right))
    u, _, vh = np.linalg.svd(w_l @ full[shape.block()] @ w_r)

    def projector(w, basis):
        return w @ basis @ np.linalg.inv(basis.conj().T @ w @ w @ basis) @ basis.conj().T @ w

    p_u, p_v = projector(w_l, u[:, :3]), projector(w_r, vh[:3].conj().T)
    expected = [14 / 3 * max(np.linalg.norm(p_u @ a), np.linalg.norm(a @ p_v)) ** 2 for a in bases(shape)]
    np.testing.assert_allclose(wlidoa.leverage_scores(full, tuning=wlidoa.Tuning(weights=(left, right))), expected)


def test_leverage_design_lowers_the_missing_points_scores():
    array, frame = paper_frame("d", 41, 18, np.random.default_rng(0))
    weights = pipeline.design(
        array, Frame(frame.samples), Settings("wli-emac", tuning=wlidoa.Tuning(design="leverage"))
    )
    plain, designed = (wlidoa.leverage_scores(frame.full[0], tuning=wlidoa.Tuning(weights=w)) for w in (None, weights))
    assert np.delete(designed, array.elements).sum() < np.delete(plain, array.elements).sum()
