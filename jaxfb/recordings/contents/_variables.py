"""A set of named arrays, as in a .mat or .npz file: which are trains, which label them, and which are neither."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..._errors import BadValueError, quoted
from . import _heuristics, _names
from ._candidates import (
    Variables,
    candidates,
    head,
    is_numbers,
    is_something_else,
    is_vector,
    leaf,
    names_labels,
    parts,
    sampled,
)
from ._ids import check_no_ids_among, column_length, gathered, ids_beside, recording_with_ids
from ._matrix import recording_of_array
from ._messages import listed, option
from ._names import clock_named, family
from ._recording import FileClock, Hints, NotSpikesError, Recording, as_numbers, check_size, values_held
from ._roles import time_columns

SMALL = 100  # values. An array this small is always loaded, since it may be one spike's id in a cell array.


class Extent(NamedTuple):
    """What is known of a variable before it is loaded."""

    values: int  # as `values_held` counts them
    lengths: frozenset[int]  # of the arrays within it that could be times or ids

    @classmethod
    def of(cls, shape: tuple[int, ...], dtype: np.dtype) -> "Extent":
        return cls(values_held(shape, dtype), frozenset([column_length(shape)]))


def needed(extents: Mapping[str, Extent], hints: Hints) -> list[str]:
    """The variables to load, within the size limit: all, or those asked for and those that could be their ids."""
    names = list(extents)
    if wanted := hints.variable:
        asked = {name for name in extents if _is_part(name, wanted) or _is_part(wanted, name)}
        if not asked:
            raise BadValueError(f"it has no variable {quoted(wanted)}; it has {listed(extents)}")
        lengths = {one for name in asked for one in extents[name].lengths if one > 1}
        names = [name for name, one in extents.items() if name in asked or one.values <= SMALL or one.lengths & lengths]
    check_size(sum(extents[name].values for name in names))
    return names


def _is_part(name: str, wanted: str) -> bool:
    """In a struct array, `cells.times` means the field `times` of every element."""
    return f"{name}.".startswith((f"{wanted}.", f"{wanted}{{")) or ".".join(parts(name)) == wanted


def _asked_for(variables: Variables, wanted: str) -> Variables:
    found = {name: array for name, array in variables.items() if _is_part(name, wanted)}
    if not any(map(is_numbers, found.values())) and not any(array.dtype == bool for array in found.values()):
        raise BadValueError(f"it has no numbers in {quoted(wanted)}; it holds {listed(variables) or 'none'}")
    return found


def _train_names(rest: Variables, ids: Mapping[str, list[str]], hints: Hints) -> list[str]:
    """The variables to read as trains. Times with ids of a familiar name come before all other kinds."""
    if hints.time_column and (chosen := [name for name in rest if hints.time_column in (name, leaf(name))]):
        return chosen
    names = list(candidates(rest))
    tables = [name for name in ids if name in rest and any(map(names_labels, ids[name]))]
    times = [name for name in tables if clock_named(leaf(name)) and not is_something_else(name)]
    if len(times) > 1 and len({(name.rpartition(".")[0], *ids[name]) for name in times}) == 1:  # the same spikes twice
        return [times[at] for at in time_columns([leaf(name) for name in times], hints)]
    kinds = {family(leaf(name)) for name in times}
    return [name for name in dict.fromkeys([*names, *times]) if not kinds or family(leaf(name)) in kinds]


def _named_columns(times: str, variables: Variables, hints: Hints) -> list[str]:
    """The variables of the same length that the user has named as columns."""
    titles = f"{hints.unit_column},{hints.trial_column}".split(",")
    struct, size = times.rpartition(".")[0], variables[times].size
    names = (f"{struct}.{title.strip()}".lstrip(".") for title in titles)
    return [
        name for name in names if name != times and name in variables and column_length(variables[name].shape) == size
    ]


def _trains(name: str, ids: list[str], variables: Variables, hints: Hints) -> Recording:
    array = variables[name]
    if array.dtype == bool:
        raise NotSpikesError(_heuristics.BINNED)
    if is_vector(array) and not ids and not _heuristics.is_train(head(array)):
        if _heuristics.is_binned(array.ravel()):
            raise NotSpikesError(_heuristics.BINNED)
        if not (hints.sort or hints.trials) and _heuristics.is_signal(head(array)):
            raise NotSpikesError(f"it goes {_heuristics.WANDERS}")
    try:
        if ids or (hints.names_columns and is_vector(array) and array.size):
            return recording_with_ids(name, ids, variables, hints)
        return recording_of_array(array, hints)
    except NotSpikesError:
        raise
    except BadValueError as error:
        raise BadValueError(f"in {quoted(name)}, {error}; or choose another {option('variable')}") from None


def _check_cells(names: Collection[str], variables: Variables, hints: Hints) -> None:
    """Refuse a cell for each spike, and cell arrays that match in length, such as the same times in two units."""
    sizes = defaultdict(list)
    for name in names:
        if "{" in name:
            sizes[".".join(parts(name))].append(variables[name].size)
    for path, shape in sizes.items():
        if len(shape) >= _heuristics.MIN_IDS and set(shape) == {1} and hints.variable is None:
            raise BadValueError(
                f"{quoted(path)} has one number in each cell, like a table with a row for each spike; save it as a "
                f"matrix, with cell2mat, or if each cell is a whole train, give it as {option('variable')}"
            )
    shapes = list(sizes.values())
    if parallel := [path for path, shape in sizes.items() if len(set(shape)) > 1 and shapes.count(shape) > 1]:
        raise BadValueError(
            f"{listed(parallel)} each have a value for every spike; give the one with the times as {option('variable')}"
        )


def _merged(found: Mapping[str, Recording], tables: Collection[str]) -> Recording:
    """Each variable is a unit of its name, or several if it is a matrix or one of the `tables`, which have ids."""
    clock = _names.shared_clock([leaf(name) for name in found], f"choose with {option('variable')}")
    result = Recording({}, clock)
    if len(set(map(family, found))) > 1 and not all(_names.names_spikes(leaf(name)) for name in found):
        result.notes.append(f"took each of {listed(found)} for spike times; if one is not, choose {option('unit')}")
    for name, recording in found.items():
        result.notes += [f"in {quoted(name)}, {note}" for note in recording.notes]
        if recording.clock.origin and recording.clock != FileClock():
            result.clock = recording.clock
        if len(recording.units) == 1 and not (name in tables and len(found) == 1):
            result.units[name] = next(iter(recording.units.values()))
        elif len(found) == 1:
            result.units = recording.units
        else:
            result.units |= {f"{name}/{unit}": trials for unit, trials in recording.units.items()}
    return result


def left_out(names: Collection[str]) -> list[str]:
    """The note on variables that were not read as trains."""
    paths = dict.fromkeys(re.sub(r"\{\d+\}", "{:}", name) for name in names)
    return [f"left out the variable{'s' * (len(paths) > 1)} {listed(paths)} as not spike times"] if names else []


def recording_of_variables(variables: Variables, hints: Hints) -> Recording:
    """The trains among the variables, which may also hold text, logical values, or objects that were not loaded."""
    variables = gathered(variables)
    asked = variables if hints.variable is None else _asked_for(variables, hints.variable)
    is_one_kind = hints.variable is not None and len({family(name) for name in asked}) == 1
    traces = set() if is_one_kind else sampled(asked)
    ids = ids_beside({name: array for name, array in variables.items() if name not in traces}, hints)
    are_no_trains = traces.union(*ids.values())
    rest = {name: array for name, array in asked.items() if name not in are_no_trains}
    found: dict[str, Recording] = {}
    reasons = []
    while not found and (names := list(rest) if is_one_kind else _train_names(rest, ids, hints)):
        for name in names:
            del rest[name]
            ids[name] = list(dict.fromkeys([*ids.get(name, ()), *_named_columns(name, variables, hints)]))
            try:
                found[name] = _trains(name, ids[name], variables, hints)
            except NotSpikesError as error:
                reasons.append(f"in {quoted(name)}, {error}")
    if not found:
        if traces:
            binned = any(_heuristics.is_binned(as_numbers(asked[name].ravel())) for name in traces)
            reasons.insert(0, f"in {listed(sorted(traces))}, {_heuristics.BINNED if binned else _heuristics.TRACE}")
        raise NotSpikesError(reasons[0]) if reasons else _no_trains(asked)
    _check_cells(found, asked, hints)
    recording = _merged(found, {name for name in found if ids[name]})
    used = set(found).union(*(ids[name] for name in found))
    others = {name: array for name, array in asked.items() if name not in used}
    if len(used) == 1:  # beside several trains, a length may match by chance
        check_no_ids_among(others, variables[used.pop()])
    recording.notes += left_out(others)
    return recording


def _no_trains(variables: Variables) -> BadValueError:
    vectors = [
        name
        for name, array in variables.items()
        if array.size > 1 and is_numbers(array) and is_vector(array) and (np.diff(as_numbers(array.ravel())) >= 0).all()
    ]
    if vectors:
        return BadValueError(
            f"none of its variables is named like a spike train; if one of {listed(vectors)} is one, "
            f"give it as {option('variable')}"
        )
    return BadValueError(
        f"it holds no spikes{f', only {listed(variables)}' if variables else ''}; "
        "save the spike times as a variable: a vector, or a cell array of vectors"
    )
