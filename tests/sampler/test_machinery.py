"""What must not change a chain: padding, capacity, chunks and repeated calls."""

from dataclasses import replace

import chex
import jax
import numpy as np
import pytest
from scipy import stats
from support import (
    KERNELS,
    PValue,
    assert_holds,
    assert_same_draws,
    one_chain,
    quick_for,
    three_days,
    z_score,
)

import jhpp
from jhpp._inference import problem
from jhpp._inference.loop import Schedule, advance
from jhpp._poisson.kernels.state import Measure
from jhpp._poisson.setup.capacity import Capacity, default_capacity


def test_no_data_gives_the_prior(sampler):
    prior = jhpp.Prior(
        alpha=(3, (6, 2)), beta=(1, 0.05), gamma_root=(3, 2), gamma_day=(5, 0.8), total=(4, 3)
    )
    events = jhpp.Events.from_arrays([[]] * 3, [[]] * 3)
    # No trades is itself evidence about Λ, whose rate gains 1.
    expected = {"gamma_root": (3, 2), "gamma_day": (5, 0.8), "alpha_rate": (6, 2), "total": (4, 4)}
    rng = np.random.default_rng(0)
    t = rng.beta(rng.gamma(3, 1 / rng.gamma(6, 1 / 2, 10**6)), rng.gamma(1, 20, 10**6))

    def trial(seed, scale):
        options = {"chains": 2, "warmup": 5, "sampler": sampler, "progress": False}
        fit = jhpp.fit(events, prior, draws=800 * scale, seed=seed, **options)
        draws, curve = fit.to_arviz().posterior, fit.curve([0.1], day=0, of="trades")[..., 0]
        assert not draws["n_dishes"].any()
        results = {"curve": z_score(curve, (t < 0.1).mean(), 5e-4)}
        for name, (shape, rate) in expected.items():
            prior_cdf = stats.gamma(shape, scale=1 / rate).cdf
            results[name] = PValue(stats.kstest(draws[name].values.ravel(), prior_cdf).pvalue)
        return results

    assert_holds(trial)


def spoil(chain):
    """Fill every masked slot and padded trade with garbage."""
    state, trades = jax.device_get((chain.state, chain.problem.target.trades))
    live = np.arange(len(state.dishes)) < state.n_dishes
    held = np.arange(state.assignments.shape[-1]) < trades.filled[..., None]
    tables = state.tables and state.tables._replace(
        dish=np.where(state.tables.n_trades > 0, state.tables.dish, 10**6)
    )
    chain.state = state._replace(
        tables=tables,
        assignments=np.where(held, state.assignments, 10**6),
        dishes=np.where(live[:, None], state.dishes, np.nan),
        weights=tuple(Measure(np.where(live, w.dishes, np.nan), w.rest) for w in state.weights),
    )
    spoilt = {name: np.where(held, getattr(trades, name), np.nan) for name in ("log_t", "log_1mt")}
    target = chain.problem.target._replace(trades=replace(trades, **spoilt))
    chain.problem = replace(chain.problem, target=target)


def test_garbage_in_masked_slots_changes_nothing(sampler):
    clean, dirty = (one_chain(three_days(), sampler=sampler) for _ in range(2))
    for stop in range(1, 30):
        spoil(dirty)
        dirty.run_to(stop)
    assert_same_draws(clean.run_to(stop).take_batch(), dirty.take_batch())


@quick_for("accelerated", "collapsed")
def test_the_chunk_length_changes_nothing(sampler):
    step = "slice" if sampler == "accelerated" else "hmc"
    options = {"sampler": sampler, "component_step": step, "warmup": 10, "thin": 3}
    whole, stepped = (one_chain(three_days(), **options) for _ in range(2))
    for stop in range(1, 161):
        stepped.run_to(stop)
    draws = whole.run_to(160).take_batch()
    assert draws.draws.n_dishes.shape == (1, 50)
    assert_same_draws(draws, stepped.take_batch())


def test_hmc_adapts_in_warm_up_only():
    def trial(seed, scale):
        chain = one_chain(three_days(), component_step="hmc", warmup=200, seed=seed)
        tuned = chain.run_to(200).fetch_state().tuning
        statistics = chain.run_to(200 + 300 * scale).take_batch().statistics
        chex.assert_trees_all_equal(tuned, chain.fetch_state().tuning)
        assert tuned.log_step_size_avg.all()
        assert np.ptp(statistics["step_size"]) == 0
        return {"acceptance": 0.7 < statistics["acceptance_rate"].mean() < 0.97}

    assert_holds(trial)


@pytest.mark.parametrize(
    "sampler", ["collapsed", pytest.param("paper", marks=pytest.mark.long)], indirect=True
)
def test_a_forced_overflow_gives_the_same_chain(sampler):
    """Each chain's start fits in the tight arrays, and these concentrations then outgrow them."""
    prior = jhpp.Prior(gamma_root=8.0, gamma_day=11.0)
    usual = default_capacity(100, prior, sampler)
    tight = Capacity(32, 128) if sampler == "paper" else Capacity(16, 0)
    forced, ample = (
        one_chain(three_days(), prior, size, sampler=sampler) for size in (tight, usual)
    )
    assert Capacity.of(forced.state) == tight
    assert_same_draws(*(chain.run_to(60).take_batch() for chain in (forced, ample)), rtol=1e-8)
    grown = Capacity.of(forced.state)
    assert grown.dishes > tight.dishes
    assert grown.tables >= usual.tables


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["accelerated"], indirect=True)
def test_an_overflow_in_a_gliding_epoch_gives_the_same_chain(sampler):
    prior = jhpp.Prior(gamma_root=8.0, gamma_day=11.0)
    chains = [one_chain(three_days(), prior, Capacity(n, 0), sampler=sampler) for n in (16, 64)]
    assert Capacity.of(chains[0].state).dishes == 16
    forced, ample = (chain.run_to(20).take_batch().draws for chain in chains)
    assert Capacity.of(chains[0].state).dishes > 16
    np.testing.assert_array_equal(forced.n_tables, ample.n_tables)
    np.testing.assert_allclose(forced.dishes, ample.dishes, rtol=1e-4)


def test_a_second_call_does_not_compile():
    """Nor do other data, priors, seeds or lengths."""
    jhpp.fit(three_days(), chains=1, warmup=2, draws=2, progress=False)
    before = len(advance._kernels)
    prior = jhpp.Prior(alpha=(2, (3, 30)), gamma_root=0.5)
    jhpp.fit(three_days(1, 20), prior, chains=3, warmup=5, draws=4, thin=2, seed=9, progress=False)
    assert len(advance._kernels) == before > 0


@pytest.mark.long
def test_thirty_fits_of_similar_length_share_a_kernel(monkeypatch):
    shapes = set()

    def watch(*arguments, sampler):
        shapes.add(str(jax.tree.map(np.shape, arguments[:3])) + str(sampler))
        return advance(*arguments, sampler=sampler)

    monkeypatch.setattr(problem, "advance", watch)
    for n in range(1000, 1030):
        rng = np.random.default_rng(n)
        events = jhpp.Events.from_arrays([rng.beta(0.7, 0.7, n)], [rng.zipf(1.7, n)])
        jhpp.fit(events, chains=1, warmup=5, draws=5, progress=False)
    assert len(shapes) <= 2


@pytest.mark.parametrize(("sampler", "step"), KERNELS, indirect=["sampler"])
@pytest.mark.usefixtures("x64")
def test_the_epoch_lowers_for_accelerators(sampler, step):
    chain = one_chain(jhpp.simulate(like="pzza"), sampler=sampler, component_step=step)
    problem, schedule = chain.problem, Schedule(*np.ones(3, np.int64))
    traced = advance.jitted("cpu").trace(
        chain.key, chain.state, problem.target, schedule, problem.sampler
    )
    for platform in ("cuda", "tpu"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert "custom_call" not in text, "it calls the host, or one platform's own library"
