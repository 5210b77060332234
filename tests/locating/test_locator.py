import json

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.locating.state import MOST_LOOKS
from gnuradio.wlidoa.simulation.town import Town
from map_tools import CIRCLE, add, bearing_deg, miss_m, moved, turn_deg


def drive(town, seconds=240, **options):
    locator = wlidoa.Locator(CIRCLE)
    for samples, pose in town.drive(CIRCLE, seconds, frames_per_s=2, snapshots=30, **options):
        add(locator, samples, pose)
    return locator, (pose.latitude_deg, pose.longitude_deg)


def hear(locator, place, source, time_s, heading_deg=0.0, array=CIRCLE, **options):
    angle_deg = turn_deg(bearing_deg(place, source) - heading_deg)
    rng = np.random.default_rng(round(10 * time_s))
    noise = rng.normal(0, 0.1, (40, array.sensors, 2)) @ [1, 1j]
    samples = np.exp(2j * np.pi * rng.random((40, 1))) * array.steering([angle_deg]).T + noise
    where = {"latitude_deg": place[0], "longitude_deg": place[1], "heading_deg": heading_deg}
    locator.add(samples, time_s=time_s, **where, **options)


@pytest.mark.parametrize("transmitter", [(52.2, 0.12), (-16.5, 179.9999), (89.995, 30.0)])
def test_finds_a_transmitter_under_its_echoes_anywhere_on_earth(transmitter):
    locator, here = drive(Town(1, direct_db=-3, transmitter_deg=transmitter))
    assert miss_m(locator.fix, transmitter) < locator.fix.radius_m < 100
    assert abs(turn_deg(locator.bearing_deg - bearing_deg(here, transmitter))) < 8
    picture = locator.likelihood(21)
    assert picture.values[7:14, 7:14].max() == 1 and picture.values[0].max() < 0.01


def test_knows_nothing_at_first_and_after_a_reset():
    locator, _ = drive(Town(), 10)
    locator.reset()
    for empty in (locator, wlidoa.Locator(CIRCLE)):
        assert empty.fix is empty.bearing_deg is empty.distance_m is empty.likelihood() is None
        assert empty.route().shape == (0, 2) and empty.bearings().shape == (0, 3)


@pytest.mark.parametrize("speed_m_s", [0, 10])
def test_standing_or_driving_straight_at_it_gives_a_bearing_and_no_fix(speed_m_s):
    locator, source = wlidoa.Locator(CIRCLE), moved((10, 10), 70, 3000)
    for time_s in range(120):
        hear(locator, moved((10, 10), 70, speed_m_s * time_s), source, time_s, heading_deg=70)
    assert locator.fix is None
    assert locator.bearing_deg == pytest.approx(70, abs=1.5)


@pytest.mark.parametrize("snapshots", [1, 8, 200])
def test_noise_alone_gives_no_fix(snapshots):
    locator, town, rng = wlidoa.Locator(CIRCLE), Town(), np.random.default_rng(snapshots)
    for time_s in range(200):
        add(locator, rng.normal(size=(snapshots, 5, 2)) @ [1, 1j], town.pose(time_s))
    assert locator.fix is None
    assert locator.bearing_deg is None


def test_a_long_stop_on_an_echo_counts_as_one_look():
    town = Town(2)
    locator, here = drive(town)
    for time_s in range(240, 1500):
        hear(locator, here, moved(here, bearing_deg(here, town.transmitter_deg) + 25, 500), time_s)
    assert miss_m(locator.fix, town.transmitter_deg) < 40


def test_a_line_tells_front_from_back_once_the_car_has_turned():
    line, town = wlidoa.SparseArray([0, 1, 4, 6], 0.45), Town(3)
    locator = wlidoa.Locator(line)
    for samples, pose in town.drive(line, 240, frames_per_s=2, snapshots=30):
        add(locator, samples, pose)
    assert miss_m(locator.fix, town.transmitter_deg) < 50


def test_with_a_memory_it_follows_a_transmitter_that_has_moved():
    locator, first, second = wlidoa.Locator(CIRCLE, memory_s=30), (0.001, 0.002), (-0.002, 0.0)
    for time_s in range(330):
        hear(locator, moved((0, 0), 3 * time_s, 600), first if time_s < 200 else second, time_s)
    assert miss_m(locator.fix, second) < 20


def test_a_long_drive_stays_small_and_sharp():
    town = Town(4, direct_db=0, speed_m_s=25)
    locator, _ = drive(town, 900)
    assert len(locator.bearings()) <= MOST_LOOKS and len(locator.route()) <= 2000
    assert miss_m(locator.fix, town.transmitter_deg) < locator.fix.radius_m < 25


def test_a_saved_hunt_goes_on_to_the_same_fix_whenever_it_was_read(tmp_path):
    whole, parted = wlidoa.Locator(CIRCLE), wlidoa.Locator(CIRCLE)
    for number, (samples, pose) in enumerate(Town(5, speed_m_s=20).drive(CIRCLE, 250, 2, snapshots=30)):
        add(whole, samples, pose)
        add(parted, samples, pose)
        if number % 170 == 1:
            before = parted.distance_m, parted.bearing_deg
            parted.save(tmp_path / "hunt.json")
            parted = wlidoa.Locator(CIRCLE)
            parted.load(tmp_path / "hunt.json")
            assert (parted.distance_m, parted.bearing_deg) == pytest.approx(before)
    assert vars(parted.fix) == pytest.approx(vars(whole.fix), rel=1e-7)
    np.testing.assert_allclose(parted.route(), whole.route(), rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "newer"),
        ({"format": "other"}, "not a hunt"),
        ({"looks": {}}, "lacks"),
        ({"route": [[0, 0, 0]]}, "damaged"),
        ({"open": 3}, "damaged"),
    ],
)
def test_a_bad_file_is_named_and_changes_nothing(change, words):
    locator, _ = drive(Town(), 20)
    before = locator.bearing_deg
    with pytest.raises(ValueError, match=words):
        locator.load_text(json.dumps(json.loads(locator.as_text()) | change))
    with pytest.raises(ValueError, match="cut short"):
        locator.load_text(locator.as_text()[:500])
    assert locator.bearing_deg == before


def test_saving_replaces_no_other_kind_of_file(tmp_path):
    (tmp_path / "notes.json").write_text("{}")
    with pytest.raises(FileExistsError):
        wlidoa.Locator(CIRCLE).save(tmp_path / "notes.json")


def test_each_signal_has_a_hunt_of_its_own():
    locator = wlidoa.Locator(None)

    def hear_both():
        for frequency_hz, angle_deg in ((433.9e6, 40.0), (434.2e6, 170.0)):
            where = {"latitude_deg": 1.0, "longitude_deg": 2.0, "heading_deg": 10.0, "time_s": 0.0}
            locator.add_result({"status": "ok", "angles_deg": [angle_deg], "frequency_hz": frequency_hz, **where})

    hear_both()
    assert locator.bearing_deg == pytest.approx(50, abs=1)
    locator.follow(434.205e6)
    assert locator.bearing_deg is None
    hear_both()
    assert locator.bearing_deg == pytest.approx(180, abs=1)
    locator.follow(433.9e6)
    assert locator.bearing_deg == pytest.approx(50, abs=1)


def test_bad_frames_are_refused_or_passed_over():
    locator, where = wlidoa.Locator(CIRCLE), {"time_s": 0, "latitude_deg": 1, "longitude_deg": 2, "heading_deg": 3}
    with pytest.raises(ValueError, match=r"\(snapshots, 5\)"):
        locator.add(np.ones((5, 40), complex), **where)
    with pytest.raises(ValueError, match="latitude_deg"):
        locator.add(np.ones((40, 5), complex), **where | {"latitude_deg": 91})
    for value in (0j, complex(np.nan, 1)):
        locator.add(np.full((40, 5), value), **where)
    assert locator.bearing_deg is None


@pytest.mark.parametrize("wild_m", [9e3, 6e6])
def test_one_wild_position_does_not_cost_the_fix(wild_m):
    locator, here = drive(town := Town(1, direct_db=-3))
    hear(locator, moved(here, 40, wild_m), (10, 10), 241)
    hear(locator, here, town.transmitter_deg, 242)
    assert miss_m(locator.fix, town.transmitter_deg) < locator.fix.radius_m < 100


def test_a_long_approach_ends_in_a_close_fix():
    locator, source = wlidoa.Locator(CIRCLE), (52.2, 0.12)
    approach = [moved(source, 200, range_m) for range_m in np.linspace(80e3, 500, 70)]
    around = [moved(source, side_deg, 300) for side_deg in range(200, 400, 8)]
    for step, place in enumerate(approach + around):
        hear(locator, place, source, 10 * step)
    assert miss_m(locator.fix, source) < locator.fix.radius_m < 50


def test_the_coupling_that_self_calibration_leaves_in_the_samples_is_allowed_for():
    # Each antenna hears the next one alone, which turns every direction by a fifth of a circle.
    mixing, locator = np.roll(np.eye(5), 1, axis=1), wlidoa.Locator(CIRCLE)
    for k in range(20):
        samples = wlidoa.simulate(CIRCLE, [40], snr_db=20, snapshots=50, seed=k).samples @ mixing.T
        place = {"time_s": k / 2, "latitude_deg": 48, "longitude_deg": 11, "heading_deg": 0}
        errors = {"measured": samples.ravel(), "coupling": (mixing - np.eye(5)).ravel().astype(complex)}
        locator.add_result({"status": "ok", "sample_count": 50, **place, **errors})
    assert locator.bearing_deg == pytest.approx(40, abs=2)
