"""The checked arguments of a public function, and the two functions that solve nothing."""

import numbers
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._errors import BadValueError, quoted
from ..model._features import features, simplified
from ..model._model import Model, concrete, out_of_range
from ._choice import Choice, as_solved, choose, why_not_covered
from ._parts import NEURONS, as_known, no_theory
from ._solvers import Job, Needs, Solver, segment_of
from .numerics._arrays import in_numpy, xp
from .numerics._loops import frozen, has_tracers, known, numpy_for, returns_jax, rounded
from .numerics._quadrature import NEVER
from .renewal._supplied import FreeLaw, GivenLaw, free_law

RESOLUTIONS = (0.5, 1, 2, 4, 8)


class Request(NamedTuple):
    """A model that has a theory for some values, and the solver that each of its points gets."""

    model: Model
    p0: FreeLaw | None
    resolution: float
    needs: Needs
    choice: Choice

    @classmethod
    def of(cls, model: Model, p0: GivenLaw, resolution: float, needs: Needs) -> "Request":
        needs = needs._replace(supplied=p0 is not None)
        model = as_known(model, needs.supplied)
        if isinstance(resolution, bool) or not isinstance(resolution, numbers.Real) or resolution not in RESOLUTIONS:
            listed = ", ".join(map(str, RESOLUTIONS))
            raise BadValueError(f"resolution must be one of {listed}, got {quoted(resolution)}")
        if not has_tracers(model):
            model = concrete(model, "the theory")
        model = as_solved(model, needs)
        model = jax.tree.map(lambda leaf: numpy_for(leaf).asarray(leaf, float), model)
        choice = choose(model, needs)
        return cls(model, None if p0 is None else free_law(p0, model), float(resolution), needs, choice)

    def job(self, method: type[Solver]) -> Job:
        return Job(rounded(self.model), self.p0, method, self.resolution)

    def check_covered(self) -> None:
        """Raise if it can be seen that a point has no theory."""
        covered = known(self.choice.covered)
        if covered is None or covered.all():
            return
        for name, wrong in out_of_range(frozen(self.model)).items():
            if np.any(wrong):
                raise BadValueError(f"{name} has fallen out of its range; keep it within bounds")
        raise why_not_covered(self.model, self.needs, ~covered)


@returns_jax
def initial_segment(model: Model) -> Array:
    """Tₙ in seconds: any n impulses within this time fire the neuron, where n is the fewest that can (C 15).

    Up to Tₙ after refractoriness the ISI law is the same for all neurons with that n. It is infinite without a leak.
    """
    model = simplified(as_known(model, supplied=True))
    if type(model.neuron) not in NEURONS:
        raise no_theory(f"the initial segment of {type(model.neuron).__name__} is unknown")
    if beyond := [name for name in features(model) if name not in ("weight", "shunt")]:
        raise no_theory(f"the initial segment is that of a neuron without {', '.join(beyond)}")
    with in_numpy(not has_tracers(model)):
        segment = xp.asarray(segment_of(model))
        return xp.broadcast_to(xp.where(segment < NEVER, segment, np.inf), model.shape)


def check(model: Model, *, p0: GivenLaw = None) -> None:
    """Raise `NoTheoryError`, with the reason, unless every point of the model has a theory. It solves nothing."""
    concrete(model, "check")
    Request.of(model, p0, 1, Needs()).check_covered()
