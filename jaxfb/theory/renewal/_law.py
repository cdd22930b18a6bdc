"""The ISI law given the time to live, p(t | s), for one neuron and input and every delay."""

import numpy as np
from jax import Array

from ..numerics._arrays import Struct, only_where, xp
from ..numerics._lattice import Lattice
from ..numerics._quadrature import instant, masses, sized, tanh_sinh
from ..numerics._tables import DensityTable, tabulate
from ._firing import Coincidence, binding_law
from ._problem import RenewalProblem
from ._supplied import Supplied

SPREADS = 40  # standard deviations past the mean, beyond which an ISI has no mass left


class RenewalLaw(Struct):
    """Times are in mean input intervals and count from the end of refractoriness: y for an ISI, σ for a time to live.

    With `cumulative`, a method gives the CDF, atoms included, in place of the density.
    """

    problem: RenewalProblem
    mean: Array  # of p⁰, with refractoriness
    free_table: DensityTable  # p⁰
    renewals: DensityTable  # u = p⁰ + p⁰ ∗ p⁰ + ...
    firing: DensityTable | None  # q
    silent: DensityTable | None  # V
    wiped: DensityTable | None  # pⁱⁿ ∗ q − q

    @classmethod
    def of(cls, problem: RenewalProblem) -> "RenewalLaw":
        stream, neuron = problem.stream, problem.neuron
        wait = stream.wait(problem.refractory)
        _, mean, second = problem.free_moments(wait, 2).free
        x, mass = masses(stream.pdf, stream.edges, 3)
        longest_input = xp.where(mass > 1e-11, x, 0).max()
        horizon = mean + SPREADS * xp.sqrt(second - mean**2) + longest_input + 8 * problem.refractory
        count = 5 if not stream.memoryless and problem.line is not None else 2 + problem.excitatory

        def spectra(lattice: Lattice, reach: Array) -> Array:
            interval, firing, free, silent = problem.free_spectra(wait, lattice, reach)
            renewals = free / (1 - free * lattice.shift(problem.refractory))
            return xp.stack([free, renewals, firing, silent, (interval - 1) * firing][:count])

        tables = tabulate(
            spectra,
            2 * problem.lattice_size,
            stream.stride,
            horizon,
            xp.asarray(neuron.initial_segment),
            neuron.breaks,
        )
        return cls(problem, mean + problem.refractory, *tables, *[None] * (5 - count))

    def _read(self, table: DensityTable | None, y: Array, cumulative: bool) -> Array:
        assert table is not None
        return table.mass(y) if cumulative else xp.where(y < table.horizon, table.density(y), 0)

    def free(self, y: Array, cumulative: bool = False) -> Array:
        """p⁰."""
        neuron = self.problem.neuron
        if isinstance(neuron, Coincidence) and self.problem.stream.memoryless:
            return xp.where(y > 0, binding_law(y, neuron.tau, cumulative), 0)
        if isinstance(neuron, Supplied) and not cumulative:
            return xp.where(y > 0, neuron.pdf(xp.where(y > 0, y, 1)), 0)
        return self._read(self.free_table, y, cumulative)

    def spikes_within(self, y: Array) -> Array:
        """The mean number of spikes without feedback up to y after the refractoriness of a first one."""
        return self.renewals.mass(self._from_zero(y)) + xp.maximum(y - self.renewals.horizon, 0) / self.mean

    def defect(self) -> Array:
        return self.problem.defect()

    def unfollowed(self) -> float:
        """No spike comes without an impulse, so none is left out."""
        return 0.0

    def sharpened(self) -> "RenewalLaw":
        """The law itself, since it has no atom but that of the line, which `atom` gives."""
        return self

    def atom(self, sigma: Array) -> Array:
        """The chance that the excitatory impulse itself ends the ISI."""
        return self.problem.struck(sigma)

    def atoms(self) -> tuple[Array, Array]:
        """The places and masses of the atoms of the stationary ISI."""
        if self.problem.line is None:
            return xp.zeros(1), xp.zeros(1)
        window = self.problem.window
        return window[None], (self.atom(window) / (1 + self.spikes_within(window)))[None]

    def _from_zero(self, time: Array) -> Array:
        """A time of 0 or more. 0 itself becomes an instant, to have the slope that follows it, if that is finite."""
        finite = self.problem.stream.pdf(xp.asarray(instant())) < 10  # a density of mean 1 is larger only at a pole
        return xp.where(time < 0, 0, time + (time == 0) * finite * instant())

    def given(self, y: Array, sigma: Array, cumulative: bool = False) -> Array:
        """p(t | s), without its atom if it is a density. Before s, and if s is within refractoriness, it is p⁰."""
        acts, free = (sigma >= 0) & (y >= sigma), self.free(y, cumulative)
        return xp.where(acts, self._after(y, self._from_zero(sigma), free, cumulative), free)

    def _after(self, y: Array, sigma: Array, free: Array, cumulative: bool) -> Array:
        if not self.problem.excitatory and not self.problem.stream.memoryless:
            return free + self._inhibited(y, xp.minimum(sigma, y), None, cumulative, ())
        fired = self.free(sigma, cumulative=True) + self.atom(sigma)
        if self.problem.excitatory:  # E 14
            return cumulative * fired + (1 - fired) * self._read(self.firing, y - sigma, cumulative)
        return cumulative * fired + (1 - fired) * self.free(y - sigma, cumulative)  # C 7; D 11

    def _inhibited(self, y: Array, end: Array, top: Array | None, cumulative: bool, cuts: tuple[Array, ...]) -> Array:
        """A (3), less p⁰: ∫ [V(x) (pⁱⁿ ∗ q − q)(y − x) + p⁰(x) (δ − q)(y − x)] weight(x) dx from 0 to `end`.

        The weight is 1, or with a `top` the number of spikes between `top` − `end` and `top` − x.
        """
        x, rest, weights = self._nodes(y, xp.zeros_like(end), end, cuts)

        def integrand(x: Array, rest: Array) -> Array:
            wiped, firing = (self._read(table, rest, cumulative) for table in (self.wiped, self.firing))
            return self._read(self.silent, x, False) * wiped + self.free(x) * (cumulative - firing)

        if top is not None:
            spikes = only_where(weights != 0, self.spikes_within, top[..., None, None] - x)
            weights = weights * (spikes - self.spikes_within(top - end)[..., None, None])
        return (only_where(weights != 0, integrand, x, rest) * weights).sum((-2, -1))

    def _nodes(self, y: Array, start: Array, end: Array, cuts: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        """Nodes x, y − x and weights, on two last axes, for panels that break wherever a function of either does."""
        y, start, end, *extra = xp.broadcast_arrays(y, start, xp.maximum(start, end), *cuts)
        breaks = [time + 0 * y for time in self.problem.neuron.breaks]
        edges = xp.stack([start, end, *breaks[:1], *(y - time for time in breaks), *extra], axis=-1)
        edges = xp.sort(
            xp.where(
                edges < start[..., None], start[..., None], xp.where(edges > end[..., None], end[..., None], edges)
            )
        )[..., None]
        low, high = edges[..., :-1, :], edges[..., 1:, :]
        rough = 6 if isinstance(self.problem.neuron, Supplied) else 1  # its kinks may be anywhere
        nodes, fine = tanh_sinh(rough * sized(self.problem.stream.resolution, 64, 48))
        weights = xp.where(self.problem.stream.stride > 1, 2 * fine * (np.arange(len(fine)) % 2), fine)
        rest = y[..., None, None] - high + (high - low) * nodes[::-1]
        return low + (high - low) * nodes, rest, (high - low) * weights

    def averaged(self, y: Array, window: Array, cumulative: bool = False) -> Array:
        """∫ u(window − σ) [p(t | s) − p⁰(t)] dσ over 0 < σ < window: what the later spikes of a cycle add to p⁰."""
        r = self.problem.refractory
        top = self._from_zero(window - r)  # the later spikes come after refractoriness
        end = xp.where(y < 0, 0, xp.minimum(y, top))
        cuts = (top - r, *(top - time for time in self.problem.neuron.breaks[:1]))
        if not self.problem.stream.memoryless:
            if self.problem.excitatory:  # covered only where the window is empty
                return xp.zeros_like(end)
            return self._inhibited(y, end, top, cumulative, cuts)
        sigma, _, weights = self._nodes(y, xp.zeros_like(end), end, cuts)

        def integrand(sigma: Array, y: Array, top: Array, free: Array) -> Array:
            return (self._after(y, sigma, xp.zeros(()), cumulative) - free) * self.renewals.density(top - sigma)

        others = (part[..., None, None] for part in (y, top, self.free(y, cumulative)))
        added = (only_where(weights != 0, integrand, sigma, *others) * weights).sum((-2, -1))
        if self.problem.excitatory and not cumulative:
            added += self.renewals.density(top - y) * self.atom(y)
        return added

    def stationary(self, y: Array, cumulative: bool = False) -> Array:
        """p(t) = ∫ p(t | s) f(s) ds (A 9, 10; C 12; D 14; E 18)."""
        free = self.free(y, cumulative)
        if self.problem.line is None:
            return free
        window = xp.broadcast_to(self.problem.window, np.shape(y))
        change = self.given(y, window, cumulative) - free + self.averaged(y, window, cumulative)
        return free + change / (1 + self.spikes_within(self.problem.window))
