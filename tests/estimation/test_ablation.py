"""`wlidoa bench ablation`, its switches in the core, and its table in the manual."""

import re
from pathlib import Path

from gnuradio.wlidoa.cli import main
from gnuradio.wlidoa.experiments import accuracy_ablation

ROOT = Path(__file__).resolve().parents[2]
PARTS = sorted(part for *_, parts in accuracy_ablation.SCENES.values() for part in parts.split())


def test_the_core_the_benchmark_and_the_manual_name_the_same_parts():
    code = "".join(path.read_text() for path in (ROOT / "lib").rglob("*.cc"))
    table = (ROOT / "docs" / "reference" / "model.md").read_text().partition("## What each part is worth")[2]
    assert sorted(set(re.findall(r'uses\("(\w+)"\)', code))) == PARTS
    assert sorted(re.findall(r"^\| `(\w+)`", table, re.MULTILINE)) == PARTS


def test_a_part_is_off_only_for_its_own_trial():
    outcomes = accuracy_ablation.measure("a spur", 10, 0)
    assert outcomes[""][0].all() and outcomes["unmodelled_weak"][0].mean() < 0.6


def test_prints_a_line_for_each_part(capsys):
    assert main(["bench", "ablation", "--trials", "1"]) == 0
    assert sorted(line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]) == PARTS
