"""This module runs JAX on the machine's CPU, even if there is an accelerator."""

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
    """Make the CPU the default device and enable 64-bit types, which a TPU does not have."""
    with jax.default_device(cpu_device()), jax.enable_x64(True):
        yield
