"""The neuron's own afterhyperpolarisation or adaptation."""

import dataclasses
from typing import ClassVar

from ._fields import optional, parameter
from ._impulse import Lasting, check_inhibitory, inhibitory_kick
from ._parameters import ADAPTATION_DECAY, ADAPTATION_REVERSAL, ADAPTATION_SHUNT, ADAPTATION_WEIGHT, Parameter
from ._part import Part


class Adaptation(Part):
    """A lasting inhibitory impulse at every spike, with no delay, which fades with the time constant `decay`.

    `weight`, `shunt` and `reversal` are those of `Inhibitory`. A `weight` alone makes it a current, and a `shunt`,
    which must be below 1, a conductance.
    """

    decay: Parameter = parameter(ADAPTATION_DECAY, yields=True)
    _: dataclasses.KW_ONLY
    weight: Parameter = optional(ADAPTATION_WEIGHT)
    shunt: Parameter = optional(ADAPTATION_SHUNT)
    reversal: Parameter = optional(ADAPTATION_REVERSAL)

    _honoured: ClassVar[tuple[str, ...]] = ("decay", "weight", "shunt", "reversal")

    def _check(self) -> None:
        check_inhibitory(self.weight, self.shunt, self.reversal, self.decay, prefix="adaptation_")

    def _lasting(self) -> Lasting:
        return Lasting(inhibitory_kick(self.weight, self.shunt, self.reversal), self.decay, excites=False)
