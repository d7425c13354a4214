"""This module handles bars that share a stamp: duplicates, conflicts and a repeated hour."""

import numpy as np

from jhpp._data.session import clock_text, date_of
from jhpp._readers.bars.stamping import round_up
from jhpp._readers.parsers.times import EITHER_PASS
from jhpp._readers.rows.grouping import DayRows, SourceRows
from jhpp._readers.schema.kind_checks import has_bar_columns
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list

REPEAT = "repeat of another bar"


def without_repeats(day: DayRows, source: SourceRows) -> DayRows:
    """Count a row once where downloads overlap, and refuse different rows for one bar.

    When the clocks go back, a stamp may rightly come twice.
    """
    if day.folds is None or np.diff(day.clocks).all():
        return day
    day = day.take(np.lexsort((day.sizes, day.folds, day.clocks)))
    folds = np.asarray(day.folds)
    is_again = np.append(False, (np.diff(day.clocks) == 0) & (np.diff(folds) == 0))
    is_copy = is_again & np.append(False, np.diff(day.sizes) == 0)
    may_repeat = folds == EITHER_PASS
    # In the repeated hour, equal rows are two real bars if they outnumber any other bar's copies.
    starts = np.flatnonzero(~is_copy)
    copies = np.diff(starts, append=len(folds))
    is_twice = may_repeat[starts] & (copies > copies[~may_repeat[starts]].max(initial=1))
    is_copy[starts[is_twice] + 1] = False
    clashes = is_again & ~is_copy
    stamps, counts = np.unique(day.clocks[clashes], return_counts=True)
    if len(bad := stamps[(counts > 1) | np.isin(stamps, day.clocks[clashes & ~may_repeat])]):
        raise InputError(
            f"{format_list(day.sources)}: {day.name[-1]} has different rows at "
            f"{clock_text(round_up(bad)[0])} on {date_of(day.day)}. Keep one row for each bar. If "
            'there are several stocks, pass columns={"symbol": "NAME"}.'
            + advice_for_trades(day, source)
        )
    source.tally.leave_out(REPEAT, day.sizes[is_copy])
    return day.take(~is_copy)


def advice_for_trades(day: DayRows, source: SourceRows) -> str:
    """Return advice to try `read_trades`, or "" if columns such as open and high rule that out."""
    table = source.tables[day.sources[0]]
    if has_bar_columns(table.header):
        return ""
    return (
        " If the rows are trades, read them with read_trades and "
        f'columns={{"size": "{table.size_column}"}}.'
    )
