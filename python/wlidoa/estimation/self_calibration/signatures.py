"""What self-calibration keeps of each frame: the signature of its transmitter, and a bounded history of those."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...messages import Frame

# The signal's eigenvalue must stand this far above the second, or the eigenvector mixes two transmitters.
_DOMINANCE = 4.0
# With more noise than this in each phase, in radians rms, a signature teaches nothing.
_MOST_NOISE = 0.3
# Signatures this close, in relative rms, come from one place. They share their echoes, and so count once.
_SAME_PLACE = 0.06
# A place's signature is the mean of about so many of its latest frames.
_MEMORY_FRAMES = 16


@dataclass(frozen=True, eq=False)
class Signature:
    """How one transmitter reaches the channels, up to a complex factor."""

    vector: np.ndarray
    """Shape (M,), with a mean power of one."""
    variance: float
    """Of each channel's phase and log amplitude, from noise and from other transmitters."""
    frequency_hz: float | None = None
    known_deg: float | None = None
    frames: int = 1

    @classmethod
    def of(
        cls, rows: np.ndarray, count: float, frequency_hz: float | None = None, known_deg: float | None = None
    ) -> Signature | None:
        """The principal eigenvector of `rows` (T, M), which stand for `count` snapshots.

        Returns None unless the samples are finite, every channel is live, and one signal stands out.
        """
        if not (np.isfinite(rows).all() and rows.any(axis=0).all()):
            return None
        rows = rows.astype(complex) / np.abs(rows).max()
        sensors = rows.shape[1]
        energies, vectors = np.linalg.eigh(rows.T @ rows.conj())
        first, *rest = np.maximum(energies[::-1][: len(rows)], 0)
        vector = vectors[:, -1] * math.sqrt(sensors)
        if not rest:
            return cls(vector, 0.0, frequency_hz, known_deg)
        noise = float(np.mean(rest))
        # Noise alone spreads the eigenvalues by the Marchenko-Pastur law. What exceeds that is a second signal.
        edge = (1 + math.sqrt(min(sensors, count) / max(sensors, count))) ** 2
        second = max(rest[0] - edge * rest[len(rest) // 2], 0.0)
        signal = first - noise
        if first < 1.5 * edge * noise or signal < _DOMINANCE * second:
            return None
        variance = (sensors * first * noise / max(count, sensors) + second**2 / sensors) / (2 * signal**2)
        return cls(vector, float(variance), frequency_hz, known_deg) if variance < _MOST_NOISE**2 else None

    @classmethod
    def of_frame(cls, frame: Frame) -> Signature | None:
        """As `of`, and None for a frame that clipped or lacks a channel."""
        if frame.overdrive or (frame.live is not None and not np.all(frame.live)):
            return None
        return cls.of(frame.samples, frame.sample_count or len(frame.samples), frame.frequency_hz or None)

    def joined(self, newer: Signature) -> Signature:
        """The mean of two signatures of one place, weighted by their precisions."""
        old, new = self.variance + 1e-12, newer.variance + 1e-12
        share = max(old / (old + new), min(1 / _MEMORY_FRAMES, old / new))
        turn = np.exp(1j * np.angle(np.vdot(newer.vector, self.vector)))
        vector = (1 - share) * self.vector + share * turn * newer.vector
        frequency_hz = newer.frequency_hz
        if frequency_hz and self.frequency_hz:
            frequency_hz = (1 - share) * self.frequency_hz + share * frequency_hz
        return replace(
            self,
            vector=vector * math.sqrt(len(vector)) / np.linalg.norm(vector),
            variance=(1 - share) ** 2 * self.variance + share**2 * newer.variance,
            frequency_hz=frequency_hz,
            frames=self.frames + newer.frames,
        )


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The relative mean square difference between each row of `first` and each of `second`, up to a factor."""
    products = np.abs(first.conj() @ second.T) ** 2
    return np.asarray(1 - products / np.outer(*(np.sum(np.abs(rows) ** 2, axis=1) for rows in (first, second))))


def spans_three_waves(vectors: np.ndarray) -> bool:
    """Whether the rows are more than mixtures of two waves, as one transmitter and its fading echo give."""
    sizes = np.linalg.svd(vectors / np.sqrt(np.mean(np.abs(vectors) ** 2, axis=0)), compute_uv=False)
    return len(sizes) > 2 and bool(sizes[2] > _SAME_PLACE * sizes[0])


class History:
    """At most `capacity` signatures, one for each place that was heard, with the latest last."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.signatures: list[Signature] = []

    def add(self, signature: Signature) -> bool:
        """Returns whether the signature is of a new place."""
        if self.signatures:
            apart = squared_distances(signature.vector[None], self._vectors())[0]
            chance = 6 * (signature.variance + np.array([each.variance for each in self.signatures]))
            apart[[each.known_deg != signature.known_deg for each in self.signatures]] = np.inf
            if (near := apart < _SAME_PLACE**2 + chance).any():
                place = self.signatures.pop(int(np.where(near, apart, np.inf).argmin()))
                self.signatures.append(place.joined(signature))
                return False
        self.signatures.append(signature)
        if len(self.signatures) > self.capacity:
            del self.signatures[self._most_redundant()]
        return True

    def _vectors(self) -> np.ndarray:
        return np.array([each.vector for each in self.signatures])

    def _most_redundant(self) -> int:
        """The older of the closest two, so that the history keeps its spread of directions."""
        apart = squared_distances(self._vectors(), self._vectors())
        apart[np.tril_indices(len(apart))] = np.inf
        apart[[each.known_deg is not None for each in self.signatures]] += 1
        return int(apart.min(axis=1).argmin())
