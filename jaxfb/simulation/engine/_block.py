"""A block of steps: scan the event rule over random impulses, which a CPU draws for the whole block at once."""

from operator import itemgetter
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from ...model._model import Model, has_memory
from .numerics._backend import Layout, stored
from .numerics._random import BlockStream, RowStream, StepStream, Words, run_key
from .rule._event import Circuit, Event, Form
from .rule._line import next_arrival
from .rule._membrane import Cause, choose, is_cause
from .rule._run import PlainRun, Progress
from .rule._source import Drawn, Lanes, draw_merged, next_event
from .rule._ties import Ties, ties_of


class Spikes(NamedTuple):
    """A block's output, shaped (rows, lanes). Storing it is much of a step's cost, so it is packed.

    A row stands for one step, or for two if they cannot both have a spike.
    """

    signed_isi: Array  # NaN where there was no spike; negative (or −0) where the spike found the line occupied
    forgets: Array | None  # 1 where nothing but the line remembers what came before, else 0; None if they never do
    echo: Array | None  # 1 where the line ended an ISI that equals the delay, else 0; None where it cannot
    ttl: Array | None  # the time to live just after the spike; None unless asked for


Rows = TypeVar("Rows")  # a pytree of arrays with a row for each step


def _spikes_of(ties: Ties, lanes: Lanes, event: Event, ttl: bool) -> Spikes:
    """One row. But for the ISI, only the lanes that fired mean anything."""
    dtype, line = event.isi.dtype, ties.model.feedback
    isi = event.isi if event.found_empty is None else jnp.where(event.found_empty, event.isi, -event.isi)
    forgets, echo = None, None
    if lanes.wait is not None and not has_memory(ties.model):
        forgets = is_cause(event.cause, Cause.INPUT).astype(dtype)
    if line is not None and line._excites:
        shortest = line.delay - (0 if ties.margin is None else ties.margin)
        echo = (is_cause(event.cause, Cause.LINE) & (event.isi >= shortest)).astype(dtype)
    return Spikes(jnp.where(event.fired, isi, jnp.nan), forgets, echo, next_arrival(lanes.state.line) if ttl else None)


def _draw_block(model: Model, key: Words, first: Array, layout: Layout, dtype: DTypeLike) -> Drawn:
    """A row for each step, stored."""
    drawn = draw_merged(model, BlockStream(key, first, layout, dtype), dtype)
    return jax.tree.map(lambda values: stored(values).reshape(layout.block, layout.lanes), drawn)


def _after_run(
    ties: Ties, form: Form, state: Circuit, key: Words, length: Array | int, layout: Layout
) -> tuple[Circuit, Drawn]:
    """The state after a run, and the impulse that follows it: `length` impulses at most, drawn a stride at a time."""
    dtype, stride, run = state.age.dtype, layout.stride, PlainRun(ties, form, state)

    def one_stride(first: Array, progress: Progress, ends: Array) -> Progress:
        if layout.wide:
            streams = [RowStream(key, first, jnp.uint32(row), layout.lanes, dtype) for row in range(stride)]
            return run.take(progress, first, [draw_merged(ties.model, stream, dtype) for stream in streams], ends)
        drawn = _draw_block(ties.model, key, first, layout._replace(block=stride), dtype)
        return run.take(progress, first, [jax.tree.map(itemgetter(row), drawn) for row in range(stride)], ends)

    if layout.wide:  # a loop would send each stride through memory
        return run.end(one_stride(jnp.uint32(0), run.start(), jnp.asarray(True)))

    def body(number: Array, progress: Progress) -> Progress:
        return one_stride(number * stride, progress, (number + 1) * stride >= length)

    return run.end(lax.fori_loop(jnp.uint32(0), length // stride, body, run.start()))


def run_block(
    model: Model,
    form: Form,
    lanes: Lanes,
    key: Words,
    first: Array,
    layout: Layout,
    ttl: bool = False,
    run: Array | int = 0,
) -> tuple[Lanes, Spikes]:
    """Advance every lane by the `layout.block` steps that are numbered from `first`.

    If the form has runs, a step has up to `run` events, all but the last of which are plain impulses.
    """
    dtype = lanes.state.age.dtype
    ties = ties_of(model, dtype)
    drawn = None
    if form.runs:
        keys = jax.tree.map(stored, run_key(key, first.astype(jnp.uint32) + _step_numbers(layout)))
    elif not layout.wide:
        drawn = _draw_block(model, key, first, layout, dtype)

    def one_step(lanes: Lanes, number: Array) -> tuple[Lanes, Spikes]:
        if form.runs:
            state, impulses = _after_run(ties, form, lanes.state, _row(keys, number), run, layout)
            lanes = lanes._replace(state=state)
        elif drawn is None:
            impulses = draw_merged(model, RowStream(key, first, number, layout.lanes, dtype), dtype)
        else:
            impulses = _row(drawn, number)
        draw = StepStream(key, first.astype(jnp.uint32) + number, layout.lanes, dtype)
        lanes, event = next_event(ties, form, lanes, impulses.impulses(model), draw)
        return lanes, _spikes_of(ties, lanes, event, ttl)

    lanes, spikes = lax.scan(one_step, lanes, _step_numbers(layout), unroll=layout.wide)
    if form.sparse and not (layout.wide or form.runs):
        spikes = _in_pairs(spikes)
    return lanes, spikes._replace(forgets=jnp.zeros_like(spikes.signed_isi)) if has_memory(model) else spikes


def _step_numbers(layout: Layout) -> Array:
    return jnp.asarray(np.arange(layout.block, dtype=np.uint32))


def _row(rows: Rows, number: Array) -> Rows:
    return jax.tree.map(lambda values: lax.dynamic_index_in_dim(values, number, keepdims=False), rows)


def _in_pairs(spikes: Spikes) -> Spikes:
    """Two steps share a row, which tells of the one that has a spike."""
    pairs = jax.tree.map(lambda rows: rows.reshape(len(rows) // 2, 2, -1), spikes)
    earlier, later = (jax.tree.map(itemgetter((slice(None), place)), pairs) for place in (0, 1))
    return jax.tree.map(stored, choose(jnp.isnan(earlier.signed_isi), later, earlier))
