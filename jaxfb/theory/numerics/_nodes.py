"""Functions that are kept as their values at some nodes, and read by the polynomial through the nearest of them."""

import functools
from typing import NamedTuple

import numpy as np
from jax import Array

from ._arrays import xp


def lagrange_factors(x: Array, nodes: Array) -> Array:
    """The polynomials that are 1 at one of the `nodes` and 0 at the others, at x. Both lie along a last axis."""
    factors = []
    for other in range(nodes.shape[-1]):
        own, node = np.arange(nodes.shape[-1]) == other, nodes[..., other, None]
        factors.append(xp.where(own, 1, (x[..., None] - node) / (nodes - node + own)))
    return functools.reduce(xp.multiply, factors)


class Nodes(NamedTuple):
    values: Array  # rising
    stride: Array  # with 2, only every other one is read

    def shares(self, x: Array, points: int = 6) -> Array:
        """The factor of each node in the value at x, along a last axis. Past its ends a function stays as it is."""
        values, stride = self.values, self.stride.astype(int)
        x = xp.where(x < values[0], values[0], xp.where(x > values[-1], values[-1], x))
        below = (x[..., None] >= values[1:-1]).sum(-1) // stride
        first = xp.clip(below - points // 2 + 1, 0, (len(values) - 1) // stride - points + 1)
        entries = (first[..., None] + np.arange(points)) * stride
        factors = lagrange_factors(x, values[entries])
        places = np.arange(len(values))
        return functools.reduce(
            xp.add, (factors[..., n, None] * (entries[..., n, None] == places) for n in range(points))
        )
