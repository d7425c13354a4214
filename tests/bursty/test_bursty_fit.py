"""A bursty fit is a whole `Fit`."""

from dataclasses import replace

import numpy as np
import pytest
from bursty_support import (
    EDGES,
    HOURS,
    awkward_bars,
    awkward_trades,
    bars_of,
    bursty_fit,
    trades,
    volumes,
)
from support import assert_same_draws

import jhpp
from jhpp import plots
from jhpp._bursty.posterior import posterior
from jhpp._bursty.setup import mode, whitening
from jhpp._inference import checkpoint
from jhpp._inference.chain import Chain
from jhpp._inference.result import Result
from jhpp._posterior.export import import_arviz

MIDDLES = EDGES[1:] - 1 / 48


def batch(fit):
    return fit._result.run.batch


def test_a_first_length_that_only_just_passes_is_not_enough(market_fit):
    result = market_fit._result
    table, run = result.diagnostics.assign(r_hat=1.009, ess=1000), result.run
    for warmup, is_enough in ((100, False), (200, True)):
        verdict = result.model.assess(
            table, replace(run, settings=replace(run.settings, warmup=warmup))
        )
        assert (verdict.converged, verdict.is_enough) == (True, is_enough)


def test_it_stops_by_itself_and_tells_the_stocks_apart(market_fit):
    assert market_fit.converged
    assert "at most 1.01" in " ".join(str(market_fit).split())
    for name, early in (("x", 1.0), ("z", -0.7)):
        done = market_fit.curve("11:00", group=name)
        assert done.mean() == pytest.approx(1 / (1 + np.exp(-early)), abs=3 * done.std())
        assert done.std() < 0.07  # One day's own deviation.
    new, sector = (market_fit.curve([0.5], group=x) for x in (("a", "new"), "a"))
    np.testing.assert_array_equal(new, sector)


@pytest.mark.parametrize("of", ["trades", "volume"])
@pytest.mark.parametrize("whose", [{"day": 3}, {"group": "y"}, {}])
def test_an_intensity_integrates_to_its_curve_and_its_total(market_fit, of, whose):
    done = market_fit.intensity(MIDDLES, of=of, **whose).cumsum(-1) / 24
    curve = market_fit.curve(EDGES, of=of, **whose)
    np.testing.assert_allclose(curve[..., 1:], done / done[..., -1:], atol=1e-12)
    np.testing.assert_allclose(curve[..., 7:8], market_fit.curve(EDGES[7:8], of=of, **whose))
    assert np.abs(curve[..., 0]).max() < 1e-12
    totals = [x.sum() if of == "volume" else len(x) for x in market_fit.events.sizes]
    allowed = totals[3:4] if "day" in whose else totals[6:12] if whose else totals
    assert set(done[..., -1].round(6).flat) == set(allowed)


def test_a_fitted_day_follows_its_own_bursts(market_fit):
    seen = np.histogram(market_fit.events.times[0], EDGES)[0]
    own, stock = (
        np.diff(market_fit.curve(EDGES, of="trades", **x).mean((0, 1))) - seen / seen.sum()
        for x in ({"day": 0}, {"group": "x"})
    )
    assert np.abs(own).sum() < 0.4 * np.abs(stock).sum()


def test_a_block_does_not_bend_the_curve():
    events = trades()
    sizes = [day.copy() for day in events.sizes]
    sizes[0][-1] = 10**5
    blocked = jhpp.Events.from_arrays(events.times, sizes, events.groups, session=HOURS)
    before, after = (bursty_fit(x).curve(EDGES, group="x").mean((0, 1)) for x in (events, blocked))
    assert np.abs(after - before).max() < 0.03


def test_simulated_trades_keep_each_days_totals(market_fit):
    events, again, new = (
        market_fit.events,
        market_fit.simulate(),
        market_fit.simulate(300, group="x"),
    )
    for total in (len, np.sum):
        assert list(map(total, again.sizes)) == list(map(total, events.sizes))
    assert (again.groups, again.dates, again.session) == (events.groups, events.dates, HOURS)
    times, sizes = np.concatenate(new.times), np.concatenate(new.sizes)
    assert np.mean(times < 0.5) == pytest.approx(
        market_fit.curve([0.5], group="x").mean(), abs=0.08
    )
    assert np.mean(sizes == 1) == pytest.approx(0.3, abs=0.06)
    np.testing.assert_array_equal(np.concatenate(market_fit.simulate(300, group="x").times), times)


def test_the_score_is_the_mean_log_density(market_fit, volume_fit):
    later = trades(1, first="2024-03-01").select(slice(6))
    times, sizes = np.concatenate(later.times), np.concatenate(later.sizes)
    heights = np.diff(market_fit.curve(EDGES, group="x", of="trades").mean((0, 1))) * 24
    expected = np.log(heights[(times * 24).astype(int)] * 0.3 * 0.7 ** (sizes - 1)).mean()
    assert market_fit.score(later) == pytest.approx(expected, abs=0.02)
    days, heights = volumes(1), np.diff(volume_fit.curve(EDGES).mean((0, 1))) * 24
    expected = np.mean(days @ np.log(heights) / days.sum(1))
    assert volume_fit.score(bars_of(days, first="2024-03-01")) == pytest.approx(expected, abs=0.003)


def test_it_forecasts(market_fit, volume_fit):
    for forecast in (market_fit.forecast(group="x"), volume_fit.forecast()):
        order = forecast.schedule(1000)
        assert order.sum() == 1000
        assert order[0] > 2 * order[-1]


def test_bars_speak_of_volume(volume_fit):
    data, seen = volume_fit.to_arviz(), volumes()
    assert "trade" not in str(volume_fit) + str(data.posterior) + str(data.log_likelihood)
    assert (import_arviz().summary(data, var_names=["volume_curve"])["r_hat"] < 1.02).all()
    np.testing.assert_allclose(data.observed_data["volume"], seen.sum(1))
    own = volume_fit.intensity(MIDDLES, day=2)
    np.testing.assert_allclose(own, np.broadcast_to(24 * seen[2], own.shape))
    new = np.array([day.volume for day in volume_fit.simulate(200).bars])
    assert new.shape == (200, 24)
    assert np.isclose(new.sum(1)[:, None], seen.sum(1)).any(1).all()
    assert np.mean(new == 0) == pytest.approx(np.mean(seen == 0), abs=0.02)


def test_the_export_has_the_fits_curves(market_fit, monkeypatch):
    data = market_fit.to_arviz()
    times = data.posterior["time"].values
    curves = data.posterior["day_volume_curve"].sel(day=4), market_fit.curve(times, day=4)
    np.testing.assert_allclose(*curves)
    assert data.log_likelihood["trades"].shape == (4, 1000, 18)
    assert data.sample_stats["diverging"].mean() < 0.02
    monkeypatch.setattr(posterior, "_EXPORTED_DAY_DRAWS", 4 * 18 * 100)
    fewer = jhpp.Fit(Result(market_fit._result.model, market_fit._result.run))
    assert fewer.to_arviz().days["day_volume_curve"].shape == (4, 100, 18, 5)
    assert fewer.curve([0.5], day=4).shape == (4, 1000, 1)


@pytest.mark.parametrize("method", ["mcmc", "mode"])
def test_a_saved_fit_resumes_as_a_longer_run_would(method, tmp_path):
    short, long = (bursty_fit(trades(), method=method, draws=n) for n in (10, 30))
    short.save(tmp_path / "fit.nc")
    again = jhpp.load(tmp_path / "fit.nc")
    assert str(again) == str(short)
    np.testing.assert_array_equal(again.curve(EDGES, day=2), short.curve(EDGES, day=2))
    assert_same_draws(batch(again.resume(20, progress=False)), batch(long))


def test_a_chain_goes_on_when_its_coordinates_are_built_differently(monkeypatch):
    """As in another release. With its old densities, it would reject every move."""
    first = bursty_fit(trades())
    monkeypatch.setattr(whitening, "_MAX_DEVIATIONS", (0.4, np.inf, 0.2))
    states = [
        x._replace(rough_log_density=x.rough_log_density + 50) for x in first._result.run.states
    ]
    moved = jhpp.Fit(Result(first._result.model, replace(first._result.run, states=tuple(states))))
    before, after = np.split(moved.resume(200, progress=False).curve([0.5], group="x"), 2, 1)
    assert after.std(1).min() > before.std() / 2
    assert after.mean() == pytest.approx(before.mean(), abs=before.std() / 2)


def test_an_interrupted_fit_carries_on_from_its_checkpoint(monkeypatch, tmp_path):
    whole, path, advance = bursty_fit(trades()), tmp_path / "run.nc", Chain.advance

    def interrupted(chain, stop):
        if chain.epoch > 140:
            raise KeyboardInterrupt
        advance(chain, stop)

    monkeypatch.setattr(checkpoint.CheckpointFile, "is_due", lambda _: False)
    with monkeypatch.context() as patch:
        patch.setattr(Chain, "advance", interrupted)
        patch.setattr(Chain, "stride", property(lambda _: 10, lambda *_: None), raising=False)
        with pytest.warns(UserWarning, match="interrupted"):
            part = bursty_fit(trades(), checkpoint=path)
    assert 0 < part.curve([0.5]).shape[1] == jhpp.load(path).curve([0.5]).shape[1] < 200
    assert_same_draws(batch(bursty_fit(trades(), checkpoint=path)), batch(whole))
    with pytest.raises(jhpp.InputError, match="method was mcmc"):
        bursty_fit(trades(), method="mode", checkpoint=path)


@pytest.mark.long
def test_an_update_agrees_with_a_fresh_fit(market_fit):
    is_new = np.arange(18) % 6 == 5
    old = bursty_fit(market_fit.events.select(~is_new), chains=4, draws=None)
    updated = old.update(market_fit.events.select(is_new), progress=False)
    assert updated.converged
    one, other = (x.curve(EDGES[1:-1], group="z") for x in (updated, market_fit))
    assert (np.abs(one.mean((0, 1)) - other.mean((0, 1))) < 0.15 * other.std((0, 1))).all()


@pytest.mark.long
@pytest.mark.parametrize("method", ["parallel", "vectorized"])
def test_three_devices_agree_with_one(method):
    options = {"warmup": 0, "draws": 6, "chain_method": method}
    one, three = (bursty_fit(trades(), devices=n, **options) for n in (1, 3))
    for name in ("log_curves", "log_likelihood"):
        found, expected = (getattr(batch(x).draws, name) for x in (three, one))
        np.testing.assert_allclose(found, expected, 1e-3, 1e-2)
    assert np.ptp(batch(one).draws.log_curves, axis=1).max() > 0.1


@pytest.mark.parametrize("make", [awkward_trades, awkward_bars])
def test_half_days_breaks_and_empty_days(make):
    fit = bursty_fit(make(), method="mode")
    assert fit.converged
    assert fit.simulate().sessions == fit.events.sessions
    assert np.isfinite(fit.check().to_frame()["p_value"]).all()
    for day in range(6):
        curve = fit.curve(EDGES, day=day)
        assert (np.diff(curve) > -1e-12).all()
        np.testing.assert_allclose(curve[..., -1], 1)


@pytest.mark.parametrize("times", [[[]], [[0.0, 1.0]], [[0.3] * 5000] * 4])
def test_days_with_next_to_nothing_to_learn_from(times):
    fit = bursty_fit(jhpp.Events.from_arrays(times, session=HOURS))
    done = fit.curve([0.25, 0.35]).mean((0, 1))
    assert np.diff(done) > 0.95 if len(times) > 1 else 0.02 < np.diff(done) < 0.15


def test_bars_too_small_for_float32():
    days = volumes()
    days[3, 6:12] *= 1e-45
    fit = bursty_fit(bars_of(days))
    assert np.isfinite(fit.to_arviz().log_likelihood["volume"]).all()
    assert 0.005 < fit.curve([0.5]).std(1).min() < 0.1


def test_the_mode_is_named_as_an_approximation_wherever_it_is_shown(monkeypatch):
    fit = bursty_fit(trades(), method="mode")
    shown = str(fit), fit._repr_html_(), fit.to_arviz().posterior.attrs["approximation"]
    figures = plots.curve(fit), plots.intensity(fit), plots.compare(fit)
    for text in (*shown, *(ax.get_title("left") for ax in figures)):
        assert "approximat" in text
    monkeypatch.setattr(mode, "_STEPS_A_ROUND", 0)
    monkeypatch.setattr(mode, "_MAX_ROUNDS", 1)
    with pytest.warns(UserWarning, match="did not settle"):
        assert not bursty_fit(trades(), method="mode", draws=None).converged


def test_what_only_the_papers_model_has(market_fit):
    options = [{"prior": jhpp.Prior()}, {"sampler": "paper"}, {"hierarchical": False}]
    calls = [lambda x=x: bursty_fit(trades(), **x) for x in [*options, {"component_step": "hmc"}]]
    calls += [lambda x=x: x(market_fit) for x in (plots.components, plots.trace, plots.counts)]
    checks = market_fit.check()
    calls += [lambda: plots.residuals(checks), lambda: plots.envelope(checks, "sizes")]
    for call in [*calls, lambda: market_fit.prior]:
        with pytest.raises(jhpp.InputError, match="paper's model"):
            call()
    for wrong, fix in [({"method": "mode"}, 'model="bursty"'), ({"model": "burst"}, "bursty")]:
        with pytest.raises(jhpp.InputError, match=fix):
            jhpp.fit(trades(), **wrong)
