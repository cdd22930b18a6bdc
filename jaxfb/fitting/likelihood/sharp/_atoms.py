"""The mark of excitation: an atom, which is a heap of spikes at one lag, fired by the returning impulse itself.

The rate in a narrow window is compared with that in the flanks on its two sides, by an exact binomial test.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats

from ._lags import Z_95, LagCounts, Mark

ROUNDING = 2  # ticks, into either of which an interval of one exact length may be rounded
WIDEST = 0.02  # of the delay: the width of a window
MOST_WIDTHS = 4000  # widths: beyond this delay, only wider windows are tested
FLANK = 8  # windows on each side
NEAR = 3  # of those, that make the near part of a flank
SHOULDER = 0.3  # of the atom's height: more than this right beside it makes it the top of a smooth peak
NEARBY = 0.5  # of the delay, on each side: where the dispersion of the counts is measured


class AtomWindows(NamedTuple):
    """Windows of `width` ticks from `start` on: their spikes, and those that the higher flank lets one expect."""

    start: np.ndarray
    width: np.ndarray
    spikes: np.ndarray
    expected: np.ndarray
    p_value: np.ndarray
    testable: np.ndarray


def _local_dispersion(lags: LagCounts, width: int, start: np.ndarray) -> np.ndarray:
    """Around each window, the variance of the counts over their mean, if it is clearly above 1, and else 1.

    A clock that is coarser than the one assumed makes a comb of the counts, and no tooth of it is an atom.
    """
    counts = lags.binned(np.arange(0, lags.counts.size, width))[0]
    pairs = counts[1:] + counts[:-1]
    window, reach = start // width, np.maximum(NEARBY * start // width, FLANK).astype(int)
    ends = np.clip([window - reach, window - 2, window + 3, window + reach], 0, pairs.size)
    squares, total, filled = (
        np.array([-1, 1, -1, 1]) @ np.append(0, np.cumsum(values))[ends]
        for values in (np.diff(counts) ** 2, pairs, pairs > 0)
    )
    ratio = squares / np.maximum(total, 1)
    stderr = np.sqrt(3 / np.maximum(filled, 1))  # of that ratio, for Poisson counts
    return np.where(ratio > 1 + 2.5 * stderr, ratio, 1.0)


def _peak_factor(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The rate of the near flanks over that of the far ones, if it shows a smooth peak, and else 1."""
    distance = np.abs(np.arange(-FLANK, FLANK + 1))
    near, far = (distance > 0) & (distance <= NEAR), distance > NEAR
    ratio = (counts @ near + 1) / (counts @ far + 1) * (exposure @ far) / (exposure @ near)
    stderr = np.sqrt(1 / (counts @ near + 1) + 1 / (counts @ far + 1))
    return np.where(np.log(ratio) > 1.5 * stderr, ratio, 1.0)  # for a parabola the exact power of the ratio is 0.77


def _windows_of_width(lags: LagCounts, width: int, low: float, high: float) -> AtomWindows:
    """The test of each window of this width, in steps of half a width, against the higher of its two flanks."""
    first = max(low - width / 2, ROUNDING if width <= ROUNDING else width / WIDEST)
    start = np.arange(int(first), int(min(high, lags.counts.size - (FLANK + 1) * width)) + 1, max(width // 2, 1))
    counts, exposure = lags.binned(start[:, None] + width * np.arange(-FLANK, FLANK + 2))
    exposure = np.maximum(exposure, 1e-9)
    count, chances = counts[:, FLANK], exposure[:, FLANK]
    sides = (slice(FLANK), slice(FLANK + 1, None))
    flank_counts, flank_chances = (np.array([part[:, side].sum(1) for side in sides]) for part in (counts, exposure))
    before, after = flank_counts / flank_chances
    expected = np.maximum(before, after) * chances

    excess = counts - np.maximum(before, after)[:, None] * exposure
    beside = np.maximum(excess[:, FLANK - 1], excess[:, FLANK + 1])
    alone = beside <= SHOULDER * excess[:, FLANK]
    # Intervals that pile up at the shortest of all show the end of a dead time.
    testable = (count + flank_counts.sum(0) >= 3) & (start - ROUNDING > np.argmax(lags.counts > 0))

    # So do those after which a rate that was next to nothing falls off, as that of a gamma law with CV above 1 does.
    near, far = slice(FLANK + 1, FLANK + NEAR + 1), slice(FLANK + NEAR + 1, None)
    share = exposure[:, near].sum(1) / flank_chances[1]
    falling = counts[:, near].sum(1) * (1 - share) - counts[:, far].sum(1) * share
    starting = (before < after / 4) & (falling > np.sqrt(flank_counts[1] * share * (1 - share)))

    asked = testable & alone & ~starting & (count > expected)
    allowed = chances * _peak_factor(counts, exposure)
    dispersion = np.maximum(lags.dispersion(width), _local_dispersion(lags, width, start[asked]))
    own, others = count[asked] / dispersion, flank_counts[:, asked] / dispersion
    p_value = np.ones(start.size)
    p_value[asked] = scipy.stats.beta.cdf((allowed / (allowed + flank_chances))[:, asked], own, others + 1).max(0)
    return AtomWindows(start, np.full(start.size, width), count, expected, p_value, testable)


def atom_windows(lags: LagCounts, low: float, high: float) -> AtomWindows:
    """The windows of every width at delays from `low` to `high`."""
    widths = [1, ROUNDING]
    while 2 * widths[-1] <= WIDEST * high:
        widths.append(2 * widths[-1])
    found = [_windows_of_width(lags, width, low, min(high, MOST_WIDTHS * width)) for width in widths]
    return AtomWindows(*map(np.concatenate, zip(*found, strict=True)))


def clearest_atom(lags: LagCounts, found: AtomWindows) -> Mark | None:
    """The atom of least p-value, which allows for all the windows that were tested (Bonferroni)."""
    if found.p_value.min(initial=1) == 1:
        return None
    tied = np.flatnonzero(np.maximum(found.p_value, 1e-300) == max(found.p_value.min(), 1e-300))
    # Of p-values too small to tell apart, the greatest excess wins, with a slight preference for a narrow window.
    index = tied[np.argmax((found.spikes - found.expected)[tied] / found.width[tied] ** 0.1)]
    p_value = max(float(found.p_value[index]), 1e-300)

    ticks = found.start[index] + np.arange(-1, found.width[index] + 1)  # with what rounding puts next to the window
    counts, width = lags.counts[ticks], ticks.size
    excess = np.maximum(counts - found.expected[index] / found.width[index], 0)
    delay = float(excess @ ticks / excess.sum())
    # The last term stands for the spikes that rounding may yet put into a tick that has none.
    margin = Z_95 * np.sqrt(counts @ (ticks - delay) ** 2 + width**2) / excess.sum()
    score = float(scipy.stats.norm.isf(p_value))
    return Mark(True, delay, (delay - margin, delay + margin), width, int(found.testable.sum()) * p_value, score)


def atom_size(lags: LagCounts, mark: Mark) -> tuple[float, tuple[float, float]]:
    """The chance of a spike at the mark, less that in three windows on each side, with its 95% interval."""
    width = int(mark.width)
    start = round(mark.delay - (width - 1) / 2)
    counts, exposure = lags.binned(start + width * np.array([-3, 0, 1, 4]))
    exposure = np.maximum(exposure, 1e-9)
    weights = np.array([-0.5, 1, -0.5]) / exposure * width
    size = float(np.clip(weights @ counts, 0, 1))
    variances = weights**2 * (counts + 0.5) * np.array([1, 1 - size, 1])
    margin = Z_95 * float(np.sqrt(variances.sum()))
    skew = Z_95**2 / 2 * weights[1] * (1 - 2 * size)  # as in Wilson's interval
    return size, (max(size + skew - margin, 0.0), min(size + skew + margin, 1.0))
