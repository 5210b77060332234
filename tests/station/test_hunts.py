"""A station's hunts, and what it serves for the map."""

import json
import shutil

import pytest
from band_tools import CIRCLE
from gnuradio.wlidoa.locating.sphere import distance_m, place_at
from gnuradio.wlidoa.messages import Result
from gnuradio.wlidoa.outputs.map_layers import TileFile, checked_tile_server
from gnuradio.wlidoa.simulation.town import Town
from gnuradio.wlidoa.station.hunts import Hunter
from gnuradio.wlidoa.tracking.track import Channel
from gnuradio.wlidoa.tracking.view_model import ViewModel
from web_tools import DRIVE, EMULATED, png, station, tile_file

FOX, OTHER = Channel(433.92e6, None, 12e3), Channel(434.2e6, None, 12e3)


class Car:
    """A Hunter on a clock of its own, which hears the town's transmitter on FOX."""

    def __init__(self, folder):
        self.now_s, self.notes = 0.0, {}
        self.model = ViewModel(CIRCLE, lambda: self.now_s)
        self.hunter = Hunter(self.model, folder, self.notes.__setitem__)

    def drive(self, duration_s, preset=None):
        for samples, pose in Town(1, direct_db=10).drive(CIRCLE, duration_s, frames_per_s=1):
            place = {name: getattr(pose, name) for name in ("time_s", "latitude_deg", "longitude_deg", "heading_deg")}
            self.model.add_result(Result("ok", measured=samples, snr_db=10.0, **vars(FOX), **place), self.now_s)
            if pose.time_s % 20 == 0:
                self.tend(preset)
        return self.tend(preset)

    def tend(self, preset=None):
        self.hunter.tend(None, preset, False)
        self.now_s += 20
        return self.hunter.report


@pytest.fixture(scope="module")
def hunted(tmp_path_factory):
    """The folder and the fix of a station whose power was cut."""
    car = Car(folder := tmp_path_factory.mktemp("hunts"))
    fix = car.drive(240)["fix"]
    assert distance_m(place_at(fix["latitude_deg"], fix["longitude_deg"]), place_at(52.2, 0.12)) < 150
    return folder, pytest.approx(fix, abs=1e-3)


@pytest.fixture
def folder(hunted, tmp_path):
    return shutil.copytree(hunted[0], tmp_path / "hunts")


def test_a_hunt_survives_a_restart_and_a_look_at_another_signal(hunted, folder):
    car = Car(folder)
    assert car.tend()["fix"] == hunted[1]
    assert car.drive(5, OTHER)["bearing_deg"] is None
    car.hunter.close()
    car = Car(folder)
    assert car.tend()["frequency_hz"] == OTHER.frequency_hz
    assert car.tend(FOX)["fix"] == hunted[1]


def test_a_hunt_that_was_reset_can_be_opened_again_and_a_bad_file_changes_nothing(hunted, folder):
    car = Car(folder)
    car.hunter.reset({})
    assert car.tend()["fix"] is None and Car(folder).tend()["fix"] is None
    [ended] = folder.glob("ended_*")
    car.hunter.open(ended.read_text())
    for text in ("", "[]", ended.read_text()[:-99]):
        with pytest.raises(ValueError, match="not a hunt"):
            car.hunter.open(text)
    assert car.tend()["fix"] == hunted[1]


def test_a_paused_hunt_shows_the_level_and_takes_no_bearings():
    car = Car(None)
    car.hunter.pause({"on": True})
    report = car.drive(30)
    assert (report["snr_db"], report["bearing_deg"]) == (10, None)


def test_a_damaged_hunt_is_kept_and_its_copy_is_used(folder):
    (folder / "present.json").write_text('{"format": "wlidoa-hunt", "ver')
    car = Car(folder)
    assert "kept as unreadable.json" in car.notes["last hunt"] and car.tend()["fix"]
    assert (folder / "unreadable.json").read_text().endswith('"ver')


def test_a_folder_that_cannot_be_written_does_not_stop_the_hunt(tmp_path):
    (tmp_path / "file").touch()
    car = Car(tmp_path / "file" / "hunts")
    assert car.drive(40)["bearing_deg"] is not None
    assert "not being saved" in car.notes["hunt"]
    assert car.tend(OTHER)["bearing_deg"] is None and car.tend(FOX)["bearing_deg"] is not None


def test_tiles_count_their_rows_from_the_north_and_bad_files_are_named(tmp_path):
    tiles = TileFile(tile_file(tmp_path / "a map?#.mbtiles", {(3, 4, 6): png(1)}))
    assert tiles.tile(3, 4, 1) == (png(1), "image/png")
    assert tiles.description == {"min_zoom": 3, "max_zoom": 3, "credit": "© Test maps"}
    with pytest.raises(LookupError):
        tiles.tile(3, 4, 6)
    with pytest.raises(ValueError, match="vector tiles"):
        TileFile(tile_file(tmp_path / "vector.mbtiles", {(0, 0, 0): b"\x1f\x8b\x08"}))
    (tmp_path / "text.mbtiles").write_text("no database")
    with pytest.raises(ValueError, match="cannot be read as an MBTiles file"):
        TileFile(tmp_path / "text.mbtiles")


@pytest.mark.parametrize(
    "address", ["127.0.0.1/{z}/{x}/{y}", "http://127.0.0.1/{z}/{x}", "http://127.0.0.1; x/{z}/{x}/{y}"]
)
def test_a_bad_tile_server_is_refused(address):
    with pytest.raises(ValueError, match="must be an address"):
        checked_tile_server("tile_server", address)


def test_a_station_runs_on_without_its_tile_file_and_no_request_names_one(tmp_path):
    settings = {"format": "gr-wlidoa station", "version": 1, "tile_file": "gone.mbtiles"}
    (tmp_path / "settings.json").write_text(json.dumps(settings))
    with station(tmp_path, *EMULATED, "--settings", tmp_path / "settings.json") as client:
        assert "gone.mbtiles" in client.note_with("no tiles")
        assert client.request("GET", "/tiles/0/0/0")[0] == 404
        assert client.post("settings", {"tile_file": "other.mbtiles"})[0] == 400
        assert client.request("POST", "/api/open_hunt", "{}")[0] == 401


def test_an_emulated_drive_gathers_bearings_and_goes_on_after_a_restart(tmp_path):
    def has_bearings(_state):
        return len(json.loads(client.get("/api/map"))["rays"]) >= 8

    with station(tmp_path, *DRIVE) as client:
        state = client.state_once(has_bearings)
        assert state["station"]["hunt"]["frequency_hz"] == pytest.approx(434e6, abs=3e3)
        assert state["position"] and "FeatureCollection" in client.get("/hunt.geojson").decode()
        start = json.loads(client.get("/api/map"))["route"][0]
    with station(tmp_path, *DRIVE) as client:
        assert has_bearings(None) and json.loads(client.get("/api/map"))["route"][0] == start
