"""The figures of a fit: cuts through the solutions of one problem, and the solutions of a sweep along that sweep."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import theory
from .._errors import NoAnswerError
from .._tables import Row
from ..fitting.targets._fit import fit
from ..fitting.targets._results import Fit, MostRegular, Solution
from ..fitting.targets._trials import STATISTICS
from ..model._flat import from_flat
from ..model._model import parameters
from ..simulation._simulate import simulate
from ._style import COLOURS, figure, label
from ._sweep import Curves

POINTS = {"theory": 65, "simulation": 33}  # of a cut
CURVE_ISIS = 2 * 10**5  # at each point of a simulated cut
MOST_INPUTS = 10**4  # for a spike; a slower neuron leaves a gap in a simulated curve
MOST_COLUMNS = 3
MISSED = "closest, not a solution"


@dataclasses.dataclass(frozen=True)
class _Cuts:
    """Cuts through the solutions: one parameter varies, and the others keep their fitted values."""

    statistic: str
    method: str
    adjusted: str | None  # the parameter that the target for the output rate has decided
    bounds: Mapping[str, tuple[float, float]]
    seed: int

    @property
    def holds_output_rate(self) -> bool:
        """Whether `adjusted` is fitted anew at each point of a curve, which only the theory is fast enough for."""
        return self.adjusted is not None and self.method == "theory"

    def values(self, row: Row, name: str, x: np.ndarray) -> np.ndarray:
        sweep = from_flat(row["model"]).replace(**{name: x})
        try:
            if self.adjusted is not None and self.holds_output_rate:
                bounds = {self.adjusted: self.bounds[self.adjusted]}
                along = fit(sweep, self.adjusted, output_rate=row["target_output_rate"], bounds=bounds)
                return np.where(along.converged, along.cv, np.nan)
            if self.method == "theory":
                with jax.enable_x64(True):
                    return np.asarray(getattr(theory.statistics(sweep), self.statistic))
            return getattr(simulate(sweep, CURVE_ISIS, seed=self.seed, bins=1, max_inputs=MOST_INPUTS), self.statistic)
        except NoAnswerError:
            return np.full(x.shape, np.nan)

    def condition(self, row: Row) -> str:
        """What stays the same along a curve, as the end of its label."""
        if self.adjusted is None:
            return ""
        if self.holds_output_rate:
            return f", output rate {row['target_output_rate']:g} Hz"
        text, scale = label(self.adjusted)
        return f", {text} {row['model'][self.adjusted] * scale:.4g}"


def _abscissae(name: str, low: float, high: float, count: int) -> tuple[np.ndarray, str]:
    """Where a curve is computed, and the scale of its axis."""
    if high > 100 * low > 0 and name != "delay":
        return np.geomspace(low, high, count), "log"
    share = np.linspace(0, 1, count) ** (2 if name == "delay" else 1)  # most happens at short delays
    return np.minimum(low + (high - low) * share, high), "linear"


def _draw_cuts(ax: Axes, name: str, cuts: _Cuts, rows: Sequence[Row]) -> None:
    text, scale = label(name)
    abscissae, axis_scale = _abscissae(name, *cuts.bounds[name], POINTS[cuts.method])
    ax.set(xlabel=text, ylabel=label(cuts.statistic)[0], xscale=axis_scale)
    one_curve = len(cuts.bounds) == 1 + cuts.holds_output_rate  # which then passes through every solution
    for row, colour in zip(rows[:1] if one_curve else rows, itertools.cycle(COLOURS)):
        x = np.sort(np.append(abscissae, row["model"][name]))
        ax.plot(scale * x, cuts.values(row, name, x), color=colour, lw=1.3, label=cuts.method + cuts.condition(row))
    for key, meaning in ((f"target_{cuts.statistic}", "target"), ("cv_without_feedback", "without feedback")):
        if key in rows[0]:
            ax.axhline(rows[0][key], color=colour, lw=0.8, ls="--", label=meaning)
    for row in rows:
        marker, meaning = ("o", "solution") if row["converged"] else ("x", MISSED)
        ax.plot(scale * row["model"][name], row[cuts.statistic], marker, color="black", clip_on=False, label=meaning)


def _panels(count: int, title: str) -> tuple[Figure, np.ndarray]:
    drawing, axes = figure(math.ceil(count / MOST_COLUMNS), min(count, MOST_COLUMNS), title)
    for ax in np.ravel(axes)[count:]:
        ax.remove()
    return drawing, np.ravel(axes)[:count]


def cuts_through_solutions(
    result: Fit | MostRegular, rows: Sequence[Row], title: str, seed: int, adjustable: str | None
) -> Figure:
    """For one problem, a panel for each free parameter, with the fitted statistic along it and the solutions marked.

    The `adjustable` parameter has no panel if an output rate decides it while others decide the CV.
    """
    statistic = "cv" if isinstance(result, MostRegular) or "target_cv" in rows[0] else "output_rate"
    decided = statistic == "cv" and "target_output_rate" in rows[0] and len(result.bounds) > 1
    bounds = {name: (np.ravel(low)[0], np.ravel(high)[0]) for name, (low, high) in result.bounds.items()}
    cuts = _Cuts(statistic, result.method, adjustable if decided else None, bounds, seed)
    names = [name for name in bounds if name != cuts.adjusted]
    drawing, axes = _panels(len(names), title)
    for ax, name in zip(axes, names, strict=True):
        _draw_cuts(ax, name, cuts, rows)
    handles, texts = axes[0].get_legend_handles_labels()
    distinct = dict(zip(texts, handles, strict=True))
    axes[0].legend(distinct.values(), distinct, frameon=False, fontsize="small")
    return drawing


def solutions_along_sweep(result: Fit | MostRegular, swept: Mapping[str, Sequence[float]], title: str) -> Figure:
    """Every solution of a sweep: a panel for each free parameter, and for each statistic that has no target.

    `swept` has the values along each axis of the sweep, under the name of a parameter or of a targeted statistic.
    """
    grid = {}
    for name, values in zip(swept, np.meshgrid(*swept.values(), indexing="ij"), strict=True):
        text, scale = label(name)
        role = "target " if name in STATISTICS else "given " if name in result.bounds else ""
        grid[role + text] = scale * values
    curves = Curves(grid)
    names = [*result.bounds, *(name for name in STATISTICS if name not in result.attainable)]
    drawing, axes = _panels(len(names), title)
    solutions = result.solutions if isinstance(result, Fit) else [result]
    style = "o-" if len(solutions) == 1 else "o"  # a line could join solutions of different branches
    for ax, name in zip(axes, names, strict=True):
        for solution in solutions:
            values, stderr = _estimate(solution, name)
            curves.draw(ax, name, np.where(solution.converged, values, np.nan), stderr, style)
        if not np.all(result.converged):
            curves.draw(ax, name, np.where(result.converged, np.nan, _estimate(result, name)[0]), style="x")
            ax.set_title(f"× {MISSED}", fontsize="small", loc="left")
        if name == "cv" and isinstance(result, MostRegular):
            curves.draw(ax, name, result.cv_without_feedback, result.cv_without_feedback_stderr, "--")
            ax.set_title("dashed: no feedback", fontsize="small", loc="right")
    curves.legend(axes[0])
    return drawing


def _estimate(solution: Solution, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """A statistic or a free parameter, and its standard error if it has one."""
    if name in STATISTICS:
        return getattr(solution, name), getattr(solution, f"{name}_stderr")
    return parameters(solution.model)[name], (solution.stderr or {}).get(name)
