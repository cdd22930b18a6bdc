"""How a statistic is run over the points of one job on one set of grids: by NumPy if plain, and by JAX if traced."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..model._model import parameters, with_parameters
from ..model._parameters import Mask
from ._solvers import Job, Needs, Solver
from .numerics._arrays import PyTree, each, is_plain, stop_gradient, xp
from .numerics._loops import (
    frozen,
    has_tracers,
    if_wanted,
    in_chunks,
    jit_if_traced,
    jit_quickly,
    one_at_a_time,
    one_blas_thread,
    rounded,
    standard_promotion,
)
from .renewal._stream import erlang_stages

BATCH, LARGE_BATCH = 64, 8  # points that `vmap` solves at once, and with large matrices; this bounds the memory


class Estimate(NamedTuple):
    """A statistic of one point on one set of grids.

    Its stated error is max(|change of the values on half the grids|/`scale` − `noise`, 0) + `defect`.
    """

    values: PyTree
    scale: ArrayLike  # one number, or one for each value
    defect: Array  # the error that coarser grids do not show; with one for each value, each gets an error of its own
    compared: Array | None = None  # the array whose change counts, if not the values
    noise: ArrayLike = 0.0  # the change that the sampling error of a measured p⁰ explains


@dataclasses.dataclass(frozen=True)
class Statistic:
    """The function `estimate(solver, *settings, *arrays)` of one point, and how the driver is to treat it."""

    estimate: Callable[..., Estimate]
    settings: tuple[int | str, ...] = ()  # its static arguments
    needs: Needs = dataclasses.field(default_factory=Needs)
    own_arrays: int = 0  # how many of the first arrays have the sweep's axes first, and so differ from point to point
    compiled: bool = False  # whether it has a loop so long that JAX compiles it also for plain values
    batched: bool = False  # whether a sweep is solved by `vmap`, many points at once
    summed: bool = False  # whether the changes of its values add up to the error; if not, the largest counts
    leeway: float = 1.0  # in double precision, the multiple of the tolerance that will do if no finer grids can be had
    is_density: bool = False
    is_scalar: bool = False  # whether its values are one number, whose gradient takes one reverse pass


@one_blas_thread
def run(statistic: Statistic, job: Job, wanted: Mask, stride: np.float64, arrays: PyTree) -> Estimate:
    """With the sweep's axes first. The estimates mean nothing at the points that are not `wanted`."""
    if job.closes_over_tracers:
        found = jax.jit(_over_sweep, static_argnums=0)(statistic, job, wanted, stride, arrays)
    elif statistic.compiled:
        found = _compiled_sweep(statistic, job, wanted, stride, arrays)
    elif _takes_jacobian(statistic, job, arrays):
        found = _by_jacobian(statistic, job, stride, arrays)
    else:
        found = _sweep(statistic, job, wanted, stride, arrays)
    return rounded(found)


def _estimate(statistic: Statistic, solver: Solver, arrays: PyTree) -> Estimate:
    found = statistic.estimate(solver, *statistic.settings, *arrays)
    return stop_gradient(found)._replace(values=found.values)


def _over_sweep(statistic: Statistic, job: Job, wanted: Array, stride: Array, arrays: PyTree) -> Estimate:
    shape, shared = job.model.shape, arrays[statistic.own_arrays :]
    if job.method.is_exact:  # its formulas broadcast
        whole = with_parameters(job.model, {"refractory": xp.broadcast_to(job.model.neuron.refractory, shape)})
        return _estimate(statistic, job.at(whole).solver(stride), arrays)

    # With large matrices or many times, one reverse pass is far cheaper than a Jacobian.
    in_reverse = job.method.has_large_matrices or statistic.own_arrays or job.closes_over_tracers

    def solve(point: tuple[dict[str, Array], Array, list[Array]]) -> Estimate:
        values, wanted, own = point
        at = job.at(with_parameters(job.model, values))
        if is_plain():
            return _estimate(statistic, at.solver(stride), (*own, *shared))
        if in_reverse or statistic.batched:
            return if_wanted(wanted, lambda: _from_job(statistic, at, stride, (*own, *shared)))
        inputs = jax.tree.map(jnp.asarray, (at.solver(stride), arrays))  # fewer numbers, so fewer derivatives
        return one_at_a_time(lambda inputs: _from_solver(statistic, *inputs), wanted, inputs)

    swept = {name: xp.broadcast_to(value, shape) for name, value in parameters(job.model).items() if np.ndim(value)}
    points = swept, wanted, list(arrays[: statistic.own_arrays])
    if not shape:
        return solve(points)
    points = jax.tree.map(lambda array: array.reshape(math.prod(shape), *array.shape[len(shape) :]), points)
    if is_plain():  # a point that is not wanted gets the estimate of another
        chosen = np.flatnonzero(wanted) if wanted.any() else np.zeros(1, int)
        found = each(solve, jax.tree.map(lambda array: array[chosen], points))
        found = jax.tree.map(lambda array: array[np.cumsum(wanted) - 1], found)
    elif statistic.batched:
        found = in_chunks(jax.vmap(solve), LARGE_BATCH if job.method.has_large_matrices else BATCH, points)
    else:
        found = each(solve, points) if in_reverse else jax.vmap(solve)(points)
    return jax.tree.map(lambda array: array.reshape(shape + array.shape[1:]), found)


_sweep, _compiled_sweep = jit_if_traced(0)(_over_sweep), jit_quickly(0)(_over_sweep)
# Each has a `jit` of its own, so that the fine and the coarse grids are traced once.
_from_solver = jax.jit(_estimate, static_argnums=0)
_from_job = jax.jit(
    lambda statistic, at, stride, arrays: _estimate(statistic, at.solver(stride), arrays), static_argnums=0
)


def _takes_jacobian(statistic: Statistic, job: Job, arrays: PyTree) -> bool:
    """Whether it is one model under `grad` alone. One program then gives the Jacobian, where JAX would compile two."""
    few = not statistic.own_arrays and (statistic.is_scalar or erlang_stages(job.model.input) == 1)
    single = few and not job.model.shape and job.method.has_large_matrices
    return single and has_tracers(job) and not has_tracers((frozen(job), arrays))


def _jacobian(statistic: Statistic, point: Job, stride: Array, arrays: PyTree) -> tuple[PyTree, Estimate]:
    def values(at: Job) -> tuple[PyTree, Estimate]:
        found = _estimate(statistic, at.solver(stride), arrays)
        return found.values, found

    return (jax.jacrev if statistic.is_scalar else jax.jacfwd)(values, has_aux=True)(point)


# One reverse pass is mostly matrix products, so it is quick enough without optimisation.
_jacobian_kernel, _gradient_kernel = jit_quickly(0)(_jacobian), jit_quickly(0, level=0)(_jacobian)


def _by_jacobian(statistic: Statistic, point: Job, stride: np.float64, arrays: PyTree) -> Estimate:
    solve = jax.custom_jvp(lambda at: _sweep(statistic, at, np.True_, stride, arrays))

    @solve.defjvp
    @standard_promotion()
    def rule(primals: tuple[Job], tangents: tuple[Job]) -> tuple[Estimate, Estimate]:
        kernel = _gradient_kernel if statistic.is_scalar else _jacobian_kernel
        jacobian, found = kernel(statistic, *primals, stride, arrays)
        return found, jax.tree.map(np.zeros_like, found)._replace(values=_along(found.values, jacobian, *tangents))

    found = solve(point)
    return frozen(found)._replace(values=found.values)


@jax.jit
def _along(values: PyTree, jacobian: PyTree, tangent: Job) -> PyTree:
    def slope(_: Array, columns: Job) -> Array:
        return jax.tree.reduce(jnp.add, jax.tree.map(jnp.multiply, columns, tangent))

    return jax.tree.map(slope, values, jacobian)
