"""`fit`: the parameters that give a CV, an output rate or both."""

import functools
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import BadValueError
from ...model._model import Model, concrete
from .._parameters import Interval, checked_free
from ._descent import minimise, solve
from ._problem import TargetProblem, adjustable, checked_problem
from ._results import Fit, Solution, converged, first_per_problem, outcome_fields, solution_fields
from ._search import FAMILY_EXTENT, LEAST_FOLLOWED, at_output_rate, attainable, distinct, roots, scan, trials_at
from ._trials import Trials, changed, met, miss, ranks


def fit(
    model: Model,
    free: str | Iterable[str],
    *,
    cv: ArrayLike | None = None,
    output_rate: ArrayLike | None = None,
    bounds: Mapping[str, Interval] | None = None,
    method: str = "auto",
    starts: int | None = None,
    isis: float = 10**6,
    seed: int = 0,
) -> Fit:
    """Change the `free` parameters until the model has the given `cv`, `output_rate` or both.

    The search covers all of `bounds`, so the model's own values only decide which solution comes first. Arrays of
    targets, bounds or parameters broadcast to a batch. A target that is out of reach raises nothing: the result is
    not `converged`, and holds the closest model and the `attainable` range.

    Args:
        free: flat names of continuous parameters, such as "rate", "delay" and "weight". The model need not have a
            value for one that is optional.
        bounds: (low, high) by name. The defaults follow from the model's time scales.
        method: "theory", "simulation", or "auto" for the theory if it covers all of `bounds`.
        starts: how many starts each problem has. More of them separate solutions that lie close together.
        isis, seed: through the simulator, the ISIs behind each value of the final fit, and the seed of all runs.

    Raises:
        NoAnswerError: if the neuron practically never fires within `bounds`, in any problem of the batch.
    """
    if cv is None and output_rate is None:
        raise BadValueError("there is no target; give cv, output_rate or both, or use most_regular for the lowest CV")
    model, names = checked_free(concrete(model, "fit"), free)
    targets = {"cv": cv, "output_rate": output_rate}
    problem = checked_problem(model, names, targets, bounds, adjustable(names), method, starts, isis, seed)
    space, source = problem.space, problem.source
    given = trials_at(problem, space.box.coordinates(space.start)[:, None])
    scanned = scan(problem)
    ends = np.concatenate([solve(source, at_output_rate(problem, given)), roots(problem, scanned)])
    found = _solutions(problem, ends)
    closest, ranges = changed(given, y=np.nan), np.full((space.size, 2, 2), np.nan)
    if (unmet := ~np.isin(np.arange(space.size), found["problem"][converged(found)])).any():
        ranges, extremes = attainable(problem, scanned[unmet[scanned["problem"]]])
        retried = solve(source, source.at(extremes))  # a target close to an extreme is easily passed over
        found = np.concatenate([found[~unmet[found["problem"]]], _solutions(problem, retried)])
        ends = np.concatenate([ends[unmet[ends["problem"]]], retried])
        ends = np.concatenate([extremes, source.measured(ends[ranks(ends, miss(ends)) == 0])])
        closest = first_per_problem(changed(ends, unfinished=True), closest, miss(ends))
    return _result(problem, found[converged(found)], closest, ranges)


def _solutions(problem: TargetProblem, ends: Trials) -> Trials:
    """The distinct solutions among the ends of local searches, at full accuracy; of a family, only the nearest."""
    distance, source, found = problem.space.distance, problem.source, ends[met(ends)]
    if problem.family:
        approach = functools.partial(minimise, distance)
        found = approach(source, found[ranks(found, distance(found)[0]) < LEAST_FOLLOWED])
        found = source.refined(found[ranks(found, distance(found)[0]) == 0], approach)
        return changed(found, family=True)
    found = distinct(found, distance(found)[0], FAMILY_EXTENT if problem.method == "simulation" else np.inf)
    found = source.refined(changed(found, family=False) if problem.method == "simulation" else found, solve)
    found = found[converged(found)]
    found["family"] |= ((found["x"] < 0) & problem.space.box.column("delay")).any(-1)
    return distinct(found, distance(found)[0])


def _result(problem: TargetProblem, found: Trials, closest: Trials, ranges: np.ndarray) -> Fit:
    space = problem.space
    places, counts = ranks(found, space.distance(found)[0]), np.bincount(found["problem"], minlength=space.size)
    first = first_per_problem(found, closest, places)
    fields = outcome_fields(problem, first, ranges, lambda row: _success(counts[row], first["family"][row]))
    no_more = changed(first, unfinished=True)  # stands in for a problem that has run out of solutions
    by_place = (first_per_problem(found[places == place], no_more) for place in range(counts.max()))
    solutions = tuple(Solution(**solution_fields(problem, trials)) for trials in by_place)
    return Fit(**fields, family=space.shaped(first["family"] & (counts > 0)), solutions=solutions)


def _success(count: int, family: bool) -> str:
    if family:
        return "This is one of a family of solutions: the one nearest to the given model."
    if count > 1:
        return f"There are {count} solutions; the nearest to the given model is first."
    return "The target is met."
