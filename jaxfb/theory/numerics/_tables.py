"""Densities on the whole time axis, tabulated on nested lattices so that every time is read at a fine step."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._lattice import Lattice, cumulative
from ._quadrature import double, epsilon, lagrange

LEVELS, RATIO = 14, 4.0  # the number of lattices, and the ratio of their steps
SPARE = 12  # nodes past the reach of a level
LOWEST = 24  # the lowest node that is read; below it a density is continued as a power of the time
TIE = 64  # roundings, within which a time counts as equal to a break
BLURRED = (-3, 7)  # the nodes around a jump or kink that a lattice gets wrong


class DensityTable(eqx.Module):
    """A measure on t > 0. Level l serves the times up to `reach` · RATIO^l."""

    densities: Array
    masses: Array
    reach: Array
    cells: Array  # within the reach of a level
    breaks: tuple[Array, ...]
    exact_until: Array  # the levels within this time have no break

    def density(self, t: Array) -> Array:
        """Beyond the last level it stays at its last value."""
        return jnp.where(t > 0, self._read(self.densities, t), 0)

    def mass(self, t: Array) -> Array:
        """The mass on (0, t], continued in a straight line beyond the last level."""
        return jnp.where(t > 0, self._read(self.masses, t), 0)

    @property
    def horizon(self) -> Array:
        return self.reach * RATIO ** (LEVELS - 1)

    def _read(self, values: Array, t: Array) -> Array:
        size = values.shape[-1]
        lowest = LOWEST * self.reach / self.cells
        within = jnp.clip(t, lowest, self.horizon)
        reaches = self.reach * RATIO ** np.arange(LEVELS)
        level = jnp.clip(jnp.ceil(jnp.log(within / self.reach) / np.log(RATIO) - 1e-3), 0, LEVELS - 1).astype(int)
        earlier = within * (1 - TIE * epsilon())  # a time on a break lies before it, however it was rounded
        inexact = earlier > self.exact_until
        level += inexact & (reaches[level] < 2 * self.exact_until) & (level < LEVELS - 1)
        step = reaches[level] / self.cells
        position = within / step
        first, stride = jnp.floor(position) - 1, jnp.ones_like(position)
        wide = 1 if double() else 2  # extrapolation amplifies rounding
        for time in self.breaks:
            place = time / step + 1e-3  # a break may lie on a node, where rounding must not choose the stencil
            near = (position > place + BLURRED[0] - 2) & (position < place + BLURRED[1] + 1) & inexact
            aside = jnp.where(earlier > time, jnp.floor(place) + BLURRED[1], jnp.floor(place) + BLURRED[0] - 3 * wide)
            near &= aside + 3 * wide < size - 2
            first, stride = jnp.where(near, aside, first), jnp.where(near, wide, stride)
        basis, flat = lagrange((position - first) / stride, np.arange(4)), values.ravel()
        value = sum(flat[level * size + (first + i * stride).astype(int)] * basis[i] for i in range(4))
        low, high = values[0, LOWEST], values[0, 2 * LOWEST]
        positive = (low > 1e-18) & (high > 1e-18)
        exponent = jnp.clip(jnp.log2(jnp.where(positive, high, 1) / jnp.where(positive, low, 1)), -1, 30)
        return value * (jnp.clip(t, 1e-12 * lowest, lowest) / lowest) ** exponent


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
    horizon, anchor = jax.lax.stop_gradient((horizon, jnp.minimum(segment, horizon)))
    reach = anchor * RATIO ** (jnp.ceil(jnp.log(horizon / anchor) / np.log(RATIO)) - (LEVELS - 1))

    cells = (size - SPARE) / stride

    def level(reach: Array) -> tuple[Array, Array]:
        lattice = Lattice(reach / cells, size)
        weights = lattice.weights(spectra(lattice, reach * (1 - 1e-5)))
        return weights / lattice.step, cumulative(weights)

    densities, masses = jax.lax.map(jax.checkpoint(level), reach * RATIO ** np.arange(LEVELS))
    exact_until = jnp.where(anchor < horizon, anchor, jnp.inf)
    return [
        DensityTable(densities[:, i], masses[:, i], reach, cells, breaks, exact_until)
        for i in range(densities.shape[1])
    ]
