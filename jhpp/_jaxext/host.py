"""Run JAX on this machine's CPU, whatever accelerator it has."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax


def cpu_device() -> Any:
    """Return this process's first CPU device, or None if `JAX_PLATFORMS` leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


@contextmanager
def on_cpu_in_float64() -> Iterator[None]:
    """Make the CPU the default device, with 64-bit types. A TPU has none of those."""
    with jax.default_device(cpu_device()), jax.enable_x64(True):
        yield
