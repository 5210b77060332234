import json
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio.wlidoa.blocks.support.pmts import decoded, to_pmt
from gnuradio.wlidoa.files.writing import json_line
from gnuradio.wlidoa.messages import Pose, Result, Track

TRACK = Track(id=3, angle_deg=20.0, std_deg=0.5, rate_deg_s=0.0, power_db=-3.0, bearing_deg=110.0)
RESULT = Result(
    "ok",
    *np.array([[20.0], [-3.0], [np.nan]]),
    frame=7,
    overdrive=False,
    live=np.array([True, False]),
    tracks=(TRACK,),
    extra={"mine": "kept"},
)


@pytest.mark.parametrize("message", [RESULT, TRACK, Pose(90.0, 1.5, 51.5, -0.1)])
def test_a_message_survives_a_pmt_and_json(message):
    for values in (decoded(to_pmt(message)), json.loads(json_line(message.as_dict()))):
        np.testing.assert_equal(type(message).from_dict(values).as_dict(), message.as_dict())


def test_a_result_is_a_pmt_that_gnu_radio_reads():
    values = pmt.to_python(to_pmt(replace(RESULT, measured=np.ones((1, 2), np.complex64))))
    assert (values["live"].dtype, values["measured"].dtype) == (np.uint8, np.complex128)
    assert values["tracks"][0]["id"] == 3 and values["overdrive"] is False and "time_s" not in values


def test_what_a_sender_leaves_out_is_filled_in():
    result = Result.from_dict({"status": "ok", "angles_deg": [1, 2]})
    np.testing.assert_equal([result.powers_db, result.std_deg], [[0, 0], [np.nan] * 2])


@pytest.mark.parametrize(
    "values, cause",
    [
        (None, "not a result"),
        ({"angles_deg": [1.0]}, "not a result"),
        ({"status": 1}, "status"),
        ({"status": "ok", "angles_deg": "north"}, "angles_deg"),
        ({"status": "ok", "angles_deg": [np.inf]}, "finite angle"),
        ({"status": "ok", "angles_deg": [1.0], "std_deg": []}, "for each source"),
        ({"status": "ok", "time_s": np.nan}, "time_s"),
        ({"status": "ok", "live": [2]}, "live"),
        ({"status": "ok", "tracks": [{"id": 1}]}, "not a track"),
    ],
)
def test_a_malformed_result_is_refused_by_name(values, cause):
    with pytest.raises(ValueError, match=cause):
        Result.from_dict(values)
