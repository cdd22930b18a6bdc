"""How a statistic is compiled and run over the points of one job, on the grids that answer and on those that check.

A runner takes the job, a mask of the points that are `wanted`, and the statistic's arrays. It returns the two
estimates with the sweep's axes first, and their values mean nothing at the other points.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..model._model import Model, parameters, with_parameters
from ..model._neurons import LIF
from ._isi_law import ISILaw, law_on_grid
from ._solvers import COARSE, FINE, Job, Needs, Solver
from .numerics._loops import (
    PyTree,
    each,
    if_wanted,
    in_chunks,
    jit_if_traced,
    jit_quickly,
    numpy_for,
    one_at_a_time,
    untraced,
)
from .renewal._stream import erlang_stages
from .renewal._supplied import DensityFormula

CHUNK = 128  # times at which a law is read at once
BATCH = 64  # points that `in_batches` solves at once, which bounds the memory


class Estimate(NamedTuple):
    """A statistic of one point on one set of grids.

    Its stated error is max(|change of the values on half the grids|/`scale` − `noise`, 0) + `defect`.
    """

    values: PyTree
    scale: ArrayLike  # one number, or one for each value
    defect: Array  # the error that coarser grids do not show; with one for each value, each gets an error of its own
    compared: Array | None = None  # the array whose change counts, if not the values
    noise: ArrayLike = 0.0  # the change that the sampling error of a measured p⁰ explains


Estimates = tuple[Estimate, Estimate]  # on the fine and on the coarse grids


@dataclasses.dataclass(frozen=True)
class Statistic:
    """The function `estimate(solver, *settings, *arrays)` of one point, and how the driver is to treat it."""

    estimate: Callable[..., Estimate]
    settings: tuple[int | str, ...] = ()  # its static arguments
    needs: Needs = dataclasses.field(default_factory=Needs)
    runner: Callable[..., Estimates] | None = None  # by default `point_by_point`
    summed: bool = False  # whether the changes of its values add up to the error; if not, the largest counts
    leeway: float = 1.0  # in double precision, the multiple of the tolerance that will do if no finer grids can be had
    is_density: bool = False


def run(statistic: Statistic, job: Job, wanted: Array, *arrays: PyTree) -> Estimates:
    runner = _at_once if job.method.is_exact else statistic.runner or point_by_point
    return runner(statistic, job, wanted, *arrays)


def over_points(
    function: Callable[..., PyTree], model: Model, *arrays: Array, loop: Callable[..., PyTree] | None = None
) -> PyTree:
    """`function(scalar model, *elements of the arrays)`, by `vmap` or a `loop`. The sweep's axes come first."""
    shape = model.shape
    if not shape:
        return function(model, *arrays)

    def point(inputs: tuple[dict[str, Array], list[Array]]) -> PyTree:
        return function(with_parameters(model, inputs[0]), *inputs[1])

    swept = {name: value for name, value in parameters(model).items() if jnp.ndim(value)}
    inputs = (
        {name: numpy_for(value).broadcast_to(value, shape).ravel() for name, value in swept.items()},
        [array.reshape(math.prod(shape), *array.shape[len(shape) :]) for array in arrays],
    )
    results = loop(point, inputs) if loop else jax.vmap(point)(inputs)
    return jax.tree.map(lambda result: result.reshape(shape + result.shape[1:]), results)


@jit_quickly(0)
def _estimate(statistic: Statistic, inputs: tuple[Solver | ISILaw, PyTree]) -> Estimate:
    solver, arrays = inputs
    found = statistic.estimate(solver, *statistic.settings, *arrays)
    return jax.lax.stop_gradient(found)._replace(values=found.values)


@jit_quickly(0)
def _on_grid(statistic: Statistic, point: Job, stride: Array, arrays: PyTree) -> Estimate:
    return _estimate(statistic, (point.solver(stride), arrays))


def _on_both_grids(on_grid: Callable[[Array], Estimate]) -> Estimates:
    """In one loop, so that the solver is compiled once."""
    both = each(on_grid, np.array([FINE, COARSE]))
    return jax.tree.map(lambda pair: pair[0], both), jax.tree.map(lambda pair: pair[1], both)


@functools.partial(jax.jit, static_argnums=0)
def _at_once(statistic: Statistic, job: Job, wanted: Array, *arrays: PyTree) -> Estimates:
    """The runner of a solver that has no grids."""
    found = over_points(lambda point: _on_grid(statistic, job.at(point), FINE, arrays), job.model)
    return found, jax.lax.stop_gradient(found)


def point_by_point(statistic: Statistic, job: Job, wanted: Array, *arrays: PyTree) -> Estimates:
    """The usual runner. One program serves both grids, and outside `jit` and `vmap` also a sweep of any length."""
    small = job.method.has_large_matrices and not job.model.shape and erlang_stages(job.model.input) == 1
    if small and not untraced(job) and untraced((plain := jax.lax.stop_gradient(job), wanted, arrays)):
        return _by_jacobian(statistic, job, arrays), _on_grid(statistic, plain, COARSE, arrays)
    return _over_sweep(statistic, job, wanted, arrays)


@jit_if_traced
def _over_sweep(statistic: Statistic, job: Job, wanted: Array, arrays: PyTree) -> Estimates:
    plain = untraced((job, wanted, arrays))
    closes_over = isinstance(job.p0, DensityFormula)  # perhaps over tracers, which a custom rule cannot follow

    def on_grid(point: Job, wanted: Array, stride: np.float64) -> Estimate:
        if plain or closes_over:
            return _on_grid(statistic, point, stride, arrays)
        if job.method.has_large_matrices:  # they make one reverse pass far cheaper than a Jacobian
            return if_wanted(wanted, lambda: _on_grid(statistic, point, stride, arrays))
        inputs = jax.tree.map(jnp.asarray, (point.solver(stride), arrays))  # fewer numbers, so fewer derivatives
        return one_at_a_time(functools.partial(_estimate, statistic), wanted, inputs)

    def solve(model: Model, wanted: Array) -> Estimates | None:
        if plain and not wanted:
            return None
        point = job.at(model)
        return on_grid(point, wanted, FINE), on_grid(point if plain else jax.lax.stop_gradient(point), wanted, COARSE)

    looped = plain or closes_over or job.method.has_large_matrices
    return over_points(solve, job.model, wanted, loop=each if looped else None)


@jit_quickly(0)
def _with_jacobian(statistic: Statistic, point: Job, arrays: PyTree) -> tuple[PyTree, Estimate]:
    def values(at: Job) -> tuple[PyTree, Estimate]:
        found = _on_grid(statistic, at, FINE, arrays)
        return found.values, found

    return jax.jacfwd(values, has_aux=True)(point)


def _by_jacobian(statistic: Statistic, point: Job, arrays: PyTree) -> Estimate:
    """Under `grad` alone its rule gets plain values, and compiles in half the time of a reverse pass."""
    solve = jax.custom_jvp(lambda at: _on_grid(statistic, at, FINE, arrays))

    @solve.defjvp
    def rule(primals: tuple[Job], tangents: tuple[Job]) -> Estimates:
        jacobian, found = _with_jacobian(statistic, *primals, arrays)
        return found, jax.tree.map(np.zeros_like, found)._replace(values=_along(found.values, jacobian, *tangents))

    return solve(point)


@jax.jit
def _along(values: PyTree, jacobian: PyTree, tangent: Job) -> PyTree:
    def slope(_: Array, columns: Job) -> Array:
        return jax.tree.reduce(jnp.add, jax.tree.map(jnp.multiply, columns, tangent))

    return jax.tree.map(slope, values, jacobian)


@jit_quickly(0)
def in_batches(statistic: Statistic, job: Job, wanted: Array, *arrays: PyTree) -> Estimates:
    """The runner of a cheap statistic, which solves many points at once under `vmap`."""

    def solve(model: Model, wanted: Array) -> Estimates:
        on_grid = functools.partial(_on_grid, statistic, job.at(model))
        return if_wanted(wanted, lambda: _on_both_grids(lambda stride: on_grid(stride, arrays)))

    def batched(function: Callable[[PyTree], Estimates], inputs: PyTree) -> Estimates:
        return in_chunks(jax.vmap(function), BATCH, inputs)

    # Under vmap the renewal solver of LIF could skip no solve, and large matrices would need much memory.
    looped = isinstance(job.model.neuron, LIF) or job.method.has_large_matrices
    return over_points(solve, job.model, wanted, loop=each if looped else batched)


def by_point(sweep: tuple[int, ...], t: Array, *vectors: Array) -> tuple[tuple[Array, ...], Callable[[Array], Array]]:
    """The times that broadcasting gives each point, along one axis after the `sweep`'s; and the way back for a result.

    The `vectors` broadcast too, but for their last axis.
    """
    shape = np.broadcast_shapes(sweep, t.shape, *(vector.shape[:-1] for vector in vectors))
    sizes = (1,) * (len(shape) - len(sweep)) + sweep
    axes = sorted(range(len(shape)), key=lambda axis: sizes[axis] == 1)

    def grouped(array: Array, last: tuple[int, ...] = ()) -> Array:
        whole = numpy_for(array).broadcast_to(array, shape + last)
        return whole.transpose(*axes, *range(len(shape), whole.ndim)).reshape(*sweep, -1, *last)

    def restored(result: Array) -> Array:
        return result.reshape([shape[axis] for axis in axes]).transpose(np.argsort(axes))

    return (grouped(t), *(grouped(vector, vector.shape[-1:]) for vector in vectors)), restored


@jit_if_traced
def from_law(statistic: Statistic, job: Job, wanted: Array, rows: tuple[Array, ...], *shared: Array) -> Estimates:
    """The runner of a statistic that takes an `ISILaw` in place of the solver, and then some rows of each array.

    The `rows` have the sweep's axes first. They are read in chunks of one size, so new times compile nothing.
    """
    size = max(CHUNK // math.prod(rows[-1].shape[len(job.model.shape) + 1 :]), 1)

    def solve(model: Model, wanted: Array, *rows: Array) -> Estimates | None:
        def on_grid(stride: Array) -> Estimate:
            law = law_on_grid(job.at(model), stride)
            return in_chunks(lambda *chunk: _estimate(statistic, (law, (*chunk, *shared))), size, *rows)

        return None if untraced(wanted) and not wanted else if_wanted(wanted, lambda: _on_both_grids(on_grid))

    return over_points(solve, job.model, wanted, *rows, loop=each)
