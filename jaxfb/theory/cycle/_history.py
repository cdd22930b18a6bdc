"""The law of an ISI given the ISIs before it (D 9, 24, 25), for any history and any delay.

The time to live at the start of a history fixes all the later ones. So the history leaves only these cases: the impulse
now in the line entered at one of its spikes, or it was already under way at the first. Their weights are found
forward, in logarithms and relative to the density Π p⁰ that the history has without feedback.
"""

from typing import NamedTuple

from jax import Array

from ..numerics._arrays import cond, scan, set_at, stop_gradient, xp
from ..numerics._quadrature import epsilon
from ..renewal._law import RenewalLaw
from ..voltage._law import VoltageLaw
from ._line import arrival_isi

IMPOSSIBLE = -1e30  # the logarithm of 0, finite so that gradients are

AnyLaw = RenewalLaw | VoltageLaw


class Past(NamedTuple):
    """What a history says of the time to live after it."""

    sigma: Array  # for each of its spikes, the time to live less refractoriness of an impulse that entered there,
    chance: Array  # and the chance that this is the impulse in the line
    older: Array  # the factor of u in the density of an impulse that entered before the history
    log_density: Array  # of the history


def _log(x: Array) -> Array:
    some = x > xp.finfo(x.dtype).tiny ** 0.5
    return xp.where(some, xp.log(xp.where(some, x, 1)), IMPOSSIBLE)


def _log_of_sum(logarithms: Array) -> Array:
    largest = stop_gradient(logarithms.max())
    return largest + xp.log(xp.exp(logarithms - largest).sum())


def past_of(law: AnyLaw, isis: Array, atoms: bool) -> Past:
    """With `atoms`, an ISI that ends just as an excitatory impulse arrives was ended by it, beyond doubt."""
    count, r, window = len(isis), law.problem.refractory, law.problem.window
    y, times = isis - r, xp.concatenate([xp.zeros(1), xp.cumsum(isis)])
    free = law.free(y)
    log_free = xp.maximum(_log(free), xp.log(xp.finfo(free.dtype).tiny) / 2)
    slack = 8 * epsilon() * (times + window + r)

    ending = arrival_isi(times, xp.arange(count + 1), window + r, slack)  # of each spike's impulse
    inside = xp.minimum(ending, count - 1)
    sigma = window - (times[inside] - times)
    tie = xp.abs(sigma - y[inside]) <= 2 * slack
    arrival = _log(law.given(y[inside], xp.where(tie, y[inside], sigma)))
    struck = atoms & tie & (law.atom(sigma) > 0)
    arrival = xp.where(struck, _log(law.atom(sigma)) - 2 * xp.log(epsilon()), arrival) - log_free[inside]

    left = law.spikes_within(window - times)
    early = _log(law.averaged(y, window - times[:-1]) - xp.diff(left) * free) - log_free

    def hand_on(weights: Array, spike: Array) -> tuple[Array, None]:
        following = ending[spike] + 1
        added = xp.logaddexp(weights[following], weights[spike] + arrival[spike])
        return set_at(weights, following, added), None

    weights = scan(hand_on, xp.concatenate([xp.zeros(1), early, xp.zeros(1)]), xp.arange(count))[0][:-1]
    weights = xp.where(ending >= count, weights, IMPOSSIBLE)
    total = _log_of_sum(xp.append(weights, _log(left[-1])))
    older = xp.exp(xp.where(left[-1] > 0, -total, IMPOSSIBLE))
    log_density = total + log_free.sum() - xp.log1p(left[0]) + xp.where((y < 0).any(), IMPOSSIBLE, 0)
    return Past(window - (times[-1] - times), xp.exp(weights - total), older, log_density)


def joint(law: AnyLaw, isis: Array) -> Array:
    """The logarithm of the stationary density of successive ISIs, without its singular parts."""
    if law.problem.line is None:
        return _log(law.free(isis - law.problem.refractory)).sum()
    return past_of(law, isis, atoms=False).log_density


def conditional(law: AnyLaw, y: Array, isis: Array, cumulative: bool) -> Array:
    """The law of the next ISI, less refractoriness, at y. It is NaN after a history that cannot happen."""
    free = law.free(y, cumulative)
    if law.problem.line is None:
        return free * xp.where((isis < law.problem.refractory).any(), xp.nan, 1)
    past = past_of(law.sharpened(), isis, atoms=True)

    def add(total: Array, case: tuple[Array, Array]) -> tuple[Array, None]:
        sigma, chance = case
        change = cond(chance > 0, lambda: law.given(y, sigma, cumulative) - free, lambda: xp.zeros_like(free))
        return total + chance * change, None

    start = free + past.older * law.averaged(y, xp.broadcast_to(past.sigma[0], xp.shape(y)), cumulative)
    value = scan(add, start, (past.sigma, past.chance))[0]
    return value * xp.where(past.log_density > IMPOSSIBLE / 2, 1, xp.nan)
