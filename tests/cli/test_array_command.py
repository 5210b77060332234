import json
import re

import matplotlib.image
import pytest
from gnuradio.wlidoa.cli import main


def rated(capsys, *words):
    assert main(["array", "--json", *words]) == 0
    return {row["layout"]: row for row in map(json.loads, capsys.readouterr().out.splitlines())}


def test_five_antennas_in_centimetres(capsys):
    rows = rated(capsys, "--sensors", "5", "--frequency", "299.792458MHz", "--length-m", "8")
    assert list(rows) == ["uniform", "minimum-redundancy", "nested", "coprime", "searched", "full-length"]
    assert rows["minimum-redundancy"]["positions_cm"] == pytest.approx([0, 50, 200, 350, 450])
    assert rows["full-length"]["positions_cm"][-1] == pytest.approx(800)
    for figure in ("beam_width_deg", "std_deg"):
        assert rows["full-length"][figure] < rows["nested"][figure] < rows["uniform"][figure]


def test_the_printed_options_describe_the_same_layout(capsys):
    main(["array", "--sensors", "4", "--frequency", "433.92e6"])
    positions, options = re.search(r"minimum-redundancy\n(.*) cm\n(.*)", capsys.readouterr().out).groups()
    yours = rated(capsys, "--frequency", "433.92e6", *options.split())["yours"]
    assert yours["positions_cm"] == pytest.approx([float(word) for word in positions.split()], abs=0.1)
    assert yours["unambiguous_deg"] == 90


@pytest.mark.parametrize(("elements", "verdict"), [("0,2,8,14", "beyond +-30 deg"), ("0,1,30", "ghosts likely")])
def test_ambiguities_of_an_own_layout(capsys, elements, verdict):
    assert main(["array", "--elements", elements]) == 0
    assert verdict in re.search(r"^yours .*", capsys.readouterr().out, re.MULTILINE)[0]


def test_the_plot_has_a_row_a_layout(tmp_path):
    heights = []
    for words in (["--elements", "0,1"], ["--sensors", "4", "--frequency", "1GHz"]):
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
