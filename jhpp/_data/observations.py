"""A day is observed either as the times of its events, or as the volumes of its bars.

`Events` holds both kinds. Code that must treat them differently calls the methods of the object
that `observations(events)` returns, and does not test the kind itself.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Float, Real

from jhpp._data.bars import Bars, StackedBars, summed
from jhpp._data.lots import DEFAULT_LOT, Lot, lot_of, snapped
from jhpp._utils.text import Row, plural

Edges = Float[np.ndarray, " edges"]
Line = tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]

_MAX_POINTS = 2000
_DAYS_A_STACK = 4096


@dataclass(frozen=True)
class Observations(ABC):
    """This is the interface that event times and bar volumes share.

    The argument `of` is `"trades"` to count trades, or `"volume"` to count lots.
    """

    groups: Sequence[tuple[str, ...]]
    lot: Lot | None

    is_binned: ClassVar[bool]
    """This is true if only sums over intervals are known, and not the time of any event."""

    @property
    @abstractmethod
    def kinds(self) -> tuple[str, ...]:
        """Return the values of `of` that give different curves."""

    @property
    @abstractmethod
    def unit(self) -> str:
        """Return the unit of a forecast's volumes, such as "shares"."""

    def lot_on(self, day: int) -> float:
        """Return the shares in a lot of that day's stock. It is 1 if events are only counted."""
        return lot_of(self.lot or 1, self.groups[day])

    @abstractmethod
    def day_shares(self) -> Float[np.ndarray, " days"]:
        """Return each day's volume in shares."""

    @abstractmethod
    def noun(self, of: str) -> str:
        """Return the word for what a curve counts, such as "lots", for a figure's title."""

    @abstractmethod
    def totals(self, of: str) -> Float[np.ndarray, " days"]:
        """Return each day's total of trades or lots."""

    @abstractmethod
    def amounts(self, day: int, of: str, edges: Edges) -> Float[np.ndarray, " bins"]:
        """Return a day's trades or lots in each bin. A bar across an edge is divided pro rata."""

    @abstractmethod
    def running_total(self, day: int, of: str) -> Line:
        """Return times from the open to the close, and the trades or lots done by each time."""

    @abstractmethod
    def in_bins(self, day: int, edges: Edges) -> Bars:
        """Return a day's shares in these bins, or its own bars if the bins would split one."""

    def stacks_in_bins(self, days: Sequence[int], edges: Edges) -> Iterator[StackedBars]:
        """Apply `in_bins` to many days, and yield stacks of days that have the same edges."""
        yield StackedBars.of(days, [self.in_bins(day, edges) for day in days])

    @abstractmethod
    def own_edges(self, day: int) -> Edges | None:
        """Return the edges of the day's bars, or None if the day has no bars."""

    @abstractmethod
    def outline(self) -> str:
        """Say in a few words how much data there is."""

    @abstractmethod
    def header(self) -> Row:
        """Return the column headings of `describe`'s table."""

    @abstractmethod
    def row(self, days: Sequence[int]) -> Row:
        """Return these days' cells in `describe`'s table, after the name and the number of days."""


@dataclass(frozen=True)
class EventTimes(Observations):
    """This holds trades, or any other log's events if `is_log`. The fields are as in `Events`."""

    times: Sequence[Float[np.ndarray, " _events"]]
    sizes: Sequence[Real[np.ndarray, " _events"] | None]
    is_log: bool

    is_binned = False

    @property
    def has_sizes(self) -> bool:
        return self.sizes[0] is not None

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("trades", "volume") if self.has_sizes else ("trades",)

    @property
    def unit(self) -> str:
        return ("size" if self.is_log else "shares") if self.has_sizes else "events"

    def lot_on(self, day: int) -> float:
        return lot_of(self.lot or (DEFAULT_LOT if self.has_sizes else 1), self.groups[day])

    def shares(self, day: int) -> Float[np.ndarray, " events"]:
        """Return the shares of each of a day's events, as they were read."""
        return snapped(self._weights(day, "volume") * self.lot_on(day))

    def day_shares(self) -> Float[np.ndarray, " days"]:
        return np.array([self.shares(day).sum() for day in range(len(self.times))])

    def noun(self, of: str) -> str:
        if of == "volume" and self.has_sizes:
            return "size" if self.is_log else "lots"
        return "events" if self.is_log else "trades"

    def totals(self, of: str) -> Float[np.ndarray, " days"]:
        return np.array([self._weights(day, of).sum() for day in range(len(self.times))])

    def amounts(self, day: int, of: str, edges: Edges) -> Float[np.ndarray, " bins"]:
        which = np.searchsorted(edges[1:-1], self.times[day], "right")
        return np.bincount(which, self._weights(day, of), len(edges) - 1).astype(float)

    def running_total(self, day: int, of: str) -> Line:
        """Return the running total at each trade, or on an even grid if the day has many trades."""
        times, done = self.times[day], np.append(0, self._weights(day, of).cumsum())
        x = np.linspace(0, 1, _MAX_POINTS) if len(times) > _MAX_POINTS else np.r_[0, times, 1]
        return x, done[np.searchsorted(times, x, "right")]

    def in_bins(self, day: int, edges: Edges) -> Bars:
        which = np.searchsorted(edges[1:-1], self.times[day], "right")
        return summed(edges, which, self.shares(day), None)

    def own_edges(self, day: int) -> None:
        return None

    def outline(self) -> str:
        sizes = "with sizes" if self.has_sizes else "no sizes"
        return f"{plural(sum(map(len, self.times)), 'event')}, {sizes}"

    def header(self) -> Row:
        if self.is_log:
            return "Group", "Days", "Events", "Events / day", "Min", "Max", "Size 1"
        return "Stock", "Days", "Trades", "Trades / day", "Min", "Max", "Single lot"

    def row(self, days: Sequence[int]) -> Row:
        counts = np.array([len(self.times[day]) for day in days])
        single = sum(np.count_nonzero(self.sizes[day] == 1) for day in days)
        share = f"{single / counts.sum():.2%}" if self.has_sizes and counts.any() else "-"
        return f"{counts.sum():,}", *_spread(counts), share

    def _weights(self, day: int, of: str) -> Float[np.ndarray, " events"]:
        sizes = self.sizes[day] if of == "volume" else None
        return np.ones(len(self.times[day])) if sizes is None else sizes.astype(float)


@dataclass(frozen=True)
class BarVolumes(Observations):
    """This holds bars. They record only volume, so the argument `of` makes no difference.

    Attributes:
        bars: Each day's bars, or None for a day that another process holds.
    """

    bars: Sequence[Bars | None]

    is_binned = True

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("volume",)

    @property
    def unit(self) -> str:
        return "shares"

    def day_shares(self) -> Float[np.ndarray, " days"]:
        return np.array([day.volume.sum() if day else np.nan for day in self.bars])

    def noun(self, of: str) -> str:
        return "lots"

    def totals(self, of: str) -> Float[np.ndarray, " days"]:
        return self.day_shares() / list(map(self.lot_on, range(len(self.bars))))

    def amounts(self, day: int, of: str, edges: Edges) -> Float[np.ndarray, " bins"]:
        if (bars := self._on(day)).holds(edges):
            return bars.joined(edges).volume / self.lot_on(day)
        return np.diff(np.interp(edges, *self.running_total(day, of)))

    def running_total(self, day: int, of: str) -> Line:
        bars = self._on(day)
        return bars.edges, np.append(0, bars.volume.cumsum() / self.lot_on(day))

    def in_bins(self, day: int, edges: Edges) -> Bars:
        bars = self._on(day)
        return bars.joined(edges) if bars.holds(edges) else bars

    def stacks_in_bins(self, days: Sequence[int], edges: Edges) -> Iterator[StackedBars]:
        alike = defaultdict(list)
        for day in days:
            alike[self._on(day).edges.tobytes()].append(day)
        for same in alike.values():
            holds = self._on(same[0]).holds(edges)
            for first in range(0, len(same), _DAYS_A_STACK):
                chosen = same[first : first + _DAYS_A_STACK]
                stack = StackedBars.of(chosen, [self._on(day) for day in chosen])
                yield stack.joined(edges) if holds else stack

    def own_edges(self, day: int) -> Edges | None:
        return bars.edges if (bars := self.bars[day]) else None

    def outline(self) -> str:
        return plural(sum(len(day.volume) for day in self.bars if day), "bar")

    def header(self) -> Row:
        return "Stock", "Days", "Bars", "Empty", "Shares / day", "Min", "Max"

    def row(self, days: Sequence[int]) -> Row:
        volumes = [bars.volume if (bars := self.bars[day]) else np.empty(0) for day in days]
        every, totals = np.concatenate(volumes), np.array([day.sum() for day in volumes])
        return f"{len(every):,}", f"{(every == 0).sum():,}", *_spread(totals)

    def _on(self, day: int) -> Bars:
        return self.bars[day] or Bars(np.array([0.0, 1.0]), np.zeros(1), np.full(1, np.nan))


def _spread(values: np.ndarray) -> Row:
    spread = f" ± {values.std(ddof=1):,.0f}" if len(values) > 1 else ""
    return f"{values.mean():,.0f}{spread}", f"{values.min():,.0f}", f"{values.max():,.0f}"
