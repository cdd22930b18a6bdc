"""Statistics of each counted ISI and those that follow it, whether or not these count."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..engine._averages import Estimates, Totals
from ..engine._estimator import Block, Plans, SumEstimator, Tally

EQUAL_ISIS = 1e-6  # a CV below which the ISIs have no correlation to speak of


class SerialCorrelation(SumEstimator):
    """ρₖ = (⟨dᵢ·dᵢ₊ₖ⟩ − ⟨d⟩²)/(⟨d²⟩ − ⟨d⟩²) for each lag k.

    It remembers d of the latest ISIs, newest first, with 0 for one that did not count.
    """

    lags: int = dataclasses.field(metadata={"static": True})

    name: ClassVar[str] = "serial_correlation"
    terms: ClassVar[tuple[str, ...]] = ("isis", "first", "second", "product")
    in_order: ClassVar[bool] = True

    def shape(self) -> tuple[int, ...]:
        return (self.lags,)

    def lookahead(self) -> int:
        return self.lags

    def start(self, zero: Array) -> Tally:
        return super().start(zero)._replace(memory=jnp.zeros((self.lags, zero.size), zero.dtype))

    def update(self, tally: Tally, block: Block) -> Tally:
        def one_row(tally: Tally, row: tuple[Array, Array]) -> tuple[Tally, None]:
            isi, counts = row
            deviation, history = block.deviation(isi), tally.memory
            shifted = jnp.concatenate([jnp.where(counts, deviation, 0)[None], history[:-1]])
            product = tally.sums["product"] + history * deviation[None]
            return Tally({"product": product}, jnp.where(jnp.isnan(isi)[None], history, shifted)), None

        assert block.any_isi is not None
        return lax.scan(one_row, tally, (block.any_isi, block.counts), unroll=block.layout.wide)[0]

    def term_sizes(self, plans: Plans, spread: np.ndarray) -> dict[str, np.ndarray]:
        return {"product": spread**2}

    def estimate(self, totals: Totals, plans: Plans) -> Estimates:
        first = totals.average("first")
        variance = np.maximum(totals.average("second") - first**2, 0)
        varies = np.sqrt(variance) / (1 + first) > EQUAL_ISIS
        rho = (totals.average("product") - first**2) / np.where(varies, variance, np.nan)
        slopes = {"first": 2 * first * (rho - 1) / variance, "second": -rho / variance, "product": 1 / variance}
        return totals.estimate("serial_correlation", rho, slopes)


class LocalVariation(SumEstimator):
    """CV2 = 2⟨c⟩ and LV = 3⟨c²⟩, where c = |b − a|/(a + b) is the contrast of successive ISIs a and b.

    It remembers the latest ISI, with NaN for one that did not count.
    """

    name: ClassVar[str] = "local_variation"
    terms: ClassVar[tuple[str, ...]] = ("isis", "contrast", "squared_contrast")
    in_order: ClassVar[bool] = True

    def lookahead(self) -> int:
        return 1

    def start(self, zero: Array) -> Tally:
        return super().start(zero)._replace(memory=zero + jnp.nan)

    def update(self, tally: Tally, block: Block) -> Tally:
        def one_row(tally: Tally, row: tuple[Array, Array]) -> tuple[Tally, None]:
            (isi, counted_isi), (sums, previous) = row, tally
            contrast = jnp.where(isi + previous > 0, jnp.abs(isi - previous) / (isi + previous), 0)
            sums = {"contrast": sums["contrast"] + contrast, "squared_contrast": sums["squared_contrast"] + contrast**2}
            return Tally(sums, jnp.where(jnp.isnan(isi), previous, counted_isi)), None

        assert block.any_isi is not None
        return lax.scan(one_row, tally, (block.any_isi, block.isi), unroll=block.layout.wide)[0]

    def term_sizes(self, plans: Plans, spread: np.ndarray) -> dict[str, np.ndarray]:
        return {"contrast": spread, "squared_contrast": spread**2}

    def estimate(self, totals: Totals, plans: Plans) -> Estimates:
        if plans["batches"].any() and not totals.sums.any():  # a checkpoint of format version 1 kept no such sums
            return {}
        return totals.estimate_average("cv2", "contrast", 2.0) | totals.estimate_average("lv", "squared_contrast", 3.0)
