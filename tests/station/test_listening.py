import base64

import numpy as np
import pytest
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.messages import Result, Track
from gnuradio.wlidoa.station.listening import Listening
from gnuradio.wlidoa.tracking.view_model import ViewModel
from stream_tools import feed, noise, tag, wait_for
from web_tools import EMULATED, station

CIRCLE, RATE = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6), 96e3
TIMES_S = np.arange(60_000) / RATE


def sent(angle_deg, offset_hz, baseband):
    return CIRCLE.steering([angle_deg]) * baseband * np.exp(2j * np.pi * offset_hz * TIMES_S)


def fm(pitch_hz):
    return np.exp(2500j / pitch_hz * np.sin(2 * np.pi * pitch_hz * TIMES_S))


AM = 1 + 0.5 * np.cos(2 * np.pi * 700 * TIMES_S)
AIR = 1e-3 * (sent(-40, 20e3, fm(400)) + sent(70, 20e3, 0.1 * fm(1000)) + sent(0, -25e3, AM) + noise(60_000, 0.003))


def heard(track_id, mode, asks=True, tags=()):
    model, graph = ViewModel(CIRCLE, lambda: 0.0), gr.top_block()
    tracks = [
        Track(id=k, angle_deg=angle_deg, std_deg=1, rate_deg_s=0, offset_hz=offset_hz, power_db=0)
        for k, (angle_deg, offset_hz) in enumerate([(-40, 20e3), (70, 20e3), (0, -25e3)])
    ]
    model.add_result(Result("ok", tracks=tuple(tracks)), 0.0)
    model.choose(track_id)
    listening = Listening(lambda: CIRCLE, RATE, model)
    if asks:
        listening.sound({"mode": mode})
    feed(graph, AIR, listening, tags)
    graph.run()
    return np.frombuffer(base64.b64decode(listening.sound({"mode": mode, "after": 0})["samples"]), "<i2") / 32768


@pytest.mark.parametrize(("track_id", "mode", "pitch_hz"), [(0, "fm", 400), (1, "fm", 1000), (2, "am", 700)])
def test_the_selected_signal_is_heard_alone(track_id, mode, pitch_hz):
    sound = heard(track_id, mode)[-4000:]
    powers = np.abs(np.fft.rfft(sound)) ** 2
    assert powers[pitch_hz // 4] > 0.99 * powers.sum() and 0.1 < sound.max() < 0.9


def test_no_sound_is_made_for_no_one():
    assert not len(heard(0, "fm", asks=False))


def test_a_radio_with_another_rate_is_named_and_stops_nothing():
    with pytest.raises(ValueError, match="--sample-rate"):
        heard(0, "fm", tags=[tag(0, "rx_rate", 2 * RATE)])


def test_a_station_gives_its_sound_only_for_the_token(tmp_path):
    with station(tmp_path, *EMULATED) as client:
        client.live_tracks()
        assert client.post("listen", {"mode": "fm"}, Authorization="")[0] == 401
        assert client.post("listen", {"mode": "ssb"})[0] == client.post("listen", {"mode": "am", "after": -1})[0] == 400
        first = client.post("listen", {"mode": "fm"})[1]
        assert first["samples"] == "" and first["sample_rate"] == 16667
        wait_for(lambda: client.post("listen", {"mode": "fm", "after": first["next"]})[1]["samples"])
