"""GNU Radio stays as we found it: other people's blocks and flowgraphs do not notice this module."""

import gc
import subprocess
import sys
import weakref

import pytest
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.estimation import pipeline
from stream_tools import ARRAY, running, wait_for

REPLACED = """
import sys
from gnuradio import gr
classes = [each for each in vars(gr).values() if isinstance(each, type)] + list(gr.basic_block.__mro__)
before, graph = {each: dict(vars(each)) for each in classes}, gr.top_block()
from gnuradio import wlidoa
array = wlidoa.SparseArray([0, 1, 4, 7, 9])
graph.connect(wlidoa.sla_source(array, [20], frames=1), wlidoa.admm_completer(array), wlidoa.doa_sink(array))
graph.run()
from PyQt5.QtWidgets import QApplication
app = QApplication(["test", "-platform", "offscreen"])
display = wlidoa.doa_display(array)
app.processEvents()
assert sys.excepthook is sys.__excepthook__
print(*sorted(name for each, old in before.items() for name, value in vars(each).items() if old.get(name) is not value))
"""


class Foreign(gr.hier_block2):
    def __init__(self):
        gr.hier_block2.__init__(self, "foreign", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 8))
        self.connect(self, blocks.multiply_const_cc(2), self)


class Box(gr.hier_block2):
    def __init__(self):
        gr.hier_block2.__init__(self, "box", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))


def connect_ours(graph, frames=0):
    sink = wlidoa.doa_sink(ARRAY)
    graph.connect(wlidoa.sla_source(ARRAY, [20], frames=frames), wlidoa.admm_completer(ARRAY), sink)
    return weakref.ref(sink)


def test_four_attributes_are_replaced():
    done = subprocess.run([sys.executable, "-c", REPLACED], capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["primitive_connect", "primitive_msg_connect", "stop", "wait"], done.stderr


@pytest.mark.parametrize("with_ours", [False, True])
def test_other_peoples_blocks_are_freed_when_they_are_disconnected(with_ours):
    wlidoa.doa_sink(ARRAY)
    graph, source, sink, foreign = gr.top_block(), blocks.vector_source_c([1]), blocks.null_sink(8), Foreign()
    if with_ours:
        connect_ours(graph, frames=1)
    graph.connect(source, foreign, sink)
    with running(graph):
        graph.lock()
        graph.disconnect(source, foreign, sink)
        graph.connect(source, sink)
        graph.unlock()
        gone = weakref.ref(foreign)
        del foreign
        assert gone() is None


def test_a_flowgraph_without_our_blocks_is_given_nothing_and_freed_at_once():
    wlidoa.doa_sink(ARRAY)
    graph = gr.top_block()
    attributes = set(vars(graph))
    graph.connect(blocks.vector_source_c([1]), Foreign(), blocks.null_sink(8))
    graph.run()
    assert set(vars(graph)) == attributes
    gone = weakref.ref(graph)
    del graph
    assert gone() is None


def test_our_blocks_live_in_a_box_that_is_filled_after_the_box_around_it_was_dropped():
    graph, outer, inner = gr.top_block(), Box(), Box()
    graph.connect(outer)
    outer.connect(inner)
    del outer
    sink = connect_ours(inner, frames=3)
    del inner
    gc.collect()
    graph.run()
    assert len(sink().results()) == 3


def test_a_failure_reaches_a_subclass_that_calls_gnu_radios_methods_by_name(monkeypatch):
    class Receiver(gr.top_block):
        def receive(self):
            gr.top_block.start(self)
            gr.top_block.wait(self)

    monkeypatch.setattr(pipeline, "locate", lambda *arguments: 1 / 0)
    graph = Receiver()
    connect_ours(graph)
    with pytest.raises(RuntimeError, match="failed: division by zero"):
        graph.receive()


def test_a_failure_leaves_other_flowgraphs_running(monkeypatch):
    monkeypatch.setattr(pipeline, "locate", lambda *arguments: 1 / 0)
    ours, other, sink = gr.top_block(), gr.top_block(), blocks.null_sink(8)
    other.connect(blocks.null_source(8), blocks.throttle(8, 1e5), sink)
    connect_ours(ours)
    with running(other):
        with pytest.raises(RuntimeError):
            ours.run()
        before = sink.nitems_read(0)
        wait_for(lambda: sink.nitems_read(0) > before)
