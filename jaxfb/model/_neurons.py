"""Neuron models: what an excitatory impulse does to a neuron's state."""

import abc
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, TypeGuard

import jax.numpy as jnp
from jax import Array

from ._draw import Draw
from ._fields import choice, count, optional, parameter
from ._parameters import DRIVE, JUMP, JUMPS, REFRACTORY, RESET, SHUNT, TAU, THRESHOLD, Declaration, Parameter, Unit
from ._part import Part, is_always

MAX_BINDING_THRESHOLD = 1024
MAX_UNSTACKED_THRESHOLD = 16  # separate arrays run faster than one stacked array, but each adds to the compile time

NeuronState = Any  # a number, an array or a tuple of them, as `Neuron.rest` chooses


class Neuron(Part):
    """A neuron that fires only at an impulse, returns to rest when it fires, and stays at rest without input.

    A subclass declares its parameters as fields and writes `rest` and `receive`. The simulator supplies the reset,
    inhibition and refractoriness: for `refractory` seconds after a spike every impulse is lost.
    """

    _: dataclasses.KW_ONLY
    refractory: Parameter = parameter(REFRACTORY, default=0.0)

    _honoured: ClassVar[tuple[str, ...]] = ("refractory",)
    _hooks: ClassVar[tuple[str, ...]] = ("rest", "receive")

    @abc.abstractmethod
    def rest(self) -> NeuronState:
        """The resting state of one neuron: a number, an array, or a tuple of them."""

    @abc.abstractmethod
    def receive(self, state: NeuronState, elapsed: Array, draw: Draw) -> tuple[NeuronState, Array]:
        """The state just after an impulse that comes `elapsed` after the previous one, and whether it fires.

        Many neurons are computed at once, along the last axis of `state` and `elapsed`: use elementwise `jax.numpy`.
        """

    def _winning_ties(self, margin: Callable[[Parameter], Array]) -> dict[str, Array]:
        """Its times by field, each moved by its `margin` of rounding so that an impulse exactly at that time counts."""
        return {"refractory": jnp.maximum(self.refractory - margin(self.refractory), 0)}

    def _changes_in_steps(self, declaration: Declaration) -> bool:
        """Whether the statistics are a step function of this parameter, unless a trace or an efficacy smooths them."""
        return False


class Binding(Neuron):
    """Remembers each impulse for `tau` seconds, and fires when it holds `threshold` of them."""

    tau: Parameter = parameter(TAU)
    threshold: int = count("threshold", MAX_BINDING_THRESHOLD, default=2)

    _honoured: ClassVar[tuple[str, ...]] = ("refractory", "tau", "threshold")

    def rest(self) -> NeuronState:
        """The ages of the last `threshold - 1` impulses, youngest first."""
        ages = jnp.full(self.threshold - 1, jnp.inf)
        return tuple(ages) if self.threshold <= MAX_UNSTACKED_THRESHOLD else ages

    def receive(self, state: NeuronState, elapsed: Array, draw: Draw) -> tuple[NeuronState, Array]:
        newest = jnp.zeros_like(elapsed)
        ages: NeuronState
        if isinstance(state, tuple):
            ages = (newest, *(age + elapsed for age in state))
        else:
            ages = jnp.concatenate([newest[None], state + elapsed[None]])
        return ages[:-1], ages[-1] <= self.tau

    def _winning_ties(self, margin: Callable[[Parameter], Array]) -> dict[str, Array]:
        return super()._winning_ties(margin) | {"tau": self.tau + margin(self.tau)}


class IntegrateAndFire(Neuron):
    """A neuron with a voltage v. Between impulses dv/dt = (drive − v)/τ, or 0 without a leak."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Parameter:
            """The fields belong to the subclasses, since their order is that of the arguments."""

    _leaks: ClassVar[bool]

    def _reset_voltage(self) -> Parameter:
        return 0.0 if self.reset is None else self.reset

    def _drive_voltage(self) -> Parameter:
        return self.drive if self._is_driven() else 0.0

    def _is_driven(self) -> bool:
        return self._leaks and self.drive is not None

    def _leaves_rest(self) -> bool:
        """Whether the voltage can be other than 0 without any impulse."""
        return self.reset is not None or self._is_driven()

    def _has_random_jumps(self) -> bool:
        return self.jumps == "exponential"

    def _idle(self) -> tuple[str, ...]:
        return tuple(name for name in ("reset", "drive") if is_always(getattr(self, name, None), 0))

    def _jumps_to_pass(self) -> Parameter:
        """⌊(threshold − reset)/jump⌋ + 1.

        A ratio within rounding of a whole number counts as that number, so that three jumps of 0.1 reach a threshold of
        0.3, and do not pass it, in either precision.
        """
        ratio = (self.threshold - (self._reset_voltage() if has_voltage(self) else 0.0)) / self.jump
        return ratio * (1 + 2 * float(jnp.finfo(getattr(ratio, "dtype", float)).eps)) // 1 + 1


class LIF(IntegrateAndFire):
    """Leaky integrate-and-fire: the voltage decays with `tau`, rises by `jump`, and fires above `threshold`.

    Voltages count from rest, in any one unit. `rest` and `receive` describe the neuron without the last three
    arguments, which the simulator and the theory add.

    Args:
        refractory: the time after a spike in which the voltage is held, so that every instant impulse is lost.
        reset: the voltage after a spike, which is held through refractoriness. By default it is 0.
        drive: the voltage to which a constant current pulls the neuron. By default it is 0. Above `threshold`, the
            neuron also fires between impulses, at the exact crossing.
        jumps: with "exponential", the size of every input impulse is exponentially distributed about its mean.
    """

    tau: Parameter = parameter(TAU)
    threshold: Parameter = parameter(THRESHOLD)
    jump: Parameter = parameter(JUMP)
    _: dataclasses.KW_ONLY
    reset: Parameter = optional(RESET)
    drive: Parameter = optional(DRIVE)
    jumps: str = choice(JUMPS)

    _honoured: ClassVar[tuple[str, ...]] = ("refractory", "tau", "threshold", "jump", "reset", "drive", "jumps")
    _leaks: ClassVar[bool] = True

    def rest(self) -> float:
        return 0.0

    def receive(self, state: Array, elapsed: Array, draw: Draw) -> tuple[Array, Array]:
        voltage = state * jnp.exp(elapsed * (-1 / self.tau))
        # Compared before the jump is added, which would round a small voltage away.
        return voltage + self.jump, voltage > self.threshold - self.jump


class PerfectIntegrator(IntegrateAndFire):
    """The voltage rises by `jump` at each impulse, never decays, and fires above `threshold`.

    `refractory`, `reset` and `jumps` are those of `LIF`.
    """

    threshold: Parameter = parameter(THRESHOLD)
    jump: Parameter = parameter(JUMP)
    _: dataclasses.KW_ONLY
    reset: Parameter = optional(RESET)
    jumps: str = choice(JUMPS)

    _honoured: ClassVar[tuple[str, ...]] = ("refractory", "threshold", "jump", "reset", "jumps")
    _leaks: ClassVar[bool] = False

    def rest(self) -> float:
        """The number of impulses received."""
        return 0.0

    def receive(self, state: Array, elapsed: Array, draw: Draw) -> tuple[Array, Array]:
        return state + 1, state + 1 >= self._jumps_to_pass()

    def _changes_in_steps(self, declaration: Declaration) -> bool:
        return not self._has_random_jumps() and (declaration.unit is Unit.VOLTAGE or declaration is SHUNT)


def has_voltage(neuron: Neuron) -> TypeGuard[IntegrateAndFire]:
    """Whether it is LIF or the perfect integrator, or a subclass that leaves their rule as it is."""
    cls = type(neuron)
    return any(cls.receive is known.receive and cls.rest is known.rest for known in (LIF, PerfectIntegrator))


def impulses_to_fire(neuron: Neuron) -> Parameter | None:
    """The fewest impulses of mean size that fire a built-in neuron just after a spike; None for any other neuron."""
    if type(neuron) is Binding:
        return neuron.threshold
    if type(neuron) is LIF or isinstance(neuron, PerfectIntegrator):
        return neuron._jumps_to_pass()
    return None
