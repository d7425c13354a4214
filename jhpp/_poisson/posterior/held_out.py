"""This module scores later trades by their log density under their stock's posterior mean."""

from collections.abc import Callable, Sequence

import numpy as np

from jhpp._data.events import Events, observations
from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.model.simulate import draw_trades
from jhpp._poisson.posterior.beta_functions import beta_distributions
from jhpp._poisson.posterior.draws import Measures
from jhpp._poisson.posterior.mixture import Mixture, mixture_of
from jhpp._posterior.posterior import Posterior
from jhpp._posterior.sizes import SizeHistogram

_DRAWS, _UNSEEN = 60, 10
_REPLICATES, _MAX_DAYS, _MAX_TRADES = 199, 8, 60
_EDGES = np.sin(np.linspace(0, np.pi / 2, 257)) ** 2
"""Times are scored in these cells, which are narrowest at the open and the close."""


class HeldOutTrades:
    """This scores each later day under the posterior mean of its stock's measure.

    Attributes:
        nodes: The stocks' nodes in the tree.
        parents: Each day's index into `nodes`.
        spread_draws: A function that returns a given number of evenly spread (chain, draw) pairs.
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
        self.mean = _mean_mixture(rng, measures, spread_draws(_DRAWS), self.nodes)

    def score(self) -> float:
        """Return the mean log density of a held-out trade."""
        days = zip(self.parents, self.events.times, self.events.sizes, strict=True)
        return float(np.concatenate([self.mean.log_density(*day) for day in days]).mean())

    def p_value(self, rng: np.random.Generator) -> float:
        """Return how often simulated days score lower, using a random sample of days and trades."""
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


class HeldOutSums:
    """This scores later days under a fit that did not see each real trade's size.

    A trade's time is scored under the posterior mean of its stock's trade curve. Its size is scored
    under the histogram of that stock's fitted trades, as in the bursty model.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        measures: Measures,
        posterior: Posterior,
        later: Events,
        stocks: Sequence[int],
    ) -> None:
        self.posterior, self.later, self.stocks = posterior, later, stocks
        nodes = sorted(set(stocks))
        mean = _mean_mixture(rng, measures, posterior.spread_draws(_DRAWS), nodes)
        done = mean.weights @ beta_distributions(mean.theta.alpha, mean.theta.beta, _EDGES)
        densities = np.diff(done).clip(min=1e-300) / np.diff(_EDGES)
        self.log_densities = np.log(densities)[np.searchsorted(nodes, stocks)]
        observed = observations(later)
        cells = np.array([observed.amounts(day, "trades", _EDGES) for day in range(len(later))])
        self.of_times = np.average(self.log_densities, 1, cells)

    def score(self) -> float:
        """Return the mean log density of a held-out trade."""
        later, fitted, below = self.later, self.posterior.events, self.posterior.tree.days_under
        score = np.average(self.of_times, weights=list(map(len, later.times)))
        if later.has_sizes:
            histograms = {node: SizeHistogram.of(fitted, below(node)) for node in set(self.stocks)}
            days = zip(self.stocks, map(np.asarray, later.sizes), strict=True)
            score += np.concatenate([histograms[x].log_probability(q) for x, q in days]).mean()
        return float(score)

    def p_value(self, rng: np.random.Generator) -> float:
        """Return how often the trade times of simulated days with the same totals score lower."""
        days = np.sort(rng.permutation(len(self.later))[:_MAX_DAYS])
        drawn = self.posterior.predict(rng, self.later.select(days), _EDGES, _REPLICATES)
        cells = drawn[observations(self.later).kinds[0]]
        scores = ((cells * self.log_densities[days]).sum(2) / cells.sum(2)).sum(1)
        return float((1 + np.sum(scores <= self.of_times[days].sum())) / (1 + _REPLICATES))


def _mean_mixture(
    rng: np.random.Generator,
    measures: Measures,
    draws: Sequence[tuple[int, int]],
    nodes: Sequence[int],
) -> Mixture:
    """Return the nodes' mean measures over these draws, as one mixture."""
    parts = [mixture_of(rng, measures, draw, nodes, _UNSEEN) for draw in draws]
    dishes, weights = zip(*parts, strict=True)
    return Mixture(np.vstack(dishes), np.hstack(weights) / len(draws))
