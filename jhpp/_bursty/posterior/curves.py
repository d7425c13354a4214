"""This module gives a node's shares of volume and trades. Intensity is constant within a cell."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._bursty.model.days import draw_day_shares, masses
from jhpp._bursty.posterior.stocks import Stocks

_DAYS_KEY = 1


class Shares(NamedTuple):
    """This holds each cell's share of volume and of trades. A day of bars has a single draw."""

    edges: Float[np.ndarray, " edges"]
    by_cell: Float[np.ndarray, "kind #draws cells"]

    def done_by(self, x: Float[np.ndarray, " x"]) -> Float[np.ndarray, "kind #draws x"]:
        cell, done = cell_of(self.edges, x), self.by_cell.cumsum(-1)
        to_come = (self.edges[cell + 1] - x) / np.diff(self.edges)[cell]
        before = done[..., cell] - self.by_cell[..., cell] * to_come
        return (before / done[..., -1:]).clip(0, 1)

    def density_at(self, x: Float[np.ndarray, " x"]) -> Float[np.ndarray, "kind #draws x"]:
        return (self.by_cell / np.diff(self.edges))[..., cell_of(self.edges, x)]


def cell_of(edges: Float[np.ndarray, " edges"], x: np.ndarray) -> Int[np.ndarray, " x"]:
    return np.searchsorted(edges[1:-1], x, "right")


def group_shares(stocks: Stocks, node: int) -> Shares:
    """Return the shares that a new day of this node is expected to follow.

    The volume curve weights the extra lots by their mean share of the volume on the node's days.
    """
    cells, extra = stocks.cells, 0.0
    if len(cells.totals) > 1:
        totals = cells.totals[:, stocks.tree.days_under(node)]
        extra = (totals[1] / np.maximum(totals.sum(0), 1)).sum() / max(np.sum(totals[0] > 0), 1)
    return Shares(cells.grid, _by_kind(masses(stocks.log_curves(node), cells.grid), extra))


def day_shares(stocks: Stocks, seed: int, day: int, x: Float[np.ndarray, " x"]) -> Shares:
    """Return a fitted day's own shares, bursts included. They are valid only at the times `x`."""
    cells = stocks.cells
    layout, amounts, totals = cells.layout(day), cells.of_day(day), cells.totals[:, day]
    if cells.is_binned and totals[0]:
        return Shares(layout.edges, _by_kind(amounts[:, None] / totals[0], 0))
    stock, wanted = stocks.of(stocks.node_of_day(day)), np.unique(cell_of(layout.edges, x))
    shares = draw_day_shares([seed, _DAYS_KEY, day], stock, layout, amounts, wanted)
    return Shares(layout.edges, _by_kind(shares, totals[1:].sum() / max(totals.sum(), 1)))


def _by_kind(
    shares: Float[np.ndarray, "channels draws cells"], extra: float
) -> Float[np.ndarray, "kind draws cells"]:
    """Return the shares of volume and of trades. `extra` is the extra lots' share of volume."""
    return np.stack([(1 - extra) * shares[0] + extra * shares[-1], shares[0]])
