"""Lines of text as a recording: find out what kind of table they are, and hand them to its parser."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...._errors import BadValueError
from ...contents import _heuristics
from ...contents._matrix import MAX_TABLE_COLUMNS
from ...contents._names import ROW_NUMBER, is_named, names_ids
from ...contents._recording import MAX_UNITS, Hints, Recording, check_units
from ._cells import is_filler, is_number, rough_value, split, trimmed
from ._layout import LongLayout, find_layout, note_on_titles, shape_of
from ._lines import LAYOUT_LINES, blocks_of, legible
from ._long import read_long
from ._wide import find_wide, read_wide

GLIMPSE = 1000  # characters that show what kind of line a long one is
INDEX_NAMES = ("", "index", "Unnamed: 0")  # what pandas writes above its index
LONG_WAIT = 2  # times the longest ISI: a first spike at 0 is not followed by such a wait


def _numbered_header(lines: Sequence[str]) -> int | None:
    """The line that only numbers the columns, as `0,1,2`, `,0` and `unit,0,1,2` from pandas do."""
    index, shape = next(((at, shape) for at, line in enumerate(lines) if (shape := shape_of(line))), (0, None))
    if shape is None or len(cells := trimmed(split(lines[index], shape.delimiter))) < 2:
        return None

    def counts(cells: list[str], first: int) -> bool:
        return cells == [str(number) for number in range(first, first + len(cells))]

    corner, numbers = cells[0], cells[1:]
    if corner == "0":  # `0,1` could also be a spike, unless the rows below are written otherwise
        below = [line for line in lines[index + 1 : index + 6] if line.strip()]
        is_header = counts(cells, 0) and (len(cells) > 2 or (bool(below) and all("." in line for line in below)))
    elif corner in INDEX_NAMES:
        is_header = counts(numbers, 0) or (bool(corner) and len(numbers) > 2 and counts(numbers, 1))
    else:
        is_title = names_ids(corner) or is_named(ROW_NUMBER, corner)
        is_header = is_title and any(len(numbers) > first + 1 and counts(numbers, first) for first in (0, 1))
    return index if is_header else None


def _settle_first_zero(recording: Recording, rows: list[list[str]], hints: Hints) -> None:
    """A lone `0` above one column is the header that pandas writes, or a spike at time 0."""
    (train,) = recording.units[0]
    has_points = any("." in row[0] for row in rows)
    if train.size < 2 or (has_points and any(re.fullmatch(r"\d+", row[0]) for row in rows[1:])):
        return  # pandas would have written the other whole numbers with a decimal point
    longest = np.diff(train[1:]).max(initial=0)
    if hints.intervals or train[1] <= 0 or (train.size > 3 and train[1] > LONG_WAIT * longest):
        recording.units[0] = [train[1:]]
        recording.notes.append("took the first line, 0, for the header that pandas writes; if it is a spike, write 0.0")
    else:
        recording.notes.append("took the first line, 0, for a spike; if it is the header that pandas writes, delete it")


def _check_columns(lines: Sequence[str], hints: Hints) -> None:
    """Refuse more columns than there may be units, before they are parsed, unless the rows could be the trains."""
    if not (wide := [line for line in lines if len(line) > MAX_UNITS]) or hints.layout == "rows":
        return
    mark = next((mark for mark in ";\t|," if mark in wide[0]), None)
    cells = [split(line[: 100 * GLIMPSE], mark)[1:-1] for line in wide]
    has_names = len(set(cells[0])) == len(cells[0]) > 1 and not any(map(is_number, cells[0]))
    rows = [np.array([rough_value(cell) for cell in row]) for row in cells]
    rows = [row for row in rows if not _heuristics.is_counter(row)]  # a header may number the columns
    rises = any((row > row[:1]).any() and _heuristics.share_backward(row) < _heuristics.RISING for row in rows)
    may_fall = hints.intervals or hints.trials or hints.sort or len(lines) == 1 or any(map(_heuristics.is_signal, rows))
    if hints.layout or has_names or not (rises or may_fall):
        check_units(len(wide[0].split(mark, MAX_UNITS + 1)) - 1)  # one may be an index


def _table_in_rows(lines: Sequence[str]) -> list[list[str]] | None:
    """The cells, if these few lines are a long table on its side: a row of times, and a row of as many ids."""
    content = list(itertools.islice(itertools.filterfalse(is_filler, lines), MAX_TABLE_COLUMNS + 1))
    shapes = [shape for line in content if (shape := shape_of(line[:GLIMPSE]))]
    if not shapes or not 1 < len(content) <= MAX_TABLE_COLUMNS:
        return None
    rows = [trimmed(split(line, shapes[-1].delimiter)) for line in content]
    while 2 * len(rows[0]) < len(rows[-1]) and not any(map(is_number, rows[0][:1])):  # a title
        del rows[0]
    if len(set(map(len, rows))) > 1 or len(rows[0]) <= 2 * len(rows) + 1:
        return None
    has_ids = has_times = False
    for cells in (row[1 : _heuristics.SAMPLE] for row in rows):  # the first cell may be a name
        numbers = np.array([rough_value(cell) for cell in cells])
        is_text = not any(map(is_number, cells))
        if len(set(cells)) > 1 or (len(rows) == 2 and numbers[0] > 0):  # or it may be a row of units, or a silent train
            has_ids |= _heuristics.could_be_ids(np.array(cells) if is_text else numbers)
        has_times |= _heuristics.could_be_times(numbers) and not np.isnan(numbers).any()
    return rows if has_ids and has_times else None


def _transposed(rows: list[list[str]], hints: Hints) -> Recording:
    lines = ["\t".join(cell.rstrip(":") for cell in cells) for cells in zip(*rows, strict=True)]
    try:
        recording = recording_of_lines(iter([lines]), hints)
    except BadValueError as error:
        raise type(error)(f"with its {len(rows)} rows transposed into columns, {error}") from None
    recording.notes.append(f"transposed its {len(rows)} rows into the columns of a table")
    return recording


def _has_index(header: str, layout: LongLayout) -> bool:
    """Whether the first column has distinct whole numbers and no name of its own, as the index of pandas has."""
    names, index = split(header, layout.delimiter), [row[0] for row in layout.rows]
    is_unnamed = len(names) == len(layout.names) > 1 and names[0] in INDEX_NAMES
    return is_unnamed and all(map(str.isdecimal, index)) and len(set(index)) == len(index)


def recording_of_lines(blocks: Iterator[list[str]], hints: Hints, names: Sequence[str] = ()) -> Recording:
    """The trains in blocks of lines. `names` are those of the columns, for a format that has no header."""
    first_block = next(blocks, [])
    _check_columns(first_block, hints)
    if not names and not hints.layout and (rows := _table_in_rows(first_block)):
        if next(blocks, None):
            raise BadValueError("its rows are too long; transpose it, so that each spike has a row")
        return _transposed(rows, hints)
    filled = itertools.islice((at for at, line in enumerate(first_block) if line), LAYOUT_LINES)
    lines, notes = [legible(line) for line in first_block[: max(filled, default=0) + 1]], []
    numbered = ""
    if not names and (header := _numbered_header(lines)) is not None:
        notes.append(f"took line {header + 1} for a header that numbers the columns, as pandas writes it")
        if "," in lines[header]:
            hints = dataclasses.replace(hints, decimal=hints.decimal or ".")
        numbered, lines[header], first_block[header] = lines[header], "", ""
    layout = find_layout(lines, hints)
    above = numbered or next((line for line in reversed(lines[: layout.start]) if line.strip()), "")
    layout = layout._replace(has_index=_has_index(above, layout))
    if wide := None if names else find_wide(lines, layout, hints):
        notes += note_on_titles(lines[: wide.start], wide.header is not None)
        recording = read_wide(wide, itertools.chain([first_block[wide.start :]], blocks), hints)
    else:
        notes += note_on_titles(lines[: layout.start], any(layout.names))
        if names and not any(layout.names):
            layout = layout._replace(names=[*names, *layout.names[len(names) :]])
        recording = read_long(layout, itertools.chain([first_block[layout.start :]], blocks), hints)
        if layout.names == [""] and layout.rows[0] == ["0"] and not notes:
            _settle_first_zero(recording, layout.rows, hints)
    recording.notes[:0] = notes
    return recording


def read_text(path: Path, hints: Hints) -> Recording:
    """A text file of any layout."""
    return recording_of_lines(blocks_of(path, hints), hints)
