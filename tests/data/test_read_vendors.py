"""Ordinary files, as vendors and programs write them, read with no options and no warning."""

import json

import numpy as np
import pandas as pd
import pytest
from reading import bars, saved, trades, volumes

from jhpp import DataWarning, InputError, read_bars, read_events, read_trades

pytestmark = pytest.mark.filterwarnings("error::jhpp.DataWarning")

BARS, TRADES = bars(), trades()
VOLUMES, SIZES = BARS["volume"].tolist(), TRADES["size"].tolist()
NEW_YORK = BARS.timestamp.dt.tz_localize("America/New_York")
SERIALS = (BARS.timestamp - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
PRICES = {"open": 1.5, "high": 2.5, "low": 1.0, "close": 2.0}


def download(tickers, group_by="column"):
    """As `yfinance.download` gives it. The nth ticker has n times the volume."""
    index = pd.DatetimeIndex(NEW_YORK.dt.tz_convert("UTC"), name="Datetime")
    frames = {
        ticker: pd.DataFrame({"Close": 2.0, "Open": 1.0, "Volume": np.multiply(VOLUMES, n)}, index)
        for n, ticker in enumerate(tickers, 1)
    }
    frame = pd.concat(frames, axis=1, names=["Ticker", "Price"])
    return frame if group_by == "ticker" else frame.swaplevel(axis=1).sort_index(axis=1)


@pytest.mark.parametrize("group_by", ["column", "ticker"])
@pytest.mark.parametrize("tickers", [["7203"], ["0700.HK", "NA", "OPEN", "V"]])
def test_yfinance(tmp_path, tickers, group_by):
    frame = download(tickers, group_by)
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (
        frame,
        frame.reset_index(),
        tmp_path / "a.parquet",
        saved(frame, tmp_path / "a.csv", index=True),
        saved(frame.reset_index(), tmp_path / "b.csv"),
        saved(frame.rename_axis(None), tmp_path / "c.csv", index=True),
    ):
        events = read_bars(source)
        assert [group[0] for group in events.groups[::3]] == tickers
        assert volumes(events) == [n * x for n in range(1, len(tickers) + 1) for x in VOLUMES]


def test_a_ticker_that_failed_to_download_is_named():
    frame = download(["A", "B"], "ticker").astype(float)
    frame["B"] = np.nan
    with pytest.warns(DataWarning, match="columns of B are blank"):
        assert volumes(read_bars(frame)) == VOLUMES


@pytest.mark.parametrize(
    "form", ["%Y%m%d %T {}", "%FT%T[{}]", "%F %T%z {}", "%m/%d/%Y %I:%M %p {}"]
)
@pytest.mark.parametrize("zone", ["US/Eastern", "America/Chicago", "Japan", "MET", "Etc/GMT+5"])
def test_stamps_that_end_in_a_zones_name(zone, form):
    stamps = NEW_YORK.dt.tz_convert(zone).dt.strftime(form.format(zone))
    assert volumes(read_bars(BARS.assign(timestamp=stamps))) == VOLUMES


@pytest.mark.parametrize(
    "times",
    [
        {"timestamp": SERIALS},
        {"timestamp": SERIALS.round(4)},
        {"date": SERIALS},
        {"date": SERIALS.astype(int), "time": SERIALS % 1},
        {"date": SERIALS.astype(int), "time": BARS.timestamp.dt.strftime("%H:%M")},
        {"date": BARS.timestamp.dt.date, "minute": BARS.timestamp.dt.strftime("%H:%M")},
        {"minute": BARS.timestamp},
        {"begins_at": BARS.timestamp},
    ],
    ids=lambda times: " and ".join(times),
)
def test_serial_numbers_and_other_columns_of_times(tmp_path, times):
    frame = pd.DataFrame(times | {"volume": VOLUMES})
    for source in (frame, saved(frame, tmp_path / "X_2024-03-13.csv", sep=";", decimal=",")):
        assert volumes(read_bars(source)) == VOLUMES


@pytest.mark.parametrize("write", [list, str, json.dumps, ",".join])
def test_alpacas_lists_of_conditions(tmp_path, write):
    codes = [["@"], [" ", "F", "T", "I"], [], ["@", "O", "X"], ["@", "M"]] * 36
    frame = TRADES.assign(exchange="V", id=range(180), conditions=list(map(write, codes)), tape="C")
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (frame, tmp_path / "a.parquet", saved(frame, tmp_path / "a.csv")):
        events = read_trades(source)
        assert volumes(events) == TRADES["size"][TRADES.index % 5 < 3].tolist()
        assert events.left_out == {"auction": 36, "repeat of another print": 36}


def test_metatraders_ticks_are_trades_only_where_their_flags_say(tmp_path):
    frame = pd.DataFrame(
        {
            "<DATE>": TRADES.timestamp.dt.strftime("%Y.%m.%d"),
            "<TIME>": TRADES.timestamp.dt.strftime("%T.000"),
            "<BID>": 1.0,
            "<ASK>": 2.0,
            "<LAST>": [1.5, None] * 90,
            "<VOLUME>": TRADES["size"].where(TRADES.index % 2 == 0),
            "<FLAGS>": [56, 6] * 90,
        }
    )
    assert volumes(read_trades(saved(frame, tmp_path / "a.csv", sep="\t"))) == SIZES[::2]


@pytest.mark.parametrize(
    "numbers",
    [
        {"tick_volume": np.arange(39) % 7, "spread": np.arange(39) % 3},
        {"count": 1000 + np.arange(39) % 2, "ignore": 0},
        {"Volume MA": [None] * 9 + [1500] * 20 + [1600] * 10, "Signal": ["", "Buy", "Sell"] * 13},
    ],
    ids=["MetaTrader", "Binance", "TradingView"],
)
def test_a_column_of_numbers_is_no_symbol(tmp_path, numbers):
    assert (
        volumes(read_bars(saved(BARS.assign(**PRICES, **numbers), tmp_path / "a.csv"))) == VOLUMES
    )


@pytest.mark.parametrize(("name", "codes"), [("permno", [1, 2]), ("x", [600000, 600519])])
def test_numbers_that_do_name_stocks_are_not_passed_over(name, codes):
    with pytest.raises(InputError, match=f"'{name}' may be one"):
        read_trades(TRADES.assign(**{name: codes * 90}))


@pytest.mark.parametrize("stations", [["A", None, "B"], [1.0, np.nan, 2.0], ["A", " ", "B"]])
def test_trips_with_a_blank_station_are_left_out_and_counted(tmp_path, stations):
    frame = trades(60, (0, 24)).assign(group=stations * 60)
    for source in (frame, saved(frame, tmp_path / "a.csv")):
        events = read_events(source)
        assert (len(events), events.left_out) == (6, {"no group": 60})
