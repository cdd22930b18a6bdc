"""The one interface of the closed forms, the renewal solver and the voltage solver, and which models each takes."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from ..model._features import features
from ..model._model import Model, excites_itself
from ..model._neurons import LIF, Binding, has_voltage, impulses_to_fire
from ..model._parameters import Mask, Parameter
from ._parts import NEURONS
from .cycle._cycle import (
    AnyProblem,
    Covariances,
    IsiMoments,
    IsiSummary,
    Posed,
    Power,
    covariances,
    isi_moments,
    power,
    starting_phases,
    summary,
)
from .cycle._history import AnyLaw
from .cycle._pairs import local_variations
from .numerics._arrays import Struct, xp
from .numerics._quadrature import NEVER, epsilon
from .renewal._closed_forms import closed_summary
from .renewal._law import RenewalLaw
from .renewal._lif import leaky_segment
from .renewal._problem import RenewalProblem
from .renewal._stream import erlang_stages
from .renewal._supplied import DensityFormula, FreeLaw
from .voltage._law import VoltageLaw
from .voltage._problem import VoltageProblem

# Of the grids that give the answer, and of those that check it. Not an array: JAX would keep its first precision.
FINE, COARSE = np.float64(1), np.float64(2)
MOST_PHASES = 6  # the voltage solver's cost grows as the cube of their number
FEW_IMPULSES = 3  # up to so many, the renewal solver is the more accurate for LIF; phases make it the faster for more
MOST_RUNGS = 128  # impulses of the perfect integrator that the voltage solver follows without being refined


class Needs(NamedTuple):
    """What a call asks of a solver."""

    supplied: bool = False  # to take the law without feedback from `p0`
    only_summary: bool = False  # nothing but the mean, the CV and the two atoms
    every_delay: bool = False  # the law for any time to live, also beyond the model's delay
    poisson_only: str | None = None  # the name of a caller that cannot follow the phase of an Erlang input
    by_time_to_live: bool = False  # whether that caller takes the time to live for all that an ISI hands on


Problem = TypeVar("Problem", bound=Posed)
Law = TypeVar("Law")


class Solver(Struct, Generic[Problem, Law]):
    """One point of a model on one set of grids. The class methods take a sweep, and say which points it can solve."""

    problem: Problem
    refractory: Array  # in seconds, so that a time at the delay is scaled exactly as the window is

    pose: ClassVar[Callable[..., Any]]  # from a model, Δ − r in seconds or None, p⁰, a stride and a resolution
    is_exact: ClassVar[bool] = False  # it has no grids, and its formulas take a whole sweep at once
    has_large_matrices: ClassVar[bool] = False  # so it takes one point at a time, and gradients in reverse mode
    overstates_densities: ClassVar[float] = 1.0  # the factor by which its check exceeds the true error of a density

    @classmethod
    @abc.abstractmethod
    def obstacle(cls, model: Model, needs: Needs) -> str | None:
        """Why it takes no model of this structure, whatever the values; None if it takes some."""

    @classmethod
    def holds(cls, model: Model, needs: Needs) -> Mask:
        """Where its equations are valid, for a structure without an obstacle."""
        return np.True_

    @classmethod
    def gives_way(cls, model: Model, needs: Needs) -> Mask:
        """Where a later solver is the better, if there is one."""
        return np.False_

    @classmethod
    def finest(cls, model: Model) -> float:
        """The finest resolution that is tried unasked."""
        return 4

    @abc.abstractmethod
    def law(self) -> Law:
        """The law of an ISI."""

    @abc.abstractmethod
    def isi_moments(self, order: int) -> IsiMoments: ...

    @abc.abstractmethod
    def covariances(self, lags: int) -> Covariances: ...

    @abc.abstractmethod
    def power(self, omegas: Array) -> Power: ...

    @abc.abstractmethod
    def local_variations(self) -> tuple[Array, Array | float]:
        """CV2 and LV, and the part of their error that coarser grids do not show."""

    def lost_peaks(self, law: Law, y: Array, cumulative: bool) -> Array | float:
        """The error of the stationary law at the times y that coarser grids do not show, beyond the law's `defect`."""
        return 0.0

    def summary(self) -> tuple[IsiSummary, Array]:
        """The summary, and the part of its relative error that coarser grids do not show."""
        return summary(self.problem, self.isi_moments(2))


class CycleSolver(Solver[AnyProblem, AnyLaw]):
    """It finds p(t | s), the law of an ISI given the time to live, and the train follows by sums over a cycle."""

    def isi_moments(self, order: int) -> IsiMoments:
        return isi_moments(self.problem, order)

    def covariances(self, lags: int) -> Covariances:
        return covariances(self.problem, lags)

    def power(self, omegas: Array) -> Power:
        return power(self.problem, omegas)

    def local_variations(self) -> tuple[Array, Array | float]:
        law = self.law()
        return local_variations(law, self.problem.stride, self.problem.resolution), law.unfollowed()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Job:
    """A model, or a sweep, with the solver that is to solve it."""

    model: Model
    p0: FreeLaw | None
    method: type[Solver] = dataclasses.field(metadata={"static": True})
    resolution: float = dataclasses.field(metadata={"static": True})

    @property
    def closes_over_tracers(self) -> bool:
        """Whether p⁰ holds traced values that are no leaves, which neither NumPy nor a custom rule can follow."""
        return isinstance(self.p0, DensityFormula) and self.p0.traced

    def at(self, model: Model) -> "Job":
        return dataclasses.replace(self, model=model)

    def solver(self, stride: Parameter) -> Solver:
        """For one point. With a `stride` of 2 it is on half the grids, in arrays of the same shapes."""
        window = None
        if self.model.feedback is not None:  # at Δ = 0 the window Δ − r cannot shrink, so it has no gradient in r
            delay, r = self.model.feedback.delay, self.model.neuron.refractory
            window = xp.where((delay == 0) & (r == 0), delay, delay - r)
        problem = self.method.pose(self.model, window, self.p0, xp.asarray(stride, float), self.resolution)
        return self.method(problem, self.model.neuron.refractory)


def segment_of(model: Model) -> Parameter:
    """The initial segment Tₙ in seconds of a built-in neuron, or `NEVER`."""
    neuron = model.neuron
    if isinstance(neuron, LIF):
        return leaky_segment(neuron.tau, neuron.threshold / neuron.jump, impulses_to_fire(neuron))
    return neuron.tau if isinstance(neuron, Binding) and neuron.threshold > 1 else NEVER


class RenewalSolver(CycleSolver):
    """The papers' neurons, or a supplied p⁰, under any input whose intervals are independent."""

    problem: RenewalProblem

    pose = RenewalProblem.of

    @classmethod
    def obstacle(cls, model: Model, needs: Needs) -> str | None:
        if beyond := features(model):
            return f"{', '.join(beyond)} cannot be included"
        if not needs.supplied and isinstance(model.neuron, Binding) and model.neuron.threshold > 2:
            reason = f"the ISI law of a binding neuron of threshold {model.neuron.threshold} is unknown"
            return f"{reason}, unless it is passed to jaxfb.theory as p0"
        return None

    @classmethod
    def excitatory_cases(cls, model: Model, needs: Needs) -> tuple[Mask, Mask]:
        """Where it holds for an excitatory line: with a range of delays, and with Δ = r but no longer delay."""
        assert model.feedback is not None
        window, poisson = model.feedback.delay - model.neuron.refractory, erlang_stages(model.input) == 1
        needed = impulses_to_fire(model.neuron) if type(model.neuron) in NEURONS else None
        at_recovery = (window == 0) & (poisson | (model.neuron.refractory == 0)) & (needed is None or needed > 1)
        if needed is None or not poisson:
            return window < 0, at_recovery
        if isinstance(model.neuron, Binding) and not needs.supplied:
            return np.True_, np.False_
        within = (needed == 2) & (window <= segment_of(model) + 4 * epsilon() * model.feedback.delay)  # paper E
        return (window < 0) | within, at_recovery & ~within

    @classmethod
    def holds(cls, model: Model, needs: Needs) -> Mask:
        if needs.every_delay or not excites_itself(model):
            return np.True_
        in_range, at_recovery = cls.excitatory_cases(model, needs)
        return in_range | at_recovery

    @classmethod
    def gives_way(cls, model: Model, needs: Needs) -> Mask:
        if needs.every_delay and excites_itself(model):
            return np.True_
        return _takes_many_impulses(model) & ~outgrows_cells(model) if isinstance(model.neuron, LIF) else np.False_

    def law(self) -> AnyLaw:
        return RenewalLaw.of(self.problem)


class ClosedForms(RenewalSolver):
    """The papers' formulas for the summary: without refractoriness for Δ ≤ T₂, or where feedback has no effect."""

    is_exact: ClassVar[bool] = True

    @classmethod
    def obstacle(cls, model: Model, needs: Needs) -> str | None:
        stages = (1,) if excites_itself(model) else (1, 2)
        known = not needs.supplied and not isinstance(model.neuron, LIF) and erlang_stages(model.input) in stages
        return super().obstacle(model, needs) if known and needs.only_summary else "it has no closed form"

    @classmethod
    def holds(cls, model: Model, needs: Needs) -> Mask:
        r, poisson = model.neuron.refractory, erlang_stages(model.input) == 1
        if model.feedback is None:
            return (r == 0) | poisson
        delay = model.feedback.delay
        return ((delay < r) & poisson) | (
            (r == 0) & (impulses_to_fire(model.neuron) == 2) & (delay <= segment_of(model))
        )

    def summary(self) -> tuple[IsiSummary, Array]:
        found = IsiSummary(*closed_summary(self.problem))
        return found, 16 * epsilon() * (1 + 1 / found.cv**2) + 0 * sum(found)  # NaN unless all are finite


class VoltageSolver(CycleSolver):
    """LIF and the perfect integrator with every argument, under Erlang input."""

    problem: VoltageProblem

    pose = VoltageProblem.of
    has_large_matrices: ClassVar[bool] = True
    overstates_densities: ClassVar[float] = 3.0  # its check is at a lower degree

    @classmethod
    def obstacle(cls, model: Model, needs: Needs) -> str | None:
        """As words that follow "cannot be included"."""
        stages = erlang_stages(model.input)
        if needs.supplied:
            return "with p0"
        if not has_voltage(model.neuron):
            return f"for {type(model.neuron).__name__}"
        if stages is None or stages > MOST_PHASES:
            return f"unless the input is Poisson, or Gamma with an integer shape of at most {MOST_PHASES}"
        return f"in {needs.poisson_only}, unless the input is Poisson" if needs.poisson_only and stages > 1 else None

    @classmethod
    def finest(cls, model: Model) -> float:
        """Each phase of the input multiplies the size of the matrices."""
        return max(4 // _phases(model), 1)

    def law(self) -> AnyLaw:
        return VoltageLaw.of(self.problem, starting_phases(self.problem))


def _phases(model: Model) -> int:
    return erlang_stages(model.input) or 1


def _takes_many_impulses(model: Model) -> Mask:
    return impulses_to_fire(model.neuron) > np.asarray(FEW_IMPULSES * _phases(model) ** 2, float)


def outgrows_cells(model: Model) -> Mask:
    """Where a neuron without further arguments takes more cells than the voltage solver has before it is refined.

    That is so for LIF if its voltage stays near whole jumps. Over n impulses of k phases, the leak spreads the voltage
    by a variance of n³/(3k(λτ)²) squared jumps. The limits on that are where the renewal solver was found the better.
    """
    needed: Parameter = impulses_to_fire(model.neuron)
    if not isinstance(model.neuron, LIF):
        return needed >= MOST_RUNGS
    variance = needed**3 / (3 * _phases(model) * (model.input.rate * model.neuron.tau + 1) ** 2)
    return _takes_many_impulses(model) & ((variance < 0.06) | ((variance < 0.33) & (needed > 10)))
