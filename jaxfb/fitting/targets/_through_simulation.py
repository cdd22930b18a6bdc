"""The statistics of trial models from `simulate`, with common random numbers.

A spike either happens or does not, so a derivative taken through the event rule misses the spikes that a change adds
or removes. Differences between runs on the same random numbers have them, and little of the noise. The search uses
such differences. Around what it finds, independent replicates each simulate a small design with one seed, and a
polynomial through their mean is searched again. Leaving out each replicate in turn gives the error bars.
"""

import dataclasses
import functools
import itertools

import numpy as np

from ..._errors import NoAnswerError
from ...model._model import Model, lasting_parts, parameters, with_parameters
from ...model._neurons import impulses_to_fire
from ...simulation._simulate import simulate_without_note
from ._space import TargetSpace
from ._trials import DEVIATIONS, Local, Trials, changed, usable

REPLICATES = 16  # independent runs of each design, among which `isis` is shared
LEAST_ISIS = 10**5
LEAST_CV = 1e-9  # in place of 0, which has no logarithm
DIFFERENCE = 0.1  # the step of a finite difference, in x
WINDOW = 0.4  # half the width of a design, in x
MOST_WINDOWS = 6  # designs that are tried around one result
MISFIT = 5  # the variance ratio past which a polynomial is too stiff for its window
MOST_INPUTS = 2000  # for a spike, beyond the fewest; a slower neuron counts as silent


@dataclasses.dataclass(frozen=True)
class Polynomials:
    """Local models of y in u = (x − centre)/half: one through all replicates, then one without each of them."""

    centre: np.ndarray
    half: np.ndarray
    powers: np.ndarray  # (terms, free)
    coefficients: np.ndarray  # (replicates, terms, statistics)
    finest: float = 1e-7

    def terms(self, x: np.ndarray, powers: np.ndarray) -> np.ndarray:
        return np.prod(((x - self.centre) / self.half)[:, None] ** np.maximum(powers, 0), axis=-1)

    def at(self, trials: Trials) -> Trials:
        x, coefficients = trials["x"], self.coefficients[trials["replicate"]]
        lowered = [
            self.terms(x, self.powers - unit) * (self.powers @ unit) for unit in np.eye(len(self.half), dtype=int)
        ]
        slopes = np.einsum("xtk,tks->tsx", lowered, coefficients) / self.half
        return changed(trials, y=np.einsum("tk,tks->ts", self.terms(x, self.powers), coefficients), slopes=slopes)


def _design(moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points of the unit cube in the `moving` coordinates, and the powers of a polynomial that they overdetermine."""
    levels, degree = {1: (7, 4), 2: (4, 3)}.get(int(moving.sum()), (3, 2))
    nodes = (1 - np.cos(np.linspace(0, np.pi, levels))) / 2
    points = np.array(list(itertools.product(*(nodes if moves else [0.5] for moves in moving))))
    powers = np.array(list(itertools.product(*(range(degree * moves + 1) for moves in moving))))
    return points[(points != 0.5).sum(-1) <= 2 + (moving.sum() == 3)], powers[powers.sum(-1) <= degree]


def _most_inputs(model: Model) -> int:
    """The impulses without a spike after which a neuron counts as silent."""
    usual, given = impulses_to_fire(model.neuron) or 0, parameters(model)
    if model.inhibition is not None:  # under balanced input, an ISI lasts some τ however many impulses come
        usual += 2 * given.get("tau", 0.0) * given.get("rate", 0.0)
    for part in lasting_parts(model).values():  # and it may last until a trace has faded
        usual += part.decay * (getattr(model.input, "rate", 0.0) + given.get("inhibition_rate", 0.0))
    return min(MOST_INPUTS + 10 * int(usual), 10**6)


def _jackknife(estimates: np.ndarray) -> np.ndarray:
    """The standard error √((n − 1)·variance) from n estimates that each leave out one replicate."""
    return np.sqrt((len(estimates) - 1) * np.var(estimates - estimates[0], axis=0))


@dataclasses.dataclass(frozen=True)
class Simulation:
    """The simulator as a `Source`."""

    space: TargetSpace
    isis: int
    seeds: np.random.Generator
    finest: float = 0.03
    starts: int = 17

    @functools.cached_property
    def common_seed(self) -> int:
        """Of every run of the search."""
        return self._fresh_seed()

    def _fresh_seed(self) -> int:
        return int(self.seeds.integers(2**63))

    def _run(self, trials: Trials, isis: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """y and its standard error. Each model has a call of its own, since the points of a sweep share no numbers."""
        results, values = np.full((2, len(trials), 2), np.nan), self.space.parameters(trials)
        for row in range(len(trials)):
            model = with_parameters(self.space.model, {name: float(value[row]) for name, value in values.items()})
            try:
                run = simulate_without_note(
                    model.replace(), isis=isis, seed=seed, bins=1, max_inputs=_most_inputs(model)
                )
            except NoAnswerError:
                continue
            if not run.settled:  # a transient is no answer either
                continue
            found = np.array([max(run.cv, LEAST_CV), run.output_rate])
            results[:, row] = np.log(found), np.array([run.cv_stderr, run.output_rate_stderr]) / found
        return results[0], np.nan_to_num(results[1])

    def at(self, trials: Trials) -> Trials:
        y, stderr = self._run(trials, self.isis // REPLICATES, self.common_seed)
        trials = changed(trials, y=y, y_stderr=stderr, slack=DEVIATIONS * stderr, slopes=0)
        below, above = trials["x"] - trials["lower"], trials["upper"] - trials["x"]
        up, down = np.minimum(above, DIFFERENCE), np.minimum(below, DIFFERENCE)
        steps = np.where(up >= down, up, -down)  # toward the side that has more room
        for column, unit in enumerate(np.eye(steps.shape[1])):
            rows = usable(trials) & (steps[:, column] != 0)
            beside = changed(trials, x=trials["x"] + steps * unit)[rows]
            change = self._run(beside, self.isis // REPLICATES, self.common_seed)[0] - y[rows]
            trials["slopes"][rows, :, column] = np.nan_to_num(change) / steps[rows, column, None]
        return trials

    def measured(self, trials: Trials) -> Trials:
        """With a seed that took no part in the search, so that a minimum is not flattered by its own noise."""
        y, stderr = self._run(trials, self.isis, self._fresh_seed())
        return changed(trials, y=y, y_stderr=stderr, slack=DEVIATIONS * stderr)

    def refined(self, trials: Trials, local: Local) -> Trials:
        """Each result is confirmed by a fresh run, which may miss a target by the errors of both."""
        trials = trials.copy()
        for row in np.flatnonzero((trials["upper"] > trials["lower"]).any(-1) & usable(trials)):
            trials[row] = self._polished(trials[row : row + 1], local)[0]
        result = self.measured(trials)
        return changed(result, slack=(DEVIATIONS + 1) * np.hypot(result["y_stderr"], trials["y_stderr"]))

    def _polynomials(self, trial: Trials, lower: np.ndarray, upper: np.ndarray) -> Polynomials | None:
        """Through the mean of all replicates, and then of all but each one. None if no polynomial fits the window."""
        points, powers = _design(upper > lower)
        design = changed(np.repeat(trial, len(points)), x=lower + points * (upper - lower))
        runs = np.array([self._run(design, self.isis // REPLICATES, self._fresh_seed())[0] for _ in range(REPLICATES)])
        if not np.isfinite(runs).all():
            return None
        basis = Polynomials((lower + upper) / 2, np.where(upper > lower, (upper - lower) / 2, 1), powers, np.empty(0))
        terms = basis.terms(design["x"], powers)
        each = np.linalg.pinv(terms) @ runs
        left = runs - terms @ each
        if (REPLICATES * (left.mean(0) ** 2).sum(0) > MISFIT * left.var(0, ddof=1).sum(0) + 1e-10).any():
            return None
        coefficients = np.concatenate([each.mean(0)[None], (each.sum(0) - each) / (REPLICATES - 1)])
        return dataclasses.replace(basis, coefficients=coefficients)

    def _polished(self, trial: Trials, local: Local) -> Trials:
        """Move and resize the window until a polynomial fits it, and the result lies inside."""
        bottom, top, half, widest = trial["lower"][0], trial["upper"][0], WINDOW, 4 * WINDOW
        for _ in range(MOST_WINDOWS):
            lower = np.maximum(np.minimum(trial["x"][0] - half, top - 2 * half), bottom)
            upper = np.where(lower + 2 * half < top - 1e-9, lower + 2 * half, top)
            if (polynomials := self._polynomials(trial, lower, upper)) is None:
                half = widest = half / 2
                continue
            window = changed(trial, lower=lower, upper=upper, y_stderr=0, slack=0)
            found = np.repeat(local(polynomials, polynomials.at(window)), REPLICATES)
            others = polynomials.at(changed(found, replicate=np.arange(1, REPLICATES + 1)))
            x = local(polynomials, others)["x"]
            errors = {"x_stderr": _jackknife(x), "y_stderr": _jackknife(others["y"])}
            trial = changed(found[:1], lower=bottom, upper=top, unfinished=False, **errors)
            if not (((x <= lower) & (lower > bottom)) | ((x >= upper) & (upper < top))).any():
                return trial
            half = min(1.5 * half, widest)
        return changed(trial, unfinished=True)
