"""The opening and the closing auction, from the rows that are flagged or that follow the close."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._data.calendars import Hours
from jhpp._data.session import DAY

FLAGGED, IN_WINDOW = 1, 2
"""Why a row is part of an auction. Other rows have 0."""

_MOSTLY = 0.8
_LEAST_LOTS = 10


class Prints(NamedTuple):
    """Some of the auctions' rows of one stock and day.

    Attributes:
        day: The date, in days since 1970.
        clocks: Nanoseconds since that date's midnight.
        marks: `FLAGGED` or `IN_WINDOW`.
    """

    name: tuple[str, ...]
    day: int
    clocks: Int[np.ndarray, " rows"]
    sizes: Float[np.ndarray, " rows"]
    marks: Int[np.ndarray, " rows"]


def after_the_close(
    stamps: Int[np.ndarray, " rows"], days: Int[np.ndarray, " rows"], hours: Hours, window: int
) -> Bool[np.ndarray, " rows"]:
    """Whether each stamp is after its day's close, by at most `window` nanoseconds."""
    dates, which = np.unique(days, return_inverse=True)
    sessions = (hours.on(day) for day in dates.tolist())
    closes = np.array([session.close if session else 9 * DAY for session in sessions])
    late = stamps - days * DAY - closes[which]
    return (late > 0) & (late <= window)


def prints_in(
    names: Sequence[tuple[str, ...]],
    which: Int[np.ndarray, " rows"],
    days: Int[np.ndarray, " rows"],
    *columns: np.ndarray,
) -> Iterator[Prints]:
    """The marked rows of a batch, by stock and day. `columns` are the last fields of `Prints`."""
    rows = np.flatnonzero(columns[-1])
    rows = rows[np.lexsort((days[rows], which[rows]))]
    starts = np.flatnonzero(np.diff(days[rows]) | np.diff(which[rows])) + 1
    for own in np.split(rows, starts) if len(rows) else ():
        yield Prints(names[which[own[0]]], int(days[own[0]]), *(x[own] for x in columns))


def auction_volumes(
    prints: Sequence[Prints], days: Sequence[tuple[tuple[str, ...], int]], hours: Hours, lot: float
) -> Float[np.ndarray, "days 2"]:
    """The shares in each day's two auctions. `days` holds each one's stock and date.

    A flagged print belongs to the nearer end of the session. Where the closing auction is flagged,
    the other trades after the close are no part of it.
    """
    by_day, volumes = defaultdict(list), np.zeros((len(days), 2))
    for own in prints:
        by_day[own.name, own.day].append(own[2:])
    for at, key in enumerate(days):
        if key in by_day and (session := hours.on(key[1])):
            clocks, sizes, marks = map(np.concatenate, zip(*by_day[key], strict=True))
            is_late, is_flagged = 2 * clocks > session.open + session.close, marks == FLAGGED
            closing = sizes[is_flagged & is_late].sum()
            closing = closing or _counted_once(clocks[~is_flagged], sizes[~is_flagged], lot)
            volumes[at] = sizes[is_flagged & ~is_late].sum(), closing
    return volumes


def _counted_once(
    clocks: Int[np.ndarray, " rows"], sizes: Float[np.ndarray, " rows"], lot: float
) -> float:
    """Their sum. With no flags, an auction's repeat is one huge print that comes twice at once."""
    largest = sizes.max(initial=0)
    twins = clocks[sizes == largest]
    is_repeat = len(twins) == 2 and np.ptp(twins) < 10**9 and largest >= _LEAST_LOTS * lot
    return float(sizes.sum() - largest * (is_repeat and 2 * largest > _MOSTLY * sizes.sum()))
