"""The compiled unit of work: advance tiles of neurons block by block, and add up their ISIs, without the host.

It is traced with 64-bit types on, for the totals. The events have the precision of its `Structure`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ...model._model import Model, with_parameters
from ._block import run_block
from ._estimator import Block, Memory, TimeScales
from ._totals import Estimators, Tallies, rounded
from ._window import Span, Window, keep_counted, open_window, random_leads, still_open
from .numerics._backend import Layout
from .numerics._random import Words
from .rule._event import Form
from .rule._source import Lanes, regenerated

TILE_COLUMNS = ("row", "key_high", "key_low", "start", "stop", "neurons", "stagger", "run", *TimeScales._fields)


class Structure(NamedTuple):
    """Everything, besides the kinds and counts of the model and the estimators, that a compilation depends on."""

    layout: Layout
    form: Form
    dtype: type[np.floating]
    parameters: tuple[str, ...]  # the names of the continuous ones
    warms_up: bool  # whether the tiles may
    rows: int  # of the report

    @property
    def table_type(self) -> np.dtype:
        """What a call is told of each tile. It is one array, because each array costs a transfer."""
        names = [*TILE_COLUMNS, *(f"model.{name}" for name in self.parameters)]
        return np.dtype([(name, np.float64) for name in names])


class Call(NamedTuple):
    """The arguments that stay the same while a call's tiles run."""

    skeleton: Model  # the model without its continuous parameters
    estimators: Estimators
    table: np.ndarray  # (tiles, columns), as in `Structure.table_type`
    quanta: np.ndarray  # for each row, the powers of two to which a tile's sums are rounded


class Tile(NamedTuple):
    """One line of the table."""

    model: Model
    key: Words
    run: Array  # the most events in a step, if the form has runs
    span: Span
    scales: TimeScales


class Carry(NamedTuple):
    """What a tile keeps from one call to the next."""

    lanes: Lanes
    window: Window
    memories: dict[str, Memory]  # of each estimator
    sums: list[Array]  # since step 0, as `Estimators.lane_sums` gives them


class TileStatus(NamedTuple):
    """Of each tile."""

    is_open: Array
    overflowed: Array  # whether its line needs more slots
    last: Array  # the last step that ended a counted ISI
    exposure: Array  # since step 0, the steps of all lanes up to the end of their last counted ISI


class Report(NamedTuple):
    """The tiles of each row, added up."""

    sums: Array  # since step 0
    counts: Array  # of this call alone
    status: TileStatus


def _tile(structure: Structure, skeleton: Model, line: Array) -> Tile:
    column = dict(zip(structure.table_type.names or (), jnp.unstack(line), strict=True))
    values = {name: column[f"model.{name}"].astype(structure.dtype) for name in structure.parameters}
    key = column["key_high"].astype(jnp.uint32), column["key_low"].astype(jnp.uint32)
    lead = random_leads(column["stagger"], key, structure.layout.lanes) if structure.warms_up else jnp.int32(0)
    return Tile(
        model=with_parameters(skeleton, values),
        key=key,
        run=column["run"].astype(jnp.uint32),
        span=Span(**{name: column[name].astype(jnp.int32) for name in ("start", "stop", "neurons")}, lead=lead),
        scales=TimeScales(column["per_centre"].astype(structure.dtype), column["per_max_isi"], column["per_delay"]),
    )


def _lookahead(estimators: Estimators) -> int:
    return max(one.lookahead() for one in estimators)


def _fresh(structure: Structure, estimators: Estimators, tile: Tile) -> tuple[Carry, Tallies]:
    width = structure.layout.lanes
    lanes = regenerated(tile.model, structure.form, width, structure.dtype)
    tallies = estimators.start(jnp.zeros(width, structure.dtype))
    memories = {name: tally.memory for name, tally in tallies.items()}
    window = open_window(tile.span, width, _lookahead(estimators))
    return Carry(lanes, window, memories, estimators.lane_sums(tallies)), tallies


def _begin(structure: Structure, call: Call, step: Array, tile: Tile, carry: Carry) -> tuple[Carry, Tallies]:
    """The tallies' sums start from 0 in every call. At step 0, so does all else."""
    fresh, tallies = _fresh(structure, call.estimators, tile)
    carry = jax.tree.map(lambda new, old: lax.select(step == 0, new, old), fresh, carry)
    tallies = {name: tally._replace(memory=carry.memories[name]) for name, tally in tallies.items()}
    return carry._replace(memories={}), tallies


def _one_block(
    structure: Structure, call: Call, step: Array, tile: Tile, carry: Carry, tallies: Tallies
) -> tuple[Carry, Tallies]:
    layout, estimators = structure.layout, call.estimators
    ttl, cycles = any(one.needs_ttl for one in estimators), any(one.needs_cycles for one in estimators)
    lanes, spikes = run_block(tile.model, structure.form, carry.lanes, tile.key, step, layout, ttl, tile.run)
    window, counted = keep_counted(carry.window, spikes, step, tile.span, layout, _lookahead(estimators), cycles)
    kept = spikes._replace(signed_isi=counted.signed_isi, forgets=None)
    block = Block(kept, jnp.abs(spikes.signed_isi), counted.ends_cycle, step, tile.span, tile.scales, layout)
    return carry._replace(lanes=lanes, window=window), estimators.update(tallies, block)


def _end(estimators: Estimators, step: Array, tile: Tile, carry: Carry, tallies: Tallies) -> tuple[Carry, Report]:
    window, overflowed = carry.window, carry.lanes.state.overflowed
    sums = jax.tree.map(jnp.add, carry.sums, estimators.lane_sums(tallies))
    status = TileStatus(
        is_open=still_open(window, tile.span, step),
        overflowed=jnp.asarray(False) if overflowed is None else (overflowed > 0).any(),
        last=window.last.max(),
        exposure=jnp.where(window.counting, step, window.last + 1).astype(jnp.int64).sum(),
    )
    carry = carry._replace(memories={name: tally.memory for name, tally in tallies.items()}, sums=sums)
    return carry, Report(estimators.row_of_sums(sums), estimators.row_of_counts(tallies), status)


def _run(structure: Structure, call: Call, steps: Array, table: ArrayLike, carry: Carry) -> tuple[Carry, Report]:
    """The tiles of a whole table side by side if the layout is wide, and else the tile of one line."""
    each: Callable[..., Any] = jax.vmap if structure.layout.wide else lambda function: function
    tiles = each(functools.partial(_tile, structure, call.skeleton))(table)

    def busy(loop: tuple[Array, Carry, Tallies]) -> Array:
        step, carry, _ = loop
        is_open = each(lambda window, span: still_open(window, span, step))(carry.window, tiles.span)
        return (step < steps[1]) & is_open.any()

    def one_block(loop: tuple[Array, Carry, Tallies]) -> tuple[Array, Carry, Tallies]:
        step, carry, tallies = loop
        carry, tallies = each(functools.partial(_one_block, structure, call, step))(tiles, carry, tallies)
        return step + structure.layout.block, carry, tallies

    carry, tallies = each(functools.partial(_begin, structure, call, steps[0]))(tiles, carry)
    step, carry, tallies = lax.while_loop(busy, one_block, (steps[0], carry, tallies))
    return each(functools.partial(_end, call.estimators, step))(tiles, carry, tallies)


def _in_turn(structure: Structure, call: Call, steps: Array, carry: Carry) -> tuple[Carry, Report]:
    """One tile after the other, up to the last that has neurons."""

    def one_tile(number: Array, results: tuple[Carry, Report]) -> tuple[Carry, Report]:
        line, own = jax.tree.map(lambda all: lax.dynamic_index_in_dim(all, number, 0, False), (call.table, results[0]))
        outcome = _run(structure, call, steps, line, own)
        return jax.tree.map(lambda all, one: lax.dynamic_update_index_in_dim(all, one, number, 0), results, outcome)

    tiles = structure.layout.tiles
    blank = Report(
        sums=jnp.zeros((tiles, call.estimators.sums()), jnp.float64),
        counts=jnp.zeros((tiles, call.estimators.counts()), jnp.int32),
        status=TileStatus(*(jnp.zeros(tiles, dtype) for dtype in (bool, bool, jnp.int32, jnp.int64))),
    )
    used = (call.table[:, TILE_COLUMNS.index("neurons")] > 0).sum().astype(jnp.uint32)
    return lax.fori_loop(jnp.uint32(0), used, one_tile, (carry, blank))


def advance(structure: Structure, call: Call, steps: Array, carry: Carry) -> tuple[Carry, Report]:
    """Run from step `steps[0]` until all lanes have closed or step `steps[1]` is reached. Step 0 ignores `carry`."""
    if structure.layout.wide:
        carry, report = _run(structure, call, steps, call.table, carry)
    else:
        carry, report = _in_turn(structure, call, steps, carry)
    row = call.table[:, TILE_COLUMNS.index("row")].astype(jnp.int32)

    def by_row(values: Array) -> Array:
        return values.sum(0, keepdims=True) if structure.rows == 1 else jax.ops.segment_sum(values, row, structure.rows)

    sums = rounded(report.sums, jnp.asarray(call.quanta)[row])
    return carry, Report(by_row(sums), by_row(report.counts.astype(jnp.int64)), report.status)


@functools.partial(jax.jit, static_argnums=0)
def _start(structure: Structure, skeleton: Model, estimators: Estimators, line: Array) -> Carry:
    return _fresh(structure, estimators, _tile(structure, skeleton, line))[0]


def carry_shapes(structure: Structure, skeleton: Model, estimators: Estimators) -> Carry:
    """Of one tile."""
    structure = structure._replace(layout=structure.layout._replace(tiles=1), rows=1)
    line = np.zeros(len(TILE_COLUMNS) + len(structure.parameters))
    with jax.enable_x64(True):
        return _start.eval_shape(structure, skeleton, estimators, line)
