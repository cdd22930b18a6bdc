"""Where the trace is found, and so the values at which functions of it are kept.

The estimates are rough: they affect only how many nodes an accuracy takes.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from ..numerics._arrays import stop_gradient, while_loop, xp
from ..numerics._linear import dot, solve
from ..numerics._quadrature import rounded_up
from ..voltage._cells import cells_of
from ..voltage._membrane import Membrane
from ..voltage._operators import point_rows
from ._trace import Trace, impulse_operators

SPREADS, TAIL = 6, 2.5  # the trace stays below its mean plus so many standard deviations, and so many impulses more
WIDER = 1.4  # the steps between the nodes of the coarser grids
TRIAL_CELLS, TRIAL_MODES = 12, 4  # on which the mean of the trace is sought
LEAST_MEAN, LEAST_WIDTH = 0.1, 0.5  # in impulses


class Bulk(NamedTuple):
    centre: Array
    width: Array
    top: Array

    def nodes(self, intervals: int, stride: Array) -> Array:
        """From 0 to the top, dense within a width of the centre, and toward 0, where a stencil is one-sided.

        With a `stride` of 2 they lie further apart and reach higher, so the stated error shows what the top leaves out.
        """
        first, last = xp.arcsinh(-self.centre / self.width), xp.arcsinh((self.top - self.centre) / self.width)
        even = np.linspace(0, 1, intervals + 1)
        crowded = even * (even + 0.01) / (even + 0.15)
        places = first + (last - first) * (crowded / crowded[-1]) * WIDER ** (stride - 1)
        return self.width * (xp.sinh(places) - xp.sinh(first))


def _diffusion(membrane: Membrane) -> tuple[Array, Array]:
    """The mean speed toward the threshold, halfway from the reset, and the variance that a unit of time adds."""
    rate, weight = membrane.inhibition or (0.0, 0.0)
    leak = 0 if membrane.leak is None else (membrane.leak.target - membrane.reset / 2) / membrane.leak.tau
    push = xp.maximum(membrane.stage_rate * membrane.jump - rate * weight - leak, 0)
    return push, (2 if membrane.exponential else 1) * membrane.stage_rate * membrane.jump**2 + rate * weight**2


def _shortest_climb(membrane: Membrane) -> Array:
    """The t for which push·t + 4·√(noise·t) is the way from the reset, less what a few lucky jumps save."""
    push, noise = _diffusion(membrane)
    way = xp.maximum(membrane.reset - (8 if membrane.exponential else 3) * membrane.jump, 0)
    return way**2 / (xp.sqrt(4 * noise) + xp.sqrt(4 * noise + push * way)) ** 2


def _balance(trace: Trace, membrane: Membrane, chance: Array, delay: Array, guess: Bulk, most: Array) -> Array:
    """The mean x of the trace, at which it fades as fast as impulses raise it: x/decay = chance/T(x).

    T is the mean time between two impulses if the trace stayed at x. The root is found by bisection, on few cells.
    It is approached from below, since they cannot follow a neuron that a far larger trace would silence.
    """
    cells = cells_of(membrane, TRIAL_CELLS, TRIAL_MODES, extent=trace.extent(membrane, guess.top))
    impulses, reset = impulse_operators(membrane, cells).generator, point_rows(cells, 1, membrane.reset)[0]

    def halved(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        x = xp.minimum(xp.sqrt(bounds[0] * bounds[1]), 2 * bounds[0])
        climb = dot(reset, solve(-impulses - trace.drift(x, membrane, cells), cells.one))
        between = xp.maximum(membrane.refractory + climb, delay + climb / 2)
        rises = (climb > 0) & (x * between < chance * trace.decay)  # a silent neuron's climb may have any sign
        return xp.where(rises, x, bounds[0]), xp.where(rises, bounds[1], x)

    def is_wide(bounds: tuple[Array, Array]) -> Array:
        return bounds[1] - bounds[0] > guess.width / 4 + 1e-3 * bounds[1]

    low, high = while_loop(is_wide, halved, (xp.full_like(most, LEAST_MEAN), most))
    return xp.sqrt(low * high)


def bulk_of(trace: Trace, membrane: Membrane, delay: Array) -> Bulk:
    """A spike uses up the way from the reset, and the pull of its impulse.

    So the trace is about an Ornstein–Uhlenbeck process, which the mean and the variance of the input drive. That gives
    its spread, and a guess at its mean. It is also below 1/(1 − e^(−T/decay)), where T is the shortest time between
    two of its impulses. Those of adaptation never fail, and have no delay.
    """
    trace, membrane, delay = stop_gradient((trace, membrane, delay))
    chance, delay = (xp.ones(()), xp.zeros(())) if trace.is_adaptation else (membrane.release, delay)
    push, noise = _diffusion(membrane)
    overshoot = membrane.jump if membrane.exponential else membrane.jump / 2
    way = membrane.reset + overshoot + push * membrane.refractory
    cost = xp.maximum(way + chance * (trace.pull - trace.kappa * membrane.reset / 2), 0.2 * way)
    shortest = membrane.refractory + (0 if trace.excites else _shortest_climb(membrane))
    most = -1 / xp.expm1(-xp.maximum(xp.maximum(shortest, delay) / trace.decay, 1e-9))

    def around(mean: Array) -> Bulk:
        mean = xp.minimum(mean, most / 1.2)
        spread = xp.sqrt(chance**2 * noise * trace.decay / (2 * way * cost) + (1 - chance) * mean / 2)
        top = xp.minimum(mean + SPREADS * spread + TAIL, most)
        return Bulk(*(rounded_up(part, 8) for part in (mean + LEAST_MEAN, spread + LEAST_WIDTH, top)))

    return around(_balance(trace, membrane, chance, delay, around(chance * push * trace.decay / cost), most))
