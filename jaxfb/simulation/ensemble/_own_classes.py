"""Trying a user's input or neuron on a few random numbers, which saves a wasted run."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._errors import BadValueError
from ...model._model import Model, excites_itself, with_parameters
from ...model._neurons import has_voltage, impulses_to_fire
from ..engine.numerics._backend import CPU
from ..engine.numerics._random import BlockStream, StepStream
from ..engine.rule._membrane import Receiver

LAYOUT = CPU._replace(lanes=256, block=4)
KEY = np.uint32(0), np.uint32(0)


def mean_interval(model: Model, values: dict[str, np.ndarray]) -> np.ndarray:
    """The mean of a few intervals of a user's input at every point, which must be usable."""
    name = type(model.input).__name__

    def summary(point: dict[str, jax.Array]) -> tuple[jax.Array, jax.Array]:
        draw = BlockStream(KEY, jnp.uint32(0), LAYOUT, jnp.float64)
        intervals = jnp.asarray(with_parameters(model, point).input.sample(draw))
        if intervals.shape != (LAYOUT.block, LAYOUT.lanes):
            raise BadValueError(
                f"input: {name}.sample gave shape {intervals.shape}; compute it elementwise from the numbers of "
                "`draw`, as in `self.interval + 0 * draw.uniform()`"
            )
        valid = intervals >= 0
        return jnp.where(valid & model.input._rejects, 0, intervals).min(), jnp.where(valid, intervals, 0).mean()

    with jax.enable_x64(True):
        least, mean = map(np.asarray, jax.lax.map(summary, values))
    usable = ((least >= 0) | model.input._rejects) & (mean > 0) & np.isfinite(mean)
    if not usable.all():
        point = np.argmin(usable)
        raise BadValueError(
            f"input: {name}.sample gave intervals from {least[point]:g} with mean {mean[point]:g}; they must be "
            "finite, zero or more, and not all zero"
        )
    return mean


def refuse_endless_loop(model: Model, values: dict[str, np.ndarray]) -> None:
    """`Model` refuses this for the built-in neurons."""
    built_in = has_voltage(model.neuron) or impulses_to_fire(model.neuron) is not None
    if built_in or not excites_itself(model):
        return
    for point in np.flatnonzero((values["delay"] == 0) & (values["refractory"] == 0)):
        one = with_parameters(model, {name: value[point] for name, value in values.items()})
        with jax.enable_x64(True):
            zero, draw = jnp.zeros(LAYOUT.lanes), StepStream(KEY, jnp.uint32(0), LAYOUT.lanes, jnp.float64)
            endless = np.all(one.neuron.receive(Receiver(one, jnp.float64).at_rest(zero), zero, draw)[1])
        if endless:
            raise BadValueError(
                "one impulse fires this neuron, so excitatory feedback with delay 0 would fire endlessly at one "
                "instant; set delay or refractory above zero"
            )
