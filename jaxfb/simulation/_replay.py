"""`replay`: the spikes that given input times cause."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._errors import BadValueError
from .._placement import device_for
from .._quantities import spike_times
from ..model._checks import is_paced, note_lost_autapse
from ..model._features import simplified
from ..model._fields import as_real
from ..model._inputs import Poisson
from ..model._model import Model, concrete, points
from ._trains import Trains, nested
from .engine.numerics._random import StepStream, Words, tile_keys
from .engine.rule._event import Circuit, Form, Impulses, at_rest, step
from .engine.rule._line import MOST_SEPARATE_SLOTS
from .engine.rule._membrane import Cause, choose, is_cause
from .engine.rule._source import draw_sizes
from .engine.rule._ties import ties_on_grid
from .ensemble._limits import check_runs
from .ensemble._prepare import more_slots
from .ensemble._settings import as_seed

CHUNK = 4096  # steps of one call
MAX_OWN_SPIKES = 10**7  # spikes caused by the line or the drive, beyond ten for each input


class Streams(NamedTuple):
    """A pair of times, waits or counts: that of the excitatory input, and that of the inhibition."""

    input: Any
    inhibition: Any


class ReplayClock(NamedTuple):
    """The time of the latest event. Between two given times it is summed with compensation."""

    time: Array | np.float64
    residue: Array | float
    events: Array  # the impulses and spikes so far, which number the random draws


class ReplaySteps(NamedTuple):
    spike: Array  # its time, or NaN
    taken: Streams  # the impulses of this chunk so far
    overflowed: Array | None


def replay(model: Model, input_times: object, inhibition_times: object = None, *, seed: int = 0) -> Trains:
    """The spike times, in seconds and double precision, of a neuron that receives impulses at the given times.

    It starts at rest, with an empty line and no traces, at time 0 or at the first impulse if that is earlier, and stops
    at the last impulse. Times that are equal but for rounding are ties. A sweep gives nested lists of trains.

    Args:
        model: its rates of input and of inhibition are not used.
        input_times: of the excitatory impulses, in rising order: seconds, or a Neo or pynapple train.
        inhibition_times: likewise of the inhibitory ones, whose weight is that of the model's `inhibition`.
        seed: matters only to a model that draws random numbers, as for exponential jumps and failures of release.
    """
    model, seed = concrete(model, "replay"), as_seed(seed)
    if inhibition_times is not None and model.inhibition is None:
        raise BadValueError(
            "inhibition_times need a weight; give the model a PoissonInhibition(rate, weight), whose rate goes unused"
        )
    inhibition_times = [] if inhibition_times is None else inhibition_times
    times = Streams(_as_train("input_times", input_times), _as_train("inhibition_times", inhibition_times))
    trains = []
    check_runs(model)
    note_lost_autapse(model.neuron, model.feedback)
    with jax.enable_x64(True), jax.default_device(device_for(1)):
        for number, point in enumerate(points(model)):
            plain = simplified(point)
            source = Poisson(1.0)  # so that any input compiles alike
            point = Model(plain.neuron, source, plain.feedback, point.inhibition, plain.adaptation)
            slots = 0 if point.feedback is None else min(point.feedback.capacity, MOST_SEPARATE_SLOTS)
            form, key = Form(slots, bool(is_paced(point.neuron)), True), tile_keys(seed, number, 0)
            while (train := _train(point, form, times, key)) is None:
                form = form._replace(slots=more_slots(point, form.slots))
            trains.append(train)
    return nested(trains, model.shape)


def _as_train(name: str, train: object) -> np.ndarray:
    if isinstance(value := spike_times(name, train), list | tuple) and value and np.ndim(value[0]):
        raise BadValueError(
            f"{name} must be one flat train of times, got a list of {len(value):,}; replay each in turn"
        )
    times = np.asarray(as_real(name, value))
    if times.ndim != 1:
        raise BadValueError(f"{name} must be one flat train of times, got shape {times.shape}")
    if (back := np.flatnonzero(times[1:] < times[:-1])).size:
        raise BadValueError(
            f"{name} goes back from {times[back[0]]:g} to {times[back[0] + 1]:g} at index {back[0] + 1}; "
            "sort it, or take the cumulative sum if these are intervals"
        )
    return times


_at_rest = jax.jit(at_rest, static_argnums=(1, 2, 3))


@functools.partial(jax.jit, static_argnums=1)
def _chunk(
    model: Model,
    form: Form,
    carry: tuple[Circuit, ReplayClock],
    times: Streams,
    origin: Array,
    key: Words,
) -> tuple[tuple[Circuit, ReplayClock], ReplaySteps]:
    """`CHUNK` steps, given the `times` of the next impulses. The run began at the time `origin`."""

    def one_step(
        carry: tuple[Circuit, ReplayClock, Streams], _: None
    ) -> tuple[tuple[Circuit, ReplayClock, Streams], ReplaySteps]:
        state, clock, taken = carry
        due = Streams(times.input[taken.input], times.inhibition[taken.inhibition])
        waits = Streams(*(jnp.maximum((time - clock.time) - clock.residue, 0)[None] for time in due))
        draw = StepStream(key, clock.events, 1, jnp.float64)
        impulses = Impulses(
            waits.input, None if model.inhibition is None else waits.inhibition, draw_sizes(model, draw)
        )
        soonest = jnp.minimum(due.input, due.inhibition)
        ties = ties_on_grid(model, jnp.maximum(jnp.abs(origin), jnp.abs(soonest)), jnp.float64)
        state, event = step(ties, form, state, impulses, draw)

        by_input = jnp.all(is_cause(event.cause, Cause.INPUT))
        by_inhibition = jnp.all(is_cause(event.cause, Cause.INHIBITION))
        increment = event.elapsed[0] + clock.residue
        time = clock.time + increment
        is_event = by_input | by_inhibition | jnp.all(is_cause(event.cause, Cause.LINE)) | event.fired[0]
        clock = ReplayClock(time, increment - (time - clock.time), clock.events + is_event)
        assert ties.margin is not None
        at_given_time = by_input | by_inhibition | (soonest - time <= ties.margin)
        clock = choose(at_given_time, ReplayClock(soonest, 0.0, clock.events), clock)
        taken = Streams(taken.input + by_input, taken.inhibition + by_inhibition)
        return (state, clock, taken), ReplaySteps(
            jnp.where(event.fired[0], clock.time, jnp.nan), taken, state.overflowed
        )

    key, none_taken = (key[0][0], key[1][0]), Streams(jnp.int32(0), jnp.int32(0))
    (state, clock, _), steps = lax.scan(one_step, (*carry, none_taken), length=CHUNK)
    return (state, clock), steps


def _next_times(times: np.ndarray, taken: int) -> np.ndarray:
    return np.append(times[taken : taken + CHUNK], np.full(CHUNK, np.inf))[:CHUNK]


def _train(model: Model, form: Form, times: Streams, key: Words) -> np.ndarray | None:
    """The spikes, or None if the line needs more slots."""
    impulses, origin = sum(map(len, times)), np.float64(min(train.min(initial=0) for train in times))
    carry = _at_rest(model, form, 1, jnp.float64), ReplayClock(origin, np.float64(0), jnp.zeros((), jnp.uint32))
    taken, total, pieces = Streams(0, 0), 0, [np.empty(0)]
    while (left := impulses - sum(taken)) > 0:
        window = Streams(*map(_next_times, times, taken))
        carry, found = _chunk(model, form, carry, window, origin, key)
        spikes, used, overflowed = jax.device_get(found)
        real = np.append(0, used.input + used.inhibition)[:-1] < left  # the later steps come after the last impulse
        if overflowed is not None and overflowed[real].any():
            return None
        pieces.append(spikes[real & ~np.isnan(spikes)])
        taken = Streams(taken.input + int(used.input[-1]), taken.inhibition + int(used.inhibition[-1]))
        total += len(pieces[-1])
        if total > MAX_OWN_SPIKES + 10 * impulses:
            raise BadValueError(
                f"the feedback or the drive keeps the neuron firing by itself, over {total:,} times so far, which is "
                "the limit; raise delay, or give input_times that start near 0 and end sooner"
            )
    return np.concatenate(pieces)
