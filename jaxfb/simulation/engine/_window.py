"""Which of a lane's ISIs count, chosen so that neither the start nor the end of a run biases the statistics.

A lane starts at a regeneration point: a spike that enters an empty line and, unless the input is Poisson, was caused by
an input impulse. It counts whole cycles up to the first such point from step `stop` on. That is a stopping time, so by
Wald's identity the ratio of expected sums is the stationary mean, however short the run.

A model that hardly ever regenerates has no usable cycles. There a lane warms up until step `start`, and counts the
ISIs that begin before step `stop`, the unfinished last one included. Lanes with little noise stay in phase, and would
all count the same slice of a periodic pattern. So the spans can be staggered, by moving each earlier at random.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ._block import Spikes
from .numerics._backend import Layout
from .numerics._random import StepStream, Words

UNUSED_STEP = 2**31  # past the last one, so that its random numbers are free


class Span(NamedTuple):
    """Step numbers that bound the counted ISIs, and how many of the tile's lanes take part."""

    start: Array  # 0 for whole cycles
    stop: Array
    neurons: Array
    lead: Array  # the steps by which each lane's span comes earlier; one 0 for all where there are cycles


class Window(NamedTuple):
    """The first three fields have an entry for each lane."""

    counting: Array  # whether the ISI under way counts
    last: Array  # the step that ended the last counted ISI, or −1
    owed: Array | None  # the ISIs that must still follow the last counted one; None if no estimator looks ahead
    all_count: Array  # whether every lane is counting
    any_busy: Array  # whether any lane is counting, or is owed an ISI


class Counted(NamedTuple):
    """A block's spikes that end a counted ISI."""

    signed_isi: Array  # as in `Spikes`, and NaN for all others
    ends_cycle: Array | None  # 1 at a regeneration point or, without those, at the lane's last counted spike


def random_leads(stagger: Array, key: Words, lanes: int) -> Array:
    """Up to `stagger` steps. Their law is triangular, which samples the phases of any short pattern evenly."""
    draw = StepStream(key, jnp.uint32(UNUSED_STEP), lanes, jnp.float32)
    return (stagger.astype(jnp.float32) * (draw.uniform() + draw.uniform()) / 2).astype(jnp.int32)


def open_window(span: Span, lanes: int, lookahead: int) -> Window:
    in_cycles, none = span.start == 0, jnp.zeros(lanes, jnp.int32)
    return Window(
        counting=in_cycles & (jnp.arange(lanes, dtype=jnp.int32) < span.neurons),
        last=none - 1,
        owed=none if lookahead else None,
        all_count=in_cycles & (span.neurons == lanes),
        any_busy=in_cycles & (span.neurons > 0),
    )


def still_open(window: Window, span: Span, step: Array) -> Array:
    """Whether the tile has more to count before `step` is taken."""
    return window.any_busy | ((step <= span.stop) & (span.start > 0))


def keep_counted(
    window: Window, spikes: Spikes, first: Array, span: Span, layout: Layout, lookahead: int, cycles: bool
) -> tuple[Window, Counted]:
    """Go through the block that starts at step `first`. With `cycles`, mark where they end."""
    lane, steps_in_row = jnp.arange(layout.lanes, dtype=jnp.int32), layout.block // len(spikes.signed_isi)
    takes_part = lane < span.neurons

    def one_step(window: Window, row: tuple[Array, Array | None, Array]) -> tuple[Window, Counted]:
        signed_isi, forgets, step = row
        if steps_in_row == 2:  # half of the lanes take the row for its later step, so that plans are right on average
            step = step + (lane & 1)
        spiked = ~jnp.isnan(signed_isi)
        counted = spiked & window.counting
        regenerates = ~jnp.signbit(signed_isi) & (True if forgets is None else forgets > 0)
        inside = (span.start <= step + span.lead) & (step + span.lead < span.stop) & takes_part
        goes_on = inside | (window.counting & (span.start == 0) & ~regenerates)
        window = window._replace(
            counting=jnp.where(spiked, goes_on, window.counting),
            last=jnp.where(counted, step, window.last),
            owed=None if window.owed is None else jnp.where(counted, lookahead, window.owed - spiked.astype(jnp.int32)),
        )
        ends_cycle = jnp.where(span.start == 0, regenerates, ~goes_on).astype(signed_isi.dtype) if cycles else None
        return window, Counted(jnp.where(counted, signed_isi, jnp.nan), ends_cycle)

    def each_step(window: Window, signed_isi: Array) -> tuple[Window, Counted]:
        steps = first + jnp.arange(0, layout.block, steps_in_row, dtype=jnp.int32)
        window, counted = lax.scan(one_step, window, (signed_isi, spikes.forgets, steps), unroll=layout.wide)
        busy = window.counting if window.owed is None else window.counting | (window.owed > 0)
        return window._replace(all_count=window.counting.all(), any_busy=busy.any()), counted

    if layout.wide or cycles:
        return each_step(window, spikes.signed_isi)
    # Well inside the span everything counts. A loop that is skipped copies nothing, unlike `lax.cond`.
    all_count = (first + layout.block + span.lead.max() <= span.stop) & window.all_count
    return lax.fori_loop(
        jnp.int32(0),
        (~all_count).astype(jnp.int32),
        lambda _, carry: each_step(carry[0], carry[1].signed_isi),
        (window, Counted(spikes.signed_isi, None)),
    )
