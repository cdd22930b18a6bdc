"""The parts of a model and the fields that the theory implements. It refuses any other by name.

The list is the theory's own, so that what is added to a model stays refused until the equations here include it.
"""

import dataclasses
import functools
import inspect
from typing import TypeVar

import equinox as eqx

from .._errors import BadTypeError, NoAnswerError, quoted
from ..model._adaptation import Adaptation
from ..model._feedback import Excitatory, Inhibitory
from ..model._inhibition import PoissonInhibition
from ..model._inputs import Gamma, Input, LogNormal, Poisson
from ..model._model import Model
from ..model._neurons import LIF, Binding, Neuron, PerfectIntegrator

FIELDS: dict[type, tuple[str, ...]] = {
    Model: ("neuron", "input", "feedback", "inhibition", "adaptation"),
    Neuron: ("refractory",),  # a user's own, whose law is supplied as p⁰
    Binding: ("refractory", "tau", "threshold"),
    LIF: ("refractory", "tau", "threshold", "jump", "reset", "drive", "jumps"),
    PerfectIntegrator: ("refractory", "threshold", "jump", "reset", "jumps"),
    Input: (),  # a user's own, which brings its density
    Poisson: ("rate",),
    Gamma: ("rate", "shape"),
    LogNormal: ("rate", "cv"),
    Inhibitory: ("delay", "capacity", "weight", "decay", "release", "shunt", "reversal"),
    Excitatory: ("delay", "capacity", "weight", "decay", "release"),
    PoissonInhibition: ("rate", "weight"),
    Adaptation: ("decay", "weight", "shunt", "reversal"),
}
CHOICES = {"jumps": ("fixed", "exponential")}  # of the fields that name a kind
NEURONS = (Binding, LIF, PerfectIntegrator)  # whose law without feedback the theory finds itself

Module = TypeVar("Module", bound=eqx.Module)


class NoTheoryError(NoAnswerError):
    """No theory here covers the model, which can still be simulated."""


def no_theory(reason: str) -> NoTheoryError:
    return NoTheoryError(f"no theory covers this model: {reason}. Use simulate")


def _unknown_fields(part: eqx.Module, declared_by: type, base: type) -> list[str]:
    """Those of a class's fields that are given in the part, and that the theory does not implement for `base`."""
    unknown = []
    for field in dataclasses.fields(declared_by):
        value, off = getattr(part, field.name), field.metadata.get("off")
        if field.name not in FIELDS[base]:
            if value is not None and not (isinstance(value, str) and value == off):
                unknown.append(f"the field {field.name}")
        elif field.name in CHOICES and value not in CHOICES[field.name]:
            unknown.append(f"{field.name}={quoted(value)}")
    return unknown


@functools.cache
def _overridden(cls: type, base: type) -> list[str]:
    """The methods and class constants of `base` that a subclass replaces."""
    ignored = {"_abc_impl", *(field.name for field in dataclasses.fields(base))}
    names = (name for name in dir(base) if not name.startswith("__") and name not in ignored)
    return [name for name in names if inspect.getattr_static(cls, name) is not inspect.getattr_static(base, name)]


def _as_known(part: Module, supplied: bool) -> Module:
    """The part as an instance of the listed class that it equals, or itself if its user describes what it does."""
    cls = type(part)
    base = next((parent for parent in cls.__mro__ if parent in FIELDS), None)
    if base is None:
        raise no_theory(f"the theory does not know the part {cls.__name__}")
    unknown = _unknown_fields(part, cls, base) + [f"its own {name}" for name in _overridden(cls, base)]
    if base not in (Neuron, Input) and not unknown:
        known: Module = object.__new__(base)
        vars(known).update({field.name: getattr(part, field.name) for field in dataclasses.fields(base)})
        return known
    if base is Input or (isinstance(part, Input) and "pdf" in _overridden(cls, base)):
        unknown = _unknown_fields(part, base, base)
    elif isinstance(part, Neuron) and cls is not base:
        if not supplied:
            reason = f"the ISI law of {cls.__name__} without feedback is unknown"
            differs = "" if base is Neuron else f", as it differs from {base.__name__} by {', '.join(unknown)}"
            raise no_theory(f"{reason}{differs}, unless it is passed to jaxfb.theory as p0")
        unknown = _unknown_fields(part, base, base)
    if unknown:
        raise no_theory(f"{cls.__name__} has {' and '.join(unknown)}, which the theory does not know")
    return part


def as_known(model: Model, supplied: bool = False) -> Model:
    """The model in terms of the listed classes. A user's own input passes, and with p⁰ `supplied` a neuron."""
    if not isinstance(model, Model):
        raise BadTypeError(f"the theory takes a Model(neuron, input, feedback), got {quoted(model)}")
    model = _as_known(model, supplied)
    for name in FIELDS[Model]:
        if (part := getattr(model, name)) is not None:
            vars(model)[name] = _as_known(part, supplied)
    return model
