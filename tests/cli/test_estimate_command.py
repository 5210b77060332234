import csv
import json
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import scipy.io
import scipy.signal
from gnuradio import wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.recordings.calibration_file import save_calibration
from gnuradio.wlidoa.signals.calibration import Calibration
from recording_files import ELEMENTS, FREQUENCY_HZ, HALF_WAVE_M, iqf_frame, plane_wave, points, write_sigmf

ARRAY = wlidoa.SparseArray(ELEMENTS)
LISTED = "--elements 0,1,4,7,9"
SAMPLES = plane_wave()
PLUS_30 = pytest.approx([30], abs=0.1)


def assert_same(printed, estimate, tolerance):
    for key, value in estimate.as_dict().items():
        assert printed[key] == (value if isinstance(value, str) else pytest.approx(value, rel=tolerance))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", SAMPLES)


@pytest.fixture
def run(capsys):
    """The JSON results of a command line. What it said on standard error is in `run.warnings`."""

    def results(line):
        status = main(["estimate", *line.split(), "--json"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        results.warnings = printed.err
        return [json.loads(row, parse_constant=pytest.fail) for row in printed.out.splitlines()]

    return results


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.c64", "rx*.c64", "a.iqf", "a.sigmf-meta"])
def test_plus_30_reads_plus_30_in_every_format(run, name):
    np.savez("a.npz", SAMPLES)
    scipy.io.savemat("a.mat", {"x": SAMPLES})
    SAMPLES.tofile("a.c64")
    for channel in range(5):
        SAMPLES[:, channel].tofile(f"rx{channel}.c64")
    Path("a.iqf").write_bytes(iqf_frame(SAMPLES))
    write_sigmf(Path("a"), SAMPLES, "ci16_le")
    (result,) = run(f"{name} {LISTED}")
    assert (result["angles_deg"], result["status"], run.warnings) == (PLUS_30, "ok", "")


@pytest.mark.parametrize("ys_m", [[0.3, 0.1, -0.1, -0.7], [-0.3, 0.5, 0.1, -0.1]])
def test_a_sigmf_azimuth_of_plus_30_reads_plus_30(run, ys_m):
    # Azimuth runs clockwise from +x, so the source is toward -y, where the phase leads.
    response = np.exp(2j * np.pi * 700e6 / 299_792_458 * np.array(ys_m) * -np.sin(np.radians(30)))
    capture = {"core:sample_start": 0, "core:frequency": 700e6, "spatial:element_geometry": points(ys_m)}
    write_sigmf(Path("b"), plane_wave(0, elements=range(4)) * response, captures=[capture])
    assert run("b.sigmf-meta")[0]["angles_deg"] == PLUS_30


def test_typed_elements_take_the_recorded_spacing_and_are_checked_against_it(run):
    layout = points(0.7 * HALF_WAVE_M * np.array(ELEMENTS))
    capture = {"core:sample_start": 0, "core:frequency": FREQUENCY_HZ, "spatial:element_geometry": layout}
    write_sigmf(Path("b"), plane_wave(spacing=0.35), captures=[capture])
    assert (run(f"b.sigmf-meta {LISTED}")[0]["angles_deg"], run.warnings) == (PLUS_30, "")
    run("b.sigmf-meta --elements 9,8,5,2,0")
    assert "mirrors every angle" in run.warnings
    run("b.sigmf-meta --spacing 0.5")
    assert "spacing of 0.1209 m" in run.warnings


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", {}),
        ("--sources 1 --noise-std 0.02 --array-error 0.1", {"sources": 1, "noise_std": 0.02, "array_error": 0.1}),
        (
            "--method wli-emac --pencil 4 --time-pencil 2 --weight-bounds 0.8,1.2 --max-iterations 70",
            {
                "method": "wli-emac",
                "tuning": wlidoa.Tuning(pencil=4, time_pencil=2, weight_bounds=(0.8, 1.2), max_iterations=70),
            },
        ),
        (
            "--method wli-emac --pencil 5 --weights w.txt",
            {"method": "wli-emac", "tuning": wlidoa.Tuning(pencil=5, weights=([1, 2, 3, 2, 1], [1, 1, 2, 2, 1, 1]))},
        ),
    ],
)
def test_the_numbers_are_those_of_the_function(run, flags, settings):
    np.save("b.npy", SAMPLES[:8])
    Path("w.txt").write_text("1; 2; 3; 2; 1\r\n\r\n1 1 2 2 1 1\r\n", encoding="utf-16")
    (result,) = run(f"b.npy {LISTED} {flags}")
    assert_same(result, wlidoa.estimate(SAMPLES[:8], ARRAY, **settings), 1e-6)


def test_folding_a_long_file_changes_nothing(run):
    samples = scipy.signal.lfilter(np.ones(6) / 6, 1, plane_wave(length=150_000, noise=0.3), axis=0)
    samples[:, 2] = 0
    np.save("b.npy", samples)
    (result,) = run(f"b.npy {LISTED}")
    assert_same(result, wlidoa.estimate(samples, ARRAY), 1e-3)
    assert "no signal on channel 2" in run.warnings


def test_frames_end_at_retunes_and_a_bad_one_gets_a_status(run):
    samples = np.vstack([plane_wave(length=250), plane_wave(length=100, spacing=0.25)])
    samples[150, 1] = np.nan
    captures = [{"core:sample_start": 0, "core:frequency": 868e6}, {"core:sample_start": 250, "core:frequency": 434e6}]
    write_sigmf(Path("b"), samples, captures=captures)
    results = run(f"b.sigmf-meta {LISTED} --spacing-m {HALF_WAVE_M} --frame-length 100")
    assert [(result["start"], result["sample_count"]) for result in results] == [
        (0, 100),
        (100, 100),
        (200, 50),
        (250, 100),
    ]
    assert [result["angles_deg"] for result in results] == [PLUS_30, [], PLUS_30, PLUS_30]
    assert (results[1]["status"], results[1]["best_guess_deg"]) == ("invalid_input", None)


def test_a_dc_offset_is_named_and_can_be_removed(run):
    np.save("b.npy", plane_wave(length=20_000) + 0.2)
    run(f"b.npy {LISTED}")
    assert "--remove-dc" in run.warnings
    assert (run(f"b.npy {LISTED} --remove-dc")[0]["angles_deg"], run.warnings) == (PLUS_30, "")


@pytest.mark.parametrize("length", [7, 20_001])
def test_nothing_is_left_of_a_constant_without_its_dc(run, length):
    np.save("b.npy", np.tile(SAMPLES[0].astype(complex) / 3, (length, 1)))
    assert run(f"b.npy {LISTED} --remove-dc")[0]["status"] == "no_signal"


def test_a_calibration_is_applied_and_doubted(run):
    gains = np.exp(1j * np.array([0, 2.0, -1.0, 0.7, 3.0]))
    np.save("b.npy", SAMPLES * gains)
    save_calibration("cal.json", Calibration(1 / gains, frequency_hz=868e6))
    (result,) = run(f"b.npy {LISTED} --calibration cal.json --frequency 868MHz")
    assert (result["angles_deg"], result["status"]) == (PLUS_30, "ok")
    assert run(f"b.npy {LISTED} --calibration cal.json --frequency 433MHz")[0]["status"] == "uncalibrated"
    assert "measured at 868 MHz" in run.warnings
    assert run(f"a.npy {LISTED} --calibration cal.json")[0]["status"] != "ok"
    assert "does not fit" in run.warnings


@pytest.mark.parametrize(
    "line", ["a.npy --elements 0, 1, 4, 7, 9", "--elements [0;1;4;7;9] a.npy", f"{LISTED} -- a.npy"]
)
def test_the_table_for_lists_as_typed(capsys, line):
    assert main(["estimate", *line.split()]) == 0
    heading, row = capsys.readouterr().out.splitlines()
    assert heading.startswith("angle")
    assert ([float(row.split()[0])], row.split()[-1]) == (PLUS_30, "ok")


def test_the_table_explains_a_status(capsys):
    np.save("b.npy", 0 * SAMPLES)
    assert main(["estimate", "b.npy", *LISTED.split()]) == 0
    assert "no_signal: the frame is all zeros" in capsys.readouterr().out


def test_the_plot_is_saved(run):
    assert len(run(f"a.npy {LISTED} --frame-length 50 --plot view.png")) == 4
    assert matplotlib.image.imread("view.png").std() > 0.01


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LISTED, "no recording was given"),
        (f"b.npy {LISTED}", "b.npy does not exist"),
        ("a.npy", "give each channel's grid index"),
        ("a.npy --elements 0,1,4,4", "duplicate"),
        ("a.npy --elements -1,1,4,7,9", "negative"),
        ("a.npy --elements 0,1.5,4,7,9", "not a whole number"),
        ("a.npy --elements 0,1,x", "'x' in --elements"),
        ("a.npy --elements 0,1,4,7,99999", "limit is 2048"),
        ("a.npy --elements 0,1,4", "has 5 channels but the array has 3"),
        ("a.npy --elements 0,1,4 --channels 0,1", "2 channels are picked for 3"),
        ("a.npy --elements 0,1,4 --channels 0,1,5", "no channel 5"),
        ("a.npy --elements 0,1,4 --channels 0,1,1", "channel 1 is a duplicate"),
        (f"a.npy {LISTED} --spacing-m 0.1", "--frequency"),
        (f"a.npy {LISTED} --method best", "choose from adaptive"),
        (f"a.npy {LISTED} --frame-length 0", "--frame-length"),
        (f"a.npy {LISTED} --pencil 3", "wli-emac"),
        (f"a.npy {LISTED} --calibration none.json", "none.json does not exist"),
        (f"a.npy {LISTED} --plot a.npy", "not an image"),
    ],
)
def test_bad_input_exits_2_with_one_line(capsys, line, message):
    assert main(["estimate", *line.split()]) == 2
    printed = capsys.readouterr()
    assert (printed.out, len(printed.err.splitlines())) == ("", 1)
    assert message in printed.err


def test_it_runs_without_gnu_radio():
    write_sigmf(Path("a"), SAMPLES)
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['gnuradio.gr', 'pmt', 'PyQt5']));"
        "from gnuradio.wlidoa.cli import main; sys.exit(main())"
    )
    words = ["estimate", "a.sigmf-meta", *LISTED.split(), "--json", "--plot", "view.png"]
    printed = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, check=True)
    assert json.loads(printed.stdout)["angles_deg"] == PLUS_30


@pytest.mark.parametrize("seed", range(3))
def test_two_reflectors_from_25_of_a_radars_86_elements(real_data, run, seed):
    picked = ",".join(map(str, np.random.default_rng(seed).choice(86, 25, replace=False)))
    Path("radar.npy").symlink_to(real_data / "radar86" / "two_reflectors.npy")
    (result,) = run(f"radar.npy --elements {picked} --channels {picked}")
    strongest = np.sort(np.argsort(result["powers_db"])[-2:])
    assert np.array(result["angles_deg"])[strongest] == pytest.approx([-7, 0], abs=0.5)


def test_a_usrps_measured_angles(real_data, run):
    Path("usrp4").symlink_to(real_data / "usrp4")
    errors_deg = [
        abs(run(f"usrp4/{row['file']} --elements 0,1,2,3")[0]["best_guess_deg"] - float(row["truth_deg"]))
        for row in csv.DictReader(Path("usrp4/truth.csv").read_text().splitlines())
    ]
    assert np.median(errors_deg) < 2.5


def test_a_sector_leaves_out_the_other_source_and_a_bad_one_is_named(run, capsys):
    np.save("two.npy", wlidoa.simulate(ARRAY, [-35, 20], snr_db=30, snapshots=200, signal="noise", seed=0).samples)
    [result] = run(f"--sector -60,0 two.npy {LISTED}")
    assert result["status"] == "ok" and result["angles_deg"] == pytest.approx([-35], abs=0.1)
    for sector, words in (("20", "two angles"), ("80,20", "lower one first")):
        assert main(["estimate", "two.npy", *LISTED.split(), "--sector", sector]) == 2
        error = capsys.readouterr().err
        assert "--sector" in error and words in error


@pytest.mark.parametrize("options", ["--remove-dc", "--sample-rate 240k --bandwidth 10k"])
@pytest.mark.parametrize(("dc", "is_named"), [(np.exp(1j * np.arange(4)), True), ([1, 0.1j, -0.3, 0], False)])
def test_a_carrier_that_is_removed_with_the_dc_offset_is_named(tmp_path, capsys, options, dc, is_named):
    np.save(tmp_path / "x.npy", 0.1 * np.random.default_rng(0).standard_normal((20_000, 8)).view(complex) + dc)
    assert main(["estimate", str(tmp_path / "x.npy"), "--elements", "0,1,2,3", *options.split()]) == 0
    assert ("on the tuned frequency was removed" in capsys.readouterr().err) == is_named
