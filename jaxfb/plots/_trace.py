"""The picture that explains the model: one neuron's voltage over time."""

import numpy as np
from matplotlib.axes import Axes

from ..model._model import Model
from ..model._neurons import has_voltage
from ..simulation._voltage_trace import Cause, VoltageTrace, voltage_trace
from ._style import COLOURS, DATA, GREY, figure

SAMPLES = 2000  # of the voltage between the events
SPIKE_HEIGHT, ARC_HEIGHT, ROW_HEIGHT = 0.3, 0.16, 0.09  # as shares of the voltage's range
INPUT, INHIBITION, LINE = COLOURS[2], COLOURS[3], COLOURS[1]


def _voltage(path: VoltageTrace) -> tuple[np.ndarray, np.ndarray]:
    """Times and voltages, with each event's jump upright."""
    neuron = path.model.neuron
    assert has_voltage(neuron)
    reset, drive = neuron._reset_voltage(), neuron._drive_voltage()
    starts, values = np.append(0, path.time), np.append(reset, path.voltage)
    released = np.maximum.accumulate(np.where(np.append(True, path.fired), starts, 0)) + neuron.refractory
    between = np.linspace(0, path.duration, SAMPLES)
    events = np.arange(1, len(starts))
    # Each event is sampled twice: at the end of the stretch before it, and at the start of its own.
    stretch = np.concatenate([np.searchsorted(starts, between, "right") - 1, events - 1, events])
    times = np.concatenate([between, path.time, path.time])
    order = np.lexsort([times, stretch])
    stretch, times = stretch[order], times[order]
    drifting = np.maximum(times - np.maximum(starts, released)[stretch], 0)
    return times, drive + (values[stretch] - drive) * np.exp(-drifting / (neuron.tau if neuron._leaks else np.inf))


def _returns(ax: Axes, path: VoltageTrace, top: float, height: float) -> None:
    """An arc from each spike that entered the line to the return of its impulse."""
    line = path.model.feedback
    assert line is not None
    arrivals = 1e3 * path.time[path.cause == Cause.LINE]
    angle = np.linspace(0, np.pi, 40)
    for arrival in arrivals:
        ax.plot(arrival - 1e3 * line.delay * (1 + np.cos(angle)) / 2, top + height * np.sin(angle), color=LINE, lw=0.9)
        ax.axvline(arrival, color=LINE, lw=0.6, ls=":", zorder=0)
    kind = "excitatory" if line._excites else "inhibitory"
    ax.plot(arrivals, np.full(len(arrivals), top), "v", color=LINE, markersize=6, label=f"{kind} return")


def trace(model: Model, duration: float | None = None, *, seed: int = 0, ax: Axes | None = None) -> Axes:
    """One neuron's voltage over time, with its inputs, its spikes and the impulses that return through its line.

    It starts with a spike at time 0 that enters the empty line. The neuron must be an `LIF` or a `PerfectIntegrator`.

    Args:
        duration: in seconds. By default it is long enough for five spikes.
        seed: of the random input.
        ax: where to draw; by default in a new figure.
    """
    path = voltage_trace(model, duration, seed)
    model, neuron = path.model, path.model.neuron
    ax = ax or figure()[1]
    times, voltage = _voltage(path)
    threshold, lowest = neuron.threshold, min(voltage.min(), 0)  # type: ignore[attr-defined]
    span = threshold - lowest
    top = threshold + SPIKE_HEIGHT * span
    ax.plot(1e3 * times, voltage, color=DATA, lw=1.1, label="voltage")
    ax.axhline(threshold, color=GREY, lw=0.8, ls="--", label="threshold")
    spikes = np.append(0, path.time[path.fired])
    feet = voltage[np.searchsorted(times, spikes)]
    ax.vlines(1e3 * spikes, feet, top, color="black", lw=1.3, label="spike")
    rows = [(Cause.INPUT, INPUT, "input")]
    rows += [] if model.inhibition is None else [(Cause.INHIBITION, INHIBITION, "inhibition")]
    for place, (cause, colour, name) in enumerate(rows, 1):
        impulses = 1e3 * path.time[path.cause == cause]
        level = np.full(len(impulses), lowest - place * ROW_HEIGHT * span)
        ax.plot(impulses, level, "|", color=colour, markersize=8, label=name)
    if model.feedback is not None:
        _returns(ax, path, top, ARC_HEIGHT * span)
    ax.set(xlabel="time (ms)", ylabel="voltage", xlim=(-10 * path.duration, 1e3 * path.duration))
    ax.legend(frameon=False, fontsize="small", ncols=6, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1.2)
    return ax
