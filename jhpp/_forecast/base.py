"""The posterior's curves, which are where the forecast of a day's shape starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jhpp._forecast.history import History
from jhpp._forecast.layouts import Edges, Layout
from jhpp._posterior.posterior import Posterior

SharesFn = Callable[[Edges], Float[np.ndarray, "kind columns bins"]]
"""From edges to each bin's expected share of the volume, and of the trades."""

_DRAWS = 400
_NODES_AT_ONCE = 100
_BLENDS = np.linspace(0, 1, 5)


class Base(NamedTuple):
    """Each column's expected shares, in cells as fine as both the past bins and those wanted."""

    cells: Edges
    shares: Float[np.ndarray, "columns cells"]

    def on(self, layout: Layout) -> Float[np.ndarray, "columns bins"]:
        """The shares of an ordinary day that these bins hold. A short day's sum to less than 1."""
        return layout.summed(self.shares, self.cells)


def posterior_shares(posterior: Posterior, history: History) -> SharesFn:
    """The posterior mean of each column's shares, for any bins."""
    thinned, nodes = posterior.thinned(_DRAWS), history.stocks.nodes.tolist()
    batches = [nodes[at : at + _NODES_AT_ONCE] for at in range(0, len(nodes), _NODES_AT_ONCE)]
    return lambda edges: np.diff(
        np.concatenate([thinned.curves(edges, batch).mean((1, 2)) for batch in batches], 1)
    )


def rolling_shares(history: History) -> SharesFn:
    """The mean of each stock's past shares, for experiments that do without the posterior."""
    volume, usable = _ordinary_days(history)
    own = (volume / volume.sum(-1, keepdims=True)).sum(0, where=usable[..., None]) + 1e-12
    shares = history.stocks.to_columns(own / own.sum(1, keepdims=True))
    return lambda edges: np.stack([Layout(edges, 1).summed(shares, history.layouts[0].edges)] * 2)


def base_of(shares: SharesFn, history: History) -> Base:
    """The blend of the volume curve and the trade curve that is nearest to most past days.

    They differ where a few block trades rule the volume curve.
    """
    usual, stocks = history.layouts[0], history.stocks
    cells = np.unique(np.append(usual.edges, history.wanted).round(12))
    of_volume, of_trades = np.maximum(shares(cells), 1e-4 * np.diff(cells))
    volume, usable = _ordinary_days(history)
    logs = np.log(volume).sum(0, where=usable[..., None]) / usable.sum(0).clip(1)[:, None]
    blends = [blend * of_volume + (1 - blend) * of_trades for blend in _BLENDS]
    misfit = [(logs - np.log(usual.summed(x[: stocks.fitted], cells))).std(1) for x in blends]
    best = stocks.to_columns(np.transpose(misfit) * (usable.sum(0) > 0)[:, None]).argmin(1)
    return Base(cells, np.array(blends)[best, np.arange(len(best))])


def _ordinary_days(history: History) -> tuple[np.ndarray, np.ndarray]:
    """The volumes with none under the least, and which days are whole and binned as usual."""
    volume = history.volume[..., : history.layouts[0].bins]
    usable = history.is_whole & (history.layout == 0) & (volume > 0).any(-1)
    return np.fmax(volume, history.least()[:, None]), usable
