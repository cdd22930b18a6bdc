"""95% intervals: the values that the likelihood, refitted in the other parameters, does not reject."""

import math

import numpy as np

from ..sharp._drops import DELAY_DROP
from ..verdict._result import Intervals
from ._search import FAR_BELOW, Likelihood, ParameterFit, Profile

Z = 1.959964  # the normal score of a two-sided 95% interval
SMOOTH_DROP = Z**2 / 2  # of the log likelihood at its ends, for any parameter but the delay


def _delay_limit(profile: Profile, bound: float) -> float:
    """The end of the delay's interval towards `bound`: the first delay past all within `DELAY_DROP` of the best."""
    best = profile.centre
    assert best.delay is not None
    side, offset = math.copysign(1, bound - best.delay), profile.likelihood.clock / 64
    while offset < abs(bound - best.delay) and profile(best.delay + side * offset).value > best.value - FAR_BELOW:
        offset *= 1.4
    profile(bound if offset >= abs(bound - best.delay) else best.delay)
    for _ in range(3):
        inside = max(side * at for at, fit in profile.fits.items() if fit.value > best.value - DELAY_DROP)
        outside = min((side * at for at in profile.fits if side * at > inside), default=side * bound)
        for at in np.linspace(inside, outside, 6)[1:-1].tolist():
            profile(side * at)
    return side * outside


def delay_interval(profile: Profile, delays: np.ndarray, ratios: np.ndarray) -> tuple[float, float]:
    """The span of the plausible delays. The scan's `ratios` at `delays` show where to look for distant ones."""
    low, high = profile.likelihood.space.bounds["delay"]
    plausible = np.flatnonzero(ratios > ratios.max() - 2 * DELAY_DROP)
    for delay in delays[np.union1d(plausible[:20], plausible[-20:])]:
        profile(float(np.clip(delay, low, high)))
    assert profile.centre.delay is not None
    profile(profile.centre.delay)
    return _delay_limit(profile, low), _delay_limit(profile, high)


def _smooth_limit(likelihood: Likelihood, best: ParameterFit, covariance: np.ndarray, index: int, side: int) -> float:
    """The signed distance in one coordinate at which z = √(2 · drop) of the profile likelihood is `Z`, or to the bound.

    z is nearly linear in that distance, so it is found by false position.
    """
    room = abs(likelihood.space.box[(side + 1) // 2, index] - best.x[index])
    variance = covariance[index, index]
    along = covariance[index] / variance if variance else np.eye(best.x.size)[index]
    offset = min(Z * math.sqrt(variance or 1 / likelihood.isis), room)
    below, above = (0.0, 0.0), None
    for _ in range(12 if room else 0):
        start = np.clip(best.x + side * offset * along, *likelihood.space.box)
        z = math.sqrt(2 * np.clip(best.value - likelihood.maximise(start, best.delay, held=index).value, 0, 50))
        if abs(z - Z) < 0.03 or (z < Z and offset == room):
            break
        below, above = ((offset, z), above) if z < Z else (below, (offset, z))
        if above is None:
            offset = min(offset * 1.01 * Z / max(z, Z / 4), room)
        else:
            offset = below[0] + (above[0] - below[0]) * np.clip((Z - below[1]) / (above[1] - below[1]), 0.1, 0.99)
    return side * offset


def smooth_intervals(likelihood: Likelihood, best: ParameterFit, others: list[ParameterFit]) -> Intervals:
    """The interval of each parameter but the delay, widened by what the fits at `others` delays allow."""
    covariance, space = likelihood.covariance(best), likelihood.space
    near = [best, *(fit for fit in others if fit.value > best.value - SMOOTH_DROP)]
    shares = np.sqrt([min(1, 1 - (best.value - fit.value) / SMOOTH_DROP) for fit in near])
    lowest, highest = np.empty((2, best.x.size))
    for index, centres in enumerate(np.transpose([fit.x for fit in near])):
        low, high = (centres + shares * _smooth_limit(likelihood, best, covariance, index, side) for side in (-1, 1))
        lowest[index], highest[index] = low.min(), high.max()
    return {name: (space.values(lowest)[name], space.values(highest)[name]) for name in space.names}
