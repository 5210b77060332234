import json
from xml.etree import ElementTree

import numpy as np
import pytest
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.blocks.support.result_block import PipelineBlock
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.estimation.methods import Settings
from gnuradio.wlidoa.messages import Pose, Result
from gnuradio.wlidoa.outputs.result_log import ResultLog
from gnuradio.wlidoa.recordings.bearing_files import read_bearing_table
from gnuradio.wlidoa.recordings.formats.sigmf.writer import SigmfWriter
from gnuradio.wlidoa.simulation.town import Town
from gnuradio.wlidoa.tracking.poses import Poses
from map_tools import CIRCLE, add, bearing_deg, miss_m, moved, turn_deg


def located(capsys, *words):
    assert main(["locate", *map(str, words), "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def table(path, sources, off_deg=0, heading="bearing"):
    lines = [f"transmitter,latitude,longitude,{heading}"]
    for name, source in sources.items():
        for place in (moved(source, around_deg, 700) for around_deg in (10, 80, 200)):
            lines.append(f"{name},{place[0]},{place[1]},{bearing_deg(place, source) + off_deg}")
    path.write_text("\n".join(lines))
    return path


def test_each_transmitter_of_a_table_gets_a_fix_in_every_format(tmp_path, capsys):
    sources = {"<fox> & $1": (52.2, 0.12), "date line": (-16.5, 179.9999)}
    outputs = [word for ending in ("geojson", "kml", "gpx") for word in ("--output", tmp_path / f"fix.{ending}")]
    fixes = located(capsys, table(tmp_path / "t.csv", sources), "--std", 3, "--plot", tmp_path / "fix.png", *outputs)
    assert [fix["name"] for fix in fixes] == list(sources)
    assert all(miss_m(fix, sources[fix["name"]]) < 5 for fix in fixes)
    assert (tmp_path / "fix.png").stat().st_size > 10_000

    features = json.loads((tmp_path / "fix.geojson").read_text())["features"]
    shapes = {(one["properties"]["name"], one["properties"]["kind"]): one["geometry"] for one in features}
    assert shapes["<fox> & $1", "fix"]["coordinates"] == pytest.approx([0.12, 52.2], abs=1e-4)
    [ring] = np.array(shapes["<fox> & $1", "region"]["coordinates"])
    assert (ring[0] == ring[-1]).all() and np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]) > 0
    assert miss_m(fixes[0], ring[5, ::-1]) == pytest.approx(fixes[0]["radius_m"], rel=0.01)
    for kind in ("region", "bearings"):
        assert all(np.ptp(line, axis=0)[0] < 1 for line in shapes["date line", kind]["coordinates"])

    mark = ElementTree.parse(tmp_path / "fix.kml").find(".//{*}Placemark")
    assert mark.findtext("{*}name") == "<fox> & $1"
    assert json.loads(f"[{mark.findtext('.//{*}coordinates')}]") == pytest.approx([0.12, 52.2], abs=1e-4)
    point = ElementTree.parse(tmp_path / "fix.gpx").find("{*}wpt")
    assert (float(point.get("lat")), float(point.get("lon"))) == pytest.approx((52.2, 0.12), abs=1e-4)


def test_an_output_never_replaces_a_file(tmp_path, capsys):
    (tmp_path / "walk.gpx").write_text("mine")
    located(capsys, table(tmp_path / "t.csv", {"a": (1, 2)}), "--std", 3, "--output", tmp_path / "walk.gpx")
    assert (tmp_path / "walk.gpx").read_text() == "mine" and "<wpt" in (tmp_path / "walk-2.gpx").read_text()


def test_magnetic_bearings_need_their_declination(tmp_path, capsys):
    path = table(tmp_path / "t.csv", {"a": (1, 2)}, off_deg=-12, heading="Bearing (magnetic)")
    assert main(["locate", str(path)]) == 2 and "--declination" in capsys.readouterr().err
    assert miss_m(located(capsys, path, "--declination", 12, "--std", 3)[0], (1, 2)) < 5


def test_one_bearing_gives_no_fix_and_a_picture(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("lat,lon,bearing\n1,2,3\n")
    assert main(["locate", str(tmp_path / "t.csv"), "--plot", str(tmp_path / "t.png")]) == 0
    assert "take more bearings" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [
        "latitude_deg,longitude_deg,bearing_deg\n52.2,-0.125,98.5",
        "Fox hunt, Sunday\n\nTime;Azimuth (°);Long;Lat\n10:05;98,5°;-0,125;52,2\n;;;\n",
        "lat\tlon\tbearing\tnotes\n52°12'00\"N\t0°7.5'W\t98.5 deg\tby the gate",
        "| Lat | Lon | Bearing |\n|---|---|---|\n| N 52.2 | W 0.125 | 98.5 |",
        "# lat lon bearing\n52.2   \N{MINUS SIGN}0.125  98.5\n# the end",
    ],
)
def test_tables_are_read_as_people_write_them(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-16")
    [read] = read_bearing_table(tmp_path / "t.csv").values()
    assert [*read.latitude, *read.longitude, *read.bearing] == pytest.approx([52.2, -0.125, 98.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("52.2,0.1,98\n", "head its columns"),
        ("lat,lon\n52.2,0.1\n", "no column of bearings"),
        ("lat,lon,bearing\n", "no bearings"),
        ("lat,lon,bearing\n52,2,0,1,98\n", "line 2"),
        ("lat,lon,bearing\n152.2,0.1,98\n", "no latitude"),
        ("lat,lon,bearing\n52.2,0.1,east\n", "'east' on line 2"),
        ("lat,lon,bearing\n52.2,-0.1W,98\n", "line 2"),
        ("lat,lon,bearing (mils)\n52.2,0.1,98\n", "not in degrees"),
        ("lat,lon,bearing,azimuth\n52.2,0.1,98,99\n", "two columns"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, capsys, text, words):
    (tmp_path / "t.csv").write_text(text)
    assert main(["locate", str(tmp_path / "t.csv")]) == 2
    assert words in capsys.readouterr().err


def log_of(path, source, places, frequency_hz=433.92e6):
    log = ResultLog(path)
    for time_s, place in enumerate(places):
        for hz, angle_deg in ((frequency_hz, turn_deg(bearing_deg(place, source) - 30)), (434.5e6, 77)):
            where = {"latitude_deg": place[0], "longitude_deg": place[1], "heading_deg": 30.0, "time_s": float(time_s)}
            sources = {"angles_deg": [-170, angle_deg], "powers_db": [-10, 0], "std_deg": [1, 1]}
            log.write(Result.from_dict({"status": "ok", "frequency_hz": hz, "tracks": [], **sources, **where}))
    return log.path


@pytest.mark.parametrize("ending", ["jsonl", "csv"])
def test_a_drives_log_and_the_logs_of_stations_give_fixes(tmp_path, capsys, ending):
    source = (40.0, -105.0)
    path = log_of(tmp_path / f"car.{ending}", source, [moved(source, 3 * k, 500) for k in range(40)])
    with path.open("a") as file:
        file.write("{" if ending == "jsonl" else "80,40.0,4339")
    assert miss_m(located(capsys, path)[0], source) < 15
    assert located(capsys, path, "--watch", "434.5M")[0]["radius_m"] is None
    paths = [log_of(tmp_path / f"{k}.{ending}", source, [moved(source, k, 2000)] * 3) for k in (0, 100)]
    assert miss_m(located(capsys, *paths)[0], source) < 40


def test_a_log_without_places_says_so(tmp_path, capsys):
    log = ResultLog(tmp_path / "old.csv")
    log.write(Result.from_dict({"status": "ok", "angles_deg": [5]}))
    assert main(["locate", str(log.path)]) == 2
    assert "a place and a heading" in capsys.readouterr().err


def test_a_saved_hunt_gives_its_fix(tmp_path, capsys):
    locator = wlidoa.Locator(CIRCLE)
    for samples, pose in Town(1, speed_m_s=20).drive(CIRCLE, 90, 1, snapshots=30):
        add(locator, samples, pose)
    locator.save(tmp_path / "hunt.json")
    [fix] = located(capsys, tmp_path / "hunt.json", "--plot", tmp_path / "hunt.svg")
    assert miss_m(fix, (locator.fix.latitude_deg, locator.fix.longitude_deg)) < 0.01


def test_a_recording_gives_the_fix_that_a_flowgraph_gets_from_it(tmp_path, capsys):
    source, rate_hz, start_s = (48.0, 11.0), 25e3, 1_700_000_000
    places = [moved(moved(source, 220, 200), 90, 30 * second) for second in range(11)]
    poses = [Pose(90.0, start_s + second, *place, 30.0, 1.0) for second, place in enumerate(places)]
    times_s = np.arange(round(10 * rate_hz)) / rate_hz
    angles_deg = np.interp(times_s, range(11), [turn_deg(bearing_deg(place, source) - 90) for place in places])
    samples = 3 * np.exp(2j * np.pi * 5e3 * times_s) * CIRCLE.steering(angles_deg)
    samples += np.random.default_rng(0).standard_normal((5, 2 * len(times_s))).view(complex)
    writer = SigmfWriter(tmp_path / "drive", CIRCLE, rate_hz)
    writer.start_capture(433.92e6, start_s * 10**9)
    writer.write((0.01 * samples.T).astype(np.complex64))
    writer.take_poses(Poses(poses), start_s + 10)
    writer.save_metadata()
    [fix] = located(capsys, writer.meta_path)
    assert miss_m(fix, source) < 10

    graph, radio = gr.top_block(), wlidoa.recording_source(writer.meta_path, CIRCLE)
    finder, sink = wlidoa.signal_finder(CIRCLE, rate_hz), PipelineBlock(CIRCLE, Settings())
    tracker, locator = wlidoa.tracker(CIRCLE), wlidoa.locator(CIRCLE)
    for channel in range(5):
        graph.connect((radio, channel), (finder, channel))
    graph.connect(finder, sink)
    graph.msg_connect(radio, "pose", tracker, "heading")
    graph.msg_connect(sink, "doa", tracker, "doa")
    graph.msg_connect(tracker, "doa", locator, "doa")
    graph.run()
    assert miss_m(locator.report(), (fix["latitude_deg"], fix["longitude_deg"])) < 1
