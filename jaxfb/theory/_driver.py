"""The one driver of every statistic: it runs the chosen solvers, states the error, refines, and refuses bad answers."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import NoAnswerError
from ..model._model import Model
from ..model._parameters import Mask
from ._request import Request
from ._running import Estimate, Statistic, run
from ._solvers import COARSE, FINE, Job, Solver, VoltageSolver
from .numerics._arrays import PyTree, custom_jvp, xp
from .numerics._loops import frozen, has_tracers, jit_if_traced, known, may_hold, numpy_for
from .numerics._quadrature import double
from .renewal._supplied import GivenLaw


def tolerance() -> float:
    """The largest estimated error that still counts as resolved."""
    return 1e-3 if double() else 1e-2


class Answer(NamedTuple):
    """Values, and a bound on their error as a share of their scale. The sweep's axes come first."""

    values: PyTree
    error: Array  # NaN where the model has no theory
    resolved: Array  # where it has one, and the error is small enough

    def masked(self) -> PyTree:
        """The values. Real ones are NaN, and have a gradient of NaN, wherever they are not resolved."""
        return _masked(self.values, self.resolved)

    def checked(self) -> PyTree:
        """The values, or an error that says why there are none; under `jit` and `vmap`, NaN in its place."""
        if (resolved := known(self.resolved)) is not None and not resolved.all():
            raise unresolved_error(self.error)
        return self.masked()


def unresolved_error(error: Array) -> NoAnswerError:
    worst = np.asarray(error).max()
    size = f"its estimated error is {worst:.2g}" if np.isfinite(worst) else "it gives no finite value"
    remedy = "Use simulate" if double() else "Use double precision (jax_enable_x64), or simulate"
    return NoAnswerError(
        f"the solver does not resolve this model: {size} on the finest grid. "
        f"The neuron may be almost silent, its ISIs too sharply peaked, or its time scales too far apart. {remedy}"
    )


def solve(statistic: Statistic, model: Model, p0: GivenLaw, resolution: float, *arrays: PyTree) -> PyTree:
    """The values of a statistic for a function that `returns_jax`, or an error that says why there are none."""
    request = Request.of(model, p0, resolution, statistic.needs)
    request.check_covered()
    return evaluate(statistic, request, *arrays).checked()


def evaluate(statistic: Statistic, request: Request, *arrays: PyTree, refine: bool = True) -> Answer:
    """The answer at every point, from its own solver. A point that has none raises nothing."""
    choice, has_slopes = request.choice, has_tracers(request.model)
    borrowed, wanted = choice.borrowed_slope if has_slopes else np.False_, dict(choice.points)
    if VoltageSolver in wanted:
        wanted[VoltageSolver] = wanted[VoltageSolver] | borrowed
    first, *others = [method for method in wanted if may_hold(wanted[method])] or list(wanted)[:1]

    def answer_of(method: type[Solver]) -> Answer:
        return _refined(statistic, request.job(method), wanted[method] & choice.covered, arrays, refine)

    answer = answer_of(first)
    for method in others:
        found = answer_of(method)
        if method is VoltageSolver and may_hold(borrowed):
            answer = answer._replace(values=_with_slopes(borrowed, answer.values, found))
        answer = _where(choice.points[method], found, answer)

    values, (error, resolved) = answer.values, frozen(answer[1:])
    if has_slopes and may_hold(choice.unknown_slope):
        values = _without_slope_in_delay(choice.unknown_slope, values, request.model)
    covered = _leading(choice.covered, error)
    return Answer(values, numpy_for((error, covered)).where(covered, error, np.nan), resolved & covered)


def _refined(statistic: Statistic, job: Job, wanted: Mask, arrays: PyTree, refine: bool) -> Answer:
    """One solver's answer. The points that can be seen to be unresolved are solved again on grids twice as fine."""
    fine = run(statistic, job, wanted, FINE, arrays)
    error = frozen(fine.defect)
    if not job.method.is_exact:
        coarse = run(statistic, frozen(job), wanted, COARSE, frozen(arrays))
        error = _error(statistic.summed, *frozen((_compared(fine), _compared(coarse), fine.scale, error, fine.noise)))
    answer = Answer(fine.values, error, error <= tolerance() * (statistic.leeway if double() else 1))

    goal = tolerance() * (job.method.overstates_densities if statistic.is_density and double() else 1)
    good, wanted = known(error <= goal), known(wanted)
    if (
        good is None
        or wanted is None
        or not refine
        or job.method.is_exact
        or job.resolution >= job.method.finest(job.model)
    ):
        return answer
    rough = wanted & ~good.reshape(*wanted.shape, -1).all(-1)
    if not rough.any():
        return answer
    finer = _refined(statistic, dataclasses.replace(job, resolution=2 * job.resolution), rough, arrays, refine)
    return finer if (rough == wanted).all() else _where(rough, finer, answer)


def _compared(estimate: Estimate) -> Array:
    return estimate.values if estimate.compared is None else estimate.compared


@jit_if_traced(0)
def _error(summed: bool, fine: Array, coarse: Array, scale: Array, defect: Array, noise: Array) -> Array:
    """The stated error, as `Estimate` defines it."""
    changes = (abs(coarse - fine) / _leading(scale, fine)).reshape(*defect.shape, -1)
    return xp.maximum((changes.sum(-1) if summed else changes.max(-1)) - noise, 0) + defect


def _leading(array: Array, like: Array) -> Array:
    """The array, with axes of length 1 added at its end, so that it broadcasts against the first axes of `like`."""
    return array.reshape(array.shape + (1,) * (like.ndim - array.ndim))


def _is_real(array: Array) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)


@jit_if_traced()
def _where(points: Mask, first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda one, other: xp.where(_leading(points, one), one, other), first, second)


@jit_if_traced()
def _masked(values: PyTree, good: Mask) -> PyTree:
    factor = xp.where(good, 1, np.nan)
    return jax.tree.map(lambda value: value * _leading(factor, value) if _is_real(value) else value, values)


@custom_jvp
def _with_slope_of(value: Array, lender: Array) -> Array:
    return value


_with_slope_of.defjvp(lambda primals, slopes: (_with_slope_of(*primals), slopes[1]))


@jit_if_traced()
def _with_slopes(points: Mask, values: PyTree, lender: Answer) -> PyTree:
    """The values, which at these `points` have the gradients of another answer."""
    lent = _masked(lender.values, lender.resolved | ~_leading(points, lender.resolved))
    joined = jax.tree.map(lambda value, other: _with_slope_of(value, other) if _is_real(value) else value, values, lent)
    return _where(points, joined, values)


@jit_if_traced()
def _without_slope_in_delay(points: Mask, values: PyTree, model: Model) -> PyTree:
    """The values, which at these `points` have a gradient of NaN in the delay."""
    assert model.feedback is not None
    zero = _with_slope_of(jnp.zeros(points.shape), model.feedback.delay * jnp.where(points, jnp.nan, jnp.zeros(())))
    return jax.tree.map(lambda value: value + _leading(zero, value) if _is_real(value) else value, values)
