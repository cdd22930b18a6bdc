"""The Units table of an NWB file, with the times in which a unit was not observed or the data are invalid."""

import math

import numpy as np

from ..._errors import BadValueError, quoted
from ..contents._labels import LABEL_COLUMNS, as_text, distinct_names
from ..contents._messages import listed, option
from ..contents._recording import FileClock, Hints, Recording, as_numbers, check_size, check_units, gaps_between
from ._libraries import Group, datasets_in, load_dataset

SLOW = 10.0  # seconds: a median ISI above this suggests another unit


def _ragged(table: Group, column: str) -> list[np.ndarray]:
    """A column with a list for each row, which NWB stores end to end with an index of the ends."""
    values, ends = as_numbers(load_dataset(table[column])), load_dataset(table[f"{column}_index"]).astype(np.int64)
    if ends.size != len(table["id"]) or (np.diff(ends, prepend=0) < 0).any() or ends.max(initial=0) != len(values):
        raise BadValueError(f"its {column}_index does not match its {column} and ids; write the file again")
    return np.split(values, ends[:-1]) if ends.size else []


def _in_unit_of_spikes(spans: np.ndarray, last_spike: float, hints: Hints) -> np.ndarray:
    """Where the spikes are not in seconds, spans may be or not. They are taken in the unit that fits the recording."""
    per_second = hints.per_second or 1.0
    ends = spans[np.isfinite(spans)]
    in_seconds = ends.size and ends.max() < last_spike / math.sqrt(per_second)
    return spans * per_second if in_seconds else spans


def _add_gaps(recording: Recording, file: Group, table: Group, hints: Hints) -> None:
    last_spike = max((train.max() for (train,) in recording.units.values() if train.size), default=0.0)
    origins, invalid = [], np.empty((0, 2))
    if "intervals/invalid_times/start_time" in file:
        ends = [file[f"intervals/invalid_times/{end}_time"] for end in ("start", "stop")]
        check_size(ends[0].size * len(recording.units), "invalid times for all units together")
        invalid = np.column_stack([load_dataset(end) for end in ends])
        invalid = _in_unit_of_spikes(as_numbers(invalid), last_spike, hints)
        origins.append("invalid_times")
    recording.gaps = dict.fromkeys(recording.units, invalid)
    if "obs_intervals" in table:
        origins.append("obs_intervals")
        for unit, observed in zip(recording.units, _ragged(table, "obs_intervals"), strict=True):
            if observed.size:
                unobserved = gaps_between(_in_unit_of_spikes(observed.reshape(-1, 2), last_spike, hints))
                recording.gaps[unit] = np.concatenate([invalid, unobserved])
    recording.gaps_origin = f"the file's {' and '.join(origins)}"


def is_nwb(file: Group, hints: Hints) -> bool:
    return "nwb_version" in file.attrs or "units/spike_times" in file or f"{hints.variable}/spike_times_index" in file


def recording_of_nwb(file: Group, hints: Hints) -> Recording:
    """The units by their ids. The standard has `spike_times` in seconds."""
    path = hints.variable or "units"
    if f"{path}/spike_times" not in file:
        others = [name.rpartition("/")[0] for name in datasets_in(file) if name.endswith("/spike_times_index")]
        remedy = f"give one of {listed(others)} as {option('variable')}" if others else "sort the spikes first"
        raise BadValueError(f"it has no NWB table {quoted(path)} with spike_times; {remedy}")
    table = file[path]
    check_units(table["id"].size)
    ids = load_dataset(table["id"]).tolist()
    names, trains = distinct_names(ids), _ragged(table, "spike_times")
    units = {name: [train] for name, train in zip(names, trains, strict=True)}
    recording = Recording(units, FileClock("the NWB standard", "s", by_convention=True))
    if renamed := [name for name in names if isinstance(name, str)]:
        recording.notes.append(f"several rows have the same id, and were kept apart as {listed(renamed)}")
    for column in LABEL_COLUMNS:
        if column in table and table[column].dtype.kind in "OS" and table[column].shape == (len(ids),):
            recording.labels = dict(zip(names, map(as_text, load_dataset(table[column])), strict=True))
            break
    isis = np.concatenate([np.diff(train[:1000]) for train in trains[:1000]] or [np.empty(0)])
    if hints.per_second is None and isis.size >= 10 and np.median(isis) > SLOW:
        recording.notes.append(
            f"in the seconds of the NWB standard, the median ISI is {np.median(isis):.3g} s; if the file was written "
            f"in another unit, give {option('time_unit')} or {option('sampling_rate')}"
        )
    _add_gaps(recording, file, table, hints)
    return recording
