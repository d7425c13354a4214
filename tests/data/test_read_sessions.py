"""Half days, breaks, clock changes, and markets that never close."""

import datetime

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from jhpp import DataWarning, Events, InputError, read_trades, write_trades

pytestmark = pytest.mark.filterwarnings("error::jhpp._utils.errors.DataWarning")

TOKYO = {"session": [("09:00", "11:30"), ("12:30", "15:00")], "timezone": "Asia/Tokyo"}


def at(*stamps):
    return pd.DataFrame({"symbol": "XYZ", "timestamp": stamps, "size": 100})


def days(events):
    return {
        str(date): np.round(times, 3).tolist()
        for date, times in zip(events.dates, events.times, strict=True)
    }


def test_a_half_day_has_its_own_session_with_a_calendar():
    trades = at("2022-11-23 13:47", "2022-11-24 10:00", "2022-11-25 11:15", "2022-11-25 13:47")
    for calendar in ("XNYS", "nyse", exchange_calendars.get_calendar("XNYS")):
        events = read_trades(trades, calendar=calendar)
        assert days(events) == {"2022-11-23": [0.659], "2022-11-25": [0.5]}
    assert events.sessions == (("09:30", "16:00"), ("09:30", "13:00"))
    assert events.left_out == {"outside the session": 1, "on a day with no session": 1}
    assert events.to_clock([0.5]) == ["12:45"]
    assert events.to_clock([0.5], day=1) == ["11:15"]


def test_a_calendar_gives_the_zone_and_the_break_in_any_year():
    events = read_trades(at("1999-03-11T00:00:00Z", "2022-03-11T04:45:00Z"), calendar="XTKS")
    assert days(events) == {"1999-03-11": [0.0], "2022-03-11": [0.75]}
    assert (events.timezone, events.calendar) == ("Asia/Tokyo", "XTKS")
    with pytest.raises(InputError, match="XTKS runs from 1997-01-01"):
        read_trades(at("1990-03-12 10:00"), calendar="XTKS")


def test_a_session_narrows_a_calendar_and_cannot_widen_it_unnoticed():
    trades = at("2022-11-23 12:30", "2022-11-25 11:30")
    events = read_trades(trades, calendar="XNYS", session=("10:00", "15:00"))
    assert days(events) == {"2022-11-23": [0.5], "2022-11-25": [0.5]}
    with pytest.warns(DataWarning, match="beyond the hours of XNYS, so only 09:30 to 16:00"):
        read_trades(trades, calendar="XNYS", session=("04:00", "20:00"))


def test_a_break_takes_no_part_of_the_day(tmp_path):
    clocks = ("10:15", "11:30", "12:00", "12:30", "13:45")
    events = read_trades(at(*(f"2022-03-11 {clock}" for clock in clocks)), **TOKYO)
    assert days(events) == {"2022-03-11": [0.25, 0.5, 0.5, 0.75]}
    assert events.times[0][1] <= 0.5 <= events.times[0][2]
    assert events.left_out == {"outside the session": 1}
    assert events.from_clock(["10:15", "12:00", datetime.time(13, 45)]).tolist() == [
        0.25,
        0.5,
        0.75,
    ]
    assert events.to_clock([0, 0.5, 0.75, 1]) == ["09:00", "11:30", "13:45", "15:00"]
    write_trades(events, tmp_path / "out.csv")
    assert days(read_trades(tmp_path / "out.csv", **TOKYO)) == days(events)


def test_a_session_that_crosses_midnight_has_the_date_of_its_close():
    trades = at("2022-03-08 18:00", "2022-03-09 05:30", "2022-03-09 17:00", "2022-03-09 17:30")
    events = read_trades(trades, session=("18:00", "17:00"))
    assert days(events) == {"2022-03-09": [0, 0.5, 1]}
    assert events.left_out == {"outside the session": 1}
    assert events.from_clock(["18:00", "05:30", "17:00"]).tolist() == [0, 0.5, 1]


def test_a_slip_to_a_twelve_hour_clock_is_noticed():
    with pytest.warns(DataWarning, match="runs past midnight, and no trade does"):
        read_trades(at("2022-03-11 10:00"), session=("09:30", "4:00"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"session": ("00:00", "24:00"), "timezone": "UTC"}, {"12": [0, 0.5], "13": [0]}),
        ({"calendar": "24/7"}, {"12": [0, 0.5], "13": [0]}),
        ({"session": ("12:00", "12:00"), "timezone": "UTC"}, {"12": [0.5], "13": [0, 0.5]}),
    ],
)
def test_a_market_that_never_closes_keeps_each_trade_once(options, expected):
    events = read_trades(at("2022-03-12 00:00", "2022-03-12 12:00", "2022-03-13 00:00"), **options)
    assert days(events) == {f"2022-03-{day}": times for day, times in expected.items()}
    assert not events.left_out


def test_days_on_which_the_clocks_change_follow_the_wall_clock():
    trades = at("2022-03-13T16:00Z", "2022-11-06T05:30Z", "2022-11-06T06:30Z", "2022-11-06T17:00Z")
    events = read_trades(trades, session=("00:00", "24:00"))
    assert events.times[0] * 24 == pytest.approx([12], abs=1e-3)
    assert events.times[1] * 24 == pytest.approx([1.5, 1.5, 12], abs=1e-3)


def test_clock_times_need_a_session_that_holds_them():
    with pytest.raises(InputError, match="no clock"):
        Events.from_arrays([[0.5]]).to_clock([0.5])
    with pytest.raises(InputError, match="17:00 is outside the session"):
        Events.from_arrays([[0.5]], session=("09:30", "16:00")).from_clock("17:00")
