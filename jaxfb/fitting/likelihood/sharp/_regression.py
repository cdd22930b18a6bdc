"""Many small Poisson regressions at once."""

from typing import NamedTuple

import numpy as np
import scipy.special

RIDGE = 1e-3  # keeps a coefficient finite where a stretch of bins has no spike
STEPS, EM_STEPS = 25, 500  # of Newton's method at most, and of expectation maximisation


class Regression(NamedTuple):
    """A fit for each row of the counts."""

    coefficients: np.ndarray
    information: np.ndarray
    deviance: np.ndarray
    """Twice the log likelihood that is lost against a rate of its own in each bin."""

    @property
    def last_stderr(self) -> np.ndarray:
        return np.sqrt(np.linalg.inv(self.information)[..., -1, -1])


def polynomials(x: np.ndarray, degree: int, *more: np.ndarray) -> np.ndarray:
    """The columns of a polynomial on −1 ≤ x ≤ 1, and then `more` columns."""
    x, *columns = np.broadcast_arrays(x, *more)
    return np.concatenate([np.polynomial.legendre.legvander(x, degree), *(c[..., None] for c in columns)], axis=-1)


def regress(counts: np.ndarray, exposure: np.ndarray, design: np.ndarray) -> Regression:
    """Fit counts ~ Poisson(exposure · exp(design · coefficients)) for each row, by Newton's method with halving."""
    counts, exposure = np.broadcast_arrays(counts, exposure)
    size = design.shape[-1]
    design = np.broadcast_to(design, (*np.broadcast_shapes(counts.shape, design.shape[:-1]), size))
    level = (counts.sum(-1, keepdims=True) + 0.1) / np.maximum(exposure.sum(-1, keepdims=True), 1e-9)
    flat = exposure * level
    saturated = (scipy.special.xlogy(counts, counts / np.maximum(flat, 1e-300)) - counts).sum(-1)

    def evaluate(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs = np.minimum((design @ coefficients[..., None])[..., 0], 50)
        expected = flat * np.exp(logs)
        return expected, 2 * (saturated + (expected - counts * logs).sum(-1)) + RIDGE * (coefficients**2).sum(-1)

    coefficients = np.zeros((*design.shape[:-2], size))
    expected, deviance = evaluate(coefficients)
    reach, transposed = np.ones(deviance.shape), np.swapaxes(design, -1, -2)
    for _ in range(STEPS):
        information = transposed @ (design * expected[..., None]) + RIDGE * np.eye(size)
        score = transposed @ (counts - expected)[..., None] - RIDGE * coefficients[..., None]
        step = np.linalg.solve(information, score)[..., 0]
        if (step * score[..., 0]).sum(-1).max(initial=0) < 0.01:
            break
        trial = coefficients + reach[..., None] * step
        trial_expected, trial_deviance = evaluate(trial)
        better = trial_deviance <= deviance
        coefficients = np.where(better[..., None], trial, coefficients)
        expected = np.where(better[..., None], trial_expected, expected)
        deviance = np.where(better, trial_deviance, deviance)
        reach = np.where(better, np.minimum(2 * reach, 1), reach / 4)
    return Regression(coefficients, information, deviance)


def additive_deviance(counts: np.ndarray, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """For each row of `own`, the deviance, less a constant, of counts ~ Poisson(a · own + shared · b) with a, b ≥ 0.

    The weights are found by expectation maximisation, which keeps them positive.
    """
    a, b = np.ones((len(own), 1)), np.ones((len(own), shared.shape[1]))
    own_total, shared_total = own.sum(1, keepdims=True) + 1e-300, shared.sum(0) + 1e-300
    for _ in range(EM_STEPS):
        expected = a * own + b @ shared.T + 1e-100
        surprise = counts / expected
        a, b = a * (surprise * own).sum(1, keepdims=True) / own_total, b * (surprise @ shared) / shared_total
    return 2 * (expected - counts * np.log(expected)).sum(1)
