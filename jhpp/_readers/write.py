"""From events to a file in the plain layout."""

import datetime
import gzip
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Float, Int

from jhpp._data.events import Events, observations
from jhpp._data.limits import MAX_SIZE
from jhpp._data.observations import DEFAULT_LOT
from jhpp._data.session import DAY, REGULAR_HOURS, Session
from jhpp._readers.csv_escape import inert
from jhpp._readers.parsers.names import UNNAMED, is_name
from jhpp._utils.errors import InputError

_FIRST_DATE = datetime.date(2024, 1, 2)


def write_trades(events: Events, path: str | os.PathLike[str]) -> None:
    """Write a CSV file that `read_trades` reads back with the same days, counts and sizes.

    The columns are `symbol,timestamp,price,size`. Stamps are local, to the microsecond, and the
    price is empty. A path that ends in `.gz` is gzipped. What the events lack is filled in: a
    lot of 100, the session 09:30 to 16:00, consecutive weekdays, the symbol STOCK, and one lot a
    trade. An empty day is written as one row of size 0.

    Raises:
        InputError: The days cannot be told apart in a file, or the path cannot be written.
    """
    if observations(events).is_binned:
        raise InputError("These events stand in for bars, and are no trades. Write events.bars.")
    lot = events.lot or DEFAULT_LOT
    symbols, dates = _symbols(events), _dates(events)
    _check_days(events, symbols, dates, lot)
    target = Path(os.path.expanduser(path))
    pack = _gzip if target.suffix.lower() == ".gz" else bytes
    try:
        with target.open("wb") as file:
            file.write(pack(b"symbol,timestamp,price,size\n"))
            for symbol, date, times, sizes, hours in zip(
                symbols, dates, events.times, events.sizes, events.sessions, strict=True
            ):
                session = Session.parse(hours or REGULAR_HOURS)
                shares = lot * (np.ones(len(times), np.int64) if sizes is None else sizes)
                file.write(pack(_lines(symbol, date, times, shares, session)))
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give a file in a folder that exists and can be written."
        ) from None


def _gzip(data: bytes) -> bytes:
    """One member of a gzip file, with no date in it, so that equal events give equal files."""
    return gzip.compress(data, compresslevel=1, mtime=0)


def _symbols(events: Events) -> list[str]:
    """The last name of each group, or all its names if the last does not tell groups apart."""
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


def _check_days(events: Events, symbols: list[str], dates: list[datetime.date], lot: float) -> None:
    first: dict[tuple[str, datetime.date], int] = {}
    for day, (symbol, date, sizes) in enumerate(zip(symbols, dates, events.sizes, strict=True)):
        if first.setdefault((symbol, date), day) != day:
            raise InputError(
                f"Days {first[symbol, date]} and {day} are both {symbol} on {date}, and would be "
                "read back as one. Give each its own date or symbol."
            )
        if not is_name(symbol):
            raise InputError(f"Day {day}: the symbol {symbol!r} cannot be printed. Rename it.")
        if sizes is not None and int(sizes.max(initial=0)) * lot >= MAX_SIZE:
            raise InputError(f"Day {day}: a trade has 2**53 shares or more. Use smaller sizes.")


def _lines(
    symbol: str,
    date: datetime.date,
    times: Float[np.ndarray, " trades"],
    shares: Int[np.ndarray, " trades"],
    session: Session,
) -> bytes:
    if not len(times):
        times, shares = np.zeros(1), np.zeros(1, np.int64)
    stamps = np.datetime64(date, "us") + _microseconds(times, session)
    clock = pc.replace_substring(pa.array(stamps).cast(pa.string()), " ", "T")
    cell = inert(symbol)
    if any(mark in cell for mark in ',;"'):
        cell = '"' + cell.replace('"', '""') + '"'
    size = pa.array(shares).cast(pa.string())
    lines = pc.binary_join_element_wise(f"{cell},", clock, ",,", size, "\n", "")
    return "".join(lines.to_pylist()).encode()


def _microseconds(
    times: Float[np.ndarray, " trades"], session: Session
) -> Int[np.ndarray, " trades"]:
    """Ties are spread a microsecond apart, so that the reader's jitter cannot reorder them."""
    clocks = session.to_clocks(times)
    written = (clocks + 500) // 1000
    for start, end in session.spans:
        rows = slice(*np.searchsorted(clocks, [start, end + 1]))
        rank = np.arange(rows.stop - rows.start)
        last = min(end, session.open + DAY - 1) // 1000 - len(rank) + 1
        spread = np.minimum(np.maximum.accumulate(written[rows] - rank), last) + rank
        written[rows] = np.maximum(spread, start // 1000)
    return written
