"""This module groups the rows of all a source's tables by stock and date."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from jaxtyping import Bool, Float, Int

from jhpp._data import limits
from jhpp._readers.formats.table import Table
from jhpp._readers.rows.prints import Name, Tally
from jhpp._readers.rows.row_filter import KeptRows, RowFilter, TableSummary
from jhpp._readers.schema.options import ReadOptions
from jhpp._readers.schema.schema_checks import check_span
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list, shorten

_DATES = 2**18
"""A stock-day's key is the stock's number times this, plus the days since about 1600."""

_COLUMNS = ("clocks", "sizes", "identities", "tables", "prices", "folds", "is_kept", "marks")


class DayRows(NamedTuple):
    """This holds one stock's rows on one date, odd lots included, sorted by time and then size.

    Attributes:
        day: The date, in days since 1970.
        sources: The names of the tables that the rows came from.
        clocks: Nanoseconds since that date's midnight.
        prices: Each row's price, kept only if the result is bars.
        folds: For bars, which pass of a repeated hour each row is in. See `LocalTimes.folds`.
        is_kept: For trades with running totals, whether each row counts. A row that does not, such
            as one before the open, is needed only for its total.
        marks: For trades with running totals, each row's auction mark, as in `Prints`.
        identities, tables: A hash of each row's other cells, and the number of the row's table.
            Both are kept only during the search for duplicates.
    """

    name: Name
    day: int
    sources: tuple[str, ...]
    clocks: Int[np.ndarray, " rows"]
    sizes: Float[np.ndarray, " rows"]
    prices: Float[np.ndarray, " rows"] | None = None
    folds: Int[np.ndarray, " rows"] | None = None
    is_kept: Bool[np.ndarray, " rows"] | None = None
    marks: Int[np.ndarray, " rows"] | None = None
    identities: Int[np.ndarray, " rows"] | None = None
    tables: Int[np.ndarray, " rows"] | None = None

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Return the per-row arrays that are not None, by name."""
        return {x: values for x in _COLUMNS if (values := getattr(self, x)) is not None}

    def take(self, rows: np.ndarray) -> DayRows:
        """Return the rows that a mask or an array of positions selects."""
        return DayRows(*self[:3], **{x: values[rows] for x, values in self.columns.items()})


class _SortedBatch(NamedTuple):
    """This holds a batch's rows, sorted by stock-day. Each distinct key has 0 or more rows."""

    keys: Int[np.ndarray, " keys"]
    counts: Int[np.ndarray, " keys"]
    columns: dict[str, np.ndarray]


@dataclass
class SourceRows:
    """This holds everything that was read from a source.

    Attributes:
        days: Each stock-day's rows, in order of date within each stock.
        tally: The counts of rows left out, with each day's auction prints and first and last price.
        inferred: The conventions inferred from the rows, which later files then follow.
        copied: The stocks and dates that had duplicate rows.
        tables: Each table's summary, by the table's name.
        names: Every stock or group in the tables, whether requested or not.
        dates: The range of the rows' dates, in days since 1970.
        notes: The warnings to give.
        hints: Warnings that may also explain why no row is left.
    """

    days: list[DayRows] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    inferred: dict[str, Any] = field(default_factory=dict)
    copied: set[tuple[Name, int]] = field(default_factory=set)
    tables: dict[str, TableSummary] = field(default_factory=dict)
    names: set[Name] = field(default_factory=set)
    dates: range = range(0)
    notes: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        """Return the name that messages use for the source."""
        return shorten(", ".join(self.tables), 300)


def gather(tables: Iterable[Table], options: ReadOptions) -> SourceRows:
    """Read every table, and group the rows by stock and date."""
    source, batches = SourceRows(), []
    numbers: dict[Name, int] = {}
    sources: dict[int, tuple[str, ...]] = defaultdict(tuple)
    for table in tables:
        rows = RowFilter(table, options)
        own, keys = _read(table, rows, numbers, options)
        while not rows.finish():
            own, keys = _read(table, rows, numbers, options)
        for batch in own if options.identifies else ():
            batch.columns["tables"] = np.full(batch.counts.sum(), len(source.tables))
        batches += own
        for key in keys:
            sources[key] += (table.name,)
        check_days(len(sources), table.name)
        source.tables[table.name] = summary = rows.summary
        source.inferred |= summary.inferred
        source.notes += summary.notes
        source.hints += summary.hints
        source.tally.add(summary.tally)
        summary.tally = Tally()
        source.names |= summary.names
        source.dates = check_span(source.dates, summary.dates, f"{table.name} and the other files")
    empty = [name for name, summary in source.tables.items() if not summary.rows]
    if len(empty) == len(source.tables):
        if options.is_live:
            return source
        raise InputError(f"{source.title}: there is a header but no rows. Export the data again.")
    if empty:
        source.notes.append(f"There is a header but no rows in {format_list(empty)}.")
    pa.default_memory_pool().release_unused()  # Otherwise Arrow holds freed memory during a fit.
    source.days = _join(batches, sources, list(numbers))
    return source


def check_days(days: int, name: str) -> None:
    """Refuse more stock-days than the limit."""
    if days > limits.DAYS:
        raise InputError(
            f"{name}: its stocks or groups have over {limits.DAYS:,} days in all, which is the "
            "limit. Check which column names them, or read fewer of them."
        )


def by_stock(days: Iterable[DayRows]) -> dict[Name, list[DayRows]]:
    """Group days by stock, keeping their order."""
    stocks = defaultdict(list)
    for day in days:
        stocks[day.name].append(day)
    return stocks


def merge_days(days: list[DayRows]) -> list[DayRows]:
    """Sort days, and join those that have the same stock and date."""
    merged: dict[tuple[Name, int], DayRows] = {}
    for day in days:
        if (other := merged.get(key := (day.name, day.day))) is not None:
            columns = {x: np.append(values, day.columns[x]) for x, values in other.columns.items()}
            _sort(columns)
            day = DayRows(day.name, day.day, max(other.sources, day.sources, key=len), **columns)
        merged[key] = day
    return [merged[key] for key in sorted(merged)]


def _read(
    table: Table, rows: RowFilter, numbers: dict[Name, int], options: ReadOptions
) -> tuple[list[_SortedBatch], set[int]]:
    batches, keys = [], set()
    for kept in rows.batches():
        batches.append(_sorted_batch(kept, numbers, keeps_zeros=options.keeps_all_rows))
        keys.update(batches[-1].keys.tolist())
        check_days(len(keys), table.name)
    return batches, keys


def _sorted_batch(kept: KeptRows, numbers: dict[Name, int], keeps_zeros: bool) -> _SortedBatch:
    firsts = np.array([numbers.setdefault(name, len(numbers)) for name in kept.names]) * _DATES
    keys, columns = firsts[kept.which] + (kept.days + _DATES // 2), kept.columns
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        keys, columns = keys[order], {x: values[order] for x, values in columns.items()}
    starts = np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)
    is_kept = (columns["sizes"] > 0) | keeps_zeros
    counts = np.add.reduceat(is_kept, starts, dtype=np.int64)
    return _SortedBatch(keys[starts], counts, {x: values[is_kept] for x, values in columns.items()})


def _join(
    batches: list[_SortedBatch], sources: dict[int, tuple[str, ...]], names: list[Name]
) -> list[DayRows]:
    """Join batches into days, freeing each once copied so that no row is held more than twice."""
    if not batches:
        return []
    keys = np.array(sorted(sources), np.int64)
    counts = np.zeros(len(keys), np.int64)
    for batch in batches:
        counts[np.searchsorted(keys, batch.keys)] += batch.counts
    ends = np.cumsum(counts)
    free = ends.copy()
    columns = {x: np.empty(counts.sum(), values.dtype) for x, values in batches[0].columns.items()}
    while batches:
        batch = batches.pop()
        at = np.searchsorted(keys, batch.keys)
        places = np.repeat(free[at] - np.cumsum(batch.counts), batch.counts)
        places += np.arange(len(places))
        for column, values in batch.columns.items():
            columns[column][places] = values
        free[at] -= batch.counts
    days = []
    for key, start, end in zip(keys.tolist(), free.tolist(), ends.tolist(), strict=True):
        own = {column: values[start:end] for column, values in columns.items()}
        _sort(own)
        days.append(DayRows(names[key // _DATES], key % _DATES - _DATES // 2, sources[key], **own))
    return days


def _sort(columns: dict[str, np.ndarray]) -> None:
    """Sort a day's rows in place, by the first column, then the second, and so on."""
    clocks, sizes = columns["clocks"], columns["sizes"]
    if (clocks[1:] > clocks[:-1]).all():
        return
    if len(columns) > 2:
        order = np.lexsort([columns[name] for name in reversed(_COLUMNS) if name in columns])
        for values in columns.values():
            values[:] = values[order]
    else:  # It is faster to sort the pairs as complex numbers. A float holds a clock exactly.
        pairs = np.empty(len(clocks), np.complex128)
        pairs.real, pairs.imag = clocks, sizes
        pairs.sort(kind="stable")
        clocks[:], sizes[:] = pairs.real, pairs.imag
