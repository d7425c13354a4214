"""Bad input gets our own error, which says where the fault is and what to do."""

import gzip

import numpy as np
import pandas as pd
import pytest

from jhpp._readers.read import read_trades
from jhpp._utils.errors import InputError

HEADER = b"symbol,timestamp,price,size\n"
GOOD = "XYZ,2022-03-11 10:00:00,40.01,100"
FILE = HEADER + f"{GOOD}\n".encode() * 3


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (HEADER, "no rows"),
        (FILE[len(HEADER) :], "no 'timestamp' column"),
        (FILE.replace(b"size", b"amt"), "no 'size' column.*'amt'.*columns="),
        (FILE.replace(b"symbol", b"code") + GOOD[1:].encode(), "'code' may be one.*columns="),
        (FILE.replace(b"price", b"Size"), "2 columns are named 'size'"),
        (FILE.replace(b"price,size", b"x,volume"), "no prices, so it looks like bars"),
        (b"timestamp,price,volume\n2022-03-11 10:00,1,100\n2022-03-11 10:05,1,100", "like bars"),
        (b"timestamp,open,high,low,close,size\n2022-03-11 10:00,1,1,1,1,100", "holds bars"),
        (b"timestamp,bid,ask,size\n2022-03-11 10:00,1,2,100", "holds quotes"),
        (FILE.replace(b"price", b"cond"), "line 2.*not a TAQ sale condition"),
        (FILE.replace(b"price", b"corr"), "line 2.*not a TAQ correction"),
        (gzip.compress(FILE, mtime=0)[:-12], "truncated"),
        (FILE + b"\0" + GOOD.encode(), "line 5.*zero byte.*UTF-8"),
        (b'[{"size": 100}]', "JSON.*Save it as CSV"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (b"PAR1\0\0", "Parquet"),
        (b'timestamp,size,ex\n2022-03-11 10:00,100,"N\n2022-03-11 11:00,100,N', "line 2.*quote"),
        (FILE.replace(b"2022-03-11", b"03/11/2022"), "line 2.*reads two ways"),
        (
            HEADER + b"A,13/01/2022 10:00,1,100\nA,01/14/2022 10:00,1,100",
            "line 3.*order that other rows",
        ),
        (FILE.replace(b"2022-03-11 10:00:00", b"44631.42"), "line 2.*serial number"),
        (FILE.replace(b"2022-03-11 10:00:00", b"1.64701E+12"), "line 2.*lost digits"),
        (FILE.replace(b"10:00:00", b"00:00:00"), "dates and no times of day"),
        (FILE.replace(b"10:00", b"20:00"), r"no trades are left \(outside the session: 3\)"),
    ],
)
def test_bad_files(tmp_path, data, message):
    (tmp_path / "bad.csv").write_bytes(data)
    with pytest.raises(InputError, match=rf"bad\.csv.*{message}"):
        read_trades(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",100", ",many", "'size': 'many' is not a plain number"),
        (",100", ",-100", "'size': '-100' is negative"),
        (",100", ",", "'size': an empty value"),
        (",100", ",NaN", "'size': 'NaN'"),
        (",100", ",1e30", "'size'.*too large"),
        (",100", ",1.200", "'size'.*reads two ways"),
        (",100", ',"1,2,0"', "'size'.*plain number"),
        (",100", ",1,200", "4 columns, but this line has 5"),
        (",40.01,100", "", "4 columns, but this line has 2"),
        ("XYZ", "", "'symbol': an empty value"),
        ("XYZ", "\x1b[32mXYZ", "'symbol'.*printable"),
        (" 10:00:00", "", "'timestamp'.*time of day"),
        ("10:00:00", "10:00:00 CST", "'timestamp'.*offset"),
        ("10:00:00", "25:00:00", "'timestamp'.*no such hour"),
        ("03-11", "02-30", "'timestamp'.*no valid date"),
        ("2022", "1700", "'timestamp'.*no valid date"),
        ("2022-03-11", "11/03/22", "'timestamp'.*reads two ways.*date_order="),
    ],
)
def test_bad_rows_are_found_by_line(trades_file, old, new, message):
    with pytest.raises(InputError, match=rf"trades\.csv, line 4\b.*{message}"):
        read_trades(trades_file(GOOD, "", GOOD.replace(old, new), GOOD))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": [100, np.nan]}, "row 1, column 'size'"),
        ({"size": [100, "many"]}, "row 1, column 'size'"),
        ({"size": True}, "column 'size'.*bool"),
        ({"symbol": ["A", None]}, "row 1.*keep_default_na"),
        ({"symbol": True}, "column 'symbol'.*dtype=str"),
        ({"timestamp": pd.to_datetime(["2022-03-11 10:00", None])}, "row 1, column 'timestamp'"),
        ({"timestamp": pd.Timedelta("10h")}, "column 'timestamp'.*there is no date"),
    ],
)
def test_bad_frames(change, message):
    frame = pd.DataFrame({"symbol": ["A", "B"], "timestamp": "2022-03-11 10:00", "size": 100})
    with pytest.raises(InputError, match=message):
        read_trades(frame.assign(**change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calendar": "Wall Street"}, "calendar 'Wall Street' is unknown"),
        ({"calendar": "XNYS", "session": ("17:00", "18:00")}, "never open"),
        ({"symbols": ["xyz"]}, "no row of 'xyz'.*rows of 'XYZ'"),
        ({"symbols": []}, "symbols must be"),
        ({"date_order": "day first"}, "date_order must be"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "ansi?"}, "encoding 'ansi.' is unknown"),
        ({"session": "09:30-16:00"}, "an open and a close"),
        ({"session": [("09:30", "13:00"), ("12:00", "16:00")]}, "not in order"),
        ({"session": ("09:30", "25:00")}, "not a time of day"),
        ({"timezone": "New York"}, "IANA"),
        ({"timezone": None}, "IANA"),
        ({"lot": 0}, "lot must be"),
        ({"lot": 2.5}, "lot must be"),
        ({"odd_lots": "all"}, "odd_lots must be"),
        ({"seed": "0"}, "seed must be"),
        ({"sectors": {"ABC": "tech"}}, "no sector for 'XYZ'"),
        ({"sectors": {"XYZ": 1}}, "Use names"),
        ({"sectors": ["tech"]}, "sectors must be"),
        ({"columns": {"qty": "size"}}, "not a role"),
        ({"columns": {"size": "qty"}}, "no 'qty' column"),
        ({"columns": {"size": None}}, "needs a column"),
        ({"columns": {"size": "size", "symbol": "size"}}, "two roles"),
    ],
)
def test_bad_options(trades_file, options, message):
    with pytest.raises(InputError, match=message):
        read_trades(trades_file(GOOD), **options)


def test_bad_sources(tmp_path, trades_file):
    path = trades_file(GOOD)
    (tmp_path / "empty").mkdir()
    for source, message in [
        (tmp_path / "missing.csv", r"missing\.csv.*no such file"),
        (tmp_path / "empty", "no data files"),
        ([path, tmp_path], "given twice"),
        ([], "empty list"),
        (None, "source must be"),
        (pd.DataFrame(), "no rows"),
    ]:
        with pytest.raises(InputError, match=message):
            read_trades(source)


def test_a_symbol_in_two_sectors(trades_file):
    sectors = trades_file("XYZ,tech", "XYZ,banks", header="symbol,sector", name="sectors.csv")
    with pytest.raises(InputError, match=r"sectors\.csv, line 2.*two sectors"):
        read_trades(trades_file(GOOD), sectors=sectors)


def test_sectors_have_any_depth_but_only_one(trades_file):
    header, levels = "Sector 2,name,symbol,sector", ("tech", "chips")
    file = trades_file("chips,Xyz Inc,XYZ,tech", header=header, name="sectors.csv")
    for sectors in (file, {"XYZ": levels}):
        assert read_trades(trades_file(GOOD), sectors=sectors).groups == ((*levels, "XYZ"),)
    with pytest.raises(InputError, match="a name at each level"):
        read_trades(trades_file(GOOD), sectors={"XYZ": levels, "ABC": "banks"})


@pytest.mark.filterwarnings("ignore::jhpp._utils.errors.DataWarning")
def test_damaged_files_give_our_error_or_account_for_every_row(tmp_path):
    rng = np.random.default_rng(0)
    alphabet = np.frombuffer(b'\0\t\r "+,-./019:;TZe\xff', np.uint8)
    accounted = []
    for _ in range(400):
        data = np.frombuffer(FILE, np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.choice(alphabet, 2)
        (tmp_path / "damaged.csv").write_bytes(data.tobytes())
        try:
            events = read_trades(tmp_path / "damaged.csv")
        except InputError:
            continue
        accounted.append(sum(map(len, events.times)) + sum(events.left_out.values()))
    assert set(accounted) == {3}
