"""The maximum of the likelihood: by gradients in the smooth parameters, and by ever finer grids in the delay."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ...._errors import NoAnswerError
from ....model._model import Model, with_parameters, without_feedback
from ._cycles import Arrivals, JoinedTrials
from ._law import RecordedLaw, logarithm
from ._scan import Lattices, Scan
from ._space import LikelihoodSpace

BEAM = 6  # delays that are looked at more closely on each finer grid
NEGLIGIBLE = 0.02  # of log likelihood: a fifth of a standard error
FAR_BELOW = 25  # of log likelihood: no finer grid will make such a delay the best
ROUNDS = 6  # the most times that a search starts again from its result


class ParameterFit(NamedTuple):
    """A choice of the smooth parameters and the delay (None for no feedback), with its log likelihood."""

    x: np.ndarray
    delay: float | None
    value: float
    converged: bool = True


class Likelihood:
    """The log likelihood of one recording over a `space` of models."""

    def __init__(self, model: Model, space: LikelihoodSpace, train: JoinedTrials, strays: float) -> None:
        self.model, self.space, self.train, self.strays = model, space, train, strays
        self.clock, self.isis = train.clock, int(train.real.sum())
        self._law = functools.lru_cache(16)(self._solve)
        self._p0 = functools.lru_cache(8)(lambda law, step: law.p0(train.isis, step))

    def model_at(self, fit: ParameterFit) -> Model:
        model = self.model.replace(**self.space.values(fit.x))
        return without_feedback(model) if fit.delay is None else model.replace(delay=fit.delay)

    def _solve(self, x: tuple[float, ...], **changes: float) -> RecordedLaw:
        model = with_parameters(self.model, self.space.values(np.array(x)) | changes)
        return RecordedLaw(model, self.space.slopes(np.array(x)), self.strays, self.space.mean_isi)

    def law(self, x: np.ndarray, **changes: float) -> RecordedLaw:
        return self._law(tuple(x.round(14).tolist()), **changes)

    def arrivals(self, law: RecordedLaw, delay: float, step: float | None = None) -> Arrivals:
        return Arrivals(law, self.train, self._p0(law, step or self.clock), delay, step or self.clock)

    def at(self, law: RecordedLaw, delay: float | None, step: float | None = None) -> tuple[float, np.ndarray]:
        """The log likelihood, −∞ where there is no theory, and each ISI's scores, for times rounded to `step`."""
        if law.resolved and (delay is None or delay <= law.longest_delay):
            log_p0 = logarithm(self._p0(law, step or self.clock))[self.train.real]
            value, scores = float(log_p0[:, 0].sum()), log_p0[:, 1:]
            if delay is not None and np.isfinite(log_p0).all():
                arrivals = self.arrivals(law, delay, step)
                value, scores = value + arrivals.log_ratio, scores + arrivals.scores()
            if np.isfinite(value) and np.isfinite(scores).all():
                return value, scores
        return -np.inf, np.zeros((self.isis, law.depth - 1))

    def maximise(
        self, x: np.ndarray, delay: float | None, step: float | None = None, held: int | None = None
    ) -> ParameterFit:
        """The nearest maximum at this delay, with the coordinate `held` kept as it is."""
        start, scores = self.at(self.law(x), delay, step)
        best, box = ParameterFit(x, delay, start), self.space.box
        if x.size == (0 if held is None else 1) or start == -np.inf:  # nothing can move, or there is no theory
            return best
        if held is not None:
            box[:, held] = x[held]

        def loss(moved: np.ndarray, origin: ParameterFit, width: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best, scores
            at = origin.x + moved * width
            value, found = self.at(self.law(at), delay, step) if moved.any() else (origin.value, scores)
            if value > best.value:
                best, scores = ParameterFit(at, delay, value), found
            floor = origin.value - 10  # for points that the theory does not reach
            return 1 + origin.value - max(value, floor), -found.sum(0) * width * (value > floor)

        for _ in range(ROUNDS):  # kinks can stop a line search early, so start again until nothing more is gained
            origin, width = best, 1 / np.sqrt((scores**2).sum(0) + 1)  # in standard errors, a first step is Newton's
            found = scipy.optimize.minimize(
                loss,
                np.zeros(x.size),
                (origin, width),
                "L-BFGS-B",
                jac=True,
                bounds=((box - origin.x) / width).T,
                options={"gtol": 0.02, "ftol": 1e-4, "maxfun": 60, "maxls": 8},
            )
            if best.value - origin.value < NEGLIGIBLE or np.abs(found.jac).max() < 0.02:
                return best
        return best._replace(converged=False)

    def covariance(self, fit: ParameterFit, step: float | None = None) -> np.ndarray:
        """The inverse of the information in x, Σ uᵢuᵢᵀ over the ISIs' scores. It is at most 1, and 0 on a bound."""
        inside = self.space.inside(fit.x)
        scores = self.at(self.law(fit.x), fit.delay, step)[1] * inside
        return np.linalg.inv(scores.T @ scores + np.eye(inside.size)) * np.outer(inside, inside)

    def scan(self, x: np.ndarray, lattices: Lattices) -> Scan:
        return Scan(self.law(x), lattices, self.train)


class Profile:
    """The likelihood against the delay near one fit, with the smooth parameters refitted by one Newton step."""

    def __init__(self, likelihood: Likelihood, centre: ParameterFit, step: float | None = None) -> None:
        self.likelihood, self.centre = likelihood, centre
        self.law, self.covariance = likelihood.law(centre.x), likelihood.covariance(centre, step)
        self.null_value = functools.cache(lambda step: likelihood.at(self.law, None, step)[0])
        self.fits: dict[float, ParameterFit] = {}  # by delay: all that were made at the recording's own resolution

    def __call__(self, delay: float, step: float | None = None) -> ParameterFit:
        """The fit at this delay for times rounded to `step`, less what that rounding does to the null's value."""
        clock = self.likelihood.clock
        step = step or clock
        if step == clock and delay in self.fits:
            return self.fits[delay]
        value, scores = self.likelihood.at(self.law, delay, step)
        gradient = scores.sum(0)
        move = np.clip(self.centre.x + self.covariance @ gradient, *self.likelihood.space.box) - self.centre.x
        value = value + move @ gradient / 2 + self.null_value(clock) - self.null_value(step)
        fit = ParameterFit(self.centre.x + move, delay, value)
        if step == clock:
            self.fits[delay] = fit
        return fit

    def zoom(self, delays: np.ndarray, steps: np.ndarray) -> ParameterFit:
        """The best delay near any of `delays`, each of which stands for those within its step."""
        clock, (low, high) = self.likelihood.clock, self.likelihood.space.bounds["delay"]
        cells = list(zip(delays.tolist(), steps.tolist(), strict=True))
        while cells:
            finer = {
                (float(np.clip(at + side * step / 3, low, high)), step / 3)
                for at, step in cells
                for side in range(-2, 3)
            }
            apart = {(round(at / step, 3), step): (at, step) for at, step in sorted(finer)}.values()
            ranked = sorted(((self(at, max(step, clock)).value, at, step) for at, step in apart), reverse=True)
            near = [(at, step) for value, at, step in ranked[:BEAM] if value >= ranked[0][0] - FAR_BELOW]
            cells = [(at, step) for at, step in near if step > clock / 4]
        best = max(self.fits, key=lambda at: self.fits[at].value)
        within = max(best - clock / 4, low), min(best + clock / 4, high)  # an atom fixes the delay far within a step
        scipy.optimize.fminbound(lambda at: min(-self(float(at)).value, 1e300), *within, xtol=clock / 1000, disp=0)
        return max(self.fits.values(), key=lambda fit: fit.value)


def _best_start(likelihood: Likelihood, starts: list[np.ndarray]) -> ParameterFit:
    """The best of starts with rising rates, tried until one is a tenth of log likelihood per ISI below the best."""
    best = ParameterFit(starts[0], None, -np.inf)
    for x in starts:
        value = likelihood.at(likelihood.law(x), None)[0]
        if value < best.value - likelihood.isis / 10:
            break
        best = ParameterFit(x, None, value) if value > best.value else best
    return best


def best_without_feedback(likelihood: Likelihood, starts: list[list[np.ndarray]]) -> ParameterFit:
    """The highest of the maxima that are reached from the best start of each group."""
    fits = sorted((_best_start(likelihood, group) for group in starts), key=lambda fit: -fit.value)
    if fits[0].value == -np.inf:
        raise NoAnswerError(
            "the theory cannot resolve this model's ISI law at any start; check its parameters and the time unit"
        )
    return max((likelihood.maximise(fit.x, None) for fit in fits[:4]), key=lambda fit: fit.value)


def _peaks(ratios: np.ndarray, count: int) -> np.ndarray:
    """The indices of the highest local maxima that are not far below the top."""
    padded = np.pad(ratios, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((ratios > padded[:-2]) & (ratios >= padded[2:]))
    peaks = peaks[np.argsort(-ratios[peaks])][:count]
    return peaks[ratios[peaks] >= ratios.max() - FAR_BELOW - abs(ratios.max()) / 2]


def best_with_feedback(
    likelihood: Likelihood, lattices: Lattices, null: ParameterFit, ratios: np.ndarray
) -> tuple[ParameterFit, Profile]:
    """The maximum over all parameters and the profile around it, given the scan's `ratios` at the fit `null`."""
    low, high = likelihood.space.bounds["delay"]
    delays, steps = np.clip(lattices.delays, low, high), lattices.steps
    if not np.isfinite(ratios.max()):
        raise NoAnswerError("the theory covers none of these delays for this neuron; lower the delay or its bounds")
    fits = {at: likelihood.maximise(null.x, delays[at], steps[at]) for at in _peaks(ratios, 3)}
    rounded_null = {at: likelihood.at(likelihood.law(null.x), None, steps[at])[0] for at in fits}
    first = max(fits, key=lambda at: fits[at].value - rounded_null[at])
    peaks = np.union1d(_peaks(likelihood.scan(fits[first].x, lattices)(), BEAM), first).astype(int)
    best = Profile(likelihood, fits[first], steps[first]).zoom(delays[peaks], steps[peaks])
    for _ in range(ROUNDS):
        best = likelihood.maximise(best.x, best.delay)
        profile = Profile(likelihood, best)
        nearby = profile.zoom(np.array([best.delay]), np.array([9 * likelihood.clock]))
        if nearby.value < best.value + NEGLIGIBLE or likelihood.maximise(nearby.x, nearby.delay).value <= best.value:
            return best, profile
        best = nearby
    return likelihood.maximise(best.x, best.delay)._replace(converged=False), profile
