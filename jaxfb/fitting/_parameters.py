"""What every fitter asks of its free parameters: valid names and valid bounds."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np

from .._errors import BadTypeError, BadValueError, quoted
from ..model._adaptation import Adaptation
from ..model._fields import as_real
from ..model._flat import flat_fields, kinds_with, needs_voltage
from ..model._inhibition import PoissonInhibition
from ..model._model import Model, has_memory, parameters, slots
from ..model._neurons import IntegrateAndFire, has_voltage
from ..model._parameters import DECLARATIONS, Declaration, Parameter, Range, Unit

Interval = tuple[Parameter, Parameter]  # (low, high): numbers, or arrays for a batch
Bounds = dict[str, Interval]  # by flat name

LEAST_SHARE = 1e-6  # of the upper bound: what a lower bound of 0 means for a parameter that must be above 0
ADDS_PART = {"inhibition": "inhibition_rate", "adaptation": "adaptation_decay"}  # if it is free and the part is missing


def range_of(model: Model, name: str) -> Range:
    """The valid values of a parameter. A field of a user's own class may have any."""
    declared = (slot.declaration.range for slot in slots(model) if slot.name == name and slot.declaration)
    return next(declared, Range.SIGNED)


def declaration_of(model: Model, name: str) -> Declaration | None:
    """What a parameter is taken to mean, where that is known.

    A user's own `tau` or `shape` is taken to be like the built-in one. A voltage of a user's own neuron is not.
    """
    if needs_voltage(name) and not has_voltage(model.neuron):
        return None
    if _is_voltage(name) and not isinstance(model.neuron, IntegrateAndFire):
        return None
    return DECLARATIONS.get(name)


def _is_voltage(name: str) -> bool:
    return name in DECLARATIONS and DECLARATIONS[name].unit is Unit.VOLTAGE


def checked_free(model: Model, free: str | Iterable[str]) -> tuple[Model, tuple[str, ...]]:
    """The model, with a continuous value for everything in `free`, and the distinct names in `free`."""
    names = [free] if isinstance(free, str) or not isinstance(free, Iterable) else list(free)
    if not all(isinstance(name, str) for name in names):
        raise BadTypeError(f"free must be a name or several, as in ('rate', 'delay'), got {quoted(free)}")
    whole = [slot for slot in slots(model) if slot.name in names and slot.declaration and isinstance(slot.value, int)]
    model = model.replace(**{slot.name: float(slot.value) for slot in whole})
    try:
        model = _with_first_values(model, names)
    except BadValueError as error:
        raise BadValueError(f"with {', '.join(names)} free, {error}. A free parameter counts as given") from None
    for name in names:
        _check_name(model, name)
    if isinstance(model.neuron, IntegrateAndFire) and {"threshold", "jump"} <= set(names):
        fixed = [value for name, value in parameters(model).items() if _is_voltage(name) and name not in names]
        if not any(map(np.all, fixed)):
            raise BadValueError("spike times depend only on the ratio of threshold to jump; free one of them, not both")
    return model, tuple(dict.fromkeys(names))


def _with_first_values(model: Model, free: list[str]) -> Model:
    """The model with values for the free parameters that it leaves out. Where they can, they keep it what it is."""
    if not has_voltage(neuron := model.neuron):
        return model
    if "inhibition_rate" in free and model.inhibition is None:
        model = dataclasses.replace(model, inhibition=PoissonInhibition(0.0, neuron.jump))
    if "adaptation_decay" in free and model.adaptation is None:
        first = {
            field.name: DECLARATIONS[name].first for name, field in flat_fields(Adaptation).items() if name in free
        }
        model = dataclasses.replace(model, adaptation=Adaptation(**first))
    of_line = {} if model.feedback is None else model.feedback._first_values(neuron, free)
    values = {
        slot.name: of_line.get(slot.name, slot.declaration.first)
        for slot in slots(model)
        if slot.name in free and slot.off and slot.declaration
    }
    given = parameters(model)
    if "rate" in free and "tau" in given and np.any(given.get("rate") == 0):  # a rate is sought in ratios
        values["rate"] = np.where(given["rate"] == 0, 1 / given["tau"], given["rate"])
    return model.replace(**values)


def _check_name(model: Model, name: str) -> None:
    slot = next((slot for slot in slots(model) if slot.name == name), None)
    if slot is None or slot.value is None:
        raise BadValueError(f"free names {quoted(name)}, but this model has no such parameter; {_remedy(model, name)}")
    in_steps = name in DECLARATIONS and model.neuron._changes_in_steps(DECLARATIONS[name]) and not has_memory(model)
    if not slot.continuous or in_steps:
        raise BadValueError(f"{name} is not continuous in this model, so it cannot be free; fit each value in turn")


def _remedy(model: Model, missing: str) -> str:
    if missing not in DECLARATIONS:
        return f"it has {', '.join(parameters(model))}"
    if needs_voltage(missing) and not has_voltage(model.neuron):
        return "use a neuron with a voltage, such as LIF"
    part, kinds = next(iter(kinds_with(missing).items()))
    if (present := getattr(model, part)) is None:
        return f"give it {part}" + (f", or free {ADDS_PART[part]} too" if part in ADDS_PART else "")
    return f"use {' or '.join(cls.__name__ for cls in kinds.values())}, since {type(present).__name__} has no {missing}"


def checked_bounds(model: Model, free: tuple[str, ...], bounds: Mapping[str, Interval] | None) -> Bounds:
    """The given bounds as (low, high), numbers or arrays, between which every value is valid."""
    if not isinstance(bounds, Mapping | None):
        raise BadTypeError(f"bounds must map names to (low, high), as in {{'delay': (0, 0.02)}}, got {quoted(bounds)}")
    checked = {}
    for name, pair in (bounds or {}).items():
        if name not in free:
            known = name in {slot.name for slot in slots(model)}
            remedy = "free it, or drop its bounds" if known else f"the free ones are {', '.join(free)}"
            raise BadValueError(f"bounds names {quoted(name)}, which is not a free parameter; {remedy}")
        low, high = _ordered_pair(name, pair)
        valid = range_of(model, name)
        if valid is not Range.SIGNED and low.min() < 0:
            raise BadValueError(f"the bounds of {name} start at {low.min():g}, but it cannot be negative; start at 0")
        if valid is Range.SHARE and high.max() > 1:
            raise BadValueError(f"the bounds of {name} end at {high.max():g}, but it is a share; end at 1")
        if valid is Range.POSITIVE:
            low = np.where(low > 0, low, LEAST_SHARE * high)
        checked[name] = (low, high) if low.ndim else (float(low), float(high))
    return checked


def _ordered_pair(name: str, pair: Interval) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = np.broadcast_arrays(*(as_real(f"a bound of {name}", side) for side in pair))
    except (TypeError, ValueError):
        low = high = np.empty(0)
    if not low.size:
        raise BadValueError(
            f"the bounds of {name} must be (low, high), finite and in seconds or hertz, got {quoted(pair)}"
        )
    if (wrong := low >= high).any():
        first, second = low[wrong][0], high[wrong][0]
        fault = "reversed; give the lower one first" if first > second else "empty; widen them, or do not free it"
        raise BadValueError(f"the bounds of {name}, {first:g} to {second:g}, are {fault}")
    return low, high
