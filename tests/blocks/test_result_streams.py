"""Spatial Spectrum and Angle Stream, into GNU Radio's own blocks."""

import os
import subprocess
import sys

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, pdu, wlidoa, zeromq

ARRAY = wlidoa.SparseArray([0, 2, 7, 8, 11], 0.45)
SNAPSHOTS = 64
GOOD = wlidoa.simulate(ARRAY, [-25, 30], powers_db=[-6, 0], snr_db=30, snapshots=SNAPSHOTS, seed=1).samples
# The second frame has fine peaks, but a stale calibration. The third cannot be solved.
FRAMES = np.array([GOOD, GOOD, np.full_like(GOOD, np.nan), GOOD], np.complex64)
STALE = gr.python_to_tag((1, pmt.intern("calibration"), pmt.intern("stale"), pmt.PMT_F))
STATUSES = ["ok", "uncalibrated", "invalid_input", "ok"]


def feeding(*readers, repeat=False):
    graph, sink = gr.top_block(), wlidoa.doa_sink(ARRAY, SNAPSHOTS)
    source = blocks.vector_source_c(FRAMES.ravel().tolist(), repeat, FRAMES[0].size, [STALE])
    graph.connect(source, wlidoa.weight_designer(ARRAY, SNAPSHOTS), wlidoa.admm_completer(ARRAY, SNAPSHOTS), sink)
    for reader in readers:
        graph.msg_connect(sink, "doa", reader, "doa")
    return graph


def spectra(block, points=360):
    graph, store = feeding(block), blocks.vector_sink_f(points)
    graph.connect(block, store)
    graph.run()
    return np.reshape(store.data(), (-1, points)), store.tags()


@pytest.mark.parametrize("method", ["bartlett", "capon", "music"])
def test_the_vector_is_the_functions_spectrum_and_flat_when_untrusted(method):
    rows, tags = spectra(wlidoa.spatial_spectrum(ARRAY, method))
    _, power_db = wlidoa.spectrum(GOOD, ARRAY, method, angles_deg=np.arange(-90, 90, 0.5))
    np.testing.assert_allclose(rows[[0, 3]], [power_db - power_db.max()] * 2, atol=0.05)
    assert (rows[1:3] == -100).all()
    assert [(tag.offset, str(tag.value)) for tag in tags] == list(enumerate(STATUSES))


@pytest.mark.parametrize("is_tagged", [True, False])
def test_the_spectrum_allows_for_the_coupling_that_self_calibration_found(tmp_path, is_tagged):
    coupling = 0.4j * np.eye(5, k=1) + 0.3 * np.eye(5, k=-1)
    samples = GOOD @ (np.eye(5) + coupling).T
    tag = gr.python_to_tag((0, pmt.intern("coupling"), pmt.init_c32vector(25, coupling.ravel().tolist()), pmt.PMT_F))
    source = blocks.vector_source_c(samples.ravel().tolist(), False, samples.size, [tag] if is_tagged else [])
    graph, sink, store = gr.top_block(), wlidoa.doa_sink(ARRAY, SNAPSHOTS), blocks.vector_sink_f(1800)
    tracker, block = wlidoa.tracker(ARRAY), wlidoa.spatial_spectrum(ARRAY, "music", 1800, 2, trusted_only=False)
    graph.connect(source, wlidoa.weight_designer(ARRAY, SNAPSHOTS), wlidoa.admm_completer(ARRAY, SNAPSHOTS), sink)
    graph.msg_connect(sink, "doa", tracker, "doa")
    graph.msg_connect(tracker, "doa", block, "doa")
    graph.msg_connect(tracker, "doa", wlidoa.doa_log(str(tmp_path / "log.jsonl")), "doa")
    graph.connect(block, store)
    graph.run()
    left, right = np.reshape(store.data(), (2, 900))
    peaks_deg, contrast_db = [left.argmax() / 10 - 90, right.argmax() / 10], -np.median(store.data())
    assert (peaks_deg == pytest.approx([-25, 30], abs=0.15) and contrast_db > 30) == is_tagged
    logged = (tmp_path / "log.jsonl").read_text()
    assert "status" in logged and "coupling" not in logged and "coupling" not in sink.results()[0]


def test_untrusted_spectra_are_shown_on_request():
    rows, _ = spectra(wlidoa.spatial_spectrum(ARRAY, points=180, trusted_only=False), 180)
    assert rows[1].argmax() - 90 == 30 and (rows[2] == -100).all()


def test_the_wrong_array_gives_flat_spectra():
    rows, _ = spectra(wlidoa.spatial_spectrum(wlidoa.SparseArray([0, 1, 3])))
    assert rows.shape == (4, 360) and (rows == -100).all()


@pytest.mark.parametrize(("outputs", "angles_deg"), [(1, [30]), (3, [-25, 30, np.nan])])
def test_file_sinks_get_the_strongest_angles_or_nan(tmp_path, outputs, angles_deg):
    block = wlidoa.angle_stream(outputs)
    graph = feeding(block)
    sinks = [blocks.file_sink(gr.sizeof_float, str(tmp_path / str(port))) for port in range(outputs)]
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    graph.run()
    for port, angle_deg in enumerate(angles_deg):
        written = np.fromfile(tmp_path / str(port), np.float32)
        np.testing.assert_allclose(written, [angle_deg, np.nan, np.nan, angle_deg], atol=0.1)


def test_pdus_pass_through_the_stock_pdu_blocks():
    block, store, floats = wlidoa.angle_stream(0), blocks.message_debug(), blocks.vector_sink_f()
    graph, unpack = feeding(block), pdu.pdu_to_tagged_stream(gr.types.float_t, "packet_len")
    graph.msg_connect(block, "pdu", store, "store")
    graph.msg_connect(block, "pdu", unpack, "pdus")
    graph.connect(unpack, floats)
    graph.run()
    np.testing.assert_allclose(floats.data(), [-25, 30, np.nan, np.nan, -25, 30], atol=0.1)
    metadata = [pmt.to_python(pmt.car(store.get_message(index))) for index in range(4)]
    assert [each["status"] for each in metadata] == STATUSES
    assert metadata[0]["powers_db"] == pytest.approx([-6, 0], abs=1) and set(metadata[1]) == {"status", "frame"}


def test_zeromq_carries_the_spectrum_the_angles_and_the_pdus():
    spectrum, angles = wlidoa.spatial_spectrum(ARRAY), wlidoa.angle_stream()
    graph, address = feeding(spectrum, angles, repeat=True), "tcp://127.0.0.1:*"
    senders = [zeromq.push_sink(4, 360, address), zeromq.push_sink(4, 1, address), zeromq.push_msg_sink(address)]
    graph.connect(spectrum, senders[0])
    graph.connect(angles, senders[1])
    with zmq.Context() as context:
        sockets = [context.socket(zmq.PULL) for _ in senders]
        for socket, sender in zip(sockets, senders, strict=True):
            socket.connect(sender.last_endpoint())
        graph.msg_connect(angles, "pdu", senders[2], "in")
        graph.start()
        received = [socket.recv() for socket in sockets]
        graph.stop()
        graph.wait()
        context.destroy(linger=0)
    assert np.frombuffer(received[0], np.float32)[:360].argmax() / 2 - 90 == 30
    assert np.frombuffer(received[1], np.float32)[0] == pytest.approx(30, abs=0.1)
    assert pmt.f32vector_elements(pmt.cdr(pmt.deserialize_str(received[2]))) == pytest.approx([-25, 30], abs=0.1)


def test_a_message_that_is_no_result_costs_nothing():
    block, store = wlidoa.angle_stream(), blocks.vector_sink_f()
    graph = feeding(block)
    graph.connect(block, store)
    block.to_basic_block()._post(pmt.intern("doa"), pmt.intern("text"))
    graph.run()
    assert len(store.data()) == 4


def test_for_a_number_sink_no_angle_is_999_and_each_value_fills_its_input():
    block, store = wlidoa.angle_stream(number_sink=True), blocks.vector_sink_f()
    graph = feeding(block)
    graph.connect(block, store)
    graph.run()
    np.testing.assert_allclose(store.data(), np.repeat([30, 999, 999, 30], 16), atol=0.1)


STOCK_QT_SINKS = """
import sys, time, pmt
from gnuradio import blocks, gr, qtgui, wlidoa
from PyQt5 import QtWidgets

application = QtWidgets.QApplication([])
graph, block, store = gr.top_block(), wlidoa.angle_stream(), blocks.vector_sink_f()
if sys.argv[1] == "compass":
    sink = qtgui.GrCompass("", 250, 0.1)
else:
    sink = qtgui.number_sink(gr.sizeof_float, 0, qtgui.NUM_GRAPH_HORIZ, 1)
graph.connect(block, blocks.add_const_ff(90), sink)
graph.connect(block, store)
graph.start()
block.to_basic_block()._post(pmt.intern("doa"), pmt.to_pmt({"status": "no_source"}))
while not store.data():
    time.sleep(0.01)
graph.stop()
graph.wait()
print("first value", store.data()[0])
"""


@pytest.mark.parametrize(("sink", "first", "warns"), [("compass", "nan", True), ("number", "999.0", False)])
def test_the_stock_qt_sinks_are_recognised_behind_other_blocks(sink, first, warns):
    command, offscreen = [sys.executable, "-c", STOCK_QT_SINKS, sink], os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(command, env=offscreen, capture_output=True, text=True, timeout=300, check=False)
    assert f"first value {first}" in done.stdout, done.stderr
    assert ("QT GUI Compass points somewhere" in done.stdout + done.stderr) == warns
