"""One rule for times that are equal but for rounding, as those on a clock's grid or typed in decimals often are.

Two times tie if they differ by less than a few roundings of the largest time that went into them. The manual says who
wins each kind of tie.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ....model._model import Model, excites_itself
from ....model._parameters import Parameter

ROUNDINGS = 8  # in units of the precision's epsilon: what a sum of a few intervals may be off by
ECHO_ROUNDINGS = 8  # a spike that the line causes inherits the rounding of the delay, from each of several rounds
MOST_INHERITED = 100  # times that of the time in question, which must not be swamped


class Ties(NamedTuple):
    """The model with its times moved to the side that wins a tie, and the margin within which two events tie."""

    model: Model
    margin: Array | None  # None where ties have no chance
    refractory: Parameter  # as it was given


def no_ties(model: Model) -> Ties:
    return Ties(model, None, model.neuron.refractory)


def ties_on_grid(model: Model, clock: float | Array, dtype: DTypeLike) -> Ties:
    """`clock` is the size of the absolute times from which the intervals were taken, or 0."""
    rounding = ROUNDINGS * float(jnp.finfo(dtype).eps)
    delay = 0.0 if model.feedback is None else model.feedback.delay
    inherited = ECHO_ROUNDINGS * delay if excites_itself(model) else 0.0

    def margin(time: Array) -> Array:
        return rounding * (jnp.minimum(2 * time + inherited, MOST_INHERITED * time) + clock)

    moved = model.neuron._winning_ties(margin)
    winning = eqx.tree_at(lambda model: [getattr(model.neuron, name) for name in moved], model, list(moved.values()))
    return Ties(winning, jnp.asarray(rounding * (delay + clock), dtype), model.neuron.refractory)


def ties_of(model: Model, dtype: DTypeLike) -> Ties:
    """For a model under its own input. Measured intervals lie on a clock's grid, and all others are continuous."""
    return ties_on_grid(model, 0.0, dtype) if model.input._on_grid else no_ties(model)
