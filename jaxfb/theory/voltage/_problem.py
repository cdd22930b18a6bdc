"""One model as the voltage solver sees it, and the means over one ISI that the sums over a cycle need."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from ...model._model import Model
from ...model._parameters import Parameter
from ..numerics._arrays import PyTree, Struct, each, stop_gradient, xp
from ..numerics._exponential import TimeGrid
from ..numerics._lattice import Lattice
from ..numerics._linear import dot, einsum, solve, weighted_sum
from ..numerics._quadrature import NEVER, double, rounded_up, sized
from ..numerics._weights import Arrival, Effect, Powers, Weights
from ._cells import Rungs, cells_of
from ._membrane import IDLE, Membrane
from ._mesh import lost_ripple
from ._operators import Operators, Space, point_rows
from ._quiet import QuietSpikes

MODES = 6  # the polynomials in a cell, up to degree 5
LEVELS = 9  # of the times within one delay


def _space(membrane: Membrane, resolution: float, stride: Array, fineness: float = 1) -> Space:
    if membrane.leak is None and not membrane.exponential:
        return Rungs.of(membrane, sized(resolution, 128 if membrane.inhibition is None else 256), stride)
    return cells_of(membrane, sized(resolution * fineness, cell_count(membrane)), MODES, stride)


def pace_of(model: Model) -> Array:
    """About the rate at which anything happens to the neuron. Its inverse is the unit of time."""
    inhibition = 0 if model.inhibition is None else model.inhibition.rate
    return rounded_up(model.input.rate + inhibition + 1 / getattr(model.neuron, "tau", np.inf))


def cell_count(membrane: Membrane) -> int:
    """Fixed jumps make a bend at each multiple, and inhibition makes a tail; both take further cells."""
    inhibited = membrane.inhibition is not None
    return 12 + 6 * inhibited if membrane.exponential else 24 + 10 * inhibited


class VoltageProblem(Struct):
    """Times are in units of 1/`rate`. With a `stride` of 2 it is on coarser grids of the same shapes."""

    membrane: Membrane
    space: Space
    rate: Array
    line: Array | None  # Δ − r, the part of the delay in which the impulse can act
    stride: Array
    resolution: float = eqx.field(static=True)

    sampling_error: ClassVar[float] = 0.0  # it takes no measured p⁰

    @classmethod
    def of(cls, model: Model, line: Parameter | None, p0: None, stride: Array, resolution: float) -> "VoltageProblem":
        """`line` is in seconds.

        On the coarser grids the reset and the drive move by their rounding, so that the stated error includes it.
        """
        rate = pace_of(model)
        membrane = Membrane.of(model, rate, nudge=stride - 1)
        space = _space(membrane, resolution, stride)
        return cls(membrane, space, rate, None if line is None else line * rate, stride, resolution)

    @property
    def window(self) -> Array:
        assert self.line is not None
        return self.line

    @property
    def refractory(self) -> Array:
        return self.membrane.refractory

    @property
    def phases(self) -> int:
        return self.membrane.phases

    @property
    def undisturbed(self) -> Array:
        """Whether no impulse ever comes but the line's."""
        return self.membrane.loss < 2 * IDLE

    @property
    def lattice_size(self) -> int:
        return sized(self.resolution, 512, 128)

    def lattice(self, size: int | None = None) -> Lattice:
        """For the window. Its weights are differences, so the least window is one where they still exceed rounding."""
        return Lattice.over(self.window, self.stride, size or self.lattice_size, 4e-6 if double() else 3e-3)

    def defect(self, struck: Array | None = None) -> Array:
        """The error that the coarser grids do not show; with the chance `struck`, also that of the line's atom."""
        space = self.space
        return space.lost_in_moments + self.error_of_steps() + (0 if struck is None else self.atom_error(space, struck))

    def error_of_steps(self) -> Array | float:
        """The error from spikes at exact or almost exact times, near which the line's impulse comes."""
        if self.line is None or not self.membrane.moves:
            return 0.0
        membrane, window = stop_gradient((self.membrane, self.window))
        quiet = QuietSpikes.of(membrane)
        return quiet.undecided(window) + (0 if membrane.exponential else quiet.lost_peaks(window))

    def atom_error(self, space: Space, chance: Array) -> Array | float:
        """The error in the `chance` p that the line fires the neuron: the lost ripple times min(p(1 − p), 0.1)."""
        membrane = self.membrane
        if not membrane.excitatory or membrane.kick is None or isinstance(space, Rungs):
            return 0.0
        lost = lost_ripple(membrane, space.edges, -membrane.kick.shift, xp.maximum(self.window, 0))
        return stop_gradient(lost * xp.minimum(xp.abs(chance * (1 - chance)), 0.1))

    def propagator(self, fineness: float = 1) -> "Propagator":
        space = self.space if fineness == 1 else _space(self.membrane, self.resolution, self.stride, fineness)
        return Propagator(self.membrane, space, Operators.of(self.membrane, space, self.line is not None))

    def free_means(self, weights: Weights) -> Array:
        """By weight, starting phase and ending phase."""
        propagator = self.propagator()
        return propagator.free_means(propagator.means(weights))

    def arrival(self, lattice: Lattice) -> Arrival:
        propagator, bends = self.propagator(), self.membrane.bends() if self.membrane.moves else xp.zeros(0)
        first = rounded_up(xp.maximum(1.1 * lattice.nodes[-1], 1.0)) / 2**LEVELS
        grid = TimeGrid(first, self.stride, sized(self.resolution, 32), LEVELS)
        run = propagator.run(grid)
        tails = propagator.free_tails(run)
        quiet = QuietSpikes.of(self.membrane) if self.membrane.moves else None

        def effect(weights: Weights) -> Effect:
            means = propagator.means(weights)
            step, response, steps = lattice.increments(propagator.change(run, weights, means), bends)
            found = Effect(propagator.free_means(means), step, response)
            if quiet is None or not isinstance(weights, Powers):
                return found
            return found._replace(missed=quiet.missed(quiet.miscounts(lattice, self.window), found, steps))

        free = -lattice.increments(lambda y: _times_last(propagator.free(grid, tails, y, tail=True), y), bends)[1]
        struck = propagator.struck(grid, propagator.strikes(run), self.window)
        return Arrival(free, effect, struck, None if quiet is None else quiet.smear(lattice, self.window))

    def quiet_spikes(self, lattice: Lattice) -> tuple[Array, Array]:
        """For one phase: a cycle's spikes that no impulse reaches, on the lattice, and the error of their count."""
        if not self.membrane.driven:
            return xp.zeros(lattice.size), xp.zeros(())
        quiet = QuietSpikes.of(self.membrane)
        spikes, miscount = lattice.weights(quiet.spectra(lattice)[1]), quiet.miscounts(lattice, self.window)[1]
        return (quiet.chance[..., None] * spikes)[0, 0], (quiet.chance * miscount)[0, 0]


class Evolution(NamedTuple):
    """The state in time since refractoriness, as rows by time and starting phase."""

    grid: TimeGrid
    rows: Array
    quiet_rows: Array  # the cells' blurred copy of the quiet path, for which the exact one is put in


class Means(NamedTuple):
    """The means of some weights over the time to the spike, by weight, state and ending phase."""

    weights: Weights
    whole: Array
    hit: Array  # less the paths that the drive ends before any impulse


def _times_last(values: Array, times: Array) -> Array:
    return xp.moveaxis(values, range(times.ndim), range(-times.ndim, 0))


class Propagator(Struct):
    """Carries the state through one ISI: forward from the reset by e^(Gt), and backward from the spike by G⁻¹."""

    membrane: Membrane
    space: Space
    operators: Operators

    @property
    def _reset_rows(self) -> Array:
        return point_rows(self.space, self.membrane.phases, self.membrane.reset)

    def run(self, grid: TimeGrid) -> Evolution:
        return self.run_both_ways(grid, None)[0]

    def run_both_ways(self, grid: TimeGrid, columns: Array | None) -> tuple[Evolution, PyTree]:
        """With `columns`, stacked for the generator and the quiet one, also their evolution."""
        membrane, operators = self.membrane, self.operators
        start = dot(membrane.recovery, self._reset_rows)
        if columns is None and not membrane.moves:
            quiet = dot(membrane.resting(grid.times)[0], self._reset_rows)
            return Evolution(grid, grid.evolve(operators.generator, start)[0], quiet), None
        both = xp.stack([operators.generator, operators.quiet_generator]), columns
        rows, columns = each(lambda one: grid.evolve(one[0], start, one[1]), both)
        return Evolution(grid, *rows), columns

    def read(self, columns: Array, depth: Array) -> Array:
        """Functions shaped (..., state, columns) at depths, as (*depths, ..., phase, columns)."""
        entries, factors = self.space.at(depth)
        by_phase = columns.reshape(*columns.shape[:-2], self.membrane.phases, -1, columns.shape[-1])
        return weighted_sum(xp.moveaxis(by_phase, -2, 0), entries, factors)

    def means(self, weights: Weights) -> Means:
        operators = self.operators
        whole = weights.of_decay(operators.generator, operators.firing)
        paced = weights.of_decay(operators.quiet_generator, operators.drive_firing) if self.membrane.driven else 0
        return Means(weights, whole, whole - paced)

    def _means_from(self, means: Means, depth: Array) -> Array:
        """By depth, weight, phase and ending phase."""
        found = self.read(means.hit, depth)
        if not self.membrane.driven:
            return found
        crossing = self.membrane.crossing(depth)
        weights = xp.moveaxis(means.weights.at(xp.where(crossing < NEVER, crossing, 0)), 0, -1)
        return found + weights[..., None, None] * self.membrane.unhit(crossing)[..., None, :, :]

    def free_means(self, means: Means) -> Array:
        return dot(self.membrane.recovery, self._means_from(means, self.membrane.reset))

    def quiet_endings(self) -> Array:
        """The chance of each ending phase by a spike straight from the quiet path."""
        return solve(-self.operators.quiet_generator, self.operators.quiet_firing)

    def free_tails(self, run: Evolution) -> Array:
        """The chance of a later spike without feedback, as a table for `free`."""
        operators = self.operators
        endings = operators.one if self.membrane.phases == 1 else solve(-operators.generator, operators.firing)
        return dot(run.rows, endings) - (dot(run.quiet_rows, self.quiet_endings()) if self.membrane.moves else 0)

    def free(self, grid: TimeGrid, table: Array, y: Array, tail: bool) -> Array:
        """p⁰ or its tail by starting and ending phase, from a table that lacks the quiet path if that moves."""
        membrane, found = self.membrane, grid.read(table, y)
        return found + (dot(membrane.recovery, membrane.quiet_firing(membrane.reset, y, tail)) if membrane.moves else 0)

    def kicked(self, columns: Array) -> Array:
        """J applied to functions of the state."""
        assert self.operators.kick is not None
        return dot(self.operators.kick, columns)

    @property
    def _fired_by_line(self) -> Array:
        return self.operators.one - self.kicked(self.operators.one)

    def strikes(self, run: Evolution) -> Array:
        """The chance that the line's impulse fires the neuron, as a table for `struck`."""
        rows = run.rows if self.membrane.kick is None else run.rows - run.quiet_rows
        return dot(rows, self._fired_by_line).sum(-1)

    def struck(self, grid: TimeGrid, table: Array, sigma: Array) -> Array:
        """The chance, by starting phase, that an impulse which comes at σ ends the ISI."""
        found = grid.read(table, sigma)
        if self.membrane.kick is not None:
            mass, depth = self.membrane.resting(xp.maximum(sigma, 0))
            found += mass.sum(-1) * ~self.membrane.kicked(depth)[1][..., None]
        return xp.where((sigma >= 0)[..., None] & self.membrane.excitatory, self.membrane.release * found, 0)

    def change(self, run: Evolution, weights: Weights, means: Means) -> Callable[[Array], Array]:
        """By how much an impulse at σ changes the means: e^(Gσ) (J − 1) of those that are left, with σ added."""
        membrane, at_once = self.membrane, weights.at(xp.zeros(()))[:, None, None]
        kicked = self.kicked(means.whole) + at_once * self._fired_by_line
        table = einsum("tis,wse->twie", run.rows - run.quiet_rows, kicked - means.whole)

        def at(sigma: Array) -> Array:
            mass, depth = membrane.resting(sigma)
            depth = depth if membrane.moves else membrane.reset
            if membrane.kick is None:
                after = self.read(kicked, depth)
            else:
                landing, survives = membrane.kicked(depth)
                fired = at_once * np.eye(membrane.phases)
                after = xp.where(survives[..., None, None, None], self._means_from(means, landing), fired)
            quiet = (mass[..., None, :, :, None] * (after - self._means_from(means, depth))[..., None, :, :]).sum(-2)
            if_released = _times_last(run.grid.read(table, sigma) + quiet, sigma)
            return weights.of_sum(weights.at(sigma)[:, None, None], membrane.release * if_released)

        return at
