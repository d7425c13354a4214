"""This module detects sizes that are running totals, and takes their differences."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from jhpp._data.session import DAY, clock_text, date_of
from jhpp._readers.parsers.flags import AUCTION
from jhpp._readers.rows.grouping import DayRows, SourceRows, by_stock
from jhpp._readers.rows.prints import FLAGGED, Name, Prints
from jhpp._readers.rows.row_filter import OUTSIDE, ZERO_SIZE
from jhpp._readers.schema.options import ReadOptions
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

_ROWS_A_DAY = 5000
_MIN_LOG_ODDS = math.log(700)
"""A warning needs these log odds against sizes rising by chance. Six rising rows are enough."""


def warn_of_totals(days: Iterable[DayRows], options: ReadOptions) -> Iterator[str]:
    """Yield a warning that names the stocks whose sizes almost never fall during a day."""
    rises, falls = Counter[Name](), Counter[Name]()
    log_odds: dict[Name, float] = defaultdict(float)
    for day in days if options.has_sizes else ():
        name, sizes = day.name, day.sizes[:_ROWS_A_DAY]
        # Rows with one stamp are sorted by size, so only the last of them is evidence.
        sizes = sizes[(np.diff(day.clocks[:_ROWS_A_DAY], append=DAY * 9) > 0) & (sizes > 0)]
        up = int(np.count_nonzero(sizes[1:] > sizes[:-1]))
        rises[name] += up
        falls[name] += int(np.count_nonzero(sizes[1:] < sizes[:-1]))
        log_odds[name] += math.lgamma(up + 2)
    rising = [name for name in rises if rises[name] > 20 * falls[name]]
    # Among many stocks, a few rise by chance, so each then needs stronger evidence.
    if any(falls[name] for name in rises.keys() - set(rising)):
        rising = [x for x in rising if log_odds[x] > _MIN_LOG_ODDS + 2 * math.log(len(rises))]
    if sum(log_odds[name] for name in rising) > _MIN_LOG_ODDS:
        yield (
            f"The sizes of {format_list(name[-1] for name in rising)} only ever rise during a day, "
            "so they look like running totals. If they are, pass cumulative=True to take their "
            "differences."
        )


def take_differences(source: SourceRows, options: ReadOptions) -> None:
    """Replace each total in `source.days` by its rise, and drop rows kept only for their totals."""
    days, unreset = [], []
    for name, own in by_stock(source.days).items():
        before = [0.0] * len(own)
        if len(own) > 1 and all(b.sizes[0] >= a.sizes[-1] > 0 for a, b in pairwise(own)):
            before = [own[0].sizes[0], *(day.sizes[-1] for day in own[:-1])]
            unreset.append(name[-1])
        for day, total in zip(own, before, strict=True):
            if (rows := _differences(day, total, options, source)) is not None:
                days.append(rows)
    source.days = days
    if unreset:
        source.notes.append(
            f"The totals of {format_list(unreset)} do not start afresh each day. Differences were "
            "taken across days, and the very first row was given no volume."
        )


def _differences(
    day: DayRows, before: float, options: ReadOptions, source: SourceRows
) -> DayRows | None:
    if not (session := options.hours.on(day.day)):
        return None
    inside = session.holds(day.clocks)
    # A blank or a zero is a row with no total, and not a fall.
    latest = np.maximum.accumulate(np.where(day.sizes > 0, np.arange(1, len(inside) + 1), 0))
    totals = np.append(before, day.sizes)[latest]
    rises = np.diff(totals, prepend=before)
    if (falls := (rises < 0)[1:] & inside[1:] & inside[:-1]).any():
        raise InputError(
            f"{format_list(day.sources)}: the total of {day.name[-1]} falls at "
            f"{clock_text(day.clocks[1:][falls][0])} on {date_of(day.day)}. Correct that row or "
            "the one before it, or if the sizes are not running totals, leave cumulative= out."
        )
    # Outside the session, a fall is a fresh start. Rounding undoes the subtraction's error.
    digits = 14 - math.ceil(math.log10(max(totals.max(), 1)))
    day = day._replace(sizes=np.where(rises < 0, totals, rises).round(max(digits, 0)))
    if day.is_kept is None or day.marks is None:
        return day
    if (is_marked := day.marks > 0).any():
        columns = (x[is_marked] for x in (day.clocks, day.sizes, day.marks))
        source.tally.prints.append(Prints(day.name, day.day, *columns))
    source.tally.rows[ZERO_SIZE] += int(np.count_nonzero(day.is_kept & (day.sizes == 0)))
    is_flagged = day.marks == FLAGGED
    source.tally.shares[AUCTION] += float(day.sizes[is_flagged].sum())
    source.tally.shares[OUTSIDE] += float(day.sizes[~inside & ~is_flagged].sum())
    return day.take(day.is_kept & (day.sizes > 0)) if inside.any() else None
