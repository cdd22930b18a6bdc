"""When NumPy runs and when JAX compiles, and the loops that keep a traced solver within memory."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import threadpoolctl
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..._miscompilation import SAFE_OPTIONS
from ._arrays import PyTree, each, in_numpy, is_plain

Options = dict[str, Any]  # of the compiler
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

PDF_CHUNK = 4096


@contextlib.contextmanager
def standard_promotion() -> Iterator[None]:
    """NumPy's rules for broadcasting and for mixing types, in which the equations are written, whatever the caller's.

    It is needed on every way into the theory. A custom rule is one, since JAX may call it after the theory returned.
    """
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


class _OneThread(contextlib.ContextDecorator):
    """Holds BLAS to one thread for as long as any thread is inside.

    More gain little on matrices of this size, and on a busy machine their waiting makes a solve three times as slow.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    @functools.cached_property
    def _blas(self) -> threadpoolctl.ThreadpoolController:
        return threadpoolctl.ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = self._blas.limit(limits=1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


one_blas_thread = _OneThread()


def has_tracers(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def numpy_for(tree: PyTree) -> ModuleType:
    """NumPy where it will do, since JAX compiles every operation for every shape."""
    return jnp if has_tracers(tree) else np


def rounded(tree: PyTree) -> PyTree:
    """With its plain numbers as NumPy arrays in the caller's precision."""

    def round_leaf(leaf: Array) -> Array | np.ndarray:
        if isinstance(leaf, jax.core.Tracer):
            return leaf
        array = np.asarray(leaf)
        return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)

    with np.errstate(all="ignore"):
        return jax.tree.map(round_leaf, tree)


def returns_jax(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function: it computes with `standard_promotion`, and its results become JAX's arrays."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with standard_promotion(), in_numpy(False):
            result = rounded(function(*arguments, **named))
            return jax.tree.map(lambda leaf: jax.device_put(leaf) if isinstance(leaf, np.ndarray) else leaf, result)

    return call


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
def _quick_options(level: int) -> Options:
    """Those for a quick compilation that this version of XLA knows, and the guard against its faults."""

    def is_known(option: Options) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile(option)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    emitters = {"xla_cpu_use_fusion_emitters": False}
    return {"xla_backend_optimization_level": level} | (emitters if is_known(emitters) else {}) | SAFE_OPTIONS


def jit_quickly(*static: int, level: int = 1) -> Callable[[Callable[..., PyTree]], Callable[..., PyTree]]:
    """`jit` with these `static` arguments, for a solver whose many small kernels take longer to compile than to run.

    At an optimisation `level` of 0 it compiles in half the time again, and all but its matrix products run slower.
    JAX takes options only for the outermost function, so under a transformation it is a plain `jit`.
    """

    def decorate(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
        inner = jax.jit(function, static_argnums=static)
        outer = functools.cache(
            lambda: jax.jit(function, static_argnums=static, compiler_options=_quick_options(level))
        )

        @functools.wraps(function)
        @in_numpy(False)
        def call(*arguments: PyTree) -> PyTree:
            if has_tracers(arguments):
                return inner(*arguments)
            with jax.core.eval_context():  # also within a caller's `jit`
                return outer()(*arguments)

        return call

    return decorate


def jit_if_traced(*static: int) -> Callable[[Callable[..., PyTree]], Callable[..., PyTree]]:
    """The function runs in NumPy for plain arguments, and under `jit` with these `static` ones for traced arguments."""

    def decorate(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
        plain, traced = in_numpy()(function), in_numpy(False)(jax.jit(function, static_argnums=static))
        return functools.wraps(function)(lambda *arguments: (traced if has_tracers(arguments) else plain)(*arguments))

    return decorate


def in_chunks(function: Callable[..., PyTree], size: int, *arrays: PyTree) -> PyTree:
    """`function` of arrays, `size` rows at a time, which bounds its memory."""
    length = len(jax.tree.leaves(arrays)[0])
    count = -(-length // size)
    size = -(-length // count)
    rows = np.minimum(np.arange(count * size), length - 1).reshape(count, size)
    results = each(lambda chunk: function(*chunk), jax.tree.map(lambda array: array[rows], arrays))
    return jax.tree.map(lambda result: result.reshape(-1, *result.shape[2:])[:length], results)


def in_padded_chunks(kernel: Callable[..., PyTree], size: int, *arrays: PyTree) -> PyTree:
    """The same for plain arrays and a compiled `kernel`, which always gets `size` rows and so is compiled once."""
    length = len(jax.tree.leaves(arrays)[0])
    padded = jax.tree.map(lambda array: array[np.minimum(np.arange(length + -length % size), length - 1)], arrays)
    with in_numpy():
        results = in_chunks(in_numpy(False)(lambda *chunk: frozen(kernel(*chunk))), size, *padded)
    return jax.tree.map(lambda result: result[:length], results)


@jit_quickly()
def _pdf(law: PyTree, t: Array) -> Array:
    return law.pdf(t)


def users_pdf(law: PyTree, t: Array) -> Array:
    """`law.pdf(t)` for a density that is written with `jax.numpy`. While NumPy solves, it alone is compiled."""
    if not is_plain():
        return law.pdf(t)
    return in_padded_chunks(functools.partial(_pdf, law), PDF_CHUNK, np.ravel(t)).astype(float).reshape(np.shape(t))


@jax.custom_batching.custom_vmap
def _anywhere(flag: Array) -> Array:
    """The flag; under `vmap`, whether any of them is set."""
    return flag


_anywhere.def_vmap(lambda size, batched, flags: (_anywhere(flags.any()), False))


def if_wanted(wanted: Array | np.bool_, function: Callable[[], PyTree]) -> PyTree:
    """Traced: `function()`, or zeros if it is not `wanted`. Under `vmap` it is skipped if no point wants it."""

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
