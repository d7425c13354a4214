import datetime

import numpy as np
import pandas as pd
import pytest
from markets import (
    AFTER_TWO,
    DATES,
    DAY,
    FED_TAGS,
    HALF_HOURS,
    as_events,
    divergence,
    forecaster_of,
    volumes,
    with_special_days,
)
from matplotlib.figure import Figure
from support import U_SHAPE

import jhpp
from jhpp._forecast.learning.effects import effect_rows, effects_of, in_percent
from jhpp._forecast.past.kinds import kinds_of_date
from jhpp._forecast.past.trading_days import TradingDays
from jhpp._forecast.prediction.forecast import forecast_rows

EXPIRY, TUESDAY, FED_DAY = "2024-06-21", "2024-06-25", "2024-06-26"


@pytest.fixture(scope="module")
def forecast():
    """A also has earnings days, and one day has a tag that means nothing."""
    volume, closing = with_special_days()
    volume[0, 5::12] *= 2.5
    volume[:, 40, 7] *= 4
    tags = [*((date, "Earnings", "A") for date in [*DATES[5::12], "2024-06-27"]), *FED_TAGS]
    return forecaster_of(as_events(volume, closing, tags=[*tags, (DATES[40], "once")]))


@pytest.mark.parametrize(
    ("date", "calendar", "kinds"),
    [
        ("2024-01-19", None, "friday, monthly expiry"),
        ("2024-01-05", None, "friday"),
        ("2024-03-15", None, "friday, monthly expiry, quarterly expiry"),
        ("2024-08-30", None, "friday, month end, before a holiday"),
        ("2024-03-28", "London", "thursday"),
        ("2024-03-28", "XNYS", "thursday, month end, quarter end, before a holiday"),
        ("2019-04-18", "XNYS", "thursday, monthly expiry, before a holiday"),
        ("2024-01-16", "XNYS", "tuesday, after a holiday"),
        ("2024-01-22", "XNYS", "monday"),
    ],
)
def test_the_kinds_of_a_date(date, calendar, kinds):
    details = {"timezone": "Europe/London"} if calendar == "London" else {"calendar": calendar}
    days = TradingDays(as_events(volumes()[0][:, :1], **details))
    assert ", ".join(kinds_of_date(days, datetime.date.fromisoformat(date))) == kinds


def test_the_next_date_brings_its_kinds(forecast):
    day = forecast()
    assert (str(day.date), day.kinds) == (EXPIRY, ("monthly expiry", "quarterly expiry", "friday"))
    assert 1.5 < day.volume[0] / forecast(date=TUESDAY).volume[0] < 2.5


def test_a_tag_comes_from_the_events_or_from_the_call(forecast):
    plain, fed = forecast(date=TUESDAY), forecast(date=FED_DAY)
    np.testing.assert_allclose(fed.volume[AFTER_TWO] / plain.volume[AFTER_TWO], 3, rtol=0.3)
    np.testing.assert_allclose(fed.volume[:16] / plain.volume[:16], 1, atol=0.25)
    np.testing.assert_allclose(forecast(date=TUESDAY, tags="FOMC").share, fed.share, rtol=0.05)
    assert fed.share[AFTER_TWO].sum() > 2 * plain.share[AFTER_TWO].sum()


def test_special_days_do_not_bend_the_ordinary_curve():
    """Even where the posterior's curve is the mean of all the days, as a fit's would be."""
    volume, _ = with_special_days()
    mean = (volume / volume.sum(-1, keepdims=True)).mean((0, 1))
    day = forecaster_of(as_events(volume, tags=FED_TAGS))(date=TUESDAY)
    excess = [x[AFTER_TWO].sum() / U_SHAPE[AFTER_TWO].sum() - 1 for x in (day.share, mean)]
    assert abs(excess[0]) < excess[1] / 2


def test_a_tag_with_a_symbol_holds_only_for_it(forecast):
    rises = [
        forecast(x, date="2024-06-27").volume.sum() / forecast(x, date=TUESDAY).volume.sum()
        for x in "AB"
    ]
    assert rises == pytest.approx([2.5, 1], rel=0.25)


def test_a_tag_seen_once_or_never_does_little_or_nothing(forecast):
    plain = forecast(date=TUESDAY)
    assert forecast(date=TUESDAY, tags="once").share[7] < 2 * plain.share[7]
    with pytest.warns(jhpp.DataWarning, match="No fitted day has the tag 'fmoc'.*fomc"):
        unseen = forecast(date=TUESDAY, tags=["fmoc"])
    pd.testing.assert_frame_equal(unseen.to_frame(), plain.to_frame())


def test_days_that_are_all_alike_get_no_effects():
    forecast = forecaster_of(as_events(volumes()[0], tags=FED_TAGS))
    one_day_off = 0.2**2 / 2  # The loss of a single day's noise.
    for date in (EXPIRY, TUESDAY, FED_DAY, "2024-06-28"):
        assert divergence(U_SHAPE, forecast(date=date)) < one_day_off / 6


def test_the_effects_have_intervals_that_hold_the_truth(forecast):
    effects = {effect.kind: effect for effect in effects_of(forecast.learnt(), 0)}
    _, low, high = in_percent(effects["earnings"].level)
    assert 0.5 < low < 1.5 < high
    _, low, high = in_percent(effects["tuesday"].level)
    assert -0.1 < low < 0 < high < 0.1
    rows = effect_rows(list(effects.values()))
    assert rows[0][-1] == "Close auction"
    assert [row[1] for row in rows if row[0] == "fomc"] == ["5"]


def test_a_half_day_is_quiet_until_the_past_ones_say_otherwise(forecast):
    def morning(forecast):
        half, whole = (forecast(date=TUESDAY, session=x) for x in (HALF_HOURS, None))
        assert ("half day" in half.kinds, len(half)) == (True, 14)
        return half.volume[:10].sum() / whole.volume[:10].sum()

    volume, half_days = volumes()[0], range(7, 80, 9)
    volume[:, half_days] *= 0.4
    assert morning(forecast) == pytest.approx(0.74, abs=0.02)
    assert morning(forecaster_of(as_events(volume, half_days=half_days))) == pytest.approx(
        0.4, abs=0.08
    )


def test_the_auctions_are_the_first_and_the_last_bin(forecast):
    day, without = forecast(date=TUESDAY, auctions=True), forecast(date=TUESDAY)
    frame, (low, high) = day.to_frame(), day.interval()
    assert frame["auction"].tolist() == ["open", *[""] * 26, "close"]
    assert (frame.index[[0, -1]] == frame["end"].iloc[[0, -1]]).all()
    np.testing.assert_array_equal(day.volume[1:-1], without.volume)
    assert day.share.sum() == pytest.approx(1)
    assert day.share[[0, -1]] == pytest.approx(np.array([0.025, 0.125]) / 1.15, rel=0.15)
    assert 0.5 < np.log(high[-1] / low[-1]) / (2 * 1.645 * np.hypot(0.2, 0.2)) < 1.5
    assert ((frame["share_low"] < frame["share"]) & (frame["share"] < frame["share_high"])).all()
    assert forecast(auctions=True).volume[-1] / day.volume[-1] == pytest.approx(3, rel=0.3)
    assert [row[0] for row in forecast_rows(day)[1::27]] == ["Open auction", "Close auction"]


def test_the_closing_auction_follows_the_day_until_only_it_is_left(forecast):
    day = forecast(date=TUESDAY, auctions=True)
    late = forecast(date=TUESDAY, auctions=True, so_far=2 * day.volume[:-1])
    assert (len(late), late.share.tolist(), late.schedule(500).tolist()) == (1, [1], [500])
    assert late.volume[0] / day.volume[-1] == pytest.approx(2, rel=0.2)
    assert len(late.to_frame()) == 1
    early = forecast(date=TUESDAY, auctions=True, so_far=[1, *day.volume[1:4]])
    np.testing.assert_array_equal(
        early.volume[:-1], forecast(date=TUESDAY, so_far=day.volume[1:4]).volume
    )


def test_the_schedule_gives_the_auctions_their_share(forecast):
    day = forecast(date=TUESDAY, auctions=True)
    assert np.abs(day.schedule(50_000) - 50_000 * day.share).max() <= 100
    assert not day.schedule(50_000, auction_cap=0)[[0, -1]].any()
    assert not day.schedule(50_000, start="09:31", end="15:59")[[0, -1]].any()
    assert day.schedule(500, start="16:00")[-1] == 500
    capped = day.schedule(50_000, cap=0.5, auction_cap=0.01)
    assert (capped.sum(), capped[-1]) == (50_000, 0.01 * day.expected[-1] // 100 * 100)
    with pytest.raises(jhpp.InputError, match=r"0\.01 of each bin's .* and a cap of 0 in the auc"):
        day.schedule(int(DAY), cap=0.01, auction_cap=0)
    with pytest.raises(jhpp.InputError, match="auctions=True"):
        forecast().schedule(100, auction_cap=0.1)


def test_the_fan_shows_the_auctions_and_the_order(forecast):
    day = forecast(auctions=True, so_far=[2e4, 9e4])
    ax = jhpp.plots.fan(day, order=day.schedule(50_000), ax=Figure().subplots())
    drawn = {patch.get_label(): patch.get_data() for patch in ax.patches}
    assert drawn["median"].values[-1] == day.volume[-1]
    assert ax.get_xlim()[0] < drawn["so far"].edges[1] < 0 < 1 < drawn["order"].edges[-2]
    with pytest.raises(jhpp.InputError, match="order must be 26 numbers"):
        jhpp.plots.fan(day, order=[1], ax=ax)


def test_a_stock_with_no_auctions_gets_none_and_a_market_with_none_is_refused():
    volume, closing = volumes()
    with pytest.raises(jhpp.InputError, match=r"no closing auction.*close_window"):
        forecaster_of(as_events(volume))(auctions=True)
    closing[1] = 0
    day = forecaster_of(as_events(volume, closing))("B", auctions=True)
    assert (day.volume[-1], day.interval()[1][-1], day.schedule(10**6)[-1]) == (0, 0, 0)
