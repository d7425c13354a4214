"""Which day comes next, and where another day's hours lie on the usual curve."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

import jhpp

pytestmark = pytest.mark.filterwarnings("ignore::jhpp.DataWarning")
NEW_YORK = np.arange(570, 960, 30)


def learnt(days, minutes=NEW_YORK, usual=1e4, **reading):
    """Half-hour bars that start at these minutes, each within a tenth of its `usual` volume."""
    stamps = np.add.outer(pd.DatetimeIndex(days), pd.to_timedelta(minutes, "min").to_numpy())
    volume = usual * np.random.default_rng(0).uniform(0.9, 1.1, stamps.shape)
    rows = pd.DataFrame({"symbol": "A", "timestamp": stamps.ravel(), "volume": volume.ravel()})
    return jhpp.Forecaster(jhpp.read_bars(rows, stamped="start", **reading))


def weekdays(last, count=15):
    return pd.bdate_range(end=last, periods=count)


def test_new_yorks_hours_bring_its_holidays_and_half_days():
    day = learnt(weekdays("2024-11-27")).forecast("30min")
    assert (str(day.date), day.to_frame()["end"].iloc[-1]) == ("2024-11-29", "13:00")
    assert day.calendar == "XNYS"
    assert "XNYS" in repr(day)


def test_unless_the_dates_contradict_them():
    day = learnt(weekdays("2024-12-24", 30)).forecast("30min")
    assert (str(day.date), day.calendar) == ("2024-12-25", None)


def test_a_half_day_that_was_read_whole_leaves_the_afternoon_alone():
    days = weekdays("2024-12-02").drop("2024-11-28")
    usual = np.where((days == "2024-11-29")[:, None] & (NEW_YORK >= 780), 0, 1e4)
    np.testing.assert_allclose(learnt(days, usual=usual).forecast("30min").share, 1 / 13, rtol=0.1)


@pytest.mark.parametrize(
    ("days", "following"),
    [
        (pd.bdate_range(end="2024-06-06", periods=20, freq="C", weekmask="1111001"), "2024-06-09"),
        (weekdays("2024-03-15", 20).union([pd.Timestamp("2024-03-02")]), "2024-03-18"),
    ],
)
def test_the_next_day_follows_the_historys_own_week(days, following):
    forecaster = learnt(days, NEW_YORK[:6], session=("09:30", "12:30"), timezone="Asia/Riyadh")
    assert str(forecaster.forecast("30min").date) == following


def test_a_longer_lunch_takes_out_its_own_hours():
    minutes = np.r_[540:720:30, 810:960:30]
    usual = np.where(np.isin(minutes, [690, 810]), 100, 1e4)
    session = [("09:00", "12:00"), ("13:30", "16:00")]
    forecaster = learnt(weekdays("2024-08-01"), minutes, usual, session=session, timezone="UTC")
    day = forecaster.forecast("30min", session=[("09:00", "11:30"), ("14:00", "16:00")])
    np.testing.assert_allclose(day.volume, 1e4, rtol=0.3)


def test_an_early_close_leaves_a_futures_night_quiet():
    minutes = np.arange(-420, 960, 30)
    usual = np.where((minutes >= 510) & (minutes < 900), 2e4, 1e3)
    forecaster = learnt(weekdays("2024-12-23"), minutes, usual, calendar="CMES", lot=1)
    volume = forecaster.forecast("30min").to_frame()["volume"]
    assert volume["17:00":"08:00"].max() < 2e3 < 1e4 < volume["08:30":"10:00"].min()


def test_a_later_close_in_the_calendar_is_kept():
    forecaster = learnt(weekdays("2024-11-13"), np.arange(540, 930, 30), calendar="XKRX")
    table = forecaster.forecast("30min").to_frame()
    hours = pd.DatetimeIndex(hours_of("XKRX", "2024-11-14")).strftime("%H:%M")
    assert [table.index[0], table["end"].iloc[-1]] == list(hours)


def hours_of(name, date):
    calendar = exchange_calendars.get_calendar(name, start="2024-01-01", end="2024-12-31")
    return [x.tz_convert(calendar.tz) for x in calendar.session_open_close(date)]


def test_a_late_open_is_named():
    with pytest.warns(jhpp.DataWarning, match="late open at 11:00"):
        learnt(weekdays("2024-10-21")).forecast("30min", session=("11:00", "16:00"))


def test_a_late_first_day_is_not_the_stocks_curve():
    usual = np.select([NEW_YORK < 780, NEW_YORK == 780], [0, 5e5], 1e4)
    assert learnt(weekdays("2024-10-21", 1), usual=usual).forecast("30min").share.max() < 0.15


@pytest.mark.parametrize("last", ["2025-03-08", "2025-11-01"])
def test_a_24_hour_schedule_repeats_no_stamp_when_the_clocks_change(last):
    days, minutes = pd.date_range(end=last, periods=9), np.arange(0, 1440, 30)
    forecaster = learnt(days, minutes, session=("00:00", "24:00"))
    plan = forecaster.forecasts("30min").schedule({"A": 48_000}).query("order > 0")
    assert (plan["timestamp"].is_unique, plan["order"].sum()) == (True, 48_000)


@pytest.mark.parametrize(
    ("calendar", "minutes", "expiries"),
    [
        ("XNYS", NEW_YORK, ["2025-05-16"]),
        ("XTKS", np.r_[540:690:30, 750:930:30], ["2025-05-09"]),
        ("XBOM", np.arange(555, 930, 30), []),
    ],
)
def test_expiries_follow_the_exchanges_own_rule(calendar, minutes, expiries):
    forecaster = learnt(weekdays("2025-04-09", 5), minutes, calendar=calendar)
    fridays = ["2025-05-09", "2025-05-16", "2025-05-23"]
    kinds = {x: forecaster.forecast("30min", date=x).kinds for x in fridays}
    assert [x for x in fridays if "monthly expiry" in kinds[x]] == expiries


def test_tags_replace_the_rule():
    tags = pd.DataFrame({"date": ["2025-05-23"], "tag": "monthly expiry"})
    forecaster = learnt(weekdays("2025-04-09", 5), tags=tags)
    kinds = (forecaster.forecast("30min", date=x).kinds for x in ("2025-05-16", "2025-05-23"))
    assert ["monthly expiry" in x for x in kinds] == [False, True]


def test_a_calendar_of_ones_own_is_kept_and_its_end_is_named(tmp_path):
    class Own(XNYSExchangeCalendar):
        adhoc_holidays = (pd.Timestamp("2025-06-11"),)

    calendar = Own(start="2025-05-01", end="2025-06-12")
    learnt(weekdays("2025-06-10", 6), calendar=calendar).save(tmp_path / "own.nc")
    assert str(jhpp.load(tmp_path / "own.nc").forecast("30min").date) == "2025-06-12"
    with pytest.raises(jhpp.InputError, match=r"runs from .* to 2025-06-12"):
        learnt(weekdays("2025-06-12", 6), calendar=calendar).forecast("30min")


def test_an_order_of_coins():
    days, minutes = pd.date_range("2024-04-01", periods=9), np.arange(0, 1440, 30)
    forecaster = learnt(days, minutes, 5.0, session=("00:00", "24:00"), timezone="UTC", lot=0.001)
    order = forecaster.forecast("2h").schedule(0.75)
    assert order.sum() == pytest.approx(0.75)
    np.testing.assert_allclose(order, 0.75 / 12, rtol=0.1)
    np.testing.assert_allclose(order, order.round(3), atol=1e-12)
