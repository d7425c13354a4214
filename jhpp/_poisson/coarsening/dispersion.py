"""How far each stock's trades scatter, within a day and between days, beside a Poisson process's.

A stock's dispersion is the variance of its five-minute counts over their mean, once the day's curve
is taken out. It is 1 for a Poisson process, and about the size of a typical burst otherwise.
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
"""A difference of this order between neighbouring cells leaves almost nothing of a smooth curve.

The test takes a higher one, as on a very busy day even a little would pass for bursts.
"""

_LARGEST_IN_TEST = 6.0
"""The test holds each squared contrast to this, so that a few sharp turns in a curve pass it."""

_VARIANCE_IN_TEST = 5.1
"""The variance that each held square adds to their sum, with its neighbours' correlation."""

_LEVEL, _PLAINLY_BURSTY = 1e-5, 1.15
_TIMES = np.linspace(0, 1, 9)
_USUAL_VARIANCE = 0.02
"""A curve counts for less if its own noise is large beside this."""

_OUTLIER = 9.0
"""A squared distance from a mean curve counts as at most this many times the median one."""


class Scatter(NamedTuple):
    """How far some cumulative curves lie from their mean.

    Attributes:
        variance: Their variance over that which a single event would give, less what the noise in
            each curve explains.
        curves: How many curves with no noise would tell as much.
    """

    variance: float
    curves: float


class Dispersion(NamedTuple):
    """What was measured of the stocks. Each array has the stock's value on each of its days.

    Attributes:
        of_counts: The stock's dispersion. For bars, it is in pseudo-events, and may be under 1.
        is_bursty: Whether that is plainly more than chance would give a Poisson process.
        between_days: How far the days' cumulative curves lie from their stocks' mean ones.
        between_stocks: How far those lie from the mean of all the stocks.
    """

    of_counts: Float[np.ndarray, " days"]
    is_bursty: Bool[np.ndarray, " days"]
    between_days: Scatter
    between_stocks: Scatter


def stock_numbers(data: LocalData) -> Int[np.ndarray, " days"]:
    """Return the number of each day's stock."""
    return pd.factorize(pd.Series(data.events.groups))[0]


def stock_sums(values: np.ndarray, stock: Int[np.ndarray, " days"]) -> Float[np.ndarray, " days"]:
    """Return, for each day, the sum of the values over its stock's days."""
    return np.bincount(stock, values)[stock]


def measure_dispersion(data: LocalData) -> Dispersion:
    """Each process measures its own days, and all of them get the same result."""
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

    Extra lots are those past the first of each trade, and a cell's mean is taken over its day's.
    The first measure is the variance that no two cells share, times a cell's trades. The second is
    the covariance of neighbouring cells, which comes from spells of large or of small trades.
    `blocks` has the times and the lots to leave out of each of this process's days.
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
    """Each has a mean of 1 under a Poisson process, given the count in its window of cells.

    The first and the last cell are left out, as they hold the rush at the open and the close. So
    is a window that holds no more than `least`.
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
    """Measure the curves about the means of their groups. One that is alone there tells nothing."""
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
