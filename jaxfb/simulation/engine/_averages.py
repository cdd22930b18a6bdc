"""Averages over ISIs and their standard errors, from the totals of independent lanes.

Each statistic is a function φ of the total sums S that does not change when S is scaled. S adds up independent lanes s,
each of which holds whole runs of correlated ISIs, so by the delta method Var φ = Σ (∇φ·s)² = ∇φᵀ G ∇φ, with the Gram
matrix G = Σ s sᵀ.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

Slopes = Mapping[str, np.ndarray | float]  # the derivatives of a statistic, by the name of a term
Estimates = dict[str, np.ndarray]  # by their names in the result, with the points along the first axis


@dataclasses.dataclass(frozen=True)
class Totals:
    """One estimator's sums over all lanes. The points are the first axis, and the terms are the last."""

    terms: tuple[str, ...]
    sums: np.ndarray
    gram: np.ndarray
    batches: np.ndarray  # the independent lanes; NaN where a point has nothing to give

    def total(self, term: str) -> np.ndarray:
        return np.where(np.isnan(self.batches), np.nan, self.sums[..., self.terms.index(term)])

    def average(self, term: str, per: str = "isis") -> np.ndarray:
        """The sum of `term` over that of the count `per`."""
        return self.total(term) / self.total(per)

    def by_totals(self, slopes: Slopes, per: str = "isis") -> Slopes:
        """Derivatives by the totals, from those by the averages."""
        by_count = -sum(slope * self.average(term, per) for term, slope in slopes.items())
        return {term: slope / self.total(per) for term, slope in {per: by_count, **slopes}.items()}

    def covariance(self, first: Slopes, second: Slopes) -> np.ndarray:
        """Of two statistics with the given derivatives by the totals."""
        rows, columns = ([self.terms.index(term) for term in slopes] for slopes in (first, second))
        left, right = (np.stack(np.broadcast_arrays(*slopes.values()), -1) for slopes in (first, second))
        product = np.einsum("...i,...ij,...j->...", left, self.gram[..., rows, :][..., columns], right)
        return product * self.batches / (self.batches - 1)

    def stderr(self, slopes: Slopes) -> np.ndarray:
        """Of a statistic with the given derivatives by the totals."""
        return np.sqrt(np.maximum(self.covariance(slopes, slopes), 0))

    def estimate(self, name: str, value: np.ndarray, slopes: Slopes) -> Estimates:
        """The `value` and its standard error, for a statistic with the given derivatives by the averages."""
        return {name: value, f"{name}_stderr": self.stderr(self.by_totals(slopes))}

    def estimate_average(self, name: str, term: str, factor: float = 1.0) -> Estimates:
        """`factor` times the average of one term."""
        return self.estimate(name, factor * self.average(term), {term: factor})
