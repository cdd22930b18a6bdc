"""The shape that the engine takes on each kind of device, and what it asks of XLA there."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...._miscompilation import DEFAULT_OPTIONS

LEAST_LANES = 16  # one vector of a CPU


class Layout(NamedTuple):
    """How events are laid out for the device. A result depends on the first six fields, and not on the last."""

    lanes: int  # neurons of a tile, which advance in lockstep
    block: int  # steps whose random numbers are drawn, and whose spikes are tallied, at once
    stride: int  # plain impulses of a run that are drawn and taken at once
    least_steps: int  # work is not cut into tiles shorter than this
    spread: int  # the tiles that a long run is cut into at least, so that many cores or devices have work
    wide: bool  # whether a call's tiles advance side by side through straight-line code, or one after the other
    tiles: int  # the most tiles in one call; fewer where they would not fit into memory

    def with_runs(self) -> "Layout":
        """Straight-line code holds only one step that begins with a run, or it would take minutes to compile."""
        return self._replace(block=1) if self.wide else self

    def narrowed(self, neurons: int) -> "Layout":
        """With no more lanes than a few neurons need; a power of two, so that few widths are ever compiled."""
        return self._replace(lanes=min(self.lanes, max(LEAST_LANES, 1 << (neurons - 1).bit_length())))


# A CPU tile's state fits the first-level cache. Its width is no power of two, at which its arrays would compete for the
# same sets of that cache. A GPU call has about twice the threads that an H100 keeps resident, and a long run has calls
# for eight of them.
CPU = Layout(lanes=448, block=16, stride=4, least_steps=2048, spread=128, wide=False, tiles=32)
GPU = Layout(lanes=1024, block=16, stride=32, least_steps=64, spread=4096, wide=True, tiles=512)

CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Each core has a tile of its own, so no kernel is split among threads. And JAX 0.10 would drop the barriers of
    # `stored` before fusion.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies of the state in the loop
    "xla_cpu_multi_thread_eigen": False,
    **DEFAULT_OPTIONS,
}


def layout_for(platform: str) -> Layout:
    return CPU if platform == "cpu" else GPU


def compiler_options(platform: str) -> dict[str, object]:
    """They change the speed and never a result."""
    return dict(CPU_OPTIONS) if platform == "cpu" else {}


def stored(x: Array) -> Array:
    """`x`, on a CPU written to memory, so that what makes it and what uses it are separate, well vectorised kernels."""
    return lax.platform_dependent(x, cpu=lax.optimization_barrier, default=lambda x: x)


def packed(x: Array, y: Array) -> Array:
    """Two finite arrays, computed by one kernel and stored."""
    return stored(lax.complex(x, y))


def unpacked(pair: Array) -> tuple[Array, Array]:
    """On a CPU each half reads the other too, since a loop over only one of them would end without vectors."""
    return lax.platform_dependent(
        pair.real, pair.imag, cpu=lambda x, y: (x + 0 * y, y + 0 * x), default=lambda x, y: (x, y)
    )


def in_one_kernel(x: Array, y: Array) -> tuple[Array, Array]:
    """Two arrays of 32-bit words, unchanged, but computed by one kernel and stored.

    A CPU kernel has one output, so XLA would run the generator once for each word. A complex number holds both.
    """
    pair = stored(lax.complex(lax.bitcast_convert_type(x, jnp.float32), lax.bitcast_convert_type(y, jnp.float32)))
    return lax.bitcast_convert_type(pair.real, jnp.uint32), lax.bitcast_convert_type(pair.imag, jnp.uint32)
