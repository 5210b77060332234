"""--circle and --positions, and recordings whose antennas are off the grid."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.recordings.formats.sigmf.writer import SigmfWriter
from gnuradio.wlidoa.recordings.recording import open_recording
from recording_files import plane_wave, write_collection, write_sigmf

# The KrakenSDR's convention: at a radius of a quarter wavelength, these are the phases of a source on the right.
FROM_THE_RIGHT = plane_wave(0) * np.exp(1j * np.radians([0, 85.6, 52.9, -52.9, -85.6])).astype(np.complex64)
FREQUENCY_HZ = 299_792_458 / 0.8
PLACES_M = [[0.2, 0], [0.0618, -0.1902], [-0.1618, -0.1176], [-0.1618, 0.1176], [0.0618, 0.1902]]
PAIRS = [f"{x},{y}" for x, y in PLACES_M]
TUNED = ["--frequency", str(FREQUENCY_HZ)]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The angles that `wlidoa estimate` prints, or None if it fails, and what it says on standard error."""
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", FROM_THE_RIGHT)
    Path("my places.csv").write_text("\n".join(PAIRS))

    def estimate(*words):
        try:
            status = main(["estimate", "--json", *words])
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        return None if status else json.loads(printed.out)["angles_deg"], printed.err

    return estimate


def write_with(points, samples=FROM_THE_RIGHT):
    layout = [{"point": [*point, 0][:3]} for point in points]
    capture = {"core:sample_start": 0, "core:frequency": FREQUENCY_HZ, "spatial:element_geometry": layout}
    return str(write_sigmf(Path("b"), samples, captures=[capture]))


@pytest.mark.parametrize(
    "words",
    [
        *(["--circle", radius] for radius in ("0.2", "200mm", "20 cm", "5,0.2", "5x200MM")),
        *(["--positions", text] for text in (str(PLACES_M), "; ".join(PAIRS), " ".join(PAIRS), "my places.csv")),
        ["--positions", *PAIRS],
    ],
    ids=" ".join,
)
def test_every_way_to_give_a_circle(run, words):
    assert run(*TUNED, *words, "a.npy") == (pytest.approx([90], abs=0.2), "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--circle 200", "needs its unit"),
        ("--circle 5", "needs its unit"),
        ("--circle 5,200", "needs its unit"),
        ("--circle 0,2", "not a radius"),
        ("--circle 4,0.2", "channels"),
        ("--circle 0.2 --spacing-m 0.3", "belongs to --elements"),
        ("--circle 0.2 --elements 0,1,2,3,4", "not allowed with"),
        ("--positions 0,0 1,1 2", "an x and a y"),
        ("--positions 0,0,0 1,1,0", "an x and a y"),
        ("--positions 0,0 0,0 0,1 1,0 1,1", "same place"),
        ("--positions absent.csv", "does not exist"),
    ],
)
def test_faults_are_named(run, line, message):
    angles_deg, said = run("a.npy", *TUNED, *line.split())
    assert angles_deg is None and message in said


def test_metres_need_a_frequency(run):
    assert "--frequency" in run("a.npy", "--circle", "0.2")[1]


def test_a_krakens_collection_gives_its_circle(run):
    captures = [{"core:sample_start": 0, "core:frequency": FREQUENCY_HZ, "krakensdr:phase_state": 4}]
    metas = [write_sigmf(Path(f"ch{m}"), FROM_THE_RIGHT[:, m], captures=captures) for m in range(5)]
    layout = [{"point": [x, y, 0]} for x, y in PLACES_M]
    path = str(write_collection(Path("all"), metas, {"spatial:element_geometry": layout}))
    assert [run(path), run(path, "--circle", "200mm")] == [(pytest.approx([90], abs=0.2), "")] * 2
    assert run(path, "--channels", "3,0,1,4") == (pytest.approx([90], abs=0.2), "")
    assert "a circle of 5 antennas with a radius of 0.2 m" in run(path, "--circle", "250mm")[1]
    assert "mirrors every angle" in run(path, "--positions", PAIRS[0], *PAIRS[:0:-1])[1]


@pytest.mark.parametrize("axis", [0, 1])
def test_a_line_off_the_grid_keeps_its_positions(run, axis):
    along_m = np.array([0, 0.283, 0.741, 1.037, 1.618])
    path = write_with(np.outer(along_m, np.eye(2)[axis]).tolist(), plane_wave(30, elements=along_m, spacing=1 / 0.8))
    angles_deg, said = run(path)
    assert angles_deg == pytest.approx([30], abs=0.1) and ("lie along x" in said) == (axis == 0)
    with open_recording(path) as recording:
        np.testing.assert_array_equal(recording.geometry().positions_m[:, 1], along_m)


def test_heights_are_named_and_a_mast_is_refused(run):
    assert "differ in height by 0.4 m" in run(write_with([[x, y, k / 10] for k, (x, y) in enumerate(PLACES_M)]))[1]
    angles_deg, said = run(write_with([[0, 0, k / 10] for k in range(5)]))
    assert angles_deg is None and "different places" in said


def test_our_own_recording_knows_its_array_without_a_tuning(run):
    writer = SigmfWriter(Path("own"), wlidoa.AntennaArray.circle(5, 0.2, FREQUENCY_HZ), 1e6)
    writer.start_capture(None, None)
    writer.write(FROM_THE_RIGHT)
    assert run(str(writer.meta_path)) == (pytest.approx([90], abs=0.2), "")
