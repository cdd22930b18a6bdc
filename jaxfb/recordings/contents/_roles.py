"""The role of each column in a table with a row for each spike, from its name and its first values."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import BadValueError, quoted
from . import _heuristics, _names
from ._messages import listed, option
from ._names import clock_named, clock_of, is_named, words
from ._recording import FileClock, Hints, NotSpikesError

MIN_WHOLE_AXIS = 20  # fewer evenly spaced whole numbers may be the ids of units
MIN_SIZES = 20  # distinct amplitudes, widths or times, however coarsely they were rounded


class Column(NamedTuple):
    """The head of a column. Its name is '' if it has none."""

    name: str
    numbers: np.ndarray  # NaN for a cell that is blank or text
    distinct: int
    has_blanks: bool = False
    is_index: bool = False  # of pandas, which has gaps if rows were filtered

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "Column":
        head = values[: _heuristics.SAMPLE]
        numbers = head.astype(np.float64) if head.dtype.kind in "iufb" else np.full(head.size, np.nan)
        distinct = np.unique(head).size
        if distinct == head.size < values.size:
            distinct = round(_heuristics.share_distinct(values) * head.size)
        return cls(name, numbers, distinct)

    @property
    def fractional(self) -> bool:
        return _heuristics.share_fractional(self.numbers) > 0

    @property
    def is_row_number(self) -> bool:
        counts = self.numbers.size > 2 and _heuristics.is_counter(self.numbers)
        return self.is_index or (counts and is_named(_names.ROW_NUMBER, self.name))


class Roles(NamedTuple):
    """The columns by their use. `doubtful` ones may also tell units or trials apart, which all rows have to show."""

    time: int
    clock: FileClock
    units: tuple[int, ...] = ()
    trials: tuple[int, ...] = ()
    doubtful: tuple[int, ...] = ()
    offset: int | None = None  # NEST's time_offset
    silent: tuple[int, ...] = ()  # the offset and any row numbers, which need no mention

    @property
    def labels(self) -> tuple[int, ...]:
        return (*self.units, *self.trials, *self.doubtful)


def _find(wanted: str, names: Sequence[str], flag: str) -> int:
    for same in (lambda name: name == wanted, lambda name: words(name) == words(wanted)):
        if matches := [index for index, name in enumerate(names) if name and same(name)]:
            return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    known = f"{listed(names)}, or " if any(names) else ""
    raise BadValueError(f"{option(flag)} is {quoted(wanted)}, but the columns are {known}1 to {len(names)}")


def _find_all(wanted: str, names: Sequence[str], flag: str) -> list[int]:
    return [] if wanted == "none" else [_find(name.strip(), names, flag) for name in wanted.split(",")]


def time_columns(names: Sequence[str], hints: Hints) -> list[int]:
    """The columns whose names best say that they hold the spike times."""
    clocks = {index: clock for index, name in enumerate(names) if (clock := clock_named(name))}
    # Of a time and a sample index, or of a time and the interval since the last spike, take the time.
    rank = {
        index: (clock.intervals != hints.intervals, clock.samples != bool(hints.sampling_rate), not clock.time_unit)
        for index, clock in clocks.items()
    }
    return [index for index in rank if rank[index] == min(rank.values())]


def check_not_a_trace(columns: Sequence[Column], time: int | None = None) -> None:
    """Refuse a time axis with values beside it. `time` is the column of times, if that is known."""
    numeric = [at for at, column in enumerate(columns) if _heuristics.present(column.numbers).size]
    rising = [at for at in numeric if _heuristics.could_be_times(columns[at].numbers)]
    axes = [at for at in (numeric if time is None else [time]) if _heuristics.is_time_axis(columns[at].numbers)]
    signals = [
        columns[at]
        for at in numeric
        if at != time
        and at not in axes
        and at not in rising
        and columns[at].distinct > 1
        and not _names.names_ids(columns[at].name)
    ]
    if time is None and not any(columns[at].fractional for at in axes):
        # Row numbers and the ids of units are evenly spaced too.
        few_ids = all(columns[at].distinct < MIN_WHOLE_AXIS for at in axes)
        if few_ids or set(rising) - set(axes):
            return
    if axes and signals:
        binned = all(_heuristics.is_binned(column.numbers) for column in signals)
        raise NotSpikesError(_heuristics.BINNED if binned else _heuristics.TRACE)
    for column in signals if time is not None else ():
        if _names.mentions(_names.VOLTAGE, column.name) and _heuristics.is_smooth(column.numbers):
            raise NotSpikesError(f"its column {quoted(column.name)} goes {_heuristics.WANDERS}")


def unknown_time_column(names: Sequence[str], more: str = "") -> BadValueError:
    columns = f"the columns {listed(names)}" if any(names) else f"{len(names)} columns with no header"
    return BadValueError(
        f"cannot tell which of {columns} holds the spike times; give its name or its number, from 1, "
        f"with {option('time_column')}{more}"
    )


def _time_column(columns: Sequence[Column], hints: Hints) -> int:
    names = [column.name for column in columns]
    if hints.time_column is not None:
        return _find(hints.time_column, names, "time_column")
    best = time_columns(names, hints)
    if not best:
        ids = [at for at, column in enumerate(columns) if _names.names_ids(column.name) and not column.fractional]
        if any(is_named(_names.UNIT, name) for name in names) and len(ids) == len(names):
            raise BadValueError(
                f"{listed(names)} names units and not times; add the column of times, "
                f"or if these are times give their column as {option('time_column')}"
            )
        taken = _find_all(hints.unit_column or "none", names, "unit_column")
        taken += _find_all(hints.trial_column or "none", names, "trial_column")
        taken += [at for at, column in enumerate(columns) if column.is_row_number and len(columns) > 1]
        best = [at for at in range(len(columns)) if at not in taken]
        if len(best) == 2:
            numeric = [at for at in best if _heuristics.present(columns[at].numbers).size and at not in ids]
            best = numeric if len(numeric) == 1 else [at for at in best if columns[at].fractional]
        if len(names) > 1 and not hints.intervals:
            check_not_a_trace(columns)
    if len(best) != 1:
        check_not_a_trace(columns)
        raise unknown_time_column(names)
    return best[0]


def most_distinct(name: str, values: np.ndarray) -> float:
    """The share of distinct values below which a column of this name may be ids."""
    clock = clock_named(name)
    if not (clock or _names.names_a_measure(name)):
        return _heuristics.FEW
    head = values[: _heuristics.SAMPLE]
    rises = head.dtype.kind in "iuf" and _heuristics.share_backward(head) < _heuristics.RISING
    is_clock = clock and (clock.intervals or rises)
    return min(_heuristics.VERY_FEW, MIN_SIZES / head.size if is_clock or _names.mentions(_names.SIZE, name) else 1)


def _may_label(column: Column, ids: Sequence[str]) -> bool:
    """Whether a column has so few values that it could tell units or trials apart, beside the familiar `ids`."""
    most = most_distinct(column.name, column.numbers)
    if column.has_blanks or (ids and column.fractional):
        return False
    if column.fractional or most < _heuristics.FEW:  # a channel may hold several units, but a unit is one
        most = 0 if any(is_named(_names.UNIT, name) for name in ids) else min(most, _heuristics.VERY_FEW)
    else:
        most = _heuristics.RECURRING if ids else 1
    return column.distinct < most * column.numbers.size


def choose_roles(columns: Sequence[Column], hints: Hints) -> Roles:
    """The role of each column. What the user says comes first, then a column's name, then its values."""
    names, time = [column.name for column in columns], _time_column(columns, hints)
    clock = clock_of(names[time])
    offset = names.index("time_offset") if names[time] == "time_step" and "time_offset" in names else None
    free = [at for at in range(len(columns)) if at not in (time, offset)]
    if not (hints.intervals or clock.intervals or offset):
        check_not_a_trace(columns, time)

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [at for at in free if is_named(pattern, names[at])]

    trials = named(_names.TRIAL) if hints.trial_column is None else _find_all(hints.trial_column, names, "trial_column")
    ids = named(_names.UNIT) + named(_names.CHANNEL)
    known = [at for at in ids if at not in trials and not columns[at].is_row_number]
    others = [at for at in free if at not in known + trials and _may_label(columns[at], [names[one] for one in known])]
    unnumbered = [at for at in free if at not in trials and not columns[at].is_row_number]
    if hints.unit_column is not None:
        units = _find_all(hints.unit_column, names, "unit_column")
    elif not any(names) and len(unnumbered) == 1 and not columns[unnumbered[0]].fractional:
        units = unnumbered
        numbers = columns[units[0]].numbers
        rises = numbers.size >= _heuristics.MIN_AXIS and (np.diff(numbers) > 0).all()
        if rises and hints.time_column is None:  # whole times, with a measure beside them
            raise unknown_time_column(names)
    else:
        units = known[:1]
    if time in units + trials:
        flag = "unit_column" if time in units else "trial_column"
        raise BadValueError(f"column {time + 1} cannot hold both the times and their labels; check {option(flag)}")
    trials = [at for at in trials if at not in units]
    doubtful = [at for at in known + others if at not in units]
    silent = [at for at in range(len(columns)) if at == offset or columns[at].is_row_number]
    return Roles(time, clock, tuple(units), tuple(trials), tuple(doubtful), offset, tuple(silent))
