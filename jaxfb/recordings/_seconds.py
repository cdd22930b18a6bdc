"""From the numbers that a reader found to spike times in seconds: in order, in trials, and only where observed."""

import math

import numpy as np

from .._errors import BadValueError, quoted
from .contents import _heuristics
from .contents._messages import counted, listed, option
from .contents._recording import Hints, NotSpikesError, Recording, Unit, Units, check_trials

SHORTEST_ISI = 2e-3  # seconds: no neuron's median ISI is shorter
LONGEST_AXIS_STEP = 1.001e-3  # seconds: evenly spaced times that are this close are no pacemaker's
MIN_AXIS = 20  # fewer times could be evenly spaced, or mostly rising, by chance
MAX_TIME = 1e30  # far beyond any clock, and small enough that no moment of the ISIs overflows


def check_finite(unit: Unit, times: np.ndarray) -> None:
    if times.size and not -MAX_TIME < times.min() <= times.max() < MAX_TIME:
        at = np.argmin(np.abs(times) < MAX_TIME)
        raise BadValueError(f"value {at + 1:,} of unit {quoted(unit)} is {times[at]}, which is not a time; remove it")


def drop_placeholders(units: Units) -> list[str]:
    """Take the negative numbers that stand for no spike out of the trains, and return the notes on them."""
    trains = [train for trials in units.values() for train in trials]
    if (value := _heuristics.placeholder(trains)) is None:
        return []
    for unit, trials in units.items():
        units[unit] = [train[train != value] for train in trials]
    count = sum(np.count_nonzero(train == value) for train in trains)
    note = f"took {counted(int(count), 'negative time')} of {value:g} for placeholders, not for spikes"
    return [note, *drop_placeholders(units)]


def _drop_padding(recording: Recording, hints: Hints) -> None:
    trains = [train for trials in recording.units.values() for train in trials]
    if (fill := _heuristics.padding(trains, hints.trials or hints.sort)) is not None:
        for trials in recording.units.values():
            trials[:] = [_heuristics.without_padding(train, fill) for train in trials]
        recording.notes.append(f"took the values of {fill:g} after a unit's last spike for padding")


def going_backwards(unit: Unit, times: np.ndarray, at: int) -> str:
    step = f"from {times[at - 1]:.10g} to {times[at]:.10g}"
    return f"the times of unit {quoted(unit)} go backwards at spike {at + 1:,}, {step}"


def _median_isi(units: Units) -> float:
    isis = np.concatenate([np.diff(train[:1000]) for trains in list(units.values())[:1000] for train in trains])
    return float(np.median(np.abs(isis))) if isis.size else math.inf


def _per_second(recording: Recording, hints: Hints) -> float:
    """How many of the file's time steps make a second. What the file says and what the user says must agree."""
    clock, given = recording.clock, hints.per_second
    stated = clock.per_second
    if stated and given and not math.isclose(stated, given, rel_tol=1e-9):
        said = f"the time unit {clock.time_unit}" if clock.time_unit else f"a sampling rate of {stated:g} Hz"
        flag = "time_unit" if hints.time_unit else "sampling_rate"
        conflict = f"{clock.origin} gives {said}, but {option(flag)} is {hints.time_unit or f'{given:g}'}"
        if not clock.by_convention:
            raise BadValueError(f"{conflict}; leave the option out, or if the file is wrong, correct it")
        if (isi := _median_isi(recording.units) / given) < SHORTEST_ISI and given > stated:
            raise BadValueError(f"{conflict}, which would make the median ISI {1e3 * isi:.2g} ms; leave the option out")
        recording.notes.append(f"{conflict}; followed the option")
        return given
    if clock.samples and not stated and not hints.sampling_rate:
        raise BadValueError(f"by {clock.origin}, it holds sample indices; give their rate as {option('sampling_rate')}")
    if not (per_second := stated or given):
        raise BadValueError(
            f"it does not state its time unit; give s, ms, us or ns as {option('time_unit')}, "
            f"or for sample indices {option('sampling_rate')}"
        )
    return per_second


def _accumulated(unit: Unit, intervals: np.ndarray) -> np.ndarray:
    if (intervals < 0).any():
        raise BadValueError(
            f"unit {quoted(unit)} has the negative interval {intervals.min():g}; check that these are intervals"
        )
    return np.concatenate([[0.0], np.cumsum(intervals)]) if intervals.size else intervals


def _backwards(unit: Unit, times: np.ndarray, back: np.ndarray, among_others: bool) -> BadValueError:
    """The error for times that go backwards, with those remedies that the numbers allow."""
    if _heuristics.is_signal(times):
        return NotSpikesError(f"the values of unit {quoted(unit)} go {_heuristics.WANDERS}")
    remedies = [f"{option('trials', 'True')} if they restart with each trial"]
    if times.min() >= 0 and (times.size < MIN_AXIS or _heuristics.share_backward(times) > _heuristics.RISING):
        remedies.append(f"{option('intervals', 'True')} if they are intervals")
    remedies.append(f"or {option('sort', 'True')} if they are one neuron's and only out of order")
    others = f"; or choose other units with {option('unit')}"
    blocks = ". If they are of several units, block after block, add a column that names the unit"
    return BadValueError(
        f"{going_backwards(unit, times, back[0])} ({counted(back.size, 'time')} in all). "
        f"Pass {', '.join(remedies)}{others if among_others else blocks}"
    )


def _in_order(unit: Unit, times: np.ndarray, recording: Recording, hints: Hints) -> list[np.ndarray]:
    """The train, sorted or cut into trials if the user says so. Otherwise its times must not go backwards."""
    back = np.flatnonzero(times[1:] < times[:-1]) + 1
    if back.size and _heuristics.is_binned(times):
        raise NotSpikesError(f"in unit {quoted(unit)}, {_heuristics.BINNED}")
    if not hints.trials and _heuristics.is_surely_ids(times):
        raise BadValueError(f"unit {quoted(unit)} {_heuristics.IDS}; save ids and times in one table or .npz file")
    if not back.size:
        return [times]
    if hints.sort:
        return [np.sort(times)]
    if hints.trials:
        check_trials(back.size)
        return np.split(times, back)
    raise _backwards(unit, times, back, len(recording.units) > 1)


def _observed(times: np.ndarray, gaps: np.ndarray) -> list[np.ndarray]:
    """The stretches of the train between the rows (start, stop) of `gaps`, which may overlap."""
    gaps = gaps[gaps[:, 0] < gaps[:, 1]]
    gaps = gaps[np.argsort(gaps[:, 0])]
    begun = np.searchsorted(gaps[:, 0], times)
    outside = times >= np.concatenate([[-np.inf], np.maximum.accumulate(gaps[:, 1])])[begun]
    return np.split(times[outside], np.flatnonzero(np.diff(begun[outside])) + 1)


def _without_gaps(recording: Recording) -> None:
    dropped, cut = 0, []
    for unit, trains in recording.units.items():
        if unit in recording.gaps:
            parts = [part for train in trains for part in _observed(train, recording.gaps[unit])]
            dropped += sum(map(len, trains)) - sum(map(len, parts))
            cut += [unit] * (len(parts) > len(trains))
            recording.units[unit] = parts
    effects = [f"left out {counted(dropped, 'spike')}"] if dropped else []
    effects += [f"cut unit {listed(cut)} into trials, so that no ISI spans a gap"] if cut else []
    if effects:
        recording.notes.append(f"following {recording.gaps_origin}, {' and '.join(effects)}")


def _check_not_an_axis(recording: Recording) -> None:
    (unit, trains), *others = recording.units.items()
    if others or trains[0].size < MIN_AXIS or not (step := _heuristics.even_step(trains[0])):
        return
    fact = f"the times of unit {quoted(unit)} are evenly spaced, {1e3 * step:.4g} ms apart"
    if step < LONGEST_AXIS_STEP:
        raise NotSpikesError(f"{fact}, so they are the time axis of a sampled trace; save the times of the spikes")
    recording.notes.append(f"{fact}; check that they are a pacemaker's spikes and not a time axis")


def as_spike_times(recording: Recording, hints: Hints) -> Recording:
    """The recording, changed in place."""
    are_intervals = hints.intervals or recording.clock.intervals
    if not are_intervals:
        recording.notes += drop_placeholders(recording.units)
        _drop_padding(recording, hints)
    for unit, trains in recording.units.items():
        for train in trains:
            check_finite(unit, train)
        if are_intervals:
            recording.units[unit] = [_accumulated(unit, train) for train in trains]
        else:
            recording.units[unit] = [part for train in trains for part in _in_order(unit, train, recording, hints)]
    per_second = _per_second(recording, hints)
    _without_gaps(recording)
    recording.units = {unit: [train / per_second for train in trains] for unit, trains in recording.units.items()}
    if not are_intervals:
        _check_not_an_axis(recording)
    return recording
