"""This module defines `write_trades`, which writes events to a file in the plain layout."""

import datetime
import os
from collections import Counter
from collections.abc import Iterable
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from jaxtyping import Float, Int

from jhpp._data.events import Events, check_events, observations
from jhpp._data.limits import MAX_SIZE
from jhpp._data.lots import DEFAULT_LOT, lot_of, snapped
from jhpp._data.session import DAY, REGULAR_HOURS, Session
from jhpp._readers.parsers.csv_escape import inert
from jhpp._readers.parsers.names import UNNAMED, is_name
from jhpp._utils.errors import InputError
from jhpp._utils.file_formats import replacing_packed, table_separator
from jhpp._utils.files import as_path

_FIRST_DATE = datetime.date(2024, 1, 2)
_COLUMNS = ["symbol", "timestamp", "price", "size"]


class _Day(NamedTuple):
    """This holds one day's rows, ready to be written."""

    symbol: str
    stamps: pa.Array
    shares: pa.Array


def write_trades(events: Events, path: str | os.PathLike[str]) -> None:
    """Write trades to a CSV or Parquet file that `read_trades` can read back.

    Read with the same `session` and `lot`, the file gives the same days, counts and sizes. Its
    columns are `symbol`, `timestamp`, `price` and `size`. Timestamps are in local time, to the
    microsecond, and tied ones are spread a microsecond apart. Sizes are in shares. The price is
    empty, and sectors and auctions are not written. An empty day is written as one row of size 0.

    Whatever the events lack is filled in. The defaults are a lot of 100 shares, the session from
    09:30 to 16:00, consecutive weekdays from 2 January 2024, the symbol `STOCK`, and one lot for
    each trade.

    Args:
        events: The trades or other events to write. They cannot be bars.
        path: The file to write, whose ending `.csv`, `.tsv` or `.parquet` chooses the format. To
            compress text, add `.gz`, `.bz2`, `.xz`, `.zst` or `.zip`. If writing fails, an earlier
            file of that name stays as it was.

    Raises:
        InputError: The events are bars, two days have the same symbol and date, or the path cannot
            be written.

    Examples:
        >>> jhpp.write_trades(jhpp.simulate(like="pzza"), "pzza.csv.gz")
        >>> jhpp.read_trades("pzza.csv.gz")
        <Events: 21 days, 12,659 events, with sizes, PZZA, 2013-01-02 to 2013-01-31>
    """
    check_events("events", events)
    if observations(events).is_binned:
        raise InputError(
            "These events stand in for bars, and hold no trades to write. Write events.bars "
            "yourself, or the table that events.to_frame() returns."
        )
    target, lots = as_path(path), [lot_of(events.lot or DEFAULT_LOT, x) for x in events.groups]
    separator, symbols, dates = table_separator(target), _symbols(events), _dates(events)
    _check_days(events, symbols, dates, lots)
    days = (_rows(events, day, symbols[day], dates[day], lots[day]) for day in range(len(events)))
    try:
        with replacing_packed(target) as file:
            if separator is None:
                _write_parquet(file, days)
            else:
                file.write(f"{separator.join(_COLUMNS)}\n".encode())
                for day in days:
                    file.write(_lines(day, separator))
    except OSError as error:
        raise InputError(error.strerror) from None


def _symbols(events: Events) -> list[str]:
    """Return each day's symbol, or each day's full path if two groups end in the same name."""
    groups = set(events.groups)
    start = -1 if len({group[-1:] for group in groups}) == len(groups) else 0
    return ["/".join(group[start:]).strip() or UNNAMED for group in events.groups]


def _dates(events: Events) -> list[datetime.date]:
    if known := [date for date in events.dates if date]:
        if len(known) < len(events):
            raise InputError(
                f"Day {events.dates.index(None)} has no date, but other days do. "
                "Give a date for every day, or for none."
            )
        return known
    seen: Counter[tuple[str, ...]] = Counter()
    dates: list[datetime.date] = []
    for group in events.groups:
        dates.append(datetime.date.fromisoformat(str(np.busday_offset(_FIRST_DATE, seen[group]))))
        seen[group] += 1
    return dates


def _check_days(
    events: Events, symbols: list[str], dates: list[datetime.date], lots: list[float]
) -> None:
    first: dict[tuple[str, datetime.date], int] = {}
    for day, (symbol, date, sizes) in enumerate(zip(symbols, dates, events.sizes, strict=True)):
        if first.setdefault((symbol, date), day) != day:
            raise InputError(
                f"Days {first[symbol, date]} and {day} are both {symbol} on {date}, and would be "
                "read back as one. Give each its own date or symbol."
            )
        if not is_name(symbol):
            raise InputError(f"Day {day}: the symbol {symbol!r} cannot be printed. Rename it.")
        if sizes is not None and sizes.max(initial=0) * float(lots[day]) >= MAX_SIZE:
            raise InputError(f"Day {day}: a trade has 2**53 shares or more. Use smaller sizes.")


def _rows(events: Events, day: int, symbol: str, date: datetime.date, lot: float) -> _Day:
    times, lots = events.times[day], events.sizes[day]
    if not len(times):
        times, lots = np.zeros(1), np.zeros(1, np.int64)
    session = Session.parse(events.sessions[day] or REGULAR_HOURS)
    shares = lot * (np.ones(len(times), np.int64) if lots is None else lots)
    if shares.dtype.kind == "f":  # In floating point, 9 * 0.001 is not quite 0.009.
        is_whole = not ((shares := snapped(shares)) % 1).any()
        shares = shares.astype(np.int64) if is_whole else np.char.mod("%.14g", shares).astype(float)
    stamps = np.datetime64(date, "us") + _microseconds(times, session).astype("timedelta64[us]")
    return _Day(symbol, pa.array(stamps), pa.array(shares))


def _lines(day: _Day, separator: str) -> bytes:
    clocks = pc.replace_substring(day.stamps.cast(pa.string()), " ", "T")
    cell = inert(day.symbol)
    if any(mark in cell for mark in f',;"{separator}'):
        cell = '"' + cell.replace('"', '""') + '"'
    lines = pc.binary_join_element_wise(cell, clocks, "", day.shares.cast(pa.string()), separator)
    return ("\n".join(lines.to_pylist()) + "\n").encode()


def _write_parquet(file: IO[bytes], days: Iterable[_Day]) -> None:
    def table(day: _Day) -> pa.Table:
        symbols, prices = pa.repeat(day.symbol, len(day.stamps)), pa.nulls(len(day.stamps), "f8")
        return pa.table([symbols, day.stamps, prices, day.shares], _COLUMNS)

    content = pa.BufferOutputStream()
    pq.write_table(pa.concat_tables(map(table, days), promote_options="permissive"), content)
    file.write(content.getvalue())


def _microseconds(
    times: Float[np.ndarray, " trades"], session: Session
) -> Int[np.ndarray, " trades"]:
    """Convert times to microseconds on the clock, counted from the midnight of the session's date.

    Tied times are spread a microsecond apart, so that the reader's jitter cannot reorder them.
    """
    clocks = session.to_clocks(times)
    written = (clocks + 500) // 1000
    for start, end in session.spans:
        rows = slice(*np.searchsorted(clocks, [start, end + 1]))
        rank = np.arange(rows.stop - rows.start)
        last = min(end, session.open + DAY - 1) // 1000 - len(rank) + 1
        spread = np.minimum(np.maximum.accumulate(written[rows] - rank), last) + rank
        written[rows] = np.maximum(spread, start // 1000)
    return written
