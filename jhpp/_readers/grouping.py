"""From all the tables of a source to each stock's days, holding only the rows that are kept."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from jaxtyping import Float, Int

from jhpp._data import limits
from jhpp._readers.formats.table import Table
from jhpp._readers.options import Request
from jhpp._readers.row_filter import Kept, Name, RowFilter
from jhpp._readers.schema_checks import check_span
from jhpp._utils.errors import InputError
from jhpp._utils.text import shorten

_DATES = 2**18
"""A key is a name's number times this, plus the days since about 1600."""


class Day(NamedTuple):
    """One stock's rows on one date, odd lots included, sorted by clock and then by size."""

    name: Name
    day: int  # since 1970
    sources: tuple[str, ...]
    clocks: Int[np.ndarray, " rows"]
    sizes: Float[np.ndarray, " rows"]
    prices: Float[np.ndarray, " rows"] | None = None  # only for bars


class _Run(NamedTuple):
    """A batch's kept rows, sorted by key. `keys` are the distinct ones, and may have no rows."""

    keys: Int[np.ndarray, " keys"]
    counts: Int[np.ndarray, " keys"]
    clocks: Int[np.ndarray, " rows"]
    sizes: Float[np.ndarray, " rows"]
    prices: Float[np.ndarray, " rows"] | None


@dataclass
class Gathered:
    """All that a source held.

    Attributes:
        sources: The names of the tables.
        names: Every stock or group in them, asked for or not.
        dates: From the first row's to the last's.
        notes: The warnings to give.
    """

    days: list[Day] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    sources: list[str] = field(default_factory=list)
    names: set[Name] = field(default_factory=set)
    dates: range = range(0)
    notes: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return shorten(", ".join(self.sources), 300)


def gather(tables: Iterable[Table], request: Request) -> Gathered:
    found, runs, empty = Gathered(), [], []
    numbers: dict[Name, int] = {}
    sources: dict[int, tuple[str, ...]] = defaultdict(tuple)
    for table in tables:
        cleaner = RowFilter(table, request)
        own, keys = _read(table, cleaner, numbers, request)
        while not cleaner.stands():
            own, keys = _read(table, cleaner, numbers, request)
        tally = cleaner.tally
        found.notes += cleaner.watch.finish(has_stamps=tally.first <= tally.last)
        runs += own
        for key in keys:
            sources[key] += (table.name,)
        check_days(len(sources), table.name)
        found.left_out.update(tally.left_out)
        found.sources.append(table.name)
        found.names |= tally.names
        if tally.first <= tally.last:
            ends = [tally.first, tally.last, *found.dates[:1], *found.dates[-1:]]
            found.dates = range(min(ends), max(ends) + 1)
            check_span(min(ends), max(ends), found.title)
        if not tally.rows:
            empty.append(table.name)
    if len(empty) == len(found.sources):
        raise InputError(f"{found.title}: there is a header but no rows. Export the data again.")
    if empty:
        found.notes.append(f"There is a header but no rows in {shorten(', '.join(empty), 200)}.")
    pa.default_memory_pool().release_unused()  # Arrow would keep it for the whole of a fit.
    found.days = _join(runs, sources, list(numbers), request.gives_bars)
    return found


def check_days(days: int, name: str) -> None:
    if days > limits.DAYS:
        raise InputError(
            f"{name}: its stocks or groups have over {limits.DAYS:,} days in all, which is the "
            "limit. Check which column names them, or read fewer with symbols= or groups=."
        )


def _read(
    table: Table, cleaner: RowFilter, numbers: dict[Name, int], request: Request
) -> tuple[list[_Run], set[int]]:
    runs, keys = [], set()
    for kept in cleaner.kept():
        runs.append(_as_run(kept, numbers, keeps_zeros=request.kind == "bars"))
        keys.update(runs[-1].keys.tolist())
        check_days(len(keys), table.name)
    return runs, keys


def _as_run(kept: Kept, numbers: dict[Name, int], keeps_zeros: bool) -> _Run:
    firsts = np.array([numbers.setdefault(name, len(numbers)) for name in kept.names]) * _DATES
    keys = firsts[kept.which] + (kept.days + _DATES // 2)
    clocks, sizes, prices = kept.clocks, kept.sizes, kept.prices
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        keys, clocks, sizes = keys[order], clocks[order], sizes[order]
        prices = None if prices is None else prices[order]
    starts = np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)
    is_kept = (sizes > 0) | keeps_zeros
    counts = np.add.reduceat(is_kept, starts, dtype=np.int64)
    prices = None if prices is None else prices[is_kept]
    return _Run(keys[starts], counts, clocks[is_kept], sizes[is_kept], prices)


def _join(
    runs: list[_Run], sources: dict[int, tuple[str, ...]], names: list[Name], has_prices: bool
) -> list[Day]:
    """Each run is moved into place and then let go, so that no row is held more than twice."""
    keys = np.array(sorted(sources), np.int64)
    counts = np.zeros(len(keys), np.int64)
    for run in runs:
        counts[np.searchsorted(keys, run.keys)] += run.counts
    ends = np.cumsum(counts)
    clocks, sizes, free = np.empty(counts.sum(), np.int64), np.empty(counts.sum()), ends.copy()
    prices = np.empty(counts.sum()) if has_prices else None
    while runs:
        run = runs.pop()
        at = np.searchsorted(keys, run.keys)
        places = np.repeat(free[at] - np.cumsum(run.counts), run.counts) + np.arange(len(run.sizes))
        clocks[places], sizes[places] = run.clocks, run.sizes
        if prices is not None:
            prices[places] = run.prices
        free[at] -= run.counts
    days = []
    for key, start, end in zip(keys.tolist(), free.tolist(), ends.tolist(), strict=True):
        rows = clocks[start:end], sizes[start:end], None if prices is None else prices[start:end]
        _sort(*rows)
        name, day = names[key // _DATES], key % _DATES - _DATES // 2
        days.append(Day(name, day, sources[key], *rows))
    return days


def _sort(
    clocks: Int[np.ndarray, " rows"],
    sizes: Float[np.ndarray, " rows"],
    prices: Float[np.ndarray, " rows"] | None,
) -> None:
    """In place. Complex numbers sort by both parts, and a float holds a clock exactly."""
    if prices is not None:
        order = np.lexsort((prices, sizes, clocks))
        clocks[:], sizes[:], prices[:] = clocks[order], sizes[order], prices[order]
    elif len(clocks) > 1:
        pairs = np.empty(len(clocks), np.complex128)
        pairs.real, pairs.imag = clocks, sizes
        pairs.sort(kind="stable")
        clocks[:], sizes[:] = pairs.real, pairs.imag
