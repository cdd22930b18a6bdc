"""The train as a Markov chain from spike to spike. Its state is the time to live, and the trace just before the spike.

Functions of the state are kept at nodes. A *step* is the matrix that takes such a function to its mean at the next
spike, weighted by a function of the ISI between. Every statistic of the train is linear algebra with a few steps.
"""

from typing import NamedTuple

from jax import Array

from ..numerics._arrays import xp
from ..numerics._exponential import TimeGrid
from ..numerics._linear import dot
from ..numerics._weights import Weights
from ..voltage._operators import point_rows
from ._arrivals import ArrivalNodes
from ._problem import TraceProblem
from ._survival import DENSITY, Passage, TraceFlow


class Unmet(NamedTuple):
    """The ISIs that end before the impulse arrives, as point masses. The axes start with the arrival and the point."""

    times: Array  # since refractoriness
    masses: Array  # by the node of the trace, and that at the next spike
    arrivals: Array  # the shares of the nodes of the next time to live


class Chain(NamedTuple):
    """The axes of a state are the arrival and the node of the trace. Times count from the end of refractoriness."""

    problem: TraceProblem
    flow: TraceFlow
    grid: TimeGrid
    arrivals: ArrivalNodes
    rows: Array  # by state and reader: the paths that last until the arrival, just after it,
    shares: Array  # and by state and node, their trace
    passage: Passage  # from there to the spike,
    outcomes: Array  # and by node, time and node, the trace at that spike
    free: Array | None  # the table without the line's impulse, by time, node at the spike before, and function
    unmet: Unmet | None

    @classmethod
    def of(cls, problem: TraceProblem, tabulated: bool) -> "Chain":
        """With `tabulated` it has what a density needs."""
        flow, arrivals, release = problem.flow(), ArrivalNodes.of(problem), problem.membrane.release
        trace, nodes, grid = flow.trace, flow.nodes, problem.grid(flow)
        reset = point_rows(flow.cells, 1, problem.membrane.reset)
        starts = trace.faded(nodes.values + trace.is_adaptation, problem.refractory)
        if problem.line is None:  # every path is at the reset when it meets the impulse, so one reader will do
            readers, start, rows = reset, xp.ones(1), xp.ones((1, len(starts), 1))
        else:
            readers, start = xp.eye(reset.size), reset[0]
            rows = flow.rows(start, starts, problem.line / problem.intervals, problem.intervals)[arrivals.steps]

        met = trace.faded(starts, arrivals.times[:, None])
        shares = nodes.shares(met)
        if not trace.is_adaptation:
            shares = shares + release * (nodes.shares(met + arrivals.efficacy[:, None]) - shares)
        elif problem.line is not None:  # an instant impulse, which refractoriness loses
            assert flow.operators.kick is not None
            rows = rows + release * arrivals.is_late[:, None, None] * (dot(rows, flow.operators.kick) - rows)

        passage = flow.passage(grid, readers, tabulated or problem.line is not None)
        outcomes = nodes.shares(trace.faded(nodes.values[:, None], passage.times))
        free = None if passage.table is None else dot(nodes.shares(starts), dot(passage.table, start))
        unmet = None
        if problem.line is not None and free is not None:
            times, weights, following = arrivals.sooner(problem)
            masses = weights[..., None] * grid.read(free[..., DENSITY], times)
            unmet = Unmet(times, masses[..., None] * nodes.shares(trace.faded(starts, times[..., None])), following)
        return cls(problem, flow, grid, arrivals, rows, shares, passage, outcomes, free, unmet)

    def met(self, functions: Array) -> Array:
        """Functions shaped (node, reader, ...), summed over the paths that last until the arrival, by state."""
        read = dot(self.rows, xp.moveaxis(functions, 1, 0).reshape(functions.shape[1], -1))
        read = read.reshape(*self.shares.shape, -1)
        return dot(self.shares[..., None, :], read).reshape(*self.shares.shape[:2], *functions.shape[2:])

    def steps(self, weights: Weights, fading: Array | float = 1.0) -> Array:
        """By weight of the ISI less refractoriness, state and next state. `fading` multiplies the `masses`."""
        outcomes = (weights.at(self.passage.times) * fading)[:, None, :, None] * self.outcomes
        means = xp.moveaxis(self.met(xp.moveaxis(dot(self.passage.masses.mT, outcomes), 0, 2)), 2, 0)
        means = weights.of_sum(weights.at(self.arrivals.times)[..., None, None], means)
        count, arrivals, nodes, _ = means.shape
        if self.unmet is None:
            return means[:, 0]
        times, masses, following = self.unmet
        weighted = weights.at(times)[..., None] * following
        unmet = dot(weighted.mT, masses.reshape(*times.shape, -1)).reshape(count, arrivals, -1, nodes, nodes)
        steps = xp.concatenate([xp.moveaxis(unmet, 2, 3), means[:, :, :, None]], axis=3)
        return steps.reshape(count, arrivals * nodes, -1)
