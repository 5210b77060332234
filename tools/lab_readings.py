"""Measures the expected readings on the teachers' pages of the simulated labs: `lab_readings.py 1 5` for labs 1 and 5.

Each row is 100 frames of the scene that the lab's flowgraph simulates, through the same three stages.
"""

import ast
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import yaml
from gnuradio import wlidoa
from gnuradio.wlidoa.arrays.base import Array, wrapped_deg
from gnuradio.wlidoa.estimation import pipeline
from gnuradio.wlidoa.estimation.methods import Settings
from gnuradio.wlidoa.experiments.scoring import nmse
from gnuradio.wlidoa.messages import Estimate, Frame
from gnuradio.wlidoa.resources import FLOWGRAPHS_DIR
from gnuradio.wlidoa.simulation.scenes import PAPER_SCENES
from gnuradio.wlidoa.threads import one_blas_thread

FRAMES = 100


def elements_of(flowgraph: str) -> list[int]:
    blocks = yaml.safe_load((FLOWGRAPHS_DIR / f"{flowgraph}.grc").read_text())["blocks"]
    return ast.literal_eval(next(block for block in blocks if block["name"] == "array")["parameters"]["elements"])


def frames(array: Array, angles_deg: Sequence[float], **scene: Any) -> list[Any]:
    rng = np.random.default_rng(0)
    return [wlidoa.simulate(array, angles_deg, seed=rng, **scene) for _ in range(FRAMES)]


def score(array: Array, angles_deg: Sequence[float], method: str, sources: int | None = None, **scene: Any) -> str:
    results = [wlidoa.estimate(one.samples, array, method, sources) for one in frames(array, angles_deg, **scene)]
    return score_of(results, angles_deg)


def score_of(results: Sequence[Estimate], angles_deg: Sequence[float]) -> str:
    """As the display gives it: the frames that are ok with the true count, and their rms error."""
    right = [one.angles_deg for one in results if one.status == "ok" and len(one.angles_deg) == len(angles_deg)]
    if not right:
        return "0"
    return f"{len(right)}, {np.sqrt(np.mean(wrapped_deg(np.array(right) - np.sort(angles_deg)) ** 2)):.2g}°"


def lab_1() -> Iterator[tuple[Any, ...]]:
    array = wlidoa.SparseArray(elements_of("lab_ghosts"))
    plain = [("bartlett", 2, -15), ("bartlett", 2, -3), ("bartlett", None, -15), ("wli-emac", None, -15)]
    for method, sources, weak_db in plain + [("adaptive", None, weak_db) for weak_db in (-15, -25, -30, -35)]:
        yield method, sources, weak_db, score(array, [-20, 43], method, sources, powers_db=[0, weak_db], snr_db=30)


def lab_2() -> Iterator[tuple[Any, ...]]:
    array = wlidoa.SparseArray(elements_of("lab_resolution"))
    lone = [(0, 1, snr_db) for snr_db in (40, 20, 10, 5, 0)] + [(0, 16, 20), (0, 16, 0)]
    pairs = [(4, 1, 20), (2, 1, 20), (1, 1, 20), (1, 1, 40), (0.5, 1, 40), (2, 16, 20), (1, 16, 20), (1, 16, 40)]
    for apart_deg, snapshots, snr_db in lone + pairs:
        angles_deg = [-apart_deg / 2, apart_deg / 2] if apart_deg else [0]
        yield apart_deg, snapshots, snr_db, score(array, angles_deg, "adaptive", snr_db=snr_db, snapshots=snapshots)


def lab_4() -> Iterator[tuple[Any, ...]]:
    line = wlidoa.SparseArray.from_metres([0, 2, 7, 8, 11], 0.31, 433.92e6)
    circle = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6)
    rows = [("adaptive", None, echo_deg, True) for echo_deg in (-50, 130, 10)]
    rows += [("music", None, -50, True), ("music", 2, -50, True), ("music", None, -50, False)]
    for method, sources, echo_deg, coherent in rows:
        scene = {"powers_db": [0, -6], "snr_db": 20, "snapshots": 200, "signal": "noise", "coherent": coherent}
        seen = ((line, min(echo_deg, 180 - echo_deg)), (circle, echo_deg))
        yield method, sources, echo_deg, coherent, *(score(one, [20, at], method, sources, **scene) for one, at in seen)


def lab_5() -> Iterator[tuple[Any, ...]]:
    paper = PAPER_SCENES["c"]
    for antennas, snr_db in ((40, 40), (30, 40), (25, 40), (20, 40), (16, 40), (12, 40), (20, 20)):
        array, cells = wlidoa.SparseArray(elements_of("lab_completion")[:antennas]), []
        for settings in map(Settings, ("emac", "wli-emac", "wli")):
            errors, results = [], []
            for one in frames(array, paper.angles_deg, powers_db=paper.powers_db, snr_db=snr_db):
                filled = pipeline.fill(array, Frame(one.samples), settings)
                errors.append(nmse(one.full, filled.completion.samples))
                results.append(pipeline.locate(array, Frame(one.samples), settings, filled))
            median_db, mean_db = 10 * np.log10([np.median(errors), np.mean(errors)])
            cells += [f"{median_db:.0f} ({mean_db:.0f}) dB", score_of(results, paper.angles_deg)]
        yield antennas, snr_db, *cells


LABS = {"1": lab_1, "2": lab_2, "4": lab_4, "5": lab_5}

if __name__ == "__main__":
    with one_blas_thread():
        for number in sys.argv[1:] or LABS:
            print(f"\nLab {number}")
            for row in LABS[number]():
                print("|", " | ".join(map(str, row)), "|", flush=True)
