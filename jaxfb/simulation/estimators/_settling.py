"""Whether neurons that warm up, for want of regeneration, have forgotten their start."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from ..engine._averages import Estimates, Slopes, Totals
from ..engine._estimator import Block, Plans, SumEstimator, Tally, add_rows, warms_up

PERIODS = ("early_", "middle_", "late_")  # as prefixes of terms
COUNTED = ""  # likewise the span, whose terms every estimator shares
MOST_DRIFT = 4  # standard errors; chance alone passes that in about one of 3,000 runs
MOST_CORRELATION = 0.25  # which is 4 standard errors for the fewest lanes of a run
SUMMED_ROUNDING = 1e-4  # of d, where it is the same for every ISI and single precision sums it with a bias
LEAST_CHANGE = 1e-12  # of d: the rounding of double precision
LEAST_LANE_SPREAD = 1e-5  # over the size of d: lanes that differ by less are equal but for the rounding of the totals


class Settling(SumEstimator):
    """Two tests on a lane's steps from the middle of its warm-up to the end of its span, cut into three periods.

    The late period is the second half. The early one ends with the warm-up, or after a quarter if that is sooner.

    Drift: ⟨d⟩ and ⟨d²⟩ of the early period, of the middle one and of the counted ISIs agree with the late period's.
    Mixing: a lane's ⟨d⟩ and ⟨d²⟩ in the middle period say little of those in the late one. This finds a memory so long
    that it shows only as a few lanes that have moved for good, or as lanes that stay apart.
    """

    name: ClassVar[str] = "settling"
    terms: ClassVar[tuple[str, ...]] = tuple(
        period + term for period in (*PERIODS, COUNTED) for term in ("isis", "first", "second")
    )
    in_order: ClassVar[bool] = True

    def update(self, tally: Tally, block: Block) -> Tally:
        span, isi = block.span, block.any_isi
        assert isi is not None
        begin = span.start // 2
        half = (span.stop - begin) // 2
        edges = begin, jnp.minimum(span.start, begin + half // 2), begin + half, span.stop
        deviation, takes_part = block.deviation(isi), jnp.arange(isi.shape[1], dtype=jnp.int32) < span.neurons
        sums = {}
        for term, values in {"isis": ~jnp.isnan(isi), "first": deviation, "second": deviation * deviation}.items():
            added = add_rows(jnp.zeros_like(isi[0]), values)
            for period, low, high in zip(PERIODS, edges, edges[1:], strict=False):
                inside = takes_part & (low <= block.step + span.lead) & (block.step + span.lead < high)
                sums[period + term] = tally.sums[period + term] + jnp.where(inside, added, 0)
        return Tally(sums)

    def term_sizes(self, plans: Plans, spread: np.ndarray) -> dict[str, np.ndarray]:
        isis = plans["stop"] / np.maximum(plans["stop"] - plans["start"], 1)  # for each one that counts
        sizes = {"isis": isis, "first": isis * spread, "second": isis * spread**2}
        return {period + term: size for period in PERIODS for term, size in sizes.items()}

    def estimate(self, totals: Totals, plans: Plans) -> Estimates:
        warmed_up, has_isis = warms_up(plans), ~np.isnan(totals.batches)
        if not warmed_up.any():
            return {"settled": has_isis}
        if (warmed_up & has_isis & ~totals.sums.any(-1)).any():  # checkpoints before format version 3 kept no such sums
            return {}
        return {"settled": has_isis & (~warmed_up | self.passes(totals))}

    def passes(self, totals: Totals) -> np.ndarray:
        """Where both tests find nothing. A period without ISIs fails.

        Averages that differ by no more than their rounding agree. And lanes are equal, and so have no correlation, if
        their shared variance, the covariance of two averages times the number of lanes, is no more than rounding.
        """

        def average(period: str, term: str) -> np.ndarray:
            return totals.average(period + term, period + "isis")

        def slopes(period: str, term: str, sign: float = 1.0) -> Slopes:
            return totals.by_totals({period + term: sign}, period + "isis")

        passes = np.ones(len(totals.sums), bool)
        offset, size = np.abs(average("late_", "first")), np.sqrt(average("late_", "second"))
        for term, power in (("first", 1), ("second", 2)):
            rounding = SUMMED_ROUNDING * offset**power + LEAST_CHANGE * size ** (power - 1)
            for period in ("early_", "middle_", COUNTED):
                stderr = totals.stderr({**slopes(period, term), **slopes("late_", term, -1.0)})
                passes &= np.abs(average(period, term) - average("late_", term)) <= MOST_DRIFT * stderr + rounding
            middle, late = slopes("middle_", term), slopes("late_", term)
            covariance = totals.covariance(middle, late)
            equal_lanes = covariance * totals.batches <= (LEAST_LANE_SPREAD * size**power + rounding) ** 2
            passes &= equal_lanes | (covariance <= MOST_CORRELATION * totals.stderr(middle) * totals.stderr(late))
        return passes
