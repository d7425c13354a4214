"""New days and new stocks, added to a fit where its chains stand."""

import numpy as np
import pytest
from bare import start_chains
from support import (
    CASES,
    SMALL,
    assert_holds,
    assert_same_draws,
    case_events,
    case_prior,
    exact_scores,
    market,
    on_the_clock,
    settings,
    setup_of,
    three_days,
)

import jhpp
from jhpp._data.events import changed
from jhpp._data.merge import merge_events
from jhpp._data.tree import Tree
from jhpp._poisson.fitting.lengths import update_length
from jhpp._poisson.setup.plan import SamplerPlan
from jhpp._poisson.setup.warm_start import warm_start


def days_of(events, days):
    return jhpp.Events.from_arrays(events.times[days], events.sizes[days], events.groups[days])


def updated(case, draws, **options):
    """The first two days are one stock's. In the tree's case, the others add two levels."""
    events = case_events(case)
    first = jhpp.fit(days_of(events, slice(2)), case_prior(case), warmup=50, draws=5, **options)
    return first.update(days_of(events, slice(2, None)), draws=draws)


@pytest.mark.parametrize("case", CASES[1:], ids=["a new day", "new stocks"])
def test_an_update_has_the_exact_posterior(case):
    def trial(seed, scale):
        fit = updated(case, 2000 * scale, chains=2, seed=seed)
        assert fit.events.groups == case_events(case).groups
        return exact_scores(fit, case["exact"])

    assert_holds(trial)


@pytest.mark.long
def test_every_samplers_update_has_the_exact_posterior(sampler):
    def trial(seed, scale):
        fit = updated(CASES[2], 5000 * scale, sampler=sampler, seed=2 + seed)
        return exact_scores(fit, CASES[2]["exact"])

    assert_holds(trial)


def test_an_update_is_saved_and_resumed(tmp_path):
    updated(CASES[1], 5, chains=2).save(tmp_path / "fit.nc")
    resumed = jhpp.load(tmp_path / "fit.nc").resume(5)
    assert_same_draws(resumed._result.run.batch, updated(CASES[1], 10, chains=2)._result.run.batch)


def test_an_update_is_shorter_than_its_fit_and_the_next_is_as_long(small_fit):
    assert update_length(small_fit._result.run) == (60, 200, 1)
    assert update_length(updated(CASES[1], 330, chains=1)._result.run) == (50, 330, 1)


@pytest.mark.parametrize("name", ["collapsed", "paper"])
@pytest.mark.parametrize("first", [slice(1), slice(3), slice(2, 3)], ids=["day", "sector", "empty"])
def test_the_old_days_start_where_they_stood(name, first):
    old, chosen = days_of(market(), first), settings(sampler=name)
    before = start_chains(old, SMALL, chosen)[0].fetch_state()
    setup = setup_of(merge_events(old, days_of(market(), slice(3, None))), plan=SamplerPlan(512))
    after = warm_start(np.random.default_rng(0), setup, Tree.of(old.groups), before)
    known = before.n_dishes
    np.testing.assert_allclose(after.dishes[:known], before.dishes[:known])
    np.testing.assert_array_equal(after.counts[: len(old), :known], before.counts[:, :known])
    np.testing.assert_allclose(
        after.log_concentrations[-1][: len(old)], before.log_concentrations[-1]
    )
    np.testing.assert_array_equal(after.counts.sum(1), setup.trades.counts)
    assert after.counts.sum(0).all()
    for level in after.weights:
        np.testing.assert_allclose(np.exp(level.dishes).sum(1) + np.exp(level.rest), 1)


def one_day(group=("tech", "A"), date="2024-01-03", sizes=([1],), **details):
    return jhpp.Events(times=[[0.5]], sizes=sizes, groups=[group], dates=[date], **details)


OLD = one_day(date="2024-01-02", lot=100, untraded=[("food", "B")], left_out={"odd lot": 2})


def test_new_days_may_leave_out_names_that_the_fit_knows():
    assert (
        merge_events(OLD, one_day(())).groups
        == merge_events(OLD, one_day("A")).groups
        == OLD.groups * 2
    )
    both = merge_events(OLD, one_day("B", left_out={"odd lot": 1}))
    assert (both.groups[1], both.untraded, both.lot) == (("food", "B"), (), 100)
    assert both.left_out == {"odd lot": 3}


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (one_day(date="2024-01-02"), "tech/A on 2024-01-02 is already in the fit"),
        (one_day(sizes=None), "Give them sizes"),
        (one_day(lot=10), "lot=10"),
        (one_day(("x", "y", "C")), "as many names"),
        (one_day(("us", "tech", "A")), "as many names"),
    ],
)
def test_days_that_do_not_belong_are_refused(new, message):
    with pytest.raises(jhpp.InputError, match=message):
        merge_events(OLD, new)


def test_the_papers_model_starts_afresh_when_a_day_leaves():
    events = on_the_clock(three_days())
    options = {"chains": 1, "warmup": 20, "draws": 10, "progress": False}
    first = jhpp.fit(events, SMALL, **options)
    later = changed(events.select([0]), dates=["2024-01-05"])
    rolled = first.update(later, keep=3, progress=False)
    assert [date.day for date in rolled.events.dates] == [3, 4, 5]
    assert rolled.to_arviz().observed_data["trades"].values.tolist() == [
        len(events.times[d]) for d in (1, 2, 0)
    ]
    assert rolled.curve([0.5]).shape == first.curve([0.5]).shape


def test_an_update_of_a_converged_fit_runs_until_it_converges():
    events = three_days(trades=6)
    first = jhpp.fit(events.select([0, 1]), SMALL, warmup=100, draws=300, thin=3, progress=False)
    assert first.converged
    updated = first.update(events.select([2]), progress=False)
    assert updated.converged


def test_an_update_needs_events(small_fit):
    with pytest.raises(jhpp.InputError, match=r"new_events must be a jhpp\.Events"):
        small_fit.update([[0.5]])
