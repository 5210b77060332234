import numpy as np
import pytest
from flowgraph_tools import drive
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.cli import main
from self_calibration_tools import ANGLES_DEG, CABLES, CIRCLE, NEIGHBOURS, assert_right, heard
from stream_tools import tag

SNAPSHOTS = 20


def results_of(angles_deg, *first, method="adaptive", tags=(), **site):
    rng, graph, sink = np.random.default_rng(1), gr.top_block(), wlidoa.doa_sink(CIRCLE, SNAPSHOTS)
    frames = np.ravel([heard(angle, rng, snapshots=SNAPSHOTS, noise=0.02, **site) for angle in angles_deg])
    source = blocks.vector_source_c(frames.tolist(), False, 5 * SNAPSHOTS, list(tags))
    designer, completer = wlidoa.weight_designer(CIRCLE, SNAPSHOTS, method), wlidoa.admm_completer(CIRCLE, SNAPSHOTS)
    graph.connect(source, *first, designer, completer, sink)
    graph.run()
    return sink.results()


def test_without_the_block_no_result_is_ok_after_three_directions():
    disguise = CIRCLE.steering([80])[:, 0] / CIRCLE.steering([20])[:, 0]
    first, *_, last = results_of([20, -150, 110, 20], cables=disguise)
    assert_right(first, 80)
    assert (last["status"], last["calibration"]) == ("uncalibrated", "needed")


@pytest.mark.parametrize("method, mixing", [("adaptive", np.eye(5) + 0.3j * NEIGHBOURS), ("wli-emac", None)])
def test_the_chain_is_right_behind_the_block(method, mixing):
    block = wlidoa.self_calibration(CIRCLE, SNAPSHOTS)
    result = results_of(ANGLES_DEG, block, method=method, mixing=mixing)[-1]
    assert_right(result, ANGLES_DEG[-1])
    assert result["calibration"] == "self" and block.progress.state == "calibrated"
    block.reset()
    assert block.array is None and block.progress.state == "listening"


def test_the_file_carries_it_to_the_next_run(tmp_path):
    results_of(ANGLES_DEG[:4], wlidoa.self_calibration(CIRCLE, SNAPSHOTS, path := tmp_path / "array.json"))
    assert_right(results_of([33], wlidoa.self_calibration(CIRCLE, SNAPSHOTS, path))[0], 33)
    with pytest.raises(ValueError, match="other antennas"):
        wlidoa.self_calibration(wlidoa.AntennaArray.circle(5, 0.3, 433.92e6), path=path)


def test_a_persons_array_file_is_not_taken_over(tmp_path):
    wlidoa.save_array(path := tmp_path / "array.json", CIRCLE)
    with pytest.raises(ValueError, match="no self-calibration"):
        wlidoa.self_calibration(CIRCLE, path=path)


@pytest.mark.parametrize("key, value", [("coupling", np.ones(3, complex)), ("scale", np.array([np.nan + 0j]))])
def test_a_malformed_tag_gives_a_status(key, value):
    assert results_of([0], tags=[tag(0, key, value)])[0]["status"] == "invalid_input"


def test_the_shipped_flowgraph_calibrates_itself():
    script = """
wait_until(lambda: tb.calibrator.progress.directions >= 4 and tb.calibrator.progress.state == "calibrated")
next_results(len(tb.sink.results()) + 10)
report = [each for each in next_results(20) if abs(each["offset_hz"] - 100e3) < 5e3][-1]
"""
    assert_right(drive("self_calibration", script), 30, within_deg=3)


@pytest.mark.parametrize("options", [[], ["--self", "--sample-rate", "100k"]])
def test_the_command_calibrates_from_a_recording(options, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng, layout = np.random.default_rng(0), ["--circle", "0.2", "--frequency", "433.92M"]
    tones = np.exp(2j * np.pi * np.outer(np.arange(40_000), [-0.4, -0.2, 0.1, 0.3]))
    if not options:  # one after another, since without a sample rate they are not told apart by frequency
        tones *= np.repeat(np.eye(4), 10_000, axis=0)
    noise = 0.1 * rng.standard_normal((40_000, 10)).view(complex)
    np.save("air.npy", tones @ CIRCLE.steering(ANGLES_DEG[:4]).T * CABLES + noise)
    assert main(["calibrate", "air.npy", *layout, *options]) == 0
    assert "from 4 directions" in capsys.readouterr().out
    assert_right(wlidoa.estimate(heard(-77, rng), wlidoa.load_array("array.json")), -77)

    main(["scan", "air.npy", *layout, "--sample-rate", "100k"])
    assert "phases differ" in capsys.readouterr().err
    np.save("one.npy", heard(10, rng, snapshots=4000))
    assert main(["calibrate", "one.npy", *layout, "-o", "other.json"]) != 0
    assert "one direction" in capsys.readouterr().err and not (tmp_path / "other.json").exists()
