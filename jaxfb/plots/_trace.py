"""The picture that explains the model: one neuron's voltage over time."""

import numpy as np
from matplotlib.axes import Axes

from ..model._model import Model
from ..simulation._voltage_trace import Cause, VoltageTrace, voltage_trace
from ._style import COLOURS, DATA, GREY, figure

SPIKE_HEIGHT, ARC_HEIGHT, ROW_HEIGHT, TRACE_HEIGHT = 0.3, 0.16, 0.09, 0.4  # as shares of the voltage's range
INPUT, INHIBITION, LINE = COLOURS[2], COLOURS[3], COLOURS[1]
TRACES = {"feedback": ("autapse's trace", LINE), "adaptation": ("adaptation's trace", COLOURS[4])}


def _returns(ax: Axes, path: VoltageTrace, top: float, height: float) -> None:
    """An arc from each spike that entered the line to the return of its impulse."""
    line = path.model.feedback
    assert line is not None
    returns = path.steps.cause == Cause.LINE
    arrivals, acts = 1e3 * path.time[returns], path.steps.efficacy[returns] > 0
    angle = np.linspace(0, np.pi, 40)
    for arrival in arrivals:
        ax.plot(arrival - 1e3 * line.delay * (1 + np.cos(angle)) / 2, top + height * np.sin(angle), color=LINE, lw=0.9)
        ax.axvline(arrival, color=LINE, lw=0.6, ls=":", zorder=0)
    kind, tops = "excitatory" if line._excites else "inhibitory", np.full(len(arrivals), top)
    ax.plot(arrivals[acts], tops[acts], "v", color=LINE, markersize=6, label=f"{kind} return")
    if not acts.all():
        ax.plot(arrivals[~acts], tops[~acts], "x", color=LINE, markersize=5, label="failure")


def _traces(ax: Axes, path: VoltageTrace, floor: float, height: float) -> None:
    """In a band that starts at the voltage `floor`, with a scale of their own on the right."""
    most = max(1, *(np.ceil(x.max() - 0.25) for x in path.samples.traces.values()))
    for name, x in path.samples.traces.items():
        label, colour = TRACES[name]
        ax.plot(1e3 * path.samples.time, floor + height / most * x, color=colour, lw=1.1, label=label)
    scale = ax.secondary_yaxis("right")
    scale.set_yticks([floor, floor + height], ["0", f"{most:g}"])
    scale.spines["right"].set_bounds(floor, floor + height)
    scale.set_ylabel("trace", loc="bottom")


def trace(model: Model, duration: float | None = None, *, seed: int = 0, ax: Axes | None = None) -> Axes:
    """One neuron's voltage over time, with its inputs, its spikes and the impulses that return through its line.

    It starts with a spike at time 0 that enters the empty line. The neuron must be an `LIF` or a `PerfectIntegrator`.
    A cross marks a failure. The traces of a lasting autapse and of adaptation are drawn below.

    Args:
        duration: in seconds. By default it is long enough for five spikes.
        seed: of the random input.
        ax: where to draw; by default in a new figure.
    """
    path = voltage_trace(model, duration, seed)
    model, neuron = path.model, path.model.neuron
    ax = ax or figure()[1]
    times, voltage, traces = path.samples
    threshold, lowest = neuron.threshold, min(voltage.min(), 0)  # type: ignore[attr-defined]
    span = threshold - lowest
    top = threshold + SPIKE_HEIGHT * span
    ax.plot(1e3 * times, voltage, color=DATA, lw=1.1, label="voltage")
    ax.axhline(threshold, color=GREY, lw=0.8, ls="--", label="threshold")
    spikes = np.append(0, path.time[path.steps.fired])
    feet = voltage[np.searchsorted(times, spikes)]
    ax.vlines(1e3 * spikes, feet, top, color="black", lw=1.3, label="spike")
    rows = [(Cause.INPUT, INPUT, "input")]
    rows += [] if model.inhibition is None else [(Cause.INHIBITION, INHIBITION, "inhibition")]
    for place, (cause, colour, name) in enumerate(rows, 1):
        impulses = 1e3 * path.time[path.steps.cause == cause]
        level = np.full(len(impulses), lowest - place * ROW_HEIGHT * span)
        ax.plot(impulses, level, "|", color=colour, markersize=8, label=name)
    if model.feedback is not None:
        _returns(ax, path, top, ARC_HEIGHT * span)
    if traces:
        _traces(ax, path, lowest - ((len(rows) + 2) * ROW_HEIGHT + TRACE_HEIGHT) * span, TRACE_HEIGHT * span)
        ax.set_yticks([tick for tick in ax.get_yticks() if lowest <= tick <= top])
    ax.set(xlabel="time (ms)", ylabel="voltage", xlim=(-10 * path.duration, 1e3 * path.duration))
    ax.legend(
        frameon=False,
        fontsize="small",
        ncols=5 if traces else 6,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        columnspacing=1.2,
    )
    return ax
