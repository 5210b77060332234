"""The shipped flowgraphs that record, replay and use ZeroMQ, compiled and run."""

import contextlib
import csv
import json
import re
import socket
import subprocess
import sys

import pytest
from flowgraph_tools import compiled, drive
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.resources import FLOWGRAPHS_DIR

SCENE = pytest.approx([-20, 30], abs=0.2)


@pytest.fixture
def address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def running(*words):
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_record_then_estimate_and_replay(tmp_path, capsys):
    subprocess.run([sys.executable, compiled("record")], cwd=tmp_path, check=True, timeout=120)
    assert main(["estimate", str(tmp_path / "recording.sigmf-meta"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["angles_deg"] == SCENE

    script = "report = next_results(3); wait_until(lambda: tb.bearings.path.read_text().count('\\n') > 6)"
    for result in drive("replay", script, cwd=tmp_path):
        assert (result["angles_deg"], result["status"], result["frequency_hz"]) == (SCENE, "ok", 868e6)
    rows = list(csv.DictReader((tmp_path / "bearings.csv").read_text().splitlines()))
    assert [float(row["angle_deg"]) for row in rows[:2]] == SCENE


def test_the_manuals_subscriber_receives_the_results(address):
    manual = (FLOWGRAPHS_DIR.parent / "docs" / "guides" / "outputs.md").read_text()
    program = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1].replace("tcp://127.0.0.1:5555", address)
    with running(compiled("zmq_results"), "--address", address), running("-c", program) as subscriber:
        assert [float(word) for word in subscriber.stdout.readline().split()] == SCENE


def test_angles_and_tags_survive_the_split(address):
    with running(compiled("split_radio"), "--address", address):
        results = drive("split_solver", address=address)
    for result in results:
        assert (result["angles_deg"], result["true_angles_deg"], result["status"]) == (SCENE, [-20, 30], "ok")
        assert (result["frequency_hz"], result["sample_count"]) == (868e6, pytest.approx(25_000, abs=1))
    assert results[0]["time_s"] < results[1]["time_s"] < results[2]["time_s"]


@pytest.mark.parametrize("name", ["zmq_results", "split_radio", "split_solver"])
def test_only_loopback_is_used_by_default(name):
    assert set(re.findall(r"tcp://([^:]*):", compiled(name).read_text())) == {"127.0.0.1"}
