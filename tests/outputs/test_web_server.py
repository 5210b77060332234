"""The web server alone, fed with results by hand."""

import contextlib
import json
import re
import socket
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from band_tools import CIRCLE, LINE
from gnuradio.wlidoa.messages import Result
from gnuradio.wlidoa.outputs import connections
from gnuradio.wlidoa.outputs.exports import Surroundings
from gnuradio.wlidoa.outputs.server import WebServer
from gnuradio.wlidoa.radios.vehicle import Fix
from gnuradio.wlidoa.tracking.tracker import Tracker
from gnuradio.wlidoa.tracking.view_model import ViewModel
from stream_tools import wait_for
from web_tools import Client

GREENWICH = Fix(51.4779, -0.0015)


@contextlib.contextmanager
def serving(array=CIRCLE, heading_deg=100.0, name="Roof", fix=GREENWICH, watch=()):
    model, tracker, changes = ViewModel(array), Tracker(array, heading_deg), []
    around = Surroundings(name, fix, watch=watch)
    server = WebServer(
        model, lambda: around, "127.0.0.1", 0, "secret-secret", ["roof.example"], {"settings": changes.append}
    )
    server.start()
    client = Client(f"{server.address}#token={server.token}")

    def hear(angle_deg, frequency_hz=434.0203e6, power_db=-30.0, **more):
        result = {"status": "ok", "angles_deg": [angle_deg], "std_deg": [0.5], "powers_db": [power_db], **more}
        result |= {"frequency_hz": frequency_hz, "bandwidth_hz": 10e3, "duration_s": 0.1, "snr_db": 20.0}
        model.add_result(tracker.follow(Result.from_dict(result)), model.clock())

    client.hear, client.changes = hear, changes
    try:
        yield client
    finally:
        server.stop()


def test_the_phone_apps_line():
    with serving() as client:
        client.hear(-70.3)
        assert client.get("/DOA_value.html").endswith(b" \n")
        [fields] = client.csv_lines()
    assert len(fields) == 377
    assert int(fields[0]) == pytest.approx(1000 * time.time(), abs=5000)
    assert fields[1:2] + fields[3:17] == [
        *("290", "-30.0", "434020000", "UCA", "100", "Roof", "51.4779000", "-0.0015000", "100.0", "100.0", "GPS"),
        *"RRRR",
    ]
    levels_db = np.array(fields[17:], float)
    # The spectrum runs against the second field, and has a lobe.
    assert (levels_db.argmax(), levels_db.min()) == (70, 0)
    assert 5 <= np.sum(levels_db > levels_db.max() - 3) <= 20
    assert float(fields[2]) == pytest.approx(levels_db.max() - 10 * np.log10(np.mean(10 ** (levels_db / 10))), abs=0.02)


def test_df_aggregators_file():
    with serving() as client:
        client.hear(-70.3)
        body, xml = client.get("/doa.xml"), client.xml()
    assert body.startswith(b"<DATA>")
    assert [element.tag for element in ElementTree.fromstring(body)] == [
        *("STATION_ID", "TIME", "GPS_TIME", "FREQUENCY", "LOCATION", "DOA", "PWR", "CONF", "LATENCY"),
        *("PROCESSING_TIME", "ADC_OVERDRIVE", "NUM_CORRELATED_SOURCES", "SNR_DB"),
    ]
    assert (float(xml["HEADING"]) + 360 - float(xml["DOA"])) % 360 == pytest.approx(100 - 70.3)
    assert int(xml["TIME"]) == pytest.approx(1000 * time.time(), abs=5000)
    assert (float(xml["FREQUENCY"]), float(xml["PWR"])) == (434.02, 70) and int(xml["CONF"]) >= 10


@pytest.mark.parametrize(
    ("channel_hz", "watch"), [(145.5125e6, ()), (446.00625e6, ()), (868.301e6, ((868.301e6, 25e3),))]
)
def test_two_stations_that_measure_a_little_differently_name_the_same_frequency(channel_hz, watch):
    named = set()
    for error_hz in (-900, 900):
        with serving(watch=watch) as client:
            client.hear(0, channel_hz + error_hz)
            named.add(client.xml()["FREQUENCY"])
    assert len(named) == 1 and float(named.pop()) == pytest.approx(channel_hz / 1e6, abs=0 if watch else 2e-3)


def test_a_lines_mirror_bearing_is_in_every_export():
    with serving(LINE) as client:
        client.hear(30)
        [fields], front, back = client.csv_lines(), client.xml(), client.xml("?mirror")
        [track] = client.state()["tracks"]
    levels_db = np.array(fields[17:], float)
    assert (fields[5], levels_db.argmax()) == ("ULA", 330) and levels_db[210] > levels_db[330] - 0.1
    assert (front["DOA"], front["MIRROR_DOA"], back["DOA"], back["CONF"]) == ("330.0", "210.0", "210.0", front["CONF"])
    assert back["STATION_ID"] != front["STATION_ID"]
    assert (track["bearing_deg"], track["mirror_bearing_deg"]) == (130, 250)


def test_silence_is_no_bearing_anywhere():
    with serving() as client:
        assert (client.csv_lines(), client.xml()["CONF"]) == ([], "0")
        client.hear(30)
        client.hear(50, 435e6, status="poor_fit")
        assert len(client.csv_lines()) == 1 and "plane waves" in client.state()["untrusted"][0]["text"]
        client.state_once(lambda state: not state["tracks"][0]["live"])
        assert (client.csv_lines(), client.xml()["CONF"]) == ([], "0")


@pytest.mark.parametrize("unknown", [{"fix": None}, {"heading_deg": None}])
def test_without_a_position_or_a_heading_no_map_gets_a_line(unknown):
    with serving(**unknown) as client:
        client.hear(30)
        [fields], xml = client.csv_lines(), client.xml()
    assert (fields[1], xml["CONF"]) == ("30", "0")
    assert np.isnan(np.array(fields[8:10] if "fix" in unknown else fields[10:12], float)).all()
    # DF-Aggregator drops every station from its map if one of them sends a NaN.
    assert np.isfinite([float(xml[key]) for key in set(xml) - {"DATA", "STATION_ID", "LOCATION"}]).all()


def test_the_selected_track_comes_first():
    with serving() as client:
        client.hear(30)
        client.hear(-50, 435e6, -60)
        assert [fields[1] for fields in client.csv_lines()] == ["30", "310"]
        assert client.post("select", {"id": 2})[1]["selected"] == 2
        assert ([fields[1] for fields in client.csv_lines()], client.xml()["DOA"]) == (["310", "30"], "50.0")
        assert client.post("select", {"id": 9})[0] == 400


@pytest.mark.parametrize("name", ['<script>alert("1")</script>, &amp;', "=cmd|' /C calc'!A0", "Zürich 屋根 ]]>"])
def test_a_name_stays_text(name):
    with serving(name=name) as client:
        client.hear(30)
        [fields] = client.csv_lines()
        assert client.xml()["STATION_ID"] == client.state()["name"] == name
    assert len(fields) == 377 and fields[7][0] not in "=+-@" and not set(fields[7]) & set('<>",')


def test_results_arrive_as_events():
    with serving() as client, socket.create_connection(("127.0.0.1", client.port), 10) as link:
        link.sendall(b"GET /api/results HTTP/1.0\r\n\r\n")
        lines = iter(link.makefile())
        assert "200" in next(lines)
        client.hear(30, measured=np.ones(25, complex))
        result = json.loads(next(line for line in lines if line.startswith("data: "))[6:])
    assert result["bearings_deg"] == [130] and result["tracks"][0]["id"] == 1 and "measured" not in result


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "roof.example:8081", "Origin": "https://roof.example:8081"}, 200),
        ({"Host": "[::1]:8081"}, 200),
        ({"Authorization": ""}, 401),
        ({"Authorization": "Bearer secret-secreü"}, 401),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
    ],
)
def test_a_change_needs_the_token_and_our_own_page(headers, status):
    with serving() as client:
        assert client.post("settings", {"name": "x"}, **headers)[0] == status
        assert len(client.changes) == (status == 200)


def test_a_rebound_name_cannot_read_either_and_no_path_reaches_the_disk():
    with serving() as client:
        assert client.request("GET", "/api/state", Host="rebound.example")[0] == 403
        assert client.request("GET", "/api/settings")[0] == 405
        for path in ("/../routes.py", "/%2e%2e/routes.py", "//etc/passwd", "/page/main.js"):
            assert client.request("GET", path)[0] == 404
        assert b"secret" not in client.get("/") + client.get("/api/state")


@pytest.mark.parametrize(
    "request_bytes",
    [
        b"\x00\xff nonsense\r\n\r\n",
        b"GET /" + b"a" * 20_000 + b" HTTP/1.1\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: localhost\r\nX: " + b"a" * 20_000 + b"\r\n\r\n",
        *(
            b"POST /api/settings HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer secret-secret\r\n"
            b"Content-Length: %d\r\n\r\n%s" % (length or len(body), body)
            for length, body in ((10**10, b""), (0, b"[" * 9000), (0, b"[1]"), (0, b"\xff\xfe{"))
        ),
    ],
    ids=range(7),
)
def test_an_oversized_or_malformed_request_is_refused_quietly(request_bytes, caplog):
    with serving() as client, socket.create_connection(("127.0.0.1", client.port), 5) as link:
        link.sendall(request_bytes)
        assert link.recv(100).split()[1] in (b"400", b"413")
        assert client.state()["name"] == "Roof"
    assert not client.changes and not caplog.records


def test_clients_that_stall_are_dropped_and_hold_no_one_up(monkeypatch):
    monkeypatch.setattr(connections, "PATIENCE_S", 0.5)
    with serving() as client, socket.socket() as deaf, socket.create_connection(("127.0.0.1", client.port), 10) as mute:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        deaf.connect(("127.0.0.1", client.port))
        deaf.sendall(b"GET /api/results HTTP/1.1\r\nHost: localhost\r\n\r\n")
        mute.sendall(b"GET / HT")

        def is_reset():
            client.hear(30, fault="x" * 50_000)
            assert client.xml()["DOA"] == "330.0"
            with contextlib.suppress(OSError):
                return not deaf.send(b"\r\n")
            return True

        wait_for(is_reset, 20)
        with contextlib.suppress(ConnectionResetError):
            assert mute.recv(1) == b""


def test_a_port_in_use_is_named():
    with serving() as client, pytest.raises(OSError, match="in use"):
        WebServer(ViewModel(CIRCLE), Surroundings, "127.0.0.1", client.port, "secret").start()


@pytest.mark.parametrize(
    "name", ["North\u00a0roof", "東京\u3000駅", "\u067e\u200c\u0628", "\U0001fae8\u200d\u2640\ufe0f"]
)
def test_a_name_may_have_any_space_or_joiner(name):
    with serving(name=connections.checked_name(name)) as client:
        client.hear(30)
        assert client.xml()["STATION_ID"] == name and len(client.csv_lines()[0]) == 377


@pytest.mark.parametrize("character", ["\n", "\x00", "\x85", "\u2028", "\ud800", "\uffff"], ids=ascii)
def test_a_name_that_xml_or_a_line_cannot_hold_is_refused_by_its_character(character):
    with pytest.raises(ValueError, match=re.escape(ascii(character))):
        connections.checked_name(f"a{character}b")
