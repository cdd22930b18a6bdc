"""The mark of inhibition: a firing rate that drops at one lag, too abruptly for any smooth curve.

In a window around each lag the log rate is a cubic, with a step down in the middle or without one. Windows are even in
log(lag − onset), in which the usual ISI laws are nearly polynomial, however steeply they start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special
import scipy.stats

from ..observed._recording import rounding_cdf
from ._lags import LagCounts, Mark
from ._regression import additive_deviance, polynomials, regress

DEGREE = 3  # of the smooth log rate in a window
SIDE = 32  # bins on each side of a window's middle
REACHES = (2.0, 1.0, 0.5, 0.25, 0.125)  # from the middle of a window to its ends, in log(lag − onset)
FEWEST_BINS = 4  # on each side, that are a tick wide or more
FEWEST_SPIKES = 20  # in a window
HEAPED = 0.3  # of a window's spikes: a bin that has more is an atom or a tooth of a comb, whose far side is no drop
WORTH_CHECKING = 2.0  # the normal score above which a drop is compared with richer curves
HALVING_MISFIT = 15.0  # deviance beyond chance that the step leaves unexplained, at which its gain counts half
CONFIRMED = 1.25  # times its score in a window of reach 1 or less, which is the most that a drop scores
CANDIDATES = 3  # the most windows that get a closer look
FINE_BINS = 256  # in that look
ABRUPT = 0.02  # of the delay: the standard deviation over which a drop may be spread
GRADUAL_GAIN = 7.0  # of deviance, by which a slower drop must fit better to be believed
# The likelihood jumps in the delay, so χ² does not apply. On each side of the true delay the likelihood ratio is a
# martingale, which exceeds eˣ with probability at most e⁻ˣ; this x has (1 − e⁻ˣ)² = 0.95.
DELAY_DROP = -np.log(1 - np.sqrt(0.95))


class StepWindows(NamedTuple):
    """The step in the log rate in each window, whose middle is at `delay` ticks."""

    delay: np.ndarray
    reach: np.ndarray
    size: np.ndarray
    stderr: np.ndarray
    score: np.ndarray
    """Normal, and positive for a drop that no smooth curve explains."""
    dispersion: np.ndarray


def _position(lags: LagCounts, lag: np.ndarray | float) -> np.ndarray:
    """log(lag − onset), in which the windows are even. It stays finite at the onset and before."""
    return np.log(np.maximum(lag - lags.onset + 1, 0.25))


def _edges(lags: LagCounts, positions: np.ndarray) -> np.ndarray:
    """The first tick past each position, within the lags that were counted."""
    ticks = np.round(np.exp(positions) + lags.onset - 0.5)
    return np.clip(ticks, lags.onset + 1, max(lags.counts.size, lags.onset + 1)).astype(int)


def _checked_gain(
    counts: np.ndarray, exposure: np.ndarray, x: np.ndarray, gain: np.ndarray, deviance: np.ndarray
) -> np.ndarray:
    """The deviance that a step gains, reduced where a quintic does as well, or where even the step fits badly."""
    richer = regress(counts, exposure, polynomials(x, DEGREE + 2)).deviance
    gain = np.minimum(gain, richer - deviance + 6)  # 6 is what two terms without effect gain one time in twenty
    recovering = regress(counts, exposure, polynomials(x, DEGREE, np.maximum(x, 0), x > 0)).deviance
    freedom = (exposure > 0).sum(-1) - DEGREE - 3
    unexplained = np.maximum(recovering - scipy.stats.chi2.isf(0.05, np.maximum(freedom, 1)), 0)
    return np.maximum(gain, 0) / (1 + unexplained / HALVING_MISFIT)


def _windows_of_reach(lags: LagCounts, reach: float, low: float, high: float, widest: float) -> StepWindows:
    """The likelihood ratio test of a step in the middle of each window that has enough spikes and bins."""
    edges = _edges(lags, np.arange(-reach, _position(lags, lags.counts.size) + reach, reach / SIDE))
    counts, exposure = lags.binned(edges)
    middles = np.unique(edges, return_index=True)[1]
    middles = middles[(middles >= SIDE) & (middles < edges.size - SIDE)]
    bins = middles[:, None] + np.arange(-SIDE, SIDE)
    delay, span = edges[middles] - 0.5, edges[middles + SIDE] - edges[middles - SIDE]
    usable = (low - 0.5 <= delay) & (delay <= high + 0.5) & (span <= 2 * widest)
    usable &= counts[bins].sum(1) >= FEWEST_SPIKES
    usable &= counts[bins].max(1, initial=0) <= HEAPED * counts[bins].sum(1)
    usable &= ((exposure[bins] > 0).reshape(-1, 2, SIDE).sum(2) >= FEWEST_BINS).all(1)
    bins, delay, span = bins[usable], delay[usable], span[usable]

    octaves, which = np.unique(np.round(np.log2(span / 8)), return_inverse=True)
    dispersion = np.array([lags.dispersion(2**octave) for octave in octaves])[which]
    counts, exposure = counts[bins] / dispersion[:, None], exposure[bins]
    centres = _position(lags, (edges[1:] + edges[:-1] - 1) / 2)
    x = np.clip((centres[bins] - _position(lags, delay)[:, None]) / reach, -1.5, 1.5)

    stepped = regress(counts, exposure, polynomials(x, DEGREE, x > 0))
    size = stepped.coefficients[:, -1]
    gain = np.maximum(regress(counts, exposure, polynomials(x, DEGREE)).deviance - stepped.deviance, 0)
    check = (size < 0) & (gain > WORTH_CHECKING**2)
    gain[check] = _checked_gain(counts[check], exposure[check], x[check], gain[check], stepped.deviance[check])
    score = -np.sign(size) * np.sqrt(gain)
    return StepWindows(delay, np.full(delay.size, reach), size, stepped.last_stderr, score, dispersion)


def step_windows(lags: LagCounts, low: float, high: float, widest: float = np.inf) -> StepWindows:
    """The steps at delays from `low` to `high`, in windows of every reach up to `widest` ticks."""
    found = [_windows_of_reach(lags, reach, low, high, widest) for reach in REACHES]
    return StepWindows(*map(np.concatenate, zip(*found, strict=True)))


def _fine_window(lags: LagCounts, delay: float, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Around a delay: the lag, the position x from −1 to 1, the count and the exposure of narrow bins."""
    middle, reach = _position(lags, delay), min(reach, 1.0)
    edges = np.unique(_edges(lags, middle + reach * np.linspace(-1, 1, FINE_BINS + 1)))
    centres = (edges[1:] + edges[:-1] - 1) / 2
    return centres, (_position(lags, centres) - middle) / reach, *lags.binned(edges)


def _located(lags: LagCounts, found: StepWindows, index: int) -> Mark | None:
    """The drop in one window, from a closer look, with the p-value of that window alone; None if it is gradual."""
    centres, x, counts, exposure = _fine_window(lags, found.delay[index], found.reach[index])
    counts, widths = counts / found.dispersion[index], np.maximum(np.gradient(centres), 1)
    inner = centres[np.abs(x) < 0.25]
    delays = np.interp(np.arange(0, inner.size - 0.9, 0.5), np.arange(inner.size), inner)

    def deviances(*columns: np.ndarray) -> np.ndarray:
        """Of the cubic with these further columns; infinite unless the last has a negative coefficient."""
        fit = regress(counts, exposure, polynomials(x, DEGREE, *columns))
        return np.where(fit.coefficients[..., -1] < 0, fit.deviance, np.inf)

    since = centres - delays[:, None]
    after = rounding_cdf(since / widths)
    abrupt = deviances(after)
    if not np.isfinite(abrupt.min()):
        return None
    # Over the widest windows a cubic is too stiff to be trusted, so the drop must show in this narrower one as well.
    gain = max(float(regress(counts, exposure, polynomials(x, DEGREE)).deviance) - abrupt.min(), 0)
    score = min(float(found.score[index]), CONFIRMED * np.sqrt(gain))

    spreads = max(ABRUPT * found.delay[index], 0.5) * np.array([1, 2, 4, 8])
    ramps = scipy.special.ndtr(since[::4] / spreads[:, None, None])
    quick, slow = deviances(ramps[0]), deviances(np.concatenate(ramps[1:]))
    if slow.min() < min(abrupt.min(), quick.min()) - GRADUAL_GAIN:
        # The slow fall may only mend the cubic. Then an abrupt one is still needed beside it.
        both = deviances(np.concatenate(ramps[1:])[slow.argmin()], after)
        if both.min() > slow.min() - 2 * GRADUAL_GAIN:
            return None
        abrupt = both

    plausible = delays[abrupt <= abrupt.min() + 2 * DELAY_DROP]
    best = delays[abrupt.argmin()]
    margin = np.interp(best, centres, widths) / 2
    interval = float(plausible[0] - margin), float(plausible[-1] + margin)
    return Mark(False, float(best), interval, float(found.reach[index]), scipy.stats.norm.sf(score), score)


def clearest_drop(lags: LagCounts, found: StepWindows, explained: Callable[[float], bool]) -> Mark | None:
    """The abrupt drop of least p-value, of those whose delay is not `explained` by something else.

    Each reach has an equal part of the level, which its windows share equally.
    """
    _, which, windows = np.unique(found.reach, return_inverse=True, return_counts=True)
    tests = windows[which] * windows.size
    log_p = scipy.stats.norm.logsf(found.score) + np.log(tests)
    left = found.score > 0
    for _ in range(CANDIDATES):
        if not left.any():
            break
        index = int(np.where(left, log_p, np.inf).argmin())
        if (mark := _located(lags, found, index)) and not explained(mark.delay):
            return mark._replace(p_value=float(mark.p_value * tests[index]))
        left &= np.abs(_position(lags, found.delay) - _position(lags, found.delay[index])) > found.reach[index] / 4
    return None


def drop_size(lags: LagCounts, mark: Mark) -> tuple[float, tuple[float, float]]:
    """The share of the firing rate that is lost at the mark, with its 95% interval from the profile likelihood.

    On each side the rate is a cubic of its own, as it may recover from nothing. Bins at the drop are left out.
    """
    centres, x, counts, exposure = _fine_window(lags, mark.delay, mark.width)
    clear = np.abs(centres - mark.delay) >= np.maximum(np.gradient(centres), 1)
    x, counts, exposure = x[clear, None], counts[clear], exposure[clear]
    # Bernstein's polynomials of the distance from the drop. Only the first is not 0 there.
    basis = scipy.stats.binom.pmf(np.arange(DEGREE + 1), DEGREE, np.minimum(np.abs(x), 1))
    shares = 1 - np.linspace(1, 0, 101) ** 2
    at_drop = basis[:, 0] * (1 - shares[:, None] * (x.T > 0))
    sides = np.hstack([basis[:, 1:] * (x < 0), basis[:, 1:] * (x > 0)])
    deviance = additive_deviance(counts, at_drop * exposure, sides * exposure[:, None])
    plausible = np.flatnonzero(deviance <= deviance.min() + scipy.stats.chi2.isf(0.05, 1))
    ends = np.concatenate([[0], shares, [1]])[[plausible[0], plausible[-1] + 2]]
    return float(shares[deviance.argmin()]), (float(ends[0]), float(ends[1]))
