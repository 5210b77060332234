"""The scenes and the measured recordings that experiments use, and how a result is scored against them.

docs/reference/accuracy.md describes the folder of recordings.
"""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.antennas import AntennaArray
from ..arrays.sparse import SparseArray
from ..signals.frame import covariance_rows
from ..simulation.scenes import PAPER_SCENES, Simulation, random_array, simulate

USRP = SparseArray(range(4))
BLUETOOTH = AntennaArray.circle(8, 0.0596, 2.4e9)
BLUETOOTH_LINE = SparseArray(range(4), 0.407)
KERBEROS = SparseArray(range(4), 0.2)
KERBEROS_SAMPLES = 32768


def paper_frame(
    name: str, size: int, sensors: int, rng: np.random.Generator, snr_db: float | None = None, snapshots: int = 1
) -> tuple[SparseArray, Simulation]:
    """One of the paper's scenes, with random phases, on a random array."""
    scene, array = PAPER_SCENES[name], random_array(size, sensors, rng)
    return array, simulate(array, scene.angles_deg, scene.powers_db, snr_db=snr_db, snapshots=snapshots, seed=rng)


def close_pair_deg(rng: np.random.Generator) -> np.ndarray:
    """Two sources 0.015 apart in sin(theta)."""
    return np.degrees(np.arcsin(rng.uniform(-0.7, 0.7) + np.array([0, 0.015])))


def recovered(true_deg: ArrayLike, found_deg: ArrayLike, within: float = 0.005, extras: bool = False) -> bool:
    """Whether exactly one estimate lies `within` each source's sin(theta), and none elsewhere unless `extras`."""
    near = np.abs(np.subtract.outer(np.sin(np.radians(true_deg)), np.sin(np.radians(found_deg)))) <= within
    return bool(np.all(near.sum(axis=1) == 1) and (extras or near.shape[0] == near.shape[1]))


def nmse(true: np.ndarray, completed: np.ndarray) -> float:
    """The normalised mean squared error."""
    return float(np.sum(np.abs(completed - true) ** 2) / np.sum(np.abs(true) ** 2))


def decibels(power: ArrayLike) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-30))


def separated_angles_deg(rng: np.random.Generator, count: int, gap: float, limit_deg: float = 60) -> np.ndarray:
    """Random ascending angles whose sines lie at least `gap` apart."""
    limit = np.sin(np.radians(limit_deg))
    sines = np.sort(rng.uniform(-limit, limit - gap * (count - 1), count)) + gap * np.arange(count)
    return np.degrees(np.arcsin(sines))


def labelled_samples(folder: Path) -> tuple[list[np.ndarray], np.ndarray]:
    """The samples of each file in truth.csv, and the true angles."""
    with (folder / "truth.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return [np.load(folder / row["file"]) for row in rows], np.array([float(row["truth_deg"]) for row in rows])


def kerberos_bursts(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The square-root covariance of each burst, and the true angles."""
    data = np.load(folder / "covariances.npz")
    return np.array([covariance_rows(KERBEROS_SAMPLES * matrix) for matrix in data["covariance"]]), data["truth_deg"]
