import json

import numpy as np
import pytest
from gnuradio import wlidoa
from learning_tools import CIRCLE, LINE, measured

ANGLES_DEG = np.arange(-60, 61, 20)
IN_METRES = wlidoa.SparseArray.from_metres([3, 0, 1], 0.3, 433e6, size=6)


@pytest.fixture(scope="module")
def learned():
    return wlidoa.learn_array(CIRCLE, ANGLES_DEG, measured(CIRCLE, ANGLES_DEG))


def test_every_kind_comes_back(tmp_path, learned):
    line = wlidoa.learn_array(LINE, ANGLES_DEG, measured(LINE, ANGLES_DEG), frequency_hz=868e6)
    kept = wlidoa.learn_array(LINE, ANGLES_DEG, LINE.steering(ANGLES_DEG + np.resize([1, -1], 7)).T)
    for array in (CIRCLE, LINE, IN_METRES, learned, learned.at_frequency(500e6), line, kept):
        wlidoa.save_array(tmp_path / "array.json", array)
        loaded = wlidoa.load_array(tmp_path / "array.json")
        assert (type(loaded), loaded.size, loaded._expected_error) == (type(array), array.size, array._expected_error)
        for frequency_hz in (433e6, 450e6):
            ours, theirs = loaded.at_frequency(frequency_hz), array.at_frequency(frequency_hz)
            np.testing.assert_allclose(ours.steering([-85, 7]), theirs.steering([-85, 7]), atol=1e-7)
            assert ours._doubt(np.array([80])) == theirs._doubt(np.array([80]))
    assert (tmp_path / "array.json.bak").exists()


def test_no_other_file_is_replaced(tmp_path):
    (tmp_path / "notes.json").write_text("{}")
    with pytest.raises(FileExistsError, match="another name"):
        wlidoa.save_array(tmp_path / "notes.json", CIRCLE)
    assert (tmp_path / "notes.json").read_text() == "{}"


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"version": 3}, "newer"),
        ({"format": "wlidoa-calibration"}, "is a calibration"),
        ({"format": None}, "not an array file"),
        ({"frequency_hz": None}, "frequency_hz"),
        ({"elements": [0, 1]}, "either"),
        ({"gains": [[1, 0]] * 4}, "5 channels"),
        ({"gains": [[0, 0]] * 5}, "gain of zero"),
        ({"coupling": [[1], [2, 3]]}, "coupling"),
        ({"series": [[[0, 0]] * 2] * 5}, "odd"),
        ({"angles_deg": [0, float("nan")]}, "angles_deg"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(tmp_path, learned, change, cause):
    wlidoa.save_array(path := tmp_path / "array.json", learned)
    path.write_text(json.dumps(json.loads(path.read_text()) | change), encoding="utf-16")
    with pytest.raises(ValueError, match=f"array.json.*{cause}"):
        wlidoa.load_array(path)


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ('"elements": [0, 1, 3], "spacing": 0.5, "Size": 9', "'Size' of .*a.json is not used .did you mean size"),
        ('"positions_m": [[0, 0], [0, 1], [1, 0]], "unit": "cm"', "'unit' of"),
        ('"positions_m": [[0, 0], [0, 1], [1, 0]], "spacing": 0.5', "'spacing' of"),
        ('"elements": [0, 1, 3], "spacing": 0.4, "spacing": 0.5', "'spacing' more than once"),
    ],
)
def test_a_typed_key_that_has_no_effect_is_named(tmp_path, typed, words):
    (tmp_path / "a.json").write_text(f'{{"format": "wlidoa-array", "version": 1, "frequency_hz": 1e8, {typed}}}')
    with pytest.warns(UserWarning, match=words) as said:
        assert wlidoa.load_array(tmp_path / "a.json").sensors == 3
    assert len(said) == 1
