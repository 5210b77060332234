"""Headings from a receiver's course and from compasses, as gpsd reports them."""

from datetime import datetime, timezone

import pytest
from gnuradio.wlidoa.radios import gpsd, vehicle


class Car:
    """Gives reports to a gpsd client that is not connected, on a clock of its own."""

    def __init__(self, monkeypatch):
        self.now_s, self.vehicle = 1e9, vehicle.Vehicle(lambda pose: None)
        for module in (gpsd, vehicle):
            monkeypatch.setattr(module, "time", self)
        monkeypatch.setattr(gpsd.Gpsd, "_follow", lambda self: None)
        self.client = gpsd.Gpsd("127.0.0.1", self.vehicle)

    def time(self):
        return self.now_s

    monotonic = time

    def report(self, kind, device, **fields):
        self.client._take({"class": kind, "device": device, **fields}, self.now_s)
        self.vehicle.tend()
        return self.vehicle.pose

    def fix(self, speed, track, late_s=0.4, device="gps0", **more):
        self.now_s += 1
        stamp = datetime.fromtimestamp(self.now_s - late_s, timezone.utc).isoformat(timespec="milliseconds")
        return self.report("TPV", device, mode=3, time=stamp, lat=48, lon=11, speed=speed, track=track, **more)

    def drive(self, *velocities, facing_deg=0):
        return [self.fix(abs(one), facing_deg + 180 * (one < 0)).heading_deg for one in velocities]


@pytest.fixture
def car(monkeypatch):
    return Car(monkeypatch)


def test_reversing_keeps_the_heading(car):
    assert set(car.drive(8, 6, 4, 2, 0, 0, -1, -2.5, -2.5, -1, 0, 2, 5, facing_deg=30)) == {30}


def test_backing_out_at_the_start_gives_no_heading(car):
    assert car.drive(0, -1, -2.5, -2.5, -1, 0, 2, 5) == [None] * 7 + [0]


def test_slow_driving_gives_a_less_certain_heading_in_the_end(car):
    assert car.drive(*[2.5] * 7)[-1] == 0
    assert car.fix(1.2, 10).heading_std_deg > 2 * car.fix(10, 10).heading_std_deg


def test_creeping_loses_the_heading_and_standing_does_not(car):
    assert car.drive(8, 4, 1.5, *[0.1] * 100)[-1] == 0
    assert car.drive(*[0.7] * 8)[-1] is None


def test_a_frozen_receiver_is_named_and_not_believed(car):
    poses = [car.fix(10, 90, late_s=0.4 + second) for second in range(8)]
    assert poses[3] is poses[0] and poses[-1].latitude_deg is None and "frozen" in car.client.status
    assert car.fix(10, 80).heading_deg == 80


def test_only_the_receiver_in_use_gives_or_withdraws_the_fix(car):
    car.fix(10, 90)
    for device, mode in (("compass0", 0), ("gps0", 0), ("gps1", 1)):
        assert car.report("TPV", device, mode=mode).heading_deg == 90
    assert car.fix(10, 200, device="gps1").heading_deg == 90
    assert car.report("TPV", "gps0", mode=1).latitude_deg is None
    assert car.fix(10, 200, device="gps1").heading_deg == 200


def test_a_magnetic_compass_needs_the_declination(car):
    car.fix(0, 0)
    assert car.report("ATT", "compass0", mheading=120).heading_deg is None and "magnetic" in car.client.doubts[0]
    car.fix(0, 0, magvar=4)
    assert car.report("ATT", "compass0", mheading=120).heading_deg == 124 and not car.client.doubts


@pytest.mark.parametrize("late_s, age_s", [(0.8, 0.8), (3600, 0.3), (-20, 0.3)])
def test_a_fix_is_dated_by_its_own_time_unless_the_clocks_disagree(car, late_s, age_s):
    assert car.fix(10, 90, late_s).time_s == pytest.approx(car.now_s - age_s, abs=1e-3)
    assert bool(car.client.doubts) == (age_s != late_s)
