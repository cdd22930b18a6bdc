"""What the event rule asks of a neuron: to drift until an event, to take its impulse, and to say whether it fires."""

import enum
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ...._errors import BadValueError
from ....model._checks import ROUNDING
from ....model._draw import Draw
from ....model._features import features
from ....model._feedback import Kick
from ....model._inhibition import PoissonInhibition
from ....model._model import Model, optional_values
from ....model._neurons import IntegrateAndFire, NeuronState, has_voltage
from ..numerics._backend import stored
from ..numerics._elementary import decay, leak, log

MOST_TIED_JUMP = 1e-6  # the share of a jump by which a voltage may pass the threshold and still only tie

Tree = TypeVar("Tree")  # of arrays with the lanes along their last axis


class Cause(enum.IntEnum):
    """The kinds of event, in the order in which they act at a tie."""

    LINE = 0
    INPUT = 1
    INHIBITION = 2
    DRIVE = 3  # the voltage has drifted up to the threshold
    NOTHING = 4  # the input's random interval was rejected, so the neuron sits the step out


class Moment(NamedTuple):
    """The event that a neuron meets."""

    elapsed: Array  # since the event before
    age: Array  # since the last spike
    cause: Array | None  # a `Cause` for each lane; None where every event is an input impulse
    size: Array | None  # of the impulse, relative to its mean; None for fixed jumps
    kick: Kick | None  # what the line's impulse does where that is the cause; None if it never is


def choose(mask: Array, yes: Tree, no: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(mask, a, b).astype(b.dtype), yes, no)


def is_cause(cause: Array | None, kind: Cause) -> Array:
    return jnp.asarray(kind == Cause.INPUT) if cause is None else cause == int(kind)


class Receiver:
    """Any `Neuron`, through its `rest` and `receive`. It changes only at an excitatory impulse."""

    def __init__(self, model: Model) -> None:
        self._neuron = model.neuron

    def at_rest(self, like: Array) -> NeuronState:
        def spread(leaf: float | Array) -> Array:
            return jnp.broadcast_to(jnp.asarray(leaf, like.dtype)[..., None], jnp.shape(leaf) + like.shape)

        return jax.tree.map(spread, self._neuron.rest())

    after_spike = at_rest

    def meet(self, state: NeuronState, moment: Moment, draw: Draw) -> tuple[NeuronState, Array]:
        """The state after the event, before any reset, and whether the neuron fires."""
        if moment.kick is not None and any(effect is not None for effect in moment.kick):
            raise BadValueError(f"this line acts on a voltage, which {type(self._neuron).__name__} lacks; use LIF")
        counts = moment.age >= self._neuron.refractory
        if moment.cause is not None:
            counts &= ~is_cause(moment.cause, Cause.NOTHING)
        received, fires = self._neuron.receive(state, moment.elapsed, draw)
        return choose(counts, received, state), stored(fires & counts)


class Voltage:
    """LIF and the perfect integrator. The voltage drifts toward the drive, and each impulse is a linear map of it."""

    def __init__(
        self, neuron: IntegrateAndFire, inhibition: PoissonInhibition | None, can_tie: bool, weak_jumps: bool
    ) -> None:
        self._neuron, self._inhibition, self._can_tie, self._weak_jumps = neuron, inhibition, can_tie, weak_jumps

    def at_rest(self, like: Array) -> Array:
        return jnp.zeros_like(like)

    def after_spike(self, like: Array) -> Array:
        return jnp.full_like(like, self._neuron._reset_voltage())

    def time_to_threshold(self, voltage: Array, age: Array) -> Array:
        """r − age, while that lasts, and then τ·log((drive − v)/(drive − θ)). Infinite unless the drive is above θ."""
        neuron = self._neuron
        paced = neuron.drive > neuron.threshold
        per_overdrive = 1 / jnp.where(paced, neuron.drive - neuron.threshold, 1)
        excess = _not_negative(neuron.threshold - voltage) * per_overdrive
        held = _not_negative(neuron.refractory - age)
        return held + neuron.tau * log(1 + excess, excess) + jnp.where(paced, 0, jnp.full_like(neuron.tau, jnp.inf))

    def _drift(self, voltage: Array, moment: Moment, added: Array) -> tuple[Array, Array]:
        """The voltage just before the event, and the same plus `added`."""
        neuron, time = self._neuron, moment.elapsed
        if not neuron._leaks:
            return voltage, voltage + added
        if neuron._leaves_rest():  # it is held through refractoriness
            free = _not_negative(moment.age - neuron.refractory)
            time = jnp.where(free < time, free, time)
        if not (neuron._is_driven() or self._weak_jumps):
            voltage = voltage * decay(time, neuron.tau)
            return voltage, voltage + added
        # The two small changes are summed first. Else a weak jump would be rounded the same way each time.
        change = (neuron._drive_voltage() - voltage) * leak(time, neuron.tau)
        return voltage + change, voltage + (change + added)

    def _added(self, moment: Moment) -> Array:
        """What the event's impulse adds to the voltage."""
        inhibition, cause = self._inhibition, moment.cause
        added = self._neuron.jump
        if inhibition is not None:
            added = jnp.where(is_cause(cause, Cause.INHIBITION), -inhibition.weight, added)
        if moment.size is not None:
            added = added * moment.size
        if moment.kick is not None and moment.kick.added is not None:
            added = jnp.where(is_cause(cause, Cause.LINE), moment.kick.added, added)
        return added

    def _tie_margin(self, epsilon: float) -> Array:
        """The rounding of a sum of many impulses, but no noticeable share of a tiny jump."""
        threshold, least = self._neuron.threshold, 2 * epsilon
        if least >= ROUNDING:
            return least * threshold
        return jnp.clip(MOST_TIED_JUMP * self._neuron.jump, least * threshold, ROUNDING * threshold)

    def _passes(self, voltage: Array, added: Array) -> Array:
        """Compared before the impulse is added, which would round a small voltage away."""
        gap = self._neuron.threshold - added
        if self._can_tie:  # a sum of decimals that equals the threshold but for rounding does not pass it
            gap = gap + jnp.where(gap == 0, 0, self._tie_margin(float(jnp.finfo(voltage.dtype).eps)))
        return voltage > gap

    def meet(self, voltage: Array, moment: Moment, draw: Draw) -> tuple[Array, Array]:
        """The voltage after the event, which is infinite where the neuron fires, and whether it does."""
        cause, added = moment.cause, self._added(moment)
        before, after = self._drift(voltage, moment, added)
        if moment.kick is not None and moment.kick.shunt is not None:
            after = jnp.where(is_cause(cause, Cause.LINE), (1 - moment.kick.shunt) * before + added, after)
        counts = moment.age >= self._neuron.refractory
        fires = counts & self._passes(before, added)
        if cause is not None:
            counts &= ~is_cause(cause, Cause.NOTHING)
            fires = (fires & (added > 0) & counts) | is_cause(cause, Cause.DRIVE)
        voltage = stored(jnp.where(fires, jnp.inf, jnp.where(counts, after, before)))  # one array tells both
        return voltage, voltage == jnp.inf


def _not_negative(x: Array) -> Array:
    """`jnp.maximum` would spend time on NaN."""
    return jnp.where(x > 0, x, 0)


def wipes_in_passing(model: Model) -> bool:
    """Whether the line puts the neuron at rest, where it stays until the next event. That needs no step of its own."""
    line, neuron = model.feedback, model.neuron
    if line is None or not line._puts_at_rest() or any(slot.holder is line for slot in optional_values(model).values()):
        return False
    return not (has_voltage(neuron) and neuron._leaves_rest())


def membrane_of(model: Model, on_grid: bool = False, weak_jumps: bool = False) -> Receiver | Voltage:
    """The papers' perfect integrator counts impulses through `receive`, which is exact for any jump."""
    real = bool(features(model))
    if has_voltage(model.neuron) and (real or model.neuron._leaks):
        return Voltage(model.neuron, model.inhibition, can_tie=real or on_grid, weak_jumps=weak_jumps)
    return Receiver(model)
