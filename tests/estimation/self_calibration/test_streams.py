import threading

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.estimation.self_calibration import calibrator as module
from gnuradio.wlidoa.estimation.self_calibration.calibrator import SelfCalibrator
from gnuradio.wlidoa.estimation.self_calibration.watch import Watch
from gnuradio.wlidoa.messages import Frame
from gnuradio.wlidoa.simulation.town import Town
from self_calibration_tools import ANGLES_DEG, CABLES, CIRCLE, FREQUENCY_HZ, OTHER_CABLES, assert_right, heard
from stream_tools import wait_for

EQUAL = np.ones(5)


class Stream:
    """Hands frames to `stage`, one a second."""

    def __init__(self, stage):
        self.stage, self.rng, self.time_s = stage, np.random.default_rng(2), 0

    def hear(self, angles_deg, cables=CABLES, frequency_hz=FREQUENCY_HZ, echo=0.0, **fields):
        """The frames' calibrations afterwards."""
        states = []
        for angle in angles_deg:
            samples = heard(angle, self.rng, cables, CIRCLE.at_frequency(frequency_hz), echo=echo)
            self.time_s += 1
            self.last = self.stage(Frame(samples, frequency_hz=frequency_hz, **fields), self.time_s)
            states.append(self.last.calibration)
        return states


def test_the_third_direction_shows_unequal_cables_and_one_good_signal_their_repair():
    stream = Stream(Watch(CIRCLE).check)
    assert stream.hear([20, 20, -150, 20, 110, 20]) == [None] * 4 + ["needed"] * 2
    assert stream.hear([20], frequency_hz=500e6) == ["needed"]
    assert stream.hear([20, 110], EQUAL) == [None, None]


def test_echoes_do_not_silence_a_calibrated_array():
    assert not any(Stream(Watch(CIRCLE).check).hear(ANGLES_DEG, EQUAL, echo=0.4))


def test_sources_above_the_horizon_neither_silence_an_array_nor_teach_it():
    rng, watch = np.random.default_rng(0), Watch(CIRCLE)
    shrunk = [wlidoa.AntennaArray.circle(5, 0.2 * cosine, FREQUENCY_HZ) for cosine in (0.9, 0.6, 0.55, 0.65, 0.85)]
    frames = [heard(angle, rng, EQUAL, array) for angle, array in zip((-80, -35, 0, 40, 75), shrunk, strict=True)]
    assert not any(watch.check(Frame(frame)).calibration for frame in frames)
    with pytest.raises(ValueError, match="above the horizon"):
        wlidoa.self_calibrate(CIRCLE, frames)


@pytest.mark.parametrize("seed", range(4))
def test_one_transmitter_with_a_fading_echo_silences_no_line(seed):
    rng, line = np.random.default_rng(seed), wlidoa.SparseArray([0, 1, 4, 6], 0.48)
    watch, waves = Watch(line), line.steering(rng.uniform(-60, 60, 2))
    for turn in np.exp(2j * np.pi * rng.random(12)):
        assert watch.check(Frame((waves @ [1, 0.7 * turn])[None])).calibration is None


@pytest.mark.parametrize(
    "elements, scenes, powers_db",
    [
        ([0, 1, 3, 6, 8, 11, 12, 16, 19, 21, 23, 24], [[-35, 15, 18], [-35, -10, -2]], [-6, 0, 0]),
        ([0, 2, 7, 8, 11], [[20, -50], [20, 50]], [0, -6]),
    ],
)
@pytest.mark.parametrize("realtime", [False, True])
def test_frames_of_several_waves_do_not_silence_a_sound_array(elements, scenes, powers_db, realtime):
    array, rng = wlidoa.SparseArray(elements, 0.45), np.random.default_rng(0)
    watch = Watch(array)
    for k in range(60):
        samples = wlidoa.simulate(array, scenes[k // 8 % 2], powers_db, snr_db=40, seed=rng).samples
        assert watch.check(Frame(samples, realtime=realtime), k).calibration is None


def test_a_drive_through_a_town_neither_silences_a_sound_array_nor_calibrates_it():
    calibrator = SelfCalibrator(CIRCLE)
    for samples, pose in Town(0, direct_db=-3).drive(CIRCLE, 21):
        assert calibrator.correct(Frame(samples), pose.time_s).calibration is None


def test_a_learned_array_is_watched_as_it_was_learned():
    learned = wlidoa.learn_array(CIRCLE, ANGLES_DEG, (CABLES[:, None] * CIRCLE.steering(ANGLES_DEG)).T)
    stream = Stream(Watch(learned).check)
    assert not any(stream.hear(ANGLES_DEG))
    assert stream.hear(ANGLES_DEG[:3], OTHER_CABLES)[-1] == "needed"


def test_calibrates_says_how_far_it_is_and_follows_a_moved_cable():
    calibrator = SelfCalibrator(CIRCLE)
    stream = Stream(calibrator.correct)
    assert stream.hear(ANGLES_DEG[:2]) == [None, None]
    assert calibrator.progress.state == "listening" and "two directions" in calibrator.progress.text
    assert stream.hear(ANGLES_DEG[2:]) == ["self"] * 6 and calibrator.progress.state == "calibrated"
    assert_right(wlidoa.estimate(stream.last.samples, CIRCLE), ANGLES_DEG[-1])

    assert stream.hear([*ANGLES_DEG[:3], 50], OTHER_CABLES)[-1] == "self"
    assert_right(wlidoa.estimate(stream.last.samples, CIRCLE), 50)
    calibrator.reset()
    assert calibrator.array is None and stream.hear([50]) == [None]


def test_each_tuning_has_a_calibration_of_its_own():
    calibrator = SelfCalibrator(CIRCLE)
    stream = Stream(calibrator.correct)
    stream.hear(ANGLES_DEG[:4])
    assert stream.hear(ANGLES_DEG[:2], OTHER_CABLES, 480e6) == ["needed"] * 2 and "retuned" in calibrator.progress.text
    assert stream.hear([110], OTHER_CABLES, 480e6) == ["self"]
    assert stream.hear([0]) == ["self"]
    assert_right(wlidoa.estimate(stream.last.samples, CIRCLE), 0)


def test_an_earlier_calibration_is_used_only_once_a_signal_fits_it():
    rng = np.random.default_rng(0)
    earlier = wlidoa.self_calibrate(CIRCLE, [heard(angle, rng) for angle in ANGLES_DEG])
    for cables, states in ((CABLES, ["self"] * 3), (OTHER_CABLES, ["needed", "needed", "self"])):
        calibrator = SelfCalibrator(CIRCLE)
        calibrator.restore(earlier)
        assert Stream(calibrator.correct).hear(ANGLES_DEG[:3], cables) == states
    assert Stream(SelfCalibrator(earlier).correct).hear(ANGLES_DEG[:3]) == [None] * 3, "it would be corrected twice"


@pytest.mark.parametrize("state", ["ok", "stale"])
def test_a_persons_calibration_is_left_alone(state):
    calibrator = SelfCalibrator(CIRCLE)
    assert Stream(calibrator.correct).hear(ANGLES_DEG, calibration=state) == [state] * 8
    assert calibrator.array is None and calibrator.progress.state == "standing by"


def test_a_calibration_for_another_frequency_is_made_good():
    states = Stream(SelfCalibrator(CIRCLE).correct).hear(ANGLES_DEG[:3], calibration="other_frequency")
    assert states == ["other_frequency", "other_frequency", "self"]


def test_a_line_calibrates_on_its_known_transmitter():
    line, rng = wlidoa.SparseArray([0, 1, 4, 7, 9], 0.45), np.random.default_rng(0)
    calibrator = SelfCalibrator(line, known_deg=10, known_hz=100.1e6)
    for angle, offset_hz in ((-40, -2e5), (10, 1e5), (30, 2e5)):
        frame = calibrator.correct(
            Frame(heard(angle, rng, array=line), frequency_hz=100e6 + offset_hz, offset_hz=offset_hz)
        )
    assert_right(wlidoa.estimate(frame.samples, line), 30)


def test_frames_of_a_live_radio_do_not_wait_for_the_fit(monkeypatch):
    release, solve = threading.Event(), module.solve
    monkeypatch.setattr(module, "solve", lambda *arguments: release.wait() and solve(*arguments))
    stream = Stream(SelfCalibrator(CIRCLE).correct)
    assert "self" not in stream.hear(ANGLES_DEG, realtime=True)
    release.set()
    wait_for(lambda: stream.hear([20], realtime=True) == ["self"])
