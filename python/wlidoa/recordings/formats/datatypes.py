"""How I and Q are stored as bytes, under SigMF's names and those that other tools use."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ...checks import suggestion

_SIGMF_NAME = re.compile(r"c(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")
_OTHER_NAMES = {
    "cf32": ("fc32", "c64", "complex64", "cfile", "float32", "float"),
    "cf64": ("fc64", "c128", "complex128", "float64", "double"),
    "ci32": ("cs32", "sc32", "int32"),
    "ci16": ("cs16", "sc16", "int16", "short"),
    "ci8": ("cs8", "sc8", "int8"),
    "cu8": ("uint8",),
}
_SIGMF_NAME_OF = {other: name for name, others in _OTHER_NAMES.items() for other in others}
USUAL_NAMES = ("cf32", "cf64", "ci16", "ci8", "cu8")
HEAD_BYTES = 2**20
"""How much of a file `with_zero_of` needs."""
RTL_SDR_ZERO = 127.5


@dataclass(frozen=True)
class Datatype:
    """A stored number v stands for (v - zero) / full_scale."""

    component: np.dtype
    zero: float = 0.0
    full_scale: float = 1.0

    @classmethod
    def of(cls, component: np.dtype) -> Datatype:
        """With integers at a full scale of one."""
        half = 1.0 if component.kind == "f" else 2.0 ** (8 * component.itemsize - 1)
        return cls(component, half if component.kind == "u" else 0.0, half)

    @property
    def name(self) -> str:
        return f"c{self.component.kind}{8 * self.component.itemsize}"

    @property
    def pair(self) -> np.dtype:
        """One sample as it is stored."""
        return np.dtype([("i", self.component), ("q", self.component)])

    def with_zero_of(self, head: np.ndarray, usual: float) -> Datatype:
        """For unsigned bytes, whose zero is 127.5 from an RTL-SDR and 128 from most converters.

        Half a step of DC on every channel is a source at broadside, so the first values, `head`, overrule `usual`
        where their mean clearly lies at the other zero.
        """
        if self.component != np.uint8:
            return self
        other = RTL_SDR_ZERO + 128 - usual
        clear = head.size and abs(head.mean() - other) < 0.2 and 5 * head.std() / np.sqrt(head.size) < 0.5
        return replace(self, zero=other if clear else usual)

    def decode(self, i: np.ndarray, q: np.ndarray) -> np.ndarray:
        samples = np.empty(i.shape, np.result_type(i.dtype, q.dtype, np.complex64))
        samples.real, samples.imag = i, q
        if self.zero:
            samples -= complex(self.zero, self.zero)
        if self.full_scale != 1:
            samples *= 1 / self.full_scale
        return samples

    def decode_pairs(self, pairs: np.ndarray) -> np.ndarray:
        """The complex samples that an array of the type `pair` stands for."""
        if self == Datatype(np.dtype(np.float32)):
            return pairs.view(np.complex64)
        return self.decode(pairs["i"], pairs["q"])


def find_datatype(name: str) -> Datatype | None:
    """The datatype called `name`, in any case. Without _be it is little-endian."""
    name = name.strip().lower().lstrip(".")
    if not (match := _SIGMF_NAME.fullmatch(_SIGMF_NAME_OF.get(name, name))):
        return None
    return Datatype.of(np.dtype(f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}"))


def checked_datatype(name: object) -> Datatype:
    if not isinstance(name, str) or not (datatype := find_datatype(name)):
        near = suggestion(str(name), [*_OTHER_NAMES, *_SIGMF_NAME_OF])
        raise ValueError(f"unknown datatype {name!r}{near}; choose from {', '.join(USUAL_NAMES)} or SigMF's others")
    return datatype
