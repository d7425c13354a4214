"""This module sums a live feed's timestamped bars into the finished bins of a forecast.

One symbol's bad rows must never change another's schedule. The feed's date and time are therefore
those that most symbols agree on, and implausible rows exclude only their own symbol.
"""

import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhpp._data.bar_grid import infer_grid
from jhpp._data.binning import width_text
from jhpp._data.session import DAY, MINUTE, Session, clock_text, date_of
from jhpp._forecast.live.plausibility import running_totals
from jhpp._readers.extras.feed import Feed
from jhpp._utils.errors import InputError
from jhpp._utils.text import format_list, plural

_STAMPS_TO_BE_SURE = 3
"""This many evenly spaced timestamps show the bars' true width. Fewer may be narrow bars with
gaps."""
_FAR, _STRAY_ROWS = 30 * MINUTE, 2
"""Up to `_STRAY_ROWS` last rows of a symbol are strays if they are `_FAR` later than all others."""
_ODDS = 700
"""Six bars of one stock are in rising order by chance about once in this many feeds."""


class Aligned(NamedTuple):
    """This holds a feed that has been summed into bins.

    Attributes:
        volume: Each symbol's volume in each bin. A bin after all of the symbol's bars is NaN, as
            its feed may merely be late.
        now: The clock time that each symbol has reached, followed by the time of the whole feed.
        gaps: A note for each symbol with bars missing or left out, by the symbol's index.
        faults: For each symbol whose rows are implausible, the reason.
        notes: Notes on the whole feed.
    """

    volume: Float[np.ndarray, "symbols bins"]
    now: Int[np.ndarray, " symbols+1"]
    gaps: dict[int, str]
    faults: dict[int, str]
    notes: list[str]


def date_of_feed(feed: Feed, session: Session) -> datetime.date | None:
    """Return the latest trading date that half of the feed's symbols have, or None without dates.

    A lone row late in a day does not make that day the feed's date.
    """
    if not (feed.has_dates and len(feed.stamps)):
        return None
    days, clocks = np.divmod(feed.stamps - feed.at_end - min(session.open, 0), DAY)
    is_early = clocks + min(session.open, 0) <= session.open + _FAR
    dates, rows = np.unique(days, return_counts=True)
    symbols = np.array([len(np.unique(feed.which[days == day])) for day in dates])
    is_real = (2 * symbols >= symbols.max()) & ((rows > 1) | np.isin(dates, days[is_early]))
    is_real &= (rows > 1) | (np.diff(dates, prepend=dates[0]) < 7)
    return date_of(dates[is_real][-1] if is_real.any() else dates[rows.argmax()])


def align(
    feed: Feed, date: datetime.date | None, hours: Session, width: int, usual: int
) -> Aligned:
    """Sum a feed into bins `width` nanoseconds wide.

    The feed's bars are taken to be `usual` nanoseconds wide if its timestamps do not show their
    width.
    """
    if feed.has_dates and date:
        clocks = feed.stamps - (date - date_of(0)).days * DAY
    else:
        clocks = (feed.stamps - min(hours.open, 0)) % DAY + min(hours.open, 0)
    is_today = (clocks >= min(hours.open, 0)) & (clocks <= min(hours.open, 0) + DAY)
    if len(clocks) and not is_today.any():
        raise InputError(
            f"so_far is of {date_of_feed(feed, hours)}, and the forecast of {date}. Give the "
            "bars of the day that is forecast, or leave date out."
        )
    is_held = is_today & hours.holds(clocks)
    step = _step(clocks[is_held], feed.which[is_held], hours, feed.at_end, width, usual)
    bars, bins = hours.bins(step), hours.bins(width)
    bar = np.searchsorted(bars[:, 0], clocks - feed.at_end, "right") - 1
    is_inside, notes = (bar >= 0) & (clocks - feed.at_end < bars[bar, 1]), []
    if outside := int(np.sum(~is_inside)):
        notes.append(f"so_far has {plural(outside, 'row')} outside that day's {hours}, left out.")
    rows = np.flatnonzero(is_inside)
    rows = rows[np.lexsort([feed.volume[rows], clocks[rows], feed.which[rows]])]
    is_last = np.ones(len(rows), bool)
    is_last[:-1] = (np.diff(feed.which[rows]) != 0) | (np.diff(clocks[rows]) != 0)
    if repeats := int(np.sum(~is_last)):
        notes.append(f"so_far has {plural(repeats, 'repeated stamp')}. The largest volume counts.")
    which, clocks, bar, volume = (x[rows[is_last]] for x in (feed.which, clocks, bar, feed.volume))

    # A row whose timestamp is off the grid is a partial update, so its bar has not finished.
    reach = np.where(clocks == bars[bar, 0], bars[bar, 1], clocks)
    is_followed = np.flatnonzero((np.diff(which) == 0) & (np.diff(bar) == 0))
    reach[is_followed] = clocks[is_followed + 1]
    now, is_stray, faults = _clocks(which, reach, len(feed.symbols), hours.open, step)
    by_bar, is_seen = np.zeros((len(now) - 1, len(bars))), np.zeros((len(now) - 1, len(bars)), bool)
    np.add.at(by_bar, (which[~is_stray], bar[~is_stray]), volume[~is_stray])
    is_seen[which[~is_stray], bar[~is_stray]] = True
    faults |= _running_totals(by_bar)
    firsts = np.searchsorted(bars[:, 0], bins[:, 0])
    is_reached = np.logical_or.accumulate(is_seen[:, ::-1], 1)[:, ::-1][:, firsts]
    sums = np.where(is_reached, np.add.reduceat(by_bar, firsts, 1), np.nan)
    finished = np.searchsorted(bins[:, 1], now, "right")
    if finished[-1] < len(bins) and now[-1] > bins[finished[-1], 0]:
        span = "-".join(map(clock_text, bins[finished[-1]]))
        notes.append(
            f"so_far ends at {clock_text(now[-1])}, so the bin {span} is unfinished. It is "
            "forecast whole, without its bars so far, and orders take only what is left of it."
        )
    is_due = np.arange(len(bars)) < np.append(firsts, len(bars))[finished[:-1], None]
    gaps = _gaps(is_due & ~is_seen, bars, feed.at_end)
    for symbol, clock in zip(which[is_stray].tolist(), clocks[is_stray].tolist(), strict=True):
        stray = f"so_far has a row at {clock_text(clock)}, far past all others, which is left out."
        gaps[symbol] = f"{stray} {gaps.get(symbol, '')}".strip()
    return Aligned(sums, now, gaps, faults, notes)


def _step(
    clocks: np.ndarray, which: np.ndarray, hours: Session, at_end: bool, width: int, usual: int
) -> int:
    """Return the width of a feed's bars, inferred from the symbols with the most rows."""
    fullest = np.argsort(-np.bincount(which), kind="stable")[:9]
    is_regular = (clocks % MINUTE == 0) | (2 * np.count_nonzero(clocks % MINUTE) > len(clocks))
    days = [(np.unique(clocks[is_regular & (which == symbol)]), hours) for symbol in fullest]
    days = [day for day in days if len(day[0]) > 1]
    if not days or not (grid := infer_grid(days, at_end, None)):
        offsets = np.unique(clocks[clocks % MINUTE == 0] - hours.open)
        return int(np.gcd.reduce([width, usual, *offsets.tolist()]))
    steps = np.unique(np.concatenate([np.diff(stamps) for stamps, _ in days]))
    if len(steps) == 1 and len(days[0][0]) >= _STAMPS_TO_BE_SURE and width % grid.width:
        raise InputError(
            f"so_far has bars of {width_text(grid.width)}, which bins of {width_text(width)} would "
            f"split. Give finer bars, or bins that are a multiple of {width_text(grid.width)}."
        )
    has_gaps = grid.width > usual and any(
        ((x - hours.open) % grid.width == usual).any() for x, _ in days
    )
    return int(np.gcd(usual if has_gaps else grid.width, width))


def _clocks(
    which: Int[np.ndarray, " rows"],
    reach: Int[np.ndarray, " rows"],
    count: int,
    start: int,
    step: int,
) -> tuple[np.ndarray, Bool[np.ndarray, " rows"], dict[int, str]]:
    """Return `Aligned.now`, the stray rows, and a fault for each symbol in another time zone.

    `reach` is the time up to which each row reports, in order of symbol and time.
    """
    firsts = np.searchsorted(which, np.arange(count + 1))
    waits, is_doubtful = np.diff(reach, prepend=start), np.zeros(len(reach), bool)
    present = np.flatnonzero(np.diff(firsts))
    waits[firsts[present]] = reach[firsts[present]] - start
    for row in np.flatnonzero(waits > _FAR + step):
        first, end = firsts[which[row] : which[row] + 2]
        is_doubtful[row:end] |= end - row <= _STRAY_ROWS and waits[row] > 3 * waits[first:row].max(
            initial=0
        )
    is_doubtful &= not is_doubtful.all()
    now = np.full(count + 1, start)
    np.maximum.at(now, which[~is_doubtful], reach[~is_doubtful])
    is_late = waits[firsts[present]] > _FAR + step - MINUTE
    agreed = np.sort(now[present if is_late.all() else present[~is_late]])
    if len(agreed):  # Of three or more, the symbols that are furthest ahead do not set the clock.
        now[-1] = agreed[-1 if len(agreed) < 3 else -2 - len(agreed) // 10]
    is_ahead = is_late & (now[present] > now[-1] + _FAR - MINUTE)
    shifted = "its rows start late and run ahead of the others', as in another time zone"
    now[present[is_ahead]] = start
    faults = dict.fromkeys(present[is_ahead].tolist(), shifted)
    return np.maximum(now, now[-1]), is_doubtful & (reach > now[-1] + step), faults


def _running_totals(by_bar: Float[np.ndarray, "symbols bars"]) -> dict[int, str]:
    """Return a fault for each symbol whose volumes seem to be running totals.

    Among many symbols a few rise by chance, so more bars are needed as evidence. If most of the
    symbols rise, fewer are needed.
    """
    is_filled, highest = by_bar > 0, np.maximum.accumulate(by_bar, 1)
    rows, falls = is_filled.sum(1), (is_filled & (by_bar < highest)).sum(1)
    rising, judged = (
        np.flatnonzero((rows > 2) & (20 * falls < rows)),
        int(np.count_nonzero(rows > 2)),
    )
    is_most = len(rising) > max(0.8 * judged, 2)
    odds = _ODDS ** (1 / len(rising)) if is_most else _ODDS * max(judged, 1)
    reasons = {symbol: running_totals(by_bar[symbol], odds) for symbol in rising.tolist()}
    return {symbol: reason for symbol, reason in reasons.items() if reason}


def _gaps(is_missing: np.ndarray, bars: Int[np.ndarray, "bars 2"], at_end: bool) -> dict[int, str]:
    stamps, found = [clock_text(clock) for clock in bars[:, int(at_end)]], {}
    for symbol in np.flatnonzero(is_missing.any(1)).tolist():
        missing = np.flatnonzero(is_missing[symbol]).tolist()
        found[symbol] = (
            f"so_far has no bar at {format_list(stamps[at] for at in missing)}. A missing bar "
            "counts as empty, unless no later one has come."
        )
        if missing == [0] and not at_end:
            found[symbol] += " Stamps are taken to mark a bar's start."
    return found
