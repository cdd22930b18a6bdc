"""The bounded space in which every fitter searches, and its coordinates."""

import dataclasses
import functools

import numpy as np

from ..model._model import Model, lasting_parts, parameters
from ..model._parameters import DELAY, DRIVE, Parameter, Range, Unit
from ._bounds import ModelScales
from ._parameters import Bounds, declaration_of, range_of

KNEES_PER_RANGE = 4  # a coordinate is about linear over the first quarter of a parameter's range


@dataclasses.dataclass(frozen=True)
class Box:
    """Free parameters within their bounds. The last axis of each array runs over `names`; any other over problems.

    The coordinate x of a positive parameter is its logarithm. That of a parameter which may be zero or negative is
    asinh((value − origin)/knee): linear near the origin, and a logarithm far from it. The origin of a delay is the
    refractory period, so x < 0 is the flat region in which the returning impulse is lost. An impulse with a decay
    outlasts that period, and its delay has the origin 0.
    """

    names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    origin: np.ndarray
    knee: np.ndarray  # 0 for a logarithm
    unit: np.ndarray  # of the distance between two models, where the coordinate is no logarithm

    @classmethod
    def of(cls, model: Model, bounds: Bounds, scales: ModelScales, shape: tuple[int, ...] = ()) -> "Box":
        """For a batch of problems of this `shape`."""
        arrays = np.empty((len(dataclasses.fields(cls)) - 1, *shape, len(bounds)))
        for column, (name, (low, high)) in enumerate(bounds.items()):
            for array, value in zip(arrays, (low, high, *_axis(model, name, low, high, scales)), strict=True):
                array[..., column] = value
        return cls(tuple(bounds), *arrays)

    def __getitem__(self, problems: np.ndarray | tuple[np.ndarray, ...]) -> "Box":
        """The boxes of some of the problems."""
        return Box(self.names, *(array[problems] for array in (self.low, self.high, self.origin, self.knee, self.unit)))

    @functools.cached_property
    def lower(self) -> np.ndarray:
        """The coordinates of `low`."""
        return self.coordinates(self.low)

    @functools.cached_property
    def upper(self) -> np.ndarray:
        """The coordinates of `high`."""
        return self.coordinates(self.high)

    def column(self, name: str | None) -> np.ndarray:
        """True in the column of `name`, if it is free."""
        return np.array([own == name for own in self.names], bool)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """Of the nearest values within the bounds."""
        offset, linear = np.clip(values, self.low, self.high) - self.origin, self.knee > 0
        logarithm = np.log(np.where(linear, 1, offset))
        return np.where(linear, np.arcsinh(offset / np.where(linear, self.knee, 1)), logarithm)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `coordinates`. On a bound, or beyond, a value equals the bound exactly."""
        offset = np.where(self.knee > 0, self.knee * np.sinh(x), np.exp(x))
        inside = np.clip(self.origin + offset, self.low, self.high)
        return np.where(x <= self.lower, self.low, np.where(x >= self.upper, self.high, inside))

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        return np.hypot(self.values(x) - self.origin, self.knee)

    def on_bound(self, x: np.ndarray, within: float = 0.0) -> np.ndarray:
        return (x <= self.lower + within) | (x >= self.upper - within)


def _axis(model: Model, name: str, low: Parameter, high: Parameter, scales: ModelScales) -> tuple[Parameter, ...]:
    """The `origin`, `knee` and `unit` of one parameter in a `Box`."""
    declaration, valid = declaration_of(model, name), range_of(model, name)
    if declaration and declaration.range is not Range.POSITIVE and declaration.unit is not Unit.SECONDS:
        unit = {Unit.NUMBER: 1.0, Unit.HERTZ: 1 / scales.interval, Unit.VOLTAGE: scales.gap}[declaration.unit]
        origin = scales.rheobase if declaration is DRIVE else 0.0
        return origin, np.minimum(unit, high - low) / KNEES_PER_RANGE, unit
    if valid is Range.POSITIVE:
        return 0.0, 0.0, high - low
    if valid is Range.SIGNED:  # a user's own field, which gets a logarithm if it keeps above 0
        knee = np.where((low > 0) & (parameters(model)[name] > 0), 0.0, (high - low) / KNEES_PER_RANGE)
        return 0.0, knee, high - low
    # What is left is a time that may be 0.
    origin = scales.refractory if declaration is DELAY and "feedback" not in lasting_parts(model) else 0.0
    return origin, np.fmin(np.fmin(scales.interval, scales.memory), high), np.fmin(scales.isi, high)
