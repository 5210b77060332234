"""SigMF: a recording of interleaved channels, a collection of recordings, or an archive of either."""

from __future__ import annotations

import functools
import hashlib
import posixpath
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....checks import real_number
from ...geometry import Geometry, Grid, Positions, from_positions, tolerance_m
from ..base import NS_PER_S, Content, Hints, Segment, in_natural_order, only_path
from ..stored import ARCHIVE_ERRORS, common_length, side_by_side
from .dataset import EXTENSION, Capture, Dataset, faces_broadside, is_krakens, parse_json
from .folders import Folder, open_archive, open_directory
from .poses import with_poses

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"


def open_sigmf(paths: Sequence[Path], hints: Hints) -> Content:
    try:
        datasets, collection = _datasets(paths)
        members = [dataset.samples(collection) for dataset in datasets]
    except ARCHIVE_ERRORS as error:
        raise ValueError(f"{paths[0]} is truncated or is not a SigMF archive ({error}); copy it again") from error
    for other in datasets[1:]:
        _check_agreement(datasets[0], other)
    segments = with_poses(_segments(datasets), datasets[0], collection)
    frequency_hz = next((segment.frequency_hz for segment in segments if segment.frequency_hz), None)
    geometry = functools.partial(geometry_of, datasets, collection, frequency_hz)
    return Content(side_by_side(members), segments, geometry)


def _datasets(paths: Sequence[Path]) -> tuple[list[Dataset], dict[str, Any]]:
    if collections := [path for path in paths if path.suffix.lower() == _COLLECTION]:
        path = only_path(collections)
        return _collection(open_directory(path.parent), path.name)
    if all(path.suffix.lower() in (_META, _DATA) for path in paths):
        metas = dict.fromkeys(path.with_suffix(_META) if path.suffix.lower() == _DATA else path for path in paths)
        return [Dataset(open_directory(path.parent), path.name) for path in metas], {}
    folder, names = open_archive(only_path(paths))
    # Archives made on macOS shadow each file with one that starts "._".
    names = [name for name in names if not posixpath.basename(name).startswith("._")]
    if found := [name for name in names if name.endswith(_COLLECTION)]:
        return _collection(folder, found[0])
    recordings = in_natural_order(Path(name) for name in names if name.endswith(_META))
    datasets = [Dataset(folder, name.as_posix()) for name in recordings]
    if not datasets:
        raise ValueError(f"{paths[0]} has no {_META} file in it, so it is truncated or not SigMF; copy it again")
    if len(datasets) > 1 and len({dataset.channel_index for dataset in datasets} - {None}) < len(datasets):
        raise ValueError(
            f"{paths[0]} holds {len(datasets)} recordings and no collection that puts them in order; "
            "unpack it with tar and name the recordings, one a channel"
        )
    return sorted(datasets, key=lambda dataset: dataset.channel_index or 0), {}


def _collection(folder: Folder, name: str) -> tuple[list[Dataset], dict[str, Any]]:
    fields = parse_json(folder.label(name), folder.read(name)).get("collection")
    streams = fields.get("core:streams") if isinstance(fields, dict) else None
    if not isinstance(fields, dict) or not isinstance(streams, list) or not streams:
        raise ValueError(f"{folder.label(name)} lists no recordings; add them to its core:streams")
    members = []
    for stream in streams:
        if isinstance(stream, list):
            stream = dict(zip(("name", "hash"), stream, strict=False))
        if not isinstance(stream, dict) or not isinstance(stream.get("name"), str):
            raise ValueError(f"{folder.label(name)} has a stream without a name; give each a name and a hash")
        member = folder.find(stream["name"].removesuffix(_META) + _META, beside=name)
        if member in members:
            raise ValueError(f"{folder.label(name)} lists {stream['name']!r} twice; list each recording once")
        if stream.get("hash") and str(stream["hash"]).lower() != hashlib.sha512(folder.read(member)).hexdigest():
            warnings.warn(f"{folder.label(member)} has changed since its collection was made", stacklevel=2)
        members.append(member)
    return [Dataset(folder, member) for member in members], fields


def _disagreement(first: Dataset, other: Dataset, what: str, ours: object, theirs: object) -> ValueError:
    return ValueError(
        f"the recordings disagree in {what}: {first.name} has {ours} and {other.name} has {theirs}; "
        "directions need channels that were sampled together"
    )


def _check_agreement(first: Dataset, other: Dataset) -> None:
    for what, ours, theirs in (
        ("sample rate", first.sample_rate_hz, other.sample_rate_hz),
        ("datatype", first.datatype, other.datatype),
    ):
        if ours != theirs and None not in (ours, theirs):
            raise _disagreement(first, other, what, ours, theirs)


def _joint_capture(datasets: Sequence[Dataset], start: int) -> Capture:
    """What holds at sample `start`, which every member that says anything must agree on."""
    captures = [dataset.capture_at(start) for dataset in datasets]
    segment = captures[0].segment
    rate_hz = next((dataset.sample_rate_hz for dataset in datasets if dataset.sample_rate_hz), None)
    # Time stamps are often rounded to a microsecond.
    slack_ns = max(1000, NS_PER_S / (2 * rate_hz) if rate_hz else 0)
    for what, field, slack in (("frequency (Hz)", "frequency_hz", 1), ("start time (Unix ns)", "time_ns", slack_ns)):
        values = [getattr(capture.segment, field) for capture in captures]
        stated = [(dataset, value) for dataset, value in zip(datasets, values, strict=True) if value is not None]
        for dataset, value in stated:
            if abs(value - stated[0][1]) > slack:
                raise _disagreement(stated[0][0], dataset, what, stated[0][1], value)
        segment = replace(segment, **{field: stated[0][1]}) if stated else segment
    for dataset, capture in zip(datasets, captures, strict=True):
        if capture.lost != captures[0].lost:
            raise _disagreement(datasets[0], dataset, "lost samples", captures[0].lost, capture.lost)
    length = min(capture.segment.length for capture in captures)
    fault = next((capture.segment.fault for capture in captures if capture.segment.fault), None)
    return Capture(
        replace(segment, length=length, sample_rate_hz=rate_hz, fault=fault),
        lost=captures[0].lost,
        continues=all(capture.continues for capture in captures),
        for_calibration=any(capture.for_calibration for capture in captures),
    )


def _segments(datasets: Sequence[Dataset]) -> list[Segment]:
    names, lengths = [dataset.name for dataset in datasets], [dataset.length for dataset in datasets]
    length = common_length(names, lengths, "the recordings disagree in length")
    starts = sorted({capture.segment.start for dataset in datasets for capture in dataset.captures})
    captures = [_joint_capture(datasets, start) for start in starts if start < length]
    antennas = [capture for capture in captures if not capture.for_calibration] or captures
    if len(antennas) < len(captures):
        warnings.warn(f"{datasets[0].name} has captures of a calibration signal, which are skipped", stacklevel=2)
    signals = [capture for capture in antennas if not capture.segment.fault] or antennas
    if len(signals) < len(antennas):
        warnings.warn(f"{datasets[0].name} has captures marked as uncalibrated, which are skipped", stacklevel=2)
    segments: list[Segment] = []
    for capture in signals:
        if capture.continues and segments and segments[-1].start + segments[-1].length == capture.segment.start:
            segments[-1] = replace(segments[-1], length=segments[-1].length + capture.segment.length)
        else:
            segments.append(capture.segment)
    return segments


def geometry_of(
    datasets: Sequence[Dataset], collection: dict[str, Any], frequency_hz: float | None, columns: Sequence[int]
) -> Geometry | None:
    """The layout of the channels `columns`, counted across all of `datasets`; None if it is not stated."""
    if len(datasets) == 1 and f"{EXTENSION}:array" in datasets[0].fields:
        return _own_geometry(datasets[0], columns)
    points: list[np.ndarray] = []
    for dataset in datasets:
        points += list(_points_m(dataset, collection.get("spatial:element_geometry"), len(points)))
    picked = np.array(points)[list(columns)]
    if np.isnan(picked).any():
        return None
    if any(fields.get("spatial:aperture_rotation") for fields in datasets[0].capture_fields):
        warnings.warn(f"the array of {datasets[0].name} was rotated; angles are in its own frame", stacklevel=2)
    extent_m, allowed_m = np.ptp(picked, axis=0), 2 * tolerance_m(picked[:, :2], frequency_hz)
    if len(picked) < 2 or not allowed_m:
        raise ValueError(
            f"seen from above, the antennas of {datasets[0].name} are not all in different places; "
            "pick others with --channels, or describe the array with --elements, --circle or --positions"
        )
    if extent_m[2] > allowed_m:
        warnings.warn(
            f"the antennas of {datasets[0].name} differ in height by {extent_m[2]:.3g} m, which is ignored; "
            "the angles hold only for sources on the horizon",
            stacklevel=2,
        )
    if extent_m[1] > allowed_m:
        return from_positions(picked[:, :2], frequency_hz)
    # A quarter turn, so that a line along x faces forward and keeps its lowest point on the right.
    geometry = from_positions(picked[:, [1, 0]] * [-1, 1], frequency_hz)
    by_kraken = is_krakens(collection, datasets[0].fields, *datasets[0].capture_fields)
    if not (by_kraken and faces_broadside(collection)):
        warnings.warn(
            f"the antennas of {datasets[0].name} lie along x, so angles are from their broadside: "
            "the azimuth is 90 degrees plus the angle, to the right or to the left",
            stacklevel=2,
        )
    return geometry


def _own_geometry(dataset: Dataset, columns: Sequence[int]) -> Geometry:
    fields = dataset.fields[f"{EXTENSION}:array"]
    if isinstance(fields, dict) and "positions_m" in fields:
        return _own_positions(dataset, fields, columns)
    elements = fields.get("elements") if isinstance(fields, dict) else None
    whole = isinstance(elements, list) and all(isinstance(element, int) for element in elements)
    if not elements or not whole or len(elements) != dataset.channels:
        raise ValueError(f"{EXTENSION}:array in {dataset.name} does not list one element a channel; give --elements")
    spacing, spacing_m = (
        real_number(f"{key} in {dataset.name}", fields[key], above=0) if key in fields else None
        for key in ("spacing", "spacing_m")
    )
    return Grid(tuple(elements[column] for column in columns), spacing, spacing_m, fields.get("size"))


def _own_positions(dataset: Dataset, fields: dict[str, Any], columns: Sequence[int]) -> Positions:
    pairs, name = fields["positions_m"], f"{EXTENSION}:array in {dataset.name}"
    shape = [isinstance(pair, list) and len(pair) for pair in pairs] if isinstance(pairs, list) else None
    if shape != [2] * dataset.channels:
        raise ValueError(f"{name} does not list an x and a y for each channel; give --circle or --positions")
    positions_m = [[real_number(f"a position of {name}", value) for value in pairs[column]] for column in columns]
    frequency_hz = real_number(f"frequency_hz of {name}", fields.get("frequency_hz"), above=0)
    return Positions(np.array(positions_m), frequency_hz)


def _points_m(dataset: Dataset, of_collection: object, channels_before: int) -> np.ndarray:
    """Shape (channels, 3), with NaN for the points that are unknown."""
    stated = [fields.get("spatial:element_geometry") for fields in dataset.capture_fields]
    # Some writers put the geometry among the global fields, where the extension does not.
    fallback = of_collection or dataset.fields.get("spatial:element_geometry")
    layouts = [layout for layout in stated if layout] or ([fallback] if fallback else [])
    if not layouts:
        return np.full((dataset.channels, 3), np.nan)
    if any(layout != layouts[0] for layout in layouts):
        raise ValueError(f"the antennas of {dataset.name} move between captures; give the array")
    try:
        points = np.array([entry.get("point", [np.nan] * 3) for entry in layouts[0]], float).reshape(len(layouts[0]), 3)
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"spatial:element_geometry of {dataset.name} is not a list of points of x, y and z; give the array"
        ) from error
    if len(points) != dataset.channels:
        first = channels_before if dataset.channel_index is None else dataset.channel_index
        points = points[first : first + dataset.channels]
    if len(points) != dataset.channels or np.isinf(points).any():
        raise ValueError(f"spatial:element_geometry of {dataset.name} lacks a point for a channel; give the array")
    return points
