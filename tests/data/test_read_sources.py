"""The same trades give the same events, however they are stored."""

import io

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from jhpp._readers.read import read_trades

TEXT = """symbol,timestamp,price,size
XYZ,2022-03-11 09:30:00.250,40.01,200
Café,2022-03-11 12:01:09.000,7.5,1200
XYZ,2022-03-14 15:59:59.125,39.9,100
XYZ,2022-03-14 18:00:00.000,39.9,300
"""


@pytest.fixture
def expected(trades_file, contents):
    events = read_trades(trades_file(*TEXT.splitlines()[1:], name="reference/trades.csv"))
    assert [day.tolist() for day in events.sizes] == [[12], [2], [1]]
    return contents(events)


def in_tokyo(frame):
    local = frame.timestamp.dt.tz_localize("America/New_York")
    return frame.assign(timestamp=local.dt.tz_convert("Asia/Tokyo"))


FRAMES = {
    "naive": lambda f: f,
    "text": lambda f: f.astype(str),
    "objects": lambda f: f.astype(object),
    "categories": lambda f: f.astype("category"),
    "nullable": lambda f: f.convert_dtypes(),
    "Arrow types": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "zone": in_tokyo,
    "epoch": lambda f: f.assign(timestamp=in_tokyo(f).timestamp.dt.as_unit("ms").astype("int64")),
    "some zones": lambda f: f.assign(timestamp=[*in_tokyo(f).timestamp[:2], *f.timestamp[2:]]),
    "index": lambda f: f.set_index(["symbol", "timestamp"]),
    "unnamed index": lambda f: f.set_index("timestamp").rename_axis(None),
    "Arrow table": pa.Table.from_pandas,
    "polars": pl.from_pandas,
    "polars text": lambda f: pl.from_pandas(f.astype(str)),
    "polars categories": lambda f: pl.from_pandas(f).cast({"symbol": pl.Categorical}),
    "lazy polars": lambda f: pl.from_pandas(f).lazy(),
    "date apart": lambda f: f.assign(date=f.timestamp.dt.date, time=f.pop("timestamp").dt.time),
    "list": lambda f: [f[2:], f[:2]],
}


@pytest.mark.parametrize("form", FRAMES)
def test_frames(contents, expected, form):
    frame = pd.read_csv(io.StringIO(TEXT), parse_dates=["timestamp"])
    assert contents(read_trades(FRAMES[form](frame))) == expected


def test_a_folder_is_read_without_its_licence_and_readme(trades_file, contents, expected):
    rows = TEXT.splitlines()[1:]
    paths = [trades_file(*rows[:2], name="all/a.csv"), trades_file(*rows[2:], name="all/b/b.csv")]
    for name in ("LICENSE.txt", "Licence", "README.md", ".DS_Store"):
        trades_file(header="Not trades", name=f"all/{name}")
    assert contents(read_trades(str(paths[0].parent))) == expected
    assert contents(read_trades(paths[::-1])) == expected


def test_a_partitioned_parquet_folder_and_a_pattern(tmp_path, contents, expected):
    frame = pd.read_csv(io.StringIO(TEXT), parse_dates=["timestamp"])
    frame.to_parquet(tmp_path / "set", partition_cols=["symbol"])
    assert contents(read_trades(tmp_path / "set")) == expected
    assert contents(read_trades(str(tmp_path / "set" / "*" / "*.parquet"))) == expected


def test_columns_can_be_named(trades_file, contents, expected):
    path = trades_file(*TEXT.splitlines()[1:], header="RIC,When,price,volume")
    columns = {"symbol": "RIC", "timestamp": "when", "size": "volume"}
    assert contents(read_trades(path, columns=columns)) == expected


def test_without_a_symbol_column_the_file_names_the_stock(trades_file):
    path = trades_file("2022-03-11 10:00:00,100", header="timestamp,size", name="BRK.B.csv")
    assert read_trades(path).groups == (("BRK.B",),)
    assert read_trades(pd.read_csv(path)).groups == (("STOCK",),)


@pytest.mark.parametrize("symbol", ["NA", "TRUE", "0700", "BRK/B", "=1+1", "<b>", "null", "1e3"])
def test_symbols_stay_text(trades_file, symbol):
    assert read_trades(trades_file(f"{symbol},2022-03-11 10:00:00,1,100")).groups == ((symbol,),)
