"""Named channels, their squelch, and the scanner that steps a radio through them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from ..checks import hertz, line_of_text, one_of, real_number
from ..messages import OK, Result
from ..signals.band.channels import USUAL_WIDTH_HZ, Channels
from ..tracking.track import Channel
from ..tracking.view_model import ViewModel

MOST_PRESETS = 64
LISTEN_S = 2.0
"""The scanner moves on after this long without a signal."""
LONGEST_STAY_S = 10.0
"""Or a steady carrier would hold it for ever."""
TUNING_S = 20.0
"""It gives up on a tuning that brings no samples in this time."""

_BAND_SHARE = 0.8
_SIDESTEPS = (-1 / 16, 1 / 16, -1 / 32, 1 / 32, 0)
"""In sample rates. With the share above, they leave every channel inside the band."""
_TUNING_ERROR_HZ = 1e3


class Preset(TypedDict):
    name: str
    frequency_hz: float
    width_hz: float
    squelch_db: float | None
    """The least signal-to-noise ratio that counts. None lets everything through."""


def checked_presets(name: str, value: Any) -> tuple[Preset, ...]:
    if not isinstance(value, list | tuple) or len(value) > MOST_PRESETS:
        raise ValueError(f"{name} must be a list of up to {MOST_PRESETS}")
    presets = tuple(map(_checked_preset, value))
    names = [preset["name"] for preset in presets]
    if twice := [one for one in names if names.count(one) > 1]:
        raise ValueError(f"two presets are called {twice[0]!r}")
    return presets


def _checked_preset(fields: Any) -> Preset:
    if not isinstance(fields, Mapping) or not {"name", "frequency_hz"} <= set(fields):
        raise ValueError(f"a preset needs a name and a frequency_hz, and {fields!r:.80} lacks one")
    for key in fields:
        one_of("key of a preset", key, Preset.__annotations__)
    name = line_of_text("a preset's name", fields["name"]).strip()
    if not 0 < len(name) <= 32:
        raise ValueError(f"a preset's name must have 1 to 32 characters, and this one has {len(name)}")
    width_hz, squelch_db = fields.get("width_hz"), fields.get("squelch_db")
    return Preset(
        name=name,
        frequency_hz=hertz(f"the frequency of {name}", fields["frequency_hz"], 1e6, 1e11),
        width_hz=real_number(f"the width of {name} in Hz", USUAL_WIDTH_HZ if width_hz is None else width_hz, 100, 1e8),
        squelch_db=None if squelch_db is None else real_number(f"the squelch of {name} in dB", squelch_db, -30, 100),
    )


def channel_of(preset: Preset) -> Channel:
    return Channel(preset["frequency_hz"], None, preset["width_hz"])


def channels_of(presets: Sequence[Preset]) -> Channels:
    return tuple((preset["frequency_hz"], preset["width_hz"]) for preset in presets)


def opens_squelch(presets: Sequence[Preset], result: Result) -> bool:
    """Return False if the result is weaker than the squelch of the nearest of `presets`."""
    centre_hz = Channel.of(result).centre_hz
    nearest = min(presets, key=lambda preset: abs(preset["frequency_hz"] - centre_hz), default=None)
    squelch_db = nearest["squelch_db"] if nearest else None
    return squelch_db is None or result.snr_db is None or result.snr_db >= squelch_db


@dataclass(frozen=True)
class Stop:
    """One tuning of the radio, and the presets that it hears there."""

    tuned_hz: float
    presets: tuple[Preset, ...]


def plan_stops(presets: Sequence[Preset], sample_rate: float) -> list[Stop]:
    """Return the fewest tunings that cover the presets. Each keeps the blind middle of the band off them."""
    groups: list[list[Preset]] = []
    for preset in sorted(presets, key=lambda one: one["frequency_hz"]):
        if groups and _edges_hz([*groups[-1], preset])[1] <= _BAND_SHARE * sample_rate:
            groups[-1].append(preset)
        else:
            groups.append([preset])
    return [Stop(_tuning_hz(group, sample_rate), tuple(group)) for group in groups]


def _edges_hz(presets: Sequence[Preset]) -> tuple[float, float]:
    """The lower edge of the presets together, and their width."""
    edges_hz = [centre + side * width / 2 for centre, width in channels_of(presets) for side in (-1, 1)]
    return min(edges_hz), max(edges_hz) - min(edges_hz)


def _tuning_hz(presets: Sequence[Preset], sample_rate: float) -> float:
    low_hz, span_hz = _edges_hz(presets)
    return max(
        (round(low_hz + span_hz / 2 + step * sample_rate) for step in _SIDESTEPS),
        key=lambda tuned_hz: min(abs(tuned_hz - centre) - width / 2 for centre, width in channels_of(presets)),
    )


class Scanner:
    """Decides where the radio listens, from what `model` hears. `stop` is None while it is not scanning."""

    def __init__(self, model: ViewModel) -> None:
        self._model, self._results_seen = model, 0
        self._stops: list[Stop] = []
        self._heard: dict[tuple[str, float], tuple[float, Result]] = {}
        self._go_to(None)

    def plan(self, presets: Sequence[Preset], sample_rate: float) -> None:
        """Scan these presets from now on. With none, it stops."""
        if (stops := plan_stops(presets, sample_rate)) != self._stops:
            self._stops = stops
            self._go_to(stops[0] if stops else None)

    def step(self, presets: Sequence[Preset]) -> bool:
        """Note what each of `presets` has heard, and return whether the radio is to move to the new `stop`."""
        now_s = self._model.clock()
        results, self._results_seen = self._model.results.since(self._results_seen)
        for arrival_s, result in results:
            for preset in presets:
                if channel_of(preset).overlaps(Channel.of(result)):
                    self._heard = self._heard | {_key(preset): (arrival_s, result)}
        if self.stop is None or len(self._stops) < 2 or now_s < self._leaving_s(self.stop):
            return False
        self._go_to(self._stops[(self._stops.index(self.stop) + 1) % len(self._stops)])
        return True

    def last_heard(self, preset: Preset) -> dict[str, Any] | None:
        """Return the `age_s`, `snr_db` and `bearing_deg` of the preset's last signal. Any thread may ask."""
        if (heard := self._heard.get(_key(preset))) is None:
            return None
        arrival_s, result = heard
        tracks = (result.tracks or ()) if result.status == OK else ()
        strongest = max(tracks, key=lambda track: track.power_db, default=None)
        bearing_deg = strongest.bearing_deg if strongest and strongest.mirror_bearing_deg is None else None
        return {"age_s": self._model.clock() - arrival_s, "snr_db": result.snr_db, "bearing_deg": bearing_deg}

    def _go_to(self, stop: Stop | None) -> None:
        self.stop, self._asked_s, self._arrived_s = stop, self._model.clock(), math.inf

    def _leaving_s(self, stop: Stop) -> float:
        """Listening starts with the first spectrum from there, since a KrakenSDR aligns its tuners for seconds."""
        for arrival_s, spectrum in self._model.spectra.last(1):
            if arrival_s >= self._asked_s and abs((spectrum.frequency_hz or 0) - stop.tuned_hz) < _TUNING_ERROR_HZ:
                self._arrived_s = min(self._arrived_s, arrival_s)
        if self._arrived_s == math.inf:
            return self._asked_s + TUNING_S
        heard_s = [self._heard[key][0] for key in map(_key, stop.presets) if key in self._heard]
        return min(max([self._arrived_s, *heard_s]) + LISTEN_S, self._arrived_s + LONGEST_STAY_S)


def _key(preset: Preset) -> tuple[str, float]:
    return preset["name"], preset["frequency_hz"]
