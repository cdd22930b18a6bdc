"""What the cells blur at every degree, so that the check on coarser grids does not show it.

Without an impulse the voltage has one exact value, and with fixed jumps and no leak it always has one of a few. The
moments hardly feel that the cells spread such a value, unless it lies at a step. A law at one time does.
"""

import numpy as np
from jax import Array

from ..numerics._arrays import xp
from ..numerics._linear import dot
from ._problem import TraceProblem
from ._survival import TraceFlow

SMEAR = 0.01  # of the way from the reset to the threshold: how far the cells of a ladder spread one voltage


def lost_ripple(flow: TraceFlow, traces: Array, variance: Array) -> Array:
    """That of the cells, given the law of the trace at a spike and the `variance` of the ISI.

    Without a leak only the trace blurs the ripple, by its speed at the spike times the spread of the ISI.
    """
    if flow.membrane.leak is not None:
        return flow.cells.lost
    turns = flow.trace.velocity(flow.nodes.values, 0.0) / flow.membrane.jump
    return flow.cells.lost * xp.abs(dot(traces, xp.exp(-2 * np.pi**2 * turns**2 * xp.abs(variance))))


def lost_tie(flow: TraceFlow, traces: Array, efficacy: Array) -> Array | float:
    """For fixed jumps without a leak, where one whole impulse of this `efficacy` leaves the voltage on a step.

    If the trace has faded by the spike, its last remnant decides whether that takes one jump more. A jump is the share
    √(jump/depth) of the spread of the ISI.
    """
    membrane, trace = flow.membrane, flow.trace
    if membrane.leak is not None or membrane.exponential:
        return 0.0
    smear, jumps = SMEAR * membrane.reset, (membrane.reset + efficacy * trace.pull) / membrane.jump
    tie = xp.exp(-(((jumps - xp.round(jumps)) * membrane.jump / smear) ** 2)) * (trace.kappa == 0) * (trace.pull != 0)
    faded = xp.abs(dot(traces, xp.exp(-xp.abs(trace.pull) * flow.nodes.values / smear)))
    return 0.2 * xp.sqrt(membrane.jump / membrane.reset) * tie * faded


def quiet_chance(problem: TraceProblem, top: Array, t: Array) -> Array:
    """A bound on the share of ISIs that the drift ends at t with no impulse before, if the trace starts below `top`."""
    membrane, trace = problem.membrane, problem.trace
    since_arrival = xp.maximum(t - (0 if problem.line is None else problem.line), 0)
    away = 0 if membrane.leak is None else membrane.leak.target / membrane.leak.tau
    away = away + xp.minimum(trace.velocity(trace.faded(top, since_arrival), 0.0), 0)
    return xp.exp(-membrane.loss * xp.maximum(t, 0)) * (away < 0)


def lost_atoms(problem: TraceProblem) -> Array:
    """The share of ISIs that recur exactly, because the trace does not vary or does nothing."""
    membrane, trace = problem.membrane, problem.trace
    idle = ((trace.pull == 0) & (trace.kappa == 0)) | ((membrane.release == 0) & (not trace.is_adaptation))
    return problem.undisturbed + idle * membrane.unhit(membrane.crossing(membrane.reset)).sum()
