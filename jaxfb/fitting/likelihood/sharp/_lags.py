"""The firing rate against the time since an earlier spike, as counts of spikes and of the chances that they had."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ....theory.cycle._line import next_time_to_live
from ..observed._recording import ClockedRecording

Z_95 = 1.96  # the standard errors on each side of a 95% interval


@dataclasses.dataclass(frozen=True, eq=False)
class LagCounts:
    """At each lag in ticks, `counts` spikes came, out of `exposure` chances.

    Attributes:
        onset: the lag at which firing begins.
        spikes: all spike times, if one spike can be counted at several lags; else None.
    """

    counts: np.ndarray
    exposure: np.ndarray
    onset: int
    spikes: np.ndarray | None = None

    def binned(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counts and the exposure of the ticks from each edge up to the next, along the last axis."""
        edges = np.clip(edges, 0, self.counts.size)
        counts, exposure = (np.append(0, np.cumsum(values))[edges] for values in (self.counts, self.exposure))
        return np.diff(counts), np.diff(exposure)

    def dispersion(self, width: float) -> float:
        """How much more than Poisson counts the bins of this width vary: pairs of bursts fill them in clumps.

        By Bartlett's formula it is the square of the train's relative spectrum, here read as the Allan factor.
        """
        if self.spikes is None:
            return 1.0
        bins, counts = np.unique(self.spikes // max(width, 1), return_counts=True)
        neighbours = (counts[1:] * counts[:-1])[np.diff(bins) == 1].sum()
        return max(float(counts @ counts - neighbours) / self.spikes.size, 1.0) ** 2


class Mark(NamedTuple):
    """The likeliest trace of an autapse of one sign. Times are in ticks."""

    excitatory: bool
    delay: float
    interval: tuple[float, float]
    width: float
    """Inhibitory: the reach of the window in which it was found. Excitatory: the width of the atom."""
    p_value: float
    """A bound on the chance of so clear a mark of this sign, at any delay, in a smooth firing rate."""
    score: float
    """The normal score of the mark at its own delay, with no allowance for the search."""


def since_last_spike(recording: ClockedRecording, horizon: int) -> LagCounts:
    """The hazard: the ISIs of each length, out of those that lasted so long."""
    counts = np.bincount(np.minimum(recording.ticks, horizon), minlength=horizon + 1)
    at_risk = np.cumsum(counts[::-1])[::-1]
    return LagCounts(counts[:-1], (at_risk - counts / 2)[:-1], recording.onset)


def since_spikes(recording: ClockedRecording, horizon: int, chosen: np.ndarray | None = None) -> LagCounts:
    """The autocorrelogram: the spikes at each lag after those that start the `chosen` ISIs, or after all."""
    times = np.append(0, np.cumsum(recording.ticks))
    sizes = [trial.size for trial in recording.trials]
    last = np.repeat(np.cumsum(sizes), sizes)  # the spike that ends each ISI's trial
    first = np.arange(recording.size) if chosen is None else np.flatnonzero(chosen)

    room = np.bincount(np.minimum(times[last[first]] - times[first], horizon), minlength=horizon + 1)
    exposure = np.cumsum(room[::-1])[::-1][:-1]

    counts, later = np.zeros(horizon, np.int64), first + 1
    while first.size:
        lags = times[later] - times[first]
        near = lags < horizon
        np.add.at(counts, lags[near], 1)
        going = near & (later < last[first])
        first, later = first[going], later[going] + 1
    return LagCounts(counts, exposure.astype(float), recording.onset, times)


def arrival_slack(excitatory: bool) -> int:
    """In ticks. A spike within a tick of an excitatory impulse was caused by it, and so refills the line."""
    return 1 if excitatory else 0


def times_to_live(recording: ClockedRecording, delay: float, excitatory: bool) -> np.ndarray:
    """For each ISI, the ticks from its start until the line's impulse returns. A trial starts with an empty line."""
    slack = arrival_slack(excitatory) * (1 - 1e-6)  # less the rounding error of a delay of whole ticks
    found = []
    for trial in recording.trials:
        ttl = delay
        for isi in trial.tolist():
            found.append(ttl)
            ttl = next_time_to_live(ttl, isi, delay, slack)
    return np.array(found)
