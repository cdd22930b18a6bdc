"""Several files as one recording."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .contents import _names
from .contents._messages import listed, option
from .contents._recording import Hints, Recording, Unit

LONG_WAIT = 3  # times the longest ISI: a file that starts after such a wait does not go on from the one before


def _file_names(paths: Sequence[Path]) -> list[str]:
    """The shortest kind of name that tells the files apart."""
    root = os.path.commonpath([path.absolute() for path in paths])
    kinds = ([path.stem for path in paths], [path.name for path in paths])
    relative = [Path(os.path.relpath(path, root)).as_posix() for path in paths]
    return next((names for names in kinds if len(set(names)) == len(paths)), relative)


def _follow_each_other(recordings: Sequence[Recording]) -> bool:
    """Whether each file takes up the recording where another has left it."""
    trains = [[train for trials in one.units.values() for train in trials if train.size] for one in recordings]
    spans = sorted((min(train[0] for train in some), max(train[-1] for train in some)) for some in trains if some)
    longest = max(np.diff(train).max(initial=0) for some in trains for train in some)
    return all(0 < start - end <= LONG_WAIT * longest for (_, end), (start, _) in itertools.pairwise(spans))


def _one_train(parts: list[list[np.ndarray]]) -> list[np.ndarray]:
    """A unit's parts from several files. Trials stay trials."""
    trains = [train for trials in parts for train in trials]
    return trains if len(trains) > len(parts) else [np.sort(np.concatenate(trains))]


def joined(found: Mapping[Path, Recording], hints: Hints) -> Recording:
    """The units of all files, in seconds.

    A name that occurs in several files is one unit if the files are trials, threads of one NEST recorder, or follow
    each other in time. Otherwise the files hold different units, which are named after them.
    """
    if len(found) <= 1:
        return next(iter(found.values()), Recording({}))
    result = Recording({}, notes=[note for recording in found.values() for note in recording.notes])
    filled = {path: one for path, one in found.items() if any(map(len, itertools.chain(*one.units.values())))}
    names = dict(zip(found, _file_names(list(found)), strict=True))
    parts: dict[Unit, list[list[np.ndarray]]] = defaultdict(list)
    for recording in found.values():
        result.labels |= recording.labels
        for unit, trials in recording.units.items():
            parts[unit].append(trials)
    shared = [unit for unit, some in parts.items() if len(some) > 1]
    named_as_units = all(map(_names.names_a_neuron, names.values()))
    threads = next(iter(found.values())).parts  # a name such as `run-1`, with no recorder, may be another run's
    are_threads = all(path in threads and re.search(r"-\d+-\d+$", path.stem) for path in found)
    told = f"read {len(found):,} files as one recording"
    if not shared or not filled:
        result.units = {unit: some[0] for unit, some in parts.items()}
        if all(isinstance(unit, int) for unit in parts):
            result.units = dict(sorted(result.units.items()))
    elif hints.trials and not named_as_units:
        result.units = {unit: list(itertools.chain(*some)) for unit, some in parts.items()}
        told += ", with a new trial for each file"
    elif are_threads or (not named_as_units and _follow_each_other(list(filled.values()))):
        result.units = {unit: _one_train(some) for unit, some in parts.items()}
        told += f", and joined the parts of unit {listed(shared)}"
    else:
        result.labels = {}
        for path, recording in found.items():
            for unit, trials in recording.units.items():
                name = names[path] if list(recording.units) == [0] else f"{names[path]}/{unit}"
                result.units[name] = trials
                result.labels |= {name: recording.labels[unit]} if unit in recording.labels else {}
        told += ", and named the units after their files to keep them apart"
        told += "" if named_as_units else f"; if the files are trials, pass {option('trials', 'True')}"
    result.notes.append(told)
    return result
