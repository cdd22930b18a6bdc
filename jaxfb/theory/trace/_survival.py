"""The chance of no spike within a time, from every depth and trace.

Let Pₜ(x) be the matrix that carries functions of the depth over the time t, from the trace x. The trace fades in a
known way, so P₂ₜ(x) = Pₜ(x)·Pₜ(x·e^(−t/decay)). That is the scaling and squaring of a matrix exponential, with the
second factor interpolated between the nodes of the trace. Squaring P − 1 keeps slow decays exact.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from ..numerics._arrays import PyTree, scan, vmap, xp
from ..numerics._exponential import TimeGrid
from ..numerics._linear import dot, inverse
from ..numerics._nodes import Nodes
from ..voltage._cells import Cells
from ..voltage._membrane import Membrane
from ..voltage._operators import Operators
from ._trace import Trace

SURVIVAL, DENSITY = 0, 1  # the functions of a `Passage.table`
SQUARINGS = 10  # that lead to one step of `TraceFlow.rows`


class Passage(NamedTuple):
    """The time to the next spike if no impulse of the line comes, from each node of the trace and for each reader.

    A *reader* is a row that turns a function of the depth into one number, such as its value at the reset.
    """

    times: Array
    masses: Array  # its law as point masses at those times, by node, time and reader
    table: Array | None  # its survival and density, by time of the grid, node, function and reader


class TraceFlow(NamedTuple):
    """Depth and trace between two impulses of the line. Arrays of matrices have the node of the trace first."""

    membrane: Membrane
    trace: Trace
    cells: Cells
    nodes: Nodes
    operators: Operators  # of the impulses alone

    def generator(self, x: Array) -> Array:
        """G(x)."""
        return self.operators.generator + self.trace.drift(x, self.membrane, self.cells)

    def _briefly(self, t: Array) -> Array:
        """Pₜ − 1 for a very short time, under the mean trace, by the Padé approximation that damps what is stiff."""

        def change(x: Array) -> Array:
            z = t * self.generator(self.trace.mean_over(x, t))
            square = dot(z, z) / 6
            return dot(inverse(xp.eye(len(z)) - 2 / 3 * z + square), z - square)

        return vmap(change)(self.nodes.values)

    def _later(self, functions: Array, t: Array) -> Array:
        """Functions of the trace, at the values to which the nodes fade in the time t."""
        shares = self.nodes.shares(self.trace.faded(self.nodes.values, t))
        return dot(shares, functions.reshape(len(functions), -1)).reshape(functions.shape)

    def _doubled(self, change: Array, t: Array) -> Array:
        """P₂ₜ − 1 from Pₜ − 1."""
        later = self._later(change, t)
        return change + later + dot(change, later)

    def _carried(self, functions: Array, change: Array, t: Array) -> Array:
        """Pₜ·u for functions u shaped (node, ..., depth), given the `change` Pₜ − 1."""
        later = self._later(functions, t)
        return later + dot(later.reshape(len(change), -1, later.shape[-1]), change.mT).reshape(later.shape)

    def passage(self, grid: TimeGrid, readers: Array, tabulated: bool) -> Passage:
        """From the states that the rows of `readers` stand for. The `table` is made only if it is `tabulated`.

        Each doubling carries what is known of the times up to H to those up to 2H, and then halves its resolution.
        For the masses that keeps their moments, however sharp a peak is.
        """
        one, unit = self.cells.one, np.linspace(0, 1, 2 * grid.nodes + 1)
        halving = Nodes(xp.asarray(2 * unit), grid.stride).shares(xp.asarray(np.append(unit, 1 + unit))).T

        def double(state: PyTree, t: Array) -> tuple[PyTree, PyTree]:
            change, masses, table = state
            new_masses, new_table = self._carried(masses, change, t), None
            masses = dot(halving, xp.concatenate([masses, new_masses], axis=1))
            if table is not None:
                later = self._carried(table[:, 2::2], change, t)
                table, new_table = xp.concatenate([table[:, ::2], later], axis=1), read(later)
            return (self._doubled(change, t), masses, table), (read(new_masses), new_table)

        def read(functions: Array) -> Array:
            return xp.moveaxis(dot(functions, readers.T), 1, 0)

        def joined(first: Array, later: Array) -> Array:
            return xp.concatenate([read(first), later.reshape(-1, *later.shape[2:])])

        change, starts = self._briefly(grid.first), grid.first * 2.0 ** np.arange(grid.levels)
        masses = -dot(change, one)[:, None] * (np.arange(len(unit)) == grid.nodes)[:, None]
        table = self._first_table(grid, change) if tabulated else None
        later_masses, later_table = scan(double, (change, masses, table), starts)[1]
        times, masses = xp.append(grid.first * unit, starts[:, None] * (1 + unit)), joined(masses, later_masses)
        return Passage(times, xp.moveaxis(masses, 0, 1), None if table is None else joined(table, later_table))

    def _first_table(self, grid: TimeGrid, change: Array) -> Array:
        """The function 1 and the rate of firing −G(x)·1, which change in a straight line during the first step."""
        one, shares = self.cells.one, np.linspace(0, 1, 2 * grid.nodes + 1)[:, None, None]
        functions = vmap(lambda x: xp.stack([one, -dot(self.generator(x), one)]))(self.nodes.values)[:, None]
        return functions + shares * (self._carried(functions, change, grid.first) - functions)

    def rows(self, start: Array, traces: Array, step: Array, steps: int) -> Array:
        """`start`·Pₜ from each of the `traces`, at t = 0 and after each of the `steps`, as (time, trace, depth)."""
        times = step * 2.0 ** np.arange(-SQUARINGS, 0)
        change = scan(lambda change, t: (self._doubled(change, t), None), self._briefly(times[0]), times)[0]

        def advance(rows: Array, t: Array) -> tuple[Array, Array]:
            shares = self.nodes.shares(self.trace.faded(traces, t))
            rows = rows + (shares.T[..., None] * dot(rows, change)).sum(0)
            return rows, rows

        first = xp.broadcast_to(start, (len(traces), len(start)))
        return xp.concatenate([first[None], scan(advance, first, step * np.arange(steps))[1]])
