"""The manifest and the uninstall script. tools/check-install tries them on a real installation."""

import os
import subprocess
from pathlib import Path

import yaml
from gnuradio import wlidoa

ROOT = Path(__file__).resolve().parents[1]


def uninstall(manifest, stage):
    command = ["cmake", f"-DMANIFEST={manifest}", "-P", ROOT / "cmake" / "uninstall.cmake"]
    return subprocess.run(command, env={**os.environ, "DESTDIR": str(stage)}, capture_output=True, text=True)


def test_the_manifest_has_the_packages_version():
    assert yaml.safe_load((ROOT / "MANIFEST.yml").read_text())["version"] == wlidoa.__version__


def test_uninstall_removes_what_was_installed_and_nothing_else(tmp_path):
    stage, manifest = tmp_path / "a stage", tmp_path / "install_manifest.txt"
    installed = ["/é/lib/gnuradio/wlidoa/cli/grc.py", "/é/include/gnuradio/wlidoa/estimator.h", "/é/bin/wlidoa"]
    others = ["/é/lib/gnuradio/other/__init__.py", "/é/include/gnuradio/wlidoa/mine.h"]
    for name in [*installed, *others, "/é/lib/gnuradio/wlidoa/cli/__pycache__/grc.pyc"]:
        Path(f"{stage}{name}").parent.mkdir(parents=True, exist_ok=True)
        Path(f"{stage}{name}").touch()
    assert "is missing" in " ".join(uninstall(manifest, stage).stderr.split())
    manifest.write_text("\n".join(installed), encoding="utf-8")
    assert [uninstall(manifest, stage).returncode for _ in range(2)] == [0, 0]
    assert {f"/{path.relative_to(stage)}" for path in stage.rglob("*") if path.is_file()} == set(others)
    assert not (stage / "é/lib/gnuradio/wlidoa").exists()
