"""The channels that a user wants watched or ignored."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ...checks import real_number

USUAL_WIDTH_HZ = 12.5e3
Channels = tuple[tuple[float, float], ...]
"""Centres and widths in Hz. A centre within half the sample rate of 0 is an offset from the tuned frequency."""


def checked_channels(name: str, channels: Any) -> Channels:
    """From a list whose entries are each a centre, or a pair of a centre and a width."""
    example = "such as [433.92e6, (434.4e6, 50e3)]"
    if isinstance(channels, str | bytes) or not (channels is None or isinstance(channels, Iterable)):
        raise ValueError(f"{name} must be a list of channels in Hz, {example}; not {channels!r}")
    checked = []
    for channel in () if channels is None else channels:
        pair = list(channel) if isinstance(channel, Iterable) else [channel, USUAL_WIDTH_HZ]
        if len(pair) != 2:
            raise ValueError(f"a channel in {name} is a centre, or a centre and a width, {example}; not {channel!r}")
        checked.append(
            (real_number(f"a centre in {name}", pair[0]), real_number(f"a width in {name}", pair[1], above=0))
        )
    return tuple(checked)


def as_offsets(channels: Channels, sample_rate: float, tuned_hz: float | None) -> Channels:
    return tuple((centre - (tuned_hz or 0) * (abs(centre) > sample_rate / 2), width) for centre, width in channels)


def is_wanted(low_hz: float, high_hz: float, watch: Channels, ignore: Channels) -> bool:
    """Whether a signal between two offsets touches a watched channel, and has its middle in no ignored one."""
    middle_hz, half_hz = (low_hz + high_hz) / 2, (high_hz - low_hz) / 2
    watched = any(abs(middle_hz - centre) <= half_hz + width / 2 for centre, width in watch)
    return (watched or not watch) and not any(abs(middle_hz - centre) <= width / 2 for centre, width in ignore)
