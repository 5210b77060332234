"""One transmitter is one track among its echoes, and two transmitters are two."""

import numpy as np
import pytest
from band_tools import CIRCLE
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.base import wrapped_deg
from gnuradio.wlidoa.experiments.accuracy_band import town_trial
from gnuradio.wlidoa.messages import Result
from gnuradio.wlidoa.simulation.scenes import complex_noise
from gnuradio.wlidoa.tracking.tracker import Tracker


def tracked(scenes, speed_m_s=None):
    """A scene has a dictionary from angle to amplitude for each transmitter. Gives each frame's tracks."""
    tracker, rng, found = Tracker(CIRCLE), np.random.default_rng(0), []
    gains = 1 + 0.03 * complex_noise(rng, (5,))
    for frame, scene in enumerate(scenes):
        samples = 0.1 * complex_noise(rng, (200, 5))
        for paths in scene:
            samples += complex_noise(rng, (200, 1)) * gains * (CIRCLE.steering(list(paths)) @ list(paths.values()))
        more = {"time_s": frame / 4, "measured": samples, "sample_count": 200, "speed_m_s": speed_m_s}
        found.append(tracker.follow(Result.from_dict(wlidoa.estimate(samples, CIRCLE).as_dict() | more)).tracks)
    return found


def numbers(found):
    return {track.id for tracks in found for track in tracks}


def test_an_echo_has_its_transmitters_track_even_while_the_direct_wave_fades():
    both = [{30: 1, -80: 0.6j}]
    found = tracked([both] * 8 + [[{-80: 0.6j}]] * 4 + [both] * 4)
    assert numbers(found) == {1} and len(found[0]) == 2
    assert all(abs(wrapped_deg(track.angle_deg - 30)) < 5 for tracks in found for track in tracks)


@pytest.mark.parametrize("speed_m_s", [None, 10])
@pytest.mark.parametrize(
    "scenes", [[[{30: 1}, {-80: 0.5}]] * 12, [[{30: 1}], [{-80: 1}]] * 6], ids=["together", "in turn"]
)
def test_two_transmitters_on_one_channel_stay_two(scenes, speed_m_s):
    assert numbers(tracked(scenes, speed_m_s)) == {1, 2}


def test_a_second_transmitter_is_not_taken_for_another_echo():
    first = {30: 1, -80: 0.6j}
    assert numbers(tracked([[first]] * 8 + [[first, {140: 1}]] * 4)) == {1, 2}


def test_a_drive_through_echoes_that_outweigh_the_direct_wave_shows_one_target():
    tracks, right, _ = town_trial(CIRCLE, np.random.default_rng(0), duration_s=60)
    assert tracks == 1 and right > 0.5
