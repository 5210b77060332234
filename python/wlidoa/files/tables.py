"""Tables as people type them and spreadsheets save them: of numbers, or of files and their angles."""

from __future__ import annotations

import csv
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .text import plain_digits, read_text

_LINES_TO_SNIFF = 200
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
# A spreadsheet's #DIV/0! or #N/A is a missing value, not a comment.
_COMMENT = re.compile(r"[#%](?!N/A|[A-Z/0]+[!?])")
# In this order, because a comma beside any of the others is a decimal comma.
_DELIMITERS = ";\t|, "
_ANGLE = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(?:[°o\ufffd]|deg|degrees?)?", re.IGNORECASE)
_ANGLE_HEADING = re.compile(r"angle|azimuth|deg|°|truth", re.IGNORECASE)
_EXAMPLE = "give each recording a line such as 'left.sigmf-meta, -30'"

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    headings: list[str] | None
    """One a column, if the file has them."""
    values: np.ndarray
    """Shape (rows, columns); complex if any cell is written as a complex number."""


def parse_table(text: str, name: str) -> Table:
    """The numbers in `text`, below any title and headings. Columns that hold only text are left out."""
    lines = plain_digits(text).split("\n")
    delimiter = _delimiter(lines)
    rows = [(number, cells) for number, cells in _rows(lines, delimiter, name) if any(cells)]
    first = _first_data_row(rows)
    if first is None:
        raise ValueError(f"{name} has no rows of numbers; save I and Q in columns, with a row for each snapshot")
    body = [(number, cells) for number, cells in rows[first:] if not _COMMENT.match(next(filter(None, cells)))]
    width = len(body[0][1])
    for number, cells in body:
        if len(cells) != width:
            raise ValueError(
                f"line {number} of {name} has {len(cells)} values and line {body[0][0]} has {width}; "
                "mend that line, or delete it if the file is truncated there"
            )
    headings = _headings(rows[first - 1][1], width) if first else None
    columns = [k for k in range(width) if any(_number(cells[k]) is not None for _, cells in body)]
    numbers = [cells[k] for _, cells in body for k in columns]
    if delimiter != "," or any("," in cell for cell in numbers):
        _check_marks(numbers, name)
    values = np.empty((len(body), len(columns)), complex)
    for row, (number, cells) in zip(values, body, strict=True):
        parsed = [_number(cells[k]) for k in columns]
        if None in parsed:
            cell = cells[columns[parsed.index(None)]]
            raise ValueError(f"{cell[:40]!r} on line {number} of {name} is not a number; mend or delete that line")
        row[:] = parsed
    is_complex = values.imag.any() or any(isinstance(_number(cell), complex) for cell in body[0][1])
    return Table(headings and [headings[k] for k in columns], values if is_complex else values.real)


def _rows(lines: Sequence[str], delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and cells. A line is parsed alone, so that a stray quote in a title swallows nothing."""
    for number, line in enumerate(lines, 1):
        if delimiter == " ":
            # MATLAB prints a complex number with spaces around its middle sign.
            cells = [cell.strip('"') for cell in re.sub(r"\s+([+-])\s+", r"\1", line).split()]
        else:
            try:
                cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
            except csv.Error as error:
                raise ValueError(f"line {number} of {name} is not CSV ({error}); save the file again") from error
        while cells and not cells[-1]:
            cells.pop()
        yield number, cells


def _delimiter(lines: Sequence[str]) -> str:
    """The one under which the most lines are numbers, and the fewest cells are not."""
    sample = list(itertools.islice(filter(str.strip, lines), _LINES_TO_SNIFF))

    def merit(delimiter: str) -> float:
        rows = [list(filter(None, cells)) for _, cells in _rows(sample, delimiter, "the table")]
        return sum(_count_numbers(cells) / len(cells) for cells in rows if _is_data(cells))

    return max(_DELIMITERS, key=merit)


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(_number(cell) is not None for cell in cells)


def _is_data(cells: Sequence[str]) -> bool:
    filled = list(filter(None, cells))
    return _count_numbers(filled) > max(1, len(filled) / 2) and not _COMMENT.match(filled[0])


def _first_data_row(rows: Sequence[tuple[int, list[str]]]) -> int | None:
    """Lines of settings above the table may hold numbers too, but fewer of them."""
    counts = [_count_numbers(cells) if _is_data(cells) else 0 for _, cells in rows[:_LINES_TO_SNIFF]]
    if not any(counts):
        return None
    first = next(k for k, count in enumerate(counts) if 2 * count > max(counts))
    # pandas heads unnamed columns with their numbers.
    labels = list(filter(None, rows[first][1]))
    return first + 1 if labels == list(map(str, range(len(labels)))) and first + 1 < len(rows) else first


def _headings(cells: Sequence[str], width: int) -> list[str] | None:
    cells = [cell.lstrip("#% ") for cell in cells if cell not in ("#", "%")] if len(cells) > width else cells
    return [cell.lstrip("#% ") for cell in cells] if len(cells) == width else None


def _check_marks(cells: Sequence[str], name: str) -> None:
    """A comma or a point inside a number is its decimal mark, unless it could be grouping thousands."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    with_comma = [cell for cell in marked if "," in cell]
    all_grouped = 0 < len(marked) < len(cells) and all(map(_GROUPED.fullmatch, marked))
    if all_grouped or 0 < len(with_comma) < len(marked):
        raise ValueError(
            f"the mark in {(with_comma or marked)[0][:40]!r} in {name} may stand for decimals or thousands; "
            "save the numbers with commas between them, a decimal point and no grouping"
        )


def _number(cell: str) -> float | complex | None:
    cell = cell.replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        pass
    if not re.search(r"[\d.][ijIJ]\)?$", cell):
        return None  # Python would also take the heading "j", and an accountant's negative "(3)".
    try:
        return complex(re.sub(r"[iI](\)?)$", r"j\1", cell.replace(" ", "").replace("+-", "-")))
    except ValueError:
        return None


def read_files_and_angles(path: str | os.PathLike[str], exists: Callable[[Path], bool]) -> list[tuple[Path, float]]:
    """Each file and its angle in degrees. Names count from the table's folder, and `exists` tells them from notes."""
    path = Path(path).expanduser()
    lines = read_text(path).split("\n")

    def located(cell: str) -> Path:
        name = Path(os.path.expanduser(cell))
        spellings = (name, Path(cell.replace("\\", "/")), Path(unicodedata.normalize("NFC", cell)))
        return next((path.parent / each for each in spellings if exists(path.parent / each)), path.parent / name)

    def is_file(cell: str) -> bool:
        return bool(cell.strip("./")) and exists(located(cell))

    def is_entry(cells: list[str]) -> bool:
        return any(is_file(cell) and _has_angle(cells[:k] + cells[k + 1 :]) for k, cell in enumerate(cells))

    splits = (_uncommented_rows(lines, delimiter) for delimiter in _DELIMITERS)
    rows = max(splits, key=lambda rows: sum(is_entry(cells) for _, cells in rows))
    if not (entries := [cells for _, cells in rows if is_entry(cells)]):
        raise ValueError(f"no line of {path} has an angle and the name of a file in {path.parent}; {_EXAMPLE}")
    width = max(map(len, entries))
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    file_column = max(range(width), key=lambda k: sum(is_file(cells[k]) for _, cells in rows))
    # A first entry whose name or angle is mistyped must not pass for a title.
    first = next(
        k
        for k, (_, cells) in enumerate(rows)
        if is_file(cells[file_column]) or (_has_angle(cells) and re.search(r"\.[a-z][\w-]*$", cells[file_column]))
    )
    angle_column = _angle_column(rows[first - 1][1] if first else [], rows[first:], file_column, width, path)

    found: dict[Path, float] = {}
    for number, cells in rows[first:]:
        name, angle_deg = cells[file_column], _angle(cells[angle_column])
        if not is_file(name):
            raise FileNotFoundError(f"{name[:80]!r} on line {number} of {path} is not a file; mend or delete that line")
        if angle_deg is None or any(cells[width:]):
            raise ValueError(f"line {number} of {path} has no angle in degrees where the others do; {_EXAMPLE}")
        if located(name) in found:
            raise ValueError(f"line {number} of {path} names {name} again; list each recording once")
        found[located(name)] = angle_deg
    return list(found.items())


def _uncommented_rows(lines: list[str], delimiter: str) -> list[Row]:
    """Each line's number and cells, without empty lines and comments."""
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
        cells = [cell.strip().strip("\u200b\ufeff\u201c\u201d") for cell in cells]
        if any(cells) and not cells[0].startswith("#"):
            rows.append((number, cells))
    return rows


def _angle(cell: str) -> float | None:
    match = _ANGLE.fullmatch(plain_digits(cell))
    return float(match[1].replace(",", ".")) if match else None


def _has_angle(cells: list[str]) -> bool:
    return any(_angle(cell) is not None for cell in cells)


def _angle_column(headings: list[str], body: list[Row], file_column: int, width: int, path: Path) -> int:
    numeric = [k for k in range(width) if k != file_column and _has_angle([cells[k] for _, cells in body])]
    named = [k for k in numeric if headings and _ANGLE_HEADING.search(headings[k])]
    plain = [k for k in named if re.match(r"(?i)angle", headings[k])]
    columns = next((columns for columns in (numeric, named, plain) if len(columns) == 1), None)
    if columns is None:
        raise ValueError(
            f"{path} has {len(numeric)} columns of numbers; head the one that holds the angles 'angle', "
            "and write decimals with a point"
        )
    if headings and re.search(r"(?i)(?<![a-z])rad(ians?)?\b", headings[columns[0]]):
        raise ValueError(f"the angles in {path} are headed {headings[columns[0]]!r}; give them in degrees")
    if any(
        _angle(cells[k]) is not None
        for _, cells in body
        for k in numeric
        if headings and not headings[k] and k > columns[0]
    ):
        raise ValueError(f"{path} has numbers in a column without a heading; write decimals with a point")
    return columns[0]
