"""Python values to PMTs and back. Several times faster than pmt.to_pmt, which a frame's tags would feel."""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import Any

import numpy as np
import pmt

Pmt = Any
symbol = functools.lru_cache(maxsize=256)(pmt.intern)


def to_pmt(value: Any) -> Pmt:
    """None, booleans, numbers, text, dictionaries, lists of dictionaries, and arrays. Arrays lose their shape."""
    if isinstance(value, float):
        return pmt.from_double(value)
    if value is None:
        return pmt.PMT_NIL
    if isinstance(value, str):
        return symbol(value)
    if isinstance(value, bool | np.bool_):
        return pmt.from_bool(bool(value))
    if isinstance(value, int | np.integer):
        return pmt.from_long(int(value))
    if isinstance(value, np.floating):
        return pmt.from_double(float(value))
    if isinstance(value, dict):
        result = pmt.make_dict()
        for key, entry in value.items():
            result = pmt.dict_add(result, symbol(key), to_pmt(entry))
        return result
    if isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
        result = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, entry in enumerate(value):
            pmt.vector_set(result, index, to_pmt(entry))
        return result
    flat = np.ravel(value)
    if flat.dtype.kind == "c":
        return pmt.init_c64vector(flat.size, flat.tolist())
    if flat.dtype.kind == "b":
        return pmt.init_u8vector(flat.size, flat.astype(np.uint8).tolist())
    return pmt.init_f64vector(flat.size, flat.astype(float).tolist())


def from_pmt(value: Pmt) -> Any:
    """The inverse of `to_pmt`, with arrays flat. Other PMTs convert as pmt.to_python has them."""
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_symbol(value):
        return pmt.symbol_to_string(value)
    if pmt.is_f64vector(value):
        return np.array(pmt.f64vector_elements(value))
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_c64vector(value):
        return np.array(pmt.c64vector_elements(value), complex)
    if pmt.is_u8vector(value):
        return np.array(pmt.u8vector_elements(value), bool)
    if pmt.is_null(value):
        return None
    if pmt.is_dict(value):
        return _entries(value)
    if pmt.is_vector(value):
        return [from_pmt(pmt.vector_ref(value, index)) for index in range(pmt.length(value))]
    return pmt.to_python(value)


def _entries(value: Pmt, keys: Collection[str] | None = None) -> dict[str, Any]:
    entries = {}
    while not pmt.is_null(value):
        entry, value = pmt.car(value), pmt.cdr(value)
        key = pmt.symbol_to_string(pmt.car(entry))
        if keys is None or key in keys:
            entries[key] = from_pmt(pmt.cdr(entry))
    return entries


def decoded(message: Pmt, keys: Collection[str] | None = None) -> Any:
    """A message from anyone, or None if it has no Python form. Of a dictionary, only `keys` if they are given."""
    try:
        return _entries(message, keys) if keys and pmt.is_dict(message) else from_pmt(message)
    except (TypeError, ValueError, RuntimeError):
        return None
