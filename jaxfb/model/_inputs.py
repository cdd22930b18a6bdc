"""Renewal input streams: the law of the interval between two input impulses."""

import abc
import functools
import math
import numbers
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import _quantities
from .._errors import BadValueError
from ._draw import Draw
from ._fields import Field, as_count, as_declared, as_positive, is_traced, parameter
from ._parameters import INPUT_CV, RATE, SHAPE, Parameter
from ._part import Part

REJECTED = -1.0  # in place of an interval: the neuron sits this step out, which costs less than drawing again
MAX_SUMMED_STAGES = 4  # above this, rejection is faster than a sum of exponentials
MAX_INTERVALS = 10**8


class Input(Part):
    """A renewal stream of impulses. A subclass declares its parameters as fields and writes `sample`.

    One that also writes `pdf`, and has a `rate` (the mean number of impulses per second), has a theory.
    """

    _hooks: ClassVar[tuple[str, ...]] = ("sample",)
    _rejects: ClassVar[bool] = False  # whether `sample` may give `REJECTED`
    _on_grid: ClassVar[bool] = False  # whether its impulses can coincide with other events, as on a clock's grid

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Parameter:
            """Parameters such as `rate` belong to the subclasses."""

    @abc.abstractmethod
    def sample(self, draw: Draw) -> Array:
        """Independent intervals in seconds, computed elementwise from the numbers of `draw`."""

    def pdf(self, t: Array) -> Array:
        """The density of the interval at `t > 0`."""
        raise NotImplementedError(f"{type(self).__name__} has no density")

    def _is_memoryless(self) -> bool:
        """Whether the wait for the next impulse is the same from any moment, and so may be drawn anew at any event."""
        return type(self) is Poisson

    def _is_built_in(self) -> bool:
        """Whether it is known that `rate` is its rate, and that `sample` gives usable intervals."""
        return type(self) in (Poisson, Gamma, LogNormal, Empirical)

    def _interval_cv(self) -> Parameter:
        """The CV of the intervals. Where it is not known, it is taken to be that of Poisson input."""
        return 1.0


def _rate() -> Field:
    """`Model` refuses a rate of 0 unless a drive fires the neuron."""
    return parameter(RATE, convert=functools.partial(as_positive, "rate", zero=True))


class Poisson(Input):
    """Exponential intervals, `rate` impulses per second."""

    rate: Parameter = _rate()

    _honoured: ClassVar[tuple[str, ...]] = ("rate",)

    def sample(self, draw: Draw) -> Array:
        return draw.exponential() * (1 / self.rate)

    def pdf(self, t: Array) -> Array:
        return jax.scipy.stats.expon.pdf(t, scale=1 / self.rate)


def _as_shape(value: object) -> Parameter:
    return as_count("shape", value, 1, 10**9) if isinstance(value, numbers.Integral) else as_declared(SHAPE, value)


class Gamma(Input):
    """Gamma intervals with CV 1/√`shape`, `rate` impulses per second. An Erlang-k of stage rate λ is Gamma(λ/k, k).

    A `shape` given as an integer is static; as a float or an array it is traced and can be swept or fitted.
    """

    rate: Parameter = _rate()
    shape: Parameter = parameter(SHAPE, convert=_as_shape)

    _honoured: ClassVar[tuple[str, ...]] = ("rate", "shape")

    @property
    def _rejects(self) -> bool:  # type: ignore[override]
        return not (isinstance(self.shape, int) and self.shape <= MAX_SUMMED_STAGES)

    def sample(self, draw: Draw) -> Array:
        scale = 1 / (self.rate * float(self.shape) if isinstance(self.shape, int) else self.rate * self.shape)
        if not self._rejects:
            return functools.reduce(jnp.add, [draw.exponential() for _ in range(self.shape)]) * scale
        value, accepted = _marsaglia_tsang(self.shape * 1.0, draw)
        return jnp.where(accepted, value * scale, REJECTED)

    def pdf(self, t: Array) -> Array:
        return self._density(jnp.asarray(t), jnp)

    def _density(self, t: Array, xp: ModuleType) -> Array:
        """With the functions of `xp`, which is `jax.numpy` or NumPy."""
        shape = self.shape * 1.0
        x = self.rate * shape * xp.where(t < 0, 1 / self.rate, t)
        log_gamma = jax.lax.lgamma(shape) if is_traced(shape) else np.vectorize(math.lgamma)(shape)
        power = (shape - 1) * xp.log(xp.where((t == 0) & (shape == 1), 1, x))
        return xp.where(t < 0, 0, xp.exp(power - x - xp.asarray(log_gamma)) * (self.rate * shape))

    def _interval_cv(self) -> Parameter:
        return self.shape**-0.5


def _marsaglia_tsang(shape: Parameter, draw: Draw) -> tuple[Array, Array]:
    """One candidate of the Marsaglia–Tsang gamma method, and whether it is accepted (over 95% are).

    With y = z/√(9d), the candidate d(1 + y)³ has log acceptance 3d·[log(1 + y) − y + y²/2 − y³/3]. The bracket cancels
    for small y, so there it is a series. A shape below 1 is drawn at shape + 1 and multiplied by U^(1/shape).
    """
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    y = draw.normal() * jax.lax.rsqrt(9 * d)
    terms = 6 if y.dtype == jnp.float32 else 14
    series = -(y**4) * functools.reduce(lambda total, k: 1 / k - y * total, range(3 + terms, 3, -1), 0.0 * y)
    direct = jnp.log(jnp.maximum(1 + y, 0)) - y * (1 - y * (1 / 2 - y / 3))
    accepted = -draw.exponential() < 3 * d * jnp.where(jnp.abs(y) < 0.1, series, direct)
    boost = jnp.exp(draw.exponential() * jnp.where(shape < 1, -1 / shape, 0))
    return d * (1 + y) ** 3 * boost, accepted


class LogNormal(Input):
    """Lognormal intervals with coefficient of variation `cv`, `rate` impulses per second."""

    rate: Parameter = _rate()
    cv: Parameter = parameter(INPUT_CV)

    _honoured: ClassVar[tuple[str, ...]] = ("rate", "cv")

    def sample(self, draw: Draw) -> Array:
        variance = jnp.log1p(self.cv**2)
        return jnp.exp(jnp.sqrt(variance) * draw.normal() - variance / 2) * (1 / self.rate)

    def pdf(self, t: Array) -> Array:
        return self._density(jnp.asarray(t), jnp)

    def _density(self, t: Array, xp: ModuleType) -> Array:
        """With the functions of `xp`, which is `jax.numpy` or NumPy."""
        variance, safe = xp.log1p(self.cv**2), xp.where(t > 0, t, 1 / self.rate)
        exponent = -((xp.log(safe * self.rate) + variance / 2) ** 2) / (2 * variance)
        return xp.where(t > 0, xp.exp(exponent) / (xp.sqrt(2 * math.pi * variance) * safe), 0)

    def _interval_cv(self) -> Parameter:
        return self.cv


def _as_intervals(value: object) -> Parameter:
    intervals = as_positive("intervals", _quantities.intervals("intervals", value), zero=True)
    if jnp.ndim(intervals) != 1 or intervals.size > MAX_INTERVALS:
        raise BadValueError(
            f"intervals must be a flat array of at most {MAX_INTERVALS:,} values, got shape {jnp.shape(intervals)}"
        )
    if not is_traced(intervals) and not intervals.any():
        raise BadValueError("intervals are all zero, so time would not pass; give at least one above zero")
    return intervals


class Empirical(Input):
    """Intervals drawn with replacement from the measured `intervals`, in seconds. It has no density.

    A Neo or pynapple train stands for its ISIs.
    """

    intervals: Parameter = eqx.field(converter=_as_intervals, metadata={"table": True})

    _honoured: ClassVar[tuple[str, ...]] = ("intervals",)
    _rejects: ClassVar[bool] = True
    _on_grid: ClassVar[bool] = True

    @property
    def rate(self) -> Parameter:
        return 1 / self.intervals.mean()

    def _interval_cv(self) -> Parameter:
        return self.intervals.std() / self.intervals.mean()

    def sample(self, draw: Draw) -> Array:
        bits, size = draw.bits(), self.intervals.size
        fair = bits >= jnp.uint32(2**32 % size)  # what is left divides evenly among the intervals
        return jnp.where(fair, jnp.asarray(self.intervals)[bits % jnp.uint32(size)], REJECTED)
