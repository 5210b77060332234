"""Finds the samples among a file's arrays: complex, or with I and Q as two fields, two arrays or a last axis."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays.base import MAX_SENSORS
from ...checks import suggestion
from ...signals.frame import is_covariance, real_valued
from .base import Content, Hints, Samples, Segment
from .stored import RTL_SDR_ZERO, Datatype, combined

_I_AND_Q = (
    ("real", "imag"),
    ("real", "imaginary"),
    ("inphase", "quadrature"),
    ("in-phase", "quadrature"),
    ("in_phase", "quadrature"),
    ("re", "im"),
    ("i", "q"),
    ("r", "i"),
)


@dataclass(frozen=True)
class Layout:
    """How an array with at most two axes longer than one is to be read."""

    length: int
    channels: int
    transposed: bool
    """Whether the channels are its first axis."""


@dataclass(frozen=True)
class Variable:
    """An array in a file, not yet read. The stores that it opens return its values as they are."""

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[Layout], Samples]
    open_half: Callable[[Layout, int], Samples]
    """The same for one index of a last axis of two."""


def loaded(values: np.ndarray) -> Variable:
    """For the formats that have no way to read part of an array."""

    def rows_of(array: np.ndarray, layout: Layout) -> Samples:
        shape = layout.length, layout.channels
        rows = array.reshape(shape[::-1]).T if layout.transposed else array.reshape(shape)
        return Samples(layout.channels, lambda start, count: rows[start : start + count].copy())

    return Variable(
        values.shape,
        values.dtype,
        lambda layout: rows_of(values, layout),
        lambda layout, half: rows_of(values[..., half], layout),
    )


def _joined(stores: Sequence[Samples], fields: Sequence[str] = ()) -> Samples:
    """Complex samples from one store of I and one of Q, or from two fields of one store."""

    def to_complex(parts: list[np.ndarray]) -> np.ndarray:
        i, q = [parts[0][field] for field in fields] or parts
        # An array keeps its own units, so only the zero of unsigned integers is taken off.
        zero = RTL_SDR_ZERO if i.dtype == np.uint8 else Datatype.of(i.dtype).zero
        return Datatype(i.dtype, zero).decode(i, q)

    return combined(stores, stores[0].channels, to_complex)


def named_pairs(names: Collection[str]) -> dict[str, str]:
    """The name of the Q for each name of an I, such as rx_imag for rx_real, in the order of `names`."""
    spelled = {name.lower(): name for name in names}
    pairs: dict[str, str] = {}
    for i_word, q_word in _I_AND_Q:
        for lower, name in spelled.items():
            for match in re.finditer(i_word, lower):
                partner = spelled.get(lower[: match.start()] + q_word + lower[match.end() :])
                if partner is not None and {name, partner}.isdisjoint([*pairs, *pairs.values()]):
                    pairs[name] = partner
    return {name: pairs[name] for name in names if name in pairs}


def open_variables(name: str, variables: Mapping[str, Variable], hints: Hints) -> Content:
    """The samples in the container `name`, which holds `variables`."""
    chosen = _chosen(name, variables, hints)
    label = f"{' and '.join(map(repr, chosen))} in {name}"
    if len(chosen) == 1:
        return open_variable(label, variables[chosen[0]], hints)
    i, q = (variables[key] for key in chosen)
    if not _are_halves(i, q):
        raise ValueError(f"{label} are not real arrays of one shape; name the I and the Q of the same samples")
    return _content(label, i.shape, lambda layout: _joined([i.open(layout), q.open(layout)]), hints)


def open_variable(name: str, variable: Variable, hints: Hints) -> Content:
    dtype = variable.dtype
    if dtype.kind == "c":
        return _content(name, variable.shape, variable.open, hints)
    if fields := _iq_fields(dtype):
        return _content(name, variable.shape, lambda layout: _joined([variable.open(layout)], fields), hints)
    if _has_iq_axis(variable, hints):
        half = variable.open_half
        return _content(name, variable.shape[:-1], lambda layout: _joined([half(layout, 0), half(layout, 1)]), hints)
    if dtype.kind in "fiub":
        raise real_valued(name, dtype.name)
    if dtype.hasobject:
        raise ValueError(f"{name} holds pickled Python objects, which are never loaded; save a complex array")
    raise ValueError(f"{name} holds {dtype} values; save an array of complex I/Q samples")


def _iq_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = dtype.names or ()
    if len(names) != 2 or any(dtype[name].kind not in "fiu" for name in names):
        return None
    return next(iter(named_pairs(names).items()), None)


def _has_iq_axis(variable: Variable, hints: Hints) -> bool:
    shape = variable.shape
    # With two axes, the last is taken for two real channels unless the first has one row an element.
    one_snapshot = len(shape) == 2 and 2 < shape[0] == hints.likely_channels
    return variable.dtype.kind in "fiu" and (len(shape) > 2 or one_snapshot) and shape[-1] == 2


def _are_halves(i: Variable, q: Variable) -> bool:
    return i.shape == q.shape and i.dtype.kind in "fiu" and q.dtype.kind in "fiu"


def _chosen(name: str, variables: Mapping[str, Variable], hints: Hints) -> list[str]:
    """The name of the array that holds the samples, or the names of their I and Q."""
    if hints.variable is not None:
        keys = [hints.variable] if hints.variable in variables else hints.variable.split(",", 1)
        # HDF5 writes /run/iq for what MATLAB calls run.iq.
        keys = [key if key in variables else key.strip(" /").replace("/", ".") for key in keys]
        for key in keys:
            if key not in variables:
                near = suggestion(key, variables)
                raise ValueError(f"{name} has no variable {key!r}{near}; choose from {', '.join(variables)}")
        return keys
    if len(variables) == 1:
        return list(variables)
    # A lone number beside the samples is a gain or the like.
    arrays = {key: variable for key, variable in variables.items() if any(side > 1 for side in variable.shape)}
    found = [[key] for key, variable in arrays.items() if variable.dtype.kind == "c" or _iq_fields(variable.dtype)]
    found += [[i, q] for i, q in named_pairs(arrays).items() if _are_halves(arrays[i], arrays[q])]
    found += [[key] for key, variable in arrays.items() if len(variable.shape) > 2 and _has_iq_axis(variable, hints)]
    if len(found) > 1:
        listed = ", ".join(" with ".join(keys) for keys in found)
        raise ValueError(f"{name} has several complex arrays ({listed}); choose with --variable")
    if not found:
        error = real_valued(name, ", ".join(variables)) if variables else f"{name} holds no arrays; save it again"
        raise ValueError(f"{error}; if two of them are I and Q, name both: --variable A,B" if arrays else error)
    return found[0]


def _content(name: str, shape: Sequence[int], opener: Callable[[Layout], Samples], hints: Hints) -> Content:
    layout, doubt = _layout(name, shape, hints)
    samples = opener(layout)
    if doubt and not (layout.length == layout.channels and is_covariance(samples.read(0, layout.length))):
        warnings.warn(doubt, stacklevel=2)
    return Content(samples, [Segment(0, layout.length)], has_shape=True)


def _layout(name: str, shape: Sequence[int], hints: Hints) -> tuple[Layout, str | None]:
    """How an array of `shape` is read, and a warning if it could be read the other way round."""
    sides = [side for side in shape if side != 1]
    if len(sides) > 2:
        raise ValueError(f"{name} has shape {tuple(shape)}; save it with two axes, (snapshots, channels)")
    if len(sides) < 2:
        values = sides[0] if sides else 1
        if values > MAX_SENSORS and hints.file_channels != values and hints.channels is None:
            raise ValueError(f"{name} is a single row of {values} samples; save it as (snapshots, channels)")
        return Layout(1, values, False) if values else Layout(0, hints.likely_channels or 2, False), None
    rows, columns = sides
    expected, doubt = hints.likely_channels, None
    if hints.file_channels is not None:
        transposed = rows == expected and columns != expected
    elif columns > MAX_SENSORS:
        transposed = rows <= MAX_SENSORS
    else:
        # Five snapshots of four channels must not pass for four snapshots of five.
        transposed = rows == expected and columns >= 2 * rows
        could_be_channels = rows == expected or (hints.channels is not None and max(hints.channels) < rows < columns)
        if transposed or (could_be_channels and (columns == expected or hints.channels is not None)):
            reading = f"{rows} channels of {columns}" if transposed else f"{columns} channels of {rows}"
            cure = "a snapshot is a row" if rows == columns else "--file-channels settles it"
            doubt = f"{name} has shape {tuple(shape)} and is read as {reading} snapshots; {cure}"
    return Layout(columns, rows, True) if transposed else Layout(rows, columns, False), doubt
