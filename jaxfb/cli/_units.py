"""Numbers as they are typed: with units, and as sweeps."""

import re
from decimal import Decimal, DecimalException

import click

from .._errors import BadValueError, quoted

UNITS = {
    "s": {"s": "1", "ms": "1e-3", "us": "1e-6", "µs": "1e-6", "μs": "1e-6"},  # the micro sign, and Greek mu
    "Hz": {"Hz": "1", "kHz": "1e3", "/s": "1", "/ms": "1e3", "hz": "1", "khz": "1e3"},
    "": {"": "1"},
}
HINTS = {
    "s": "a time with its unit (s, ms, us or µs), such as 4ms",
    "Hz": "a rate with its unit (Hz, kHz, /s or /ms), such as 150Hz",
    "": "a plain number without a unit, such as 2.5",
}
NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(.*?)\s*")
MAX_SWEEP = 10**6


def _exact(text: str, unit: str) -> Decimal:
    """In decimal arithmetic, so that 4ms is the same number as 0.004."""
    if not (match := NUMBER.fullmatch(text)):
        raise BadValueError(f"{quoted(text)} is not a finite number; give {HINTS[unit]}")
    number, suffix = Decimal(match[1]), match[2]
    if suffix not in UNITS[unit] and (suffix or number):  # zero is the same in every unit
        raise BadValueError(f"{quoted(text)} has {'the wrong' if suffix else 'no'} unit; give {HINTS[unit]}")
    return number * Decimal(UNITS[unit].get(suffix, 1))


def quantity(text: str, unit: str) -> float:
    """The value in seconds (`unit` "s"), hertz ("Hz") or without a unit ("")."""
    return float(_exact(text, unit))


def sweep(text: str, unit: str) -> int | float | list[float]:
    """One value, which stays an integer if typed as one; or the values of `a,b,c` or `start:stop:count`."""
    if ":" not in text:
        if "," in text:
            return [quantity(part, unit) for part in text.split(",")]
        return int(text) if not unit and text.isdecimal() and len(text) < 19 else quantity(text, unit)
    *ends, count = text.split(":")
    if len(ends) != 2 or not count.strip().isdecimal() or not 1 <= int(count) <= MAX_SWEEP:
        raise BadValueError(f"{quoted(text)} is not start:stop:count, with a whole count from 1 to {MAX_SWEEP:,}")
    start, stop = (_exact(end, unit) for end in ends)
    return [float(start + (stop - start) * index / max(int(count) - 1, 1)) for index in range(int(count))]


class Quantity(click.ParamType):
    """A flag's value in seconds or hertz; with `sweeps`, a list of them is allowed too."""

    def __init__(self, unit: str = "", sweeps: bool = False) -> None:
        self.name = {"s": "time", "Hz": "rate", "": "x"}[unit]
        self._unit = unit
        self._parse = sweep if sweeps else quantity

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> object:
        try:
            return self._parse(value, self._unit) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


class Whole(click.ParamType):
    """A whole number, which may be written 1e9."""

    name = "n"

    def convert(self, value: str | int, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = Decimal(value)
            if number.is_finite() and number.adjusted() < 30 and number == number.to_integral_value():
                return int(number)
        except DecimalException:
            pass
        self.fail(f"{quoted(value)} is not one whole number below 1e30, such as 3 or 1e6", param, ctx)
