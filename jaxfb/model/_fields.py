"""The fields of a model's parts, and the checks that turn a user's values into parameters."""

import dataclasses
import functools
import numbers
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._errors import BadTypeError, BadValueError, quoted
from ._parameters import Declaration, Discrete, Mask, Parameter, Range

Field = Any  # what `dataclasses.field` returns, which must pass for a value of the field's own type


@jax.tree_util.register_static
class Count(int):
    """An integer that is part of a model's structure, and so is never traced."""


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def anywhere(condition: Mask) -> bool:
    """Whether it is known to hold at some point. Traced values are not known."""
    return not is_traced(condition) and bool(np.any(condition))


def as_count(name: str, value: object, low: int, high: int) -> Count:
    """`value` as one whole number from `low` to `high`; 1e9 will do for 10**9."""
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        raise BadTypeError(f"{name} must be a whole number, not a JAX key; draw one with int(jax.random.bits(key))")
    if isinstance(value, np.ndarray | jax.Array) and not is_traced(value) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= value <= high or value % 1:  # type: ignore[operator]
        raise BadValueError(f"{name} must be one whole number from {low} to {high:,}, got {quoted(value)}")
    return Count(value)  # type: ignore[call-overload]


def as_real(name: str, value: Parameter) -> Parameter:
    """`value` as a float or a read-only float64 array, all finite. A tracer passes unchecked."""
    if is_traced(value):
        return value * 1.0
    items = value[:1] if isinstance(value, list | tuple) else [value]
    if any(hasattr(item, mark) for item in items for mark in ("units", "unit", "dim")):
        raise BadTypeError(f"{name} carries a unit ({quoted(value)}); pass plain numbers in seconds and hertz")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise BadTypeError(f"{name} must be a number or an array of numbers, in seconds and hertz, got {quoted(value)}")
    array = array.astype(np.float64)
    if not np.isfinite(array).all():
        raise BadValueError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    array.flags.writeable = False
    return array if array.ndim else float(array)


def _as_within(name: str, valid: Range, remedy: str, value: object) -> Parameter:
    real = as_real(name, value)
    if is_traced(real):
        return real
    if np.size(real) == 0:
        raise BadValueError(f"{name} is empty; give at least one value")
    if (wrong := np.extract(valid.excludes(real), real)).size:
        raise BadValueError(f"{name} must {valid.value}, got {wrong[0]:g}" + (f"; {remedy}" if remedy else ""))
    return real


def as_positive(name: str, value: object, zero: bool = False) -> Parameter:
    """As `as_real`, and above zero, or also at zero if `zero`."""
    return _as_within(name, Range.NOT_NEGATIVE if zero else Range.POSITIVE, "", value)


def as_declared(declaration: Declaration, value: object) -> Parameter:
    """As `as_real`, and within the declared range."""
    return _as_within(declaration.name, declaration.range, declaration.remedy, value)


def broadcast_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise BadValueError(
            f"the shapes of {listed} do not broadcast; for a grid give each its own axis, as in values[:, None]"
        ) from None


# The keys of a field's metadata:
#   declaration  its `Declaration`
#   yields       if a field of a user's class has the same name, that one keeps it, and this one gets a prefix
#   off          the value at which the field is not given; a field that has one needs a neuron with a voltage
#   table        it is an array that belongs to one model whole, and so is not a sweep


def parameter(
    declaration: Declaration,
    *,
    default: object = dataclasses.MISSING,
    convert: Callable[[object], Parameter] | None = None,
    yields: bool = False,
) -> Field:
    """A continuous field. `convert` takes the place of the check of its declared range."""
    converter = convert or functools.partial(as_declared, declaration)
    return eqx.field(converter=converter, metadata={"declaration": declaration, "yields": yields}, default=default)


def optional(declaration: Declaration) -> Field:
    """A continuous field that is None unless it is given, so that a model without it does none of its work."""

    def convert(value: object) -> Parameter:
        return None if value is None else as_declared(declaration, value)

    metadata = {"declaration": declaration, "yields": True, "off": None}
    return eqx.field(default=None, converter=convert, metadata=metadata)


def choice(flag: Discrete) -> Field:
    """A static field that holds one of the flag's choices, by default the first."""
    name, kinds = flag.name, flag.choices

    def convert(value: object) -> str:
        if not isinstance(value, str) or value not in kinds:
            raise BadValueError(f"{name} must be {' or '.join(map(repr, kinds))}, got {quoted(value)}")
        return value

    return eqx.field(default=kinds[0], converter=convert, static=True, metadata={"yields": True, "off": kinds[0]})


def count(name: str, high: int, default: int) -> Field:
    """A static whole-number field, at least 1."""
    return eqx.field(converter=lambda value: int(as_count(name, value, 1, high)), static=True, default=default)


def flat_name(field: dataclasses.Field) -> str:
    """The field's name in flags and JSON rows, unless another field of the model has it too."""
    return field.metadata["declaration"].name if "declaration" in field.metadata else field.name


def is_table(field: dataclasses.Field) -> bool:
    return field.metadata.get("table", False)
