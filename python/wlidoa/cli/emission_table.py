"""Emissions as a table for people: one row a source, printed as they are found, and then the tracks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..estimation.results import OK, STATUS_MEANINGS
from ..gui.shapes import bearing_label

_EMISSION = "{:>9}  {:>11}  {:>11}  {:>12}  {:>11}  {:>8}  ".format
_SOURCE = "{:>11}  {:>9}  ".format
_TRACK = "{:>5}  {:>11}  {:>11}  {:>9}  {:>12}  {:>9}  {:>8}  {:>7}  {}".format
_MOST_TRACKS = 1000


class EmissionTable:
    def __init__(self, tracks: bool, bearings: bool) -> None:
        self._with_tracks, self._with_bearings = tracks, bearings
        self._statuses: dict[str, None] = {}
        self._tracks: dict[int, Mapping[str, Any]] = {}

    def rows(self, result: Mapping[str, Any]) -> str:
        """An emission's rows, after the heading if it is the first."""
        lines = []
        if not self._statuses:
            heading = _EMISSION("start (s)", "length (ms)", "freq. (MHz)", "offset (kHz)", "width (kHz)", "SNR (dB)")
            lines.append(f"{heading}{_SOURCE('angle (deg)', 'std (deg)')}{'track  ' * self._with_tracks}status")
        self._statuses[result["status"]] = None
        place = _EMISSION(
            f"{result['start_s']:.3f}",
            f"{1e3 * result['duration_s']:.1f}",
            _mhz(result),
            f"{result['offset_hz'] / 1e3:+.1f}",
            f"{result['bandwidth_hz'] / 1e3:.1f}",
            f"{result['snr_db']:.1f}",
        )
        sources = [
            (f"{angle:+.2f}", f"{std:.2f}") for angle, std in zip(result["angles_deg"], result["std_deg"], strict=True)
        ]
        tracks, status = (
            result.get("tracks", []),
            result["status"] + (f" ({result['fault']})" if result["fault"] else ""),
        )
        for index, source in enumerate(sources or [("-", "-")]):
            track = f"{tracks[index]['id'] if tracks else '-':>5}  " * self._with_tracks
            lines.append(f"{place}{_SOURCE(*source)}{track}{status}")
        self._tracks.update(
            {track["id"]: track for track in tracks if len(self._tracks) < _MOST_TRACKS or track["id"] in self._tracks}
        )
        return "\n".join(lines)

    def ending(self) -> str:
        """The tracks, and what each status other than ok that has appeared means."""
        if not self._statuses:
            return "no signal stands out from the noise\n"
        lines = []
        if self._tracks:
            columns = (
                "track",
                "freq. (MHz)",
                "angle (deg)",
                "std (deg)",
                "rate (deg/s)",
                "first (s)",
                "last (s)",
                "results",
            )
            lines += ["", _TRACK(*columns, "bearing" * self._with_bearings), *map(_track_row, self._tracks.values())]
        if len(self._tracks) == _MOST_TRACKS:
            lines.append(f"only the first {_MOST_TRACKS} tracks are listed; --json has them all")
        notes = [f"{status}: {STATUS_MEANINGS[status]}" for status in self._statuses if status != OK]
        return "".join(f"{line.rstrip()}\n" for line in [*lines, *[""] * bool(notes), *notes])


def _mhz(fields: Mapping[str, Any]) -> str:
    return f"{fields['frequency_hz'] / 1e6:.4f}" if "frequency_hz" in fields else "-"


def _track_row(track: Mapping[str, Any]) -> str:
    bearings = " or ".join(bearing_label(track[key]) for key in ("bearing_deg", "mirror_bearing_deg") if key in track)
    motion = f"{track['angle_deg']:+.2f}", f"{track['std_deg']:.2f}", f"{round(track['rate_deg_s'], 1) + 0:+.1f}"
    where = _mhz(track) if "frequency_hz" in track else f"{track['offset_hz'] / 1e6:+.4f}"
    return _TRACK(
        track["id"], where, *motion, f"{track['first_s']:.3f}", f"{track['last_s']:.3f}", track["count"], bearings
    )
