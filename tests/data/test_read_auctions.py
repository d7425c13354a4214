"""Auctions, tags and odd lots: what a forecast needs of a reader."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

import jhpp
from jhpp._data.merge import merge_events
from jhpp._inference.saved_events import events_group, read_events_group

pytestmark = pytest.mark.filterwarnings("ignore::jhpp.DataWarning")

TAQ = pd.read_csv(
    io.StringIO("""timestamp,size,cond,corr
2024-07-02 09:29:59.9,5001,O,0
2024-07-02 09:30:00.1,5001,Q,0
2024-07-02 11:00:00.0,300,@,0
2024-07-02 11:00:01.0,37,I,0
2024-07-02 16:00:01.0,800,T,0
2024-07-02 16:00:07.0,999,6,8
2024-07-02 16:00:07.4,40003,6,0
2024-07-02 16:00:07.4,40003,M,0
2024-07-03 09:41:00.0,2000,O,0
2024-07-03 12:00:00.0,200,@,0
2024-07-03 13:00:02.0,9000,6,0
2024-07-03 13:00:02.0,9000,M,0
2024-07-03 13:05:00.0,100,T,0
2024-07-03 13:05:00.1,700,T,0
"""),
).assign(symbol="A")
FLAGGED = [[5001, 40003], [2000, 9000]]


@pytest.mark.parametrize("options", [{}, {"width": "30min"}, {"close_window": "5min"}])
@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_flags_give_the_auctions_once(options, calendar):
    events = jhpp.read_trades(TAQ[::-1], calendar=calendar, **options)
    assert events.auctions.tolist() == FLAGGED
    assert "Closing auctions: 2 days" in jhpp.describe(events)


def test_running_totals_give_them_too():
    rows = TAQ[~TAQ["cond"].isin(["Q", "M"]) & (TAQ["corr"] == 0)]
    totals = rows.groupby(rows["timestamp"].str[:10])["size"].cumsum()
    assert jhpp.read_trades(rows.assign(size=totals), cumulative=True).auctions.tolist() == FLAGGED


def test_with_no_flags_the_window_after_each_days_close_is_the_auction():
    plain = TAQ[TAQ["corr"] == 0].drop(columns=["cond", "corr"])
    without = jhpp.read_trades(plain, calendar="XNYS")
    events = jhpp.read_trades(plain, calendar="XNYS", close_window="5min")
    assert (events.auctions.tolist(), without.auctions.any()) == ([[0, 40803], [0, 9100]], False)
    np.testing.assert_equal((events.times, events.sizes), (without.times, without.sizes))
    assert (events.left_out["auction"], events.left_out["outside the session"]) == (4, 2)
    assert events.left_out["repeat of another print"] == 2
    with pytest.warns(jhpp.DataWarning, match="No row is within 1s after the close"):
        jhpp.read_trades(plain[plain["size"] != 800], close_window="1s")


@pytest.mark.parametrize("stamped", ["start", "end"])
def test_the_bars_from_the_close_on_are_the_auction(stamped):
    starts = pd.date_range("2024-07-02 09:30", periods=82, freq="5min")
    starts = starts.append(starts[:46] + pd.Timedelta("1D"))
    stamps = starts + pd.Timedelta("5min") * int(stamped == "end")
    frame = pd.DataFrame({"symbol": "A", "timestamp": stamps, "volume": np.arange(128.0) % 50})
    for window, closing in [("5min", [28, 24]), ("10min", [28 + 29, 24 + 25])]:
        events = jhpp.read_bars(frame, calendar="XNYS", stamped=stamped, close_window=window)
        assert events.auctions.tolist() == [[0, closing[0]], [0, closing[1]]]
        assert [day.volume[-1] for day in events.bars] == [27, 23]


def test_bars_of_trades_can_keep_every_share():
    kept, dropped = (jhpp.read_trades(TAQ, width="1h", odd_lots=x) for x in ("keep", "drop"))
    assert (kept.bars[0].volume.sum(), dropped.bars[0].volume.sum()) == (337, 300)
    assert jhpp.read_trades(TAQ).to_bars("1h").bars[0].volume.sum() == 337


@pytest.mark.parametrize("read", [jhpp.read_trades, jhpp.read_events])
def test_tags_come_from_a_file_or_a_frame(read, tmp_path):
    TAQ.to_csv(tmp_path / "A.csv", index=False)
    (path := tmp_path / "tags.csv").write_text(
        "Date,Tag,Symbol\n31/01/2030, FOMC ,\n3/7/2024,x,A\n"
    )
    expected = ((datetime.date(2024, 7, 3), "x", "A"), (datetime.date(2030, 1, 31), "fomc", None))
    assert read(tmp_path, tags=path).tags == expected
    assert (
        read(TAQ, tags=pd.DataFrame(expected, columns=["date", "tag", "symbol"])).tags == expected
    )
    with pytest.warns(jhpp.DataWarning, match="The tags name A, and none"):
        read(TAQ.assign(symbol="A.N"), tags=path)


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        (["fomc"], "must be a CSV file or a frame"),
        (pd.DataFrame({"day": ["2024-01-31"], "tag": "x"}), "one 'date' and one 'tag'"),
        (pd.DataFrame({"date": ["soon"], "tag": "x"}), "no valid date"),
        (pd.DataFrame({"date": "2024-01-31", "tag": ["x", ""]}), "is no tag"),
        (pd.DataFrame({"date": ["2024-01-31"], "tag": "split 4"}), "no clear ratio"),
    ],
)
def test_bad_tags(tags, message):
    with pytest.raises(jhpp.InputError, match=message):
        jhpp.read_trades(TAQ, tags=tags)


def test_auctions_and_tags_are_selected_merged_and_saved():
    events = jhpp.read_trades(TAQ, tags=pd.DataFrame({"date": ["2024-07-31"], "tag": "fomc"}))
    merged = merge_events(events.select([1]), events.select([0]))
    for other in (merged.to_bars("1h"), read_events_group(events_group(merged))):
        assert (other.auctions.tolist(), other.tags) == (FLAGGED[::-1], events.tags)
    with pytest.raises(jhpp.InputError, match=r"auctions must be shaped \(1, 2\)"):
        jhpp.Events(times=[[0.5]], auctions=[[1, -1]])
