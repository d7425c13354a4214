"""Parameters and data drawn together from the model, and the functions of them that are watched."""

import numpy as np
from scipy import stats

import jhpp
from jhpp._data.tree import Tree
from jhpp._poisson.model import prior as priors
from jhpp._poisson.model.franchise import seat_franchise
from jhpp._poisson.model.simulate import draw_dishes, draw_trades
from jhpp._poisson.setup.init import state_from_assignments

PRIOR = jhpp.Prior(
    alpha=(3, (8, 8)),
    beta=(2, (10, 16)),
    r=(3, (8, 4)),
    tau=(2, (8, 10)),
    gamma_root=(4, 2),
    gamma_group=(5, 2),
    gamma_day=(4, 1.5),
)
FLAT = [()] * 3
DEEP = [("a", "x"), ("a", "x"), ("a", "y"), ("b", "z")]


def draw_hyperparameters(rng, tree):
    """Each level's concentrations, and H's shapes and rates."""
    levels = priors.concentration_priors(PRIOR, len(tree.widths))
    concentrations = [priors.draw(rng, *level) for level in zip(levels, tree.widths, strict=True)]
    shapes, rate_priors = zip(*priors.base_measure(PRIOR, True), strict=True)
    rates = np.concatenate([priors.draw(rng, rate, 1) for rate in rate_priors])
    return concentrations, shapes, rates


def forward(rng, tree, counts, floor=0.0):
    """The arguments of `state_from_assignments`, drawn from the prior."""
    concentrations, shapes, rates = draw_hyperparameters(rng, tree)
    table, dish = seat_franchise(rng, counts, tree.parents, concentrations)
    return (
        table,
        dish,
        draw_dishes(rng, dish.max() + 1, shapes, rates, floor),
        concentrations,
        rates,
    )


def served(state, counts):
    if state.tables is None:
        return state.assignments
    return state.tables.dish[np.repeat(np.arange(len(counts)), counts), state.assignments]


def observe(rng, groups, counts, dishes):
    """New trades for these dishes, and the order into which `Events` sorts them."""
    days = draw_trades(rng, dishes, counts)
    order = np.lexsort([np.concatenate(days.times), np.repeat(np.arange(len(counts)), counts)])
    return jhpp.Events.from_arrays(days.times, days.sizes, groups), order


def watched(state, events):
    """Functions of the parameters and the data. Averages over trades do not mind their order."""
    counts = [len(day) for day in events.times]
    dish = served(state, counts)
    logs, t, q = state.dishes[dish], np.concatenate(events.times), np.concatenate(events.sizes)
    alpha, beta, r, tau = np.exp(logs).T
    values = {
        "dishes": state.n_dishes,
        "tables": state.n_tables[0],
        "fullest dish": np.bincount(dish).max(),
        "fit of times": stats.beta.logpdf(t.clip(1e-12, 1 - 1e-12), alpha, beta).mean(),
        "fit of sizes": stats.nbinom.logpmf(q - 1, r, 1 / (1 + tau)).mean(),
    }
    for j, name in enumerate(priors.PARAMETERS):
        values |= {name: logs[:, j].mean(), f"{name}²": (logs[:, j] ** 2).mean()}
        values[f"{name} rate"] = state.log_rates[j]
        values[f"{name} × rate"] = np.exp(logs[:, j] + state.log_rates[j]).mean()
    for level, gamma in enumerate(state.log_concentrations):
        values |= {f"γ{level}": gamma[0], f"γ{level}²": gamma[0] ** 2}
        values[f"γ{level} × dishes"] = gamma[0] * state.n_dishes
    return values


def draw_joint(rng, groups, counts, with_tables, floor=0.0):
    tree = Tree.of(groups)
    table, dish, dishes, *others = forward(rng, tree, counts, floor)
    events, order = observe(rng, groups, counts, dishes[dish])
    state = state_from_assignments(rng, tree, counts, table[order], dish[order], dishes, *others)
    if not with_tables:
        state = state._replace(assignments=dish[order].astype(np.int32), tables=None)
    return state, events
