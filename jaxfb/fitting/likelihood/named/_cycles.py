"""The likelihood of a whole spike train.

A spike that enters the empty line starts a cycle, which ends with the ISI in which its impulse arrives (D 26). The
earlier ISIs of the cycle follow the law without feedback, p⁰, so against that law the cycle has the likelihood ratio
p(t | s)/p⁰(t) of its last ISI alone. With rounded times the impulse may have come on either side of a nearby spike;
both ways are summed.
"""

import math
from typing import NamedTuple

import numpy as np

from ....theory.cycle._line import arrival_isi
from ..observed._recording import rounding_cdf
from ._law import RecordedLaw, logarithm

FIRST_NODES = 32  # of the average over the first time to live


class JoinedTrials:
    """Trials laid end to end, in steps of the `clock`. Each ends in an interval that is not `real`."""

    def __init__(self, trials: list[np.ndarray], clock: float) -> None:
        ticks = np.concatenate([np.append(trial, -1) for trial in trials])
        self.clock, self.real, self.size = clock, ticks >= 0, ticks.size
        self.ticks = np.maximum(ticks, 0)
        self.isis, self.times = self.ticks * clock, np.cumsum(self.ticks) - self.ticks
        self.ends = np.flatnonzero(~self.real)
        self.starts = np.append(0, self.ends[:-1] + 1)
        self.last = np.repeat(self.ends, self.ends - self.starts + 1)  # the last spike of each spike's trial


class Cycles(NamedTuple):
    """The two ISIs that each impulse may arrive in (axis 1): the log ratio with its scores, and their indices."""

    log_ratio: np.ndarray
    isi: np.ndarray
    following: np.ndarray  # the spike that enters the line next; the train's size if there is none


def _cycles(
    law: RecordedLaw, train: JoinedTrials, p0: np.ndarray, start: np.ndarray, ttl: np.ndarray, step: float | np.ndarray
) -> Cycles:
    """The cycles of impulses that have the time to live `ttl` at the spikes `start`, for times rounded to `step`."""
    last = train.last[start]
    first = arrival_isi(train.times, start, ttl / train.clock, np.asarray(step) / train.clock)
    isi = np.minimum(first[:, None] + np.arange(2), last[:, None])
    real, t, step = train.real[isi], train.isis[isi], np.broadcast_to(np.reshape(step, (-1, 1)), isi.shape)
    s = np.maximum(ttl[:, None] - (train.times[isi] - train.times[start, None]) * train.clock, 0)
    waiting = rounding_cdf((s - t) / step) * real
    reached = np.column_stack([np.ones(len(isi)), waiting[:, 0]])
    asked, density = real & (reached > 0), p0[isi]
    density[asked] = law.arrival(t[asked], s[asked], step[asked], density[asked])
    density[:, 1] += waiting[:, 1:] * p0[isi[:, 1]] * asked[:, 1:]
    log_ratio = logarithm(density) - logarithm(p0[isi]) + law.constant(np.log(np.maximum(reached, 1e-300)))
    return Cycles(log_ratio, isi, np.where(real, isi + 1, train.size))


def _log_ratios_of_the_rest(cycles: Cycles) -> np.ndarray:
    """log Vⱼ, the ratio of all that follows spike j if it enters the line: Vⱼ = Σ ratio · V(following), V(end) = 1."""
    rest = [0.0] * (len(cycles.following) + 1)
    # The loop is np.logaddexp on plain numbers, which is faster. A term that is e⁻⁴⁰ of the other is lost in rounding.
    columns = [column[::-1].tolist() for column in (*cycles.log_ratio[..., 0].T, *cycles.following.T)]
    for spike, early, late, first, second in zip(range(len(rest) - 2, -1, -1), *columns, strict=True):
        early, late = early + rest[first], late + rest[second]
        rest[spike] = early if late < early - 40 else max(early, late) + math.log1p(math.exp(-abs(early - late)))
    return np.array(rest)


class Arrivals:
    """The posterior of the ISI in which each impulse arrives, given the whole train, for one law and delay.

    Attributes:
        log_ratio: log ∫ f(s₁) Π p(tᵢ | sᵢ)/p⁰(tᵢ) ds₁, summed over trials.
        first, later: the cycles of the impulse under way when a trial starts, and of one that enters at each spike.
    """

    def __init__(self, law: RecordedLaw, train: JoinedTrials, p0: np.ndarray, delay: float, step: float) -> None:
        self.train, self.delay, trials = train, delay, train.starts.size
        edges = np.linspace(0, delay, FIRST_NODES + 1)
        self.nodes = np.append((edges[1:] + edges[:-1]) / 2, delay)
        widths = np.append(np.full(FIRST_NODES, max(step, delay / FIRST_NODES)), step)  # a node stands for its cell
        starts = np.repeat(train.starts, self.nodes.size)
        self.first = _cycles(law, train, p0, starts, np.tile(self.nodes, trials), np.tile(widths, trials))
        self.first.log_ratio[:] += np.tile(logarithm(law.times_to_live(edges)), (trials, 1))[:, None]
        self.later = _cycles(law, train, p0, np.arange(train.size), np.full(train.size, delay), step)
        rest = _log_ratios_of_the_rest(self.later)
        first = (self.first.log_ratio[..., 0] + rest[self.first.following]).reshape(trials, -1)
        totals = np.logaddexp.reduce(first, axis=1, keepdims=True)
        self.log_ratio = float(totals.sum())
        self.first_chances = np.exp(first - totals)
        self.later_chances = np.exp(self.later.log_ratio[..., 0] + rest[self.later.following] - rest[:-1, None])

    def scores(self) -> np.ndarray:
        """The derivatives of `log_ratio`, by ISI: those of each cycle, weighted by the chance that it took place."""
        size, first = self.train.size, self.first_chances.reshape(-1, 2)
        enters = np.bincount(self.first.following.ravel(), first.ravel(), size + 1).tolist()
        columns = [column.tolist() for column in (*self.later_chances.T, *self.later.following.T)]
        for chance, early, late, after_early, after_late in zip(enters, *columns, strict=False):
            enters[after_early] += chance * early
            enters[after_late] += chance * late
        scores = np.zeros((size, self.later.log_ratio.shape[-1] - 1))
        for cycles, chances in ((self.first, first), (self.later, np.array(enters)[:-1, None] * self.later_chances)):
            for index, column in enumerate(scores.T, 1):
                column += np.bincount(cycles.isi.ravel(), (chances * cycles.log_ratio[..., index]).ravel(), size)
        scores[self.train.ends - 1] += scores[self.train.ends]
        return scores[self.train.real]

    def draw_times_to_live(self, rng: np.random.Generator) -> np.ndarray:
        """The time to live at the start of each ISI. What the spikes leave open is drawn with its probability."""
        train, ttl = self.train, np.zeros(self.train.size)
        following = np.where(rng.random(train.size) < self.later_chances[:, 0], *self.later.following.T)
        for trial, (spike, end) in enumerate(zip(train.starts, train.ends, strict=True)):
            node, way = divmod(rng.choice(2 * self.nodes.size, p=self.first_chances[trial]), 2)
            left, after = self.nodes[node], self.first.following[trial * self.nodes.size + node, way]
            while spike < end:
                stop = min(after, end)
                ttl[spike:stop] = left - (train.times[spike:stop] - train.times[spike]) * train.clock
                spike, left, after = stop, self.delay, following[stop]
        return np.maximum(ttl[train.real], 0)
