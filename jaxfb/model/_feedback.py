"""The delay line that returns a neuron's spikes to it, and the synapse at its end."""

import dataclasses
from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple

from jax import Array

from ._draw import Draw
from ._fields import count, optional, parameter
from ._neurons import IntegrateAndFire
from ._parameters import DELAY, SHUNT, WEIGHT, Parameter
from ._part import Part, is_always

MAX_CAPACITY = 10**18

SynapseState = Any  # what a synapse remembers: a pytree of arrays with one entry for each neuron, or None


class Kick(NamedTuple):
    """What an impulse of the line does at once: the voltage v becomes (1 − `shunt`)·v + `added`."""

    shunt: Parameter | None  # None where nothing is removed
    added: Parameter | None  # None where it acts as an input impulse, random size included


class Feedback(Part):
    """A spike enters the line if it holds fewer than `capacity` impulses, and comes back `delay` seconds later.

    A kind of synapse writes `_kick`. One that has a memory writes `_start`, `_pass_time` and `_arrive`, which the event
    rule calls for many neurons at once, and sets `_regenerates` to false.
    """

    delay: Parameter = parameter(DELAY)
    capacity: int = count("capacity", MAX_CAPACITY, default=1)
    _: dataclasses.KW_ONLY
    weight: Parameter = optional(WEIGHT)

    _excites: ClassVar[bool]  # whether its impulse can fire the neuron
    _regenerates: ClassVar[bool] = True  # whether an empty line has forgotten all earlier spikes

    def _kick(self) -> Kick:
        """What an impulse does at full strength."""
        raise NotImplementedError

    def _start(self, zero: Array) -> SynapseState:
        """The state before any impulse has arrived. `zero` has the shape and the precision that arrays need."""
        return None

    def _pass_time(self, state: SynapseState, elapsed: Array) -> SynapseState:
        """The state after `elapsed` seconds without an arrival."""
        return state

    def _arrive(self, state: SynapseState, draw: Draw) -> tuple[SynapseState, Kick]:
        """The state just after an impulse has arrived, and what that impulse does unless the neuron is refractory."""
        return state, self._kick()

    def _puts_at_rest(self) -> bool:
        """Whether its impulse, without any optional argument, puts the neuron at rest and does nothing else."""
        return type(self)._kick is Inhibitory._kick and type(self)._arrive is Feedback._arrive

    def _first_values(self, neuron: IntegrateAndFire, free: Collection[str]) -> dict[str, Parameter]:
        """Where a fit starts a `free` parameter that the line leaves out, if not at its declared first value."""
        return {}


class Inhibitory(Feedback):
    """A line of `capacity` impulses, each of which inhibits the neuron `delay` seconds after its spike.

    The impulse maps the voltage v to (1 − `shunt`)·v − `weight`. With neither given it puts the neuron at rest, as a
    shunt of 1 does. With only one given, the other is 0.
    """

    _: dataclasses.KW_ONLY
    shunt: Parameter = optional(SHUNT)

    _honoured: ClassVar[tuple[str, ...]] = ("delay", "capacity", "weight", "shunt")
    _excites: ClassVar[bool] = False

    def _kick(self) -> Kick:
        if self.weight is None:
            return Kick(1.0 if self.shunt is None else self.shunt, 0.0)
        return Kick(self.shunt, -self.weight)

    def _idle(self) -> tuple[str, ...]:
        puts_at_rest = is_always(self.shunt, 1) and (self.weight is None or is_always(self.weight, 0))
        return ("weight", "shunt") if puts_at_rest else ()

    def _first_values(self, neuron: IntegrateAndFire, free: Collection[str]) -> dict[str, Parameter]:
        if self.weight is not None:
            return {"shunt": 0.0}
        # A weight alone takes the place of the default shunt, so it starts at about what that would remove.
        return {"weight": neuron.threshold / 2} if self.shunt is None and "shunt" not in free else {}


class Excitatory(Feedback):
    """A line of `capacity` impulses, each of which excites the neuron `delay` seconds after its spike.

    The impulse adds `weight` to the voltage. Without a weight it acts as an input impulse, random size included.
    """

    _honoured: ClassVar[tuple[str, ...]] = ("delay", "capacity", "weight")
    _excites: ClassVar[bool] = True

    def _kick(self) -> Kick:
        return Kick(None, self.weight)

    def _first_values(self, neuron: IntegrateAndFire, free: Collection[str]) -> dict[str, Parameter]:
        return {"weight": neuron.jump}
