"""The package's only calls of LAPACK through JAX, and matrix products in full precision.

On a CPU, a batched LAPACK call hands its parts to the thread pool on which it is itself running, and waits for them.
As many such calls at once as the pool has threads wait for ever. So every call here takes one matrix, whatever
`vmap` or derivative surrounds it.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import lu_factor, lu_solve

from ._arrays import custom_jvp, is_plain, scan, take, xp


def dot(left: Array, right: Array) -> Array:
    """`left @ right`. By default a GPU multiplies in TF32, whose ten bits are too few for gradients."""
    if not is_plain():
        return jnp.matmul(left, right, precision="highest")
    if left.ndim > 2 >= right.ndim:  # as one product, not one for each matrix
        return (left.reshape(-1, left.shape[-1]) @ right).reshape(left.shape[:-1] + right.shape[1:])
    return left @ right


def einsum(subscripts: str, *operands: Array | np.ndarray) -> Array:
    if is_plain():
        return np.einsum(subscripts, *operands, optimize=["einsum_path", *[(0, 1)] * (len(operands) - 1)])
    return jnp.einsum(subscripts, *operands, precision="highest")


def sum_of_products(first: Array, second: Array) -> Array:
    """Along the axis before the last, which is short. NumPy then stores no products, as XLA does not."""
    return np.einsum("...ij,...ij->...j", first, second) if is_plain() else (first * second).sum(-2)


def weighted_sum(table: Array, entries: Array, factors: Array) -> Array:
    """Σ `table[entries]`·`factors` over the last axis of the two. The table's further axes stay at the end."""
    if not is_plain():
        return (take(table, entries) * factors.reshape(factors.shape + (1,) * (table.ndim - 1))).sum(entries.ndim - 1)
    entries, factors = (part.transpose(-1, *range(part.ndim - 1)) for part in xp.broadcast_arrays(entries, factors))
    found = np.einsum("i...k,i...->k...", take(table.reshape(len(table), -1), entries), factors, order="C")
    return found.transpose(*range(1, found.ndim), 0).reshape(found.shape[1:] + table.shape[1:])


def bilinear(table: Array, rows: tuple[Array, Array], columns: tuple[Array, Array]) -> Array:
    """A `weighted_sum` over the first two of a table's three axes, with entries and factors for each."""
    (entries, factors), flat = rows, table.reshape(-1, *table.shape[2:])
    if not is_plain():
        values = table[entries[..., :, None], columns[0][..., None, :]]
        return (values * (factors[..., :, None] * columns[1][..., None, :])[..., None]).sum((-3, -2))
    parts = (
        weighted_sum(flat, entries[..., i, None] * table.shape[1] + columns[0], columns[1]) * factors[..., i, None]
        for i in range(entries.shape[-1])
    )
    return functools.reduce(xp.add, parts)


def _by_numpy(matrix: Array, columns: Array) -> Array:
    """For a singular matrix it is NaN, as in JAX."""
    try:
        return np.linalg.solve(matrix, columns)  # type: ignore[return-value]
    except np.linalg.LinAlgError:
        return columns * np.nan


@custom_jvp
def inverse(matrix: Array) -> Array:
    """Of one matrix. Its derivatives are matrix products, and need no further factorisation."""
    return _by_numpy(matrix, xp.eye(len(matrix))) if is_plain() else sequential_vmap(jnp.linalg.inv)(matrix)


@inverse.defjvp
def _inverse_with_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -dot(dot(result, tangents[0]), result)


def solve(matrix: Array, right: Array) -> Array:
    """The x for which `matrix` @ x = `right`, or a stack of such matrices. It costs a third of an inverse."""
    if is_plain():
        return _by_numpy(matrix, right)
    if matrix.ndim > 2:
        return jax.vmap(solve)(matrix, right)
    factors = sequential_vmap(lambda one: lu_factor(one))(jax.lax.stop_gradient(matrix))

    def substitute(transposed: int, _: object, right: Array) -> Array:
        return sequential_vmap(lambda *one: lu_solve(*one, transposed))(factors, right)

    forward, backward = functools.partial(substitute, 0), functools.partial(substitute, 1)
    return jax.lax.custom_linear_solve(functools.partial(dot, matrix), right, forward, backward)


def small_product(left: Array, right: Array) -> Array:
    """Of matrices on the first two axes, for every place along the last."""
    return left * right if len(right) == 1 else (left[:, :, None] * right[None]).sum(1)


def small_inverse(matrix: Array) -> Array:
    """Of matrices on the first two axes, by Gauss–Jordan steps. They must need no pivoting, as 1 − P does not."""
    size = len(matrix)
    if size == 1:
        return 1 / matrix
    identity = xp.eye(size).reshape(size, size, *[1] * (matrix.ndim - 2))
    both = xp.concatenate([matrix, xp.broadcast_to(identity, matrix.shape)], axis=1)
    for i in range(size):
        row = both[i] / both[i, i]
        both = xp.where(identity[:, i, None] == 1, row, both - both[:, i, None] * row)
    return both[:, size:]


def geometric_sums(matrix: Array, counts: Array) -> Array:
    """1 + M + ... + Mⁿ⁻¹ for each count n below 2⁴⁸, by its binary digits, since 1 − M may be singular."""

    def add_digit(state: tuple[Array, Array, Array], place: Array) -> tuple[tuple[Array, Array, Array], None]:
        sums, block, power = state  # the last two are the sum and the power for n = `place`
        sums = xp.where((counts // place % 2 == 1)[:, None, None], block + dot(power, sums), sums)
        return (sums, block + dot(power, block), dot(power, power)), None

    start = xp.zeros((len(counts), *matrix.shape)), xp.eye(len(matrix)), matrix
    digits = min(max(math.frexp(counts.max())[1], 1), 48) if is_plain() else 48
    return scan(add_digit, start, xp.asarray(2.0 ** np.arange(digits)))[0][0]
