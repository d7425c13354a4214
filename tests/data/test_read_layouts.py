"""Vendors' layouts read with no options, and their flags are obeyed."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jhpp import DataWarning, InputError, read_trades

LAYOUTS = Path(__file__).parents[1] / "layouts"
EXPECTED = json.loads((LAYOUTS / "expected.json").read_text())
NOON = 1_647_018_000 * 10**9  # 2022-03-11 in New York

pytestmark = pytest.mark.filterwarnings(
    "error::jhpp._utils.errors.DataWarning", "ignore:The odd lots"
)


def assert_expected(source):
    events = read_trades(source, odd_lots="drop")  # As in the paper.
    assert events.groups == (("XYZ",),) * 2
    assert list(map(str, events.dates)) == list(EXPECTED)
    for times, sizes, day in zip(events.times, events.sizes, EXPECTED.values(), strict=True):
        assert times * 23_400 == pytest.approx(day["seconds_after_open"], abs=0.5)
        assert sizes.tolist() == day["lots"]


@pytest.mark.parametrize("layout", sorted(x.name for x in LAYOUTS.iterdir() if x.is_dir()))
def test_every_layout_as_a_folder_a_list_and_an_archive(layout, tmp_path):
    assert_expected(LAYOUTS / layout)
    assert_expected([x for x in (LAYOUTS / layout).rglob("*") if x.is_file()])
    assert_expected(shutil.make_archive(tmp_path / "all", "zip", LAYOUTS / layout))


@pytest.mark.parametrize("layout", ["databento", "plain", "polygon", "wrds_daily", "wrds_monthly"])
def test_a_layout_as_pandas_loads_it_and_as_parquet(layout, tmp_path):
    frame = pd.read_csv(next((LAYOUTS / layout).iterdir()))
    assert_expected(frame)
    frame.to_parquet(tmp_path / "trades.parquet")
    assert_expected(tmp_path / "trades.parquet")


FLAGGED = {
    "Polygon": (
        "trades.csv",
        "ticker,conditions,correction,sip_timestamp,size",
        f"XYZ,{{}},{NOON},100",
        ['"12,37",0', ",1"],
        {"auction": ["17,0", '"[8, 41]",0'], "repeat": ["15,0", "16,0"], "cancelled": [",8"]},
    ),
    "Daily TAQ": (
        "EQY_US_ALL_TRADE_20220311",
        "Time|Symbol|Trade Volume|Sale Condition|Trade Correction Indicator",
        "120000000000000|XYZ|100|{}",
        ["@F  |00", " 5 X|01"],
        {"auction": ["@O X|00", " 6  |00"], "repeat": ["@  M|00"], "cancelled": ["@   |12"]},
    ),
    "LEAN": (
        "20220311_xyz_Trade_Tick.csv",
        "43200000,400100,100,Q,1,0",
        "43200000,400100,100,Q,{}",
        ["20000020,0"],
        {"auction": ["40,0", "80,0"], "repeat": ["1000000,0", "4000000,0"], "cancelled": ["1,1"]},
    ),
    "LOBSTER": (
        "XYZ_2022-03-11_34200000_57600000_message_1.csv",
        "43200.5,4,7,100,400100,1",
        "43200.5,{},7,100,400100,1",
        ["5"],
        {"auction": ["6"], "not a trade": ["1", "2", "3", "7"]},
    ),
    "Databento": (
        "trades.csv",
        "ts_recv,ts_event,size,symbol,action",
        f"{NOON + 10**12},{NOON},100,XYZ,{{}}",
        ["T", "T"],
        {"not a trade": ["A", "C", "F", "M"]},
    ),
}


@pytest.mark.parametrize("vendor", FLAGGED)
def test_flags(trades_file, vendor):
    name, first, row, kept, left = FLAGGED[vendor]
    codes = [*kept, *(code for codes in left.values() for code in codes)]
    events = read_trades(trades_file(*map(row.format, codes), header=first, name=name))
    assert events.times[0] * 6.5 == pytest.approx([2.5, 2.5], abs=1e-3)
    counts = {reason.split()[0]: count for reason, count in events.left_out.items()}
    assert counts == {reason.split()[0]: len(codes) for reason, codes in left.items()}


def test_classes_of_a_stock_stay_apart(trades_file):
    rows = [f"20220311,12:00:00.1,BRK,{suffix},100" for suffix in ("A", "B", "")]
    events = read_trades(trades_file(*rows, header="DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,SIZE"))
    assert events.groups == (("BRK",), ("BRK.A",), ("BRK.B",))


def test_daily_taq_is_checked_against_its_last_line(trades_file):
    name, header, row, *_ = FLAGGED["Daily TAQ"]
    rows = [row.format("@|00")] * 2
    assert len(read_trades(trades_file(*rows, "END|20220311|2||", header=header, name=name))) == 1
    with pytest.warns(DataWarning, match="counts 9 rows, and it has 2"):
        read_trades(trades_file(*rows, "END|20220311|9||", header=header, name=name))


def test_what_vendors_put_beside_trades_is_skipped_but_refused_alone(tmp_path):
    folder = Path(shutil.copytree(LAYOUTS / "lobster", tmp_path / "lobster"))
    book = folder / "XYZ_2022-03-11_14400000_72000000_orderbook_1.csv"
    book.write_text("400100,200,400000,100\n")
    (folder / "manifest.json").write_text("{}")
    assert_expected(folder)
    with pytest.raises(InputError, match=r"orderbook_1\.csv.*quotes"):
        read_trades(book)


def test_leans_minute_bars_are_refused_although_they_are_named_like_its_trades(tmp_path):
    with zipfile.ZipFile(tmp_path / "20220311_trade.zip", "w") as archive:
        archive.writestr("20220311_xyz_minute_trade.csv", "34200000,4001,4002,4000,4001,500\n")
    with pytest.raises(InputError, match="bars"):
        read_trades(tmp_path)


def test_a_file_with_no_header_is_read_by_position(trades_file):
    path = trades_file("1647020700123,7.5,300", header="1647018000123,7.5,200", name="A.csv")
    events = read_trades(path, columns={"timestamp": 0, "size": 2, "symbol": None})
    assert events.sizes[0].tolist() == [2, 3]
    assert np.diff(events.times[0]) * 23_400 == pytest.approx([2700], abs=0.001)
