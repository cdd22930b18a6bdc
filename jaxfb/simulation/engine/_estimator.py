"""What the kernel and the host ask of a statistic of the simulator: to start, to update, and to estimate.

There are two kinds. One keeps sums for each lane, from which error bars follow. The other counts into a histogram.
"""

import abc
import dataclasses
import functools
from typing import Any, ClassVar, NamedTuple, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._averages import Estimates, Totals
from ._block import Spikes
from ._window import Span
from .numerics._backend import Layout

Sums = dict[str, Array]  # by the name of a term, with the lanes along the last axis
Memory = Any  # what an estimator remembers of earlier ISIs: a pytree of arrays with the lanes along the last axis
Plans = np.ndarray  # a structured array with a row for each point; `ensemble._records.PLAN` lists its fields


class TimeScales(NamedTuple):
    """What turns a tile's times into the numbers that are tallied."""

    per_centre: Array  # sums are of the deviation d = ISI·per_centre − 1, which is small, so no variance cancels
    per_max_isi: Array  # in double precision, and nudged so that a time on the edge of a bin belongs to the bin above
    per_delay: Array  # likewise


class Block(NamedTuple):
    """The spikes of some steps, shaped (rows, lanes). The two fields that may be None are for `in_order` estimators."""

    spikes: Spikes  # those that end a counted ISI
    any_isi: Array | None  # the ISI that each spike ends, whether or not it counts; NaN where there was no spike
    ends_cycle: Array | None  # as in `Counted`
    step: Array  # the first one
    span: Span
    scales: TimeScales
    layout: Layout

    @property
    def counts(self) -> Array:
        """Where a counted ISI ends."""
        return ~jnp.isnan(self.spikes.signed_isi)

    @property
    def isi(self) -> Array:
        """The counted ISIs, and NaN elsewhere."""
        return jnp.abs(self.spikes.signed_isi)

    @property
    def found_empty(self) -> Array:
        """Where a counted ISI ends with a spike that enters an empty line."""
        return self.counts & ~jnp.signbit(self.spikes.signed_isi)

    def deviation(self, isi: Array) -> Array:
        """d = ISI/centre − 1, and 0 in place of NaN."""
        return jnp.where(~jnp.isnan(isi), isi * self.scales.per_centre - 1, 0)


class Tally(NamedTuple):
    """An estimator's state on the device."""

    sums: Sums  # they start from 0 in every call of the kernel, so that single precision will do
    memory: Memory = None  # it lasts as long as the tile runs


def add_rows(total: Array, values: Array) -> Array:
    """Written out, since XLA fuses this with what feeds it and not a reduction; the order of rounding is fixed too."""
    if values.dtype == bool:  # a cast takes more instructions
        values = jnp.where(values, jnp.ones((), total.dtype), 0)
    return total + functools.reduce(lax.add, jnp.unstack(values.astype(total.dtype)))


def warms_up(plans: Plans) -> np.ndarray:
    """Where the lanes warm up, and do not count whole cycles."""
    return plans["start"] > 0


def steps_per_isi(plans: Plans) -> np.ndarray:
    return np.maximum(plans["exposure"] / np.maximum(plans["exposed_isis"], 1), 1)


@dataclass_transform(frozen_default=True)
class Estimator(abc.ABC):
    """One statistic, or a few that share their sums. Its static fields are part of the compiled kernel."""

    name: ClassVar[str]  # of its totals in a checkpoint
    in_order: ClassVar[bool] = False  # whether it needs each lane's ISIs in their order, and the uncounted ones
    needs_cycles: ClassVar[bool] = False  # whether it reads `Block.ends_cycle`
    needs_ttl: ClassVar[bool] = False  # whether it reads `Spikes.ttl`

    def __init_subclass__(cls) -> None:
        """Each is a frozen dataclass and a pytree. The methods of an Equinox module are too slow for a short run."""
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))

    def lookahead(self) -> int:
        """How many ISIs it needs after a lane's last counted one."""
        return 0

    @abc.abstractmethod
    def start(self, zero: Array) -> Tally:
        """Before any ISI. `zero` has an entry for each lane, in the precision of the events."""

    @abc.abstractmethod
    def update(self, tally: Tally, block: Block) -> Tally:
        """With the ISIs of one more block."""


class SumEstimator(Estimator):
    """A function of sums over the ISIs.

    The terms "isis", "first" and "second" are the count, Σ d and Σ d². It may name those without summing them.
    """

    terms: ClassVar[tuple[str, ...]]

    def shape(self) -> tuple[int, ...]:
        """Of each term, such as one for each lag."""
        return ()

    def start(self, zero: Array) -> Tally:
        own = [term for term in self.terms if term not in ("isis", "first", "second")]
        return Tally({term: jnp.broadcast_to(zero, self.shape() + zero.shape) for term in own})

    def term_sizes(self, plans: Plans, spread: np.ndarray) -> dict[str, np.ndarray]:
        """About what one ISI adds to those of its terms for which that is not 1. `spread` is about the size of d.

        It decides how finely the sums are rounded. `spread` and the result have an axis for each of `shape`.
        """
        return {}

    @abc.abstractmethod
    def estimate(self, totals: Totals, plans: Plans) -> Estimates:
        """The statistics and their `_stderr`."""


class CountEstimator(Estimator):
    """A histogram of `bins` and an overflow. Its tally has one array of "counts", which may be longer than that."""

    bins: int = dataclasses.field(metadata={"static": True})

    @abc.abstractmethod
    def estimate(self, counts: np.ndarray, plans: Plans) -> Estimates:
        """The histogram's parts."""
