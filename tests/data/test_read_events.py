"""Logs of events that are not trades."""

import numpy as np
import pandas as pd
import pytest

from jhpp import DataWarning, InputError, describe, read_events

pytestmark = pytest.mark.filterwarnings("error::jhpp._utils.errors.DataWarning")

LOG = pd.DataFrame(
    {
        "city": ["Oslo", "Oslo", "Oslo", "Bergen"],
        "station": ["0700", "0700", "NA", "B"],
        "Began": ["2022-03-11 06:00", "2022-03-14 18:00", "2022-03-12 00:00", "2022-03-12 12:00"],
        "size": [3, 1, 20, 7],
    }
)


def test_a_log_needs_only_times_and_keeps_its_empty_days():
    events = read_events(LOG)
    assert [date.day for date in events.dates] == [11, 12, 13, 14]
    assert [np.round(t, 3).tolist() for t in events.times] == [[0.25], [0, 0.5], [], [0.75]]
    assert (events.has_sizes, events.session, events.kind) == (False, ("00:00", "24:00"), "events")
    assert "Events / day" in describe(events)


def test_every_group_has_every_day():
    events = read_events(LOG, columns={"group": ["city", "station"], "size": "size"})
    assert events.groups[::4] == (("Bergen", "B"), ("Oslo", "0700"), ("Oslo", "NA"))
    assert [int(day.sum()) for day in events.sizes] == [0, 7, 0, 0, 3, 0, 0, 1, 0, 20, 0, 0]


def test_groups_can_be_picked_and_placed_in_a_tree():
    options = {"columns": {"group": "station"}, "sectors": {"0700": "east", "B": "west"}}
    events = read_events(LOG, groups=["0700", "B"], **options)
    assert set(events.groups) == {("east", "0700"), ("west", "B")}
    assert events.left_out == {"another group": 1}


def test_each_file_is_a_group_unless_told_otherwise(tmp_path):
    for city, rows in LOG.groupby("city"):
        rows.to_csv(tmp_path / f"{city}.csv", index=False)
    assert set(read_events(tmp_path).groups) == {("Bergen",), ("Oslo",)}
    with pytest.warns(DataWarning, match="more than one source"):
        assert len(read_events(tmp_path, columns={"group": None})) == 4


def test_stamps_keep_their_own_clock_unless_a_zone_is_given():
    log = pd.DataFrame({"timestamp": ["2022-03-11T06:00:00+09:00"]})
    assert read_events(log).times[0] * 24 == pytest.approx([6], abs=1e-3)
    assert read_events(log, timezone="UTC").times[0] * 24 == pytest.approx([21], abs=1e-3)


def test_a_calendar_leaves_out_the_days_when_it_is_closed():
    log = pd.DataFrame({"timestamp": ["2022-03-11 10:00", "2022-03-15 10:00"]})
    assert [date.day for date in read_events(log, calendar="XNYS").dates] == [11, 14, 15]


def test_a_timetables_columns():
    log = pd.DataFrame({"year": 2013, "month": 1, "day": 2, "hour": [6, 18], "minute": 0})
    events = read_events(log)
    assert str(events.dates[0]) == "2013-01-02"
    assert events.times[0] == pytest.approx([0.25, 0.75], abs=1e-3)


def test_coarse_stamps_are_spread_over_their_step():
    stamps = pd.date_range("2022-03-11", periods=96, freq="15min").repeat(20)
    minutes = read_events(pd.DataFrame({"timestamp": stamps})).times[0] * 1440
    assert 7 < np.abs(minutes - np.repeat(np.arange(96) * 15, 20)).max() <= 7.5


def test_two_columns_of_times_are_not_guessed_between():
    with pytest.raises(InputError, match=r"no 'timestamp' column.*'Ended'"):
        read_events(LOG.assign(Ended=LOG.Began))


def test_doubtful_logs_are_read_with_a_warning():
    with pytest.warns(DataWarning, match="not whole numbers"):
        read_events(LOG.assign(size=2.5), columns={"size": "size"})
    with pytest.warns(DataWarning, match="no events between 2012-03-11 and 2022-03-12"):
        read_events(LOG.replace("2022-03-11 06:00", "2012-03-11 06:00"))
