"""Geweke's joint-distribution test, and simulation-based calibration.

Both compare a chain with forward draws from the model, which share no code with the sampler.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import (
    COARSE,
    GLIDING,
    KERNELS,
    assert_glides_were_accepted,
    assert_within_four_errors,
    one_chain,
    settings,
    z_score,
)

import jhpp
from jhpp._inference.capacity import usual_capacity, with_capacity
from jhpp._inference.chain import Chain
from jhpp._inference.plan import Plan
from jhpp._inference.problem import build_problem
from jhpp._inference.start import seated_state
from jhpp._model import prior as priors
from jhpp._model.franchise import seat_franchise
from jhpp._model.simulate import draw_dishes, draw_trades
from jhpp._model.tree import Tree
from jhpp._posterior.result import Snapshot, join
from jhpp._sampler import marginal, parents, tuning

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
NEVER_KEEP = 10**9
every_step = pytest.mark.parametrize("step", ["slice", "hmc"])


def forward(rng, tree, counts):
    """The arguments of `seated_state`, drawn from the prior."""
    levels = priors.concentration_priors(PRIOR, len(tree.widths))
    concentrations = [priors.draw(rng, *level) for level in zip(levels, tree.widths, strict=True)]
    table, dish = seat_franchise(rng, counts, tree.parents, concentrations)
    shapes, rate_priors = zip(*priors.base_measure(PRIOR, True), strict=True)
    rates = np.concatenate([priors.draw(rng, rate, 1) for rate in rate_priors])
    return table, dish, draw_dishes(rng, dish.max() + 1, shapes, rates), concentrations, rates


def served(state, counts):
    if state.tables is None:
        return state.seats
    return state.tables.dish[np.repeat(np.arange(len(counts)), counts), state.seats]


def observe(rng, groups, counts, dishes):
    """New trades for these dishes, and the order into which `Events` sorts them."""
    days = draw_trades(rng, dishes, counts)
    order = np.lexsort([np.concatenate(days.times), np.repeat(np.arange(len(counts)), counts)])
    return jhpp.Events.from_arrays(*days, groups), order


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


def draw_joint(rng, groups, counts, with_tables):
    tree = Tree.of(groups)
    table, dish, dishes, *others = forward(rng, tree, counts)
    events, order = observe(rng, groups, counts, dishes[dish])
    state = seated_state(rng, tree, counts, table[order], dish[order], dishes, *others)
    if not with_tables:
        state = state._replace(seats=dish[order].astype(np.int32), tables=None)
    return state, events


def geweke_scores(sampler, step, groups, epochs, believed=PRIOR, gliding=GLIDING):
    """Alternate an epoch with new data. The chain must keep the model's joint distribution."""
    rng, tree, counts = np.random.default_rng(0), Tree.of(groups), np.resize([4, 2, 1], len(groups))
    exact = [watched(*draw_joint(rng, groups, counts, True)) for _ in range(epochs)]
    chosen = settings(sampler=sampler, component_step=step)
    plan, kept = gliding if sampler == "accelerated" else Plan(bursts=False), []
    state, events = draw_joint(rng, groups, counts, sampler == "paper")
    state, visited = with_capacity(state, usual_capacity(counts.sum(), PRIOR, sampler)), []
    if plan is gliding:  # Steps so long that a wrong test of acceptance would matter.
        state.tuning.log_step_size_avg[tuning.GLIDE] = np.log(0.9)
    for epoch in range(epochs + 100):
        problem = build_problem(events, believed, tree, 0, plan)
        chain = Chain(problem, chosen, 0, Snapshot(state, False))
        state = chain.run_to(epoch + 1).snapshot().state
        kept.append(chain.take_draws())
        visited.append(watched(state, events))
        events, order = observe(rng, groups, counts, np.exp(state.dishes[served(state, counts)]))
        state = state._replace(seats=state.seats[order])
    if plan is gliding:
        assert_glides_were_accepted(join(kept, 1))
    scores = {}
    for name in exact[0]:
        truth = [values[name] for values in exact]
        draws = [[values[name] for values in visited[100:]]]
        scores[name] = z_score(draws, np.mean(truth), stats.sem(truth))
    return scores


@pytest.mark.parametrize(("sampler", "step"), KERNELS)
def test_geweke(sampler, step):
    assert_within_four_errors(geweke_scores(sampler, step, FLAT, 3000))


def test_geweke_notices_wrong_conditionals():
    wrong = replace(PRIOR, r=(4, (8, 4)), gamma_day=(4, 2.0))
    scores = geweke_scores("collapsed", "slice", FLAT, 3000, wrong)
    assert abs(scores["r × rate"]) > 4
    assert abs(scores["γ1"]) > 4


def scores_of_the_glide_alone(monkeypatch, kernel, groups=FLAT):
    """Only the glide moves a dish. The usual step would mend a fault before it showed.

    A number of columns that no other test has gives these patches a kernel of their own.
    """

    def still(key, state, *_):
        return state, jnp.zeros(()), jnp.zeros(2)

    monkeypatch.setattr("jhpp._sampler.epoch.draw_components", still)
    plan = GLIDING._replace(fineness=COARSE._replace(times=COARSE.times + kernel))
    return geweke_scores("accelerated", "slice", groups, 5000, gliding=plan)


@pytest.mark.long
@pytest.mark.parametrize("groups", [FLAT, DEEP], ids=["flat", "tree"])
def test_geweke_with_the_glide_alone(monkeypatch, groups):
    assert_within_four_errors(scores_of_the_glide_alone(monkeypatch, 1, groups))


@pytest.mark.long
@pytest.mark.parametrize(
    ("kernel", "module", "term"),
    [
        (2, marginal, "log_chance_of_breadth"),
        (3, marginal, "log_chance_of_rank"),
        (4, parents, "log_gamma"),
    ],
    ids=["breadth", "rank", "parents"],
)
def test_geweke_notices_a_glide_that_lacks_a_term(monkeypatch, kernel, module, term):
    monkeypatch.setattr(module, term, lambda *_: 0.0)
    monkeypatch.setattr(f"{__name__}.assert_glides_were_accepted", lambda _: None)
    assert max(map(abs, scores_of_the_glide_alone(monkeypatch, kernel).values())) > 4


@pytest.mark.long
@pytest.mark.parametrize("groups", [FLAT, DEEP], ids=["flat", "tree"])
@every_step
def test_geweke_at_length(sampler, step, groups):
    assert_within_four_errors(geweke_scores(sampler, step, groups, 8_000))


@pytest.mark.long
@every_step
def test_simulation_based_calibration(sampler, step):
    """The truth's rank among a fit's draws is uniform. Each fit has its real start and warm-up."""
    rng, counts, draws, gap, ranks = np.random.default_rng(0), np.array([10, 6, 4]), 9, 40, []
    for seed in range(150):
        state, events = draw_joint(rng, FLAT, counts, True)
        truth = watched(state, events)
        options = {"sampler": sampler, "component_step": step, "seed": seed, "thin": NEVER_KEEP}
        chain = one_chain(events, PRIOR, warmup=150, **options)
        states = [chain.run_to(150 + gap * (i + 1)).snapshot().state for i in range(draws)]
        values = np.array(
            [list(row.values()) for row in [truth, *(watched(s, events) for s in states)]]
        )
        values += rng.uniform(0, 1e-9, values.shape)  # breaks the ties of counts
        ranks.append((values[1:] < values[0]).sum(0))
    chances = {
        name: stats.chisquare(np.bincount(column, minlength=draws + 1)).pvalue
        for name, column in zip(truth, np.transpose(ranks), strict=True)
    }
    assert not {name: p for name, p in chances.items() if p < 0.005 / len(chances)}
