"""The layout of a text file, from its first lines: the delimiter, the header, and where the data start."""

import bisect
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...._errors import BadValueError, quoted
from ...contents._messages import counted, option
from ...contents._names import clock_named, names_something_else, time_unit_named
from ...contents._recording import FileClock, Hints, NotSpikesError
from ._cells import MEND, is_blank, is_filler, is_number, split
from ._lines import place

_COMMA_DECIMAL = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?(\s*[mµμun]?s)?")
_DAMAGED_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+ ?[^\s\d]{0,2}\d*")
MAX_NUMBERS_ABOVE_HEADER = 2  # such as a date


class Shape(NamedTuple):
    """How a line falls into cells. A delimiter of None is any white space."""

    delimiter: str | None
    width: int


class LongLayout(NamedTuple):
    """A table whose rows have one shape, from line `start` (counted from 0) on."""

    start: int
    delimiter: str | None
    names: list[str]  # of all columns, '' where there is none
    rows: list[list[str]]  # the cells of the first rows
    has_index: bool = False  # the first column only numbers the rows, as the index of pandas does


def shape_of(line: str) -> Shape | None:
    """The shape of a line that could be data."""
    if is_filler(line):
        return None
    bare = re.sub(r'"[^"]*"', "", line)
    delimiter = next((mark for mark in ";\t|," if mark in bare), None)
    if delimiter == "," and re.fullmatch(r"\s*[^\s,]+( +[^\s,]+)* +\d+,\d+\s*", bare) and bare.split()[0].isdecimal():
        delimiter = None  # a unit's number, a space, and a time with a decimal comma
    cells = split(line, delimiter)
    return Shape(delimiter, len(cells)) if any(map(is_number, cells)) else None


def header_cells(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line that may be a header, even one that is written as a comment."""
    line = re.sub(r"^\s*(#|%|//)+ *", "", line)
    if delimiter is None:
        line = re.sub(r"\s+(?=[(\[])", "", line)  # `time (ms)` is one name
    return split(line, delimiter)


def _header(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """The line as `width` column names, if it can be that."""
    names = header_cells(line, delimiter)
    bare = re.sub(r"^\s*(#|%|//)+ *", "", line)
    if width == 1:
        names = [bare.strip().strip('"').strip()]
    if len(names) == width - 1 and bare.startswith('"'):
        names = ["", *names]  # R leaves the column of row names out of the header
    if len(names) < width and delimiter is None:
        names = [name.strip() for name in bare.split(",")]
    names += [""] * (width - len(names))
    if any(names[width:]) or any(map(is_number, names)) or not any(names):
        return None
    return names[:width]


def is_one_column_of_decimal_commas(lines: Sequence[str], hints: Hints) -> bool:
    """Whether lines such as `12,5` hold one number each, and not a unit and a time."""
    rows = [line.strip() for line in lines if shape_of(line)]
    matching = [row for row in rows if _COMMA_DECIMAL.fullmatch(row)]
    if len(matching) <= len(rows) / 2 or not any("," in row for row in matching):
        return False
    first = next(index for index, line in enumerate(lines) if line.strip() == matching[0])
    above = next((line for line in reversed(lines[:first]) if line.strip()), "")
    if hints.decimal == "," or ("," not in above and clock_named(above.strip('#% "'))):
        return True
    if hints.decimal or hints.names_columns or hints.layout or (_header(above, ",", 2) or [""])[-1]:
        return False
    if any(re.search(r",0\d", row) for row in matching):
        return True
    raise BadValueError(
        f"line {first + 1}, {quoted(matching[0])}, is either one time with a decimal comma or two columns. "
        f"Pass ',' as {option('decimal')}, or the times' column, 1 or 2, as {option('time_column')}"
    )


def _data_start(lines: Sequence[str], rows: dict[int, list[str]], delimiter: str | None) -> tuple[int, list[str]]:
    """The first line of data and the column names. `rows` are the lines that have the shape of data."""
    columns = list(zip(*rows.values(), strict=True))
    width = len(columns)
    # The first of several columns may be a row index, which needs no name.
    needs_name = [at for at in range(width > 1, width) if 2 * sum(map(bool, columns[at])) > len(rows)]
    numeric = [at for at in range(width) if 2 * sum(map(is_number, columns[at])) > len(rows)]
    present = [index for index, line in enumerate(lines[: max(rows) + 1]) if line.strip()]
    content = [index for index in present if not is_filler(lines[index])]

    def has_no_times(index: int) -> bool:
        cells = split(lines[index], delimiter)
        return len(cells) == width and all(is_blank(cells[at]) for at in numeric)

    unfamiliar: dict[int, list[str]] = {}
    above_damage = None
    for index, following in itertools.pairwise(present):
        names = None if index in rows else _header(lines[index], delimiter, width)
        if not names:
            continue
        familiar = any(clock_named(names[at]) for at in numeric)
        if not all(names[at] for at in needs_name) and not (familiar and sum(map(bool, names)) > 2):
            continue
        if is_filler(lines[index]):  # a comment is a header only right above the data
            if familiar and following == content[0] and following in rows:
                return following, names
            continue
        below = content[bisect.bisect(content, index) :]
        if familiar and next(at for at in below if at in rows or not has_no_times(at)) in rows:
            return below[0], names
        if below[0] in rows and not has_no_times(index):
            unfamiliar[below[0]] = names
        elif familiar and below[1] in rows:
            above_damage = below[0], names
    # A damaged first row is reported, and not taken for a title.
    start = next(at for at in content if at in rows or _DAMAGED_NUMBER.fullmatch(lines[at].strip()))
    return above_damage or (start, unfamiliar.get(start, [""] * width))


def _with_units_row(lines: Sequence[str], start: int, names: list[str], delimiter: str | None) -> list[str]:
    """The column names. If `names` turn out to be a row of units, such as `-,ms`, they join the header above them."""
    units = [time_unit_named(name) for name in names]
    above = [line for line in lines[:start] if not is_filler(line)][-2:-1]
    header = _header(above[0], delimiter, len(names)) if above and any(units) else None
    if not header or not any(unit and clock_named(name) for name, unit in zip(header, units, strict=True)):
        return names
    joined = []
    for name, unit in zip(header, units, strict=True):
        stated = (clock_named(name) or FileClock()).time_unit
        if unit and stated not in (None, unit):
            raise BadValueError(
                f"the column {quoted(name)} has the unit {unit} written below it; correct one of the two"
            )
        joined.append(f"{name} ({unit})" if unit and not stated else name)
    return joined


def find_layout(lines: Sequence[str], hints: Hints) -> LongLayout:
    """The table of the shape that most of these lines have."""
    shapes = {index: shape for index, line in enumerate(lines) if (shape := shape_of(line))}
    if not shapes:
        content = [line.strip()[:60] for line in lines if not is_filler(line)]
        raise NotSpikesError(
            f"it holds no spikes: found no spike times{f' in lines such as {quoted(content[-1])}' if content else ''}; "
            "expected plain numbers, one time a line or in a column"
        )
    delimiter, width = Counter(reversed(shapes.values())).most_common(1)[0][0]
    if (delimiter, width) == (",", 2) and is_one_column_of_decimal_commas(lines, hints):
        delimiter, width = None, 1
    rows = {
        index: cells
        for index in shapes
        if len(cells := split(lines[index], delimiter)) == width and any(map(is_number, cells))
    }
    for index, cells in list(rows.items())[:-1]:  # such as `Sampling rate,30000`, above numbered units
        if not (names_something_else(cells[0]) and is_number(rows[max(rows)][0])):
            break
        del rows[index]
    start, names = _data_start(lines, rows, delimiter)
    names = _with_units_row(lines, start, names, delimiter)
    return LongLayout(start, delimiter, names, [cells for index, cells in rows.items() if index >= start])


def _bare_numbers(line: str) -> int:
    """How many numbers the line has, if it has nothing else but perhaps a numbered name, such as `unit1`."""
    shape = shape_of(line)
    cells = [cell for cell in split(line, shape.delimiter) if not is_blank(cell)] if shape else []
    is_named = len(cells) > 2 and re.fullmatch(r"[^\W\d]+\d+", cells[0]) is not None
    return len(cells) if all(map(is_number, cells[is_named:])) else 0


def note_on_titles(lines: Sequence[str], has_header: bool) -> list[str]:
    """The note on the `lines` above the data that are neither comments nor the header. Numbers are not a title."""
    titles = [(number, line) for number, line in enumerate(lines, 1) if not is_filler(line)]
    titles = titles[:-1] if has_header else titles
    numbers = [place(number, line) for number, line in titles for _ in range(_bare_numbers(line))]
    if len(numbers) > MAX_NUMBERS_ABOVE_HEADER * has_header:
        raise BadValueError(f"{numbers[0]} has only numbers, but does not fit the rows below it; {MEND}")
    if not titles:
        return []
    return [f"skipped {counted(len(titles), 'line')} of text above the data, from {place(*titles[0]).rstrip(',')}"]
