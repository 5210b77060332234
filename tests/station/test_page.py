"""The page in headless Chromium, and one bearing through every output."""

# ruff: noqa: F811

import csv
import re
import signal

import numpy as np
import pytest
from band_tools import CIRCLE, RATE, Band
from browser_tools import LAPTOP, PHONE, browser, expect, page, submit  # noqa: F401
from gnuradio import gr, wlidoa
from stream_tools import feed, running, wait_for
from web_tools import EMULATED, Client, replayed, station


def test_one_true_bearing_on_the_page_the_display_the_log_and_every_export(page, tmp_path, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    from gnuradio.wlidoa.gui.shapes import LIGHT
    from PyQt5.QtWidgets import QApplication

    _application = QApplication.instance() or QApplication([])
    # A transmitter to the north-east of a car that drives north-west. The phases come from the map alone.
    bearing_deg, heading_deg, band = 40, 305, Band()
    north, east = 0.2 * np.array([f(np.radians(heading_deg + 72 * np.arange(5))) for f in (np.cos, np.sin)])
    nearer_m = north * np.cos(np.radians(bearing_deg)) + east * np.sin(np.radians(bearing_deg))
    band.samples += np.outer(
        np.exp(2j * np.pi * 40e3 / RATE * np.arange(len(band.samples))), np.exp(2j * np.pi * nearer_m / 0.6908)
    )

    graph, finder = gr.top_block(), wlidoa.signal_finder(CIRCLE, RATE)
    sink, tracker = wlidoa.doa_sink(CIRCLE, 5), wlidoa.tracker(CIRCLE, heading_deg)
    server, display = wlidoa.web_server(CIRCLE, 0, location=(51.5, -0.1)), wlidoa.doa_display(CIRCLE)
    log = wlidoa.doa_log(tmp_path / "log.csv")
    feed(graph, band.samples.T, finder, repeat=True, rate=RATE)
    graph.connect(finder, wlidoa.weight_designer(CIRCLE, 5), wlidoa.admm_completer(CIRCLE, 5), sink)
    graph.msg_connect(sink, "doa", tracker, "doa")
    for output in (server, display, log):
        graph.msg_connect(tracker, "doa", output, "doa")
    graph.msg_connect(finder, "spectrum", server, "spectrum")
    client, found = Client(server.address), {}
    with running(graph):
        page.goto(server.address)
        expect(page.locator("#reading-value")).to_contain_text("°")
        found["page"] = float(page.inner_text("#reading-value")[:-1])
        x, y = page.evaluate(
            "() => ['x2', 'y2'].map((end) => +document.querySelector('.track line').getAttribute(end))"
        )
        found["compass"] = np.degrees(np.arctan2(x, -y))
        found["json"] = client.live_tracks()[0]["bearing_deg"]
        [fields], xml = client.csv_lines(), client.xml()
        found["phone"] = int(fields[1]) + float(fields[10])
        found["phone's lobe"] = float(fields[10]) - np.argmax(np.array(fields[17:], float))
        found["aggregator"] = float(xml["HEADING"]) + 360 - float(xml["DOA"])
        wait_for(lambda: display.widget.refresh() or display.widget.view.trusted)
        texts = " ".join(getattr(shape, "text", "") for shape in display.widget.view.shapes(68, 55, LIGHT))
        found["display"] = float(re.search(r"bearing (\d+\.\d)", texts)[1])
        expect(page.locator("#controls")).to_be_hidden()
    row = list(csv.DictReader(log.path.read_text().splitlines()))[-1]
    found |= {"log": float(row["bearing_deg"]), "log's track": float(row["track_bearing_deg"])}
    assert {name: value % 360 for name, value in found.items()} == pytest.approx(dict.fromkeys(found, 40), abs=0.6)


def test_a_viewer_watches_an_owner_changes_and_old_data_looks_old(page, tmp_path):
    with station(tmp_path, *EMULATED, "--busy", "--heading", 100) as client:
        page.goto(client.address.partition("#")[0])
        # Several signals are within a few dB, so which of them is followed depends on which is heard first.
        expect(page.locator("#tracks")).to_contain_text(re.compile(r"1(29|30)\.\d°"))
        expect(page.locator("#tuning button")).to_be_disabled()
        for size in (LAPTOP, PHONE):
            page.set_viewport_size(size)
            assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]

        # The weak carrier 70 kHz up, by a tap on the waterfall. A viewer's choice is that viewer's alone.
        [weak] = client.live_tracks(lambda track: abs(track["offset_hz"] - 70e3) < 2e3)
        expect(page.locator(f"tr[data-track='{weak['id']}']")).to_be_visible()
        page.click("#waterfall", position={"x": page.locator("#waterfall").bounding_box()["width"] * 0.78, "y": 30})
        expect(page.locator("#reading-detail")).to_contain_text("433.990 MHz")
        assert client.state()["selected"] != weak["id"]

        submit(page, "unlock", token="wrong")
        expect(page.locator("#toast")).to_contain_text("needs the token")
        submit(page, "unlock", token=client.token)
        page.click(f"tr[data-track='{weak['id']}']")
        client.state_once(lambda state: state["selected"] == weak["id"])
        name = "<img src=x onerror=alert(1)>"
        submit(page, "naming", name=name)
        expect(page.locator("#name")).to_have_text(name)
        submit(page, "place", heading_deg="12,5", location="51.5, -0.1")
        client.state_once(lambda state: state["heading_deg"] == 12.5 and state["position"]["longitude_deg"] == -0.1)
        submit(page, "tuning", frequency_hz="4")
        expect(page.locator("#toast")).to_contain_text("frequency")
        submit(page, "tuning", frequency_hz="440500000")
        expect(page.locator("#toast")).to_contain_text("did you mean 440.5?")
        submit(page, "tuning", frequency_hz="440,5")
        client.state_once(lambda state: state["frequency_hz"] == 440.5e6)

        expect(page.locator("#pulse")).to_have_text("live")
        client.process.send_signal(signal.SIGSTOP)
        expect(page.locator("#banner")).to_contain_text("What you see is old")
        expect(page.locator("#direction")).to_have_class(re.compile("old"))
        assert "now" not in page.inner_text("#tracks")
        client.process.send_signal(signal.SIGCONT)
        expect(page.locator("#pulse")).to_have_text("live")


def test_a_first_time_user_is_asked_for_the_array(page, tmp_path):
    with station(tmp_path, "--kraken", "127.0.0.1:1", "--frequency", "868M") as client:
        page.goto(client.address)
        expect(page.locator("#array-dialog")).to_be_visible()
        assert "token" not in page.url
        page.fill("[name=radius_mm]", "200")
        expect(page.locator("#array-advice")).to_contain_text("suits 255 to 638 MHz. At 868 MHz it can confuse")
        # Channel 0 is in front, and channel 1 to its right.
        first, second = (page.locator("#array-drawing .antenna").nth(k).bounding_box() for k in (0, 1))
        assert first["y"] < second["y"] and first["x"] < second["x"]
        submit(page, "array-form", radius_mm="100")
        state = client.state_once(lambda state: not state["station"]["needs_array"])
        assert state["station"]["array"] == {"shape": "circle", "sensors": 5, "radius_m": 0.1}


def test_the_user_picks_and_confirms_a_pilot_that_has_no_track(page, tmp_path):
    with station(tmp_path, *replayed(tmp_path, cables_deg=[0, 100, -70, 160, 40])) as client:
        page.goto(client.address)
        expect(page.locator("#calibration option")).to_have_count(4)
        assert not client.state()["tracks"]
        submit(page, "calibration", pilot_deg="0")
        expect(page.locator("#toast")).to_contain_text("choose the reference")
        # The weaker signal, 25 kHz down, by a tap on the waterfall.
        page.click("#waterfall", position={"x": page.locator("#waterfall").bounding_box()["width"] * 0.25, "y": 30})
        submit(page, "calibration")
        expect(page.locator("#confirmation")).to_contain_text("433.895 MHz your transmitter, standing at +0.0°")
        expect(page.locator("#band-pilot")).to_be_visible()
        assert "measuring" not in client.state()["conditions"]["calibration"]["text"]
        submit(page, "confirmation")
        client.live_tracks(lambda track: track["offset_hz"] > 0 and abs(track["angle_deg"] - 50) < 1)
        expect(page.locator("#band-pilot")).to_be_hidden()


def test_a_calibration_is_inspected_cleared_and_brought_back(page, tmp_path):
    with station(tmp_path, *replayed(tmp_path, cables_deg=np.array([0, 70, -130, 160, -45]))) as client:
        page.goto(client.address)
        expect(page.locator("#conditions")).to_contain_text("heard from two directions")
        client.state_once(lambda state: len(state["signals"]) == 2)
        assert client.post("calibrate", {"pilot_deg": 0, "frequency_hz": 433.895e6})[0] == 200
        page.click("#calibration-own summary")
        expect(page.locator("#calibration-own tr").nth(2)).to_contain_text(re.compile(r"\+(69|70)\.\d"))
        page.click("#calibration-own button")
        expect(page.locator("#calibration-own")).to_have_count(0)
        expect(page.locator("#undo")).to_contain_text("clearing your calibration")
        page.click("#undo button")
        expect(page.locator("#calibration-own")).to_have_count(1)
        client.live_tracks(lambda track: abs(track["angle_deg"] - 50) < 1)


def test_the_compass_draws_a_track_in_the_terms_of_its_dial(page):
    server = wlidoa.web_server(CIRCLE, 0)
    graph = gr.top_block()
    graph.msg_connect(wlidoa.tracker(CIRCLE), "doa", server, "doa")
    track = {"id": 1, "angle_deg": 30, "bearing_deg": 130, "mirror_bearing_deg": 250, "std_deg": 1, "live": True}
    draw = """async (state) => {
        (await import("./compass.js")).drawCompass(state, null);
        const lines = [...document.querySelectorAll(".track line")];
        return lines.map((line) => [line.x2.baseVal.value, line.y2.baseVal.value]);
    }"""
    with running(graph):
        page.goto(server.address)
        for heading_deg, expected_deg in ((100, [130, 250]), (None, [30, 150])):
            x, y = np.transpose(
                page.evaluate(draw, {"tracks": [track], "heading_deg": heading_deg, "max_angle_deg": 90})
            )
            assert sorted(np.degrees(np.arctan2(x, -y)) % 360) == pytest.approx(expected_deg, abs=0.01)
