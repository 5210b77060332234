"""The map, the driving view and the presets in headless Chromium. Every tile server is a mock on the loopback."""

# ruff: noqa: F811

import http.server
import json
import math
import re
import signal
import threading

import pytest
from band_tools import CIRCLE
from browser_tools import LANDSCAPE, LAPTOP, PHONE, browser, expect, page, submit  # noqa: F401
from gnuradio import wlidoa
from gnuradio.wlidoa.simulation.town import Town
from stream_tools import wait_for
from web_tools import DRIVE, EMULATED, png, station, tile_file

# A kilometre south of the town's transmitter.
PARKED = (*EMULATED, "--location", "52.191,0.12")


def saved_hunt(path, transmitter_deg=(52.2, 0.12)):
    locator = wlidoa.Locator(CIRCLE)
    for samples, pose in Town(1, direct_db=10, transmitter_deg=transmitter_deg).drive(CIRCLE, 240, frames_per_s=1):
        place = {name: getattr(pose, name) for name in ("time_s", "latitude_deg", "longitude_deg", "heading_deg")}
        locator.add(samples, **place)
    locator.save(path)
    return path


def open_paused(page, client, path):
    page.goto(client.address)
    page.click("#hunt-pause")
    expect(page.locator("#hunt-fix")).to_contain_text("paused")
    page.set_input_files("#hunt-file", path)
    expect(page.locator("#map .region")).to_be_visible()


def arrow_deg(page):
    return float(re.search(r"[-\d.]+", page.get_attribute("#driving-arrow", "transform"))[0])


def test_a_hunt_is_opened_drawn_followed_saved_and_reset(page, tmp_path):
    with station(tmp_path, *PARKED, "--heading", 300) as client:
        open_paused(page, client, saved_hunt(tmp_path / "saved.json"))
        for layer in (".route", ".likelihood", ".fix", ".car"):
            expect(page.locator(f"#map {layer}")).to_be_visible()
        assert page.locator("#map .ray").count() > 20
        expect(page.locator("#hunt-fix")).to_contain_text(re.compile(r"52\.(199|200)\d\d, 0\.1[12].* away"))

        # The transmitter is due north, so it is to the right of a car that heads north-west.
        page.click("#open-driving")
        expect(page.locator("#driving-turn")).to_have_text(re.compile("(55|60|65)° right"))
        expect(page.locator("#driving-distance")).to_have_text(re.compile(r"1\.[01] km|9\d0 m"))
        assert arrow_deg(page) == pytest.approx(60, abs=5)
        for size in (PHONE, LANDSCAPE, LAPTOP):
            page.set_viewport_size(size)
            for part, least in (("dial", 250), ("distance", 60), ("meter", 40)):
                box = page.locator(f"#driving-{part}").bounding_box()
                assert box["height"] >= least and box["y"] + box["height"] <= size["height"]
            assert page.evaluate("document.getElementById('driving').scrollWidth") <= size["width"]
        client.process.send_signal(signal.SIGSTOP)
        expect(page.locator("#driving-turn")).to_have_text("No bearing")
        client.process.send_signal(signal.SIGCONT)
        page.click("#close-driving")

        with page.expect_download() as download:
            page.click("a[href='hunt.json']")
        again = wlidoa.Locator(CIRCLE)
        again.load(download.value.path())
        assert again.fix.latitude_deg == pytest.approx(52.2, abs=1e-3)
        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#hunt-reset")
        expect(page.locator("#map .region")).to_have_count(0)
        (tmp_path / "other.json").write_text("{}")
        page.set_input_files("#hunt-file", tmp_path / "other.json")
        expect(page.locator("#toast")).to_contain_text("not a hunt")


def test_a_hunt_across_the_date_line_stays_in_one_piece(page, tmp_path):
    with station(tmp_path, *EMULATED) as client:
        open_paused(page, client, saved_hunt(tmp_path / "saved.json", (-16.8, 180)))
        box, route = (page.locator(part).bounding_box() for part in ("#map", "#map .route"))
        assert max(route["width"], route["height"]) > 100 and route["width"] < box["width"]
        assert re.fullmatch(r"\d+ m", page.inner_text(".leaflet-control-scale"))


def test_tiles_come_from_a_file_and_from_a_server_only_once_that_is_turned_on(page, tmp_path):
    asked = []

    class Tiles(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.headers["Referer"])
            self.send_response(200)
            self.end_headers()
            self.wfile.write(png(200))

    zoom = 15
    column, row = (
        int(2**zoom * 180.12 / 360),
        int(2**zoom * (1 + math.asinh(math.tan(math.radians(52.191))) / math.pi) / 2),
    )
    tiles = tile_file(tmp_path / "town.mbtiles", {(zoom, column, row): png(100)})
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        settings = {
            "format": "gr-wlidoa station",
            "version": 1,
            "tile_server": f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}",
        }
        (tmp_path / "settings.json").write_text(json.dumps(settings))
        with station(tmp_path, *PARKED, "--tiles", tiles, "--settings", tmp_path / "settings.json") as client:
            assert str(server.server_port) not in page.goto(client.address).headers["content-security-policy"]
            expect(page.locator(f".leaflet-tile-loaded[src^='tiles/{zoom}/']")).to_have_count(1)
            expect(page.locator("#map-credit")).to_have_text("© Test maps")
            assert not asked
            page.click("#use-tiles")
            expect(page.locator(".leaflet-tile-loaded[src^=http]").first).to_be_attached()
            assert set(asked) == {f"http://127.0.0.1:{client.port}/"}
            page.click("#use-tiles")
            expect(page.locator(".leaflet-tile[src^=http]")).to_have_count(0)
        server.shutdown()


def test_without_leaflet_the_page_says_so_and_a_preset_still_leads_the_driver(page, tmp_path, monkeypatch):
    monkeypatch.setenv("WLIDOA_LEAFLET", str(tmp_path))
    with station(tmp_path, *DRIVE) as client:
        page.goto(client.address)
        expect(page.locator("#map-trouble")).to_contain_text("install libjs-leaflet")
        submit(page, "preset-form", name="<b>Fox", frequency="434,0", width="25", squelch="3")
        page.click("#preset-list button:text('Use')")
        expect(page.locator("#preset-list li")).to_contain_text("<b>Fox 434.000 MHz, 25 kHz, over 3 dBlistening; heard")
        page.click("#open-driving")
        expect(page.locator("#driving-signal")).to_have_text("<b>Fox · 434.000 MHz")
        expect(page.locator("#driving-level")).to_have_text(re.compile(r"\d+ dB"))
        expect(page.locator("#driving-arrow")).to_be_attached()


def test_the_phone_lends_its_gps_and_keeps_its_screen_on(page, tmp_path):
    # Headless Chromium has no screen to keep on.
    page.add_init_script(
        "navigator.wakeLock.request = async () => (window.lock = { release() { this.released = true; } })"
    )
    page.context.grant_permissions(["geolocation"])
    page.context.set_geolocation({"latitude": 48.1, "longitude": 11.5, "accuracy": 900})
    with station(tmp_path, *EMULATED) as client:
        page.goto(client.address)
        page.click("#open-driving")
        wait_for(lambda: page.evaluate("window.lock && !lock.released"))
        page.go_back()
        wait_for(lambda: page.evaluate("lock.released"))
        page.click("#use-phone")
        expect(page.locator("#phone-state")).to_contain_text("only good to 900 m")
        assert client.state()["position"] is None
        page.context.set_geolocation({"latitude": 48.2, "longitude": 11.5, "accuracy": 5})
        expect(page.locator("#conditions")).to_contain_text("48.20000, 11.50000, from GPS")


def test_over_plain_http_the_position_is_tapped_and_the_screen_is_left_to_the_user(page, tmp_path):
    page.add_init_script(
        "Object.defineProperty(window, 'isSecureContext', { value: false }); delete Navigator.prototype.wakeLock"
    )
    with station(tmp_path, *PARKED) as client:
        page.goto(client.address)
        expect(page.locator("#phone-state")).to_contain_text("use gpsd, or tap your position")
        expect(page.locator("#use-phone")).to_be_disabled()
        expect(page.locator(".leaflet-control-scale")).to_have_text(re.compile(r"\d+ m"))
        page.click("#map-place")
        for x in (100, 200):
            page.click("#map", position={"x": x, "y": 120})
        state = client.state_once(lambda state: state["heading_deg"] == 90)
        assert 52.191 < state["position"]["latitude_deg"] < 52.2 and 0.11 < state["position"]["longitude_deg"] < 0.12
        page.click("#open-driving")
        expect(page.locator("#driving-screen")).to_contain_text("screen timeout")
