"""Position and heading from a real gpsd, which gpsfake feeds on loopback."""

import contextlib
import functools
import operator
import os
import shutil
import signal
import socket
import subprocess

import pytest
from gnuradio.wlidoa.radios.gpsd import Gpsd
from gnuradio.wlidoa.radios.vehicle import Vehicle
from stream_tools import wait_for
from web_tools import EMULATED, station

pytestmark = pytest.mark.skipif(not shutil.which("gpsfake"), reason="gpsd is missing; set WLIDOA_ALL_TESTS=1")


def sentence(text):
    return f"${text}*{functools.reduce(operator.xor, text.encode()):02X}\r\n"


def drive(knots, course_deg, has_fix=True):
    """At 48 degrees 7.038 minutes north and 11 degrees 31 minutes west."""
    place = "4807.0380,N,01131.0000,W" if has_fix else ",,,"
    return [
        line
        for clock in (f"1200{second:02}.00" for second in range(60))
        for line in (
            sentence(f"GPRMC,{clock},{'A' if has_fix else 'V'},{place},{knots},{course_deg},201226,,"),
            sentence(f"GPGGA,{clock},{place},{int(has_fix)},08,0.9,545.4,M,46.9,M,,"),
        )
    ]


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextlib.contextmanager
def gpsd(folder, port, sentences):
    (folder / "drive.nmea").write_text("".join(sentences))
    environment = {**os.environ, "PATH": "/usr/sbin:/usr/bin:/bin"}
    command = ["gpsfake", "-q", "-n", "-c", "0.05", "-P", str(port), folder / "drive.nmea"]
    process = subprocess.Popen(command, env=environment, start_new_session=True, stdin=subprocess.DEVNULL)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_a_moving_station_gets_its_position_and_bearings_and_says_when_it_loses_them(tmp_path, port):
    with station(tmp_path, *EMULATED, "--gpsd", f"127.0.0.1:{port}") as client:
        client.state_once(lambda state: "does not answer" in state["conditions"]["position"]["text"])
        with gpsd(tmp_path, port, drive(20, 84.4)):
            client.live_tracks(lambda track: abs(track.get("bearing_deg", 0) - 114.4) < 1)
            xml = client.xml()
            assert [float(xml[key]) for key in ("LATITUDE", "LONGITUDE", "HEADING", "SPEED")] == pytest.approx(
                [48.1173, -11.51667, 84.4, 10.3], abs=1e-4
            )
            assert int(xml["CONF"]) > 10
        client.state_once(lambda state: state["position"] is None and state["heading_deg"] is None)
        client.live_tracks(lambda track: "bearing_deg" not in track)
        assert (client.xml()["CONF"], client.xml()["LATITUDE"]) == ("0", "0.0000000")


def test_standing_still_gives_no_heading_and_no_fix_gives_no_position(tmp_path, port):
    poses = []
    vehicle = Vehicle(poses.append)
    receiver = Gpsd(f"127.0.0.1:{port}", vehicle)
    with contextlib.closing(receiver), gpsd(tmp_path, port, drive(0.5, 200)[:40] + drive(0, 0, has_fix=False)[40:]):
        wait_for(lambda: vehicle.fix)
        wait_for(lambda: not vehicle.fix)
        assert "no fix" in receiver.status and {pose.heading_deg for pose in poses} == {None}


def test_a_compass_turns_a_parked_station_whose_array_is_mounted_askew(tmp_path, port):
    sentences = [line for fix in drive(0, 0) for line in (fix, sentence("PTNTHTM,200.0,N,0.0,N,0.0,N,60.0,2000"))]
    flags = "--gpsd", f"127.0.0.1:{port}", "--mounting", "-90"
    with station(tmp_path, *EMULATED, *flags) as client, gpsd(tmp_path, port, sentences):
        client.live_tracks(lambda track: abs(track.get("bearing_deg", 0) - 140) < 1 and track["std_deg"] >= 2)
        client.state_once(lambda state: any("GPS time" in note for note in state["notes"]))
