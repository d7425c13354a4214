"""A trader's questions: the volume to come, finishing, the styles, the gap and the review."""

import pickle

import chex
import numpy as np
import pandas as pd
import pytest
from markets import DATES, as_events, backtest_of, volumes
from matplotlib.figure import Figure

import jhpp
from jhpp._forecast.prediction import day as filtering
from jhpp.run import main


@pytest.fixture(scope="module")
def forecaster():
    return jhpp.Forecaster(as_events(*volumes()))


@pytest.fixture(scope="module")
def day(forecaster):
    return forecaster.forecast(group="A", auctions=False)


def with_gaps(seed=0):
    """Volumes and prices, where a large gap in either direction brings a busy day."""
    rng, (volume, _) = np.random.default_rng(seed), volumes(seed)
    gaps = rng.laplace(0, 0.01, volume.shape[:2])
    volume *= (1 + np.abs(gaps[..., None]) / 0.01) ** 0.6
    steps = rng.normal(0, 0.002, volume.shape)
    steps[..., 0] = gaps
    price = 50 * np.exp(steps.reshape(3, -1).cumsum(1)).reshape(volume.shape)
    return volume, price


def priced(volume, price):
    return as_events(volume, price=price, prices=price[..., [0, -1]].reshape(-1, 2))


def test_the_draws_have_each_bins_intervals_and_move_together(forecaster):
    day = forecaster.forecast(group="A")
    draws, (low, high) = day.sample(20_000), day.interval(0.8)
    assert draws.shape == (20_000, 28)
    np.testing.assert_allclose((draws < low).mean(0), 0.1, atol=0.02)
    np.testing.assert_allclose((draws > high).mean(0), 0.1, atol=0.02)
    assert np.corrcoef(np.log(draws[:, [5, 20, -1]].T)).min() > 0.2
    np.testing.assert_array_equal(day.sample(9, seed=3), day.sample(9, seed=3))


def test_a_windows_total_and_the_chance_of_finishing_are_those_of_the_draws(day):
    later = day.sample(40_000, seed=1)[:, 6:]
    total, sums = day.total(start="11:00"), later.sum(1)
    expected = np.median(sums), sums.mean(), *np.quantile(sums, [0.05, 0.95])
    np.testing.assert_allclose(total, expected, rtol=0.04)
    assert total.high < day.interval()[1][6:].sum()
    chances = day.completion(0.1 * total.median, 0.1, start="11:00")
    assert not chances[:6].any()
    np.testing.assert_allclose(chances[6:], (later.cumsum(1) >= total.median).mean(0), atol=0.04)


def test_the_intervals_of_the_volume_left_cover():
    rows = backtest_of(as_events(volumes()[0]), 50).to_frame()
    rest = rows.iloc[::-1].groupby(["symbol", "date"])["volume"].cumsum().sort_index()
    assert 0.85 < rest.between(rows["rest_low"], rows["rest_high"]).mean() < 0.96
    for style in ("live_share", "tracking_share"):
        np.testing.assert_allclose(rows.groupby(["symbol", "date"])[style].sum(), 1)


@pytest.mark.parametrize("style", [{}, {"style": "track"}, {"style": "pov", "rate": 0.08}])
def test_every_style_respects_fills_lots_windows_and_caps(forecaster, style):
    day = forecaster.forecast(group="A")
    order = day.schedule(30_000, filled=4_000, start="10:00", end="15:00", cap=0.06, **style)
    assert (order.sum(), (order % 100).any(), order[:3].any(), order[-5:].any()) == (
        26_000,
        0,
        0,
        0,
    )
    assert (order <= 0.06 * day.expected).all()


def test_tracking_catches_up_or_waits(forecaster, day):
    rest = forecaster.forecast(group="A", auctions=False, so_far=day.volume[:13])
    done = round(1e5 * day.share[:13].sum(), -2)
    on_time, behind, ahead = (
        rest.schedule(100_000, style="track", filled=done + x) for x in (0, -20_000, 20_000)
    )
    assert behind[0] - on_time[0] == pytest.approx(20_000, abs=200)
    assert not ahead[:3].any()


def test_a_share_of_the_volume_warns_of_what_is_left(day):
    with pytest.warns(jhpp.DataWarning, match="left over"):
        order = day.schedule(10**6, style="pov", rate=0.1)
    np.testing.assert_allclose(order, 0.1 * day.expected, atol=100)


def test_the_expected_volume_does_not_depend_on_the_bins():
    volume = volumes()[0] * np.random.default_rng(0).lognormal(0, 1, (3, 80, 26))
    forecaster = jhpp.Forecaster(as_events(volume))
    fine, wide = (forecaster.forecast(x, group="A") for x in ("15min", "195min"))
    assert fine.volume.sum() < 0.75 * wide.volume.sum()
    assert fine.expected.sum() == pytest.approx(wide.expected.sum(), rel=0.1)


def test_the_gaps_effect_is_learnt_and_needs_prices(forecaster, day):
    learnt = jhpp.Forecaster(priced(*with_gaps()))
    calm, up, down = (learnt.forecast(group="A", gap=x).volume[0] for x in (0.001, 0.04, -0.04))
    assert (up / calm, down / calm) == pytest.approx([(5 / 1.1) ** 0.6] * 2, rel=0.2)
    with pytest.warns(jhpp.DataWarning, match="no opening prices"):
        same = forecaster.forecast(group="A", auctions=False, gap=0.04)
    np.testing.assert_array_equal(same.volume, day.volume)
    with pytest.raises(jhpp.InputError, match="gap must be"):
        learnt.forecast(group="A", gap=4)


def test_a_feed_with_opening_prices_gives_the_gap():
    volume, price = with_gaps()
    learnt, stamps = (
        jhpp.Forecaster(priced(volume, price)),
        ["2024-06-21 09:30", "2024-06-21 09:45"],
    )
    feed = pd.DataFrame({"symbol": "A", "timestamp": stamps, "volume": [9e4, 7e4]})
    opened = learnt.forecast(group="A", so_far=feed.assign(open=0.96 * price[0, -1, -1]))
    given = learnt.forecast(group="A", so_far=feed, gap=-0.04)
    np.testing.assert_allclose(opened.volume, given.volume)
    assert (opened.volume > learnt.forecast(group="A", so_far=feed).volume).all()


def test_later_volumes_and_prices_change_no_earlier_decision():
    volume, price = with_gaps()
    rows = backtest_of(priced(volume, price), 77).to_frame()
    live = ["live", "live_share", "tracking_share", "rest", "rest_low", "rest_high"]
    for first in (0, 9):  # From the open on, the gap differs too.
        is_later = np.arange(80 * 26).reshape(80, 26) >= 78 * 26 + first
        changed = priced(volume * (1 + is_later), price * (1 + 0.05 * is_later))
        other, moment = backtest_of(changed, 77).to_frame(), rows["timestamp"][26 + first]
        known = rows["timestamp"] <= moment if first else rows["timestamp"] < moment
        pd.testing.assert_frame_equal(other.loc[known, live], rows.loc[known, live])
        assert (other.loc[~known, "live"] != rows.loc[~known, "live"]).all()
        before = rows["timestamp"] < DATES[-1]
        ahead = ["share", "ahead", "ahead_low", "ahead_high"]
        pd.testing.assert_frame_equal(other.loc[before, ahead], rows.loc[before, ahead])


def test_an_issued_forecast_is_scored_and_drawn(day):
    actual, order = 2 * day.volume, day.schedule(50_000)
    score = day.score(actual)
    assert score[["mape", "log_error", "bins"]].tolist() == pytest.approx([0.5, np.log(2), 26])
    ax = jhpp.plots.fan(day, order=order, actual=actual, ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), actual)
    np.testing.assert_array_equal(ax.patches[-1].get_data().values, order)


def test_our_own_table_is_a_baseline(tmp_path):
    events = as_events(volumes()[0], timezone="America/New_York")
    jhpp.Forecaster(events.select(end=DATES[-2])).save(tmp_path / "forecaster.nc")
    assert main(["forecast", str(tmp_path)]) == 0
    tested = jhpp.backtest(events, train=79, baseline=tmp_path / "forecast.csv", progress=False)
    ratios = tested.scores.loc[["slicing", "log_error_ahead"], "to baseline"]
    np.testing.assert_allclose(ratios, 1, rtol=1e-6)


def test_a_forecaster_is_saved_and_pickled_with_what_it_learnt(
    forecaster, day, tmp_path, monkeypatch
):
    forecaster.save(tmp_path / "saved.nc")
    monkeypatch.setattr("jhpp._forecast.cache.learn", None)
    for copy in (jhpp.load(tmp_path / "saved.nc"), pickle.loads(pickle.dumps(forecaster))):
        assert isinstance(copy, jhpp.Forecaster)
        np.testing.assert_array_equal(copy.forecast(group="A", auctions=False).volume, day.volume)


def test_a_day_of_replanning_traces_the_filter_once(forecaster, day, monkeypatch):
    chex.clear_trace_counter()
    monkeypatch.setattr(
        filtering, "_filter_day", chex.assert_max_traces(filtering._filter_day, n=1)
    )
    for finished in (1, 9, 25):
        rest = forecaster.forecast(group="A", auctions=False, so_far=day.volume[:finished])
        chex.assert_shape(rest.sample(5), (5, 26 - finished))


def test_a_fit_forecasts_as_the_forecaster_of_its_events(bars_fit):
    ours, alone = (x.forecast(group="A") for x in (bars_fit, jhpp.Forecaster(bars_fit.events)))
    pd.testing.assert_frame_equal(ours.to_frame(), alone.to_frame())
