"""Lists and text files as people type and save them."""

from __future__ import annotations

import codecs
import io
import json
import os
import re
import unicodedata
import warnings
from collections.abc import Collection, Generator, Iterable
from pathlib import Path
from typing import Any

from ..checks import suggestion

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32's marks start like UTF-16's, so they come first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SEPARATORS = re.compile(r"""(?:(?:np\.|numpy\.)?array\(|[\s,;\[\](){}"'\ufeff\u200b\u2018\u2019\u201c\u201d])+""")
_WHOLE = re.compile(r"[+-]?\d+")
_REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def plain_digits(text: str) -> str:
    """`text` with a word processor's digits, spaces and minus signs replaced by their ASCII forms."""
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")


def parse_list(text: str, name: str = "the list") -> list[int | float]:
    """The numbers in `text`, separated by commas, semicolons or white space, with or without brackets.

    Numbers written without a point or an exponent come back as int. `name` is what messages call the list.
    """
    text = plain_digits(text)
    if re.search(r"\d\s*;\s*[+-]?\d", text) and (mixed := re.search(r"[+-]?\d+,\d+", text)):
        raise ValueError(f"{mixed[0]!r} in {name} may be one number or two; write decimals with a point")
    numbers: list[int | float] = []
    for word in filter(None, _SEPARATORS.split(text)):
        if not _REAL.fullmatch(word):
            raise ValueError(f"{word[:40]!r} in {name} is not a number; write numbers separated by commas")
        numbers.append(int(word) if _WHOLE.fullmatch(word) else float(word))
    return numbers


def _encoding(head: bytes) -> str:
    """The one that the start of a file marks, or else UTF-8."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head[:2].count(0) == 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    return encoding


def decode_text(data: bytes) -> str:
    """`data` as text with plain newlines.

    A legacy code page loses its accents. Its digits and punctuation are ASCII, and no number depends on the rest.
    """
    return data.decode(_encoding(data), "replace").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")


def read_lines(path: str | os.PathLike[str]) -> Generator[str, None, None]:
    """A text file's lines one at a time, with their newlines, decoded as by `decode_text`."""
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the name and the folder")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file in it")
    with path.open("rb") as file, io.TextIOWrapper(file, _encoding(file.peek(4)), "replace") as text:
        while line := text.readline(MAX_TEXT_BYTES):
            if "\0" in line:
                raise ValueError(f"{path} is not a text file; check the name")
            yield line.lstrip("\ufeff")


def read_text(path: str | os.PathLike[str]) -> str:
    """A text file's content, whatever its byte-order mark and line ends."""
    path = Path(path).expanduser()
    if path.is_file() and path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(f"{path} is not a text file; check the name")
    return "".join(read_lines(path))


def parse_json(text: str, name: object) -> Any:
    """As `json.loads`, with a warning for a key that is given two values. `name` is what that calls the text."""

    def fields_of(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        for key in {key for key, value in pairs if value is not fields[key] and value != fields[key]}:
            warnings.warn(f"{name} gives {key[:40]!r} more than once, and only the last is used", stacklevel=1)
        return fields

    return json.loads(text, object_pairs_hook=fields_of)


def warn_of_unused(keys: Iterable[str], used: Collection[str], name: object) -> None:
    """Name each of the `keys` of the JSON file `name` that is not `used`."""
    for key in keys:
        if key not in used:
            warnings.warn(f"the key {key[:40]!r} of {name} is not used{suggestion(key, used)}", stacklevel=2)
