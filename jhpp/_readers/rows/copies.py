"""This module removes duplicate trades, as when a day is pasted twice or downloads overlap.

Real trades often share a stamp and a size. So equal rows count as copies only where a whole
stretch of the day repeats, in its prices and trade numbers too.
"""

import numpy as np
from jaxtyping import Int

from jhpp._data.session import MINUTE, date_of
from jhpp._readers.rows.grouping import DayRows, SourceRows
from jhpp._readers.rows.prints import Prints
from jhpp._utils.text import format_list

COPY = "copy of another row"

_LEAST_STAMPS, _CHANCE = 8, 1e-7
"""A repeated stretch needs at least this many stamps, and a probability below this by chance."""
_AGREEMENT = 0.8
"""Two sources overlap if this fraction of their rows match during the time that both cover."""

Counts = Int[np.ndarray, " distinct"]


def may_hold_copies(source: SourceRows) -> bool:
    """Return whether rows may be duplicates, so the source must be reread with more columns."""
    return any(len(day.sources) > 1 or not _originals(day).all() for day in source.days)


def drop_copies(source: SourceRows) -> None:
    """Leave the copies out of `source.days`, which were read with `ReadOptions.identifies`."""
    days, copied = [], set()
    for day in source.days:
        if not (is_original := _originals(day)).all():
            source.tally.leave_out(COPY, day.sizes[~is_original])
            copied.add((day.name, day.day))
        days.append(day.take(is_original)._replace(identities=None, tables=None))
    source.days = days
    if copied:
        named = format_list(f"{name[-1]} {date_of(day)}" for name, day in sorted(copied))
        source.notes.append(f"Rows that are in the source twice were counted once, on {named}.")
        prints = source.tally.prints
        source.tally.prints = [x for x in prints if x[:2] not in copied]
        for key in sorted(copied & {x[:2] for x in prints}):
            columns = zip(*(x[2:] for x in prints if x[:2] == key), strict=True)
            source.tally.prints.append(_once(Prints(*key, *map(np.concatenate, columns))))
        source.copied = copied


def _once(prints: Prints) -> Prints:
    """Remove duplicates from a day's auction prints, dividing their counts by any common factor."""
    rows, counts = np.unique(np.rec.fromarrays(prints[2:]), return_counts=True)
    kept = rows.repeat(counts // np.gcd.reduce(counts))
    return Prints(*prints[:2], kept["f0"], kept["f1"], kept["f2"])


def _originals(day: DayRows) -> np.ndarray:
    """Return which of a day's rows are not duplicates. Sorting has put equal rows together."""
    is_new = np.ones(len(day.clocks), bool)
    is_new[1:] = (np.diff(day.clocks) != 0) | (np.diff(day.sizes) != 0)
    if day.identities is not None:
        is_new[1:] |= day.identities[1:] != day.identities[:-1]
    if is_new.all():
        return is_new
    first, row = np.flatnonzero(is_new), is_new.cumsum() - 1
    counts = np.bincount(row)
    if day.tables is not None and len(day.sources) > 1:
        tables = (day.tables == table for table in np.unique(day.tables))
        counts, *others = (np.bincount(row[own], minlength=len(first)) for own in tables)
        for other in others:
            counts = _joined(counts, other, day.clocks[first])
    # If all stamps are whole minutes and all sizes are equal, ties are normal and prove nothing.
    is_telling = (day.clocks % MINUTE).any() or np.ptp(day.sizes) > 0
    for times in (2, 3, 2) if is_telling else ():
        counts = _undone(counts, day.clocks[first], times)
    return np.arange(len(row)) - first[row] < counts[row]


def _joined(one: Counts, other: Counts, clocks: Counts) -> Counts:
    """Add two sources' counts of each row, counting shared rows once if the sources overlap."""
    start = max(clocks[x > 0][0] for x in (one, other))
    end = min(clocks[x > 0][-1] for x in (one, other))
    within, both = (clocks >= start) & (clocks <= end), np.minimum(one, other)
    is_same = both.sum() >= _AGREEMENT * min(one[within].sum(), other[within].sum())
    is_whole = both.sum() == min(one.sum(), other.sum())
    return one + other - both * (is_same and (is_whole or np.count_nonzero(both) > 1))


def _undone(counts: Counts, clocks: Counts, times: int) -> Counts:
    """Divide counts by `times` in each long run of stamps whose counts are all multiples of it."""
    is_first = np.append(True, np.diff(clocks) != 0)
    repeats = np.logical_and.reduceat(counts % times == 0, np.flatnonzero(is_first))
    starts = np.flatnonzero(np.diff(repeats, prepend=~repeats[0]))
    lengths = np.diff(starts, append=len(repeats))
    is_long = repeats[starts] & (lengths >= _LEAST_STAMPS)
    if not is_long.any():
        return counts
    longest = lengths[is_long].max()
    chance = (repeats.sum() - longest + 1) / (len(repeats) - longest + 5)
    is_long &= len(starts) * max(chance, 0.2) ** lengths < _CHANCE
    return np.where(is_long.repeat(lengths)[is_first.cumsum() - 1], counts // times, counts)
