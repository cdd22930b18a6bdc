"""The delay line that returns a neuron's spikes to it, and the synapse at its end."""

import dataclasses
from collections.abc import Collection
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .._errors import BadValueError
from ._draw import Draw
from ._fields import count, optional, parameter
from ._impulse import Kick, Lasting, check_inhibitory, inhibitory_kick
from ._neurons import IntegrateAndFire
from ._parameters import DECAY, DELAY, DEPRESSION, RECOVERY, RELEASE, REVERSAL, SHUNT, WEIGHT, Parameter
from ._part import Part, is_always

MAX_CAPACITY = 10**18

SynapseState = Any  # what a synapse remembers: a pytree of arrays with one entry for each neuron, or None


class Feedback(Part):
    """A spike enters the line if it holds fewer than `capacity` impulses, and comes back `delay` seconds later.

    A kind of synapse writes `_kick`. Its memory is in `_start`, `_pass_time` and `_arrive`, which the event rule calls
    for many neurons at once, and `_memory` says how long that lasts. Here it is the depletion 1 − R of the efficacy R.
    """

    delay: Parameter = parameter(DELAY)
    capacity: int = count("capacity", MAX_CAPACITY, default=1)
    _: dataclasses.KW_ONLY
    weight: Parameter = optional(WEIGHT)
    decay: Parameter = optional(DECAY)
    release: Parameter = optional(RELEASE)
    depression: Parameter = optional(DEPRESSION)
    recovery: Parameter = optional(RECOVERY)

    _honoured: ClassVar[tuple[str, ...]] = ("delay", "capacity", "weight", "decay", "release", "depression", "recovery")
    _excites: ClassVar[bool]  # whether its impulse can fire the neuron

    def _check(self) -> None:
        if self.depression is not None and self.recovery is None:
            raise BadValueError("depression needs recovery, the time constant with which the efficacy returns to 1")
        if self.recovery is not None and self.depression is None:
            raise BadValueError("recovery needs depression, the share of the efficacy that an impulse uses up")

    def _kick(self) -> Kick:
        """What an impulse does at full efficacy."""
        raise NotImplementedError

    def _lasting(self) -> Lasting | None:
        """None if the impulse acts at once."""
        return None if self.decay is None else Lasting(self._kick(), self.decay, self._excites)

    def _start(self, zero: Array) -> SynapseState:
        """The state before any impulse has arrived. `zero` has the shape and the precision that arrays need."""
        return None if self.depression is None else zero

    def _pass_time(self, depletion: SynapseState, elapsed: Array) -> SynapseState:
        """The state after `elapsed` seconds without an arrival."""
        return None if depletion is None else depletion * jnp.exp(elapsed * (-1 / self.recovery))

    def _arrive(self, depletion: SynapseState, draw: Draw) -> tuple[SynapseState, Array | None]:
        """The state just after an impulse has arrived, and its efficacy: 0 for a failure, and None if always 1."""
        efficacy = None if depletion is None else 1 - depletion
        if self.release is not None:
            chance = draw.uniform()
            efficacy = jnp.where(chance < self.release, jnp.ones_like(chance) if efficacy is None else efficacy, 0)
        return (None if depletion is None else depletion + self.depression * efficacy), efficacy

    def _memory(self, interval: Parameter) -> Parameter | None:
        """The time constant with which the state forgets, if impulses arrive every `interval`. None without a state.

        Each impulse shrinks the difference between two efficacies by the share release·depression, on average.
        """
        if self.depression is None:
            return None
        return 1 / (1 / self.recovery + self._chance_to_act() * self.depression / interval)

    def _chance_to_act(self) -> Parameter:
        return 1.0 if self.release is None else self.release

    def _is_instant_and_sure(self) -> bool:
        """Whether every impulse is the whole `_kick`, at once."""
        own_arrival = type(self)._arrive is not Feedback._arrive
        return self.decay is None and self.release is None and self.depression is None and not own_arrival

    def _puts_at_rest(self) -> bool:
        """Whether its impulse, without any optional argument, puts the neuron at rest and does nothing else."""
        return type(self)._kick is Inhibitory._kick and self._is_instant_and_sure()

    def _idle(self) -> tuple[str, ...]:
        idle = ("release",) if is_always(self.release, 1) else ()
        never_depresses = is_always(self.depression, 0) and jnp.ndim(self.recovery) == 0
        return (*idle, "depression", "recovery") if never_depresses else idle

    def _first_values(self, neuron: IntegrateAndFire, free: Collection[str]) -> dict[str, Parameter]:
        """Where a fit starts a `free` parameter that the line leaves out, if not at its declared first value."""
        return {}


class Inhibitory(Feedback):
    """A line of `capacity` impulses, each of which inhibits the neuron `delay` seconds after its spike.

    The impulse maps the voltage v to (1 − `shunt`)·v − `weight`. With neither given it puts the neuron at rest, as a
    shunt of 1 does. With only one given, the other is 0.

    Args:
        reversal: in place of `weight`, the voltage toward which `shunt` pulls: v becomes v + shunt·(reversal − v).
        decay: the impulse is spread over time, and fades with this time constant. `weight` and `shunt` are still its
            whole effect. It needs a `weight`, or a `shunt` below 1.
        release: the chance that an impulse acts when it arrives.
        depression: an impulse acts with the efficacy R, at first 1, and leaves (1 − depression)·R.
        recovery: the time constant with which R returns to 1.
    """

    _: dataclasses.KW_ONLY
    shunt: Parameter = optional(SHUNT)
    reversal: Parameter = optional(REVERSAL)

    _honoured: ClassVar[tuple[str, ...]] = (*Feedback._honoured, "shunt", "reversal")
    _excites: ClassVar[bool] = False

    def _check(self) -> None:
        super()._check()
        check_inhibitory(self.weight, self.shunt, self.reversal, self.decay, prefix="")

    def _kick(self) -> Kick:
        return inhibitory_kick(self.weight, self.shunt, self.reversal)

    def _idle(self) -> tuple[str, ...]:
        puts_at_rest = is_always(self.shunt, 1) and (self.weight is None or is_always(self.weight, 0))
        return (*super()._idle(), "weight", "shunt") if puts_at_rest else super()._idle()

    def _first_values(self, neuron: IntegrateAndFire, free: Collection[str]) -> dict[str, Parameter]:
        if self.shunt is None and "shunt" not in free:
            return {"weight": neuron.threshold / 2}  # it takes the place of the default shunt, and removes as much
        return {"shunt": 0.0} if self.weight is not None or "decay" in free else {}


class Excitatory(Feedback):
    """A line of `capacity` impulses, each of which excites the neuron `delay` seconds after its spike.

    The impulse adds `weight` to the voltage. Without a weight it acts as an input impulse, random size included.
    `decay`, which needs a `weight`, `release`, `depression` and `recovery` are those of `Inhibitory`.
    """

    _excites: ClassVar[bool] = True

    def _check(self) -> None:
        super()._check()
        if self.decay is not None and self.weight is None:
            raise BadValueError("decay needs the strength of an impulse; give weight, the voltage that it adds in all")

    def _kick(self) -> Kick:
        return Kick(None, self.weight)

    def _first_values(self, neuron: IntegrateAndFire, free: Collection[str]) -> dict[str, Parameter]:
        return {"weight": neuron.jump}
