"""Compiles the shipped flowgraphs with grcc and runs them, each in a process of its own."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from gnuradio.wlidoa.cli.grc import _environment, _tool, compile_flowgraph
from gnuradio.wlidoa.resources import FLOWGRAPHS_DIR

_FOLDER = tempfile.TemporaryDirectory()

_DRIVER = """
import importlib, json, sys, time
from pathlib import Path
import numpy as np
from PyQt5 import Qt

program = Path(sys.argv[1])
sys.path.insert(0, str(program.parent))
app = Qt.QApplication([])
tb = getattr(importlib.import_module(program.stem), program.stem)(**json.loads(sys.argv[2]))

def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph made no progress"
        app.processEvents()
        time.sleep(0.01)

def next_results(count, sink=None):
    sink = sink or next(block for block in vars(tb).values() if type(block).__name__ == "doa_sink")
    wait_until(lambda: len(sink.results()) >= taken.get(id(sink), 0) + count)
    start = taken.get(id(sink), 0)
    taken[id(sink)] = start + count
    return sink.results()[start : start + count]

taken, report = {}, None
tb.start()
try:
    exec(sys.argv[3])
finally:
    tb.stop()
    tb.wait()
print("\\nREPORT", json.dumps(report, default=lambda value: np.asarray(value).tolist()), flush=True)
"""


@functools.cache
def _shipped_programs():
    """All in one run, since grcc spends most of its time on loading the blocks."""
    folder = Path(tempfile.mkdtemp(dir=_FOLDER.name))
    command = [*_tool("grcc"), "-o", folder, *sorted(FLOWGRAPHS_DIR.glob("*.grc"))]
    done = subprocess.run(command, env=_environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


@functools.cache
def compiled(name):
    """The program that grcc makes of apps/<name>.grc, or of the file at that path."""
    if isinstance(name, Path):
        return compile_flowgraph(name, Path(tempfile.mkdtemp(dir=_FOLDER.name)))
    return _shipped_programs() / f"{name}.py"


def drive(name, script="report = next_results(3)", cwd=None, **parameters):
    """Start a shipped flowgraph off-screen, run `script` beside it, and return the script's `report`.

    The script has `tb`, `wait_until(condition)` and `next_results(count)`. `parameters` go to the
    flowgraph's Parameter blocks.
    """
    done = subprocess.run(
        [sys.executable, "-c", _DRIVER, compiled(name), json.dumps(parameters), script],
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": _FOLDER.name},
        cwd=cwd or _FOLDER.name,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.rpartition("\nREPORT ")[2].splitlines()[0])
