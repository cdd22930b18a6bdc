"""The ISI law given the time to live, p(t | s), for likelihoods."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._errors import BadValueError
from ..model._model import Model
from ._request import Request
from ._solvers import FINE, Job, Needs
from .cycle._history import AnyLaw
from .numerics._arrays import in_numpy, is_plain, xp
from .numerics._loops import (
    frozen,
    has_tracers,
    if_wanted,
    jit_if_traced,
    may_hold,
    one_blas_thread,
    returns_jax,
    rounded,
)
from .renewal._supplied import GivenLaw

NEEDS = Needs(every_delay=True, poisson_only="isi_law", by_time_to_live=True)

Times = ParamSpec("Times")
Method = Callable[Concatenate["ISILaw", Times], Array]


def _on_chosen_law(method: Method[Times]) -> Method[Times]:
    """Lets a method read whichever of two laws the model's values chose."""

    def read(law: "ISILaw", /, *times: Times.args, **named: Times.kwargs) -> Array:
        if law._other is None:
            return method(law, *times, **named)
        chosen, other = law._other
        own, others = functools.partial(method, law, *times, **named), functools.partial(read, other, *times, **named)
        if is_plain():
            return others() if chosen else own()
        return jnp.where(chosen == 0, if_wanted(chosen == 0, own), if_wanted(chosen != 0, others))

    @functools.wraps(method)
    @returns_jax
    def call(self: "ISILaw", /, *times: Times.args, **named: Times.kwargs) -> Array:
        plain = not has_tracers((self, times, named))
        with in_numpy(plain):
            return read(frozen(self) if plain else self, *times, **named)

    return call


class ISILaw(eqx.Module):
    """The ISI law of one neuron and input, solved once for every delay. Times are in seconds, and broadcast.

    `s` is the time to live at the start of the ISI; without it, the law is that without feedback, p⁰.
    """

    _law: AnyLaw
    _rate: Array
    _refractory: Array
    _other: "tuple[Array, ISILaw] | None" = None  # if the choice is traced: 1.0 if another solver's law holds, and it

    def _scaled(self, t: ArrayLike) -> Array:
        """In the solver's unit of time, from the end of refractoriness."""
        return (rounded(xp.asarray(t, float)) - self._refractory) * self._rate

    def _value(self, t: ArrayLike, s: ArrayLike | None, cumulative: bool) -> Array:
        if s is None:
            return self._law.free(self._scaled(t), cumulative)
        if self._law.problem.line is None:
            raise BadValueError("a time to live needs a model with feedback, to say what the impulse does")
        return self._law.given(self._scaled(t), self._scaled(s), cumulative)

    @_on_chosen_law
    def pdf(self, t: ArrayLike, s: ArrayLike | None = None) -> Array:
        """p(t | s), without the atom (A 3; C 7; D 11; E 14)."""
        return xp.maximum(self._value(t, s, False), 0) * self._rate

    @_on_chosen_law
    def cdf(self, t: ArrayLike, s: ArrayLike | None = None) -> Array:
        """The chance of an ISI of at most `t`, the atom included."""
        return xp.clip(self._value(t, s, True), 0, 1)

    @_on_chosen_law
    def atom(self, s: ArrayLike) -> Array:
        """The chance that the ISI equals `s`, which is 0 unless the feedback is excitatory."""
        return self._law.atom(self._scaled(s))

    @_on_chosen_law
    def ttl_atom(self, delay: ArrayLike) -> Array:
        """a, the share of ISIs that start with a time to live equal to the `delay`."""
        return 1 / (1 + self._law.spikes_within(self._scaled(delay)))

    @_on_chosen_law
    def ttl_cdf(self, s: ArrayLike, delay: ArrayLike) -> Array:
        """∫₀ˢ g, the chance of a time to live below `s`, without the atom."""
        whole, rest = (self._law.spikes_within(self._scaled(time)) for time in (delay, delay - xp.maximum(s, 0)))
        return (whole - rest) / (1 + whole)


@one_blas_thread
def law_of(point: Job) -> ISILaw:
    solver = point.solver(FINE)
    return ISILaw(solver.law(), solver.problem.rate, solver.refractory)


_plain_or_traced_law = jit_if_traced()(law_of)


@returns_jax
def isi_law(model: Model, *, p0: GivenLaw = None, resolution: float = 1) -> ISILaw:
    """The law of an ISI given its time to live, for likelihoods. It uses the kind of feedback, but not its delay."""
    request = Request.of(model, p0, resolution, NEEDS)
    if model.shape:
        raise BadValueError(f"isi_law takes one model, got a sweep of shape {model.shape}; use jax.vmap for several")
    law, answered = None, np.zeros(())
    for method, chosen in request.choice.points.items():
        if may_hold(chosen):
            job = request.job(method)
            solve = jax.jit(law_of) if job.closes_over_tracers else _plain_or_traced_law
            found = if_wanted(chosen, functools.partial(solve, job))
            law = found if law is None else dataclasses.replace(found, _other=(answered, law))
            answered = answered + chosen
    assert law is not None
    return law
