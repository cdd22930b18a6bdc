"""Which estimators a run has."""

import numpy as np

from ..engine._estimator import CountEstimator, SumEstimator
from ..engine._totals import Estimators
from ._histograms import IsiHistogram, TimeToLiveHistogram
from ._moments import AtomShares, Moments
from ._settling import Settling
from ._spectrum import PowerSpectrum
from ._successive import LocalVariation, SerialCorrelation


def estimators_for(
    feedback: bool, bins: int = 1, ttl_bins: int = 0, lags: int = 0, frequencies: np.ndarray | None = None
) -> Estimators:
    """`Settling` comes last, so that the row of sums is merely shorter without it."""
    summed: list[SumEstimator] = [Moments()]
    counted: list[CountEstimator] = [IsiHistogram(bins)]
    if feedback:
        summed.append(AtomShares())
    if lags:
        summed += [SerialCorrelation(lags), LocalVariation()]
    if frequencies is not None:
        summed.append(PowerSpectrum(frequencies))
    if ttl_bins:
        counted.append(TimeToLiveHistogram(ttl_bins))
    return Estimators((*summed, Settling()), tuple(counted))


def without_settling(estimators: Estimators) -> Estimators:
    """For tiles that count whole cycles, and so have nothing to settle."""
    return Estimators(estimators.summed[:-1], estimators.counted)
