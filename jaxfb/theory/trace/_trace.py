"""What a trace x does to the depth, and the values at which functions of it are kept."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from ...model._model import Model, lasting_parts
from ...model._neurons import has_voltage
from ...model._parameters import Parameter
from ..numerics._arrays import Struct, stop_gradient, xp
from ..numerics._quadrature import rounded_up
from ..voltage._membrane import Membrane
from ..voltage._mesh import Depths, extent_of

SPREADS, TAIL = 6, 2.5  # the trace stays below its mean plus so many standard deviations, and so many impulses more
WIDER = 1.4  # the steps between the nodes of the coarser grids


class Bulk(NamedTuple):
    """Where the trace is found. The estimates are rough: they affect only how many nodes an accuracy takes."""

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


class Trace(Struct):
    """It adds (x/`decay`)·(`pull` − `kappa`·depth) to the rate at which the depth changes."""

    decay: Array
    kappa: Array
    pull: Array  # at the threshold; below 0 it excites
    excites: bool = eqx.field(static=True)
    is_adaptation: bool = eqx.field(static=True)  # if not, it is the line's

    @classmethod
    def of(cls, model: Model, rate: Parameter) -> "Trace":
        """In units of the given `rate`."""
        ((name, lasting),) = lasting_parts(model).items()
        assert has_voltage(model.neuron)
        decay, kappa, pull = map(
            xp.asarray, (lasting.decay * rate, lasting.kappa(xp), lasting.pull(model.neuron.threshold, xp))
        )
        return cls(decay, kappa, pull, lasting.excites, is_adaptation=name == "adaptation")

    def faded(self, x: Array | float, t: Array) -> Array:
        return x * xp.exp(-t / self.decay)

    def mean_over(self, x: Array, t: Array) -> Array:
        """The mean of the trace over the time t."""
        ratio = xp.maximum(t / self.decay, 1e-30)
        return x * xp.where(ratio < 1e-8, 1 - ratio / 2, -xp.expm1(-ratio) / xp.maximum(ratio, 1e-8))

    def velocity(self, x: Array | float, depth: Array | float) -> Array:
        return x / self.decay * (self.pull - self.kappa * depth)

    def bulk(self, membrane: Membrane, delay: Array) -> Bulk:
        """A spike uses up the way from the reset, and the pull of its impulse.

        So the trace is about an Ornstein–Uhlenbeck process, which the mean and the variance of the input drive. It is
        also below 1/(1 − e^(−T/decay)), where T is the shortest time between two of its impulses.
        """
        trace, membrane, delay = stop_gradient((self, membrane, delay))
        push, noise = _diffusion(membrane)
        chance = 1.0 if trace.is_adaptation else membrane.release
        overshoot = membrane.jump if membrane.exponential else membrane.jump / 2
        way = membrane.reset + overshoot + push * membrane.refractory
        cost = xp.maximum(way + chance * (trace.pull - trace.kappa * membrane.reset / 2), 0.2 * way)
        shortest = membrane.refractory + (0 if trace.excites else _shortest_climb(membrane))
        most = -1 / xp.expm1(-xp.maximum(xp.maximum(shortest, 0 if trace.is_adaptation else delay) / trace.decay, 1e-9))
        mean = xp.minimum(chance * push * trace.decay / cost, most / 1.2)
        spread = xp.sqrt(chance**2 * noise * trace.decay / (2 * way * cost) + (1 - chance) * mean / 2)
        top = xp.minimum(mean + SPREADS * spread + TAIL, most)
        return Bulk(*(rounded_up(part, 8) for part in (mean + 0.1, spread + 0.5, top)))

    def extent(self, membrane: Membrane, bulk: Bulk) -> Depths:
        """That of the membrane, deepened by as far as the trace can carry the neuron against its leak."""
        trace, membrane = stop_gradient((self, membrane))
        usual, floor = extent_of(membrane)
        lasts = trace.decay if membrane.leak is None else xp.minimum(trace.decay, membrane.leak.tau)

        def carried(x: Array | float, depth: Array, time: Array) -> Array:
            return xp.maximum(trace.velocity(x, depth), 0) * time / (1 + trace.kappa * x * time / trace.decay / 2)

        # On the whole, the input makes up for all but the last impulse of the trace.
        return Depths(usual + carried(1.0, usual, lasts) / 2, floor + carried(bulk.top, membrane.reset, lasts))
