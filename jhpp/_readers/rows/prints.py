"""This module tracks each day's auction prints, first and last prices, and off-session shares."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jhpp._data.calendars import Hours
from jhpp._data.session import DAY, MINUTE

Name = tuple[str, ...]
"""A name is a symbol, or a group's names from the top of the tree down."""
Ints = Int[np.ndarray, " rows"]

FLAGGED, AFTER_THE_CLOSE = 1, 2
"""These marks say why a row may be part of an auction. Other rows are marked 0."""
USUAL_WINDOW = 20 * MINUTE
"""Without `close_window`, a closing auction is looked for this long after the close."""


class Prints(NamedTuple):
    """This holds the rows of one stock-day that may be part of an auction.

    Attributes:
        day: The date, in days since 1970.
        clocks: Nanoseconds since that date's midnight.
        marks: `FLAGGED` or `AFTER_THE_CLOSE`.
    """

    name: Name
    day: int
    clocks: Int[np.ndarray, " rows"]
    sizes: Float[np.ndarray, " rows"]
    marks: Int[np.ndarray, " rows"]


@dataclass(slots=True)
class DayEnds:
    """This holds a day's first and last (time, price), and its shares outside the session."""

    first: tuple[float, float] = (np.inf, np.nan)
    last: tuple[float, float] = (-np.inf, np.nan)
    before: float = 0.0
    after: float = 0.0

    def add(self, other: "DayEnds") -> None:
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.before, self.after = self.before + other.before, self.after + other.after


@dataclass
class Tally:
    """A tally holds the counts and records that are collected as a source is read.

    Attributes:
        rows, shares: The numbers of rows and of shares that were left out, by reason.
        ends: The `DayEnds` of each stock and date, with dates in days since 1970.
    """

    rows: Counter[str] = field(default_factory=Counter)
    shares: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    prints: list[Prints] = field(default_factory=list)
    ends: dict[tuple[Name, int], DayEnds] = field(default_factory=lambda: defaultdict(DayEnds))

    def leave_out(self, reason: str, sizes: Float[np.ndarray, " rows"], sign: int = 1) -> None:
        """Count rows of these sizes under a reason, or with a sign of -1 take them back."""
        self.rows[reason] += sign * len(sizes)
        self.shares[reason] += sign * float(sizes.sum())

    def add(self, other: "Tally") -> None:
        self.rows.update(other.rows)
        self.prints += other.prints
        for reason, shares in other.shares.items():
            self.shares[reason] += shares
        for key, ends in other.ends.items():
            self.ends[key].add(ends)


class StockDays:
    """This records which stock-day each row of a batch belongs to."""

    def __init__(self, names: Sequence[Name], which: Ints, days: Ints) -> None:
        self._of_row, keys = pd.factorize(days * len(names) + which)
        self.keys = [(names[key % len(names)], key // len(names)) for key in keys.tolist()]

    def prints(self, clocks: Ints, sizes: np.ndarray, marks: Ints) -> Iterator[Prints]:
        """Yield the marked rows, by stock and day."""
        rows = np.flatnonzero(marks)
        rows = rows[np.argsort(self._of_row[rows], kind="stable")]
        starts = np.flatnonzero(np.diff(self._of_row[rows])) + 1
        for own in np.split(rows, starts) if len(rows) else ():
            name, day = self.keys[int(self._of_row[own[0]])]
            yield Prints(name, day, clocks[own], sizes[own], marks[own])

    def sums(self, values: np.ndarray) -> Iterator[tuple[tuple[Name, int], float]]:
        """Yield each stock-day whose values do not sum to 0, with that sum."""
        totals = np.bincount(self._of_row, values, len(self.keys))
        return ((self.keys[at], float(totals[at])) for at in np.flatnonzero(totals))

    def earliest(
        self,
        clocks: Ints,
        among: Bool[np.ndarray, " rows"],
        prices: Callable[[np.ndarray], np.ndarray],
    ) -> Iterator[tuple[tuple[Name, int], int, float]]:
        """Yield the stock-day, time and price of each day's earliest rows within `among`."""
        least = np.full(len(self.keys), 9 * DAY)
        np.minimum.at(least, self._of_row[among], clocks[among])
        if (rows := among & (clocks == least[self._of_row])).any():
            for at, clock, price in zip(
                self._of_row[rows], clocks[rows], prices(rows), strict=True
            ):
                if price > 0:
                    yield self.keys[at], int(clock), float(price)


def past_the_ends(clocks: Ints, days: Ints, hours: Hours) -> tuple[Ints, Ints]:
    """Return how long before its day's open each clock is, and how long after its close."""
    which, dates = pd.factorize(days)
    sessions = [hours.on(day) for day in dates.tolist()]
    opens, closes = np.array([(x.open, x.close) if x else (-DAY, 9 * DAY) for x in sessions]).T
    return opens[which] - clocks, clocks - closes[which]
