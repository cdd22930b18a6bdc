"""The stationary time to live of the impulse in the line, f(s) = g(s) + a·δ(s − Δ), as a fixed point."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._errors import BadValueError
from ..model._fields import as_count
from ..model._model import Model
from ._driver import evaluate
from ._request import Request
from ._running import Estimate, Statistic
from ._solvers import Needs, Solver
from .cycle._cycle import AnyProblem
from .numerics._arrays import is_plain, stop_gradient, while_loop, xp
from .numerics._lattice import Lattice
from .numerics._linear import dot
from .numerics._loops import one_at_a_time, returns_jax
from .numerics._quadrature import epsilon, interpolate, sized
from .renewal._lif import Leaky
from .renewal._supplied import GivenLaw

CELLS = 64  # at whose midpoints g is given
NODES = 16 * CELLS  # of the lattice


class TimeToLive(NamedTuple):
    """f(s) at the start of an ISI. Each field has the model's shape; `s` and `density` have one more axis."""

    s: Array  # seconds: the midpoints of equal cells from 0 to Δ − r, beyond which g is 0
    density: Array  # g(s), per second, without the atoms that a drive above threshold adds
    ttl_atom: Array  # a
    condition: Array  # the left side of A (34); below 1 the mapping is a proven contraction
    steps: Array  # of the iteration
    residual: Array  # the most that one more step would change g, as a share of its peak
    converged: Array  # whether g is the fixed point, by either way
    direct: Array  # whether the steps ran out, so that the renewal equation was solved directly
    error: Array  # of the grids, estimated: the relative error of a, plus the integral of the error of g


class _Mapping(NamedTuple):
    """A (33), (Mg)(x) = (p⁰ ∗ g)(x) + p⁰(x)·(1 − ∫g), on lattice weights in x = Δ − r − s."""

    lattice: Lattice
    window: Array
    free: Array  # p⁰ less refractoriness
    kernel: Array  # the spectrum of p⁰

    def mass(self, g: Array) -> Array:
        return self.lattice.within(g, self.window)

    def __call__(self, g: Array) -> Array:
        return self.lattice.weights(self.lattice.spectrum(g) * self.kernel) + self.free * (1 - self.mass(g))

    def solve(self, source: Array) -> Array:
        """The g for which g − p⁰ ∗ g + p⁰·∫g = `source`, by the renewal series A (36, 37)."""
        series, renewals = (
            self.lattice.weights(self.lattice.spectrum(part) / (1 - self.kernel)) for part in (source, self.free)
        )
        factors = self.lattice.factors(self.window)
        return series - renewals * dot(series, factors) / (1 + dot(renewals, factors))


def _change(old: Array, new: Array, inside: Array) -> Array:
    peak = xp.abs(new * inside).max()
    return xp.abs((new - old) * inside).max() / xp.where(peak > 0, peak, 1)


def _free_weights(problem: AnyProblem, size: int) -> Array:
    """p⁰ on the lattice. Under `vmap`, LIF's integral equation keeps a loop, so that a delay within Tₙ skips it."""

    def weights(problem: AnyProblem) -> Array:
        return problem.arrival(problem.lattice(size)).free[0, 0]

    if is_plain() or not isinstance(getattr(problem, "neuron", None), Leaky):
        return weights(problem)
    return one_at_a_time(weights, xp.asarray(True), jax.tree.map(xp.asarray, problem))


def _fixed_point(solver: Solver, cells: int, max_steps: Array) -> Estimate:
    problem, window = solver.problem, solver.problem.window
    size = sized(problem.resolution, NODES)
    max_steps = xp.where(problem.stride > 1, 0, max_steps)  # the check on the coarse grids solves directly
    lattice = problem.lattice(size)
    span, free = xp.maximum(window, lattice.least), _free_weights(problem, size)
    mapping = _Mapping(lattice, window, free, lattice.spectrum(free) * lattice.shift(problem.refractory))
    frozen, inside = stop_gradient(mapping), lattice.nodes <= span + lattice.step
    places = (np.arange(cells, 0, -1) - 0.5) / cells

    def density(weights: Array, x: Array) -> Array:
        return xp.where(window > 0, xp.maximum(interpolate(weights, x / lattice.step), 0) / lattice.step, 0)

    highest = density(mapping.free, span * np.linspace(0.5 / cells, 1, size)).max()
    condition = mapping.mass(mapping.free) + (window + problem.refractory) * highest

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        _, steps, change = state
        return (steps < max_steps) & (change > tolerance)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        g, steps, _ = state
        following = frozen(g)
        return following, steps + 1, _change(g, following, inside)

    tolerance = epsilon() ** 0.7  # somewhat above the rounding of the transforms
    start = xp.zeros(size), xp.zeros((), int), xp.full((), xp.inf, float)
    iterated, steps, change = while_loop(unfinished, advance, start)
    direct = ~(change <= tolerance)
    found = xp.where(direct, frozen.solve(frozen.free), iterated)
    g = found
    if not is_plain():  # the gradient of the fixed point, whatever the steps that led there
        g = jax.lax.custom_root(lambda g: g - mapping(g), found, lambda _, g: g, lambda _, b: frozen.solve(b))

    ttl_atom, residual = 1 - mapping.mass(g), _change(found, frozen(found), inside)
    quiet_spikes, miscount = problem.quiet_spikes(lattice)  # those that no impulse reached are atoms of g
    smooth = density(g - ttl_atom * quiet_spikes, span * places)
    s, converged = xp.maximum(window, 0) * (1 - places), residual <= epsilon() ** 0.45
    defect = problem.defect() + ttl_atom * xp.abs(miscount) + 16 * epsilon()
    rate = problem.rate
    values = TimeToLive(s / rate, smooth * rate, ttl_atom, condition, steps, residual, converged, direct, defect)
    # The error is the relative one of a, plus that of g times the width of a cell. The last cell may hold a pole.
    scale = xp.append(ttl_atom, xp.full(cells - 1, 1 / (2 * s[0])))
    return Estimate(values, scale, defect, compared=xp.append(ttl_atom, smooth[:-1]))


@returns_jax
def time_to_live(model: Model, max_steps: int = 200, *, p0: GivenLaw = None, resolution: float = 1) -> TimeToLive:
    """The law of the time that the impulse in the line has left when an ISI starts (A 30–37).

    The mapping is iterated from g = 0, also where condition (34) fails, which is sufficient but not necessary. Where
    `max_steps` are too few, the renewal equation is solved directly. Gradients are implicit, so the same either way.
    """
    request = Request.of(model, p0, resolution, Needs(poisson_only="time_to_live", by_time_to_live=True))
    steps = np.asarray(int(as_count("max_steps", max_steps, 0, 10**6)))
    if model.feedback is None:
        raise BadValueError("a time to live needs a model with feedback; add Inhibitory(delay) or Excitatory(delay)")
    request.check_covered()
    cells, swept = sized(request.resolution, CELLS), bool(model.shape)
    statistic = Statistic(_fixed_point, (cells,), compiled=swept, batched=True, summed=True)
    answer = evaluate(statistic, request, steps)
    return answer._replace(values=answer.values._replace(error=answer.error)).checked()
