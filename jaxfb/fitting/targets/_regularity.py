"""`most_regular`: the parameters that give the lowest CV."""

import functools
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import BadValueError, quoted
from ...model._model import Model, concrete, parameters, without_feedback
from ...model._neurons import has_voltage
from .._parameters import Interval, checked_free
from ._descent import minimise, solve
from ._problem import ADJUSTABLE, TargetProblem, checked_problem
from ._results import MostRegular, first_per_problem, outcome_fields, solution_fields
from ._search import FAMILY_EXTENT, at_output_rate, attainable, distinct, lowest, scan, statistic, trials_at
from ._space import PerProblem
from ._trials import Trials, changed, met, miss

TIE = 10  # the decimals to which two minima are compared; of equal ones, that with the lowest parameters is taken
SAME_MINIMUM = 1e-4  # in x: searches through the theory that end so close are refined only once
RIVAL = 1e-3  # a minimum whose CV is within this share of the lowest, beyond its noise, is refined too


def most_regular(
    model: Model,
    free: str | Iterable[str] = "delay",
    *,
    output_rate: ArrayLike | None = None,
    bounds: Mapping[str, Interval] | None = None,
    method: str = "auto",
    starts: int | None = None,
    isis: float = 10**6,
    seed: int = 0,
    adjust: str = "rate",
) -> MostRegular:
    """The global minimum of the CV over the `free` parameters, and what it gains over no feedback.

    Inhibition also slows the neuron. For a comparison at one `output_rate`, give it. The parameter that `adjust`
    names, the input "rate" or the "drive" of an LIF neuron, is then free, and adjusts to that output rate both with
    feedback and without. The other arguments are those of `fit`.
    """
    model, names = checked_free(concrete(model, "most_regular"), free)
    if not isinstance(adjust, str) or adjust not in ADJUSTABLE:
        raise BadValueError(f"adjust must be {' or '.join(map(repr, ADJUSTABLE))}, got {quoted(adjust)}")
    if output_rate is not None:
        model, names = _with_adjusted(model, names, adjust)
    elif adjust != "rate":
        raise BadValueError(f"{adjust} has no output rate to adjust to; give output_rate, or drop adjust")
    problem = checked_problem(model, names, {"output_rate": output_rate}, bounds, adjust, method, starts, isis, seed)
    scanned, space = scan(problem), problem.space
    best = _best(problem, scanned)
    ranges = np.full((space.size, 2, 2), np.nan)
    if output_rate is not None and not met(best).all():
        ranges, extremes = attainable(problem, scanned[~met(best)[scanned["problem"]]])
        best = first_per_problem(changed(extremes, unfinished=True), best, miss(extremes))
    bounded, flat = space.on_bound(best), _on_plateau(scanned, best)
    fields = outcome_fields(problem, best, ranges, lambda row: _success(np.array(space.names)[bounded[row]], flat[row]))
    plain = _without_feedback(problem, best)
    gain_stderr = None if plain["cv_stderr"] is None else (plain["cv_stderr"] ** 2 + fields["cv_stderr"] ** 2) ** 0.5
    return MostRegular(
        **fields,
        without_feedback=without_feedback(plain["model"]),
        cv_without_feedback=plain["cv"],
        cv_without_feedback_stderr=plain["cv_stderr"],
        gain=plain["cv"] - fields["cv"],
        gain_stderr=gain_stderr,
    )


def _with_adjusted(model: Model, free: tuple[str, ...], adjust: str) -> tuple[Model, tuple[str, ...]]:
    """The model and its free names, once `adjust` is among them."""
    if adjust == "rate" and "rate" not in parameters(model):
        raise BadValueError(
            f"{type(model.input).__name__} has no rate to adjust to output_rate; drop output_rate, or adjust the drive"
        )
    if adjust == "drive" and not (has_voltage(model.neuron) and model.neuron._leaks):
        raise BadValueError(f"{type(model.neuron).__name__} has no drive to adjust; use LIF, or adjust the rate")
    if not set(free) - {adjust}:
        raise BadValueError(
            f"output_rate decides the {ADJUSTABLE[adjust]}, which leaves nothing to minimise; free delay too"
        )
    return checked_free(model, free if adjust in free else (adjust, *free))


def _best(problem: TargetProblem, scanned: Trials) -> Trials:
    """For each problem its lowest minimum. Only those that noise leaves in doubt are refined."""
    found = lowest(problem, scanned, statistic(0))
    nothing = changed(scanned[:: len(scanned) // problem.space.size], y=np.nan)
    least = first_per_problem(found, nothing, found["y"][:, 0])[found["problem"]]
    found = found[found["y"][:, 0] - least["y"][:, 0] <= RIVAL + found["slack"][:, 0]]
    if problem.method == "simulation":
        found = distinct(changed(found, slack=np.inf), found["y"][:, 0], 4 * FAMILY_EXTENT)
    else:
        found = distinct(found, np.round(found["y"][:, 0], TIE), SAME_MINIMUM)
    found = problem.source.refined(found, functools.partial(minimise, statistic(0)))
    found = found[met(found)]
    return first_per_problem(found, nothing, np.round(found["y"][:, 0], TIE), *found["x"].T[::-1])


def _without_feedback(problem: TargetProblem, best: Trials) -> dict[str, PerProblem]:
    """The fields of a `Solution` for the best models with an idle line, adjusted anew to the output rate."""
    plain = problem.without_feedback()
    trials = trials_at(plain, plain.space.box.coordinates(problem.space.values(best))[:, None])
    for side in ("lower", "upper"):
        trials[side] = np.where(plain.adjusted, trials[side], trials["x"])
    trials = plain.source.refined(solve(plain.source, at_output_rate(plain, trials)), solve)
    trials["y"][~met(trials)] = np.nan
    return solution_fields(plain, trials)


def _on_plateau(scanned: Trials, best: Trials) -> np.ndarray:
    """For each problem, whether a distant start is as low as its best."""
    own = best[scanned["problem"]]
    as_low = np.abs(scanned["y"] - own["y"])[:, 0] < 1e-9
    distant = np.linalg.norm(scanned["x"] - own["x"], axis=-1) > FAMILY_EXTENT
    return np.isin(np.arange(len(best)), scanned["problem"][as_low & distant])


def _success(bounded: np.ndarray, flat: bool) -> str:
    if flat:
        return "The CV is as low over a whole range of values, of which this is one."
    if len(bounded):
        return f"The lowest CV lies on a bound of {' and '.join(bounded)}."
    return "The lowest CV lies inside the bounds."
