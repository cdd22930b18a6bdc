"""A table with a row for each spike, split into trains. Every column is used, mentioned, or the cause of a refusal."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import BadValueError, quoted
from . import _names
from ._heuristics import without_padding
from ._labels import Labels, numbered
from ._messages import counted, listed, option
from ._names import is_named
from ._recording import Hints, Recording, Units, as_numbers
from ._roles import Column, Roles, choose_roles

LASTING = 0.5  # a state, such as the stimulus, changes at most this often, relative to its values in a random order
RESTARTS = 0.3  # at a change of trial, the time goes back at least this often


class _Changes(NamedTuple):
    """How a column changes along the rows of each train."""

    number: int
    restarts: int  # steps back in time
    in_blocks: bool  # no value comes back after another
    stretch: Labels  # the stretch between two changes that each row is in


def _changes(column: Labels, trains: Labels, times: np.ndarray) -> _Changes | None:
    """None if the column has one value in each train."""
    pairs = numbered(trains.codes.astype(np.int64) * len(column.values) + column.codes)[0].size
    if pairs <= len(trains.values):
        return None
    order = np.argsort(trains.codes, kind="stable")
    same_train = np.diff(trains.codes[order]) == 0
    changed = same_train & (np.diff(column.codes[order]) != 0)
    stretch = np.empty(times.size, np.int64)
    stretch[order] = np.concatenate([[0], np.cumsum(changed)])
    count = int(changed.sum())
    restarts = int(np.sum(same_train & (np.diff(times[order]) < 0)))
    return _Changes(count, restarts, count + len(trains.values) == pairs, Labels(list(range(count + 1)), stretch))


class _Grouping:
    """The units and the trials of a table's rows, as they are refined column by column."""

    def __init__(self, times: np.ndarray, titles: Sequence[str], hints: Hints) -> None:
        self.times, self.titles, self.hints = times, titles, hints
        self.unit_columns: dict[int, Labels] = {}
        self.trial_columns: dict[int, Labels] = {}
        self.notes: list[str] = []

    def _crossed(self, columns: Sequence[Labels]) -> Labels:
        if not columns:
            return Labels([0], np.zeros(self.times.size, np.uint8))
        return functools.reduce(Labels.crossed, columns)

    def units(self) -> Labels:
        return self._crossed(list(self.unit_columns.values()))

    def trains(self) -> Labels:
        return self._crossed([*self.unit_columns.values(), *self.trial_columns.values()])

    def add_units(self, index: int, column: Labels) -> None:
        """Labels that are spelled alike are one unit, unless the user has named the column."""
        if column.alike:
            spellings = "; ".join(" and ".join(map(quoted, group[:2])) for group in column.alike[:2])
            fact = f"the labels {spellings} differ only in spelling (case, zero padding or separators)"
            if isinstance(column.values[0], int):
                self.notes.append(f"{fact}, and were read as one number")
            elif self.hints.unit_column:
                self.notes.append(f"{fact}, and were kept apart; without {option('unit_column')} they are one unit")
            else:
                self.notes.append(f"{fact}, and were merged; to keep them apart, give {option('unit_column')}")
                column = column.respelled()
        self.unit_columns[index] = column

    def settle(self, index: int, column: Labels) -> bool:
        """Find out what a doubtful column does to the trains. False if it does nothing."""
        name, hints = self.titles[index], self.hints
        is_group = is_named(_names.GROUP, name)
        is_id = is_group or is_named(_names.UNIT, name) or is_named(_names.CHANNEL, name)
        changes = _changes(column.respelled(), self.units() if is_id else self.trains(), self.times)
        if changes is None:
            return False
        is_state = _names.mentions(_names.STATE, name)
        if self.unit_columns and changes.in_blocks and isinstance(column.values[0], str):
            is_state = True
        elif not any(is_named(_names.UNIT, self.titles[at]) for at in self.unit_columns):
            # The ids of units that fire side by side change about as often as in a random order, whatever their name.
            shares = np.bincount(column.codes) / self.times.size
            is_state &= changes.number < LASTING * float(1 - shares @ shares) * self.times.size
        if is_group and not hints.unit_column:
            self.add_units(index, column)
            self.unit_columns = {index: self.unit_columns[index]} | self.unit_columns
            self.notes.append(f"units were told apart by {listed(self.titles[at] for at in self.unit_columns)}")
        elif hints.trials and not is_id and (changes.in_blocks or changes.restarts >= RESTARTS * changes.number):
            self.trial_columns[index] = changes.stretch
            self.notes.append(f"a new trial was started wherever column {quoted(name)} changes")
        elif hints.unit_column or (is_state and not is_id and not changes.restarts):
            self.notes.append(f"column {quoted(name)} changes within a unit, and was not used to split it")
        else:
            raise self._refusal(index, changes)
        return True

    def _refusal(self, index: int, changes: _Changes) -> BadValueError:
        name = self.titles[index]
        units = [self.titles[at] for at in self.unit_columns]
        trials = [self.titles[at] for at in self.trial_columns]
        advice = f"If it does, pass {quoted(','.join([*units, name]))} as {option('unit_column')}; "
        advice += f"if it numbers trials, pass {quoted(','.join([*trials, name]))} as {option('trial_column')}"
        if not changes.restarts or self.hints.sort:
            advice += f"; if it does neither, pass {quoted(','.join(units) or 'none')} as --unit-column"
        return BadValueError(f"column {quoted(name)} may tell units apart. {advice}")

    def split(self) -> Units:
        units = self.units()
        if not self.trial_columns:
            return units.trains(self.times)
        trial_codes = self._crossed(list(self.trial_columns.values())).codes
        trains: Units = {}
        for unit, times, trial in zip(units.values, units.split(self.times), units.split(trial_codes), strict=True):
            order = np.argsort(trial, kind="stable")
            trains[unit] = np.split(times[order], np.flatnonzero(np.diff(trial[order])) + 1)
        return trains


def _first_hole(times: np.ndarray, trains: Labels) -> int | None:
    """The first row with no time that is followed by a spike of its train. A later blank leaves every ISI right."""
    blank = np.isnan(times)
    last_spike = np.full(len(trains.values), -1)
    np.maximum.at(last_spike, trains.codes[~blank], np.flatnonzero(~blank))
    rows = np.flatnonzero(blank)
    holes = rows[rows < last_spike[trains.codes[rows]]]
    return int(holes[0]) if holes.size else None


def recording_of_table(
    times: np.ndarray,
    labels: Mapping[int, Labels],
    roles: Roles,
    names: Sequence[str],
    hints: Hints,
    locate: Callable[[int], str] = lambda row: f"row {row + 1:,}",
) -> Recording:
    """The rows by unit and then by trial. A time may be NaN, and `locate` says where in the file such a row is."""
    titles = [name or str(index + 1) for index, name in enumerate(names)]
    grouping = _Grouping(times, titles, hints)
    for index in roles.units:
        grouping.add_units(index, labels[index])
    for index in roles.trials:
        grouping.trial_columns[index] = labels[index].respelled()
    groups_first = sorted(roles.doubtful, key=lambda index: not is_named(_names.GROUP, names[index]))
    used = [index for index in groups_first if grouping.settle(index, labels[index])]
    used += [roles.time, *roles.units, *roles.trials, *roles.silent]
    recording = Recording(grouping.split(), roles.clock, grouping.notes)
    if unused := [title for index, title in enumerate(titles) if index not in used]:
        recording.notes.append(f"did not use the column{'s' * (len(unused) > 1)} {listed(unused)}")
    if blanks := int(np.count_nonzero(np.isnan(times))):
        if (hole := _first_hole(times, grouping.trains())) is not None:
            raise BadValueError(f"{locate(hole)} has no time, though spikes of its train follow; fill it in or drop it")
        recording.units = {unit: list(map(without_padding, trials)) for unit, trials in recording.units.items()}
        recording.notes.append(f"took {counted(blanks, 'row')} with a blank or NaN time to hold no spike")
    return recording


def recording_of_columns(arrays: Sequence[np.ndarray], names: Sequence[str], hints: Hints) -> Recording:
    """The table whose columns are these arrays."""
    roles = choose_roles([Column.of(name, array) for name, array in zip(names, arrays, strict=True)], hints)
    labels = {index: Labels.of(arrays[index]) for index in roles.labels}
    return recording_of_table(as_numbers(arrays[roles.time]), labels, roles, names, hints)
