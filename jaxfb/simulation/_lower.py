"""`lower_simulation`: the simulator's kernel, for reading what a compiler makes of it."""

from typing import Any

import jax
import numpy as np

from ..model._model import Model, concrete
from .engine._kernel import TILE_COLUMNS, Call, Carry, Structure, carry_shapes
from .engine.numerics._backend import layout_for
from .ensemble._devices import ASSUMED_DEVICE_BYTES, CPU_CALL_BYTES, kernel_on
from .ensemble._prepare import prepare
from .ensemble._records import Records
from .ensemble._scheduler import Scheduler
from .ensemble._settings import Settings
from .ensemble._tiles import Runner


def kernel_for(
    model: Model, platform: str, **options: Any
) -> tuple[jax.stages.Wrapped, Structure, tuple[Call, np.ndarray, Carry]]:
    """The jitted kernel that `simulate` calls on `platform`, its static argument, and the shapes of the others.

    `options` are arguments of `simulate`. The kernel must be traced with 64-bit types on.
    """
    settings, layout = Settings(model.shape, **options), layout_for(platform)
    prepared = prepare(model, settings.dtype)
    records = Records(settings.estimators(model.feedback is not None), settings.points)
    stage = Scheduler(records, prepared, settings, layout).pilots(np.array([0]))
    runner = Runner(prepared, settings, layout)
    budget = CPU_CALL_BYTES if platform == "cpu" else ASSUMED_DEVICE_BYTES
    structure = runner.structure(stage.estimators, prepared.form.slots, budget, stage.runs)
    carry = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((structure.layout.tiles, *leaf.shape), leaf.dtype),
        carry_shapes(structure, prepared.skeleton, stage.estimators),
    )
    call = runner.call(structure, stage.estimators, stage.tasks(range(1)), prepared.skeleton)
    return kernel_on(platform).jitted, structure, (call, np.zeros(2, np.int32), carry)


def lower_simulation(model: Model, device: jax.Device) -> tuple[jax.stages.Lowered, int]:
    """The kernel that `simulate(model)` would run on `device`, and the most events in one turn of its main loop.

    Nothing runs, so `device` may be a compile-only one from `jax.experimental.topologies`.
    """
    sharding = jax.NamedSharding(jax.sharding.Mesh([device], "device"), jax.P())
    kernel, structure, arguments = kernel_for(concrete(model, "lower_simulation"), device.platform)
    layout, run = structure.layout, arguments[0].table[0, TILE_COLUMNS.index("run")]
    with jax.enable_x64(True):
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), arguments)
        steps = (layout.tiles if layout.wide else 1) * layout.lanes * layout.block
        return kernel.lower(structure, *shapes), steps * max(int(run), 1)
