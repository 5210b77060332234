"""Text files with a row for each snapshot: complex numbers, or a column of I and one of Q for each channel."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...files.tables import Table, read_table
from ...signals.frame import real_valued
from .base import Content, Hints
from .stored import common_length
from .variables import loaded, named_pairs, open_variable


def open_csv(paths: Sequence[Path], hints: Hints) -> Content:
    members = [_samples(path, hints if len(paths) == 1 else Hints()) for path in paths]
    length = common_length(paths, [len(samples) for samples in members])
    samples = members[0] if len(members) == 1 else np.hstack([samples[:length] for samples in members])
    return open_variable(str(paths[0]), loaded(samples), hints)


def _samples(path: Path, hints: Hints) -> np.ndarray:
    table = read_table(path)
    if np.iscomplexobj(table.values):
        return table.values[:, 1:] if _counts_rows(table.values[:, 0]) else table.values
    i_columns, q_columns = _named_columns(path, table) or _alternating_columns(path, table, hints)
    samples = np.empty((len(table.values), len(i_columns)), complex)
    for channel, i, q in zip(samples.T, i_columns, q_columns, strict=True):
        channel.real, channel.imag = table.values[:, i], table.values[:, q]
    return samples


def _counts_rows(column: np.ndarray) -> bool:
    """Whether `column` is a time or an index: it rises in even steps, apart from rounding."""
    if len(column) < 3 or column.imag.any() or not (np.abs(column) < 1e30).all():
        return False
    steps = np.diff(column.real)
    return bool(steps.min() >= 0 and 0 < steps.max() <= 2 * max(steps.mean(), steps[steps > 0].min(initial=np.inf)))


def _named_columns(path: Path, table: Table) -> tuple[list[int], list[int]] | None:
    headings = table.headings or []
    pairs = named_pairs(headings)
    if not pairs or len(set(headings)) < len(headings):
        return None
    if all(re.search(r"\d", name) for name in pairs):
        pairs = dict(sorted(pairs.items(), key=lambda pair: [int(digits) for digits in re.findall(r"\d+", pair[0])]))
    paired = {*pairs, *pairs.values()}
    spare = [name for k, name in enumerate(headings) if name not in paired and not _counts_rows(table.values[:, k])]
    if spare:
        warnings.warn(f"columns of {path} that are no I and Q pair are left out: {', '.join(spare)}", stacklevel=2)
    return [headings.index(name) for name in pairs], [headings.index(name) for name in pairs.values()]


def _alternating_columns(path: Path, table: Table, hints: Hints) -> tuple[list[int], list[int]]:
    if any(word in heading.lower() for heading in table.headings or [] for word in ("phase", "angle")):
        raise ValueError(f"{path} has columns of phase; save I and Q, the magnitude times its cosine and its sine")
    columns = list(range(table.values.shape[1]))
    while columns and _counts_rows(table.values[:, columns[0]]):
        del columns[0]
    if len(columns) % 2 or (len(columns) == hints.sensors and hints.channels is None):
        raise real_valued(str(path), f"{len(columns)} columns, where each channel needs an I and a Q")
    return columns[::2], columns[1::2]
