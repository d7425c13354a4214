"""Any trades, in any layout, read back. Any bytes give trades or our own error."""

import csv
import gzip
import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jhpp import InputError, read_events, read_trades

pytestmark = pytest.mark.filterwarnings("ignore::jhpp._utils.errors.DataWarning")
seeded = settings(derandomize=True, database=None, deadline=None)

SAMPLES = [x for x in sorted((Path(__file__).parents[1] / "layouts").rglob("*")) if x.is_file()]
TRADES = st.lists(
    st.tuples(
        st.sampled_from(["NA", "TRUE", "0700", "XYZ", "1E3"]),
        st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2037").date()),
        st.integers(0, 23_400_000),  # milliseconds after the open
        st.integers(1, 10**7),
    ),
    min_size=1,
    max_size=6,
)


def epoch(stamp):
    return stamp.tz_localize("America/New_York").as_unit("ns").value


def since_midnight(stamp):
    return (stamp - stamp.normalize()) // pd.Timedelta("1ms")


# The file's name, its header and its separator, and a trade's cells.
WRITERS = {
    "plain": ("a.csv", "symbol,timestamp,size", ",", lambda s, t, q: [s, t, q]),
    "databento": (
        "a.csv",
        "ts_event,action,size,symbol",
        ",",
        lambda s, t, q: [pd.Timestamp(epoch(t)).isoformat() + "Z", "T", q, s],
    ),
    "polygon": (
        "a.csv",
        "ticker,conditions,correction,sip_timestamp,size",
        ",",
        lambda s, t, q: [s, "12,41", 0, epoch(t), q],
    ),
    "daily TAQ": (
        "EQY_US_ALL_TRADE_{t:%Y%m%d}",
        "Time,Symbol,Sale Condition,Trade Volume",
        "|",
        lambda s, t, q: [f"{t:%H%M%S%f}000", s, "@   ", q],
    ),
    "WRDS daily": (
        "a.csv",
        "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,SIZE",
        ",",
        lambda s, t, q: [t.date(), f"{t.hour}:{t:%M:%S.%f}000", s, "", q],
    ),
    "WRDS monthly": (
        "a.csv",
        "SYMBOL,DATE,TIME,SIZE,CORR,COND",
        ",",
        lambda s, t, q: [s, f"{t:%Y%m%d}", t.time(), q, 0, "@"],
    ),
    "split clock": (
        "{s}.txt",
        "date,hour,minute,second,price,size",
        " ",
        lambda s, t, q: [f"{t:%Y%m%d}", t.hour, t.minute, f"{t:%S.%f}", 1.5, q],
    ),
    "LEAN": (
        "{t:%Y%m%d}_{s}_Trade_Tick.csv",
        None,
        ",",
        lambda s, t, q: [since_midnight(t), 400100, q, "Q", 1, 0],
    ),
    "LOBSTER": (
        "{s}_{t:%Y-%m-%d}_34200000_57600000_message_1.csv",
        None,
        ",",
        lambda s, t, q: [f"{since_midnight(t) / 1000:.9f}", 4, 1, q, 400100, 1],
    ),
}


@pytest.mark.parametrize("layout", WRITERS)
@settings(seeded, max_examples=25)
@given(trades=TRADES)
def test_trades_written_in_any_layout_read_back(layout, trades):
    name, header, separator, cells = WRITERS[layout]
    with tempfile.TemporaryDirectory() as folder:
        for symbol, date, milliseconds, lots in trades:
            stamp = pd.Timestamp(f"{date} 09:30") + pd.Timedelta(milliseconds, "ms")
            with Path(folder, name.format(s=symbol, t=stamp)).open("a", newline="") as file:
                rows = [header.split(",")] if header and not file.tell() else []
                rows.append(cells(symbol, stamp, 100 * lots))
                csv.writer(file, delimiter=separator).writerows(rows)
        events = read_trades(folder)
    days = zip(events.groups, events.dates, events.times, events.sizes, strict=True)
    read = sorted((g[0], d, q, t) for g, d, ts, qs in days for t, q in zip(ts, qs, strict=True))
    written = sorted((symbol, date, lots, at) for symbol, date, at, lots in trades)
    assert Counter(row[:3] for row in read) == Counter(row[:3] for row in written)
    assert [row[3] * 23_400_000 for row in read] == pytest.approx([x[3] for x in written], abs=501)


@st.composite
def damaged_samples(draw):
    sample = draw(st.sampled_from(SAMPLES))
    data = bytearray(sample.read_bytes()[: draw(st.integers(0, 1500))])
    marks = st.text('"\n\r,;| .:-+eE09TZ\0é', max_size=4).map(str.encode)
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 30))] = draw(marks | st.binary(max_size=4))
    return sample.name, gzip.compress(data) if draw(st.booleans()) else bytes(data)


@st.composite
def noise(draw):
    starts = [b"", b"\x1f\x8b\x08", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b"timestamp,size\n"]
    return "a.csv", draw(st.sampled_from(starts)) + draw(st.binary(max_size=200))


@pytest.mark.parametrize("read", [read_trades, read_events])
@settings(seeded, max_examples=250)
@given(file=damaged_samples() | noise())
def test_any_bytes_give_events_or_our_error(read, file):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, file[0])).write_bytes(file[1])
        try:
            outcome = read(path)
        except InputError as error:
            outcome = error
    if isinstance(outcome, InputError):
        assert file[0] in str(outcome)
    else:
        assert any(map(len, outcome.times))
        assert all(((times >= 0) & (times <= 1)).all() for times in outcome.times)
