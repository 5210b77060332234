"""Hunts in the formats that map programs open: GeoJSON (RFC 7946), KML 2.2 and GPX 1.1."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ..files.writing import json_line
from ..locating.hunt import Hunt

_DECIMALS = 7
_KML_COLOURS = {"region": "ff2b39c0", "route": "ff7a4a1f", "bearings": "60808080"}
"""Opacity, blue, green and red."""


def geojson(*hunts: Hunt) -> str:
    """Return a feature collection. Each feature's `kind` is "fix", "region", "route" or "bearings"."""
    features = []
    for hunt in hunts:
        shapes: list[tuple[dict[str, Any], str, Any]] = []
        if fix := hunt.fix:
            point = [round(fix.longitude_deg, _DECIMALS), round(fix.latitude_deg, _DECIMALS)]
            shapes.append(({"kind": "fix", "radius_m": round(fix.radius_m, 1)}, "Point", point))
        for kind, lines in _lines(hunt):
            is_ring = kind == "region" and len(lines) == 1
            shapes.append(({"kind": kind}, "Polygon" if is_ring else "MultiLineString", lines))
        for properties, shape, points in shapes:
            geometry = {"type": shape, "coordinates": points}
            features.append({"type": "Feature", "properties": {"name": hunt.name, **properties}, "geometry": geometry})
    return json_line({"type": "FeatureCollection", "features": features}) + "\n"


def kml(*hunts: Hunt) -> str:
    """Return a document with a folder for each hunt."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    for hunt in hunts:
        folder = _with(SubElement(document, "Folder"), name=hunt.name)
        if fix := hunt.fix:
            mark = _with(SubElement(folder, "Placemark"), name=hunt.name, description=_within(fix.radius_m))
            _with(SubElement(mark, "Point"), coordinates=_pairs([[fix.longitude_deg, fix.latitude_deg]]))
        for kind, lines in _lines(hunt):
            mark = _with(SubElement(folder, "Placemark"), name=kind)
            _with(SubElement(SubElement(mark, "Style"), "LineStyle"), color=_KML_COLOURS[kind], width="2")
            several = SubElement(mark, "MultiGeometry")
            for line in lines:
                _with(SubElement(several, "LineString"), tessellate="1", coordinates=_pairs(line))
    return _document(root)


def gpx(*hunts: Hunt) -> str:
    """Return a waypoint for each fix, and tracks for the regions, the routes and the bearings."""
    root = Element("gpx", xmlns="http://www.topografix.com/GPX/1/1", version="1.1", creator="gr-wlidoa")
    for hunt in hunts:  # the schema wants all waypoints first
        if fix := hunt.fix:
            point = _gpx_point(root, "wpt", fix.longitude_deg, fix.latitude_deg)
            _with(point, name=hunt.name, desc=_within(fix.radius_m))
    for hunt in hunts:
        for kind, lines in _lines(hunt):
            track = _with(SubElement(root, "trk"), name=f"{hunt.name}: {kind}")
            for line in lines:
                segment = SubElement(track, "trkseg")
                for longitude_deg, latitude_deg in line:
                    _gpx_point(segment, "trkpt", longitude_deg, latitude_deg)
    return _document(root)


WRITERS = {".geojson": geojson, ".kml": kml, ".gpx": gpx}


def _lines(hunt: Hunt) -> Iterator[tuple[str, list[list[list[float]]]]]:
    """Each kind of line that the hunt has, as lists of longitudes and latitudes."""
    for kind, lines in (("region", [hunt.region()]), ("route", [hunt.route]), ("bearings", hunt.rays())):
        if parts := [part for line in lines if len(line) > 1 for part in _cut_at_date_line(line)]:
            yield kind, parts


def _cut_at_date_line(line: np.ndarray) -> list[list[list[float]]]:
    """A line that jumped from 180 to -180 would be drawn the long way round the Earth."""
    points = line[:, ::-1].round(_DECIMALS).tolist()
    parts = [points[:1]]
    for (x, y), (next_x, next_y) in itertools.pairwise(points):
        if abs(next_x - x) > 180:
            edge = 180.0 if x > 0 else -180.0
            crossing = round(y + (next_y - y) * (edge - x) / (next_x + 2 * edge - x or 1), _DECIMALS)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append([next_x, next_y])
    return parts


def _within(radius_m: float) -> str:
    return f"The transmitter is within {radius_m:.0f} m of here, 95 times in 100."


def _with(parent: Element, **texts: str) -> Element:
    for tag, text in texts.items():
        SubElement(parent, tag).text = text
    return parent


def _pairs(points: list[list[float]]) -> str:
    return " ".join(f"{x:.{_DECIMALS}f},{y:.{_DECIMALS}f}" for x, y in points)


def _gpx_point(parent: Element, tag: str, longitude_deg: float, latitude_deg: float) -> Element:
    longitude_deg = (round(longitude_deg, _DECIMALS) + 180) % 360 - 180  # GPX has -180, and not 180
    return SubElement(parent, tag, lat=f"{latitude_deg:.{_DECIMALS}f}", lon=f"{longitude_deg:.{_DECIMALS}f}")


def _document(root: Element) -> str:
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"
