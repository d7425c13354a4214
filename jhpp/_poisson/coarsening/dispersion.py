"""This module measures how much each stock's trading varies, within a day and between days.

A stock's dispersion is the variance of its five-minute counts divided by their mean, once the day's
curve is taken out. It is 1 for a Poisson process, and otherwise about the number of trades in a
typical burst.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from jhpp._data.cell_grid import cell_width, day_in_cells
from jhpp._data.events import observations
from jhpp._data.local_data import LocalData

_ORDER, _ORDER_IN_TEST = 3, 6
"""Differences of this order between neighbouring cells remove almost all of a smooth curve.

The test for bursts uses the higher order, because on a very busy day even a small remainder of the
curve would be mistaken for bursts.
"""

_LARGEST_IN_TEST = 6.0
"""The test for bursts caps each squared difference at this value, so that a few sharp turns in a
curve are not mistaken for bursts."""

_VARIANCE_IN_TEST = 5.1
"""Under a Poisson process, each capped square adds this much to the variance of the squares' sum,
allowing for the correlation between neighbours."""

_LEVEL, _PLAINLY_BURSTY = 1e-5, 1.15
_TIMES = np.linspace(0, 1, 9)
_USUAL_VARIANCE = 0.02
"""In `_scatter`, a curve gets less weight if its sampling variance is large compared with this."""

_OUTLIER = 9.0
"""A squared distance from a mean curve is capped at this many times the median one."""


class Scatter(NamedTuple):
    """This measures how far some cumulative curves lie from their mean.

    Attributes:
        variance: The curves' variance less their sampling noise, in units of the variance of a
            curve made of a single event.
        curves: The effective sample size: how many noise-free curves would be as informative.
    """

    variance: float
    curves: float


class Dispersion(NamedTuple):
    """This holds the stocks' measured scatter. Each array repeats a stock's value on its days.

    Attributes:
        of_counts: The stock's dispersion. For bars, it is in pseudo-events, and may be under 1.
        is_bursty: Whether the dispersion is significantly above the 1 of a Poisson process.
        between_days: How far the days' cumulative curves lie from their stocks' mean curves.
        between_stocks: How far the stocks' mean curves lie from the mean of all the stocks.
    """

    of_counts: Float[np.ndarray, " days"]
    is_bursty: Bool[np.ndarray, " days"]
    between_days: Scatter
    between_stocks: Scatter


def stock_numbers(data: LocalData) -> Int[np.ndarray, " days"]:
    """Return the index of each day's stock."""
    return pd.factorize(pd.Series(data.events.groups))[0]


def stock_sums(values: np.ndarray, stock: Int[np.ndarray, " days"]) -> Float[np.ndarray, " days"]:
    """Return, for each day, the sum of the values over its stock's days."""
    return np.bincount(stock, values)[stock]


def measure_dispersion(data: LocalData) -> Dispersion:
    """Measure every stock's scatter. Processes pool their own days, and get the same result."""
    events, stock, width = data.events, stock_numbers(data), _common_width(data)
    observed = observations(events)
    sums, done = np.zeros((len(events), 4)), np.zeros((len(events), len(_TIMES) - 2))
    for day in (day for day in data.own if data.counts[day]):
        edges, amounts = day_in_cells(events, day, width)
        cells = amounts[observed.kinds[0]]
        cells = cells * (data.counts[day] / cells.sum())
        least = 0 if observed.is_binned else 1.5
        squares, high = (_squared_contrasts(cells, x, least) for x in (_ORDER, _ORDER_IN_TEST))
        sums[day] = len(squares), squares.sum(), len(high), high.clip(max=_LARGEST_IN_TEST).sum()
        done[day] = np.interp(_TIMES[1:-1], edges, np.append(0, cells.cumsum()) / cells.sum())
    windows, total, tested, held = (stock_sums(x, stock) for x in data.world.sum(sums).T)
    shape = np.maximum(tested, 1) / _VARIANCE_IN_TEST
    p_value = special.gammaincc(shape, held / _VARIANCE_IN_TEST)
    is_bursty = (p_value < _LEVEL) & (held > _PLAINLY_BURSTY * tested)
    of_counts = np.where(windows > 0, total / np.maximum(windows, 1), 1.0)
    traded = data.counts > 0
    done, noise = data.world.sum(done)[traded], (of_counts[traded] / data.counts[traded]).clip(0, 1)
    between_days = _scatter(done, stock[traded], noise)
    by_stock = pd.DataFrame(np.column_stack([done, noise])).groupby(stock[traded])
    means, days = by_stock.mean().to_numpy(), by_stock.size().to_numpy()
    errors = (means[:, -1] + between_days.variance) / days
    between_stocks = _scatter(means[:, :-1], np.zeros(len(days), int), errors)
    return Dispersion(of_counts, is_bursty, between_days, between_stocks)


def measure_sizes(
    data: LocalData, blocks: dict[int, tuple[np.ndarray, np.ndarray]]
) -> tuple[Float[np.ndarray, " days"], Float[np.ndarray, " days"]]:
    """Return, for each day, two measures of how its stock's mean extra lots vary between cells.

    Extra lots are those past the first of each trade, and a cell's mean is divided by its day's
    mean. The first measure is the variance that is independent between cells, multiplied by a
    cell's number of trades. The second is the covariance of neighbouring cells, which comes from
    spells of large or of small trades. `blocks` holds the times and lots to leave out of each of
    this process's days.
    """
    events, width = data.events, _common_width(data)
    sums = np.zeros((len(events), 4))
    for day in (day for day in data.own if data.counts[day]):
        edges, amounts = day_in_cells(events, day, width)
        trades, (times, lots) = amounts["trades"], blocks[day]
        extra = (amounts["volume"] - trades - np.histogram(times, edges, weights=lots)[0]).clip(0)
        if extra.any():
            trades, extra = trades[trades > 0], extra[trades > 0]
            excess = extra / trades / (extra.sum() / trades.sum()) - 1
            weights = 1 / (1 / trades[1:] + 1 / trades[:-1])
            own, shared = weights @ np.diff(excess) ** 2, weights @ (excess[1:] * excess[:-1])
            sums[day] = own, len(weights), shared, weights.sum()
    own, pairs, shared, weight = (
        stock_sums(x, stock_numbers(data)) for x in data.world.sum(sums).T
    )
    return np.where(pairs > 0, own / pairs.clip(1), 1.0), shared.clip(0) / weight.clip(0.5)


def _common_width(data: LocalData) -> int:
    return int(data.world.union([cell_width(data.events)])[0])


def _squared_contrasts(cells: Float[np.ndarray, " cells"], order: int, least: float) -> np.ndarray:
    """Return the squared differences of this order, scaled to mean 1 under a Poisson process.

    Each is scaled by the mean count in its window of cells. The first and last cells are left out,
    because they hold the rush at the open and the close. A window is also left out if its total
    count is no more than `least`.
    """
    if len(cells) < order + 3:
        return np.empty(0)
    means = sliding_window_view(cells[1:-1], order + 1).mean(1)
    is_used = means * (order + 1) > least
    return np.diff(cells[1:-1], order)[is_used] ** 2 / means[is_used] / math.comb(2 * order, order)


def _scatter(
    done: Float[np.ndarray, "curves times"],
    group: Int[np.ndarray, " curves"],
    noise: Float[np.ndarray, " curves"],
) -> Scatter:
    """Measure the curves' scatter about their groups' means, ignoring groups of one curve."""
    count = np.bincount(group)[group]
    if not (known := count > 1).any():
        return Scatter(0.0, 0.0)
    mean = np.column_stack([stock_sums(x, group) for x in done.T]) / count[:, None]
    squares = ((done - mean) ** 2).sum(1) / np.maximum((mean * (1 - mean)).sum(1), 1e-9)
    scale = noise[known] + _USUAL_VARIANCE
    ratios = squares[known] * count[known] / (count[known] - 1) / scale
    excess = np.minimum(ratios, _OUTLIER * np.median(ratios)) * scale - noise[known]
    weights = (_USUAL_VARIANCE / scale) ** 2
    return Scatter(max(float(np.average(excess, weights=weights)), 0.0), float(weights.sum()))
