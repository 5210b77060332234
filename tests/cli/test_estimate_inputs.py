"""Files that are easy to misread: covariance matrices, real samples, raw layouts, a KrakenSDR's, and busy bands."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.signals.frame import compress
from recording_files import (
    ELEMENTS,
    FREQUENCY_HZ,
    plane_wave,
    write_collection,
    write_mat_7_3,
    write_sigmf,
)

ARRAY = wlidoa.SparseArray(ELEMENTS)
LISTED = "--elements 0,1,4,7,9"
SAMPLES = plane_wave(length=1680, noise=0.05)
COVARIANCE = SAMPLES.T @ SAMPLES.conj() / len(SAMPLES)
PLUS_30 = pytest.approx([30], abs=0.2)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """The JSON results of a command line that exits with `code`. Its standard error is in `run.said`."""

    def results(line, code=0):
        status = main(["estimate", *line.split(), "--json"])
        printed = capsys.readouterr()
        assert status == code, printed.err
        results.said = printed.err
        return [json.loads(row) for row in printed.out.splitlines()]

    return results


@pytest.mark.parametrize("method", ["adaptive", "MUSIC", "Coarray", "WLi-EMaC"])
def test_a_covariance_gives_what_its_samples_give(method):
    expected = wlidoa.estimate(SAMPLES, ARRAY, method.lower())
    found = wlidoa.estimate(COVARIANCE, ARRAY, method, covariance=True, sample_count=len(SAMPLES))
    assert (found.status, found.angles_deg) == (expected.status, PLUS_30)
    for field in ("angles_deg", "powers_db", "std_deg"):
        np.testing.assert_allclose(getattr(found, field), getattr(expected, field), rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"sample_count": 1680}, {"live": [1, 1, 0, 1, 1]}])
@pytest.mark.parametrize("function", [wlidoa.estimate, wlidoa.complete])
def test_a_covariance_is_refused_as_samples(function, options):
    with pytest.raises(ValueError, match="covariance=True"):
        function(COVARIANCE, ARRAY, **options)


def test_a_covariance_with_a_dead_channel():
    holed = COVARIANCE.copy()
    holed[2] = holed[:, 2] = np.nan
    assert wlidoa.estimate(holed, ARRAY, covariance=True, sample_count=99).status == "invalid_input"
    for matrix, live in ((holed, [1, 1, 0, 1, 1]), (np.nan_to_num(holed), None)):
        assert wlidoa.estimate(matrix, ARRAY, covariance=True, sample_count=99, live=live).angles_deg == PLUS_30


def test_square_frames_are_still_samples(run):
    assert wlidoa.estimate(compress(SAMPLES), ARRAY, sample_count=1680).angles_deg == PLUS_30
    np.save("a.npy", plane_wave(length=5))
    assert run(f"a.npy {LISTED}")[0]["angles_deg"] == PLUS_30


@pytest.mark.parametrize("name", ["r.npy", "fortran.npy", "r.mat", "v73.mat", "r.csv"])
def test_the_command_uses_a_covariance(run, name):
    np.save("r.npy", COVARIANCE)
    np.save("fortran.npy", np.asfortranarray(COVARIANCE))
    scipy.io.savemat("r.mat", {"R": COVARIANCE})
    write_mat_7_3("v73.mat", {"R": COVARIANCE})
    np.savetxt("r.csv", COVARIANCE, "%.4f", ",")
    (result,) = run(f"{name} {LISTED}")
    assert (result["angles_deg"], result["status"]) == (PLUS_30, "ok")
    assert "--sample-count" in run.said
    (result,) = run(f"{name} --elements 4,0,1 --channels 2,0,1 --sample-count 1680")
    assert (result["angles_deg"], result["sample_count"], run.said) == (PLUS_30, 1680, "")


def test_a_covariance_is_refused_where_it_cannot_serve(run):
    np.save("r.npy", COVARIANCE)
    with pytest.raises(ValueError, match="is a covariance matrix"):
        wlidoa.recording_source("r.npy", ARRAY)
    run(f"r.npy {LISTED} --remove-dc", code=2)
    np.tile(COVARIANCE.T, (9, 1)).tofile("r.c64")
    run(f"r.c64 {LISTED}", code=2)
    assert "holds covariance matrices" in run.said


@pytest.mark.parametrize("dtype", [float, np.int16, complex])
def test_real_samples_get_one_answer(run, dtype):
    real = (1000 * SAMPLES.real).astype(dtype)
    np.save("a.npy", real)
    run(f"a.npy {LISTED}", code=2)
    with pytest.raises(ValueError, match="real-valued") as refusal:
        wlidoa.estimate(real, ARRAY)
    assert run.said.strip() == f"wlidoa: {refusal.value}".replace("the frame", "a.npy")


def carrier(angle_deg, cycles_a_sample, elements=ELEMENTS, length=1680):
    steady = 0.5 * np.exp(2j * np.pi * cycles_a_sample * np.arange(length))
    noise = plane_wave(length=length, elements=elements, noise=0.05) - plane_wave(30, length, elements, noise=0)
    return (np.outer(steady, wlidoa.SparseArray(elements).steering([angle_deg])) + noise).astype(np.complex64)


@pytest.mark.parametrize("samples", [SAMPLES, carrier(30, 0.013)], ids=["noise-like", "carrier"])
@pytest.mark.parametrize("elements", ["0,1,4", "0,1,2,3", "0,1,4,7,9,11"])
def test_a_wrong_channel_count_is_named(run, samples, elements):
    samples.tofile("a.c64")
    run(f"a.c64 --elements {elements}", code=2)
    assert "the pattern of 5" in run.said


@pytest.mark.parametrize("samples", [SAMPLES, carrier(30, 0.013)], ids=["noise-like", "carrier"])
def test_one_channel_after_another_is_named_and_read(run, samples):
    samples.T.tofile("a.c64")
    assert run(f"a.c64 {LISTED}")[0]["angles_deg"] == PLUS_30
    assert "one channel after another" in run.said


@pytest.mark.parametrize("cycles_a_sample", [1 / 8, 0.001])
def test_a_carrier_at_broadside_is_still_interleaved(run, cycles_a_sample):
    carrier(0, cycles_a_sample).tofile("a.c64")
    assert run(f"a.c64 {LISTED}")[0]["angles_deg"] == pytest.approx([0], abs=0.1)
    assert "channel" not in run.said


def test_a_wrong_order_is_not_blamed_on_the_calibration(capsys):
    SAMPLES[:, [0, 2, 1, 3, 4]].tofile("a.c64")
    assert main(["estimate", "a.c64", *LISTED.split()]) == 0
    printed = capsys.readouterr().out
    assert "channel count or order" in printed
    assert "calibration" not in printed


def test_one_of_several_carriers(run):
    offsets_hz, angles_deg = [-90e3, -30e3, 30e3, 60e3], [-50, -5, 12, 33]
    samples = sum(carrier(*pair, length=24_100) for pair in zip(angles_deg, np.divide(offsets_hz, 240e3), strict=True))
    samples.tofile("a.c64")
    for offset_hz, angle_deg in zip(offsets_hz, angles_deg, strict=True):
        (result,) = run(f"a.c64 {LISTED} --offset {offset_hz / 1e3}k --bandwidth 20kHz --sample-rate 240e3")
        assert (result["angles_deg"], result["status"]) == (pytest.approx([angle_deg], abs=0.1), "ok")
        assert result["powers_db"] == pytest.approx([-6.02], abs=0.1)
    band = "--offset 60e3 --bandwidth 20e3 --sample-rate 240e3 --frequency 50MHz"
    results = run(f"a.c64 {LISTED} {band} --frame-length 12000")
    assert [(result["start"], result["frequency_hz"]) for result in results] == [(0, 50.06e6), (12_000, 50.06e6)]
    assert "1 of 3 frames were left out" in run.said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--bandwidth 20k", "add --sample-rate"),
        ("--offset 20k --sample-rate 1M", "bandwidth too"),
        ("--offset 2M --bandwidth 20k --sample-rate 1M", "--offset must be"),
        ("--bandwidth 1k --sample-rate 1M", "needs frames of 16384 samples"),
        ("--sample-count 9", "leave out --sample-count"),
        ("--datatype cs16", "leave out the datatype"),
        ("--datatype cs61", "unknown datatype"),
    ],
)
def test_flags_that_do_not_suit_the_file(run, flags, message):
    np.save("a.npy", SAMPLES)
    run(f"a.npy {LISTED} {flags}", code=2)
    assert message in run.said


def write_kraken(samples, states=((0, 4, False),), datatype="cu8", topology="ULA"):
    """A folder as the KrakenSDR's recorder lays it out. `states` are starts, phase states and the noise source's."""
    Path("iq").mkdir()
    captures = [
        {
            "core:sample_start": start,
            "core:frequency": FREQUENCY_HZ,
            "krakensdr:phase_state": state,
            "krakensdr:noise_source": noise,
            **({"spatial:calibration": {"caltype": "other"}} if noise else {}),
        }
        for start, state, noise in states
    ]
    metas = []
    for index, channel in enumerate(samples.T):
        fields = {"spatial:channel_index": index, **({} if datatype == "cu8" else {"krakensdr:iq_scale": 16384})}
        metas.append(write_sigmf(Path(f"iq/ch{index}"), channel / 2, datatype, captures, fields))
        if datatype == "cu8":
            np.round(127.5 * channel.copy().view(np.float32) + 127.5).astype("u1").tofile(f"iq/ch{index}.sigmf-data")
    layout = [{"point": [index * 0.17269, 0.0, 0.0]} for index in range(5)]
    fields = {"spatial:element_geometry": layout, "krakensdr:array_commands": [f"TOPOLOGY:{topology}"]}
    write_collection(Path("iq/all"), metas, fields)


def from_kraken(angle_deg, length=200):
    return plane_wave(angle_deg, length, range(5))


@pytest.mark.parametrize("datatype", ["cu8", "ci16_le"])
def test_a_krakens_straight_array_gives_the_bearing_that_it_shows(run, datatype):
    # Its bearing of 30 is 330 counter-clockwise, at which each antenna lags the one before by a quarter turn.
    write_kraken(from_kraken(0) * np.array([1, -1j, -1, 1j, 1], np.complex64), datatype=datatype)
    (result,) = run("iq")
    assert (result["angles_deg"], result["status"], run.said) == (PLUS_30, "ok", "")
    assert result["powers_db"] == pytest.approx([-6.02], abs=0.02)


def test_any_other_line_along_x_says_where_its_angles_start(run):
    write_kraken(from_kraken(30), topology="CUSTOM")
    assert run("iq")[0]["angles_deg"] == PLUS_30
    assert "lie along x" in run.said


def test_a_krakens_noise_is_no_source(run):
    write_kraken((0.02 * np.random.default_rng(0).standard_normal((20_000, 10))).astype("f4").view(np.complex64))
    assert (run("iq")[0]["status"], run.said) == ("no_source", "")


def test_a_krakens_uncalibrated_and_noise_source_captures_are_skipped(run):
    samples = np.vstack([from_kraken(-40), from_kraken(0), from_kraken(30)])
    write_kraken(samples, [(0, 2, False), (200, 4, True), (400, 4, False)])
    assert [(result["start"], result["angles_deg"]) for result in run("iq")] == [(400, PLUS_30)]
    assert "marked as uncalibrated" in run.said


@pytest.mark.parametrize(("state", "cause"), [((0, 1, False), "had not calibrated"), ((0, 4, True), "noise source")])
def test_such_captures_alone_are_never_ok(run, state, cause):
    write_kraken(from_kraken(0), [state])
    assert run("iq")[0]["status"] == "uncalibrated"
    assert cause in run.said
    array = wlidoa.SparseArray(range(5))
    source, sinks = wlidoa.recording_source("iq", array), [blocks.vector_sink_c() for _ in range(5)]
    flowgraph = gr.top_block()
    for channel, sink in enumerate(sinks):
        flowgraph.connect((source, channel), sink)
    flowgraph.run()
    assert ("calibration", "stale") in [(str(tag.key), str(tag.value)) for tag in sinks[0].tags()]


def test_sigmf_integers_written_with_a_point(run):
    fields = {"core:num_channels": 5.0, "wlidoa:array": {"elements": [0.0, 1.0, 4.0, 7.0, 9.0], "size": 10.0}}
    write_sigmf(Path("a"), SAMPLES, "ci16_le", [{"core:sample_start": 0.0, "core:global_index": 1.0}], fields)
    assert run("a.sigmf-meta")[0]["angles_deg"] == PLUS_30
