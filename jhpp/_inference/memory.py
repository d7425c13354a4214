"""What a fit will need of memory, so that one that cannot fit is refused before it starts.

The bytes are from `experiments/growth.py`, which prints each estimate beside the measured peak.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import jax
import psutil

from jhpp._data.tree import Tree
from jhpp._inference.devices import Devices
from jhpp._inference.local_data import LocalData
from jhpp._inference.run_state import Result, Settings
from jhpp._inference.scheduler import cores
from jhpp._poisson.fitting.thinning import detail_stride
from jhpp._poisson.setup.capacity import Capacity
from jhpp._poisson.setup.plan import Plan
from jhpp._utils.errors import InputError

_GIB = 2**30
_COMPILER = 0.6 * _GIB
_NEVER_REFUSED = 2 * _COMPILER
"""A smaller estimate is mostly the compiler's, which a second fit does not need."""
_MIN_SLOTS, _MIN_DISHES = 64, 1
_GRID_ROWS = 32
_COPIES_OF_DRAWS = 2.5
"""Joining the draws, and later saving them, each copy them."""

_CGROUP_FILES = {
    "": ("memory.max", "memory.stat", "anon"),
    "memory": ("memory.limit_in_bytes", "memory.stat", "total_rss"),
}


class Estimate(NamedTuple):
    """One process's bytes, beyond its events. The devices hold the first two."""

    trades: float
    weights: float
    draws: float
    compiler: float = _COMPILER

    def __str__(self) -> str:
        parts = f"{_size(self.trades)} for the trades, {_size(self.weights)} for the days' weights"
        return f"{_size(sum(self))}, with {parts} and {_size(self.draws)} for the draws"

    @property
    def remedy(self) -> str:
        if self.draws >= max(self.trades, self.weights):
            return "Keep fewer draws, with a larger thin, or run fewer chains."
        return "Run fewer chains, fit fewer days or stocks at once, or use more machines."


def estimate(
    share: LocalData,
    tree: Tree,
    settings: Settings,
    draws: int,
    devices: Devices = (),
    plan: Plan | None = None,
    start: Result | None = None,
) -> Estimate:
    """Without the plan and the start, which tell the number of dishes, this is a lower bound."""
    slots, dishes, tables = _MIN_SLOTS, _MIN_DISHES, 0
    if start is not None:
        slots, tables = Capacity.of(start.snapshots[0].state)
        dishes = max(int(snapshot.state.n_dishes) for snapshot in start.snapshots)
    chains, days, groups = settings.chains, len(share.counts), tree.first_day
    running = 1 if len(devices) > 1 else min(chains, cores())
    trades, nodes = int(share.counts[share.own].sum()), groups + len(share.own)

    of_trades = trades * (80 + 14 * chains + (20 if tables else 10) * running)
    of_weights = (slots + tables) * (nodes * (200 * running + 24 * chains) + days * 12 * chains)
    if plan is not None and (grid := plan.resolution) is not None:
        of_weights += running * nodes * _GRID_ROWS * (20 * grid.times + 16 * grid.free)
    in_detail = days * (80 + 4 * dishes) / detail_stride(chains, draws, days)
    a_draw = 36 * days + (96 + 4 * dishes) * groups + 32 * dishes + in_detail
    return Estimate(of_trades, of_weights, _COPIES_OF_DRAWS * chains * draws * a_draw)


def check(
    share: LocalData,
    tree: Tree,
    settings: Settings,
    draws: int,
    devices: Devices,
    plan: Plan | None = None,
    start: Result | None = None,
) -> None:
    needed = estimate(share, tree, settings, draws, devices, plan, start)
    about = "at least" if start is None else "about"
    with share.world.fail_together():
        if sum(needed) > max(free := free_memory(), _NEVER_REFUSED):
            raise InputError(
                f"This fit needs {about} {needed}. Only {_size(free)} of memory is free. "
                f"{needed.remedy}"
            )
        own = [x for x in devices or jax.local_devices()[:1] if x in jax.local_devices()]
        limits = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in own]
        each = (needed.trades + needed.weights) / len(own)
        if all(limits) and each > min(limits):
            raise InputError(
                f"This fit needs {about} {_size(each)} of memory on each device, and a device has "
                f"{_size(min(limits))}. Give more devices, run fewer chains, or fit fewer days."
            )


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
