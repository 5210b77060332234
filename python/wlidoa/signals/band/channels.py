"""The channels that a user wants watched or ignored."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from ...checks import real_number

USUAL_WIDTH_HZ = 12.5e3
EDGE_SHARE = 0.02
"""So much of the band is left out at either edge, where what lies beyond it aliases."""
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


def misplaced(
    channels: Channels, sample_rate: float, tuned_hz: float | None, may_lie_outside: bool = False
) -> list[str]:
    """A sentence for each of `channels` that was surely meant in MHz, or that cannot be heard."""
    sentences, half_hz = [], sample_rate * (0.5 - EDGE_SHARE)
    for (centre, _), (offset_hz, width) in zip(channels, as_offsets(channels, sample_rate, tuned_hz), strict=True):
        if tuned_hz and abs(centre * 1e6 - tuned_hz) <= sample_rate / 2 < tuned_hz:
            sentences.append(f"the channel {centre:.10g} is read as Hz; for {centre:.10g} MHz write {centre:.10g}e6")
        elif may_lie_outside or abs(offset_hz) - width / 2 < half_hz:
            continue
        elif tuned_hz:
            band = f"{(tuned_hz - half_hz) / 1e6:.7g} to {(tuned_hz + half_hz) / 1e6:.7g} MHz"
            sentences.append(f"the channel at {(tuned_hz + offset_hz) / 1e6:.10g} MHz is outside the band, {band}")
        else:
            sentences.append(
                f"the channel at {centre / 1e6:.10g} MHz is outside the band, since the tuned frequency is unknown; "
                f"give that frequency, or the channel's offset from it, within {half_hz / 1e3:g} kHz"
            )
    return sentences


def check_choice(watch: Channels, ignore: Channels, tunings: Sequence[tuple[float, float | None]]) -> None:
    """For a recording, with its sample rates and tuned frequencies. Refuse `watch` if none of it is ever heard."""
    faults = [misplaced((one,), *tunings[0])[0] for one in watch if all(misplaced((one,), *each) for each in tunings)]
    if watch and len(faults) == len(watch):
        raise ValueError(f"no watched channel can be heard: {'; '.join(faults)}")
    for fault in faults + misplaced(ignore, *tunings[0], may_lie_outside=True):
        warnings.warn(fault, stacklevel=3)


def is_wanted(low_hz: float, high_hz: float, watch: Channels, ignore: Channels) -> bool:
    """Whether a signal between two offsets touches a watched channel, and has its middle in no ignored one."""
    middle_hz, half_hz = (low_hz + high_hz) / 2, (high_hz - low_hz) / 2
    watched = any(abs(middle_hz - centre) <= half_hz + width / 2 for centre, width in watch)
    return (watched or not watch) and not any(abs(middle_hz - centre) <= width / 2 for centre, width in ignore)
