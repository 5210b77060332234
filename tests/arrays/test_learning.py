import warnings

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.base import manifold_of, wrapped_deg
from gnuradio.wlidoa.arrays.learning import learn
from gnuradio.wlidoa.estimation.methods import Settings
from gnuradio.wlidoa.estimation.pipeline import locate
from gnuradio.wlidoa.experiments import accuracy_arrays
from gnuradio.wlidoa.messages import Frame
from learning_tools import CIRCLE, LINE, measured, misfits, real_response

SLANTED = wlidoa.AntennaArray(np.outer([0, 0.3, 0.7, 1.0, 1.35], [0.6, 0.8]), 433e6)


@pytest.fixture(scope="module")
def sector():
    """A circle that was learned in front only."""
    angles_deg = np.arange(-40, 41, 10)
    return wlidoa.learn_array(CIRCLE, angles_deg, measured(CIRCLE, angles_deg, noise=0.01))


@pytest.mark.parametrize("nominal, span", [(CIRCLE, (-180, 180)), (LINE, (-75, 75)), (SLANTED, (-30, 110))])
def test_learns_the_response_between_the_angles(nominal, span):
    angles_deg, between_deg = np.linspace(*span, 16), np.linspace(*span, 31)[1::2]
    array = wlidoa.learn_array(nominal, angles_deg, measured(nominal, angles_deg))
    truth = real_response(nominal, between_deg)
    assert misfits(nominal.steering(between_deg), truth).min() > 0.2
    assert misfits(array.steering(between_deg), truth).max() < 0.015
    assert array.nominal is nominal and 0.001 < array._expected_error < 0.015

    response = manifold_of(array)
    assert (
        misfits(response.steering_vectors(response.directions(between_deg)), array.steering(between_deg)).max() < 3e-3
    )
    pair = wlidoa.estimate(truth[:, [3, 9]] @ [1, 0.7j], array)
    np.testing.assert_allclose(pair.angles_deg, between_deg[[3, 9]], atol=1)
    assert wlidoa.complete(truth[:, 3], array).samples.shape == (array.size,)


def test_channels_far_apart_in_gain_and_phase():
    angles_deg, gains = np.arange(0, 360, 30), np.array([0.1, -1, 3j, 0.5 - 1j, 1])
    array = wlidoa.learn_array(CIRCLE, angles_deg, measured(CIRCLE, angles_deg) * gains)
    result = wlidoa.estimate(real_response(CIRCLE, [-100])[:, 0] * gains, array)
    assert result.status == "ok" and result.angles_deg == pytest.approx([-100], abs=0.5)


def test_repeats_do_not_pass_a_room_off_as_the_array():
    rng, angles_deg = np.random.default_rng(1), np.arange(-60, 61, 12)
    room = LINE.steering(angles_deg).T + 0.08 * rng.standard_normal((11, 4, 2)) @ [1, 1j]
    array = wlidoa.learn_array(LINE, np.repeat(angles_deg, 4) + rng.uniform(-0.5, 0.5, 44), np.repeat(room, 4, axis=0))
    np.testing.assert_array_equal(array.steering([-80, 5]), LINE.steering([-80, 5]))
    assert array.nominal is LINE
    samples = wlidoa.simulate(LINE, [20], snr_db=20, snapshots=500, signal="noise", seed=0).samples
    for method in ("adaptive", "coarray"):
        np.testing.assert_equal(*(wlidoa.estimate(samples, each, method).as_dict() for each in (array, LINE)))


def test_a_mislabelled_row_is_left_out():
    angles_deg = np.arange(-180, 180, 24)
    responses = measured(CIRCLE, angles_deg)
    responses[4] = measured(CIRCLE, [84])
    learning = learn(CIRCLE, angles_deg, responses)
    assert learning.strays.tolist() == [4]
    assert misfits(learning.array.steering([-84]), real_response(CIRCLE, [-84])) < 0.02


def test_says_so_outside_the_angles_and_falls_back(sector):
    inside, outside = (wlidoa.estimate(sector.steering([angle])[:, 0], sector) for angle in (43, 120))
    assert inside.status == "ok" and outside.status == "uncalibrated" and "-40 to +40" in outside.fault
    behind_deg, all_deg = np.arange(120, 241), np.arange(360)
    ideal = sector.corrections.gains[:, None] * CIRCLE.steering(behind_deg)
    np.testing.assert_allclose(sector.steering(behind_deg), ideal, atol=0.01)
    response = manifold_of(sector)
    assert misfits(response.steering_vectors(response.directions(all_deg)), sector.steering(all_deg)).max() < 1e-4
    assert np.abs(sector.steering(all_deg)).max() < 3


def test_a_sector_across_the_back_and_a_gap():
    angles_deg = np.array([150, 160, 170, 180, 190, 200, -10, 0, 10])
    array = wlidoa.learn_array(CIRCLE, angles_deg, measured(CIRCLE, angles_deg))
    doubted = [bool(array._doubt(wrapped_deg([angle]))) for angle in (175, 195, 5, 90, 220)]
    assert doubted == [False, False, False, True, True]


@pytest.mark.parametrize("frequency_hz, status", [(434e6, "ok"), (440e6, "uncalibrated")])
def test_says_so_at_another_frequency(sector, frequency_hz, status):
    tuned = sector.at_frequency(frequency_hz)
    result = locate(sector, Frame(tuned.steering([10]).T, frequency_hz=frequency_hz), Settings())
    assert result.status == status and ("433 MHz" in result.fault) == (status != "ok")
    assert tuned.size == sector.size and not tuned.at_frequency(433e6)._doubt(np.zeros(1))


def test_a_learned_array_is_learned_afresh(sector):
    angles_deg = np.arange(0, 360, 45)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        array = wlidoa.learn_array(sector, angles_deg, CIRCLE.steering(angles_deg).T)
    assert array.nominal is CIRCLE and isinstance(array, wlidoa.AntennaArray)


@pytest.mark.parametrize(
    "angles_deg, change, cause",
    [
        ([0, 0.5, 30], lambda rows: rows, "3 or more angles"),
        ([0, 30, 120], lambda rows: rows, "behind"),
        ([0, 30, 60], np.transpose, "transpose"),
        ([0, 30, 60], np.abs, "phase"),
        ([0, 30, 60], lambda rows: rows * [[1], [np.nan], [1]], "row 1"),
        ([0, 30, 60], lambda rows: rows * [1, 1, 0, 1], "channel 2"),
    ],
)
def test_refusals(angles_deg, change, cause):
    with pytest.raises(ValueError, match=cause):
        wlidoa.learn_array(LINE, angles_deg, change(measured(LINE, angles_deg)))


def medians(outcomes):
    return np.median(outcomes[..., 0].reshape(-1, 2), axis=0)


def test_coupled_circle():
    outcomes = accuracy_arrays.coupled_circle(np.random.default_rng(0))
    before, after = medians(outcomes)
    assert after < min(1, before / 2) and "10 of 10 ok" in accuracy_arrays.lone_summary(outcomes).split("->")[1]


def test_microphone_ring(real_data):
    folder, rng = real_data / "microphone_ring8", np.random.default_rng(0)
    assert medians(accuracy_arrays.microphone_ring(folder, rng))[1] <= 0.3
    assert accuracy_arrays.microphone_pairs(folder, rng)[:, 1, 1].mean() >= 0.85


def test_kerberos(real_data):
    outcomes = [accuracy_arrays.kerberos(real_data / "kerberos4", np.random.default_rng(seed)) for seed in range(2)]
    before, after = medians(np.array(outcomes))
    assert before > 15 and after <= 4


def test_usrp_is_not_harmed(real_data):
    before, after = accuracy_arrays.usrp(real_data / "usrp4")[:, :, 0].T
    assert np.all(after < before + 0.3) and after.mean() < before.mean() + 0.05
