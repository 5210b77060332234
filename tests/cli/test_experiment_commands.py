import csv
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.experiments import paper_figures
from gnuradio.wlidoa.experiments.paper import EXPERIMENTS
from gnuradio.wlidoa.experiments.trials import Store
from gnuradio.wlidoa.resources import FLOWGRAPHS_DIR
from stream_tools import wait_for


def test_the_demo_finds_its_scene_with_weights_where_emac_fails(capfd, tmp_path):
    assert main(["demo", "--inspect", str(tmp_path / "demo.png")]) == 0
    rows = [line.split() for line in capfd.readouterr().out.splitlines() if line]
    errors_deg = [abs(float(row[0]) - float(row[1])) for row in rows if "+/-" in row]
    assert len(errors_deg) == 15 and max(errors_deg) < 0.2
    wli, emac = ([float(row[2].rstrip("%")) for row in rows if row[0] == name] for name in ("wli", "emac"))
    assert len(wli) == len(emac) == 3 and max(wli) < 3 and min(emac) > 10
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_has_our_two_curves_a_png_and_a_csv(name, tmp_path):
    experiment = EXPERIMENTS[name]
    settings = experiment.settings if name == "scenes" else experiment.settings[len(experiment.settings) // 3 :][:1]
    outcomes = {setting: [experiment.trial(setting, np.random.default_rng(0))] for setting in settings}
    paper_figures.save(name, experiment, outcomes, tmp_path)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / f"{name}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["curve"] for row in rows} >= ({"wli"} if name == "leverage" else {"wli", "adaptive"})
    assert not any(value in ("nan", "inf") for row in rows for value in row.values())


def test_ctrl_c_keeps_finished_trials_and_a_resumed_run_equals_a_whole_one(tmp_path):
    arguments = ["reproduce", "array-size", "--quick", "--trials", "1", "--output"]
    stopped = tmp_path / "stopped" / "array-size.trials.jsonl"
    process = subprocess.Popen(
        [sys.executable, FLOWGRAPHS_DIR / "wlidoa", *arguments, stopped.parent, "--trials", "100"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test runner in the background passes on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: stopped.exists() and len(stopped.read_text().splitlines()) > 3)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "resumes" in errors
    assert "Traceback" not in errors

    kept = stopped.read_text()
    stopped.write_text(kept + '{"setting": 5, "tri')
    for folder in ("stopped", "whole"):
        assert main([*arguments, str(tmp_path / folder)]) == 0
    assert stopped.read_text().startswith(kept)
    assert len(Store(stopped, 0).outcomes) == len(stopped.read_text().splitlines()) - 1
    assert (tmp_path / "stopped" / "array-size.csv").read_text() == (tmp_path / "whole" / "array-size.csv").read_text()


def test_trials_of_another_seed_are_left_alone(tmp_path, capsys):
    path = tmp_path / "leverage.trials.jsonl"
    Store(path, 1).add("c", 0, {})
    before = path.read_text()
    assert main(["reproduce", "leverage", "--output", str(tmp_path)]) == 2
    assert "another seed" in capsys.readouterr().err
    assert path.read_text() == before


def test_unknown_experiment_lists_the_known(capsys):
    assert main(["reproduce", "figure-9"]) == 2
    assert "array-size" in capsys.readouterr().err


def test_bench_prints_every_accuracy_case(capsys):
    assert main(["bench", "accuracy", "--trials", "2"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) > 25
    assert not any("nan" in line.split() for line in lines)
