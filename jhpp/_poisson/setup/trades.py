"""This module lays one process's trades end to end. The samplers see these, and never `Events`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from jhpp._data.local_data import LocalData
from jhpp._utils.process_group import ProcessGroup


@dataclass(frozen=True)
class Trades:
    """This holds one process's trades in order of day. Other processes' days are empty here.

    Attributes:
        times: Each trade's time, from 0 to 1.
        lots: Each trade's size, or None if there are no sizes.
        local_counts: Each day's number of trades in this process.
        counts: Each day's number of trades, in whichever process holds the day.
        groups: Each day's stock.
        own: The days that this process holds.
        world: The group of processes that share the fit.
    """

    times: Float[np.ndarray, " trades"]
    lots: Int[np.ndarray, " trades"] | None
    local_counts: Int[np.ndarray, " days"]
    counts: Int[np.ndarray, " days"]
    groups: Sequence[tuple[str, ...]]
    own: range
    world: ProcessGroup

    @classmethod
    def of(cls, data: LocalData) -> Trades:
        events, counts, own, world = data
        lots: Any = np.concatenate(events.sizes) if events.has_sizes else None  # type: ignore[arg-type]
        local = np.array([len(day) for day in events.times])
        return cls(np.concatenate(events.times), lots, local, counts, events.groups, own, world)

    @property
    def has_sizes(self) -> bool:
        return self.lots is not None

    @property
    def total(self) -> int:
        """Return the number of trades in all the processes."""
        return int(self.counts.sum())

    @property
    def extra_lots(self) -> Float[np.ndarray, " trades"]:
        """Return each trade's lots past the first, q − 1, which is 0 if there are no sizes."""
        return np.zeros(len(self.times)) if self.lots is None else self.lots - 1.0

    def by_day(self, values: Shaped[np.ndarray, " trades"]) -> list[np.ndarray]:
        """Split an array with a value for each trade into one view per day."""
        return np.split(values, self.local_counts.cumsum()[:-1])

    def from_day(self, first: int) -> Trades:
        """Return the trades from day `first` on. The fit must have only one process."""
        start, counts = self.counts[:first].sum(), self.counts[first:]
        lots = None if self.lots is None else self.lots[start:]
        days = counts, counts, self.groups[first:], range(len(counts))
        return Trades(self.times[start:], lots, *days, self.world)
