"""This module chooses the devices that a fit runs on, and the days that each device holds."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jhpp._utils.errors import InputError
from jhpp._utils.process_group import SINGLE_PROCESS, ProcessGroup
from jhpp._utils.validation import is_integer

Devices = tuple[Any, ...]
"""A fit's devices are sorted by process. An empty tuple means JAX's default device."""

_DAY_IN_TRADES = 1000
"""In each epoch, a day's weights cost about as much as this many trades, however few it has."""

_FAST_FLOAT64 = ("6.0", "7.0", "8.0", "9.0", "10.0")
"""These are the compute capabilities of NVIDIA's P100, V100, A100, H100 and B200."""


def choose_devices(wanted: Any) -> tuple[Devices, ProcessGroup]:
    """Return the devices that the `devices` argument names, and the processes that own them."""
    if wanted is None and jax.process_count() == 1:
        return (), SINGLE_PROCESS
    if wanted is None or (is_integer(wanted) and wanted > 0):
        wanted = _first_of_each_process(wanted)
    is_list = isinstance(wanted, Sequence) and all(isinstance(x, jax.Device) for x in wanted)
    if not (is_list and 0 < len(set(wanted)) == len(wanted)):
        raise InputError(
            "devices must be a number of devices, 1 or more, or a list of different ones from "
            f"jax.devices(), not {wanted!r}."
        )
    devices = tuple(sorted(wanted, key=lambda device: device.process_index))
    owners = {device.process_index for device in devices}
    if owners == {jax.process_index()}:
        return devices, SINGLE_PROCESS
    if len(owners) < jax.process_count():
        raise InputError(
            "devices must all be this process's own, or must include a device of every process."
        )
    return devices, ProcessGroup(jax.process_index(), jax.process_count())


def own_devices(devices: Devices) -> list[Any]:
    """Return the fit's devices that this process holds, or JAX's default if the fit names none."""
    if devices:
        return [device for device in devices if device.process_index == jax.process_index()]
    default = jax.config.values["jax_default_device"]
    return [default] if isinstance(default, jax.Device) else jax.local_devices(backend=default)[:1]


def platform_of(devices: Devices, world: ProcessGroup) -> str:
    """Return "cpu", "gpu" or "tpu". Every process gets the first one's answer."""
    is_chosen = devices or jax.config.values["jax_default_device"] is not None
    own = own_devices(devices)[0].platform if is_chosen else jax.default_backend()
    return world.gather_json(own)[0]


def has_fast_float64(devices: Devices, world: ProcessGroup) -> bool:
    """Return whether the GPU runs float64 at half of float32's speed, as a data centre's cards do.

    Every process gets the first one's answer.
    """
    own = getattr(own_devices(devices)[0], "compute_capability", None)
    return world.gather_json(own)[0] in _FAST_FLOAT64


def _first_of_each_process(count: int | None) -> list[Any]:
    found = [jax.local_devices(process) for process in range(jax.process_count())]
    if (fewest := min(map(len, found))) < (count or 0):
        fix = f"Give at most {fewest}."
        if jax.default_backend() == "cpu":
            fix = f"Set JAX_NUM_CPU_DEVICES={count} before Python starts, or give at most {fewest}."
        raise InputError(f"devices is {count}, but JAX has {fewest} for a process. {fix}")
    return [device for own in found for device in own[:count]]


def cut_days(counts: Int[np.ndarray, " days"], shards: int) -> Int[np.ndarray, " shards"]:
    """Split the days into consecutive shards of about equal cost, and return their first days."""
    costs = counts + float(_DAY_IN_TRADES)
    return np.searchsorted(costs.cumsum() - costs / 2, costs.sum() * np.arange(shards) / shards)
