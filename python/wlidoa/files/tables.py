"""Tables as people type them and spreadsheets save them: of numbers, or of files and their angles."""

from __future__ import annotations

import array
import contextlib
import csv
import itertools
import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .text import plain_digits, read_lines, read_text

_LINES_TO_SNIFF = 200
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
# A spreadsheet's #DIV/0! or #N/A is a missing value, not a comment.
_COMMENT = re.compile(r"[#%](?!N/A|[A-Z/0]+[!?])")
# In this order, because a comma beside any of the others is a decimal comma.
_DELIMITERS = ";\t|, "
_PADDING = " \t\n\xa0\u202f\u200b\ufeff\u201c\u201d"
# MATLAB prints a complex number with spaces around its middle sign, and a heading has one before its "(unit)".
_INNER_SPACE = re.compile(r" ([+-]) | (?=[(\[]\D+[)\]])")
# The fence around a pasted table, or the rule under its headings.
_MARKDOWN = re.compile(r"```\w*|:?-{2,}:?")
_TIME = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d")
_OTHER_UNIT = re.compile(r"(?i)(?<![a-z])((m|milli)?rad(ian[ts]?)?|mils?|gons?|gradians?|arcmin(ute)?s?)(?![a-z])")
_TURNED = re.compile(r"(?i)turn[ _-]?table|rotat\w+|rotor|positioner|dreh\w+")
_ANTICLOCKWISE = re.compile(r"(?i)(?<![a-z])[ac]cw(?![a-z])|(anti|counter)[ _-]?clock\w*|left\W+(is\W+)?positive")
_OF_DIRECTION = re.compile(r"(?i)ang|az|deg|°|tru|winkel|grad|doa|aoa|theta|phi|direction")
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


def read_table(path: Path) -> Table:
    """The numbers in a file, below any title and headings. It is read a line at a time, and only the numbers are kept.

    Columns that hold only text are left out, with a warning unless they are times.
    """
    name = str(path)
    with contextlib.closing(read_lines(path)) as lines:
        numbered = ((number, plain_digits(line)) for number, line in enumerate(lines, 1) if line.strip())
        first_lines = list(itertools.islice(numbered, _LINES_TO_SNIFF))
        delimiter = best_delimiter(first_lines, _share_of_numbers)
        head = list(split_rows(first_lines, delimiter))
        if (first := _first_data_row(head)) is None:
            raise ValueError(f"{name} has no rows of numbers; save I and Q in columns, with a row for each snapshot")
        top = [row for row in head[first:] if not is_comment(row[1])]
        width = len(top[0][1])
        headings = _headings(head[first - 1][1], width) if first else None
        columns = [k for k in range(width) if any(_count_numbers(cells[k : k + 1]) for _, cells in top)]
        for k in sorted(set(range(width)) - set(columns)):
            if top[0][1][k] and not _TIME.search(top[0][1][k]):
                warn_of_column(name, k, headings[k] if headings else "")
        rest = (row for row in split_rows(numbered, delimiter) if not is_comment(row[1]))
        values = _values(itertools.chain(top, rest), top[0], columns, name, DecimalMarks(delimiter, name))
    return Table(headings and [headings[k] for k in columns], values)


def _values(rows: Iterable[Row], first: Row, columns: list[int], name: str, marks: DecimalMarks) -> np.ndarray:
    # Unlike a list of arrays, this grows in place and needs no second copy at the end.
    parts, is_complex = array.array("d"), False
    for number, cells in rows:
        if len(cells) != len(first[1]):
            raise ValueError(
                f"line {number} of {name} has {len(cells)} values and line {first[0]} has {len(first[1])}; "
                "mend that line, or delete it if the file is truncated there"
            )
        picked = [cells[k] for k in columns]
        marks.count(picked)
        row = [parse_number(cell) for cell in picked]
        if None in row:
            raise not_a_number(picked[row.index(None)], number, name)
        if not is_complex and complex in map(type, row):
            parts, is_complex = array.array("d", np.array(parts, complex).tobytes()), True
        parts.frombytes(np.array(row, complex if is_complex else float).tobytes())
    marks.check()
    return np.frombuffer(parts, complex if is_complex else float).reshape(-1, len(columns))


def not_a_number(cell: str, line: int, name: str) -> ValueError:
    return ValueError(f"{cell[:40]!r} on line {line} of {name} is not a number; mend or delete that line")


def warn_of_column(name: str, index: int, heading: str) -> None:
    column = f"the column {heading[:40]!r}" if heading else f"column {index + 1}"
    warnings.warn(f"{column} of {name} is not understood, and is left out", stacklevel=2)


def is_comment(cells: Sequence[str]) -> bool:
    return bool(_COMMENT.match(next(filter(None, cells))))


def split_rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    """The number and the cells of each numbered line that has any. Empty cells at a line's end are dropped."""
    for number, line in lines:
        if delimiter == " ":
            line = _INNER_SPACE.sub(r"\1", " ".join(line.split()))
        try:
            # A line is parsed alone, so that a stray quote in a title swallows nothing.
            cells = next(csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
        cells = [cell.strip(_PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not all(map(_MARKDOWN.fullmatch, filter(None, cells))):
            yield number, cells


def best_delimiter(lines: Sequence[tuple[int, str]], merit: Callable[[list[str]], float]) -> str:
    """The delimiter under which the numbered `lines` have the greatest total `merit`."""
    return max(_DELIMITERS, key=lambda delimiter: sum(merit(cells) for _, cells in split_rows(lines, delimiter)))


def _share_of_numbers(cells: list[str]) -> float:
    return _count_numbers(cells) / sum(map(bool, cells)) if _is_data(cells) else 0


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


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


class DecimalMarks:
    """A comma or a point inside a number is its decimal mark, unless it could be grouping thousands."""

    def __init__(self, delimiter: str, name: str) -> None:
        self._delimiter, self._name = delimiter, name
        self._example: dict[str, str] = {}
        """A cell with a comma, one with a point, and under "" one with neither."""
        self._all_grouped = True

    def count(self, cells: Iterable[str]) -> None:
        for cell in cells:
            mark = "," if "," in cell else "." if "." in cell else ""
            self._example.setdefault(mark, cell)
            if mark and self._all_grouped:
                self._all_grouped = bool(_GROUPED.fullmatch(cell))

    def check(self) -> None:
        """Raise a ValueError if the cells so far leave the mark's meaning open."""
        comma, point = self._example.get(","), self._example.get(".")
        doubtful = comma or (point if self._delimiter != "," else None)
        if doubtful and ((comma and point) or (self._all_grouped and "" in self._example)):
            raise ValueError(
                f"the mark in {doubtful[:40]!r} in {self._name} may stand for decimals or thousands; "
                "save the numbers with commas between them, a decimal point and no grouping"
            )


def parse_number(cell: str) -> float | complex | None:
    """The value of a cell, with either decimal mark; None if it is no number."""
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


def read_files_and_angles(
    path: str | os.PathLike[str], exists: Callable[[Path], bool], turntable: bool = False
) -> list[tuple[Path, float]]:
    """Each file and its angle in degrees. Names count from the table's folder, and `exists` tells them from notes.

    `turntable` says that the caller knows the angles to be a turntable's readings.
    """
    path = Path(path).expanduser()
    lines = list(enumerate(read_text(path).split("\n"), 1))

    def located(cell: str) -> Path:
        name = Path(os.path.expanduser(cell))
        spellings = (name, Path(cell.replace("\\", "/")), Path(unicodedata.normalize("NFC", cell)))
        return next((path.parent / each for each in spellings if exists(path.parent / each)), path.parent / name)

    def is_file(cell: str) -> bool:
        return bool(cell.strip("./")) and exists(located(cell))

    def is_entry(cells: list[str]) -> bool:
        return any(is_file(cell) and _has_angle(cells[:k] + cells[k + 1 :]) for k, cell in enumerate(cells))

    every_row = list(split_rows(lines, best_delimiter(lines, is_entry)))
    rows = [(number, cells) for number, cells in every_row if not cells[0].startswith("#")]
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
    headings, body = rows[first - 1][1] if first else [], rows[first:]
    angle_column = _angle_column(headings, body, file_column, width, path)
    words = " ".join(cell for _, cells in every_row for cell in cells if not is_file(cell))
    _check_meaning(words, headings[angle_column] if headings and headings[file_column] else "", turntable, path)

    found: dict[Path, float] = {}
    for number, cells in body:
        name, angle_deg = cells[file_column], _angle(cells[angle_column])
        if not is_file(name):
            raise FileNotFoundError(f"{name[:80]!r} on line {number} of {path} is not a file; mend or delete that line")
        if angle_deg is None or any(cells[width:]):
            raise ValueError(f"line {number} of {path} has no angle in degrees where the others do; {_EXAMPLE}")
        if located(name) in found:
            raise ValueError(f"line {number} of {path} names {name} again; list each recording once")
        found[located(name)] = angle_deg
    for k in sorted(set(range(width)) - {file_column, angle_column}):
        if not _adds_nothing([cells[k] for _, cells in body]):
            warn_of_column(str(path), k, headings[k] if headings else "")
    return list(found.items())


def _check_meaning(words: str, heading: str, turntable: bool, path: Path) -> None:
    """Object if a table's `words`, or the `heading` of its angles, suggest anything but degrees clockwise."""
    if unit := _OTHER_UNIT.search(words):
        raise ValueError(f"{path} speaks of {unit[0]!r}; give its angles in degrees")
    if sense := _ANTICLOCKWISE.search(words):
        doubt = f"{path} speaks of {sense[0]!r}, but its angles are read as clockwise; check their sign"
    elif not turntable and (turned := _TURNED.search(words)):
        doubt = f"{path} speaks of {turned[0]!r}; if its angles say how far the array was turned, add --turntable"
    elif heading and not _OF_DIRECTION.search(heading) and not _TURNED.search(heading):
        doubt = f"the column {heading[:40]!r} of {path} is read as degrees clockwise from forward; head it 'angle'"
    else:
        return
    warnings.warn(doubt, stacklevel=3)


def _adds_nothing(column: list[str]) -> bool:
    """Whether a column is empty, counts the rows, or says that the angles are degrees."""
    counts = ([str(first + row) for row in range(len(column))] for first in (0, 1))
    return column in counts or all(not cell or _angle(f"0{cell}") == 0 for cell in column)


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
    if any(
        _angle(cells[k]) is not None
        for _, cells in body
        for k in numeric
        if headings and not headings[k] and k > columns[0]
    ):
        raise ValueError(f"{path} has numbers in a column without a heading; write decimals with a point")
    return columns[0]
