"""A run of plain impulses, which comes before a step of the event rule and costs a fraction of one.

An impulse from outside is *plain* if it only moves the voltage: nothing is due before it, and it fires nothing. A lane
takes the drawn impulses in turn, and halts before the first that is not plain. The event rule gets that one, or else the
one after the run's end. No lane has looked at the later draws, so dropping them biases nothing. The input is Poisson.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....model._model import Model
from ..numerics._backend import stored
from ..numerics._random import Stream
from . import _line
from ._event import Circuit, Form, Impulses, aged, follows_voltage, membrane_of
from ._membrane import Voltage
from ._source import draw_sizes
from ._ties import Ties
from ._traces import VoltageWithTraces


class Merged(NamedTuple):
    """The next impulse of the input and the inhibition together."""

    signed_wait: Array  # negative for an inhibitory one
    size: Array | None  # as in `Impulses`


class Progress(NamedTuple):
    """Of each lane within its run."""

    pair: Array  # the voltage + i·(the impulses taken). A CPU kernel has one output, and so computes both at once
    elapsed: Array  # from the start of the run to the last impulse taken

    @property
    def taken(self) -> Array:
        return self.pair.imag


def can_run(model: Model) -> bool:
    return follows_voltage(model) and model.input._is_memoryless()


def draw_merged(model: Model, draw: Stream) -> Merged:
    if model.inhibition is None:
        return Merged(model.input.sample(draw), draw_sizes(model, draw))
    return Merged(draw.first_of_two(model.input.rate, model.inhibition.rate), draw_sizes(model, draw))


def next_scheduled(state: Circuit) -> Array | float:
    """The age at which something is next due, whatever impulses come until then."""
    return jnp.inf if state.line is None else _line.next_arrival(state.line)


class Run:
    """From `state`. It starts when refractoriness ends, whose impulses would all be lost, unless something is due first."""

    def __init__(self, ties: Ties, form: Form, state: Circuit) -> None:
        membrane = membrane_of(ties, form, state.age.dtype)
        assert isinstance(membrane, Voltage | VoltageWithTraces)
        self._model, self._membrane, self._state = ties.model, membrane, state
        due = next_scheduled(state)
        free = jnp.where(due < ties.refractory, due, ties.refractory)
        self._first_age = jnp.where(state.age < free, free, state.age)
        self._skipped, self._longest = self._first_age - state.age, due - self._first_age

    def start(self) -> Progress:
        zero = jnp.zeros_like(self._first_age)
        return Progress(lax.complex(self._membrane.voltage(self._state.neuron), zero), zero)

    def take(self, progress: Progress, first: Array, impulses: Sequence[Merged]) -> Progress:
        """Offer the impulses that are numbered from `first` to the lanes that have taken all before them."""
        voltage, taken, elapsed = progress.pair.real, progress.taken, progress.elapsed
        first = first.astype(taken.dtype)
        goes, tried = taken == first, voltage
        for signed_wait, size in impulses:
            wait, neuron = jnp.abs(signed_wait), self._membrane.later(self._state.neuron, self._skipped + elapsed, tried)
            tried, plain = self._membrane.try_impulse(neuron, wait, signed_wait < 0, size)
            elapsed = elapsed + wait
            goes &= plain & (elapsed < self._longest)
            voltage, taken = jnp.where(goes, tried, voltage), jnp.where(goes, taken + 1, taken)
        pair, elapsed = stored(lax.complex(voltage, taken)), progress.elapsed
        for number, impulse in enumerate(impulses):
            elapsed = jnp.where(pair.imag - first > number, elapsed + jnp.abs(impulse.signed_wait), elapsed)
        return Progress(pair, elapsed)

    def end(self, progress: Progress, following: Merged) -> tuple[Circuit, Impulses]:
        """What the event rule goes on from. `following` is the first impulse that each lane has not taken."""
        state, model, elapsed = self._state, self._model, self._skipped + progress.elapsed
        age, residue = aged(state._replace(age=self._first_age), progress.elapsed)
        state = state._replace(
            neuron=self._membrane.later(state.neuron, elapsed, progress.pair.real),
            age=age,
            residue=residue,
            synapse=None if model.feedback is None else model.feedback._pass_time(state.synapse, elapsed),
        )
        wait = following.signed_wait
        if model.inhibition is None:
            return state, Impulses(wait, None, following.size)
        return state, Impulses(jnp.where(wait < 0, jnp.inf, wait), jnp.where(wait < 0, -wait, jnp.inf), following.size)
