import itertools

import numpy as np
import pytest
from gnuradio.wlidoa import AntennaArray, Imperfections, SparseArray, estimate, simulate
from gnuradio.wlidoa.arrays.base import SPEED_OF_LIGHT_M_S, manifold_of
from gnuradio.wlidoa.planning.layouts import propose
from gnuradio.wlidoa.planning.rating import closest_imitation


def mismatch(array, angles_deg):
    waves = array.steering(angles_deg)
    fit = waves[:, :2] @ np.linalg.lstsq(waves[:, :2], waves[:, 2], rcond=None)[0]
    return np.linalg.norm(waves[:, 2] - fit) / np.linalg.norm(waves[:, 2])


@pytest.mark.parametrize(
    "array",
    [
        SparseArray([0, 1, 4, 7, 9]),
        SparseArray([0, 1, 4, 6], 0.4),
        AntennaArray(SparseArray([0, 1, 4, 7, 9]).positions, SPEED_OF_LIGHT_M_S),
        AntennaArray.circle(6, 0.6, SPEED_OF_LIGHT_M_S),
    ],
)
def test_dependent_waves_fail(array):
    found = closest_imitation(array)
    assert found.fails
    assert mismatch(array, found.angles_deg) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_no_three_distinct_directions_are_worse_than_those_found(seed):
    rng = np.random.default_rng(seed)
    array = AntennaArray(rng.uniform(-0.5, 0.5, (5, 2)), SPEED_OF_LIGHT_M_S)
    found = closest_imitation(array)
    assert found.mismatch == pytest.approx(mismatch(array, found.angles_deg), abs=1e-4)
    gap_deg = 0.75 * 360 * manifold_of(array).beamwidth
    for triple in rng.uniform(-180, 180, (2000, 3)):
        if all(gap_deg < abs(a - b) < 360 - gap_deg for a, b in itertools.combinations(triple, 2)):
            assert mismatch(array, triple) > found.mismatch - 0.01


@pytest.mark.parametrize(("sensors", "length"), [(3, None), (4, None), (4, 3.0), (5, None), (5, 4.5), (6, None)])
def test_the_first_proposal_passes(sensors, length):
    assert not closest_imitation(next(iter(propose(sensors, length).values()))).fails


def test_the_verdict_foretells_ambiguous_results():
    def ambiguous(array):
        angles_deg, flaws = closest_imitation(array).angles_deg[:2], Imperfections(element_error=0.05)
        frames = (
            simulate(array, angles_deg, [0, -3], snr_db=20, snapshots=100, coherent=True, seed=k, imperfections=flaws)
            for k in range(30)
        )
        return np.mean([estimate(frame.samples, array).status == "ambiguous" for frame in frames])

    proposed = propose(5)
    assert ambiguous(proposed["minimum-redundancy"]) > 0.5
    assert ambiguous(proposed["recommended"]) < 0.1
