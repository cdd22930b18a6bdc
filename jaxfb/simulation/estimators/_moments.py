"""Statistics of single ISIs: their moments, and the two atoms."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..engine._averages import Estimates, Totals
from ..engine._estimator import Block, Plans, SumEstimator, Tally, add_rows


class Moments(SumEstimator):
    """With d = ISI/centre − 1, the mean is centre·(1 + ⟨d⟩), and the CV is √(⟨d²⟩ − ⟨d⟩²)/(1 + ⟨d⟩)."""

    name: ClassVar[str] = "moments"
    terms: ClassVar[tuple[str, ...]] = ("isis", "first", "second")

    def start(self, zero: Array) -> Tally:
        return Tally(dict.fromkeys(self.terms, zero))

    def update(self, tally: Tally, block: Block) -> Tally:
        deviation = block.deviation(block.isi)
        added = {"isis": block.counts, "first": deviation, "second": deviation * deviation}
        return Tally({term: add_rows(tally.sums[term], added[term]) for term in self.terms})

    def estimate(self, totals: Totals, plans: Plans) -> Estimates:
        centre, first, second = plans["centre"], totals.average("first"), totals.average("second")
        scale, variance = 1 + first, np.maximum(second - first**2, 0)
        cv = np.sqrt(variance) / scale
        by_variance = np.where(variance > 0, cv / (2 * variance), 0)
        second_moment = centre**2 * (1 + 2 * first + second)
        return {
            **totals.estimate("mean", centre * scale, {"first": centre}),
            **totals.estimate("second_moment", second_moment, {"first": 2 * centre**2, "second": centre**2}),
            **totals.estimate("cv", cv, {"first": -2 * first * by_variance - cv / scale, "second": by_variance}),
            **totals.estimate("output_rate", 1 / (centre * scale), {"first": -1 / (centre * scale**2)}),
        }


class AtomShares(SumEstimator):
    """The share of spikes that enter an empty line, and that of ISIs which the line ends and which equal its delay."""

    name: ClassVar[str] = "atoms"
    terms: ClassVar[tuple[str, ...]] = ("isis", "found_empty", "echoes")

    def update(self, tally: Tally, block: Block) -> Tally:
        sums = {"found_empty": add_rows(tally.sums["found_empty"], block.found_empty), "echoes": tally.sums["echoes"]}
        if block.spikes.echo is not None:
            sums["echoes"] = add_rows(sums["echoes"], jnp.where(block.counts, block.spikes.echo, 0))
        return Tally(sums)

    def estimate(self, totals: Totals, plans: Plans) -> Estimates:
        return totals.estimate_average("ttl_atom", "found_empty") | totals.estimate_average("isi_atom", "echoes")
