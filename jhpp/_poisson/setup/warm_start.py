"""A chain's state with more days: the start of an update.

Any start leaves the posterior exact. A good one only shortens the warm-up.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._data.events import Events
from jhpp._data.tree import Tree
from jhpp._inference.local_data import LocalData
from jhpp._inference.run_state import Result
from jhpp._poisson.kernels.state import Measure, State
from jhpp._poisson.model.densities import TIME_EPS
from jhpp._poisson.model.prior import concentration_priors
from jhpp._poisson.setup.clusters import find_clusters
from jhpp._poisson.setup.init import Labels, cut_up, dishes_of, near_mean, state_from_assignments
from jhpp._poisson.setup.plan import Plan

_TRADES_AT_ONCE = 4096
_AT_FRESH_DISHES = 0.3
"""The share of a new stock's trades that start at dishes of their own, which may then die."""


def warm_start(
    rng: np.random.Generator, old: Result, state: State, share: LocalData, plan: Plan
) -> State:
    """Old days stay as they are. New trades take old dishes, or new ones where they stand out."""
    tree, known, days = Tree.of(share.events.groups), int(state.n_dishes), len(old.events)
    dishes, rates = np.asarray(state.dishes[:known]), np.exp(state.log_rates)
    weights = np.concatenate([level.dishes[:, :known] for level in state.weights[:-1]])
    nearest = {path: old.tree.nearest(path) for path in tree.paths}
    new = Events.from_arrays(*(x[days:] for x in (share.events.times, share.events.sizes)))
    stocks, fitted = share.events.groups[days:], old.events.groups
    traded = {stock for stock, count in zip(fitted, old.counts, strict=True) if count}

    assignments = np.concatenate(
        [
            _seat(rng, t, q, dishes, weights[nearest[stock]])
            for t, q, stock in zip(new.times, new.sizes, stocks, strict=True)
        ]
    )
    is_new_stock = np.repeat([stock not in traded for stock in stocks], share.counts[days:])
    is_fresh = is_new_stock & (rng.random(len(assignments)) < (_AT_FRESH_DISHES if known else 1))
    piece = np.where(is_fresh, cut_up(rng, LocalData.of(new)), -1)
    if plan.clusters:
        only_new = share._replace(
            counts=np.where(np.arange(len(share.counts)) < days, 0, share.counts)
        )
        cluster = find_clusters(rng, only_new, rates[:2], plan.clusters)[len(state.assignments) :]
        piece = np.where(cluster < 0, piece, piece.max(initial=0) + 1 + cluster)
    pieces, piece = np.unique(piece, return_inverse=True)
    fresh = dishes_of(new, piece, len(pieces), rates)[pieces >= 0]
    assignments = np.where(pieces[piece] < 0, assignments, known + piece - (pieces < 0).sum())

    table, dish = _tables_and_dishes(state, assignments, share.counts, days)
    concentrations = _concentrations(rng, old, state, tree)
    values = np.vstack([np.exp(dishes.clip(min=-700)), fresh])
    grown = state_from_assignments(
        rng, tree, share.counts, table, dish, values, concentrations, rates
    )
    if known:
        kept = {path: weights[nearest[path]] for path in tree.paths}
        kept = {path: x for path, x in kept.items() if path in traded or path not in stocks}
        grown = grown._replace(weights=_keep_weights(grown, tree, kept))
    return grown._replace(tuning=state.tuning)


def _seat(
    rng: np.random.Generator,
    t: Float[np.ndarray, " trades"],
    q: Int[np.ndarray, " trades"] | None,
    dishes: Float[np.ndarray, "dishes parameters"],
    log_weights: Float[np.ndarray, " dishes"],
) -> Labels:
    """Each trade takes a dish, with weight ν_k f_k(x)."""
    assignments, (alpha, beta, *marks) = np.zeros(len(t), np.int64), np.exp(dishes.clip(min=-700)).T
    offset = log_weights - special.betaln(alpha, beta)
    for first in range(0, len(t) if len(dishes) else 0, _TRADES_AT_ONCE):
        part = slice(first, first + _TRADES_AT_ONCE)
        times = t[part, None].clip(TIME_EPS, 1 - TIME_EPS)
        logs = offset + (alpha - 1) * np.log(times) + (beta - 1) * np.log1p(-times)
        if q is not None:
            (r, tau), (x, which) = marks, np.unique(q[part] - 1.0, return_inverse=True)
            ways = special.gammaln(x[:, None] + r) - special.gammaln(r)
            logs += (ways - x[:, None] * np.log1p(1 / tau) - r * np.log1p(tau))[which]
        assignments[part] = (logs + rng.gumbel(size=logs.shape)).argmax(1)
    return assignments


def _tables_and_dishes(
    state: State, new_assignments: Labels, counts: Int[np.ndarray, " days"], old_days: int
) -> tuple[Labels | None, Labels]:
    """Under the paper's sampler, old days keep their tables and new days get one for each dish."""
    assignments = np.concatenate([state.assignments, new_assignments])
    if state.tables is None:
        return None, assignments
    day = np.repeat(np.arange(len(counts)), counts)
    table = np.unique(day * (assignments.max(initial=0) + 1) + assignments, return_inverse=True)[1]
    return table, np.concatenate(
        [state.tables.dish[day[day < old_days], state.assignments], new_assignments]
    )


def _concentrations(
    rng: np.random.Generator, old: Result, state: State, tree: Tree
) -> list[Float[np.ndarray, " _nodes"]]:
    """Old nodes keep theirs, and a new day takes that of an old day of its stock."""
    levels = concentration_priors(old.prior, len(tree.widths))
    drawn = np.concatenate([near_mean(rng, *x) for x in zip(levels, tree.widths, strict=True)])
    before, days = np.exp(np.concatenate(state.log_concentrations)), len(old.events)
    of_days = before[old.tree.first_day :]
    drawn[0], drawn[tree.first_day :][:days] = before[0], of_days
    for node, path in enumerate(old.tree.paths[1:], 1):
        drawn[tree.nodes[path]] = before[node]
    parents = tree.parents[-1]
    for day in range(days, len(parents)):
        if len(siblings := of_days[parents[:days] == parents[day]]):
            drawn[tree.first_day + day] = rng.choice(siblings)
    return np.split(drawn, np.cumsum(tree.widths)[:-1])


def _keep_weights(
    state: State, tree: Tree, kept: dict[tuple[str, ...], Float[np.ndarray, " old_dishes"]]
) -> tuple[Measure, ...]:
    """Share out what these groups give to the old dishes as they did before."""
    logs = np.concatenate([level.dishes for level in state.weights[:-1]])
    for path, before in kept.items():
        now = logs[tree.nodes[path], : len(before)]
        now[:] = special.log_softmax(before) + special.logsumexp(now)
    levels: list[Any] = np.split(logs, np.cumsum(tree.widths[:-2]))
    return (*map(Measure, levels, (level.rest for level in state.weights)), state.weights[-1])
