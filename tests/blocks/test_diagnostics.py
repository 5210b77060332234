"""What the blocks of a running flowgraph tell the display, with no wiring but that of the results."""

import contextlib

import numpy as np
import pytest
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.blocks.support.diagnostics import diagnostics_of
from gnuradio.wlidoa.simulation.kraken import SimulatedKraken
from gnuradio.wlidoa.simulation.kraken_emulator import KrakenEmulator
from PyQt5.QtWidgets import QApplication
from stream_tools import ARRAY, RATE, feed, link, noise, plane_wave, running, tag, tap, wait_for

APPLICATION = QApplication.instance() or QApplication(["test", "-platform", "offscreen"])
SAMPLES = plane_wave(20, 20_000) + noise(20_000)


class Window:
    """A Direction Finder and its display."""

    def __init__(self, graph, rate=RATE, **settings):
        self.finder, self._display = wlidoa.direction_finder(ARRAY, rate, **settings), wlidoa.doa_display(ARRAY)
        graph.msg_connect(self.finder, "doa", self._display, "doa")

    def when(self, condition):
        widget = self._display.widget
        wait_for(lambda: widget.refresh() or condition(widget.view), 20)
        return widget.view


def test_closed_squelch_is_named_only_in_its_own_branch_until_it_opens():
    graph = gr.top_block()
    closed, other = Window(graph, squelch_db=10), Window(graph)
    for window in (closed, other):
        feed(graph, SAMPLES, window.finder, repeat=True)
    with running(graph):
        view = closed.when(lambda view: "squelch" in view.headline)
        assert view.headline == "the squelch is closed: it opens at 10 dB, and the level is 0 dB"
        assert not other.when(lambda view: view.trusted).notes
        closed.finder.set_squelch_db(-10)
        assert not closed.when(lambda view: view.trusted).notes


def test_end_of_a_replay_is_named_after_the_flowgraph_has_finished(tmp_path):
    np.save(tmp_path / "short.npy", SAMPLES.T.astype(np.complex64))
    graph = gr.top_block()
    window = Window(graph)
    link(graph, wlidoa.recording_source(tmp_path / "short.npy", ARRAY, sample_rate=RATE), window.finder)
    graph.run()
    view = window.when(lambda view: view.latest)
    assert view.headline == "the recording has ended" and not view.trusted


def test_refused_offset_withdraws_the_bearing_until_one_is_accepted():
    graph = gr.top_block()
    window = Window(graph, offset_hz=10e3, bandwidth_hz=20e3)
    feed(graph, SAMPLES, window.finder, repeat=True)
    with running(graph):
        window.when(lambda view: view.trusted)
        window.finder.set_offset_hz(RATE)
        assert window.when(lambda view: not view.trusted).headline.startswith("the signal offset was refused")
        window.finder.set_offset_hz(10e3)
        window.when(lambda view: view.trusted)


def test_refused_frequency_and_dead_server_are_named():
    graph = gr.top_block()
    window = Window(graph, 240e3, offset_hz=100e3, bandwidth_hz=20e3)
    with contextlib.ExitStack() as server:
        receiver = SimulatedKraken(ARRAY, [30], sample_rate=240e3, calibration_s=0.1)
        emulator = server.enter_context(KrakenEmulator(receiver, "v2", port=0))
        radio = wlidoa.kraken_source("127.0.0.1", "v2", 5, 433.92e6, None, emulator.port, emulator.control_port)
        link(graph, radio, window.finder)
        with running(graph):
            window.when(lambda view: view.trusted)
            radio.set_frequency_hz(5e9)
            view = window.when(lambda view: "5000 MHz was refused" in view.headline)
            assert not view.trusted and view.latest.frequency_hz == 434.02e6
            radio.set_frequency_hz(433.92e6)
            window.when(lambda view: view.trusted)
            server.close()
            assert not window.when(lambda view: "Heimdall has stopped or died" in view.headline).trusted


def test_refused_calibration_reaches_the_window():
    graph, block = gr.top_block(), wlidoa.calibration(ARRAY, RATE, duration_s=0.1)
    window = Window(graph)
    feed(graph, SAMPLES * [[1], [1], [0], [1], [1]], block, repeat=True)
    link(graph, block, window.finder)
    block.calibrate()
    with running(graph):
        [note] = window.when(lambda view: "refused" in "".join(view.notes)).notes
    assert note.startswith("the calibration was refused: no signal on channel 2")


def diagnostics_after(block, samples, tags=()):
    graph = gr.top_block()
    feed(graph, samples, block, tags)
    tap(graph, block)
    graph.run()
    return [diagnostic.text for diagnostic in diagnostics_of([block])]


def test_a_retune_clears_a_refused_calibration():
    block = wlidoa.calibration(ARRAY, RATE, duration_s=0.1)
    block.calibrate()
    assert diagnostics_after(block, SAMPLES * [[1], [1], [0], [1], [1]], [tag(18_000, "rx_freq", 1e8)]) == []


def test_a_measurement_clears_the_diagnostic_of_a_missing_file(tmp_path):
    idle, measuring = (wlidoa.calibration(ARRAY, RATE, tmp_path / "cal.json", duration_s=0.1) for _ in range(2))
    measuring.calibrate()
    assert "does not exist yet" in diagnostics_after(idle, SAMPLES)[0]
    assert diagnostics_after(measuring, plane_wave(0, 20_000)) == []


def test_usrp_refusals_are_named(monkeypatch):
    stand_in = pytest.importorskip("blocks.test_usrp_source").StandIn
    monkeypatch.setattr("gnuradio.uhd.usrp_source", stand_in)
    graph, radio = gr.top_block(), wlidoa.usrp_source(5, RATE, 915e6)
    window = Window(graph)
    link(graph, radio, window.finder)
    with running(graph):
        radio.set_frequency_hz(9e9)
        window.when(lambda view: "cannot tune to 9000 MHz; choose a frequency from 10 MHz to 6000 MHz" in view.alarm)
        radio.set_frequency_hz(915e6)
        stand_in.last.failing = "set_gain"
        radio.set_gain_db(12)
        view = window.when(lambda view: view.notes)
    assert "refused" not in view.alarm and view.notes[0].startswith("the gain was refused: UHD could not set a gain")
