"""wlidoa demo: the four blocks on one of the paper's scenes, with the weights and without."""

from __future__ import annotations

import argparse
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hankel

from ..arrays.sparse import SparseArray
from ..estimation.methods import METHODS
from ..resources import FLOWGRAPHS_DIR
from .options import checked_plot_path

_ELEMENTS = (0, 3, 5, 11, 12, 19, 22, 24, 29, 31, 37, 38, 43, 54, 55, 58)
_SNR_DB = 40.0
_FRAMES = 3
_WHY = """
Five waves make a Hankel matrix of rank 5. EMaC fills the gaps so that the sum of its singular values
is least. With so few antennas, many false weak waves cost less than the five true ones. WLi learns
weights that make the true waves cheap, and so it finds the low rank. To watch this, run: wlidoa grc first"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--gui", action="store_true", help="open the live scene, with sliders")
    parser.add_argument(
        "--method", default="wli", type=str.lower, choices=METHODS, metavar="NAME", help=", ".join(METHODS)
    )
    parser.add_argument("--inspect", metavar="OUT.png", help="save the Completion Inspector's view of the last frame")


def run(args: argparse.Namespace) -> int:
    if args.gui and args.inspect is not None:
        raise ValueError("--inspect draws the printed scene; leave out --gui")
    return _live_scene() if args.gui else _print_scene(args.method, checked_plot_path(args.inspect, "--inspect"))


class _Run(NamedTuple):
    """What came out of three of the blocks, with a row or an entry for each frame."""

    measured: np.ndarray
    completed: np.ndarray
    results: list[dict[str, Any]]


def _run_blocks(array: SparseArray, method: str) -> _Run:
    from gnuradio import blocks, gr

    from .. import admm_completer, doa_sink, sla_source, weight_designer

    source = sla_source(array, scene="c", snr_db=_SNR_DB, frames=_FRAMES)
    completer, sink, flowgraph = admm_completer(array), doa_sink(array), gr.top_block()
    flowgraph.connect(source, weight_designer(array, method=method), completer, sink)
    measured, completed = blocks.vector_sink_c(array.sensors), blocks.vector_sink_c(array.size)
    flowgraph.connect(source, measured)
    flowgraph.connect(completer, completed)
    flowgraph.run()
    return _Run(np.reshape(measured.data(), (_FRAMES, -1)), np.reshape(completed.data(), (_FRAMES, -1)), sink.results())


def _print_scene(method: str, inspect_path: Path | None) -> int:
    array = SparseArray(_ELEMENTS)
    chosen = _run_blocks(array, method)
    print(f"{array.sensors} antennas on a grid of {array.size}, one snapshot a frame, SNR {_SNR_DB:g} dB, {method}.")
    print("Five sources lie in two tight clusters. Their number and the noise level are not given.")
    for result in chosen.results:
        print(f"\nframe {result['frame']}: {result['status']}\n  true (deg)   estimated (deg)")
        for line in _side_by_side(result["true_angles_deg"], result["angles_deg"], result["std_deg"]):
            print(line)
    if method == "wli":
        print(
            f"\nThe same frames with the weights (wli) and without (emac):\n\n{'frame':<7}method  rank  angles  status"
        )
        runs = {method: chosen, "emac": _run_blocks(array, "emac")}
        for frame, (name, one) in itertools.product(range(_FRAMES), runs.items()):
            rank, result = _rank(one.completed[frame]), one.results[frame]
            print(f"{frame:<7}{name:<8}{rank:<6}{len(result['angles_deg']):<8}{result['status']}")
        print(_WHY)
    if inspect_path:
        from ..gui.result_figures import plot_completion

        true_deg = chosen.results[-1]["true_angles_deg"]
        plot_completion(chosen.measured[-1], array, method, true_angles_deg=true_deg).savefig(inspect_path)
    return 0 if len(chosen.results) == _FRAMES else 1


def _rank(line: np.ndarray) -> int:
    """How many singular values of a full line's Hankel matrix are within the SNR of the largest."""
    values = np.linalg.svd(hankel(line[: len(line) // 2 + 1], line[len(line) // 2 :]), compute_uv=False)
    return int(np.sum(values > values[0] * 10 ** (-_SNR_DB / 20)))


def _side_by_side(true_deg: np.ndarray, found_deg: np.ndarray, std_deg: np.ndarray) -> list[str]:
    from scipy.optimize import linear_sum_assignment

    truth_of = dict(zip(*linear_sum_assignment(np.abs(np.subtract.outer(found_deg, true_deg))), strict=True))
    rows = [(angle, f"{angle:+12.2f}     missed") for k, angle in enumerate(true_deg) if k not in truth_of.values()]
    for k, angle in enumerate(found_deg):
        truth = f"{true_deg[truth_of[k]]:+12.2f}" if k in truth_of else f"{'none':>12}"
        rows.append((angle, f"{truth}   {angle:+8.2f} +/- {std_deg[k]:.2f}"))
    return [line for _, line in sorted(rows)]


def _live_scene() -> int:
    from .grc import compile_flowgraph, require_display

    require_display()
    with tempfile.TemporaryDirectory() as folder:
        program = compile_flowgraph(FLOWGRAPHS_DIR / "simulated_scene.grc", Path(folder))
        return subprocess.run([sys.executable, program], check=False).returncode
