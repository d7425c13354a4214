"""This module chooses the starting point of the search for the mode."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._bursty.kernels.target import Density
from jhpp._bursty.model.cells import Cells
from jhpp._bursty.setup.whitening import Expansion

_INFORMATION_A_CELL = 0.02
"""Each non-empty cell gives roughly this much Fisher information about each scatter parameter."""

Path = tuple[str, ...]


class Guess(NamedTuple):
    """This is a starting point. `is_new` marks stocks with no earlier fit, which may be far off."""

    expansion: Expansion
    is_new: Bool[np.ndarray, " stocks"]


def carried_over(
    first: Guess, stocks: Sequence[Path], old: Expansion, old_stocks: Sequence[Path]
) -> Guess:
    """Return the guess with an earlier fit's values for its stocks, if the cells' shapes match."""
    guess, is_new = first
    if guess.log_curves.shape[::2] != old.log_curves.shape[::2]:
        return first
    place = {path: at for at, path in enumerate(old_stocks)}
    now = [at for at, path in enumerate(stocks) if path in place]
    found = Expansion._make(x.copy() for x in guess)
    for name in ("log_curves", "scatter", "information", "scatter_information"):
        own, before = getattr(found, name), getattr(old, name)
        if own.shape[2:] == before.shape[2:]:  # A first half day adds splits.
            own[:, now] = before[:, [place[stocks[at]] for at in now]]
    scales = old.scales if old.scales.shape == guess.scales.shape else guess.scales
    return Guess(found._replace(scales=scales), is_new & ~np.isin(np.arange(len(stocks)), now))


def first_guess(cells: Cells, stock: Int[np.ndarray, " days"], density: Density) -> Guess:
    """Guess rough curves and the prior's means, with a weakly informative likelihood."""
    log_curves, hyper = _rough_curves(cells, stock), density.hyper
    scales = np.tile(hyper.scales_mean, (len(log_curves), 1, 1))
    scatter = np.tile(hyper.scatter_mean, (*log_curves.shape[:2], 1))
    slope = np.zeros((*log_curves.shape[:2], density.table.left.shape[1]))
    filled = np.array([np.bincount(stock, np.count_nonzero(x, 1)) for x in cells.amounts])
    of_scatter = _INFORMATION_A_CELL * filled[..., None, None] * np.eye(scatter.shape[-1])
    found = Expansion(log_curves, scales, scatter, slope, slope + 16, of_scatter)
    return Guess(found, np.ones(log_curves.shape[1], bool))


def _rough_curves(
    cells: Cells, stock: Int[np.ndarray, " days"]
) -> Float[np.ndarray, "channels stocks cells"]:
    """Return each stock's log mean shares, shrunk toward the market's. Size curves start flat."""
    widths = np.diff(cells.grid)
    sums = np.zeros((stock.max() + 1, len(widths)))
    weights = (cells.totals[0] > 0) * 1.0 if cells.is_binned else np.minimum(cells.totals[0], 50)
    for number, layout in enumerate(cells.layouts):
        chosen = np.flatnonzero((cells.layout_of_day == number) & (weights > 0))
        shares = cells.amounts[0, chosen, : layout.n_cells] / cells.totals[0, chosen, None]
        spread = layout.overlap * widths
        spread /= spread.sum(1, keepdims=True)
        np.add.at(sums, stock[chosen], weights[chosen, None] * shares @ spread)
    sums *= 50 if cells.is_binned else 1
    market = sums.sum(0) + 10 * widths
    logs = np.log((sums + 20 * market / market.sum()) / widths)
    return np.stack([logs, np.zeros_like(logs)][: len(cells.amounts)])
