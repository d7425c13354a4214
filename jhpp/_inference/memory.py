"""What a fit will need of memory, so that one that cannot fit is refused before it starts."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from jhpp._inference.devices import Devices, own_devices
from jhpp._utils.errors import InputError
from jhpp._utils.process_group import ProcessGroup

_GIB = 2**30
_COMPILER = 0.6 * _GIB
_NEVER_REFUSED = 2 * _COMPILER
"""A smaller estimate is mostly the compiler's, which a second fit does not need."""
COPIES_OF_DRAWS = 2.5
"""Joining the draws, and later saving them, each copy them."""

_CGROUP_FILES = {
    "": ("memory.max", "memory.stat", "anon"),
    "memory": ("memory.limit_in_bytes", "memory.stat", "total_rss"),
}


class Estimate(NamedTuple):
    """The bytes that one process needs beyond its events. The first two fields are on devices."""

    trades: float
    weights: float
    draws: float
    compiler: float = _COMPILER

    def parts(self) -> tuple[str, str]:
        """What the first two are for."""
        return "the trades", "the days' weights"

    def __str__(self) -> str:
        data, state = self.parts()
        parts = f"{_size(self.trades)} for {data}, {_size(self.weights)} for {state}"
        return f"{_size(sum(self))}, with {parts} and {_size(self.draws)} for the draws"

    @property
    def remedy(self) -> str:
        if self.draws >= max(self.trades, self.weights):
            return "Keep fewer draws, with a larger thin, or run fewer chains."
        return "Run fewer chains, fit fewer days or stocks at once, or use more machines."


def check(needed: Estimate, is_lower_bound: bool, devices: Devices, world: ProcessGroup) -> None:
    """Refuse a fit that needs more than the host or a device has left."""
    about = "at least" if is_lower_bound else "about"
    with world.fail_together():
        if sum(needed) > max(free := free_memory(), _NEVER_REFUSED):
            raise InputError(
                f"This fit needs {about} {needed}. Only {_size(free)} of memory is free. "
                f"{needed.remedy}"
            )
        left = [_left_on(device) for device in own_devices(devices)]
        if (each := (needed.trades + needed.weights) / len(left)) > min(left):
            raise InputError(
                f"This fit needs {about} {_size(each)} of memory on each device, and a device has "
                f"{_size(min(left))} left. Give more devices, run fewer chains, or fit fewer days."
            )


def _left_on(device: Any) -> float:
    """Return what JAX may take of a device's memory, less what its arrays hold already."""
    counts = device.memory_stats() or {}
    return (counts.get("bytes_limit") or math.inf) - counts.get("bytes_in_use", 0)


def free_memory() -> float:
    """The least of what the machine, this process's limit and its container's have left."""
    process = psutil.Process()
    left = [psutil.virtual_memory().available + psutil.swap_memory().free, *_left_in_containers()]
    with suppress(AttributeError):  # not every system has such a limit
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            left.append(limit - process.memory_info().vms)
    return max(min(left), 0)


def _left_in_containers(root: Path = Path("/")) -> list[int]:
    """For each Linux control group that holds this process, its limit less what it cannot free."""
    left = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            if controller not in _CGROUP_FILES:
                continue
            (limit, statistics, used), group = _CGROUP_FILES[controller], Path(name.lstrip("/"))
            for folder in (
                root / "sys/fs/cgroup" / controller / x for x in (group, *group.parents)
            ):
                with suppress(OSError, ValueError, KeyError):  # no limit reads "max"
                    counts = dict(map(str.split, (folder / statistics).read_text().splitlines()))
                    left.append(int((folder / limit).read_text()) - int(counts[used]))
    return left


def _size(count: float) -> str:
    return f"{count / _GIB:,.1f} GiB"
