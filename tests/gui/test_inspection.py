"""The Completion Inspector's curves, its figure and its block."""

import numpy as np
import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.blocks.support.tags import Tags
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.estimation import pipeline
from gnuradio.wlidoa.estimation.methods import Settings
from gnuradio.wlidoa.gui.inspection import LEAST_SIZE_EM, Inspection
from gnuradio.wlidoa.gui.shapes import LIGHT, Text
from gnuradio.wlidoa.messages import Frame
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication
from scipy.linalg import hankel, svdvals

APPLICATION = QApplication.instance() or QApplication(["test", "-platform", "offscreen"])
LINE = wlidoa.SparseArray([0, 1, 3, 6, 8, 11, 12, 16, 19, 21, 23, 24])
CIRCLE = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)
SAMPLES = wlidoa.simulate(LINE, [-20, 35], [0, -6], snr_db=40, seed=0).samples


def inspect(samples, array=LINE, method="wli", **tuning):
    frame, settings = Frame(samples, true_angles_deg=np.array([35.0])), Settings(method, tuning=wlidoa.Tuning(**tuning))
    return Inspection(array, frame, settings, pipeline.fill(array, frame, settings))


def words(shapes):
    return " ".join(shape.text for shape in shapes if isinstance(shape, Text))


@pytest.mark.parametrize("method", ["wli", "bartlett"])
def test_the_measured_spectrum_is_that_of_the_samples_whatever_the_completion(method):
    seen = inspect(SAMPLES, method=method)
    beam = np.exp(1j * np.pi * np.outer(np.sin(np.radians(seen.angles_deg)), LINE.elements)) @ SAMPLES[0] / 12
    np.testing.assert_allclose(seen.spectra_db[0], 20 * np.log10(np.abs(beam)), atol=1e-3)


def test_the_completed_spectrum_peaks_at_each_sources_power():
    seen = inspect(SAMPLES)
    assert np.interp([-20, 35], seen.angles_deg, seen.spectra_db[1]) == pytest.approx([0, -6], abs=0.2)


def test_the_singular_values_are_those_of_the_hankel_matrices():
    seen, gapped = inspect(SAMPLES), np.zeros(25, complex)
    gapped[LINE.elements] = SAMPLES[0]
    before, after = (svdvals(hankel(line[:13], line[12:])) for line in (gapped, seen.filled.completion.samples[0]))
    np.testing.assert_allclose(10 ** (np.array(seen.singular_values_db) / 20), [before, after] / after[0], atol=1e-6)


def test_learned_weights_have_a_notch_at_each_source():
    seen = inspect(SAMPLES)
    at_sources_db, between_db = (np.interp(at, seen.angles_deg, seen.weight_gain_db) for at in ([-20, 35], [-60, 5]))
    assert at_sources_db.max() < -10 and between_db.min() > -2


@pytest.mark.parametrize("array", [LINE, CIRCLE], ids=["line", "circle"])
@pytest.mark.parametrize("method", ["wli", "wli-demac", "emac", "adaptive", "music"])
@pytest.mark.parametrize("snapshots", [1, 60])
def test_everything_is_drawn_inside_the_window(array, method, snapshots):
    samples = 1e-20 * wlidoa.simulate(array, [35], snr_db=30, snapshots=snapshots, seed=1).samples
    samples[:, 1] = 0
    shapes = inspect(samples, array, method).shapes(*LEAST_SIZE_EM, LIGHT)
    points = np.concatenate([[shape.point] if isinstance(shape, Text) else shape.points for shape in shapes])
    assert (points.real >= 0).all() and (points.real <= LEAST_SIZE_EM[0]).all()
    assert (points.imag >= 0).all() and (points.imag <= LEAST_SIZE_EM[1]).all()
    assert f"{array.sensors - 1} antennas" in words(shapes) and "Spectrum" in words(shapes)


@pytest.mark.parametrize(
    "array, frequency_hz, tuning",
    [
        (CIRCLE, 250e6, {}),
        (CIRCLE, 700e6, {}),
        (LINE, None, {"lifting": "wrap-hankel"}),
        (LINE, None, {"time_pencil": 2}),
        (LINE, None, {"pencil": 4, "max_iterations": 1}),
        (LINE, None, {"weights": (np.eye(13), np.eye(13))}),
    ],
)
def test_a_retune_and_expert_settings_are_drawn(array, frequency_hz, tuning):
    tuned, settings = array.at_frequency(frequency_hz), Settings("wli", tuning=wlidoa.Tuning(**tuning))
    frame = Frame(wlidoa.simulate(tuned, [35], snr_db=30, snapshots=3, seed=1).samples, frequency_hz=frequency_hz)
    seen = Inspection(tuned, frame, settings, pipeline.fill(array, frame, settings))
    assert "Spectrum" in words(seen.shapes(*LEAST_SIZE_EM, LIGHT))
    assert seen.angles_deg[np.argmax(seen.spectra_db[1])] == pytest.approx(35, abs=2)


@pytest.mark.parametrize("value, why", [(np.nan, "NaN"), (0, "all zeros")])
def test_a_frame_that_cannot_be_solved_says_why(value, why):
    assert why in words(inspect(np.full((1, 12), value, complex)).shapes(*LEAST_SIZE_EM, LIGHT))


def test_the_command_saves_the_functions_figure(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    options = ["--elements", ",".join(map(str, LINE.elements)), "--method", "wli"]
    assert main(["estimate", str(tmp_path / "a.npy"), *options, "--inspect", str(tmp_path / "a.svg")]) == 0
    headline = "WLi: 12 antennas on 25 grid points, 1 snapshot"
    assert headline in (tmp_path / "a.svg").read_text()
    assert wlidoa.plot_completion(SAMPLES[0], LINE).axes[0].texts[0].get_text() == headline
    assert main(["estimate", str(tmp_path / "a.npy"), *options, "--inspect", str(tmp_path / "a.npy")]) == 2


def run(inspector, samples, *stages):
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(samples.ravel().tolist(), False, samples.size), *stages, inspector)
    graph.run()
    inspector.widget.refresh()
    inspector.widget.grab()
    return inspector.widget.shown


def test_the_block_shows_what_the_function_does_until_it_is_held():
    inspector, expected = wlidoa.completion_inspector(LINE), inspect(SAMPLES)
    shown = run(inspector, SAMPLES, wlidoa.weight_designer(LINE, method="wli"), wlidoa.admm_completer(LINE))
    np.testing.assert_allclose(shown.weight_gain_db, expected.weight_gain_db, atol=0.05)
    np.testing.assert_allclose(shown.filled.history, expected.filled.history, rtol=0.1)
    QTest.mouseClick(inspector.widget, Qt.LeftButton)
    inspector.process(np.ones((1, 25)), Tags())
    inspector.widget.refresh()
    assert inspector.widget.shown is shown
    QTest.mouseClick(inspector.widget, Qt.LeftButton)
    inspector.widget.refresh()
    assert inspector.widget.shown is not shown


def test_without_a_completer_the_block_says_what_to_connect():
    assert "Completer's output" in run(wlidoa.completion_inspector(LINE), np.ones(25))
