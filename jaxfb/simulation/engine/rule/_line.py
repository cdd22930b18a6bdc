"""The impulses in the delay line, as the ages of the neuron at which they will arrive.

The slots run from the newest impulse to the oldest, and an empty one is infinite. A few slots are a tuple of arrays,
which runs fastest. Many are one array with the slots along its first axis, which compiles fastest.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..numerics._backend import stored

Line = Any  # a tuple of (lanes,) arrays, or a (slots, lanes) array

MOST_SEPARATE_SLOTS = 16
MAX_SLOTS = 4096


def empty_line(slots: int, like: Array) -> Line:
    if slots <= MOST_SEPARATE_SLOTS:
        return (jnp.full_like(like, jnp.inf),) * slots
    return jnp.full((slots, like.size), jnp.inf, like.dtype)


def _each(function: Callable[..., Array], *lines: Line) -> Line:
    return tuple(map(function, *lines)) if isinstance(lines[0], tuple) else function(*lines)


def _where(mask: Array, yes: Array | float, no: Array) -> Array:
    return jnp.where(jnp.broadcast_to(mask, no.shape), yes, no)


def _joined(first: Line, second: Line) -> Line:
    if isinstance(first, tuple):
        return first + second
    return stored(jnp.concatenate([stored(first), stored(second)]))  # fused, a concatenation is not vectorised


def next_arrival(line: Line) -> Array:
    return functools.reduce(jnp.minimum, line) if isinstance(line, tuple) else line.min(0)


def is_empty(line: Line) -> Array:
    return line[0] == jnp.inf


def has_room(line: Line) -> Array:
    return line[-1] == jnp.inf


def without_arrived(line: Line, age: Array) -> Line:
    """Every impulse that is due by `age` has left."""
    return _each(lambda slot: jnp.where(slot <= jnp.broadcast_to(age, slot.shape), jnp.inf, slot), line)


def without_oldest(line: Line, leaves: Array) -> Line:
    """One impulse has left where `leaves`, even if several are due at once."""
    older = _joined(line[1:], _each(lambda slot: jnp.full_like(slot, jnp.inf), line[:1]))
    return _each(lambda slot, older: _where(leaves, jnp.where(older == jnp.inf, jnp.inf, slot), slot), line, older)


def with_spike(line: Line, fired: Array, isi: Array, delay: Array) -> Line:
    """Where the neuron `fired`, the ages count from that spike, which has entered the line if there was room."""
    room = has_room(line)
    left = _each(lambda slot: slot - jnp.broadcast_to(isi, slot.shape), line)
    entered = _joined(_each(lambda slot: jnp.full_like(slot, delay), line[:1]), left[:-1])
    return _each(lambda old, left, entered: _where(fired, _where(room, entered, left), old), line, left, entered)
