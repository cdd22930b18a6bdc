"""The scan of the likelihood over all delays, and the same scan of trains that have no feedback.

Spike times are rounded to a lattice whose step is that between the scanned delays, so no narrow peak can fall between
them, and log p(t | s) becomes a table. Three lattices, each 8 times finer, cover the range from its top down.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....theory.cycle._line import next_time_to_live
from ..observed._recording import rounding_cdf
from ..sharp._lags import arrival_slack
from ..verdict._comparison import ProgressReport
from ._cycles import JoinedTrials
from ._law import RecordedLaw, logarithm

LATTICES, REFINEMENT = 3, 8  # so many lattices, each so many times finer than the next
MIN_DELAYS = 128  # on each lattice
STEPS_PER_ISI = 16  # the coarsest lattice has at least so many
TAIL_ROWS, TAIL_OCTAVES = 256, 16  # ISIs of over twice the longest delay share rows, 4% apart
PIECE = 1024  # ISIs that are summed at once, in single precision
ENOUGH = 20  # trains without feedback that match the evidence; more would hardly change the p-value


class Lattices(NamedTuple):
    """Delays `arange(size + 1) * ticks[i]` clock steps on lattice i, of which those `used` make up the scan."""

    ticks: np.ndarray
    used: np.ndarray
    clock: float

    @property
    def steps(self) -> np.ndarray:
        return np.broadcast_to(self.ticks[:, None] * self.clock, self.used.shape)[self.used]

    @property
    def delays(self) -> np.ndarray:
        return self.steps * np.nonzero(self.used)[1]


def lattices_for(low: float, high: float, clock: float, mean_isi: float) -> Lattices:
    """Lattices for the delays from `low` to `high`, finest first. They include the delay nearest to `high`."""
    high = max(high, clock)
    size = MIN_DELAYS * 2 ** max(0, math.ceil(math.log2(high / mean_isi * STEPS_PER_ISI / MIN_DELAYS)))
    ticks = np.ceil(high / clock / size / REFINEMENT ** np.arange(LATTICES)[::-1]).astype(np.int64)
    delays = ticks[:, None] * np.arange(size + 1)
    finer_reach = np.concatenate([[0], delays[:-1, -1]])[:, None]
    allowed = delays > finer_reach
    used = allowed & (low <= delays * clock) & (delays * clock <= high)
    used.flat[np.argmin(np.where(allowed, np.abs(delays * clock - high), np.inf))] = True
    return Lattices(ticks, used, clock)


def _table(law: RecordedLaw, step: float, size: int, longest_isi: float) -> np.ndarray:
    """By ISI and time to live: log p(t | s)/p⁰(t), then the scores of p(t | s). The column s = 0 stands for p⁰."""
    t = step * np.append(np.arange(2 * size), 2 * size * 2 ** (np.arange(TAIL_ROWS) * TAIL_OCTAVES / TAIL_ROWS))
    rows = np.minimum(np.arange(t.size), np.searchsorted(t, longest_isi))
    t, s = np.broadcast_arrays(t[: rows[-1] + 1, None], step * np.arange(size + 1))
    density = np.repeat(law.p0(t[:, 0], step)[:, None], size + 1, axis=1)
    acts = (s > 0) & (s <= np.minimum(t, law.longest_delay + step))
    t, s, p0 = t[acts], s[acts], density[acts]
    density[acts] = law.arrival(t, s, step, p0) + rounding_cdf((s - t) / step)[:, None] * p0
    table = logarithm(density)
    table[..., 0] -= table[:, :1, 0].copy()
    return table.astype(np.float32)[rows]


@jax.jit
def _sums(tables: Array, isis: Array, count: Array, slack: Array, s: Array) -> tuple[Array, Array, Array]:
    """After `count` ISIs, for every delay: the time to live s, and the sums of the entries and of their products."""
    lattices, height, width, depth = tables.shape
    size = width - 1
    tail = 2 * size + jnp.round(jnp.log2(jnp.maximum(isis / (2 * size), 1)) * TAIL_ROWS / TAIL_OCTAVES)
    rows = jnp.where(isis < 2 * size, isis, jnp.minimum(tail, height - 1)).astype(jnp.int32)
    rows, flat = (rows + jnp.arange(lattices, dtype=jnp.int32) * height) * width, tables.reshape(-1, depth)
    isis, delays = jnp.minimum(isis, 2 * size).astype(jnp.int32), jnp.arange(width, dtype=jnp.int32)

    def step(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        s, sums, products = carry
        entries = jnp.moveaxis(flat.at[rows[index, :, None] + s].get(mode="promise_in_bounds"), -1, 0)
        s = next_time_to_live(s, isis[index, :, None], delays, slack)
        return s, sums + entries, products + entries[1:, None] * entries[None, 1:]

    zeros = jnp.zeros((depth, lattices, width), jnp.float32)
    return jax.lax.fori_loop(0, count, step, (s, zeros, jnp.zeros((depth - 1, *zeros[1:].shape), zeros.dtype)))


class Scan:
    """The log likelihood ratio of every delay against no feedback, near the parameters of one law."""

    def __init__(self, law: RecordedLaw, lattices: Lattices, train: JoinedTrials) -> None:
        self.law, self.lattices, self.isis = law, lattices, train.ticks[train.real]
        self.covered = lattices.delays - lattices.steps < law.longest_delay
        self.slack = np.int32(arrival_slack(law.excitatory))
        size, longest = lattices.used.shape[1] - 1, 4 * train.isis.max()
        self.tables = jnp.asarray(np.stack([_table(law, step, size, longest) for step in lattices.ticks * train.clock]))

    def __call__(self, isis: np.ndarray | None = None, refit_null: bool = True) -> np.ndarray:
        """The ratios at `lattices.delays`, for the recording or for other `isis` in clock steps. Trials are joined.

        The other parameters are refitted at each delay, and if `refit_null` also without feedback, by one scoring
        step: with scores uᵢ and U = Σ uᵢ, that gains ½ Uᵀ(Σ uᵢuᵢᵀ)⁻¹U.
        """
        times = np.cumsum(self.isis if isis is None else isis)
        coarse = np.diff(times[:, None] // self.lattices.ticks, axis=0, prepend=0)
        pieces = np.pad(coarse, ((0, -times.size % PIECE), (0, 0))).reshape(-1, PIECE, LATTICES)
        s, parts = np.indices(self.lattices.used.shape, np.int32)[1], []
        for at, piece in enumerate(pieces):
            s, *part = jax.device_get(_sums(self.tables, piece, min(times.size - at * PIECE, PIECE), self.slack, s))
            parts.append(part)
        sums, products = (np.asarray(np.sum(part, 0, np.float64)) for part in zip(*parts, strict=True))
        score, information = np.moveaxis(sums[1:], 0, -1), np.moveaxis(products, (0, 1), (-2, -1))
        # Just above Δ = r all ISIs have the same small score in r, which would pass for a long way to climb. So no
        # parameter counts as much less known than it is without feedback, nor as wholly open.
        lacking = np.maximum(information[:, :1] / 2 - information, 0)
        information = information + np.eye(len(sums) - 1) * (lacking + 1e-4 * information + 1)
        gain = (score * np.linalg.solve(information, score[..., None])[..., 0]).sum(-1) / 2
        ratios = (sums[0] + gain - refit_null * gain[:, :1])[self.lattices.used]
        return np.where(self.covered & np.isfinite(ratios), ratios, -np.inf)


def p_value(
    scan: Scan, observed: float, simulations: int, rng: np.random.Generator, progress: ProgressReport | None
) -> tuple[float, int]:
    """How often a train without feedback reaches the `observed` ratio at some delay, and how many were simulated.

    Their ISIs are independent draws from p⁰, rounded and scanned like the recording's. Stopping at the `ENOUGH`-th
    that does keeps the p-value exact (Besag and Clifford's sequential Monte Carlo test).
    """
    grid = scan.law.refractory + scan.law.scale * np.append(0, np.geomspace(1e-5, 1e3, 2**13 - 1))
    cdf = np.maximum.accumulate(scan.law.exact_cdf(grid))
    reached = 0
    for done in range(1, simulations + 1):
        times = np.cumsum(np.interp(rng.random(scan.isis.size), cdf, grid))
        reached += scan(np.diff(np.round(times / scan.lattices.clock), prepend=0).astype(int)).max() >= observed
        if progress:
            progress(done / simulations)
        if reached == ENOUGH:
            return ENOUGH / done, done
    return float(reached + 1) / (simulations + 1), simulations
