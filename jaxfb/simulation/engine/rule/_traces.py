"""A membrane with lasting currents and conductances: the events that it has of its own, and what raises its traces."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ....model._draw import Draw
from ....model._model import lasting_parts
from ....model._neurons import has_voltage
from ..numerics._backend import stored
from ._flow import Flow, Traces
from ._membrane import Cause, Moment, Voltage, is_cause
from ._ties import Ties

REACHED = 2  # roundings of the threshold, within which a rising voltage has reached it


class Traced(NamedTuple):
    voltage: Array
    traces: Traces


class VoltageWithTraces:
    """The traces run on through spikes and refractoriness. Impulses that act at once do what they do to a `Voltage`."""

    def __init__(self, ties: Ties, paced: bool, weak_jumps: bool, dtype: DTypeLike) -> None:
        model = ties.model
        assert has_voltage(model.neuron)
        self._neuron, self._parts = model.neuron, lasting_parts(model)
        self._instant = Voltage(model, paced=False, can_tie=True, weak_jumps=weak_jumps)
        self._flow = Flow(model.neuron, self._parts, dtype)
        self._can_cross = paced or any(part.excites for part in self._parts.values())
        self._epsilon = float(jnp.finfo(dtype).eps)
        # It is a rounding late, and not moved as for a tie, or else an impulse at that time would be drawn forward.
        self._free_at = ties.refractory * (1 + 2 * self._epsilon)

    def at_rest(self, like: Array) -> Traced:
        return Traced(self._instant.at_rest(like), dict.fromkeys(self._parts, jnp.zeros_like(like)))

    def after_spike(self, state: Traced, fired: Array) -> Traced:
        traces = {name: jnp.where(fired, x + 1, x) if name == "adaptation" else x for name, x in state.traces.items()}
        return Traced(self._instant.after_spike(state.voltage, fired), traces)

    def own_events(self, state: Traced, age: Array) -> dict[Cause, Array]:
        """Refractoriness ends with a step of its own, so the voltage is held for whole steps."""
        held = age < self._neuron.refractory
        waits = {Cause.NOTHING: jnp.where(held, self._free_at - age, self._flow.longest_time(state.traces))}
        if self._can_cross:
            waits[Cause.DRIFT] = stored(jnp.where(held, jnp.inf, self._time_below_threshold(state)))
        return waits

    def _time_below_threshold(self, state: Traced) -> Array:
        return self._flow.time_below_threshold(*state, self._instant.tie_margin(self._epsilon))

    def _drift_and_add(self, state: Traced, free_time: Array, added: Array) -> tuple[Array, Array]:
        """The voltage after `free_time`, and the same plus `added`, rounded as a `Voltage` rounds them."""
        if self._instant.sums_changes:
            change = self._flow.change(*state, free_time)
            return state.voltage + change, state.voltage + (change + added)
        before = self._flow.undriven_voltage(*state, free_time)
        return before, before + added

    def meet(self, state: Traced, moment: Moment, draw: Draw) -> tuple[Traced, Array]:
        traces, cause = self._flow.faded(state.traces, moment.elapsed), moment.cause
        assert cause is not None
        if "feedback" in traces:  # the line's impulse raises its trace, and does nothing at once
            arrives, efficacy = is_cause(cause, Cause.LINE), 1 if moment.efficacy is None else moment.efficacy
            traces["feedback"] += jnp.where(arrives, efficacy, 0)
            cause, moment = jnp.where(arrives, int(Cause.NOTHING), cause), moment._replace(kick=None, efficacy=None)
        added = self._instant.added(moment)
        free_time = jnp.where(moment.age_before < self._neuron.refractory, 0, moment.elapsed)
        before, after = self._drift_and_add(state, free_time, added)
        if self._can_cross:
            falls_short = before < self._neuron.threshold * (1 - REACHED * self._epsilon)
            cause = jnp.where(is_cause(cause, Cause.DRIFT) & falls_short, int(Cause.NOTHING), cause)
        voltage, fired = self._instant.take_impulse(before, after, added, moment._replace(cause=cause))
        return Traced(voltage, traces), fired

    def voltage(self, state: Traced) -> Array:
        return state.voltage

    def later(self, state: Traced, elapsed: Array, voltage: Array) -> Traced:
        return Traced(voltage, jax.tree.map(stored, self._flow.faded(state.traces, elapsed)))

    def try_impulse(self, state: Traced, wait: Array, inhibits: Array, size: Array | None) -> tuple[Array, Array]:
        _, after = self._drift_and_add(state, wait, self._instant.jump(inhibits, size))
        plain = (after < self._neuron.threshold) & (wait < self._flow.longest_time(state.traces))
        return after, plain & (wait < self._time_below_threshold(state)) if self._can_cross else plain
