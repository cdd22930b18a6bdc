"""Tests of what some numbers look like: ids, row numbers, a time axis, a trace, counts or padding."""

import functools
import re
from collections.abc import Sequence

import numpy as np

SAMPLE = 20_000  # values enough to judge by
MIN_AXIS = 5  # fewer times could be evenly spaced by chance
MIN_ROUNDED_AXIS = 20
MAX_COUNT = 30  # of spikes in a bin
FEW = 0.9  # distinct values over all values, below which whole numbers or texts may be ids
VERY_FEW = 0.2  # below this even fractions may be ids, and so may numbers that are named as a measure
RECURRING = 0.5  # below this the values recur so often that they count as ids even where none are expected
MIN_IDS = 20  # fewer values than this say too little to refuse a train as ids
RISING = 0.25  # times that restart with each trial step back less often than this, and noise does so half the time
_USUAL = re.compile(r"-(1|99+|1000+|32768|2147483648)\.0")  # numbers that stand for no spike

IDS = "has few distinct values, like the ids of units"
BINNED = "it is binned, with a count of spikes for each moment; save the times of the spikes"
WANDERS = "up and down like a sampled trace; detect the spikes and save their times"
TRACE = "it is a sampled trace on an evenly spaced time axis, not spike times; detect the spikes and save their times"


def present(values: np.ndarray) -> np.ndarray:
    """The first values that are not blank."""
    head = values[:SAMPLE] if values.ndim == 1 else values[:SAMPLE, :SAMPLE].ravel()
    return head[~np.isnan(head)]


def share_fractional(values: np.ndarray) -> float:
    numbers = present(values)
    return float(np.mean(numbers != np.trunc(numbers))) if numbers.size else 0.0


def share_backward(values: np.ndarray) -> float:
    numbers = present(values)
    return float(np.mean(numbers[1:] < numbers[:-1])) if numbers.size > 1 else 0.0


def share_negative(values: np.ndarray) -> float:
    numbers = present(values)
    return float(np.mean(numbers < 0)) if numbers.size else 0.0


def is_counter(values: np.ndarray) -> bool:
    """Whether the values are 0, 1, 2, … or 1, 2, 3, …, as row numbers are."""
    return values.size > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def share_distinct(values: np.ndarray) -> float:
    """Distinct values over all values. The NaNs, zeros or negative numbers that pad a train do not count."""
    head = values[:SAMPLE]
    if head.dtype.kind in "iuf" and head.size < values.size and share_backward(head) > RISING:
        head = values  # the ids of a large network recur only further down
    if head.dtype.kind == "O":
        head = np.array([repr(value) for value in head])  # HDF5's strings, or the Nones of a pickle
    if head.dtype.kind in "iuf" and head.size and not head[-1] > 0:
        unpadded = np.flatnonzero((head != head[-1]) & ~np.isnan(head))
        head = head[: unpadded[-1] + 1] if unpadded.size else head
    return np.unique(head).size / max(head.size, 1)


def could_be_ids(values: np.ndarray, most: float = FEW) -> bool:
    """Whether the values are few and recur, as the ids of units do and spike times do not. They may be text."""
    is_fractional = values.dtype.kind == "f" and share_fractional(values) > 0
    return values.size > 1 and share_distinct(values) < min(VERY_FEW if is_fractional else 1, most)


def is_surely_ids(values: np.ndarray) -> bool:
    """Whether these are so few whole numbers, and recur so often, that they cannot be spike times."""
    is_whole = values.size >= MIN_IDS and share_fractional(values[:MIN_IDS]) == 0
    return is_whole and could_be_ids(values, VERY_FEW) and values.min() < values.max()


def placeholder(trains: Sequence[np.ndarray]) -> float | None:
    """The negative number that stands for no spike in these trains, if there is one.

    It lies apart from all other times, unlike the times before a stimulus. It recurs, or is one such as −1 or −999,
    or is a whole number among fractions and further from them than any ISI.
    """
    lowest = min((float(np.fmin.reduce(train, None, initial=0)) for train in trains), default=0.0)
    if lowest == 0:
        return None
    others = np.concatenate([train[train > lowest] for train in trains])
    is_usual = bool(_USUAL.fullmatch(str(lowest)))
    if others.min(initial=0) < (lowest / 10 if is_usual and lowest < -1 else 0):
        return None
    recurs = sum(np.count_nonzero(train == lowest) for train in trains) > 1
    is_far = lowest.is_integer() and others.size >= MIN_IDS and -lowest > np.diff(present(others)).max()
    stands_out = (is_usual or is_far) if share_fractional(others) else (is_usual and others.size >= MIN_IDS)
    return lowest if recurs or stands_out else None


def without_padding(train: np.ndarray, fill: float = np.nan) -> np.ndarray:
    """Without the run of `fill` at its end."""
    is_fill = np.isnan if np.isnan(fill) else functools.partial(np.equal, fill)
    if train.size and is_fill(train[-1]):
        return train[: np.flatnonzero(~is_fill(train)).max(initial=-1) + 1]
    return train


def padding(trains: Sequence[np.ndarray], may_restart: bool = False) -> float | None:
    """The 0, −1, −999 or the like that fills up trains at their ends, where it recurs or goes back in time."""
    for train in trains:
        # Ones among zeros are counts.
        if train.size > 1 and (train.max() != 1 if train[-1] == 0 else _USUAL.fullmatch(str(train[-1]))):
            is_repeated = train[-2] == train[-1] and (train != train[-1]).any()
            if is_repeated or (train[-2] > train[-1] and not may_restart and share_backward(train[:-1]) == 0):
                return float(train[-1])
    return None


def is_train(values: np.ndarray) -> bool:
    """Whether each value is above the one before, but for a number that fills them up."""
    fill = padding([values])
    return bool((np.diff(without_padding(values, np.nan if fill is None else fill)) > 0).all())


def even_step(times: np.ndarray) -> float:
    """The step of times that are evenly spaced, but for rounding and a few dropped samples; otherwise 0."""
    first = np.diff(times[:MIN_ROUNDED_AXIS]).tolist()
    if times.size < MIN_AXIS or sum(abs(step - first[1]) < 0.55 * first[1] for step in first) < 0.7 * len(first):
        return 0.0  # most trains show at once that they are irregular
    times = present(times)
    steps = np.diff(times)
    if times.size < MIN_AXIS or not np.isfinite(times).all() or (step := float(np.median(steps))) <= 0:
        return 0.0
    if np.mean(np.abs(steps - step) < 1e-3 * step) >= 0.9:
        return step
    # Times that were rounded have two steps, and never stray from a straight line by more than the last digit.
    digit = np.ptp(steps)
    has_two_steps = np.all(np.minimum(steps - steps.min(), steps.max() - steps) < 1e-3 * digit)
    is_single_precision = digit <= 2 * np.spacing(np.float32(min(abs(times[-1]), 1e30)))
    strays = np.ptp(times - np.linspace(times[0], times[-1], times.size))
    is_rounded = times.size >= MIN_ROUNDED_AXIS and (has_two_steps or is_single_precision) and digit < step
    return float(steps.mean()) if is_rounded and strays < 1.5 * digit else 0.0


def is_time_axis(values: np.ndarray) -> bool:
    """Whether the values are evenly spaced times, each as often as the others: once for every channel or sweep."""
    times, repeats = np.unique(present(values), return_counts=True)
    return even_step(times) > 0 and np.mean(repeats == np.median(repeats)) >= 0.8


def could_be_times(values: np.ndarray) -> bool:
    """Whether the values mostly rise, as the times of one unit or of several in turn do."""
    return share_backward(values) < RISING and share_negative(values) < 0.9 and not could_be_ids(values)


def is_smooth(values: np.ndarray) -> bool:
    """Whether each value is close to the one before, as the samples of a signal are."""
    numbers = present(values)
    return numbers.size >= 20 and bool(np.isfinite(numbers).all()) and np.diff(numbers).var() < 0.4 * numbers.var()


def is_signal(values: np.ndarray) -> bool:
    """Whether the values wander up and down like a voltage, so that no option would make spike times of them."""
    numbers = present(values)
    if numbers.size < 10 or share_backward(numbers) == 0 or not np.isfinite(numbers).all():
        return False
    if share_negative(numbers) > 0.95:
        return True
    trend = abs(numbers[-1] - numbers[0]) / np.ptp(numbers)
    return share_backward(numbers) > 0.35 and trend < 0.9 and (share_negative(numbers) > 0.25 or is_smooth(numbers))


def is_binned(values: np.ndarray) -> bool:
    """Whether the values are counts of spikes in bins: zeros and ones, or small whole numbers with many zeros."""
    head = present(values)
    if head.size < 3 or head.min() < 0 or head.max() > MAX_COUNT or share_fractional(head) > 0:
        return False
    largest = np.nanmax(values)
    if largest <= 1:
        return bool(largest == 1)
    return bool(largest <= MAX_COUNT and head.size > 10 * largest and np.mean(head == 0) > 0.05)
