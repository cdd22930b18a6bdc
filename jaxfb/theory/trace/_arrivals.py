"""The nodes of the time to live, and the ISIs that end before the impulse arrives."""

from typing import NamedTuple

import numpy as np
from jax import Array

from ..numerics._arrays import xp
from ..numerics._nodes import Nodes
from ..numerics._quadrature import thinned
from ._problem import TraceProblem

GAUSS_ORDER = 4


class ArrivalNodes(NamedTuple):
    """An impulse that arrives within refractoriness counts as one at its end, less what has faded by then.

    So the first nodes differ in efficacy, and the next ones in time. The last is that of the whole delay.
    """

    efficacy: Array  # of a lasting impulse
    times: Array  # since the end of refractoriness
    reach: Array  # a node stands for the times this far on either side of it
    steps: np.ndarray  # the times, in steps of the window
    is_late: np.ndarray  # whether it comes after refractoriness

    @classmethod
    def of(cls, problem: TraceProblem) -> "ArrivalNodes":
        window, count, one = problem.line, problem.intervals, xp.ones(1)
        if window is None:
            efficacy = problem.trace.faded(one, problem.refractory - problem.delay)
            return cls(efficacy, xp.zeros(1), xp.zeros(1), np.zeros(1, int), np.zeros(1, bool))
        early = np.linspace(0, 1, problem.early_intervals + 1)
        whole = problem.trace.faded(
            one, problem.refractory - problem.delay + window
        )  # 1, but with a slope at Δ = r = 0
        places = np.arange(-len(early), count + 2)
        steps, efficacy = np.clip(places, 0, count), xp.concatenate([early, xp.ones(count + 1), whole])
        reach = window * problem.stride / (2 * count) * (places == steps)
        return cls(efficacy, window * (steps / count), reach, steps, places >= 0)

    def sooner(self, problem: TraceProblem) -> tuple[Array, Array, Array]:
        """The times and weights of a quadrature up to each arrival, and the shares of the nodes in the next arrival.

        It has two parts: the short ISIs, after which the impulse again comes late, and those that leave it less than r.
        """
        assert problem.line is not None
        r, window, stride, arrival = problem.refractory, problem.line, problem.stride, self.times[:, None]
        short = xp.where(arrival < r, 0, arrival - r)
        late, late_weights = _panels(short, problem.intervals // 2, stride)  # as the time that they leave
        left, left_weights = _panels(arrival - short, problem.early_intervals, stride)

        by_time = Nodes(xp.linspace(0, 1, problem.intervals + 1), stride).shares(late / (window + (window == 0)))
        efficacies = Nodes(self.efficacy[: problem.early_intervals + 1], stride)
        by_efficacy = efficacies.shares(problem.trace.faded(1.0, r - left), points=4)
        shares = [
            xp.pad(by_time, ((0, 0), (0, 0), (by_efficacy.shape[-1], 0))),
            xp.pad(by_efficacy, ((0, 0), (0, 0), (0, by_time.shape[-1]))),
        ]
        return xp.hstack([short - late, arrival - left]), xp.hstack([late_weights, left_weights]), xp.hstack(shares)


def _panels(lengths: Array, count: int, stride: Array) -> tuple[Array, Array]:
    """Gauss's rule on equal panels from 0 to each of the `lengths`, along their last axis."""
    edges = thinned(np.linspace(0, 1, count + 1), stride)
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_ORDER)
    widths = xp.diff(edges)[:, None]
    return lengths * (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), lengths * (widths * weights / 2).ravel()
