"""This module reads today's timestamped bars so far, from a Series, a frame or a file."""

import datetime
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jhpp._data.events import Events
from jhpp._data.session import DAY, REGULAR_HOURS, date_of, parse_clock
from jhpp._readers.formats.frames import as_long, is_frame, is_wide
from jhpp._readers.formats.sources import Sources
from jhpp._readers.parsers.names import UNNAMED
from jhpp._readers.rows import running_totals
from jhpp._readers.rows.grouping import gather
from jhpp._readers.schema.column_mapping import header_hints
from jhpp._readers.schema.options import check_options
from jhpp._utils.errors import InputError

_FORMAT = ("columns", "date_order", "decimal", "encoding", "stamp_timezone")


class Feed(NamedTuple):
    """A feed holds one row for each bar, in any order.

    Attributes:
        symbols: The distinct symbols, or `[None]` if the feed names none.
        which: Each row's index into `symbols`.
        stamps: Nanoseconds on the exchange's clock, from 1970 if `has_dates`, else from midnight.
        at_end: Whether a stamp marks its bar's end.
        opens: For each symbol and date, the time of day and the opening price of the first bar.
    """

    symbols: list[Any]
    which: Int[np.ndarray, " rows"]
    stamps: Int[np.ndarray, " rows"]
    volume: Float[np.ndarray, " rows"]
    has_dates: bool
    at_end: bool
    opens: Mapping[tuple[Any, datetime.date], tuple[float, float]] = {}


def read_feed(source: Any, events: Events) -> Feed | None:
    """Return the rows of `so_far` as a `Feed`, or None if it has no timestamps."""
    if isinstance(source, pd.Series) and source.index.nlevels == 1:
        return _of_columns(source.to_frame(), [None], events)
    if isinstance(source, pd.DataFrame):
        if is_wide(source) or _is_clock(source.index):
            return _of_columns(source, source.columns.tolist(), events)
        if _is_by_bin(source, events):
            return None
    is_path = isinstance(source, os.PathLike) or (isinstance(source, str) and "." in source)
    if is_path or is_frame(source):
        return _of_rows(as_long(source), events)
    return None


def _is_by_bin(frame: pd.DataFrame, events: Events) -> bool:
    """Return whether a frame has only numbers, with a column per stock and a row per bin."""
    are_numbers = all(dtype.kind in "iuf" for dtype in set(frame.dtypes))
    if not are_numbers or isinstance(frame.index, pd.DatetimeIndex | pd.MultiIndex):
        return False
    known = {name for group in set(events.groups) for name in group}
    return frame.columns.nlevels > 1 or not known.isdisjoint(frame.columns)


def _is_clock(index: pd.Index) -> bool:
    return (
        len(index) > 0
        and all(
            isinstance(x, datetime.time | datetime.datetime) or (isinstance(x, str) and ":" in x)
            for x in index[:2]
        )
        and not isinstance(index, pd.DatetimeIndex)
    )


def _of_columns(frame: pd.DataFrame, symbols: list[Any], events: Events) -> Feed | None:
    index, has_dates, zone = frame.index, True, events.timezone
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif _is_clock(index):
        has_dates = not (
            isinstance(index[0], datetime.time) or len(str(index[0]).split(":")[0]) < 3
        )
    elif not isinstance(index, pd.DatetimeIndex):
        return None
    try:
        volume = frame.to_numpy(float, na_value=np.nan)
        index = pd.DatetimeIndex(index) if has_dates else index
    except (TypeError, ValueError):
        raise InputError("so_far must hold numbers, under an index of times.") from None
    if index.hasnans or (volume < 0).any() or np.isinf(volume).any():
        raise InputError("so_far must hold finite volumes, 0 or more, and no blank stamp.")
    if has_dates:
        local = index.tz_convert(zone) if index.tz and zone else index
        stamps = local.tz_localize(None).as_unit("ns").asi8
    else:
        stamps = np.array([parse_clock(clock, "so_far") for clock in index], np.int64)
    row, column = np.nonzero(~np.isnan(volume))
    return Feed(
        symbols, column, stamps[row], volume[row, column], has_dates, _is_stamped_at_end(events)
    )


def _of_rows(source: Any, events: Events) -> Feed:
    """Read rows as `read_bars` does, with the options that the fit's own bars were read with."""
    before = events.read_with if events.read_with.get("reader") == "bars" else {}
    if is_frame(source) and {"timestamp", "volume"} <= set(getattr(source, "columns", ())):
        before = {**before, "columns": None}
    options = check_options(
        "bars",
        session=events.session or REGULAR_HOURS,
        timezone=events.timezone or "America/New_York",
        calendar=None,
        lot=1,
        seed=0,
        cumulative=before.get("cumulative", False),
        **{name: before.get(name) for name in (*_FORMAT, "stamped")},
    )._replace(inferred=before.get("inferred", {}))
    sources = Sources(header_hints(options.overrides, "bars"), options.encoding)
    try:
        rows = gather(sources.tables(source), options._replace(is_live=True))
    except InputError as error:
        if not any(name in str(error) for name in (f"{x}=" for x in _FORMAT)):
            raise
        raise InputError(
            f"{error} so_far takes such options from the fit's own files. To read it another way, "
            "give it as a frame with symbol, timestamp and volume."
        ) from None
    if options.cumulative:
        running_totals.take_differences(rows, options)
    names = {day.name[-1]: 0 for day in rows.days}
    number = {name: at for at, name in enumerate(names)}
    counts = np.array([len(day.clocks) for day in rows.days], int)
    which, days = (
        np.repeat(np.array(x, int), counts)
        for x in ([number[day.name[-1]] for day in rows.days], [day.day for day in rows.days])
    )
    clocks = np.concatenate([np.zeros(0, int), *(day.clocks for day in rows.days)])
    volume = np.concatenate([np.zeros(0), *(day.sizes for day in rows.days)])
    at_end = any(table.stamped == "end" for table in rows.tables.values())
    symbols = [None if x == UNNAMED else x for x in names]
    opens = {
        (symbols[number[name[-1]]], date_of(day)): own.first
        for (name, day), own in rows.tally.ends.items()
        if name[-1] in number and own.first[1] > 0
    }
    return Feed(symbols, which, days * DAY + clocks + at_end, volume, True, at_end, opens)


def _is_stamped_at_end(events: Events) -> bool:
    """Return whether the stamps of the fit's own bars marked their ends."""
    read_with = events.read_with
    return (read_with.get("stamped") or read_with.get("inferred", {}).get("stamped")) == "end"
