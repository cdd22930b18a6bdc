"""The figure of `jaxfb bench`."""

import itertools
from collections.abc import Sequence

from matplotlib.figure import Figure

from .._tables import Row
from ._style import COLOURS, figure

PANELS = (
    ("neurons", "neurons in the ensemble", "events_per_second", "input events per second"),
    ("neurons", "neurons in the ensemble", "isis_per_second", "ISIs per second"),
    ("batch", "delays in the batch", "solves_per_second", "f(s) solves per second"),
)


def speeds(rows: Sequence[Row], title: str) -> Figure:
    result, axes = figure(1, len(PANELS), title)
    colours = dict(zip(dict.fromkeys(row.get("neuron") for row in rows), COLOURS, strict=False))
    for ax, (x, x_label, y, y_label) in zip(axes, PANELS, strict=True):
        shown = (row for row in rows if y in row)
        for (neuron, precision), group in itertools.groupby(shown, lambda row: (row.get("neuron"), row["precision"])):
            sizes, rates = zip(*((row[x], row[y]) for row in group), strict=True)
            name = f"{neuron}, {precision}" if neuron else precision
            ax.semilogx(sizes, rates, "o-" if precision == "single" else "s--", color=colours[neuron], label=name)
        ax.set(xlabel=x_label, ylabel=y_label, ylim=(0, None))
    for ax in axes[::2]:
        ax.legend(frameon=False, fontsize="x-small", ncols=2)
    return result
