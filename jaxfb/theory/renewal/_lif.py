"""The time that a leaky integrate-and-fire neuron takes to fire, from integral equations in its voltage.

Voltages are in jumps. From the voltage v just after an impulse, an input interval x leads to v·e^(−x/τ) + 1, and fires
the neuron if that is above the threshold θ. So the transform φ(v) of the time left obeys

    φ(v) = ∫ pⁱⁿ(x) e^(−zx) [1 if it fires, else φ(v·e^(−x/τ) + 1)] dx,

and L{q} = φ(1). It is solved by collocation, on polynomial elements that break at θ − 1, θ − 2, ..., where φ bends.
"""

import functools
import math
from typing import ClassVar, NamedTuple

import numpy as np
from jax import Array

from ...model._parameters import Parameter
from ..numerics._arrays import binned, cond, is_plain, remembered, stop_gradient, xp
from ..numerics._lattice import GAUSS_ORDER, Lattice
from ..numerics._linear import dot, inverse, solve, sum_of_products
from ..numerics._quadrature import HIGHEST, LOWEST, NEVER, lagrange, masses, panels_before, powers, sized
from ._firing import FiringLaw, convolution_power
from ._stream import ScaledInput


class InputStep(NamedTuple):
    """One input interval from each voltage, as masses shaped (voltages, order, panels), and the nodes it leads to."""

    x: Array
    fires: Array
    survives: Array  # by node of the element first
    entries: Array  # in the flat matrix from voltage to voltage; by node of the element, voltage and panel

    def kernel(self, weights: Array) -> Array:
        """That matrix, with the masses weighted. The `weights` may have further axes first."""
        size = len(self.x)
        sums = binned(sum_of_products(self.survives, weights[..., None, :, :, :]), self.entries, size**2)
        return sums.reshape(*sums.shape[:-1], size, size)


@functools.cache
def _lobatto(degree: int) -> np.ndarray:
    inner = np.polynomial.legendre.Legendre.basis(degree).deriv().roots().real
    return (np.concatenate([[-1], inner, [1]]) + 1) / 2


def leaky_segment(tau: Array, ratio: Array, count: Parameter) -> Array:
    """Tₙ = τ log((n − 1)/(θ − 1))."""
    leaks = ratio > 1
    return xp.where(leaks, tau * xp.log(xp.maximum(count - 1, 1) / xp.where(leaks, ratio - 1, 1)), NEVER)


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
        return (xp.where(self.count == 2, self.initial_segment, NEVER),)

    @property
    def _threshold(self) -> Array:
        """A harmless value where one impulse is enough, and there is nothing to solve."""
        return xp.where(self.count > 1, self.ratio, 1.5)

    def _elements(self, most: int, stride: Array, grading: float) -> Array:
        """Rising edges. The n − 1 stretches between the bends share the elements, narrowest just above each bend.

        If there are too many stretches, the elements far below the threshold take several each. Those that
        the `stride` leaves out stay at the bottom in JAX, with no width.
        """
        count = most // stride
        most = int(count) if is_plain() else most
        stretches, edge = xp.maximum(self.count - 1, 1), xp.minimum(np.arange(most + 1.0), count)
        each, spare = xp.maximum(count // stretches, 1), count % stretches
        upper = edge < spare * (each + 1)
        parts, offset = each + upper, xp.where(upper, edge, edge - spare)
        shared = offset // parts + 1 - (1 - offset % parts / parts) ** grading
        merged = edge + xp.round((stretches - count) * xp.maximum(1.5 * edge / count - 0.5, 0) ** 2)
        depth = stop_gradient(xp.where(stretches <= count, shared, merged))
        last = xp.maximum(self._threshold - stretches, 0.1)  # the lowest stretch ends at 1, or just below if narrow
        return (self._threshold - depth + xp.maximum(depth - stretches + 1, 0) * (1 - last))[::-1]

    def _step(self, stream: ScaledInput, elements: Array, degree: int, edges: Array, order: int) -> InputStep:
        voltages, reachable = self._voltages(elements, degree)[:, None], elements > 1
        crossings = self.tau * xp.log(voltages / xp.where(reachable, elements - 1, 1))
        crossings = xp.where(reachable, xp.clip(crossings, LOWEST, HIGHEST), HIGHEST)[:, ::-1]
        x, mass = masses(stream.pdf, xp.hstack([xp.tile(edges, (len(voltages), 1)), crossings]), order)
        mass /= mass.sum((1, 2), keepdims=True)
        following = voltages[..., None] * xp.exp(-x / self.tau) + 1
        passed = (panels_before(edges, crossings) & (crossings > LOWEST)[:, None]).sum(-1)[:, None]
        fires, last = passed == len(elements), len(elements) - 1
        element = xp.clip(passed - 1, 0 if is_plain() else last - last // stream.stride.astype(int), last - 1)
        within = (following - elements[element]) / xp.diff(elements)[element]
        basis = lagrange(xp.where(fires, 0, within), _lobatto(degree))
        first = len(voltages) * xp.arange(len(voltages))[:, None] + 1 + element[:, 0] * degree
        return InputStep(x, mass * fires, basis * (mass * ~fires), first + np.arange(degree + 1)[:, None, None])

    def _voltages(self, elements: Array, degree: int) -> Array:
        """1, the voltage after the first impulse, and then the nodes of the elements."""
        nodes = elements[:-1, None] + xp.diff(elements)[:, None] * _lobatto(degree)[:-1]
        return xp.concatenate([xp.ones(1), nodes.ravel(), elements[-1:]])

    def moments(self, stream: ScaledInput, order: int) -> Array:
        """(1 − K₀) Mₙ = EXⁿ + Σ C(n, k) Kₖ Mₙ₋ₖ over 0 < k < n, where Kₖ weighs the step to a new voltage with xᵏ."""
        elements = self._elements(sized(stream.resolution, 16), stream.stride, 2)
        step = self._step(stream, elements, 6, stream.graded(64), 4)
        kernels = step.kernel(powers(xp.where((step.survives != 0).any(0), step.x, 1), order - 1))
        interval, visits = stream.moments(order), inverse(xp.eye(len(step.x)) - kernels[0])
        found = [xp.ones(len(step.x))]
        for n in range(1, order + 1):
            earlier = sum(float(math.comb(n, k)) * dot(kernels[k], found[n - k]) for k in range(1, n))
            found.append(dot(visits, interval[n] * found[0] + earlier))
        return xp.where(self.count > 1, xp.stack(found)[:, 0], powers(xp.zeros(()), order))

    @remembered
    def _step_for_waves(self, stream: ScaledInput) -> InputStep:
        elements = self._elements(sized(stream.resolution, 16), stream.stride, 2)
        return self._step(stream, elements, 6, stream.graded(512), 4)

    def transform(self, stream: ScaledInput, omega: Array) -> Array:
        step = self._step_for_waves(stream)
        wave = xp.exp(1j * omega * step.x)
        found = solve(xp.eye(len(wave)) - step.kernel(wave), (step.fires * wave).sum((1, 2)))
        return xp.where(self.count > 1, found[0], 1)

    def spectrum(self, stream: ScaledInput, lattice: Lattice, interval: Array, reach: Array) -> Array:
        """Within Tₙ the neuron only counts impulses, and there is nothing to solve."""
        return cond(
            reach <= self.initial_segment,
            lambda: convolution_power(interval, self.count - 1),
            lambda: self._solved(stream, lattice),
        )

    def _solved(self, stream: ScaledInput, lattice: Lattice) -> Array:
        elements = self._elements(sized(min(stream.resolution, 2), 12), stream.stride, 1.5)
        step = self._step(stream, elements, 4, xp.append(stream.graded(64), lattice.cuts()), GAUSS_ORDER)
        (nodes, shares), size = lattice.shares(step.x), len(step.x)

        def spectra(mass: Array, entries: Array, count: int) -> Array:
            """By frequency and entry."""
            index = xp.where(nodes < lattice.size, entries[..., None, :] * lattice.size + nodes, count * lattice.size)
            weights = binned(sum_of_products(mass[..., None, :, :], shares), index, count * lattice.size)
            return lattice.spectrum(weights.reshape(count, -1)).T

        kernel = spectra(step.survives, step.entries, size**2).reshape(-1, size, size)
        fires = spectra(step.fires, xp.arange(size)[:, None], size)
        return solve(xp.eye(size) - kernel, fires[..., None])[:, 0, 0]
