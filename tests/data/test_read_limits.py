"""Memory follows the rows that are kept, and input past a limit is refused without being read."""

import gzip
import tracemalloc
import zipfile
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from jhpp import DataWarning, InputError, read_events, read_trades
from jhpp._data import limits
from jhpp._readers.formats import archives

HEADER, ROW = b"symbol,timestamp,size\n", b"XYZ,2022-03-11 10:00:00,100\n"
MIB = 2**20
POOL = pa.proxy_memory_pool(pa.default_memory_pool())  # It must outlive its buffers.

pytestmark = pytest.mark.filterwarnings("ignore:Trading all but stops")


@contextmanager
def at_most(size):
    """Python's and NumPy's memory, and Arrow's."""
    usual = pa.default_memory_pool()
    pa.set_memory_pool(POOL)
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < size
        assert POOL.max_memory() < 32 * MIB
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)


def test_one_symbol_is_picked_from_a_market_without_holding_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "BLOCK", 2**16)
    (path := tmp_path / "market.csv").write_bytes(HEADER + (ROW.lower() * 9_999 + ROW) * 60)
    with at_most(3 * MIB):  # The file is 16 MiB, and its times and sizes as arrays are 9.
        events = read_trades(path, symbols="XYZ")
    assert (len(events.times[0]), events.left_out) == (60, {"another symbol": 599_940})
    with pytest.warns(DataWarning, match="no row of 'ABC'"):
        read_trades(path, symbols=["XYZ", "ABC"])


def test_an_endless_line(tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(
        gzip.compress(HEADER + ROW) + gzip.compress(b"9" * MIB) * 10_000
    )
    with at_most(16 * MIB), pytest.raises(InputError, match=r"line 3.*limit of 1 MiB"):
        read_trades(path)


def test_a_file_that_unpacks_without_end(tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(
        gzip.compress(HEADER + ROW) + gzip.compress(b"\n" * MIB) * 10_000
    )
    with at_most(32 * MIB), pytest.raises(InputError, match="unpacks to over 256 MiB"):
        read_trades(path)


def test_an_archives_members_share_one_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", MIB)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "abcd":
            archive.writestr(f"{name}.csv", HEADER + ROW + b"\n" * (MIB // 2))
    with pytest.raises(InputError, match="unpacks to over 1 MiB"):
        read_trades(tmp_path / "a.zip")


def test_columns_up_to_a_spreadsheets_last_are_read(tmp_path):
    def write(extra):
        (tmp_path / "a.csv").write_bytes((HEADER + ROW).replace(b"\n", b"," * extra + b"\n"))
        return tmp_path / "a.csv"

    assert read_trades(write(16_381)).sizes[0].tolist() == [1]
    with pytest.raises(InputError, match="limit of 20,000"):
        read_trades(write(20_000))


def test_a_long_value(trades_file):
    with pytest.raises(InputError, match=r"line 2, column 'symbol'.*limit of 1,000"):
        read_trades(trades_file("X" * 1001 + ",2022-03-11 10:00,1,100"))


@pytest.mark.parametrize("read", [read_trades, read_events])
def test_a_stray_date(trades_file, read):
    path = trades_file("A,1900-03-11 10:00,1,100", "A,2022-03-11 10:00,1,100")
    with pytest.raises(InputError, match=r"from 1900-03-11 to 2022-03-11.*40,000 days"):
        read(path)


def test_too_many_empty_days_are_refused_before_they_are_made():
    stamps = pd.Timestamp("2000-01-01 10:00") + pd.to_timedelta(np.arange(1000) * 9, "D")
    with at_most(8 * MIB), pytest.raises(InputError, match="over 5,000,000 days"):
        read_events(pd.DataFrame({"timestamp": stamps, "group": np.arange(1000)}))
