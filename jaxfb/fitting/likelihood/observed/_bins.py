"""Bins of the ISI that follow a recording and a delay, and the curves that are drawn on them."""

import dataclasses
import math

import numpy as np

from ._recording import ClockedRecording

QUANTILE_BINS = 32  # these hold equally many ISIs
GEOMETRIC_BINS = 32  # these resolve the onset and the tail
EARLY_BINS = 24  # in a mean ISI, before the onset: no ISI ends there, but it matters when an impulse arrives
NEAR_DELAY = np.array([0.03, 0.08, 0.16, 0.3])  # of the delay: further edges on each side of it


@dataclasses.dataclass(frozen=True, eq=False)
class SurvivalCurves:
    """The share of ISIs that outlast each of the `edges`, in seconds: in the recording, and under each fit."""

    edges: np.ndarray
    recorded: np.ndarray
    without_feedback: np.ndarray
    with_feedback: np.ndarray | None


def bin_edges(recording: ClockedRecording, delay: float | None, width: float = 0) -> np.ndarray:
    """The first tick of each bin. A `delay`, in ticks, has a narrow bin of its own, of at least this `width`."""
    ticks = recording.ticks
    onset, first = recording.onset, np.quantile(ticks, 1 / QUANTILE_BINS, method="lower")
    spread = np.geomspace(max((first - onset) / 8, 1), ticks.max() + 2 - onset, GEOMETRIC_BINS)
    quantiles = np.quantile(ticks, np.linspace(0, 1, QUANTILE_BINS + 1)[:-1], method="lower")
    apart = np.abs(onset + spread[:, None] - quantiles).min(1) > np.gradient(spread) / 2  # no slivers
    edges = np.concatenate([[onset / 2, onset, ticks.max() + 2], onset + spread[apart], quantiles])
    if delay is not None:
        half = max(width / 2, 1)
        low, high = math.ceil(delay - half), math.floor(delay + half) + 1
        away = delay * NEAR_DELAY
        early = np.arange(0, onset, ticks.mean() / EARLY_BINS)
        edges = np.round(np.concatenate([edges, early, low - away, high + away]))
        edges = np.append(edges[(edges < low) | (edges > high)], [low, high])
    return np.unique(np.round(np.append(edges, 0).clip(0))).astype(np.int64)


def edge_times(recording: ClockedRecording, edges: np.ndarray) -> np.ndarray:
    """The true ISI, in seconds, from which on one is rounded to each edge."""
    return np.maximum(edges - 0.5, 0) * recording.clock
