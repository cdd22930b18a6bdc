"""The recording as a life table, whose size does not grow with the number of ISIs.

A column is a bin of the time since the last spike. A row holds the ISIs in which the line's impulse is due in one bin.
Each ISI that reaches a cell ends there with the chance 1 − e⁻ᴴ, where H is the hazard summed over the cell.
"""

import functools

import numpy as np
import scipy.interpolate
from jax import Array

from ....theory.numerics._arrays import in_numpy
from ..observed._bins import bin_edges, edge_times
from ..observed._recording import ONSET_SHARE, ClockedRecording
from ..sharp._lags import Mark, times_to_live
from ._neuron import GRID, Coordinate, solve

Stencil = tuple[Array, Array]  # the indices of the grid's times around each time, and their weights

_stencil = in_numpy()(functools.partial(GRID.stencil, points=4))  # a survival is interpolated by a cubic

SMALLEST_HAZARD = 1e-12  # keeps the logarithm finite
STRAY_HAZARD = 0.3  # the share of the strays' hazard below which no cell falls, whatever the solver's error


class LifeTable:
    """The life table of a recording, for an autapse at the delay of the `mark`.

    Attributes:
        times: the edges of the bins, in mean ISIs.
        ended, reached: the number of ISIs that end in each cell, and that reach it.
        due: for each row, the bin in which its impulse is due.
        row, column: the cell in which each ISI ends.
    """

    def __init__(self, recording: ClockedRecording, mark: Mark | None, strays: float) -> None:
        self.recording, self.mark, self.strays = recording, mark, strays
        ticks, atom_width = recording.ticks, mark.width if mark and mark.excitatory else 0
        edges = bin_edges(recording, mark.delay if mark else None, atom_width)
        self.tick = recording.clock / recording.mean
        self.times = edge_times(recording, edges) / recording.mean
        self.column = np.searchsorted(edges, ticks, "right") - 1

        due = np.zeros(ticks.size, np.int64)
        if mark is not None:
            ttl = times_to_live(recording, mark.delay, mark.excitatory)
            due = np.searchsorted(edges, np.round(ttl).clip(0), "right") - 1
            # An impulse that comes within a tick of the spike shares its bin, whichever way both were rounded.
            due = np.where((np.abs(ticks - ttl) < 1) & (ttl < mark.delay), self.column, due)
        self.due, self.row = np.unique(due, return_inverse=True)

        self.ended = np.zeros((self.due.size, edges.size - 1))
        np.add.at(self.ended, (self.row, self.column), 1)
        self.reached = np.cumsum(self.ended[:, ::-1], axis=1)[:, ::-1]

        self.middles = (self.times[1:] + self.times[:-1]) / 2
        self._since_arrival = _stencil(self.times - self.middles[self.due, None])
        self.splines = functools.cache(self._splines)
        self._stencils = functools.lru_cache(2)(self._stencils_after)  # only one slope moves the refractory period

    def _stencils_after(self, refractory: float) -> tuple[Stencil, Stencil]:
        """Of the edges and of the arrivals, counted from the end of refractoriness."""
        return _stencil(self.times - refractory), _stencil(self.middles[self.due] - refractory)

    def log_hazards(self, x: np.ndarray, sign: int) -> np.ndarray | None:
        """log H of every cell, for the neuron at `x` with an autapse of this sign; None if it cannot be solved."""
        factors, refractory = solve(x, sign, self.times[-1]), x[Coordinate.REFRACTORY]
        if factors is None:
            return None
        (indices, weights), arrivals = self._stencils(refractory)
        survival = (factors.survival[indices] * weights).sum(-1)[None]
        if sign:
            indices, weights = arrivals
            at_arrival = (factors.before[indices] * weights[..., None]).sum(1)
            later = at_arrival @ factors.autapse @ factors.after.T
            indices, weights = self._since_arrival
            later = (later[np.arange(self.due.size)[:, None, None], indices] * weights).sum(-1)
            # An impulse that returns during refractoriness is lost.
            acts = np.clip((self.times[self.due + 1] - refractory) / np.diff(self.times)[self.due], 0, 1)
            arrived = np.arange(self.times.size) > self.due[:, None]
            survival = survival + arrived * acts[:, None] * (later - survival)
        strays = self.strays * (1 / (1 + self.times))  # their survival
        survival = (1 - self.strays) * np.maximum(survival, 0) + strays
        least = np.maximum(STRAY_HAZARD * -np.diff(strays) / survival[:, :-1], SMALLEST_HAZARD)
        hazards = np.maximum(-np.diff(np.log(survival)), least)
        return np.broadcast_to(np.log(hazards), self.ended.shape)

    def _splines(self, count: int) -> np.ndarray:
        """At each bin, `count` cubic B-splines in log(t − onset), whose knots are closest where the ISIs are."""
        if not count:
            return np.empty((self.middles.size, 0))
        share = np.cumsum(self.ended.sum(0)) / self.recording.size
        onset = self.times[np.searchsorted(share, ONSET_SHARE)]
        position = np.log(np.maximum(self.middles, onset) - onset + self.tick / 2)
        position = np.maximum(position, position[np.searchsorted(share, ONSET_SHARE)])
        even = (position - position[0]) / max(np.ptp(position), 1e-9)
        knots = np.interp(np.linspace(0, 1, count - 2), (even + share) / 2, even)
        knots = np.concatenate([np.zeros(4), knots[1:-1].clip(1e-6, 1 - 1e-6), np.ones(4)])
        return scipy.interpolate.BSpline.design_matrix(even, knots, 3).toarray()

    def log_likelihood(self, log_hazards: np.ndarray) -> float:
        """Of the ISIs' density in seconds, taken as flat within each bin."""
        hazards = np.exp(log_hazards)
        cells = self.ended * np.log(-np.expm1(-hazards)) - (self.reached - self.ended) * hazards
        return float(cells.sum() - self.ended.sum(0) @ np.log(np.diff(self.times) * self.recording.mean))

    def survival(self, log_hazards: np.ndarray | None = None) -> np.ndarray:
        """The share of ISIs that outlast each edge: under these hazards, or else in the recording."""
        ended = self.ended if log_hazards is None else self.reached * -np.expm1(-np.exp(log_hazards))
        return np.append(1, np.cumprod(1 - ended.sum(0) / np.maximum(self.reached.sum(0), 1)))
