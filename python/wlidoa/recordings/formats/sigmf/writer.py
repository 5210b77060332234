"""Writes interleaved cf32 SigMF that says where the antennas are, and that survives a crash or a full disk."""

from __future__ import annotations

import math
import os
import time
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
from sigmf.sigmffile import SigMFFile

from .... import __version__
from ....arrays.base import Array
from ....files.writing import checked_output, create_unused
from ....tracking.poses import Poses
from ...geometry import geometry_fields, points_m
from ..base import NS_PER_S
from .dataset import EXTENSION, EXTENSION_VERSION
from .poses import POSE_TIME_KEY, POSES_KEY

_SUFFIXES = (".sigmf-data", ".sigmf-meta")
# Saving the metadata takes longer with every capture, so it gets only this share of the time.
_METADATA_DUTY = 0.02


def checked_stem(path: str | os.PathLike[str]) -> Path:
    """The name that a recording's two files share."""
    path = checked_output(path)
    return path.with_suffix("") if path.suffix in (*_SUFFIXES, ".sigmf") else path


class SigmfWriter:
    """One recording, under `stem` or the next free numbered name. Start a capture before the first write."""

    def __init__(self, stem: Path, array: Array, sample_rate_hz: float | None, description: str = "") -> None:
        self.sample_rate_hz = sample_rate_hz
        self._array = array
        self._fields = _global_fields(array, sample_rate_hz, description)
        self._captures: list[dict[str, Any]] = []
        self._poses: dict[float, dict[str, Any]] = {}
        self._length, self._posed_s = 0, -math.inf
        self._unsaved, self._next_save_s = False, 0.0
        self._data_path, self.meta_path = create_unused(stem.absolute(), _SUFFIXES)

    def start_capture(
        self,
        frequency_hz: float | None,
        time_ns: int | None,
        calibration: str | None = None,
        location: tuple[float, float] | None = None,
    ) -> None:
        """Describe the samples that follow: the first, or those after a retune or a gap.

        `location` is the array's latitude and longitude in degrees, if they are known.
        """
        points = points_m(self._array, frequency_hz)
        geometry = [{"point": point} for point in points] if points else [{"unknown": True}] * self._array.sensors
        capture = {
            "core:sample_start": self._length,
            "core:frequency": frequency_hz,
            "core:datetime": None if time_ns is None else _iso_time(time_ns),
            # A GeoJSON point has its longitude first.
            "core:geolocation": location and {"type": "Point", "coordinates": [location[1], location[0]]},
            "spatial:element_geometry": geometry,
            f"{EXTENSION}:calibration": calibration,
        }
        self._captures.append({key: value for key, value in capture.items() if value is not None})
        self._unsaved = True

    def take_poses(self, poses: Poses, now_s: float | None = None) -> None:
        """Keep the poses that the last capture needs so far. `now_s` is when its next sample is, on their clock."""
        if self._end_s is None and now_s is not None and poses:
            self._captures[-1][POSE_TIME_KEY] = self._posed_s = now_s - self._capture_s
            self._unsaved = True
        if (end_s := self._end_s) is None:
            return
        for pose in poses.around(self._posed_s, end_s):
            time_s, fields = pose.time_s or 0.0, pose.as_dict()
            self._unsaved |= self._poses.get(time_s) != fields
            self._poses[time_s] = fields
            if time_s <= end_s:
                self._posed_s = max(self._posed_s, time_s)

    def awaits(self, poses: Poses) -> bool:
        """Whether the pose that follows the last sample is still to come."""
        return self._end_s is not None and poses.awaits(self._end_s)

    @property
    def _capture_s(self) -> float:
        """The length of the last capture."""
        return float(self._length - self._captures[-1]["core:sample_start"]) / (self.sample_rate_hz or math.inf)

    @property
    def _end_s(self) -> float | None:
        """When the last capture ends, on the poses' clock, once that is known."""
        first_s = self._captures[-1].get(POSE_TIME_KEY) if self._captures else None
        return None if first_s is None else first_s + self._capture_s

    def write(self, samples: np.ndarray) -> None:
        """Append samples of shape (T, M)."""
        if time.monotonic() >= self._next_save_s:
            self.save_metadata()
        samples = np.ascontiguousarray(samples, "<c8")
        try:
            with self._data_path.open("ab") as file:
                file.write(samples.data)
        except OSError as error:
            os.truncate(self._data_path, self._length * samples[0].nbytes)
            raise OSError(
                f"{self._data_path} cannot grow ({error.strerror}); its first {self._length} samples are kept"
            ) from error
        self._length += len(samples)

    def save_metadata(self) -> None:
        """Bring the metadata file up to date, in one step, so that it is never seen half written."""
        if not self._unsaved:
            return
        started_s = time.monotonic()
        poses = {POSES_KEY: [self._poses[time_s] for time_s in sorted(self._poses)]} if self._poses else {}
        text = SigMFFile({"global": self._fields | poses, "captures": self._captures, "annotations": []}).dumps()
        partial = self.meta_path.with_name(f".{self.meta_path.name}.partial")
        try:
            partial.write_text(text + "\n", encoding="utf-8")
            partial.replace(self.meta_path)
        finally:
            partial.unlink(missing_ok=True)
        self._unsaved = False
        self._next_save_s = started_s + (time.monotonic() - started_s) / _METADATA_DUTY


def _global_fields(array: Array, sample_rate_hz: float | None, description: str) -> dict[str, Any]:
    optional = {"core:sample_rate": sample_rate_hz, "core:description": description}
    return {
        "core:datatype": "cf32_le",
        "core:num_channels": array.sensors,
        "core:recorder": f"gr-wlidoa {__version__}",
        "core:extensions": [
            {"name": "spatial", "version": "1.1.0", "optional": True},
            {"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True},
        ],
        "spatial:num_elements": array.sensors,
        "spatial:channel_index": 0,
        f"{EXTENSION}:array": geometry_fields(array),
        **{key: value for key, value in optional.items() if value},
    }


def _iso_time(time_ns: int) -> str:
    seconds, fraction_ns = divmod(time_ns, NS_PER_S)
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%dT%H:%M:%S}.{fraction_ns:09d}Z"
