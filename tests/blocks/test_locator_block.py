import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, wlidoa, zeromq
from gnuradio.wlidoa.blocks.support.pmts import to_pmt
from gnuradio.wlidoa.signals.frame import compress
from gnuradio.wlidoa.simulation.town import Town
from map_tools import CIRCLE, add, bearing_deg, miss_m, moved, turn_deg


def wait_until(condition, meanwhile=lambda: None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        meanwhile()
        time.sleep(0.02)


def run(block, messages):
    """Post each (port, message) in a running flowgraph, and return what the block sent."""
    graph, fixes = gr.top_block(), blocks.message_debug()
    graph.msg_connect(block, "fix", fixes, "store")
    graph.start()
    for port, message in messages:
        block._post(pmt.intern(port), to_pmt(message))
        wait_until(lambda port=port: not block.nmsgs(pmt.intern(port)))
    wait_until(fixes.num_messages)
    graph.stop()
    graph.wait()
    return [pmt.to_python(fixes.get_message(k)) for k in range(fixes.num_messages())]


def result_of(samples, pose, **fields):
    return {"status": "poor_fit", "measured": compress(samples), "sample_count": 30, "time_s": pose.time_s, **fields}


def test_gives_the_functions_fix_across_a_restart_and_ignores_other_signals(tmp_path):
    town, alone, messages = Town(1, speed_m_s=20), wlidoa.Locator(CIRCLE), []
    for samples, pose in town.drive(CIRCLE, 90, 1, snapshots=30):
        add(alone, samples, pose)
        messages.append(("doa", result_of(samples, pose, frequency_hz=433.92e6) | pose.as_dict()))
        messages.append(("doa", result_of(samples[:, ::-1], pose, frequency_hz=434.1e6) | pose.as_dict()))
    for part in (messages[:101], [("doa", 5.0), *messages[101:]]):
        block = wlidoa.locator(CIRCLE, 433.92e6, path=tmp_path / "hunt.json")
        reports = run(block, part)
    assert miss_m(block.report(), (alone.fix.latitude_deg, alone.fix.longitude_deg)) < 0.5
    assert miss_m(reports[-1], town.transmitter_deg) < reports[-1]["radius_m"] and "bearing_deg" in reports[-1]


def test_takes_poses_on_their_own_port():
    block, alone, messages = wlidoa.locator(CIRCLE), wlidoa.Locator(CIRCLE), []
    for samples, pose in Town(1, speed_m_s=20).drive(CIRCLE, 90, 1, snapshots=30):
        add(alone, samples, pose)
        messages += [("pose", pose), ("doa", result_of(samples, pose))]
    run(block, messages)
    assert miss_m(block.report(), (alone.fix.latitude_deg, alone.fix.longitude_deg)) < 0.5
    assert block.report()["distance_m"] == pytest.approx(alone.distance_m, abs=0.5)


def test_crosses_the_bearings_of_three_stations_over_zeromq():
    source, graph, block, senders = (47.0, 8.0), gr.top_block(), wlidoa.locator(CIRCLE), []
    for number, around_deg in enumerate((20, 130, 250)):
        publisher = zeromq.pub_msg_sink("tcp://127.0.0.1:0", 100, True)
        subscriber = zeromq.sub_msg_source(publisher.last_endpoint(), 100, False)
        place, heading_deg = moved(source, around_deg, 4000), 100.0 * number
        result = {
            "status": "ok",
            "angles_deg": [turn_deg(bearing_deg(place, source) - heading_deg)],
            "measured": np.ones(16, complex),  # from another array
            "latitude_deg": place[0],
            "longitude_deg": place[1],
            "heading_deg": heading_deg,
            "time_s": 1000.0 * number,  # whose clock is off
        }
        senders.append(blocks.message_strobe(to_pmt(result), 50))
        graph.msg_connect(senders[-1], "strobe", publisher, "in")
        graph.msg_connect(subscriber, "out", block, "stations")

    def has_all():
        with block.hunt() as hunt:
            return len(hunt.bearings()) == 3

    graph.start()
    try:
        wait_until(has_all)
    finally:
        graph.stop()
        graph.wait()
    assert miss_m(block.report(), source) < 50 and block.report()["radius_m"] < 800
    assert "bearing_deg" not in block.report()


def test_a_file_that_is_no_hunt_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="not a hunt"):
        wlidoa.locator(CIRCLE, path=tmp_path / "notes.txt")
