"""Positions files as people type them: each is read rightly, or warned of, or refused with its cause."""

import numpy as np
import pytest
from gnuradio.wlidoa.recordings.positions_file import load_positions

pytestmark = pytest.mark.filterwarnings("error")

PLACES_M = [[0, 0.1], [0.2, -0.3], [0.5, 0]]
IN_CM = "0,10\n20,-30\n50,0\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "p.csv").write_text(text, encoding="utf-16")
        return load_positions(tmp_path / "p.csv")

    return load


def labelled(heading, labels):
    """With the rows in the order 2, 0, 1."""
    return f"{heading},x,y\n" + "".join(f"{labels[m]},{PLACES_M[m][0]},{PLACES_M[m][1]}\n" for m in (2, 0, 1))


@pytest.mark.parametrize(
    "text",
    [
        "0 0.1\n0.2 -0.3\n0.5 0\n",
        "Roof\n\nx;y\n0;0,1\n0,2;-0,3\n0,5;0\n",
        "channel,y (mm),x (mm),z (mm)\n2,0,500,0\n0,100,0,0\n1,-300,200,0\n",
        "name,x_cm,y_cm\nA,0,10\nB,20,-30\nC,50,0\n",
        "[[0, 0.1],\n [0.2, -0.3],\n [0.5, 0]]",
        labelled("channel", ["CH0", "CH1", "CH2"]),
        labelled("Kanal", ["1", "2", "3"]),
        labelled("cable", ["rx 1", "RX 2", "rx3"]),
        labelled("Port", ["A:0", "A:1", "B:0"]),
        labelled("input", "ABC"),
        labelled("antenna", ["Ant-8", "Ant-9", "Ant-10"]),
        "CH2 0.5 0\nCH0 0 0.1\nCH1 0.2 -0.3\n",
        ",antenna,channel,x,y\n0,1,2,0.5,0\n1,2,0,0,0.1\n2,3,1,0.2,-0.3\n",
        "#,x,y\n1,0,0.1\n2,0.2,-0.3\n3,0.5,0\n",
        "x,y,unit\n0,10,cm\n200,-300,mm\n0.5,0,metres\n",
        "x,y,Einheit\n0,10,cm\n20,-30,\n50,0,\n",
        "0 cm,10 cm\n20cm,-30cm\n0.5 m,0\tm\n",
        "0 10 cm\n20 -30 cm\n50 0 cm\n",
        "x (cm) y (cm)\n" + IN_CM.replace(",", " "),
        "# x y [cm]\n" + IN_CM.replace(",", " "),
        "Positions in cm\nx,y\n" + IN_CM,
        "Positions in centimetres\n" + IN_CM,
        "units,cm\n" + IN_CM,
        "x,y,,cm\n" + IN_CM,
        labelled("ch", ["#1", "#2", "#3"]),
        "```\n| x | y |\n|---|--:|\n| 0 | 0.1 |\n| 0.2 | -0.3 |\n| 0.5 | 0 |\n```\n",
        "Mast of 3 m in the field, dd/mm/yyyy\nx forward, y left\nposX/cm,posY\n" + IN_CM,
        "x,y\n(cm),(cm)\n" + IN_CM,
        "x,y\n# Zentimeter\n" + IN_CM,
        "x,y\n" + IN_CM + "All values in cm, by tape\n",
        "x (right),y (forward)\n-0.1,0\n0.3,0.2\n0,0.5\n",
        "forward,left\n0,0.1\nforward,left\n0.2,-0.3\n0.5,0\n",
    ],
)
def test_is_read(load, text):
    np.testing.assert_allclose(load(text), PLACES_M)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (labelled("name", ["A1", "A2", "A3"]), "taken for the channels' order"),
        (labelled("No.", "123"), "taken for the channels' order"),
        (labelled("", "012"), "taken for the channels' order"),
        ("x,y,cable\n0,0.1,1.5\n0.2,-0.3,2\n0.5,0,1.5\n", "'cable' .* not understood"),
        ("name,x,y\nleft,0,0.1\nright,0.2,-0.3\nfront,0.5,0\n", "'name' .* not understood"),
        ("x,y\n0,0.1,loose\n0.2,-0.3\n0.5,0\n", "column 3 .* not understood"),
        ("x,y,z\n0,0.1,0\n0.2,-0.3,0.4\n0.5,0,0\n", "heights"),
        ("x (east),y\n0,0.1\n0.2,-0.3\n0.5,0\n", "only in part"),
        *(
            (f"{title}\nx,y\n0,0.1\n0.2,-0.3\n0.5,0\n", "read in metres")
            for title in ("Layout - feet", "# units of lambda/2", "# unit: 10 cm", "# scale 1:10", "# 单位 厘米")
        ),
        *(
            (f"{title}\nx,y\n0,0.1\n0.2,-0.3\n0.5,0\n", "not obeyed")
            for title in ("# x east, y north", "Seen from below", "# channel order: 2 0 1")
        ),
        ("Cables in mm\nx (cm),y (cm)\n" + IN_CM, "another unit"),
    ],
)
def test_is_read_with_a_warning(load, text, warning):
    with pytest.warns(UserWarning, match=warning):
        np.testing.assert_allclose(load(text), PLACES_M)


def test_large_numbers_without_a_unit_get_a_warning(load):
    with pytest.warns(UserWarning, match="names no unit"):
        assert load(IN_CM)[2, 0] == load("x (m),y (m)\n" + IN_CM)[2, 0] == 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,0.1\n1,0.2,0.3\n", "which of its columns"),
        ("radius,angle\n0.2,0\n0.2,72\n", "which of its columns"),
        ("channel,x,y\n0,0.2,\n1,0.1,\n", "'' on line 2"),
        ("x,y\nn/a,0\n1,2\n3,4\n", "'n/a' on line 2"),
        ("x,y\n?,?\n1,2\n3,4\n", "'.' on line 2"),
        ("0.2O,0\n1,2\n3,4\n", "'0.2O' on line 1"),
        ("x,y\n1,2\n3,4\nnan,#REF!\n", "'nan' on line 4"),
        ("x,y\n0,2,0,1\n0,3,0,4\n", "more numbers than headings"),
        ("x (in),y (in)\n0,4\n8,2\n", "m, cm or mm"),
        ('x ("),y (")\n0,4\n8,2\n', "m, cm or mm"),
        ("x (10 cm),y (10 cm)\n0,4\n8,2\n", "m, cm or mm"),
        ("# right is +y\nx,y\n0,4\n8,2\n", "directions in the headings"),
        ("In wavelengths\nx,y\n0,4\n8,2\n", "m, cm or mm"),
        ("x,y,unit\n0,4,ft\n8,2,ft\n", "m, cm or mm"),
        ("x,y,unit\n0,4,cn\n8,2,cm\n", "'cn' .* not a unit"),
        ("x (mm),y (mm),unit\n0,4,cm\n8,2,cm\n", "in cm or in mm"),
        ("x to the right; y forward\nx,y\n0,4\n8,2\n", "directions in the headings"),
        (labelled("channel", ["CH0", "CH1", "CH1"]), "its own channel"),
        (labelled("channel", ["zero", "one", "two"]), "its own channel"),
        ("rx,port,x,y\n0,1,0,0\n1,0,1,1\n", "different orders"),
        ("x,y\n", "each antenna a row"),
        ("", "each antenna a row"),
    ],
)
def test_is_refused_with_its_cause(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)
