"""This module simulates days from the posterior, as sums by cell or as trades and bars."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.days import draw_days
from jhpp._bursty.model.layouts import DayCells
from jhpp._bursty.posterior.stocks import Stocks
from jhpp._data.bars import Bars
from jhpp._data.events import Events
from jhpp._posterior.posterior import SimulatedDays
from jhpp._posterior.sizes import SizeHistogram
from jhpp._utils.errors import InputError

_MAX_NUMBERS = 10**8
"""One call may simulate at most this many trades and cells together."""

Day = tuple[int, DayCells, Float[np.ndarray, "channels _own_cells"]]
"""A simulated day consists of its node, its layout and its amounts."""


def like_day(
    rng: np.random.Generator, stocks: Stocks, node: int, cells: Cells, day: int, count: int
) -> Float[np.ndarray, "channels count own_cells"]:
    """Simulate `count` days of a node, with the session and totals of `day`, one per draw."""
    own = stocks.of(node, stocks.spread(count))
    return draw_days(rng, own, cells.layout(day), cells.totals[:, day, None])


def fitted_days(rng: np.random.Generator, stocks: Stocks, events: Events) -> SimulatedDays:
    """Simulate each fitted day again, with its totals and new bursts, from one posterior draw."""
    cells, draw, drawn = stocks.cells, rng.integers(stocks.count), dict[int, Day]()
    _check_size(cells, cells.totals[0].mean(), len(events))
    kinds = np.column_stack([stocks.tree.parents[-1], cells.layout_of_day])
    for kind in np.unique(kinds, axis=0):
        days = np.flatnonzero((kinds == kind).all(1))
        alike = _draw(rng, stocks, stocks.node_of_day(days[0]), draw, cells.layout(days[0]), days)
        drawn |= zip(days.tolist(), alike, strict=True)
    return _as_events(rng, stocks, events, [drawn[day] for day in range(len(events))])


def new_days(
    rng: np.random.Generator, stocks: Stocks, events: Events, node: int, count: int
) -> SimulatedDays:
    """Simulate ordinary days from one posterior draw, each with the totals of a random past day."""
    cells, past = stocks.cells, stocks.ordinary_days(node)
    _check_size(cells, cells.totals[0, past].mean(), count)
    draw, like = rng.integers(stocks.count), rng.choice(past, count)
    return _as_events(rng, stocks, events, _draw(rng, stocks, node, draw, cells.layouts[0], like))


def _draw(
    rng: np.random.Generator,
    stocks: Stocks,
    node: int,
    draw: int | np.integer,
    layout: DayCells,
    like: Int[np.ndarray, " days"],
) -> list[Day]:
    own = stocks.of(node, np.full(len(like), draw))
    amounts = draw_days(rng, own, layout, stocks.cells.totals[:, like])
    return [(node, layout, day) for day in amounts.swapaxes(0, 1)]


def _check_size(cells: Cells, mean_total: float, days: int) -> None:
    numbers = days * (len(cells.grid) + (0 if cells.is_binned else mean_total))
    if numbers > _MAX_NUMBERS:
        raise InputError(
            f"This would simulate about {numbers:.3g} trades or bars, and the limit is "
            f"{_MAX_NUMBERS:,}. Ask for fewer days."
        )


def _as_events(
    rng: np.random.Generator, stocks: Stocks, events: Events, days: Sequence[Day]
) -> SimulatedDays:
    """Turn simulated cell sums into bars, or into trades at uniform random times in each cell."""
    if stocks.cells.is_binned:
        bars = [Bars(x.edges, amounts[0], np.full(x.n_cells, np.nan)) for _, x, amounts in days]
        return SimulatedDays([np.empty(0)] * len(bars), None, bars)
    nodes = {node for node, _, _ in days} if events.has_sizes else ()
    histograms = {node: SizeHistogram.of(events, stocks.tree.days_under(node)) for node in nodes}
    times, sizes = [], []
    for node, layout, amounts in days:
        trades = amounts[0].astype(np.int64)
        start, stop = layout.edges[:-1].repeat(trades), layout.edges[1:].repeat(trades)
        times.append(rng.uniform(start, stop))
        if histograms:
            sizes.append(histograms[node].share_out(rng, trades, amounts[1]))
    return SimulatedDays(times, sizes or None)
