"""A fit of batches or with blocks gives the real trades and lots, as the raw data has them."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_holds, assert_rejected, bursty_days, fit_of, shares_done

import jhpp
from jhpp._poisson.coarsening import coarsening
from jhpp._poisson.fitting import thinning

X = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
FINE = (np.arange(2000) + 0.5) / 2000
SHORT = {"chains": 2, "warmup": 200, "draws": 200, "progress": False}
both_kinds = pytest.mark.parametrize("of", ["trades", "volume"])


def totals(events, of):
    return np.array([len(q) if of == "trades" else q.sum() for q in events.sizes])


def against_the_mean_day(fit, of, group=None):
    """The new day's gap from the mean observed day, and its deviation, in standard errors."""
    events = fit.events if group is None else fit.events.select(symbols=group)
    seen, draws = shares_done(events, X, of), fit.curve(X, of=of, group=group)
    error = seen.std(0, ddof=1) / len(seen) ** 0.5
    return np.abs(draws.mean((0, 1)) - seen.mean(0)) / error, draws.std((0, 1)) / error


def test_it_converges_and_says_what_it_fitted(batched_fit):
    (name, k), text = *batched_fit.coarsening.items(), " ".join(str(batched_fit).split())
    assert batched_fit.converged
    assert name == "XYZ"
    assert f"batches of {k} consecutive trades, which is an approximation" in text
    assert "blocks" in text
    np.testing.assert_array_equal(batched_fit.events.times[3], bursty_days().times[3])


@both_kinds
def test_a_new_days_curve_is_the_mean_days(batched_fit, of):
    gap, deviation = against_the_mean_day(batched_fit, of)
    assert gap.max() < 2.5
    assert 0.5 < deviation.min() <= deviation.max() < 3


@both_kinds
def test_a_fitted_days_curve_is_its_own(batched_fit, of):
    seen = shares_done(batched_fit.events, X, of)
    fitted = [batched_fit.curve(X, day=day, of=of).mean((0, 1)) for day in range(len(seen))]
    assert np.abs(fitted - seen).mean() < 0.75 * np.abs(seen.mean(0) - seen).mean()


@both_kinds
def test_an_intensity_adds_up_to_the_real_total(batched_fit, of):
    few = fit_of(replace(batched_fit._result.run, posterior=thinned(batched_fit, 400)))
    seen = totals(batched_fit.events, of)
    for day in (0, 1):  # The second has a block of half its volume.
        assert few.intensity(FINE, day=day, of=of).mean() == pytest.approx(seen[day], rel=0.04)
    assert few.intensity(FINE, of=of).mean() == pytest.approx(seen.mean(), rel=0.1)


def thinned(fit, count):
    return fit._result.posterior.thinned(count)


def test_a_draws_curve_does_not_depend_on_which_others_are_kept(batched_fit):
    some = batched_fit._result.posterior.select([1, 3], slice(5, None, 100)).select([1], [0, 2])
    whole = batched_fit.curve(X)[3, [5, 205]]
    np.testing.assert_allclose(some.curves(X, [0])[0, 0, :, 0], whole)


def test_the_export_counts_real_trades_and_lots(batched_fit):
    drawn, events = batched_fit.to_arviz().posterior, batched_fit.events
    trades, lots = totals(events, "trades"), totals(events, "volume")
    np.testing.assert_allclose(drawn["total"].mean(("chain", "draw")), trades, rtol=0.02)
    assert drawn["mean_size"].mean() == pytest.approx(lots.sum() / trades.sum(), rel=0.03)


@both_kinds
def test_simulated_days_have_the_real_totals(batched_fit, of):
    seen = totals(batched_fit.events, of)
    np.testing.assert_allclose(totals(batched_fit.simulate(seed=1), of), seen, rtol=0.4)
    new = [totals(batched_fit.simulate(20, seed=seed), of) for seed in range(10)]
    assert np.mean(new) == pytest.approx(seen.mean(), rel=0.1)


def coverage_of(fit, later):
    """How much of the later days the 90% intervals of simulated days hold, at three scales."""
    edges, found = np.linspace(0, 1, 79), {}
    simulated = [fit.simulate(5, seed=seed) for seed in range(40)]
    for of in ("trades", "volume"):
        real = shares_done(later, edges, of)
        made = np.concatenate([shares_done(days, edges, of) for days in simulated])
        views = {"5": np.diff, "30": lambda x: np.diff(x[:, ::6]), "curve": lambda x: x[:, 1:-1]}
        for name, view in views.items():
            low, high = np.quantile(view(made), [0.05, 0.95], 0)
            found[of, name] = np.mean((low <= view(real)) & (view(real) <= high))
    return found


def test_simulated_days_cover_new_real_ones_because_they_have_bursts(batched_fit):
    later = bursty_days(seed=1, days=100)
    found = coverage_of(batched_fit, later)
    assert all(0.82 < share < 0.97 for share in found.values()), found
    run = batched_fit._result.run
    smooth = replace(run.posterior.coarsening, dispersion=np.ones(12))
    without = fit_of(replace(run, posterior=replace(run.posterior, coarsening=smooth)))
    assert coverage_of(without, later)["trades", "5"] < 0.8


def test_the_checks_pass_on_such_days_and_fail_on_others(batched_fit):
    alike, unlike = (bursty_days(2, days=24, early=x).select(slice(12, None)) for x in (0.8, 2.5))
    table = batched_fit.check(alike).to_frame()
    assert table.loc[["Trades in 5min cells", "Held-out days", "Cumulative volume"], "passed"].all()
    assert "Rescaled gaps" not in table.index
    assert not batched_fit.check(unlike).to_frame().loc["Held-out cumulative trades", "passed"]


def test_the_score_is_of_real_trades(batched_fit):
    """It is near that of the true density of the times, with the sizes' own histogram."""
    later = bursty_days(2, days=24).select(slice(12, None))
    t, q = np.concatenate(later.times).clip(0.002, 0.998), np.concatenate(later.sizes)
    counts = np.unique(q, return_counts=True)[1]
    of_times = np.mean(-0.2 * np.log(t * (1 - t))) - np.log(1.5169)
    expected = of_times + counts @ np.log(counts / len(q)) / len(q)
    assert batched_fit.score(later) == pytest.approx(expected, abs=0.06)


def with_blocks(seed, recurring=False):
    """Poisson days with even times. Three have a block at 0.1, or all have one at 0.6."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.random((12, 300)))
    sizes = np.ceil(rng.lognormal(0, 1, times.shape)).astype(int)
    for day in range(12) if recurring else (1, 5, 9):
        at = np.searchsorted(times[day], 0.6 if recurring else 0.1)
        sizes[day, at] = rng.integers(500, 700) if recurring else 150 * 4 ** (day // 4)
    return jhpp.Events.from_arrays(times, sizes)


def blocks_are_right(seed, scale):
    fit = jhpp.fit(events := with_blocks(seed), coarsen=1, seed=seed, **SHORT)
    lots = totals(events, "volume")
    simulated = np.mean([totals(fit.simulate(40, seed=x), "volume") for x in range(10 * scale)])
    mean_size = float(fit.to_arviz().posterior["mean_size"].mean())
    own = fit.curve(X, day=9).mean((0, 1)) - shares_done(events, X, "volume")[9]
    return {
        "curve": against_the_mean_day(fit, "volume")[0].max() < 2.5,
        "mean size": abs(mean_size / (lots.mean() / 300) - 1) < 0.1,
        "simulated lots": abs(simulated / lots.mean() - 1) < 0.1,
        "the block's day": np.abs(own).max() < 0.03,
    }


def test_with_every_trade_blocks_neither_bend_a_new_day_nor_vanish():
    assert_holds(blocks_are_right)


def test_the_roots_own_weights_fail_that(monkeypatch):
    plain = classmethod(lambda cls, data, *_: cls.none(data.counts))
    monkeypatch.setattr(coarsening.Coarsening, "of", plain)
    assert_rejected(blocks_are_right, "mean size")


@pytest.mark.parametrize("coarsen", [1, 5])
def test_a_block_that_comes_every_day_keeps_its_time(coarsen):
    fit = jhpp.fit(events := with_blocks(0, recurring=True), coarsen=coarsen, **SHORT)
    around = np.array([0.57, 0.63])
    seen = np.diff(shares_done(events, around, "volume")).mean()
    assert seen > 0.45
    assert np.diff(fit.curve(around)).mean() == pytest.approx(seen, abs=0.05)
    simulated = shares_done(fit.simulate(50), around, "volume")
    assert np.diff(simulated).mean() == pytest.approx(seen, abs=0.06)


def test_a_quiet_logs_new_days_are_not_inflated():
    rng = np.random.default_rng(0)
    events = jhpp.Events.from_arrays([rng.random(n) for n in rng.poisson(0.4, 24)])
    fit, mean = jhpp.fit(events, **SHORT), np.mean(list(map(len, events.times)))
    assert np.mean(list(map(len, fit.simulate(4000).times))) == pytest.approx(mean, rel=0.1)


def test_unlike_stocks_keep_their_own_curves_when_few_draws_keep_the_days(monkeypatch):
    late = bursty_days(1, days=6, early=2.0, names=["B"], mean_burst=20)
    events = jhpp.concat([bursty_days(days=6, early=0.4), late])
    every = jhpp.fit(events, **SHORT)
    monkeypatch.setattr(thinning, "_FEW_DAYS", 0)
    monkeypatch.setattr(thinning, "_MAX_DAYS_IN_ALL_DRAWS", 1200)
    few = jhpp.fit(events, **SHORT)
    assert few.curve(X, day=0).shape[1] < few.curve(X).shape[1] == 200
    for group in ("XYZ", "B"):
        middle = shares_done(events.select(symbols=group), X, "trades").mean(0)
        one, other = (fit.curve(X, group=group, of="trades") for fit in (every, few))
        np.testing.assert_allclose(one.mean((0, 1)), middle, atol=0.03)
        np.testing.assert_allclose(other.mean((0, 1)), one.mean((0, 1)), atol=0.005)


def test_one_day_with_no_hierarchy_has_its_own_curve_and_checks():
    fit = jhpp.fit(events := bursty_days(days=1, bursts=1000), hierarchical=False, **SHORT)
    assert fit.coarsening["XYZ"] > 1
    seen = shares_done(events, X, "volume")[0]
    np.testing.assert_allclose(fit.curve(X).mean((0, 1)), seen, atol=0.04)
    assert list(fit.check().to_frame().index) == ["Curve of events", "Volume curve"]
