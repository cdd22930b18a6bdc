"""How many plain impulses a step should begin with.

An ISI has n events past refractoriness, and h of them halt a run. With runs of up to K impulses, each halt wastes half
a run, so the ISI takes about (n + h·K/2)/(K + 1) steps. Each costs K plain impulses and the event rule.
"""

import numpy as np

from ...model._model import Model, excites_itself, lasting_parts
from ...model._neurons import has_voltage
from ...model._parameters import Parameter
from ..engine.numerics._backend import Layout

LONGEST_RUN = 64  # so few waits add up without a bias, and longer runs would gain little
STEPS_FOR_COMPILING = 10**9  # without runs; they take about as long as it does to compile another kernel
# In units of a plain impulse: a step of a kernel without runs, and what a step adds to its run.
USUAL_COSTS = 1.6, 5.0
COSTS_WITH_INHIBITION = 2.5, 5.0  # runs draw both streams as one
COSTS_WITH_TRACES = 1.6, 3.0  # their flow is most of a plain impulse too


def _impulse_rate(model: Model) -> Parameter:
    return model.input.rate + (0 if model.inhibition is None else model.inhibition.rate)


def _best(model: Model, steps: np.ndarray, events: np.ndarray, halts: Parameter, layout: Layout) -> np.ndarray:
    """The cheapest length, or 0 where the `steps` of an ISI without runs are cheaper still."""
    costs = USUAL_COSTS if model.inhibition is None else COSTS_WITH_INHIBITION
    alone, after_run = COSTS_WITH_TRACES if lasting_parts(model) else costs
    lengths = np.arange(0, 1 + (layout.stride if layout.wide else LONGEST_RUN), layout.stride)
    with_runs = [(after_run + length) * (events + halts * length / 2) / (length + 1) for length in lengths[1:]]
    return lengths[np.argmin([alone * steps, *with_runs], 0)]


def run_length(model: Model, mean: np.ndarray, steps: np.ndarray, layout: Layout) -> np.ndarray:
    """For points whose ISIs have this `mean`, and take so many `steps` without runs. The parameters are columns."""
    rate = _impulse_rate(model)
    own_events = np.maximum(steps - mean * rate, model.feedback is not None)
    return _best(model, steps, (mean - model.neuron.refractory) * rate + own_events, 1 + own_events, layout)


def is_sure_to_gain(model: Model, layout: Layout) -> bool:
    """Whether runs would pay at every point, even if the voltage kept rising as fast as it does from the reset."""
    neuron, inhibition = model.neuron, model.inhibition
    if not has_voltage(neuron) or excites_itself(model):
        return False
    climb, rate = neuron.threshold - neuron._reset_voltage(), _impulse_rate(model)
    slope = model.input.rate * neuron.jump - (0 if inhibition is None else inhibition.rate * inhibition.weight)
    if neuron._leaks:
        slope = slope + (neuron._drive_voltage() - neuron._reset_voltage()) / neuron.tau
    by_chance = rate * neuron.jump**2 / climb  # a random walk takes (climb/jump)² impulses
    halts = 1 + (model.feedback is not None) + bool(lasting_parts(model))
    events = climb * rate / np.maximum(slope, by_chance) + halts - 1
    return bool(np.all(_best(model, events + neuron.refractory * rate, events, halts, layout)))
