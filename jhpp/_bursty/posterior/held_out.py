"""The held-out score is the log density of later events under their stock's mean curve."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jhpp._bursty.model.cells import Cells
from jhpp._bursty.model.days import masses
from jhpp._bursty.posterior.predictive import like_day
from jhpp._bursty.posterior.stocks import Stocks
from jhpp._data.events import Events
from jhpp._data.local_data import LocalData
from jhpp._posterior.sizes import SizeHistogram

_DRAWS, _REPLICATES, _MAX_DAYS = 400, 199, 16


class HeldOutCells:
    """This scores later days, given their stocks' nodes. A day of bars counts as one event."""

    def __init__(self, stocks: Stocks, fitted: Events, later: Events, nodes: Sequence[int]) -> None:
        self.stocks, self.fitted, self.later, self.nodes = stocks, fitted, later, nodes
        self.cells, which = Cells.of(LocalData.of(later), stocks.cells), stocks.spread(_DRAWS)
        curves = {node: stocks.log_curves(node, which)[:1] for node in set(nodes)}
        self.means = {node: masses(x, self.cells.grid)[0].mean(0) for node, x in curves.items()}

    def score(self) -> float:
        """Return the mean log density of an event's time, plus that of its size if it has one."""
        cells, later = self.cells, self.later
        by_day = [self._of_times(day, cells.of_day(day)[0]) for day in range(len(later))]
        score = np.average(by_day, weights=None if cells.is_binned else cells.totals[0])
        if later.has_sizes:
            below = self.stocks.tree.days_under
            histograms = {node: SizeHistogram.of(self.fitted, below(node)) for node in self.means}
            days = zip(self.nodes, map(np.asarray, later.sizes), strict=True)
            score += np.concatenate([histograms[x].log_probability(q) for x, q in days]).mean()
        return float(score)

    def p_value(self, rng: np.random.Generator) -> float:
        """Return how often the times of simulated days with the same totals score as low."""
        observed, scores = np.zeros(()), np.zeros(_REPLICATES)
        for day in rng.permutation(len(self.later))[:_MAX_DAYS].tolist():
            again = like_day(rng, self.stocks, self.nodes[day], self.cells, day, _REPLICATES)
            observed = observed + self._of_times(day, self.cells.of_day(day)[0])
            scores += self._of_times(day, again[0])
        return float((1 + np.sum(scores <= observed)) / (1 + _REPLICATES))

    def _of_times(
        self, day: int, amounts: Float[np.ndarray, "*rest own_cells"]
    ) -> Float[np.ndarray, "*rest"]:
        layout = self.cells.layout(day)
        shares = layout.overlap @ self.means[self.nodes[day]]
        return amounts @ np.log(shares / shares.sum() / np.diff(layout.edges)) / amounts.sum(-1)
