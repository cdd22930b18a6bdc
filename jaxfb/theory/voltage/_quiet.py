"""The spikes that the drive causes while no impulse comes, and what a lattice gets wrong about them.

From the start of a cycle they come at exact times, the k-th after k·(period + r), with the chance Tᵏ, where T is that
of no impulse within one period. The sums over a cycle therefore step whenever the window Δ − r passes one of those
times, or one at which the effect of the line's impulse steps. A lattice spreads each step over a few nodes, on the
coarse grids as on the fine ones, so their difference does not show it.
"""

from typing import NamedTuple

from jax import Array

from ..numerics._arrays import set_at, stop_gradient, vmap, xp
from ..numerics._lattice import Lattice
from ..numerics._linear import dot, geometric_sums, small_inverse
from ..numerics._quadrature import epsilon
from ..numerics._weights import Effect
from ._membrane import Membrane

FIRES, IS_FIRED = 0, 2  # the places in `Membrane.bends` at which the drive, and the line's impulse, begin to fire
# The slope of a sum changes at a step too. A lattice reads that kink as if the window were off by up to `KINK_SHIFT`
# nodes, which fades as a Gaussian of the width `KINK_REACH` nodes. Both bound what is seen for a neuron without input.
KINK_SHIFT, KINK_REACH = 0.25, 2.5
SHARP = 0.1  # jumps; the cells cannot carry a peak narrower than this, at either degree


class QuietSpikes(NamedTuple):
    """The times of the steps are `offsets` + k·(period + r) for k ≥ 0."""

    membrane: Membrane
    period: Array  # from the end of refractoriness to the spike, or `NEVER`
    chance: Array  # T, from phase to phase
    offsets: Array  # of the next end of refractoriness, the next spike, and where an excitatory impulse begins to fire

    @classmethod
    def of(cls, membrane: Membrane) -> "QuietSpikes":
        period = membrane.crossing(membrane.reset)
        offsets = [period + membrane.refractory, period]
        if membrane.excitatory and membrane.kick is not None:
            offsets.append(membrane.bends()[IS_FIRED])
        return cls(membrane, period, dot(membrane.recovery, membrane.unhit(period)), xp.stack(offsets))

    def spectra(self, lattice: Lattice) -> Array:
        """Of Σ Tᵏ δ(t − offset − k·(period + r)), by offset and two phases."""
        shifts = vmap(lattice.shift)(xp.append(self.membrane.refractory, self.offsets[1:]))
        spacing = shifts[0] * shifts[1]
        series = small_inverse(xp.eye(len(self.chance))[..., None] - self.chance[..., None] * spacing)
        return set_at(shifts, 0, spacing)[:, None, None] * series

    def miscounts(self, lattice: Lattice, window: Array) -> Array:
        """The exact mass of each of those measures within the window, less that which the lattice finds."""
        found = lattice.within(lattice.weights(self.spectra(lattice)), window)
        room, spacing = stop_gradient((window - self.offsets, self.offsets[0]))
        return geometric_sums(self.chance, xp.where(room > 0, xp.floor(room / spacing) + 1, 0)) - found

    def missed(self, miscounts: Array, effect: Effect, steps: Array) -> Array:
        """`Effect.missed`, given the `steps` of the effect at the `Membrane.bends`, along a last axis."""
        sizes = dot(self.chance, effect.step), dot(self.chance, effect.free) + steps[..., FIRES]
        missed = dot(miscounts[0], sizes[0]) + dot(miscounts[1], sizes[1])
        return missed + dot(miscounts[2], steps[..., IS_FIRED]) if len(miscounts) > 2 else missed

    def _nearest(self, window: Array) -> tuple[Array, Array]:
        """The distance from the end of the window to the nearest step, and the mean number of impulses up to there."""
        membrane, room, spacing = self.membrane, window - self.offsets, self.offsets[0]
        distances = xp.where(room < 0, -room, xp.abs(room - spacing * xp.round(room / spacing)))
        impulse_rate = membrane.loss - membrane.stage_rate * (1 - 1 / membrane.phases)
        return distances.min(), impulse_rate * xp.maximum(window, 0) * (self.period / spacing)

    def smear(self, lattice: Lattice, window: Array) -> Array:
        """`Arrival.smear`."""
        distance, impulses = stop_gradient(self._nearest(window))
        nearness = xp.exp(-((distance / (KINK_REACH * lattice.step)) ** 2))
        return KINK_SHIFT * lattice.step * xp.exp(-impulses) * nearness

    def undecided(self, window: Array) -> Array:
        """The chance of a step that lies so near the end of the window that rounding decides on which side."""
        membrane = self.membrane
        assert membrane.leak is not None
        headroom = xp.where(membrane.leak.target < 0, -membrane.leak.target, xp.inf)  # of the drive over threshold
        share = xp.minimum(membrane.rounding * (1 / membrane.reset + 1 / headroom), 0.5)
        distance, impulses = self._nearest(window)
        doubt = share * window + 8 * epsilon() * (window + membrane.refractory)
        return xp.where(distance < doubt, xp.exp(-impulses), 0)

    def lost_peaks(self, window: Array) -> Array:
        """The error from spikes that come at almost exact times although n fixed impulses came before them.

        If the reset lies near the threshold, the voltage rises at an almost even speed, so an impulse saves the same
        time whenever it comes. The spikes then form peaks one jump apart, which are √n·ρ jumps wide if the speed varies
        by the share ρ. A peak has at most the mass of the likeliest n, less the paths on which an impulse fired.
        """
        membrane = self.membrane
        assert membrane.leak is not None
        (tau, target), (distance, impulses) = membrane.leak, self._nearest(window)
        rate, weight = membrane.inhibition or (0.0, 0.0)
        size, count = xp.maximum(membrane.jump, weight * (rate > 0)), xp.maximum(impulses, 1)
        spared = xp.maximum(1 - membrane.jump / membrane.reset, rate / membrane.loss) ** (count / 2)
        mass = xp.minimum(impulses, 1 / xp.sqrt(2 * xp.pi * count)) * spared
        sharpness = xp.exp(-count * (membrane.reset / (membrane.reset - target) / SHARP) ** 2)
        within_reach = distance * -target < (count + 3 * xp.sqrt(count)) * size * tau  # of three deviations in n
        # A spike more or less is one among all of the cycle, but refractoriness may swallow the line's whole effect.
        weight_of_one = xp.where(membrane.refractory > 0, 1, self.period / (window + self.period))
        return xp.where((target < 0) & within_reach, mass * sharpness * weight_of_one, 0)
