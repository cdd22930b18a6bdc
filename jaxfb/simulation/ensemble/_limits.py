"""The models that the simulator refuses before it starts, because it would misread them or take for ever."""

import numpy as np

from ..._errors import BadValueError
from ...model._checks import RUNS_AWAY, runs_away
from ...model._fields import is_table
from ...model._model import Model, check_honoured, lasting_parts, slots
from ...model._neurons import has_voltage
from ..engine.rule._line import MAX_SLOTS

MAX_INPUTS_IN_DELAY = 10**5  # a neuron must run through many delays to forget its start
MAX_EVENTS_IN_INTERVAL = 10**5  # and through many intervals of an input that has a memory
MAX_INPUTS_IN_MEMORY = 10**6  # and through many time constants of its traces
MAX_TAUS_IN_DECAY = 10**5  # while a conductance lasts, a step covers no more than about τ
TIME_RANGE = {np.float32: 1e20, np.float64: 1e100}  # leaves room for the tails of the input and for second moments


def check_runs(model: Model) -> None:
    """What holds for any input."""
    check_honoured(model)
    neuron, line, parts = model.neuron, model.feedback, lasting_parts(model).values()
    if line is not None and line.capacity > MAX_SLOTS and np.any(runs_away(neuron, line, model.adaptation)):
        raise BadValueError(
            f"{RUNS_AWAY}, until its line held over {MAX_SLOTS} impulses; lower weight or capacity, or set refractory "
            "above zero"
        )
    if not (has_voltage(neuron) and neuron._leaks and any(part.kick.shunt is not None for part in parts)):
        return
    if (worst := max(np.max(part.decay / neuron.tau) for part in parts)) > MAX_TAUS_IN_DECAY:
        raise BadValueError(
            f"a decay is {worst:.3g} times tau, and with a lasting shunt the limit is {MAX_TAUS_IN_DECAY:,}; "
            "lower it, and check that both are in seconds"
        )


def check_range(model: Model, values: dict[str, np.ndarray], dtype: type[np.floating]) -> None:
    limit = TIME_RANGE[dtype]
    checked = {
        slot.name: np.abs(values[slot.name])
        for slot in slots(model)
        if slot.continuous and slot.declaration is not None
    }
    checked |= {slot.name: np.array([slot.value.max()]) for slot in slots(model) if is_table(slot.field)}
    for name, value in checked.items():
        if (outside := value[(value != 0) & ((value > limit) | (value < 1 / limit))]).size:
            remedy = "use precision 'double' or other units" if dtype is np.float32 else "use other units"
            raise BadValueError(f"{name} is {outside[0]:g}, outside the range {1 / limit:g} to {limit:g}; {remedy}")


def check_spans(events_in_delay: np.ndarray, events_in_memory: np.ndarray) -> None:
    if (worst := events_in_delay.max()) > MAX_INPUTS_IN_DELAY:
        raise BadValueError(
            f"delay spans {worst:.3g} input impulses, and the limit is {MAX_INPUTS_IN_DELAY:,}; lower delay or rate, "
            "and check that they are in seconds and hertz"
        )
    if (worst := events_in_memory.max()) > MAX_INPUTS_IN_MEMORY:
        raise BadValueError(
            f"a decay or recovery spans {worst:.3g} input impulses, and the limit is {MAX_INPUTS_IN_MEMORY:,}; "
            "lower it or rate, and check that they are in seconds and hertz"
        )


def check_input_span(events_in_interval: np.ndarray) -> None:
    if (worst := events_in_interval.max(initial=0)) > MAX_EVENTS_IN_INTERVAL:
        raise BadValueError(
            f"one input interval spans {worst:.3g} spikes and inhibitory impulses, and the limit is "
            f"{MAX_EVENTS_IN_INTERVAL:,}; raise rate, set it to 0, or use Poisson input"
        )
