import time

import numpy as np
import pytest
from gnuradio.wlidoa.arrays.base import wrapped_deg
from gnuradio.wlidoa.messages import Pose
from gnuradio.wlidoa.tracking.poses import Poses


def measured(heading_deg, time_s, longitude_deg=11.0):
    return Pose(heading_deg % 360, time_s, 48.0, longitude_deg, speed_m_s=10.0, heading_std_deg=2.0)


def test_a_setting_is_interpolated_through_north_but_not_across_a_pause():
    poses = Poses(map(Pose, (350, 10, 90), (100, 101, 105)))
    found = [poses.at(poses.clock_s(time_s)).heading_deg for time_s in (100.75, 103, 1000, 3, None)]
    assert found == pytest.approx([5, 10, 90, 90, 90])


def test_a_position_is_interpolated_across_the_date_line():
    poses = Poses([measured(90, 0, 179.9999), measured(90, 1, -179.9999)])
    assert [poses.at(time_s).longitude_deg for time_s in (0.25, 0.75)] == pytest.approx(
        [179.99995, -179.99995], abs=1e-8
    )


@pytest.mark.parametrize("start_s", [3.0, 3.3, 3.5, 3.9])
@pytest.mark.parametrize("rate_deg_s", [5, 15, 40])
def test_the_stated_deviation_covers_a_corner_that_falls_between_poses(start_s, rate_deg_s):
    def true_deg(time_s):
        return np.clip(rate_deg_s * (time_s - start_s), 0, 90)

    poses = Poses(measured(true_deg(second), second) for second in range(30))
    for pose in map(poses.at, np.arange(0, 29, 0.1)):
        assert abs(wrapped_deg(pose.heading_deg - true_deg(pose.time_s))) < 2.5 * pose.heading_std_deg < 30


def test_a_measurement_grows_less_certain_and_is_then_withheld():
    early, late, later, before = map(Poses([measured(40, 100)]).at, (101, 103, 106, 99))
    assert early.heading_deg == 40 and early.heading_std_deg > 10
    assert (late.heading_deg, late.latitude_deg, later.latitude_deg, before.heading_deg) == (None, 48, None, None)


def test_a_radio_with_another_clock_gets_the_poses_of_now():
    poses, now_s = Poses(), time.time()
    poses.add(measured(40, now_s))
    assert all(now_s <= poses.clock_s(time_s) <= time.time() for time_s in (0, now_s - 60, now_s + 600, None))


def test_the_first_heading_holds_while_poses_give_only_a_position():
    poses = Poses(heading_deg=70)
    poses.add(Pose(time_s=1, latitude_deg=48, longitude_deg=11))
    assert (poses.at(2).heading_deg, poses.at(2).latitude_deg) == (70, 48)
