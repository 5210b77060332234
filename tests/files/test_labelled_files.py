from pathlib import Path

import pytest
from gnuradio.wlidoa.files.tables import read_files_and_angles

pytestmark = pytest.mark.filterwarnings("error")


def read(folder, text, encoding="utf-8"):
    (folder / "day").mkdir()
    for name in ("a.npy", "day/b é.npy"):
        (folder / name).touch()
    (folder / "angles.csv").write_bytes(text.encode(encoding))
    return read_files_and_angles(folder / "angles.csv", Path.exists)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "a.npy,-7.5\nday/b é.npy,30",
        "Roof, 20 December\r\n\r\nfile;Winkel\r\na.npy;-7,5\r\n;\r\nday\\b é.npy;30\r\n",
        '# angle file\n\N{MINUS SIGN}7.5°   a.npy\n+30 "day/b é.npy"\n',
        ",File,Angle,Unit,Note\n0,a.npy,-7.5,deg,\n1,day/b é.npy,30,deg,\n",
        "a.npy\t-7.5 deg\t\nday/b é.npy\t3e1\t\n",
    ],
)
def test_reads_what_people_save(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [(tmp_path / "a.npy", -7.5), (tmp_path / "day/b é.npy", 30)]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("typo.npy,1\na.npy,2", "'typo.npy' on line 1"),
        ("a.npy,left\nday/b é.npy,2", "line 1 .* no angle"),
        ("a.npy,1\na.npy,2", "again"),
        ("a.npy,1,5\nday/b é.npy,2,5", "2 columns"),
        ("file,angle\na.npy,1,5\nday/b é.npy,2", "decimals with a point"),
        ("file,angle_rad\na.npy,1.5", "in degrees"),
        ("Angles in radians\nfile,angle\na.npy,1.5", "in degrees"),
        ("file,angle,unit\na.npy,1.5,rad", "in degrees"),
        ("file,angle (mils)\na.npy,100", "in degrees"),
        ("file,angle [mrad]\na.npy,100", "in degrees"),
        ("file,angle\n", "no line"),
    ],
)
def test_names_what_it_cannot_be_sure_of(tmp_path, text, cause):
    with pytest.raises((ValueError, OSError), match=cause):
        read(tmp_path, text)


def test_names_each_column_that_it_leaves_out(tmp_path):
    with pytest.warns(UserWarning) as said:
        found = read(tmp_path, "File,Range (m),Angle (deg),Note\na.npy,20,-7.5,\nday/b é.npy,25,30,windy\n")
    assert [angle_deg for _, angle_deg in found] == [-7.5, 30]
    assert [str(each.message).split("'")[1] for each in said] == ["Range (m)", "Note"]


@pytest.mark.parametrize(
    "top, words",
    [
        ("file,turntable", "add --turntable"),
        ("# Rotator readings\nfile,angle", "add --turntable"),
        ("file,angle (CCW)", "read as clockwise"),
        ("Counter-clockwise from the bow\nfile,angle", "read as clockwise"),
        ("file,steps", "'steps' .* is read as degrees"),
        ("file,elevation", "'elevation' .* is read as degrees"),
    ],
)
def test_warns_of_words_that_give_the_angles_another_meaning(tmp_path, top, words):
    with pytest.warns(UserWarning, match=words):
        assert read(tmp_path, f"{top}\na.npy,30\n") == [(tmp_path / "a.npy", 30)]


def test_a_turntable_that_the_caller_knows_of_gets_no_warning(tmp_path):
    (tmp_path / "a.npy").touch()
    (tmp_path / "t.csv").write_text("file,turntable\na.npy,30\n")
    assert read_files_and_angles(tmp_path / "t.csv", Path.exists, turntable=True) == [(tmp_path / "a.npy", 30)]
