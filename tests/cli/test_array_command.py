import json
import re

import matplotlib.image
import numpy as np
import pytest
from gnuradio.wlidoa import AntennaArray, SparseArray
from gnuradio.wlidoa.cli import array as command
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.gui.array_figures import draw_layouts
from gnuradio.wlidoa.planning.rating import rate_layout


def rated(capsys, *words):
    assert main(["array", "--json", *words]) == 0
    return {row["layout"]: row for row in map(json.loads, capsys.readouterr().out.splitlines())}


def test_five_antennas_in_centimetres(capsys):
    rows = rated(capsys, "--sensors", "5", "--frequency", "299.792458MHz", "--length-m", "8")
    lines = ["recommended", "uniform", "minimum-redundancy", "nested", "coprime", "searched", "full-length"]
    assert list(rows) == [*lines, "circle", "kraken-template", "free"]
    assert (rows["recommended"]["imitation_fails"], rows["minimum-redundancy"]["imitation_fails"]) == (False, True)
    assert rows["minimum-redundancy"]["positions_cm"] == pytest.approx([0, 50, 200, 350, 450])
    assert rows["full-length"]["positions_cm"][-1] == pytest.approx(800)
    for figure in ("beam_width_deg", "std_deg"):
        assert rows["full-length"][figure] < rows["nested"][figure] < rows["uniform"][figure]


def test_the_printed_options_describe_the_same_layout(capsys):
    main(["array", "--sensors", "4", "--frequency", "433.92e6", "--shape", "line"])
    positions, options = re.search(r"minimum-redundancy\n(.*) cm\n(.*)", capsys.readouterr().out).groups()
    yours = rated(capsys, "--frequency", "433.92e6", *options.split())["yours"]
    assert yours["positions_cm"] == pytest.approx([float(word) for word in positions.split()], abs=0.1)
    assert yours["unambiguous_deg"] == 90


@pytest.mark.parametrize(
    ("elements", "verdict"),
    [("0,2,8,14", "beyond +-30 deg"), ("0,1,30", "ghosts likely"), ("0,1,4,7,9", "two imitate a third")],
)
def test_ambiguities_of_an_own_layout(capsys, elements, verdict):
    assert main(["array", "--elements", elements]) == 0
    assert verdict in re.search(r"^yours .*", capsys.readouterr().out, re.MULTILINE)[0]


def test_the_plot_has_a_row_a_layout(tmp_path):
    heights = []
    for words in (["--elements", "0,1"], ["--sensors", "4", "--frequency", "1GHz", "--shape", "line"]):
        assert main(["array", *words, "--plot", str(tmp_path / "a.png")]) == 0
        heights.append(len(matplotlib.image.imread(tmp_path / "a.png")))
    assert heights[1] > 2 * heights[0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give --sensors"),
        ("--sensors 1", "from 2 to 256"),
        ("--sensors 5 --length-m 2", "needs the radio frequency"),
        ("--sensors 5 --frequency 1e9 --length-m -2", "--length-m must be"),
        ("--sensors 5 --spacing 0", "spacing"),
        ("--sensors 5 --snapshots 0", "snapshots"),
        ("--sensors 5 --lowest-frequency 400MHz", "needs a higher --frequency"),
        ("--sensors 5 --lowest-frequency 500MHz --frequency 400MHz", "needs a higher --frequency"),
        ("--sensors 2 --shape circle", "--sensors 3 or more"),
        ("--sensors 5 --shape free --frequency 100MHz --length-m 0.1", "no free layout"),
        ("--elements 0,1,1", "duplicate"),
        ("--sensors 5 --plot notes.txt", "not an image"),
    ],
)
def test_bad_input_gets_one_line(capsys, words, message):
    assert main(["array", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_frequency_in_megahertz_needs_its_unit(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["array", "--sensors", "5", "--frequency", "433.92"])
    assert "433.92MHz" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("lowest", "highest", "words"),
    [("868M", "868M", "radius of 100 mm."), ("300M", "600M", "radius of 200 mm."), ("144M", "146M", "No radius")],
)
def test_the_template_radius_suits_the_whole_range(capsys, lowest, highest, words):
    main(["array", "--sensors", "5", "--shape", "circle", "--lowest-frequency", lowest, "--frequency", highest])
    assert words in capsys.readouterr().out


def test_the_printed_circle_and_positions_are_the_rated_ones(capsys):
    words = ["--sensors", "4", "--frequency", "2.4GHz"]
    rows = rated(capsys, *words)
    main(["array", *words])
    printed = dict(re.findall(r"--(circle|positions) (\S+)", capsys.readouterr().out))
    circle, positions = (list(map(float, printed[option].split(","))) for option in ("circle", "positions"))
    assert circle == pytest.approx([4, rows["circle"]["radius_m"]])
    assert positions == pytest.approx(np.ravel(rows["free"]["xy_m"]))


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (AntennaArray.circle(5, 0.2, 433.92e6), "--circle 5,0.2\n"),
        (AntennaArray([[-0.1, 0], [0.2, 0.1], [0, -0.25]], 433.92e6), "--positions=-0.1,0,0.2,0.1,0,-0.25\n"),
        (AntennaArray([[0, 0], [0.3, 0], [0.75, 0]], 433.92e6), "(0,0)  (30,0)  (75,0) cm"),
    ],
)
def test_any_array_of_the_user_is_rated_at_its_own_frequency(capsys, monkeypatch, tmp_path, own, words):
    monkeypatch.setattr(command, "array_from", lambda _args: own)
    assert main(["array", "--elements", "0,1", "--lowest-frequency", "400M", "--plot", str(tmp_path / "a.png")]) == 0
    printed = capsys.readouterr().out
    assert "the worst from 400 to 433.92 MHz" in printed
    assert words in printed.split("\nyours\n")[1]


def test_layouts_are_drawn_from_above_with_forward_up():
    layouts = {"a": SparseArray([0, 1, 4]), "b": SparseArray([0, 1]), "circle": AntennaArray.circle(4, 0.3, 3e8)}
    figure = draw_layouts(layouts, {name: rate_layout(array, 10, 1, 0) for name, array in layouts.items()}, None)
    figure.draw_without_rendering()
    line, other, circle = (axes.transData.transform(axes.lines[0].get_xydata()) for axes in figure.axes[::2])
    assert line[:, 0].argmax() == other[:, 0].argmax() == 0
    assert (circle[:, 1].argmax(), circle[:, 0].argmax()) == (0, 1)
