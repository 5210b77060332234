"""The addresses under which a station serves its map and its hunt."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..files.writing import json_line
from ..locating.state import HUNT_FORMAT
from ..outputs import map_files
from ..outputs.map_layers import OPENSTREETMAP, TileFile, hunt_layers, leaflet_file, origin_of
from ..outputs.server import Document, Extras, Upload
from .hunts import Hunter
from .settings import StationSettings


class MapRoutes:
    """`settings` gives the station's present settings, and `warn` is told if their tile file cannot be used."""

    def __init__(
        self, hunter: Hunter, settings: Callable[[], StationSettings], folder: Path, warn: Callable[[str, str], None]
    ) -> None:
        self._hunter, self._settings = hunter, settings
        self._tiles: TileFile | None = None
        try:
            if name := settings().tile_file:
                self._tiles = TileFile(folder / Path(name).expanduser())
        except (OSError, ValueError) as error:
            warn("tiles", f"the map has no tiles: {error}")

    @property
    def extras(self) -> Extras:
        hunter = self._hunter
        documents: dict[str, Document] = {
            "/leaflet.js": lambda: (leaflet_file("leaflet.js"), "text/javascript"),
            "/leaflet.css": lambda: (leaflet_file("leaflet.css"), "text/css"),
            r"/tiles/{zoom:\d{1,2}}/{column:\d{1,10}}/{row:\d{1,10}}": self._tile,
            "/api/map": lambda: (json_line(hunt_layers(hunter.hunt())), "application/json"),
            "/hunt.json": lambda: (hunter.as_text(), "application/json"),
            "/hunt.geojson": lambda: (map_files.geojson(hunter.hunt()), "application/geo+json"),
            "/hunt.kml": lambda: (map_files.kml(hunter.hunt()), "application/vnd.google-earth.kml+xml"),
            "/hunt.gpx": lambda: (map_files.gpx(hunter.hunt()), "application/gpx+xml"),
        }
        uploads = {"open_hunt": Upload(hunter.open, HUNT_FORMAT.max_bytes)}
        return Extras(documents, uploads, lambda: origin_of(self._tile_server))

    def tile_sources(self) -> dict[str, Any]:
        """Return what the page needs to know of the tile file and the tile server."""
        server = self._settings().tile_server or OPENSTREETMAP
        return {"file": self._tiles and self._tiles.description, "server": self._tile_server, "host": origin_of(server)}

    @property
    def _tile_server(self) -> str:
        settings = self._settings()
        return (settings.tile_server or OPENSTREETMAP) if settings.use_tile_server else ""

    def _tile(self, zoom: str, column: str, row: str) -> tuple[bytes, str]:
        if self._tiles is None:
            raise LookupError("this station has no tile file; name one with --tiles")
        return self._tiles.tile(int(zoom), int(column), int(row))
