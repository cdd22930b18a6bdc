"""One model in terms of the depth below threshold, and its quiet path, on which no impulse comes.

The quiet path is a point mass, which no grid can carry, and the source of every atom. So it is followed exactly.
"""

import math
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from ...model._model import Model, excites_itself
from ...model._neurons import has_voltage
from ...model._parameters import Parameter
from ..numerics._arrays import Struct, stop_gradient, xp
from ..numerics._linear import dot
from ..numerics._quadrature import NEVER, double, epsilon

IDLE = 1e-13  # added to the input rate, so that a rate of 0 divides nothing by 0


class Leak(NamedTuple):
    tau: Array
    target: Array  # the depth to which the neuron relaxes; below 0 the drive paces it


class Inhibition(NamedTuple):
    rate: Array
    weight: Array


class DepthMap(NamedTuple):
    """The line's impulse maps the depth x to scale·x + shift."""

    scale: Array
    shift: Array

    def __call__(self, depth: Array) -> Array:
        return self.scale * depth + self.shift


class Membrane(Struct):
    """Rates and times are in one unit. A field is None where the model lacks it. Matrices map phase to phase."""

    reset: Array  # the depth after a spike
    rounding: Array  # of a depth that is the difference of two voltages near the threshold
    jump: Array
    stage_rate: Array  # of one Erlang stage of the input
    refractory: Array
    leak: Leak | None
    inhibition: Inhibition | None
    kick: DepthMap | None  # None also if its size is random
    release: Array  # the chance that it acts
    phases: int = eqx.field(static=True)
    exponential: bool = eqx.field(static=True)
    excitatory: bool = eqx.field(static=True)
    driven: bool = eqx.field(static=True)
    moves: bool = eqx.field(static=True)  # whether the quiet path may leave the reset

    @classmethod
    def of(cls, model: Model, rate: Parameter, nudge: Parameter = 0.0) -> "Membrane":
        """In units of the given `rate`. The reset and the drive are lowered by `nudge` times their rounding."""
        neuron, line = model.neuron, model.feedback
        assert has_voltage(neuron)
        phases, rounding = int(getattr(model.input, "shape", 1)), epsilon() * stop_gradient(neuron.threshold)
        leak = inhibition = kick = None
        if neuron._leaks:
            target = neuron.threshold - neuron._drive_voltage() + neuron._is_driven() * nudge * rounding
            leak = Leak(xp.asarray(neuron.tau * rate), xp.asarray(target))
        if line is not None:
            shunt, added = line._kick()
            if added is not None or not neuron._has_random_jumps():
                shunt, added = 0.0 if shunt is None else shunt, neuron.jump if added is None else added
                kick = DepthMap(xp.asarray(1 - shunt), xp.asarray(shunt * neuron.threshold - added))
        if model.inhibition is not None:
            inhibition = Inhibition(xp.asarray(model.inhibition.rate / rate), xp.asarray(model.inhibition.weight))
        return cls(
            reset=xp.asarray(
                neuron.threshold - neuron._reset_voltage() + (neuron.reset is not None) * nudge * rounding
            ),
            rounding=xp.asarray(rounding),
            jump=xp.asarray(neuron.jump),
            stage_rate=xp.asarray(phases * model.input.rate / rate + IDLE),
            refractory=xp.asarray(neuron.refractory * rate),
            leak=leak,
            inhibition=inhibition,
            kick=kick,
            release=xp.asarray(1.0 if line is None else line._chance_to_act()),
            phases=phases,
            exponential=neuron._has_random_jumps(),
            excitatory=excites_itself(model),
            driven=neuron._is_driven(),
            moves=neuron._leaks and neuron._leaves_rest(),
        )

    @property
    def slack(self) -> Array:
        """Depths this close are equal, so that a voltage which lands on the threshold does not pass it."""
        return (1e-11 if double() else 1e-6) * self.reset

    @property
    def loss(self) -> Array:
        """The rate at which a stage of the input ends or an inhibitory impulse comes."""
        return self.stage_rate + (0 if self.inhibition is None else self.inhibition.rate)

    @property
    def impulse(self) -> Array:
        """The rate of input impulses, which lead from the last phase to the first."""
        return self.stage_rate * np.eye(self.phases, k=1 - self.phases)

    @property
    def waiting(self) -> Array:
        """The generator of the phase until any impulse comes."""
        return self.stage_rate * np.eye(self.phases, k=1) - self.loss * np.eye(self.phases)

    @property
    def recovery(self) -> Array:
        """From a spike to the end of refractoriness. The phase runs in a circle, so this is a Fourier sum."""
        if self.phases == 1:
            return xp.ones((1, 1))
        index = np.arange(self.phases)
        roots = np.exp(2j * np.pi * index / self.phases)
        modes = xp.exp(self.stage_rate * self.refractory * (roots - 1))
        return (modes * roots ** (index[:, None] - index)[..., None]).mean(-1).real

    def unhit(self, t: Array) -> Array:
        """The chance of no impulse within t."""
        ends, ahead = t < NEVER, np.arange(self.phases) - np.arange(self.phases)[:, None]
        t = xp.where(ends, t, 0)[..., None, None]
        stages = sum((ahead == n) * (self.stage_rate * t) ** n / math.factorial(n) for n in range(self.phases))
        return stages * xp.exp(-self.loss * t) * ends[..., None, None]

    def drifted(self, depth: Array, t: Array) -> Array:
        if self.leak is None:
            return depth + 0 * t
        return depth + (depth - self.leak.target) * xp.expm1(-t / self.leak.tau)

    def passage(self, depth: Array, level: Array | float) -> Array:
        """The time in which the quiet path goes from a depth to a level, or `NEVER`."""
        if self.leak is None:
            return xp.full(xp.shape(depth - level), NEVER)
        ahead, beyond = depth - level, level - self.leak.target
        passes = (ahead * beyond >= 0) & (xp.abs(beyond) > 0)
        return xp.where(passes, self.leak.tau * xp.log1p(ahead * passes / xp.where(passes, beyond, 1)), NEVER)

    def crossing(self, depth: Array) -> Array:
        """The time in which the drive alone fires the neuron, or `NEVER`."""
        if self.leak is None or not self.driven:
            return xp.full(xp.shape(depth), NEVER)
        return xp.where(self.leak.target < 0, self.passage(xp.where(depth < 0, 0, depth), 0.0), NEVER)

    def exposure(self, depth: Array) -> tuple[Array, Array]:
        """From when and until when one fixed jump fires the neuron on its quiet path."""
        level = self.jump - self.slack
        passage, crossing = self.passage(depth, level), self.crossing(depth)
        return xp.where(depth < level, 0, passage), xp.minimum(crossing, xp.where(depth < level, passage, NEVER))

    def before(self, t: Array, crossing: Array) -> Array:
        """Whether t lies before an atom, by more than rounding."""
        return t < crossing * (1 - self.slack / self.reset)

    def quiet_firing(self, depth: Array, t: Array, tail: bool) -> Array:
        """The density at t, or the mass after t, of spikes straight from the quiet path: by drive or a fixed jump."""
        crossing, (first, last) = self.crossing(depth), self.exposure(depth)
        if not tail:
            exposed = (first <= t) & (t < last) & (not self.exponential)
            return dot(self.unhit(t), self.impulse) * exposed[..., None, None]
        mass = self.unhit(crossing) * self.before(t, crossing)[..., None, None]
        if self.exponential:
            return mass
        ending = (self.stage_rate / self.loss) ** np.arange(self.phases, 0, -1)[:, None] * np.eye(self.phases)[0]
        since = xp.where(t < first, first, xp.where(t < last, t, last))
        return mass + dot(self.unhit(since) - self.unhit(last), ending)

    def resting(self, t: Array) -> tuple[Array, Array]:
        """The mass and the depth of the quiet path from the reset, at t after refractoriness."""
        alive = t <= self.crossing(self.reset)  # at a tie the line comes first
        return dot(self.recovery, self.unhit(t)) * alive[..., None, None], self.drifted(self.reset, t)

    def kicked(self, depth: Array) -> tuple[Array, Array]:
        """The depth after the line's impulse, and whether that leaves the neuron below threshold."""
        assert self.kick is not None
        after = self.kick(depth)
        return after, after >= -self.slack

    def bends(self) -> Array:
        """The times at which the quiet path from the reset, or what the line does to it, changes abruptly.

        They are those at which it reaches the threshold and comes within one jump of it, and then the same two for
        the depth that the line's impulse would leave.
        """
        levels = [xp.zeros(()), self.jump]
        if self.kick is not None:
            scale = xp.where(self.kick.scale > 1e-6, self.kick.scale, 1)
            levels += [(level - self.kick.shift) / scale for level in levels]
        return self.passage(self.reset, xp.stack(levels))

    def arrival_for(self, t: Array, level: Array | float) -> tuple[Array, Array]:
        """When the line's impulse must come for the quiet path to be at `level` at t, or −1; and the slope in t."""
        if self.kick is None or self.leak is None:
            return xp.full(xp.shape(t), -1.0), xp.zeros(xp.shape(t))
        tau, target = self.leak
        push = self.kick(target) - target
        missing = level - target - self.kick.scale * (self.reset - target) * xp.exp(-t / tau)
        some = missing * push > 0
        missing, push = xp.where(some, missing, 1), xp.where(some, push, 1)
        return xp.where(some, t + tau * xp.log(missing / push), -1), some * (level - target) / missing
