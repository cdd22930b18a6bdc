"""The two local searches, each on a batch of trials: Gauss–Newton onto the targets, and L-BFGS along them.

Both keep a trust radius for every trial and take a step only if it helps, so there is no learning rate.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ...model._parameters import Mask
from ._trials import Surface, Trials, changed, jacobian, met, miss, residuals, usable

# The value of each trial, and its gradient by x.
Objective = Callable[[Trials], tuple[np.ndarray, np.ndarray]]

MOST_STEPS = 100
FIRST_RADIUS = 0.25  # in x. It grows to twice a step that helps, and shrinks to a quarter of one that does not
EXACT = 1e-12  # a residual, a slope or a singular value below this is rounding
STALLED = 1e-4  # the relative progress below which a target is out of this trial's reach
DAMPINGS = np.append(0, np.geomspace(1e-12, 1, 25))  # the μ that are tried, as shares of one that is sure to suffice
MEMORY = 6  # the steps that L-BFGS remembers
CHUNK = 256  # trials in one call of `lbfgs_kernel`, so that one compilation serves batches of every size


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def _leaving(trials: Trials, direction: np.ndarray) -> np.ndarray:
    """The coordinates in which a step would leave the box at once."""
    return np.where(direction < 0, trials["x"] <= trials["lower"], (trials["x"] >= trials["upper"]) & (direction > 0))


def newton_step(trials: Trials, radius: np.ndarray, pinned: Mask = False) -> np.ndarray:
    """−(JᵀJ + μ)⁺Jᵀr with the least damping μ that keeps it within `radius`, and within the box."""
    slopes, residual = jacobian(trials), residuals(trials)
    downhill = -np.einsum("tsx,ts->tx", slopes, residual)
    pinned = pinned | (trials["lower"] == trials["upper"]) | _leaving(trials, downhill)
    u, singular, v = np.linalg.svd(slopes * ~pinned[:, None], full_matrices=False)
    pull = np.einsum("tsk,ts->tk", u, residual) * np.where(singular > EXACT, singular, 0)
    damping = DAMPINGS[:, None] * (_length(pull) / radius)
    sizes = pull / (np.maximum(singular, EXACT) ** 2 + damping[..., None])
    least = np.argmax(_length(sizes) <= radius * (1 + 1e-9), axis=0)
    step = -np.einsum("tkx,tk->tx", v, sizes[least, np.arange(len(trials))]) * ~pinned
    leaving = _leaving(trials, step)
    return newton_step(trials, radius, pinned | leaving) if leaving.any() else step


def _moved(trials: Trials, step: np.ndarray) -> Trials:
    return changed(trials, x=np.clip(trials["x"] + step, trials["lower"], trials["upper"]))


def solve(
    surface: Surface, trials: Trials, pinned: Mask = False, within: float = EXACT, radius: float = FIRST_RADIUS
) -> Trials:
    """Gauss–Newton in the coordinates that are not `pinned`, until |r| ≤ `within` + noise, or |r| stops falling."""
    trials, pinned = trials.copy(), np.broadcast_to(pinned, trials["x"].shape)
    radii, active = np.full(len(trials), radius), usable(trials)
    for _ in range(MOST_STEPS):
        active &= (np.abs(residuals(trials)) > within + trials["y_stderr"]).any(-1)
        if not (rows := np.flatnonzero(active)).size:
            break
        step = newton_step(trials[rows], radii[rows], pinned[rows])
        active[rows] = moving = _length(step) > 0
        rows, step = rows[moving], step[moving]
        tried = surface.at(_moved(trials[rows], step))
        progress, length = 1 - miss(tried) / miss(trials[rows]), _length(step)
        better = progress > 0
        trials[rows[better]] = tried[better]
        radii[rows] = np.where(better, np.maximum(radii[rows], 2 * length), length / 4)
        active[rows] = (np.abs(progress) > STALLED) & (better | (radii[rows] > surface.finest))
    return trials


class Slope(NamedTuple):
    """An objective on the set where the targets are met."""

    value: np.ndarray  # corrected, to first order, for the residuals that are left
    gradient: np.ndarray
    tangent: np.ndarray  # projects a step onto that set and the bounds that hold the trial back


def slope_of(objective: Objective, trials: Trials) -> Slope:
    """With the objective f and its gradient g: the value f − gᵀJ⁺r, the tangent 1 − J⁺J, and g projected by that."""
    value, gradient = objective(trials)
    gradient, pinned = np.nan_to_num(gradient), trials["lower"] == trials["upper"]
    while True:
        slopes = jacobian(trials) * ~pinned[:, None]
        inverse = np.linalg.pinv(slopes, 1e-9) if slopes.any() else slopes.swapaxes(1, 2)
        tangent = (np.eye(pinned.shape[1]) - inverse @ slopes) * ~pinned[:, None] * ~pinned[..., None]
        along = np.einsum("txy,ty->tx", tangent, gradient)
        if not (leaving := _leaving(trials, -along)).any():
            value = value - np.einsum("tx,txs,ts->t", gradient, inverse, residuals(trials))
            return Slope(np.where(usable(trials), value, np.inf), np.where(np.abs(along) > EXACT, along, 0), tangent)
        pinned = pinned | leaving


@jax.jit
@jax.vmap
def lbfgs_kernel(points: Array, gradients: Array) -> Array:
    """The quasi-Newton step from the last of a trial's recent `points`."""
    import optax  # here, since most fits to targets end without it

    lbfgs = optax.scale_by_lbfgs(MEMORY)

    def remember(state: optax.OptState, past: tuple[Array, Array]) -> tuple[optax.OptState, optax.Updates]:
        direction, state = lbfgs.update(past[1], state, past[0])
        return state, direction

    return -jax.lax.scan(remember, lbfgs.init(points[0]), (points, gradients))[1][-1]


def _lbfgs_steps(history: np.ndarray) -> np.ndarray:
    """`history[trial]` holds a trial's recent points and their gradients. The last chunk is filled with repeats."""
    padded = np.concatenate([history, np.repeat(history[-1:], -len(history) % CHUNK, axis=0)])
    with jax.enable_x64(True):
        steps = [lbfgs_kernel(chunk[:, 0], chunk[:, 1]) for chunk in np.split(padded, len(padded) // CHUNK)]
    return np.concatenate(steps)[: len(history)]


def _descent_step(trials: Trials, slope: Slope, history: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """By L-BFGS where the history shows a minimum ahead, and else straight downhill; cut at `radius` and the box."""
    step = np.einsum("txy,ty->tx", slope.tangent, _lbfgs_steps(history))
    moved, turned = np.moveaxis(history[:, :, -1] - history[:, :, -2], 1, 0)
    sound = ((moved * turned).sum(-1) > 0) & ((step * slope.gradient).sum(-1) < 0) & ~_leaving(trials, step).any(-1)
    step = np.where(sound[:, None], step, -slope.gradient)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.minimum(radius / _length(step), np.where(sound, 1, np.inf))
        room = np.where(step == 0, np.inf, (np.where(step < 0, trials["lower"], trials["upper"]) - trials["x"]) / step)
        return np.where(step == 0, 0, step * np.minimum(share, room.min(-1) * (1 + 1e-9) + 1e-15)[:, None])


def minimise(objective: Objective, surface: Surface, trials: Trials) -> Trials:
    """A local minimum among the models that meet the targets. Each step is followed by a return to them."""
    trials = solve(surface, trials)
    slope, radii, active = slope_of(objective, trials), np.full(len(trials), FIRST_RADIUS), met(trials)
    history = np.repeat(np.stack([trials["x"], slope.gradient], 1)[:, :, None], MEMORY + 1, axis=2)
    for _ in range(MOST_STEPS):
        active &= slope.gradient.any(-1)
        if not (rows := np.flatnonzero(active)).size:
            break
        step = _descent_step(trials[rows], Slope(*(part[rows] for part in slope)), history[rows], radii[rows])
        tried = _moved(trials[rows], step)
        on_bound = (tried["x"] == tried["lower"]) | (tried["x"] == tried["upper"])
        active[rows] = moving = (_length(step) > surface.finest) | (on_bound & (step != 0)).any(-1)
        rows, step = rows[moving], step[moving]
        tried = solve(surface, surface.at(tried[moving]), on_bound[moving])
        new = slope_of(objective, tried)
        better = met(tried) & (new.value <= slope.value[rows] + 1e-15)
        promise, length = -(step * slope.gradient[rows]).sum(-1), _length(step)
        radii[rows] = np.where(better, np.maximum(radii[rows], 2 * length), length / 4)
        active[rows] = np.where(better, promise > 1e-15, (promise > 1e-11) & (radii[rows] > surface.finest))
        rows = rows[better]
        for part, update in zip((trials, *slope), (tried, *new), strict=True):
            part[rows] = update[better]
        history[rows] = np.roll(history[rows], -1, axis=2)
        history[rows, :, -1] = np.stack([trials["x"][rows], slope.gradient[rows]], 1)
    return changed(trials, unfinished=active)
