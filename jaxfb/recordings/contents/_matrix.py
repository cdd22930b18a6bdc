"""A wide table, with a train in each row or column, and filled up with blanks, NaN, zeros or a negative number."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..._errors import BadValueError
from . import _heuristics, _names
from ._heuristics import without_padding
from ._labels import as_names, distinct_names, spelled_alike
from ._messages import counted, listed, option
from ._recording import FileClock, Hints, NotSpikesError, Recording, Unit, Units, as_numbers, check_units
from ._roles import Column, check_not_a_trace, unknown_time_column
from ._table import recording_of_columns

MAX_TABLE_COLUMNS = 12  # more columns than this, with no names, are no table of facts about each spike
NARROW = 4  # a table of so few columns is more often one of single spikes than one of whole trains
MIN_EVIDENCE = 8  # fewer values than this could rise by chance


@dataclasses.dataclass
class Matrix:
    """Numbers with NaN for a blank, and the names that the file gives to its rows or its columns."""

    cells: np.ndarray
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    is_text: bool = False
    is_packed: bool = False
    """Blanks left no trace, as between spaces, so the column of a number in a short row is not known."""
    blank_lines: int = 0


def _unpadded(lines: np.ndarray) -> tuple[np.ndarray, str]:
    """The lines with NaN in place of the numbers that only fill them up, and a note on those."""
    if np.isnan(lines).any():
        return lines, ""
    for fill in (0.0, _heuristics.placeholder([lines]) or -1.0):
        is_fill = lines == fill
        if is_fill[:, -1].any():
            padding = np.logical_and.accumulate(is_fill[:, ::-1], axis=1)[:, ::-1]
        elif is_fill[:, :2].all(axis=1).any():
            padding = np.logical_and.accumulate(is_fill, axis=1)
        else:
            continue
        note = f"took {counted(int(padding.sum()), 'value')} of {fill:g} for padding, not for spikes"
        return np.where(padding, np.nan, lines), note
    return lines, ""


def _rises(lines: np.ndarray) -> bool:
    """Whether each line is one unbroken run of numbers that never fall."""
    lines, _ = _unpadded(lines)
    filled = ~np.isnan(lines)
    runs = filled[:, 0] + np.sum(filled[:, 1:] & ~filled[:, :-1], axis=1)
    return bool((runs <= 1).all() and not (lines[:, 1:] < lines[:, :-1]).any())


def is_long_table(lines: np.ndarray) -> bool:
    """Whether one of these columns holds labels that recur, so that each row is one spike."""
    lines = lines[:, : _heuristics.SAMPLE]
    if len(lines) > MAX_TABLE_COLUMNS:
        return False
    unpadded, _ = _unpadded(lines)
    if len(lines) == 2:
        if all(line.size > 1 and (np.diff(line) > 0).all() for line in map(_heuristics.present, unpadded)):
            return False
        whole = [line for line in lines if _heuristics.share_fractional(line) == 0]
        small = [line for line in whole if (line <= max(line.size, 9)).all()]
        ids = small or (whole if len(whole) == 1 and not _rises(lines) else [])
        if any((np.diff(line) <= 0).any() for line in ids) or (np.diff(lines) == 0).all(axis=1).any():
            return True
    if lines.shape[1] <= len(lines):
        return False
    if len(lines) > 2 and np.isnan(_unpadded(lines.T)[0]).any() and _rises(lines.T):
        return False  # many short trains
    return any(_heuristics.could_be_ids(_heuristics.present(line)) for line in unpadded)


def _are_names(line: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the first line of a matrix numbers or names the lines across it. `rest` has the other lines."""
    if not rest.size or np.isnan(line).any() or _heuristics.share_fractional(line) > 0:
        return False
    rest_is_fractional = _heuristics.share_fractional(rest) > 0.5
    if _heuristics.is_counter(line):
        rest_is_large = line.size > 2 and np.isnan(rest).any() and np.nanmin(rest[0], initial=np.inf) > 10 * line.size
        return bool(rest_is_fractional or rest_is_large or line.size >= MIN_EVIDENCE or (rest[0] < line).any())
    if np.unique(line).size < line.size and not np.isnan(rest).any():
        return False
    return rest_is_fractional and line.size > 1 and bool(line.any()) and _rises(rest.T) and not _rises(rest)


def _with_numbers_as_names(matrix: Matrix) -> tuple[Matrix, list[str]]:
    """The matrix without a first column or row of ids or running numbers, such as pandas writes."""

    def texts(line: np.ndarray) -> list[str]:
        return [str(int(value)) for value in line]

    cells, notes = matrix.cells, []
    rows, columns = matrix.row_names, matrix.column_names
    if rows is None and columns is None and np.isnan(cells[0, 0]) and _are_names(cells[0, 1:], cells[1:, 1:]):
        columns, cells = ["", *texts(cells[0, 1:])], cells[1:]
    first = columns[0] if columns else ""
    is_id = _names.names_ids(first)
    if rows is None and (is_id or _names.is_named(_names.ROW_NUMBER, first)):
        is_named_id = is_id and not np.isnan(cells[:, 0]).any() and _heuristics.share_fractional(cells[:, 0]) == 0
        if is_named_id or _are_names(cells[:, 0], cells[:, 1:].T):
            is_index = _heuristics.is_counter(cells[:, 0]) and len(cells) > _heuristics.SAMPLE
            rows, cells, columns = None if is_index else texts(cells[:, 0]), cells[:, 1:], columns and columns[1:]
            notes.append("took the first column for an index or for ids, not for spikes")
    if columns is None and cells.shape[1] > 1 and _are_names(cells[0], cells[1:]):
        columns, cells, rows = texts(cells[0]), cells[1:], rows and rows[1:]
        notes.append("took the first row for a header, not for spikes")
    return dataclasses.replace(matrix, cells=cells, row_names=rows, column_names=columns), notes


def _has_words(names: list[str] | None) -> bool:
    return any(name and not name.isdecimal() for name in names or ())


def _likelier_layout(matrix: Matrix) -> str:
    """The layout that the names suggest; without names, the trains lie along the longer side."""
    if _has_words(matrix.row_names) and matrix.cells.shape[1] > 1:
        return "rows"
    if _has_words(matrix.column_names) and all(map(_names.names_a_neuron, matrix.column_names or ())):
        return "columns"
    return "rows" if len(matrix.cells) < matrix.cells.shape[1] else "columns"


def _refusal(matrix: Matrix, lines: np.ndarray) -> BadValueError:
    """Why these lines, which do not all rise, are not trains."""
    names = matrix.column_names if len(lines) == len(matrix.column_names or ()) else None
    names = names or [""] * len(lines)
    columns = [Column.of(name, line) for name, line in zip(names[:100], lines, strict=False)]
    check_not_a_trace(columns)
    if len(lines) <= MAX_TABLE_COLUMNS and any(_heuristics.could_be_times(column.numbers) for column in columns):
        return unknown_time_column(names)
    shape = f"its {len(matrix.cells):,} rows of {matrix.cells.shape[1]:,} numbers rise neither across nor down"
    if _heuristics.share_negative(lines) > 0:
        return NotSpikesError(f"{shape}, like waveforms or sampled traces; save the times of the spikes")
    return NotSpikesError(
        f"{shape}, so they are not spike times; only if they are ISIs, pass {option('intervals', 'True')}"
    )


def _could_be_facts(matrix: Matrix) -> bool:
    """Whether a few full columns rise along each row too, as a time and its amplitude or a start and a stop do."""
    rows, columns = matrix.cells.shape
    if _has_words(matrix.row_names) or rows < 2 or columns > NARROW or np.isnan(_unpadded(matrix.cells)[0]).any():
        return False
    is_named = _has_words(matrix.column_names) and _rises(matrix.cells.T)
    are_trains = columns > 2 and rows >= MIN_EVIDENCE and _rises(matrix.cells.T)
    return _rises(matrix.cells) and not is_named and not are_trains


def _layout(matrix: Matrix, hints: Hints) -> str:
    """'rows' or 'columns': the way in which the numbers rise."""
    likelier = _likelier_layout(matrix)
    lines = matrix.cells if likelier == "rows" else matrix.cells.T
    if hints.intervals or len(lines) == 1:
        return likelier
    as_likelier, as_other = _rises(lines), _rises(lines.T)
    if matrix.is_text and _could_be_facts(matrix):
        raise unknown_time_column(
            matrix.column_names or [""] * matrix.cells.shape[1],
            f", or if each row or each column is a whole train, say which with {option('layout')}",
        )
    if as_likelier:
        return likelier
    trains = _unpadded(lines)[0][:100]
    mostly_rising = [_heuristics.share_backward(line) < _heuristics.RISING for line in trains]
    if as_other and not (lines.shape[1] >= MIN_EVIDENCE and all(mostly_rising)):
        # Times with an amplitude beside them rise along each row too, if the amplitudes are the larger.
        is_table = len(lines) <= MAX_TABLE_COLUMNS and lines.shape[1] >= MIN_EVIDENCE and any(mostly_rising)
        if not is_table or np.isnan(lines).any():
            return "columns" if likelier == "rows" else "rows"
    if all(mostly_rising) or ((hints.sort or hints.trials) and _heuristics.share_negative(lines) < _heuristics.RISING):
        return likelier  # a train that goes backwards is reported with its place
    raise _refusal(matrix, lines)


def _named_trains(lines: np.ndarray, names: Sequence[str] | None, are_rows: bool, notes: list[str]) -> Units:
    trains = [without_padding(without_padding(line)[::-1])[::-1] for line in lines]
    if names is None or (len(trains) == 1 and not are_rows):
        return {index: [train] for index, train in enumerate(trains)}
    keys: list[Unit] = as_names([name or str(index) for index, name in enumerate(names)])
    if alike := spelled_alike(names):
        notes.append(f"the labels {listed(alike[0])} differ only in spelling, and were kept apart")
    if not are_rows:
        keys = distinct_names(keys)
    elif len(set(keys)) < len(keys):
        notes.append("took the rows that share a label for trials of one unit")
    units: Units = {}
    for key, train in zip(keys, trains, strict=True):
        units.setdefault(key, []).append(train)
    return units


def _without_other_columns(matrix: Matrix, notes: list[str]) -> Matrix:
    """Without the columns that are empty and unnamed, or named as something other than a train."""
    names = matrix.column_names
    if names is None:
        return matrix
    others = [at for at, name in enumerate(names) if _names.names_something_else(name)]
    is_series = len({_names.family(name) for name in names}) == 1 and not _names.names_a_measure(names[0])
    if len(others) == len(names) and is_series:  # such as trial1, trial2
        others = []
    if others:
        check_not_a_trace([Column.of(name, line) for name, line in zip(names[:100], matrix.cells.T, strict=False)])
        if len(others) == len(names):
            raise unknown_time_column(names)
        notes.append(f"left out the columns {listed(names[at] for at in others)}, whose names are not those of trains")
    is_blank = np.isnan(matrix.cells).all(axis=0)
    kept = [at for at, name in enumerate(names) if at not in others and (name or not is_blank[at])]
    return dataclasses.replace(matrix, cells=matrix.cells[:, kept], column_names=[names[at] for at in kept])


def recording_of_matrix(matrix: Matrix, hints: Hints) -> Recording:
    """The trains of a wide table."""
    if _heuristics.is_binned(matrix.cells):
        raise NotSpikesError(_heuristics.BINNED)
    matrix, notes = _with_numbers_as_names(matrix)
    matrix = _without_other_columns(matrix, notes)
    if not matrix.cells.size:
        return Recording({}, notes=notes)
    are_rows = (hints.layout or _layout(matrix, hints)) == "rows"
    if matrix.is_packed and not are_rows and not hints.layout:
        raise BadValueError(
            "its rows get shorter, and spaces do not show which column has ended; save it with commas or tabs, "
            f"or if the columns are in order of length, pass 'columns' as {option('layout')}"
        )
    lines, padding_note = _unpadded(matrix.cells if are_rows else matrix.cells.T)
    check_units(len(lines))
    if len(lines) > 1 and not hints.layout:
        notes.append(f"read a train from each {'row' if are_rows else 'column'}, {len(lines):,} in all")
    if late := int(np.sum(np.isnan(lines[:, 0]) & ~np.isnan(lines).all(axis=1))):
        notes.append(f"skipped the blanks before the first spike of {counted(late, 'train')}")
    if are_rows and matrix.blank_lines and matrix.row_names is None and len(lines) > 1:
        notes.append(f"skipped {counted(matrix.blank_lines, 'blank line')}; for a train with no spikes, write NaN")
    if padding_note:
        notes.append(padding_note)
    units = _named_trains(lines, matrix.row_names if are_rows else matrix.column_names, are_rows, notes)
    headings = [name for name in matrix.column_names or () if name]
    clock = _names.shared_clock(headings, f"choose one as {option('time_column')}") if headings else FileClock()
    return Recording(units, clock, notes)


def recording_of_array(array: np.ndarray, hints: Hints) -> Recording:
    """A vector is one train. A matrix is a table of units and times, or has a train in each row or column."""
    if array.dtype.names:
        return recording_of_columns([array[name].ravel() for name in array.dtype.names], array.dtype.names, hints)
    array = np.squeeze(as_numbers(array))
    if array.ndim <= 1 or not array.size:
        train = without_padding(array.ravel())
        notes = ["took the NaNs at the end for padding"] if train.size < array.size else []
        return Recording({0: [train]}, notes=notes)
    if array.ndim > 2:
        raise NotSpikesError(
            f"it holds an array of shape {array.shape}; save a vector of times, or a train in each row"
        )
    lines = array if len(array) < array.shape[1] else array.T  # along the longer side
    may_be_table = not (hints.intervals or hints.layout or _heuristics.is_binned(array))
    if hints.names_columns or (may_be_table and is_long_table(lines)):
        return recording_of_columns(list(lines), [""] * len(lines), hints)
    return recording_of_matrix(Matrix(array), hints)
