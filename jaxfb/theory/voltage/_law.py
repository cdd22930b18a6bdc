"""The ISI law given the time to live, p(t | s) = e^(Gs) J e^(G(t − s)) f, tabulated once for every delay."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from ..numerics._arrays import Struct, is_plain, only_where, scan, stop_gradient, xp
from ..numerics._exponential import TimeGrid
from ..numerics._lattice import Lattice
from ..numerics._linear import bilinear, dot, small_inverse, small_product
from ..numerics._quadrature import NEVER, epsilon, legendre_rule, rounded_up, sized, thinned
from ..numerics._tables import DensityTable, tabulate
from ..numerics._weights import Powers
from ._problem import Propagator, VoltageProblem

DECAYS = 36  # of the longest mean time to a spike, beyond which an ISI has no mass left
LEVELS = 17  # doublings of the time; each doubling of the resolution adds four, which an almost silent neuron needs
LONGEST_STEP = 8.0  # a longer first one passes over the start of an ISI on both grids alike
FINENESS = 1.5  # a density needs more cells than a mean
QUIET_SPIKES = 32  # the most spikes in a row without any impulse that are followed within one delay
PANELS, GAUSS_ORDER = 32, 4  # of the integral over the time to live


class LawTables(NamedTuple):
    """The tables from which p(t | s), or the chance of an ISI longer than t, is read. Times come first."""

    free: Array  # for `Propagator.free`
    hit: Array  # by arrival, time since then and starting phase: of the paths that an impulse reached before the line
    from_state: Array  # by time, entry of the state and phase; with J in it if the line's impulse is of random size
    from_state_quietly: Array  # its part that the exact quiet path replaces


class VoltageLaw(Struct):
    """Times count from the end of refractoriness: y for an ISI, σ for a time to live.

    With `cumulative`, a method gives the CDF, atoms included, in place of the density. Private methods keep a last
    axis for the phase of the input at the spike before.
    """

    problem: VoltageProblem
    propagator: Propagator
    grid: TimeGrid
    mean: Array  # of p⁰, with refractoriness
    starts: Array  # the law of the phase at the start of a cycle
    tables: tuple[LawTables, LawTables]
    hit_survivors: Array  # by time and two phases, the chance to have been reached by an impulse and not have fired
    strikes: Array | None  # for `Propagator.struck`
    renewals: list[DensityTable]  # u = p⁰ + p⁰ ∗ p⁰ + ... by phase, without the `quiet_spikes`
    quiet_spikes: tuple[
        Array, Array
    ]  # the times, and the masses by phase, of the spikes of a cycle that no impulse reaches
    sharp: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(cls, problem: VoltageProblem, starts: Array) -> "VoltageLaw":
        propagator, membrane = problem.propagator(FINENESS if problem.phases <= 2 else 1), problem.membrane
        operators, means = propagator.operators, propagator.means(Powers(1))
        longest = (means.whole[1].sum(-1) * operators.one.sum(-1)).max()
        levels = LEVELS + 4 * max(round(np.log2(problem.resolution)), 0)
        first = rounded_up(DECAYS * longest) * problem.stride / 2**levels
        grid = TimeGrid(first, problem.stride, sized(problem.resolution, 48 if membrane.driven else 32), levels)
        whole = xp.stack([operators.firing.sum(-1), operators.one.sum(-1)], -1)
        quiet = xp.stack([operators.quiet_firing.sum(-1), propagator.quiet_endings().sum(-1)], -1)
        run, (later, later_quietly) = propagator.run_both_ways(grid, xp.stack([whole, quiet]))
        rates = dot(run.rows, operators.firing) - membrane.moves * dot(run.quiet_rows, operators.quiet_firing)
        frees, hit = (rates, propagator.free_tails(run)), run.rows - run.quiet_rows

        def tables(kind: int) -> LawTables:
            if operators.kick is None:
                return LawTables(frees[kind], *xp.zeros(3))
            kicked, shape = dot(later[:, kind], operators.kick.T), (len(later), membrane.phases, -1)
            from_state = (kicked if membrane.kick is None else later[:, kind]).reshape(shape).mT.copy()
            return LawTables(
                frees[kind], dot(hit, kicked.T).mT.copy(), from_state, later_quietly[:, kind].reshape(shape).mT.copy()
            )

        period = membrane.crossing(membrane.reset)
        quiet_chance = dot(membrane.recovery, membrane.unhit(period))

        def spectra(lattice: Lattice, _: Array) -> Array:
            def tail(y: Array) -> Array:
                smooth = (
                    propagator.free(grid, frees[1], y, tail=True)
                    - quiet_chance * membrane.before(y, period)[:, None, None]
                )
                return xp.moveaxis(smooth, 0, -1)

            smooth = -lattice.spectrum(lattice.increments(tail, membrane.bends())[1])
            paced, shift = quiet_chance[..., None] * lattice.shift(period), lattice.shift(problem.refractory)
            same = xp.eye(membrane.phases)[..., None]
            quiet_run = small_product(starts[None, :, None], small_inverse(same - shift * paced))
            return small_product(small_product(quiet_run, smooth), small_inverse(same - shift * (smooth + paced)))[0]

        horizon = grid.horizon / problem.stride + 8 * problem.refractory
        renewals = tabulate(spectra, problem.lattice_size, problem.stride, rounded_up(horizon), xp.asarray(NEVER), ())
        count = QUIET_SPIKES + 1 if membrane.driven else 1
        masses = scan(lambda mass, _: (dot(mass, quiet_chance),) * 2, starts, length=count)[1]
        quiet_spikes = period + (period + problem.refractory) * np.arange(count), masses
        mean = dot(starts, propagator.free_means(means)[1].sum(-1)) + problem.refractory
        strikes = None if operators.kick is None else propagator.strikes(run)
        return cls(
            problem,
            propagator,
            grid,
            mean,
            starts,
            (tables(0), tables(1)),
            dot(hit, operators.one),
            strikes,
            renewals,
            quiet_spikes,
        )

    def defect(self) -> Array:
        """The error that the coarser grids do not show."""
        problem, space = self.problem, self.propagator.space
        error = space.lost + (self.grid.first > LONGEST_STEP) + self.unfollowed() + problem.error_of_steps()
        if problem.line is not None:
            error += problem.atom_error(space, self.atom(problem.window))
        return stop_gradient(error)

    def unfollowed(self) -> Array | float:
        """The chance that more than `QUIET_SPIKES` spikes in a row, with no impulse between, come within the delay."""
        times, masses = self.quiet_spikes
        return 0.0 if self.problem.line is None else masses[-1].sum() * (times[-1] <= self.problem.window)

    def sharpened(self) -> "VoltageLaw":
        """The same law with a density of mass/ε² at each atom of the drive, so that an ISI there is put down to it."""
        return dataclasses.replace(self, sharp=True)

    def _quiet_firing(self, depth: Array, t: Array, cumulative: bool) -> Array:
        membrane = self.problem.membrane
        return membrane.quiet_firing(depth, t, cumulative).sum(-1) + self._atom_as_density(depth, t, cumulative)

    def _atom_as_density(self, depth: Array, t: Array, cumulative: bool) -> Array | float:
        if cumulative or not self.sharp:
            return 0.0
        crossing = self.problem.membrane.crossing(depth)
        tie = xp.abs(t - crossing) <= epsilon() ** 0.6 * self.mean
        return self.problem.membrane.unhit(crossing).sum(-1) * tie[..., None] / epsilon() ** 2

    def _free(self, y: Array, cumulative: bool) -> Array:
        membrane = self.problem.membrane
        found = self.propagator.free(self.grid, self.tables[cumulative].free, y, cumulative).sum(-1)
        if self.sharp and not cumulative:
            found += self._atom_as_density(membrane.reset, y, cumulative)
        return xp.where((y >= 0)[..., None], 1 - found if cumulative else found * (y < self.grid.horizon)[..., None], 0)

    def _after(self, y: Array, sigma: Array, cumulative: bool) -> Array:
        """p(t | s) for y ≥ σ ≥ 0."""
        membrane, tables, since = self.problem.membrane, self.tables[cumulative], y - sigma
        space, times = self.propagator.space, self.grid.stencil(since)
        found = bilinear(tables.hit, self.grid.stencil(sigma), times)
        mass, depth = membrane.resting(sigma)
        if membrane.kick is None:
            found += (mass * bilinear(tables.from_state, times, space.at(depth))[..., None, :]).sum(-1)
        else:
            depth, survives = membrane.kicked(depth)
            place = space.at(depth)
            exact = self._quiet_firing(depth, since, cumulative) - bilinear(tables.from_state_quietly, times, place)
            parts = (
                mass * bilinear(tables.from_state, times, place)[..., None, :]
                + self._point_mass(sigma) * exact[..., None, :]
            )
            found += parts.sum(-1) * survives[..., None]
        return 1 - found if cumulative else found * (since < self.grid.horizon)[..., None]

    def _point_mass(self, sigma: Array) -> Array:
        """The mass that the line leaves at one depth: that of the quiet path, or with a full shunt all of it."""
        membrane = self.problem.membrane
        assert membrane.kick is not None
        full = membrane.kick.scale < 1e-6
        if is_plain() and not full:
            return membrane.resting(sigma)[0]
        return membrane.resting(sigma)[0] + full * self.grid.read(self.hit_survivors, sigma)

    def _given(self, y: Array, sigma: Array, cumulative: bool) -> Array:
        acts = (sigma >= 0) & (y >= sigma)
        after = self._after(xp.where(acts, y, 0), xp.where(acts, sigma, 0), cumulative)
        release, free = self.problem.membrane.release, self._free(y, cumulative)
        return xp.where(acts[..., None], release * after + (1 - release) * free, free)

    def _spikes_within(self, y: Array) -> Array:
        smooth = [
            table.mass(y) + xp.maximum(y - table.horizon, 0) * table.density(table.horizon) for table in self.renewals
        ]
        return xp.stack(smooth, -1) + ((self.quiet_spikes[0] <= y[..., None])[..., None] * self.quiet_spikes[1]).sum(-2)

    def _renewal_density(self, y: Array) -> Array:
        return xp.stack([table.density(y) for table in self.renewals], -1)

    def _atom_after_kick(self, sigma: Array) -> tuple[Array, Array]:
        """When the drive ends an ISI in which no impulse has come since the line's at σ, and the chance of that."""
        membrane = self.problem.membrane
        if membrane.kick is None:
            return NEVER + sigma, xp.zeros((*sigma.shape, membrane.phases))
        depth, survives = membrane.kicked(membrane.drifted(membrane.reset, sigma))
        crossing = membrane.crossing(depth)
        mass = (self._point_mass(sigma) * membrane.unhit(crossing).sum(-1)[..., None, :]).sum(-1)
        return sigma + crossing, membrane.release * mass * (survives & (sigma >= 0))[..., None]

    def free(self, y: Array, cumulative: bool = False) -> Array:
        """p⁰."""
        return dot(self._free(y, cumulative), self.starts)

    def given(self, y: Array, sigma: Array, cumulative: bool = False) -> Array:
        """p(t | s), without its atoms if it is a density. Before s, and if s is within refractoriness, it is p⁰."""
        return dot(self._given(y, sigma, cumulative), self.starts)

    def atom(self, sigma: Array) -> Array:
        """The chance that the excitatory impulse itself ends the ISI."""
        if self.strikes is None:
            return xp.zeros_like(sigma)
        return xp.maximum(dot(self.propagator.struck(self.grid, self.strikes, sigma), self.starts), 0)

    def spikes_within(self, y: Array) -> Array:
        """The mean number of spikes without feedback up to y after the refractoriness of a first one."""
        followed = self._spikes_within(y).sum(-1)
        if not self.problem.membrane.driven or self.problem.phases > 1:
            return followed
        times, masses = self.quiet_spikes  # the later ones are a geometric series
        later = xp.maximum(xp.floor(stop_gradient((y - times[-1]) / (times[1] - times[0]))), 0)
        log_chance = xp.log(xp.clip(masses[0, 0], epsilon(), 1 - epsilon()))
        return followed + masses[-1, 0] * masses[0, 0] * xp.expm1(later * log_chance) / xp.expm1(log_chance)

    def averaged(self, y: Array, window: Array, cumulative: bool = False) -> Array:
        """∫ u(window − σ) [p(t | s) − p⁰(t)] dσ over 0 < σ < window: what the later spikes of a cycle add to p⁰."""
        membrane, (y, top) = self.problem.membrane, xp.broadcast_arrays(y, window - self.problem.refractory)
        end = xp.where((y < 0) | (top < 0), 0, xp.minimum(y, top))[..., None]
        bends, arrivals = membrane.bends(), [membrane.arrival_for(y, level)[0] for level in (0.0, membrane.jump)]
        cuts = xp.concatenate([bends + 0 * end, top[..., None] - bends[:2], xp.stack(arrivals, -1)], -1)
        even = (1 - np.cos(np.linspace(0, np.pi, sized(self.problem.resolution, PANELS) + 1))) / 2
        shares = xp.where((cuts > 0) & (cuts < end), cuts / xp.where(end > 0, end, 1), 0)
        edges = xp.sort(xp.concatenate([shares, thinned(even, self.problem.stride) + 0 * end], -1))
        nodes, weights = legendre_rule(GAUSS_ORDER)
        widths = (end * xp.diff(edges))[..., None]
        sigma = ((end * edges[..., :-1])[..., None] + widths * (nodes + 1) / 2).reshape(*y.shape, -1)
        spans = (widths * weights / 2).reshape(sigma.shape)
        masses = spans[..., None] * only_where(spans != 0, self._renewal_density, top[..., None] - sigma)
        if membrane.driven:
            sigma = xp.concatenate([sigma, top[..., None] - self.quiet_spikes[0]], -1)
            masses = xp.concatenate(
                [masses, xp.broadcast_to(self.quiet_spikes[1], (*y.shape, *self.quiet_spikes[1].shape))], -2
            )
        acts = (sigma >= 0) & (y[..., None] >= sigma)
        times = xp.where(acts, y[..., None], 0), xp.where(acts, sigma, 0)
        after = only_where(acts & masses.any(-1), lambda y, sigma: self._after(y, sigma, cumulative), *times)
        change = membrane.release * (after - self._free(y[..., None], cumulative)) * acts[..., None]
        added = (change * masses).sum((-2, -1))
        return added if cumulative else added + self._spread_atoms(y, top)

    def _spread_atoms(self, y: Array, top: Array) -> Array:
        """The density that the atoms of p(t | s) make, as they move with s."""
        assert self.strikes is not None
        membrane = self.problem.membrane
        density = self._renewal_density(top - y) * self.propagator.struck(self.grid, self.strikes, y)
        if membrane.driven:
            sigma, slope = membrane.arrival_for(y, 0.0)
            possible = (sigma > 0) & (sigma < y)
            sigma = xp.where(possible, sigma, 0)
            density += (
                self._renewal_density(top - sigma)
                * self._atom_after_kick(sigma)[1]
                * (xp.abs(slope) * possible)[..., None]
            )
        return density.sum(-1)

    def stationary(self, y: Array, cumulative: bool = False) -> Array:
        """p(t) = ∫ p(t | s) f(s) ds."""
        if self.problem.line is None:
            return self.free(y, cumulative)
        window = self.problem.window
        later = self._spikes_within(window)
        total = self.given(y, window, cumulative) + dot(self._free(y, cumulative), later)
        return (total + self.averaged(y, window, cumulative)) / (1 + later.sum())

    def atoms(self) -> tuple[Array, Array]:
        """The places and masses of the atoms of the stationary ISI. Most have no mass, and some may coincide."""
        membrane = self.problem.membrane
        period = membrane.crossing(membrane.reset)
        unhit = dot(membrane.recovery, membrane.unhit(period)).sum(-1)
        if self.strikes is None:
            return period[None], dot(self.starts, unhit)[None]
        window = self.problem.window
        top = window - self.problem.refractory
        sigma, starts = xp.append(window, top - self.quiet_spikes[0]), xp.vstack([self.starts, self.quiet_spikes[1]])
        sigma = xp.where(sigma < 0, -1, sigma)
        paced, chance = self._atom_after_kick(sigma)
        struck = self.propagator.struck(self.grid, self.strikes, sigma)
        spikes = self.starts + self._spikes_within(window)
        met = membrane.release * (
            self._spikes_within(top)
            - self._spikes_within(top - period)
            + self.starts * ((window >= 0) & (window <= period))
        )
        if membrane.kick is not None:  # an impulse that does nothing leaves the ISI on the drive's own atom
            idle = (membrane.kick.scale == 1) & (membrane.kick.shift == 0)
            met, chance = met * ~idle, chance * ~idle
        masses = [dot(spikes - met, unhit)[None], (starts * struck).sum(-1), (starts * chance).sum(-1)]
        return xp.concatenate([period[None], sigma, paced]), xp.concatenate(masses) / spikes.sum()
