"""A law without feedback that the user supplies, as a density or as measured ISIs. Either includes refractoriness."""

import math
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..._errors import BadTypeError, BadValueError
from ...model._fields import as_positive
from ...model._model import Model
from ..numerics._arrays import Struct, erfc, in_numpy, set_at, stop_gradient, xp
from ..numerics._lattice import GAUSS_ORDER, Lattice
from ..numerics._loops import has_tracers, users_pdf
from ..numerics._quadrature import NEVER, Density, epsilon, gauss, graded_edges, interpolate, masses, sized
from ._stream import ScaledInput, moments

MIN_ISIS = 100
KNOTS = 1024  # the most quantiles through which a measured p⁰ is drawn
SPREADS = 30  # standard deviations past the mean, to which p⁰ is deconvolved


class DensityFormula(Struct):
    """p⁰ as a function of the time in seconds."""

    function: Callable[[Array], Array] = eqx.field(static=True)
    traced: bool = eqx.field(static=True)  # whether it closes over values that are being traced
    stderr: ClassVar[float] = 0.0

    def pdf(self, t: Array) -> Array:
        return self.function(t)


class MeasuredDensity(Struct):
    """p⁰ as the slope of a monotone cubic through quantiles of the measured ISIs."""

    knots: Array  # the last one is repeated, so that samples of any size share a compiled gradient
    coefficients: Array  # of the density after each knot, highest power first
    stderr: Array  # relative, the larger of those of the mean and the CV

    @classmethod
    def of(cls, isis: np.ndarray) -> "MeasuredDensity":
        from scipy.interpolate import PchipInterpolator  # here, since it takes half a second to load

        count = int(np.clip(4 * isis.size ** (1 / 3), 8, KNOTS - 1))
        # Crowded toward the ends, so that the last pieces hold a few ISIs each and the tail keeps its moments.
        even, ordered = np.linspace(0, 1, count), np.sort(isis)
        ranks = np.round((isis.size - 1) * even**3 * (10 - 15 * even + 6 * even**2)).astype(int)
        knots = np.unique(ordered[ranks])
        if len(knots) < 4:
            raise BadValueError(f"p0 has only {len(knots)} different values among its quantiles, so it has no density")
        below = (np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")) / (2 * isis.size)
        below[[0, -1]] = 0, 1
        slopes = PchipInterpolator(knots, below).derivative().c
        z = (isis - isis.mean()) / isis.std()
        cv = isis.std() / isis.mean()
        stderr = max(cv, np.std(z * z / 2 - cv * z)) / math.sqrt(isis.size)
        padded = np.pad(knots, (0, KNOTS - len(knots)), "edge"), np.pad(slopes, ((0, 0), (0, KNOTS + 1 - len(knots))))
        return cls(*padded, np.asarray(stderr))  # type: ignore[arg-type]

    def pdf(self, t: Array) -> Array:
        piece = xp.searchsorted(self.knots, t, side="right") - 1
        (a, b, c), x = self.coefficients[:, piece], t - self.knots[piece]
        return (a * x + b) * x + c


FreeLaw = DensityFormula | MeasuredDensity
GivenLaw = Density | ArrayLike | None  # the argument `p0`: a density, measured ISIs, or nothing


@in_numpy()
def _check_mass(law: DensityFormula, model: Model) -> None:
    """A rough check, for a clear message. The solver finds smaller faults, and those of a traced density."""
    x, weights = gauss(graded_edges(1024) / np.mean(model.input.rate), 2)
    mass = (users_pdf(law, x + np.min(model.neuron.refractory)) * weights).sum()
    if not 0.9 < mass < 1.1:
        raise BadValueError(f"p0 integrates to {mass:.3g}, not 1; give a density per second of a time in seconds")


def free_law(p0: GivenLaw, model: Model) -> FreeLaw:
    if callable(p0):
        law = DensityFormula(p0, has_tracers(jax.make_jaxpr(lambda t: p0(t))(np.ones(2)).consts))
        if not law.traced and not has_tracers(model):
            _check_mass(law, model)
        return law
    if isinstance(p0, jax.core.Tracer):
        raise BadTypeError("measured ISIs cannot be traced; let the function that you transform close over p0")
    isis = as_positive("p0", p0, zero=True)
    if np.ndim(isis) != 1 or np.size(isis) < MIN_ISIS:
        raise BadValueError(
            f"p0 must be a density function or a flat array of at least {MIN_ISIS} ISIs, got shape {np.shape(isis)}"
        )
    refractory = model.neuron.refractory
    if not isinstance(refractory, jax.core.Tracer) and isis.min() < np.max(refractory) * (1 - 1e-4):
        raise BadValueError(
            f"p0 has an ISI of {isis.min():g} s, below the refractory period of {np.max(refractory):g} s; "
            "pass ISIs of this same neuron without feedback"
        )
    return MeasuredDensity.of(isis)


class Supplied(Struct):
    """A supplied p⁰ less refractoriness, in mean input intervals. It stands in for the neuron's firing law."""

    law: FreeLaw
    rate: Array
    refractory: Array

    lattice_sizes: ClassVar[tuple[int, int]] = (1024, 256)
    initial_segment: ClassVar[float] = NEVER
    breaks: ClassVar[tuple[Array, ...]] = ()

    def pdf(self, y: Array) -> Array:
        t = (y + self.refractory) / self.rate
        return (users_pdf(self.law, t) if isinstance(self.law, DensityFormula) else self.law.pdf(t)) / self.rate

    def edges(self, stream: ScaledInput) -> Array:
        """For a formula, many panels around its mean, since its kinks may be anywhere."""
        if isinstance(self.law, MeasuredDensity):
            return xp.append(xp.maximum(self.law.knots * self.rate - self.refractory, stream.edges[0]), stream.edges)
        edges = stream.graded(2048)
        return stop_gradient(moments(self.pdf, edges, 1)[1]) * edges

    def defect(self, stream: ScaledInput) -> Array:
        return xp.abs(masses(self.pdf, self.edges(stream), 6)[1].sum() - 1)

    def moments(self, stream: ScaledInput, wait: Array) -> tuple[Array, Array]:
        """The moments of q and of p⁰ = e ∗ q, given those of the `wait` e."""
        free = moments(self.pdf, self.edges(stream), len(wait) - 1)
        firing = [free[0]]
        for n in range(1, len(wait)):
            firing.append(free[n] - sum(float(math.comb(n, k)) * wait[k] * firing[n - k] for k in range(1, n + 1)))
        return xp.stack(firing), free

    def spectra(self, stream: ScaledInput, lattice: Lattice, wait: Density) -> tuple[Array, Array]:
        """q and p⁰, where p⁰ = e ∗ q (A 4) and e is the density of the `wait`."""
        edges = self.edges(stream)
        free = lattice.project(self.pdf, edges)
        if stream.memoryless:  # q = p⁰ + ∂p⁰/∂t, by a backward difference of fourth order
            back = 1 - lattice.spectrum(set_at(xp.zeros(lattice.size), 1, 1))
            return free * (1 + back * (1 + back * (1 / 2 + back * (1 / 3 + back / 4))) / lattice.step), free
        firing = self._deconvolved(stream, wait)
        x, mass = masses(firing, xp.concatenate([lattice.cuts(), edges]), GAUSS_ORDER)
        return lattice.spectrum(lattice.deposit(x, mass)) + (1 - mass.sum()), free  # the rest fires at once

    def _deconvolved(self, stream: ScaledInput, wait: Density) -> Density:
        """The density of q, from L{p⁰}/L{e} at the frequencies where e stands above the noise of p⁰.

        The coarse grids allow for more noise, so that the estimated error includes what is left out.
        """
        _, mean, second = moments(self.pdf, self.edges(stream), 2)
        span = stop_gradient(mean + SPREADS * xp.sqrt(second - mean**2))
        whole = Lattice.reaching(span * stream.stride, sized(stream.resolution, 8192, 1024))
        fading = erfc(24 * (whole.nodes / span - 0.8)) / 2  # an edge would be amplified

        def spectrum(density: Density, edges: Array) -> Array:
            return xp.fft.rfft(whole.deposit(*whole.masses(density, edges)) * fading, 2 * whole.size)

        free, first = spectrum(self.pdf, self.edges(stream)), spectrum(wait, stream.edges)
        noise = (epsilon() ** 0.45 + 10 * self.law.stderr) * stream.stride
        weights = xp.fft.irfft(free * first.conj() / (first.real**2 + first.imag**2 + noise**2))[: whole.size]
        return lambda y: xp.where(y < span, interpolate(weights, xp.minimum(y, span) / whole.step) / whole.step, 0)
