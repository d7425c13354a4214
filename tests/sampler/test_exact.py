"""The samplers against posteriors that are known exactly."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from bare import result_of_batch, run_chains, start_chains
from jax import lax
from scipy import special, stats
from support import (
    CASES,
    QUICK_KERNELS,
    VECTORIZED,
    assert_holds,
    assert_rejected,
    case_events,
    case_prior,
    exact_scores,
    quick_for,
    settings,
    z_score,
)

import jhpp
from jhpp._jaxext import random
from jhpp._poisson.kernels.gibbs import table_assignments
from jhpp._poisson.kernels.gibbs.sticks import add_dishes
from jhpp._poisson.kernels.state import Precision

STEPS = ["slice", "hmc"]


def fit_case(case, draws, empty_days=0, **options):
    events, prior = case_events(case, empty_days), case_prior(case)
    return jhpp.fit(events, prior, chains=2, warmup=200, draws=draws, progress=False, **options)


def fit_with_kernel(
    case, sampler, draws, seed, block_shape=None, precision=Precision.SINGLE, more=None
):
    """A fit with a kernel that `fit` would not pick for so little data."""
    events, prior = case_events(case), case_prior(case)
    chosen = settings(chains=2, warmup=200, sampler=sampler, seed=seed, **more or {})
    chains = start_chains(events, prior, chosen, block_shape=block_shape)
    for chain in chains:
        chain.state = chain.state._replace(precision=precision)
    return jhpp.Fit(result_of_batch(events, prior, chosen, run_chains(chains, 200 + draws, False)))


@pytest.mark.parametrize("case", CASES[:2], ids=["fixed", "learnt"])
@pytest.mark.parametrize(("sampler", "step"), QUICK_KERNELS, indirect=["sampler"])
def test_flat_cases(sampler, step, case):
    """An empty day changes nothing, and lets the two cases share a kernel."""

    def trial(seed, scale):
        options = {"sampler": sampler, "component_step": step, "seed": seed}
        fit = fit_case(case, 2500 * scale, 3 - len(case["days"]), **options)
        assert fit._result.run.statistics["glide_acceptance"].any() == (sampler == "accelerated")
        return exact_scores(fit, case["exact"])

    assert_holds(trial)


def test_three_levels():
    case = CASES[2]
    assert_holds(
        lambda seed, scale: exact_scores(fit_case(case, 3000 * scale, seed=seed), case["exact"])
    )


@pytest.mark.long
@pytest.mark.parametrize("case", CASES, ids=["fixed", "learnt", "tree"])
@pytest.mark.parametrize("step", STEPS)
def test_every_case_at_length(sampler, step, case):
    def trial(seed, scale):
        fit = fit_case(case, 10_000 * scale, sampler=sampler, component_step=step, seed=2 + seed)
        return exact_scores(fit, case["exact"])

    assert_holds(trial)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES, ids=["fixed", "learnt", "tree"])
def test_every_case_in_float32(sampler, case):
    def trial(seed, scale):
        fit = fit_case(case, 10_000 * scale, sampler=sampler, precision="float32", seed=seed)
        return exact_scores(fit, case["exact"])

    assert_holds(trial)


@pytest.mark.long
@pytest.mark.parametrize(
    ("block_shape", "precision"), [((1, 1), Precision.DOUBLE), ((2, 64), Precision.SINGLE)]
)
def test_kernels_of_large_data(sampler, block_shape, precision):
    def trial(seed, scale):
        fit = fit_with_kernel(CASES[1], sampler, 5_000 * scale, seed, block_shape, precision)
        return exact_scores(fit, CASES[1]["exact"])

    assert_holds(trial)


def test_the_vectorized_path_in_float32(sampler):
    def trial(seed, scale):
        fit = fit_case(CASES[1], 2000 * scale, sampler=sampler, seed=seed, **VECTORIZED)
        return exact_scores(fit, CASES[1]["exact"])

    assert_holds(trial)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES, ids=["fixed", "learnt", "tree"])
def test_every_case_on_the_vectorized_path(sampler, case):
    def trial(seed, scale):
        fit = fit_case(case, 5_000 * scale, sampler=sampler, seed=2 + seed, **VECTORIZED)
        return exact_scores(fit, case["exact"])

    assert_holds(trial)


def serve_as_printed(key, state, model, new):
    """Each new table in turn takes dish k with weight m_k, or a new dish with weight γ_d."""
    known, slots = state.n_dishes, jnp.arange(len(state.dishes))
    floor = state.weights[0].rest - 24 / jnp.exp(state.log_concentrations[0])
    state, overflow = add_dishes(random.fold_in(key, 0), state, model, 0, floor, keep_all=True)
    tables = jnp.zeros(len(slots)).at[state.tables.dish].add(state.tables.n_trades > 0)
    days, places = jnp.nonzero(new, size=new.size)

    def serve(turn, carry):
        tables, known, dish = carry
        gamma = jnp.exp(state.log_concentrations[1][days[turn]])
        sums = jnp.cumsum(jnp.where((slots == known) & state.live, gamma, tables))
        chosen = (sums < random.uniform(random.fold_in(key, 1, turn)) * sums[-1]).sum(dtype="int32")
        dish = dish.at[days[turn], places[turn]].set(chosen)
        return tables.at[chosen].add(1), known + (chosen == known), dish

    start = tables, known, jnp.zeros(new.shape, jnp.int32)
    return state, lax.fori_loop(0, new.sum(), serve, start)[2], overflow


@pytest.mark.parametrize(
    "more", [{}, pytest.param(VECTORIZED, marks=pytest.mark.long)], ids=["parallel", "vectorized"]
)
def test_the_printed_rule_is_rejected(more, monkeypatch):
    monkeypatch.setattr(table_assignments, "serve_new_tables", serve_as_printed)

    def trial(seed, scale):
        own_kernel = 4, 4
        fit = fit_with_kernel(CASES[0], "paper", 2500 * scale, seed, own_kernel, more=more)
        return exact_scores(fit, CASES[0]["exact"])

    assert assert_rejected(trial, "mean_dishes")["mean_dishes"] > 8


def partitions(items):
    if not items:
        yield []
        return
    for size in range(len(items)):
        for others in itertools.combinations(items[1:], size):
            for remainder in partitions([i for i in items[1:] if i not in others]):
                yield [[items[0], *others], *remainder]


def enumerate_plain(t, shape, rate, gamma):
    """The mean number of dishes and share before t = 0.5 of a plain process without sizes."""
    grid = stats.gamma(shape, scale=1 / rate).ppf((np.arange(400) + 0.5) / 400)
    a, b = np.meshgrid(grid, grid)
    densities, before = [stats.beta.pdf(x, a, b) for x in t], special.betainc(a, b, 0.5)
    rows = []
    for partition in partitions(list(range(len(t)))):
        chance, share = 1.0, gamma * before.mean()
        for dish in partition:
            likelihood = np.prod([densities[i] for i in dish], 0)
            chance *= gamma * special.gamma(len(dish)) * likelihood.mean()
            share += len(dish) * np.average(before, weights=likelihood)
        rows.append((chance, len(partition), share / (len(t) + gamma)))
    chance, *quantities = np.transpose(rows)
    return np.average(quantities, 1, chance)


@quick_for("collapsed")
def test_plain_counting_process(sampler):
    t = np.array([0.04, 0.1, 0.13, 0.55, 0.95])
    prior = jhpp.Prior(alpha=(2, 0.5), beta=(2, 0.5), gamma_day=1.3)
    events = jhpp.Events.from_arrays([t])
    dishes, share = enumerate_plain(t, 2, 0.5, 1.3)

    def trial(seed, scale):
        options = {"sampler": sampler, "hierarchical": False, "seed": seed}
        fit = jhpp.fit(events, prior, warmup=100, draws=2000 * scale, **options)
        draws = fit.to_arviz().posterior
        np.testing.assert_array_equal(draws["n_tables"][..., 0], draws["n_dishes"])
        np.testing.assert_array_equal(fit.curve([0.3]), fit.curve([0.3], day=0, of="trades"))
        assert "Plain" in str(fit)
        return {
            "dishes": z_score(draws["n_dishes"], dishes),
            "share": z_score(fit.curve([0.5], day=0)[..., 0], share),
        }

    assert_holds(trial)
