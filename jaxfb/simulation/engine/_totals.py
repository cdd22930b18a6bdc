"""All the estimators of a run, and the two rows of numbers in which their totals travel: sums and counts.

The sums are rounded so that their totals do not depend on the order of addition.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._estimator import Block, CountEstimator, Estimator, Plans, SumEstimator, Tally
from .numerics._backend import stored

# A tile's sums are rounded to this share of a run's expected total. Double precision then adds them exactly, even if
# the total turns out 500 times larger.
QUANTUM = 2.0**-44
LEAST_LANES = 1024  # the expected total is that of at least so many lanes
UNROUNDED = 2.0**-200  # the quantum where there is no plan yet
LEAST_SPREAD = 1e-7  # the rounding of d in single precision

ISIS, FIRST, SECOND = range(3)  # the places of the count, Σ d and Σ d² in a row of sums

Tallies = dict[str, Tally]  # by the estimator's name
Numbers = TypeVar("Numbers", np.ndarray, Array)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Estimators:
    """The first of the `summed` gives the count, Σ d and Σ d², which are therefore the first three sums."""

    summed: tuple[SumEstimator, ...]
    counted: tuple[CountEstimator, ...]

    def __iter__(self) -> Iterator[Estimator]:
        return iter((*self.summed, *self.counted))

    def sum_shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays that make up the row of sums: for each estimator Σ s and Σ s sᵀ, over lanes with the sums s."""
        shapes = {}
        for one in self.summed:
            shapes[f"{one.name}_sums"] = (*one.shape(), len(one.terms))
            shapes[f"{one.name}_gram"] = (*one.shape(), len(one.terms), len(one.terms))
        return shapes

    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays that make up the row of counts."""
        return {f"{one.name}_counts": (one.bins + 1,) for one in self.counted}

    def sums(self) -> int:
        return sum(map(math.prod, self.sum_shapes().values()))

    def counts(self) -> int:
        return sum(map(math.prod, self.count_shapes().values()))

    def start(self, zero: Array) -> Tallies:
        return {one.name: one.start(zero) for one in self}

    def update(self, tallies: Tallies, block: Block) -> Tallies:
        """Tally every spike of a block.

        On a CPU a step without a spike costs as much to tally as one with, and few neurons fire at two steps in a row.
        So where each step has a row of its own, estimators that need no order get pairs of rows folded into one. A
        second pass runs only if a pair held two spikes.
        """
        in_order = {one.name: one.update(tallies[one.name], block) for one in self if one.in_order}
        others = {one.name: tallies[one.name] for one in self if not one.in_order}
        spikes, block = block.spikes, block._replace(any_isi=None, ends_cycle=None)

        def add(others: Tallies, block: Block) -> Tallies:
            return {one.name: one.update(others[one.name], block) for one in self if not one.in_order}

        def one_pass(number: Array, others: Tallies) -> Tallies:
            # The first pass takes the earlier step if it has a spike, and the second pass takes the other step.
            has_spike = jnp.abs(spikes.signed_isi[0::2]) + number.astype(spikes.signed_isi.dtype) >= 0
            takes_earlier = has_spike == (number == 0)
            folded = jax.tree.map(lambda rows: stored(jnp.where(takes_earlier, rows[0::2], rows[1::2])), spikes)
            return add(others, block._replace(spikes=folded))

        if block.layout.wide or len(spikes.signed_isi) < block.layout.block:
            return in_order | add(others, block)
        steps = jnp.unstack(spikes.signed_isi)
        both = [~jnp.isnan(earlier + later) for earlier, later in zip(steps[0::2], steps[1::2], strict=True)]
        crowded = jnp.where(functools.reduce(lax.bitwise_or, both), 1, jnp.zeros_like(steps[0])).sum() > 0
        return in_order | lax.fori_loop(jnp.int32(0), 1 + crowded.astype(jnp.int32), one_pass, others)

    def lane_sums(self, tallies: Tallies) -> list[Array]:
        """For each of the `summed`, in double precision and shaped (..., terms, lanes)."""
        shared, result = tallies[self.summed[0].name].sums, []
        for one in self.summed:
            sums = shared | tallies[one.name].sums
            rows = [jnp.broadcast_to(sums[term], one.shape() + shared["isis"].shape) for term in one.terms]
            result.append(jnp.stack(rows, -2).astype(jnp.float64))
        return result

    def row_of_sums(self, lane_sums: list[Array]) -> Array:
        parts = []
        for sums in lane_sums:
            parts += [sums.sum(-1), jnp.einsum("...il,...jl->...ij", sums, sums, precision=lax.Precision.HIGHEST)]
        return jnp.concatenate([part.ravel() for part in parts])

    def row_of_counts(self, tallies: Tallies) -> Array:
        return jnp.concatenate([tallies[one.name].sums["counts"][: one.bins + 1] for one in self.counted])

    def quanta(self, plans: Plans) -> np.ndarray:
        """For each point's row of sums, the powers of two to which every tile's sums are rounded."""
        parts = []
        for one in self.summed:
            axes = (len(plans), *[1] * len(one.shape()))
            spread = np.maximum(plans["spread"], LEAST_SPREAD).reshape(axes)
            sizes = {"first": spread, "second": spread**2} | one.term_sizes(plans, spread)
            terms = np.stack(
                [np.broadcast_to(sizes.get(term, 1), (len(plans), *one.shape())) for term in one.terms], -1
            )
            total, lane = (plans[name].reshape(*axes, 1) for name in ("planned_isis", "lane_isis"))
            linear = QUANTUM * np.maximum(total, lane * LEAST_LANES) * terms
            gram = (linear * lane)[..., None] * terms[..., None, :]
            # No quantum of a sum is above 1, so that counts stay whole.
            parts += [np.minimum(_power_of_two(linear), 1), _power_of_two(gram)]
        return np.concatenate([part.reshape(len(plans), math.prod(part.shape[1:])) for part in parts], 1)


def _power_of_two(values: np.ndarray) -> np.ndarray:
    return np.ldexp(1.0, np.frexp(values + UNROUNDED)[1])


def rounded(values: Numbers, quanta: Numbers) -> Numbers:
    """To multiples of powers of two. Such numbers add up without rounding, and so to the same total in any order."""
    return (values / quanta).round() * quanta


def split(rows: np.ndarray, shapes: dict[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """Views of the arrays that make up each row of sums or counts."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    pieces = zip(shapes.items(), np.split(rows, ends, 1), strict=False)
    return {name: piece.reshape(len(rows), *shape) for (name, shape), piece in pieces}
