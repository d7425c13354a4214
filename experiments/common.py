"""What the experiments share: their data, and a clock."""

import os
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import jhpp
from jhpp._data.local_data import LocalData
from jhpp._data.tree import Tree
from jhpp._poisson.model.presets import PRESETS
from jhpp._poisson.setup.inputs import Setup
from jhpp._poisson.setup.trades import Trades

DATA_HELP = f"files of trades, or the presets {', '.join(PRESETS)}. FILE:21 takes the first 21 days"


def load(source: str) -> tuple[str, jhpp.Events]:
    """A short name, and the events of a file or a preset."""
    path, _, count = source.rpartition(":")
    source, days = (path, int(count)) if path and count.isdigit() else (source, None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jhpp.DataWarning)
        events = (
            jhpp.simulate(like=source)
            if source in PRESETS
            else jhpp.read_trades(source, odd_lots="drop")
        )
    first = events.dates[0]
    events = jhpp.Events.from_arrays(events.times[:days], events.sizes[:days], events.groups[:days])
    year = "" if source in PRESETS or not first else f" {first.year}"
    return Path(source).name.split(".")[0] + year, events


def read_market(files: list[str], sectors: str | None = None) -> jhpp.Events:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jhpp.DataWarning)
        return jhpp.read_trades(files, sectors=sectors, odd_lots="drop")


def pick(events: jhpp.Events, days: Iterable[int]) -> jhpp.Events:
    chosen = [(events.times[d], events.sizes[d], events.groups[d]) for d in days]
    return jhpp.Events.from_arrays(*zip(*chosen, strict=True))


def setup_of(events: jhpp.Events, prior: jhpp.Prior, sampler: str = "accelerated") -> Setup:
    """What a fit works out from its data before it samples, such as the plan."""
    return Setup(Trades.of(LocalData.of(events)), Tree.of(events.groups), prior, sampler)


def use_cores(count: int) -> None:
    """Call this before JAX starts its backend, which counts the cores. It needs Linux."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-count:])


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
