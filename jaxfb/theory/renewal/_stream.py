"""The input stream, in units of its mean interval, and the wait for its first impulse after refractoriness."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from ...model._inputs import Gamma, Input, LogNormal, Poisson
from ..numerics._arrays import Struct, cond, is_plain, remembered, xp
from ..numerics._lattice import Lattice
from ..numerics._linear import dot
from ..numerics._loops import users_pdf
from ..numerics._quadrature import (
    Density,
    gauss,
    graded_edges,
    graded_position,
    instant,
    interpolate,
    masses,
    powers,
    sized,
    thinned,
)


def erlang_stages(input: Input) -> int | None:
    """k for an input that is Erlang-k by its structure, so 1 for Poisson."""
    if type(input) is Poisson:
        return 1
    return int(input.shape) if type(input) is Gamma and isinstance(input.shape, int) else None


class PointMasses(NamedTuple):
    """A measure at the nodes of a quadrature. They are costly, and serve all the frequencies of a spectrum."""

    x: Array
    mass: Array

    @classmethod
    def of(cls, density: Density, edges: Array) -> "PointMasses":
        """A probability density, scaled to a mass of 1."""
        x, mass = masses(density, edges, 6)
        return cls(x, mass / mass.sum()).trimmed()

    def trimmed(self) -> "PointMasses":
        """NumPy has no shapes to keep, and drops the points without mass."""
        return PointMasses(*(part[self.mass != 0] for part in self)) if is_plain() else self

    def transform(self, omega: Array) -> Array:
        """Σ mass·e^(iωx)."""
        return (self.mass * xp.exp(1j * omega * self.x)).sum()


class ScaledInput(Struct):
    """The density pⁱⁿ of an input interval, scaled to mean 1, and the grids on which it is taken.

    A `stride` of 2 makes every grid half as fine without changing a shape, so one compiled solver finds its own error.
    """

    input: Input
    stride: Array
    resolution: float = eqx.field(static=True)

    @classmethod
    def of(cls, input: Input, stride: Array, resolution: float) -> "ScaledInput":
        if input._is_built_in():  # the rate is a pure scale, so no gradient need pass through it
            leaves, structure = jax.tree.flatten(input)
            input = jax.tree.unflatten(structure, [1.0, *leaves[1:]])
        return cls(input, stride, resolution)

    @property
    def memoryless(self) -> bool:
        return erlang_stages(self.input) == 1

    @property
    def edges(self) -> Array:
        return self.graded(128)

    @property
    def wave_edges(self) -> Array:
        """Fine enough for an integrand that oscillates."""
        return self.graded(2048)

    def graded(self, panels: int) -> Array:
        return thinned(graded_edges(sized(self.resolution, panels)), self.stride)

    def pdf(self, x: Array) -> Array:
        if self.memoryless:
            return xp.exp(-x)
        if isinstance(self.input, Gamma | LogNormal) and self.input._is_built_in():
            return self.input._density(x, xp)
        return users_pdf(self.input, x / self.input.rate) / self.input.rate

    def moments(self, order: int) -> Array:
        return moments(self.pdf, self.edges, order)

    @remembered
    def _masses_for_waves(self) -> PointMasses:
        return PointMasses.of(self.pdf, self.wave_edges)

    @remembered
    def transform(self, omega: Array) -> Array:
        """The mean of e^(iωx) over the intervals."""
        return 1 / (1 - omega * 1j) if self.memoryless else self._masses_for_waves().transform(omega)

    def defect(self) -> Array:
        """How far the quadrature is from mass 1 and mean 1, as for a density that is not one or does not fit `rate`."""
        x, mass = masses(self.pdf, self.edges, 6)
        return xp.maximum(xp.abs(mass.sum() - 1), xp.abs((x * mass).sum() - 1))

    def wait(self, refractory: Array) -> Density:
        """e(y) = pⁱⁿ(r + y) + ∫₀ʳ u(r − a) pⁱⁿ(a + y) da, the density of the first impulse at y after refractoriness.

        u is the rate of the impulses that are lost, u = pⁱⁿ + pⁱⁿ ∗ u. The integral is tabulated in y.
        """
        if self.memoryless:
            return self.pdf
        panels = sized(self.resolution, 384, 192)
        y = xp.asarray(graded_edges(panels))

        def after_lost_impulses() -> Array:
            ages, mass = self._lost_impulses(xp.maximum(refractory, instant()))
            return dot(self.pdf(y[:, None] + ages), mass)

        def to_first_order() -> Array:
            return refractory * self.pdf(xp.asarray(instant())) * self.pdf(y)

        table = cond(refractory > instant(), after_lost_impulses, to_first_order)
        return lambda x: self.pdf(x + refractory) + interpolate(table, graded_position(x, panels), 6, self.stride)

    def _lost_impulses(self, refractory: Array) -> tuple[Array, Array]:
        """u as masses at ages before the end of refractoriness: a lattice for the oldest, Gauss for the rest."""
        lattice = Lattice.reaching(refractory * self.stride, sized(self.resolution, 128))
        interval = lattice.project(self.pdf, self.edges)
        lost = lattice.weights(interval / (1 - interval))
        middle = lattice.size // 4
        older = lost[: middle + 2] * np.append(np.ones(middle - 1), [25 / 24, 1 / 2, -1 / 24])
        span = refractory - middle * lattice.step
        ages, weights = (
            part.ravel() for part in gauss(span * thinned(_toward_zero(sized(self.resolution, 24)), self.stride), 4)
        )
        younger = weights * interpolate(lost, (refractory - ages) / lattice.step) / lattice.step
        return xp.append(refractory - lattice.nodes[: middle + 2], ages), xp.append(older, younger)


def _toward_zero(panels: int) -> np.ndarray:
    return np.exp(-0.25 * np.sinh(np.linspace(5.2, 0, panels + 1)))


def moments(density: Density, edges: Array, order: int) -> Array:
    """The moments of a density, from order 0."""
    x, mass = masses(density, edges, 6)
    return partial_moments(x, mass / mass.sum(), order)


def partial_moments(x: Array, mass: Array, order: int) -> Array:
    """Σ mass · xᵏ from k = 0. Points without mass are left out, since their powers may overflow."""
    return (powers(xp.where(mass != 0, x, 1), order) * mass).sum((-2, -1))
