"""Messages and other Python values to PMTs and back, by GNU Radio's own conversion."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pmt

from ...messages import Message

Pmt = Any
symbol = functools.lru_cache(maxsize=256)(pmt.intern)
from_pmt = pmt.to_python


def to_pmt(value: Any) -> Pmt:
    """`pmt.to_pmt`, which also takes messages and NumPy's scalars. Sequences become flat u8, f64 or c64 vectors."""
    if isinstance(value, float):  # the commonest value, which pmt.to_pmt tries seventh
        return pmt.from_double(value)
    if isinstance(value, pmt.pmt_base):
        return value
    if isinstance(value, Message):
        value = value.as_dict()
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
    if isinstance(value, list | tuple | np.ndarray):
        flat = np.ravel(value)
        if flat.dtype.kind == "c":
            return pmt.init_c64vector(flat.size, flat.tolist())
        return pmt.to_pmt(flat.astype(np.uint8 if flat.dtype.kind == "b" else float))
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def decoded(message: Pmt) -> Any:
    """A message from anyone, or None if it has no Python form. The `from_dict` of its kind then checks it."""
    try:
        return from_pmt(message)
    except (TypeError, ValueError, RuntimeError):
        return None
