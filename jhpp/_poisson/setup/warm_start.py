"""This module extends a chain's state with new days, to start an update.

The sampler targets the exact posterior from any start. A good start only shortens the warm-up.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jhpp._data.tree import Tree
from jhpp._poisson.kernels.state import Measure, State
from jhpp._poisson.model.log_density import log_trade_density
from jhpp._poisson.model.prior import Prior, concentration_priors
from jhpp._poisson.model.theta import TIMES, Theta
from jhpp._poisson.setup.init import (
    Labels,
    dishes_of,
    near_mean,
    random_pieces,
    state_from_assignments,
)
from jhpp._poisson.setup.inputs import Setup

_TRADES_AT_ONCE = 4096
_AT_FRESH_DISHES = 0.3
"""This share of a new stock's trades starts at new dishes, which die if they are not needed."""


def warm_start(rng: np.random.Generator, setup: Setup, old_tree: Tree, state: State) -> State:
    """Return the state extended with the new days. Old trades keep their assignments.

    New trades take old dishes, except that clusters and some of a new stock's trades get new ones.
    """
    trades, tree, known, days = setup.trades, setup.tree, int(state.n_dishes), len(state.counts)
    dishes, rates = np.exp(np.clip(state.dishes[:known], -700, None)), np.exp(state.log_rates)
    weights = np.concatenate([level.dishes[:, :known] for level in state.weights[:-1]])
    nearest = {path: old_tree.nearest(path) for path in tree.paths}
    new = trades.from_day(days)
    traded = {stock for stock, n in zip(trades.groups, trades.counts[:days], strict=False) if n}

    lots = [None] * len(new.groups) if new.lots is None else new.by_day(new.lots)
    assignments = np.concatenate(
        [
            _assign(rng, t, q, dishes, weights[nearest[stock]])
            for t, q, stock in zip(new.by_day(new.times), lots, new.groups, strict=True)
        ]
    )
    is_new_stock = np.repeat([stock not in traded for stock in new.groups], new.counts)
    is_fresh = is_new_stock & (rng.random(len(assignments)) < (_AT_FRESH_DISHES if known else 1))
    piece = np.where(is_fresh, random_pieces(rng, new), -1)
    if setup.plan.clusters:
        cluster = setup.scan_from(days).find(rng, rates[TIMES], setup.plan.clusters)
        cluster = cluster[len(state.assignments) :]
        piece = np.where(cluster < 0, piece, piece.max(initial=0) + 1 + cluster)
    pieces, piece = np.unique(piece, return_inverse=True)
    fresh = dishes_of(new, piece, len(pieces), rates, setup.prior.min_sharpness)[pieces >= 0]
    assignments = np.where(pieces[piece] < 0, assignments, known + piece - (pieces < 0).sum())

    table, dish = _tables_and_dishes(state, assignments, trades.counts, days)
    concentrations = _concentrations(rng, setup.prior, old_tree, state, tree)
    values = np.vstack([dishes, fresh])
    grown = state_from_assignments(
        rng, tree, trades.counts, table, dish, values, concentrations, rates
    )
    if known:
        kept = {path: weights[nearest[path]] for path in tree.paths}
        kept = {path: x for path, x in kept.items() if path in traded or path not in new.groups}
        grown = grown._replace(weights=_keep_weights(grown, tree, kept))
    return grown._replace(tuning=state.tuning)


def _assign(
    rng: np.random.Generator,
    t: Float[np.ndarray, " trades"],
    q: Int[np.ndarray, " trades"] | None,
    dishes: Float[np.ndarray, "dishes parameters"],
    log_weights: Float[np.ndarray, " dishes"],
) -> Labels:
    """Draw a dish k for each trade x, with probability proportional to ν_k f_k(x)."""
    assignments, theta = np.zeros(len(t), np.int64), Theta(*dishes.T)
    for first in range(0, len(t) if len(dishes) else 0, _TRADES_AT_ONCE):
        part = slice(first, first + _TRADES_AT_ONCE)
        logs = log_weights + log_trade_density(theta, t[part], None if q is None else q[part])
        assignments[part] = (logs + rng.gumbel(size=logs.shape)).argmax(1)
    return assignments


def _tables_and_dishes(
    state: State, new_assignments: Labels, counts: Int[np.ndarray, " days"], old_days: int
) -> tuple[Int[np.ndarray, " all_trades"] | None, Int[np.ndarray, " all_trades"]]:
    """Return each trade's table, or None if the state keeps no tables, and each trade's dish.

    Under the paper's sampler, old days keep their tables and new days get one for each dish.
    """
    assignments = np.concatenate([state.assignments, new_assignments])
    if state.tables is None:
        return None, assignments
    day = np.repeat(np.arange(len(counts)), counts)
    table = np.unique(day * (assignments.max(initial=0) + 1) + assignments, return_inverse=True)[1]
    return table, np.concatenate(
        [state.tables.dish[day[day < old_days], state.assignments], new_assignments]
    )


def _concentrations(
    rng: np.random.Generator, prior: Prior, old_tree: Tree, state: State, tree: Tree
) -> list[Float[np.ndarray, " _nodes"]]:
    """Return each level's γ. Old nodes keep theirs, and new days copy old days of their stock."""
    levels = concentration_priors(prior, len(tree.widths))
    drawn = np.concatenate([near_mean(rng, *x) for x in zip(levels, tree.widths, strict=True)])
    before, days = np.exp(np.concatenate(state.log_concentrations)), len(state.counts)
    day_values = before[old_tree.first_day :]
    drawn[0], drawn[tree.first_day :][:days] = before[0], day_values
    for node, path in enumerate(old_tree.paths[1:], 1):
        drawn[tree.nodes[path]] = before[node]
    parents = tree.parents[-1]
    for day in range(days, len(parents)):
        if len(siblings := day_values[parents[:days] == parents[day]]):
            drawn[tree.first_day + day] = rng.choice(siblings)
    return np.split(drawn, np.cumsum(tree.widths)[:-1])


def _keep_weights(
    state: State, tree: Tree, kept: dict[tuple[str, ...], Float[np.ndarray, " old_dishes"]]
) -> tuple[Measure, ...]:
    """Restore these groups' relative weights on the old dishes, keeping the total on those."""
    logs = np.concatenate([level.dishes for level in state.weights[:-1]])
    for path, before in kept.items():
        now = logs[tree.nodes[path], : len(before)]
        now[:] = special.log_softmax(before) + special.logsumexp(now)
    levels: list[Any] = np.split(logs, np.cumsum(tree.widths[:-2]))
    return (*map(Measure, levels, (level.rest for level in state.weights)), state.weights[-1])
