"""Stamped bars, summed into the finished bins of a forecast."""

import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jhpp._data.binning import width_text
from jhpp._data.session import DAY, MINUTE, Session, clock_text, date_of
from jhpp._readers.feed import Feed
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list, plural

_STAMPS_TO_BE_SURE = 3
"""This many stamps, all further apart than a bin, are wide bars and not gaps."""


class Aligned(NamedTuple):
    """A feed in bins.

    Attributes:
        volume: A bin that has not finished is left out. One that has is NaN if it is later than
            all of a symbol's bars, as that symbol's feed may only be behind.
        gaps: For each symbol with bars missing, by its index, a sentence that names them.
        notes: Sentences on the whole feed.
    """

    volume: Float[np.ndarray, "symbols finished"]
    gaps: dict[int, str]
    notes: list[str]


def date_of_feed(feed: Feed, session: Session) -> datetime.date | None:
    """That of its latest row's session."""
    if not (feed.has_dates and len(feed.stamps)):
        return None
    return date_of((feed.stamps.max() - min(session.open, 0)) // DAY)


def align(
    feed: Feed, date: datetime.date | None, hours: Session, width: int, usual: int, at_end: bool
) -> Aligned:
    """Sum a feed into bins `width` wide. Its bars are `usual` wide, if its stamps do not tell."""
    if feed.has_dates and date:
        clocks = feed.stamps - (date - date_of(0)).days * DAY
    else:
        clocks = (feed.stamps - min(hours.open, 0)) % DAY + min(hours.open, 0)
    is_today = (clocks >= min(hours.open, 0)) & (clocks <= min(hours.open, 0) + DAY)
    if len(clocks) and not is_today.any():
        raise InputError(
            f"so_far is of {date_of_feed(feed, hours)}, and the forecast of {date}. Give that "
            "day's bars, or leave date out."
        )
    step = _step(np.unique(clocks[is_today & hours.holds(clocks)]) - hours.open, width, usual)
    bars, clocks = hours.bins(step), clocks - at_end
    bar = np.searchsorted(bars[:, 0], clocks, "right") - 1
    is_inside, notes = (bar >= 0) & (clocks < bars[bar, 1]), []
    if outside := int(np.sum(~is_inside)):
        notes.append(f"so_far has {plural(outside, 'row')} outside that day's {hours}, left out.")
    which, clocks, bar, volume = (x[is_inside] for x in (feed.which, clocks, bar, feed.volume))

    # A row that is off the grid is a live one, so its bar has not finished.
    last = int(clocks.argmax()) if len(clocks) else None
    now = hours.open if last is None else clocks[last] + at_end
    now = bars[bar[last], 1] if last is not None and now == bars[bar[last], 0] else now
    bins = hours.bins(width)
    finished = int(np.searchsorted(bins[:, 1], now, "right"))
    if finished < len(bins) and now > bins[finished, 0]:
        span = "-".join(map(clock_text, bins[finished]))
        notes.append(
            f"so_far ends at {clock_text(now)}, so the bin {span} is unfinished. It is forecast "
            "whole, and its bars so far are not used."
        )
    rows = np.lexsort([volume, clocks, which])
    is_last = np.append((np.diff(which[rows]) != 0) | (np.diff(clocks[rows]) != 0), True)[
        : len(rows)
    ]
    if repeats := int(np.sum(~is_last)):
        notes.append(f"so_far has {plural(repeats, 'repeated stamp')}. The largest volume counts.")
    rows = rows[is_last]
    by_bar, is_seen = (
        np.zeros((len(feed.symbols), len(bars))),
        np.zeros((len(feed.symbols), len(bars)), bool),
    )
    np.add.at(by_bar, (which[rows], bar[rows]), volume[rows])
    is_seen[which, bar] = True
    firsts = np.searchsorted(bars[:, 0], bins[:, 0])
    is_reached = np.logical_or.accumulate(is_seen[:, ::-1], 1)[:, ::-1][:, firsts]
    sums = np.where(is_reached, np.add.reduceat(by_bar, firsts, 1), np.nan)[:, :finished]
    done = int(np.searchsorted(bars[:, 1], bins[finished - 1, 1], "right")) if finished else 0
    return Aligned(sums, _gaps(~is_seen[:, :done], bars), notes)


def _step(offsets: Int[np.ndarray, " stamps"], width: int, usual: int) -> int:
    """The width of a feed's bars, from the distinct times of its rows since the open."""
    regular = offsets[offsets % MINUTE == 0]
    regular = regular if 2 * len(regular) > len(offsets) else offsets
    if len(regular) < 2:
        return int(np.gcd.reduce([width, usual, *regular.tolist()]))
    steps, counts = np.unique(np.diff(regular), return_counts=True)
    step = int(steps[counts.argmax()])
    is_even = len(steps) == 1 and len(regular) >= _STAMPS_TO_BE_SURE
    if is_even and width % step:
        raise InputError(
            f"so_far has bars of {width_text(step)}, which bins of {width_text(width)} would "
            f"split. Give finer bars, or bins that are a multiple of {width_text(step)}."
        )
    has_gaps = steps[0] < step and not (steps % steps[0]).any() and steps[0] >= min(usual, width)
    return int(np.gcd(steps[0] if has_gaps else step, width))


def _gaps(is_missing: np.ndarray, bars: Int[np.ndarray, "bars 2"]) -> dict[int, str]:
    starts, found = [clock_text(start) for start in bars[: is_missing.shape[1], 0]], {}
    for symbol in np.flatnonzero(is_missing.any(1)).tolist():
        missing = np.flatnonzero(is_missing[symbol]).tolist()
        found[symbol] = (
            f"so_far has no bar at {format_list(starts[at] for at in missing)}. A missing bar "
            "counts as empty, unless no later one has come."
        )
        if missing == [0]:
            found[symbol] += " Stamps are taken to mark a bar's start."
    return found
