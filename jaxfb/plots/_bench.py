"""The figure of `jaxfb bench`: a row of bars for the workloads, and a row of curves for each run."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from .._tables import Row
from ..model._parameters import NEURON
from ._style import COLOURS, DATA, FILL, GREY, Panels, figure

PANELS = (
    ("neurons", "neurons in the ensemble", "events_per_second", "input events per second"),
    ("neurons", "neurons in the ensemble", "isis_per_second", "ISIs per second"),
    ("batch", "delays in the batch", "solves_per_second", "f(s) solves per second"),
)
NEURON_COLOURS = dict(zip([*NEURON.choices, None], COLOURS, strict=False))


class Bar(NamedTuple):
    """One run's rate for one workload, and its range. Without a rate, the `note` says why."""

    run: str
    note: str
    rate: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0


def _bars(ax: Axes, bars: Sequence[Bar], unit: str) -> None:
    """The first is that of this run, and each other is labelled with the first's rate over its own."""
    for place, bar in enumerate(bars):
        words = [bar.note] if bar.note else []
        if bar.rate:
            spread = [[bar.rate - bar.lowest], [bar.highest - bar.rate]]
            ax.barh(place, bar.rate, 0.6, xerr=spread, color=FILL if place else DATA)
            words = [f"{bars[0].rate / bar.rate:.2f}×", *words] if place and bars[0].rate else words
        text = ax.annotate("\n".join(words), (bar.highest, place), (4, 0), textcoords="offset points")
        text.set(va="center", fontsize="small", in_layout=False)
    ax.set_yticks(range(len(bars)), [bar.run for bar in bars], parse_math=False)
    if bars[0].rate and any(bar.rate for bar in bars[1:]):
        unit += " (×: this run's rate over the other's)"
    ax.set(xlabel=unit, xlim=(0, 1.35 * max(bar.highest for bar in bars) or 1), ylim=(len(bars) - 0.3, -0.7))
    ax.xaxis.set_major_formatter(EngFormatter())
    ax.locator_params("x", nbins=5)


def _curves(axes: Panels, rows: Sequence[Row]) -> None:
    for ax, (x, x_label, y, y_label) in zip(axes, PANELS, strict=True):
        shown = (row for row in rows if y in row)
        for (neuron, precision), group in itertools.groupby(shown, lambda row: (row.get("neuron"), row["precision"])):
            sizes, rates = zip(*((row[x], row[y]) for row in group), strict=True)
            name, style = f"{neuron}, {precision}" if neuron else precision, "o-" if precision == "single" else "s--"
            ax.plot(sizes, rates, style, color=NEURON_COLOURS.get(neuron, GREY), label=name)
        ax.set(xlabel=x_label, ylabel=y_label, xscale="log")
        ax.yaxis.set_major_formatter(EngFormatter())
    for ax in axes[::2]:
        for text in ax.legend(frameon=False, fontsize="x-small", ncols=2).get_texts() if ax.lines else ():
            text.set_parse_math(False)


def speeds(bars: Mapping[tuple[str, str], Sequence[Bar]], curves: Sequence[tuple[str, Sequence[Row]]]) -> Figure:
    """`bars` are by the name and unit of their workload, and each run's `curves` come with their title."""
    result, (top, *below) = figure(1 + len(curves), len(PANELS))
    for ax, ((name, unit), of_workload) in zip(top, bars.items(), strict=True):
        _bars(ax, of_workload, unit)
        ax.set_title(name)
        ax.tick_params(labelleft=ax is top[0])
    for axes, (title, rows) in zip(below, curves, strict=True):
        _curves(axes, rows)
        axes[0].set_title(title, loc="left", fontsize="medium", parse_math=False, pad=12)
    for first, *others in zip(*below, strict=True):
        for ax in others:
            ax.sharex(first)
            ax.sharey(first)
        first.autoscale()
        first.set_ylim(bottom=0)
    return result
