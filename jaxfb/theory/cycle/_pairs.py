"""Means over two successive ISIs a and b, which CV2 and LV are.

Mostly the impulse arrives within a, and then b starts a cycle, whatever a was. So the joint law is the product of the
law of a and that of a cycle's first ISI, plus a correction from the a that end before the impulse comes.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from ..numerics._arrays import cond, each, running_maximum, stop_gradient, vmap, xp
from ..numerics._quadrature import epsilon, sized
from ._history import AnyLaw

CELLS = 512  # for an ISI of the product
EARLY_CELLS, NEXT_CELLS = 24, 96  # for a and b in the correction
ATOMS = 3  # the heaviest, which get cells of their own
PILOT = np.geomspace(1e-5, 1e4, 512)  # in mean ISIs, the times at which a law is first looked at


def irregularity(a: Array, b: Array) -> Array:
    """The terms of CV2 and LV, along a first axis."""
    contrast = (b - a) / xp.where(a + b > 0, a + b, 1)
    return xp.stack([2 * xp.abs(contrast), 3 * contrast**2])


class IsiBins(NamedTuple):
    """Bins of an ISI less refractoriness, each with a time that stands for it."""

    edges: Array
    times: Array

    @classmethod
    def of(cls, pilot: Array, cdf: Array, count: int, stride: Array, cuts: Array) -> "IsiBins":
        """Bins of equal steps in arccos(1 − 2·cdf), so narrow in the tails, and a hair-thin one at each of the `cuts`.

        The `cdf` is given at the `pilot` times.
        """
        pilot, cdf = stop_gradient((pilot, cdf))
        spread = xp.arccos(1 - 2 * xp.clip(running_maximum(cdf), 0, 1)) + 1e-3 * np.linspace(0, 1, len(pilot))
        shares = xp.ceil(np.arange(1, count + 1) / stride) * stride / count
        cuts = xp.clip(cuts, 0, pilot[-1])
        hair = epsilon() ** 0.6 * stop_gradient(cuts + pilot[0])
        quantiles = xp.interp(shares * spread[-1], spread, pilot)
        edges = xp.sort(xp.concatenate([-pilot[:1], quantiles, cuts - hair, cuts + hair]))
        places = xp.interp(edges, pilot, spread)
        middles = xp.interp((places[:-1] + places[1:]) / 2, spread, pilot)
        return cls(edges, xp.clip(middles, edges[:-1], edges[1:]))


def local_variations(law: AnyLaw, stride: Array, resolution: float) -> Array:
    """CV2 and LV."""
    problem, pilot = law.problem, law.mean * PILOT
    places, masses = law.atoms()
    cuts = places[xp.argsort(-masses, stable=True)[:ATOMS]]

    def mean(first: Array, first_masses: Array, second: Array, second_masses: Array) -> Array:
        terms = irregularity(first[:, None] + problem.refractory, second + problem.refractory)
        return (terms * first_masses[:, None] * second_masses).sum((1, 2))

    if problem.line is None:
        cells = IsiBins.of(pilot, law.free(pilot, True), sized(resolution, CELLS), stride, cuts)
        masses = xp.diff(law.free(cells.edges, True))
        return mean(cells.times, masses, cells.times, masses)

    window, r = problem.window, problem.refractory
    cuts, free = xp.append(cuts, window), law.free(pilot, True)
    either = (free + law.given(pilot, window, True)) / 2
    cells = IsiBins.of(pilot, either, sized(resolution, CELLS), stride, cuts)
    within = law.free(window, True)
    share = free / xp.where(within > 0, within, 1)
    early = IsiBins.of(pilot, share, sized(resolution, EARLY_CELLS), stride, xp.append(cuts, window - r))
    early_masses = xp.diff(xp.where(early.edges < window, law.free(early.edges, True), within))
    early_times = xp.minimum(early.times, window)
    windows = window - r - early_times  # after an ISI, the spikes of a cycle are as those of a delay that much shorter
    following = vmap(
        lambda left: IsiBins.of(pilot, either, sized(resolution, NEXT_CELLS), stride, xp.append(cuts, left))
    )(windows)

    def cdfs(row: tuple[Array, Array, Array]) -> Array:
        """The CDFs at y of the ISIs of a cycle with the window `left`, and of a first ISI; and the ISIs a cycle."""
        y, left, wanted = row

        def found() -> Array:
            first, fresh = law.given(y, xp.stack([left, window])[:, None], True)
            later = law.spikes_within(left)
            total = first + later * law.free(y, True) + law.averaged(y, left + 0 * y, True)
            return xp.stack([total / (1 + later), fresh, 1 + later + 0 * y])

        return cond(wanted, found, lambda: xp.zeros((3, len(y))))

    count, width = following.edges.shape  # one loop serves the product too, and so is compiled once
    rows = xp.pad(cells.edges, (0, -len(cells.edges) % width)).reshape(-1, width)
    lefts = xp.append(windows, xp.full(len(rows), window))
    found = each(
        cdfs, (xp.vstack([following.edges, rows]), lefts, xp.append(early_masses != 0, np.ones(len(rows), bool)))
    )
    stationary, fresh, spikes = (found[count:, part].ravel()[: len(cells.edges)] for part in range(3))
    product = mean(cells.times, xp.diff(stationary), cells.times, xp.diff(fresh))
    changes = xp.diff(found[:count, 0] - found[:count, 1]) * found[:count, 2, :1] / spikes[0]
    return product + vmap(mean)(early_times[:, None], early_masses[:, None], following.times, changes).sum(0)
