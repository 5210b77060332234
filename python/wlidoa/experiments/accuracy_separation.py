"""How near `separate` comes to the best that any weights could do, for two sources on one channel."""

from __future__ import annotations

import numpy as np

from ..arrays.antennas import AntennaArray
from ..arrays.base import Array
from ..arrays.sparse import SparseArray
from ..estimation.pipeline import estimate
from ..messages import OK
from ..signals.beamforming import separate
from ..simulation.scenes import Imperfections, simulate

ARRAYS: dict[str, Array] = {"circle": AntennaArray.circle(5, 0.2, 433.92e6), "line": SparseArray(range(4))}
_WITHIN_DB = 1.5


def sinr_db(waveforms: np.ndarray, true: np.ndarray) -> np.ndarray:
    """For each column, the power of its part along the true waveform over the power of the rest."""
    share = np.abs(np.sum(waveforms * true.conj(), axis=0)) ** 2
    share /= np.sum(np.abs(waveforms) ** 2, axis=0) * np.sum(np.abs(true) ** 2, axis=0)
    return np.asarray(10 * np.log10(share / (1 - share)))


def losses_db(array: Array, rng: np.random.Generator) -> np.ndarray:
    """The SINR that is lost against weights fitted to the true waveform, for a source 25 dB under another.

    The three values are the weak source's and the strong one's with the true angles, and the weak one's with the
    angles that `estimate` finds. The last is infinite unless it finds two, with the status ok.
    """
    angles_deg = rng.permutation(rng.uniform(-60, 0) + np.array([0, rng.uniform(20, 60)]))
    flaws = Imperfections(element_error=0.03)
    frame = simulate(
        array, angles_deg, [-25, 0], snr_db=35, snapshots=4000, signal="noise", imperfections=flaws, seed=rng
    )
    samples, true = frame.samples, frame.waveforms
    best_db = sinr_db(samples @ np.linalg.lstsq(samples, true, rcond=None)[0], true)
    found, found_db = estimate(samples, array), -np.inf
    if found.status == OK and len(found.angles_deg) == 2:
        found_db = sinr_db(separate(samples, array, found.angles_deg[np.argsort(found.powers_db)]), true)[0]
    return np.append(best_db - sinr_db(separate(samples, array, angles_deg), true), best_db[0] - found_db)


def summary(losses: np.ndarray) -> str:
    shares = " / ".join(f"{share:.1%}" for share in np.mean(losses < _WITHIN_DB, axis=0))
    return f"{shares}; the weak one loses {losses[:, 0].mean():.2f} dB, at worst {losses[:, 0].max():.2f}"
