"""The door for values that carry a unit: Neo trains, `quantities` arrays, pynapple's times and NumPy's time spans.

Each function returns plain numbers in seconds or hertz. A value without a unit comes back untouched, so that it may
be a JAX tracer, and the caller checks it as before. None of these libraries is imported here.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import BadTypeError, BadValueError

_UNIT_ATTRIBUTES = ("units", "unit", "dim")  # of Pint and unyt, Astropy, and Brian2
_PLAIN_TYPES = {float, int, np.float64}


def comes_from(value: object, library: str) -> bool:
    """Whether the value's class, or one of its bases, belongs to the package `library`."""
    return any(cls.__module__.partition(".")[0] == library for cls in type(value).__mro__)


def is_pynapple_series(value: object) -> bool:
    """Whether the value is a `Ts` or one of the `Tsd` family, and not a group of them."""
    return comes_from(value, "pynapple") and not isinstance(value, Mapping) and hasattr(value, "time_support")


def _converted(name: str, value: Any, unit: str) -> Any:
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= _PLAIN_TYPES:
            return value
        return [_converted(name, item, unit) for item in value]
    if comes_from(value, "quantities"):
        try:
            scale = float(value.units.rescale(unit).magnitude)
        except ValueError:
            raise BadValueError(f"{name} is in {value.dimensionality}; give it in a unit such as {unit}") from None
        return np.asarray(value.magnitude, np.float64) * scale
    if unit == "s" and getattr(getattr(value, "dtype", None), "kind", None) == "m":
        return np.asarray(value) / np.timedelta64(1, "s")
    if not comes_from(value, "torch") and any(hasattr(value, attribute) for attribute in _UNIT_ATTRIBUTES):
        raise BadTypeError(f"{name} carries a unit of a kind not read here; pass plain numbers in {unit}")
    return value


def in_seconds(name: str, value: object) -> Any:
    """A time, or an array or nested list of times, in seconds. `name` is the argument's, for an error."""
    return _converted(name, value, "s")


def in_hertz(name: str, value: object) -> Any:
    """A rate, or an array or nested list of rates, in hertz."""
    return _converted(name, value, "Hz")


def unit_numbers(series: object) -> np.ndarray | None:
    """The unit of each spike, if this pynapple series holds several units as `TsGroup.to_tsd` stores them."""
    values = np.asarray(getattr(series, "values", None))
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not (np.isfinite(values).all() and values.size):
        return None
    are_labels = (values == np.trunc(values)).all() and 1 < np.unique(values).size <= values.size / 1.5
    return values.astype(np.int64) if are_labels else None


def spike_times(name: str, train: Any) -> Any:
    """The times of one train, in seconds."""
    if not is_pynapple_series(train):
        return in_seconds(name, train)
    if unit_numbers(train) is not None:
        raise BadValueError(f"{name} is a Tsd whose values tell several units apart; pass one, as in .to_tsgroup()[0]")
    return np.asarray(train.times("s"), np.float64)


def intervals(name: str, value: Any) -> Any:
    """Intervals in seconds. A Neo or pynapple train holds times, so it gives the intervals between its spikes."""
    if is_pynapple_series(value):
        times = spike_times(name, value)
        epoch = np.searchsorted(np.asarray(value.time_support.start), times, side="right")
        return np.diff(times)[epoch[1:] == epoch[:-1]]
    seconds = in_seconds(name, value)
    # `numpy.diff` of a SpikeTrain is of that class too, but has lost its window.
    is_train = comes_from(value, "neo") and hasattr(value, "waveforms") and value.t_stop is not None
    return np.diff(seconds) if is_train else seconds
