"""The papers' closed forms, arranged so that neither they nor their gradients overflow or cancel.

With d = λΔ, and m₁ and m₂ the moments without feedback in units of 1/λ, all of them have one shape:

    1/a = 1 + R(d),    λW₁ = a [(1 + K(d)) m₁ + A(d)],    λ²W₂ = a [(1 + K(d)) m₂ + B(d) m₁ + C(d)].

λ is the rate of one Erlang stage. The five functions are tabulated below; for d < 1 they are summed as Taylor series.
"""

import functools
import math

import jax
import numpy as np
from jax import Array

from ..numerics._arrays import custom_jvp, is_plain, xp
from ..numerics._loops import standard_promotion
from ..numerics._quadrature import polynomials
from ._firing import Coincidence, Counting
from ._problem import RenewalProblem
from ._stream import erlang_stages

TAYLOR_TERMS = 26  # for d < 1, the next term of e⁻²ᵈ is below the rounding of a double
Coefficients = tuple[tuple[int, ...], ...]

# R, K, A, B and C, as eighths of:  1, d, e⁻ᵈ, e⁻²ᵈ, d·e⁻²ᵈ, e⁻ᵈ cos d, e⁻ᵈ sin d
INHIBITORY: Coefficients = (  # B 29–33; C 20, 23, 24
    (-2, 4, 0, 2, 0, 0, 0),
    (0, 0, 0, 0, 0, 0, 0),
    (0, 8, 0, 0, 0, 0, 0),
    (24, 0, -32, 8, 0, 0, 0),
    (-28, 24, 32, -4, 0, 0, 0),
)
EXCITATORY: Coefficients = (  # E 16, 21, and 23 as corrected
    (-2, 4, 0, 2, 0, 0, 0),
    (-4, 0, 0, 4, 0, 0, 0),
    (-4, 8, 0, -4, 0, 0, 0),
    (0, 0, 0, -16, 0, 0, 0),
    (-36, 24, 32, 4, 0, 0, 0),
)
ERLANG_INHIBITORY: Coefficients = (  # A 19, 25, and 26 as corrected
    (-3, 2, 0, 1, 0, 2, 2),
    (0, 0, 0, 0, 0, 0, 0),
    (-4, 8, 0, 4, 0, 0, 0),
    (32, 0, -64, 16, 0, 16, -16),
    (-84, 40, 128, -28, 0, -16, 16),
)
# Their derivatives in λr at r = 0, for the ISI less r. With Erlang-2 input the ISI has no term of first order in r.
INHIBITORY_SLOPES: Coefficients = (
    (-2, -2, 0, 2, -2, 0, 0),
    (0, 0, 0, 0, 0, 0, 0),
    (-6, -4, 0, -2, 0, 0, 0),
    (-12, 0, 0, -4, -8, 0, 0),
    (-4, -12, 0, 4, 4, 0, 0),
)
EXCITATORY_SLOPES: Coefficients = (
    (-2, -2, 0, 2, -2, 0, 0),
    (2, 0, 0, 6, -4, 0, 0),
    (-4, -4, 0, -12, 4, 0, 0),
    (0, 0, 0, -32, 16, 0, 0),
    (0, -12, 0, 16, -4, 0, 0),
)


@functools.cache
def _taylor(table: Coefficients) -> np.ndarray:
    """Exact coefficients, a row for each function."""

    def of_basis(n: int) -> tuple[int, ...]:
        wave = complex(-1, 1) ** n
        return n == 0, n == 1, (-1) ** n, (-2) ** n, n * (-2) ** max(n - 1, 0), round(wave.real), round(wave.imag)

    return np.array(
        [
            [sum(map(int.__mul__, row, of_basis(n))) / (8 * math.factorial(n)) for n in range(TAYLOR_TERMS)]
            for row in table
        ]
    )


def _derivative(table: Coefficients) -> Coefficients:
    """The basis holds its own derivatives."""
    return tuple((d, 0, -e, de2 - 2 * e2, -2 * de2, sin - cos, -cos - sin) for _, d, e, e2, de2, cos, sin in table)


def _values(table: Coefficients, d: Array) -> list[Array]:
    small, decay = xp.where(d < 1, d, 0), xp.exp(-d)
    waves: tuple[Array | float, ...] = (0.0, 0.0)
    if any(row[-2] or row[-1] for row in table):  # stored, or XLA would compute these slow functions for each use
        waves = decay * xp.cos(d), decay * xp.sin(d)
        waves = waves if is_plain() else jax.lax.optimization_barrier(waves)
    terms = _taylor(table)  # XLA fuses each series with its use only if it stands alone
    taylor = polynomials(terms, small) if is_plain() else [polynomials(row[None], small)[0] for row in terms]
    basis = (1.0, d, decay, decay**2, d * decay**2, *waves)

    def value(row: tuple[int, ...], series: Array) -> Array:
        direct = sum(factor / 8 * function for factor, function in zip(row, basis, strict=True) if factor)
        return xp.where(d < 1, series, direct)

    return [value(*pair) if any(pair[0]) else xp.zeros_like(d) for pair in zip(table, taylor, strict=True)]


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def _evaluate(table: Coefficients, d: Array) -> list[Array]:
    return _values(table, d)


@_evaluate.defjvp
@standard_promotion()
def _with_derivative(
    table: Coefficients, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[list[Array], list[Array]]:
    both = _evaluate(table + _derivative(table), *primals)
    return both[: len(table)], [slope * tangents[0] for slope in both[len(table) :]]


@functools.partial(custom_jvp, nondiff_argnums=(0,))
def erlang_cdf(stages: int, x: Array) -> Array:
    """1 − e⁻ˣ Σ xʲ/j! over j < `stages`, for a few stages. Near 0 it is summed as the rest of the series."""
    small, large = xp.where(x < 1, x, 1), xp.minimum(x, 1e4)
    rest = functools.reduce(lambda total, j: 1 + total * small * (1 / j), range(stages + 17, stages, -1), xp.ones(()))
    head, decay = sum(large**j / math.factorial(j) for j in range(stages)), xp.exp(-large)
    return xp.where(x < 1, decay * small**stages / math.factorial(stages) * rest, 1 - decay * head)


@erlang_cdf.defjvp
@standard_promotion()
def _with_density(stages: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    x = xp.minimum(primals[0], 1e4)
    return erlang_cdf(stages, *primals), xp.exp(-x) * x ** (stages - 1) / math.factorial(stages - 1) * tangents[0]


def _free_moments(neuron: Coincidence | Counting, k: int) -> tuple[Array, Array]:
    """m₁ and m₂ − 2m₁² for Erlang-k input (A 28, 29; B 3). The latter is small when the neuron seldom fires."""
    if isinstance(neuron, Counting):
        return k * neuron.count, k * neuron.count * (1 - k * neuron.count)
    hit = erlang_cdf(k, k * neuron.tau)
    return k + k / hit, k * (1 - k) * (1 + 1 / hit) - 2 * k**2 * erlang_cdf(k + 1, k * neuron.tau) / hit / hit


def closed_summary(problem: RenewalProblem) -> list[Array]:
    """The mean ISI in seconds, its CV, and the atoms of the time to live and of the ISI, where the formulas hold."""
    neuron, r, k = problem.neuron, problem.refractory, erlang_stages(problem.stream.input)
    assert isinstance(neuron, Coincidence | Counting) and k is not None
    if problem.line is None:
        functions = [xp.zeros(())] * 5
    else:
        window = problem.window
        delay, lost = window + xp.where(window == 0, 0, r), (window < 0) & (k == 1)
        if k == 2:
            functions = _evaluate(ERLANG_INHIBITORY, 2 * delay)
        else:
            table = EXCITATORY + EXCITATORY_SLOPES if problem.excitatory else INHIBITORY + INHIBITORY_SLOPES
            both, acting = _evaluate(table, delay), xp.where(window > 0, r, 0)
            functions = [xp.where(lost, 0, both[i] + acting * both[5 + i]) for i in range(5)]
    R, K, A, B, C = functions
    m1, excess = _free_moments(neuron, k)
    spikes, kept = 1 + R, 1 + K
    cycle = kept * m1 + A
    # (CV² − 1) · cycle², with the terms in m₁² cancelled by hand
    beyond = spikes * (kept * excess + C) + 2 * kept * (R - K) * m1**2 + (spikes * B - 4 * kept * A) * m1 - 2 * A**2
    mean, shift = cycle / spikes / k, r if k == 1 else 0
    cv = xp.sqrt(1 + beyond / cycle / cycle) / (1 + shift / mean)
    acting = xp.where(problem.window < 0, 0, problem.window) if problem.excitatory else xp.zeros(())
    struck = xp.exp(-acting) * acting
    return xp.broadcast_arrays((mean + shift) / problem.rate, cv, 1 / spikes, struck / spikes, r)[:4]
