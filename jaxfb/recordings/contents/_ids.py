"""The one rule for the ids of units in a set of variables.

An array that is as long as the spike times and has few distinct values is their ids, whatever its name. It makes a
table with the times, which is then split by it, or refused with its name.
"""

import dataclasses
import re
from collections import Counter, defaultdict

import numpy as np

from ..._errors import BadValueError, quoted
from . import _heuristics, _names
from ._candidates import SHORT_FOR_UNIT, Variables, head, is_numbers, is_vector, is_whole, leaf
from ._messages import option
from ._names import clock_named, family, is_named
from ._recording import Hints, Recording
from ._roles import most_distinct
from ._table import recording_of_columns

MAX_WIDTH = 8  # of a matrix that may have ids in a column, as Spike2's marker codes do. Waveforms are wider.


def column_length(shape: tuple[int, ...]) -> int:
    """The number of spikes that an array of this shape could give ids to; 0 if it is too wide for that."""
    sides = sorted((1, 1, 1, *shape))
    return sides[-1] if sides[0] > 0 and sides[-3] == 1 and sides[-2] <= MAX_WIDTH else 0


def _place(name: str, array: np.ndarray) -> tuple[int | str, ...]:
    """What the columns of one table share: their length, and their place in any cell arrays."""
    return column_length(array.shape), *re.findall(r"\{\d+\}", name)


def _columns(name: str, array: np.ndarray) -> Variables:
    """A vector under its own name, or the fields of records, or the columns of a matrix that vary, as `codes#2`."""
    if array.dtype.names:
        return {field: array[field].ravel() for field in array.dtype.names}
    lines = np.atleast_2d(np.squeeze(array))
    lines = lines.T if len(lines) > lines.shape[1] else lines
    if len(lines) > 1:
        varies = (lines != lines[:, :1]).any(axis=1)
        lines = lines[varies] if varies.any() else lines[:1]
    return {leaf(name) + f"#{number}" * (len(lines) > 1): line for number, line in enumerate(lines, 1)}


def gathered(variables: Variables) -> Variables:
    """With one vector in place of a cell or struct array that has an id, or a field of one time, for each spike."""
    elements = defaultdict(list)
    for name in variables:
        if found := re.fullmatch(r"(.*)\{\d+\}([^{]*)", name):
            elements[found[1] + found[2]].append(name)
    columns = {
        path: np.array([variables[name].item() if variables[name].size else "" for name in names])
        for path, names in elements.items()
        if len(names) > MAX_WIDTH and all(variables[name].size <= 1 for name in names)
    }
    times = {
        path: column
        for path, column in columns.items()
        if clock_named(leaf(path)) and is_numbers(column) and not elements[path][0].endswith("}")
    }
    places = {_place(name, array) for name, array in (variables | times).items() if is_numbers(array)}
    ids = {path: one for path, one in columns.items() if _place(path, one) in places and _heuristics.could_be_ids(one)}
    replaced = {name for path in times | ids for name in elements[path]}
    return {name: array for name, array in variables.items() if name not in replaced} | times | ids


def _share_of_ids(name: str, array: np.ndarray, hints: Hints) -> float:
    """The share of distinct values if the variable could be ids, and otherwise 1."""
    if name == hints.variable or leaf(name) == hints.time_column or array.dtype.names:
        return 1.0
    if array.dtype.kind == "f" and np.isnan(array).all():  # a train with no spikes
        return 1.0
    every = _columns(name, array).values()
    columns = [column for column in every if _heuristics.could_be_ids(column, most_distinct(leaf(name), column))]
    return min(map(_heuristics.share_distinct, columns), default=1.0)


def _lacks_ids(name: str, table: np.ndarray, share: float) -> bool:
    """Whether a matrix or an array of records has a column that could be times, and no ids of its own."""
    heads = [head(column) for column in _columns(name, table).values() if column.dtype.kind in "iuf"]
    return share == 1 and column_length(table.shape) > MAX_WIDTH and any(map(_heuristics.could_be_times, heads))


def _ids_among(group: Variables, hints: Hints) -> dict[str, list[str]]:
    """The ids of each variable in a group of one length. Times in coarse steps recur too, but far less than ids."""
    shares = {name: _share_of_ids(name, array, hints) for name, array in group.items()}
    recurring = [name for name in group if shares[name] < 1]
    named = [name for name in group if _names.names_ids(leaf(name)) and is_whole(group[name])]
    stems = {name: _names.words(leaf(name))[:1] for name in group}
    events = {stems[name] for name in group if shares[name] == 1 and _names.mentions(_names.EVENT, leaf(name))}
    found = {}
    for name, array in group.items():
        ids = [other for other in recurring if shares[name] == 1 or 2 * shares[other] < shares[name]]
        ids += [other for other in named if other not in ids and clock_named(leaf(name))]
        if _names.names_a_neuron(leaf(name)):  # `stim_id` belongs to `stim_times`, even if `unit3` is as long
            ids = [other for other in ids if stems[other] not in events]
        if ids and is_numbers(array) and (is_vector(array) or _lacks_ids(name, array, shares[name])):
            found[name] = [other for other in ids if other.rpartition(".")[0] == name.rpartition(".")[0]] or ids
    return found


def ids_beside(variables: Variables, hints: Hints) -> dict[str, list[str]]:
    """For each variable that could be times, those that could be its ids. Those of its own struct come first."""
    groups: dict[tuple[int | str, ...], Variables] = defaultdict(dict)
    for name, array in variables.items():
        if column_length(array.shape) > 1:
            groups[_place(name, array)][name] = array
    ids = {name: ids for group in groups.values() if len(group) > 1 for name, ids in _ids_among(group, hints).items()}
    # Beside `unit1` to `unit30`, an array of 30 has a value for each unit, even if one of them has 30 spikes.
    series = Counter(family(name) for name in variables if "{" not in name)
    return {name: ids[name] for name in ids if variables[name].size != series[family(name)]}


def check_no_ids_among(others: Variables, times: np.ndarray) -> None:
    """Refuse ids that make no table with the times: a second matrix, a row of letters, or a vector beside a cell."""
    for name, array in others.items():
        values = np.array(list(array.item())) if array.dtype.kind == "U" and array.size == 1 else array.ravel()
        if values.size != times.size or values.dtype.kind not in "iufbUS" or not (values != values[:1]).any():
            continue
        if _heuristics.could_be_ids(values, min(_heuristics.VERY_FEW, most_distinct(leaf(name), values))):
            raise BadValueError(
                f"{quoted(name)} has a value for each spike and {_heuristics.IDS}; save it and the times as two "
                f"vectors, or if it does not tell units apart, give the times as {option('variable')}"
            )


def recording_with_ids(times: str, ids: list[str], variables: Variables, hints: Hints) -> Recording:
    """The table of these variables. Short names such as `i` become `unit`, by which a table knows its ids."""
    titles, columns = [], []
    for title, column in (item for name in (times, *ids) for item in _columns(name, variables[name]).items()):
        is_pickle = column.dtype == object and column[0] is None  # it was not loaded
        if is_pickle and hints.unit_column != "none":
            raise BadValueError(
                f"{quoted(title)} has a value for each spike, but is pickled; save it as plain numbers or text, "
                f"or if it does not tell units apart, pass 'none' as {option('unit_column')}"
            )
        titles.append(title)
        columns.append(column.astype(str) if is_pickle else column)
    short = [
        at for at, title in enumerate(titles[1:], 1) if is_named(SHORT_FOR_UNIT, title) and title != hints.trial_column
    ]
    if short and not hints.unit_column and not any(is_named(_names.UNIT, title) for title in titles):
        titles[short[0]] = "unit"
    if is_vector(variables[times]):
        hints = dataclasses.replace(hints, time_column=hints.time_column or titles[0])
    return recording_of_columns(columns, titles, hints)
