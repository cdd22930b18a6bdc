"""Compilation, and loops that run in constant memory and are plain Python where nothing is traced."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..._miscompilation import SAFE_OPTIONS

PyTree = Any  # arrays, alone or in any container that JAX can flatten
Options = dict[str, Any]  # of the compiler

QUICK_TO_COMPILE: Options = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


@contextlib.contextmanager
def standard_promotion() -> Iterator[None]:
    """NumPy's rules for broadcasting and for mixing types, in which the equations are written, whatever the caller's.

    It is needed on every way into the theory. A custom rule is one, since JAX may call it after the theory returned.
    """
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def has_tracers(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def untraced(tree: PyTree) -> bool:
    """Whether no transformation is at work, either on `tree` or around this call."""
    return not has_tracers(tree) and not has_tracers(jax.lax.neg(np.int8(0)))


def known(mask: PyTree) -> np.ndarray | None:
    """A boolean mask if it can be read, as it can under `grad`; None under `jit` or `vmap`."""
    return None if isinstance(mask, jax.core.Tracer) else np.asarray(mask)


def may_hold(mask: PyTree) -> bool:
    """False only if a mask can be seen to be false everywhere."""
    return isinstance(mask, jax.core.Tracer) or bool(np.any(mask))


def frozen(tree: PyTree) -> PyTree:
    """Without gradients, and as NumPy arrays wherever the values can be read."""

    def freeze(leaf: Array) -> Array | np.ndarray:
        leaf = jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf
        return leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf)

    return jax.tree.map(freeze, tree)


@functools.cache
def _quick_options() -> Options:
    """Those of `QUICK_TO_COMPILE` that this version of XLA knows, and the guard against its faults."""

    def is_known(name: str) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile({name: QUICK_TO_COMPILE[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in QUICK_TO_COMPILE.items() if is_known(name)} | SAFE_OPTIONS


def jit_quickly(*static: int) -> Callable[[Callable[..., PyTree]], Callable[..., PyTree]]:
    """`jit` with these `static` arguments, for a solver whose many small kernels take longer to compile than to run.

    JAX takes options only for the outermost function, so under a transformation it is a plain `jit`.
    """

    def decorate(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
        inner = jax.jit(function, static_argnums=static)
        outer = functools.cache(lambda: jax.jit(function, static_argnums=static, compiler_options=_quick_options()))
        return functools.wraps(function)(lambda *arguments: (outer() if untraced(arguments) else inner)(*arguments))

    return decorate


def jit_if_traced(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """For a function that loops with `each`. Its first argument is static."""
    jitted = jax.jit(function, static_argnums=0)
    return lambda static, *arguments: (function if untraced(arguments) else jitted)(static, *arguments)


def each(function: Callable[[PyTree], PyTree], inputs: PyTree) -> PyTree:
    """`lax.map`, but untraced a plain loop. What it calls is then compiled once for any length, and Ctrl-C stops it.

    In the plain loop the function may return None for some rows, which then get zeros.
    """
    if not untraced(inputs):
        return jax.lax.map(jax.checkpoint(function), inputs)
    leaves, structure = jax.tree.flatten(inputs)
    results = [function(jax.tree.unflatten(structure, row)) for row in zip(*map(np.asarray, leaves), strict=True)]
    if any(result is None for result in results):
        zeros = jax.tree.map(np.zeros_like, next(result for result in results if result is not None))
        results = [zeros if result is None else result for result in results]
    xp = numpy_for(results)
    return jax.tree.map(lambda *parts: xp.stack(parts), *results)


def numpy_for(tree: PyTree) -> ModuleType:
    """NumPy where it will do, since JAX compiles every operation for every shape."""
    return jnp if has_tracers(tree) else np


def in_chunks(function: Callable[..., PyTree], size: int, *arrays: PyTree) -> PyTree:
    """`function` of arrays, `size` rows at a time, which bounds its memory."""
    length = len(jax.tree.leaves(arrays)[0])
    size = size if untraced(arrays) else min(size, length)
    rows = np.minimum(np.arange(length + -length % size), length - 1).reshape(-1, size)
    results = each(lambda chunk: function(*chunk), jax.tree.map(lambda array: array[rows], arrays))
    return jax.tree.map(lambda result: result.reshape(-1, *result.shape[2:])[:length], results)


@jax.custom_batching.custom_vmap
def _anywhere(flag: Array) -> Array:
    """The flag; under `vmap`, whether any of them is set."""
    return flag


_anywhere.def_vmap(lambda size, batched, flags: (_anywhere(flags.any()), False))


def if_wanted(wanted: Array | np.bool_, function: Callable[[], PyTree]) -> PyTree:
    """`function()`, or zeros if it is not `wanted`. Under `vmap` it is skipped if no point wants it."""

    def nothing() -> PyTree:
        return jax.tree.map(lambda result: jnp.zeros(result.shape, result.dtype), jax.eval_shape(function))

    if isinstance(wanted, jax.core.Tracer):
        return jax.lax.cond(_anywhere(wanted), function, nothing)
    return function() if wanted else nothing()


def one_at_a_time(function: Callable[[PyTree], PyTree], wanted: Array, argument: PyTree) -> PyTree:
    """`function(argument)` if `wanted`, else zeros, for a costly function with few inputs and outputs.

    Under `vmap` it runs in a loop, so that branches stay branches, and the loop is skipped if no point is wanted.
    Derivatives of any order are found in that same loop, in forward mode, so a gradient stores only Jacobians.
    """
    leaves, structure = jax.tree.flatten(argument)
    return _differentiable(lambda *leaves: function(jax.tree.unflatten(structure, leaves)))(wanted, *leaves)


def _differentiable(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    wrapped = jax.custom_jvp(lambda wanted, *leaves: _looped(function, wanted, leaves))

    @standard_promotion()
    def rule(primals: tuple[Array, ...], tangents: tuple[PyTree, ...]) -> tuple[PyTree, PyTree]:
        moving = [i for i, tangent in enumerate(tangents[1:]) if not isinstance(tangent, SymbolicZero)]

        def with_jacobian(*leaves: Array) -> tuple[PyTree, PyTree]:
            return jax.jacfwd(lambda *leaves: (function(*leaves),) * 2, moving, has_aux=True)(*leaves)

        def along(_: Array, columns: tuple[Array, ...]) -> PyTree:
            slopes = [tangents[1 + i] for i in moving]
            return sum(jnp.tensordot(column, slope, slope.ndim) for column, slope in zip(columns, slopes, strict=True))

        jacobian, values = _differentiable(with_jacobian)(*primals)
        return values, jax.tree.map(along, values, jacobian)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _looped(function: Callable[..., PyTree], wanted: Array, leaves: tuple[Array, ...]) -> PyTree:
    function = jax.jit(function)  # traced once

    def nothing(*batch: int) -> PyTree:
        shapes = jax.eval_shape(function, *specimens)
        return jax.tree.map(lambda result: jnp.zeros((*batch, *result.shape), result.dtype), shapes)

    @jax.custom_batching.custom_vmap
    def single(wanted: Array, *leaves: Array) -> PyTree:
        return jax.lax.cond(wanted, functools.partial(function, *leaves), nothing)

    @single.def_vmap
    @standard_promotion()
    def many(size: int, batched: list[bool], *inputs: Array) -> tuple[PyTree, PyTree]:
        def point(index: Array) -> PyTree:
            return single(*(item[index] if varies else item for item, varies in zip(inputs, batched, strict=True)))

        results = jax.lax.cond(inputs[0].any(), lambda: jax.lax.map(point, jnp.arange(size)), lambda: nothing(size))
        return results, jax.tree.map(lambda _: True, results)

    specimens = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=jax.typeof(leaf).weak_type) for leaf in leaves]
    return single(wanted, *leaves)
