"""Inhibitory input from other neurons."""

from typing import ClassVar

import numpy as np

from ._fields import parameter
from ._parameters import INHIBITION_RATE, INHIBITION_WEIGHT, Parameter
from ._part import Part, is_always


class PoissonInhibition(Part):
    """A Poisson stream of `rate` impulses per second, each of which subtracts `weight` from the voltage.

    It is independent of the excitatory input, and the voltage has no floor. Where the neuron has exponential jumps,
    `weight` is the mean of exponential sizes.
    """

    rate: Parameter = parameter(INHIBITION_RATE, yields=True)
    weight: Parameter = parameter(INHIBITION_WEIGHT, yields=True)

    _honoured: ClassVar[tuple[str, ...]] = ("rate", "weight")

    def _does_nothing(self) -> bool:
        return is_always(self.rate, 0) and np.ndim(self.weight) == 0
