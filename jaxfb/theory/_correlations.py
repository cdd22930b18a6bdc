"""What successive ISIs have to do with each other: serial correlations, the Fano factor, the spectrum, CV2 and LV."""

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from .._errors import BadTypeError, BadValueError
from ..model._fields import as_count, as_positive
from ..model._model import Model
from ._driver import solve
from ._running import Estimate, Statistic
from ._solvers import Needs, Solver
from .cycle._cycle import rounding_error, variation
from .numerics._arrays import xp
from .numerics._loops import numpy_for, returns_jax
from .numerics._quadrature import epsilon
from .renewal._supplied import GivenLaw

MAX_LAG, MANY_LAGS = 10**5, 5000
FLOOR = 1e-2  # a Fano factor or relative power below this has its error judged as if it were this; CV2 and LV, 10 times


def _fano_and_correlations(solver: Solver, lags: int) -> Estimate:
    """The Fano factor, and then the serial correlations at lags 1 to `lags`."""
    problem = solver.problem
    mean, variance, by_lag, total, blur = solver.covariances(lags)
    cv, fano = variation(problem, mean, variance), (variance + 2 * total) / mean**2
    values = xp.append(fano, by_lag / xp.where(cv > 0, variance, xp.inf))
    scale = xp.append(xp.maximum(fano, FLOOR), xp.ones(lags))
    return Estimate(values, scale, problem.defect() + rounding_error(mean, cv) + blur)


def _correlations(model: Model, lags: int, p0: GivenLaw, resolution: float) -> Array:
    return solve(Statistic(_fano_and_correlations, (lags,), compiled=lags > MANY_LAGS), model, p0, resolution)


def fano_and_correlations(model: Model, lags: int) -> tuple[Array, Array]:
    """The Fano factor, and the serial correlations at lags 1 to `lags`, from one solve."""
    values = _correlations(model, lags, None, 1)
    return values[..., 0], values[..., 1:]


@returns_jax
def serial_correlation(model: Model, lag: ArrayLike, *, p0: GivenLaw = None, resolution: float = 1) -> Array:
    """The correlation of two ISIs that lie `lag` apart. An array of lags broadcasts against the model's shape."""
    if isinstance(lag, jax.core.Tracer):
        raise BadTypeError("lag cannot be traced; pass all the lags at once as a NumPy array")
    lags = np.reshape([as_count("lag", one, 0, MAX_LAG) for one in np.ravel(lag).tolist()], np.shape(lag)).astype(int)
    values = _correlations(model, int(lags.max(initial=1)), p0, resolution)
    shape = np.broadcast_shapes(values.shape[:-1], lags.shape)
    points = np.arange(values.size, step=values.shape[-1]).reshape(values.shape[:-1])
    chosen = values.ravel()[np.broadcast_to(points + lags, shape)]
    return numpy_for(chosen).where(lags == 0, 1 + 0 * chosen, chosen)


@returns_jax
def fano(model: Model, *, p0: GivenLaw = None, resolution: float = 1) -> Array:
    """The variance of the spike count in a long window over its mean: CV² (1 + 2 Σ ρₖ), summed over all lags."""
    return _correlations(model, 1, p0, resolution)[..., 0]


def _spectrum(solver: Solver, frequencies: Array) -> Estimate:
    problem = solver.problem
    shares, mean, blur = solver.power(2 * np.pi * frequencies / problem.rate)
    values, defect = shares * problem.rate / mean, problem.defect() + blur + 16 * epsilon()
    return Estimate(xp.maximum(values, 0), xp.maximum(values, FLOOR * problem.rate / mean), defect, compared=values)


@returns_jax
def spectrum(model: Model, frequencies: ArrayLike, *, p0: GivenLaw = None, resolution: float = 1) -> Array:
    """The power spectrum of the spike train, in hertz, with the axes of the `frequencies` after those of the model.

    It tends to `output_rate` at high frequencies, and is `output_rate` times `fano` at 0.
    """
    hertz = as_positive("frequencies", frequencies, zero=True)
    if np.ndim(hertz) > 1:
        raise BadValueError(f"frequencies must be a number or a flat list of numbers, got shape {hertz.shape}")
    flat = numpy_for(hertz).ravel(hertz)
    values = solve(Statistic(_spectrum, leeway=10), model, p0, resolution, flat)
    return values if np.ndim(hertz) else values[..., 0]


def _cv2_and_lv(solver: Solver) -> Estimate:
    problem, (values, blur) = solver.problem, solver.local_variations()
    defect = problem.defect() + blur
    return Estimate(values, xp.maximum(values, 10 * FLOOR), defect, noise=5 * problem.sampling_error)


def cv2_and_lv(model: Model, p0: GivenLaw = None, resolution: float = 1) -> Array:
    """Both, along a last axis, from one solve."""
    return solve(Statistic(_cv2_and_lv, needs=Needs(poisson_only="cv2 and lv")), model, p0, resolution)


@returns_jax
def cv2(model: Model, *, p0: GivenLaw = None, resolution: float = 1) -> Array:
    """The mean of 2|b − a|/(a + b) over successive ISIs a and b."""
    return cv2_and_lv(model, p0, resolution)[..., 0]


@returns_jax
def lv(model: Model, *, p0: GivenLaw = None, resolution: float = 1) -> Array:
    """The local variation: the mean of 3((b − a)/(a + b))² over successive ISIs a and b."""
    return cv2_and_lv(model, p0, resolution)[..., 1]
