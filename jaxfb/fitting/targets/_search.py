"""The global searches: many starts for every problem, of which the promising ones are followed to their end."""

import functools

import numpy as np

from ._descent import Objective, minimise, newton_step, slope_of, solve
from ._problem import TargetProblem
from ._trials import TOLERANCE, Trials, blank_trials, changed, jacobian, met, miss, ranks, residuals, usable

START_TOLERANCE = 0.02  # the relative miss within which a start meets the output rate
LEAST_FOLLOWED = 4  # starts that are followed for each problem and dimension, at least
FAMILY_EXTENT = 0.1  # in x: the least extent of a family of solutions


def trials_at(problem: TargetProblem, x: np.ndarray) -> Trials:
    """Trials at `x`, shaped (problems, starts, free). Each keeps to its side of Δ = r, where the statistics break."""
    box, rows = problem.space.box, np.repeat(np.arange(len(x)), x.shape[1])
    x, lower, upper = x.reshape(len(rows), -1), box.lower[rows], box.upper[rows]
    divided = box.column("delay") & (lower < 0) & (upper >= 0)
    lower, upper = np.where(divided & (x >= 0), 0, lower), np.where(divided & (x < 0), np.maximum(x, -1e-9), upper)
    trials = blank_trials(*x.shape)
    return changed(trials, problem=rows, x=x, lower=lower, upper=upper, target=problem.targets[rows])


def even_points(count: int, size: int) -> np.ndarray:
    """Points that fill the unit cube evenly: a grid on a line, and else the multiples of an irrational vector.

    That vector is (1/φ, 1/φ², …), where φ^(size + 1) = φ + 1 generalises the golden ratio.
    """
    if size == 1:
        return np.linspace(0, 1, count)[:, None]
    ratio = functools.reduce(lambda ratio, _: (1 + ratio) ** (1 / (size + 1)), range(40), 2.0)
    return (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, size + 1)) % 1


def at_output_rate(problem: TargetProblem, trials: Trials, within: float = START_TOLERANCE) -> Trials:
    """The trials, evaluated, with the input rate or the drive adjusted to the target's output rate, if one is to be."""
    source, column = problem.source, problem.adjusted
    result = source.at(trials)
    if not column.any():
        return result
    for _ in range(3):  # a neuron that is silent wakes at a higher rate or drive
        silent = result[~usable(result)]
        result[~usable(result)] = source.at(changed(silent, x=np.minimum(silent["x"] + 2 * column, silent["upper"])))
    result["target"][:, 0] = np.nan
    return changed(solve(source, result, ~column, within, radius=2), target=trials["target"])


def scan(problem: TargetProblem) -> Trials:
    """Evaluated starts all over the box, problem by problem, and in rising order if they lie on a line.

    One start is enough for the flat region Δ < r.
    """
    box, spanned = problem.space.box, ~problem.adjusted
    bottom = np.where(box.column("delay"), np.clip(0, box.lower, box.upper), box.lower)
    share = np.zeros((problem.starts, len(spanned)))
    share[:, spanned] = even_points(problem.starts, spanned.sum())
    x = np.minimum(bottom[:, None] * (1 - share) + box.upper[:, None] * share, box.upper[:, None])
    if (bottom > box.lower).any():
        x = np.concatenate([np.where(box.column("delay"), box.lower[:, None], x[:, :1]), x], axis=1)
    if problem.adjusted.any():
        first = np.where(problem.adjusted, box.coordinates(problem.firing_value[:, None]), x[:, 0])
        found = at_output_rate(problem, trials_at(problem, first[:, None]))["x"]
        x = np.where(problem.adjusted, found[:, None], x)
    return at_output_rate(problem, trials_at(problem, x))


def _spacing(problem: TargetProblem, trials: Trials) -> np.ndarray:
    """The distance in x between neighbouring starts, along the widest side of each trial's box."""
    widths = ((problem.space.box.upper - problem.space.box.lower) * ~problem.adjusted).max(-1)[trials["problem"]]
    return widths / max(problem.starts ** (1 / max(problem.dimensions, 1)) - 1, 1)


def _neighbours(trials: Trials, values: np.ndarray, fill: float) -> tuple[np.ndarray, np.ndarray]:
    """The values of the start before and the start after, where those are of the same problem and side of Δ = r."""
    joined = (np.diff(trials["problem"]) == 0) & (np.diff(trials["lower"], axis=0) == 0).all(-1)
    return np.append(fill, np.where(joined, values[:-1], fill)), np.append(np.where(joined, values[1:], fill), fill)


def roots(problem: TargetProblem, starts: Trials) -> Trials:
    """Where Gauss–Newton ends from the starts that have a solution nearby, or miss least."""
    reach = np.linalg.norm(newton_step(starts, np.full(len(starts), 1e6)), axis=-1)
    promising = met(starts) | (ranks(starts, miss(starts)) < LEAST_FOLLOWED * max(problem.dimensions, 1))
    if not problem.family:
        promising |= (reach > 0) & (reach < 1.5 * _spacing(problem, starts))
    else:
        promising |= ranks(starts, problem.space.distance(starts)[0] ** 0.5 + reach) < 2 * LEAST_FOLLOWED
    if problem.dimensions == 1:
        side = residuals(starts)[:, 0 if problem.targeted[0] else 1]
        promising |= (side * np.stack(_neighbours(starts, side, 0)) < 0).any(0)
    return solve(problem.source, starts[promising & usable(starts)])


def lowest(problem: TargetProblem, starts: Trials, objective: Objective) -> Trials:
    """Local minima from the starts near which the lowest may lie, among the models that meet the targets."""
    value, gradient, _ = slope_of(objective, starts)
    value = np.where(met(starts, 2 * START_TOLERANCE), value, np.inf)
    lowest_nearby = value - np.linalg.norm(gradient, axis=-1) * _spacing(problem, starts) - starts["slack"][:, 0]
    least = np.full(problem.space.size, np.inf)
    np.minimum.at(least, starts["problem"], value)
    promising = np.isfinite(value) & (lowest_nearby <= least[starts["problem"]] + 1e-12)
    if problem.dimensions == 1:  # a start that leads down to a lower one adds nothing
        before, after = _neighbours(starts, value, np.inf)
        promising &= np.where(gradient[:, ~problem.adjusted][:, 0] > 0, before, after) >= value
        promising |= np.isfinite(value) & (ranks(starts, value) == 0)
    promising &= ranks(starts, ~promising, np.round(value, 12)) < LEAST_FOLLOWED * max(problem.dimensions, 1)
    found = minimise(objective, problem.source, starts[promising])
    return found[met(found)]


def statistic(index: int, sign: float = 1) -> Objective:
    """The objective whose minimum is the least of a statistic, or with a `sign` of −1 its greatest."""
    return lambda trials: (sign * trials["y"][:, index], sign * trials["slopes"][:, index])


def distinct(trials: Trials, order: np.ndarray, within: float = np.inf) -> Trials:
    """One of every group of equal solutions: the first by `order`.

    Two are equal if they lie `within` that distance, and the residuals change by no more than their noise between
    them. A group that extends far is marked as a family.
    """
    trials = trials[np.lexsort([order, trials["problem"]])]
    kept = [trials[:0]]
    while len(trials):
        first = np.searchsorted(trials["problem"], trials["problem"])
        gap = trials["x"] - trials["x"][first]
        length = np.linalg.norm(gap, axis=-1)
        same = length <= within
        for end in (trials, trials[first]):
            same &= (np.abs(np.einsum("tsx,tx->ts", jacobian(end), gap)) <= 2 * (TOLERANCE + end["slack"])).all(-1)
        far = length > FAMILY_EXTENT + 6 * np.linalg.norm(trials["x_stderr"], axis=-1)  # and so by more than noise
        trials["family"][first[same & far]] = True
        kept.append(trials[np.unique(first)])
        trials = trials[~same]
    return np.concatenate(kept)


def attainable(problem: TargetProblem, starts: Trials) -> tuple[np.ndarray, Trials]:
    """The range of each statistic that has a target, shaped (problems, statistics, 2), and the trials at its ends.

    That of the CV is at the target's output rate, where the input rate can adjust to it.
    """
    ranges, ends = np.full((problem.space.size, 2, 2), np.nan), [starts[:0]]
    starts = problem.source.measured(starts)
    unbound = changed(starts, target=np.nan)
    held = changed(starts, target=starts["target"] * [np.nan, 1 if problem.adjusted.any() else np.nan])
    holds = np.isin(starts["problem"], starts["problem"][met(held, 2 * START_TOLERANCE)])
    for index in np.flatnonzero(problem.targeted).tolist():
        pool = np.where(holds, held, unbound) if index == 0 else unbound
        found = np.concatenate([lowest(problem, pool, statistic(index, sign)) for sign in (1, -1)])
        found = np.concatenate([problem.source.measured(found), pool[met(pool)]])
        for side, extreme in enumerate((np.fmin, np.fmax)):
            extreme.at(ranges[:, index, side], found["problem"], np.exp(found["y"][:, index]))
        ends += [found[ranks(found, sign * found["y"][:, index]) == 0] for sign in (1, -1)]
    found = np.concatenate(ends)
    return ranges, changed(found, target=problem.targets[found["problem"]], unfinished=False)
