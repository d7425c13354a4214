"""The held-out score: the log density of later trades under the posterior mean of their stock."""

from typing import NamedTuple

import numpy as np

from jhpp._data.events import Events
from jhpp._inference.run_state import Result
from jhpp._poisson.model.franchise import log_dirichlet
from jhpp._poisson.model.simulate import draw_trades
from jhpp._poisson.posterior.mixture import Mixture, mixture_of, spread_draws
from jhpp._utils.errors import InputError

_DRAWS, _UNSEEN = 60, 10
_REPLICATES, _MAX_DAYS, _MAX_TRADES = 199, 8, 60


class HeldOut(NamedTuple):
    """Later days with trades, each one's place in `nodes`, and those nodes' posterior means."""

    events: Events
    parents: list[int]
    nodes: list[int]
    mean: Mixture

    def score(self) -> float:
        days = zip(self.parents, self.events.times, self.events.sizes, strict=True)
        return float(np.concatenate([self.mean.log_density(*day) for day in days]).mean())


def hold_out(rng: np.random.Generator, result: Result, later: Events) -> HeldOut:
    _check(result, later)
    later = later.select([len(day) > 0 for day in later.times])
    own = [result.tree.node(group, result.events.untraded) for group in later.groups]
    nodes = sorted(set(own))
    parts = [mixture_of(rng, result, x, nodes, _UNSEEN) for x in spread_draws(result, _DRAWS)]
    dishes, weights = zip(*parts, strict=True)
    mean = Mixture(np.vstack(dishes), np.hstack(weights) / _DRAWS)
    return HeldOut(later, [nodes.index(node) for node in own], nodes, mean)


def chance_of_worse(rng: np.random.Generator, result: Result, held: HeldOut) -> float:
    """How often new days from the model score lower, each on a random few of its trades."""
    events, tree = held.events, result.tree
    days = rng.permutation(len(events))[:_MAX_DAYS].tolist()
    counts = np.array([min(len(events.times[day]), _MAX_TRADES) for day in days])
    parents, observed = [held.parents[day] for day in days], 0.0
    for day, parent, count in zip(days, parents, counts, strict=True):
        some, sizes = rng.permutation(len(events.times[day]))[:count], events.sizes[day]
        trades = events.times[day][some], None if sizes is None else sizes[some]
        observed += held.mean.log_density(parent, *trades).mean()
    below, scores = [tree.days_under(node) for node in held.nodes], np.zeros(_REPLICATES)
    for index, draw in enumerate(spread_draws(result, _REPLICATES)):
        mixture = mixture_of(rng, result, draw, held.nodes, _UNSEEN)
        for parent, count in zip(parents, counts, strict=True):
            gamma = result.draws.concentrations[draw][tree.first_day + rng.choice(below[parent])]
            weights = np.exp(log_dirichlet(rng, gamma * mixture.weights[parent]))
            served = mixture.dishes[rng.choice(len(weights), count, p=weights / weights.sum())]
            times, lots = draw_trades(rng, served, count[None])
            scores[index] += held.mean.log_density(
                parent, times[0], lots[0] if lots else None
            ).mean()
    return float((1 + np.sum(scores <= observed)) / (1 + _REPLICATES))


def _check(result: Result, later: Events) -> None:
    fitted = result.events
    if not result.tree.parents:
        raise InputError("A fit with hierarchical=False has no new days to score. Turn it on.")
    for name in ("has_sizes", "session", "lot", "kind"):
        old, new = getattr(fitted, name), getattr(later, name)
        if None not in (old, new) and old != new:
            raise InputError(
                f"The held-out days have {name}={new!r}, and the fitted ones {old!r}. "
                "Read them as the fitted ones were."
            )
    seen = {(group[-1:], date) for group, date in zip(fitted.groups, fitted.dates, strict=True)}
    for group, date in zip(later.groups, later.dates, strict=True):
        if date and (group[-1:], date) in seen:
            raise InputError(f"{date} is in the fit, so it is not held out. Give only other days.")
    if not any(map(len, later.times)):
        raise InputError("The held-out days are all empty. Give days that have events.")
