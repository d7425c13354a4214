"""pandas out as well as in."""

import numpy as np
import pandas as pd
import pytest
from support import on_the_clock, three_days
from universe import DATES, bars

import jhpp

FRAME = bars(DATES[8:], ["AAA", "V"])
EVENTS = jhpp.read_bars(FRAME, sectors={"AAA": "tech", "V": "banks"})


def volumes(events):
    keys = zip(events.groups, map(str, events.dates), events.bars, strict=True)
    return {(group[-1], date): day.volume.tolist() for group, date, day in keys}


def test_bars_come_back_as_they_went_in():
    found = EVENTS.to_frame().sort_values(["symbol", "timestamp"], ignore_index=True)
    assert found.iloc[:, [0, 3, 4]].to_numpy().tolist() == FRAME.to_numpy().tolist()
    assert set(found["sector"]) == {"tech", "banks"}
    assert volumes(jhpp.read_bars(found)) == volumes(EVENTS)


def test_bars_after_a_break_start_when_it_ends():
    hours = [("09:30", "11:30"), ("13:00", "16:00")]
    stamps = jhpp.read_bars(FRAME, session=hours).to_frame()["timestamp"]
    assert stamps[23:25].dt.strftime("%H:%M:%S.%f").tolist() == [
        "11:25:00.000000",
        "13:00:00.000000",
    ]


def test_trades_come_back_too():
    events = on_the_clock(three_days())
    again = jhpp.read_trades(events.to_frame())
    np.testing.assert_allclose(*(np.concatenate(x.times) for x in (again, events)), atol=1e-9)
    np.testing.assert_array_equal(*(np.concatenate(x.sizes) for x in (again, events)))
    assert list(jhpp.Events.from_arrays([[0.5], []]).to_frame()) == ["day", "t"]


def test_wide_frames_and_series_are_read():
    wide = FRAME.pivot(index="timestamp", columns="symbol", values="volume")
    assert volumes(jhpp.read_bars(wide)) == volumes(EVENTS)
    assert volumes(jhpp.read_bars(wide["V"])) == volumes(EVENTS.select(symbols="V"))
    assert volumes(jhpp.read_bars([wide["V"], wide["AAA"]])) == volumes(EVENTS)
    for name in ("VOLUME", "VOL"):
        one = jhpp.read_bars(wide["V"].to_frame(name).assign(CLOSE=3.0))
        assert list(volumes(one).values()) == list(volumes(EVENTS.select(symbols="V")).values())


def test_selecting_and_joining():
    early, late = EVENTS.select(end=DATES[9]), EVENTS.select(start=pd.Timestamp(DATES[10]))
    assert (len(early), len(late)) == (4, 4)
    assert volumes(jhpp.concat([late, early])) == volumes(EVENTS)
    assert list(volumes(EVENTS.select(symbols="banks", dates=DATES[9]))) == [("V", DATES[9])]
    for call, message in [
        (lambda: jhpp.concat([EVENTS, late]), "count twice"),
        (lambda: jhpp.concat(EVENTS), "a list"),
        (lambda: EVENTS.select(symbols=["V", "W"]), "'W'"),
        (lambda: EVENTS.select(start="2030-01-01"), "No day has start"),
        (lambda: EVENTS.select(end="soon"), "end must be a date"),
    ]:
        with pytest.raises(jhpp.InputError, match=message):
            call()
