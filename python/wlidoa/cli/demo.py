"""wlidoa demo: the four blocks on one of the paper's scenes, with the weights and without."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.sparse import SparseArray
from ..estimation.methods import METHODS
from ..resources import FLOWGRAPHS_DIR
from ..simulation.scenes import PAPER_SCENES, simulate
from .options import checked_plot_path

_ELEMENTS = (0, 6, 9, 11, 12, 14, 17, 21, 37, 38, 53, 69, 72, 75, 81, 82, 83, 93, 94, 100)
_SNR_DB = 40.0
_FRAMES = 3
_SEED = 0
_WHY = """
Five waves make a Hankel matrix of rank 5. EMaC fills the gaps so that the sum of its singular values
is least. With so few antennas, many weak false waves cost less than the five true ones, so its line is
wrong. It is still ok in the frames where a check against the samples can weed the false waves out.
WLi learns weights that make the true waves cheap. To watch this, run: wlidoa grc first"""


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


def _run_blocks(array: SparseArray, method: str) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """The Completer's output with a row for each frame, and the Sink's results."""
    from gnuradio import blocks, gr

    from ..blocks.admm_completer import admm_completer
    from ..blocks.doa_sink import doa_sink
    from ..blocks.sla_source import sla_source
    from ..blocks.weight_designer import weight_designer

    source = sla_source(array, scene="c", snr_db=_SNR_DB, seed=_SEED, frames=_FRAMES)
    completer, sink, completed = admm_completer(array), doa_sink(array), blocks.vector_sink_c(array.size)
    flowgraph = gr.top_block()
    flowgraph.connect(source, weight_designer(array, method=method), completer, sink)
    flowgraph.connect(completer, completed)
    flowgraph.run()
    return np.reshape(completed.data(), (-1, array.size)), sink.results()


def _print_scene(method: str, inspect_path: Path | None) -> int:
    array, scene, rng = SparseArray(_ELEMENTS), PAPER_SCENES["c"], np.random.default_rng(_SEED)
    # The source's own frames again, for the true signal at the missing antennas.
    truths = [simulate(array, scene.angles_deg, scene.powers_db, snr_db=_SNR_DB, seed=rng) for _ in range(_FRAMES)]
    completed, results = _run_blocks(array, method)
    print(f"{array.sensors} antennas on a grid of {array.size}, one snapshot a frame, SNR {_SNR_DB:g} dB, {method}.")
    print("Five sources lie in two tight clusters. Their number and the noise level are not given.")
    for result in results:
        print(f"\nframe {result['frame']}: {result['status']}\n  true (deg)   estimated (deg)")
        for line in _side_by_side(result["true_angles_deg"], result["angles_deg"], result["std_deg"]):
            print(line)
    if method == "wli":
        print("\nThe same frames with the weights (wli) and without (emac):\n")
        print("method  frame  error of the filled line  angles  status")
        for name, run in ((method, (completed, results)), ("emac", _run_blocks(array, "emac"))):
            for truth, full, result in zip(truths, *run, strict=True):
                error = np.linalg.norm(full - truth.full) / np.linalg.norm(truth.full)
                print(f"{name:<8}{result['frame']:<7}{error:<26.1%}{len(result['angles_deg']):<8}{result['status']}")
        print(_WHY)
    if inspect_path:
        from ..gui.result_figures import plot_completion

        plot_completion(truths[-1].samples, array, method, true_angles_deg=scene.angles_deg).savefig(inspect_path)
    return 0 if len(results) == _FRAMES else 1


def _side_by_side(true_deg: np.ndarray, found_deg: np.ndarray, std_deg: np.ndarray) -> list[str]:
    from scipy.optimize import linear_sum_assignment

    truth_of = dict(zip(*linear_sum_assignment(np.abs(np.subtract.outer(found_deg, true_deg))), strict=True))
    rows = [(angle, f"{angle:+12.2f}     missed") for k, angle in enumerate(true_deg) if k not in truth_of.values()]
    for k, angle in enumerate(found_deg):
        truth = f"{true_deg[truth_of[k]]:+12.2f}" if k in truth_of else f"{'none':>12}"
        rows.append((angle, f"{truth}   {angle:+8.3f} +/- {std_deg[k]:.3f}"))
    return [line for _, line in sorted(rows)]


def _live_scene() -> int:
    from .grc import compile_flowgraph, require_display

    require_display()
    with tempfile.TemporaryDirectory() as folder:
        program = compile_flowgraph(FLOWGRAPHS_DIR / "simulated_scene.grc", Path(folder))
        return subprocess.run([sys.executable, program], check=False).returncode
