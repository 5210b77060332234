"""Antenna positions as people type or save them: a list of pairs, or a table with a row for each channel.

Whatever a table says about order, units or directions is obeyed or refused, and the rest gets a warning. A word
that was passed over could mirror or scale the array, and the bearings would still look right.
"""

from __future__ import annotations

import itertools
import math
import os
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from ..files.tables import (
    DecimalMarks,
    Row,
    best_delimiter,
    is_comment,
    not_a_number,
    parse_number,
    split_rows,
    warn_of_column,
)
from ..files.text import parse_list, plain_digits, read_text

METRES_IN = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_SPELLINGS = {
    "m": r"m|m[eèé]t(re|er|ro|ri)[sn]?",
    "cm": r"cms?|[cz]ent[ií]m[eèé]t\w+",
    "mm": r"mms?|mill?[ií]m[eèé]t\w+",
    "inches": r"in|inch(es)?|zoll",
    "feet": r"ft|f(ee|oo)t",
    "wavelengths": r"wavelengths?|lambdas?|wl|\N{GREEK SMALL LETTER LAMDA}",
    "another unit": r"[kdu\N{GREEK SMALL LETTER MU}]m|(kilo|deci)met\w+|yd|yards?",
}
# Each direction as forward + j left. One that a heading names overrules the heading's letter.
_AXES = {"x": 1 + 0j, "y": 1j}
_DIRECTIONS = {
    **dict.fromkeys(("forward", "forwards", "fwd", "front", "ahead"), 1 + 0j),
    **dict.fromkeys(("back", "backward", "backwards", "behind", "rear", "aft"), -1 + 0j),
    **dict.fromkeys(("left", "leftward"), 1j),
    **dict.fromkeys(("right", "rightward", "starboard"), -1j),
}
_FILLER = re.compile(r"pos(ition)?|coord(inate)?|offset|axis|ant(enna)?|element|to|the")
_CHANNEL = re.compile(r"ch|chn|chan(nel)?|[ck]anal|rx|port|input|receiver|tuner")
_ANTENNA = re.compile(r"ant(enna|enne)?|elem(ent)?|sensor|index")
# What a column of labels may count, from the surest sign of the channels' order to the least sure.
_OF_CHANNELS, _OF_ANTENNAS, _OF_ANYTHING, _OF_ROWS = range(4)
_UNIT = re.compile(r"units?|einheit|unité|unidad")
_HEIGHT = re.compile(r"z|height|up")
_OF_SCALE = re.compile(r"scaled?|factor|multiply|maßstab|échelle|escala")
_OF_LAYOUT = re.compile(r"order|reversed?|swapped|mirrored|flipped|below|underneath|north|east|south|west|polar|angle")
_DATE_FORMAT = re.compile(r"(?i)(dd|yy|hh)\W?mm|mm\W?(dd|yy|ss)")
# Antennas this far apart, in a file that names no unit, are more likely in centimetres or millimetres.
_LIKELY_NOT_METRES = 5.0
_ADVICE = "give each antenna a row, with its x and y in metres under the headings x and y"


def parse_positions(text: str, name: str) -> np.ndarray:
    """A list of an x and a y for each antenna, as shape (M, 2). `name` is what messages call it."""
    # Semicolons that part whole pairs show that the commas are not decimal marks.
    pairs = [parse_list(part, name) for part in text.split(";") if part.strip()]
    numbers = np.ravel(pairs) if all(len(pair) == 2 for pair in pairs) else np.array(parse_list(text, name))
    groups = re.findall(r"[\[(]([^\[\]()]*)[\])]", text)
    groups = groups if len(groups) > 1 else [word for word in re.findall(r"\S+", text) if ", " not in text]
    sizes = {len(parse_list(group, name)) for group in groups if ";" not in group}
    if len(numbers) % 2 or len(numbers) < 4 or (len(groups) > 1 and max(sizes, default=0) > 2):
        raise ValueError(f"{name} needs an x and a y in metres for each antenna, as in 0,0 0.1,0.3 -0.2,0.1")
    return numbers.astype(float).reshape(-1, 2)


def load_positions(path: str | os.PathLike[str]) -> np.ndarray:
    """The positions in metres, shape (M, 2), from a table with a row for each channel."""
    text, name = plain_digits(read_text(path)), os.fspath(path)
    if re.match(r"\s*[\[(][\s\[(]*[-+.\d]", text):
        return parse_positions(text, name)
    table = _Table(text, name)
    axes = _axes(table)
    filled = {k: list(filter(None, cells)) for k, cells in enumerate(table.columns) if any(cells) and k not in axes}
    unit_columns = [k for k, cells in filled.items() if 2 * sum(map(bool, map(_unit_of, cells))) > len(cells)]
    unit_columns += [k for k in filled if k not in unit_columns and _UNIT.fullmatch(table.headings[k].lower())]
    if unknown := [cell for k in unit_columns for cell in filled[k] if not _unit_of(cell)]:
        raise ValueError(f"{unknown[0][:40]!r} in {name} is not a unit; write m, cm or mm")
    places_m = _lengths_m(table, list(axes), unit_columns) @ list(axes.values())
    places_m = places_m[_channel_order(table, [k for k in filled if k not in unit_columns])]
    return np.column_stack([places_m.real, places_m.imag])


class _Table:
    """A positions file, split into its headings, its columns of cells, and the notes around them.

    Attributes:
        headings: one for each column; empty where there is none.
        line_numbers: one for each row.
        notes: the lines of the title, the comments, and any text below the rows.
    """

    def __init__(self, text: str, name: str) -> None:
        # If every row starts as #3 does, those are labels and not comments.
        if all(re.match(r"#\d+[,;\s]", line) for line in text.split("\n")[1:] if line.strip()):
            text = re.sub(r"(?m)^#(?=\d)", "No.", text)
        lines = list(enumerate(text.split("\n"), 1))
        self.name, self.delimiter = name, best_delimiter(lines, _share_of_lengths)
        rows = list(split_rows(lines, self.delimiter))
        (heading_line, headings), body = _headings_and_body(rows, name)
        if body and all(_unit_of(cell) for cell in body[0][1] if cell):
            headings = [" ".join(pair) for pair in itertools.zip_longest(headings, body.pop(0)[1], fillvalue="")]
        if not body:
            raise ValueError(f"{name} has no rows of numbers; {_ADVICE}")
        width = max(len(headings), *(len(cells) for _, cells in body))
        self.has_headings = bool(headings)
        self.headings = headings + [""] * (width - len(headings))
        self.columns = [[cells[k] if k < len(cells) else "" for _, cells in body] for k in range(width)]
        self.line_numbers = [number for number, _ in body]
        self.notes = [line for number, line in lines if number not in (heading_line, *self.line_numbers)]
        self.notes += [heading for heading, cells in zip(self.headings, self.columns, strict=True) if not any(cells)]
        for number, cells in body:
            if headings and _count_lengths(cells[len(headings) :]):
                raise ValueError(f"line {number} of {name} has more numbers than headings; write decimals with a point")


def _headings_and_body(rows: list[Row], name: str) -> tuple[Row, list[Row]]:
    """The row that heads the numbers, if any does, and the rows of antennas. A row with a slip stays among those."""
    named = [k for k, (_, cells) in enumerate(rows) if _names_axes(cells)]
    counts = [0 if is_comment(cells) else _count_lengths(cells) for _, cells in rows]
    end = max((k + 1 for k, count in enumerate(counts) if count), default=0)
    named = [k for k in named if k < end]
    first = next((k for k in range(min(named, default=0), end) if counts[k] > (not named)), end)
    heading: Row = (0, [])
    if named:
        # A title may speak of x and y too, so the last such line before the numbers is the one.
        above = max((k for k in named if k < first), key=lambda k: (not is_comment(rows[k][1]), k))
        number, cells = rows[above]
        heading, first = (number, cells[1:] if cells[0] in ("#", "%") and _is_marked(rows, above) else cells), above + 1
    else:
        while 0 < first < end and counts[first - 1] and len(rows[first - 1][1]) == len(rows[first][1]):
            first -= 1
        if 0 < first < end and len(rows[first - 1][1]) == len(rows[first][1]) and not _is_note(rows[first - 1][1]):
            raise ValueError(f"{name} does not say which of its columns are x and y; {_ADVICE}")
    # Below the numbers, a lone cell or a sentence on units is a note, and more cells are an antenna without values.
    return heading, [
        (number, cells)
        for k, (number, cells) in enumerate(rows[first:], first)
        if not is_comment(cells) and cells != heading[1] and (k < end or not (len(cells) == 1 or _is_note(cells)))
    ]


def _is_marked(rows: list[Row], index: int) -> bool:
    """Whether the # that starts a row of headings marks a comment, and does not head a column of its own."""
    return all(len(cells) < len(rows[index][1]) for _, cells in rows[index + 1 :] if not is_comment(cells))


def _is_note(cells: list[str]) -> bool:
    return is_comment(cells) or bool(_units_in(" ".join(cells)))


def _words(text: str) -> list[str]:
    """In lower case, and split also where a capital follows a small letter, as in posX."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|^[xyXY](?=[pP]os|[cm]?m$)", r"\g<0> ", text)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _direction(heading: str) -> complex | None:
    """Where a column's positive values lie, as forward + j left; None if its heading names no axis."""
    words = _words(heading)
    named = {_DIRECTIONS[word] for word in words if word in _DIRECTIONS} or {_AXES[w] for w in words if w in _AXES}
    return named.pop() * (-1 if heading.startswith("-") else 1) if len(named) == 1 else None


def _names_axes(cells: list[str]) -> bool:
    return not _count_lengths(cells) and len({_direction(cell) for cell in cells} - {None}) > 1


def _axes(table: _Table) -> dict[int, complex]:
    """The two columns that hold coordinates, each with its direction."""
    if table.has_headings:
        axes = {k: direction for k, heading in enumerate(table.headings) if (direction := _direction(heading))}
    else:
        numeric = [k for k, cells in enumerate(table.columns) if _count_lengths(cells)]
        axes = dict(zip(numeric, _AXES.values(), strict=True)) if len(numeric) == 2 else {}
    if sorted(abs(direction.real) for direction in axes.values()) != [0, 1]:
        raise ValueError(f"{table.name} does not say which of its columns are x and y; {_ADVICE}")
    for heading in (table.headings[k] for k in axes):
        if re.search(r"""[(\[]\s*(["'\u2032\u201d\u2019]+\s*[)\]]|[x*\xd7]?\s*\d)|[*/\xd7]\s*\d""", heading):
            raise ValueError(
                f"the heading {heading!r} of {table.name} names another unit; give positions in m, cm or mm"
            )
        if not all(w in _AXES or w in _DIRECTIONS or _unit_of(w) or _FILLER.fullmatch(w) for w in _words(heading)):
            _warn(f"the heading {heading!r} of {table.name} is understood only in part; x is forward and y to the left")
    if all(direction in _AXES.values() for direction in axes.values()):
        _check_axes_in_notes(table)
    for note in table.notes:
        if any(map(_OF_LAYOUT.fullmatch, _words(note))):
            _warn(f"{note.strip()[:60]!r} in {table.name} is not obeyed; only the table sets the order and the axes")
    return axes


def _check_axes_in_notes(table: _Table) -> None:
    """Object to a title such as "x right, y forward", if the headings leave x forward and y to the left."""
    if any(word in _DIRECTIONS for heading in table.headings for word in _words(heading)):
        return
    for note in table.notes:
        words = [word for word in _words(note) if word in _AXES or word in _DIRECTIONS]
        # The axis may come last, as in "right is +y".
        for axis, direction in itertools.pairwise(
            words[::-1] if words and words[0] not in _AXES and words[-1] in _AXES else words
        ):
            if axis in _AXES and _DIRECTIONS.get(direction, _AXES[axis]) != _AXES[axis]:
                raise ValueError(
                    f"{table.name} says {note.strip()[:60]!r}, but x is read as forward and y as left; "
                    "name the directions in the headings, as in 'x (right)' and 'y (forward)'"
                )


def _unit_of(word: str) -> str | None:
    word = word.lower().strip(".()[]")
    return next((unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, word)), None)


def _units_in(text: str) -> set[str]:
    """The units that a heading or a note states. That of a quantity, as in "a 3 m mast", says nothing of the rest."""
    text = re.sub(r"(?<![^\W\d])\d[\d.,]*\s*[^\W\d]+", " ", _DATE_FORMAT.sub("", text))
    words, units = _words(text), set()
    for k, word in enumerate(words):
        bracketed = re.search(rf"(?i)[(\[]{word}[)\]]", text)
        announced = bracketed or (k and words[k - 1] in ("in", "unit", "units", *_AXES))
        # "M antennas", "in the field" and "half wavelength" name no unit, so such words must be announced.
        is_preposition = word == "in" and not bracketed and k < len(words) - 1
        if (unit := _unit_of(word)) and not is_preposition and (announced or (unit in METRES_IN and word != "m")):
            units.add(unit)
    return units


def _length(cell: str) -> tuple[float, str | None] | None:
    """The number in a cell, and the unit that follows it."""
    digits, suffix = re.fullmatch(r"(.*?)\s*([^\W\d]*)", cell, re.DOTALL).groups()  # type: ignore[union-attr]
    value, unit = parse_number(digits), _unit_of(suffix)
    return (value, unit) if isinstance(value, float) and math.isfinite(value) and (unit or not suffix) else None


def _count_lengths(cells: Sequence[str]) -> int:
    return sum(_length(cell) is not None for cell in cells)


def _share_of_lengths(cells: list[str]) -> float:
    count = _count_lengths(cells)
    return count / len(cells) if count > 1 else float(_names_axes(cells)) / 2


def _lengths_m(table: _Table, columns: list[int], unit_columns: list[int]) -> np.ndarray:
    """The values of the two `columns` in metres, shape (M, 2). A unit holds for all unless a closer one is given."""
    values, units = np.empty((len(table.line_numbers), 2)), {}
    marks = DecimalMarks(table.delimiter, table.name)
    for (row, number), (axis, k) in itertools.product(enumerate(table.line_numbers), enumerate(columns)):
        if (length := _length(cell := table.columns[k][row])) is None:
            raise not_a_number(cell, number, table.name)
        marks.count([cell])
        values[row, axis] = length[0]
        named = [
            length[1],
            *(_unit_of(table.columns[j][row]) for j in unit_columns),
            *_heading_units(table.headings[k]),
        ]
        units[row, axis] = set(filter(None, named))
    marks.check()
    in_notes, in_table = set().union(*map(_units_in, table.notes)), set().union(*units.values())
    for (row, axis), named_units in units.items():
        values[row, axis] *= _metres_in(
            named_units or in_notes or in_table or {"m"}, table.line_numbers[row], table.name
        )
    if in_notes and all(units.values()) and not in_notes & in_table:
        _warn(f"the text around the table in {table.name} names another unit; the table's own is used")
    is_large = len(values) > 1 and pdist(values).min() > _LIKELY_NOT_METRES
    if not in_notes | in_table and (is_large or any(map(_hints_at_unit, table.notes))):
        _warn(
            f"the table in {table.name} names no unit and is read in metres; name one in the headings, as in 'x (cm)'"
        )
    return values


def _hints_at_unit(note: str) -> bool:
    """Whether a note that states no unit might yet mean one. One in another script cannot be judged."""
    words = [word for word in _words(_DATE_FORMAT.sub("", note)) if word not in ("m", "in")]
    return any(_unit_of(w) or _UNIT.fullmatch(w) or _OF_SCALE.fullmatch(w) or max(w) > "\u024f" for w in words)


def _heading_units(heading: str) -> list[str | None]:
    words = _words(heading)
    return [_unit_of(word) for word in words if word != "in" or word == words[-1]]


def _metres_in(units: set[str], line: int, name: str) -> float:
    if len(units) > 1:
        raise ValueError(f"line {line} of {name} may be in {' or in '.join(sorted(units))}; name one unit")
    if (unit := min(units)) not in METRES_IN:
        raise ValueError(f"{name} is in {unit}; give positions in m, cm or mm")
    return METRES_IN[unit]


def _channel_order(table: _Table, others: list[int]) -> list[int]:
    """The rows in the order of their channels, from the most explicit column of labels among `others`."""
    as_listed = list(range(len(table.line_numbers)))
    orders: dict[int, dict[int, list[int]]] = {}
    for k in others:
        heading, cells = table.headings[k], table.columns[k]
        order, counts = _label_order(cells)
        words = _words(heading) + (_words(cells[0]) if counts else [])
        if any(map(_HEIGHT.fullmatch, _words(heading))) and _count_lengths(cells):
            if len({_length(cell) for cell in cells}) > 1:
                _warn(f"the heights in {table.name} are ignored; the angles hold only for sources on the horizon")
        elif any(map(_CHANNEL.fullmatch, words)) and (order or len(words) == 1):
            if not order:
                raise ValueError(f"the column {heading!r} of {table.name} must give each row its own channel")
            orders.setdefault(_OF_CHANNELS, {})[k] = order
        elif order and any(map(_ANTENNA.fullmatch, words)):
            orders.setdefault(_OF_ANTENNAS, {})[k] = order
        elif order and counts:
            orders.setdefault(_OF_ANYTHING if heading or order != as_listed else _OF_ROWS, {})[k] = order
        else:
            warn_of_column(table.name, k, heading)
    if not orders:
        return as_listed
    (k, order), *rivals = orders[min(orders)].items()
    if any(other != order for _, other in rivals):
        raise ValueError(f"{table.name} has columns that give different orders; head the right one 'channel'")
    if min(orders) == _OF_ANYTHING and order != as_listed:
        _warn(f"column {k + 1} of {table.name} is taken for the channels' order; if so, head it 'channel'")
    return order


def _label_order(cells: list[str]) -> tuple[list[int] | None, bool]:
    """The rows sorted by labels such as 3, CH3, D or B:1, if they differ; and whether they count from 0, 1 or A."""
    keys: list[Any]
    if all(re.fullmatch(r"[A-Za-z]", cell) for cell in cells):
        keys = [ord(cell.upper()) - ord("A") for cell in cells]
    elif all(matches := [re.fullmatch(r"(?![-.,])\D*(\d{1,9})(?:[.,]0+)?\D*", cell) for cell in cells]):
        keys = [int(match[1]) for match in matches if match]
        if len(set(keys)) < len(keys) and all(re.fullmatch(r"[A-Za-z]:\d", cell) for cell in cells):
            keys = [cell.upper() for cell in cells]
    else:
        return None, False
    order = sorted(range(len(keys)), key=keys.__getitem__) if len(set(keys)) == len(keys) else None
    return order, sorted(keys) in (list(range(len(keys))), list(range(1, len(keys) + 1)))


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=3)
