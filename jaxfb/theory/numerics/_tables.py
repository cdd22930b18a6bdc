"""Densities on the whole time axis, tabulated on nested lattices so that every time is read at a fine step."""

from collections.abc import Callable

import numpy as np
from jax import Array

from ._arrays import Struct, each, stop_gradient, take, xp
from ._lattice import Lattice, cumulative
from ._quadrature import double, epsilon, lagrange

LEVELS, RATIO = 14, 4.0  # the number of lattices, and the ratio of their steps
SPARE = 12  # nodes past the reach of a level
LOWEST = 24  # the lowest node that is read; below it a density is continued as a power of the time
TIE = 64  # roundings, within which a time counts as equal to a break
BLURRED = (-3, 7)  # the nodes around a jump or kink that a lattice gets wrong


class DensityTable(Struct):
    """A measure on t > 0. Level l serves the times up to `reach` · RATIO^l."""

    densities: Array
    masses: Array
    reach: Array
    cells: Array  # within the reach of a level
    breaks: tuple[Array, ...]
    exact_until: Array  # the levels within this time have no break

    def density(self, t: Array) -> Array:
        """Beyond the last level it stays at its last value."""
        return xp.where(t > 0, self._read(self.densities, t), 0)

    def mass(self, t: Array) -> Array:
        """The mass on (0, t], continued in a straight line beyond the last level."""
        return xp.where(t > 0, self._read(self.masses, t), 0)

    @property
    def horizon(self) -> Array:
        return self.reach * RATIO ** (LEVELS - 1)

    def _read(self, values: Array, t: Array) -> Array:
        size = values.shape[-1]
        lowest = LOWEST * self.reach / self.cells
        within = xp.clip(t, lowest, self.horizon)
        reaches = self.reach * RATIO ** np.arange(LEVELS)
        level = xp.clip(xp.ceil(xp.log(within / self.reach) / np.log(RATIO) - 1e-3), 0, LEVELS - 1).astype(int)
        earlier = within * (1 - TIE * epsilon())  # a time on a break lies before it, however it was rounded
        inexact = earlier > self.exact_until
        level += inexact & (take(reaches, level) < 2 * self.exact_until) & (level < LEVELS - 1)
        step = take(reaches, level) / self.cells
        position = within / step
        first, stride = xp.floor(position) - 1, xp.ones_like(position)
        wide = 1 if double() else 2  # extrapolation amplifies rounding
        for time in self.breaks:
            place = time / step + 1e-3  # a break may lie on a node, where rounding must not choose the stencil
            near = (position > place + BLURRED[0] - 2) & (position < place + BLURRED[1] + 1) & inexact
            aside = xp.where(earlier > time, xp.floor(place) + BLURRED[1], xp.floor(place) + BLURRED[0] - 3 * wide)
            near &= aside + 3 * wide < size - 2
            first, stride = xp.where(near, aside, first), xp.where(near, wide, stride)
        basis, flat = lagrange((position - first) / stride, np.arange(4)), values.ravel()
        first, stride = level * size + first.astype(int), stride.astype(int)
        value = sum(take(flat, first + i * stride) * basis[i] for i in range(4))
        low, high = values[0, LOWEST], values[0, 2 * LOWEST]
        positive = (low > 1e-18) & (high > 1e-18)
        exponent = xp.clip(xp.log2(xp.where(positive, high, 1) / xp.where(positive, low, 1)), -1, 30)
        return value * xp.exp(exponent * xp.log(xp.clip(t / lowest, 1e-12, 1)))


def tabulate(
    spectra: Callable[[Lattice, Array], Array],
    size: int,
    stride: Array,
    horizon: Array,
    segment: Array,
    breaks: tuple[Array, ...],
) -> list[DensityTable]:
    """Tables up to at least `horizon` of the measures whose stacked `spectra(lattice, reach)` are given.

    One level ends just at the initial `segment`, so that no break lies within the levels that serve it.
    """
    horizon, anchor = stop_gradient((horizon, xp.minimum(segment, horizon)))
    reach = anchor * RATIO ** (xp.ceil(xp.log(horizon / anchor) / np.log(RATIO)) - (LEVELS - 1))

    cells = (size - SPARE) / stride

    def level(reach: Array) -> tuple[Array, Array]:
        lattice = Lattice(reach / cells, size)
        weights = lattice.weights(spectra(lattice, reach * (1 - 1e-5)))
        return weights / lattice.step, cumulative(weights)

    densities, masses = each(level, reach * RATIO ** np.arange(LEVELS))
    exact_until = xp.where(anchor < horizon, anchor, xp.inf)
    return [
        DensityTable(densities[:, i], masses[:, i], reach, cells, breaks, exact_until)
        for i in range(densities.shape[1])
    ]
