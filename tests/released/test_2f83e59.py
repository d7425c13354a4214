"""A program that follows what the docs of the release at 2f83e59 added. It must keep working."""

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import bars_frame

import jhpp
from jhpp.run import main

pytestmark = pytest.mark.filterwarnings("ignore::jhpp.DataWarning")


def run(command):
    assert main(command.split()) == 0


def test_a_desks_night_and_day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = bars_frame(days=6)
    is_close = rows["timestamp"].dt.strftime("%H:%M") == "15:45"
    closes = rows[is_close].assign(timestamp=lambda x: x["timestamp"] + pd.Timedelta("15min"))
    rows = pd.concat([rows, closes]).sort_values(["symbol", "timestamp"])
    rows[rows["timestamp"] < "2024-01-08"].to_csv("history.csv", index=False)
    rows[rows["timestamp"].between("2024-01-08", "2024-01-09")].to_csv("today.csv", index=False)
    rows[rows["timestamp"].between("2024-01-09", "2024-01-09 10:45")].to_csv(
        "live.csv", index=False
    )
    (tmp_path / "fomc.csv").write_text("date,tag,symbol\n2024-01-03,fomc,\n")
    (tmp_path / "orders.csv").write_text(
        "symbol,quantity,start,end,cap\nA,2000,12:00,15:30,0.5\nB,1200,,,\n"
    )
    reading = "--calendar XNYS --close-window 15min --stamped start --tags fomc.csv"

    run(f"forecast history.csv {reading} --quantity 2000 --cap 0.5 --auction-cap 0.05")
    run(f"fit history.csv --bars {reading} --model bursty --method mode --out out")
    run("update out today.csv --keep 120 --require-converged")
    run("update out today.csv --keep 120 --replace")
    run("forecast out --orders orders.csv --format parquet")
    run("forecast out --orders orders.csv --so-far live.csv --out out/live.json")
    table = pd.read_parquet("out/forecast.parquet")
    assert {"group", "start", "share", "date", "timestamp", "fitted_to", "converged"} <= set(table)
    assert table["order"].sum() == pd.read_json("out/live.json")["order"].sum() == 3200

    fit = jhpp.load("out/fit.nc")
    days = fit.forecasts("15min", so_far=pd.read_csv("live.csv"))
    assert days.schedule({"A": 1500, "B": 900}, cap=0.5)["order"].sum() == 2400
    assert days["A"].to_frame(stamped=True).index.equals(days["A"].timestamps)
    day = fit.forecast("15min", group="A", auctions=True, tags=["fomc"])
    order = day.schedule(5000, auction_cap=0)
    assert (day.to_frame()["auction"].iloc[-1], order[-1], "fomc" in day.kinds) == (
        "close",
        0,
        True,
    )
    assert jhpp.plots.fan(day, order=order, ax=Figure().subplots()).has_data()
    events = jhpp.concat([fit.events.select(symbols="A"), fit.events.select(symbols="B")])
    tested = jhpp.backtest(events, train=3, progress=False)
    assert len(tested.to_frame(auctions=True)) == 4
    assert set(tested.scores_by("symbol").index.get_level_values(0)) == {"A", "B"}
