"""This module finds the opening and closing auctions, from flags or from the day's last rows."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._data.session import DAY, MINUTE, SECOND
from jhpp._readers.parsers.flags import AUCTION, REPEAT
from jhpp._readers.rows.grouping import DayRows, SourceRows, by_stock
from jhpp._readers.rows.prints import FLAGGED, USUAL_WINDOW, Name
from jhpp._readers.rows.row_filter import OUTSIDE
from jhpp._readers.schema.options import ReadOptions

Auctions = dict[tuple[Name, int], tuple[float, float]]
"""This maps a stock and a date, in days since 1970, to its opening and closing auction shares."""

_SHARE_OF_DAY, _SHARE_OF_WINDOW = 0.003, 0.35
"""A large batch holds these fractions of the day's volume and of the volume from the close on."""
_AT_THE_CLOSE, _OVER_THE_MEDIAN, _LEAST_TRADES = 0.02, 10, 30
"""A batch stamped at the close may be continuous trading, so it needs 2% of the day's volume.

A batch of trades must also be 10 times the median trade, on a day with 30 distinct stamps or more,
unless the fit's own files had such batches.
"""
_BATCH, _DRIFT = 2 * SECOND, 3 * MINUTE
"""A batch spans 2 s on each side of its busiest second, which is within 3 min of the usual time."""
_MOSTLY, _LEAST_LOTS = 0.8, 10


class _Closing(NamedTuple):
    """This holds a day's unflagged rows from the close on. The first `inside` are at the close."""

    day: DayRows
    late: Int[np.ndarray, " rows"]
    sizes: Float[np.ndarray, " rows"]
    inside: int


def take_auctions(source: SourceRows, options: ReadOptions) -> Auctions:
    """Return each day's auctions, and take any of their trades out of `source.days`.

    A flagged print belongs to the nearer end of the session. Where the closing auction is flagged,
    no other row is part of it.
    """
    prints, found, days = defaultdict(list), Auctions(), []
    for own in source.tally.prints:
        prints[own.name, own.day].append(own[2:])
    for name, stock in by_stock(source.days).items():
        closings = []
        for day in stock:
            session, inside = options.hours.on(day.day), 0
            if session and options.kind == "trades" and session.close - session.open < DAY:
                inside = len(day.clocks) - int(day.clocks.searchsorted(session.close))
            if not session or not (inside or (name, day.day) in prints):
                days.append(day)
                continue
            at_close = day.clocks[::-1][:inside], day.sizes[::-1][:inside], np.zeros(inside, int)
            parts = zip(at_close, *prints[name, day.day], strict=True)
            clocks, sizes, marks = map(np.concatenate, parts)
            is_late, is_flagged = 2 * clocks > session.open + session.close, marks == FLAGGED
            opening, closing = (float(sizes[is_flagged & x].sum()) for x in (~is_late, is_late))
            found[name, day.day] = opening, closing
            if closing:
                days.append(day)
            else:
                late = clocks[~is_flagged] - session.close
                closings.append(_Closing(day, late, sizes[~is_flagged], inside))
        for after, chosen in zip(closings, _chosen(closings, len(stock), options), strict=True):
            day, shares = _taken(after, chosen, source, options)
            found[name, day.day] = found[name, day.day][0], shares
            source.inferred |= {"closing_batch": True} if shares else {}
            days.append(day)
    source.days = days
    return found


def _chosen(closings: list[_Closing], days: int, options: ReadOptions) -> list[np.ndarray]:
    """Return each day's auction rows: all in `close_window`, or a batch if most days have one."""
    if window := options.close_window:
        return [x.late <= window - (options.kind == "bars") for x in closings]
    batches = [_batch(x, x.late <= USUAL_WINDOW) for x in closings]
    is_known = bool(options.inferred.get("closing_batch"))
    large = [
        closing.late[batch][0]
        for closing, batch in zip(closings, batches, strict=True)
        if _is_large(closing, batch, is_known, days)
    ]
    if 2 * len(large) <= days:
        return [np.zeros(len(x.late), bool) for x in closings]
    return [_batch(x, np.abs(x.late - np.median(large)) <= _DRIFT) for x in closings]


def _batch(closing: _Closing, among: Bool[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """Return the rows near the second that has the most volume among the rows in `among`."""
    if not among.any():
        return among
    seconds = closing.late // SECOND
    busiest = np.bincount(seconds[among], closing.sizes[among]).argmax()
    return np.abs(seconds - busiest) <= _BATCH // SECOND


def _is_large(
    closing: _Closing, batch: Bool[np.ndarray, " rows"], is_known: bool, days: int
) -> bool:
    """Return whether a batch is large enough to be a closing auction.

    `is_known` says that the fit's own files had such batches, so that a small one counts too.
    """
    sizes, shares = closing.day.sizes, closing.sizes[batch].sum()
    if not shares or shares < _SHARE_OF_WINDOW * closing.sizes.sum():
        return False
    if closing.day.folds is not None:  # For bars, a single day's batch may be extended hours.
        return is_known or bool(shares > (_SHARE_OF_DAY * sizes.sum() if days > 1 else sizes.max()))
    if np.count_nonzero(np.diff(closing.day.clocks)) < _LEAST_TRADES - 1:
        return is_known and not batch[: closing.inside].any()
    is_block = shares >= _OVER_THE_MEDIAN * np.median(sizes)
    if batch[: closing.inside].any():
        return bool(is_block and shares >= _AT_THE_CLOSE * sizes.sum())
    return is_known or bool(is_block and shares >= _SHARE_OF_DAY * sizes.sum())


def _taken(
    closing: _Closing, chosen: Bool[np.ndarray, " rows"], source: SourceRows, options: ReadOptions
) -> tuple[DayRows, float]:
    """Count the chosen rows as an auction. Return the day without them, and their shares."""
    day, late, sizes, inside = closing
    outside = sizes[inside:][chosen[inside:]]
    source.tally.leave_out(OUTSIDE, outside, -1)
    source.tally.ends[day.name, day.day].after -= float(outside.sum())
    if chosen[:inside].any():
        day = day.take(np.arange(len(day.clocks) - inside))
    late, sizes = late[chosen], sizes[chosen]
    # Without flags, an auction that is reported twice shows as two huge, equal prints at once.
    twins = np.flatnonzero(sizes == sizes.max(initial=0))
    if len(twins) == 2 and np.ptp(late[twins]) < SECOND and day.folds is None:
        is_huge = sizes[twins[0]] >= _LEAST_LOTS * options.lot_of(day.name)
        if is_huge and sizes[twins].sum() > _MOSTLY * sizes.sum():
            source.tally.leave_out(REPEAT, sizes[twins[:1]])
            sizes = np.delete(sizes, twins[0])
    source.tally.leave_out(AUCTION, sizes)
    return day, float(sizes.sum())
