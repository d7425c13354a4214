"""Padding lets an update or a similar stock share a kernel, and changes no draw."""

import jax
import numpy as np
import pytest
from support import BROAD, assert_same_draws, market

import jhpp
from jhpp._inference import fit_mcmc
from jhpp._inference.result import Result
from jhpp._poisson.fitting import day_padding


@pytest.mark.long
def test_empty_days_change_no_draw(sampler, monkeypatch):
    options = {"chains": 1, "warmup": 2, "sampler": sampler, "progress": False}
    monkeypatch.setattr(day_padding, "spare_days", lambda *_: 0)
    plain = jhpp.fit(market(), BROAD, draws=6, **options)
    monkeypatch.setattr(day_padding, "spare_days", lambda *_: 3)
    padded = jhpp.fit(market(), BROAD, draws=4, **options).resume(2)
    rounding = 1e-3 if sampler == "accelerated" else 1e-8  # its gradient is float32
    assert_same_draws(padded._result.run.batch, plain._result.run.batch, rounding)
    np.testing.assert_array_equal(*(x._result.run.states[0].counts for x in (padded, plain)))
    if sampler == "accelerated":
        assert 0.2 < plain._result.run.statistics["glide_acceptance"].mean() < 0.999


@pytest.fixture
def kernels(monkeypatch):
    """What each fit would compile for. No chain runs."""
    seen = []

    def drive(model, start, *_):
        problem = model.problem(start)
        arguments = problem.put(start.states[0]), problem.target
        seen.append(
            (jax.tree.structure(arguments), list(map(np.shape, jax.tree.leaves(arguments))))
        )
        return Result(type(model), start)

    monkeypatch.setattr(fit_mcmc, "drive", drive)
    return seen


def test_a_day_more_or_a_similar_stock_takes_the_same_kernel(kernels):
    month = jhpp.simulate(like="pzza")
    fit = jhpp.fit(month.select(slice(18)), chains=2, draws=1)
    for day in (18, 19, 20):
        fit = fit.update(month.select([day]), draws=1)
    jhpp.fit(jhpp.simulate(like="pzza", seed=1), chains=2, draws=1)
    assert kernels == [kernels[0]] * 5


def test_a_short_history_grows_to_eight_days_in_one_kernel(kernels):
    rng = np.random.default_rng(0)
    days = jhpp.Events.from_arrays(rng.random((8, 300)), rng.geometric(0.3, (8, 300)))
    fit = jhpp.fit(days.select([0]), chains=2, draws=1)
    for day in range(1, 8):
        fit = fit.update(days.select([day]), draws=1)
    assert kernels == [kernels[0]] * 8


def test_an_update_keeps_its_grid_until_the_data_has_grown_by_half(kernels):
    """The later days have bursts and other sizes, for which a new fit takes a larger grid."""
    rng = np.random.default_rng(0)
    times, sizes = list(rng.random((32, 700))), list(rng.choice([1, 2, 29], (32, 700)))
    for day in range(17, 32):
        times[day] = np.repeat(rng.uniform(0.1, 0.9, 14), 50) + rng.normal(0, 2e-3, 700)
        sizes[day] = rng.integers(1, 30, 700)
    events = jhpp.Events.from_arrays(times, sizes)

    def grid_of(_):
        grid = jax.tree.unflatten(*kernels[-1])[1].trades.grid
        return grid.log_t, grid.to_rows[1], grid.knots, grid.free

    first = grid_of(old := jhpp.fit(events.select(slice(17)), coarsen=1, chains=1, draws=1))
    assert (
        grid_of(jhpp.fit(events.select(slice(20)), coarsen=1, chains=1, draws=1))[:2] != first[:2]
    )
    assert grid_of(new := old.update(events.select(slice(17, 20)), draws=1)) == first
    assert grid_of(new.resume(1)) == first
    assert grid_of(new.update(events.select(slice(20, 32)), draws=1)) != first
