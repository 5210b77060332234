import inspect

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation import many

LINE, CIRCLE = wlidoa.SparseArray([7, 0, 2, 11, 8]), wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)


def cube(array, snapshots, count=12):
    draws = [wlidoa.simulate(array, [-30, 40][: k % 3], snr_db=20, snapshots=snapshots, seed=k) for k in range(count)]
    return np.array([draw.samples for draw in draws])


def assert_same_as_a_loop(frames, array, **options):
    for frame, found in zip(frames, wlidoa.estimate_many(frames, array, workers=2, **options), strict=True):
        np.testing.assert_equal(vars(found), vars(wlidoa.estimate(frame, array, **options)))


@pytest.mark.parametrize("array", [LINE, CIRCLE])
@pytest.mark.parametrize("snapshots", [1, 4, 8, 64, 2000])
def test_a_cube_gives_the_numbers_of_a_loop_bit_for_bit(array, snapshots):
    assert_same_as_a_loop(cube(array, snapshots), array)


def test_so_do_frames_that_differ_in_every_way():
    plain = cube(LINE, 200, 3)[2]
    clipped = plain.real.clip(-1, 1) + 1j * plain.imag.clip(-1, 1)
    filtered = sum(np.roll(plain, lag, axis=0) for lag in range(8))
    noiseless = wlidoa.simulate(LINE, [10], snapshots=200, seed=0).samples
    dead, lost = plain * [1, 1, 0, 1, 1], np.where(np.arange(200)[:, None] == 5, np.nan, plain)
    odd = [clipped, filtered, noiseless, dead, lost, 0 * plain, plain.astype(np.complex64), plain[:50], plain[0]]
    assert_same_as_a_loop([plain, *odd, plain.tolist(), np.asfortranarray(plain)] * 5, LINE)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "MUSIC", "sources": 2},
        {"method": "emac", "tuning": wlidoa.Tuning(max_iterations=20)},
        {"sources": 1, "sector_deg": (0, 80)},
        {"noise_std": 0.1, "array_error": 0.05},
        {"live": [True, True, False, True, True]},
        {"live": np.arange(100).reshape(20, 5) % 7 > 0},
        {"sample_count": 500},
    ],
)
def test_it_takes_the_options_of_estimate(options):
    assert_same_as_a_loop(cube(LINE, 20, 8), LINE, **options)


def test_it_takes_covariances_single_snapshots_and_generators():
    frames = cube(LINE, 100)
    assert_same_as_a_loop([x.T @ x.conj() / 100 for x in frames], LINE, covariance=True, sample_count=100)
    assert_same_as_a_loop(frames[:4, 0], LINE)
    assert len(wlidoa.estimate_many(iter(frames), LINE)) == 12
    assert wlidoa.estimate_many([], LINE) == []


def test_no_option_of_estimate_is_missing():
    ours, theirs = (list(inspect.signature(f).parameters.values())[1:] for f in (wlidoa.estimate_many, wlidoa.estimate))
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize("method", ["adaptive", "music"])
def test_a_bad_frame_costs_only_its_own_result(method):
    good = cube(LINE, 100, 2)[1]
    bad = {"transpose": good.T, "real-valued": good.real, "complex numbers": None, "shape": good[:0]}
    results = wlidoa.estimate_many([good, *bad.values(), *[good] * 40], LINE, method)
    for words, result in zip(bad, results[1:], strict=False):
        assert result.status == "invalid_input" and words in result.fault
    assert [one.status for one in results].count("ok") == 41


def test_what_spoils_every_frame_is_an_error():
    with pytest.raises(ValueError, match="transpose"):
        wlidoa.estimate_many(cube(LINE, 20).swapaxes(1, 2), LINE)
    with pytest.raises(ValueError, match="on a grid"):
        wlidoa.estimate_many(cube(CIRCLE, 20), CIRCLE, "coarray")
    with pytest.raises(ValueError, match="list of frames"):
        wlidoa.estimate_many(np.ones(5, complex), LINE)


def test_only_long_work_shows_progress(capsys, monkeypatch):
    for patience_s, progress, is_shown in ((1e9, True, False), (0, False, False), (0, True, True)):
        monkeypatch.setattr(many, "PATIENCE_S", patience_s)
        wlidoa.estimate_many(cube(LINE, 20), LINE, progress=progress)
        assert ("12/12" in capsys.readouterr().err) == is_shown


def test_ctrl_c_leaves_the_rest_undone(monkeypatch):
    locate, calls = many.locate, []

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return locate(*arguments)

    monkeypatch.setattr(many, "locate", interrupting)
    with pytest.raises(KeyboardInterrupt):
        wlidoa.estimate_many([cube(LINE, 20, 2)[1]] * 5000, LINE, "music")
    assert len(calls) < 5000


def test_a_generator_may_reuse_its_buffer():
    def read():
        buffer = np.empty((16, LINE.sensors), complex)
        for angle_deg in (-30, 0, 40):
            buffer[:] = wlidoa.simulate(LINE, [angle_deg], snr_db=30, snapshots=16, seed=0).samples
            yield buffer

    found_deg = [one.angles_deg[0] for one in wlidoa.estimate_many(read(), LINE)]
    assert found_deg == pytest.approx([-30, 0, 40], abs=0.2)


def test_a_cube_given_to_estimate_is_sent_here():
    with pytest.raises(ValueError, match="estimate_many takes"):
        wlidoa.estimate(cube(LINE, 4, 2), LINE)
