"""Which signal a station calibrates against."""

import pytest
from band_tools import CIRCLE
from gnuradio.wlidoa.messages import Result
from gnuradio.wlidoa.station.station import pilot_band
from gnuradio.wlidoa.tracking.tracker import Tracker
from gnuradio.wlidoa.tracking.view_model import ViewModel

TUNED_HZ = 434e6
WEAK, STRONG = (-25e3, 2e3, 10), (20e3, 10e3, 30)


def hearing(*signals, status="ok"):
    """Each signal is an offset, a width and an SNR. The first is heard a second before the others."""
    model, tracker = ViewModel(CIRCLE, lambda: 10.0), Tracker(CIRCLE)
    for index, (offset_hz, width_hz, snr_db) in enumerate(signals):
        fields = {"offset_hz": offset_hz, "frequency_hz": TUNED_HZ + offset_hz, "bandwidth_hz": width_hz}
        result = Result.from_dict({"status": status, "angles_deg": [0], "snr_db": snr_db, **fields})
        model.add_result(tracker.follow(result), 9.0 + bool(index))
    return model


def test_the_selected_signal_is_the_pilot_and_no_other_stands_in_while_it_is_silent():
    model = hearing(WEAK, STRONG)
    model.choose(1)
    assert pilot_band(model, None) == (-25e3, 7e3)
    model.clock = lambda: 11.5
    with pytest.raises(ValueError, match=r"no such signal is on the air, only 434\.020 MHz"):
        pilot_band(model, None)


@pytest.mark.parametrize("status", ["ok", "poor_fit", "no_source"])
def test_of_several_signals_the_user_must_name_one(status):
    model = hearing(WEAK, STRONG, status=status)
    with pytest.raises(ValueError, match=r"433\.975, 434\.020 MHz; say which"):
        pilot_band(model, None)
    assert pilot_band(model, 433.975e6)[0] == pilot_band(hearing(WEAK, WEAK, status=status), None)[0] == -25e3


def test_a_stronger_neighbour_is_kept_out_of_the_measurement():
    offset_hz, width_hz = pilot_band(hearing(WEAK, (-18e3, 10e3, 30)), 433.975e6)
    assert offset_hz == -25e3 and offset_hz + width_hz / 2 < -23e3
    with pytest.raises(ValueError, match="overlaps the pilot"):
        pilot_band(hearing(WEAK, (-5e3, 50e3, 30)), 433.975e6)
