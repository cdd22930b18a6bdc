"""When an inhibitory autapse makes firing more regular, at a fixed output rate."""

from typing import Any, NamedTuple, cast

import numpy as np
import scipy.interpolate
import scipy.optimize
from matplotlib.collections import QuadMesh
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

import jaxfb as fb

from ..agreement import check_values
from ..report import Panel, Report

OUTPUT_RATE, REFRACTORY = 40.0, 2e-3
JUMPS = {"Driven by fluctuations": 1.5, "Paced by a current": 0.3}  # the mean size of an input impulse, in mV
DELAYS = 1e-3 * np.array([2, 3, 4.5, 6, 7.5, 9, 10.5, 12, 13.5, 15, 17, 19, 21, 23, 25])
SHUNTS = np.array([0.15, 0.3, 0.5, 0.75, 1.0])

TITLES = "Voltage under the best autapse", "Change in CV: blue is more regular", "Theory (lines) and simulation (dots)"
CUTS = {1: "#009e73", 4: "#0072b2"}  # the rows of `SHUNTS` that are drawn against the delay, and their colours
BEST: dict[str, Any] = {"marker": "*", "ms": 16, "mfc": "#f0e442", "mec": "black", "clip_on": False}


class Findings(NamedTuple):
    """Of one neuron. Each grid has a row for each of `SHUNTS`, and a column for each of `DELAYS`."""

    cv: np.ndarray
    simulated: fb.Statistics
    best: fb.MostRegular


def cell(jump: float) -> fb.Model:
    """Excitation and inhibition are balanced, so the drive alone sets the mean voltage and `jump` only the noise."""
    return fb.Model(
        fb.LIF(tau=10e-3, threshold=15.0, jump=jump, jumps="exponential", refractory=REFRACTORY, drive=15.0),
        fb.Poisson(rate=1000.0),
        fb.Inhibitory(delay=8e-3, shunt=0.5),
        inhibition=fb.PoissonInhibition(rate=1000.0, weight=jump),
    )


def holding_drive(model: fb.Model, guess: float) -> float:
    """The drive that gives `OUTPUT_RATE`. `fb.fit` would search all drives; a neighbour's is a quicker start."""

    def excess(drive: float) -> float:
        return float(fb.theory.output_rate(model.replace(drive=float(drive)))) - OUTPUT_RATE

    return float(scipy.optimize.newton(excess, guess, x1=guess + 0.1, tol=0.01))


def held_grid(model: fb.Model, plain_drive: float) -> fb.Model:
    """The model at every shunt and delay, each with the drive that holds the output rate."""
    drives = np.full((len(SHUNTS), len(DELAYS)), plain_drive)
    for column, delay in enumerate(DELAYS):
        guess = plain_drive + 0.5
        for row, shunt in enumerate(SHUNTS):
            drives[row, column] = holding_drive(model.replace(delay=float(delay), shunt=float(shunt)), guess)
            guess = 2 * drives[row, column] - (drives[row - 1, column] if row else plain_drive)
    return model.replace(delay=DELAYS, shunt=SHUNTS[:, None], drive=drives)


def investigate(report: Report, name: str) -> Findings:
    model = cell(JUMPS[name])
    bounds = {"delay": (REFRACTORY, DELAYS[-1]), "shunt": (0, 1), "drive": (10, 25)}
    best = fb.most_regular(model, ("delay", "shunt"), output_rate=OUTPUT_RATE, adjust="drive", bounds=bounds, starts=9)
    grid = held_grid(model, cast(fb.LIF, best.without_feedback.neuron).drive)
    cv = np.asarray(fb.theory.cv(grid))

    def checked(what: str, model: fb.Model, expected: ArrayLike) -> fb.Statistics:
        found = report.simulate(model, report.size(10**5, paper=10**7))
        report.checks += [
            check_values(f"cv, {what}, {name}", found.cv, found.cv_stderr, expected),
            check_values(f"output_rate, {what}, {name}", found.output_rate, found.output_rate_stderr, OUTPUT_RATE),
        ]
        return found

    checked("most regular", best.model, best.cv)
    return Findings(cv, checked("map", grid, cv), best)


def _smooth(x: np.ndarray, values: np.ndarray, axis: int = -1) -> tuple[np.ndarray, np.ndarray]:
    fine = np.linspace(x[0], x[-1], 200)
    return fine, scipy.interpolate.CubicSpline(x, values, axis)(fine)


def _percent(change: float, _place: int | None = None) -> str:
    return f"{change:+g}%".replace("-", "−") if change else "0"


def _voltage(panel: Panel, found: Findings) -> None:
    ax = fb.plots.trace(found.best.model, 0.11, seed=panel.report.seed(), ax=panel.ax)
    for line in list(ax.lines):  # so many ticks would merge into a bar, and the arcs show the returns well enough
        if line.get_label() in ("input", "inhibition") or line.get_linestyle() == ":":
            line.remove()
    ax.set(ylabel="voltage (mV)", yticks=[0, 5, 10, 15])
    lowest, highest = np.min(ax.lines[0].get_ydata()), ax.dataLim.ymax
    ax.set_ylim(lowest - 1, highest + 0.13 * (highest - lowest))
    ax.text(0.02, 1, "a spike returns after the delay", color="#d55e00", va="top", transform=ax.transAxes)


def _map(panel: Panel, found: Findings) -> QuadMesh:
    ax, best = panel.ax, found.best
    ax.set(xlabel="delay (ms)", ylabel="strength (shunt)", xlim=(0, 1e3 * DELAYS[-1]))
    for shunt, cv in zip(SHUNTS, found.cv, strict=True):
        panel.record(f"shunt {shunt:g}", "theory", 1e3 * DELAYS, cv, unit="CV")
    change = 100 * (found.cv / best.cv_without_feedback - 1)
    shunts, change = _smooth(np.append(0, SHUNTS), np.vstack([0 * DELAYS, change]), axis=0)
    delays, change = _smooth(1e3 * DELAYS, change)
    image = ax.pcolormesh(delays, shunts, change, cmap="RdBu_r", norm=CenteredNorm(0, 72), rasterized=True)
    lines = ax.contour(delays, shunts, change, [-50, -30, -15, -5, 15, 30], colors="0.15", linewidths=0.5)
    lines.set_linestyle("solid")
    ax.clabel(lines, fmt=_percent, fontsize="small")
    ax.axvspan(0, 1e3 * REFRACTORY, color="0.88", lw=0)
    ax.text(500 * REFRACTORY, 0.5, "lost in refractoriness", rotation=90, ha="center", va="center", size="small")
    autapse = cast(fb.Inhibitory, best.model.feedback)
    ax.plot(1e3 * autapse.delay, autapse.shunt, zorder=5, **BEST)
    ax.set_ylim(0, 1)
    return image


def _cuts(panel: Panel, found: Findings) -> None:
    ax, best, simulated = panel.ax, found.best, found.simulated
    ax.set(xlabel="delay (ms)", ylabel="CV of the intervals", xlim=(0, 1e3 * DELAYS[-1] + 0.5))
    panel.line("no autapse", ax.get_xlim(), [best.cv_without_feedback] * 2, color="0.4", ls="--", lw=1)
    for row, colour in CUTS.items():
        series = f"shunt {SHUNTS[row]:g}"
        ax.plot(*_smooth(1e3 * DELAYS, found.cv[row]), color=colour, label=series)
        panel.points(series, 1e3 * DELAYS, simulated.cv[row], simulated.cv_stderr[row], colour)
    autapse = cast(fb.Inhibitory, best.model.feedback)
    panel.line("most regular autapse", [1e3 * autapse.delay], [best.cv], ls="", zorder=5, **BEST)
    ax.margins(y=0.08)
    ax.locator_params("y", nbins=8, steps=[1, 2, 5, 10])


def draw(report: Report, findings: dict[str, Findings]) -> None:
    """A row for each neuron: its voltage under the best autapse, the map, and two cuts through the map."""
    figure, axes = fb.plots.figure(len(findings), 3)
    figure.set_size_inches(12, 6.8)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    figure.suptitle(f"When does an inhibitory autapse make firing at {OUTPUT_RATE:g} Hz more regular?", size="xx-large")
    report.figure, axes, letters = figure, np.atleast_2d(axes), iter("abcdef")
    for row, (name, found) in zip(axes, findings.items(), strict=True):
        voltage, chart, cuts = (Panel(ax, next(letters), report) for ax in row)
        _voltage(voltage, found)
        image = _map(chart, found)
        _cuts(cuts, found)
        figure.colorbar(image, ax=chart.ax, format=FuncFormatter(_percent), ticks=range(-60, 61, 30), pad=0.02)
        voltage.ax.text(
            -0.23, 0.5, name, rotation=90, va="center", size="large", weight="bold", transform=row[0].transAxes
        )
    for ax, title in zip(axes[0], TITLES, strict=True):
        ax.set_title(title, pad=12)
    for ax in axes.flat:
        ax.legend([], []).set_visible(False)
    figure.legend(*axes[0, -1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def study(report: Report) -> None:
    """The CV over the delay and the shunt of an inhibitory autapse, at an output rate of 40 Hz.

    An LIF neuron gets balanced input with large jumps or with small ones, and its drive holds the rate. Curves and
    colours are cubic splines through the theory's grid, and every point of that grid is checked by simulation.
    """
    draw(report, {name: investigate(report, name) for name in JUMPS})
