"""What the fitters need: the CV and the output rate of many trial models, and the ISI law, with their derivatives."""

import dataclasses
import functools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..model._model import Model, parameters, with_parameters
from ..model._parameters import Parameter
from ._choice import choose, usable_solvers
from ._driver import tolerance
from ._isi_law import NEEDS, ISILaw, law_of
from ._moments import SUMMARY
from ._parts import as_known
from ._solvers import COARSE, FINE, Job, Solver, VoltageSolver
from .numerics._arrays import PyTree, each, in_numpy, xp
from .numerics._loops import in_padded_chunks, jit_quickly, one_blas_thread, standard_promotion

FlatValues = dict[str, Parameter]  # continuous parameters, by their flat names
LEAST_CV = 1e-9  # so that a clock has a logarithm
CLOSED_ERROR = 1e-13
CHUNK = 256  # closed forms that are evaluated at once


class Sloped(NamedTuple):
    """For each model: log CV and log output rate, NaN without an answer; their Jacobian; and their error."""

    logarithms: PyTree
    slopes: PyTree
    error: PyTree


def _filled(job: Job, values: FlatValues) -> Job:
    return job.at(as_known(with_parameters(job.model, values)))


def _logarithms(job: Job, values: FlatValues, stride: np.float64) -> tuple[Array, Array]:
    summary, defect = _filled(job, values).solver(stride).summary()
    return xp.log(xp.stack([xp.maximum(summary.cv, LEAST_CV), 1 / summary.mean])), defect


@jit_quickly(0)
def solver_kernel(names: tuple[str, ...], job: Job, values: FlatValues) -> Sloped:
    """For one model, so that the solver's branches stay branches. The error is only that which no grid removes."""

    def logarithms(free: Array) -> tuple[Array, tuple[Array, Array]]:
        found, defect = _logarithms(job, values | dict(zip(names, free, strict=True)), FINE)
        return found, (found, defect)

    slopes, (found, defect) = jax.jacfwd(logarithms, has_aux=True)(jnp.stack([values[name] for name in names]))
    return Sloped(found, slopes, defect)


@functools.partial(jax.jit, static_argnums=0)
def closed_kernel(names: tuple[str, ...], job: Job, values: FlatValues) -> Sloped:
    """For a batch of models that have closed forms."""
    found = jax.vmap(lambda point: solver_kernel(names, job, point))(values)
    return found._replace(error=jnp.full_like(found.error, CLOSED_ERROR))


@dataclasses.dataclass(frozen=True)
class Slopes:
    """Solves models of the structure `skeleton` in double precision, with derivatives by the parameters `names`."""

    skeleton: Model
    names: tuple[str, ...]
    resolution: float = 1.0

    def finer(self) -> "Slopes | None":
        """The same on grids twice as fine, if there are any."""
        model = as_known(self.skeleton)
        finest = usable_solvers(model, SUMMARY.needs)[-1].finest(model)
        return dataclasses.replace(self, resolution=2 * self.resolution) if self.resolution < finest else None

    @standard_promotion()
    def at(self, values: FlatValues, checked: bool) -> Sloped:
        """For flat arrays of `values`. If `checked`, the error includes the change on half the grids."""
        count = len(values[self.names[0]])
        found = Sloped(np.zeros((count, 2)), np.zeros((count, 2, len(self.names))), np.full(count, np.inf))
        with jax.enable_x64(True):
            choice = choose(as_known(with_parameters(self.skeleton, values)), SUMMARY.needs)
            for method, points in choice.points.items():
                points = points | choice.borrowed_slope if method is VoltageSolver else points & ~choice.borrowed_slope
                if (wanted := np.asarray(points & choice.covered)).any():
                    some = {name: value[wanted] for name, value in values.items()}
                    solved = self._solved(method, some)
                    found.logarithms[wanted], found.slopes[wanted], found.error[wanted] = solved
                    if checked and not method.is_exact:
                        found.error[wanted] += np.abs(self._coarse(method, some) - solved.logarithms).max(-1)
            found.logarithms[~(found.error <= tolerance())] = np.nan
        return found

    @in_numpy()
    @one_blas_thread
    def _coarse(self, method: type[Solver], values: FlatValues) -> np.ndarray:
        job = Job(self.skeleton, None, method, self.resolution)
        return each(lambda point: _logarithms(job, point, COARSE)[0], values)

    def _solved(self, method: type[Solver], values: FlatValues) -> Sloped:
        job = Job(self.skeleton, None, method, self.resolution)
        if method.is_exact:
            return in_padded_chunks(functools.partial(closed_kernel, self.names, job), CHUNK, values)

        @standard_promotion()  # a thread has settings of its own
        def solve(row: tuple[np.float64, ...]) -> Sloped:
            with jax.enable_x64(True):
                return jax.device_get(solver_kernel(self.names, job, dict(zip(values, row, strict=True))))

        first, *others = zip(*values.values(), strict=True)
        results = [solve(first)]  # alone, since it may compile
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            results += pool.map(solve, others)
        return Sloped(*map(np.stack, zip(*results, strict=True)))


@jit_quickly()
def _law_with_slope(job: Job, direction: FlatValues) -> tuple[ISILaw, ISILaw]:
    values = {name: value for name, value in parameters(job.model).items() if name in direction}
    return jax.jvp(lambda values: law_of(_filled(job, values)), (values,), (direction,))


@standard_promotion()
def law_with_slope(model: Model, direction: FlatValues) -> tuple[ISILaw, ISILaw]:
    """`isi_law`, and its derivative along a `direction` in the parameters. Only the chosen solver is compiled."""
    method = next(method for method, chosen in choose(as_known(model), NEEDS).points.items() if chosen)
    return _law_with_slope(Job(model, None, method, 1.0), direction)
