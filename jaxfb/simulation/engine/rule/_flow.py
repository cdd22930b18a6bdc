"""The voltage between two impulses under lasting currents and conductances, and when it reaches the threshold.

    dv/dt = (drive − v)/τ − Σ (x/decay)·(κ·v + b),    x(t) = x(0)·exp(−t/decay).

With g = 1/τ + Σ κ·x/decay, whose integral from 0 to t is G(t), the solution is

    v(T) = v + (drive − v)·(1 − exp(−G(T))) − Σ (κ·drive + b)·∫₀ᵀ (x(s)/decay)·exp(G(s) − G(T)) ds.

Nothing here loops. Where one evaluation cannot cover the time to the next impulse, or the voltage may reach the
threshold before it, the event rule takes a step without an impulse.
"""

import functools
import operator
from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ....model._impulse import Lasting
from ....model._neurons import IntegrateAndFire
from ....model._parameters import Parameter
from ..numerics._elementary import LONGEST_SHORT, decay, leak, short_leak

Traces = dict[str, Array]  # x, by the name of the part of the model

# Under a conductance the integral is a Gauss–Legendre sum, over a time T with g(0)·T/1.5 + T/decay ≤ 1 for each trace.
# There the derivatives of its integrand bound its relative error by 10⁻⁷ and by 10⁻¹⁶, which a test derives.
NODES = {"float32": 4, "float64": 8}


def shortest_decay(dtype: DTypeLike) -> float:
    """A shorter one is taken to be this, so that 1/decay² cannot overflow: 2·10⁻¹³ in single precision."""
    return float(jnp.finfo(dtype).tiny) ** (1 / 3)


def _total(terms: Iterable[Parameter]) -> Parameter:
    """Unlike `sum`, it adds no 0, which XLA would keep."""
    return functools.reduce(operator.add, list(terms) or [0.0])


class Flow:
    """The equations above for one model. `x` holds the traces at the time 0."""

    def __init__(self, neuron: IntegrateAndFire, parts: dict[str, Lasting], dtype: DTypeLike) -> None:
        self._neuron, self._dtype = neuron, jnp.dtype(dtype)
        self._parts = {
            name: part._replace(decay=jnp.maximum(part.decay, shortest_decay(dtype))) for name, part in parts.items()
        }
        self._conductances = {name: part for name, part in self._parts.items() if part.kick.shunt is not None}
        self._leak_rate = 1 / neuron.tau if neuron._leaks else 0.0

    def faded(self, x: Traces, time: Array) -> Traces:
        """The traces after `time`. One becomes 0 once all that it could still do would be lost in rounding."""
        result, threshold = {}, self._neuron.threshold
        for name, part in self._parts.items():
            strength = jnp.maximum(part.kappa() + jnp.abs(part.pull(0.0)) / threshold, 1)
            left = x[name] * decay(time, part.decay)
            result[name] = jnp.where(left > jnp.finfo(self._dtype).eps / 2 / strength, left, 0)
        return result

    def _conductance(self, x: Traces) -> Parameter:
        """g(0)."""
        lasting = [x[name] * (part.kappa() / part.decay) for name, part in self._conductances.items()]
        return self._leak_rate + _total(lasting)

    def change(self, voltage: Array, x: Traces, time: Array) -> Array:
        """v(`time`) − v(0). Under a conductance, `time` is at most `longest_time`."""
        exponent, effect = self._integrals(x, time)
        return (self._neuron._drive_voltage() - voltage) * leak(exponent, 1.0) - effect

    def undriven_voltage(self, voltage: Array, x: Traces, time: Array) -> Array:
        """v(`time`) without a drive. Unlike v(0) + `change`, it keeps its digits as it nears 0."""
        exponent, effect = self._integrals(x, time)
        return voltage * decay(exponent, 1.0) - effect

    def _integrals(self, x: Traces, time: Array) -> tuple[Array, Array]:
        """G(T), and the sum Σ in the solution."""
        return self._by_quadrature(x, time) if self._conductances else self._in_closed_form(x, time)

    def _in_closed_form(self, x: Traces, time: Array) -> tuple[Array, Array]:
        """For currents alone.

        With the lesser r of 1/τ and 1/decay, and their difference δ, an integral is
        (x/decay)·exp(−r·T)·(1 − exp(−δ·T))/δ. Nothing cancels as δ nears 0, and a δ below rounding is raised to that.
        """
        effects = []
        for name, part in self._parts.items():
            rate = 1 / part.decay
            lesser = jnp.minimum(rate, self._leak_rate)
            difference = jnp.maximum(jnp.abs(rate - self._leak_rate), jnp.finfo(self._dtype).eps / 2 * rate)
            shape = decay(time * lesser, 1.0) * leak(time * difference, 1.0)
            effects.append(x[name] * (part.pull(0.0) * (rate / difference)) * shape)
        return time * self._leak_rate, _total(effects)

    def _by_quadrature(self, x: Traces, time: Array) -> tuple[Array, Array]:
        """Where there is a conductance."""
        drive, parts = self._neuron._drive_voltage(), self._parts
        # A trace of 0 does not limit the time, which must then stay out of the polynomials.
        in_decays = {name: jnp.where(x[name] > 0, time * (1 / part.decay), 0) for name, part in parts.items()}
        in_taus = jnp.where(_total(x.values()) > 0, time * self._leak_rate, 0)

        def at(share: float) -> tuple[Array, Array]:
            """Σ κ·(x(0) − x(s)) and Σ (κ·drive + b)·x(s)·T/decay, at the time s = share·T."""
            spent = {name: x[name] * short_leak(share * in_decays[name]) for name in parts}
            shunted = _total(part.kappa() * spent[name] for name, part in self._conductances.items())
            pulls = [(x[name] - spent[name]) * (part.pull(drive) * in_decays[name]) for name, part in parts.items()]
            return shunted, _total(pulls)

        (shunted_in_all, _), terms = at(1.0), []
        nodes, weights = np.polynomial.legendre.leggauss(NODES[self._dtype.name])
        for share, weight in zip(((1 + nodes) / 2).tolist(), (weights / 2).tolist(), strict=True):
            shunted, pull = at(share)
            terms.append(weight * pull * (1 - short_leak(shunted_in_all - shunted + (1 - share) * in_taus)))
        return shunted_in_all + time * self._leak_rate, _total(terms)

    def longest_time(self, x: Traces) -> Array | float:
        """That `change` covers within rounding. It is infinite for currents, and where all traces are 0."""
        if not self._conductances:
            return jnp.inf
        rates = [jnp.where(x[name] > 0, 1 / part.decay, 0) for name, part in self._parts.items()]
        fastest = functools.reduce(jnp.maximum, rates)
        return jnp.where(fastest > 0, 1 / (self._conductance(x) * (1 / LONGEST_SHORT) + fastest), jnp.inf)

    def time_below_threshold(self, voltage: Array, x: Traces, tie: Parameter) -> Array:
        """A time t for which the voltage is sure not to cross. Repeated, it nears a crossing quadratically.

        The gap y = θ − v obeys dy/dt = −g·y − F(t), where F is dv/dt at the threshold. Traces only fade, so g ≤ g(0)
        and F(t) ≤ F(0) + S·t, where S is the rate at which the inhibition fades at first. Under those bounds the gap
        is still open while (F(0) + g(0)·y/2)·t + S·t² ≤ y.

        It never closes if F ≤ 0 even without inhibition, or if g is 0 and all the excitation that is left would pass
        the threshold by no more than `tie`.
        """
        threshold, conductance = self._neuron.threshold, self._conductance(x)
        gap = jnp.where(voltage < threshold, threshold - voltage, 0)
        excitatory = {name: part for name, part in self._parts.items() if part.excites}
        inhibitory = {name: part for name, part in self._parts.items() if not part.excites}
        pulls = {name: x[name] * (part.pull(threshold) / part.decay) for name, part in self._parts.items()}

        uninhibited = (self._neuron._drive_voltage() - threshold) * self._leak_rate
        uninhibited -= _total(pulls[name] for name in excitatory)
        slope = uninhibited - _total(pulls[name] for name in inhibitory) + conductance * gap / 2
        fading = _total(pulls[name] * (1 / part.decay) for name, part in inhibitory.items())
        root = jnp.sqrt(slope * slope + 4 * fading * gap)
        time = jnp.where(slope > 0, 2 * gap, root - slope) / jnp.where(slope > 0, root + slope, 2 * fading)

        may_cross = uninhibited > 0
        if not self._neuron._leaks:
            left = _total(x[name] * part.kick.added for name, part in excitatory.items())
            may_cross &= (conductance > 0) | (left > gap + tie)
        return jnp.where(may_cross, time, jnp.inf)
