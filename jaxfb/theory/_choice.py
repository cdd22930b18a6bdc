"""The one place that chooses a solver for each point of a model, and that says why a point has none.

The choice depends on the model's values and on what is asked, and is the same whether or not they are traced.
"""

import functools
import operator
from collections import OrderedDict
from typing import NamedTuple

import jax
import numpy as np

from ..model._features import features, simplified
from ..model._inputs import Input
from ..model._model import Model, excites_itself, lasting_parts, out_of_range
from ..model._neurons import has_voltage
from ..model._parameters import Mask
from ._parts import NoTheoryError, no_theory
from ._solvers import ClosedForms, Needs, RenewalSolver, Solver, VoltageSolver, outgrows_cells
from ._trace_solvers import EarlyTraceSolver, TraceSolver
from .numerics._arrays import in_numpy
from .numerics._loops import frozen, has_tracers, known, numpy_for, rounded
from .renewal._stream import erlang_stages

SOLVERS: tuple[type[Solver], ...] = (ClosedForms, RenewalSolver, VoltageSolver)  # in the order of preference


class Choice(NamedTuple):
    """Masks in the model's shape. They are NumPy's wherever they depend on no hidden value.

    With an excitatory line at Δ = r, the renewal solver has the value but not the slope toward longer delays.
    """

    points: OrderedDict[type[Solver], Mask]  # those that each solver answers; JAX would sort a plain dict
    covered: Mask  # where there is a solver, and every parameter is in its range
    borrowed_slope: Mask  # where the voltage solver supplies the gradient,
    unknown_slope: Mask  # and where it cannot


def usable_solvers(model: Model, needs: Needs) -> list[type[Solver]]:
    """Those that take some models of this structure. If there is none, it raises `NoTheoryError`."""
    if type(model.input).pdf is Input.pdf or not hasattr(model.input, "rate"):
        raise no_theory(f"the input {type(model.input).__name__} has no density and rate")
    if model.feedback is not None and model.feedback.capacity > 1:
        raise no_theory(f"its line holds {model.feedback.capacity} impulses, and the theory is of a line of capacity 1")
    if lasting_parts(model):
        if reason := TraceSolver.obstacle(model, needs):
            raise no_theory(reason)
        return [EarlyTraceSolver] if model.feedback is None else [EarlyTraceSolver, TraceSolver]
    usable = [solver for solver in SOLVERS if solver.obstacle(model, needs) is None]
    if not usable:
        reason = RenewalSolver.obstacle(model, needs)
        raise no_theory(f"{reason} {VoltageSolver.obstacle(model, needs)}" if features(model) else f"{reason}")
    return usable


def choose(model: Model, needs: Needs) -> Choice:
    """Each point goes to the first solver that holds there and does not give way to a later one."""
    model = frozen(model)
    with in_numpy(not has_tracers(model)):
        return _choose(model, needs)


def _choose(model: Model, needs: Needs) -> Choice:
    valid = ~functools.reduce(operator.or_, out_of_range(model).values(), np.False_)
    model = rounded(model)  # as a traced model is
    usable, points, left = usable_solvers(model, needs), OrderedDict(), np.True_
    for solver in usable:
        takes = left & solver.holds(model, needs)
        if solver is not usable[-1]:
            takes &= ~solver.gives_way(model, needs)
        points[solver], left = takes, left & ~takes

    borrowed = unknown = np.False_
    if RenewalSolver in usable and excites_itself(model) and not needs.every_delay:
        at_recovery = points[RenewalSolver] & RenewalSolver.excitatory_cases(model, needs)[1]
        can_lend = ~outgrows_cells(model) if VoltageSolver in usable else np.False_
        borrowed, unknown = at_recovery & can_lend, at_recovery & ~can_lend
    shape, choice = model.shape, Choice(points, valid & ~left, borrowed, unknown)
    return jax.tree.map(lambda mask: numpy_for(mask).broadcast_to(mask, shape), choice)


def as_solved(model: Model, needs: Needs) -> Model:
    """The model without arguments that change nothing, such as a reset of 0, if it has an answer only that way.

    Otherwise they stay, since they could not be left out of the same model when it is traced.
    """
    plain = simplified(model)
    if features(plain) == features(model) or VoltageSolver.obstacle(model, needs):
        return plain
    outgrown = None if features(plain) else known(outgrows_cells(frozen(plain)))
    return plain if outgrown is not None and outgrown.any() else model


def why_not_covered(model: Model, needs: Needs, missing: np.ndarray) -> NoTheoryError:
    """The error for a model whose `missing` points have no solver. Only excitation makes that depend on values."""
    obstacle = VoltageSolver.obstacle(model, needs)
    if erlang_stages(model.input) == 1:
        reason = f"excitatory feedback with a delay beyond refractory cannot be included {obstacle}"
    elif has_voltage(model.neuron):
        reason = f"excitatory feedback with a delay that is not 0 or below refractory cannot be included {obstacle}"
    else:
        reason = "with excitatory feedback and an input that is not Poisson, the delay must be 0 or below refractory"
    return no_theory(reason + (f", which fails at {missing.sum()} of {missing.size} points" if missing.ndim else ""))
