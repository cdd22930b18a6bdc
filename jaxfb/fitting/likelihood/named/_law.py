"""The law of an ISI as it is recorded: the theory's, for rounded times and with a share of stray intervals.

A density carries a last axis: its value, and then its derivative by each coordinate of the search. JAX finds these,
in pieces of one size, so that one compilation serves every recording, delay and choice of free parameters.
"""

import functools
from collections.abc import Mapping

import jax
import numpy as np
from jax import Array

from .... import theory
from ....model._model import Model, excites_itself, parameters
from ....theory._slopes import law_with_slope
from ..observed._recording import rounding_cdf

PIECE = 1024  # times that are evaluated at once
# A quadrature of the triangular error of a rounded ISI.
ROUNDING_ERRORS, ROUNDING_WEIGHTS = np.array([-3, -1, 1, 3]) / 4, np.array([1, 3, 3, 1]) / 8  # in clock steps


@functools.partial(jax.jit, static_argnames="method")
def _piece(law: theory.ISILaw, slope: theory.ISILaw | None, method: str, *times: Array) -> tuple[Array, ...]:
    def read(law: theory.ISILaw) -> Array:
        return getattr(law, method)(*times)

    return (read(law),) if slope is None else jax.jvp(read, (law,), (slope,))


def logarithm(density: np.ndarray) -> np.ndarray:
    """The logarithm of a density, and its derivatives, the scores."""
    value = np.maximum(density[..., :1], 1e-300)
    return np.concatenate([np.log(value), density[..., 1:] / value * (value > 1e-300)], axis=-1)


class RecordedLaw:
    """(1 − ε) p + ε b, where ε is `strays`, and b(t) = m/(t + m)² with m = `scale` leaves room for any pause.

    `slopes` gives the derivative of each free parameter by its coordinate.
    """

    def __init__(self, model: Model, slopes: Mapping[str, float], strays: float, scale: float) -> None:
        self.model, self.strays, self.scale, self.depth = model, strays, scale, 1 + len(slopes)
        self.excitatory, self.refractory = excites_itself(model), float(model.neuron.refractory)
        zero = {name: 0.0 for name in parameters(model) if name != "delay"}
        directions = [zero | {name: float(slope)} for name, slope in slopes.items()] or [zero]
        (self._exact, *_), self._slopes = zip(
            *(law_with_slope(model, direction) for direction in directions), strict=True
        )

    def _read(self, method: str, *times: np.ndarray, slopes: bool = True) -> np.ndarray:
        """A method of the theory's law, evaluated once at each distinct point."""
        times = np.broadcast_arrays(*times)
        # A pair (t, s) is packed into one complex number, which `unique` can sort.
        points, where = np.unique(times[0] if len(times) == 1 else times[0] + 1j * times[1], return_inverse=True)
        padded = np.append(points, np.full(-points.size % PIECE, self.scale))
        values = np.empty((padded.size, 1 + len(self._slopes) * slopes))
        for at in range(0, padded.size, PIECE):
            part = padded[at : at + PIECE]
            results = [
                _piece(self._exact, slope, method, *(part.real, part.imag)[: len(times)])
                for slope in (self._slopes if slopes else [None])
            ]
            values[at : at + PIECE] = np.transpose([results[0][0], *(result[1] for result in results if slopes)])
        return values[where.reshape(times[0].shape), : self.depth]

    def constant(self, value: np.ndarray) -> np.ndarray:
        """A value that does not depend on the parameters, with its derivatives."""
        return value[..., None] * np.eye(self.depth)[0]

    def _with_strays(self, density: np.ndarray, t: np.ndarray) -> np.ndarray:
        return (1 - self.strays) * density + self.constant(self.strays * self.scale / (t + self.scale) ** 2)

    @functools.cached_property
    def longest_delay(self) -> float:
        """The longest that has a theory. For some neurons and inputs, excitation has one only within refractoriness."""
        if self.excitatory:
            try:
                theory.check(self.model.replace(delay=self.refractory + self.scale))
            except theory.NoTheoryError:
                return self.refractory
        return np.inf

    @functools.cached_property
    def resolved(self) -> bool:
        """Whether p⁰ has a mass below 1.02. Where the solver fails it may have more, and would attract the search."""
        y, step = np.linspace(np.log(1e-4), np.log(1e3), PIECE, retstep=True)
        y = self.scale * np.exp(y)
        return bool(self._read("pdf", self.refractory + y)[:, 0] @ y * step < 1.02)

    def p0(self, t: np.ndarray, step: float) -> np.ndarray:
        """The density of a recorded ISI without feedback: p⁰, averaged over the rounding error."""
        true = t[..., None] + step * ROUNDING_ERRORS
        density = self._read("pdf", np.abs(true)) * (true > 0)[..., None]
        return self._with_strays(ROUNDING_WEIGHTS @ density, t)

    def arrival(self, t: np.ndarray, s: np.ndarray, step: float | np.ndarray, p0: np.ndarray) -> np.ndarray:
        """The part of p(t | s) in which the impulse arrives within the ISI. All the rest is `p0`, which is p⁰(t).

        It is the density at the mean of the true ISIs beyond s, times their share, plus the atom at t = s.
        """
        x = np.clip((s - t) / step, -1, 1)
        share = 1 - rounding_cdf(x)
        beyond = np.where(x > 0, (1 + 2 * x) / 3, (1 / 6 - x**2 / 2 - x**3 / 3) / np.maximum(share, 0.5))
        density = self._with_strays(self._read("pdf", np.maximum(t + step * beyond, s + 1e-6 * step), s), t)
        density = share[..., None] * np.where((s < self.refractory)[..., None], p0, density)
        if self.excitatory:
            density += (1 - self.strays) * self._read("atom", s) * ((1 - np.abs(x)) / step)[..., None]
        return density

    def times_to_live(self, edges: np.ndarray) -> np.ndarray:
        """The mass of f(s) between the `edges`, which run from 0 to the delay, and then its atom at the delay."""
        return np.diff(self._read("ttl_cdf", edges, edges[-1]), axis=0, append=self.constant(np.ones(1)))

    def exact_cdf(self, *times: np.ndarray) -> np.ndarray:
        """F⁰(t) or F(t | s), without rounding or strays."""
        return self._read("cdf", *times, slopes=False)[..., 0]

    def cdf_limits(self, t: np.ndarray, s: np.ndarray | None, step: float) -> np.ndarray:
        """F(t | s) just below and at each recorded ISI (last axis): the true one averaged over a clock step."""
        t = t[:, None, None]
        true = np.maximum(t + step * (np.array([[-1], [0]]) + np.array([1, 3, 5, 7]) / 8), 0)
        exact = self.exact_cdf(true) if s is None else self.exact_cdf(true, s[:, None, None])
        if s is not None and self.excitatory:  # the average over the atom is taken exactly
            s = s[:, None, None]
            share = np.clip((t - s) / step + np.array([[0], [1]]), 0, 1)
            exact += self._read("atom", s)[..., 0] * (share - (true >= s))
        return ((1 - self.strays) * exact + self.strays * true / (true + self.scale)).mean(-1)
