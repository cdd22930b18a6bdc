"""Quadrature and interpolation rules, and the arithmetic of moments."""

import functools
import math
import operator
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from ._arrays import is_plain, stop_gradient, take, xp
from ._loops import standard_promotion

Density = Callable[[Array], Array]

NEVER = 1e30  # a finite stand-in for an endless time, so that gradients stay finite
SPREAD, STRETCH = 0.25, 5.0  # log x = SPREAD · sinh(ξ) for |ξ| ≤ STRETCH, which spans 16 decades around x = 1
LOWEST, HIGHEST = np.exp(SPREAD * np.sinh([-STRETCH, STRETCH])).tolist()


def double() -> bool:
    """Whether the caller computes in double precision."""
    return bool(jax.enable_x64.value)


def epsilon() -> float:
    return 2.0**-52 if double() else 2.0**-23


def instant() -> float:
    """The shortest time that gets a lattice of its own. Below it, effects are taken as proportional to the time."""
    return 1e-12 if double() else 1e-6


def sized(resolution: float, in_double: int, in_single: int | None = None) -> int:
    """The size of a grid. Single precision gains nothing from a fine one."""
    return round(resolution * (in_double if double() or in_single is None else in_single))


def rounded_up(scale: Array, steps: int = 1) -> Array:
    """To one of `steps` values an octave, none of them round. A grid of that scale holds still as parameters move."""
    return 2 ** ((xp.ceil(steps * xp.log2(stop_gradient(scale)) - 0.37) + 0.37) / steps)


def thinned(edges: np.ndarray, stride: Array) -> Array:
    """With a `stride` of 2 every other edge repeats the one before, which halves the panels and keeps their shape.

    NumPy has no shapes to keep, and drops those edges.
    """
    if is_plain():
        return xp.append(edges[: -1 : int(stride)], edges[-1])
    return xp.where(stride > 1, np.append(np.repeat(edges[:-1:2], 2)[: len(edges) - 1], edges[-1]), edges)


def graded_edges(panels: int) -> np.ndarray:
    """Panels for a density of mean 1: narrow near 1, and ever wider in log x toward 0 and ∞."""
    return np.exp(SPREAD * np.sinh(STRETCH * (2 * np.arange(panels + 1) / panels - 1)))


def graded_position(x: Array, panels: int) -> Array:
    """Where x lies among `graded_edges(panels)`, as a fractional index."""
    return xp.clip((xp.arcsinh(xp.log(x) / SPREAD) / STRETCH + 1) * (panels / 2), 0, panels)


def legendre_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights on (−1, 1). They are copies, since JAX would keep the first precision of an array."""
    nodes, weights = _legendre_rule(order)
    return nodes.copy(), weights.copy()


_legendre_rule = functools.cache(np.polynomial.legendre.leggauss)


def gauss(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, shaped (..., order, panels), of the Gauss rule in log x between positive, sorted `edges`."""
    nodes, weights = (part[:, None] for part in legendre_rule(order))
    low = edges[..., None, :-1]
    width = xp.log1p((edges[..., None, 1:] - low) / low)
    x = low * xp.exp(width * ((nodes + 1) / 2))
    return x, x * width * (weights / 2)


def masses(density: Density, edges: Array, order: int) -> tuple[Array, Array]:
    """A density as point masses, shaped (..., order, panels), with panels between 0 and all the `edges`, in any order.

    Below the first edge the density counts as a power of x, so that it may be infinite at 0.
    """
    edges = xp.sort(edges)
    x, weights = gauss(edges, order)
    lowest = edges[..., None, :1]
    x = xp.concatenate([lowest / np.minimum(2.0 ** np.arange(order), 2)[:, None], x], axis=-1)
    values = density(x)
    at_edge, halfway = values[..., :1, :1], values[..., 1:2, :1]
    steep = ~(halfway > 1e-12)
    exponent = 1 + xp.log2(xp.where(steep, 1, at_edge) / xp.where(steep, 1, halfway))
    below = xp.where(np.arange(order)[:, None] == 0, lowest / xp.maximum(exponent, 1e-3), 0)
    return x, values * xp.concatenate([below, weights], axis=-1)


def panels_before(edges: Array, cuts: Array) -> Array:
    """Whether each panel of `masses` on the `edges` and then the rising `cuts` lies before each cut, on two last axes.

    It goes by their order, not by their times. A cut that falls on an edge makes a panel that has no mass but does have
    a gradient, and rounding must not decide on which side of the cut that one lies.
    """
    counts = (edges <= cuts[..., None]).sum(-1) + np.arange(1, cuts.shape[-1] + 1)
    return xp.arange(len(edges) + cuts.shape[-1])[:, None] < counts[..., None, :]


def tanh_sinh(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1) for an integrand that is singular or steep at the ends. Reversed nodes are 1 − x."""
    t, step = np.linspace(-3, 3, size, retstep=True) if double() else np.linspace(-2.5, 2.5, size, retstep=True)
    x = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    return x, step * np.pi * np.cosh(t) * x * x[::-1]


def as_first(values: np.ndarray, x: Array) -> np.ndarray:
    """A copy of the values, along a first axis before those of x."""
    return values.reshape(-1, *[1] * np.ndim(x)).copy()


Columns = tuple[tuple[float, ...], ...]  # the coefficients of several polynomials, by the power of x


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _by_horner(columns: Columns, x: Array) -> Array:
    return functools.reduce(lambda total, column: total * x + as_first(np.array(column), x), columns[::-1], 0 * x)


@_by_horner.defjvp
@standard_promotion()
def _with_slopes(columns: Columns, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """One more polynomial, where JAX would make a kernel of each step."""
    slopes = tuple(tuple(k * one for one in column) for k, column in enumerate(columns))
    return _by_horner(columns, *primals), _by_horner(slopes[1:] or slopes, *primals) * tangents[0]


def polynomials(coefficients: np.ndarray, x: Array) -> Array:
    """Along a new first axis, one for each row of coefficients, which begin with that of x⁰."""
    if not is_plain():
        return _by_horner(tuple(map(tuple, coefficients.T.tolist())), x)
    rising = np.ones((coefficients.shape[1], np.size(x)))
    for k in range(1, len(rising)):
        np.multiply(rising[k - 1], np.ravel(x), out=rising[k])
    return (coefficients @ rising).reshape(len(coefficients), *np.shape(x))


def all_but_one(factors: Array) -> Array:
    """For each factor along the first axis, the product of the others."""
    if not is_plain():
        others = (
            xp.where(as_first(own, factors[0]), 1, factor)
            for own, factor in zip(np.eye(len(factors), dtype=bool), factors, strict=True)
        )
        return functools.reduce(operator.mul, others)
    products, after = xp.ones_like(factors), factors[-1]
    for i in range(1, len(factors)):
        products[i] = products[i - 1] * factors[i - 1]
    for i in range(len(factors) - 2, -1, -1):
        products[i], after = products[i] * after, after * factors[i]
    return products


@functools.cache
def _lagrange_coefficients(*nodes: float) -> np.ndarray:
    """In x less the middle of the nodes, where they cancel least."""
    return np.linalg.inv(np.vander(np.array(nodes) - np.mean(nodes), increasing=True)).T


def lagrange(x: Array, nodes: np.ndarray) -> Array:
    """The polynomials that are 1 at one of the `nodes` and 0 at the others, at x, along a new first axis."""
    coefficients = _lagrange_coefficients(*nodes.tolist())
    if is_plain() or double():
        return polynomials(coefficients, x - nodes.sum() / len(nodes))
    factors, scales = [x - node for node in nodes.tolist()], coefficients[:, -1].tolist()  # which round less
    return xp.stack([math.prod(factors[:i] + factors[i + 1 :], start=scale) for i, scale in enumerate(scales)])


def cubic_slopes(x: Array) -> Array:
    """The derivatives of `lagrange` for the nodes 0, 1, 2 and 3."""
    return polynomials(_lagrange_coefficients(0, 1, 2, 3)[:, 1:] * [1, 2, 3], x - 1.5)


def interpolate(values: Array, position: Array, points: int = 4, stride: Array | int = 1) -> Array:
    """The polynomial through the nearest `points` of every `stride`-th of the evenly spaced `values`."""
    position, last = position / stride, (values.shape[-1] - 1) // stride
    first = xp.clip(xp.floor(position) - (points // 2 - 1), 0, last + 1 - points)
    basis = lagrange(position - first, np.arange(points))
    return (take(values, (first + as_first(np.arange(points), first)) * stride) * basis).sum(0)


def powers(x: Array, order: int) -> Array:
    """1, x, x², ... along a new first axis."""
    return xp.stack([x**k for k in range(order + 1)])


def moments_of_sum(first: Array, second: Array) -> Array:
    """E(X + Y)ⁿ = Σ C(n, k) EXᵏ EYⁿ⁻ᵏ for independent X and Y. Moments lie along the first axis, from order 0."""
    return xp.stack(
        [sum(float(math.comb(n, k)) * first[k] * second[n - k] for k in range(n + 1)) for n in range(len(first))]
    )
