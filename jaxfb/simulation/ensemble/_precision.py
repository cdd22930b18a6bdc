"""The precision of the events, from the scales of a model and the length of its run.

Rounding moves a voltage by about ε·V, where V is the largest of the model's voltages, and often always the same way.
If the ISIs change appreciably when a voltage moves by g, the mean of N of them is then off by about ε·(V/g)·√N standard
errors. V/g is the model's *condition number*. Times have one too.
"""

import functools

import numpy as np

from ..._errors import BadValueError
from ...model._checks import is_paced
from ...model._model import Model, has_memory, lasting_parts, parameters
from ...model._neurons import IntegrateAndFire, has_voltage, impulses_to_fire
from ...model._parameters import Parameter
from ..engine.rule._flow import shortest_decay

EPSILON = float(np.finfo(np.float32).eps)
MOST_BIAS = 0.25  # in standard errors
LEAST_ISIS = 10**8  # a shorter run gets the precision of one this long, so that for most runs the model alone decides
CLOCKLIKE_NOISE = 0.01  # of the threshold; a paced neuron with less takes double precision however short its run is
REGULAR_INPUT = 0.01  # the CV² below which intervals are not rounded up as often as down
LEAST_GAP = 1e-10  # of the threshold: what double precision still resolves to about six digits


def precision_for(model: Model, rate: np.ndarray, isis: int, exact_voltages: np.ndarray) -> type[np.floating]:
    """Single precision, unless its rounding could show at some point. The model's parameters are columns of numbers.

    `rate` is that of the input, and `exact_voltages` says where the voltages are whole numbers, which do not round.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        neuron, conditions = model.neuron, [_of_times(model, rate)]
        if has_voltage(neuron):
            of_voltages = _with_leak(model, neuron, rate) if neuron._leaks else _without_leak(neuron)
            conditions += [np.where(exact_voltages, 0, condition) for condition in of_voltages]
            conditions += _of_memories(model, neuron, rate) if has_memory(model) else []
    return np.float64 if any(_rounding_could_show(condition, isis) for condition in conditions) else np.float32


def has_weak_jumps(model: Model, rate: np.ndarray, isis: int) -> bool:
    """Whether it could show that single precision rounds all equal jumps within τ alike, each by about ε·V/4."""
    if not has_voltage(neuron := model.neuron) or not neuron._leaks or neuron._has_random_jumps():
        return False
    impulses = neuron.tau * (rate + (0 if model.inhibition is None else model.inhibition.rate))
    with np.errstate(divide="ignore", invalid="ignore"):
        return _rounding_could_show(
            impulses * _largest(neuron) / 4 / _noise(model, neuron, rate * _irregularity(model)), isis
        )


def _rounding_could_show(condition: Parameter, isis: int) -> bool:
    return bool(np.any(EPSILON * condition * np.sqrt(max(isis, LEAST_ISIS)) > MOST_BIAS))


def check_resolved(model: Model) -> None:
    """Refuse a neuron whose firing hangs on a difference of voltages that is lost even in double precision."""
    if not has_voltage(neuron := model.neuron):
        return
    to_pass = np.maximum(neuron.jump, np.abs(neuron.threshold - neuron._drive_voltage()))
    gaps = {"reset": neuron.threshold - neuron._reset_voltage(), "drive, and with one jump,": to_pass}
    for name, gap in gaps.items():
        if (lost := gap[gap < LEAST_GAP * neuron.threshold]).size:
            raise BadValueError(
                f"with its {name} the voltage is within {lost[0]:.3g} of threshold, which rounding would swamp; "
                f"keep that distance above {LEAST_GAP:g} of threshold"
            )


def _of_times(model: Model, rate: np.ndarray) -> np.ndarray:
    """1/CV of an ISI that is the refractory period r and n input intervals: (r·rate + n)/(√n·input CV)."""
    impulses = impulses_to_fire(model.neuron)
    impulses = 1 if impulses is None else impulses
    return (model.neuron.refractory * rate + impulses) / (np.sqrt(impulses) * model.input._interval_cv())


def _of_memories(model: Model, neuron: IntegrateAndFire, rate: np.ndarray) -> list[Parameter]:
    """A trace or an efficacy is rounded at each of the n events of its time constant, and alike if they are regular.

    The conductance of a shunt near 1 hangs on 1 − shunt. And a perfect integrator with equal jumps comes as near to the
    threshold as a faded memory is to 0.
    """
    decays = [part.decay for part in lasting_parts(model).values()]
    if not (neuron._leaks or neuron._has_random_jumps()) or any(np.any(d < shortest_decay(np.float32)) for d in decays):
        return [np.inf]
    kept = [1 - parameters(model).get(name, 0.0) for name in ("shunt", "adaptation_shunt")]
    events = rate * functools.reduce(np.maximum, decays, parameters(model).get("recovery", 0.0))
    of_shunts = [np.where(share > 0, 1 / share, 0) for share in kept]
    return [events * np.where(_irregularity(model) < REGULAR_INPUT, 1, events * EPSILON), *of_shunts]


def _largest(neuron: IntegrateAndFire) -> np.ndarray:
    return np.maximum(neuron.threshold, np.maximum(np.abs(neuron._reset_voltage()), np.abs(neuron._drive_voltage())))


def _irregularity(model: Model) -> Parameter:
    """The share of Poisson input's noise power that regular input has: its CV²."""
    return np.minimum(model.input._interval_cv(), 1) ** 2


def _noise(model: Model, neuron: IntegrateAndFire, rate: np.ndarray) -> np.ndarray:
    """The standard deviation of the free voltage under Poisson input, √(τ/2·Σ rate·size²), by Campbell's theorem."""
    inhibition = model.inhibition
    power = rate * neuron.jump**2 + (0 if inhibition is None else inhibition.rate * inhibition.weight**2)
    return np.sqrt(power * neuron.tau / 2)


def _without_leak(neuron: IntegrateAndFire) -> list[Parameter]:
    """Each of n equal jumps is rounded the same way, so the count of them that fires is off with a chance of n²ε."""
    climb = neuron.threshold - neuron._reset_voltage()
    if neuron._has_random_jumps():
        return [_largest(neuron) / climb]
    return [_largest(neuron) / climb, _largest(neuron) * climb / neuron.jump**2]


def _with_leak(model: Model, neuron: IntegrateAndFire, rate: np.ndarray) -> list[Parameter]:
    """V/g for each voltage g that the ISIs hang on: the climb from the reset, the noise, and a quiet neuron's gaps."""
    largest, paced = _largest(neuron), is_paced(neuron)
    conditions = [
        largest / (neuron.threshold - neuron._reset_voltage()),
        largest / _noise(model, neuron, rate * _irregularity(model)) * (1 + paced * neuron.refractory / neuron.tau),
        np.where(paced & (_noise(model, neuron, rate) < CLOCKLIKE_NOISE * neuron.threshold), np.inf, 0),
    ]
    # Without impulses the voltage nears the drive, and comes within g of it with the chance (g/V)^(rate·τ). So a small
    # gap g from there to the threshold, or to within one impulse of it, matters only where impulses are rare.
    impulses_in_tau = rate * neuron.tau if model.input._is_memoryless() else 0
    gap = neuron.threshold - neuron._drive_voltage()
    gaps = [np.where(paced, gap, np.inf)] + [gap - size for size in _fixed_excitations(model, neuron)]
    # Near 0 the voltage keeps all its digits, so a gap of exactly 0 is safe. But it underflows over many pauses, or if
    # it starts below 1.
    if not neuron._is_driven() and not lasting_parts(model):
        gaps = [np.where((gap == 0) & (neuron.jump >= 1), np.inf, gap) for gap in gaps]
    least = np.maximum(functools.reduce(np.minimum, map(np.abs, gaps)), EPSILON * largest)
    return [*conditions, (largest / least) ** np.maximum(1 - impulses_in_tau, 0)]


def _fixed_excitations(model: Model, neuron: IntegrateAndFire) -> list[Parameter]:
    """The sizes of the impulses that can fire the neuron, unless they are random."""
    sizes = [] if neuron._has_random_jumps() else [neuron.jump]
    line = model.feedback
    return sizes if line is None or not line._excites or line._kick().added is None else [*sizes, line._kick().added]
