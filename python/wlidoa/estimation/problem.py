"""A frame made ready for the solvers: checked, scaled, compressed and split by its live channels."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays.base import Array, by_position, lattice_of, manifold_of
from ..arrays.manifold import Manifold, Sector, uniform_line
from ..bindings import native
from ..checks import real_number, whole_number
from ..messages import Frame
from ..signals.frame import (
    compress,
    covariance_rows,
    estimated_independence,
    is_clipped,
    surely_independent,
    surely_unclipped,
)
from ..threads import checkpoint
from . import dropouts
from .status import Facts

# A completion is held a few times over while it is made.
_MAX_COMPLETED_VALUES = 1 << 24


class UnsolvableFrame(Exception):
    """The frame's values allow no estimate. The argument is the Facts that say why."""


class Prepared(NamedTuple):
    """What is known of a frame before it becomes a Problem."""

    samples: np.ndarray
    """The live samples at unit rms."""
    live: np.ndarray
    survey: tuple[bool, float, bool, tuple[int, ...]]
    """Whether they are finite, their rms, whether the same channels are live throughout, and those channels."""
    rows: np.ndarray | None = None
    """The samples compressed. This and the next two are shortcuts from `prepare_together`."""
    independent: bool = False
    unclipped: bool = False


@dataclass(frozen=True)
class Group:
    """Snapshots that share a set of live channels."""

    channels: np.ndarray
    """In the order of their positions, so that the order of the cables changes no result."""
    sensors: np.ndarray
    """The same as indices into the problem's manifold."""
    manifold: Manifold
    snapshots: np.ndarray
    """Which rows of the frame these are."""
    rows: np.ndarray
    """Their live channels, compressed to at most as many rows as channels."""
    count: int
    """The independent raw snapshots that `rows` stands for."""


@dataclass(frozen=True)
class Problem:
    """Samples are in units of `scale`, which gives each independent live sample unit mean power."""

    array: Array
    manifold: Manifold
    """Of the channels that are live in any snapshot."""
    samples: np.ndarray
    live: np.ndarray
    groups: tuple[Group, ...]
    """Few enough for the search. They leave samples out only if `whole` is another problem."""
    scale: float
    noise_std: float | None
    array_error: float
    oversampling: float
    """Raw snapshots for each independent one."""
    overdrive: bool
    """Whether an ADC clipped."""
    _all_groups: Callable[[], tuple[Group, ...]] | None = None
    searches: dict[int | None, Any] = field(default_factory=dict, init=False, repr=False)
    """What the default method has found in this frame, under the count that it was given. See `adaptive.searched`."""

    @classmethod
    def of(
        cls,
        array: Array,
        frame: Frame,
        noise_std: float | None = None,
        array_error: float = 0.0,
        sector_deg: Sector | None = None,
        prepared: Prepared | None = None,
    ) -> Problem:
        """Raises UnsolvableFrame for values that a stream can bring, and ValueError for misuse."""
        samples, live, (finite, rms, steady, channels), compressed, independent, unclipped = prepared or _prepare(frame)
        if not rms:
            raise UnsolvableFrame(Facts(malformed=not finite, silent=True))

        raw_a_row, oversampling = 1.0, 1.0
        if frame.sample_count is not None:
            raw_a_row = whole_number("sample_count", frame.sample_count, minimum=1) / len(samples)
            samples *= math.sqrt(raw_a_row)
        elif len(live) > 1 and steady and not independent:
            oversampling = 1 / estimated_independence(samples[:, live[0]])

        array = array.at_frequency(frame.frequency_hz)
        channels = by_position(array, channels)
        manifold, used = manifold_of(array, channels).within(sector_deg), np.array(channels)

        def group(sensors: np.ndarray, part: Manifold, snapshots: np.ndarray, rows: np.ndarray) -> Group:
            count = max(1, round(len(snapshots) * raw_a_row / oversampling))
            return Group(used[sensors], sensors, part, snapshots, compress(rows) * oversampling**-0.5, count)

        def grouped(sets: list[dropouts.LiveSet]) -> tuple[Group, ...]:
            groups = []
            for mask, snapshots in sets:
                checkpoint()
                sensors = np.flatnonzero(mask[used])
                rows = samples[np.ix_(snapshots, used[sensors])]
                groups.append(group(sensors, manifold.select(sensors), snapshots, rows))
            return tuple(groups)

        all_groups = None
        groups: tuple[Group, ...]
        if steady:
            rows = samples.take(used, axis=1) if compressed is None else compressed
            groups = (group(np.arange(len(used)), manifold, np.arange(len(samples)), rows),)
        elif len(sets := dropouts.live_sets(live)) > dropouts.FEW_SETS and (
            pool := dropouts.pooled(samples[:, used] / np.sqrt(raw_a_row), live[:, used])
        ):
            snapshots = np.flatnonzero(live.any(axis=1))
            samples[:, used] = pool.samples * np.sqrt(raw_a_row)
            count, oversampling = max(1, round(pool.snapshots * raw_a_row)), len(snapshots) / pool.snapshots
            rows = covariance_rows(pool.covariance * count)
            groups = (Group(used, np.arange(len(used)), manifold, snapshots, rows, count),)
        else:
            kept = dropouts.affordable(sets, manifold)
            groups, all_groups = grouped(kept), None if kept is sets else partial(grouped, sets)

        scale = rms / math.sqrt(raw_a_row)
        noise_std = frame.noise_std if noise_std is None else noise_std
        if noise_std is not None:
            noise_std = min(real_number("noise_std", noise_std, minimum=0) / scale, 1e6)
        array_error = array_error or array._expected_error
        may_clip = frame.sample_count is None and not unclipped
        overdrive = bool(frame.overdrive) or (may_clip and is_clipped(frame.samples[:, used]))
        return cls(
            array, manifold, samples, live, groups, scale, noise_std, array_error, oversampling, overdrive, all_groups
        )

    @cached_property
    def core(self) -> Any:
        """Its twin in the C++ core."""
        return native.Problem(
            [(group.sensors, group.rows.T, group.count) for group in self.groups],
            None if self.noise_std is None else self.noise_std**2,
            self.array_error,
            self.overdrive,
            not self.array._expected_error,
        )

    def subspaces(self) -> list[Any]:
        """For each group: how many independent signals it holds, and the columns that span them."""
        return list(self.manifold.solver.analyse(self.core))

    @cached_property
    def whole(self) -> Problem:
        """With every live sample in a group, as a completion needs."""
        return replace(self, groups=self._all_groups(), _all_groups=None) if self._all_groups else replace(self)

    @cached_property
    def lattice(self) -> range:
        """The grid points that make up the manifold's virtual line."""
        return lattice_of(self.array, self.live.any(axis=0))

    def check_completion_fits(self) -> None:
        if len(self.samples) * self.array.size > _MAX_COMPLETED_VALUES:
            raise ValueError(
                f"completing {len(self.samples):,} snapshots on {self.array.size} grid points is past the limit of "
                f"{_MAX_COMPLETED_VALUES:,} values; split the record, or estimate with the adaptive method"
            )

    def completed_steering(self, directions: np.ndarray) -> np.ndarray:
        """At every point of the completed array, in the phase of the manifold's own; shape (N, K)."""
        self.check_completion_fits()
        points = (np.arange(self.array.size) - self.lattice.start) / self.lattice.step
        return uniform_line(self.array.size, points).steering_vectors(self.manifold.field_of_view.unwrapped(directions))

    @property
    def count(self) -> int:
        """Independent raw snapshots."""
        return sum(group.count for group in self.groups)

    @property
    def values(self) -> int:
        """Independent live samples, over all channels."""
        return sum(group.count * len(group.channels) for group in self.groups)


def holds_signal(array: Array, frame: Frame) -> bool:
    """Whether anything stands clear of the noise. A frame of NaN does, so that it goes on to get its status."""
    try:
        return any(subspace.rank for subspace in Problem.of(array, frame).subspaces())
    except UnsolvableFrame as error:
        return bool(error.args[0].malformed)


def live_mask(frame: Frame) -> np.ndarray:
    """Which samples count, shape (T, M). A channel of exact zeros is dead, and one sensor is no array."""
    return _prepare(frame).live


def prepare_together(array: Array, frames: Sequence[Frame]) -> list[Prepared]:
    """Do the linear algebra of like frames in one go, since on a small frame NumPy's calls outweigh their work."""
    prepared = [_prepare(frame) for frame in frames]
    alike = defaultdict(list)
    for index, (frame, one) in enumerate(zip(frames, prepared, strict=True)):
        _, rms, steady, channels = one.survey
        if rms and steady and frame.sample_count is None and frame.frequency_hz is None:
            alike[len(one.samples), channels].append(index)
    for (_, channels), indices in alike.items():
        used = by_position(array, channels)
        stack = np.array([prepared[index].samples for index in indices]).take(used, axis=2)
        raw = np.array([frames[index].samples for index in indices]).take(used, axis=2)
        shortcuts = zip(compress(stack), surely_independent(stack), surely_unclipped(raw), strict=True)
        for index, shortcut in zip(indices, shortcuts, strict=True):
            prepared[index] = Prepared(*prepared[index][:3], *shortcut)
    return prepared


def _prepare(frame: Frame) -> Prepared:
    samples = np.array(frame.samples, complex, order="C")
    live = np.empty(shape := samples.shape, bool)
    if frame.live is None:
        live.fill(True)
    else:
        given = np.asarray(frame.live)
        if given.shape not in (shape, shape[1:]) or not np.array_equal(given, given.astype(bool)):
            raise ValueError(
                f"live must hold True or False for each channel, in shape {shape[1:]} or {shape}, "
                f"not {given.dtype} values in shape {given.shape}"
            )
        live[:] = given.astype(bool)
    return Prepared(samples, live, native.normalise(samples.T, live.T))
