"""The solvers of a model with a trace, and which such models they take."""

from typing import ClassVar

import numpy as np
from jax import Array

from ..model._model import Model, excites_itself, lasting_parts
from ..model._parameters import Mask
from ._solvers import Needs, Solver
from .cycle._cycle import Covariances, IsiMoments, Power
from .numerics._loops import in_chunks
from .renewal._stream import erlang_stages
from .trace._law import TraceLaw, local_variations
from .trace._problem import FINEST, TraceProblem
from .trace._train import Train

CHUNK = 64  # times at which a law is read at once


class TraceSolver(Solver[TraceProblem, TraceLaw]):
    """LIF and the perfect integrator under Poisson input, with adaptation or a lasting autapse, at any delay."""

    pose = TraceProblem.of
    has_large_matrices: ClassVar[bool] = True
    overstates_densities: ClassVar[float] = 3.0  # its check is at a lower degree

    @classmethod
    def obstacle(cls, model: Model, needs: Needs) -> str | None:
        traces = lasting_parts(model)
        if len(traces) > 1:
            return "it has two traces, from the line's decay and from adaptation, and the theory follows only one"
        name = "adaptation" if "adaptation" in traces else "decay"
        if needs.supplied:
            return f"{name} cannot be included with p0"
        if erlang_stages(model.input) != 1:
            return f"{name} cannot be included unless the input is Poisson"
        if needs.by_time_to_live:
            return f"{name} cannot be included in {needs.poisson_only}, since an ISI then depends on the trace too"
        if name == "adaptation" and excites_itself(model):
            return "adaptation cannot be included together with excitatory feedback"
        return None

    @classmethod
    def finest(cls, model: Model) -> float:
        return FINEST

    def isi_moments(self, order: int) -> IsiMoments:
        return Train.of(self.problem, order).isi_moments()

    def covariances(self, lags: int) -> Covariances:
        return Train.of(self.problem).covariances(lags)

    def power(self, omegas: Array) -> Power:
        return Train.of(self.problem).power(omegas)

    def local_variations(self) -> tuple[Array, Array]:
        train = Train.of(self.problem)
        return local_variations(train), train.defect()

    def law(self) -> TraceLaw:
        return TraceLaw.of(Train.of(self.problem, tabulated=True))

    def lost_peaks(self, law: TraceLaw, y: Array, cumulative: bool) -> Array:
        return in_chunks(lambda y: law.lost_peaks(y, cumulative), CHUNK, y)


class EarlyTraceSolver(TraceSolver):
    """The same where no impulse arrives after refractoriness, so that an ISI hands on only its trace."""

    pose = TraceProblem.within_refractoriness

    @classmethod
    def holds(cls, model: Model, needs: Needs) -> Mask:
        """At Δ = r an instant impulse acts, and at Δ = r = 0 the slope in the delay is that of a later arrival."""
        line, r = model.feedback, model.neuron.refractory
        if line is None:
            return np.True_
        return line.delay < r if line.decay is None else (line.delay <= r) & (r > 0)
