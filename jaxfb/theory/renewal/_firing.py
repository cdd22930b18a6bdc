"""How long a neuron takes to fire, counted from the impulse that finds it at rest.

The law q of that time is all that the theory needs of a neuron. It is the ISI law with instantaneous excitatory
feedback, and the law without feedback is p⁰ = pⁱⁿ ∗ q (A 4). Times are in mean input intervals.
"""

import abc
import functools
import math
from typing import ClassVar

import numpy as np
from jax import Array

from ..numerics._arrays import Struct, is_plain, remembered, set_at, xp
from ..numerics._lattice import GAUSS_ORDER, Lattice
from ..numerics._quadrature import NEVER, masses, moments_of_sum, panels_before, powers
from ._stream import PointMasses, ScaledInput, partial_moments

TERMS = 40  # of the sums in `binding_law`


class FiringLaw(Struct):
    """The law q for one kind of neuron."""

    lattice_sizes: ClassVar[tuple[int, int]] = (1024, 256)  # in double and in single precision

    @property
    @abc.abstractmethod
    def impulses(self) -> Array | float:
        """n, the fewest impulses that fire the neuron."""

    @property
    @abc.abstractmethod
    def initial_segment(self) -> Array | float:
        """Tₙ: any n impulses within this time fire the neuron (C 15)."""

    @abc.abstractmethod
    def moments(self, stream: ScaledInput, order: int) -> Array:
        """The moments of q, from order 0."""

    @abc.abstractmethod
    def transform(self, stream: ScaledInput, omega: Array) -> Array:
        """The mean of e^(iωt) under q."""

    @abc.abstractmethod
    def spectrum(self, stream: ScaledInput, lattice: Lattice, interval: Array, reach: Array) -> Array:
        """The spectrum of q for times up to `reach`, given that of the input `interval`."""

    @property
    def breaks(self) -> tuple[Array, ...]:
        """Times at which q jumps or bends sharply."""
        return ()


def convolution_power(spectrum: Array, count: Array | float) -> Array:
    """The spectrum of a sum of `count` independent times."""
    return xp.exp(count * xp.log(xp.where(xp.abs(spectrum) > 1e-18, spectrum, 1e-18)))


class Counting(FiringLaw):
    """The perfect integrator, which fires at impulse number `count`."""

    count: Array

    @property
    def impulses(self) -> Array:
        return self.count

    @property
    def initial_segment(self) -> float:
        return NEVER

    def moments(self, stream: ScaledInput, order: int) -> Array:
        """Of a sum of m intervals: Σⱼ C(m, j) Dⱼ, where Dⱼ collects the terms in which j given intervals all occur."""
        occurring = set_at(stream.moments(order), 0, 0)
        total = terms = powers(xp.zeros(()), order)
        for j in range(order):
            terms = moments_of_sum(terms, occurring) * (self.count - 1 - j) / (j + 1)
            total += terms
        return total

    def transform(self, stream: ScaledInput, omega: Array) -> Array:
        return convolution_power(stream.transform(omega), self.count - 1)

    def spectrum(self, stream: ScaledInput, lattice: Lattice, interval: Array, reach: Array) -> Array:
        return convolution_power(interval, self.count - 1)


class Coincidence(FiringLaw):
    """The binding neuron of threshold 2, which fires at the first input interval of at most `tau`."""

    tau: Array

    @property
    def impulses(self) -> float:
        return 2.0

    @property
    def initial_segment(self) -> Array:
        return self.tau

    @property
    def breaks(self) -> tuple[Array, ...]:
        return self.tau, 2 * self.tau

    def _intervals(self, stream: ScaledInput, edges: Array, order: int) -> tuple[Array, Array]:
        """Input intervals x, with the masses of those up to τ and of the longer ones along a first axis.

        The panels are graded below τ, since the chance of a short interval matters however small it is.
        """
        tau = xp.minimum(self.tau, stream.edges[-1])
        edges = xp.append(edges, tau * 0.75 ** xp.arange(1, 8))
        x, mass = masses(stream.pdf, xp.append(edges, tau), order)
        short = panels_before(edges, tau[None])[:, 0]
        return x, xp.stack([mass * short, mass * ~short]) / mass.sum()

    def moments(self, stream: ScaledInput, order: int) -> Array:
        """P(X ≤ τ) qₙ = EXⁿ + Σ C(n, k) E[Xᵏ; X > τ] qₙ₋ₖ over 0 < k < n."""
        x, sides = self._intervals(stream, stream.edges, 6)
        short, long = (partial_moments(x, mass, order) for mass in sides)
        found = [xp.ones(())]
        for n in range(1, order + 1):
            earlier = sum(float(math.comb(n, k)) * long[k] * found[n - k] for k in range(1, n))
            found.append((short[n] + long[n] + earlier) / short[0])
        return xp.stack(found)

    @remembered
    def _short_for_waves(self, stream: ScaledInput) -> PointMasses:
        x, (short, _) = self._intervals(stream, xp.append(stream.edges, stream.wave_edges), 6)
        return PointMasses(x, short).trimmed()

    def transform(self, stream: ScaledInput, omega: Array) -> Array:
        short = self._short_for_waves(stream).transform(omega)
        return short / (1 - stream.transform(omega) + short)

    def spectrum(self, stream: ScaledInput, lattice: Lattice, interval: Array, reach: Array) -> Array:
        """L{q} = L{pⁱⁿ; t ≤ τ}/(1 − L{pⁱⁿ; t > τ}) (A 27). Within τ it is pⁱⁿ, whose lattice has no jump to blur."""
        x, sides = self._intervals(stream, xp.append(lattice.cuts(), stream.edges), GAUSS_ORDER)
        short, long = lattice.spectrum(lattice.deposit(x, sides))
        return xp.where(reach <= self.tau, interval, short / (1 - long))


def binding_law(y: Array, tau: Array, cumulative: bool = False) -> Array:
    """p⁰ or its CDF for the binding neuron of threshold 2 with Poisson input, in units of 1/λ (B 1–3).

    The neuron survives k impulses if they all lie more than τ apart, so P⁰(y) = e⁻ʸ Σ (y − (k − 1)τ)₊ᵏ/k!. Both
    results are summed as positive differences of such terms. Far out, the slowest pole of the transform is exact to
    rounding: P⁰ = exp(w − (1 − w/τ)y)/(1 + w), where w·eʷ = τ.
    """
    near, far = xp.clip(y, 1e-18, TERMS * tau), y > TERMS * tau
    terms = (
        int(np.fmin(np.max(near, initial=0, where=~far) / tau + 2, TERMS)) if is_plain() else TERMS
    )  # the rest are 0
    k = np.arange(1.0, terms + 1).reshape(-1, *[1] * np.ndim(y))
    log_factorial, room = np.cumsum(np.log(k), 0), near - (k - 1) * tau

    def difference(room: Array, less: Array | np.ndarray | None) -> Array:
        """Σ e⁻ʸ [room₊ᵏ − (room − less)₊ᵏ]/k!"""
        size, share = xp.where(room > 0, room, 1), room > 0
        if less is not None:
            both = room > less
            share = xp.where(both, -xp.expm1(k * xp.log1p(-xp.where(both, less / size, 0))), share)
        return (xp.exp(k * xp.log(size) - log_factorial - near) * share).sum(0)

    w = xp.log1p(tau)
    for _ in range(6):
        w = w * (1 + xp.log(tau / w)) / (1 + w)
    decay = -xp.expm1(-w)
    exponent = xp.where(far, w - xp.log1p(w) - decay * y, 0)
    if not cumulative:
        return xp.where(far, decay * xp.exp(exponent), difference(room, tau))
    small = xp.minimum(near, 4)  # below it, over `TERMS` impulses have no chance
    more = functools.reduce(lambda total, j: (1 + total) * (small / j), range(TERMS, terms, -1), 0 * small)
    early = difference(near, (k - 1) * tau) + more * xp.exp(terms * xp.log(small) - log_factorial[-1] - small)
    return xp.where(far, -xp.expm1(exponent), xp.where(y < 4, early, -xp.expm1(-near) - difference(room, None)))
