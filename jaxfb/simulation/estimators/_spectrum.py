"""The power spectrum, from sums over cycles whose spikes come at t₁, ..., tₙ = T after their start.

Cycles are independent, so with A = Σⱼ exp(iωtⱼ), B = Σⱼ exp(iω(T − tⱼ)), Q = exp(iωT) − 1 and
W = Σᵢ<ⱼ cos ω(tⱼ − tᵢ), each summed over all cycles, the spectrum is (spikes + 2W − 2 Re(AB/Q))/time. It has no window,
and so no bias. Arrays are shaped (frequencies, lanes).
"""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..engine._averages import Estimates, Totals
from ..engine._estimator import Block, Plans, SumEstimator, Tally, steps_per_isi, warms_up
from ..engine.numerics._backend import stored
from ..engine.numerics._elementary import rotation_less_one

ZERO_FREQUENCY = 1e-6  # in turns per ISI: what stands for a frequency of 0, at which the sums have only a limit


class Complex(NamedTuple):
    """XLA does not vectorise its own complex numbers on a CPU."""

    real: Array
    imag: Array

    def plus(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def times(self, other: "Complex") -> "Complex":
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def where(self, mask: Array) -> "Complex":
        """0 elsewhere."""
        return Complex(jnp.where(mask, self.real, 0), jnp.where(mask, self.imag, 0))


class Phases(NamedTuple):
    """The cycle under way, as of its latest spike at t."""

    since_start: Complex  # exp(iωt) − 1, which stays accurate at low frequencies
    since_spikes: Complex  # Σⱼ exp(iω(t − tⱼ))


def _with_spike(tally: Tally, frequencies: Array, isi: Array, spiked: Array, ends_cycle: Array) -> Tally:
    """`isi` is 0 in a lane that has not `spiked`."""
    phases, shape = tally.memory, tally.sums["w"].shape
    turn = Complex(*map(stored, rotation_less_one(frequencies[:, None] * isi[None])))
    spiked, ends_cycle = jnp.broadcast_to(spiked, shape), jnp.broadcast_to(ends_cycle, shape)
    since_start = phases.since_start.plus(turn).plus(phases.since_start.times(turn))
    earlier = phases.since_spikes.plus(phases.since_spikes.times(turn))
    since_spikes = Complex(jnp.where(spiked, earlier.real + 1, earlier.real), earlier.imag)
    added = {"w": jnp.where(spiked, earlier.real, 0)}
    added["a_real"], added["a_imag"] = Complex(1 + since_start.real, since_start.imag).where(spiked)
    added["b_real"], added["b_imag"] = since_spikes.where(ends_cycle)
    added["q_real"], added["q_imag"] = since_start.where(ends_cycle)
    sums = {term: total + added[term] for term, total in tally.sums.items()}
    return Tally(sums, Phases(since_start.where(~ends_cycle), since_spikes.where(~ends_cycle)))


class PowerSpectrum(SumEstimator):
    """At the given `frequencies`, in hertz."""

    frequencies: np.ndarray

    name: ClassVar[str] = "spectrum"
    terms: ClassVar[tuple[str, ...]] = (
        "isis",
        "first",
        "w",
        "a_real",
        "a_imag",
        "b_real",
        "b_imag",
        "q_real",
        "q_imag",
    )
    in_order: ClassVar[bool] = True
    needs_cycles: ClassVar[bool] = True

    def shape(self) -> tuple[int, ...]:
        return self.frequencies.shape

    def start(self, zero: Array) -> Tally:
        sums = super().start(zero).sums
        origin = Complex(sums["w"], sums["w"])
        return Tally(sums, Phases(origin, origin))

    def update(self, tally: Tally, block: Block) -> Tally:
        """Most steps have no spike, so each pass takes the next spike of every lane, whichever step it came at."""
        frequencies = jnp.maximum(self.frequencies.astype(block.isi.dtype), ZERO_FREQUENCY * block.scales.per_centre)
        place = jnp.where(block.counts, lax.cumsum(block.counts.astype(jnp.int32)), 0)

        def one_pass(number: Array, tally: Tally) -> Tally:
            assert block.ends_cycle is not None
            chosen = place == number
            isi, ends = (jnp.where(chosen, values, 0).sum(0) for values in (block.isi, block.ends_cycle))
            return _with_spike(tally, frequencies, isi, chosen.any(0), ends > 0)

        return lax.fori_loop(jnp.int32(1), place.max() + 1, one_pass, tally)

    def term_sizes(self, plans: Plans, spread: np.ndarray) -> dict[str, np.ndarray]:
        """At low frequencies the terms shrink with the phase of one ISI. In a long cycle some grow with its length."""
        phase = np.clip(2 * np.pi * self.frequencies * plans["centre"][:, None], ZERO_FREQUENCY, 1)
        cycle = np.where(warms_up(plans), plans["lane_isis"], 1 + plans["tail"] / steps_per_isi(plans))
        growth = np.sqrt(cycle)[:, None]
        imaginary = phase * growth
        return {"w": growth, "a_imag": imaginary, "b_imag": imaginary, "q_real": phase**2 * growth, "q_imag": phase}

    def estimate(self, totals: Totals, plans: Plans) -> Estimates:
        centre, spikes = plans["centre"][:, None], totals.total("isis")
        a, b, q = (totals.total(f"{name}_real") + 1j * totals.total(f"{name}_imag") for name in "abq")
        time = centre * (spikes + totals.total("first"))
        power = (spikes + 2 * totals.total("w") - 2 * (a * b / q).real) / time
        slopes = {"isis": 1 - power * centre, "first": -power * centre, "w": 2.0}
        for name, slope in {"a": -2 * b / q, "b": -2 * a / q, "q": 2 * a * b / q**2}.items():
            slopes |= {f"{name}_real": slope.real, f"{name}_imag": -slope.imag}
        stderr = totals.stderr({term: slope / time for term, slope in slopes.items()})
        return {"spectrum_power": np.maximum(power, 0), "spectrum_power_stderr": stderr}
