"""The stationary law of one ISI, and the means over two successive ISIs, of a train with a trace."""

from typing import NamedTuple

import numpy as np
from jax import Array

from ..cycle._pairs import irregularity
from ..numerics._arrays import stop_gradient, take, xp
from ..numerics._exponential import TimeGrid
from ..numerics._linear import dot, einsum
from ..numerics._nodes import Nodes
from ..numerics._quadrature import rounded_up, sized
from ._defects import lost_atoms, quiet_chance
from ._problem import TraceProblem
from ._survival import DENSITY, SURVIVAL
from ._train import Train

ISI_INTERVALS = 64  # between the nodes at which a function of an ISI is kept
ISI_REACH = 10.0  # factors of e on either side of the mean ISI
PEAK_WIDTH = 0.02  # of its time: how far the cells spread a sharp peak
EXCESS = np.array([[1, -3, 0, 3, -1], [1, -9, 16, -9, 1]]) / [[3], [8]]  # the third and the fourth difference


class TraceLaw(NamedTuple):
    """Times count from the end of refractoriness. The tables are by time, arrival and function, weighted by π."""

    problem: TraceProblem
    grid: TimeGrid
    mean: Array  # with refractoriness
    late: Array  # the time of each arrival,
    stretch: tuple[Array, Array]  # and the first and the last of the times that it stands for
    before: Array  # without the line's impulse
    after: Array  # from its arrival on
    top: Array  # of the trace
    error: Array

    @classmethod
    def of(cls, train: Train) -> "TraceLaw":
        chain, problem = train.chain, train.chain.problem
        late, reach = chain.arrivals.times, chain.arrivals.reach
        stretch = xp.maximum(late - reach, 0), xp.minimum(late + reach, late[-1])
        assert chain.free is not None and chain.passage.table is not None
        before = einsum("tif,ai->taf", chain.free, train.by_arrival)
        after = einsum("tkfz,akz->taf", chain.passage.table, train.arrived())
        mean, error = train.moments[1] + problem.refractory, train.defect(of_density=True) + lost_atoms(problem)
        return cls(
            problem, chain.grid, mean, late, stretch, before, after, chain.flow.nodes.values[-1], stop_gradient(error)
        )

    def defect(self) -> Array:
        """The error that the coarser grids do not show."""
        return self.error

    def stationary(self, y: Array, cumulative: bool = False) -> Array:
        """p(t), or its CDF."""
        function, (first, last), now = SURVIVAL if cumulative else DENSITY, self.stretch, y[..., None]
        entries, factors = self.grid.stencil(now - self.late)
        entries = entries * len(self.late) + np.arange(len(self.late))[:, None]
        after = (take(self.after[..., function].ravel(), entries) * factors).sum(-1)
        before = self.grid.read(self.before[..., function], y)
        has_arrived = xp.where(now >= last, 1, xp.maximum(now - first, 0) / xp.where(last > first, last - first, 1))
        value = (before + has_arrived * (after - before)).sum(-1)
        return xp.where(y < 0, 0, 1 - value if cumulative else value)

    def lost_peaks(self, y: Array, cumulative: bool) -> Array:
        """The error near a peak of ISIs without an impulse, which may be far sharper than the cells can carry.

        It is the mass near y beyond what a smooth density would have, but at most that of such ISIs.
        """
        reach = PEAK_WIDTH * xp.maximum(y, 1e-9)
        shares = self.stationary(y[..., None] + reach[..., None] * np.array([-3, -1, 0, 1, 3]), cumulative=True)
        excess = xp.abs(dot(shares, xp.asarray(EXCESS).T)).sum(-1)
        lost = xp.minimum(excess, quiet_chance(self.problem, self.top, y - reach))
        return stop_gradient(lost if cumulative else lost / reach)

    def atoms(self) -> tuple[Array, Array]:
        """None are listed: an ISI recurs exactly only if the trace is idle, and the `defect` has that share."""
        return xp.zeros(1), xp.zeros(1)


def local_variations(train: Train) -> Array:
    """CV2 and LV. The mean over the second ISI is kept as a function of the first one, and of the state between."""
    chain, problem, r = train.chain, train.chain.problem, train.chain.problem.refractory
    _, first, second = stop_gradient(train.moments)
    mean, cv = rounded_up(first + r), rounded_up(xp.sqrt(xp.maximum(second - first**2, 0)) / (first + r) + 0.05)
    places = xp.arcsinh(ISI_REACH / cv) * np.linspace(-1, 1, sized(problem.resolution, ISI_INTERVALS) + 1)
    logarithms = Nodes(xp.log(mean) + cv * xp.sinh(places), problem.stride)

    def terms(times: Array) -> Array:
        return irregularity(xp.exp(logarithms.values), times[..., None] + r)

    def shares(times: Array) -> Array:
        return logarithms.shares(xp.log(times + r + 1e-9 * mean))

    times = chain.arrivals.times[:, None] + chain.passage.times
    means = dot(chain.met(chain.passage.masses.mT), terms(times))  # by statistic, arrival, node and first ISI
    ends = einsum("akt,ktj->atj", einsum("akz,ktz->akt", train.arrived(), chain.passage.masses), chain.outcomes)
    pairs = einsum("atj,atm->jm", ends, shares(times))[None]  # by the next state and the first ISI
    if chain.unmet is not None:
        times, masses, following = chain.unmet
        means = means + dot(masses.sum(-1).mT, terms(times))
        ends = (train.by_arrival[:, None, :, None] * masses).sum(2)
        pairs = xp.concatenate([einsum("aqb,aqjm->bjm", following, ends[..., None] * shares(times)[:, :, None]), pairs])
    return (means * pairs).sum((1, 2, 3))
