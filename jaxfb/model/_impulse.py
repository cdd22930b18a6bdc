"""What one impulse of an autapse or of adaptation does to the voltage: at once, or spread over time."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp

from .._errors import BadValueError
from ._fields import anywhere
from ._parameters import Parameter


class Kick(NamedTuple):
    """The whole effect of an impulse: the voltage v becomes (1 − `shunt`)·v + `added`."""

    shunt: Parameter  # None where nothing is removed
    added: Parameter  # None where it acts as an input impulse, random size included


class Lasting(NamedTuple):
    """A kick that is spread over time. Its trace x fades as exp(−t/`decay`), and dv/dt loses (x/`decay`)·(κ·v + b)."""

    kick: Kick
    decay: Parameter
    excites: bool

    def kappa(self, xp: ModuleType = jnp) -> Parameter:
        """κ = −ln(1 − shunt): the integral over time of one impulse's conductance, over the capacitance."""
        if (shunt := self.kick.shunt) is None:
            return 0.0
        return -xp.log1p(-xp.minimum(shunt, 1 - jnp.finfo(jnp.result_type(shunt)).epsneg))  # it may have rounded to 1

    def pull(self, voltage: Parameter, xp: ModuleType = jnp) -> Parameter:
        """κ·v + b, where b = −added·κ/shunt makes the whole flow equal to the kick. `xp` may be NumPy too."""
        (shunt, added), kappa = self.kick, self.kappa(xp)
        if shunt is None:
            return -added
        ratio = xp.where(shunt > 0, kappa / xp.where(shunt > 0, shunt, 1), 1 + shunt / 2)  # with its slope at 0
        return kappa * voltage - added * ratio


def inhibitory_kick(weight: Parameter, shunt: Parameter, reversal: Parameter) -> Kick:
    """Those that are not given are None. Without a weight, the shunt is 1 by default."""
    if weight is not None:
        return Kick(shunt, -weight)
    shunt = 1.0 if shunt is None else shunt
    return Kick(shunt, 0.0 if reversal is None else shunt * reversal)


def check_inhibitory(weight: Parameter, shunt: Parameter, reversal: Parameter, decay: Parameter, prefix: str) -> None:
    """The `prefix` makes the flat names of the arguments."""
    if weight is not None and reversal is not None:
        raise BadValueError(
            f"{prefix}reversal takes the place of {prefix}weight, which is then −shunt·reversal; give only one of them"
        )
    if decay is None:
        return
    remedy = "a peak conductance g on a capacitance C is a shunt of 1 − exp(−g·decay/C)"
    if weight is None and shunt is None:
        needed = f"{prefix}shunt below 1" + (f", or {prefix}weight" if reversal is None else "")
        raise BadValueError(f"{prefix}decay needs the strength of an impulse; give {needed}: {remedy}")
    if shunt is not None and anywhere(shunt >= 1):
        raise BadValueError(
            f"{prefix}shunt is 1, which with {prefix}decay would take an infinite conductance; lower it: {remedy}"
        )
