"""Which of a set of named arrays may be spike trains, by their names and their shapes.

A name is a path in MATLAB's notation, such as `rec.spikes{2}`.
"""

import re

import numpy as np

from . import _heuristics, _names
from ._names import clock_named, family, is_named, names_something_else
from ._recording import as_numbers

Variables = dict[str, np.ndarray]

# Names of ids that only a variable has: Brian2's `i`, SpikeInterface's `spike_labels_seg0`, and others.
SHORT_FOR_UNIT = re.compile(r"i|index|idx|indices|(spike)?(labels?|ids?|templates)(seg\d+)?|assign(ment)?s?|class(es)?")


def parts(name: str) -> list[str]:
    """The names along the path, without the numbers of cells."""
    return re.sub(r"\{\d+\}", "", name).split(".")


def leaf(name: str) -> str:
    return parts(name)[-1]


def is_numbers(array: np.ndarray) -> bool:
    return array.dtype.kind in "iuf" or array.dtype.names is not None


def is_vector(array: np.ndarray) -> bool:
    return array.dtype.names is None and array.size in array.shape


def names_labels(name: str) -> bool:
    return _names.names_ids(leaf(name)) or is_named(SHORT_FOR_UNIT, leaf(name))


def head(array: np.ndarray) -> np.ndarray:
    """Values enough to judge the array by."""
    return as_numbers(np.asarray(array.flat[: _heuristics.SAMPLE]))


def is_whole(array: np.ndarray) -> bool:
    return array.dtype.kind in "iuf" and _heuristics.share_fractional(head(array)) == 0


def is_something_else(name: str) -> bool:
    """Whether the name, or else that of the nearest struct around it that says anything, is not that of a train."""
    for part in reversed(parts(name)):
        if names_something_else(part):
            return True
        if _names.names_spikes(part) or _names.names_a_neuron(part):
            return False
    return False


def sampled(variables: Variables) -> set[str]:
    """The time axes, and the signals or counts that have a value for each of their times."""
    found = set()
    for name, axis in variables.items():
        is_even = is_vector(axis) and is_numbers(axis) and _heuristics.even_step(head(axis))
        if not is_even or _names.names_ids(leaf(name)):
            continue
        signals = [
            other
            for other, array in variables.items()
            if array.dtype.kind in "iufb"
            and other != name
            and {axis.size, axis.size - 1} & set(array.shape)
            and not (_heuristics.could_be_times(head(array)) or _heuristics.is_train(head(array)))
        ]
        is_plain_time = clock_named(leaf(name)) and not _names.names_spikes(leaf(name)) and not name.endswith("}")
        if signals or (is_plain_time and sum(array.size > 1 for array in variables.values()) > 1):
            found |= {name, *signals}
    return found


def _not_named_otherwise(arrays: Variables) -> Variables:
    """The arrays whose names do not say that they are something else, such as settings or the ids of the units."""
    kept = {name: array for name, array in arrays.items() if not is_something_else(name)}
    if not kept and len({family(name) for name in arrays}) == 1:  # such as trial1 and trial2, or event_times alone
        first = leaf(next(iter(arrays)))
        return arrays if (len(arrays) > 1 or clock_named(first)) and not _names.names_a_measure(first) else {}

    def are_ids(name: str) -> bool:
        """A train in samples may be called `unit` too, but its numbers are large."""
        array = kept[name]
        if name.endswith("}") or not (names_labels(name) and is_vector(array) and is_whole(array)):
            return False
        return bool(re.search(r"(?i)(ids?|labels?|numbers?)$", name)) or array.max() <= max(10, 4 * array.size)

    kept = {name: array for name, array in kept.items() if not (are_ids(name) and _heuristics.is_counter(head(array)))}
    return {name: array for name, array in kept.items() if not are_ids(name)} or kept


def _best_named(arrays: Variables) -> Variables:
    """The arrays that are named as spikes, else as neurons, else as times. Empty if no name says anything."""
    neurons = {name: array for name, array in arrays.items() if _names.names_a_neuron(leaf(name))}
    if any(_names.names_spikes(leaf(name)) for name in arrays):
        return {name: array for name, array in arrays.items() if name in neurons or _names.names_spikes(leaf(name))}
    if len(neurons) > 1:
        return neurons | {name: array for name, array in arrays.items() if name.endswith("}")}
    times = {name: array for name, array in arrays.items() if clock_named(leaf(name))}
    if any("{" in name for name in times):
        return times
    if sizes := [array.size for name, array in arrays.items() if name in neurons or name.endswith("}")]:
        # This is less sure, so only what is much shorter is taken for something else.
        least = np.median(sizes) / 4
        return {name: array for name, array in arrays.items() if name.endswith("}") or array.size > least}
    return times


def candidates(variables: Variables) -> Variables:
    """The variables that may be trains, by their names and their sizes."""
    numbers = {name: array for name, array in variables.items() if is_numbers(array)}
    several = _not_named_otherwise({name: array for name, array in numbers.items() if array.size > (name[-1] != "}")})
    named = _best_named(several)
    kept = named or several
    families, leaves = {family(name) for name in kept}, {leaf(name) for name in kept}

    def is_small_train(name: str, array: np.ndarray) -> bool:
        """A lone number is a setting, unless it stands among the trains as one of them."""
        if array.size > 1 or array.ndim == 0:
            return False
        if family(name) in families or (name.endswith("}") and leaf(name) in leaves):
            return True
        if is_something_else(name) or names_labels(name):
            return False
        is_plain_vector = array.ndim == 1 and not named  # in MATLAB a number is a matrix too
        return is_plain_vector or _names.names_a_neuron(leaf(name)) or (not kept and _names.names_spikes(leaf(name)))

    return {name: array for name, array in numbers.items() if name in kept or is_small_train(name, array)}
