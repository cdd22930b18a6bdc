"""The checks that concern several parts of a model at once. Traced values pass unchecked."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._errors import BadValueError
from ._adaptation import Adaptation
from ._feedback import Feedback
from ._fields import anywhere
from ._inputs import Input
from ._neurons import Neuron, has_voltage, impulses_to_fire
from ._parameters import DECLARATIONS, Mask, Parameter

ROUNDING = 1e-11  # voltages that differ by this share of the threshold are equal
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
    """Where only the line's capacity bounds the rate: the lasting current of a spike pays for more than one other."""
    if line is None or not line._excites or line.decay is None or not has_voltage(neuron):
        return False
    shunt, added = (None, 0.0) if adaptation is None else adaptation._lasting().kick
    gain, climb = line._chance_to_act() * line.weight + added, neuron.threshold - neuron._reset_voltage()
    return (gain > (1 + ROUNDING) * climb) & (neuron.refractory == 0) & _is_undepressed(line) & (shunt is None)


def check_loop(neuron: Neuron, line: Feedback | None, adaptation: Adaptation | None) -> None:
    """Refuse a built-in neuron whose rate would have no bound. The simulator tries a user's neuron."""
    if line is None or not line._excites:
        return
    if line.decay is None:
        is_sure = (line._chance_to_act() == 1) & _is_undepressed(line)
        endless, how = _fires_again(neuron, line) & is_sure & (neuron.refractory == 0), "endlessly at one instant"
    else:
        endless, how = runs_away(neuron, line, adaptation), "ever faster"
    if anywhere(endless & (line.delay == 0)):
        raise BadValueError(
            f"one impulse reaches threshold, so excitatory feedback with delay 0 would fire {how}; "
            f"{'raise threshold' if line.weight is None else 'lower weight'}, or set delay or refractory above zero"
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
