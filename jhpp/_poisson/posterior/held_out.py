"""The held-out score: the log density of later trades under the posterior mean of their stock."""

from collections.abc import Callable, Sequence

import numpy as np

from jhpp._data.events import Events
from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.model.simulate import draw_trades
from jhpp._poisson.posterior.draws import Measures
from jhpp._poisson.posterior.mixture import Mixture, mixture_of

_DRAWS, _UNSEEN = 60, 10
_REPLICATES, _MAX_DAYS, _MAX_TRADES = 199, 8, 60


class HeldOutTrades:
    """Later days, each scored under the posterior mean of its stock's measure.

    Attributes:
        nodes: The stocks' nodes in the tree.
        parents: Each day's index into `nodes`.
        spread_draws: Gives that many (chain, draw) pairs.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        measures: Measures,
        spread_draws: Callable[[int], list[tuple[int, int]]],
        later: Events,
        stocks: Sequence[int],
    ) -> None:
        self.measures, self.spread_draws, self.events = measures, spread_draws, later
        self.nodes = sorted(set(stocks))
        self.parents = [self.nodes.index(node) for node in stocks]
        parts = [mixture_of(rng, measures, x, self.nodes, _UNSEEN) for x in spread_draws(_DRAWS)]
        dishes, weights = zip(*parts, strict=True)
        self.mean = Mixture(np.vstack(dishes), np.hstack(weights) / _DRAWS)

    def score(self) -> float:
        """The mean log density of a held-out trade."""
        days = zip(self.parents, self.events.times, self.events.sizes, strict=True)
        return float(np.concatenate([self.mean.log_density(*day) for day in days]).mean())

    def p_value(self, rng: np.random.Generator) -> float:
        """How often new days from the model score lower, each on a random few of its trades."""
        events, tree = self.events, self.measures.tree
        days = rng.permutation(len(events))[:_MAX_DAYS].tolist()
        counts = np.array([min(len(events.times[day]), _MAX_TRADES) for day in days])
        parents, observed = [self.parents[day] for day in days], 0.0
        for day, parent, count in zip(days, parents, counts, strict=True):
            some, sizes = rng.permutation(len(events.times[day]))[:count], events.sizes[day]
            trades = events.times[day][some], None if sizes is None else sizes[some]
            observed += self.mean.log_density(parent, *trades).mean()
        below, scores = [tree.days_under(node) for node in self.nodes], np.zeros(_REPLICATES)
        for index, draw in enumerate(self.spread_draws(_REPLICATES)):
            mixture = mixture_of(rng, self.measures, draw, self.nodes, _UNSEEN)
            for parent, count in zip(parents, counts, strict=True):
                gamma = self.measures.draws.concentrations[draw][
                    tree.first_day + rng.choice(below[parent])
                ]
                weights = np.exp(log_dirichlet(rng, gamma * mixture.weights[parent]))
                trade_dishes = mixture.dishes[
                    rng.choice(len(weights), count, p=weights / weights.sum())
                ]
                times, lots, _ = draw_trades(rng, trade_dishes, count[None])
                scores[index] += self.mean.log_density(
                    parent, times[0], lots[0] if lots else None
                ).mean()
        return float((1 + np.sum(scores <= observed)) / (1 + _REPLICATES))
