"""What a model uses beyond the idealised neuron of the papers."""

import dataclasses

from ._feedback import Inhibitory
from ._model import Model, extra_parts, optional_values, with_parameters
from ._neurons import has_voltage
from ._parameters import Parameter


def features(model: Model) -> tuple[str, ...]:
    """The optional arguments that are given, whatever their values, such as "reset" or "inhibition"."""
    return (*optional_values(model), *extra_parts(model))


def simplified(model: Model) -> Model:
    """The same model, without the arguments that are given but change nothing."""
    if not has_voltage(model.neuron):
        return model
    idle = [slot.name for slot in optional_values(model).values() if slot.field.name in slot.holder._idle()]
    result = with_parameters(model, dict.fromkeys(idle))
    for name in extra_parts(model):
        if getattr(model, name)._does_nothing():
            object.__setattr__(result, name, None)
    return result


def with_idle_line(model: Model) -> tuple[Model, list[str]]:
    """The model with a line that does nothing, and the names of the parameters that are 0 for that purpose.

    Unlike `without_feedback`, it keeps every parameter's name valid, and mostly needs no compilation of its own. The
    line has no strength, or puts the neuron at rest at the instant at which its spike has done so.
    """
    strengths = [name for name in ("weight", "shunt") if name in features(model)]
    if "reversal" in features(model):
        strengths = ["shunt"]
    elif not strengths and "reset" in features(model):
        strengths = ["weight"]
    zeros = dict.fromkeys(["delay", *strengths], 0.0)
    kept = {field.name: getattr(model.feedback, field.name, None) for field in dataclasses.fields(Inhibitory)}
    values: dict[str, Parameter] = kept | zeros
    return dataclasses.replace(model, feedback=Inhibitory(**values)), list(zeros)
