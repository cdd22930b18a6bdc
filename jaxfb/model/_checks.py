"""The checks that concern several parts of a model at once. Traced values pass unchecked."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._errors import BadValueError
from ._adaptation import Adaptation
from ._feedback import Feedback
from ._fields import anywhere, is_traced
from ._inputs import Input
from ._neurons import Neuron, has_voltage, impulses_to_fire
from ._parameters import DECLARATIONS, Mask, Parameter

ROUNDING = 1e-11  # voltages that differ by this share of the threshold are equal
RUNS_AWAY = "the current of each spike pays for more than one other, so the neuron would fire ever faster"
LASTS_FOR = 40  # decays, after which nothing is left of an impulse even in double precision


def _first(value: Parameter, where: Mask) -> float:
    return np.broadcast_to(value, np.shape(where))[where].flat[0]


def is_paced(neuron: Neuron) -> Mask:
    """Where the drive lies above the threshold, so that the neuron fires without any impulse."""
    if has_voltage(neuron) and neuron._is_driven():
        return neuron.drive > neuron.threshold
    return False


def below_threshold(names: Iterable[str]) -> list[str]:
    """Those of the flat names whose voltages must lie below the threshold, as the reset must."""
    return [name for name in names if name in DECLARATIONS and DECLARATIONS[name].below_threshold]


def check_voltages(neuron: Neuron, given: Sequence[str], values: Mapping[str, Parameter]) -> None:
    """`given` names the arguments that need a voltage, and `values` has the model's parameters by flat name."""
    if not has_voltage(neuron):
        if given:
            raise BadValueError(
                f"{given[0]} acts on a voltage, which jaxfb knows only of LIF and PerfectIntegrator, not of "
                f"{type(neuron).__name__}; leave {given[0]} out, or use one of those neurons"
            )
        return
    for name in below_threshold(values):
        if anywhere(wrong := values[name] >= neuron.threshold):
            raise BadValueError(
                f"{name} must lie below threshold, but it is {_first(values[name], wrong):g} and threshold is "
                f"{_first(neuron.threshold, wrong):g}; lower {name}. Both count from rest"
            )


def check_rate(neuron: Neuron, input: Input) -> None:
    if "rate" in input._honoured and anywhere((input.rate == 0) & (is_paced(neuron) == 0)):
        raise BadValueError("rate must be above zero, got 0; only an LIF neuron with drive above threshold needs none")


def _fires_again(neuron: Neuron, line: Feedback) -> Mask:
    """Where the line's impulse, if it acts in full and at once, fires a neuron that has just fired."""
    if not has_voltage(neuron):
        return impulses_to_fire(neuron) == 1
    added = line._kick().added
    if added is None and neuron._has_random_jumps():
        return False
    if added is None and not neuron._leaves_rest():
        return impulses_to_fire(neuron) == 1
    excess = (neuron._reset_voltage() + (neuron.jump if added is None else added)) / neuron.threshold - 1
    return (excess > ROUNDING) | ((excess > -ROUNDING) & is_paced(neuron))


def _is_undepressed(line: Feedback) -> Mask:
    return line.depression is None or line.depression == 0


def runs_away(neuron: Neuron, line: Feedback | None, adaptation: Adaptation | None) -> Mask:
    """Where only the line's capacity bounds the rate: the lasting current of a spike pays for more than one other.

    At high rates the leak does not count. One spike's current, flowing together with its adaptation, then takes the
    voltage from the reset to (1 − shunt)·reset + added + release·weight·shunt/κ.
    """
    if line is None or not line._excites or line.decay is None or not has_voltage(neuron):
        return False
    shunt, added = (None, 0.0) if adaptation is None else adaptation._lasting().kick
    if is_traced(shunt):
        return False
    shunt = np.maximum(0.0 if shunt is None else shunt, 1e-100)
    current = line._chance_to_act() * line.weight * (shunt / -np.log1p(-shunt))
    reached = (1 - shunt) * neuron._reset_voltage() + added + current
    return (reached > (1 + ROUNDING) * neuron.threshold) & (neuron.refractory == 0) & _is_undepressed(line)


def check_loop(neuron: Neuron, line: Feedback | None, adaptation: Adaptation | None) -> None:
    """Refuse a built-in neuron whose rate would have no bound. The simulator tries a user's neuron."""
    if line is None or not line._excites:
        return
    remedy = f"{'raise threshold' if line.weight is None else 'lower weight'}, or set delay or refractory above zero"
    if anywhere(runs_away(neuron, line, adaptation) & (line.delay == 0)):
        raise BadValueError(f"{RUNS_AWAY}; {remedy}")
    is_sure = (line.decay is None) & (line._chance_to_act() == 1) & _is_undepressed(line)
    if anywhere(_fires_again(neuron, line) & is_sure & (line.delay == 0) & (neuron.refractory == 0)):
        raise BadValueError(
            "one impulse reaches threshold, so excitatory feedback with delay 0 would fire endlessly at one "
            f"instant; {remedy}"
        )


def note_lost_autapse(neuron: Neuron, line: Feedback | None) -> None:
    """Warn the caller of a public function if the line does nothing at any point, since its impulses end too soon."""
    if line is not None and np.all(
        line.delay + (0 if line.decay is None else LASTS_FOR * line.decay) < neuron.refractory
    ):
        warnings.warn(
            f"the autapse has no effect: its delay ({np.max(line.delay):g} s) is shorter than the refractory period "
            f"({np.max(neuron.refractory):g} s), in which every impulse is lost. Raise delay, lower refractory, or "
            "let the impulse outlast it with decay",
            stacklevel=3,
        )
