"""The functions w of a time whose means the theory finds: its powers, or a wave. A family lies along a first axis."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
from jax import Array

from ._arrays import Struct, xp
from ._linear import dot, inverse, solve
from ._quadrature import moments_of_sum, powers


class Powers(Struct):
    """1, t, t², ... up to the `order`."""

    order: int = eqx.field(static=True)

    def at(self, t: Array) -> Array:
        return powers(t, self.order)

    def slope(self, t: Array) -> Array:
        return xp.stack([k * t ** max(k - 1, 0) for k in range(self.order + 1)])

    def of_sum(self, first: Array, second: Array) -> Array:
        """The means for a sum of two independent times, from those of each."""
        return moments_of_sum(first, second)

    def of_decay(self, generator: Array, exits: Array) -> Array:
        """∫ w(t) e^(Gt) exits dt."""
        visits = inverse(-generator)
        found = [dot(visits, exits)]
        for n in range(1, self.order + 1):
            found.append(n * dot(visits, found[-1]))
        return xp.stack(found)


class Wave(Struct):
    """e^(iωt) alone."""

    omega: Array

    def at(self, t: Array) -> Array:
        return xp.exp(1j * self.omega * t)[None]

    def slope(self, t: Array) -> Array:
        return 1j * self.omega * self.at(t)

    def of_sum(self, first: Array, second: Array) -> Array:
        return first * second

    def of_decay(self, generator: Array, exits: Array) -> Array:
        return solve(-generator - 1j * self.omega * xp.eye(len(generator)), exits + 0j)[None]


Weights = Powers | Wave


class Effect(NamedTuple):
    """The means of the weights over one ISI less refractoriness, by weight, starting phase and ending phase.

    With an impulse that comes σ after refractoriness, they are `free` + `step` + the mass of `response` on (0, σ].
    """

    free: Array
    step: Array
    response: Array  # on the nodes of a lattice, along one more axis
    missed: Array | None = None  # what the lattice misses in the sum of these means over a cycle, if it has atoms


class Arrival(NamedTuple):
    """What the sums over a cycle need to know of one ISI, by starting phase."""

    free: Array  # p⁰ less refractoriness, by ending phase, on the nodes of a lattice
    effect: Callable[[Weights], Effect]  # of the line's impulse
    struck: Array  # the chance that it ends the ISI, if it comes after the whole window
    smear: Array | None = None  # a bound on the time by which a lattice misjudges a cycle that ends beside an atom
