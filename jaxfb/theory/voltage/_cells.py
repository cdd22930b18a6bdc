"""Functions of the depth as vectors, and what an impulse or the leak does to them as matrices."""

import functools

import numpy as np
from jax import Array
from numpy.polynomial import legendre

from ..numerics._arrays import Struct, binned, count_below, is_plain, stop_gradient, take, xp
from ..numerics._linear import dot, einsum, inverse
from ..numerics._quadrature import as_first, legendre_rule, polynomials
from ._membrane import Membrane
from ._mesh import DECAYS, Depths, edges_of, lost_ripple, tail_length

COARSER = 2  # the modes that the check of a solution leaves out


@functools.cache
def _legendre(modes: int) -> np.ndarray:
    """The coefficients of each Legendre polynomial, from that of x⁰."""
    return np.array([np.pad(legendre.leg2poly(np.eye(n + 1)[n]), (0, modes - 1 - n)) for n in range(modes)])


@functools.cache
def _transport(modes: int) -> np.ndarray:
    """∫ Pₘ (1 ∓ x)/2 Pₗ′ dx: the weights in a cell of the velocity at its two edges."""
    nodes, weights = legendre_rule(modes)
    tests, slopes = legendre.legvander(nodes, modes - 1), legendre.legval(nodes, legendre.legder(np.eye(modes)))
    return np.array([(tests.T * weights * (1 + side * nodes) / 2) @ slopes.T for side in (-1, 1)])


class Cells(Struct):
    """Upwind discontinuous Galerkin cells: Legendre polynomials between the `edges`, and constant below the last."""

    edges: Array
    used: Array  # for each mode, 1 or 0
    slack: Array
    lost: Array  # the error that the width of the cells causes in a density,
    lost_in_moments: Array  # and in the moments

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.edges) - 1, len(self.used)

    @property
    def one(self) -> Array:
        return xp.asarray(np.tile(np.eye(self._shape[1])[0], self._shape[0]))

    def _basis(self, cell: Array, depth: Array) -> Array:
        low, high = take(self.edges[:-1], cell), take(self.edges[1:], cell)
        x = (2 * xp.where(depth < 0, 0, xp.minimum(depth, self.edges[-1])) - low - high) / (high - low)
        return xp.moveaxis(polynomials(_legendre(len(self.used)), x), 0, -1) * self.used

    def at(self, depth: Array) -> tuple[Array, Array]:
        """The entries of a vector that give its function at a depth, and their factors, along a last axis."""
        cell, modes = count_below(self.edges[1:-1], depth + self.slack), len(self.used)
        return xp.moveaxis(cell * modes + as_first(np.arange(modes), cell), 0, -1), self._basis(cell, depth)

    def mapped(self, scale: Array | float, shift: Array, rising: bool = False) -> Array:
        """u ↦ u(scale·x + shift), which is 0 where that fires. `rising` gives a shift of 0 the slope of a negative one.

        The edges and the depths that are mapped to them cut the axis into pieces, where Gauss's rule is exact.
        """
        (cells, modes), edges = self._shape, self.edges
        collapsed = scale < 1e-6
        outside = xp.where(edges <= shift + self.slack, -1, 2) * edges[-1]
        sources = xp.where(collapsed, outside, (edges - shift) / xp.where(collapsed, 1, scale))
        cuts = xp.concatenate([edges, sources] if rising else [sources, edges])
        rank, index = stop_gradient(cuts), np.arange(len(cuts))
        rank = ((rank < rank[:, None]) | ((rank == rank[:, None]) & (index < index[:, None]))).sum(-1)
        before = (rank <= index[:-1, None]).reshape(-1, 2, cells + 1).sum(-1) - 1
        origin, goal = before.T if rising else before.T[::-1]
        inside = (origin >= 0) & (origin < cells) & (goal >= 0)
        cuts = binned(cuts, rank, len(cuts))
        low, width = cuts[:-1] * inside, xp.diff(cuts) * inside
        origin, goal = origin * inside, xp.minimum(goal, cells - 1) * inside
        nodes, weights = legendre_rule(modes)
        x = low[:, None] + width[:, None] * (nodes + 1) / 2
        tests = self._basis(origin[:, None], x) * weights[:, None] * (np.arange(modes) + 0.5)
        blocks = einsum("pqm,pql->mlp", tests, self._basis(goal[:, None], scale * x + shift))
        matrix = binned(blocks * (width / take(xp.diff(edges), origin)), origin * cells + goal, cells**2)
        return matrix.reshape(modes, modes, cells, cells).transpose(2, 0, 3, 1).reshape(cells * modes, -1)

    def carried(self, velocity: Array) -> Array:
        """u ↦ velocity·u′, for a velocity that is linear between its values at the edges. It fires at depth 0."""
        (cells, modes), used = self._shape, xp.tile(self.used, self._shape[0])
        low, high = _transport(modes).copy()
        blocks = velocity[:-1, None, None] * low + velocity[1:, None, None] * high
        within = (blocks[:, :, None] * np.eye(cells)[:, None, :, None]).reshape(cells * modes, -1)
        above = np.kron(np.eye(cells + 1, cells, -1), np.ones(modes))  # u just before each edge,
        below = np.kron(np.eye(cells + 1, cells), (-1.0) ** np.arange(modes))  # and just after it
        steps = (below - above) * (np.arange(cells + 1) < cells)[:, None]
        across = dot(xp.where(velocity > 0, above.T, below.T) * velocity, steps)
        scale = ((2 * np.arange(modes) + 1) / xp.diff(self.edges)[:, None]).ravel()
        return (within + across) * (scale * used)[:, None] * used

    def scattered(self, mean: Array) -> Array:
        """u ↦ the mean of u(x + mean·E) for an exponential E, which is (1 − mean·d/dx)⁻¹ u."""
        used = xp.tile(self.used, self._shape[0])
        return inverse(xp.eye(len(used)) - self.carried(xp.full_like(self.edges, mean))) * used


class Rungs(Struct):
    """The perfect integrator with fixed jumps, whose future depends only on the rung of its depth on a ladder.

    That is exact if both jumps are whole numbers of rungs. If not, inhibition is shared between the two nearest.
    """

    depths: Array  # one on each rung, which the neuron can have before the line acts
    step: Array
    slack: Array
    lost: Array  # the error that the end of the ladder causes

    @classmethod
    def of(cls, membrane: Membrane, size: int, stride: Array) -> "Rungs":
        membrane = stop_gradient(membrane)
        deepest, parts, lost = membrane.reset, xp.ones(()), xp.zeros(())
        if membrane.kick is not None:
            deepest = xp.maximum(deepest, membrane.kick(deepest))
        if membrane.inhibition is not None:
            tail, choices = tail_length(membrane), np.arange(1.0, size // 4)
            most = xp.maximum(xp.floor(size * membrane.jump / (deepest + DECAYS / 2 * tail)), 1)
            rungs = choices * membrane.inhibition.weight
            miss = xp.abs(rungs - membrane.jump * xp.round(rungs / membrane.jump))
            exact = (miss <= choices * membrane.slack) & (choices <= most)
            parts = xp.where(exact.any(), xp.argmax(exact) + 1, xp.ceil(most / stride))
            room = size * membrane.jump / parts - deepest
            lost = xp.exp(-room / tail) * (1 + room / tail) + xp.where(exact.any(), 0, 0.02 / parts)
        step = membrane.jump / parts
        offset = membrane.reset - step * xp.floor((membrane.reset + membrane.slack) / step)
        lost = xp.where(deepest + membrane.slack < size * step, lost, xp.inf)
        return cls(offset + step * np.arange(size), step, membrane.slack, lost)

    @property
    def one(self) -> Array:
        return xp.ones(len(self.depths))

    @property
    def lost_in_moments(self) -> Array:
        return self.lost

    def _rung(self, depth: Array) -> Array:
        return xp.minimum(xp.floor((depth + self.slack) / self.step), len(self.depths) - 1).astype(int)

    def at(self, depth: Array) -> tuple[Array, Array]:
        return xp.maximum(self._rung(depth), 0)[..., None], xp.ones((*xp.shape(depth), 1))

    def mapped(self, scale: Array | float, shift: Array, rising: bool = False) -> Array:
        return (self._rung(scale * self.depths + shift)[:, None] == np.arange(len(self.depths))).astype(float)

    def shared(self, shift: Array) -> Array:
        """A shift that keeps its mean, though it may be no whole number of rungs."""
        rungs = stop_gradient(shift) / self.step
        whole = xp.floor(rungs)
        lower, upper = (self.mapped(1.0, (whole + more) * self.step) for more in (0, 1))
        return lower + (rungs - whole) * (upper - lower)


def cells_of(
    membrane: Membrane, cells: int, modes: int, stride: Array | float = 1.0, extent: Depths | None = None
) -> Cells:
    """With a `stride` of 2 the highest modes are left out. JAX keeps their places, and so every shape."""
    kept = modes - COARSER * (stride - 1)
    used = xp.where(np.arange(int(kept) if is_plain() else modes) < kept, 1.0, 0.0)
    edges = edges_of(membrane, cells, extent)
    lost = lost_ripple(membrane, edges)  # a moment feels it less the more jumps lie between reset and threshold
    return Cells(edges, used, membrane.slack, lost, lost * stop_gradient(5 * membrane.jump / membrane.reset))
