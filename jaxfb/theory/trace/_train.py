"""Moments, correlations and the spectrum of the train, from the steps of its chain."""

from typing import NamedTuple

import numpy as np
from jax import Array

from ..cycle._cycle import Covariances, IsiMoments, Power, slowest_wave
from ..numerics._arrays import each, scan, stop_gradient, xp
from ..numerics._linear import dot, solve
from ..numerics._weights import Powers, Wave
from ._chain import Chain
from ._problem import TraceProblem

FASTEST_WAVE = 1.2  # radians from one point mass to the next


class Train(NamedTuple):
    """The stationary train. Its moments are those of the ISI less refractoriness."""

    chain: Chain
    steps: Array  # weighted by each power, from 0
    total: Array  # by state, the mass of all its ISIs as the grids find it, by which the steps are divided
    stationary: Array  # π, with π·step = π

    @classmethod
    def of(cls, problem: TraceProblem, order: int = 2, tabulated: bool = False) -> "Train":
        chain = Chain.of(problem, tabulated)
        steps = chain.steps(Powers(order))
        total = steps[0].sum(-1)
        steps = steps / total[:, None]
        return cls(chain, steps, total, solve(_lifted(steps[0]).T, xp.ones(len(total))) / len(total))

    @property
    def moments(self) -> Array:
        return dot(self.steps.sum(-1), self.stationary)

    @property
    def by_arrival(self) -> Array:
        """π by arrival and node."""
        return self.stationary.reshape(len(self.chain.arrivals.times), -1)

    def arrived(self) -> Array:
        """The stationary paths just after the line's impulse, by arrival, node and reader."""
        return dot((self.by_arrival[..., None] * self.chain.shares).mT, self.chain.rows)

    def defect(self) -> Array:
        """The error that coarser grids do not show."""
        membrane = self.chain.problem.membrane
        ripple = self.lost_ripple() * 5 * membrane.jump / membrane.reset
        return stop_gradient(xp.abs(dot(self.stationary, self.total) - 1) + ripple)

    def lost_ripple(self) -> Array:
        """That of the cells. Without a leak the trace blurs it, by its speed at the spike times the ISI's spread."""
        flow, (_, first, second, *_) = self.chain.flow, self.moments
        if flow.membrane.leak is not None:
            return flow.cells.lost
        turns = flow.trace.velocity(flow.nodes.values, 0.0) / flow.membrane.jump
        left = xp.exp(-2 * np.pi**2 * turns**2 * xp.abs(second - first**2))
        return flow.cells.lost * xp.abs(dot(self.by_arrival.sum(0), left))

    def isi_moments(self) -> IsiMoments:
        return IsiMoments(self.moments, self.by_arrival[-1].sum(), xp.zeros(()), self.defect())

    def covariances(self, lags: int) -> Covariances:
        """Of the ISIs at lags 1 to `lags`.

        Weigh each ISI by its deviation from the mean. The spikes that end them then have a signed measure of mass 0,
        which each further ISI moves on.
        """
        (plain, timed, _), (_, first, second) = self.steps, self.moments
        deviations = dot(self.stationary, timed) - first * self.stationary
        following = timed.sum(-1) - first
        by_lag = scan(lambda spikes, _: (dot(spikes, plain), dot(spikes, following)), deviations, length=lags)[1]
        total = dot(deviations, solve(_lifted(plain), following))
        return Covariances(first + self.chain.problem.refractory, second - first**2, by_lag, total, self.defect())

    def power(self, omegas: Array) -> Power:
        """Late masses lie too far apart for a fast wave. A smooth density adds nothing there, so they are faded out."""
        chain, problem = self.chain, self.chain.problem
        spacing = chain.passage.times * problem.stride / (2 * chain.grid.nodes)
        mean = self.moments[1] + problem.refractory

        def at(omega: Array) -> Array:
            omega = xp.maximum(omega, slowest_wave(mean))
            fading = xp.exp(-(xp.minimum(omega * spacing / FASTEST_WAVE, 3) ** 8))
            step = chain.steps(Wave(omega), fading)[0] * (xp.exp(1j * omega * problem.refractory) / self.total)[:, None]
            return 2 * dot(self.stationary, solve(xp.eye(len(step)) - step, xp.ones(len(step), step.dtype))).real - 1

        return Power(each(at, omegas), mean, self.defect())


def _lifted(step: Array) -> Array:
    """1 − step, with its eigenvalue 0 lifted to 1."""
    return xp.eye(len(step)) - step + 1 / len(step)
