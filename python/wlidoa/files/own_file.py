"""Files in this module's own JSON formats, which are replaced in one step and never replace anything else."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

from .text import read_text


def check_replaceable(path: str | os.PathLike[str], format_name: str, kind: str, max_bytes: int) -> None:
    """Raise unless `path` is free, empty or of this format. `kind` is what messages call such a file."""
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist; create it or choose another")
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
