"""Measures on the time axis as weights on evenly spaced nodes, where convolution is a product of spectra.

Each bit of mass is shared among four nodes so that its first three moments are kept. Sums of independent times are
then accurate to the fourth power of the step, however singular or narrow their densities are.
"""

import dataclasses
import functools
from collections.abc import Callable

import equinox as eqx
import numpy as np
from jax import Array

from ._arrays import Struct, binned, remembered, stop_gradient, take, xp
from ._linear import dot, sum_of_products
from ._quadrature import LOWEST, Density, cubic_slopes, double, epsilon, lagrange, legendre_rule, masses

MARGIN = 7.5  # nodes past the reach, for the stencils that read it
GAUSS_ORDER = 3  # points in each panel, which integrate the cubic shares exactly
# The factors on the weights of eight nodes that give `cumulative` at each of the middle four.
CUMULATIVE = [[1.0] * (1 + i) + [25 / 24, 1 / 2, -1 / 24] + [0.0] * (4 - i) for i in range(4)]


class Lattice(Struct):
    """The nodes 0, step, 2·step, ... Spectra are damped, so that what wraps around their period is lost in rounding."""

    step: Array
    size: int = eqx.field(static=True)
    least: float = eqx.field(static=True, default=0.0)  # below this window, a mass is taken as proportional to it
    real: bool = eqx.field(static=True, default=True)

    @classmethod
    def reaching(cls, time: Array, size: int) -> "Lattice":
        """A lattice for times up to `time`. Results hardly depend on its step, which therefore has no gradient."""
        return cls(stop_gradient(time) / (size - MARGIN), size)

    @classmethod
    def over(cls, window: Array, stride: Array, size: int, least: float) -> "Lattice":
        """A lattice for the masses `within` a window, which may be 0 or negative."""
        return dataclasses.replace(cls.reaching(xp.maximum(window, least) * stride, size), least=least)

    @remembered
    def complex(self) -> "Lattice":
        """The same nodes, for complex weights."""
        return dataclasses.replace(self, real=False)

    @property
    def nodes(self) -> Array:
        return self.step * xp.arange(self.size)

    @property
    def _period(self) -> int:
        return self.size * (2 if double() else 4)

    @property
    def _damping(self) -> np.ndarray:
        """Over one period it falls to the share of the mass that may wrap around; a smaller one amplifies rounding."""
        return _falling(1e-11 if double() else 1e-6, self.size, self._period)

    def spectrum(self, weights: Array) -> Array:
        return (xp.fft.rfft if self.real else xp.fft.fft)(weights * self._damping, self._period)

    def weights(self, spectrum: Array) -> Array:
        return (xp.fft.irfft if self.real else xp.fft.ifft)(spectrum, self._period)[..., : self.size] / self._damping

    def cuts(self) -> Array:
        """Edges at which a quadrature must break: the nodes, and a few below them for a density infinite at 0."""
        below = LOWEST * xp.minimum(1e-3 * self.step / LOWEST, 1) ** (np.arange(8, 0, -1) / 8)
        return xp.concatenate([below, self.nodes + self.step])

    def _stencil(self, x: Array) -> tuple[Array, Array]:
        position = xp.minimum(x / self.step, self.size + 2)
        middle = x.shape[-2] // 2
        first = xp.maximum(xp.floor(position[..., middle : middle + 1, :]) - 1, 0)
        return first.astype(int) + np.arange(4)[:, None], position - first

    def shares(self, x: Array) -> tuple[Array, Array]:
        """For points shaped (..., order, panels), each panel within one cell: its four nodes, and each point's shares.

        The axis of the nodes takes the place of the order in the first, and comes before it in the second.
        """
        index, position = self._stencil(x)
        return index, xp.moveaxis(lagrange(position, np.arange(4)), 0, -3)

    def deposit(self, x: Array, mass: Array) -> Array:
        """The weights of point masses. Leading axes of `mass` hold several measures on the same points."""
        index, shares = self.shares(x)
        return binned(sum_of_products(shares, mass[..., None, :, :]), index, self.size)

    def masses(self, density: Density, edges: Array) -> tuple[Array, Array]:
        """A probability density as point masses of sum 1, on panels that break at the `edges` and the nodes."""
        x, mass = masses(density, xp.concatenate([self.cuts(), edges]), GAUSS_ORDER)
        return x, mass / mass.sum()

    def project(self, density: Density, edges: Array) -> Array:
        """The spectrum of a probability density that is smooth between its `edges`."""
        return self.spectrum(self.deposit(*self.masses(density, edges)))

    def increments(self, cumulative: Callable[[Array], Array], jumps: Array) -> tuple[Array, Array, Array]:
        """F(0), the weights of dF by partial integration, and the steps of F at the `jumps`.

        F is smooth between those, and puts the axes of its argument last.
        """
        edges = self.step * np.arange(self.size + 3)
        jumps = xp.where(jumps < edges[-1], jumps, edges[-1])
        edges = xp.sort(xp.append(edges, jumps))
        nodes, weights = (part[:, None] for part in legendre_rule(GAUSS_ORDER))
        width = xp.diff(edges)
        x = edges[:-1] + width * (nodes + 1) / 2
        hair = epsilon() ** 0.6 * jumps  # well beyond the rounding of their times
        everywhere = cumulative(xp.concatenate([xp.zeros(1), jumps - hair, jumps + hair, x.ravel()]))
        start, before, after, values = xp.split(everywhere, 1 + len(jumps) * np.arange(3), axis=-1)
        start, values = start[..., 0], values.reshape(*values.shape[:-1], *x.shape)
        index, position = self._stencil(x)
        slopes, mass = cubic_slopes(position), (start[..., None, None] - values) * (width / self.step)
        entries = sum_of_products(slopes * (weights / 2), mass[..., None, :, :])
        return start, binned(entries, index, self.size), after - before

    @remembered
    def shift(self, time: Array) -> Array:
        """The spectrum of δ(t − time)."""
        return self.spectrum(self.deposit(xp.reshape(time, (1, 1)), xp.ones((1, 1))))

    @remembered
    def factors(self, window: Array) -> Array:
        """The c for which Σ cᵢ·weightsᵢ is the mass on [0, window], for a window of `least` or more."""
        widening = stop_gradient(xp.maximum(self.least - window, 0))
        position = xp.where(window < 0, self.least, window + widening) / self.step
        return xp.where(window < 0, 0, _reading(position, self.size))

    def within(self, weights: Array, window: Array) -> Array:
        """The mass on [0, window] of a measure that has no atom at 0. Its gradient is right at a window of 0 too."""
        mass = dot(weights, self.factors(window))
        return mass - stop_gradient(mass * (1 - xp.clip(window / self.least, 0, 1)))


@functools.cache
def _falling(share: float, size: int, period: int) -> np.ndarray:
    return share ** (np.arange(size) / period)


def _reading(position: Array, size: int) -> Array:
    """The factors on the weights that give `cumulative`, interpolated at a fractional index."""
    first = xp.floor(position) - 1
    near = dot(lagrange(position - first, np.arange(4)), xp.array(CUMULATIVE))
    return take(near, xp.clip(np.arange(2, size + 2) - first, 0, len(near) - 1))


def cumulative(weights: Array) -> Array:
    """The mass up to each node, by the trapezoid rule with its Euler–Maclaurin correction."""
    zero = xp.zeros((*weights.shape[:-1], 1))
    padded = xp.concatenate([zero, weights, zero], -1)
    return xp.cumsum(weights, axis=-1) - weights / 2 + (padded[..., :-2] - padded[..., 2:]) / 24
