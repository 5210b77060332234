import json
import tracemalloc

import numpy as np
import pytest
from band_tools import CIRCLE, RATE, Band
from gnuradio.wlidoa.cli import main
from matplotlib.image import imread

CIRCLE_OPTIONS = ["--circle", "200mm", "--frequency", "433.92M", "--sample-rate", "250k"]


def lines_of(capsys, *words):
    assert main([*map(str, words)]) == 0
    return capsys.readouterr().out.splitlines()


def test_the_readmes_file_examples(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = [line.split() for line in lines_of(capsys, "simulate", "band")[2:]]
    table = lines_of(capsys, "scan", "band", "--track", "--plot", "band.png")
    tracks = [line.split() for line in table[table.index("") + 2 :]]
    assert len(tracks) == len(truth) == 9
    for offset_khz, angle_deg, *_ in truth:
        frequency_mhz = 433.92 + float(offset_khz) / 1e3
        assert any(
            abs(float(row[1]) - frequency_mhz) < 4e-3 and abs(float(row[2]) - float(angle_deg)) < 8 for row in tracks
        )
    pixels = imread("band.png")[:, :600, :3]
    assert (np.ptp(pixels, axis=2) > 0.3).mean() > 0.01
    assert float(
        lines_of(capsys, "estimate", "band", "--offset", "100k", "--bandwidth", "20k")[1].split()[0]
    ) == pytest.approx(30, abs=2)


def test_json_has_what_scan_gives_and_bearings(tmp_path, capsys):
    band = Band().add(40e3, 20e3, 25, 20, 0.11, 0.19).add(-70e3, 5e3, -100)
    np.save(tmp_path / "a.npy", band.samples)
    [line] = lines_of(
        capsys, "scan", tmp_path / "a.npy", *CIRCLE_OPTIONS, "--json", "--heading", "350", "--ignore", "-70k:20k"
    )
    found, [emission] = json.loads(line), band.scan(ignore=[-70e3])
    assert [found[key] for key in ("start_s", "end_s", "offset_hz", "bandwidth_hz", "snr_db")] == pytest.approx(
        list(vars(emission).values())[:5]
    )
    assert found["tracks"][0]["bearing_deg"] == pytest.approx(emission.estimate.angles_deg[0] - 10)


def test_a_calibration_is_applied(tmp_path, capsys):
    cables, reference = np.exp(1j * np.array([0, 2.0, -1.0, 0.5, 3.0])), Band(0.2, seed=1)
    np.save(tmp_path / "splitter.npy", (reference.samples + 10 * Band(0.2, seed=2).samples[:, :1]) * cables)
    np.save(tmp_path / "a.npy", Band(0.14).add(40e3, 20e3, 25).samples * cables)
    lines_of(
        capsys, "calibrate", tmp_path / "splitter.npy", *CIRCLE_OPTIONS, "--splitter", "--output", tmp_path / "c.json"
    )
    [line] = lines_of(
        capsys, "scan", tmp_path / "a.npy", *CIRCLE_OPTIONS, "--json", "--calibration", tmp_path / "c.json"
    )
    assert json.loads(line)["status"] == "ok"
    assert json.loads(line)["angles_deg"] == pytest.approx([25], abs=2)


def test_memory_does_not_grow_with_the_file(tmp_path, capsys):
    samples, peaks = Band(0.3).add(40e3, 20e3, 25, 20, 0.1, 0.2).samples.astype(np.complex64), []
    for repeats in (1, 1, 10):
        np.save(tmp_path / "a.npy", np.tile(samples, (repeats, 1)))
        tracemalloc.start()
        assert len(lines_of(capsys, "scan", tmp_path / "a.npy", *CIRCLE_OPTIONS, "--json", "--track")) == repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_silence_and_a_missing_rate_are_named(tmp_path, capsys):
    np.save(tmp_path / "a.npy", Band(0.1, CIRCLE, RATE).samples)
    assert lines_of(capsys, "scan", tmp_path / "a.npy", *CIRCLE_OPTIONS) == ["no signal stands out from the noise"]
    assert main(["scan", str(tmp_path / "a.npy"), *CIRCLE_OPTIONS[:4]]) == 2
    assert "add --sample-rate" in capsys.readouterr().err


def test_a_sector_gives_directions_only_to_the_signals_in_it(tmp_path, capsys):
    band = Band().add(40e3, 20e3, 25, 20, 0.11, 0.19).add(-70e3, 5e3, -170, 20, 0.11, 0.19)
    np.save(tmp_path / "a.npy", band.samples)
    lines = lines_of(capsys, "scan", tmp_path / "a.npy", *CIRCLE_OPTIONS, "--json", "--sector", "150,-150")
    for angles_deg in (
        [json.loads(line)["angles_deg"] for line in lines],
        [emission.estimate.angles_deg for emission in band.scan(sector_deg=(150, -150))],
    ):
        assert len(angles_deg) == 2 and np.concatenate(angles_deg) == pytest.approx([-170], abs=1)
