"""Blocks live as long as their flowgraph, and fail with it. What could crash or hang has a process of its own."""

import gc
import os
import subprocess
import sys
import weakref
from pathlib import Path

import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.estimation import pipeline
from stream_tools import ARRAY, RATE, link, running, wait_for

PREAMBLE = """
import gc
from gnuradio import blocks, gr, wlidoa
array, graph = wlidoa.SparseArray([0, 1, 4, 7, 9]), gr.top_block()
"""

UNREFERENCED = """
class Stages(gr.hier_block2):
    def __init__(self):
        gr.hier_block2.__init__(self, "stages", gr.io_signature(1, 1, 40), gr.io_signature(0, 0, 0))
        self.message_port_register_hier_out("doa")

    def fill(self):
        sink = wlidoa.doa_sink(array)
        self.connect(self, wlidoa.weight_designer(array), wlidoa.admm_completer(array), sink)
        self.msg_connect(sink, "doa", self, "doa")

stages = Stages()
graph.connect(wlidoa.sla_source(array, [20], frames=5), stages)
stages.fill()
graph.msg_connect(stages, "doa", wlidoa.doa_log("log.jsonl"), "doa")
del stages
gc.collect()
graph.run()
"""

ABANDONED = """
import time
sink = wlidoa.doa_sink(array)
graph.connect(wlidoa.sla_source(array, [20]), wlidoa.admm_completer(array), sink)
graph.start()
del graph
gc.collect()
while len(sink.results()) < 3:
    time.sleep(0.01)
"""

BROKEN = """
from gnuradio.wlidoa.estimation import pipeline
pipeline.fill = lambda *arguments: 1 / 0
graph.connect(wlidoa.sla_source(array, [20]), wlidoa.admm_completer(array), wlidoa.doa_sink(array))
"""

ENDLESS_BRANCH = """
graph.connect(blocks.null_source(8), blocks.throttle(8, 1e5), blocks.null_sink(8))
graph.run()
"""

WINDOW = """
from PyQt5 import Qt
class Window(Qt.QWidget):
    def closeEvent(self, event):
        graph.wait()
app = Qt.QApplication([])
window = Window()
window.show()
graph.start()
Qt.QTimer.singleShot(0, window.close)
app.exec_()
"""


def run(program, folder):
    command, env = [sys.executable, "-c", PREAMBLE + program], {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=60)


def test_blocks_that_only_the_flowgraph_refers_to_keep_working(tmp_path):
    done = run(UNREFERENCED, tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "log.jsonl").read_text().count('"status"') == 5


def test_a_running_flowgraph_may_be_dropped_and_is_stopped_at_exit(tmp_path):
    done = run(ABANDONED, tmp_path)
    assert done.returncode == 0, done.stderr


def test_dropped_flowgraphs_do_not_wait_for_the_collector():
    def run_once():
        graph, sink = gr.top_block(), wlidoa.doa_sink(ARRAY)
        graph.connect(wlidoa.sla_source(ARRAY, [20], frames=1), wlidoa.admm_completer(ARRAY), sink)
        graph.itself = graph
        graph.run()
        return weakref.ref(sink)

    first, _ = run_once(), run_once()
    assert first() is None


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_dropped_flowgraph_unmaps_its_buffers():
    def mappings_after_a_run():
        graph, source = gr.top_block(), wlidoa.sla_stream_source(ARRAY, RATE, [30])
        finder = wlidoa.direction_finder(ARRAY, RATE)
        for channel in range(ARRAY.sensors):
            graph.connect((source, channel), blocks.head(8, 30_000), (finder, channel))
        graph.run()
        del graph, source, finder
        gc.collect()
        return Path("/proc/self/maps").read_text().count(" rw-s ")

    assert mappings_after_a_run() == mappings_after_a_run()


def test_a_dropped_flowgraph_frees_its_blocks():
    graph, source, finder = (
        gr.top_block(),
        wlidoa.sla_stream_source(ARRAY, RATE, [30]),
        wlidoa.direction_finder(ARRAY, RATE),
    )
    for channel in range(ARRAY.sensors):
        graph.connect((source, channel), blocks.head(8, 30_000), (finder, channel))
    source.owner = graph
    graph.run()
    assert finder.results()
    references = [weakref.ref(each) for each in (graph, source, finder, finder._pipeline, finder._snapshots._framer)]
    del source, finder
    gc.collect()
    assert all(reference() for reference in references)
    del graph
    gc.collect()
    assert not any(reference() for reference in references)


@pytest.mark.parametrize("ending", ["graph.run()", ENDLESS_BRANCH, WINDOW], ids=["run", "endless branch", "window"])
def test_a_failed_block_ends_the_program_with_status_1(ending, tmp_path):
    done = run(BROKEN + ending, tmp_path)
    assert done.returncode == 1 and "division by zero" in done.stdout + done.stderr


def test_a_failure_inside_a_hierarchical_block_can_be_caught_and_the_flowgraph_run_again(monkeypatch):
    graph, finder = gr.top_block(), wlidoa.direction_finder(ARRAY, RATE)
    link(graph, wlidoa.sla_stream_source(ARRAY, RATE, [30]), finder)
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="failed: division by zero"):
        patch.setattr(pipeline, "locate", lambda *arguments: 1 / 0)
        graph.run()
    with running(graph):
        wait_for(finder.results)
