"""Checks of the plain numbers that the public calls take."""

import math
import numbers

import numpy as np

from .._errors import BadTypeError, BadValueError, quoted
from .._quantities import in_hertz, in_seconds


def positive(name: str, value: object, zero: bool = False) -> float:
    """One finite plain number above zero, or also at zero if `zero`."""
    if isinstance(value, np.ndarray) and value.ndim == 0 and not hasattr(value, "units"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise BadTypeError(f"{name} must be one plain number, in seconds or hertz, got {quoted(value)}")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
        raise BadValueError(
            f"{name} must be finite and {'zero or more' if zero else 'above zero'}, got {quoted(value)}"
        )
    return number


def whole(name: str, value: object, low: int, high: int) -> int:
    """One whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high or value % 1:
        raise BadValueError(f"{name} must be one whole number from {low} to {high:,}, got {quoted(value)}")
    return int(float(value))


def positive_time(name: str, value: object) -> float:
    """One time above zero, in seconds. It may come with a unit."""
    return positive(name, in_seconds(name, value))


def positive_rate(name: str, value: object) -> float:
    """One rate above zero, in hertz. It may come with a unit."""
    return positive(name, in_hertz(name, value))
