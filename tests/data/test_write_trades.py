"""What is written reads back, and is harmless in a spreadsheet."""

import csv
import datetime

import numpy as np
import pytest

from jhpp._data.events import Events
from jhpp._readers.parsers.csv_escape import inert
from jhpp._readers.read import read_trades
from jhpp._readers.write import write_trades
from jhpp._utils.errors import InputError


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_days_times_and_sizes_read_back(tmp_path, name):
    rng = np.random.default_rng(0)
    times = [rng.random(500), [], [0, 0, 0, 0.5, 0.5, 1, 1, 1], [0.9], [0.1]]
    events = Events.from_arrays(times, [rng.integers(1, 10**7, len(day)) for day in times])
    write_trades(events, tmp_path / name)
    back = read_trades(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")
    assert [day.tolist() for day in back.sizes] == [day.tolist() for day in events.sizes]
    assert np.concatenate(back.times) == pytest.approx(np.concatenate(events.times), abs=2e-10)
    assert [date.day for date in back.dates] == [2, 3, 4, 5, 8]
    assert set(back.groups) == {("STOCK",)}


def test_the_events_own_session_lot_and_dates_are_used(tmp_path):
    options = {"session": ("00:00", "24:00"), "lot": 10}
    date = datetime.date(2022, 3, 12)
    events = Events(times=[[0.5, 1]], groups=[("coins", "X")], dates=[date], **options)
    write_trades(events, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "symbol,timestamp,price,size",
        "X,2022-03-12T12:00:00.000000,,10",
        "X,2022-03-12T23:59:59.999999,,10",
    ]


def test_groups_that_share_a_last_name_stay_apart(tmp_path):
    events = Events.from_arrays([[0.5], [0.5]], groups=[("a", "X"), ("b", "X")])
    write_trades(events, tmp_path / "out.csv")
    assert read_trades(tmp_path / "out.csv").groups == (("a/X",), ("b/X",))


@pytest.mark.parametrize("symbol", ["NA", "0700", "=1+1", "'=1", "'A", "@A", 'A,"B"', "Café"])
def test_symbols_are_inert_in_the_file_and_read_back(tmp_path, symbol):
    write_trades(Events.from_arrays([[0.5]], groups=[symbol]), tmp_path / "out.csv")
    _, row = csv.reader((tmp_path / "out.csv").read_text("utf-8").splitlines())
    assert row[0][0] not in "=+-@"
    assert read_trades(tmp_path / "out.csv").groups == ((symbol,),)


def test_inert_changes_formulas_only():
    for text in ("=1+1", "+1", "-1", "@SUM(A1)", " =1", "\tA", "\rA"):
        assert inert(text) == f"'{text}"
    for text in ("", "AAPL", "BRK-B", "0700", "<b>"):
        assert inert(text) == text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dates": ["2022-03-11", "2022-03-11"]}, "Days 0 and 1"),
        ({"dates": ["2022-03-11", None]}, "Day 1 has no date"),
        ({"groups": ["A", "B\nC"]}, "Day 1.*Rename"),
        ({"sizes": [[1], [2**53]]}, "Day 1.*smaller sizes"),
    ],
)
def test_what_would_not_read_back_is_refused_before_writing(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        write_trades(Events.from_arrays([[0.1], [0.2]], **change), tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere.*folder that exists"):
        write_trades(Events.from_arrays([[0.5]]), tmp_path / "nowhere" / "out.csv")
