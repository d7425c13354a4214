"""This module selects a fit's draws by stock and by day, in the form that `model/days.py` takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.days import StockDraws
from jhpp._bursty.model.prior import Draws
from jhpp._data.tree import Tree


@dataclass(frozen=True)
class Stocks:
    """This gives each draw a single index, which runs through the first chain and then the next."""

    draws: Draws
    cells: Cells
    tree: Tree

    @property
    def count(self) -> int:
        """Return the number of draws over all chains."""
        return self.draws.scales.shape[0] * self.draws.scales.shape[1]

    @cached_property
    def typical(self) -> Float[np.ndarray, "channels stocks"]:
        return self.cells.typical_totals(self.tree.parents[-1])

    @property
    def first_stock(self) -> int:
        """Return the index of the first stock among the nodes."""
        return self.tree.first_day - self.tree.widths[-2]

    def node_of_day(self, day: int) -> int:
        return self.first_stock + int(self.tree.parents[-1][day])

    def spread(self, count: int) -> Int[np.ndarray, " count"]:
        """Return the indices of `count` evenly spaced draws. If there are too few, some repeat."""
        return ((np.arange(count) + 0.5) * self.count / count).astype(int)

    def log_curves(self, node: int, which: Any = None) -> Float[np.ndarray, "channels draws cells"]:
        return self._picked(self.draws.log_curves, node, which)

    def of(self, node: int, which: Any = None) -> StockDraws:
        """Return a node's draws. A sector or the root uses each of its stocks' scatter in turn."""
        stock: Any = np.array([node - self.first_stock])
        if node < self.first_stock:
            below = np.unique(self.tree.parents[-1][self.tree.days_under(node)])
            stock = np.resize(below, self.count if which is None else len(which))
        scatter = self._picked(self.draws.scatter, stock, which)
        log_curves = self.log_curves(node, which)
        return StockDraws(log_curves, scatter, self.typical[:, stock], self.cells.is_binned)

    def ordinary_days(self, node: int) -> Int[np.ndarray, " days"]:
        """Return the days under a node that have a full session, or all its days if none has."""
        days = np.array(self.tree.days_under(node))
        lengths = np.array([layout.length for layout in self.cells.layouts])
        is_whole = lengths[self.cells.layout_of_day[days]] == 1
        return days[is_whole] if is_whole.any() else days

    def _picked(self, draws: np.ndarray, row: Any, which: Any) -> np.ndarray:
        chain, draw = np.divmod(np.arange(self.count) if which is None else which, draws.shape[1])
        return draws[chain, draw, :, row].swapaxes(0, 1)
