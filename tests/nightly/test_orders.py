"""Orders in, and tables for a machine out."""

import re

import numpy as np
import pandas as pd
import pytest
from universe import DATES, bars, run

import jhpp

ORDERS = (
    'symbol,quantity,start,end,cap\nAAA,"20,000",10:00,15:00,0.2\nBBB,9000000,,,0.1\nZZZ,5,,,\n'
)


def test_an_order_that_cannot_be_done_stops_no_other(out, fit, capsys):
    (out / "orders.csv").write_text(ORDERS)
    assert run("forecast", out, "--orders", out / "orders.csv") == 2
    error, rows = capsys.readouterr().err, pd.read_csv(out / "forecast.csv")
    assert "BBB: The order of 9,000,000" in error
    assert "ZZZ: It has no forecast" in error
    totals = rows.groupby("group")["order"].sum().to_dict()
    assert totals == {"food/CCC": 0, "tech/AAA": 20_000, "tech/BBB": 0}
    expected = fit.forecast(group="AAA").schedule(20_000, start="10:00", end="15:00", cap=0.2)
    np.testing.assert_array_equal(rows.query("group == 'tech/AAA'")["order"], expected)


@pytest.mark.parametrize("ending", ["csv", "json", "parquet"])
def test_the_table_says_which_day_it_is_of(out, ending):
    assert run("forecast", out, "--format", ending, "--quantity", 1000) == 0
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet}.get(ending)
    path = out / f"forecast.{ending}"
    rows = read(path) if read else pd.read_json(path, convert_dates=False)
    assert list(rows)[-5:] == ["order", "date", "timestamp", "fitted_to", "converged"]
    date, stamp, fitted_to, converged = rows.iloc[0, -4:]
    assert (str(date), str(fitted_to), converged) == (DATES[10], DATES[9], True)
    assert str(stamp).replace(" ", "T") == f"{DATES[10]}T09:30:00-04:00"


def test_schedules_have_timestamps(fit):
    orders = pd.DataFrame({"symbol": ["CCC", "CCC", "AAA"], "quantity": [300, 500, -5]})
    with pytest.warns(jhpp.DataWarning, match="AAA: quantity"):
        plan = fit.forecasts().schedule(orders, start="15:00")
    assert list(plan.attrs["refused"]) == ["AAA"]
    own = fit.forecast(group="CCC")
    order = own.schedule(300, start="15:00") + own.schedule(500, start="15:00")
    expected = own.to_frame(order=order, stamped=True)["order"]
    pd.testing.assert_series_equal(plan.set_index("timestamp")["order"], expected)


def test_wide_digits_are_numbers_and_a_blank_symbol_is_named(fit, tmp_path):
    rows = "symbol,quantity,cap\nAAA,２０００,０．２\nBBB,1\u202f500,\n,300,\n"
    (tmp_path / "orders.csv").write_text(rows, "utf-8")
    with pytest.warns(jhpp.DataWarning, match="symbol is blank"):
        plan = fit.forecasts().schedule(tmp_path / "orders.csv")
    assert plan.groupby("symbol")["order"].sum().to_dict() == {"AAA": 2000, "BBB": 1500}


def planned(desk, orders, *flags):
    (desk / "orders.csv").write_text(orders)
    status = run("forecast", desk, "--orders", desk / "orders.csv", *flags)
    return status, *(pd.read_csv(desk / f"{name}.csv") for name in ("forecast", "schedules"))


def test_each_order_has_its_own_side_fills_and_window(desk):
    header = "order_id,symbol,side,quantity,filled,start time,style,rate\n"
    status, table, each = planned(
        desk, f"{header}x,AAA,Buy,9000,,,,\n,AAA,S,5000,2000,14:00,pov,20%\n"
    )
    totals = each.groupby(["order_id", "side"])["shares"].sum().to_dict()
    assert (status, totals) == (0, {("x", "buy"): 9000, ("3", "sell"): 3000})
    assert each.query("side == 'sell' and shares > 0")["timestamp"].min()[11:16] == "14:00"
    assert table["order"].sum() == 6000
    assert (table["participation"] * table["expected"]).sum() == pytest.approx(12_000)


def test_an_instruction_that_is_not_understood_is_refused(desk, capsys):
    (desk / "orders.csv").write_text("symbol,quantity,limit_price,trader\nAAA,900,10.5,Desk 1\n")
    assert run("forecast", desk, "--orders", desk / "orders.csv") == 2
    assert "'limit_price' looks like an instruction" in capsys.readouterr().err


def test_a_symbol_is_no_path_and_an_old_order_is_not_todays(desk, capsys):
    status, table, _ = planned(desk, f"symbol,quantity,date\nX/AAA,900,\nBBB,900,{DATES[9]}\n")
    assert (status, table["order"].any()) == (2, False)
    assert f"It is for {DATES[9]}" in capsys.readouterr().err


def test_a_cap_holds_for_a_symbols_orders_together(desk, capsys):
    size = int(0.04 * jhpp.load(desk / "forecaster.nc").forecast(group="AAA").expected.sum())
    status, table, each = planned(desk, "symbol,quantity\n" + 4 * f"AAA,{size}\n", "--cap", 0.1)
    assert (status, each["order_id"].unique().tolist()) == (2, [2, 3])
    assert 0.07 < table["participation"].max() <= 0.1
    error = capsys.readouterr().err
    assert all(f"Order {line}, AAA" in error for line in (4, 5))


def test_with_no_order_none_is_written(desk, capsys):
    assert run("forecast", desk, "--quantity", 20_000, "--symbols", "AAA") == 0
    assert re.search(r"participation is \d.*chance of finishing is \d+%", capsys.readouterr().out)
    assert run("forecast", desk) == 0
    assert not pd.read_csv(desk / "forecast.csv")["order"].any()
    assert not (desk / "schedules.csv").exists()


def test_only_the_time_that_is_left_is_planned(fit):
    with pytest.warns(jhpp.DataWarning, match="unfinished"):
        days = fit.forecasts(so_far=bars(DATES[10:11]).groupby("symbol").head(77))
    third = days["AAA"].expected[0] / 3
    plan = days.schedule({"AAA": int(0.09 * third)}, cap=0.1)
    assert plan["timestamp"].dt.strftime("%H:%M").tolist() == ["15:55"]
    with pytest.raises(jhpp.InputError, match="cannot be done"):
        days["AAA"].schedule(int(0.12 * third), cap=0.1)
