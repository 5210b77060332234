"""wlidoa grc: GNU Radio Companion with the blocks in it."""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from ..resources import BLOCKS_DIR


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("flowgraphs", nargs="*", metavar="FILE", help="flowgraphs to open")


def run(args: argparse.Namespace) -> int:
    require_display()
    return subprocess.run([*_tool("gnuradio-companion"), *args.flowgraphs], env=_environment(), check=False).returncode


def require_display() -> None:
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        raise ValueError("there is no display to open a window on; run this on a desktop, or through ssh -X")


def compile_flowgraph(path: Path, folder: Path) -> Path:
    """Run grcc on `path`, and return the program that it writes into the empty `folder`."""
    done = subprocess.run(
        [*_tool("grcc"), "-o", folder, path], env=_environment(), capture_output=True, text=True, check=False
    )
    programs = sorted(folder.glob("*.py"), key=lambda program: len(program.name))
    if done.returncode or not programs:
        raise ValueError(f"grcc cannot compile {path.name}: {(done.stdout + done.stderr)[-1500:]}")
    return programs[0]


def _tool(name: str) -> list[str]:
    """Companion runs flowgraphs with its own interpreter, which must be the one that has the module."""
    script = shutil.which(name)
    if script is None:
        raise ValueError(f"{name} is not on the PATH; install GNU Radio (on Debian: apt-get install gnuradio)")
    return [sys.executable, script]


def _environment() -> dict[str, str]:
    paths = [str(BLOCKS_DIR), *filter(None, os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep))]
    return {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(dict.fromkeys(paths))}
