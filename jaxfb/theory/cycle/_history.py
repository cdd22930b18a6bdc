"""The law of an ISI given the ISIs before it (D 9, 24, 25), for any history and any delay.

The time to live at the start of a history fixes all the later ones. So the history leaves only these cases: the impulse
now in the line entered at one of its spikes, or it was already under way at the first. Their weights are found
forward, in logarithms and relative to the density Π p⁰ that the history has without feedback.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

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
    some = x > jnp.finfo(x.dtype).tiny ** 0.5
    return jnp.where(some, jnp.log(jnp.where(some, x, 1)), IMPOSSIBLE)


def past_of(law: AnyLaw, isis: Array, atoms: bool) -> Past:
    """With `atoms`, an ISI that ends just as an excitatory impulse arrives was ended by it, beyond doubt."""
    count, r, window = len(isis), law.problem.refractory, law.problem.window
    y, times = isis - r, jnp.concatenate([jnp.zeros(1), jnp.cumsum(isis)])
    free = law.free(y)
    log_free = jnp.maximum(_log(free), jnp.log(jnp.finfo(free.dtype).tiny) / 2)
    slack = 8 * epsilon() * (times + window + r)

    ending = arrival_isi(times, jnp.arange(count + 1), window + r, slack)  # of each spike's impulse
    inside = jnp.minimum(ending, count - 1)
    sigma = window - (times[inside] - times)
    tie = jnp.abs(sigma - y[inside]) <= 2 * slack
    arrival = _log(law.given(y[inside], jnp.where(tie, y[inside], sigma)))
    struck = atoms & tie & (law.atom(sigma) > 0)
    arrival = jnp.where(struck, _log(law.atom(sigma)) - 2 * jnp.log(epsilon()), arrival) - log_free[inside]

    left = law.spikes_within(window - times)
    early = _log(law.averaged(y, window - times[:-1]) - jnp.diff(left) * free) - log_free

    def hand_on(weights: Array, spike: Array) -> tuple[Array, None]:
        following = ending[spike] + 1
        added = jnp.logaddexp(weights[jnp.minimum(following, count)], weights[spike] + arrival[spike])
        return weights.at[following].set(added, mode="drop"), None

    weights = jax.lax.scan(hand_on, jnp.append(0.0, early), jnp.arange(count))[0]
    weights = jnp.where(ending >= count, weights, IMPOSSIBLE)
    total = jax.nn.logsumexp(jnp.append(weights, _log(left[-1])))
    older = jnp.exp(jnp.where(left[-1] > 0, -total, IMPOSSIBLE))
    log_density = total + log_free.sum() - jnp.log1p(left[0]) + jnp.where((y < 0).any(), IMPOSSIBLE, 0)
    return Past(window - (times[-1] - times), jnp.exp(weights - total), older, log_density)


def joint(law: AnyLaw, isis: Array) -> Array:
    """The logarithm of the stationary density of successive ISIs, without its singular parts."""
    if law.problem.line is None:
        return _log(law.free(isis - law.problem.refractory)).sum()
    return past_of(law, isis, atoms=False).log_density


def conditional(law: AnyLaw, y: Array, isis: Array, cumulative: bool) -> Array:
    """The law of the next ISI, less refractoriness, at y. It is NaN after a history that cannot happen."""
    free = law.free(y, cumulative)
    if law.problem.line is None:
        return free * jnp.where((isis < law.problem.refractory).any(), jnp.nan, 1)
    past = past_of(law.sharpened(), isis, atoms=True)

    def add(total: Array, case: tuple[Array, Array]) -> tuple[Array, None]:
        sigma, chance = case
        change = jax.lax.cond(chance > 0, lambda: law.given(y, sigma, cumulative) - free, lambda: jnp.zeros_like(free))
        return total + chance * change, None

    start = free + past.older * law.averaged(y, jnp.broadcast_to(past.sigma[0], jnp.shape(y)), cumulative)
    value = jax.lax.scan(add, start, (past.sigma, past.chance))[0]
    return value * jnp.where(past.log_density > IMPOSSIBLE / 2, 1, jnp.nan)
