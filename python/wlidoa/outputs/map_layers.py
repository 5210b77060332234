"""What the page's map is made of: the Leaflet library, tiles from a file or a server, and the hunt."""

from __future__ import annotations

import base64
import contextlib
import html
import os
import re
import sqlite3
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import line_of_text
from ..locating.hunt import Hunt

OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"

_DEBIAN_LEAFLET = "/usr/share/javascript/leaflet"
_TILE_SERVER = re.compile(r"(https?://[A-Za-z0-9.-]+(?::\d{1,5})?)/\S*")
_IMAGE_TYPES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"RIFF": "image/webp"}
_DEEPEST_ZOOM = 30


def leaflet_file(name: str) -> bytes:
    """Return one of Leaflet's files from where the system keeps them, or raise a LookupError."""
    folder = Path(os.environ.get("WLIDOA_LEAFLET") or _DEBIAN_LEAFLET)
    try:
        return (folder / name).read_bytes()
    except OSError:
        raise LookupError(f"{name} is not in {folder}; install the package libjs-leaflet") from None


def checked_tile_server(name: str, value: Any) -> str:
    """Return the pattern of a server's tile addresses, which may be empty, or raise a ValueError."""
    pattern = line_of_text(name, value).strip()
    if pattern and not (_TILE_SERVER.fullmatch(pattern) and sorted(re.findall(r"{(.*?)}", pattern)) == ["x", "y", "z"]):
        raise ValueError(f"{name} must be an address with {{z}}, {{x}} and {{y}} in its path, such as {OPENSTREETMAP}")
    return pattern


def origin_of(tile_server: str) -> str:
    """Return the scheme, host and port of a checked tile server, or nothing for none."""
    return _TILE_SERVER.sub(r"\1", tile_server)


class TileFile:
    """An MBTiles file of pictures. It is only read, and any thread may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise FileNotFoundError(f"there is no tile file {path}")
        first = self._first("SELECT CAST(tile_data AS BLOB) FROM tiles")
        if first is None:
            raise ValueError(f"{path} holds no tiles")
        if not _image_type(first):
            raise ValueError(f"{path} holds vector tiles (pbf) or other data; the map needs PNG, JPEG or WebP tiles")
        credit = str(self._first("SELECT value FROM metadata WHERE name = 'attribution'") or "")
        self.description = {
            "min_zoom": self._first("SELECT CAST(MIN(zoom_level) AS INTEGER) FROM tiles"),
            "max_zoom": self._first("SELECT CAST(MAX(zoom_level) AS INTEGER) FROM tiles"),
            "credit": html.unescape(re.sub(r"<[^<>]*>", "", credit))[:200],
        }

    def tile(self, zoom: int, column: int, row: int) -> tuple[bytes, str]:
        """Return a tile and its media type, or raise a LookupError. `row` counts from the north, as on the web."""
        if zoom <= _DEEPEST_ZOOM and max(column, row) < 2**zoom:
            query = "SELECT CAST(tile_data AS BLOB) FROM tiles WHERE (zoom_level, tile_column, tile_row) = (?, ?, ?)"
            data = self._first(query, zoom, column, 2**zoom - 1 - row)  # the file counts from the south
            if data and (media_type := _image_type(data)):
                return data, media_type
        raise LookupError("the tile file does not have this tile")

    def _first(self, query: str, *values: int) -> Any:
        try:
            with contextlib.closing(sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro", uri=True)) as database:
                return next(database.execute(query, values), [None])[0]
        except sqlite3.Error as error:
            raise ValueError(f"{self.path} cannot be read as an MBTiles file: {error}") from None


def _image_type(data: bytes) -> str | None:
    return next((media_type for start, media_type in _IMAGE_TYPES.items() if data.startswith(start)), None)


def hunt_layers(hunt: Hunt) -> dict[str, Any]:
    """Return the hunt as the page draws it. A place is a latitude and a longitude, and a likelihood is one byte."""
    picture = None
    if likelihood := hunt.likelihood:
        picture = {
            "corners": [[likelihood.south_deg, likelihood.west_deg], [likelihood.north_deg, likelihood.east_deg]],
            "size": len(likelihood.values),
            "pixels": base64.b64encode(np.round(255 * likelihood.values).astype(np.uint8).tobytes()).decode(),
        }
    return {
        "route": hunt.route.round(6),
        "rays": hunt.rays().round(6),
        "region": hunt.region().round(6),
        "fix": hunt.fix and [hunt.fix.latitude_deg, hunt.fix.longitude_deg],
        "likelihood": picture,
    }
