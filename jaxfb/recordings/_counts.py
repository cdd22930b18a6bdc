"""Statistics of one unit's spikes in windows of time: the Fano factor and the power spectrum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import BadValueError
from ._estimates import stderr_of_mean
from ._trains import Stretch, rounding_error

MAX_WINDOWS = 10**8
MIN_SEGMENTS = 16  # side by side, of which a spectrum is the mean


class _Observed(NamedTuple):
    """Spike times from the start of an observation of this length."""

    times: np.ndarray
    length: float
    rounding: float  # the error that a time has from the size of the clock's reading


class _Windows(NamedTuple):
    """Windows side by side within each observation, numbered through, and the spikes that fall in them."""

    stretch: np.ndarray  # of each window
    window: np.ndarray  # of each spike
    phase: np.ndarray  # of each spike in its window, from 0 to 1


def _observed(stretches: Sequence[Stretch]) -> list[_Observed]:
    """A stretch whose span is not known runs from its first spike to its last. These two mark it, and do not count."""
    result = []
    for stretch in stretches:
        if stretch.span is not None:
            times, (start, stop) = stretch.times, stretch.span
        elif stretch.times.size > 1:
            times, start, stop = stretch.times[1:-1], stretch.times[0], stretch.times[-1]
        else:
            continue
        result.append(_Observed(times - start, stop - start, rounding_error(max(-start, stop))))
    return [one for one in result if one.length > 0]


def _spikes(observed: Sequence[_Observed]) -> int:
    return sum(one.times.size for one in observed)


def _windows(observed: Sequence[_Observed], width: float) -> _Windows:
    """What is left over at the end is not used. A time on an edge, but for rounding, belongs to the window above."""
    sizes = np.floor(np.array([one.length + one.rounding for one in observed]) / width)
    if sizes.sum() > MAX_WINDOWS:
        raise BadValueError(f"a window of {width:g} s fits over {MAX_WINDOWS:,} times into a train; lengthen it")
    windows, phases = [np.empty(0, np.intp)], [np.empty(0)]
    for one, size, first in zip(observed, sizes, np.cumsum(sizes) - sizes, strict=True):
        phase, index = np.modf((one.times + one.rounding) / width)
        windows.append((first + index[index < size]).astype(np.intp))
        phases.append(phase[index < size])
    stretch = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes.astype(np.intp))
    return _Windows(stretch, np.concatenate(windows), np.concatenate(phases))


def fano_factor(stretches: Sequence[Stretch], window: float) -> tuple[float, float]:
    """F = Var N / ⟨N⟩ of the counts N in windows of this length, and its error. Var is the population variance.

    The influence of a count on F is ((N − ⟨N⟩)² − F·N) / ⟨N⟩.
    """
    windows = _windows(_observed(stretches), window)
    counts = np.bincount(windows.window, minlength=windows.stretch.size)
    if counts.size < 2 or not counts.any():
        return math.nan, math.nan
    mean = counts.mean()
    fano = float(counts.var() / mean)
    return fano, stderr_of_mean(((counts - mean) ** 2 - fano * counts) / mean) if counts.size > 2 else math.nan


def _segment_length(observed: Sequence[_Observed]) -> float:
    """2√n mean ISIs for n spikes, so that both bias and error vanish as n grows; but no longer than a typical trial."""
    lengths = np.sort([one.length for one in observed])
    total, spikes = lengths.sum(), _spikes(observed)
    typical = lengths[np.searchsorted(np.cumsum(lengths), total / 4)]  # three quarters of the time lie in longer ones
    return float(min(2 * total / math.sqrt(spikes), total / MIN_SEGMENTS, typical))


def bandwidth(stretches: Sequence[Stretch]) -> float:
    """The width in hertz over which `power_spectrum` is smoothed: 1.5/L for a Hann window of length L."""
    observed = _observed(stretches)
    return 1.5 / _segment_length(observed) if _spikes(observed) >= MIN_SEGMENTS else math.nan


def power_spectrum(stretches: Sequence[Stretch], frequencies: np.ndarray) -> np.ndarray:
    """Rows of the power and its error, by Welch's method on the exact spike times.

    Segments of length L overlap by half, and have the Hann window w(t) = sin²(πt/L). With the rate r, each gives

        |Σⱼ w(tⱼ) e^(−iωtⱼ) − r ∫ w(t) e^(−iωt) dt|² / ∫ w(t)² dt
    """
    result = np.full((2, frequencies.size), np.nan)
    observed = _observed(stretches)
    if _spikes(observed) < MIN_SEGMENTS:
        return result
    length = _segment_length(observed)
    halves = _windows(observed, length / 2)
    size = halves.stretch.size
    whole = halves.stretch[:-1] == halves.stretch[1:]  # the pairs of halves that make a segment
    rate = halves.window.size / (size * length / 2)
    rising = np.sin(np.pi / 2 * halves.phase) ** 2  # w in a segment's first half; in its second it is 1 − this

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(halves.window, values.real, size) + 1j * np.bincount(halves.window, values.imag, size)

    for column, cycles in enumerate(frequencies * length):
        waves, half_turn = np.exp(-1j * np.pi * cycles * halves.phase), np.exp(-1j * np.pi * cycles)
        first = sums(rising * waves)
        second = sums(waves) - first
        mean = rate * length / 2 * half_turn * (np.sinc(cycles) + (np.sinc(cycles - 1) + np.sinc(cycles + 1)) / 2)
        powers = np.abs(first[:-1] + half_turn * second[1:] - mean)[whole] ** 2 / (3 * length / 8)
        result[:, column] = powers.mean(), stderr_of_mean(powers)
    return result
