"""Emulator, source, calibration, snapshots and the three estimation blocks together."""

import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator
from stream_tools import capture_log, link, running, wait_for

ARRAY = wlidoa.SparseArray.from_metres([0, 1, 4, 7, 9], 0.33, 433.92e6)
RATE = 240e3
BAND = {"offset_hz": 100e3, "bandwidth_hz": 20e3}
CABLES = {"cable_phases_deg": [0, 70, -120, 40, 160], "cable_gains_db": [0, 1, -1, 0.5, -0.5]}


class Chain:
    """From a source of raw streams to the results."""

    def __init__(self, source, **calibration):
        self.graph, self.source = gr.top_block(), source
        self.calibration = wlidoa.calibration(ARRAY, RATE, **calibration)
        self.snapshots = wlidoa.snapshots(ARRAY, RATE, 10, **BAND)
        self.sink = wlidoa.doa_sink(ARRAY, 5)
        link(self.graph, source, self.calibration)
        link(self.graph, self.calibration, self.snapshots)
        self.graph.connect(self.snapshots, wlidoa.weight_designer(ARRAY, 5), wlidoa.admm_completer(ARRAY, 5), self.sink)

    def wait_for_results(self, **fields):
        """Three more with these values."""
        seen = len(self.sink.results())
        wait_for(lambda: sum(all(r.get(k) == v for k, v in fields.items()) for r in self.sink.results()[seen:]) >= 3)
        return self.sink.results()[-1]


def source_for(emulator, protocol, **settings):
    return wlidoa.kraken_source(
        "127.0.0.1", protocol, 5, port=emulator.port, control_port=emulator.control_port, **settings
    )


@pytest.mark.parametrize("protocol", ["v1", "v2"])
def test_every_bearing_is_right_through_a_retune_and_a_dropped_connection(protocol, tmp_path, monkeypatch):
    lines = capture_log(monkeypatch, "kraken_source")
    receiver = SimulatedKraken(ARRAY, [30], sample_rate=RATE, pilot_deg=-10, calibration_s=0.4, **CABLES)
    with KrakenEmulator(receiver, protocol, port=0) as emulator:
        source = source_for(emulator, protocol, frequency_hz=433.92e6)
        chain = Chain(
            source, path=tmp_path / "cal.json", pilot_deg=-10, offset_hz=-100e3, bandwidth_hz=20e3, duration_s=0.2
        )
        with running(chain.graph):
            chain.wait_for_results(calibration="stale")
            chain.calibration.calibrate()
            chain.wait_for_results(status="ok", frequency_hz=434.02e6)

            source.set_frequency_hz(350e6)
            chain.wait_for_results(calibration="other_frequency")
            chain.calibration.calibrate()
            chain.wait_for_results(status="ok", frequency_hz=350.1e6)

            emulator.cut()
            wait_for(lambda: any("lost the connection" in line for line in lines))
            cut_s = time.time()
            wait_for(lambda: chain.sink.results()[-1]["time_s"] > cut_s)
            after_cut = chain.wait_for_results(status="ok")

    assert after_cut["spacing"] == pytest.approx(0.33 * 350.1e6 / 299_792_458)
    for result in chain.sink.results():
        assert (result["status"] == "ok") == (result["calibration"] == "ok")
        if result["calibration"] != "stale":
            np.testing.assert_allclose(result["angles_deg"], [30], atol=0.2)


@pytest.mark.parametrize("protocol", ["v1", "v2"])
def test_gain_is_set_while_running_and_overdrive_shows(protocol):
    with KrakenEmulator(SimulatedKraken(ARRAY, [30], sample_rate=RATE, calibration_s=0), protocol, port=0) as emulator:
        chain = Chain(source_for(emulator, protocol), **BAND)
        with running(chain.graph):
            result = chain.wait_for_results(overdrive=False, calibration="none")
            chain.source.set_gain_db(49.6)
            chain.wait_for_results(overdrive=True)
    assert result["angles_deg"] == pytest.approx([30], abs=0.2)
    assert result["powers_db"] == pytest.approx([{"v1": -35, "v2": -21}[protocol]], abs=1.5)


def test_simulated_faults_and_a_dead_channel_leave_the_bearing_right():
    faults = {"gains_db": [0, 0, 0, -200, 0], "dc_offsets": 0.5}
    chain = Chain(wlidoa.sla_stream_source(ARRAY, RATE, [30], snr_db=10, signal="noise", **BAND, **faults))
    with running(chain.graph):
        chain.wait_for_results(status="ok")
    for result in chain.sink.results():
        assert result["live"].tolist() == [1, 1, 1, 0, 1]
        assert result["angles_deg"] == pytest.approx(result["true_angles_deg"], abs=0.2)


def test_command_serves_multipath_on_loopback():
    options = "--protocol v2 --port 0 --sample-rate 240e3 --angles -20,30 --powers 0,-6 --multipath --duration 120"
    program = "import sys; from gnuradio.wlidoa.cli import main; sys.exit(main())"
    with subprocess.Popen(
        [sys.executable, "-c", program, "emulate-kraken", *options.split()], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            words = server.stdout.readline().replace(",", "").split()
            assert "127.0.0.1:" in words
            chain = Chain(wlidoa.kraken_source("127.0.0.1", "v2", 5, port=int(words[-4]), control_port=int(words[-1])))
            with running(chain.graph):
                result = chain.wait_for_results(status="ok")
        finally:
            server.terminate()
    assert result["angles_deg"] == pytest.approx([-20, 30], abs=0.3)


def test_command_says_when_its_port_is_taken(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["emulate-kraken", "--port", str(taken.getsockname()[1]), "--duration", "0"]) == 2
    assert "is in use" in capsys.readouterr().err
