"""The measured recordings that the benchmarks read. docs/reference/accuracy.md describes their folder."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.sparse import SparseArray
from ..signals.frame import covariance_rows

USRP = SparseArray(range(4))
BLUETOOTH = AntennaArray.circle(8, 0.0596, 2.4e9)
KERBEROS = SparseArray(range(4), 0.2)
KERBEROS_SAMPLES = 32768


def labelled_samples(folder: Path) -> tuple[list[np.ndarray], np.ndarray]:
    """The samples of each file in truth.csv, and the true angles."""
    with (folder / "truth.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return [np.load(folder / row["file"]) for row in rows], np.array([float(row["truth_deg"]) for row in rows])


def kerberos_bursts(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each burst as folded rows, strongest first, and the true angles."""
    data = np.load(folder / "covariances.npz")
    return np.array([covariance_rows(KERBEROS_SAMPLES * matrix) for matrix in data["covariance"]]), data["truth_deg"]
