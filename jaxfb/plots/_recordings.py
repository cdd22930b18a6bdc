"""Figures of recorded trains."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import BadValueError, printable, quoted
from .._histogram import Histogram
from ..recordings._statistics import TrainStatistics, each_unit
from ._style import FILL, figure

MAX_HISTOGRAMS = 12


def bars(ax: Axes, histogram: Histogram, title: str) -> None:
    ax.stairs(np.nan_to_num(histogram.density) / 1e3, 1e3 * histogram.edges, fill=True, color=FILL, label="recorded")
    ax.set(xlabel="ISI (ms)", ylabel="density (1/ms)", xlim=(0, 1e3 * histogram.edges[-1]))
    ax.set_title(printable(title), fontsize="medium", parse_math=False)


def largest(sizes: Sequence[int], most: int, title: str) -> tuple[list[int], str]:
    """The units that there is room for, in their order, and the title that says so."""
    chosen = sorted(np.argsort(np.negative(sizes), kind="stable")[:most].tolist())
    return chosen, title + (f": the {most} of {len(sizes):,} units with most spikes" if len(sizes) > most else "")


def train_histogram(statistics: TrainStatistics, ax: Axes | None = None) -> Axes:
    """The ISI density of one unit, in milliseconds, on `ax` or on a new figure."""
    if isinstance(statistics.unit, tuple):
        if len(statistics.unit) > 1:
            raise BadValueError(
                f"histogram draws one unit, and these statistics have {len(statistics.unit):,}; "
                f"choose one, as in statistics[{quoted(statistics.unit[0])}]"
            )
        (statistics,) = each_unit(statistics)
    axes: Axes = figure()[1] if ax is None else ax
    cv = "" if math.isnan(statistics.cv) else f", CV {statistics.cv:.3g}"
    label = "" if statistics.label is None else f" ({str(statistics.label)[:12]})"
    bars(axes, statistics.histogram, f"unit {str(statistics.unit)[:24]}{label}: {statistics.isis:,} ISIs{cv}")
    axes.set_ylim(bottom=0)
    return axes


def histograms(units: Sequence[TrainStatistics], title: str) -> Figure:
    """The ISI density of each unit."""
    chosen, title = largest([unit.isis for unit in units], MAX_HISTOGRAMS, title)
    columns = min(math.ceil(math.sqrt(len(chosen))), 3)
    result, axes = figure(math.ceil(len(chosen) / columns), columns, printable(title))
    for ax, unit in zip(np.ravel(axes), (units[index] for index in chosen), strict=False):
        train_histogram(unit, ax)
    for ax in np.ravel(axes)[len(chosen) :]:
        ax.remove()
    return result
