import numpy as np
import pytest
from gnuradio import wlidoa
from scipy.signal import find_peaks

LINE = wlidoa.SparseArray([8, 0, 2, 7, 11], 0.45)
CIRCLE = wlidoa.AntennaArray.circle(6, 0.3, 433.92e6)


def samples_of(array, angles_deg, snapshots=300):
    return 0.01 * wlidoa.simulate(array, angles_deg, snr_db=20, snapshots=snapshots, seed=1).samples


def textbook_db(method, covariance, steering):
    if method == "bartlett":
        power = np.sum(steering.conj() * (covariance @ steering), axis=0).real / len(steering) ** 2
    elif method == "capon":
        power = 1 / np.sum(steering.conj() * np.linalg.solve(covariance, steering), axis=0).real
    else:
        power = 1 / np.sum(np.abs(np.linalg.eigh(covariance)[1][:, :-2].conj().T @ steering) ** 2, axis=0)
        power /= power.max()
    return 10 * np.log10(power)


@pytest.mark.parametrize("method", ["bartlett", "capon", "music"])
@pytest.mark.parametrize(("array", "truth_deg"), [(LINE, [-25, 30]), (CIRCLE, [-150, 30])])
def test_follows_the_textbook_formula(method, array, truth_deg):
    samples = samples_of(array, truth_deg)
    covariance = samples.T @ samples.conj() / len(samples)
    angles_deg, power_db = wlidoa.spectrum(samples, array, method)
    assert angles_deg[0] == -array.max_angle_deg and np.allclose(np.diff(angles_deg), 0.1)
    expected_db = textbook_db(method, covariance, array.steering(angles_deg))
    # MUSIC's subspace allows for channels of unequal noise, which shows in the height of its needles.
    difference_db = power_db - expected_db
    assert np.abs(difference_db).max() < (1 if method == "music" else 0.05)
    assert np.std(difference_db) < 0.05
    _, again_db = wlidoa.spectrum(covariance, array, method, covariance=True, sample_count=len(samples))
    np.testing.assert_allclose(again_db, power_db, atol=0.05)


@pytest.mark.parametrize("method", ["wli", "emac", "anm"])
def test_a_completion_peaks_at_the_sources_with_their_power(method):
    array = wlidoa.SparseArray([0, 1, 3, 6, 7, 11, 14, 16, 19, 20])
    angles_deg, power_db = wlidoa.spectrum(array.steering([-25, 30]) @ [0.1, 0.1j], array, method)
    peaks, _ = find_peaks(power_db, height=-26)
    assert angles_deg[peaks] == pytest.approx([-25, 30], abs=0.5) and power_db[peaks] == pytest.approx(-20, abs=1)


def test_leaves_out_a_dead_channel_and_takes_the_callers_angles():
    samples = LINE.steering([30]).T * [1, 1, np.nan, 1, 1]
    angles_deg, power_db = wlidoa.spectrum(samples, LINE, angles_deg=[30], live=[1, 1, 0, 1, 1])
    assert angles_deg.tolist() == [30] and power_db == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (samples_of(LINE, [30]), {"method": "adaptive"}, "bartlett"),
        (samples_of(LINE, [30]), {"angles_deg": [120]}, "angle"),
        (samples_of(LINE, [30]), {"angles_deg": []}, "empty"),
        (samples_of(LINE, [30]), {"method": "music", "sources": 5}, "more sensors"),
        (samples_of(LINE, [30], 2), {"method": "capon"}, "5 snapshots"),
        (np.zeros((9, 5), complex), {}, "all zeros"),
        (np.full((9, 5), np.nan + 1j), {}, "NaN"),
    ],
)
def test_refusals_name_the_cause(samples, options, words):
    with pytest.raises(ValueError, match=words):
        wlidoa.spectrum(samples, LINE, **options)
