"""The usual laws of a renewal train, which a named model with feedback must beat as well as itself without."""

from collections.abc import Callable

import numpy as np
import scipy.optimize
import scipy.stats

from ..observed._recording import ONSET_SHARE, ClockedRecording
from ._law import ROUNDING_ERRORS, ROUNDING_WEIGHTS

# The density at t of the gamma, lognormal and inverse Gaussian laws of mean 1 and of this CV².
LAWS: tuple[Callable[[np.ndarray, float], np.ndarray], ...] = (
    lambda t, cv2: scipy.stats.gamma.pdf(t, 1 / cv2, scale=cv2),
    lambda t, cv2: scipy.stats.lognorm.pdf(t, np.sqrt(np.log1p(cv2)), scale=1 / np.sqrt(1 + cv2)),
    lambda t, cv2: scipy.stats.invgauss.pdf(t, cv2, scale=1 / cv2),
)
MOST_POINTS = 2000  # at which a density is evaluated. It is interpolated between them.


def best_renewal(recording: ClockedRecording, strays: float) -> float:
    """The highest log likelihood of any of `LAWS` after a dead time, with the rounding and strays of `RecordedLaw`."""
    ticks, counts = np.unique(recording.ticks, return_counts=True)
    step = recording.clock / recording.mean
    t = ticks * step
    points = t[np.unique(np.linspace(0, t.size - 1, MOST_POINTS).astype(int))]
    true = points[:, None] + step * ROUNDING_ERRORS

    def loss(x: np.ndarray, law: Callable[[np.ndarray, float], np.ndarray]) -> float:
        dead_time = abs(x[0])
        mean, cv2 = np.exp(np.clip(x[1:], -12, 4))
        alive = true > dead_time
        density = (law(np.where(alive, true - dead_time, 1) / mean, cv2) * alive / mean) @ ROUNDING_WEIGHTS
        density = (1 - strays) * np.interp(t, points, density) + strays / (1 + t) ** 2
        return -float(counts @ np.log(density / recording.mean))

    dead_time = min(0.9 * np.quantile(recording.ticks, ONSET_SHARE) * step, 0.99)
    cv2 = max(recording.ticks.var() * step**2, 1e-6) / (1 - dead_time) ** 2
    start = np.array([dead_time, np.log(1 - dead_time), np.log(cv2)])
    options = {"initial_simplex": start + np.diag([-0.02, 0.05, 0.1, 0])[:, :3], "xatol": 1e-3, "fatol": 0.01}
    return -min(scipy.optimize.minimize(loss, start, (law,), "Nelder-Mead", options=options).fun for law in LAWS)
