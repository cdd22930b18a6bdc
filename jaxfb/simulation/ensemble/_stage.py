"""The tiles that are ready to run, in one row, and its cuts into rounds and calls."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine._estimator import Plans
from ..engine._totals import Estimators
from ..engine.numerics._backend import Layout
from ._plan import CALL_STEPS, tile_groups
from ._records import totals_type
from ._settings import Settings

PILOT = 2**32 - 1  # the number of the tile that tries a point out
TILE_COST = 48  # what it takes to start a tile and to sum it up, in steps
RUN_AS_STEP = 4  # plain impulses that cost about as much as a step without a run
CALL_COST = 6 * CALL_STEPS  # of a CPU's call, so that the host's work for it is a few percent
ROUND_CALLS = 4  # for each thread


class Tasks(NamedTuple):
    """Some tiles of a stage. Their points are neighbours in it, and have a row each, from the place `first_row` on."""

    first_row: int
    row: np.ndarray  # counted from `first_row`
    point: np.ndarray
    tile: np.ndarray
    neurons: np.ndarray
    plans: Plans  # of each tile's point
    quanta: np.ndarray  # by row

    @property
    def rows(self) -> int:
        return int(self.row[-1]) + 1


class Round(NamedTuple):
    """Equal calls from the cost `begin` on. Every process knows a round, and makes only its own calls' tasks."""

    begin: float
    call_cost: float
    calls: int


class Stage:
    """The pilots of some points, or their planned tiles. Nothing in it takes memory or time for each tile."""

    def __init__(
        self, points: np.ndarray, plans: Plans, estimators: Estimators, settings: Settings, layout: Layout
    ) -> None:
        """Each point runs the tiles from number `tiles` up to `planned_tiles` of its plan."""
        if layout.wide:  # the tiles of a call run until the longest ends, so like goes with like
            order = np.argsort(plans["stop"], kind="stable")
            points, plans = points[order], plans[order]
        self.points, self.pilots, self.estimators = points, bool(plans["tiles"][0] == PILOT), estimators
        self.runs = bool(plans["run"][0])  # whether the kernel has them
        self.totals_type = totals_type(estimators)
        self._plans, self._quanta, self._settings, self._layout = plans, estimators.quanta(plans), settings, layout
        counts = plans["planned_tiles"] - plans["tiles"]
        steps = plans["stop"] - plans["start"] + plans["overhead"] + TILE_COST
        self._cost = np.ones(len(points)) if layout.wide else np.ceil(steps * np.maximum(plans["run"] / RUN_AS_STEP, 1))
        self._tiles_before = np.append(0.0, np.cumsum(counts))
        self._cost_before = np.append(0.0, np.cumsum(counts * self._cost))

    def _row_at(self, cost: float) -> int:
        return min(int(np.searchsorted(self._cost_before, cost, "right")) - 1, len(self.points) - 1)

    def _tile_at(self, cost: float) -> int:
        """The first tile that begins at this cost or later."""
        row = self._row_at(cost)
        within = np.ceil((cost - self._cost_before[row]) / self._cost[row])
        return int(min(self._tiles_before[row] + within, self._tiles_before[-1]))

    def _rows_of(self, tiles: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._tiles_before, tiles, "right") - 1

    def rounds(self, threads: int) -> Iterator[Round]:
        """For so many threads in all processes together."""
        begin, total = 0.0, self._cost_before[-1]
        while self._tile_at(begin) < self._tiles_before[-1]:
            tile_cost = self._cost[self._row_at(begin)]
            usual = self._layout.tiles if self._layout.wide else min(CALL_COST, (total - begin) / (2 * threads))
            call_cost = tile_cost * max(usual // tile_cost, 1)
            calls = int(min(ROUND_CALLS * threads, np.ceil((total - begin) / call_cost)))
            if self._tile_at(begin + calls * call_cost) > self._tile_at(begin):
                yield Round(begin, call_cost, calls)
            begin += calls * call_cost

    def tiles(self, round: Round, calls: range) -> range:
        """The places in the stage of the tiles of some calls."""
        return range(*(self._tile_at(round.begin + call * round.call_cost) for call in (calls.start, calls.stop)))

    def rows(self, round: Round) -> slice:
        """The places in `points` of the round's points."""
        tiles = self.tiles(round, range(round.calls))
        first, last = self._rows_of(np.array([tiles[0], tiles[-1]], float)).tolist()
        return slice(first, last + 1)

    def tasks(self, tiles: range) -> Tasks:
        place = np.arange(tiles.start, tiles.stop, dtype=float)
        row = self._rows_of(place)
        plans, quanta = self._plans[row], self._quanta[row[0] : row[-1] + 1]
        tile = plans["tiles"] + (place - self._tiles_before[row]).astype(np.int64)
        return Tasks(int(row[0]), row - row[0], self.points[row], tile, self._neurons(tile), plans, quanta)

    def _neurons(self, tiles: np.ndarray) -> np.ndarray:
        """A neuron that starts anew at a regeneration point is as good as one that runs on, so groups take turns."""
        if self.pilots or self._settings.neurons is None:
            return np.full(len(tiles), self._layout.lanes)
        groups = tile_groups(self._settings, self._layout)
        each, extra = divmod(self._settings.neurons, groups)
        return each + (tiles % groups < extra)
