"""The fitted days in bins, side by side for all the stocks."""

import datetime
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._data.events import Events, days_by_session, observations, session_of
from jhpp._data.tree import Tree
from jhpp._forecast.layouts import Edges, Layout

_IMPROBABLE = 9.0
"""Minus the log probability from which a run of empty bins up to the close is missing data."""
_LEAST_TRADES_MISSED, _LEAST_SHARE_MISSED = 10, 0.05


class Stocks(NamedTuple):
    """The tree above the days. A *column* is a fitted stock, or else a new one under a group.

    Attributes:
        paths: Each column's names. The fitted stocks come first, then the root and the sectors.
        nodes: Each column's node in the tree.
        branches: For the root and each level of sectors, the group that each stock is under.
    """

    paths: tuple[tuple[str, ...], ...]
    nodes: Int[np.ndarray, " columns"]
    branches: Int[np.ndarray, "levels stocks"]

    @classmethod
    def of(cls, tree: Tree) -> "Stocks":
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
        """How many stocks were fitted."""
        return self.branches.shape[1]

    def to_columns(
        self, values: Float[np.ndarray, "stocks *rest"]
    ) -> Float[np.ndarray, "columns *rest"]:
        """The stocks' values, and then the mean of those under each group."""
        members = np.zeros((len(self.nodes) - self.fitted, self.fitted))
        members[self.branches, np.arange(self.fitted)] = 1
        means = np.tensordot(members / members.sum(1, keepdims=True), values, 1)
        return np.concatenate([values, means])


class History(NamedTuple):
    """The past days, with a row for each date.

    Attributes:
        stocks: Whose days they are.
        dates: Each row's date, or None if the days have none.
        layouts: The ways that days are binned. The first is the usual one of an ordinary day.
        wanted: The edges of the bins that were asked for, on an ordinary day. Bars may be wider.
        layout: Which of them each day has, or -1 if the stock has no day in that row.
        volume: The shares in each bin. NaN pads short days, and stands for what is missing.
        is_whole: False for a missing day, and for one whose data stops before the close.
        auctions: The shares of the opening and the closing auction, or 0.
        prices: The first and the last price, or NaN.
        lot: The shares in one lot.
    """

    stocks: Stocks
    dates: tuple[datetime.date, ...] | None
    layouts: tuple[Layout, ...]
    wanted: Edges
    layout: Int[np.ndarray, "days stocks"]
    volume: Float[np.ndarray, "days stocks bins"]
    is_whole: Bool[np.ndarray, "days stocks"]
    auctions: Float[np.ndarray, "days stocks 2"]
    prices: Float[np.ndarray, "days stocks 2"]
    lot: float

    @property
    def is_half_day(self) -> Bool[np.ndarray, "days stocks"]:
        return np.array([*(own.is_half_day for own in self.layouts), False])[self.layout]

    def least(self) -> Float[np.ndarray, " stocks"]:
        """The volume that stands for an empty bin: half of a lot, or of any smaller bin."""
        return self.volume.min((0, 2), initial=self.lot, where=self.volume > 0) / 2

    def by_layout(self) -> Iterator[tuple[Layout, np.ndarray, np.ndarray]]:
        """Each layout, with the rows and the stocks of the days that have it."""
        for index, layout in enumerate(self.layouts):
            rows, stocks = np.nonzero(self.layout == index)
            yield layout, rows, stocks


def history_of(events: Events, tree: Tree, width: int) -> History:
    """The days in bins that are `width` nanoseconds wide. Wider bars stay as they are."""
    stocks, columns = Stocks.of(tree), tree.parents[-1]
    ordinary, observed = session_of(events), observations(events)
    stacks = []
    for session, days in days_by_session(events):
        own = Layout.of(session, ordinary, width)
        stacks += [
            (x, (x.edges.tobytes(), own.length)) for x in observed.stacks_in_bins(days, own.edges)
        ]
    counts = Counter[tuple[bytes, float]]()
    for stack, key in sorted(stacks, key=lambda pair: pair[0].days[0]):
        counts[key] += len(stack.days)
    edges = Layout.of(ordinary, ordinary, width).edges
    counts[edges.tobytes(), 1.0] += 0
    order = sorted(counts, key=lambda key: (key[1] != 1, -counts[key]))
    order = [order[0], *filter(counts.get, order[1:])]
    layouts = tuple(Layout(np.frombuffer(own), length) for own, length in order)

    listed, dates = _rows(events, columns.tolist())
    rows, shape = np.array(listed), (max(listed) + 1, stocks.fitted)
    volume, price = np.full((2, *shape, max(own.bins for own in layouts)), np.nan)
    layout, auctions = np.full(shape, -1), np.zeros((*shape, 2))
    for stack, key in stacks:
        at, bins = (rows[stack.days], columns[stack.days]), slice(len(stack.edges) - 1)
        volume[*at, bins], price[*at, bins], layout[at] = (
            stack.volume,
            stack.price,
            order.index(key),
        )
    auctions[rows, columns] = events.auctions
    prices = np.concatenate([_first_known(price), _first_known(price[..., ::-1])], -1)
    is_whole = layout >= 0
    for index, own in enumerate(layouts):
        is_missing = cut_short(volume[..., : own.bins], layout == index, observed.shares_in_a_lot)
        volume[..., : own.bins][is_missing] = np.nan
        is_whole &= ~is_missing[..., -1]
    lot = observed.shares_in_a_lot
    return History(stocks, dates, layouts, edges, layout, volume, is_whole, auctions, prices, lot)


def cut_short(
    volume: Float[np.ndarray, "days stocks bins"],
    chosen: Bool[np.ndarray, "days stocks"],
    lot: float,
) -> Bool[np.ndarray, "days stocks bins"]:
    """The bins of the chosen days that were never recorded, as when a file stops at noon.

    They are a run of empty bins up to the close, which the stock's other days make improbable,
    and the bin before the run, which may be unfinished.
    """
    volume = np.where(chosen[..., None], volume, 0)
    is_empty, days = (volume == 0) & chosen[..., None], chosen.sum(0)[:, None]
    run = np.logical_and.accumulate(is_empty[..., ::-1], -1)[..., ::-1]
    on_others = is_empty.sum(0) - is_empty
    chance = (on_others + on_others.mean(-1, keepdims=True) / days.clip(1) + 0.01) / days.clip(1)
    surprise = -(np.log(chance.clip(max=1)) * run).sum(-1)
    others = (volume.sum(0) - volume) / (days - 1).clip(1)
    missed, usual = (others * run).sum(-1), others.sum(-1)
    total = volume.sum(-1)
    pace = np.where(total > 0, total / (usual - missed).clip(1e-9), 1)
    is_cut = (surprise > _IMPROBABLE) & (missed > _LEAST_SHARE_MISSED * usual)
    is_cut &= pace * missed > _LEAST_TRADES_MISSED * lot
    run[..., :-1] |= run[..., 1:].copy()
    return run & is_cut[..., None]


def _first_known(price: Float[np.ndarray, "*days bins"]) -> Float[np.ndarray, "*days 1"]:
    is_known = price > 0
    first = np.take_along_axis(price, is_known.argmax(-1)[..., None], -1)
    return np.where(first > 0, first, np.nan)


def _rows(events: Events, columns: list[int]) -> tuple[list[int], Any]:
    """Each day's row, and each row's date. Without dates, each stock's last day is the latest."""
    if None not in events.dates and len({*zip(columns, events.dates, strict=True)}) == len(events):
        row_of = {date: row for row, date in enumerate(sorted(filter(None, set(events.dates))))}
        return [row_of[date] for date in events.dates if date], tuple(row_of)
    left, rows = Counter(columns), []
    longest = max(left.values())
    for column in columns:
        rows.append(longest - left[column])
        left[column] -= 1
    return rows, None
