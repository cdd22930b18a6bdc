"""Where to put the cells in the depth. Any mesh gives the right limit; a good one gets there with few cells."""

from typing import NamedTuple

import numpy as np
from jax import Array

from ..numerics._arrays import scan, stop_gradient, xp
from ..numerics._linear import dot
from ..numerics._quadrature import NEVER, rounded_up
from ._membrane import Membrane

SPREADS = 7  # standard deviations of the voltage, below which the neuron is never found
DECAYS = 22  # lengths of an exponential tail, likewise
NARROW = 0.004  # jumps; a bend this close to an edge needs none of its own, unless it is the first
LAYERS = 4  # the first bends, whose boundary layers get cells of their own
# The weights in the monitor function of `edges_of`. They affect only how many cells an accuracy takes.
TAIL_WEIGHT = 0.08  # of each factor of e in the depth, so that the rarely visited tail gets some cells
LAYER_WEIGHT, LAYER_FALL = 0.3, 0.6  # of the first boundary layer, and the factor for each further one
LAYER_REACH = 6  # a layer's cells reach this many times as far as the solution takes to relax


def tail_length(membrane: Membrane) -> Array:
    """The depth D/v over which the chance to be that deep falls by e, for a neuron with inhibition and no leak.

    v is the mean drift toward threshold and D the diffusion constant. The estimate errs on the long side.
    """
    assert membrane.inhibition is not None
    (rate, weight), up = membrane.inhibition, membrane.stage_rate / membrane.phases * membrane.jump
    spread = (up * membrane.jump + rate * weight**2) * (1 if membrane.exponential else 0.5)
    return spread / xp.maximum(up - rate * weight, 1e-3 * up)


def _ripple(membrane: Membrane, level: Array | float, time: Array | float) -> Array:
    """How much the voltage still clusters at whole jumps from the reset, from 0 to 1, at a depth or after a time.

    The solution then has steps one jump apart. The leak between two impulses blurs them, and so does inhibition.
    """
    rate, weight = membrane.inhibition or (0.0, 0.0)
    tau, target = membrane.leak or (np.inf, 0.0)
    way, up = xp.maximum(membrane.reset - level, 0), membrane.stage_rate / membrane.phases * membrane.jump
    drift = (membrane.reset - way * np.linspace(1 / 32, 31 / 32, 16) - target) / tau
    turn = 2 * np.pi / membrane.jump
    blurring = membrane.stage_rate / 2 * xp.log1p((turn * drift / membrane.stage_rate) ** 2)
    blurring += rate * (1 - xp.cos(turn * weight))
    speed = xp.maximum(up - rate * weight + drift, 0.1 * up)
    return xp.exp(-xp.minimum(way * (blurring / speed).mean(), time * blurring.mean()))


def lost_ripple(membrane: Membrane, edges: Array, level: Array | float = 0.0, time: Array | float = NEVER) -> Array:
    """The `_ripple`, if a cell between the reset and the `level` is too wide to carry it, and else 0.

    Such a cell smooths it away at every degree, so the check at a lower degree does not show this error. A cell is
    too wide at 1.5 jumps, or at 0.9 if there are more than 8 sharp steps.
    """
    if membrane.exponential:
        return xp.zeros(())
    membrane, edges, level, time = stop_gradient((membrane, edges, level, time))
    ripple, steps = _ripple(membrane, level, time), membrane.reset / membrane.jump
    sharp = (ripple > 0.5) & (membrane.reset - level > 8 * membrane.jump)  # many sharp steps need two cells each
    wide = xp.diff(edges) > xp.where(sharp, 0.9, 1.5) * membrane.jump
    wide &= (edges[1:] > level) & (edges[:-1] < membrane.reset - membrane.jump)
    impulses = membrane.stage_rate / membrane.phases * membrane.crossing(membrane.reset)
    return wide.any() * ripple * xp.minimum(impulses / steps, 1) ** 4  # a drive may fire it before the steps form


class Depths(NamedTuple):
    usual: Array  # the depth down to which the neuron is usually found,
    floor: Array  # and that below which it never is


def extent_of(membrane: Membrane) -> Depths:
    usual, reach = membrane.reset, xp.zeros(())
    deepest = usual if membrane.leak is None else xp.maximum(usual, membrane.leak.target)
    rate, weight = membrane.inhibition or (0.0, 0.0)
    if membrane.leak is not None:
        tau, target = membrane.leak
        up, moment = membrane.stage_rate / membrane.phases * membrane.jump, 1 if membrane.exponential else 0.5
        spread = xp.sqrt(moment * tau * (up * membrane.jump + rate * weight**2))
        mean = target + tau * (rate * weight - up)
        usual = xp.maximum(usual, xp.minimum(mean + spread, deepest + tau * rate * weight))
        if membrane.inhibition is not None:
            deepest = xp.maximum(membrane.reset, mean)
            reach = SPREADS * spread + (DECAYS if membrane.exponential else SPREADS) * weight
            reach = xp.maximum(reach, target - deepest)
    elif membrane.inhibition is not None:
        reach = DECAYS * tail_length(membrane) + weight
    if membrane.kick is not None and not membrane.excitatory:
        usual = xp.maximum(usual, (usual + membrane.kick(usual)) / 2)
        deepest = xp.maximum(deepest, membrane.kick(deepest))
    return Depths(usual, deepest + reach)


def _bends(membrane: Membrane, most: int) -> tuple[Array, np.ndarray]:
    """The depths at which the solution bends, and the number of impulses that each bend lies from the threshold."""
    ups = np.arange(1 if membrane.exponential else most, dtype=float)
    depths, orders = [ups * membrane.jump], [ups]
    if membrane.inhibition is not None:
        for downs in (1, 2, 3):
            depths.append(ups[1:7] * membrane.jump - downs * membrane.inhibition.weight)
            orders.append(ups[1:7] + downs)
    if membrane.excitatory and membrane.kick is not None:
        depths.append(ups[:3] * membrane.jump - membrane.kick.shift)
        orders.append(ups[:3] + 0.5)
    if membrane.leak is not None and not membrane.moves and not membrane.exponential:
        # The neuron waits at one point, which a narrow cell keeps sharp, and its density jumps where that leads.
        depths.append(membrane.reset - (np.array([0, 0, 1, 2]) + NARROW * np.array([-3, 1, 1, 1])) * membrane.jump)
        orders.append(np.array([1.1, 1.2, 1.3, 2.3]))
    return xp.concatenate(depths), np.concatenate(orders)


def edges_of(membrane: Membrane, cells: int, extent: Depths | None = None) -> Array:
    """Each new edge goes to the sharpest bend that has none, or halves the cell that needs it most.

    A bend that lies n impulses from the threshold competes with the weight 2·sharpnessⁿ, where the sharpness, from 0.5
    to 0.95, is what the leak leaves of it between two impulses. A cell is halved slightly off centre, so that its new
    edge meets no round depth. The choices are discrete, so the edges move with the bends alone, and gradients follow
    them exactly.
    """
    bends, orders = _bends(membrane, 2 * cells // 3)
    fixed, places = stop_gradient((membrane, bends))
    usual, floor = extent or extent_of(fixed)
    floor = rounded_up(1.001 * floor, 4)
    if fixed.leak is None:
        layers, sharpness = None, xp.asarray(0.9)
    else:  # beyond a bend, seen from the target, the solution relaxes as a power of the distance to the target
        tau, target = fixed.leak
        layers = fixed.jump * np.arange(1 if fixed.exponential else LAYERS)
        away = xp.where(xp.abs(layers - target) > fixed.slack, layers - target, -1e-3 * usual)
        impulses = tau * fixed.loss
        steepness = xp.maximum(impulses, 1) / LAYER_REACH
        heights = xp.sign(away) * LAYER_WEIGHT * LAYER_FALL ** np.arange(len(layers))
        sharpness = 0.5 + 0.45 * fixed.jump / (fixed.jump + 4 * xp.abs(places - target) / (1 + impulses))

    def monitor(depth: Array) -> Array:
        """M(x) = arctan(x/usual) + a·log(x + jump) + Σ bₖ (1 − e^(−zₖ)). The cell over which it rises most is split.

        The terms put cells at the usual depths, in the tail, and in the boundary layer behind each of the first bends,
        where zₖ is the distance from the bend in reaches of its layer.
        """
        total = xp.arctan(depth / usual) + TAIL_WEIGHT * xp.log(depth + fixed.jump)
        if layers is None:
            return total
        beyond = xp.log1p(xp.maximum((depth[:, None] - layers) / away, 0))
        return total - (xp.expm1(-steepness * beyond) * heights).sum(-1)

    weights = xp.where((places > 0) & (places < floor), 2 * sharpness**orders, 0)
    nearest = np.where(orders == 1, 1e-5, 1.5 * NARROW) * fixed.jump  # that an edge may be to a bend that needs its own
    before = np.maximum(np.arange(cells + 1) - 1, 0)

    anchors = xp.append(places, floor)
    single = xp.eye(len(anchors))

    def split(shares: Array, _: None) -> tuple[Array, None]:
        """Each edge is a row of shares of the `anchors`. The spare edges lie on the floor."""
        edges = dot(shares, anchors)
        levels = monitor(edges)
        needs = levels[1:] - levels[:-1]
        claims = xp.where(xp.abs(places - edges[:, None]).min(0) > nearest, weights, 0)
        cell, bend = needs.argmax(), claims.argmax()
        new = xp.where(claims[bend] > needs[cell], single[bend], 0.51 * shares[cell] + 0.49 * shares[cell + 1])
        lower = (edges < dot(new, anchors))[:, None]
        return xp.where(lower, shares, xp.where(lower[before], new, shares[before])), None

    shares = scan(split, single[-1] * (np.arange(cells + 1) > 0)[:, None], length=cells - 1)[0]
    return dot(shares, xp.append(bends, floor))
