import numpy as np
import pytest
from band_tools import CIRCLE, LINE
from gnuradio.wlidoa.arrays.base import wrapped_deg
from gnuradio.wlidoa.experiments import accuracy_band
from gnuradio.wlidoa.messages import Pose, Result
from gnuradio.wlidoa.tracking.tracker import MOST_TRACKS, Tracker
from gnuradio.wlidoa.tracking.view_model import ViewModel


def result(time_s, *angles_deg, frequency_hz=434e6, power_db=0.0, status="ok", **more):
    fields = {
        "status": status,
        "angles_deg": wrapped_deg(angles_deg),
        "std_deg": [1.0] * len(angles_deg),
        "powers_db": [power_db] * len(angles_deg),
        "time_s": time_s,
        "frequency_hz": frequency_hz,
        "bandwidth_hz": 10e3,
    }
    return Result.from_dict(fields | more)


def ids(tracker, *results):
    return [track.id for one in results for track in tracker.follow(one).tracks]


def test_a_source_that_passes_behind_keeps_its_id_and_shows_its_rate():
    tracker, rng = Tracker(CIRCLE), np.random.default_rng(0)
    assert set(ids(tracker, *(result(t, 160 + 8 * t + rng.normal()) for t in np.arange(50) / 10))) == {1}
    [track] = tracker.tracks()
    assert track.angle_deg == pytest.approx(160 + 8 * 4.9 - 360, abs=1.5)
    assert track.rate_deg_s == pytest.approx(8, abs=1.5)
    assert (track.first_s, track.last_s, track.count) == (0, 4.9, 50)


def test_a_still_source_is_averaged_like_a_mean():
    tracker, angles_deg = Tracker(CIRCLE), 40 + np.random.default_rng(1).normal(size=50)
    ids(tracker, *(result(k / 10, angle) for k, angle in enumerate(angles_deg)))
    assert tracker.tracks()[0].angle_deg == pytest.approx(angles_deg.mean(), abs=0.15)


def test_errors_that_repeat_in_every_frame_do_not_average_out():
    tracker = Tracker(CIRCLE)
    ids(tracker, *(result(k / 10, 40) for k in range(100)))
    assert tracker.tracks()[0].std_deg == pytest.approx(1, abs=0.01)


def test_another_frequency_or_direction_is_another_track_and_a_silence_is_not():
    results = [result(0, 40), result(1, 40, frequency_hz=434.1e6), result(2, -50), result(20, 41), result(55, 41)]
    assert ids(Tracker(CIRCLE), *results) == [1, 2, 3, 1, 4]


def test_a_beacon_that_has_come_back_once_is_held_through_its_silences():
    tracker, model = Tracker(CIRCLE), ViewModel(CIRCLE, lambda: 200)
    assert ids(tracker, *(result(time_s, 40, duration_s=0.5) for time_s in (2, 52, 100))) == [1, 2, 2]
    model.add_result(tracker.follow(result(152, 40)), 152)
    assert [entry.track.id for entry in model.moment().entries] == [2]


def test_a_hopper_is_one_track_and_its_neighbours_are_not():
    def burst(time_s, channel, angle_deg=40, duration_s=0.04, **more):
        return result(time_s, angle_deg, frequency_hz=434e6 + 25e3 * channel, duration_s=duration_s, **more)

    tracker = Tracker(CIRCLE)
    assert set(ids(tracker, *(burst(k / 20, 7 * k % 25) for k in range(60)))) == {1}
    assert ids(tracker, burst(2.96, 30), burst(4, 31, angle_deg=80), burst(5, 32, power_db=-20)) == [2, 3, 4]
    on_one_mast = [burst(k / 10, channel, duration_s=0.1) for k in range(20) for channel in (0, 1)]
    assert ids(Tracker(CIRCLE), *on_one_mast) == [1, 2] * 20


def test_a_result_that_is_not_ok_makes_no_track():
    assert ids(Tracker(CIRCLE), result(0, 40, status="poor_fit"), result(0.1)) == []


def test_tracks_stay_still_while_the_array_turns():
    tracker = Tracker(CIRCLE)
    for time_s in np.arange(1, 100) / 10:
        # The compass is ahead of the results, as it is behind a radio.
        tracker.poses.add(Pose(40 * (time_s + 0.2) % 360, time_s + 0.2))
        if time_s > 0.3:
            added = tracker.follow(result(time_s, 200 - 40 * time_s))
            [track] = added.tracks
            assert (track.id, track.bearing_deg, *added.bearings_deg) == pytest.approx((1, 200, 200), abs=0.01)
            assert abs(track.rate_deg_s) < 0.01


def test_a_line_has_a_mirror_bearing_and_a_late_heading_keeps_the_track():
    tracker = Tracker(LINE)
    assert tracker.follow(result(0, 30)).tracks[0].bearing_deg is None
    tracker.poses.add(Pose(350))
    [track] = tracker.follow(result(0.1, 30)).tracks
    assert (track.id, track.bearing_deg, track.mirror_bearing_deg) == pytest.approx((1, 20, 140))


@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=["line", "circle"])
def test_two_sources_on_one_frequency_keep_their_ids_as_they_cross(array):
    assert sum(accuracy_band.crossing_trial(array, np.random.default_rng(seed)) for seed in range(3)) >= 2


def test_a_weak_source_is_tracked_far_better_than_one_frame_places_it():
    frame, track, covered = np.mean(
        [accuracy_band.steady_trial(CIRCLE, np.random.default_rng(k)) for k in range(6)], axis=0
    )
    assert track < frame / 9
    assert covered >= 5 / 6


def test_memory_is_bounded_and_a_clock_that_starts_again_starts_new_tracks():
    tracker = Tracker(CIRCLE)
    ids(tracker, *(result(100, 0, frequency_hz=433e6 + 1e5 * (k % 250)) for k in range(250)))
    assert len(tracker.tracks()) == MOST_TRACKS
    ids(tracker, result(0, 0))
    assert len(tracker.tracks()) == 1


def test_the_view_model_follows_the_strongest_steady_signal_until_another_is_chosen():
    clock_s = [2]
    model, tracker = ViewModel(CIRCLE, lambda: clock_s[0]), Tracker(CIRCLE)
    for time_s in np.arange(20) / 10:
        model.add_result(tracker.follow(result(time_s, 10)), time_s)
        model.add_result(tracker.follow(result(time_s, 90, frequency_hz=435e6, power_db=-20)), time_s)
    model.add_result(tracker.follow(result(2, -70, frequency_hz=436e6, power_db=15)), 2)
    assert model.moment().selected.track.id == 1
    model.choose(2)
    for clock_s[0] in (2, 20):
        assert model.moment().selected.track.id == 2
    clock_s[0] = 40
    assert model.moment().selected is None
