"""The base is a smooth curve for each stock, from which the forecast of a day's shape starts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._forecast.past.day_bins import DayBins, Edges
from jhpp._forecast.past.history import History
from jhpp._forecast.stats.pooling import ENDS, to_bins, to_coordinates
from jhpp._forecast.tuning import TUNED


class Base(NamedTuple):
    """This holds each column's shares, in cells that subdivide the past and the wanted bins."""

    cells: Edges
    shares: Float[np.ndarray, "columns cells"]

    def on(self, layout: DayBins) -> Float[np.ndarray, "columns bins"]:
        """Return each bin's share of an ordinary day's volume. A short day's sum to less than 1."""
        return layout.summed(self.shares, self.cells)


def base_of(history: History) -> Base:
    """Return each stock's smoothed curve, shrunk toward the market's if the stock has few days.

    Rates of trading are averaged as square roots, so that neither block trades nor empty bins
    dominate.
    """
    usual = history.layouts[0]
    widths, volume = np.diff(usual.edges), history.volume[..., : usual.bins]
    usable = history.is_whole & (history.layout == 0) & (volume > 0).any(-1)
    volume = np.fmax(volume, history.least()[:, None])
    roots = np.sqrt(volume / volume.sum(-1, keepdims=True) / widths).sum(0, where=usable[..., None])
    days = usable.sum(0)[:, None]
    market = 2 * np.log((roots.sum(0) + 0.1) / (days.sum() + 0.1))
    own = 2 * np.log((roots + 1e-9) / (days + 1e-9)) - market
    logs = history.stocks.to_columns(market + own * days / (days + TUNED.base_prior_days))
    frequency = (np.arange(usual.bins) - ENDS).clip(0) / TUNED.base_smoothness
    logs = to_bins(to_coordinates(logs) / (1 + frequency**4))
    cells = np.unique(np.append(usual.edges, history.wanted).round(12))
    shares = _split(np.exp(logs), usual.edges, cells)
    return Base(cells, shares / shares.sum(1, keepdims=True))


def _split(
    rates: Float[np.ndarray, "columns bins"], edges: Edges, cells: Float[np.ndarray, " cells+1"]
) -> Float[np.ndarray, "columns cells"]:
    """Divide each bin's volume among its cells, interpolating the log rate between the bins."""
    middles, centres = (cells[1:] + cells[:-1]) / 2, (edges[1:] + edges[:-1]) / 2
    own = np.searchsorted(edges[1:-1], middles)
    below, part = np.divmod(np.interp(middles, centres, np.arange(len(centres))), 1)
    left, right = (rates.take(below.astype(int) + x, 1, mode="clip") for x in (0, 1))
    amounts = left ** (1 - part) * right**part * np.diff(cells)
    totals = np.add.reduceat(amounts, np.searchsorted(own, np.arange(len(centres))), 1)
    return amounts * (rates * np.diff(edges) / totals)[:, own]
