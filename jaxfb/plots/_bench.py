"""The figure of `jaxfb bench`: a row of bars for the workloads, and a row of curves for each run."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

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
LONGEST_NAME = 40  # characters that fit above a bar, beside its note
SMALL: Mapping[str, Any] = {"fontsize": "small", "parse_math": False, "in_layout": False}
NEURON_COLOURS = dict(zip([*NEURON.choices, None], COLOURS, strict=False))


class Bar(NamedTuple):
    """One run's rate for one workload, and its range. Without a rate, the `note` says why."""

    run: str
    note: str
    rate: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0


def _bars(ax: Axes, bars: Sequence[Bar], unit: str) -> None:
    """The first is that of this run. Each other is labelled with the first's rate over its own."""
    for place, bar in enumerate(bars):
        name = bar.run if len(bar.run) <= LONGEST_NAME else f"...{bar.run[3 - LONGEST_NAME :]}"
        caption = f"{name}: {bar.note}" if bar.note else name
        ax.text(0.01, place - 0.22, caption, transform=ax.get_yaxis_transform(), va="bottom", clip_on=True, **SMALL)
        if bar.rate:
            spread = [[bar.rate - bar.lowest], [bar.highest - bar.rate]]
            ax.barh(place, bar.rate, 0.4, xerr=spread, color=FILL if place else DATA)
        if place and bar.rate and bars[0].rate:
            ax.text(bar.highest, place, f" this run: {bars[0].rate / bar.rate:.2f}×", va="center", **SMALL)
    end = 1.4 * max(bar.highest for bar in bars) or 1
    ax.set(xlabel=unit, xlim=(0, end), ylim=(max(len(bars), 3) - 0.6, -0.7), yticks=[])
    ax.xaxis.set_major_formatter(EngFormatter())
    ax.locator_params("x", nbins=5)


def _curves(axes: Panels, rows: Sequence[Row]) -> None:
    for ax, (x, x_label, y, y_label) in zip(axes, PANELS, strict=True):
        shown = (row for row in rows if y in row)
        for (neuron, precision), group in itertools.groupby(shown, lambda row: (row.get("neuron"), row["precision"])):
            sizes, rates = zip(*((row[x], row[y]) for row in group), strict=True)
            name, style = f"{neuron}, {precision}" if neuron else precision, "o-" if precision == "single" else "s--"
            ax.plot(sizes, rates, style, color=NEURON_COLOURS.get(neuron, GREY), label=name)
        ax.set(xlabel=x_label, ylabel=y_label)
        ax.set_xscale("log", base=4, subs=[])
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.yaxis.set_major_formatter(EngFormatter())
    for ax in axes[::2]:
        if ax.lines:
            for text in ax.legend(loc="upper left", frameon=False, fontsize="x-small", ncols=2).get_texts():
                text.set_parse_math(False)


def speeds(bars: Mapping[tuple[str, str], Sequence[Bar]], curves: Sequence[tuple[str, Sequence[Row]]]) -> Figure:
    """`bars` are by the name and unit of their workload, and each run's `curves` come with their title."""
    result, (top, *below) = figure(1 + len(curves), len(PANELS))
    heights = [max(len(next(iter(bars.values()))) / 6, 0.7), *[1] * len(curves)]  # in rows of curves
    top[0].get_gridspec().set_height_ratios(heights)
    result.set_figheight(result.get_figheight() * sum(heights) / len(heights))
    for ax, ((name, unit), of_workload) in zip(top, bars.items(), strict=True):
        _bars(ax, of_workload, unit)
        ax.set_title(name)
    for axes, (title, rows) in zip(below, curves, strict=True):
        _curves(axes, rows)
        axes[0].set_title(" ", pad=12)  # room for a title that is wider than one panel
        axes[0].text(0, 1.06, title, transform=axes[0].transAxes, parse_math=False, in_layout=False)
    for first, *others in zip(*below, strict=True):
        for ax in others:
            ax.sharex(first)
            ax.sharey(first)
        first.autoscale()
        first.set_ylim(0, 1.25 * first.get_ylim()[1])  # with room for the legend
    return result
