"""The same trades give the same events, however they are stored."""

import gzip
import io

import pandas as pd
import pyarrow as pa
import pytest

from jhpp._data import read_trades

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


SAVED = {
    "gzip": gzip.compress(TEXT.encode()),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "Windows lines": TEXT.replace("\n", "\r\n").encode(),
    "no last newline": TEXT.strip().encode(),
    "decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "tabs": TEXT.replace(",", "\t").encode(),
    "padding": TEXT.replace(",", " , ").encode(),
    "quotes": "\n".join('"' + r.replace(",", '","') + '"' for r in TEXT.splitlines()).encode(),
    "blank rows": TEXT.replace("\n", "\n\n,,,\n  \n").encode(),
    "title": f"Trades, March\n\n{TEXT}".encode(),
    "other names": TEXT.replace("symbol,timestamp", "TICKER,Date Time").encode(),
    "decimal sizes": TEXT.replace("00\n", "00.0\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(tmp_path, contents, expected, form):
    (tmp_path / "saved.csv").write_bytes(SAVED[form])
    assert contents(read_trades(tmp_path / "saved.csv")) == expected


def in_tokyo(frame):
    local = frame.timestamp.dt.tz_localize("America/New_York")
    return frame.assign(timestamp=local.dt.tz_convert("Asia/Tokyo"))


def as_polars_exports(frame):
    codes, symbols = pd.factorize(frame.symbol)
    symbol = pa.DictionaryArray.from_arrays(codes, pa.array(list(symbols), pa.string_view()))
    stamps = pa.array(list(frame.timestamp.astype(str)), pa.string_view())
    return pa.table({"symbol": symbol, "timestamp": stamps, "size": frame["size"]})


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
    "Arrow views": as_polars_exports,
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
