"""FieldTrip's spike struct: cell arrays with an entry for each `label`.

`timestamp` is in ticks of the recording system. Data that were cut into trials have `time` in seconds and `trial` too.
A label may be a channel, whose spikes `unit` assigns to its sorted units.
"""

import re

import numpy as np

from ..._errors import BadValueError
from ..contents._candidates import Variables
from ..contents._ids import gathered, ids_beside, recording_with_ids
from ..contents._labels import distinct_names
from ..contents._messages import listed, option
from ..contents._recording import FileClock, Hints, Recording, as_numbers
from ..contents._variables import left_out


def _cells(variables: Variables, path: str) -> list[np.ndarray]:
    """The entries of a cell array."""
    cells: list[np.ndarray] = []
    while (name := f"{path}{{{len(cells) + 1}}}") in variables:
        cells.append(variables[name])
    return cells


def _is_spike_struct(variables: Variables, struct: str) -> bool:
    """FieldTrip's continuous data have `time` and `trial` too, but there `trial` holds the signal."""
    units = len(_cells(variables, f"{struct}label"))
    has_trials = f"{struct}trialtime" in variables and len(_cells(variables, f"{struct}time")) == units
    return has_trials or len(_cells(variables, f"{struct}timestamp")) == units


def recording_of_fieldtrip(variables: Variables, hints: Hints) -> Recording | None:
    """None if there is no such struct, or if the user asks for something else."""
    labelled = [name.removesuffix("label{1}") for name in variables if re.fullmatch(r"(.*\.)?label\{1\}", name)]
    structs = [
        struct for struct in labelled if hints.variable in (None, struct[:-1]) and _is_spike_struct(variables, struct)
    ]
    if not structs or hints.time_column:
        return None
    if len(structs) > 1:
        names = listed(struct[:-1] for struct in structs)
        raise BadValueError(f"it holds the FieldTrip structs {names}; choose one as {option('variable')}")
    (struct,) = structs
    labels = distinct_names([" ".join(map(str, cell.ravel())) for cell in _cells(variables, f"{struct}label")])
    has_trials = len(_cells(variables, f"{struct}time")) == len(_cells(variables, f"{struct}trial")) == len(labels)
    field = "time" if has_trials else "timestamp"
    recording = Recording({}, FileClock("FieldTrip's field time", "s") if has_trials else FileClock())
    variables = gathered(variables)
    ids, used = ids_beside(variables, hints), set()
    for number, label in enumerate(labels, 1):
        name = f"{struct}{field}{{{number}}}"
        if has_trials and variables[name].size != variables[f"{struct}trial{{{number}}}"].size:
            raise BadValueError("its FieldTrip fields time and trial differ in length; save the struct again")
        part = Recording({0: [as_numbers(variables[name]).ravel()]})
        if name in ids:
            part = recording_with_ids(name, ids[name], variables, hints)
        recording.units |= {
            f"{label}/{unit}" if len(part.units) > 1 else label: one for unit, one in part.units.items()
        }
        used |= {name, *ids.get(name, ()), f"{struct}label{{{number}}}", f"{struct}dimord"}
    recording.notes = left_out([name for name in variables if name not in used])
    return recording
