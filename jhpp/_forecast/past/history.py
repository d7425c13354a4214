"""This module puts the fitted days of all the stocks into arrays of bins, with a row per date."""

import datetime
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._data.events import Events, days_by_session, observations, session_of
from jhpp._data.session import Session
from jhpp._data.tree import Tree
from jhpp._forecast.past.day_bins import DayBins, Edges
from jhpp._forecast.past.missing import unrecorded


class Columns(NamedTuple):
    """This lists the forecaster's columns: each is a fitted stock, or a new stock under a group.

    Attributes:
        paths: Each column's names. The fitted stocks come first, then the root and the sectors.
        nodes: Each column's node in the tree.
        branches: For the root and each level of sectors, the group that each stock is under.
    """

    paths: tuple[tuple[str, ...], ...]
    nodes: Int[np.ndarray, " columns"]
    branches: Int[np.ndarray, "levels stocks"]

    @classmethod
    def of(cls, tree: Tree) -> "Columns":
        count = tree.widths[-2]
        first = tree.first_day - count
        nodes = np.append(np.arange(first, tree.first_day), np.arange(max(first, 1)))
        above, branches = np.arange(count), list[np.ndarray]()
        for level in range(len(tree.parents) - 2, -1, -1):
            above = tree.parents[level][above]
            branches.insert(0, sum(tree.widths[:level]) + above)
        return cls(tuple(tree.paths[x] for x in nodes), nodes, np.array(branches or [above]))

    @property
    def fitted(self) -> int:
        """Return the number of fitted stocks."""
        return self.branches.shape[1]

    def to_columns(
        self, values: Float[np.ndarray, "stocks *rest"]
    ) -> Float[np.ndarray, "columns *rest"]:
        """Return the stocks' values, followed by the mean of the stocks under each group."""
        members = np.zeros((len(self.nodes) - self.fitted, self.fitted))
        members[self.branches, np.arange(self.fitted)] = 1
        means = np.tensordot(members / members.sum(1, keepdims=True), values, 1)
        return np.concatenate([values, means])


class History(NamedTuple):
    """A history holds the past days, with a row for each date.

    Attributes:
        stocks: The stocks and the groups above them.
        dates: Each row's date, or None if the days have none.
        layouts: The distinct sets of bins. The first is the usual one for an ordinary session.
        wanted: The edges of the bins that were asked for, on an ordinary day. Bars may be wider.
        layout: Each day's index into `layouts`, or -1 if the stock has no day in that row.
        volume: The shares traded in each bin. NaN pads short days, and marks missing bins.
        is_whole: False for a missing day, and for one with a stretch that was not recorded.
        auctions: The shares of the opening and the closing auction, or 0.
        prices: The first and the last price, or NaN.
        opens: The opening price, or NaN. Unlike a first bar's price, it is known at the open.
        lot: The shares in one lot of each stock.
    """

    stocks: Columns
    dates: tuple[datetime.date, ...] | None
    layouts: tuple[DayBins, ...]
    wanted: Edges
    layout: Int[np.ndarray, "days stocks"]
    volume: Float[np.ndarray, "days stocks bins"]
    is_whole: Bool[np.ndarray, "days stocks"]
    auctions: Float[np.ndarray, "days stocks 2"]
    prices: Float[np.ndarray, "days stocks 2"]
    opens: Float[np.ndarray, "days stocks"]
    lot: Float[np.ndarray, " stocks"]

    @property
    def is_half_day(self) -> Bool[np.ndarray, "days stocks"]:
        return np.array([*(own.is_half_day for own in self.layouts), False])[self.layout]

    def least(self) -> Float[np.ndarray, " stocks"]:
        """Return the volume used for an empty bin: half a lot, or half the smallest bin if less."""
        return (
            np.minimum(self.volume.min((0, 2), initial=np.inf, where=self.volume > 0), self.lot) / 2
        )

    def by_layout(self) -> Iterator[tuple[DayBins, np.ndarray, np.ndarray]]:
        """Yield each layout, with the rows and the stocks of the days that have it."""
        for index, layout in enumerate(self.layouts):
            rows, stocks = np.nonzero(self.layout == index)
            yield layout, rows, stocks


def history_of(events: Events, width: int) -> History:
    """Return the days in bins that are `width` nanoseconds wide. Wider bars stay as they are."""
    tree, ordinary, observed = Tree.of(events.groups), session_of(events), observations(events)
    stocks, columns = Columns.of(tree), tree.parents[-1]
    stacks = [
        (stack, (stack.edges.tobytes(), session))
        for session, days in days_by_session(events)
        for stack in observed.stacks_in_bins(days, DayBins.of(session, ordinary, width).edges)
    ]
    counts = Counter[tuple[bytes, Session]]()
    for stack, key in sorted(stacks, key=lambda pair: pair[0].days[0]):
        counts[key] += len(stack.days)
    edges = DayBins.of(ordinary, ordinary, width).edges
    counts[edges.tobytes(), ordinary] += 0
    order = sorted(counts, key=lambda key: (key[1] != ordinary, -counts[key]))
    order = [order[0], *filter(counts.get, order[1:])]
    layouts = tuple(DayBins.between(np.frombuffer(own), hours, ordinary) for own, hours in order)

    listed, dates = _rows(events, columns.tolist())
    rows, shape = np.array(listed), (max(listed) + 1, stocks.fitted)
    volume = np.full((*shape, max(own.bins for own in layouts)), np.nan)
    layout, auctions = np.full(shape, -1), np.zeros((*shape, 2))
    prices, ends = np.full((2, *shape, 2), np.nan)
    for stack, key in stacks:
        at = rows[stack.days], columns[stack.days]
        volume[*at, : len(stack.edges) - 1], layout[at] = stack.volume, order.index(key)
        prices[at] = np.hstack([_first_known(stack.price), _first_known(stack.price[:, ::-1])])
    auctions[rows, columns], ends[rows, columns] = events.auctions, events.prices
    prices = np.where(ends > 0, ends, prices)
    lot = np.array(list(map(observed.lot_on, np.unique(columns, return_index=True)[1])), float)
    is_whole = layout >= 0
    for index, own in enumerate(layouts):
        bins = volume[..., : own.bins]
        is_missing = unrecorded(bins, layout == index, lot, events.kind == "events")
        bins[is_missing] = np.nan
        is_whole &= ~is_missing.any(-1)
    past: Any = layout, volume, is_whole, auctions, prices, ends[..., 0], lot
    return History(stocks, dates, layouts, edges, *past)


def _first_known(price: Float[np.ndarray, "*days bins"]) -> Float[np.ndarray, "*days 1"]:
    is_known = price > 0
    first = np.take_along_axis(price, is_known.argmax(-1)[..., None], -1)
    return np.where(first > 0, first, np.nan)


def _rows(events: Events, columns: list[int]) -> tuple[list[int], Any]:
    """Return each day's row and each row's date. Without dates, all stocks end on the last row."""
    if None not in events.dates and len({*zip(columns, events.dates, strict=True)}) == len(events):
        row_of = {date: row for row, date in enumerate(sorted(filter(None, set(events.dates))))}
        return [row_of[date] for date in events.dates if date], tuple(row_of)
    left, rows = Counter(columns), []
    longest = max(left.values())
    for column in columns:
        rows.append(longest - left[column])
        left[column] -= 1
    return rows, None
