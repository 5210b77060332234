"""What the view says and where it draws, read from its shapes."""

import subprocess
import sys

import numpy as np
import pytest
from gnuradio import wlidoa
from gnuradio.wlidoa.gui.reading import Reading
from gnuradio.wlidoa.gui.result_figures import save_view
from gnuradio.wlidoa.gui.shapes import DARK, LIGHT, Line, Marks, Text
from gnuradio.wlidoa.gui.view import LEAST_SIZE_EM, USUAL_SIZE_EM
from gnuradio.wlidoa.messages import STATUS_MEANINGS, Result
from gnuradio.wlidoa.signals.frame import compress
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from view_tools import Display

ARRAY = wlidoa.SparseArray([9, 0, 1, 4, 7])
PATTERN_ANGLES_DEG = np.linspace(-90, 90, 721)


def result(angle_deg=30.0, **changes):
    measured = ARRAY.steering([angle_deg]).ravel()
    fields = {"status": "ok", "angles_deg": [angle_deg], "powers_db": [0.0], "std_deg": [0.25], "measured": measured}
    return {**fields, **changes}


def reading_of(array, fields):
    return Reading.of(array, Result.from_dict(fields), 0)


class Screen(Display):
    def __init__(self, *results, period_s=0.1):
        super().__init__(ARRAY)
        for entry in results:
            self.now_s += period_s
            self.add(entry)
            self.view()

    def shapes(self, kind, size_em=USUAL_SIZE_EM):
        return [shape for shape in self.view().shapes(*size_em, LIGHT) if isinstance(shape, kind)]

    @property
    def text(self):
        return "\n".join(shape.text for shape in self.shapes(Text))

    @property
    def dots(self):
        """One for each trusted bearing, in the half-circle and the history, and one in the key."""
        return sum(len(marks.points) for marks in self.shapes(Marks) if marks.marker == "dot")


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_beam_peaks_at_the_source_with_its_power(scale):
    samples = wlidoa.simulate(ARRAY, [-40], [6], snapshots=50, seed=1).samples
    beam_db = reading_of(ARRAY, result(measured=scale * compress(samples).ravel(), sample_count=50)).beam_db
    assert PATTERN_ANGLES_DEG[np.argmax(beam_db)] == -40
    assert beam_db.max() == pytest.approx(6 + 20 * np.log10(scale), abs=0.02)


def test_beam_of_a_long_array_keeps_a_peak_between_plotted_angles():
    array = wlidoa.SparseArray(np.random.default_rng(0).choice(2048, 64, replace=False), size=2048)
    reading = reading_of(array, result(measured=array.steering([10.11]).T))
    assert reading.beam_db.max() == pytest.approx(0, abs=0.1)


def test_dual_polynomial_is_the_norm_over_snapshots():
    dual = np.random.default_rng(0).standard_normal((3, ARRAY.size, 2)) @ [1, 1j]
    expected = np.linalg.norm(ARRAY.steering(PATTERN_ANGLES_DEG, full=True).conj().T @ dual.T, axis=1)
    np.testing.assert_allclose(reading_of(ARRAY, result(dual=dual)).dual_polynomial, expected, rtol=0.01)


def test_positive_angle_points_to_the_side_of_grid_point_0_and_mirrors_behind():
    screen = Screen(result(30))
    rays = [np.diff(line.points)[0] for line in screen.shapes(Line) if line.colour == LIGHT.source]
    assert [np.degrees(np.arctan2(ray.real, -ray.imag)) for ray in rays] == pytest.approx([30, 150])
    [antennas] = [marks for marks in screen.shapes(Marks) if marks.marker == "triangle" and len(marks.points) == 5]
    assert ARRAY.elements[np.argmax(antennas.points.real)] == 0


@pytest.mark.parametrize("status", sorted({*STATUS_MEANINGS, "from a later version"} - {"ok"}))
def test_other_statuses_do_not_look_like_bearings(status):
    good, bad = Screen(result()), Screen(result(status=status))
    assert good.dots == 3 and "+30.00°" in good.text and "0.25°" in good.text
    assert bad.dots == 0 and "+30° ?" in bad.text and "0.25°" not in bad.text and f"{status}:" in bad.text


def test_silence_withdraws_the_bearing_until_data_returns():
    screen = Screen(result(), result())
    assert "10.0 frames/s" in screen.text
    screen.now_s += 3.1
    assert "no data for 3 s" in screen.text and "+30.00°" not in screen.text and "frames/s" not in screen.text
    screen.now_s += 100
    assert screen.dots == 0
    screen.add(result())
    assert "+30.00°" in screen.text


def test_silence_from_the_start_is_reported():
    screen = Screen()
    assert "waiting" in screen.text
    screen.now_s += 5
    assert "no data for 5 s" in screen.text


def test_status_line_and_array_tell_of_faults():
    text = Screen(result(dropped=7, residual_db=-21.2, calibration="stale", overdrive=True, live=[1, 1, 1, 0, 1])).text
    for words in ("7 dropped", "residual -21 dB", "calibration stale", "OVERDRIVE", "4 measured", "channel 3 dead"):
        assert words in text


def test_dead_channels_that_leave_a_common_step_narrow_the_sector():
    assert "ambiguous past ±19°" in Screen(result(10, live=[0, 0, 1, 1, 1])).text


def test_score_counts_the_frames_of_the_present_scene():
    before = [result(0, true_angles_deg=[5])] * 4
    now = [result(angle, true_angles_deg=[30]) for angle in (29.7, 30.3)]
    doubtful = result(80, status="ambiguous", true_angles_deg=[30])
    assert "2 of 3 frames ok with the true count, rms error 0.3°" in Screen(*before, *now, doubtful).text


@pytest.mark.parametrize(
    "message",
    [
        None,
        {"angles_deg": [30]},
        result(live=[1, 1]),
        result(measured=np.ones(7)),
        result(angles_deg=[np.nan]),
        result(true_angles_deg=[np.inf]),
        result(spacing=0),
        result(dropped=np.inf),
        result(residual_db="low"),
    ],
)
def test_foreign_message_withdraws_the_bearing(message):
    screen = Screen(result(), message)
    assert "result" in screen.view().headline and "+30.00°" not in screen.text


@pytest.mark.parametrize(
    "odd",
    [
        result(90, std_deg=[np.inf]),
        result(powers_db=[-np.inf], std_deg=[np.nan], true_angles_deg=[]),
        result(status="invalid_input", angles_deg=[], powers_db=[], std_deg=[], measured=np.full(5, np.nan)),
        result(status="no_signal", angles_deg=[], powers_db=[], std_deg=[], live=[0] * 5),
        result(angles_deg=np.linspace(-90, 90, 64), powers_db=np.arange(64.0), std_deg=np.ones(64)),
    ],
)
def test_odd_results_stay_inside_the_smallest_view(odd):
    screen = Screen(odd, odd)
    points = np.concatenate(
        [shape.points for shape in screen.shapes(Line | Marks, LEAST_SIZE_EM)]
        + [[text.point for text in screen.shapes(Text, LEAST_SIZE_EM)]]
    )
    for values, limit in zip((points.real, points.imag), LEAST_SIZE_EM, strict=True):
        assert np.all((values >= 0) & (values <= limit))


def test_fast_stream_is_thinned_but_the_latest_is_shown():
    view = Screen(*[result()] * 3500, result(-10), period_s=0.01).view()
    assert 550 < len(view.readings) <= 603 and view.latest.angles_deg == [-10]
    assert all(reading.measured is None for reading in view.readings[:-1])


@pytest.mark.parametrize("theme", [LIGHT, DARK])
def test_colours_stand_out_from_the_background(theme):
    def luminance(colour):
        return np.array(to_rgb(colour)) ** 2.2 @ [0.2126, 0.7152, 0.0722] + 0.05

    for colour in (theme.text, theme.faint, theme.source, theme.warning, theme.truth):
        ratio = luminance(colour) / luminance(theme.background)
        assert max(ratio, 1 / ratio) >= 4.5


def test_saved_view_draws_the_dual_only_when_given(tmp_path):
    def green_pixels(last):
        first = {key: value for key, value in result(time_s=1.0).items() if key != "measured"}
        save_view(tmp_path / "view.png", ARRAY, [Result.from_dict(first), Result.from_dict(last)])
        return np.sum(np.abs(imread(tmp_path / "view.png")[..., :3] - to_rgb(LIGHT.dual)).max(axis=-1) < 0.05)

    assert green_pixels(result(time_s=2.0)) == 0
    assert green_pixels(result(dual=ARRAY.steering([30], full=True).T / ARRAY.size, method=r"$\nothing{$")) > 300


def test_saving_needs_neither_qt_nor_gnu_radio(tmp_path):
    script = """
import sys
sys.modules.update({"PyQt5": None, "gnuradio.gr": None, "pmt": None})
from gnuradio.wlidoa import SparseArray
from gnuradio.wlidoa.gui.result_figures import save_view
from gnuradio.wlidoa.messages import Result
save_view(sys.argv[1], SparseArray([0, 1, 3]), [Result.from_dict({"status": "ok", "angles_deg": [12.5]})])
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "view.svg"], check=True)
    assert "+12.50°" in (tmp_path / "view.svg").read_text()


def test_saving_no_results_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no frame"):
        save_view(tmp_path / "view.png", ARRAY, [])


@pytest.mark.parametrize("tracked", [False, True])
def test_emissions_show_as_tracks_with_or_without_a_tracker_block(tracked):
    tracks = {"tracks": [{"id": 7, "angle_deg": 30.0, "std_deg": 1.0, "rate_deg_s": 0.0, "power_db": 0.0}]}
    view = Screen(result(snr_db=20.0, **(tracks if tracked else {}))).view()
    assert [entry.track.id for entry in view.band.entries] == [7 if tracked else 1] and view.trusted


def test_choosing_another_track_brings_back_its_history():
    screen = Screen(*[result(angle, snr_db=20.0, offset_hz=1e4 * angle, powers_db=[angle]) for angle in (10, 30)] * 5)
    assert {reading.main_deg for reading in screen.view().readings} == {30}
    screen.model.choose(1)
    view = screen.view()
    assert [reading.main_deg for reading in view.readings] == [10] * 5 and view.latest.beam_db is not None
