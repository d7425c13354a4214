"""Files that could be misread in silence: each is read rightly, or a warning names the fault."""

import numpy as np
import pandas as pd
import pytest
from reading import ALL_DAY, bars, read, saved, shifted, trades, volumes

from jhpp import DataWarning, InputError, read_bars, read_events, read_trades

pytestmark = pytest.mark.filterwarnings("error::jhpp.DataWarning")

BARS, TRADES = bars(), trades()
VOLUMES, SIZES = BARS["volume"].tolist(), TRADES["size"].tolist()


@pytest.mark.parametrize("by", ["0min", "30min"])
@pytest.mark.parametrize("clock", ["09:31", "11:07:03", "15:45", "15:59:58.123"])
def test_a_row_off_the_grid_joins_its_bar_and_is_named(by, clock):
    stamp = pd.Timestamp(f"2024-03-15 {clock}")
    frame = pd.concat([shifted(BARS, by), pd.DataFrame({"timestamp": [stamp], "volume": 7})])
    with pytest.warns(DataWarning, match=f"off the grid.*2024-03-15 {clock[:5]}"):
        added = np.subtract(volumes(read_bars(frame)), VOLUMES)
    assert added.tolist() == (7 * (np.arange(39) == (BARS.timestamp < stamp).sum() - 1)).tolist()


def test_stamps_that_stray_by_a_second_keep_their_bars():
    strays = pd.to_timedelta(np.random.default_rng(0).uniform(-2, 2, 39), "s")
    with pytest.warns(DataWarning, match="off the minute"):
        assert volumes(read_bars(BARS.assign(timestamp=BARS.timestamp + strays))) == VOLUMES


@pytest.mark.parametrize(
    ("other", "counts", "message"),
    [
        (bars("09:30-15:55", "5min", ["2024-03-18"]), [13] * 4, r"summed.*2024-03-18 \(5min"),
        (bars("09:30-15:30", "1h", ["2024-03-18"]), [13, 13, 13, 7], r"own.*2024-03-18 \(60min"),
    ],
)
def test_a_day_of_another_width_is_named(other, counts, message):
    with pytest.warns(DataWarning, match=message):
        events = read_bars(pd.concat([BARS, other]))
    assert [len(day.volume) for day in events.bars] == counts
    assert (volumes(events)[:39], sum(events.bars[3].volume)) == (VOLUMES, other["volume"].sum())


def test_a_width_that_changes_during_a_day_is_named():
    frame = pd.concat([bars("09:30-12:00")[:6], bars("12:30-15:55", "5min")[:42]])
    with pytest.warns(DataWarning, match="width of the bars may change.*2024-03-13"):
        read_bars(frame)


@pytest.mark.parametrize(("name", "by"), [("window_start", "0h"), ("t", "0h"), ("bar_end", "1h")])
def test_hourly_bars_with_extended_hours_keep_the_bar_of_the_open(name, by):
    frame = bars("04:00-19:00", "1h")
    events = read_bars(shifted(frame, by).rename(columns={"timestamp": name}))
    assert volumes(events) == frame["volume"][frame.timestamp.dt.hour.between(9, 15)].tolist()
    np.testing.assert_allclose(events.bars[0].edges * 13, [0, 1, 3, 5, 7, 9, 11, 13])


def test_chinese_files_of_241_bars():
    ends, starts = bars("09:30-11:30 13:01-15:00", "1min"), bars("09:30-11:29 13:00-15:00", "1min")
    with pytest.warns(DataWarning, match="each bar's end.*opening auction"):
        assert volumes(read_bars(ends, calendar="XSHG"))[:240] == ends["volume"][1:241].tolist()
    assert volumes(read_bars(starts, calendar="XSHG"))[:240] == starts["volume"][:240].tolist()


@pytest.mark.parametrize(
    ("calendar", "stamps"),
    [
        ("XHKG", "09:30-15:30"),
        ("XHKG", "09:00-11:00 13:00-15:00"),
        ("XHKG", "09:30-11:30 13:00-15:00"),
        ("XHKG", "10:30-11:30 13:30-15:30 16:00-16:00"),
        ("XSHG", "10:30-11:30 14:00-15:00"),
        ("XTKS", "09:00-14:00"),
        ("XTKS", "09:00-11:00 12:30-14:30"),
    ],
)
def test_hourly_bars_across_a_lunch_break(calendar, stamps):
    frame = bars(stamps, "1h")
    assert volumes(read_bars(frame, calendar=calendar)) == frame["volume"].tolist()


@pytest.mark.parametrize(
    "frame",
    [bars("04:00-19:55", "5min"), bars("04:00-15:45", "15min"), bars("09:30-19:30")],
    ids=["both", "before", "after"],
)
def test_true_extended_hours_get_no_warning(frame):
    assert read_bars(frame, stamped="start").left_out["outside the session"] > 0
    assert read_trades(trades(300, (4, 20))).left_out["outside the session"] > 450


def test_one_stock_in_another_zone_is_named():
    frame = pd.concat([BARS.assign(symbol="A"), shifted(BARS, "-1h").assign(symbol="B")])
    with pytest.warns(DataWarning, match="last bar of B is empty.*time zone"):
        read_bars(frame)


def test_a_zone_that_no_stamp_needs_is_not_ignored_in_silence():
    frame = BARS.assign(timestamp=BARS.timestamp.dt.tz_localize("America/New_York"))
    with pytest.warns(DataWarning, match="stamp_timezone= was not used"):
        assert volumes(read_bars(frame, stamp_timezone="UTC")) == VOLUMES
    with pytest.raises(InputError, match="needs timezone="):
        read_events(TRADES, stamp_timezone="UTC")


def test_running_totals_across_days_and_ones_that_fall():
    totals = TRADES.assign(size=TRADES["size"].cumsum())
    with pytest.warns(DataWarning, match="do not start afresh"):
        assert volumes(read_trades(totals, cumulative=True)) == SIZES[1:]
    with pytest.raises(InputError, match=r"falls at .* on 2024-03-13"):
        read_trades(TRADES, cumulative=True)


def test_volume_before_the_open_is_not_given_to_the_first_bar():
    frame = bars("09:00-15:30", days=["2024-03-13"])
    totals = frame.assign(volume=frame["volume"].cumsum())
    assert volumes(read_bars(totals, cumulative=True)) == frame["volume"][1:].tolist()


@pytest.mark.parametrize(
    ("reader", "frame", "message"),
    [
        (read_bars, BARS[3:], r"start late.*2024-03-13 \(11:00"),
        (read_bars, BARS.drop(range(13, 20)), r"start late.*2024-03-14 \(13:00"),
        (read_bars, BARS[:-2], r"end early.*2024-03-15 \(15:00"),
        (read_trades, TRADES[40:], "start late.*2024-03-13"),
        (read_events, trades(100, (0, 24))[70:], "start late.*2024-03-13"),
    ],
)
def test_part_of_a_day_is_named(reader, frame, message):
    with pytest.warns(DataWarning, match=message):
        reader(frame)


def clocks_go_back(zone, form="%F %T"):
    stamps = pd.date_range("2024-11-02 04:00", periods=73, freq="1h", tz="UTC").tz_convert(zone)
    return pd.DataFrame({"timestamp": stamps.strftime(form), "volume": 100})


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize(
    ("zone", "form"), [("UTC", "%F %T%z"), ("US/Eastern", "%F %T"), ("US/Eastern", "%F %T %Z")]
)
def test_the_hour_that_comes_twice_counts_twice(zone, form, copies):
    frame = pd.concat([clocks_go_back(zone, form)] * copies)
    assert volumes(read_bars(frame, **ALL_DAY)) == [100] * 25 + [200] + [100] * 46


def test_another_zones_repeated_hour_is_named():
    with pytest.warns(DataWarning, match="2024-11-03.*an hour twice"):
        events = read_bars(clocks_go_back("US/Central"), stamp_timezone="US/Central", **ALL_DAY)
    assert sum(volumes(events)) == 7300


@pytest.mark.parametrize(
    "row",
    [
        "2024-03-13 10:00:00+01:00",
        "Mar 13 2024 10:00",
        "3/13/2024 10:00:00 PM",
        "a,2024-03-13 10:00,group",
        "[13/Mar/2024:10:00:00 +0000]",
    ],
)
def test_a_log_with_no_header_keeps_its_first_row(tmp_path, row):
    (path := tmp_path / "log.txt").write_text(f"{row}\n" * 3)
    assert len(read_events(path).times[0]) == 3


def test_a_frame_that_lost_its_first_row_to_the_header():
    with pytest.warns(DataWarning, match="header=None"):
        read_events(pd.DataFrame({"2024-03-13 09:00": ["2024-03-13 10:00"]}))


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("Type", "TRADE BID ASK"),
        ("kind", "Trade Quote Quote"),
        ("event", "T Q Q"),
        ("x", "Last BEST_BID BEST_ASK"),
        ("side", "TRADE BID ASK"),
    ],
)
def test_quotes_among_trades_are_left_out(column, words):
    frame = TRADES.assign(**{column: words.split() * 60})
    frame["size"] = frame["size"].where(frame.index % 3 != 1)
    events = read_trades(frame[::-1])
    assert (volumes(events), events.left_out) == (SIZES[::3], {"not a trade": 120})


def test_the_side_that_a_trade_hit_is_no_quote():
    assert volumes(read_trades(TRADES.assign(side=["BID", "ASK"] * 90))) == SIZES
    with pytest.warns(DataWarning, match="no row is marked as a trade"):
        assert volumes(read_trades(TRADES.assign(type=["BID", "ASK"] * 90))) == SIZES


@pytest.mark.parametrize(
    "name",
    [
        "XYZ_%Y-%m",
        "XYZ_%Y%m",
        "XYZ_%b%Y",
        "XYZ-%Y-W%W",
        "XYZ_%d-%m-%Y",
        "XYZ_%Y%m%d0930_%Y%m%d1530",
        "XYZ/%Y-%m",
        "XYZ/%Y/%m",
    ],
)
def test_a_stock_in_a_file_for_each_period_is_one_stock(tmp_path, name):
    for day in ("2024-03-13", "2024-04-15"):
        saved(bars(days=[day]), tmp_path / pd.Timestamp(day).strftime(f"{name}.csv"))
    assert read_bars(tmp_path).groups == (("XYZ",),) * 2


def test_numbered_files_that_follow_each_other_are_named(tmp_path):
    paths = [saved(BARS[:13], tmp_path / "X_1.csv"), saved(BARS[13:], tmp_path / "X_2.csv")]
    with pytest.warns(DataWarning, match="X_1, X_2 are named after their files"):
        read_bars(paths)
    assert len(set(read_bars([saved(BARS, path) for path in paths]).groups)) == 2


def test_databentos_ids_hold_only_for_a_day():
    frame = TRADES.rename(columns={"timestamp": "ts_event"})
    frame["instrument_id"] = TRADES.timestamp.dt.day
    with pytest.warns(DataWarning, match="read as one stock"):
        assert len(set(read_trades(frame).groups)) == 1
    with pytest.warns(DataWarning, match="split or mixed"):
        read_trades(pd.concat([frame, frame.assign(instrument_id=frame["instrument_id"] + 1)]))
    assert len(set(read_trades(frame, columns={"symbol": "instrument_id"}).groups)) == 3


@pytest.mark.parametrize(
    ("night", "day", "date"),
    [("15", "18", "2024-03-18"), ("15", "19", "2024-03-19"), ("15", "16", "2024-03-16")],
    ids=["a weekend", "a Monday holiday", "a market that trades on Saturdays"],
)
def test_fridays_night_belongs_to_the_next_trading_day(night, day, date):
    frame = pd.concat(
        [
            bars("21:00-23:30", days=[f"2024-03-{night}"]),
            bars("00:00-02:00", days=["2024-03-16"]),
            bars("09:00-14:30", days=[f"2024-03-{day}"]),
        ]
    )
    options = {"session": [("21:00", "02:30"), ("09:00", "15:00")], "timezone": "Asia/Shanghai"}
    ticks = shifted(frame, "7s").rename(columns={"volume": "size"})
    for events, _ in (read(read_bars, frame, **options), read(read_trades, ticks, **options)):
        assert ([str(x) for x in events.dates], volumes(events)) == ([date], list(frame["volume"]))


def test_fridays_night_brings_its_opening_price_and_auction_to_the_next_trading_day():
    night, day = bars("21:00-23:30", days=["2024-03-15"]), bars("09:00-14:30", days=["2024-03-18"])
    frame = pd.concat([night, day], ignore_index=True)
    prices = 50.0 + np.arange(len(frame))
    options = {"session": [("21:00", "02:30"), ("09:00", "15:00")], "timezone": "Asia/Shanghai"}
    events, _ = read(read_bars, frame.assign(open=prices, close=prices), **options)
    assert events.prices.tolist() == [[prices[0], prices[-1]]]

    ticks = shifted(frame, "7s").rename(columns={"volume": "size"})
    flags = ["O"] + ["@"] * (len(ticks) - 1)
    events, _ = read(read_trades, ticks.assign(price=prices, cond=flags), **options)
    assert events.auctions.tolist() == [[ticks["size"][0], 0]]


def test_the_closing_price_does_not_depend_on_the_order_of_the_columns():
    frame = BARS.assign(close=51.0, vwap=50.0, open=49.0)
    for columns in (frame.columns, ["close", *frame.columns.drop("close")]):
        assert (read_bars(frame[columns]).prices == [49, 51]).all()


@pytest.mark.parametrize(
    ("clock", "column", "codes"),
    [("timestamp", "cond", ["@", "@  9"]), ("sip_timestamp", "conditions", ["37", "12,38"])],
)
def test_a_corrected_close_carries_no_volume(clock, column, codes):
    events = read_trades(TRADES.rename(columns={"timestamp": clock}).assign(**{column: codes * 90}))
    assert (volumes(events), events.left_out) == (SIZES[::2], {"repeat of another print": 90})


@pytest.mark.parametrize(("row", "clock"), [(16, "15:30"), (17, "08:00")])
def test_one_moved_row_does_not_change_the_grid_across_a_break(row, clock):
    frame = bars("10:30-11:30 12:00-12:00 14:00-16:00", "1h")
    frame.loc[row, "timestamp"] = pd.Timestamp(f"2024-03-15 {clock}")
    events, _ = read(read_bars, frame, calendar="XHKG")
    assert volumes(events)[:16] == frame["volume"][:16].tolist()
