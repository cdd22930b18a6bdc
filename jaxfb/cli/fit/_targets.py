"""`jaxfb fit` for a target or for regularity: the search, its rows and its table."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import NoAnswerError
from ...fitting.targets._fit import fit
from ...fitting.targets._problem import adjustable
from ...fitting.targets._regularity import most_regular
from ...fitting.targets._results import Fit, MostRegular, Solution
from ...fitting.targets._space import PerProblem
from ...fitting.targets._trials import STATISTICS
from ...model._flat import FlatValue, flat_arrays, flat_points, from_flat
from ...simulation._simulate import simulate
from .._options import FlagValue, ModelFlags
from .._output import Output
from .._table import describe, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, FlatValue]
MOST_MESSAGES = 5  # different ones, that are printed under the table
OF_SOLUTION = ("converged", "cv", "cv_stderr", "output_rate", "output_rate_stderr", "error", "on_bound")
OF_MINIMUM = ("cv_without_feedback", "cv_without_feedback_stderr", "gain", "gain_stderr")


def _rows(result: Fit | MostRegular, targets: Mapping[str, PerProblem]) -> list[Row]:
    """Problem by problem, a row for each solution, or one for the closest model."""
    shape = np.shape(result.converged)
    found: list[Solution] = [result, *(result.solutions[1:] if isinstance(result, Fit) else ())]
    models = [flat_points(flat_arrays(solution.model), shape) for solution in found]

    def entries(point: int, values: Mapping[str, PerProblem]) -> Row:
        return {name: np.broadcast_to(value, shape).item(point) for name, value in values.items()}

    shared = {f"target_{name}": value for name, value in targets.items()}
    shared |= {name: getattr(result, name) for name in (OF_MINIMUM if isinstance(result, MostRegular) else ["family"])}
    for name, (low, high) in result.attainable.items():
        shared |= {f"least_{name}": low, f"greatest_{name}": high}
    shared |= {"method": result.method, "message": result.message}
    rows = []
    for point in range(len(models[0])):
        for place, solution in enumerate(found):
            own = {name: getattr(solution, name) for name in OF_SOLUTION}
            row = entries(point, own | {f"{name}_stderr": value for name, value in (solution.stderr or {}).items()})
            if row["converged"] or not place:
                rows.append({"model": models[place][point], "problem": point} | row | entries(point, shared))
    return rows


def _verified(rows: Sequence[Row], isis: int, seed: int) -> list[Row]:
    """With a simulation of each row's model. A fit through the simulator uses other streams than these."""
    names, checked = [name + suffix for name in STATISTICS for suffix in ("", "_stderr")], []
    for index, row in enumerate(rows):
        try:
            run = simulate(from_flat(row["model"]), isis, seed=(seed + index) % 2**64, bins=1)
        except NoAnswerError:
            run = None
        checked.append(row | {f"simulated_{name}": None if run is None else getattr(run, name) for name in names})
    return checked


def _report(rows: Sequence[Row], free: Sequence[str], swept: Sequence[str]) -> str:
    first, varied = rows[0], list(dict.fromkeys([*swept, *free]))
    names = [prefix + name for name in STATISTICS for prefix in ("target_", "", "simulated_")]
    names = [*varied, *(name for name in [*names, "cv_without_feedback", "gain"] if name in first)]
    names += ["converged"] * (not all(row["converged"] for row in rows))
    names += ["on_bound"] * (len(rows) > 1 and any(row["on_bound"] for row in rows))
    messages = list(dict.fromkeys(row["message"] for row in sorted(rows, key=lambda row: row["converged"])))
    lines = [textwrap.fill(message, 120) for message in messages[:MOST_MESSAGES]]
    lines += ["--json has the message of every problem."] * (len(messages) > MOST_MESSAGES)
    lines.append(f"Fitted through the {'theory' if first['method'] == 'theory' else 'simulator'}.")
    if first["method"] == "simulation" or "simulated_cv" in first:
        lines[-1] += " ± is one standard error."
    return "\n\n".join([describe(first["model"], varied), table(rows, names), "\n".join(lines)])


def fit_targets(
    flags: ModelFlags,
    free: list[str],
    bounds: dict[str, tuple[float, float]],
    given: dict[str, FlagValue],
    output: Output,
) -> None:
    """Search, report and draw. `given` has the other flags of the command by name."""
    targets, swept = {}, {name: flags.given[name] for name in flags.swept}
    for name, value in (("cv", given.get("target_cv")), ("output_rate", given.get("target_rate"))):
        if isinstance(value, list):  # a swept target takes a new first axis of the grid
            targets[name] = np.reshape(value, (-1, *[1] * len(swept)))
            swept = {name: value} | swept
        elif value is not None:
            targets[name] = np.asarray(value, float)
    settings = {name: given[name] for name in ("method", "starts", "isis", "seed", "adjust") if name in given}
    search: Callable[..., Fit | MostRegular] = most_regular if "minimize" in given else fit
    result = search(flags.model(free), free, **targets, bounds=bounds, **settings)
    rows, seed = _rows(result, targets), given.get("seed", 0)
    if "verify" in given:
        rows = _verified(rows, given.get("isis", 10**6), seed)

    def figure() -> "Figure":
        from ...plots._fitting import cuts_through_solutions, solutions_along_sweep

        title = describe(rows[0]["model"], [*free, *flags.swept])
        if np.size(result.converged) > 1:
            return solutions_along_sweep(result, swept, title)
        return cuts_through_solutions(result, rows, title, seed, given.get("adjust") or adjustable(free))

    output.emit(rows, _report(rows, free, flags.swept), figure)
    if not np.all(result.converged):
        missed = np.size(result.converged) - np.sum(result.converged)
        count = f" in {missed} of {np.size(result.converged)} problems" if np.ndim(result.converged) else ""
        raise NoAnswerError(f"no solution was found{count}; the output has the closest model")
