"""The package's only calls of LAPACK through JAX, and matrix products in full precision.

On a CPU, a batched LAPACK call hands its parts to the thread pool on which it is itself running, and waits for them.
As many such calls at once as the pool has threads wait for ever. So every call here takes one matrix, whatever
`vmap` or derivative surrounds it.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import lu_factor, lu_solve

# By default a GPU multiplies in TF32, whose ten bits are too few for gradients.
dot = functools.partial(jnp.matmul, precision="highest")
einsum = functools.partial(jnp.einsum, precision="highest")


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """Of one matrix. Its derivatives are matrix products, and need no further factorisation."""
    return sequential_vmap(jnp.linalg.inv)(matrix)


@inverse.defjvp
def _inverse_with_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -dot(dot(result, tangents[0]), result)


def solve(matrix: Array, vector: Array) -> Array:
    """The x for which `matrix` @ x = `vector`. It costs a third of an inverse."""
    factors = sequential_vmap(lambda one: lu_factor(one))(jax.lax.stop_gradient(matrix))

    def substitute(transposed: int, _: object, right: Array) -> Array:
        return sequential_vmap(lambda *one: lu_solve(*one, transposed))(factors, right)

    forward, backward = functools.partial(substitute, 0), functools.partial(substitute, 1)
    return jax.lax.custom_linear_solve(functools.partial(dot, matrix), vector, forward, backward)


def small_product(left: Array, right: Array) -> Array:
    """Of matrices on the first two axes, for every place along the last."""
    return (left[:, :, None] * right[None]).sum(1)


def small_inverse(matrix: Array) -> Array:
    """Of matrices on the first two axes, by Gauss–Jordan steps. They must need no pivoting, as 1 − P does not."""
    size = len(matrix)
    identity = jnp.eye(size).reshape(size, size, *[1] * (matrix.ndim - 2))
    both = jnp.concatenate([matrix, jnp.broadcast_to(identity, matrix.shape)], axis=1)
    for i in range(size):
        row = both[i] / both[i, i]
        both = jnp.where(identity[:, i, None] == 1, row, both - both[:, i, None] * row)
    return both[:, size:]


def geometric_sums(matrix: Array, counts: Array) -> Array:
    """1 + M + ... + Mⁿ⁻¹ for each count n below 2⁴⁸, by its binary digits, since 1 − M may be singular."""

    def add_digit(state: tuple[Array, Array, Array], place: Array) -> tuple[tuple[Array, Array, Array], None]:
        sums, block, power = state  # the last two are the sum and the power for n = `place`
        sums = jnp.where((counts // place % 2 == 1)[:, None, None], block + dot(power, sums), sums)
        return (sums, block + dot(power, block), dot(power, power)), None

    start = jnp.zeros((len(counts), *matrix.shape)), jnp.eye(len(matrix)), matrix
    return jax.lax.scan(add_digit, start, jnp.asarray(2.0 ** np.arange(48)))[0][0]
