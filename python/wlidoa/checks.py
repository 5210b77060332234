"""Argument checks whose messages name the argument and what it may be."""

from __future__ import annotations

import difflib
import math
import numbers
import unicodedata
import warnings
from collections.abc import Collection
from typing import Any

LEAST_LIKELY_HZ = 7e3
"""A number of hertz below this was probably meant in MHz: no tuner reaches 7 GHz, and no sound card samples slower."""


def _is_real(value: Any) -> bool:
    # The plain types first: every frame comes here, and the abstract class is slow to ask.
    return isinstance(value, (int, float, numbers.Real)) and not isinstance(value, bool)


def whole_number(name: str, value: Any, minimum: int = 0, maximum: int | None = None) -> int:
    """`value` as an int, or a ValueError."""
    whole = _is_real(value) and value % 1 == 0
    if not whole or value < minimum or (maximum is not None and value > maximum):
        allowed = f"of {minimum} or more" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}")
    return int(value)


def real_number(
    name: str, value: Any, minimum: float = -math.inf, maximum: float = math.inf, above: float = -math.inf
) -> float:
    """`value` as a finite float, or a ValueError. `above` is a lower limit that is itself excluded."""
    finite = _is_real(value) and math.isfinite(value)
    if not finite or not minimum <= value <= maximum or value <= above:
        limits = (("above", above), ("at least", minimum), ("at most", maximum))
        allowed = " and ".join(f"{words} {limit:g}" for words, limit in limits if math.isfinite(limit))
        raise ValueError(f"{name} must be a finite number{', ' if allowed else ''}{allowed}, not {value!r}")
    return float(value)


def hertz(name: str, value: Any, minimum: float = 0.0, maximum: float = math.inf) -> float:
    """Return a radio frequency or a sample rate in Hz, which is above 0 and within the limits.

    One that looks as if it had another unit is named: in the ValueError if it is refused, and otherwise in a warning.
    """
    value_hz = hertz_within(name, value, minimum, maximum)
    if value_hz < LEAST_LIKELY_HZ:
        warnings.warn(f"{name} is only {value_hz:g} Hz{_meant(value_hz, 'MHz', 6)} (or e3 for kHz)", stacklevel=1)
    return value_hz


def hertz_within(name: str, value: Any, minimum: float, maximum: float) -> float:
    """As `hertz`, without the warning, for a width that may well be small."""
    try:
        return real_number(name, value, minimum or -math.inf, maximum, above=-math.inf if minimum else 0)
    except ValueError as error:
        if _is_real(value) and maximum < value < math.inf:
            raise ValueError(f"{error}; that is {value / 1e6:.10g} MHz, above {maximum / 1e6:g} MHz") from None
        units = {"MHz": 6, "kHz": 3, "GHz": 9} if _is_real(value) and 0 < value < minimum else {}
        meant = (_meant(value, unit, power) for unit, power in units.items() if minimum <= value * 10**power <= maximum)
        raise ValueError(f"{error}{next(meant, '')}") from None


def _meant(value: float, unit: str, power: int) -> str:
    return f"; if you mean {value:.10g} {unit}, write {value:.10g}e{power}"


def line_of_text(name: str, value: Any) -> str:
    """Return `value` if it is one line of text in any script, with any kind of space, and otherwise raise."""
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text, not {value!r:.80}")
    for character in value:
        # Control characters, halves of a character and line breaks. XML cannot hold the last two code points either.
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in "\ufffe\uffff":
            raise ValueError(f"{name} must be one line of text, without the character {character!a}")
    return value


def one_of(name: str, value: Any, choices: Collection[str], any_case: bool = False) -> str:
    """The one of `choices` that `value` names, as it is spelled there, or a ValueError that lists them."""
    if isinstance(value, str):
        for choice in choices:
            if choice == value or (any_case and choice.casefold() == value.strip().casefold()):
                return choice
    raise ValueError(f"unknown {name} {value!r}{suggestion(str(value), choices)}; choose from {', '.join(choices)}")


def suggestion(word: str, choices: Collection[str]) -> str:
    """Words for a message that name the choice nearest to a mistyped `word`; empty if none is near."""
    # The dashes of a flag would make any two short flags look alike.
    spellings = {choice.casefold().lstrip("-"): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold().lstrip("-"), spellings, n=1)
    return f" (did you mean {spellings[nearest[0]]}?)" if nearest else ""
