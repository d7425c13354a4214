"""Orders in, and tables for a machine out."""

import numpy as np
import pandas as pd
import pytest
from universe import DATES, run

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
