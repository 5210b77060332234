"""Stopping reaches into a solve. These solves would never end, so each test has a process of its own."""

import subprocess
import sys
import threading

import pytest
from gnuradio import gr, wlidoa
from gnuradio.wlidoa.blocks.support.frame_block import checked_snapshots
from gnuradio.wlidoa.estimation import pipeline
from gnuradio.wlidoa.threads import checkpoint
from stream_tools import ARRAY, running, wait_for

PREAMBLE = """
import os, signal, threading, time
from gnuradio import blocks, gr, wlidoa
from gnuradio.wlidoa.estimation import pipeline
from gnuradio.wlidoa import threads
from gnuradio.wlidoa.estimation.completion import admm

solving = threading.Event()
def announced(*arguments, plain=admm.Completer.complete):
    solving.set()
    return plain(*arguments)
admm.Completer.complete = announced

def chain(points=10, method="emac"):
    array = wlidoa.SparseArray([0, 1, 4, 7, points - 1])
    designer = wlidoa.weight_designer(array, 1, method, wlidoa.Tuning(tolerance=0, max_iterations=2**31 - 1))
    stages = wlidoa.sla_source(array, [20], snr_db=30, seed=0), designer, wlidoa.admm_completer(array, 1, 0.1)
    sink = wlidoa.doa_sink(array)
    graph.connect(*stages, sink)
    return sink

def stop_in_the_solve():
    solving.wait()
    time.sleep(0.05)
    graph.stop()
    graph.wait()

graph = gr.top_block()
"""

PROGRAMS = {
    "stop, then restart": """
sink = chain()
graph.start()
stop_in_the_solve()
assert not sink.results()
admm.Completer.complete = lambda self, problem, variant, tuning, *rest: announced(
    self, problem, variant, wlidoa.Tuning(), *rest
)
graph.start()
while not sink.results():
    time.sleep(0.01)
assert abs(sink.results()[0]["best_guess_deg"] - 20) < 2, sink.results()[0]
""",
    "Ctrl-C": """
chain()
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=lambda: (solving.wait(), time.sleep(0.5), os.kill(os.getpid(), signal.SIGINT))).start()
graph.run()
""",
    "exit": """
chain()
graph.start()
solving.wait()
""",
    "connected under the lock": """
graph.connect(blocks.null_source(8), blocks.throttle(8, 1e5), blocks.null_sink(8))
graph.start()
graph.lock()
chain()
graph.unlock()
stop_in_the_solve()
""",
    "the pool": """
def endless(*arguments, plain=pipeline.fill):
    while threading.current_thread().name.startswith("ThreadPool"):
        solving.set()
        threads.checkpoint()
    return plain(*arguments)
pipeline.fill = endless
chain(method="adaptive")
graph.start()
stop_in_the_solve()
""",
    "a large array's step without a checkpoint": """
stopped = threading.Event()
pipeline.fill = lambda *arguments: (solving.set(), stopped.wait(), threads.checkpoint())
chain(1000, "adaptive")
graph.start()
stop_in_the_solve()
stopped.set()
""",
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_an_endless_solve_is_given_up(name):
    done = subprocess.run([sys.executable, "-c", PREAMBLE + PROGRAMS[name]], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "error" not in (done.stdout + done.stderr).lower(), done.stderr


def test_locking_cancels_nothing(monkeypatch):
    solving, locked, plain = threading.Event(), threading.Event(), pipeline.locate

    def held(*arguments):
        solving.set()
        locked.wait(60)
        checkpoint()
        return plain(*arguments)

    monkeypatch.setattr(pipeline, "locate", held)
    graph, sink = gr.top_block(), wlidoa.doa_sink(ARRAY)
    graph.connect(
        wlidoa.sla_source(ARRAY, [20]), wlidoa.weight_designer(ARRAY, 1, "emac"), wlidoa.admm_completer(ARRAY), sink
    )
    with running(graph):
        wait_for(solving.is_set)
        graph.lock()
        locked.set()
        wait_for(sink.results)
        graph.unlock()
        before = len(sink.results())
        wait_for(lambda: len(sink.results()) > before)


def test_blocks_that_were_stopped_finish_every_frame_of_their_next_flowgraph():
    stages = wlidoa.weight_designer(ARRAY, 1, "emac"), wlidoa.admm_completer(ARRAY), wlidoa.doa_sink(ARRAY)
    old, new = gr.top_block(), gr.top_block()
    old.connect(wlidoa.sla_source(ARRAY, [20], frames=1), *stages)
    old.run()
    old.stop()
    old.disconnect_all()
    new.connect(wlidoa.sla_source(ARRAY, [20], frames=20), *stages)
    new.start()
    old.stop()
    new.wait()
    assert len(stages[-1].results()) == 21


def test_the_largest_array_fits_a_folded_frame():
    array = wlidoa.SparseArray([*range(255), 2047])
    assert checked_snapshots(array, 256) == 256
    with pytest.raises(ValueError, match="limit of 524288"):
        checked_snapshots(array, 257)
    with pytest.raises(ValueError, match="multiple of 4"):
        checked_snapshots(wlidoa.SparseArray([0, 1, 2046]), 255)
