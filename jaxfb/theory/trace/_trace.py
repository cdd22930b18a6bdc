"""What a trace x does to the depth."""

import dataclasses

import equinox as eqx
from jax import Array

from ...model._model import Model, lasting_parts
from ...model._neurons import has_voltage
from ...model._parameters import Parameter
from ..numerics._arrays import Struct, stop_gradient, xp
from ..voltage._cells import Cells
from ..voltage._membrane import Membrane
from ..voltage._mesh import Depths, extent_of
from ..voltage._operators import Operators


def impulse_operators(membrane: Membrane, cells: Cells) -> Operators:
    """Without the leak, which joins the trace in `Trace.drift`."""
    return Operators.of(dataclasses.replace(membrane, leak=None), cells, membrane.kick is not None)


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

    def drift(self, x: Array, membrane: Membrane, cells: Cells) -> Array:
        """The part of the generator G(x) that comes from the trace and the leak."""
        leak = 0 if membrane.leak is None else (membrane.leak.target - cells.edges) / membrane.leak.tau
        return cells.carried(self.velocity(x, cells.edges) + leak)

    def extent(self, membrane: Membrane, top: Array) -> Depths:
        """That of the membrane, deepened by as far as a trace up to `top` can carry the neuron against its leak."""
        trace, membrane = stop_gradient((self, membrane))
        usual, floor = extent_of(membrane)
        lasts = trace.decay if membrane.leak is None else xp.minimum(trace.decay, membrane.leak.tau)

        def carried(x: Array | float, depth: Array, time: Array) -> Array:
            return xp.maximum(trace.velocity(x, depth), 0) * time / (1 + trace.kappa * x * time / trace.decay / 2)

        # On the whole, the input makes up for all but the last impulse of the trace.
        return Depths(usual + carried(1.0, usual, lasts) / 2, floor + carried(top, membrane.reset, lasts))
