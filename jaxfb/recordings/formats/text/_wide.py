"""A text table with a train in each row or in each column."""

import array
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...._errors import BadValueError
from ...contents import _heuristics
from ...contents._matrix import NARROW, Matrix, is_long_table, recording_of_matrix
from ...contents._messages import listed
from ...contents._names import SUMMARY, clock_named, family, is_named, names_ids, names_something_else
from ...contents._recording import FileClock, Hints, Recording, check_size
from ...contents._roles import time_columns
from ._cells import MEND, Notation, is_blank, is_filler, is_number, rough_value, split, trimmed
from ._layout import LongLayout, header_cells, shape_of
from ._lines import legible, place

_DECIMAL_COMMA = re.compile(r"[^,.]*(\.\d{3})*,[^,.]*|[^,.]*(,\d{3})+(\.[^,.]*)?")  # or one between thousands


class WideLayout(NamedTuple):
    """How to read the rows from line `start` (counted from 0) on."""

    start: int
    delimiter: str | None
    labelled: bool  # each row begins with its name
    header: list[str] | None
    notation: Notation
    edges: list[tuple[int, int]] | None  # where each column begins and ends, if spaces align them
    blank_above: int  # lines, if there is nothing else above the rows


def _has_text(cells: Sequence[str]) -> bool:
    return not all(is_number(cell) or is_blank(cell) for cell in cells)


def _padded(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The rows of these lengths, filled up with NaN."""
    check_size(lengths.size * int(lengths.max()) // 2)
    cells = np.full((lengths.size, lengths.max()), np.nan)
    cells[np.arange(lengths.max()) < lengths[:, None]] = values
    return cells


def _delimiter(lines: Sequence[str]) -> str | None:
    """The delimiter between most cells."""
    counts: Counter[str | None] = Counter()
    for shape in filter(None, map(shape_of, lines)):
        counts[shape.delimiter] += shape.width - 1
    delimiter = counts.most_common(1)[0][0]
    rows = [line for line in lines if shape_of(line)]
    if delimiter is None and any(line.endswith(" ") or "  " in line for line in rows):
        # One space between all cells, empty ones too, gives each line as many spaces.
        widths = {line.count(" ") + 1 for line in rows}
        return " " if widths == {max(len(line.split()) for line in rows)} else None
    return delimiter


def _edges(rows: Sequence[str]) -> list[tuple[int, int]] | None:
    """The places of the columns, if the full rows have their cells at the same starts or the same ends."""
    spans = [[cell.span() for cell in re.finditer(r"\S+", row)] for row in rows]
    full = [row for row in spans if len(row) == max(map(len, spans))]
    aligned = any(len({tuple(span[side] for span in row) for row in full}) == 1 for side in (0, 1))
    return full[0] if aligned and len(full) >= 3 else None


def _cells(line: str, delimiter: str | None, edges: list[tuple[int, int]] | None) -> list[str]:
    """The cells of a line, with an empty one where an aligned column has a blank."""
    cells = split(line, delimiter)
    if edges is None or len(cells) >= len(edges):
        return trimmed(cells)
    placed = [""] * len(edges)
    for cell in re.finditer(r"\S+", line):
        column = min(range(len(edges)), key=lambda at: min(abs(np.subtract(edges[at], cell.span()))))
        if placed[column]:
            return trimmed(cells)
        placed[column] = cell[0]
    return trimmed(placed)


def _settings(labels: Sequence[str]) -> list[str]:
    """The names of rows that hold no train, such as `fs` or `stimulus`. Those of a series, such as `trial1`, do."""
    families = Counter(map(family, labels))
    single = [label for label in labels if families[family(label)] == 1]
    return [label for label in single if names_something_else(label) or (len(label) > 1 and is_named(SUMMARY, label))]


def _is_long(rows: list[list[str]], labelled: bool) -> bool:
    """Whether the rows are single spikes, with their unit and other facts beside them."""
    lengths = np.array([len(row) - labelled for row in rows])
    is_rectangle = np.mean(lengths == np.median(lengths)) >= 0.9
    if labelled:
        return is_rectangle and len({row[0] for row in rows}) < len(rows)
    columns = _padded(np.array([rough_value(cell) for row in rows for cell in row]), lengths).T
    if len(columns) <= NARROW and np.mean(lengths == np.median(lengths)) > 0.6:
        whole = [all(row[at].isdecimal() for row in rows if at < len(row)) for at in range(len(columns))]
        if len(columns) == 2:
            whole = [_heuristics.share_fractional(column) == 0 for column in columns]
        if len(columns) > 2 and _heuristics.is_counter(columns[0]):  # an index beside the others
            whole, columns = whole[1:], columns[1:]
        if not all(whole) or _heuristics.is_counter(columns[0]):
            has_ids = any(whole) and (len(rows) > 1 or len(columns) == 2)
        else:
            has_ids = len(columns) == 2 and len(rows) <= 2
        if has_ids:
            return True
    return is_long_table(columns)


def _header(above: Sequence[str], delimiter: str | None, width: int) -> tuple[list[str] | None, FileClock]:
    """The names of the columns, from the lines above the data, and the clock that a row of units gives."""
    lines = [line for line in above if line.strip(' \t,;|"')][-2:]
    rows = [trimmed(header_cells(line, delimiter)) for line in lines]
    if not rows or any(map(is_number, rows[-1])):
        return None, FileClock()
    names, clock = rows[-1], FileClock()
    if len(set(names)) == 1 and len(names) == width and (stated := clock_named(names[0])):
        return rows[0] if len(rows) == 2 and len(rows[0]) == width else [""] * width, stated
    if len(names) == 2 < width and clock_named(names[1]) and delimiter:  # such as `unit,spike_times`
        return [names[0], *[names[1]] * (width - 1)], clock
    if len(names) == width - 1 and lines[-1].startswith('"'):
        names = ["", *names]  # R leaves the column of row names out of the header
    is_title = delimiter is None and (len(names) != width or any(map(clock_named, names)))
    return None if is_title or len(names) < width else names, clock


def _has_header_of_long_table(layout: LongLayout, rows: dict[int, list[str]], hints: Hints) -> bool:
    """Whether the header names one column of times, or only ids and little else, and the rows are no wider than it."""
    width = len(layout.names)
    has_times = len(time_columns(layout.names, hints)) == 1
    if width == 1 or not (has_times or (width < NARROW and any(map(names_ids, layout.names)))):
        return False
    lengths = np.array([len(trimmed(cells)) for at, cells in rows.items() if at >= layout.start])
    return bool(2 * lengths[lengths > width + 1].sum() < lengths.sum())


def _first_row(rows: dict[int, list[str]], first_clean: int, settings: Sequence[str]) -> int:
    """Damaged rows right above the first clean one belong to the data, so that they are reported and not skipped."""
    start = first_clean
    for at in reversed([at for at in rows if at < first_clean]):
        numbers = [cell for cell in rows[at] if is_number(cell)]
        is_data = 2 * len(numbers) >= len(rows[at]) and not all(cell.isdecimal() for cell in numbers)
        if not is_data or rows[at][0] in settings:
            break
        start = at
    return start


def find_wide(lines: Sequence[str], layout: LongLayout, hints: Hints) -> WideLayout | None:
    """The wide table that these lines begin, or None if they are the long table `layout`."""
    has_decimal_commas = len(layout.names) == 1 and any(_DECIMAL_COMMA.fullmatch(row[0]) for row in layout.rows)
    has_semicolons = has_decimal_commas and any(re.search(r"\d;\d", line) for line in lines[layout.start :])
    if not hints.layout and (hints.names_columns or (has_decimal_commas and not has_semicolons)):
        return None
    delimiter = ";" if has_semicolons else _delimiter(lines)
    rows = {at: split(line, delimiter) for at, line in enumerate(lines) if not is_filler(line)}
    if not hints.layout and _has_header_of_long_table(layout, rows, hints):
        return None
    counts = {at: sum(map(is_number, cells)) for at, cells in rows.items()}
    settings = _settings([cells[0] for cells in rows.values() if _has_text(cells[:1])])
    numeric = [at for at in rows if counts[at] and not _has_text(rows[at][1:]) and rows[at][0] not in settings]
    labelled = 2 * sum(counts[at] for at in numeric if _has_text(rows[at][:1])) > sum(counts[at] for at in numeric)
    data = [at for at in numeric if labelled or not _has_text(rows[at])]
    if not data:
        return None
    side_by_side = sum(counts[at] for at in data if counts[at] > 1 or (len(rows[at]) > 1 and not labelled))
    if not hints.layout and (2 * side_by_side < sum(counts.values()) or all(counts[at] == 1 for at in data)):
        return None
    edges = _edges([lines[at] for at in data]) if delimiter is None else None
    sample = [_cells(lines[at], delimiter, edges) for at in data]
    facts = [row[layout.has_index :] for row in sample]
    if not hints.layout and (max(map(len, facts)) == layout.has_index or _is_long(facts, labelled)):
        return None
    labelled = labelled or layout.has_index
    start = _first_row(rows, data[0], settings)
    header, clock = _header(lines[:start], delimiter, max(map(len, sample)))
    times = (cell for row in sample for cell in row[labelled : _heuristics.SAMPLE])
    notation = Notation.of(times, delimiter, hints.decimal, clock)
    return WideLayout(start, delimiter, labelled, header, notation, edges, 0 if "".join(lines[:start]) else start)


def _values(cells: list[str], notation: Notation) -> list[float]:
    if notation.decimal == "." and not notation.needs_unit:
        try:
            values = [float(cell) if cell else math.nan for cell in cells]
            if math.inf not in values and -math.inf not in values and "_" not in "".join(cells):
                return values
        except ValueError:
            pass
    return [notation.value(cell) for cell in cells]


def read_wide(wide: WideLayout, blocks: Iterable[list[str]], hints: Hints) -> Recording:
    """The trains in `blocks` of lines, the first of which begins at `wide.start`."""
    values, lengths, labels = array.array("d"), array.array("q"), []
    blank_lines = wide.blank_above
    for number, line in enumerate((line for block in blocks for line in block), wide.start + 1):
        if is_filler(line):
            blank_lines += not line.strip(' \t,;|"')
            continue
        cells = _cells(legible(line), wide.delimiter, wide.edges)
        if wide.labelled:
            labels.append(cells.pop(0).rstrip(":"))
        try:
            values.extend(_values(cells, wide.notation))
        except BadValueError as fault:
            raise BadValueError(f"{place(number, line)} {fault}; {MEND}") from None
        lengths.append(len(cells))
        check_size(len(values))
    row_lengths = np.asarray(lengths)
    cells_read = _padded(np.asarray(values), row_lengths)
    header = wide.header and wide.header[wide.labelled :]
    if header and len(header) > cells_read.shape[1]:  # the last units have no spikes
        cells_read = np.pad(cells_read, ((0, 0), (0, len(header) - cells_read.shape[1])), constant_values=np.nan)
    header = header and header + [""] * (cells_read.shape[1] - len(header))
    if others := _settings(labels):
        cells_read = cells_read[[label not in others for label in labels]]
        labels = [label for label in labels if label not in others]
    is_packed = wide.delimiter is None and wide.edges is None and row_lengths.min() < row_lengths.max()
    recording = recording_of_matrix(Matrix(cells_read, labels or None, header, True, is_packed, blank_lines), hints)
    if others:
        recording.notes.append(f"left out the rows {listed(others)}, whose names are not those of trains")
    if wide.notation.clock != FileClock():
        recording.clock = wide.notation.clock
    return recording
