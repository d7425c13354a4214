"""The fitted days in bins, side by side for all the stocks."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._data.bars import Bars
from jhpp._data.events import Events, day_in_bins, observations, session_of
from jhpp._data.tree import Tree


class PastDay(NamedTuple):
    """One stock's day in bins.

    Attributes:
        row, column: The indices of its date and of its stock.
        bars: Its volume in each bin.
        length: Its session's length, as a share of an ordinary one.
    """

    row: int
    column: int
    bars: Bars
    length: float


class History(NamedTuple):
    """The past days. A column is a fitted stock, or a new stock under the root or a group.

    Attributes:
        days: Every day of every fitted stock.
        rows: How many dates there are.
        nodes: Each column's node in the tree. The stocks that were fitted come first.
        below: For each column, the fitted stocks at or under its node.
        grid: The edges that most days have.
        least: For each column, the volume that an empty bin is taken to have had.
    """

    days: list[PastDay]
    rows: int
    nodes: list[int]
    below: list[list[int]]
    grid: Float[np.ndarray, " bins+1"]
    least: Float[np.ndarray, " columns"]

    @property
    def stocks(self) -> int:
        """How many stocks were fitted."""
        return 1 + max(day.column for day in self.days)

    def largest(self) -> Float[np.ndarray, " columns"]:
        """Each column's largest volume in a bin."""
        own = 2 * self.least[: self.stocks]
        for day in self.days:
            own[day.column] = day.bars.volume.max(initial=own[day.column])
        return np.array([own[below].max() for below in self.below])

    def empty_shares(self) -> Float[np.ndarray, " columns"]:
        """The share of each column's bins that were empty."""
        columns = [day.column for day in self.days]
        own = np.bincount(columns, [np.mean(day.bars.volume == 0) for day in self.days])
        return np.array([(own / np.bincount(columns))[below].mean() for below in self.below])

    def on_grid(self) -> Float[np.ndarray, "rows bins stocks"]:
        """The volumes of the days that have some, in the bins of `grid`, and NaN for the others."""
        volume = np.full((self.rows, len(self.grid) - 1, self.stocks), np.nan)
        for day in self.days:
            if np.array_equal(day.bars.edges, self.grid) and day.bars.volume.any():
                volume[day.row, :, day.column] = day.bars.volume
        return volume


def history_of(events: Events, tree: Tree, width: int) -> History:
    """The days in bins that are `width` nanoseconds wide."""
    columns, ordinary = tree.parents[-1], session_of(events).length
    stocks = tree.widths[-2]
    rows = _rows(events, columns.tolist())
    days = [
        PastDay(row, column, day_in_bins(events, d, width), session_of(events, d).length / ordinary)
        for d, (row, column) in enumerate(zip(rows, columns.tolist(), strict=True))
    ]
    first_stock = tree.first_day - stocks
    nodes = [*range(first_stock, tree.first_day), *range(max(first_stock, 1))]
    below = [np.unique(columns[tree.days_under(node)]).tolist() for node in nodes]
    least = np.full(stocks, float(observations(events).shares_in_a_lot))
    for _, column, bars, _ in days:
        least[column] = bars.volume[bars.volume > 0].min(initial=least[column])
    grid = Counter(day.bars.edges.tobytes() for day in days).most_common(1)[0][0]
    least = np.array([least[own].min() / 2 for own in below])
    return History(days, max(rows) + 1, nodes, below, np.frombuffer(grid), least)


def _rows(events: Events, columns: list[int]) -> list[int]:
    """Days line up by date. Without dates, each stock's last day is the latest."""
    if None not in events.dates and len({*zip(columns, events.dates, strict=True)}) == len(events):
        return np.unique(np.array(events.dates, "datetime64[D]"), return_inverse=True)[1].tolist()
    left, rows = Counter(columns), []
    longest = max(left.values())
    for column in columns:
        rows.append(longest - left[column])
        left[column] -= 1
    return rows
