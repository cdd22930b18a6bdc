"""One model with a trace as the solver sees it, and the grids on which it is solved."""

import dataclasses
from typing import ClassVar, Self

import equinox as eqx
from jax import Array

from ...model._model import Model
from ...model._parameters import Parameter
from ..numerics._arrays import Struct, stop_gradient, xp
from ..numerics._exponential import TimeGrid
from ..numerics._linear import solve
from ..numerics._nodes import Nodes
from ..numerics._quadrature import rounded_up, sized
from ..voltage._cells import cells_of
from ..voltage._membrane import IDLE, Membrane
from ..voltage._problem import MODES, cell_count, pace_of
from ._bulk import bulk_of
from ._survival import TraceFlow
from ._trace import Trace, impulse_operators

INTERVALS = 24  # between the nodes of the trace, and of the time to live; and the times in each doubling
FINEST = 2  # beyond this resolution only the cells get finer, since memory grows as the fourth power of the others
EXCITED_INTERVALS, EXCITED_CELLS = 64, 22  # of the trace and the depth, if the trace excites
LADDER_CELLS = 44  # for fixed jumps without a leak, where the voltage stays as sharp as it starts
DECAYS = 36  # of the longest mean time to a spike, beyond which an ISI has no mass left
LEVELS = 22  # doublings of the time


class TraceProblem(Struct):
    """Times are in units of 1/`rate`. With a `stride` of 2 it is on coarser grids of the same shapes."""

    membrane: Membrane
    trace: Trace
    rate: Array
    delay: Array  # 0 without a line
    line: Array | None  # Δ − r, where the impulse can arrive after refractoriness
    stride: Array
    resolution: float = eqx.field(static=True)

    sampling_error: ClassVar[float] = 0.0  # it takes no measured p⁰

    @classmethod
    def of(cls, model: Model, line: Parameter | None, p0: None, stride: Array, resolution: float) -> Self:
        """`line` is in seconds."""
        rate = pace_of(model)
        membrane, trace = Membrane.of(model, rate, nudge=stride - 1), Trace.of(model, rate)
        if not trace.is_adaptation:
            membrane = dataclasses.replace(membrane, kick=None, excitatory=False)
        delay = xp.asarray(0.0 if model.feedback is None else model.feedback.delay * rate)
        window = None if line is None else xp.where(line < 0, 0, line * rate)
        return cls(membrane, trace, rate, delay, window, stride, resolution)

    @classmethod
    def within_refractoriness(
        cls, model: Model, line: Parameter | None, p0: None, stride: Array, resolution: float
    ) -> Self:
        """For a line whose impulse has arrived when refractoriness ends, so that no ISI starts with one under way."""
        return cls.of(model, None, p0, stride, resolution)

    @property
    def refractory(self) -> Array:
        return self.membrane.refractory

    @property
    def undisturbed(self) -> Array:
        return self.membrane.loss < 2 * IDLE

    @property
    def intervals(self) -> int:
        """Of the window, and of each doubling of the time."""
        return sized(min(self.resolution, FINEST), INTERVALS)

    @property
    def early_intervals(self) -> int:
        """Of the efficacy that is left at the end of refractoriness."""
        return max(self.intervals, INTERVALS) // 4

    def defect(self, struck: Array | None = None) -> float:
        """The train has its own, since it depends on the grids."""
        return 0.0

    def flow(self) -> TraceFlow:
        """A trace that excites gets finer grids: it fires the neuron from one state, and fails to from the next."""
        membrane, trace = self.membrane, self.trace
        bulk = bulk_of(trace, membrane, self.delay)
        count = max(cell_count(membrane), EXCITED_CELLS if trace.excites else 0)
        count = LADDER_CELLS if membrane.leak is None and not membrane.exponential else count
        cells = cells_of(membrane, sized(self.resolution, count), MODES, self.stride, trace.extent(membrane, bulk.top))
        excited = sized(min(self.resolution, FINEST) ** 0.5, EXCITED_INTERVALS)
        nodes = bulk.nodes(excited if trace.excites else self.intervals, self.stride)
        return TraceFlow(membrane, trace, cells, Nodes(nodes, xp.ones(())), impulse_operators(membrane, cells))

    def grid(self, flow: TraceFlow) -> TimeGrid:
        """Its horizon leaves the trace the time to fade, and the neuron without a trace the time to fire."""
        flow = stop_gradient(flow)
        longest = (solve(-flow.generator(xp.zeros(())), flow.cells.one) * flow.cells.one).max()
        horizon = DECAYS * longest + flow.trace.decay * xp.log(1e3 * flow.nodes.values[-1])
        return TimeGrid(rounded_up(horizon) * self.stride / 2**LEVELS, self.stride, self.intervals, LEVELS)
