"""Where `fit` and `most_regular` search: a flat batch of problems, and the box of each."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model._features import with_idle_line
from ...model._model import Model, parameters, with_parameters
from .._bounds import ModelScales
from .._box import Box
from .._parameters import Bounds
from ._trials import Trials

PerProblem = Any  # a plain value for one problem, and for a batch an array of its shape


@dataclasses.dataclass(frozen=True)
class TargetSpace:
    """Arrays have a row for each problem, and a column for each free parameter."""

    model: Model
    shape: tuple[int, ...]
    given: Mapping[str, np.ndarray]  # every continuous parameter
    box: Box

    @classmethod
    def of(cls, model: Model, shape: tuple[int, ...], bounds: Bounds, scales: ModelScales) -> "TargetSpace":
        given = {name: flat(value, shape) for name, value in parameters(model).items()}
        batch = shape or (1,)
        rows = np.unravel_index(np.arange(np.prod(batch)), batch)
        return cls(model, shape, given, Box.of(model, bounds, scales, batch)[rows])

    @property
    def names(self) -> tuple[str, ...]:
        return self.box.names

    @property
    def size(self) -> int:
        return len(self.box.low)

    @functools.cached_property
    def start(self) -> np.ndarray:
        """The given values of the free parameters."""
        return np.stack([self.given[name] for name in self.names], -1)

    def values(self, trials: Trials) -> np.ndarray:
        """The free parameters of trials."""
        return self.box[trials["problem"]].values(trials["x"])

    def stretch(self, trials: Trials) -> np.ndarray:
        """The derivative of each free parameter by its coordinate."""
        return self.box[trials["problem"]].stretch(trials["x"])

    def on_bound(self, trials: Trials) -> np.ndarray:
        return self.box[trials["problem"]].on_bound(trials["x"])

    def parameters(self, trials: Trials) -> dict[str, np.ndarray]:
        """Every continuous parameter of the trials."""
        fixed = {name: value[trials["problem"]] for name, value in self.given.items()}
        return fixed | dict(zip(self.names, self.values(trials).T, strict=True))

    def distance(self, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
        """The squared distance from the given model, and its gradient: in log ratios, or else in the box's units."""
        box, start = self.box[trials["problem"]], self.start[trials["problem"]]
        values, linear = box.values(trials["x"]), box.knee > 0
        ratio = np.where(linear, 1, values) / np.where(linear, 1, start)
        offset = np.where(linear, (values - start) / box.unit, np.log(ratio))
        return (offset**2).sum(-1), 2 * offset * np.where(linear, box.stretch(trials["x"]) / box.unit, 1)

    def without_feedback(self) -> "TargetSpace":
        """With a line that does nothing, whose delay and strengths are held at 0."""
        if self.model.feedback is None:
            return self
        model, names = with_idle_line(self.model)
        zeros = {name: np.zeros(self.size) for name in names}
        pinned = np.isin(self.names, list(zeros))
        box = dataclasses.replace(
            self.box, low=np.where(pinned, 0, self.box.low), high=np.where(pinned, 0, self.box.high)
        )
        return TargetSpace(model, self.shape, {**self.given, **zeros}, box)

    @functools.cached_property
    def skeleton(self) -> Model:
        """The model without its continuous parameters."""
        return with_parameters(self.model, dict.fromkeys(self.given))

    def shaped(self, values: np.ndarray) -> PerProblem:
        """One value for each problem, in the shape of the batch: a plain value if there is only one."""
        return values.reshape(self.shape).copy() if self.shape else values.item()


def flat(value: PerProblem, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.asarray(value, float), shape).ravel()
