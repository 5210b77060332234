"""Presets, their squelch and the scanner."""

import itertools
import json

import numpy as np
import pytest
from band_tools import CIRCLE
from gnuradio.wlidoa.messages import Result
from gnuradio.wlidoa.signals.band.waterfall import Spectrum
from gnuradio.wlidoa.station import presets
from gnuradio.wlidoa.station.settings import StationSettings, load_settings, save_settings
from gnuradio.wlidoa.tracking.view_model import ViewModel
from web_tools import DRIVE, station

FOX, FAR = {"name": "Füchsle <1>", "frequency_hz": 434e6}, {"name": "far", "frequency_hz": 446.1e6}


@pytest.mark.parametrize("seed", range(20))
def test_every_preset_is_at_one_stop_and_inside_its_band(seed):
    rng = np.random.default_rng(seed)
    given = presets.checked_presets("", [{"name": str(k), "frequency_hz": rng.uniform(430e6, 440e6)} for k in range(9)])
    stops = presets.plan_stops(given, 2.4e6)
    assert sorted(one["name"] for stop in stops for one in stop.presets) == list("012345678")
    offsets_hz = np.abs([one["frequency_hz"] - stop.tuned_hz for stop in stops for one in stop.presets])
    assert offsets_hz.min() > 12.5e3 and offsets_hz.max() + 6.25e3 < 0.48 * 2.4e6
    assert len(stops) <= 6


@pytest.mark.parametrize(
    ("aligning_s", "signal_s", "stay_s"),
    [
        (3, 0, 3 + presets.LISTEN_S),
        (1, 4, 5 + presets.LISTEN_S),
        (1, 99, 1 + presets.LONGEST_STAY_S),
        (99, 0, presets.TUNING_S),
    ],
)
def test_the_scanner_waits_for_the_radio_and_stays_for_a_signal_but_not_for_ever(aligning_s, signal_s, stay_s):
    now_s = 0.0
    model, given = ViewModel(CIRCLE, lambda: now_s), presets.checked_presets("", [FOX, FAR])
    scanner = presets.Scanner(model)
    scanner.plan(given, 1e6)
    for now_s in itertools.count(0, 0.1):
        if now_s >= aligning_s:
            model.add_spectrum(Spectrum(np.ones(8), np.ones(8), 1e6, now_s, scanner.stop.tuned_hz), now_s)
        if aligning_s <= now_s < aligning_s + signal_s:
            model.add_result(Result("ok", frequency_hz=434e6, snr_db=20.0), now_s)
        if scanner.step(given):
            break
    assert now_s == pytest.approx(stay_s, abs=0.25)
    assert scanner.stop.presets == given[1:]


def test_a_preset_is_stored_and_gives_way_to_a_typed_tuning_but_not_to_a_gain(tmp_path):
    settings = StationSettings().with_typed({"watch": [433e6], "presets": [FOX], "preset": FOX["name"]})
    save_settings(tmp_path / "station.json", settings)
    assert load_settings(tmp_path / "station.json", StationSettings()).for_radio().watch == ((434e6, 12.5e3),)
    assert settings.with_typed({"frequency_hz": 434e6, "gain_db": 10}).in_use()
    for changes in ({"frequency_hz": 433.1e6}, {"presets": []}, {"preset": ""}):
        assert settings.with_typed(changes).for_radio().watch == ((433e6, 12.5e3),)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"presets": [FOX, FOX]}, "two presets"),
        ({"presets": [{"name": "a", "frequency_hz": 433.92}]}, "frequency of a"),
        ({"presets": [FOX | {"width_hz": 12.5}]}, "width"),
        ({"presets": [FOX | {"squelch": 3}]}, "key of a preset"),
        ({"presets": ["fox"]}, "needs a name"),
        ({"preset": "fox"}, "no preset called"),
        ({"scanning": True}, "none yet"),
    ],
)
def test_a_bad_preset_is_named(changes, words):
    with pytest.raises(ValueError, match=words):
        StationSettings().with_typed(changes)


def test_a_station_scans_beyond_its_band_and_obeys_the_squelch(tmp_path):
    with station(tmp_path, *DRIVE) as client:
        assert client.post("settings", {"presets": [FAR | {"frequency_hz": 5e10}]})[0] == 400
        assert client.post("settings", {"presets": [FOX, FAR], "scanning": True})[0] == 200
        client.state_once(lambda state: abs((state["frequency_hz"] or 0) - 446.1e6) < 1e5)
        state = client.state_once(lambda state: state["frequency_hz"] < 435e6 and state["signals"])
        state = client.state_once(lambda state: state["station"]["activity"][0]["heard"])
        assert state["station"]["activity"][1]["heard"] is None
        stored = json.loads((tmp_path / "wlidoa/emulated-drive.json").read_text())
        assert (stored["scanning"], stored["frequency_hz"]) == (True, 433.92e6)

        client.post("settings", {"preset": FOX["name"]})
        state = client.state_once(lambda state: state["signals"] and state["frequency_hz"] == 434e6 - 31250)
        assert not state["station"]["scanning"]
        client.post("settings", {"presets": [FOX | {"squelch_db": 60}]})
        state = client.state_once(lambda state: not state["signals"] and state["conditions"]["radio"]["ok"])
        assert state["station"]["preset"] == FOX["name"]
