import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation.self_calibration import fit
from gnuradio.wlidoa.estimation.self_calibration.model import Errors, Geometry, Model
from gnuradio.wlidoa.estimation.self_calibration.signatures import History, Signature
from self_calibration_tools import ANGLES_DEG, CABLES, CIRCLE, FREQUENCY_HZ, NEIGHBOURS, assert_right, heard

LINE = wlidoa.SparseArray([0, 1, 4, 7, 9], 0.45)
SCATTERED = wlidoa.AntennaArray([[0, 0], [0.3, 0.05], [0.1, 0.33], [-0.2, 0.2], [-0.1, -0.3]], FREQUENCY_HZ)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def test_the_derivatives_agree_with_finite_differences(rng):
    geometry, angles, offsets_hz = Geometry(SCATTERED, FREQUENCY_HZ), np.array([0.3, -2.0]), np.array([-2e6, 1e6])
    sizes = geometry.prior_deviations(Model(coupling=True, scale=True))
    values = 0.3 * sizes * rng.standard_normal(len(sizes))

    def response(values, angles):
        errors = Errors(values, 5)
        return geometry.channels(errors, offsets_hz) * geometry.antennas(errors, angles, offsets_hz)

    here, by_angle, by_errors = geometry.linearised(Errors(values, 5), angles, offsets_hz)
    np.testing.assert_allclose(np.log(response(values, angles + 1e-7) / here) / 1e-7, by_angle, atol=1e-5)
    for k, step in enumerate(1e-7 * np.diag(sizes)):
        change = np.log(response(values + step, angles) / here) / 1e-7
        np.testing.assert_allclose(change, by_errors[:, :, k] * sizes[k], atol=1e-5)


@pytest.mark.parametrize("array", [CIRCLE, SCATTERED])
@pytest.mark.parametrize("seed", range(3))
def test_finds_any_phases_although_two_frames_have_echoes(array, seed):
    rng = np.random.default_rng(seed)
    cables = np.abs(CABLES) * np.exp(2j * np.pi * rng.random(5))
    frames = [heard(angle, rng, cables, array, echo=0.6 * (k < 2)) for k, angle in enumerate(ANGLES_DEG)]
    found = wlidoa.self_calibrate(array, frames)
    gains = found.corrections.gains
    np.testing.assert_allclose(gains / gains[0], cables / cables[0], atol=0.04)
    assert found.nominal is array and not found.corrections.coupling.any() and found.corrections.scale == 1
    assert_right(wlidoa.estimate(heard(-33, rng, cables, array), found), -33)


def test_finds_coupling_that_is_no_dipoles(rng):
    mixing = np.eye(5) + (0.15 + 0.25j) * NEIGHBOURS
    found = wlidoa.self_calibrate(CIRCLE, [heard(angle, rng, mixing=mixing) for angle in ANGLES_DEG])
    assert found.corrections.coupling.any()
    for angle in (-170, 0, 45):
        assert_right(wlidoa.estimate(heard(angle, rng, mixing=mixing), found), angle)


def test_finds_that_the_array_is_larger_than_stated(rng):
    larger = wlidoa.AntennaArray(1.2 * SCATTERED.positions_m, FREQUENCY_HZ)
    found = wlidoa.self_calibrate(SCATTERED, [heard(angle, rng, array=larger) for angle in ANGLES_DEG])
    assert found.corrections.scale == pytest.approx(1.2, abs=0.01)
    assert_right(wlidoa.estimate(heard(130, rng, array=larger), found), 130)


@pytest.mark.parametrize("delays_ns, span_hz", [([0, 300, -200, 100, -350], 2e6), ([0, 4, -3, 6, 1], 80e6)])
def test_finds_delays_across_a_band_and_keeps_them_in_a_file(delays_ns, span_hz, rng, tmp_path):
    def at(offset_hz, angle):
        cables = CABLES * np.exp(-2e-9j * np.pi * offset_hz * np.array(delays_ns))
        return heard(angle, rng, cables, CIRCLE.at_frequency(FREQUENCY_HZ + offset_hz))

    offsets_hz = np.linspace(-0.5, 0.5, 8) * span_hz
    frames = list(map(at, offsets_hz, ANGLES_DEG))
    wlidoa.save_array(
        tmp_path / "a.json", wlidoa.self_calibrate(CIRCLE, frames, frequencies_hz=FREQUENCY_HZ + offsets_hz)
    )
    found = wlidoa.load_array(tmp_path / "a.json")
    np.testing.assert_allclose(1e9 * found.corrections.delays_s, delays_ns, atol=2e7 / span_hz)
    assert_right(wlidoa.estimate(at(0.45 * span_hz, 50), found.at_frequency(FREQUENCY_HZ + 0.45 * span_hz)), 50)
    elsewhere = wlidoa.estimate(at(span_hz + 5e6, 50), found.at_frequency(FREQUENCY_HZ + span_hz + 5e6))
    assert elsewhere.status == "uncalibrated"


def test_a_line_needs_one_known_angle(rng):
    frames = [heard(angle, rng, array=LINE) for angle in (-40, 10, 35)]
    with pytest.raises(ValueError, match="known angle"):
        wlidoa.self_calibrate(LINE, frames)
    found = wlidoa.self_calibrate(LINE, frames, [None, 10, None])
    assert_right(wlidoa.estimate(heard(-20, rng, array=LINE), found), -20)


@pytest.mark.parametrize("angles, words", [([], "no single"), ([40] * 8, "one direction"), ([40, -70] * 4, "two dir")])
def test_says_that_directions_are_missing(angles, words, rng):
    with pytest.raises(ValueError, match=words):
        wlidoa.self_calibrate(CIRCLE, [heard(angle, rng, echo=0.05) for angle in angles])


def test_two_directions_do_leave_a_choice():
    """Which is why three are asked for."""
    one, other = CIRCLE.steering([40, -70]).T, CIRCLE.steering([110, -140]).T
    np.testing.assert_allclose(one[0] / other[0], one[1] / other[1])


def test_known_angles_show_antennas_in_the_wrong_order(rng):
    frames = [heard(-angle, rng) for angle in ANGLES_DEG]
    with pytest.raises(ValueError, match="known angles disagree"):
        wlidoa.self_calibrate(CIRCLE, frames, [*ANGLES_DEG[:3], *[None] * 5])


def test_a_circle_does_without_a_known_transmitter_that_has_an_echo(rng):
    frames = [heard(angle, rng, echo=0.7 * (k == 0)) for k, angle in enumerate(ANGLES_DEG)]
    assert_right(wlidoa.estimate(heard(5, rng), wlidoa.self_calibrate(CIRCLE, frames, [-150, *[None] * 7])), 5)


def test_signals_that_are_no_plane_waves_are_refused(rng):
    frames = [heard(0, rng, np.exp(2j * np.pi * rng.random(5))) for _ in range(12)]
    with pytest.raises(ValueError):
        wlidoa.self_calibrate(CIRCLE, frames)


def test_noise_and_broken_frames_are_passed_over(rng):
    frames = [heard(angle, rng) for angle in ANGLES_DEG[:4]]
    frames += [heard(0, rng, 0 * CABLES), np.nan * frames[0], 0 * frames[0], frames[1] + frames[2]]
    assert_right(wlidoa.estimate(heard(5, rng), wlidoa.self_calibrate(CIRCLE, frames)), 5)


def test_what_remains_uncertain_widens_the_deviation_also_from_a_file(rng, tmp_path):
    good = wlidoa.self_calibrate(CIRCLE, [heard(angle, rng) for angle in ANGLES_DEG])
    poor = wlidoa.self_calibrate(CIRCLE, [heard(angle, rng, noise=0.4) for angle in (-50, 0, 50)])
    wlidoa.save_array(tmp_path / "a.json", poor)
    frame = heard(180, rng, noise=0.01)
    sure, unsure, loaded = (
        wlidoa.estimate(frame, each) for each in (good, poor, wlidoa.load_array(tmp_path / "a.json"))
    )
    assert unsure.std_deg[0] > 3 * sure.std_deg[0] and 180 - abs(unsure.angles_deg[0]) < 3 * unsure.std_deg[0]
    np.testing.assert_allclose(loaded.std_deg, unsure.std_deg, rtol=1e-4)


def test_an_array_file_of_the_first_version_is_saved_again_as_it_was(tmp_path):
    released = Path(__file__).parents[2] / "released" / "16eb5c5" / "array.json"
    wlidoa.save_array(tmp_path / "a.json", wlidoa.load_array(released))
    before, after = (json.loads(path.read_text()) | {"created": ""} for path in (released, tmp_path / "a.json"))
    assert before == after and after["version"] == 1


@pytest.mark.parametrize(
    "key, value", [("scale", [50, 0]), ("delays_ns", [0]), ("reach_hz", -1), ("phase_errors_deg", None)]
)
def test_a_damaged_file_is_refused(key, value, rng, tmp_path):
    wlidoa.save_array(path := tmp_path / "a.json", wlidoa.self_calibrate(CIRCLE, [heard(0, rng)], [0]))
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: value}))
    with pytest.raises(ValueError, match=key):
        wlidoa.load_array(path)


@pytest.mark.parametrize(
    "frames, options, words",
    [
        ([np.ones((9, 5))], {}, "complex"),
        ([np.ones((5, 9), complex)], {}, "transpose"),
        ([np.ones((9, 5), complex) * [1, 1, 0, 1, 1]], {}, "channel 2"),
        ([np.ones((9, 5), complex)], {"known_deg": [0, 1]}, "each of the 1 frames"),
        ([np.ones((9, 5), complex)], {"known_deg": ["north"]}, "angle"),
        ([np.ones((9, 5), complex)], {"frequencies_hz": [-1]}, "frequency"),
    ],
)
def test_misuse_is_named(frames, options, words):
    with pytest.raises(ValueError, match=words):
        wlidoa.self_calibrate(CIRCLE, frames, **options)


def test_the_history_stays_bounded_and_keeps_its_rare_directions(rng):
    history = History(8)
    for angle in [170, -90, *rng.uniform(-30, 30, 300)]:
        history.add(Signature.of(heard(angle, rng, np.ones(5)), 100))
    kept = np.array([each.vector for each in history.signatures])
    assert len(kept) == 8 and (np.abs(kept.conj() @ CIRCLE.steering([170, -90])).max(axis=0) > 4.99).all()


def test_a_frequency_in_megahertz_is_named():
    with pytest.warns(UserWarning, match="MHz"), pytest.raises(ValueError, match="one direction"):
        wlidoa.self_calibrate(CIRCLE, [np.ones((9, 5), complex)], frequencies_hz=433.92)


@pytest.mark.filterwarnings("error")
def test_a_fit_that_runs_away_ranks_last_and_is_not_nan():
    array = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)
    geometry, seen = fit.prepared(array, [Signature(vector, 0.0) for vector in array.steering([0, 100, 220]).T])
    sound, lost = (fit.Fit.guess(Model(), geometry.no_errors(), np.radians([0, 100, 220])) for _ in range(2))
    lost.errors.log_gains[0] = -1e4
    assert np.isfinite(fit.refined(geometry, seen, sound, 5).log_evidence)
    assert fit.refined(geometry, seen, lost, 5).log_evidence == -np.inf
