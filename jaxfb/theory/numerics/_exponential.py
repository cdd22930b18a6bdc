"""e^(Gt) of a stiff generator G, applied to a few vectors, on a grid of times whose step doubles as it goes."""

import functools

import equinox as eqx
import numpy as np
from jax import Array
from numpy.polynomial.laguerre import laggauss, lagval

from ._arrays import Struct, scan, xp
from ._linear import dot, einsum, inverse, weighted_sum
from ._quadrature import all_but_one, as_first, double

ORDER = 5  # of the rational approximation of e^z
POLE = float(laggauss(ORDER)[0][2])  # with this root the approximation is stable, and damps what is stiff
STENCIL = 6  # times between which a table is interpolated


def _series(share: np.ndarray) -> np.ndarray:
    """e^(share·z) = 1 + Σ cₙ wⁿ for w = z/(z − POLE), by the generating function of the Laguerre polynomials."""
    return np.diff(lagval(POLE * share, np.eye(ORDER + 1)), axis=0)


def _powers(step: Array) -> Array:
    """w, w², ... for the matrix z = `step`."""
    w = dot(step, inverse(step - POLE * xp.eye(len(step))))
    square = dot(w, w)
    fourth = dot(square, square)
    return xp.stack([w, square, dot(square, w), fourth, dot(fourth, w)])


@functools.cache
def _doubling_grid(nodes: int, levels: int) -> np.ndarray:
    later = (1 + np.arange(1, nodes + 1) / nodes) * 2.0 ** np.arange(levels)[:, None]
    return np.append(np.linspace(0, 1, 2 * nodes + 1), later)


@functools.cache
def _stencils(nodes: int, levels: int, points: int, precision: bool) -> np.ndarray:
    """What `TimeGrid.stencil` looks up, by stride, quantity and first time.

    The quantities are that time and the next step, in units of 1/`nodes`, which makes them exact; the offsets of the
    `points` in such steps; and the scales of their Lagrange polynomials. JAX would keep the first `precision` of an
    array, so each has its own.
    """
    grid, tables = np.round(_doubling_grid(nodes, levels) * nodes * 2) / 2, []
    for stride in (1, 2):
        first = np.minimum(np.arange(len(grid)), len(grid) - 1 - (points - 1) * stride)
        times = grid[first + stride * np.arange(points)[:, None]]
        offsets = (times - times[0]) / (times[1] - times[0])
        scales = 1 / (offsets[:, None] - offsets + np.eye(points)[..., None]).prod(1)
        tables.append([times[0], times[1] - times[0], *offsets, *scales])
    return np.array(tables)


class TimeGrid(Struct):
    """The times of a table: 2·`nodes` steps up to `first`, and then `nodes` steps in each of `levels` doublings."""

    first: Array
    stride: Array  # with 2, only every other time is read
    nodes: int = eqx.field(static=True)
    levels: int = eqx.field(static=True)

    @property
    def _grid(self) -> np.ndarray:
        return _doubling_grid(self.nodes, self.levels).copy()  # JAX would keep the first precision of one shared array

    @property
    def times(self) -> Array:
        return self.first * self._grid

    @property
    def horizon(self) -> Array:
        return self.first * 2.0**self.levels

    def evolve(self, generator: Array, rows: Array, columns: Array | None = None) -> tuple[Array, Array | None]:
        """rows·e^(Gt) and (e^(Gt)·columns)ᵀ, with the times first. Squaring e^(Gt) − 1 keeps slow decays exact."""
        powers, series = _powers(self.first * generator), _series(self._grid[: 2 * self.nodes + 1])

        def begin(vectors: Array, powers: Array) -> Array:
            return vectors + einsum("nt,nij->tij", series, dot(vectors, powers))

        def later(table: Array, change: Array) -> tuple[Array, Array]:
            new = table[2::2] + dot(table[2::2], change)
            return xp.concatenate([table[::2], new]), new

        def doubled(state: tuple[Array, list[Array]], _: None) -> tuple[tuple[Array, list[Array]], list[Array]]:
            change, tables = state
            tables, new = map(list, zip(*map(later, tables, (change, change.T)), strict=True))
            return (2 * change + dot(change, change), tables), new

        early = [begin(rows, powers)] + ([] if columns is None else [begin(columns.T, powers.mT)])
        change = einsum("n,nij->ij", series[:, -1], powers)
        rest = scan(doubled, (change, early), length=self.levels)[1]
        tables = [xp.concatenate([a, b.reshape(-1, *a.shape[1:])]) for a, b in zip(early, rest, strict=True)]
        return tables[0], None if columns is None else tables[1]

    def stencil(self, t: Array, points: int = STENCIL) -> tuple[Array, Array]:
        """The nearest times and their Lagrange factors, along a last axis. Past the horizon a table stays as it is."""
        x = xp.where(t < 0, 0, xp.minimum(t, self.horizon)) / self.first
        level = xp.maximum(xp.floor(xp.log2(xp.maximum(x, 0.5))), -1)
        index, stride = self.nodes * (level + 1 + x * xp.exp2(-level)), self.stride.astype(int)
        last = self.nodes * (self.levels + 2) // stride - points + 1
        first = xp.minimum(xp.maximum((index / self.stride).astype(int) - (points // 2 - 1), 0), last) * stride
        table = _stencils(self.nodes, self.levels, points, double())
        found = xp.take(xp.asarray(table)[stride - 1], first, axis=1, mode="clip")
        start, step, offsets, scales = found[0], found[1], found[2 : 2 + points], found[2 + points :]
        factors = all_but_one((x * self.nodes - start) / step - offsets) * scales
        return xp.moveaxis(first + stride * as_first(np.arange(points), x), 0, -1), xp.moveaxis(factors, 0, -1)

    def read(self, table: Array, t: Array) -> Array:
        """A table with the times first, at t, whose axes come first."""
        entries, factors = self.stencil(t)
        return weighted_sum(table, entries, factors)
