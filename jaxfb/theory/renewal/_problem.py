"""One model as the solver sees it: in units of the mean input interval, with the neuron reduced to its firing law."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
from jax import Array

from ...model._model import Model, excites_itself
from ...model._neurons import LIF, Binding, Neuron, PerfectIntegrator, impulses_to_fire
from ...model._parameters import Parameter
from ..numerics._arrays import Struct, remembered, stop_gradient, xp
from ..numerics._lattice import Lattice
from ..numerics._quadrature import Density, instant, moments_of_sum, sized
from ..numerics._weights import Arrival, Effect, Powers, Weights
from ._firing import Coincidence, Counting, FiringLaw, binding_law
from ._lif import Leaky
from ._stream import PointMasses, ScaledInput, moments
from ._supplied import FreeLaw, Supplied


class FreeMoments(NamedTuple):
    """The means of some weights, such as powers: of an input interval, of q, and of p⁰ less refractoriness."""

    interval: Array
    firing: Array
    free: Array


class FreeSpectra(NamedTuple):
    """On one lattice: pⁱⁿ, q, and, after refractoriness, p⁰ and the rate V of impulses taken in without firing."""

    interval: Array
    firing: Array
    free: Array
    silent: Array


def firing_of(neuron: Neuron, rate: Array) -> FiringLaw | None:
    """The firing law of a neuron that has one. A subclass may fire by another rule, and so has none."""
    if type(neuron) is Binding and neuron.threshold == 2:
        return Coincidence(xp.asarray(neuron.tau * rate))
    if type(neuron) is PerfectIntegrator or (type(neuron) is Binding and neuron.threshold == 1):
        return Counting(_impulses(neuron))
    if type(neuron) is LIF:
        return Leaky(xp.asarray(neuron.tau * rate), xp.asarray(neuron.threshold / neuron.jump), _impulses(neuron))
    return None


def _impulses(neuron: Neuron) -> Array:
    return stop_gradient(xp.asarray(impulses_to_fire(neuron), float))


class RenewalProblem(Struct):
    """Times are in units of 1/`rate`, the mean input interval. Every spike leaves the input in the same state."""

    stream: ScaledInput
    neuron: FiringLaw | Supplied
    rate: Array
    refractory: Array
    line: Array | None  # Δ − r, the part of the delay in which the impulse can act
    excitatory: bool = eqx.field(static=True)

    phases: ClassVar[int] = 1
    undisturbed: ClassVar[bool] = False  # it always has input

    @classmethod
    def of(
        cls, model: Model, line: Parameter | None, p0: FreeLaw | None, stride: Array, resolution: float
    ) -> "RenewalProblem":
        """`line` is in seconds."""
        rate = xp.asarray(model.input.rate)
        refractory = model.neuron.refractory * rate
        neuron = firing_of(model.neuron, rate) if p0 is None else Supplied(p0, rate, refractory)
        assert neuron is not None
        stream, excitatory = ScaledInput.of(model.input, stride, resolution), excites_itself(model)
        return cls(stream, neuron, rate, refractory, None if line is None else line * rate, excitatory)

    @property
    def window(self) -> Array:
        assert self.line is not None
        return self.line

    @property
    def stride(self) -> Array:
        return self.stream.stride

    @property
    def resolution(self) -> float:
        return self.stream.resolution

    @property
    def lattice_size(self) -> int:
        return sized(self.stream.resolution, *self.neuron.lattice_sizes)

    def lattice(self, size: int | None = None) -> Lattice:
        return Lattice.over(self.window, self.stream.stride, size or self.lattice_size, instant())

    @property
    def sampling_error(self) -> Array | float:
        """The relative standard error of a measured p⁰."""
        return self.neuron.law.stderr if isinstance(self.neuron, Supplied) else 0.0

    def defect(self, struck: Array | None = None) -> Array:
        """The error that no grid removes, of densities that do not integrate to 1."""
        supplied = self.neuron.defect(self.stream) if isinstance(self.neuron, Supplied) else 0
        return stop_gradient(self.stream.defect() + supplied)

    def free_moments(self, wait: Density, order: int) -> FreeMoments:
        """p⁰ = e ∗ q, where e is the density of the `wait` for the first impulse after refractoriness."""
        interval = self.stream.moments(order)
        first = interval if self.stream.memoryless else moments(wait, self.stream.edges, order)
        if isinstance(self.neuron, Supplied):
            return FreeMoments(interval, *self.neuron.moments(self.stream, first))
        firing = self.neuron.moments(self.stream, order)
        return FreeMoments(interval, firing, moments_of_sum(first, firing))

    @remembered
    def _wait_for_waves(self, wait: Density) -> PointMasses:
        return PointMasses.of(wait, self.stream.wave_edges)

    @remembered
    def _supplied_for_waves(self, neuron: Supplied) -> PointMasses:
        return PointMasses.of(neuron.pdf, xp.append(neuron.edges(self.stream), self.stream.wave_edges))

    def _means(self, wait: Density, weights: Weights) -> FreeMoments:
        if isinstance(weights, Powers):
            return self.free_moments(wait, weights.order)
        stream, omega = self.stream, weights.omega
        interval = stream.transform(omega)
        first = interval if stream.memoryless else self._wait_for_waves(wait).transform(omega)
        if isinstance(self.neuron, Supplied):
            firing = self._supplied_for_waves(self.neuron).transform(omega) / first
        else:
            firing = self.neuron.transform(stream, omega)
        return FreeMoments(interval[None], firing[None], (first * firing)[None])

    def free_means(self, weights: Weights) -> Array:
        return self._means(self.stream.wait(self.refractory), weights).free[:, None, None]

    def struck(self, sigma: Array) -> Array:
        """The chance that an excitatory impulse at σ ends the ISI. An input would do so too, so it is p⁰(σ) (E 11)."""
        if not self.excitatory or not self.stream.memoryless:
            return xp.zeros_like(sigma)
        acts, sigma = sigma >= 0, xp.where(sigma < 0, 0, sigma)
        second = sigma * xp.exp(-sigma)  # the density of the second input impulse
        if isinstance(self.neuron, Supplied):  # covered for σ > 0 only if that impulse is sure to fire it
            return acts * second
        if isinstance(self.neuron, Coincidence):
            return acts * xp.where(sigma > self.neuron.tau, binding_law(sigma, self.neuron.tau), second)
        return acts * ((self.neuron.impulses == 1) * xp.exp(-sigma) + (self.neuron.impulses == 2) * second)

    def arrival(self, lattice: Lattice) -> Arrival:
        wait = self.stream.wait(self.refractory)
        spectra = self.free_spectra(wait, lattice, self.window)
        silent, free = lattice.weights(xp.stack([spectra.silent, spectra.free]))

        def inhibited(weights: Weights) -> Effect:
            """A (3), as it grows with s: ∂p(t|s)/∂s = V(s) (pⁱⁿ ∗ q − q)(t − s) + p⁰(s) (δ − q)(t − s).

            V is the rate of input impulses that the neuron takes in without firing (A 8): one at s is now wiped out,
            which costs one more input interval. And a spike at s that inhibition has spared ends the ISI there.
            """
            means, time, at_once = self._means(wait, weights), weights.at(lattice.nodes), weights.at(xp.zeros(()))
            wiped = weights.of_sum(means.interval - at_once, means.firing)
            response = silent * weights.of_sum(wiped, time) - free * weights.of_sum(means.firing - at_once, time)
            return Effect(means.free, xp.zeros_like(means.free), response)

        def excited(weights: Weights) -> Effect:
            """E (14) for any delay: p(t|s) = p⁰(s) δ(t − s) + V(s) q(t − s) from s on, as it grows with s.

            V(s) is also the chance that the neuron is at rest. It falls by V, and rises by the impulses forgotten.
            """
            means, at_once = self._means(wait, weights), weights.at(xp.zeros(()))
            time, slope = weights.at(lattice.nodes), weights.slope(lattice.nodes)
            change = -silent
            if isinstance(self.neuron, Coincidence):
                tau = self.neuron.tau
                forgotten = xp.exp(-tau) * lattice.weights(spectra.silent * lattice.shift(tau))
                change += xp.where(self.window <= tau, 0, forgotten)
            response = change * weights.of_sum(means.firing - at_once, time)
            response += free * slope + silent * weights.of_sum(means.firing, slope)
            return Effect(means.free, means.firing - means.free, response)

        def effect(weights: Weights) -> Effect:
            return jax.tree.map(lambda part: part[:, None, None], (excited if self.excitatory else inhibited)(weights))

        return Arrival(free[None, None], effect, self.struck(self.window)[None])

    def quiet_spikes(self, lattice: Lattice) -> tuple[Array, Array]:
        """There are none, since this neuron fires only at an impulse."""
        return xp.zeros(lattice.size), xp.zeros(())

    def free_spectra(self, wait: Density, lattice: Lattice, reach: Array) -> FreeSpectra:
        """L{p⁰} = L{e} L{q} (A 4) and L{V} = (L{e} − L{p⁰})/(1 − L{pⁱⁿ}) (A 8), for times up to `reach`."""
        interval = lattice.project(self.stream.pdf, self.stream.edges)
        first = interval if self.stream.memoryless else lattice.project(wait, self.stream.edges)
        if isinstance(self.neuron, Supplied):
            firing, free = self.neuron.spectra(self.stream, lattice, wait)
        else:
            firing = self.neuron.spectrum(self.stream, lattice, interval, reach)
            free = first * firing
        return FreeSpectra(interval, firing, free, (first - free) / (1 - interval))
