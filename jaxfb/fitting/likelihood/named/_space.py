"""The parameters that a recording is to decide: their names, their bounds, and the coordinates of the search."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...._errors import BadValueError
from ....model._model import Model, parameters
from ....model._neurons import has_voltage
from ....model._parameters import DECLARATIONS, DELAY, INPUT_CV, SHAPE, Range, Unit
from ..._bounds import ModelScales, completed_bounds
from ..._box import Box
from ..._parameters import checked_bounds

GivenBounds = Mapping[str, tuple[float, float]] | None  # as the user gave them, and not yet checked

DEFAULT_LONGEST_DELAY = 4  # in mean ISIs
LONGEST_DELAY = 64  # the scan's tables grow with its square
RATES = np.geomspace(1.5, 3000, 12)  # starts, in input impulses per mean ISI
JUMPS_TO_FIRE = np.array([1.3, 1.8, 2.5, 4.5])  # starts of threshold/jump
# Pure numbers have no scale to follow. These span input from bursty to regular, and start near Poisson input.
INPUT_REGULARITY = {SHAPE.name: ((0.2, 100.0), [1.5]), INPUT_CV.name: ((0.1, 10.0), [0.8])}


@dataclasses.dataclass(frozen=True)
class LikelihoodSpace:
    """The free parameters other than the delay, as a vector x of the coordinates of `smooth`."""

    smooth: Box
    bounds: Mapping[str, tuple[float, float]]  # of the delay too
    mean_isi: float

    @property
    def names(self) -> tuple[str, ...]:
        return self.smooth.names

    def values(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, self.smooth.values(x).tolist(), strict=True))

    def coordinates(self, values: Iterable[float]) -> np.ndarray:
        return self.smooth.coordinates(np.array(list(values), float))

    def slopes(self, x: np.ndarray) -> dict[str, float]:
        """The derivative of each parameter by its coordinate."""
        return dict(zip(self.names, self.smooth.stretch(x).tolist(), strict=True))

    @property
    def box(self) -> np.ndarray:
        """The lowest and the highest point."""
        return np.array([self.smooth.lower, self.smooth.upper])

    def inside(self, x: np.ndarray) -> np.ndarray:
        """Which coordinates are not on a bound."""
        return ~self.smooth.on_bound(x, within=1e-8)


def _defaults(name: str, mean_isi: float, shortest_isi: float = 0.0) -> tuple[tuple[float, float], Sequence[float]]:
    """The bounds of a parameter and the values to start from, by its unit and range. Times scale with the mean ISI."""
    declared = DECLARATIONS.get(name)
    if declared is DELAY:  # which is scanned, and needs no start
        return (0.0, DEFAULT_LONGEST_DELAY * mean_isi), []
    match declared and (declared.unit, declared.range):
        case Unit.HERTZ, Range.POSITIVE:
            return (0.1 / mean_isi, 1e4 / mean_isi), (RATES / mean_isi).tolist()
        case Unit.SECONDS, Range.POSITIVE:  # a time constant
            return (1e-3 * mean_isi, 1e2 * mean_isi), [0.1 * mean_isi, 0.5 * mean_isi, 2.5 * mean_isi]
        case Unit.SECONDS, Range.NOT_NEGATIVE:  # a dead time
            return (0.0, mean_isi), [0.9 * shortest_isi]
    return INPUT_REGULARITY.get(name, ((np.nan, np.nan), []))


def space_of(model: Model, names: tuple[str, ...], bounds: GivenBounds, mean_isi: float) -> LikelihoodSpace:
    """The space of the free `names`. A delay that is not free has both bounds at its value."""
    given = checked_bounds(model, names, bounds)
    if swept := [name for name, (low, _) in given.items() if np.ndim(low)]:
        raise BadValueError(f"the bounds of {swept[0]} are arrays; a recording is fitted within one (low, high)")
    scales = ModelScales.of(model, names, output_rate=1 / mean_isi)
    complete = completed_bounds(model, names, given, scales, lambda name: _defaults(name, mean_isi)[0])
    limits = {name: (float(low), float(high)) for name, (low, high) in complete.items()}
    if model.feedback is not None:
        longest = limits.setdefault("delay", (model.feedback.delay, model.feedback.delay))[1]
        if longest > LONGEST_DELAY * mean_isi:
            raise BadValueError(
                f"a delay of {longest:g} s is over {LONGEST_DELAY} times the mean ISI of {mean_isi:g} s, "
                "which is the limit; lower it, and check that both are in seconds"
            )
    smooth = Box.of(model, {name: limits[name] for name in names if name != "delay"}, scales)
    return LikelihoodSpace(smooth, limits, mean_isi)


def starts(space: LikelihoodSpace, model: Model, isis: np.ndarray) -> list[list[np.ndarray]]:
    """Points to start from, set by the data's own scale. Those of one list differ only in the rate."""
    given, shortest = parameters(model), float(np.quantile(isis, 0.005))
    choices = {name: _defaults(name, space.mean_isi, shortest)[1] or [given[name]] for name in space.names}
    if has_voltage(model.neuron) and model.neuron._leaks:
        floor = max(given.get("reset", 0.0), 0)
        choices |= {"threshold": floor + given["jump"] * JUMPS_TO_FIRE, "jump": given["threshold"] / JUMPS_TO_FIRE}
    others = [name for name in space.names if name != "rate"]
    groups = []
    for values in itertools.product(*(choices[name] for name in others)):
        chosen = [dict(zip(others, values, strict=True), rate=rate) for rate in choices.get("rate", [0.0])]
        groups.append([space.coordinates(start[name] for name in space.names) for start in chosen])
    return groups
