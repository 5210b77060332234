import json
import os

import numpy as np
import pytest
from gnuradio.wlidoa.recordings.calibration_file import load_calibration, save_calibration
from gnuradio.wlidoa.signals.calibration import Calibration

CALIBRATION = Calibration(np.array([1, 2j, -0.5]), 433.92e6, (0, 1, 3), 0.48, -12.5)


def load(tmp_path, content, channels=3, encoding="utf-8"):
    (tmp_path / "file.cfg").write_bytes(content.encode(encoding))
    return load_calibration(tmp_path / "file.cfg", channels)


def as_json(**changes):
    return json.dumps(
        {"format": "wlidoa-calibration", "version": 1, "gains_db": [0, 20, 0], "phases_deg": [0, 0, 90]} | changes
    )


def test_round_trip(tmp_path):
    save_calibration(tmp_path / "a.json", CALIBRATION)
    loaded = load_calibration(tmp_path / "a.json", 3)
    np.testing.assert_allclose(loaded.corrections, CALIBRATION.corrections, atol=1e-5)
    assert (loaded.frequency_hz, loaded.elements, loaded.spacing, loaded.pilot_deg) == (
        433.92e6,
        (0, 1, 3),
        0.48,
        -12.5,
    )


def test_round_trip_of_several_measurements(tmp_path):
    wide = Calibration(
        np.array([1, 1j, 2]), 440e6, (0, 1, 3), 0.487, -12.5, 2.4e6, -1e5, np.array([0, 4e-8, -1e-9]), 1e-9
    )
    saved = CALIBRATION.with_measurement(wide)
    save_calibration(tmp_path / "a.json", saved)
    loaded = load_calibration(tmp_path / "a.json", 3)
    assert json.loads((tmp_path / "a.json").read_text())["version"] == 2 and len(loaded.measurements) == 2
    for place in [(433.92e6, 0), (440e6, 1e6), (441e6, -1e6)]:
        np.testing.assert_allclose(loaded.corrections_at(*place), saved.corrections_at(*place), atol=1e-5)


def test_version_1_serves_for_every_offset(tmp_path):
    loaded = load(tmp_path, as_json(frequency_hz=433e6))
    np.testing.assert_array_equal(loaded.corrections_at(433e6, 1e6), loaded.corrections)
    assert loaded.fit(433e6).error_deg(1e6) == 0


def test_file_holds_the_errors_that_the_corrections_undo(tmp_path):
    np.testing.assert_allclose(load(tmp_path, as_json(), encoding="utf-16").corrections, [1, 0.1, -1j], atol=1e-12)


def test_earlier_calibration_is_kept(tmp_path):
    save_calibration(tmp_path / "a.json", CALIBRATION)
    save_calibration(tmp_path / "a.json", Calibration(np.ones(3)))
    assert load_calibration(tmp_path / "a.json.bak", 3).pilot_deg == -12.5
    assert sorted(os.listdir(tmp_path)) == ["a.json", "a.json.bak"]


def test_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(_descriptor):
        raise OSError(28, "No space left on device")

    save_calibration(tmp_path / "a.json", CALIBRATION)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        save_calibration(tmp_path / "a.json", Calibration(np.ones(3)))
    assert os.listdir(tmp_path) == ["a.json"] and load_calibration(tmp_path / "a.json", 3).pilot_deg == -12.5


@pytest.mark.parametrize("content", [b"0.5\n0.1\n", bytes(100)])
def test_foreign_file_is_never_replaced(tmp_path, content):
    (tmp_path / "mine").write_bytes(content)
    with pytest.raises(FileExistsError, match="another name"):
        save_calibration(tmp_path / "mine", CALIBRATION)
    assert (tmp_path / "mine").read_bytes() == content


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content", ["0\n-1.5\n", "0.0\r\n-1.5", "Phases\n\n 0 \n-15e-1 # ch 2\n\n", "0,0\n-1,5\n", "0; -1.5", "[0, -1.5]"]
)
def test_gr_doa_phase_file_is_added(tmp_path, content, encoding):
    np.testing.assert_allclose(load(tmp_path, content, encoding=encoding).corrections, [1, 1, np.exp(-1.5j)])


@pytest.mark.parametrize(
    "content",
    [
        "0.5 0.25\n1 0.25\n0.5 1.25\n",
        "gain,phase\r\n0.5,0.25\r\n1,0.25\r\n0.5,1.25\r\n,\r\n",
        "0,5;0,25\n1;0,25\n0,5;1,25",
    ],
)
def test_gr_doa_antenna_file_is_divided_out(tmp_path, content):
    np.testing.assert_allclose(load(tmp_path, content).corrections, [1, 0.5, np.exp(-1j)])


@pytest.mark.parametrize(
    "content, cause",
    [
        ("", "0 lines"),
        ("0.1\n0.2\n0.3\n", "phase file has 2 lines"),
        ("1,5\n1,2\n1,3\n", "one number or two"),
        ("1 0\n1 0\n", "antenna file 3 lines"),
        ("(0.5)\n0.1\n", "minus sign"),
        ("1 0\n1\n1 0\n", "lines 1 and 2"),
        ("n/a 0.1\n1 0\n1 0\n", "line 1 is not a number"),
        ("45\n90\n", "radians"),
        ("nan\n0.1\n0.2\n", "line 1 is not a number"),
        ("0.1\nO.2\n0.3", "line 2 is not a number"),
        ("1 0\n0 0\n1 0\n", "channel 1 has a gain of 0"),
        ('{"global": {}}', "not a calibration file"),
        (as_json()[:-9], "not valid JSON"),
        (as_json(version=3), "newer"),
        (as_json(earlier=[3]), "list of measurements"),
        (as_json(earlier=[{"gains_db": [0, 0, 0]}]), "phases_deg"),
        (as_json(earlier=[json.loads(as_json(frequency_hz=1e8))]), "some measurements only"),
        (as_json(delays_ns=[0, 1, 2]), "needs"),
        (as_json(sample_rate_hz=1e6), "offset_hz"),
        (as_json(sample_rate_hz=1e6, offset_hz=0, delays_ns=[0, 1, 1e30]), "a delay"),
        (as_json(gains_db=[0, 0]), "2 channels"),
        (as_json(phases_deg=[0, None, 0]), "a phase"),
        (as_json(frequency_hz="433 MHz"), "frequency_hz"),
    ],
)
def test_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, content, cause):
    with pytest.raises(ValueError, match=rf"file\.cfg: .*{cause}"):
        load(tmp_path, content)


def test_a_misspelt_key_is_named(tmp_path):
    fields = '"format": "wlidoa-calibration", "version": 2, "gains_db": [0, 0], "phases_deg": [0, 9], "frequency": 1e8'
    (tmp_path / "c.json").write_text(f"{{{fields}}}")
    with pytest.warns(UserWarning, match="'frequency' of .*c.json is not used .did you mean frequency_hz"):
        assert load_calibration(tmp_path / "c.json", 2).frequency_hz is None
