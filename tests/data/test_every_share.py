"""By default every share counts once, on its own day and at its own hour."""

import numpy as np
import pandas as pd
import pytest

import jhpp
from jhpp._data.whole_lots import in_whole_lots, lot_divisor
from jhpp.run import main

pytestmark = pytest.mark.filterwarnings("ignore::jhpp.DataWarning")
DAYS = ["2025-11-10", "2025-11-11", "2025-11-12"]


def trades(days=DAYS, sizes=(3, 40, 100, 250, 12_345), count=200, hours=(9.5, 16), symbol="A"):
    rng = np.random.default_rng(0)
    seconds = 3600 * np.sort(rng.uniform(*hours, (len(days), count))).ravel()
    stamps = pd.to_datetime(days).repeat(count) + pd.to_timedelta(seconds.round(6), "s")
    rows = {"symbol": symbol, "timestamp": stamps, "size": rng.choice(sizes, len(stamps))}
    return pd.DataFrame(rows | {"price": rng.uniform(9, 10, len(stamps)).round(2)})


def grid(days, first, last, minutes=30):
    each = (pd.date_range(f"{x} {first}", f"{x} {last}", freq=f"{minutes}min") for x in days)
    return pd.DatetimeIndex(np.concatenate(list(each)))


def shares(events):
    bars = events if events.kind == "bars" else events.to_bars("30min")
    return [day.volume.sum() for day in bars.bars]


def by_day(rows):
    return rows.groupby(["symbol", rows["timestamp"].dt.date])["size"].sum().tolist()


@pytest.mark.parametrize("lot", [100, 1, {"A": 40, "B": 500}])
def test_totals_are_exact_in_shares(lot):
    rows = pd.concat([trades(), trades(symbol="B")])
    events = jhpp.read_trades(rows, lot=lot)
    assert shares(events) == shares(jhpp.read_trades(rows, lot=lot, width="5min")) == by_day(rows)
    assert events.to_frame()["size"].sum() == rows["size"].sum()


def test_each_symbols_schedule_is_in_its_own_lot(tmp_path):
    (tmp_path / "lots.csv").write_text("symbol,board lot\nA,40\nB,500\n")
    rows = pd.concat([trades(), trades(symbol="B")])
    days = jhpp.Forecaster(jhpp.read_trades(rows, lot=tmp_path / "lots.csv")).forecasts()
    assert [np.gcd.reduce(days[x].schedule(20_000)) for x in "AB"] == [40, 500]


@pytest.mark.parametrize("sizes", [(1, 7, 30), (30, 150, 18_477)])
def test_the_models_whole_lots_keep_every_trade_and_the_volume(sizes):
    events = jhpp.read_trades(trades(sizes=sizes))
    whole = in_whole_lots(events, lot_divisor(events))
    for exact, rounded in zip(events.sizes, whole.sizes, strict=True):
        assert (len(rounded), rounded.dtype.kind, rounded.min() >= 1) == (len(exact), "i", True)
        assert whole.lot * rounded.sum() == pytest.approx(100 * exact.sum(), rel=0.005)


def test_what_is_left_out_is_counted_in_shares():
    rows = trades()
    events = jhpp.read_trades(rows, odd_lots="drop")
    odd = rows["size"][rows["size"] % 100 > 0].sum()
    assert sum(events.shares_left_out.values()) == odd
    assert f"{odd:,} shares" in jhpp.describe(events)


def test_one_file_gives_one_answer(tmp_path):
    closes = pd.DataFrame(
        {"symbol": "A", "timestamp": grid(DAYS, "16:10", "16:10"), "size": 90_001}
    )
    pd.concat([trades(), closes.assign(price=9.5)]).to_csv(path := tmp_path / "a.csv", index=False)
    day = jhpp.Forecaster(events := jhpp.read_trades(path)).forecast(group="A")
    assert events.auctions[:, 1].tolist() == [90_001] * 3
    assert main(["forecast", str(path), "--out", str(tmp_path / "file")]) == 0
    assert main(["fit", str(path), "--forecast-only", "--out", str(tmp_path / "saved")]) == 0
    assert main(["forecast", str(tmp_path / "saved")]) == 0
    for folder in ("file", "saved"):
        table = pd.read_csv(tmp_path / folder / "forecast.csv")
        np.testing.assert_allclose(table["volume"], day.volume)
        assert table["auction"].iloc[-1] == "close"


def test_a_print_at_the_very_close_is_the_auction():
    close = pd.DataFrame({"symbol": "A", "timestamp": grid(DAYS, "16:00", "16:00"), "size": 70_000})
    events = jhpp.read_trades(pd.concat([trades(), close]), close_window="5min")
    assert events.auctions[:, 1].tolist() == [70_000] * 3
    assert shares(events) == by_day(trades())


def test_a_few_small_trades_after_the_close_are_no_auction():
    late = trades(sizes=(100,), count=5, hours=(16.01, 16.3))
    assert not jhpp.read_trades(pd.concat([trades(), late])).auctions.any()


def test_trades_that_a_later_mark_withdraws_do_not_count():
    rows = trades(DAYS[:1], sizes=(100,))
    stamps = rows["timestamp"].dt.tz_localize("America/New_York").dt.tz_convert("UTC")
    alpaca = pd.DataFrame({"t": stamps, "x": "D", "p": 9.5, "s": 100, "c": "['@']", "z": "C"})
    alpaca["i"], alpaca["u"] = range(200), ""
    alpaca.loc[[5, 50, 51], ["s", "u"]] = [
        [700, "canceled"],
        [800, "incorrect"],
        [900, "corrected"],
    ]
    assert shares(jhpp.read_trades(alpaca)) == [197 * 100 + 900]


def test_a_day_twice_and_overlapping_downloads_count_once(tmp_path):
    rows = trades()
    assert shares(jhpp.read_trades(pd.concat([rows, rows[200:400]]))) == by_day(rows)
    rows[:330].to_csv(tmp_path / "first.csv", index=False)
    rows[250:].to_csv(tmp_path / "second.csv", index=False)
    assert shares(jhpp.read_trades(tmp_path)) == by_day(rows)


def test_real_ties_survive():
    rows = trades().iloc[np.arange(600).repeat(1 + (np.arange(600) % 3 == 0))]
    assert shares(jhpp.read_trades(rows)) == by_day(rows)


def test_a_night_that_is_dated_by_its_trading_day():
    hours = [("21:00", "23:00"), ("09:00", "11:00")]
    clocks = ["21:00", "21:30", "22:00", "22:30", "09:00", "09:30", "10:00", "10:30"]
    rows = pd.DataFrame({"TradingDay": np.repeat(DAYS, 8), "time": clocks * 3})
    rows["volume"] = np.repeat([10, 20, 30], 8)
    bars = jhpp.read_bars(
        rows, session=hours, timezone="Asia/Shanghai", columns={"date": "TradingDay"}
    )
    assert (list(map(str, bars.dates)), shares(bars)) == (DAYS, [80, 160, 240])


def test_epochs_that_count_a_local_clock():
    rows = pd.DataFrame({"time": grid(DAYS, "09:30", "15:30").as_unit("s").asi8, "volume": 70})
    assert shares(jhpp.read_bars(rows, stamp_timezone="America/New_York")) == [13 * 70] * 3


def test_stamps_that_are_hours_off_are_refused():
    rows = trades()
    with pytest.raises(jhpp.InputError, match="stamp_timezone"):
        jhpp.read_trades(rows.assign(timestamp=rows["timestamp"] + pd.Timedelta("5h")))


@pytest.mark.parametrize("prices", [["close"], ["open", "high", "low", "close"]])
def test_ticks_under_a_bars_header(prices):
    rows = trades()
    ticks = rows.drop(columns="price").assign(**dict.fromkeys(prices, rows["price"]))
    assert shares(jhpp.read_trades(ticks.rename(columns={"size": "volume"}))) == by_day(rows)


def test_a_bars_volume_in_two_columns():
    stamps = grid(DAYS, "10:00", "16:00")
    rows = pd.DataFrame({"Date": stamps.strftime("%Y-%m-%d"), "Time": stamps.strftime("%H:%M")})
    rows = rows.assign(Open=9.1, High=9.4, Low=9.0, Close=9.2, Up=30, Down=12)
    assert shares(jhpp.read_bars(rows)) == [13 * 42] * 3


def test_a_cancellation_takes_its_trade_with_it():
    rows = trades(DAYS[:1], sizes=(100,)).assign(number=range(200), action=0)
    rows = pd.concat([rows, rows[7:9].assign(action=2)])
    stamps = rows["timestamp"].dt
    b3 = {
        "CodigoInstrumento": "A",
        "AcaoAtualizacao": rows["action"],
        "QuantidadeNegociada": rows["size"],
        "HoraFechamento": stamps.strftime("%H%M%S000"),
        "CodigoIdentificadorNegocio": rows["number"],
        "DataNegocio": stamps.strftime("%Y-%m-%d"),
    }
    assert shares(jhpp.read_trades(pd.DataFrame(b3))) == [198 * 100]


def test_leans_bars_after_the_close_are_no_auction(tmp_path):
    rows = "".join(f"{60_000 * minute},9,9,9,9,{500 + minute}\n" for minute in range(570, 965))
    (tmp_path / "20251110_a_minute_trade.csv").write_text(rows)
    with pytest.warns(jhpp.DataWarning, match="auction"):
        assert not jhpp.read_bars(tmp_path, close_window="5min").auctions.any()


def test_tokyo_closes_at_half_past_three():
    events = jhpp.read_trades(trades(hours=(9, 11.5)), calendar="XTKS")
    assert events.session[-1] == "15:30"
