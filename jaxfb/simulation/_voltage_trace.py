"""One neuron's voltage, event by event, for a picture."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._errors import BadValueError
from .._placement import device_for
from .._quantities import in_seconds
from ..model._fields import as_positive
from ..model._model import Model, concrete, points
from ..model._neurons import has_voltage
from ._core import State, advance, init
from .engine.rule._line import MAX_SLOTS
from .engine.rule._membrane import Cause
from .ensemble._prepare import prepare
from .ensemble._settings import as_seed

CHUNK = 1024  # steps of one call
MAX_EVENTS = 2**17
USUAL_SPIKES, USUAL_EVENTS = 5, 2048  # a trace of no given duration ends at the first of these
SLOTS = 64  # of the line, beyond those for the events that its delay usually holds


class VoltageTrace(NamedTuple):
    """From a spike at time 0 to `duration`. The arrays have an entry for each event in between."""

    model: Model
    duration: float
    time: np.ndarray
    cause: np.ndarray
    fired: np.ndarray
    voltage: np.ndarray  # just after the event, and after the reset if it fired


@jax.jit
def _chunk(model: Model, state: State) -> tuple[State, tuple[jax.Array, ...]]:
    def one_step(state: State, _: None) -> tuple[State, tuple[jax.Array, ...]]:
        state, event = advance(model, state)
        cause = jnp.full(1, int(Cause.INPUT)) if event.cause is None else event.cause
        return state, (event.elapsed[0], cause[0], event.fired[0], state._lanes.state.neuron[0])

    return lax.scan(one_step, state, length=CHUNK)


def voltage_trace(model: Model, duration: float | None, seed: int) -> VoltageTrace:
    model, seed = concrete(model, "trace"), as_seed(seed)
    if np.prod(model.shape) != 1:
        raise BadValueError(f"trace draws one model, got a sweep of shape {model.shape}; give single values")
    (model,) = points(model)
    if not has_voltage(model.neuron):
        raise BadValueError(
            f"trace draws a voltage, and {type(model.neuron).__name__} has none; use LIF or PerfectIntegrator"
        )
    if duration is not None and np.ndim(duration := as_positive("duration", in_seconds("duration", duration))):
        raise BadValueError(f"duration must be one number, got shape {np.shape(duration)}")
    running = model.replace(reset=model.neuron._reset_voltage())  # with a reset, the line has events of its own
    if model.feedback is not None:  # the line holds no more spikes than its delay holds events
        events_in_delay = model.feedback.delay / prepare(model, np.float64).interval[0]
        running = running.replace(capacity=min(model.feedback.capacity, SLOTS + 4 * int(events_in_delay), MAX_SLOTS))
    pieces: list[tuple[np.ndarray, ...]] = []
    elapsed = 0.0
    with jax.enable_x64(True), jax.default_device(device_for(1)):
        state = init(running, jax.random.key(np.uint64(seed)))
        while (len(pieces) * CHUNK < USUAL_EVENTS) if duration is None else (elapsed <= duration):
            if len(pieces) * CHUNK >= MAX_EVENTS:
                raise BadValueError(
                    f"duration {duration:g} s has over {MAX_EVENTS:,} events, too many to draw; lower it"
                )
            state, piece = _chunk(running, state)
            pieces.append(jax.device_get(piece))
            elapsed += pieces[-1][0].sum()
    gaps, cause, fired, voltage = map(np.concatenate, zip(*pieces, strict=True))
    time = np.cumsum(gaps)
    if duration is None:
        spikes = time[fired][:USUAL_SPIKES]
        duration = min(1.06 * spikes[-1], time[-1]) if len(spikes) == USUAL_SPIKES else time[-1]
    shown = (time <= duration) & (cause != Cause.NOTHING)
    return VoltageTrace(model, float(duration), time[shown], cause[shown], fired[shown], voltage[shown])
