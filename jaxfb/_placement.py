"""Which devices JAX's work runs on."""

import contextlib

import jax

LEAST_ACCELERATED_WIDTH = 8192  # below about so many numbers a step, a kernel's launch outlasts a CPU's whole step


def local_devices() -> list[jax.Device]:
    """This process's devices of the default kind, which `jax.default_device` can change."""
    default = jax.default_device.value
    return jax.local_devices(backend=getattr(default, "platform", default))


def device_for(width: int) -> jax.Device:
    """The device for a long chain of steps on `width` numbers each. A narrow chain is slower on a GPU than on a CPU."""
    if width < LEAST_ACCELERATED_WIDTH:
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may have left the CPU out
            return jax.local_devices(backend="cpu")[0]
    return local_devices()[0]
