"""The array's poses in SigMF metadata: those that our Recorder writes, or else SigMF's own fields."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ....checks import real_number
from ....messages import Pose
from ....tracking.poses import Poses
from ..base import Segment
from .dataset import EXTENSION, Dataset

POSES_KEY, POSE_TIME_KEY = f"{EXTENSION}:poses", f"{EXTENSION}:pose_time_s"

_AZIMUTH_KEY = "spatial:aperture_azimuth"
_ON_AXIS_M = 1e-3


def with_poses(segments: list[Segment], dataset: Dataset, collection: dict[str, Any]) -> list[Segment]:
    """The segments with their poses. Poses that cannot be read are left out with a warning, since the samples can."""
    try:
        own = Poses(map(_timed, dataset.fields.get(POSES_KEY) or ()))
        return [replace(one, poses=tuple(_poses(one, dataset, collection, own))) for one in segments]
    except (ValueError, TypeError) as error:
        warnings.warn(f"the headings and positions in {dataset.name} are not used: {error}", stacklevel=2)
        return segments


def _timed(fields: Any) -> Pose:
    if (pose := Pose.from_dict(fields)).time_s is None:
        raise ValueError(f"a pose of {POSES_KEY} has no time_s")
    return pose


def _poses(segment: Segment, dataset: Dataset, collection: dict[str, Any], own: Poses) -> Iterator[tuple[float, Pose]]:
    fields, rate_hz = dataset.capture_fields[dataset.capture_index(segment.start)], segment.sample_rate_hz
    if own and rate_hz and POSE_TIME_KEY in fields:
        first_s = real_number(POSE_TIME_KEY, fields[POSE_TIME_KEY])
        for pose in own.around(first_s, first_s + segment.length / rate_hz):
            yield segment.start + ((pose.time_s or 0.0) - first_s) * rate_hz, pose
    elif (pose := _stated(collection | dataset.fields | fields)) != Pose():
        # It holds for the whole capture, and does not blend into the next one's.
        yield from ((segment.start, pose), (segment.start + segment.length - 1, pose))


def _stated(fields: dict[str, Any]) -> Pose:
    known = {}
    if (point := fields.get("core:geolocation")) is not None:
        coordinates = point.get("coordinates") if isinstance(point, dict) else None
        if not isinstance(coordinates, list) or len(coordinates) < 2:
            raise ValueError("core:geolocation is not a GeoJSON point")
        if any(coordinates[:2]):  # programs write 0, 0 without a position
            known = {"longitude_deg": coordinates[0], "latitude_deg": coordinates[1]}
    if fields.get(_AZIMUTH_KEY) is not None:
        if _lies_along_x(fields.get("spatial:element_geometry")):
            warnings.warn(f"{_AZIMUTH_KEY} is not used for a line along x; give the heading", stacklevel=2)
        else:
            known["heading_deg"] = real_number(_AZIMUTH_KEY, fields[_AZIMUTH_KEY]) % 360
    return Pose.from_dict(known)


def _lies_along_x(geometry: Any) -> bool:
    """Angles are then from the line's broadside, and writers differ on whether the azimuth is."""
    points = [entry["point"] for entry in geometry or () if isinstance(entry, dict) and "point" in entry]
    return len(points) > 1 and bool(np.ptp(np.array(points, float).reshape(-1, 3)[:, 1]) < _ON_AXIS_M)
