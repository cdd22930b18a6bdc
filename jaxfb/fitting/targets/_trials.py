"""Trial models as rows of one array, so that every start of every problem advances in the same batch."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

STATISTICS = ("cv", "output_rate")
TOLERANCE = 1e-7  # the relative miss of a target that counts as met, where there is no noise
DEVIATIONS = 3  # the standard errors by which a simulated statistic may miss its target

# A structured array with the fields of `blank_trials`. `x` is a trial's place in its box, and `y` its statistics.
Trials = np.ndarray


def blank_trials(count: int, size: int) -> Trials:
    """Trials with `size` free parameters."""
    fields: list[tuple] = [
        ("problem", int),  # its index in the flat batch
        ("replicate", int),  # which of the `Polynomials` it lies on
        ("x", float, (size,)),  # the coordinates of the free parameters
        ("x_stderr", float, (size,)),
        ("lower", float, (size,)),  # the box that this trial keeps to
        ("upper", float, (size,)),
        ("target", float, (2,)),  # for y; NaN where there is none
        ("y", float, (2,)),  # the logarithms of the STATISTICS; NaN where there is no answer
        ("slopes", float, (2, size)),  # of y by x
        ("y_stderr", float, (2,)),
        ("slack", float, (2,)),  # the residual that noise explains
        ("error", float),  # the theory's, once measured
        ("unfinished", bool),  # whether a search gave up before it came to rest
        ("family", bool),  # whether it is one of a continuum of solutions
    ]
    return np.zeros(count, fields)


class Surface(Protocol):
    """The statistics as a function of the free parameters."""

    @property
    def finest(self) -> float:
        """The shortest step in x that is worth taking."""

    def at(self, trials: Trials) -> Trials:
        """The trials with `y`, `slopes` and `y_stderr` at their `x`."""


# A local search from each trial.
Local = Callable[[Surface, Trials], Trials]


class Source(Surface, Protocol):
    """The theory or the simulator."""

    @property
    def starts(self) -> int:
        """The default number of starts for one free parameter."""

    def measured(self, trials: Trials) -> Trials:
        """The trials with `y` as it is to be reported, and its error."""

    def refined(self, trials: Trials, local: Local) -> Trials:
        """Results of `local`, brought to full accuracy and measured."""


def usable(trials: Trials) -> np.ndarray:
    """Whether each trial has an answer."""
    return np.isfinite(trials["y"]).all(-1)


def residuals(trials: Trials) -> np.ndarray:
    """r = log(statistic/target), and 0 for a statistic without a target."""
    return np.nan_to_num(trials["y"] - trials["target"])


def jacobian(trials: Trials) -> np.ndarray:
    """J = ∂r/∂x, shaped (trials, statistics, free)."""
    return trials["slopes"] * ~np.isnan(trials["target"])[..., None]


def miss(trials: Trials) -> np.ndarray:
    """|r|, and infinity where there is no answer."""
    return np.where(usable(trials), np.linalg.norm(residuals(trials), axis=-1), np.inf)


def met(trials: Trials, tolerance: float = TOLERANCE) -> np.ndarray:
    """Whether each trial meets its targets, within the tolerance and its noise."""
    return usable(trials) & (np.abs(residuals(trials)) <= tolerance + trials["slack"]).all(-1)


def changed(trials: Trials, **fields: ArrayLike) -> Trials:
    trials = trials.copy()
    for name, value in fields.items():
        trials[name] = value
    return trials


def ranks(trials: Trials, *keys: np.ndarray) -> np.ndarray:
    """The place of each trial among those of its problem, by the first key and then the next."""
    order = np.lexsort([*keys[::-1], trials["problem"]])
    problems, places = trials["problem"][order], np.empty(len(trials), int)
    places[order] = np.arange(len(trials)) - np.searchsorted(problems, problems)
    return places
