"""The view of arrays off the grid, across the wrap at 180 degrees, and of aliases."""

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.gui.history import TimeAxis, draw_history
from gnuradio.wlidoa.gui.reading import Reading
from gnuradio.wlidoa.gui.result_figures import save_view
from gnuradio.wlidoa.gui.shapes import LIGHT, Box, Line, Marks, Text
from gnuradio.wlidoa.gui.view import LEAST_SIZE_EM, USUAL_SIZE_EM, View
from gnuradio.wlidoa.messages import Result
from gnuradio.wlidoa.tracking.view_model import Diagnostic
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath
from view_tools import Display

CIRCLE = wlidoa.AntennaArray.circle(5, 0.23, 433.92e6)
ACROSS = wlidoa.AntennaArray([[0, 0], [0, 0.3], [0, 1.1], [0, 1.75]], 433.92e6)
ALONG = wlidoa.AntennaArray([[0, 0], [0.3, 0], [1.1, 0], [1.75, 0]], 433.92e6)
GRID = wlidoa.SparseArray([0, 1, 4, 7, 9])
AXIS = TimeAxis(0, 30, "seconds")


def readings(array, *results):
    return [
        Reading.of(array, Result.from_dict({"status": "ok", **result}), time) for time, result in enumerate(results)
    ]


def drawn(array, kind, *results):
    shapes = View(array, readings(array, *results), AXIS).shapes(*USUAL_SIZE_EM, LIGHT)
    return [shape for shape in shapes if isinstance(shape, kind)]


def heading_deg(line):
    step = line.points[-1] - line.points[0]
    return np.degrees(np.arctan2(step.real, -step.imag))


@pytest.mark.parametrize("array", [CIRCLE, ACROSS, ALONG])
def test_beam_is_the_textbook_one_for_the_live_antennas_at_the_results_frequency(array):
    tuned, live = array.at_frequency(600e6), np.arange(array.sensors) != 1
    wave = tuned.steering([-70])
    [reading] = readings(array, {"angles_deg": [], "measured": wave.T, "frequency_hz": 600e6, "live": live})
    expected = np.abs(tuned.steering(reading.pattern_angles_deg)[live].conj().T @ wave[live]).ravel() / live.sum()
    assert reading.pattern_angles_deg[-1] == array.max_angle_deg
    np.testing.assert_allclose(10 ** (reading.beam_db / 20), expected, atol=0.03)


def test_compass_points_behind_and_draws_no_mirror():
    lines = drawn(CIRCLE, Line, {"angles_deg": [-150, 100]})
    assert [heading_deg(line) for line in lines if line.colour == LIGHT.source] == pytest.approx([-150, 100])


def test_antennas_are_seen_from_above_with_forward_up():
    [antennas] = [marks.points for marks in drawn(CIRCLE, Marks) if len(marks.points) == 5]
    clockwise_deg = np.degrees(np.angle(1j * (antennas - antennas.mean())))
    assert clockwise_deg == pytest.approx([0, 72, 144, -144, -72], abs=1e-6)
    [antennas] = [marks.points.real for marks in drawn(ACROSS, Marks) if len(marks.points) == 4]
    assert (antennas[0] - antennas) / np.ptp(antennas) == pytest.approx(np.array([0, 0.3, 1.1, 1.75]) / 1.75)


def test_score_and_table_pair_angles_across_the_wrap():
    result = {"angles_deg": [-179.8, 20.3], "true_angles_deg": [20, 179.9]}
    words = [text.text for text in drawn(CIRCLE, Text, result)]
    assert "score: 1 of 1 frames ok with the true count, rms error 0.3°" in words and "+179.90°" in words


def history(angles_deg):
    results = ({"angles_deg": [angle], "true_angles_deg": [angle]} for angle in (angles_deg + 180) % 360 - 180)
    return draw_history(Box(0, 0, 30, 20), LIGHT, readings(CIRCLE, *results), AXIS, CIRCLE)


def test_history_runs_straight_through_180():
    shapes = history(np.linspace(170, 190, 20))
    [dots] = [shape.points.imag for shape in shapes if isinstance(shape, Marks) and shape.marker == "dot"]
    assert np.diff(dots) == pytest.approx(-np.ptp(dots) / 19) and np.ptp(dots) > 8
    assert {"+175°", "180°", "-175°"} <= {shape.text for shape in shapes if isinstance(shape, Text)}


def test_true_track_of_a_full_turn_is_not_drawn_back_across_the_plot():
    tracks = [shape.points for shape in history(np.arange(0, 360, 15)) if isinstance(shape, Line) and shape.dashed]
    assert len(tracks) == 2 and all(np.all(np.diff(track.imag) < 0) for track in tracks)


@pytest.mark.parametrize("array", [GRID, CIRCLE])
def test_aliases_are_drawn_and_listed(array):
    result = {"status": "ambiguous", "angles_deg": [-16.3], "aliases_deg": [50.0], "frequency_hz": 868e6}
    rays = [line for line in drawn(array, Line, result) if line.colour == LIGHT.warning and line.opacity == 1]
    assert sorted(map(heading_deg, rays)) == pytest.approx([-16.3, 50])
    assert {"-16°?", "or +50°", "fits as well", "at 868 MHz"} <= {text.text for text in drawn(array, Text, result)}


def test_large_angle_changes_source_only_for_a_clearly_stronger_one():
    display, shown = Display(CIRCLE), []
    for powers_db in ([0, -1], [-1, 0], [-4, 0]):
        display.add({"status": "ok", "angles_deg": [-100, 40], "powers_db": powers_db})
        shown.append(display.view().latest.main_deg)
    assert shown == [-100, -100, 40]


def test_a_circles_result_on_a_lines_display_is_explained():
    with pytest.raises(ValueError, match="give the display the DOA Sink's array"):
        readings(GRID, {"angles_deg": [120]})


@pytest.mark.parametrize("size_em", [LEAST_SIZE_EM, USUAL_SIZE_EM])
@pytest.mark.parametrize("array", [GRID, CIRCLE])
def test_every_word_of_a_bad_day_fits_the_window(array, size_em):
    fault, note = "channels 1 and 3 are swapped", "the calibration was refused: " + "no signal on channel 2; " * 4
    result = {"status": "poor_fit", "angles_deg": [-89, 3], "aliases_deg": np.linspace(-80, 80, 9), "fault": fault}
    result |= {"array_error": 0.32, "sample_count": 99, "calibration": "other_frequency", "overdrive": True}
    display = Display(array, "Roof", [Diagnostic(note)])
    display.add({**result, "method": "adaptive", "residual_db": -3.0, "frequency_hz": 1090.0125e6})
    texts = [shape for shape in display.view().shapes(*size_em, LIGHT) if isinstance(shape, Text) and shape.text]
    for words in (fault, note.strip(), "array errors 32%: calibrate", "OVERDRIVE"):
        assert words in " ".join(text.text for text in texts)
    for text in texts:
        font = FontProperties(family="DejaVu Sans", weight="bold" if text.bold else "normal")
        width = TextPath((0, 0), text.text, text.size, font).vertices[:, 0].max()
        left = text.point.real - width * {"left": 0, "center": 0.5, "right": 1}[text.align]
        assert 0 <= left <= size_em[0] - width and 0 < text.point.imag < size_em[1], text.text


def test_saved_view_takes_a_circle(tmp_path):
    samples = wlidoa.simulate(CIRCLE, [-135], snr_db=50, snapshots=50, seed=1).samples
    save_view(tmp_path / "view.svg", CIRCLE, [Result(**vars(wlidoa.estimate(samples, CIRCLE)), measured=samples)])
    assert "-135.0°" in (tmp_path / "view.svg").read_text()
