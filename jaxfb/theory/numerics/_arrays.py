"""One body of equations for two libraries: NumPy solves plain values with no compilation, and JAX traced ones.

The equations call `xp`, which is `jax.numpy` unless the thread is `in_numpy`, and the functions here for what the two
do differently. Code that is to run in both must keep three rules. NumPy's `+=` changes an array in place, and does not
broadcast it. NumPy raises for an index out of range, so one that may come from a NaN goes through `take` or `binned`.
And a loop or a `vmap` is Python's loop in NumPy, so many small steps belong along an axis. Mind also that
`1j * x` is Python's complex number if x is one of NumPy's scalars, while `x * 1j` is not.
"""

import contextlib
import contextvars
import functools
import math
import operator
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

PyTree = Any  # arrays, alone or in any container that JAX can flatten
Function = TypeVar("Function", bound=Callable[..., PyTree])

_library = contextvars.ContextVar("library", default=jnp)


class _Namespace:
    def __getattribute__(self, name: str) -> Any:
        return getattr(_library.get(), name)


if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Namespace()


def is_plain() -> bool:
    """Whether `xp` is NumPy."""
    return _library.get() is np


@contextlib.contextmanager
def in_numpy(plain: bool = True) -> Iterator[None]:
    """Makes `xp` NumPy, which then overflows and divides by 0 as silently as JAX; or, if not `plain`, JAX."""
    token = _library.set(np if plain else jnp)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _library.reset(token)


class Struct(eqx.Module):
    """A pytree with ordinary methods. Equinox makes a pytree of each bound method, which would slow NumPy down."""

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__


class custom_jvp(jax.custom_jvp):
    """`jax.custom_jvp`, of a function that NumPy runs as it is."""

    def __call__(self, *arguments: PyTree) -> PyTree:  # type: ignore[override]
        return self.fun(*arguments) if is_plain() else super().__call__(*arguments)


def stop_gradient(tree: PyTree) -> PyTree:
    return tree if is_plain() else jax.lax.stop_gradient(tree)


def take(values: Array, index: Array) -> Array:
    """`values[index]`, for an index of any type, which is moved into the range."""
    return xp.take(values, xp.asarray(index, int), axis=0, mode="clip")


def set_at(array: Array, index: Array | int, value: Array | float) -> Array:
    """The array with new values at an index in its range. NumPy changes the array itself, so do not use that again."""
    if not is_plain():
        return jnp.asarray(array).at[index].set(value)
    array[index] = value
    return array


def binned(values: Array, index: Array, size: int) -> Array:
    """The sums of the values that have each index below `size`. The index has the shape of their last axes."""
    leading = values.shape[: values.ndim - index.ndim]
    if not is_plain():
        return jnp.zeros((*leading, size), values.dtype).at[..., index].add(values, mode="drop")
    sums = np.zeros((math.prod(leading), size + 1), values.dtype)
    places = np.minimum(np.ravel(index).view(np.uintp), size).view(np.intp)  # a negative index becomes huge
    for row, entries in zip(sums, values.reshape(len(sums), -1), strict=True):
        np.add.at(row, places, entries)
    return sums[:, :size].reshape(*leading, size)  # type: ignore[return-value]


def running_maximum(values: Array) -> Array:
    return np.maximum.accumulate(values) if is_plain() else jax.lax.cummax(values)  # type: ignore[return-value]


def count_below(edges: Array, x: Array) -> Array:
    """How many of a few rising `edges` are at most x."""
    return np.searchsorted(edges, x, "right") if is_plain() else (x[..., None] >= edges).sum(-1)  # type: ignore[return-value]


def erfc(x: Array) -> Array:
    return np.vectorize(math.erfc)(x) if is_plain() else jax.lax.erfc(x)


def only_where(needed: Array, function: Callable[..., Array], *arrays: Array) -> Array:
    """An elementwise `function` of the arrays, whose values count only where `needed`. NumPy skips the rest."""
    if not is_plain():
        return function(*arrays)
    mask, *whole = np.broadcast_arrays(needed, *arrays)
    some = function(*(array[mask] for array in whole))
    found = np.zeros(mask.shape + some.shape[1:])
    found[mask] = some
    return found  # type: ignore[return-value]


def remembered(function: Function) -> Function:
    """NumPy reuses the last result while the arguments are the same objects, as XLA would. Never change it in place."""
    last = threading.local()

    @functools.wraps(function)
    def call(*arguments: PyTree) -> PyTree:
        if not is_plain():
            return function(*arguments)
        if not all(map(operator.is_, arguments, getattr(last, "arguments", [last]))):
            last.result, last.arguments = function(*arguments), arguments
        return last.result

    return call  # type: ignore[return-value]


def cond(condition: Array, if_true: Callable[[], PyTree], if_false: Callable[[], PyTree]) -> PyTree:
    if not is_plain():
        return jax.lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()


def while_loop(unfinished: Callable[[PyTree], Array], advance: Callable[[PyTree], PyTree], state: PyTree) -> PyTree:
    if not is_plain():
        return jax.lax.while_loop(unfinished, advance, state)
    while unfinished(state):
        state = advance(state)
    return state


def _rows(tree: PyTree) -> Iterator[PyTree]:
    leaves, structure = jax.tree.flatten(tree)
    return (jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True))


def stacked(trees: list[PyTree]) -> PyTree:
    """Trees of one structure as one, whose leaves have a new first axis."""
    return jax.tree.map(lambda *leaves: np.array(leaves) if is_plain() else jnp.stack(leaves), *trees)


def scan(
    step: Callable[[PyTree, PyTree], PyTree], state: PyTree, inputs: PyTree = None, length: int | None = None
) -> tuple[PyTree, PyTree]:
    """`lax.scan`, over at least one step."""
    if not is_plain():
        return jax.lax.scan(step, state, inputs, length)
    outputs = []
    for row in _rows(inputs) if length is None else [None] * length:
        state, output = step(state, row)
        outputs.append(output)
    return state, stacked(outputs)


def each(function: Callable[[PyTree], PyTree], inputs: PyTree) -> PyTree:
    """`function` of one row of the inputs after another. A gradient needs no more memory than one row does."""
    return stacked(list(map(function, _rows(inputs)))) if is_plain() else jax.lax.map(jax.checkpoint(function), inputs)


def vmap(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`jax.vmap` over the first axis of every argument."""
    return (lambda *inputs: each(lambda row: function(*row), inputs)) if is_plain() else jax.vmap(function)
