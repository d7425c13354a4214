"""This module checks a fit's memory needs, so that too large a fit is refused before it starts."""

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
"""An estimate of up to this many bytes is never refused for lack of host memory, as it is mostly
the compiler's memory, which a second fit does not need."""
COPIES_OF_DRAWS = 2.5
"""The draws need this multiple of their size, as joining them and saving them both make copies."""

_CGROUP_FILES = {
    "": ("memory.max", "memory.stat", "anon"),
    "memory": ("memory.limit_in_bytes", "memory.stat", "total_rss"),
}


class Estimate(NamedTuple):
    """This estimates the bytes that one process needs, beyond its events.

    `trades` and `weights` are held on the devices, and the rest on the host.
    """

    trades: float
    weights: float
    draws: float
    compiler: float = _COMPILER

    def parts(self) -> tuple[str, str]:
        """Return the words that describe `trades` and `weights` in an error message."""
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
    """Refuse a fit that needs more memory than the host or a device has left."""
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
    """Return the bytes that JAX may use on a device, less those that its arrays already hold."""
    counts = device.memory_stats() or {}
    return (counts.get("bytes_limit") or math.inf) - counts.get("bytes_in_use", 0)


def free_memory() -> float:
    """Return the free bytes under the tightest limit: the machine's, process's or container's."""
    process = psutil.Process()
    left = [psutil.virtual_memory().available + psutil.swap_memory().free, *_left_in_containers()]
    with suppress(AttributeError):  # not every system has such a limit
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            left.append(limit - process.memory_info().vms)
    return max(min(left), 0)


def _left_in_containers(root: Path = Path("/")) -> list[int]:
    """Return the bytes left in each Linux control group that holds this process.

    A group has left its limit, less the memory in use that it cannot reclaim.
    """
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
                with suppress(OSError, ValueError, KeyError):  # an absent limit is "max"
                    counts = dict(map(str.split, (folder / statistics).read_text().splitlines()))
                    left.append(int((folder / limit).read_text()) - int(counts[used]))
    return left


def _size(count: float) -> str:
    return f"{count / _GIB:,.1f} GiB"
