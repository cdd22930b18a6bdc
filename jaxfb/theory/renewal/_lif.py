"""The time that a leaky integrate-and-fire neuron takes to fire, from integral equations in its voltage.

Voltages are in jumps. From the voltage v just after an impulse, an input interval x leads to v·e^(−x/τ) + 1, and fires
the neuron if that is above the threshold θ. So the transform φ(v) of the time left obeys

    φ(v) = ∫ pⁱⁿ(x) e^(−zx) [1 if it fires, else φ(v·e^(−x/τ) + 1)] dx,

and L{q} = φ(1). It is solved by collocation, on polynomial elements that break at θ − 1, θ − 2, ..., where φ bends.
"""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...model._parameters import Parameter
from ..numerics._lattice import GAUSS_ORDER, Lattice
from ..numerics._linear import dot, inverse, solve
from ..numerics._quadrature import NEVER, graded_edges, lagrange, masses, panels_before, powers, sized
from ._firing import FiringLaw, convolution_power
from ._stream import ScaledInput


class InputStep(NamedTuple):
    """One input interval from one voltage, as masses shaped (order, panels), and the voltage nodes it leads to."""

    x: Array
    fires: Array
    survives: Array  # by node of the element, order and panel
    columns: Array  # by node of the element and panel


def _lobatto(degree: int) -> np.ndarray:
    inner = np.polynomial.legendre.Legendre.basis(degree).deriv().roots().real
    return (np.concatenate([[-1], inner, [1]]) + 1) / 2


def leaky_segment(tau: Array, ratio: Array, count: Parameter) -> Array:
    """Tₙ = τ log((n − 1)/(θ − 1))."""
    leaks = ratio > 1
    return jnp.where(leaks, tau * jnp.log(jnp.maximum(count - 1, 1) / jnp.where(leaks, ratio - 1, 1)), NEVER)


class Leaky(FiringLaw):
    """LIF with the time constant `tau` and the threshold `ratio`, in jumps, which takes at least `count` impulses."""

    tau: Array
    ratio: Array
    count: Array

    lattice_sizes: ClassVar[tuple[int, int]] = (128, 128)

    @property
    def impulses(self) -> Array:
        return self.count

    @property
    def initial_segment(self) -> Array:
        return leaky_segment(self.tau, self.ratio, self.count)

    @property
    def breaks(self) -> tuple[Array, ...]:
        """With more than two impulses, q bends so gently at Tₙ that it is better read straight across."""
        return (jnp.where(self.count == 2, self.initial_segment, NEVER),)

    @property
    def _threshold(self) -> Array:
        """A harmless value where one impulse is enough, and there is nothing to solve."""
        return jnp.where(self.count > 1, self.ratio, 1.5)

    def _elements(self, most: int, stride: Array, grading: float) -> Array:
        """Rising edges. The n − 1 stretches between the bends share the elements, narrowest just above each bend.

        If there are too many stretches, the elements far below the threshold take several each. Those that
        the `stride` leaves out stay at the bottom, with no width.
        """
        count = most // stride
        stretches, edge = jnp.maximum(self.count - 1, 1), jnp.minimum(np.arange(most + 1.0), count)
        each, spare = jnp.maximum(count // stretches, 1), count % stretches
        upper = edge < spare * (each + 1)
        parts, offset = each + upper, jnp.where(upper, edge, edge - spare)
        shared = offset // parts + 1 - (1 - offset % parts / parts) ** grading
        merged = edge + jnp.round((stretches - count) * jnp.maximum(1.5 * edge / count - 0.5, 0) ** 2)
        depth = jax.lax.stop_gradient(jnp.where(stretches <= count, shared, merged))
        last = jnp.maximum(self._threshold - stretches, 0.1)  # the lowest stretch ends at 1, or just below if narrow
        return (self._threshold - depth + jnp.maximum(depth - stretches + 1, 0) * (1 - last))[::-1]

    def _step(
        self, stream: ScaledInput, voltage: Array, elements: Array, degree: int, edges: Array, order: int
    ) -> InputStep:
        reachable = elements > 1
        crossings = self.tau * jnp.log(voltage / jnp.where(reachable, elements - 1, 1))
        lowest, highest = graded_edges(1)
        crossings = jnp.where(reachable, jnp.clip(crossings, lowest, highest), highest)[::-1]
        x, mass = masses(stream.pdf, jnp.append(edges, crossings), order)
        mass /= mass.sum()
        following = voltage * jnp.exp(-x / self.tau) + 1
        passed = (panels_before(edges, crossings) & (crossings > lowest)).sum(-1)
        fires = passed == len(elements)
        element = jnp.clip(
            passed - 1, len(elements) - 1 - (len(elements) - 1) // stream.stride.astype(int), len(elements) - 2
        )
        within = (following - elements[element]) / jnp.diff(elements)[element]
        basis = jnp.stack(lagrange(jnp.where(fires, 0, within), _lobatto(degree)))
        return InputStep(
            x, mass * fires, basis * (mass * ~fires), 1 + element * degree + np.arange(degree + 1)[:, None]
        )

    def _voltages(self, elements: Array, degree: int) -> Array:
        """1, the voltage after the first impulse, and then the nodes of the elements."""
        nodes = elements[:-1, None] + jnp.diff(elements)[:, None] * _lobatto(degree)[:-1]
        return jnp.concatenate([jnp.ones(1), nodes.ravel(), elements[-1:]])

    def moments(self, stream: ScaledInput, order: int) -> Array:
        """(1 − K₀) Mₙ = EXⁿ + Σ C(n, k) Kₖ Mₙ₋ₖ over 0 < k < n, where Kₖ weighs the step to a new voltage with xᵏ."""
        degree, elements = 6, self._elements(sized(stream.resolution, 16), stream.stride, 2)
        voltages, edges = self._voltages(elements, degree), stream.graded(64)

        def row(voltage: Array) -> Array:
            step = self._step(stream, voltage, elements, degree, edges, 4)
            x = jnp.where((step.survives != 0).any(0), step.x, 1)
            entries = (powers(x, order - 1)[:, None] * step.survives).sum(-2)
            return jnp.zeros((order, len(voltages))).at[:, step.columns].add(entries)

        kernels, interval = jax.vmap(row, out_axes=1)(voltages), stream.moments(order)
        visits = inverse(jnp.eye(len(voltages)) - kernels[0])
        found = [jnp.ones(len(voltages))]
        for n in range(1, order + 1):
            earlier = sum(float(math.comb(n, k)) * dot(kernels[k], found[n - k]) for k in range(1, n))
            found.append(dot(visits, interval[n] * found[0] + earlier))
        return jnp.where(self.count > 1, jnp.stack(found)[:, 0], powers(jnp.zeros(()), order))

    def transform(self, stream: ScaledInput, omega: Array) -> Array:
        degree, elements = 6, self._elements(sized(stream.resolution, 16), stream.stride, 2)
        voltages = self._voltages(elements, degree)

        def row(voltage: Array) -> tuple[Array, Array]:
            step = self._step(stream, voltage, elements, degree, stream.graded(512), 4)
            wave = jnp.exp(1j * omega * step.x)
            kernel = jnp.zeros(len(voltages), wave.dtype).at[step.columns].add((step.survives * wave).sum(-2))
            return kernel, (step.fires * wave).sum()

        kernel, fires = jax.vmap(row)(voltages)
        return jnp.where(self.count > 1, solve(jnp.eye(len(voltages)) - kernel, fires)[0], 1)

    def spectrum(self, stream: ScaledInput, lattice: Lattice, interval: Array, reach: Array) -> Array:
        """Within Tₙ the neuron only counts impulses, and there is nothing to solve."""
        return jax.lax.cond(
            reach <= self.initial_segment,
            lambda: convolution_power(interval, self.count - 1),
            lambda: self._solved(stream, lattice),
        )

    def _solved(self, stream: ScaledInput, lattice: Lattice) -> Array:
        degree, elements = 4, self._elements(sized(min(stream.resolution, 2), 12), stream.stride, 1.5)
        voltages, edges = self._voltages(elements, degree), jnp.append(stream.graded(64), lattice.cuts())

        def row(voltage: Array) -> tuple[Array, Array]:
            step = self._step(stream, voltage, elements, degree, edges, GAUSS_ORDER)
            nodes, shares = lattice.shares(step.x)
            entries = (step.survives[:, None] * shares).sum(-2)
            kernel = jnp.zeros((len(voltages), lattice.size)).at[step.columns[:, None], nodes].add(entries, mode="drop")
            return kernel, lattice.deposit(step.x, step.fires)

        kernel, fires = (jnp.moveaxis(lattice.spectrum(part), -1, 0) for part in jax.vmap(row)(voltages))
        return jax.vmap(solve)(jnp.eye(len(voltages)) - kernel, fires)[:, 0]
