import pytest
from flowgraph_tools import compiled, drive
from gnuradio import wlidoa
from gnuradio.wlidoa.gui.frequency_box import parse_mhz
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator

TYPING = """
from PyQt5.QtTest import QTest
box, widget = tb._frequency_mhz_box, tb.display.widget

def enter(text):
    box.line_edit.setText(text)
    QTest.keyClick(box.line_edit, Qt.Qt.Key_Return)
    return [tb.get_frequency_mhz(), box.line_edit.text(), box.complaint.isVisibleTo(box)]

report = [enter("four"), enter("434,5125")]
wait_until(lambda: widget.view.latest and abs(widget.view.latest.frequency_hz - 434.6125e6) < 50)
tb.set_frequency_mhz(435)
report.append(box.line_edit.text())
foreign = Qt.QLineEdit("433,92")
foreign.show()
wait_until(foreign.hasFocus)
foreign.returnPressed.connect(lambda: float(foreign.text()))
QTest.keyClick(foreign, Qt.Qt.Key_Return)
wait_until(lambda: widget.view.notes)
report.append(widget.view.notes[0])
assert sys.excepthook is sys.__excepthook__
"""


@pytest.mark.parametrize(
    "text",
    ["433.92", "433,92", " 433,920\u00a0MHz ", "433.92M", "433920 kHz", "0,43392GHz", "433.92e6 Hz", "\uff1433.92"],
)
def test_reads_what_people_type(text):
    assert parse_mhz(text) == 433.92


@pytest.mark.parametrize("text", ["", "abc", "0", "-433", "nan", "inf", "1e999", "433,9,2", "1.090,5", "4 33", "5 dB"])
def test_refuses_nonsense(text):
    with pytest.raises(ValueError, match="Type a number"):
        parse_mhz(text)


@pytest.mark.parametrize("text", ["1,090", "433,920 kHz"])
def test_does_not_guess_whether_a_comma_groups_thousands(text):
    with pytest.raises(ValueError, match=r"Type \d+ or \d+\.\d+"):
        parse_mhz(text)


def test_hertz_typed_into_the_box_is_named():
    with pytest.raises(ValueError, match="the box is in MHz"):
        parse_mhz("433920000")


@pytest.mark.parametrize("name", ["kraken", "calibrate", "usrp"])
def test_radio_flowgraphs_have_the_box(name):
    assert "FrequencyBox(" in compiled(name).read_text()


def test_typing_tunes_or_is_refused_and_never_aborts():
    receiver = SimulatedKraken(wlidoa.SparseArray([0, 1, 4, 7, 9]), [30], sample_rate=240e3, calibration_s=0.1)
    with KrakenEmulator(receiver, "v2", port=0) as emulator:
        radio = {"protocol": "v2", "samp_rate": 240e3, "port": emulator.port, "control_port": emulator.control_port}
        refused, tuned, shown, note = drive("kraken", TYPING, **radio)
    assert refused == [433.92, "four", True] and tuned == [434.5125, "434.5125", False] and shown == "435"
    assert note.startswith("a control failed") and "433,92" in note
