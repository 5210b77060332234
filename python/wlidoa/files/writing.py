"""Writing output: files that never replace an earlier one by accident, and JSON that every parser accepts."""

from __future__ import annotations

import itertools
import json
import math
import os
import shutil
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import whole_number
from .text import read_text

HEADER_KEYS = ("format", "version", "created")


def checked_output(path: str | os.PathLike[str]) -> Path:
    """`path` once it is known that a file can be made there. Makes its folder."""
    text = os.fspath(path)
    path = Path(text).expanduser()
    if not text.strip() or text.endswith(os.sep) or path.is_dir():
        raise ValueError(f"{text!r} is not a file's name; add one to it")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"the folder {path.parent} cannot be made ({error.strerror}); choose another") from error
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise PermissionError(f"the folder {path.parent} is not writable; choose another")
    return path


def create_unused(stem: Path, suffixes: Sequence[str]) -> list[Path]:
    """Create an empty file for each suffix, named `stem`, or `stem`-2, `stem`-3 and so on if that is taken."""
    for number in itertools.count(1):
        paths = [Path(f"{stem}{f'-{number}' if number > 1 else ''}{suffix}") for suffix in suffixes]
        if any(os.path.lexists(path) for path in paths):
            continue
        try:
            for path in paths:
                path.touch(exist_ok=False)
        except FileExistsError:
            continue  # Another process took the name just now.
        break
    return paths


def check_replaceable(path: str | os.PathLike[str], format_name: str, kind: str, max_bytes: int) -> None:
    """Raise unless `path` is free, empty or of this format. `kind` is what messages call such a file."""
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist; create it or choose another for {path.name}")
    if path.exists() and not _is_of_format(path, format_name, max_bytes):
        raise FileExistsError(f"{path} exists and is not {kind} written by wlidoa; choose another name")


def replace_whole(path: Path, text: str, private: bool = False) -> None:
    """Write the file whole or not at all. An earlier one stays as NAME.bak. A `private` one is its owner's alone."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        draft.touch(0o600 if private else 0o666, exist_ok=False)
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copy(path, f"{path}.bak")
        os.replace(draft, path)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}; choose another place") from None
    finally:
        draft.unlink(missing_ok=True)


def _is_of_format(path: Path, format_name: str, max_bytes: int) -> bool:
    try:
        size = path.stat().st_size
        return path.is_file() and (size == 0 or (size <= max_bytes and f'"{format_name}"' in read_text(path)))
    except ValueError:
        return False


def json_line(fields: Any) -> str:
    """One line, with NumPy's values as plain ones, a complex number as a pair, and NaN and infinity as null."""
    return json.dumps(_plain(fields), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class JsonFormat:
    """One of this module's own file formats: a JSON object that states its "format" and "version"."""

    name: str
    version: int
    kind: str
    """What messages call such a file."""
    max_bytes: int

    def read_text(self, path: Path) -> str:
        if path.is_file() and path.stat().st_size > self.max_bytes:
            raise ValueError(f"{path} is too large to be {self.kind}; check the name")
        return read_text(path)

    def header(self) -> dict[str, Any]:
        """The fields that a new file starts with."""
        created = datetime.now(timezone.utc).isoformat(timespec="seconds")
        return {"format": self.name, "version": self.version, "created": created}

    def check_header(self, content: Any) -> None:
        """Raise a ValueError unless `content` is of this format, in a version that can be read."""
        if not isinstance(content, dict) or content.get("format") != self.name:
            raise ValueError(f'not {self.kind}, as it lacks "format": "{self.name}"; check the name')
        if (version := whole_number("version", content.get("version"), minimum=1)) > self.version:
            raise ValueError(f"version {version} is newer than this gr-wlidoa reads ({self.version}); update it")

    def check_writable(self, path: str | os.PathLike[str]) -> None:
        """Raise what saving under this name would, so that a command can fail before it does its work."""
        check_replaceable(path, self.name, self.kind, self.max_bytes)
