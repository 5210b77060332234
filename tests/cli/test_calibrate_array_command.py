from pathlib import Path

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.cli import main
from learning_tools import LINE, misfits, real_response

ANGLES_DEG = list(range(-60, 61, 15))
NAMES = [f"at{angle}.npy" for angle in ANGLES_DEG]
ARRAY = ["--elements", "0,1,2,4", "--spacing", "0.4", "--frequency", "433MHz"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(waves, jammer=0.0):
    """A carrier at a tenth of the sample rate, with noise, a DC offset and another carrier from elsewhere."""
    rng, turns = np.random.default_rng(0), 2j * np.pi * np.arange(4000)[:, None]
    for name, wave in zip(NAMES, waves.T, strict=True):
        noise = 0.05 * rng.standard_normal((4000, 4, 2)) @ [1, 1j]
        np.save(name, np.exp(0.1 * turns) * wave + jammer * np.exp(-0.3 * turns) + noise + 0.5)
    Path("angles.csv").write_text("file,angle\n" + "".join(f"at{angle}.npy,{angle}\n" for angle in ANGLES_DEG))


@pytest.mark.parametrize(
    "jammer, options",
    [
        (0, ["--table", "angles.csv"]),
        (0, [*NAMES, "--angles", ",".join(map(str, ANGLES_DEG))]),
        (2, ["--table", "angles.csv", "--offset", "100k", "--bandwidth", "50k", "--sample-rate", "1M"]),
    ],
)
def test_learns_reports_and_plots(jammer, options, capsys):
    record(real_response(LINE, ANGLES_DEG), jammer)
    assert main(["calibrate", *options, *ARRAY]) == 0
    array, printed = wlidoa.load_array("array.json"), capsys.readouterr()
    assert misfits(array.steering([-22, 37]), real_response(LINE, [-22, 37])).max() < 0.02
    assert "-60 to +60" in printed.out and "nominal" in printed.out and not printed.err
    assert Path("array.png").read_bytes().startswith(b"\x89PNG") and array.at_frequency(868e6)._doubt(np.zeros(1))


def test_keeps_the_nominal_array_behind_a_calibration(capsys):
    cables = np.exp(1j * np.array([0, 1, -2, 0.5]))
    record(cables[:, None] * LINE.steering(ANGLES_DEG))
    np.save("splitter.npy", np.exp(1j * np.arange(1000))[:, None] * cables)
    Path("array.png").write_text("a photograph")
    assert main(["calibrate", "splitter.npy", "--splitter", "--frequency", "433MHz"]) == 0
    assert main(["calibrate", "--table", "angles.csv", "--calibration", "calibration.json", *ARRAY]) == 0
    assert "the nominal array is kept" in capsys.readouterr().out
    assert isinstance(wlidoa.load_array("array.json"), wlidoa.SparseArray)
    assert Path("array.png").read_text() == "a photograph" and Path("array-2.png").exists()


@pytest.mark.parametrize(
    "options, cause",
    [
        ("at0.npy at15.npy --angles 0,15,30", "2 recordings and 3 angles"),
        ("at0.npy at15.npy --angles 0,15", "3 or more"),
        ("at0.npy at15.npy noise.npy --angles 0,15,30", "noise.npy: no single signal"),
        ("at0.npy at15.npy at30.npy --angles 0,15,130", "at30.npy: an angle of 130"),
        ("--table angles.csv -o angles.csv", "another name"),
        ("--table angles.csv --plot at0.npy", "image"),
        ("--table angles.csv --add", "--add"),
        ("at0.npy --splitter --plot a.png", "--table"),
    ],
)
def test_refusal_is_one_line_and_writes_nothing(options, cause, capsys, tmp_path):
    record(real_response(LINE, ANGLES_DEG))
    np.save("noise.npy", np.random.default_rng(0).standard_normal((4000, 4, 2)) @ [1, 1j])
    before = set(tmp_path.iterdir())
    assert main(["calibrate", *options.split(), *ARRAY]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and set(tmp_path.iterdir()) == before


def test_a_turntables_readings_are_noticed_and_can_be_declared(capsys):
    record(real_response(LINE, np.negative(ANGLES_DEG)))
    assert main(["calibrate", "--table", "angles.csv", *ARRAY]) == 0
    assert "mirror image" in capsys.readouterr().err
    assert main(["calibrate", "--table", "angles.csv", "--turntable", *ARRAY]) == 0
    assert not capsys.readouterr().err
    assert misfits(wlidoa.load_array("array.json").steering([-22, 37]), real_response(LINE, [-22, 37])).max() < 0.02


@pytest.mark.parametrize("last_deg, zero_deg", [(340, 0), (340, 77), (340, 180), (120, 0)])
def test_a_mirrored_circle_is_noticed_behind_any_cables_and_from_any_zero(last_deg, zero_deg, recwarn):
    readings_deg = np.arange(0, last_deg + 1, 20)
    circle, cables = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6), np.exp(1j * np.array([0, 2, -1, 3, 0.5]))
    for sign in (1, -1):
        true_deg = (zero_deg + sign * readings_deg + 180) % 360 - 180
        wlidoa.learn_array(circle, readings_deg, real_response(circle, true_deg).T * cables)
        assert any("mirror image" in str(each.message) for each in recwarn) == (sign < 0)
