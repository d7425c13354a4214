"""What the experiments share: their data, and a clock."""

import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jhpp
from jhpp._model.presets import PRESETS

DATA_HELP = f"files of trades, or the presets {', '.join(PRESETS)}"


def load(source: str, days: int | None = None) -> tuple[str, jhpp.Events]:
    """A short name, and the events of a file or a preset."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jhpp.DataWarning)
        events = jhpp.simulate(like=source) if source in PRESETS else jhpp.read_trades(source)
    events = jhpp.Events.from_arrays(events.times[:days], events.sizes[:days], events.groups[:days])
    return Path(source).name.split(".")[0], events


def use_one_core() -> None:
    """Call this before JAX starts its backend, which counts the cores."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
