"""The .npz files that pynapple saves: times `t` in seconds, each spike's unit, and a time support `start`, `end`."""

from collections.abc import Collection

import numpy as np

from ..._errors import BadValueError
from ..contents import _heuristics
from ..contents._candidates import Variables
from ..contents._ids import check_no_ids_among
from ..contents._labels import Labels, labels_among
from ..contents._messages import option
from ..contents._recording import FileClock, Hints, NotSpikesError, Recording, as_numbers, check_units, gaps_between


def is_pynapple(names: Collection[str]) -> bool:
    return {"t", "start", "end"} <= set(names) and ("type" in names or "index" in names or "d" in names)


def _unit_column(variables: Variables, hints: Hints) -> str | None:
    """A group has `index`. A `Tsd` that was made of a group has the units among its values, `d`."""
    if hints.unit_column not in (None, "none", *variables):
        raise BadValueError(f"pynapple keeps the units in 'index'; leave out {option('unit_column')}")
    if hints.unit_column:
        return None if hints.unit_column == "none" else hints.unit_column
    if "index" in variables:
        return "index"
    values = variables.get("d")
    return "d" if values is not None and values.ndim == 1 and _heuristics.could_be_ids(values) else None


def recording_of_pynapple(variables: Variables, hints: Hints) -> Recording:
    if hints.time_column not in (None, "t") or hints.variable not in (None, "t"):
        raise BadValueError("pynapple keeps the times in 't'; name no other column or variable")
    times = as_numbers(variables["t"]).ravel()
    starts, ends = as_numbers(variables["start"]).ravel(), as_numbers(variables["end"]).ravel()
    if "d" in variables and "index" not in variables and _heuristics.even_step(times):
        raise NotSpikesError(_heuristics.TRACE)
    column = _unit_column(variables, hints)
    frame = variables["d"].T if not (column or hints.unit_column) and np.ndim(variables.get("d", 0)) == 2 else ()
    if any(_heuristics.could_be_ids(values) and (values != values[0]).any() for values in frame):
        raise BadValueError(
            f"a column of 'd' {_heuristics.IDS}; save a TsGroup, or pass 'none' as {option('unit_column')}"
        )
    if not (column or hints.unit_column or hints.variable):
        check_no_ids_among({name: array for name, array in variables.items() if name != "t"}, times)
    if starts.size != ends.size or (column and variables[column].shape != times.shape):
        raise BadValueError("its arrays do not have the matching lengths that pynapple writes; save it again")
    recording = Recording({0: [times]}, FileClock("pynapple's format", "s", by_convention=True))
    if column:
        recording.units = Labels.of(variables[column]).trains(times)
    if column == "index" and "keys" in variables:
        check_units(variables["keys"].size)
        keys = variables["keys"].ravel().tolist()
        recording.units = {key: [np.empty(0)] for key in keys} | recording.units
        metadata = {name: array for name, array in variables.items() if array.shape == (len(keys),) and name != "type"}
        recording.labels = labels_among(metadata, keys)  # as older versions save them
    if "_metadata" in variables:
        recording.notes.append(
            "did not read any labels or other metadata, which pynapple pickles; "
            "to keep the labels, pass pynapple.load_file(path) to analyze"
        )
    if "d" in variables:
        recording.notes.append("took the values 'd' for units" if column == "d" else "did not use the values 'd'")
    recording.gaps = dict.fromkeys(recording.units, gaps_between(np.column_stack([starts, ends])))
    recording.gaps_origin = "pynapple's time support"
    return recording
