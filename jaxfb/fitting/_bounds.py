"""The scales of a model, and the default bounds that follow from them."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._errors import BadValueError, quoted
from ..model._checks import below_threshold
from ..model._model import Model, lasting_parts, parameters, slots
from ..model._neurons import has_voltage, impulses_to_fire
from ..model._parameters import DRIVE, INHIBITION_RATE, JUMP, RECOVERY, THRESHOLD, Declaration, Parameter, Range, Unit
from ._parameters import LEAST_SHARE, Bounds, Interval, declaration_of

USUAL_IMPULSES = 4  # for a spike of a user's neuron
FEWEST_JUMPS, MOST_JUMPS = 1.001, 20.0  # threshold over jump: from two impulses for a spike to about twenty
CLOSEST_RESET = 0.95  # of the threshold
DRIVE_BELOW = 4  # gaps below the rheobase, or below 0
DRIVE_ABOVE = 10  # times the drive that gives the usual ISI, counted from the rheobase
MOST_INHIBITION = 4  # times the excitation
LONGEST_DECAY = 20  # ISIs
MOST_LASTING_SHUNT = 0.99  # since 1 would take an infinite conductance
MOST_LASTING_WEIGHT = 10  # gaps, for inhibition: much of it leaks away, or falls on later ISIs
WIDTH = 100  # the factor by which the bounds of a time or a rate reach past the model's own
NO_DEFAULT = (np.nan, np.nan)


@dataclasses.dataclass(frozen=True)
class ModelScales:
    """What a model's fixed parameters and its output rate say about its scales, before anything is computed."""

    impulses: Parameter  # the fewest for a spike
    interval: Parameter  # between input impulses
    isi: Parameter  # 1/output rate, or else about the shortest mean ISI
    memory: Parameter  # τ if it is fixed, else NaN
    refractory: Parameter  # 0 if it is free
    gap: Parameter  # the voltage from reset, or from rest if that is lower, to threshold. NaN for a neuron without one
    rheobase: Parameter  # the drive at which the mean voltage, with the fixed input, is at threshold

    @classmethod
    def of(cls, model: Model, free: tuple[str, ...], output_rate: Parameter = None) -> "ModelScales":
        given = parameters(model)
        fixed = {name: value for name, value in given.items() if name not in free}
        refractory, memory = fixed.get("refractory", 0.0), np.abs(fixed.get("tau", np.nan))
        impulses = impulses_to_fire(model.neuron)
        impulses = USUAL_IMPULSES if impulses is None else impulses
        gap = rheobase = paced = np.nan
        if has_voltage(model.neuron):
            threshold, reset = given["threshold"], fixed.get("reset", 0.0)
            gap = threshold - np.minimum(reset, 0)
            excitation = fixed.get("rate", 0.0) * fixed.get("jump", 0.0)
            inhibition = fixed.get("inhibition_rate", 0.0) * fixed.get("inhibition_weight", 0.0)
            rheobase = threshold - fixed.get("tau", 0.0) * (excitation - inhibition)
            excess = given.get("drive", 0.0) - threshold
            paced = given.get("tau", np.nan) * np.log1p(gap / np.where(excess > 0, excess, np.nan))
        if output_rate is not None and "rate" in free:
            interval = 1 / (impulses * output_rate)
        else:
            rate = getattr(model.input, "rate", np.nan)
            interval = 1 / np.where(rate > 0, rate, 1 / given.get("tau", np.nan))
        isi = refractory + np.fmin(impulses * interval, paced) if output_rate is None else 1 / output_rate
        return cls(impulses, interval, isi, np.where(memory > 0, memory, np.nan), refractory, gap, rheobase)


def completed_bounds(
    model: Model, free: tuple[str, ...], given: Bounds, scales: ModelScales, own_default: Callable[[str], Interval]
) -> Bounds:
    """The bounds of every free parameter: those `given`, else the fitter's `own_default`, else the shared default.

    `own_default` gives `NO_DEFAULT` for a parameter that the fitter has no opinion on.
    """
    bounds: Bounds = {}
    for name in sorted(free, key=lambda name: name != "threshold"):  # the reset stays below the threshold's bounds
        bounds[name] = given[name] if name in given else own_default(name)
        if np.isnan(sum(bounds[name])).any() and (declaration := declaration_of(model, name)):
            bounds[name] = _shared_default(declaration, model, given | bounds, scales)
        if np.isnan(sum(bounds[name])).any():
            raise BadValueError(
                f"{name} has no default range in this model; give it bounds, as in {{{quoted(name)}: (low, high)}}"
            )
    for name in below_threshold(parameters(model)) if has_voltage(model.neuron) else ():
        highest, threshold = np.broadcast_arrays(span(model, bounds, name)[1], span(model, bounds, "threshold")[0])
        if (wrong := highest >= threshold).any():
            raise BadValueError(
                f"within the bounds {name} can be {highest[wrong][0]:g} and threshold {threshold[wrong][0]:g}; "
                f"narrow them, so that {name} stays below threshold"
            )
    return {name: bounds[name] for name in free}


def span(model: Model, bounds: Bounds, name: str) -> Interval:
    """The least and the greatest value of a parameter, free or fixed. One that the model leaves out is 0."""
    value = parameters(model).get(name, 0.0)
    return bounds.get(name, (value, value))


def holding(interval: Interval, value: Parameter) -> Interval:
    """The interval, widened to hold the value."""
    return np.minimum(interval[0], value), np.maximum(interval[1], value)


def _shared_default(declaration: Declaration, model: Model, known: Bounds, scales: ModelScales) -> Interval:
    """A range that holds most of what the parameter can do, and its given value. `known` has the bounds so far."""
    given = parameters(model)
    value = given[declaration.name]
    if declaration.below_threshold:
        lowest_threshold = span(model, known, "threshold")[0]
        inside = np.where(value < lowest_threshold, value, -np.inf)
        return np.minimum(-given["threshold"], value), np.maximum(CLOSEST_RESET * lowest_threshold, inside)
    if declaration is THRESHOLD:
        floor: Parameter = 0.0
        for name in below_threshold(given):
            floor = np.maximum(floor, np.maximum(given[name], span(model, known, name)[1]))
        low = floor + FEWEST_JUMPS * given["jump"]
        high = np.maximum(floor, given.get("drive", 0.0)) + MOST_JUMPS * given["jump"]
    elif declaration is JUMP:
        low, high = given["threshold"] / MOST_JUMPS, given["threshold"] / FEWEST_JUMPS
    elif declaration is DRIVE:
        taus_per_isi = np.maximum(scales.isi - scales.refractory, scales.isi / WIDTH) / given["tau"]
        low = np.minimum(scales.rheobase, 0) - DRIVE_BELOW * scales.gap
        if "rate" in given:  # without input, the drive must fire the neuron
            low = np.where(given["rate"] == 0, (1 + LEAST_SHARE) * span(model, known, "threshold")[1], low)
        climb = scales.gap + given.get("adaptation_weight", 0.0)
        high = np.maximum(scales.rheobase, 0) + DRIVE_ABOVE * climb * np.maximum(1 / taus_per_isi, 1)
    elif declaration is INHIBITION_RATE:
        excitation = given["jump"] / scales.interval + np.maximum(given.get("drive", 0.0), 0) / given.get("tau", 1.0)
        size = np.where(given["inhibition_weight"] > 0, given["inhibition_weight"], given["jump"])
        low, high = 0.0, MOST_INHIBITION * excitation / size
    elif declaration is RECOVERY:
        low, high = scales.isi / 10, WIDTH * scales.isi
    else:
        low, high = declaration.bounds or _of_lasting(declaration.name, model, scales) or _by_unit(declaration, scales)
    return holding((low, high), value)


def _of_lasting(name: str, model: Model, scales: ModelScales) -> Interval | None:
    """The default bounds of the decay, the shunt or the inhibitory weight of a part that has a trace."""
    slot = next(slot for slot in slots(model) if slot.name == name)
    if (lasting := lasting_parts(model).get(slot.part)) is None:
        return None
    return {
        "decay": (scales.isi / WIDTH, LONGEST_DECAY * scales.isi),
        "shunt": (0.0, MOST_LASTING_SHUNT),
        "weight": None if lasting.excites else (0.0, MOST_LASTING_WEIGHT * scales.gap),
    }.get(slot.field.name)


def _by_unit(declaration: Declaration, scales: ModelScales) -> Interval:
    """The default bounds that follow from a parameter's unit and range alone."""
    if declaration.range is Range.SHARE:
        return 0.0, 1.0
    least, most = {
        Unit.SECONDS: (scales.interval / WIDTH, WIDTH * scales.isi),
        Unit.HERTZ: (1 / (WIDTH * scales.isi), WIDTH / scales.interval),
        Unit.VOLTAGE: (scales.gap / WIDTH, scales.gap),
        Unit.NUMBER: NO_DEFAULT,
    }[declaration.unit]
    return {Range.POSITIVE: least, Range.NOT_NEGATIVE: 0.0, Range.SIGNED: -most}[declaration.range], most
