"""The generator G of the state, and the map J of the line's impulse. A state's vector runs through phase by phase.

G u = (target − x)/τ · u′ + λ (u(x − jump) − u) + ν (u(x + weight) − u), on functions that vanish below depth 0.
The chance to survive a time t is e^(Gt) 1. The line's impulse applies J once.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from ...model._model import Model
from ..numerics._arrays import binned, xp
from ..numerics._linear import dot
from ..numerics._loops import standard_promotion
from ._cells import Cells, Rungs, cells_of
from ._membrane import Membrane

Space = Cells | Rungs


class Operators(NamedTuple):
    """A rate of firing has a column for each phase that the spike leaves."""

    generator: Array
    firing: Array
    quiet_generator: Array  # without the paths on which an impulse comes
    quiet_firing: Array  # by the drive, or by a fixed jump
    drive_firing: Array
    kick: Array | None  # J
    one: Array  # the function 1, in a column for each phase

    @classmethod
    def of(cls, membrane: Membrane, space: Space, feedback: bool) -> "Operators":
        phases, one = np.eye(membrane.phases), space.one[:, None]
        same = xp.eye(len(one))

        def jump(size: Array, rising: bool) -> Array:
            if isinstance(space, Rungs):
                return space.mapped(1.0, size) if rising else space.shared(size)
            return space.scattered(size) if membrane.exponential else space.mapped(1.0, size, rising)

        leak = xp.zeros_like(same)
        if isinstance(space, Cells) and membrane.leak is not None:
            leak = space.carried((membrane.leak.target - space.edges) / membrane.leak.tau)
        up = jump(-membrane.jump, rising=True)
        quiet = xp.kron(phases, leak) + xp.kron(membrane.waiting, same)
        generator = quiet + xp.kron(membrane.impulse, up)
        if membrane.inhibition is not None:
            generator += xp.kron(phases, membrane.inhibition.rate * jump(membrane.inhibition.weight, rising=False))
        by_drive = xp.kron(phases, -dot(leak, one))
        firing = by_drive + xp.kron(membrane.impulse, one - dot(up, one))
        kick = None
        if feedback:
            kick = xp.kron(phases, up if membrane.kick is None else space.mapped(*membrane.kick, membrane.excitatory))
        quiet_firing = by_drive if membrane.exponential else firing
        return cls(generator, firing, quiet, quiet_firing, by_drive, kick, xp.kron(phases, one))


def point_rows(space: Space, phases: int, depth: Array) -> Array:
    """For each phase, the row that reads a function at one depth."""
    entries, factors = space.at(depth)
    return xp.kron(np.eye(phases), binned(factors, entries, len(space.one))[None])


@standard_promotion()
def operators(model: Model, cells: int, modes: int) -> tuple[Array, Array, Array, Array | None]:
    """For a likelihood, with Poisson input: G per second, the row of the reset, the function 1, and J."""
    membrane = Membrane.of(model, 1.0)
    space = cells_of(membrane, cells, modes)
    found = Operators.of(membrane, space, model.feedback is not None)
    return found.generator, point_rows(space, 1, membrane.reset)[0], space.one, found.kick
